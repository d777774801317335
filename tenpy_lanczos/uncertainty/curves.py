"""The estimated error of an observable for a whole spectrum."""

from collections.abc import Sequence

import numpy as np

from ..krylov.contribution import NOTHING_LEFT_OUT, Contribution, LeftOut, common_scale
from ..krylov.cuts import inelastic
from ..operators.waves import WavePath
from . import constants
from .budget import WIDEST, JudgedErrors
from .lowered import LoweredErrors, is_lowered
from .observables import Observable, Resolvent
from .versions import Cross, MemberErrors

EVERY_CROSS = slice(None)


class SpectrumErrors(JudgedErrors):
    """The errors of the sum of some contributions, all of which have been checked.

    One rule combines all errors. Within a member, the causes are independent and add in quadrature. The
    members add linearly with their probabilities, and so does what the sum has ``left_out``.

    For a `SourceSite` of a ``path``, the cross operators are its waves. A map keeps only the ``real_parts``
    of their weights, and the errors do likewise.
    """

    def __init__(
        self,
        contributions: Sequence[Contribution],
        cross_labels: Sequence[str] = (),
        left_out: LeftOut = NOTHING_LEFT_OUT,
        path: WavePath | None = None,
        real_parts: bool = False,
    ) -> None:
        self._labels, self._path, self._left_out = cross_labels, path, left_out
        self.members = [
            (LoweredErrors if is_lowered(each.main, path) else MemberErrors)(each, self._labels, real_parts)
            for each in contributions
            if each.main.size
        ]
        total = sum(each.probability * each.main.total_weight for each in contributions)
        captured = sum(each.contribution.probability * each.ritz.weight.sum() for each in self.members)
        self.lost_weight = max(total - captured, 0.0)
        self.scale = common_scale(contributions)

    def of(self, observable: Observable, cross: Cross = None) -> np.ndarray:
        """The estimated error at each point of an observable."""
        return observable.envelope(lambda nearby: self.by_cause(nearby, cross)["total"], self.scale)

    def spreads_and_shifts(self) -> np.ndarray:
        """Three rows for the Ritz values of all members, in ascending order.

        They are the root of the residual that the steps leave, the shift from that, and the shift from
        truncation.
        """
        rows = np.zeros((4, 0))
        for member in self.members:
            ritz, spread = member.ritz, np.linalg.norm(member.steps_leak, axis=0)
            shifts = member.basis.steps_shift(spread), member.truncation_shift(ritz.residual)
            rows = np.hstack([rows, [ritz.omega, spread, *shifts]])
        return rows[1:, np.argsort(rows[0])]

    def by_cause(self, observable: Observable, cross: Cross) -> dict[str, np.ndarray]:
        """The error at each point, from each cause and under ``total`` from all of them."""
        anywhere = observable.of_unit_weight(0.0)
        # The states that are left out would take their share from all lines, and add lines of their own.
        states = self._left_out.probability * np.abs(self._value(observable, cross))
        states = states + np.multiply.outer(self._left_out_weight(cross), anywhere)
        errors = {
            "states": states,
            "chi": np.multiply.outer(
                self._size_of(cross), self.lost_weight * observable.of_unit_weight(self.scale)
            ),
        }
        errors["total"] = errors["states"] + errors["chi"]
        for member in self.members:
            own = member.errors(observable, cross)
            own["total"] = np.sqrt(sum(error**2 for error in own.values()))
            for cause, error in own.items():
                errors[cause] = errors.get(cause, 0.0) + member.contribution.probability * error
        return errors

    def _value(self, observable: Observable, cross: Cross = None) -> np.ndarray:
        values = (
            each.contribution.probability * each.lines.value(observable, cross) for each in self.members
        )
        return sum(values, 0.0 * observable.of_unit_weight(self.scale))

    def _size_of(self, cross: Cross) -> np.ndarray:
        """The norm of B|0> over that of A|0>, which is the natural size of a cross element beside A's own."""
        if cross is None or not self.members:
            return np.ones(() if cross is None else len(self._labels))[() if cross is None else cross]
        p = np.array([member.contribution.probability for member in self.members])
        of_B = p @ np.array([member.cross_norms**2 for member in self.members])
        of_B += [self._left_out.cross_weights.get(label, 0.0) for label in self._labels]
        return np.sqrt(of_B / (p @ [member.recursion.total_weight for member in self.members]))[cross]

    def _left_out_weight(self, cross: Cross) -> np.ndarray:
        """The weight of an element in the states left out.

        By the Cauchy-Schwarz inequality, that of a cross element is at most the geometric mean of those of A
        and B. Where B's has not been measured, it is the same share as A's.
        """
        of_A, measured = self._left_out.weight, self._left_out.cross_weights
        if cross is None:
            return np.array(of_A)
        alike = zip(self._labels, self._size_of(EVERY_CROSS) ** 2 * of_A, strict=True)
        return np.sqrt(of_A * np.array([measured.get(label, weight) for label, weight in alike]))[cross]

    # Relative errors, by which a run is judged. They cover the cross operators too.

    def _magnitude(self, z: np.ndarray) -> np.ndarray:
        return np.abs(self._value(Resolvent(z)))

    def _judged(self, observable: Observable) -> dict[str, np.ndarray]:
        """For each cause, the largest error of A's own element and of the cross elements, at A's size."""
        own = self.by_cause(observable, None)
        if not self._labels:
            return own
        if self._path is None:
            sizes = self._size_of(EVERY_CROSS)
            factors = np.divide(1.0, sizes, out=np.zeros(len(sizes)), where=sizes > 0)[:, None]
        else:
            # The errors of all sites of a path add up, and the others are taken to be like this one's.
            factors = 1 / np.mean(np.abs(self._path.coefficients[0]) ** 2)
        cross = self.by_cause(observable, EVERY_CROSS)
        return {cause: np.maximum(own[cause], np.max(factors * cross[cause], axis=0)) for cause in own}

    def resolution(self) -> float:
        """The least eta at which the Lorentzian curve is good. It is infinite if there is none."""

        def is_good(eta: float) -> bool:
            z = self.samples(eta)
            # Only a path's own curves are its cross elements.
            errors = self._judged(Resolvent(z)) if self._path else self.by_cause(Resolvent(z), None)
            return bool(errors["total"].max() <= constants.GOOD_CURVE * self.peak(z))

        if not self.members:
            return np.inf
        good = self.scale
        while not is_good(good):
            good *= 4
            if good > WIDEST * self.scale:
                return np.inf
        while good > constants.FINEST * self.scale and is_good(good / 4):
            good /= 4
        for factor in 4.0 ** (0.5 ** np.arange(1, 6)):
            if is_good(good / factor):
                good /= factor
        return float(good)

    def peak(self, z: np.ndarray) -> float:
        curve = np.zeros(z.shape)
        sets = [(member.contribution.probability, member.ritz) for member in self.members]
        for (probability, ritz), weight in zip(sets, inelastic(sets, self.scale), strict=True):
            curve -= probability * Resolvent(z).kernel(ritz.omega).imag @ weight
        return float(curve.max(initial=0.0))

"""The errors of the momenta that are summed from the sites of an origin."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..krylov.contribution import Contribution, LeftOut
from ..krylov.cuts import PURELY_ELASTIC, is_elastic
from ..operators.waves import WavePath
from . import constants
from .budget import WIDEST, JudgedErrors
from .curves import EVERY_CROSS, SpectrumErrors
from .ends import EndErrors
from .observables import Observable, Resolvent
from .source import SourceSite

_DEEPEST = 64
"""No momentum is followed to an eta that is this many times finer than that of the typical one."""


def judged_errors(
    label: str,
    contributions: Sequence[Contribution],
    cross_labels: Sequence[str],
    left_out: LeftOut,
    path: WavePath | None,
) -> JudgedErrors:
    """The errors by which ``converge`` judges the recursions of the operator with this ``label``.

    They leave out the ends, which no recursion can lessen.
    """
    if path is None:
        return SpectrumErrors(contributions, cross_labels, left_out)
    source = SourceSite(path, label, contributions, left_out)
    return OriginErrors([source], with_ends=False) if path.has_origin else source.errors


class OriginErrors(JudgedErrors):
    """Each momentum counts against its own peak, or against that of the origin's own curve if that is higher.

    If some ``sources`` are left out, both the errors and the curves lack their parts. ``with_ends``, the
    errors refer to the infinite system, and otherwise to the sum in the finite one.
    """

    def __init__(self, sources: Sequence[SourceSite], with_ends: bool) -> None:
        self._sources, self._ends = sources, [*map(EndErrors, sources)] if with_ends else []
        self.members = [member for source in sources for member in source.errors.members]
        self.scale = max(sources, key=lambda source: len(source.errors.members)).errors.scale
        self.lost_weight = sum(source.errors.lost_weight for source in sources)

    def of(self, observable: Observable) -> np.ndarray:
        """The estimated error as [momentum, point]."""
        return observable.envelope(lambda nearby: self._judged(nearby)["total"], self.scale)

    def _judged(self, observable: Observable) -> dict[str, np.ndarray]:
        errors: dict[str, np.ndarray] = {}
        for source in self._sources:
            for cause, error in source.errors.by_cause(observable, EVERY_CROSS).items():
                errors[cause] = errors.get(cause, 0.0) + error
        if self._ends:
            errors["ends"] = np.sum([ends.of(observable) for ends in self._ends], axis=0)
            errors["total"] = np.hypot(errors["total"], errors["ends"])
        return errors

    @cached_property
    def _lines(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The positions, the weights as [curve, line], and the mask of the lines that count for a peak.

        The last curve is the origin's own. If that is purely elastic, its elastic line counts.
        """
        weights, whole = [], 0.0
        for source in self._sources:
            own = source.probes[0, source.site].real
            weights.append(np.vstack([source.of_waves.real, source.of_itself]))
            whole += own * sum(each.probability * each.main.total_weight for each in source.contributions)
        omega, residual = np.hstack([source.lines[:2] for source in self._sources])
        weight, is_inelastic = np.hstack(weights), ~is_elastic(omega, residual, self.scale)
        if weight[-1] @ is_inelastic > PURELY_ELASTIC * whole:
            return omega, weight, is_inelastic
        own_line = np.eye(len(weight))[:, -1:] * (whole - weight[-1].sum())
        return np.append(omega, 0.0), np.hstack([weight, own_line]), np.ones(len(omega) + 1, bool)

    def _magnitude(self, z: np.ndarray) -> np.ndarray:
        omega, weights, _ = self._lines
        sizes = np.abs(np.inner(weights, Resolvent(z).kernel(omega)))
        return np.maximum(sizes[:-1], sizes[-1])

    def peak(self, z: np.ndarray) -> np.ndarray:
        omega, weights, is_inelastic = self._lines
        curves = -np.inner(weights * is_inelastic, Resolvent(z).kernel(omega).imag)
        peaks = curves.max(axis=1, keepdims=True, initial=0.0)
        return np.maximum(peaks[:-1], peaks[-1])

    def resolutions(self, tried_eta: float | None) -> np.ndarray:
        """For each momentum, the least eta from which on the Lorentzian curve is good, or infinity.

        It is interpolated between values that differ by a factor of 2, and ``tried_eta`` is one of those.
        """
        least = np.full(len(self._sources[0].probes), np.inf)
        if not self.members:
            return least
        eta = tried_eta or self.scale
        eta *= 2.0 ** np.ceil(np.log2(WIDEST * self.scale / eta))
        is_open, before = np.ones(len(least), bool), np.zeros(len(least))
        while is_open.any() and eta > max(constants.FINEST * self.scale, _floor(least, is_open)):
            z = self.samples(eta)
            excess = np.max(self._judged(Resolvent(z))["total"] / self.peak(z), axis=1) / constants.GOOD_CURVE
            now = np.log(np.maximum(excess, np.finfo(float).eps))
            ends = is_open & (now > 0)
            least[ends] *= 0.5 ** (before[ends] / (before[ends] - now[ends]))
            is_open &= ~ends
            least[is_open], before, eta = eta, now, eta / 2
        return least


def _floor(least: np.ndarray, is_open: np.ndarray) -> float:
    """The eta below which the momenta that are still open need not be followed."""
    found = least[~is_open & np.isfinite(least)]
    return float(np.median(found)) / _DEEPEST if len(found) else 0.0

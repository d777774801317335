"""The errors of the momenta that are summed from the sites of an origin."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np

from ..krylov.contribution import Contribution, LeftOut
from ..krylov.cuts import inelastic
from ..operators.waves import WavePath
from . import constants
from .budget import WIDEST, JudgedErrors
from .curves import EVERY_CROSS, SpectrumErrors
from .observables import Observable, Resolvent

_DEEPEST = 64
"""No momentum is followed to an eta that is this many times finer than that of the typical one."""


def judged_errors(
    label: str,
    contributions: Sequence[Contribution],
    cross_labels: Sequence[str],
    left_out: LeftOut,
    path: WavePath | None,
) -> JudgedErrors:
    """The errors by which ``converge`` judges the recursions of the operator with this ``label``."""
    errors = SpectrumErrors(contributions, cross_labels, left_out, path, label)
    return OriginErrors(path, {label: errors}) if path and path.has_origin else errors


class OriginErrors(JudgedErrors):
    """Each momentum counts against its own peak, or against that of the origin's own curve if that is higher.

    ``sites`` has the errors of the origin's sites by their labels, with the momenta as cross operators and
    each site as their source. If some sites are left out, both the errors and the curves lack their parts.
    """

    def __init__(self, path: WavePath, sites: Mapping[str, SpectrumErrors]) -> None:
        self._sites = list(sites.values())
        places = [path.source_labels.index(label) for label in sites]
        self._factors = np.abs(path.source_coefficients[:, places])
        self._own_factors = self._factors[0] ** 2 / path.cells
        self.members = [member for site in self._sites for member in site.members]
        self.scale = max(self._sites, key=lambda site: len(site.members)).scale
        self.lost_weight = sum(site.lost_weight for site in self._sites)

    def _judged(self, observable: Observable) -> dict[str, np.ndarray]:
        errors: dict[str, np.ndarray] = {}
        for site, size in zip(self._sites, self._factors[0], strict=True):
            for cause, error in site.by_cause(observable, EVERY_CROSS).items():
                errors[cause] = errors.get(cause, 0.0) + size * error
        return errors

    @cached_property
    def _lines(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The positions, the weights as [curve, line], and the mask of the inelastic lines.

        The last curve is the origin's own.
        """
        sets, weights = [], [np.zeros((len(self._factors) + 1, 0))]
        for site, factors, own in zip(self._sites, self._factors.T, self._own_factors, strict=True):
            for member in site.members:
                p, lines = member.contribution.probability, member.lines
                sets.append((p * own, member.ritz))
                of_momenta = (factors[:, None] * lines.weight(EVERY_CROSS)).real
                weights.append(p * np.vstack([of_momenta, own * lines.weight()]))
        omega = np.concatenate([np.zeros(0), *(ritz.omega for _, ritz in sets)])
        return omega, np.hstack(weights), np.concatenate([np.zeros(0), *inelastic(sets, self.scale)]) > 0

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
        """For each momentum, the least eta at which the Lorentzian curve is good, or infinity."""
        return self.least_eta(lambda z: self._judged(Resolvent(z))["total"], tried_eta)

    def least_eta(self, deviation: Callable[[np.ndarray], np.ndarray], tried_eta: float | None) -> np.ndarray:
        """For each momentum, the least eta from which on a ``deviation`` of G(z) is too small to matter.

        It is interpolated between values that differ by a factor of 2, and ``tried_eta`` is one of those.
        """
        least = np.full(len(self._factors), np.inf)
        if not self.members:
            return least
        eta = tried_eta or self.scale
        eta *= 2.0 ** np.ceil(np.log2(WIDEST * self.scale / eta))
        is_open, before = np.ones(len(least), bool), np.zeros(len(least))
        while is_open.any() and eta > max(constants.FINEST * self.scale, _floor(least, is_open)):
            z = self.samples(eta)
            excess = np.max(deviation(z) / self.peak(z), axis=1) / constants.GOOD_CURVE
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

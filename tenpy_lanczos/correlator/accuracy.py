"""Errors relative to the size of a curve, by which a run is judged, and the limit of the run that causes
them."""

from dataclasses import dataclass

import numpy as np

from ..krylov.cuts import PURELY_ELASTIC
from . import constants
from .causes import Causes
from .combination import Combination
from .lines import Lines
from .observables import Observable, Resolvent

USUAL_ETA = 1 / 8
"""A typical broadening, in units of the spectrum's scale. It is about 0.045 J for the Heisenberg chain."""
AS_GOOD_AS_EXACT = 1e-6
"""A resolution or a frequency below this, in the same units, is close to what rounding allows."""
_WIDEST = 1e3
"""No resolution or Matsubara frequency is looked at beyond this many energy scales."""
_MATSUBARA_POINTS = 60
"""``converge`` judges this many Matsubara frequencies, evenly spaced in their logarithm."""
_VISIBLE = 1e-7
"""A line with a smaller share of the weight cannot hold the maximum of a curve or of its error."""
_DEEPEST = 64
"""No momentum of a map is followed to an eta that is this many times finer than that of the typical one."""


@dataclass(frozen=True)
class ConvergeTarget:
    """What ``converge`` asks for. One of `eta` and `beta` is given."""

    tolerance: float
    eta: float | None
    beta: float | None
    omega_max: float | None
    omega_min: float | None = None


@dataclass(frozen=True)
class ErrorBudget:
    """The largest relative error over some points, and how much of it each cause would give alone."""

    total: float
    causes: dict[str, float]
    """By the names in `Combination.errors`."""
    absolute: float
    """The largest error of G itself."""

    @property
    def limit(self) -> str:
        return max(self.causes, key=self.causes.__getitem__)


class Accuracy:
    """The errors of some ``spectra``, each relative to its own curve without the elastic line.

    Parameters
    ----------
    beside : (Combination, ndarray), optional
        Further elements, and a factor for each. Their errors times these factors must be as small as those of
        the spectrum, of which there is then only one.
    floor : (Lines, float), optional
        A curve against which a fainter one counts instead, and its weight with any order that it leaves out.
    """

    def __init__(
        self,
        spectra: Combination,
        beside: tuple[Combination, np.ndarray] | None = None,
        floor: tuple[Lines, float] | None = None,
    ) -> None:
        self._spectra, self._beside = spectra, beside
        self.versions, self.scale = spectra.versions, spectra.scale
        weight = spectra.lines.weight.real
        least, whole = (floor[0].weight, floor[1]) if floor else (weight[0], weight.sum())
        # The floor is the last row of both sets of lines. If it is purely elastic, the elastic lines count.
        self._lines = spectra.lines.with_weight(np.vstack([weight, least]))
        self._inelastic = self._lines.only(~self._lines.are_elastic(self.scale))
        if self._inelastic.weight[-1].sum() <= PURELY_ELASTIC * whole:
            left_out = np.eye(len(weight) + 1)[:, -1:] * (whole - least.sum())
            at_zero = Lines(np.zeros(1), np.zeros(1), left_out)
            self._lines = self._inelastic = Lines.joined([self._lines, at_zero])

    def budget(self, target: ConvergeTarget) -> ErrorBudget:
        """The error in the measure of ``converge``."""
        if target.eta is not None:
            return self.curve_budget(target.eta, target.omega_min, target.omega_max)
        assert target.beta is not None
        highest = max(_WIDEST * self.scale * target.beta, 1.0)
        n = np.unique(np.floor(np.geomspace(1, highest, _MATSUBARA_POINTS))) - 1
        return self.green_budget(1j * (2 * n + 1) * np.pi / target.beta)

    def green_budget(self, z: np.ndarray) -> ErrorBudget:
        """The error relative to |G| at each of these points."""
        sizes = np.abs(self._lines.value(Resolvent(z)))
        return self._budget(z, np.maximum(sizes[:-1], sizes[-1]))

    def curve_budget(
        self, eta: float, omega_min: float | None = None, omega_max: float | None = None
    ) -> ErrorBudget:
        """The error of the Lorentzian curve within a window, relative to its inelastic peak."""
        z = self._samples(eta)
        peaks = self._peaks(z)
        if omega_min is not None or omega_max is not None:
            z = np.unique(np.clip(z.real, omega_min, omega_max)) + 1j * eta
        return self._budget(z, peaks)

    def limit(self, resolution: float) -> str | None:
        """The cause that keeps the resolution from being finer, or None if it is as good as exact."""
        if resolution <= AS_GOOD_AS_EXACT * self.scale:
            return None
        return self.curve_budget(min(resolution, USUAL_ETA * self.scale)).limit

    def resolution(self) -> float:
        """The least eta at which every Lorentzian curve is good, by bisection. It is infinite if none is."""
        if not self.versions:
            return np.inf
        good = self.scale
        while not self._excess(good).max() <= 1:
            good *= 4
            if good > _WIDEST * self.scale:
                return np.inf
        while good > constants.FINEST * self.scale and self._excess(good / 4).max() <= 1:
            good /= 4
        for factor in 4.0 ** (0.5 ** np.arange(1, 6)):
            if self._excess(good / factor).max() <= 1:
                good /= factor
        return float(good)

    def resolutions(self, tried_eta: float | None) -> np.ndarray:
        """The same for each curve of a map, from one ladder of broadenings for all.

        It is interpolated between values that differ by a factor of 2, and ``tried_eta`` is one of those.
        """
        least = np.full(len(self._lines.weight) - 1, np.inf)
        eta = tried_eta or self.scale
        eta *= 2.0 ** np.ceil(np.log2(_WIDEST * self.scale / eta))
        is_open, before = np.full(len(least), bool(self.versions)), np.zeros(len(least))
        finest = constants.FINEST * self.scale
        while is_open.any() and eta > finest:
            now = np.log(np.maximum(self._excess(eta), np.finfo(float).eps))
            ends = is_open & (now > 0)
            least[ends] *= 0.5 ** (before[ends] / (before[ends] - now[ends]))
            is_open &= ~ends
            least[is_open], before, eta = eta, now, eta / 2
            if len(found := least[~is_open & np.isfinite(least)]):
                finest = max(constants.FINEST * self.scale, float(np.median(found)) / _DEEPEST)
        return least

    def _excess(self, eta: float) -> np.ndarray:
        """The largest error of each curve, over that of a good one."""
        z = self._samples(eta)
        return np.max(self._errors(Resolvent(z))["total"] / self._peaks(z), axis=1) / constants.GOOD_CURVE

    def _errors(self, observable: Observable) -> Causes:
        errors = self._spectra.errors(observable)
        if self._beside is None:
            return errors
        elements, factors = self._beside
        further = elements.errors(observable)
        return {
            cause: np.maximum(error, np.max(factors[:, None] * further[cause], axis=0))
            for cause, error in errors.items()
        }

    def _budget(self, z: np.ndarray, size: np.ndarray) -> ErrorBudget:
        if not self.versions:
            cause = "chi" if any(term.lost_weight for term in self._spectra.terms) else "states"
            return ErrorBudget(np.inf, {cause: np.inf}, np.inf)
        causes = list(self._errors(Resolvent(z[:1])))
        errors = Resolvent(z).envelope(lambda nearby: np.array([*self._errors(nearby).values()]), self.scale)
        largest = {cause: float(np.max(error / size)) for cause, error in zip(causes, errors, strict=True)}
        return ErrorBudget(largest.pop("total"), largest, float(errors.max()))

    def _peaks(self, z: np.ndarray) -> np.ndarray:
        """The highest value of each -Im G at these points, as a column."""
        curves = -np.inner(self._inelastic.weight, Resolvent(z).kernel(self._inelastic.omega).imag)
        peaks = curves.max(axis=1, keepdims=True, initial=0.0)
        return np.maximum(peaks[:-1], peaks[-1])

    def _samples(self, eta: float) -> np.ndarray:
        """Points beside the lines of every version, where curves and their errors have their maxima."""
        positions = [np.zeros(0)]
        total = sum(each.probability * each.ritz.weight.sum() for each in self.versions)
        for each in self.versions:
            for ours, theirs, _ in filter(None, (each.second_order, each.check)):
                for version in ours, theirs:
                    weight = each.probability * np.abs(version.amplitude) ** 2
                    positions.append(version.omega[weight > _VISIBLE * total])
        spacing = eta / 3
        below = np.floor(np.concatenate(positions) / spacing)
        return spacing * np.unique(below[:, None] + np.arange(-1, 3)) + 1j * eta

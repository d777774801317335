"""Errors relative to the size of a curve, by which a run is judged, and the limit of the run that causes
them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from ..parameters.options import Converge, KrylovParams
from . import constants
from .causes import Causes
from .observables import RESOLVENTS, Evolution, Observable, Resolvent

USUAL_ETA = 1 / 8
"""A typical broadening, in units of the spectrum's scale. It is about 0.045 J for the Heisenberg chain."""
AS_GOOD_AS_EXACT = 1e-6
"""A resolution or a frequency below this, in the same units, is close to what rounding allows."""
_WIDEST = 1e3
"""No resolution or Matsubara frequency is looked at beyond this many energy scales."""
_MATSUBARA_POINTS = 60
"""``converge`` judges this many Matsubara frequencies, evenly spaced in their logarithm."""
_VALUES_AT_ONCE = 200_000
"""A large map is judged at a few frequencies at a time, to save memory."""
_DEEPEST = 64
"""No momentum of a map is followed to an eta that is this many times finer than that of the typical one."""
_FEW = 0.1
"""Nor is a finer eta tried for only this share of the momenta. It would cost as much as all before it."""


def default_eta(scale: float) -> float:
    """A round number near a quarter of the model's scale. It is 0.1 J for the Heisenberg chain."""
    return float(f"{scale / 4:.1g}")


@dataclass(frozen=True)
class ConvergeTarget(Converge):
    """What ``converge`` asks for, and the window in which it does."""

    omega_max: float | None = None
    omega_min: float | None = None

    @classmethod
    def of(cls, params: KrylovParams) -> "ConvergeTarget | None":
        goal = params.converge
        return cls(**vars(goal), omega_max=params.omega_max, omega_min=params.omega_min) if goal else None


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


class Accuracy(ABC):
    """The errors of some spectra, each relative to its own curve without the elastic line.

    A faint curve counts against a *floor* instead, which is a further spectrum.
    """

    scale: float
    count: int
    has_lines: bool
    is_cooled: bool
    """Whether the reference state is a purification."""
    judged: np.ndarray | slice = slice(None)
    """The spectra that count in a `budget`."""
    finest: float
    """No resolution is finer."""

    @abstractmethod
    def _errors(self, observable: Observable) -> Causes: ...

    @abstractmethod
    def _sizes(self, observable: Observable) -> np.ndarray:
        """Its size for each spectrum, or that of its floor if that is larger."""

    @abstractmethod
    def _peaks(self, G: Resolvent) -> np.ndarray:
        """Likewise the highest value of -Im G at these points, without the elastic line, as a column."""

    @abstractmethod
    def _positions(self) -> np.ndarray:
        """Those of the lines of every version that can hold the maximum of a curve or of its error."""

    def _cause_of_no_lines(self) -> str:
        return "chi"

    def budget(self, target: ConvergeTarget) -> ErrorBudget:
        """The error in the measure of ``converge``."""
        if target.eta is not None:
            return self.curve_budget(target.eta, target.omega_min, target.omega_max, target.shape)
        if target.t_max is not None:  # The error at a time is the largest up to then.
            return self._budget(Evolution(np.array([target.t_max])), self._sizes(Evolution(np.zeros(1))))
        assert target.beta is not None
        highest = max(_WIDEST * self.scale * target.beta, 1.0)
        n = np.unique(np.floor(np.geomspace(1, highest, _MATSUBARA_POINTS))) - 1
        return self.green_budget(1j * (2 * n + 1) * np.pi / target.beta)

    def green_budget(self, z: np.ndarray) -> ErrorBudget:
        """The error relative to |G| at each of these points."""
        return self._budget(Resolvent(z), self._sizes(Resolvent(z)))

    def curve_budget(
        self,
        eta: float,
        omega_min: float | None = None,
        omega_max: float | None = None,
        shape: str = "lorentzian",
    ) -> ErrorBudget:
        """The error of the curve within a window, relative to its inelastic peak."""
        z = self._samples(eta)
        peaks = self._peaks(G := RESOLVENTS[shape](z))
        if omega_min is None and omega_max is None:  # The largest of all errors needs no envelope.
            return self._budget(G, peaks, is_pointwise=True)
        return self._budget(replace(G, z=np.unique(np.clip(z.real, omega_min, omega_max)) + 1j * eta), peaks)

    def limit(self, resolution: float) -> str | None:
        """The cause that keeps the resolution from being finer, or None if it is as good as exact."""
        if resolution <= AS_GOOD_AS_EXACT * self.scale:
            return None
        return self.curve_budget(min(resolution, USUAL_ETA * self.scale)).limit

    def resolution(self) -> float:
        """The least eta at which every Lorentzian curve is good, by bisection. It is infinite if none is."""
        if not self.has_lines:
            return np.inf
        good = self.scale
        while not self._excess(good).max() <= 1:
            good *= 4
            if good > _WIDEST * self.scale:
                return np.inf
        while good > self.finest and self._excess(good / 4).max() <= 1:
            good /= 4
        for factor in 4.0 ** (0.5 ** np.arange(1, 6)):
            if self._excess(good / factor).max() <= 1:
                good /= factor
        return float(good)

    def resolutions(self, tried_eta: float | None) -> np.ndarray:
        """The same for each curve of a map, from one ladder of broadenings for all.

        It is interpolated between values that differ by a factor of 2, and ``tried_eta`` is one of those.
        """
        least = np.full(self.count, np.inf)
        eta = tried_eta or self.scale
        eta *= 2.0 ** np.ceil(np.log2(_WIDEST * self.scale / eta))
        is_open, before = np.full(len(least), self.has_lines), np.zeros(len(least))
        finest = self.finest
        while is_open.mean() > _FEW and eta > finest:
            now = np.log(np.maximum(self._excess(eta), np.finfo(float).eps))
            ends = is_open & (now > 0)
            least[ends] *= 0.5 ** (before[ends] / (before[ends] - now[ends]))
            is_open &= ~ends
            least[is_open], before, eta = eta, now, eta / 2
            if len(found := least[~is_open & np.isfinite(least)]):
                finest = max(self.finest, float(np.median(found)) / _DEEPEST)
        return least

    def _excess(self, eta: float) -> np.ndarray:
        """The largest error of each curve, over that of a good one."""
        z = self._samples(eta)
        parts = [*map(Resolvent, np.array_split(z, len(z) * self.count // _VALUES_AT_ONCE + 1))]
        errors = np.max([self._errors(G)["total"].max(axis=1) for G in parts], axis=0)
        return errors / np.max([*map(self._peaks, parts)], axis=0)[:, 0] / constants.GOOD_CURVE

    def _budget(self, observable: Observable, size: np.ndarray, is_pointwise: bool = False) -> ErrorBudget:
        if not self.has_lines:
            return ErrorBudget(np.inf, {self._cause_of_no_lines(): np.inf}, np.inf)
        causes: Causes = {}

        def of_all_causes(nearby: Observable) -> np.ndarray:
            causes.update(self._errors(nearby))
            return np.array([*causes.values()])

        errors = of_all_causes(observable) if is_pointwise else observable.envelope(of_all_causes, self.scale)
        errors, size = errors[:, self.judged], size[self.judged]
        largest = {
            cause: float(np.max(error / size, initial=0.0))
            for cause, error in zip(causes, errors, strict=True)
        }
        return ErrorBudget(largest.pop("total"), largest, float(errors.max(initial=0.0)))

    def _samples(self, eta: float) -> np.ndarray:
        """Points beside the lines of every version, where curves and their errors have their maxima."""
        spacing = eta / 3
        below = np.floor(self._positions() / spacing)
        return spacing * np.unique(below[:, None] + np.arange(-1, 3)) + 1j * eta

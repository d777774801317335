"""Relative errors, by which a run is judged, and the limit of the run that causes them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from .observables import Observable, Resolvent
from .versions import MemberErrors

WIDEST = 1e3
"""No resolution or Matsubara frequency is looked at beyond this many energy scales."""
_MATSUBARA_POINTS = 60
"""``converge`` judges this many Matsubara frequencies, evenly spaced in their logarithm."""
_VISIBLE = 1e-7
"""A line with a smaller share of the weight cannot hold the maximum of a curve or of its error."""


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
    """By the names of `MemberErrors.errors`, under ``states`` for those that a Boltzmann sum leaves out, and
    under ``ends`` for those of an open system."""
    absolute: float
    """The largest error of G itself."""

    @property
    def limit(self) -> str:
        return max(self.causes, key=self.causes.__getitem__)


class JudgedErrors(ABC):
    """The errors of one or several curves. With several, each array has a first axis that counts them."""

    members: list[MemberErrors]
    scale: float
    lost_weight: float
    """What truncation has taken from A|0>."""

    @abstractmethod
    def _judged(self, observable: Observable) -> dict[str, np.ndarray]:
        """The error at each point, from each cause and under ``total`` from all of them."""

    @abstractmethod
    def _magnitude(self, z: np.ndarray) -> np.ndarray:
        """The |G| against which the error at each point counts."""

    @abstractmethod
    def peak(self, z: np.ndarray) -> np.ndarray | float:
        """The highest value of -Im G at these points, without the elastic line."""

    def budget(self, target: ConvergeTarget) -> ErrorBudget:
        """The error in the measure of ``converge``."""
        if target.eta is not None:
            return self.curve_budget(target.eta, target.omega_min, target.omega_max)
        assert target.beta is not None
        highest = max(WIDEST * self.scale * target.beta, 1.0)
        n = np.unique(np.floor(np.geomspace(1, highest, _MATSUBARA_POINTS))) - 1
        return self.green_budget(1j * (2 * n + 1) * np.pi / target.beta)

    def green_budget(self, z: np.ndarray) -> ErrorBudget:
        """The error relative to |G| at each of these points."""
        return self._budget(z, self._magnitude(z))

    def curve_budget(
        self, eta: float, omega_min: float | None = None, omega_max: float | None = None
    ) -> ErrorBudget:
        """The error of the Lorentzian curve within a window, relative to its inelastic peak."""
        z = self.samples(eta)
        peak = self.peak(z)
        if omega_min is not None or omega_max is not None:
            z = np.unique(np.clip(z.real, omega_min, omega_max)) + 1j * eta
        return self._budget(z, peak)

    def _budget(self, z: np.ndarray, size: np.ndarray | float) -> ErrorBudget:
        if not self.members:
            cause = "chi" if self.lost_weight else "states"
            return ErrorBudget(np.inf, {cause: np.inf}, np.inf)
        causes = list(self._judged(Resolvent(z[:1])))
        errors = Resolvent(z).envelope(lambda nearby: np.array([*self._judged(nearby).values()]), self.scale)
        largest = {cause: float(np.max(error / size)) for cause, error in zip(causes, errors, strict=True)}
        return ErrorBudget(largest.pop("total"), largest, float(errors.max()))

    def samples(self, eta: float) -> np.ndarray:
        """Points beside the lines of every version, where curves and their errors have their maxima."""
        positions = [np.zeros(0)]
        total = sum(each.contribution.probability * each.ritz.weight.sum() for each in self.members)
        for member in self.members:
            for lines in (*member.second_order, *(member.check or ())):
                weight = member.contribution.probability * lines.weight()
                positions.append(lines.omega[weight > _VISIBLE * total])
        spacing = eta / 3
        below = np.floor(np.concatenate(positions) / spacing)
        return spacing * np.unique(below[:, None] + np.arange(-1, 3)) + 1j * eta

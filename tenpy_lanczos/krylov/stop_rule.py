"""The window of frequencies that a run works on, and the rules that end a recursion early."""

from dataclasses import dataclass

import numpy as np

from ..parameters.options import KrylovParams
from .basis import Basis
from .cuts import default_weight_cut, inelastic_weight
from .selection import Poles, select

_WINDOW_SHARE = 0.999
"""The default window holds this share of the inelastic weight, to match the default cut of 0.1% on a pole."""
_PROGRESS = 0.9
"""A residual has improved if it fell below this share of what it was."""


@dataclass(frozen=True)
class EnergyWindow:
    """The frequencies that the user cares about. An end that was not given is None."""

    omega_min: float | None
    omega_max: float | None

    @classmethod
    def of(cls, params: KrylovParams) -> "EnergyWindow":
        return cls(params.omega_min, params.omega_max)

    def ends(self, basis: Basis) -> tuple[float, float]:
        """By default the window is open below, and ends where the weight above its lower end does."""
        start = -np.inf if self.omega_min is None else self.omega_min
        if self.omega_max is not None:
            return start, self.omega_max
        omega, weight = basis.tridiagonal()
        beyond = (1 - _WINDOW_SHARE) * min(inelastic_weight(basis), weight[omega >= start].sum())
        last = min(int(np.searchsorted(np.cumsum(weight), weight.sum() - beyond)), len(omega) - 1)
        return start, max(float(omega[last] + 0.1 * basis.scale), start)


def within(omega: np.ndarray, start: float, end: float) -> np.ndarray:
    return (start <= omega) & (omega < end)


def is_complete(basis: Basis) -> bool:
    """Whether H keeps A|0> within the basis, up to rounding.

    If the vectors are not orthogonal, b_n cannot tell.
    """
    ritz = basis.ritz()
    residual, noise = (np.average(x, weights=ritz.weight) for x in (ritz.residual, ritz.residual_noise))
    # If W is nearly singular, the noise hides the residuals, and further vectors can still mend that.
    is_well_conditioned = noise <= 10 * basis.noise
    return bool(is_well_conditioned and residual - noise <= 0.1 * basis.noise)


@dataclass(frozen=True)
class StopRule:
    """The rule of ``residual_tol``, which looks at the poles in a `EnergyWindow` and above `weight_cut`."""

    tolerance: float
    weight_cut: float | None

    def verdict(
        self, basis: Basis, window: EnergyWindow, earlier_size: int, mean_square: float
    ) -> str | None:
        """``converged``, ``stalled``, or None to go on.

        A recursion has stalled if no pole has improved since the basis had ``earlier_size`` vectors. That
        size is 0 where it is too early to tell.
        """
        ends, weight_cut = window.ends(basis), self.weight_cut
        if weight_cut is None:
            weight_cut = default_weight_cut(inelastic_weight(basis), mean_square)

        def poles_at(size: int) -> Poles:
            poles = select(basis.until(size), weight_cut, np.inf)
            return poles[within(poles.omega, *ends)]

        now = poles_at(len(basis))
        if len(now) and now.residual.max() <= self.tolerance:
            return "converged"
        if not len(now) or not earlier_size or len(then := poles_at(earlier_size)) < len(now):
            return None
        before = then.residual[np.argmin(np.abs(now.omega[:, None] - then.omega), axis=1)]
        is_improving = (now.residual < _PROGRESS * before) & (before > self.tolerance)
        return None if is_improving.any() else "stalled"

"""Where further work pays: the aim of the next refit, and the stop rule."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from .ritz import Basis
from .selection import Poles, levels, select
from .units import default_weight_cut, inelastic, inelastic_weight

WINDOW_SHARE = 0.999
"""The default window holds this share of the inelastic weight."""
_DOMINANT = 1e-3
"""A refit aims only at poles with at least this share of the weight."""
_TARGETS = 4
"""Frames have room for a few states only."""
KEPT = 20
"""A refit adds this many of its heaviest Ritz vectors to the basis."""
_PROGRESS = 0.9
"""A residual has improved if it fell below this share of what it was."""


def window(basis: Basis, omega_max: float | None) -> float:
    """``omega_max``, or its default."""
    if omega_max is not None:
        return omega_max
    omega, weight = basis.tridiagonal()
    beyond = (1 - WINDOW_SHARE) * inelastic_weight(basis)
    last = min(int(np.searchsorted(np.cumsum(weight), weight.sum() - beyond)), len(omega) - 1)
    return float(omega[last] + 0.1 * basis.scale)


def aim(basis: Basis, omega_max: float | None, exhausted: bool) -> Poles:
    """The dominant poles with the worst residuals, counted by weight; none if no refit can help."""
    poles = levels(basis)
    if len(lost := basis.discarded()) and not lost.any() and not exhausted:
        return poles[np.zeros(0, int)]  # H never leaves the first space: only more steps can help
    dominant = (poles.weight > _DOMINANT * inelastic_weight(basis)) & (poles.omega < window(basis, omega_max))
    poles = poles[dominant & (poles.residual > 100 * basis.noise)]
    sharp = poles.residual < basis.scale**2  # a broader state is no pole, and a poor guide
    poles = poles[sharp] if sharp.any() else poles[np.argsort(poles.residual)[:1]]
    return poles[np.argsort(-poles.weight * poles.residual, kind="stable")[:_TARGETS]]


def mixtures(basis: Basis, omega_max: float | None) -> np.ndarray:
    """A few states like A|0> at late times, as [state, vector]. They need what the whole curve needs."""
    ritz = basis.ritz()
    amplitude = np.sqrt(inelastic([(1.0, ritz)], basis.scale)[0])
    amplitude[ritz.omega > max(window(basis, omega_max), ritz.omega[np.argmax(amplitude > 0)])] = 0.0
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (_TARGETS, len(amplitude)))
    return (signs * amplitude) @ ritz.coefficients.T


def kept_ritz_vectors(a: np.ndarray, b: np.ndarray, below: float) -> tuple[np.ndarray, np.ndarray]:
    """The energies and coefficients [Ritz vector, step] that a refit's cycle adds to the basis."""
    omega, c = scipy.linalg.eigh_tridiagonal(a, b[1 : len(a)])
    inside = np.flatnonzero(omega <= max(below, omega[0]))
    kept = np.sort(inside[np.argsort(-np.abs(c[0, inside]), kind="stable")[:KEPT]])
    return omega[kept], c[:, kept].T


def is_complete(basis: Basis) -> bool:
    """Whether H keeps A|0> within the basis, up to rounding. Without reorthogonalization b_n cannot tell."""
    ritz = basis.ritz()
    residual, floor = (np.average(values, weights=ritz.weight) for values in (ritz.residual, ritz.floor))
    well_conditioned = floor <= 10 * basis.noise  # if not, further vectors still mend W
    return bool(well_conditioned and residual - floor <= 0.1 * basis.noise)


@dataclass(frozen=True)
class StopRule:
    """That of ``residual_tol``."""

    tolerance: float
    weight_cut: float | None
    omega_max: float | None

    def verdict(self, basis: Basis, before: int, mean_square: float) -> str | None:
        """``converged``, ``stalled`` since the stage of size ``before`` (0 for none), or None to go on."""
        limit = window(basis, self.omega_max)
        weight_cut = self.weight_cut
        if weight_cut is None:
            weight_cut = default_weight_cut(inelastic_weight(basis), mean_square)

        def inside(size: int) -> Poles:
            poles = select(basis.until(size), weight_cut, np.inf)
            return poles[poles.omega < limit]

        now = inside(len(basis))
        if len(now) and now.residual.max() <= self.tolerance:
            return "converged"
        if not len(now) or not before or len(then := inside(before)) < len(now):
            return None
        nearest = np.argmin(np.abs(now.omega[:, None] - then.omega), axis=1)
        improving = (now.residual < _PROGRESS * then.residual[nearest]) & (
            then.residual[nearest] > self.tolerance
        )
        return None if improving.any() else "stalled"

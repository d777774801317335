"""Which states new frames are fitted to, and what a refit gives to the basis.

All this needs the matrices alone.
"""

import numpy as np

from ...krylov.basis import Basis
from ...krylov.cuts import inelastic, inelastic_weight
from ...krylov.ritz import tridiagonal_eigensystem
from ...krylov.selection import Poles, levels
from ...krylov.stop_rule import EnergyWindow, within
from ...parameters.options import Converge

_DOMINANT = 1e-3
"""A refit aims only at poles with at least this share of the inelastic weight, which is the default cut."""
_TARGETS = 4
"""New frames are fitted to this many states. Each further one takes room from the others."""
KEPT_RITZ_VECTORS = 20
"""A refit gives this many of its heaviest Ritz vectors to the basis. Each of them costs a product with H^2
for every earlier cycle."""
_REFIT_PAYS = 0.9
"""Under ``converge``, a refit that leaves more than this share of the squared residual is the last."""


def refit_targets(basis: Basis, window: EnergyWindow) -> Poles:
    """The dominant poles with the largest weight times residual. There are none if no refit can help."""
    poles, discarded = levels(basis), basis.discarded()
    if len(discarded) and not discarded.any() and not basis.is_exhausted:
        # H never leaves the first space, so only more steps can help.
        return poles[np.zeros(0, int)]
    is_dominant = poles.weight > _DOMINANT * inelastic_weight(basis)
    poles = poles[
        is_dominant & within(poles.omega, *window.ends(basis)) & (poles.residual > 100 * basis.noise)
    ]
    # A state that is broader than the energy scale is no pole, and a poor guide for the frames.
    is_sharp = poles.residual < basis.scale**2
    poles = poles[is_sharp] if is_sharp.any() else poles[np.argsort(poles.residual)[:1]]
    return poles[np.argsort(-poles.weight * poles.residual, kind="stable")[:_TARGETS]]


def late_time_states(basis: Basis, window: EnergyWindow) -> np.ndarray:
    """A few sums of the Ritz states with random signs, as [state, vector of the basis].

    They resemble A|0> at late times, so frames that hold them serve the whole curve rather than single poles.
    """
    ritz = basis.ritz()
    amplitude = np.sqrt(inelastic([(1.0, ritz)], basis.scale)[0])
    lines = np.flatnonzero(amplitude)
    if len(lines):
        amplitude[np.delete(lines, _inside_or_nearest(ritz.omega[lines], *window.ends(basis)))] = 0.0
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (_TARGETS, len(amplitude)))
    return (signs * amplitude) @ ritz.coefficients.T


def _inside_or_nearest(omega: np.ndarray, start: float, end: float) -> np.ndarray:
    """The indices of the frequencies from ``start`` to ``end``, or of the nearest if none lies there."""
    distance = np.abs(omega - np.clip(omega, start, end))
    return np.flatnonzero(distance == distance.min())


def kept_ritz_vectors(
    a: np.ndarray, b: np.ndarray, start: float, end: float
) -> tuple[np.ndarray, np.ndarray]:
    """The energies and the coefficients [Ritz vector, step] of what a refit's cycle gives to the basis."""
    omega, c = tridiagonal_eigensystem(a, b[1 : len(a)])
    inside = _inside_or_nearest(omega, start, end)
    kept = np.sort(inside[np.argsort(-np.abs(c[0, inside]), kind="stable")[:KEPT_RITZ_VECTORS]])
    return omega[kept], c[:, kept].T


def last_refit_paid(basis: Basis, converge: Converge, window: EnergyWindow) -> bool:
    """Whether the last refit lowered the residual of G(z) at the z where ``converge`` looks hardest."""
    if converge.beta is not None:
        z = np.array([1j * np.pi / converge.beta])
    else:
        highest = np.inf if window.omega_max is None else window.omega_max
        z = np.clip(basis.ritz().omega, window.omega_min, highest) + 1j * converge.width
    before, now = (basis.until(int(size)).ritz().residual_at(z).max() for size in basis.cycle_ends[-2:])
    return bool(now < _REFIT_PAYS * before)

"""The estimated errors of selected poles.

The constants are round values, which the calibration in docs/performance.md tests together.
"""

import numpy as np

from ..krylov.selection import Poles
from .versions import COARSER_SHARE, OUTSIDE_ENERGY, Versions

_HIGH_OUTSIDE_ENERGY = 4.0
"""A second guess beside `OUTSIDE_ENERGY`: two close levels may cross under one guess, and so seem unmixed."""
_CHECK_SHARE = 0.3
"""This share of the difference from the check counts as the error of a weight."""
_BLEND = 0.2
"""At most r / d^2 of a state lies further than d from its mean. This share of that is taken as likely."""
_UNSPLIT = 0.3
"""Too few steps leave levels in one pole. Its weight is then in doubt by sqrt(r) over this many scales."""
_HELD = 0.95
"""A refit speaks for a pole if its vectors hold this share of the state."""
_RESOLVED_WITHIN = 0.03
"""The weight of a resolved pole has at most this relative error."""


def gaps(omega: np.ndarray) -> np.ndarray:
    """The distance of each pole from the nearest other."""
    between = np.diff(omega, prepend=-np.inf, append=np.inf)
    return np.minimum(between[:-1], between[1:])


def error_bound(residual: np.ndarray, variance: float | np.ndarray) -> np.ndarray:
    """The distance within which an exact pole lies. It is the sum of the bounds on E_n and on E_0."""
    return np.sqrt(residual) + np.sqrt(variance)


def pole_errors(versions: Versions, poles: Poles) -> tuple[np.ndarray, np.ndarray]:
    """The errors of the positions, and those of the weights."""
    scale = versions.whole.basis.scale
    bound = error_bound(poles.residual, versions.recursion.reference.variance)
    omega_error, weight_error = np.maximum(
        _second_order(versions, poles, OUTSIDE_ENERGY * scale),
        _second_order(versions, poles, _HIGH_OUTSIDE_ENERGY * scale),
    )
    omega_error = np.maximum(omega_error, poles.residual / (OUTSIDE_ENERGY * scale + np.sqrt(poles.residual)))
    weight_error = np.maximum(weight_error, _by_check(versions, poles, bound))
    weight_error = weight_error + poles.weight * _blended(versions, poles)
    if versions.by_ground_state is not None:
        shift, change = _by_ground_state(versions, poles)
        omega_error, weight_error = omega_error + shift, weight_error + change
    least_shift, least_amplitude = np.add(versions.least_errors, versions.by_variance)
    weight_error += 2 * least_amplitude * np.sqrt(poles.weight * versions.recursion.total_weight)
    weight_error += versions.probability_error * poles.weight
    return np.minimum(omega_error + least_shift, bound), weight_error


def are_resolved(
    omega: np.ndarray, weight: np.ndarray, omega_error: np.ndarray, weight_error: np.ndarray
) -> np.ndarray:
    """Whether each pole has an accurate weight and stands clear of its neighbours. An unknown error fails."""
    return (weight_error <= _RESOLVED_WITHIN * weight) & (3 * omega_error <= gaps(omega) / 2)


def _second_order(versions: Versions, poles: Poles, energy: float) -> np.ndarray:
    """How the level that holds most of each pole's state differs from it, as [position or weight, pole]."""
    whole = versions.whole
    omega, U = whole.second_order(whole.ritz.residual_matrix, energy)
    weight = np.abs(versions.source_amplitude(whole) @ U.conj()) ** 2
    shares = np.abs(whole.project(poles.coefficients @ whole.basis.W.T) @ U.conj()) ** 2
    centre = omega[np.argmax(shares, axis=1)]
    # Rounding can make several copies of a degenerate level, which count as one.
    level = np.abs(omega - centre[:, None]) <= np.sqrt(whole.basis.noise)
    elsewhere = np.maximum(1 - np.sum(shares * level, axis=1), 0.0)
    return np.array(
        [np.abs(centre - poles.omega), np.abs(level @ weight - poles.weight) + elsewhere * poles.weight]
    )


def _by_check(versions: Versions, poles: Poles, bound: np.ndarray) -> np.ndarray:
    """The error of each weight, from the weights that the first cycle and its check hold near the pole."""
    if versions.by_check is None:
        return np.zeros(len(poles))
    radius = np.minimum(gaps(poles.omega) / 2, 2 * bound)
    ours, theirs = (
        lines.weight_within(poles.omega, radius)
        for lines in (versions.by_check.ours, versions.by_check.other)
    )
    change = _CHECK_SHARE * np.abs(ours - theirs) * versions.gain_of_refits(poles.omega + 1j * radius)
    allowed = poles.weight * np.minimum(np.sqrt(poles.residual) / _nearest(versions, poles), 1.0)
    return np.minimum(change, allowed)


def _nearest(versions: Versions, poles: Poles) -> np.ndarray:
    return np.minimum(gaps(poles.omega), versions.whole.basis.scale)


def _blended(versions: Versions, poles: Poles) -> np.ndarray:
    """The share of each weight that may belong to levels which the basis does not tell from it."""
    from_steps = np.minimum(_residual_of_steps(versions, poles), np.sqrt(poles.residual))
    unsplit = from_steps / (_UNSPLIT * versions.whole.basis.scale)
    distance = np.abs(poles.omega[:, None] - poles.omega) + np.diag(np.full(len(poles), np.inf))
    amplitude = np.sqrt(poles.weight + np.finfo(float).tiny)  # The sum rule can leave a weight at zero.
    most = 2 * amplitude / amplitude[:, None]  # A neighbour can change a weight by at most this share.
    shared = np.minimum(_BLEND * poles.residual[:, None] / distance**2, most).max(axis=1, initial=0.0)
    return np.minimum(unsplit + shared, 1.0)


def _residual_of_steps(versions: Versions, poles: Poles) -> np.ndarray:
    """What the last step leaves open of each pole's state, in the cycle that holds it best."""
    first, basis = versions.first_cycle.basis, versions.whole.basis
    last = np.minimum(poles.step, len(first)) - 1
    next_b = first.b[np.minimum(last + 1, len(first.b) - 1)]
    least = np.abs(poles.coefficients[np.arange(len(poles)), last]) * next_b
    shares = np.abs(poles.coefficients @ basis.W.T) ** 2
    refits = [cycle for cycle in versions.recursion.cycles[1:] if cycle.size]
    for cycle, held in zip(refits, np.split(shares, basis.cycle_ends, axis=1)[1:], strict=False):
        own = np.sqrt(held @ cycle.ritz_residuals() ** 2)
        least = np.where(held.sum(axis=1) > _HELD, np.minimum(least, own), least)
    return least


def _by_ground_state(versions: Versions, poles: Poles) -> tuple[float, np.ndarray]:
    """The errors that the reference state causes: one shift for all poles, and a change of each weight."""
    recursion = versions.recursion
    assert recursion.exact_overlaps is not None and recursion.coarse_overlaps is not None
    ours, theirs = (
        np.abs(poles.coefficients.conj() @ x.overlaps) ** 2
        for x in (recursion.exact_overlaps, recursion.coarse_overlaps)
    )
    energy_change = abs(recursion.coarse_overlaps.energy - recursion.reference.energy)
    shift = min(COARSER_SHARE, versions.ground_state_share) * energy_change
    own_shift = recursion.reference.variance / (_HIGH_OUTSIDE_ENERGY * recursion.reference.scale)
    return max(shift, own_shift), versions.ground_state_share * np.abs(ours - theirs)

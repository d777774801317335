"""The estimated error of C(t) = sum_n w_n exp(-i omega_n t), from the same versions as that of a curve."""

import numpy as np
from scipy.integrate import cumulative_trapezoid

from .curves import CurveErrors
from .lines import evolution
from .versions import COARSER_SHARE, Versions

_STEP, _EVEN_STEPS, _GROWTH = 0.2, 1000, 1.005
"""The times at which the largest error so far is taken: even steps in units of 1 / scale, then growing."""
_AHEAD = 16
"""The ground state's error looks so many steps ahead, since that of different lines may cancel at first."""


def correlation_error(errors: CurveErrors, t: np.ndarray, cross: int | None = None) -> np.ndarray:
    """It never falls with |t|: two versions that have drifted apart meet again only by chance."""
    t = np.abs(t)
    times = _STEP / errors.scale * np.arange(_EVEN_STEPS + 1)
    later = np.arange(1, np.log(max(t.max(initial=0.0) / times[-1], 1.0)) / np.log(_GROWTH) + 2 + _AHEAD)
    times = np.append(times, times[-1] * _GROWTH**later)
    places = np.searchsorted(times, t)
    times = times[: places.max(initial=0) + 1 + _AHEAD]
    error = np.full(t.shape, errors.unseen_weight + 2 * errors.missing * errors.total_weight)
    for probability, part in errors.members:
        of_vectors = (
            np.minimum(_of_vectors(part, times, cross), _allowed(part, times, cross)) + part.lost_weight
        )
        of_ground_state = np.maximum.accumulate(_of_ground_state(part, times, cross))[places + _AHEAD]
        error += probability * np.hypot(np.maximum.accumulate(of_vectors)[places], of_ground_state)
    return error if cross is not None else np.minimum(error, 2 * errors.total_weight)


def _allowed(part: Versions, t: np.ndarray, cross: int | None) -> np.ndarray:
    """What the residuals allow: a state's error is at most what has leaked out of the basis by then.

    For B = A it must also leak back in the time that is left.
    """
    whole = part.whole
    states = evolution(np.array([t, -t]))(whole.ritz.omega) * whole.ritz.amplitude
    rate = np.sqrt(np.abs(np.sum((states.conj() @ whole.ritz.residual_matrix) * states, axis=-1))).max(axis=0)
    leaked = cumulative_trapezoid(rate, t, initial=0)
    if cross is not None:
        return part.cross_norm(cross) * (leaked + np.sqrt(part.lost_weight))
    even = min(len(t), _EVEN_STEPS)
    returned = np.append(t[1] * np.convolve(rate[:even], leaked[:even])[:even], leaked[even:] ** 2)
    return returned + 2 * np.sqrt(part.lost_weight) * leaked


def _of_vectors(part: Versions, t: np.ndarray, cross: int | None) -> np.ndarray:
    """The estimates are added: at late times each sees the drift of some lines only."""
    kernel = evolution(t)
    estimates = [part.by_residuals.difference(kernel, cross), _stray(part, t, cross)]
    if coarser := part.by_check or part.by_fewer_steps:
        gain = part.mean_gain_of_refits
        estimates.append(
            coarser.difference(kernel, cross) * (COARSER_SHARE * gain if cross is None else gain**0.5)
        )
    return np.sum(estimates, axis=0)


def _stray(part: Versions, t: np.ndarray, cross: int | None) -> np.ndarray:
    """A state with a large residual dephases, once the time resolves it from its neighbours."""
    whole = part.whole
    with np.errstate(divide="ignore", over="ignore"):
        visible = np.exp(-3 * np.pi / np.outer(t, np.add(*whole.room)))
    return np.linalg.norm(visible * whole.blur * np.abs(whole.lines.weight(cross)), axis=1)


def _of_ground_state(part: Versions, t: np.ndarray, cross: int | None) -> np.ndarray:
    """With rounding, which hides a part of it."""
    shift, relative = np.add(part.by_variance, part.least_errors)
    lines = part.whole.lines
    size = np.maximum(np.abs(lines.weight(cross)), lines.weight()).sum()
    error = size * (relative + part.probability_error + shift * t)
    if part.by_ground_state is not None:
        both_ends = 1 if cross is None else 2
        error += both_ends * part.ground_state_share * part.by_ground_state.difference(evolution(t), cross)
    return error

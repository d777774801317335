"""The estimated error of C(t) = sum_n w_n exp(-i omega_n t), from the same versions as that of a curve."""

import numpy as np

from .curve_errors import CurveErrors
from .lines import evolution
from .variations import COARSER_SHARE, Variations

_STEP, _EVEN_STEPS, _GROWTH = 0.2, 1000, 1.005
"""The times at which the largest error so far is taken: even steps in units of 1 / scale, then growing."""


def correlation_error(errors: CurveErrors, t: np.ndarray, cross: int | None = None) -> np.ndarray:
    """It never falls with |t|: two versions that have drifted apart meet again only by chance."""
    t = np.abs(t)
    times = _STEP / errors.scale * np.arange(_EVEN_STEPS + 1)
    later = np.arange(1, np.log(max(t.max(initial=0.0) / times[-1], 1.0)) / np.log(_GROWTH) + 2)
    times = np.append(times, times[-1] * _GROWTH**later)
    places = np.searchsorted(times, t)
    return np.maximum.accumulate(_at(errors, times[: places.max(initial=0) + 1], cross))[places]


def _at(errors: CurveErrors, t: np.ndarray, cross: int | None) -> np.ndarray:
    error = np.full(t.shape, errors.unseen_weight + 2 * errors.missing * errors.total_weight)
    for probability, part in errors.parts:
        both = np.hypot(_of_vectors(part, t, cross), _of_ground_state(part, t, cross))
        error += probability * both
    return error if cross is not None else np.minimum(error, 2 * errors.total_weight)


def _of_vectors(part: Variations, t: np.ndarray, cross: int | None) -> np.ndarray:
    kernel = evolution(t)
    estimates = [part.by_residuals.difference(kernel, cross), _stray(part, t, cross)]
    if cross is None and part.by_check is not None:
        estimates.append(COARSER_SHARE * part.by_check.difference(kernel) * part.mean_gain_of_refits)
    elif cross is not None and (coarser := part.by_check or part.by_fewer_steps):
        estimates.append(coarser.difference(kernel, cross) * np.sqrt(part.mean_gain_of_refits))
    return np.max(estimates, axis=0) + part.lost_weight


def _stray(part: Variations, t: np.ndarray, cross: int | None) -> np.ndarray:
    """A state with a large residual dephases, once the time resolves it from its neighbours."""
    whole = part.whole
    with np.errstate(divide="ignore", over="ignore"):
        visible = np.exp(-3 * np.pi / np.outer(t, np.add(*whole.room)))
    return np.linalg.norm(visible * whole.blur * np.abs(whole.lines.weight(cross)), axis=1)


def _of_ground_state(part: Variations, t: np.ndarray, cross: int | None) -> np.ndarray:
    """With rounding, which hides a part of it."""
    shift, relative = np.add(part.by_variance, part.least_errors)
    lines = part.whole.lines
    size = np.maximum(np.abs(lines.weight(cross)), lines.weight()).sum()
    error = size * (relative + part.probability_error + shift * t)
    if part.by_ground_state is not None:
        both_ends = 1 if cross is None else 2
        error += both_ends * part.ground_state_share * part.by_ground_state.difference(evolution(t), cross)
    return error

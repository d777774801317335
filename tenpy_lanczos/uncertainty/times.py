"""The estimated error of C(t) = sum_n w_n exp(-i omega_n t), from the same versions as that of a curve."""

import numpy as np
from scipy.integrate import cumulative_trapezoid

from .curves import CurveErrors
from .lines import evolution
from .versions import COARSER_SHARE, Versions

_STEP, _EVEN_STEPS, _GROWTH = 0.2, 1000, 1.005
"""The error is sampled on a grid of times: the step in units of 1 / scale, the number of such even steps,
and the factor between later times. These are round choices."""
_AHEAD = 16
"""The reference state's error is taken this many steps ahead, since the errors of different lines may
cancel at first. It is a round choice."""


def correlation_error(errors: CurveErrors, t: np.ndarray, cross: int | None = None) -> np.ndarray:
    """The error of C(t).

    It never falls with |t|, since two versions that have drifted apart meet again only by chance.
    """
    t = np.abs(t)
    times = _STEP / errors.scale * np.arange(_EVEN_STEPS + 1)
    later = np.arange(1, np.log(max(t.max(initial=0.0) / times[-1], 1.0)) / np.log(_GROWTH) + 2 + _AHEAD)
    times = np.append(times, times[-1] * _GROWTH**later)
    places = np.searchsorted(times, t)
    times = times[: places.max(initial=0) + 1 + _AHEAD]
    error = np.full(t.shape, errors.unseen_weight + 2 * errors.missing * errors.total_weight)
    for probability, versions in errors.members:
        of_vectors = (
            np.minimum(_of_vectors(versions, times, cross), _allowed(versions, times, cross))
            + versions.lost_weight
        )
        of_ground_state = np.maximum.accumulate(_of_ground_state(versions, times, cross))[places + _AHEAD]
        error += probability * np.hypot(np.maximum.accumulate(of_vectors)[places], of_ground_state)
    return error if cross is not None else np.minimum(error, 2 * errors.total_weight)


def _allowed(versions: Versions, t: np.ndarray, cross: int | None) -> np.ndarray:
    """The largest error that the residuals allow, which is what has leaked out of the basis by time t.

    For B = A, that part must also leak back in the time that is left.
    """
    whole = versions.whole
    states = evolution(np.array([t, -t]))(whole.ritz.omega) * whole.ritz.amplitude
    rate = np.sqrt(np.abs(np.sum((states.conj() @ whole.ritz.residual_matrix) * states, axis=-1))).max(axis=0)
    leaked = cumulative_trapezoid(rate, t, initial=0)
    if cross is not None:
        return versions.cross_norm(cross) * (leaked + np.sqrt(versions.lost_weight))
    even = min(len(t), _EVEN_STEPS)
    returned = np.append(t[1] * np.convolve(rate[:even], leaked[:even])[:even], leaked[even:] ** 2)
    return returned + 2 * np.sqrt(versions.lost_weight) * leaked


def _of_vectors(versions: Versions, t: np.ndarray, cross: int | None) -> np.ndarray:
    """The error from the vectors. Its estimates are added, since each sees the drift of only some lines."""
    kernel = evolution(t)
    estimates = [versions.by_residuals.difference(kernel, cross), _stray(versions, t, cross)]
    if coarser := versions.by_check or versions.by_fewer_steps:
        gain = versions.mean_gain_of_refits
        estimates.append(
            coarser.difference(kernel, cross) * (COARSER_SHARE * gain if cross is None else gain**0.5)
        )
    return np.sum(estimates, axis=0)


def _stray(versions: Versions, t: np.ndarray, cross: int | None) -> np.ndarray:
    """The error from Ritz states with large residuals, which dephase once time resolves their neighbours."""
    whole = versions.whole
    with np.errstate(divide="ignore", over="ignore"):
        visible = np.exp(-3 * np.pi / np.outer(t, np.add(*whole.room)))
    return np.linalg.norm(visible * whole.blur * np.abs(whole.lines.weight(cross)), axis=1)


def _of_ground_state(versions: Versions, t: np.ndarray, cross: int | None) -> np.ndarray:
    """The error from the reference state, including the part that rounding hides."""
    shift, relative = np.add(versions.by_variance, versions.least_errors)
    lines = versions.whole.lines
    size = np.maximum(np.abs(lines.weight(cross)), lines.weight()).sum()
    error = size * (relative + versions.probability_error + shift * t)
    if versions.by_ground_state is not None:
        both_ends = 1 if cross is None else 2
        difference = versions.by_ground_state.difference(evolution(t), cross)
        error += both_ends * versions.ground_state_share * difference
    return error

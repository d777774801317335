"""The time between the values of C(t), and that of one TDVP half-sweep.

Nothing measures H in these vectors, so the error of a half-sweep counts in full. It shrinks as the bond
dimension grows, and then the difference between a stage and its check shows it.
"""

from collections.abc import Sequence
from math import ceil, sqrt

import numpy as np

from ..evolve.time_step import upper_end
from .record import FirstVector, Times

_FOLDED = 0.05
"""The weight beyond each end of the band may be this share of the tolerance."""
_MARGIN = 0.3
"""The period in frequency exceeds the band by this share."""
_LONGEST_SWEEP, _ITS_CHI = 0.6, 23
"""At this bond dimension, or at that of the first check if that is smaller, a half-sweep takes at most this
time over the model's scale. Its error is then about half a percent of a curve of the Heisenberg chain."""
_SHRINKING, _AT_ONE_PERCENT, _STILL_SHRINKING = 0.6, 0.6, 0.1
"""The time falls like the first power of the bond dimension, until it has the second share of that limit.
This share follows the root of the tolerance. From there on it falls like the third power, so that no two
stages fold weight to the same place."""
_MOST_SUBSTEPS = 4
"""A narrow band would allow longer steps, but they would save little."""


def choose_times(
    firsts: Sequence[FirstVector],
    chi: int,
    least_chi: int,
    scale: float,
    tolerance: float,
    given: float | None,
) -> Times:
    """For the bond dimension ``chi``, in a run whose first check has ``least_chi``.

    The user may have ``given`` the step.
    """
    ends = [
        (
            -upper_end(-f.nodes[::-1], f.weights[::-1], _FOLDED * tolerance),
            upper_end(f.nodes, f.weights, _FOLDED * tolerance),
        )
        for f in firsts
    ] or [(0.0, 0.0)]
    low, high = np.min(ends), np.max(ends)
    unfolding = 2 * np.pi / max((1 + _MARGIN) * (high - low), 1e-6 * scale)
    ratio = max(chi / min(least_chi, _ITS_CHI), 1.0)
    shrunk = max(
        ratio**-_SHRINKING, min(_AT_ONE_PERCENT * sqrt(tolerance / 0.01), 1.0) * ratio**-_STILL_SHRINKING
    )
    sweep = shrunk * min(_LONGEST_SWEEP / scale, unfolding)
    substeps = ceil(given / sweep) if given else int(np.clip(unfolding / sweep, 1, _MOST_SUBSTEPS))
    step = given or substeps * sweep
    lowest = (low + high) / 2 - np.pi / step
    folded = max(
        (f.weights @ (np.abs(f.nodes - (low + high) / 2) > np.pi / step) for f in firsts), default=0.0
    )
    return Times(float(step), substeps, float(lowest), float(folded), given is not None)

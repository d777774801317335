"""The momenta at which the exact curve of a critical state diverges or jumps.

There the correlations beyond any finite length still matter, as at k = pi of the Heisenberg chain or at a
Fermi momentum. An MPS lacks those beyond its correlation length, and so its curve converges at no bond
dimension.
"""

from typing import NamedTuple

import numpy as np

from ...methods.windows.record import SourceSet
from .sums import Sums

_CRITICAL_POWER, _LONG = 0.5, 6.0
"""A state counts as critical if its correlation length grows at least like this power of the bond dimension,
and exceeds this many columns. With a central charge of 1 the power is 1.3."""
_FAR_FROM, _FAR_UNTIL = 0.25, 4.0
"""The far correlations are those between these multiples of that length."""
_LEAST_RISE = 4
"""They are faded in over at least so many columns, or a divergence would also show at other momenta."""
_MATTERS = 0.06
"""They matter if they add up to this share of the correlation on the site. The share is about 0.4 for the
Heisenberg chain, and 0.2 at a Fermi momentum."""
_SLOWER_THAN_SQUARE = 1.8
"""They also matter if that share, times the correlation length, exceeds this number. The product grows with
the length wherever the correlations fall more slowly than 1 / x^2, which is where the curve diverges. For the
XX chain, whose correlations fall like 1 / x^2, it stays at 0.8."""
_STRONG = 0.15
"""From this share on, the whole curve at a divergence is unknown, and below it a part in proportion."""
_REACH, _WIDEST = 2.0, 0.3
"""A divergence reaches over this many times eta / v, and at most over this phase per column."""
_LONGEST = 2000
"""A longer correlation length, in columns, counts as this one."""
_TRIALS = 20
"""So many trial momenta on each side lie within that reach, and as many beyond it."""
_RIPPLE = 0.5
"""A maximum is only a ripple if it has less than this share of the height that a further trial finds."""


class Divergences(NamedTuple):
    share: np.ndarray
    """For each element, the share of its curve that is unknown. It is zero away from a divergence."""
    detuning: np.ndarray
    """The phase per column that leads from the element to the divergence, or NaN."""


def is_critical(record: SourceSet) -> bool:
    main, check = record.main, record.check
    if check is None or not main.has_lower_edge:
        return False
    growth = (main.state_chi / check.state_chi) ** _CRITICAL_POWER
    return main.correlation_length > max(_LONG, growth * check.correlation_length)


def divergences(record: SourceSet, sums: Sums, eta: float) -> Divergences:
    main, length = record.main, min(record.main.correlation_length, _LONGEST)
    result = Divergences(np.zeros(sums.count), np.full(sums.count, np.nan))
    if not main.count or np.isnan(sums.phases).any() or not is_critical(record):
        return result

    # The far correlations on one side are summed with trial momenta around each term's own.
    reach = min(_REACH * eta / (main.speed * main.columns), _WIDEST)
    offsets = np.arange(-2 * _TRIALS, 2 * _TRIALS + 1) * reach / _TRIALS
    distances = np.arange(int(_FAR_FROM / 2 * length) + 1, int((_FAR_FROM + _FAR_UNTIL) * length))
    rising = np.minimum((distances - _FAR_FROM / 2 * length) / max(_FAR_FROM * length, _LEAST_RISE), 1.0)
    window = (np.sin(np.pi / 2 * rising) * np.cos(np.pi / 2 * distances / distances[-1])) ** 2
    trials = window[:, None] * np.exp(-1j * np.outer(distances, offsets))
    far, on_site = np.zeros((len(sums.rows), len(offsets)), complex), np.zeros(len(sums.rows))
    cells = np.arange(distances[0] // main.columns - 1, distances[-1] // main.columns + 2)
    waves = np.exp(-1j * np.outer(sums.phases, cells))
    for (v, u), overlaps in main.overlaps[0].items():
        factors = sums.factors(main, v, u)
        places = cells * main.columns + main.firsts[v].column - main.firsts[u].column - distances[0]
        is_far = (places >= 0) & (places < len(distances))
        values = np.array([*map(overlaps.at, cells[is_far].tolist())])
        far += factors[:, None] * ((waves[:, is_far] * values) @ trials[places[is_far]])
        on_site += np.abs(factors) * (v == u)

    # A divergence is a maximum within the reach. The first trial beyond each end tells it from a slope.
    summed, near = np.abs(far), slice(_TRIALS - 1, -_TRIALS + 1)
    best, height = near.start + summed[:, near].argmax(axis=1), summed[:, near].max(axis=1)
    least = np.maximum(min(_MATTERS, _SLOWER_THAN_SQUARE / length) * on_site, _RIPPLE * summed.max(axis=1))
    counts = (height > least) & (np.abs(best - 2 * _TRIALS) <= _TRIALS)
    result.detuning[sums.rows[counts]] = offsets[best[counts]]
    strength = np.minimum(height[counts] / (_STRONG * on_site[counts]), 1.0)
    result.share[sums.rows[counts]] = strength / (1 + (offsets[best[counts]] * main.correlation_length) ** 2)
    return result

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
_MATTERS, _SLOWER_THAN_SQUARE = 0.06, 1.8
"""They matter if they add up to the first share of the correlation on the site. That share is about 0.4 for
the Heisenberg chain, and 0.2 at a Fermi momentum. A curve diverges wherever the correlations fall more slowly
than the square of the distance, so they also matter above the second number over the correlation length. For
the XX chain, whose correlations fall like that square, the number is 0.8."""
_REACH, _WIDEST = 2.0, 0.3
"""A divergence reaches over this many times eta / v, and at most over this phase per column."""
_WIDEST_PER_CELL = 2.0
"""The sum over cells tells momenta apart only while their phases per cell differ by well under pi."""
_TRIALS = 41


class Divergences(NamedTuple):
    share: np.ndarray
    """For each element, the share of its curve that is unknown. It is zero away from a divergence."""
    detuning: np.ndarray
    """The phase per cell that leads from the element to the divergence, or NaN."""


def is_critical(record: SourceSet) -> bool:
    main, check = record.main, record.check
    if check is None or not main.has_lower_edge:
        return False
    growth = (main.state_chi / check.state_chi) ** _CRITICAL_POWER
    return main.correlation_length > max(_LONG, growth * check.correlation_length)


def divergences(record: SourceSet, sums: Sums, eta: float) -> Divergences:
    main, length = record.main, record.main.correlation_length / record.main.columns
    result = Divergences(np.zeros(sums.count), np.full(sums.count, np.nan))
    if not main.count or np.isnan(sums.phases).any() or not is_critical(record):
        return result

    # The far correlations on one side are summed with trial momenta around each term's own.
    reach = min(_REACH * eta / main.speed, _WIDEST * main.columns, _WIDEST_PER_CELL)
    offsets = np.linspace(-1, 1, _TRIALS) * reach * (_TRIALS - 1) / (_TRIALS - 3)
    x = np.arange(
        int(_FAR_FROM * length) + 1, int(_FAR_UNTIL * min(length, 1e3)) + int(_FAR_FROM * length) + 2
    )[:4000]
    far, on_site = np.zeros((len(sums.rows), len(x)), complex), np.zeros(len(sums.rows))
    for (v, u), overlaps in main.overlaps[0].items():
        factors = sums.factors(main, v, u)
        far += np.outer(factors, [*map(overlaps.at, x.tolist())])
        on_site += np.abs(factors) * (v == u)
    far *= np.cos(np.pi / 2 * np.arange(len(x)) / len(x)) ** 2  # A sharp end would add ripples.
    summed = np.abs((far * np.exp(-1j * np.outer(sums.phases, x))) @ np.exp(-1j * np.outer(x, offsets)))
    best = np.argmax(summed, axis=1)
    least = min(_MATTERS, _SLOWER_THAN_SQUARE / main.correlation_length)
    counts = (summed.max(axis=1) > least * on_site) & (best > 0) & (best < _TRIALS - 1)
    result.detuning[sums.rows[counts]] = offsets[best[counts]]
    result.share[sums.rows[counts]] = 1 / (1 + (offsets[best[counts]] * length) ** 2)
    return result

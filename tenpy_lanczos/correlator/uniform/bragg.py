"""The Bragg lines that the maps of an infinite system leave out.

The means <O_j> add ``2 pi w delta(k - G) delta(omega)`` to S(k, omega), at each G that fits into the cell. A
critical state has some order at any finite bond dimension, which fades as that grows, and is not listed.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from ...methods.windows.record import SourceSet
from ...operators.uniform import Wave
from .elements import check_share

_FADING = 0.05
"""An order fades if the check has changed its weight by more than this share."""
_FAINT, _LEAST_ERROR = 1e-6, 1e-6
"""A line below the first share of <O^dag O> is not listed. The means are no more accurate than the second."""


def bragg_line(sets: Sequence[SourceSet], parts: list[Wave], columns: int) -> tuple[float, float] | None:
    """w and its error for a wave that lies at a G, or None if it has no line."""

    def weight(means: Mapping[str, complex]) -> float:
        return (
            sum(abs(sum(c * means[label] for label, c in wave.factors.items())) ** 2 for wave in parts)
            / columns
        )

    main, check = (
        {
            record.labels[u]: first.mean
            for record in sets
            for u, first in record.all_series()[n].firsts.items()
        }
        for n in (0, -1)
    )
    norms = {
        record.labels[u]: np.linalg.norm(first.amplitude)
        for record in sets
        for u, first in record.main.firsts.items()
    }
    whole = sum(
        abs(c) ** 2 * (norms[u] ** 2 + abs(main[u]) ** 2) for wave in parts for u, c in wave.factors.items()
    )
    w, change = weight(main), abs(weight(main) - weight(check))
    if w <= _FAINT * whole or change > _FADING * w:
        return None
    is_checked = all(record.check or not record.main.live for record in sets)
    return w, max(map(check_share, sets)) * change + _LEAST_ERROR * w if is_checked else np.nan

"""Taking the long-range order out of the correlations of an open system.

In the infinite system, <O_j^dag><O_u> is a set of Bragg lines. Open ends cut it off, and would spread it
over all momenta. So each cross operator O_j loses its mean before the sum. A symmetric state, such as the
sum of two Neel states, has its order in a line at omega = 0 instead, and the O_j lose that line too.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..operators.waves import WavePath
from .contribution import Contribution
from .recursion import Recursion

# All three are round choices. A line that fails them stays in the map, and counts as an error from the ends.
_NEAR_ZERO = 0.02
"""The line of an order lies within this many energy scales of zero."""
_ISOLATED = 20.0
"""All other lines lie this many times further away. In a critical chain, the next one is about 4 times as
far."""
_EXTENSIVE = 4.0
"""Its weights on all sites add up to this many times tr(O^dag O) / tr 1. Those of a single particle reach
2.6, and those of an order grow with the length."""
_FAINT = 1e-6
"""A line with a smaller share of the weight is no neighbour."""


class Connected(NamedTuple):
    contributions: list[Contribution]
    """Copies whose cross operators have no order left."""
    mean: np.ndarray
    """<O_j> for each site."""
    order: list[np.ndarray]
    """Likewise <n|O_j|0> for each line n of an order, times the root of the probability of |0>."""


def connected(contributions: Sequence[Contribution], path: WavePath, labels: Sequence[str]) -> Connected:
    """The connected correlations of one source with the operators ``labels`` on the sites of a path."""
    if not path.is_of_the_bulk:
        return Connected(list(contributions), np.zeros(len(labels)), [])

    def mean_over(recursions: Sequence[Recursion]) -> np.ndarray:
        return sum(
            (
                each.probability * np.array([recursion.means.values[label] for label in labels])
                for each, recursion in zip(contributions, recursions, strict=True)
                if recursion.means
            ),
            np.zeros(len(labels)),
        )

    # A check may be an earlier stage, whose coarser state has means of its own.
    mean = mean_over([each.main for each in contributions])
    mean_of_checks = mean_over([each.check or each.main for each in contributions])
    result = Connected([], mean, [])
    for each in contributions:
        main, lines = _without_order(each.main, mean, labels, path.can_order)
        check = each.check and _without_order(each.check, mean_of_checks, labels, path.can_order)[0]
        result.contributions.append(replace(each, main=main, check=check))
        result.order.extend(np.sqrt(each.probability) * lines)
    return result


def _without_order(
    recursion: Recursion, mean: np.ndarray, labels: Sequence[str], can_order: bool
) -> tuple[Recursion, np.ndarray]:
    """The recursion with connected cross operators, and <n|O_j|0> as [line n of an order, site j]."""
    rows, lines = recursion.cross_matrix(labels), np.zeros((0, len(labels)))
    if recursion.means:
        rows = rows - np.outer(mean, recursion.means.overlaps)
    if recursion.size and can_order and recursion.reference.has_lower_edge:
        basis = recursion.basis()
        ritz = basis.ritz()
        amplitudes, distance = ritz.project(rows), np.abs(ritz.omega)
        is_near, is_line = distance < _NEAR_ZERO * basis.scale, ritz.weight > _FAINT * ritz.weight.sum()
        gap = distance[is_line & ~is_near].min(initial=np.inf)
        is_isolated = _ISOLATED * distance[is_line & is_near].max(initial=0.0) < gap
        weight = np.abs(amplitudes[:, is_near].conj() @ ritz.amplitude[is_near]).sum()
        if is_isolated and weight > _EXTENSIVE * recursion.mean_square:
            lines = amplitudes[:, is_near].T
            rows = rows - lines.T @ (basis.W @ ritz.coefficients[:, is_near]).T
    return replace(recursion, cross_overlaps=dict(zip(labels, rows, strict=True))), lines

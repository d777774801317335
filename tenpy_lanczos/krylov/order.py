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
"""Its weights on all sites add up to this many times the source's own <A^dag A> - |<A>|^2. Those of a single
magnon reach 1.3, and those of an order grow with the length."""
_FAINT = 1e-6
"""A line with a smaller share of the weight is no neighbour."""


class Connected(NamedTuple):
    contributions: list[Contribution]
    """Copies whose cross operators have no order left."""
    mean: np.ndarray
    """<O_j> for each site."""
    order: list[np.ndarray]
    """Likewise <n|O_j|0> for each line n of an order, times the root of the probability of |0>."""


class _AtZero(NamedTuple):
    """The isolated lines n of one recursion at omega = 0."""

    amplitudes: np.ndarray
    """<n|O_j|0> as [line n, site j]."""
    weight: np.ndarray
    """Their weight with each site j."""
    rows: np.ndarray
    """Their part of the recursion's `cross_matrix`."""


def connected(contributions: Sequence[Contribution], path: WavePath, labels: Sequence[str]) -> Connected:
    """The connected correlations of one source with the operators ``labels`` on the sites of a path."""
    if not path.is_of_the_bulk:
        return Connected(list(contributions), np.zeros(len(labels)), [])
    probabilities = np.array([each.probability for each in contributions])
    mains, mean = _without_mean([each.main for each in contributions], probabilities, labels)
    # A check may be an earlier stage, whose coarser state has means of its own.
    checks, _ = _without_mean([each.check or each.main for each in contributions], probabilities, labels)

    # Order belongs to the ensemble. Any single product state would seem to have it.
    order = []
    if path.can_order:
        at_zero = [_at_zero(main, labels) for main in mains]
        weight = np.abs(probabilities @ [lines.weight for lines in at_zero]).sum()
        moments = probabilities @ [[main.total_weight, np.nan_to_num(main.mean)] for main in mains]
        if weight > _EXTENSIVE * (moments[0] - moments[1] ** 2):
            mains = [_less(main, lines.rows, labels) for main, lines in zip(mains, at_zero, strict=True)]
            checks = [_less(check, _at_zero(check, labels).rows, labels) for check in checks]
            for probability, main, lines in zip(probabilities, mains, at_zero, strict=True):
                # A member that A annihilates has no means, so it differs from the ensemble's by those.
                order.extend(np.sqrt(probability) * (lines.amplitudes if main.size else -mean[None]))
    copies = [
        replace(each, main=main, check=each.check and check)
        for each, main, check in zip(contributions, mains, checks, strict=True)
    ]
    return Connected(copies, mean, order)


def _without_mean(
    recursions: Sequence[Recursion], probabilities: np.ndarray, labels: Sequence[str]
) -> tuple[list[Recursion], np.ndarray]:
    """The recursions of an ensemble with O_j - <O_j> as their cross operators, and <O_j>."""
    mean = probabilities @ [
        [each.means.values[O] if each.means else 0.0 for O in labels] for each in recursions
    ]
    return [
        _less(each, np.outer(mean, each.means.overlaps) if each.means else np.zeros(()), labels)
        for each in recursions
    ], mean


def _less(recursion: Recursion, rows: np.ndarray, labels: Sequence[str]) -> Recursion:
    return replace(
        recursion, cross_overlaps=dict(zip(labels, recursion.cross_matrix(labels) - rows, strict=True))
    )


def _at_zero(recursion: Recursion, labels: Sequence[str]) -> _AtZero:
    if recursion.size and recursion.reference.has_lower_edge:
        basis = recursion.basis()
        ritz = basis.ritz()
        distance = np.abs(ritz.omega)
        is_near, is_line = distance < _NEAR_ZERO * basis.scale, ritz.weight > _FAINT * ritz.weight.sum()
        gap = distance[is_line & ~is_near].min(initial=np.inf)
        if _ISOLATED * distance[is_line & is_near].max(initial=0.0) < gap:
            amplitudes = ritz.project(recursion.cross_matrix(labels))[:, is_near]
            states = basis.W @ ritz.coefficients[:, is_near]
            return _AtZero(amplitudes.T, amplitudes.conj() @ ritz.amplitude[is_near], amplitudes @ states.T)
    return _AtZero(np.zeros((0, len(labels))), np.zeros(len(labels)), np.zeros(()))

"""Taking the long-range order out of the correlations of an open system.

In the infinite system, <O_j^dag><O_u> is a set of Bragg lines. Open ends cut it off, and would spread it
over all momenta. So each cross operator O_j loses its mean before the sum. A symmetric state, such as the
sum of two Neel states, has its order in a line at omega = 0 instead, and the O_j lose that line too.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..krylov.recursion import Recursion
from ..operators.waves import WavePath
from .source import Probes, Source

# A line that fails one of these three tests stays in the map, and counts as an error from the ends.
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
    probes: list[Probes]
    """For each member, the O_j with no order left."""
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
    overlaps: np.ndarray
    """Their part of <f_i|O_j|0>."""


def without_order(source: Source, path: WavePath, labels: Sequence[str]) -> Connected:
    """The operators ``labels`` on the sites of a path, as far as a map of the bulk keeps them."""
    probes, members = source.probes(labels), source.contributions
    if not path.is_of_the_bulk:
        return Connected(probes, np.zeros(len(labels)), [])
    probabilities = np.array([each.probability for each in members])
    mains, checks = [each.main for each in members], [each.check or each.main for each in members]

    # A check may be an earlier stage, whose coarser state has means of its own.
    mean, mean_of_checks = (probabilities @ [_means(r, labels) for r in each] for each in (mains, checks))
    probes = [
        own.less(_overlaps_of(mean, main), _overlaps_of(mean_of_checks, check))
        for own, main, check in zip(probes, mains, checks, strict=True)
    ]
    if not path.can_order:
        return Connected(probes, mean, [])

    # Order belongs to the ensemble. Any single product state would seem to have it.
    at_zero = [_at_zero(main, own.main) for main, own in zip(mains, probes, strict=True)]
    weight = np.abs(probabilities @ [lines.weight for lines in at_zero]).sum()
    own_mean = probabilities @ np.nan_to_num([abs(main.mean) for main in mains])
    if not weight > _EXTENSIVE * (source.total_weight - own_mean**2):
        return Connected(probes, mean, [])
    order: list[np.ndarray] = []
    for member, (lines, own) in enumerate(zip(at_zero, probes, strict=True)):
        probes[member] = own.less(lines.overlaps, _at_zero(checks[member], own.check).overlaps)
        # A member that A annihilates has no means, so it differs from the ensemble's by those.
        amplitudes = lines.amplitudes if mains[member].size else -mean[None]
        order.extend(np.sqrt(probabilities[member]) * amplitudes)
    return Connected(probes, mean, order)


def _means(recursion: Recursion, labels: Sequence[str]) -> list[complex]:
    return [recursion.means.values[O] if recursion.means else 0.0 for O in labels]


def _overlaps_of(mean: np.ndarray, recursion: Recursion) -> np.ndarray:
    """<f_i|0> times the mean of each O_j."""
    return np.outer(mean, recursion.means.overlaps) if recursion.means else np.zeros(())


def _at_zero(recursion: Recursion, overlaps: np.ndarray) -> _AtZero:
    if recursion.size and recursion.reference.has_lower_edge:
        basis = recursion.basis()
        ritz = basis.ritz()
        distance = np.abs(ritz.omega)
        is_near, is_line = distance < _NEAR_ZERO * basis.scale, ritz.weight > _FAINT * ritz.weight.sum()
        gap = distance[is_line & ~is_near].min(initial=np.inf)
        if _ISOLATED * distance[is_line & is_near].max(initial=0.0) < gap:
            amplitudes = ritz.project(overlaps)[:, is_near]
            states = basis.W @ ritz.coefficients[:, is_near]
            return _AtZero(amplitudes.T, amplitudes.conj() @ ritz.amplitude[is_near], amplitudes @ states.T)
    return _AtZero(np.zeros((0, len(overlaps))), np.zeros(len(overlaps)), np.zeros(()))

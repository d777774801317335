"""Which sources of an infinite system have to meet one another."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components

from ...operators.uniform import CellBlock, CellSource
from ...tensors.mpo import Operator

_ORTHOGONAL = 1e-12


def source_sets(
    blocks: Sequence[CellBlock], sources: Mapping[str, CellSource], operators: Mapping[str, Operator]
) -> list[tuple[str, ...]]:
    """The labels of each set. A cross operator that no symmetry allows to meet its A is in none."""

    def can_meet(a: str, b: str) -> bool:
        A, B = operators[a], operators[b]
        is_alike = A.mpo.charge == B.mpo.charge and sources[a].fermionic == sources[b].fermionic
        return is_alike and abs(A.component_along(B)) > _ORTHOGONAL

    labels = sorted(sources)
    links = np.zeros((len(labels), len(labels)), bool)
    for own, others in {pair for block in blocks for pair in _meetings(block)}:
        for a in own:
            links[labels.index(a), [labels.index(b) for b in others if b in own or can_meet(a, b)]] = True
    _, owners = connected_components(links, directed=False)
    sets = [np.flatnonzero(owners == owner) for owner in np.unique(owners)]
    return [tuple(labels[n] for n in members) for members in sets if links[members].any()]


def _meetings(block: CellBlock) -> Iterator[tuple[tuple[str, ...], tuple[str, ...]]]:
    """The sources of a part of some A, with those of itself or of a cross operator's part."""

    def parts(block: CellBlock, rows: Sequence[int]) -> set[tuple[int | None, tuple[str, ...]]]:
        return {(wave.turns, tuple(wave.factors)) for row in rows for wave in block.waves[row]}

    listed = {part for other in block.cross for part in parts(other, range(len(other.profiles)))}
    for row in range(len(block.profiles)):
        others = listed.union(*(parts(other, [row]) for other in block.components))
        for turns, own in parts(block, [row]):
            yield own, own
            yield from (
                (own, labels)
                for their_turns, labels in others
                if None in (turns, their_turns) or turns == their_turns
            )

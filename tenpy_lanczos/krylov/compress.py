"""The recursion of Dargel et al.: every Lanczos vector is an MPS of its own."""

from collections.abc import Iterator, Sequence
from math import ceil

import numpy as np

from ..tensors.blocks import Mps, Tensor, Vector, bond_dimension, from_arrays, to_arrays
from ..tensors.contraction import Bras, matrix_elements
from ..tensors.mpo import Mpo
from ..tensors.truncation import Truncation, compressed, normalized
from .fit import Term, blocks_from_left, fit
from .problem import Problem
from .space import Step

_BATCH_ENTRIES = 1200
"""Bras meet a ket side by side until their bond dimensions add up to this."""
_LARGEST_BATCH = 16


def bras_at_once(chi: int) -> int:
    return min(ceil(_BATCH_ENTRIES / chi), _LARGEST_BATCH)


def next_vector(
    problem: Problem, current: Mps, previous: Mps | None, b: float, truncation: Truncation
) -> tuple[float, float, list[Tensor]]:
    """``a_n, b_{n+1}, f_{n+1}`` with ``b_{n+1} f_{n+1} = (H - a_n) f_n - b_n f_{n-1}``, compressed once."""
    blocks = blocks_from_left(current, problem.linear, current)
    (expectations,) = blocks.pop().close(current[-1]).matrices.values()
    a = float(expectations[1, 0].real)
    terms = [Term(problem.linear.combined([-a, 1.0]), current, blocks)]  # it differs on the last site alone
    if previous is not None:
        minus_b = Mpo.identity(problem.sites).combined([-b])
        terms.append(Term(minus_b, previous, blocks_from_left(current, minus_b, previous)[:-1]))
    following, norm = normalized(fit(terms, current, truncation))
    return a, norm, following


class CompressedStates:
    """The `KrylovSpace` of ``method: compress``."""

    def __init__(self, problem: Problem, truncation: Truncation) -> None:
        self._problem, self._truncation = problem, truncation

    def _state(self, vector: Vector) -> list[Tensor]:
        return from_arrays(self._problem.sites, vector["sectors"], vector["data"])

    def start(self, operator: Mpo) -> Step:
        state, norm = normalized(compressed(operator.applied_to(self._problem.ground), self._truncation))
        return Step(0.0, norm, to_arrays(state), bond_dimension(state))

    def step(self, vectors: Sequence[Vector], b: float) -> Step:
        previous = self._state(vectors[-2]) if len(vectors) > 1 else None
        a, norm, state = next_vector(self._problem, self._state(vectors[-1]), previous, b, self._truncation)
        return Step(a, norm, to_arrays(state), bond_dimension(state))

    def columns(self, vectors: Sequence[Vector], indices: Sequence[int], powers: Mpo) -> list[np.ndarray]:
        """[matrix, row] of the upper triangles, with half the diagonal: none needs a later vector."""
        kets = {j: self._state(vectors[j]) for j in indices}
        parts: dict[int, list[np.ndarray]] = {j: [] for j in indices}
        first = 0
        for bras in self._batches(vectors, max(indices) + 1):
            later = [j for j in indices if j >= first + len(bras) - 1]
            if later:
                found = Bras(bras).elements(powers, [kets[j] for j in later])
                for j, values in zip(later, found, strict=True):
                    parts[j].append(values)
            for j in indices:
                if j >= first and j not in later:
                    parts[j].append(matrix_elements(bras[: j + 1 - first], powers, kets[j]))
            first += len(bras)
        columns = [np.hstack(parts[j]) for j in indices]
        for column in columns:
            column[:, -1] /= 2
        return columns

    def overlaps(self, vectors: Sequence[Vector], operator: Mpo, state: Mps) -> np.ndarray:
        batches = self._batches(vectors, len(vectors))
        return np.concatenate([matrix_elements(bras, operator, state)[0] for bras in batches])

    def _batches(self, vectors: Sequence[Vector], count: int) -> Iterator[list[Mps]]:
        batch: list[Mps] = []
        entries = 0
        for i in range(count):
            batch.append(self._state(vectors[i]))
            entries += bond_dimension(batch[-1])
            if entries >= _BATCH_ENTRIES or len(batch) == _LARGEST_BATCH or i == count - 1:
                yield batch
                batch, entries = [], 0

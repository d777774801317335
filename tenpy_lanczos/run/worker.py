"""The MPS work of a run. Each public method of `Worker` is a task: names in, names and numbers out."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar

import numpy as np

from ..krylov.compress import CompressedStates
from ..krylov.frames import Frames, first_frames, fitted_frames
from ..krylov.problem import NULL_WEIGHT, Operator, Problem
from ..krylov.space import EXHAUSTED, KrylovSpace
from ..krylov.tangent import Bridge, TangentSpace, TangentStates, combination
from ..storage.vectors import Store, StoredVectors
from ..tensors.mpo import Mpo
from ..tensors.truncation import Truncation
from .states import Block, stored_frames, superposition

T = TypeVar("T")

_COMBINED_AT_ONCE = 5


class Worker:
    """It remembers only the planned products of its last task, so any worker can do any task."""

    def __init__(self, problem: Problem, truncation: Truncation, store: Store) -> None:
        self._problem, self._truncation, self._store = problem, truncation, store
        self._held: dict[Hashable, Any] = {}

    def _holding(self, key: Hashable, make: Callable[[], T]) -> T:
        if key not in self._held:
            self._held.clear()
            self._held[key] = make()
        return self._held[key]

    def _frames(self, name: str) -> Frames:
        return stored_frames(self._store, self._problem.sites, name)

    def _space(self, frames: str | None, use: str) -> KrylovSpace:
        if frames is None:
            return CompressedStates(self._problem, self._truncation)
        return self._holding((frames, use), lambda: TangentStates(self._problem, self._frames(frames)))

    def _vectors(self, names: Sequence[str]) -> StoredVectors:
        return StoredVectors(self._store, names)

    def sum_rules(self, operator: Operator) -> tuple[float, float]:
        return self._problem.sum_rules(operator)

    def first_frames(self, operator: Operator, chi: int) -> str:
        return self._store.put(first_frames(self._problem, operator, chi).to_arrays())

    def refit(self, blocks: Sequence[Block], coefficients: np.ndarray, weights: np.ndarray, chi: int) -> str:
        """Frames for the states with these rows of coefficients."""
        self._held.clear()
        sites, truncation = self._problem.sites, Truncation(2 * chi, svd_min=1e-12)
        states = [superposition(self._store, sites, blocks, row, truncation) for row in coefficients]
        targets = list(zip(weights / weights.sum(), states, strict=True))
        return self._store.put(fitted_frames(sites, targets, targets, chi).to_arrays())

    def start(self, frames: str | None, operator: Mpo, total_weight: float) -> tuple[float, str | None]:
        """b_0 and f_0, or None if the space holds nothing of A|0>."""
        step = self._space(frames, "step").start(operator)
        return step.b, self._store.put(step.vector) if step.b**2 > NULL_WEIGHT * total_weight else None

    def step(
        self, frames: str | None, names: Sequence[str], b: float, keep: bool
    ) -> tuple[float, float, str | None]:
        """a_n, b_{n+1} and f_{n+1}. The vector is None unless it is kept; b is 0 if there is none."""
        step = self._space(frames, "step").step(self._vectors(names), b)
        if step.b <= EXHAUSTED * self._problem.scale:
            return step.a, 0.0, None
        return step.a, step.b, self._store.put(step.vector) if keep else None

    def condense(self, names: Sequence[str], coefficients: np.ndarray) -> list[str]:
        """The combinations of tangent vectors with these rows of coefficients."""
        batches = np.split(coefficients, range(_COMBINED_AT_ONCE, len(coefficients), _COMBINED_AT_ONCE))
        return [self._store.put(x) for batch in batches for x in combination(self._vectors(names), batch)]

    def columns(self, block: Block, indices: Sequence[int]) -> list[np.ndarray]:
        frames, names = block
        return self._space(frames, "columns").columns(self._vectors(names), indices)

    def bridge(self, bras: Block, kets: Block) -> list[np.ndarray]:
        def make() -> Bridge:
            bra, ket = (TangentSpace(self._frames(str(frames))) for frames, _ in (bras, kets))
            return Bridge(self._problem, bra, ket)

        return self._holding((bras[0], kets[0]), make).columns(self._vectors(bras[1]), self._vectors(kets[1]))

    def overlaps(self, blocks: Sequence[Block], operator: Mpo, phase: complex) -> np.ndarray:
        """<f_i|B|0> over the whole basis."""
        if not operator.norm():
            return np.zeros(sum(len(names) for _, names in blocks))
        parts = [
            self._space(frames, "step").overlaps(self._vectors(names), operator) for frames, names in blocks
        ]
        return phase * np.concatenate(parts)

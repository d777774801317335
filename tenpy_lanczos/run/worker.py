"""What a task has at hand in the process that does it."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from ..krylov.compress import CompressedStates
from ..krylov.frames import Frames
from ..krylov.problem import Problem
from ..krylov.projected import TangentSpace
from ..krylov.space import KrylovSpace
from ..krylov.tangent import Bridge, TangentStates
from ..operators.requests import Request
from ..spectrum.record import Block
from ..storage.vectors import RecentVectors, Store, StoredVectors
from ..tensors.blocks import Mps, from_arrays
from ..tensors.mpo import Mpo, Operator
from ..tensors.truncation import Truncation
from .states import stored_frames

T = TypeVar("T")

_OPERATOR_TENSORS = 3000
"""Operators are kept for their next use, up to about this many sites in all."""


@dataclass(frozen=True)
class Origin:
    """What a recursion stands on."""

    key: Hashable
    ground: dict[str, np.ndarray] | None
    """None for the state that every worker has from the start."""
    energy: float
    variance: float
    truncation: Truncation


class Worker:
    """It remembers only the planned products of its last task, so any worker can do any task."""

    def __init__(self, problem: Problem, store: Store) -> None:
        self.first_problem = self.problem = problem
        self.store, self._truncation = RecentVectors(store), Truncation()
        self._held: dict[Hashable, Any] = {}
        self._operators: dict[str, Operator] = {}

    def stand_on(self, origin: Origin) -> None:
        self.release()
        self.problem, self._truncation = self.first_problem, origin.truncation
        if origin.ground is not None:
            ground = from_arrays(self.problem.sites, **origin.ground)
            self.problem = self.first_problem.shifted(ground, origin.energy, origin.variance)

    def release(self) -> None:
        self.store.clear()
        self._held.clear()

    def _holding(self, key: Hashable, make: Callable[[], T]) -> T:
        if key not in self._held:
            self.release()
            self._held[key] = make()
        return self._held[key]

    def operator(self, request: Request) -> Operator:
        if request.label not in self._operators:
            if len(self._operators) * len(self.problem.sites) > _OPERATOR_TENSORS:
                self._operators.popitem()
            self._operators[request.label] = request.operator()
        return self._operators[request.label]

    def frames(self, name: str) -> Frames:
        return stored_frames(self.store, self.problem.sites, name)

    def space(self, frames: str | None, use: str) -> KrylovSpace:
        """Each ``use`` plans its own products, and only one set of them is held in memory."""
        if frames is None:
            return CompressedStates(self.problem, self._truncation)
        return self.tangent(frames, use)

    def tangent(self, frames: str, use: str) -> TangentStates:
        return self._holding((frames, use), lambda: TangentStates(self.problem, self.frames(frames)))

    def vectors(self, names: Sequence[str]) -> StoredVectors:
        return StoredVectors(self.store, names)

    def bridge(self, bra_frames: str, ket_frames: str) -> Bridge:
        def make() -> Bridge:
            bra, ket = (TangentSpace(self.frames(name)) for name in (bra_frames, ket_frames))
            return Bridge(self.problem, bra, ket)

        return self._holding((bra_frames, ket_frames), make)

    def overlaps(self, blocks: Sequence[Block], operator: Mpo, state: Mps) -> np.ndarray:
        """<f_i|operator|state> over a whole basis."""
        parts = [
            self.space(frames, "step").overlaps(self.vectors(names), operator, state)
            for frames, names in blocks
        ]
        return np.concatenate(parts)

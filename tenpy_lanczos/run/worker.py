"""What a task has at hand in the process that does it."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar

from ..krylov.compress import CompressedStates
from ..krylov.frames import Frames
from ..krylov.problem import Problem
from ..krylov.space import KrylovSpace
from ..krylov.tangent import Bridge, TangentSpace, TangentStates
from ..storage.vectors import Store, StoredVectors
from ..tensors.truncation import Truncation
from .states import stored_frames

T = TypeVar("T")


class Worker:
    """It remembers only the planned products of its last task, so any worker can do any task."""

    def __init__(self, problem: Problem, truncation: Truncation, store: Store) -> None:
        self.problem, self._truncation, self.store = problem, truncation, store
        self._held: dict[Hashable, Any] = {}

    def release(self) -> None:
        self._held.clear()

    def _holding(self, key: Hashable, make: Callable[[], T]) -> T:
        if key not in self._held:
            self._held.clear()
            self._held[key] = make()
        return self._held[key]

    def frames(self, name: str) -> Frames:
        return stored_frames(self.store, self.problem.sites, name)

    def space(self, frames: str | None, use: str) -> KrylovSpace:
        """Each ``use`` plans its own products, and only one set of them is held in memory."""
        if frames is None:
            return CompressedStates(self.problem, self._truncation)
        return self._holding((frames, use), lambda: TangentStates(self.problem, self.frames(frames)))

    def vectors(self, names: Sequence[str]) -> StoredVectors:
        return StoredVectors(self.store, names)

    def bridge(self, bra_frames: str, ket_frames: str) -> Bridge:
        def make() -> Bridge:
            bra, ket = (TangentSpace(self.frames(name)) for name in (bra_frames, ket_frames))
            return Bridge(self.problem, bra, ket)

        return self._holding((bra_frames, ket_frames), make)

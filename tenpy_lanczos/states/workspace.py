"""What a task has at hand in the process that runs it."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from ..model.hamiltonian import Hamiltonian
from ..operators.requests import Request
from ..storage.vectors import RecentVectors, Store, StoredVectors
from ..tensors.blocks import Tensor
from ..tensors.mpo import Operator
from .reference import MpsKey, ReferenceMps

T = TypeVar("T")

_OPERATOR_TENSORS = 3000
"""Operators are kept for their next use until they have this many tensors together. That bounds
their memory."""


class Workspace:
    """The `generator`, the vector `store`, and the reference state of the recursion at hand.

    `state` is that reference state |0>, and `H` is the generator counted from its energy. All else in here
    is a cache, so any worker can do any task.
    """

    state: list[Tensor]
    H: Hamiltonian

    def __init__(self, generator: Hamiltonian, store: Store) -> None:
        self.generator, self.store = generator, RecentVectors(store)
        self._cache: dict[Hashable, Any] = {}
        self._operators: dict[str, Operator] = {}
        self._local_operators: dict[str, tuple[int, Operator]] = {}

    def use(self, reference: ReferenceMps) -> None:
        self.clear_cache()
        self.state = reference.tensors(self.generator.sites)
        self.H = self.generator.counted_from(reference.energy)

    def operator(self, request: Request) -> Operator:
        """The MPO of an operator A."""
        if request.label not in self._operators:
            if len(self._operators) * len(self.generator.sites) > _OPERATOR_TENSORS:
                self._operators.popitem()
            self._operators[request.label] = request.operator()
        return self._operators[request.label]

    def local_operator(self, request: Request) -> tuple[int, Operator]:
        """`Request.local_operator`. It is kept, since one operator is often a cross operator of many."""
        if request.label in self._local_operators:
            return self._local_operators[request.label]
        local = request.local_operator()
        if sum(len(each.mpo.Ws) for _, each in self._local_operators.values()) < _OPERATOR_TENSORS:
            self._local_operators[request.label] = local
        return local

    def vectors(self, names: Sequence[str]) -> StoredVectors:
        return StoredVectors(self.store, names)

    def cached(self, key: Hashable, make: Callable[[], T]) -> T:
        """An object that is costly to make. Such objects are large, so only the last one is kept."""
        if key not in self._cache:
            self.clear_cache()
            self._cache[key] = make()
        return self._cache[key]

    def clear_cache(self) -> None:
        self.store.clear()
        self._cache.clear()


@dataclass(frozen=True)
class UseReference:
    """The `Setup` of a recursion's tasks. It gives a workspace its `state` and its `H`."""

    which: MpsKey
    mps: ReferenceMps

    @property
    def key(self) -> Hashable:
        # A longer search can put another state in a member's place, and the energy tells the two apart.
        return self.which, self.mps.energy

    def install(self, workspace: Workspace) -> None:
        workspace.use(self.mps)

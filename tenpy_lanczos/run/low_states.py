"""The members of an ensemble, each in every version that a run needs: as it was found, coarser, and finer."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..krylov.problem import Problem
from ..tensors.truncation import Truncation
from .low_state import LowState, coarsened, swept
from .work import Assignment, Task
from .worker import Origin, Worker


class Key(NamedTuple):
    member: int
    chi_max: int | None
    """None for the version that was found first."""


class LowStates:
    """A version is made from another when it is first asked for, and then stays as it is."""

    def __init__(
        self,
        problem: Problem,
        members: Sequence[LowState],
        handed_in: bool,
        stored: Iterable[Mapping[str, Any]],
    ) -> None:
        self.problem, self.members, self.handed_in = problem, members, handed_in
        self.versions = {Key(member, None): state for member, state in enumerate(members)}
        for entry in map(dict, stored):
            member = entry.pop("member")
            self.versions[Key(member, entry["chi_max"])] = LowState(**entry)

    def to_stored(self) -> list[dict[str, Any]]:
        """The later versions."""
        return [{"member": key.member, **vars(state)} for key, state in self.versions.items() if key.chi_max]

    def __getitem__(self, key: Key) -> LowState:
        return self.versions[key]

    def is_exact(self, key: Key) -> bool:
        return self[key].variance <= self.problem.noise_at(self[key].energy)

    def origin(self, key: Key, truncation: Truncation) -> Origin:
        state = self[key]
        arrays = state.arrays if state.chi_max else None
        return Origin((key, truncation), arrays, state.energy, state.variance, truncation)

    def work_for(self, key: Key, parent: Key) -> list[Assignment]:
        """What the version ``key`` still needs, if it is made from ``parent``."""
        if key.chi_max is None or (key in self.versions and self[key].has_settled(self.problem)):
            return []
        stage = f"Ground state at chi {key.chi_max}"
        if key.chi_max < self[parent].reached_chi:
            # A sweep would carry any other state towards the lowest one.
            is_the_lowest = len(self.members) == 1 and not self.handed_in
            return [Assignment(Coarsen(key, self[parent], relax=is_the_lowest), self, key, stage)]
        lower = []
        for member in range(key.member):
            if self.members[member].charges == self[parent].charges:
                version = self._as_good_as(member, key.chi_max)
                if work := self.work_for(version, self._best_below(member, key.chi_max)):
                    return work
                lower.append(self[version])
        start = self.versions.get(key) or self[parent].with_room(key.chi_max)
        return [Assignment(Refine(key, start, tuple(lower)), self, key, stage)]

    def _as_good_as(self, member: int, chi: int) -> Key:
        found = Key(member, None)
        return found if self.is_exact(found) or self[found].reached_chi >= chi else Key(member, chi)

    def _best_below(self, member: int, chi: int) -> Key:
        below = [key for key in self.versions if key.member == member and (key.chi_max or 0) < chi]
        return max(below, key=lambda key: self[key].reached_chi)


@dataclass(frozen=True)
class _NewVersion(Task[LowStates, LowState]):
    key: Key
    start: LowState

    def enter(self, record: LowStates, result: LowState) -> None:
        record.versions[self.key] = result


@dataclass(frozen=True)
class Coarsen(_NewVersion):
    relax: bool

    def run(self, worker: Worker) -> LowState:
        assert self.key.chi_max is not None
        return coarsened(worker.first_problem, self.start, self.key.chi_max, self.relax)


@dataclass(frozen=True)
class Refine(_NewVersion):
    """One sweep."""

    lower: tuple[LowState, ...]

    def run(self, worker: Worker) -> LowState:
        return swept(worker.first_problem, self.start, self.lower)

"""What is known of the low states of one charge sector, and the tasks that look for its next one."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..tensors.blocks import Charge
from ..tensors.sectors import Sectors
from .low_state import LowState, annealed, swept
from .work import Task
from .worker import Worker

_FIRST, _UNBORN = "first", "unborn"


@dataclass
class Sector:
    charges: Charge
    found: list[LowState] = field(default_factory=list)
    """Converged, and orthogonal to one another."""
    scouts: list[LowState | None] = field(default_factory=list)
    """Independent attempts at the next state, as rough as will do; None for one that has not begun."""

    def to_stored(self) -> dict[str, Any]:
        return {
            "charges": list(self.charges),
            "found": list(map(state_to_stored, self.found)),
            "scouts": [state_to_stored(scout) if scout else _UNBORN for scout in self.scouts],
        }

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any], first: LowState) -> "Sector":
        found = [state_from_stored(state, first) for state in stored["found"]]
        scouts = [None if scout == _UNBORN else state_from_stored(scout, first) for scout in stored["scouts"]]
        return cls(tuple(stored["charges"]), found, scouts)


def state_to_stored(state: LowState) -> dict[str, Any] | str:
    """The first state is in the output already, in TeNPy's form."""
    return dict(vars(state)) if state.chi_max else _FIRST


def state_from_stored(stored: Any, first: LowState) -> LowState:
    return first if stored == _FIRST else LowState(**stored)


@dataclass(frozen=True)
class _Scouting(Task[Sector, LowState]):
    place: int
    lower: tuple[LowState, ...]
    """The scout is kept orthogonal to these."""

    def enter(self, record: Sector, result: LowState) -> None:
        record.scouts[self.place] = result


@dataclass(frozen=True)
class RandomStart(_Scouting):
    charges: Charge
    chi: int

    def run(self, worker: Worker) -> LowState:
        problem, rng = worker.first_problem, np.random.default_rng([self.place, len(self.lower)])
        state = Sectors(problem.sites).random_state(self.charges, self.chi, rng)
        return annealed(problem, state, self.chi, self.lower)


@dataclass(frozen=True)
class ScoutSweep(_Scouting):
    start: LowState

    def run(self, worker: Worker) -> LowState:
        return swept(worker.first_problem, self.start, self.lower)

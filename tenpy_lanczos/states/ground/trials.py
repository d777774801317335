"""Trial states: rough DMRG runs from random starts, which look for the next state of a charge sector."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...scheduling.tasks import Task
from ...storage import keys
from ...tensors.blocks import Charge
from ...tensors.sectors import Sectors
from ..workspace import Workspace
from .dmrg_state import DmrgState, annealed, swept

_NOT_BEGUN = "unborn"
"""The word that an output stores for a trial that has no state yet."""


@dataclass
class SectorSearch:
    """What is known of the low states with these charges."""

    charges: Charge
    found: list[DmrgState] = field(default_factory=list)
    """The states that are converged. They are orthogonal to one another."""
    trials: list[DmrgState | None] = field(default_factory=list)
    """Independent attempts at the next state, each as rough as will do. None is one that has not begun."""

    @property
    def begun_trials(self) -> list[DmrgState]:
        return [trial for trial in self.trials if trial is not None]

    def to_stored(self) -> dict[str, Any]:
        return keys.SECTOR.write(
            self,
            charges=list(self.charges),
            found=[state.to_stored() for state in self.found],
            scouts=[trial.to_stored() if trial else _NOT_BEGUN for trial in self.trials],
        )

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any], first: DmrgState) -> "SectorSearch":
        found = [DmrgState.from_stored(state, first) for state in stored["found"]]
        trials = [
            None if trial == _NOT_BEGUN else DmrgState.from_stored(trial, first) for trial in stored["scouts"]
        ]
        return cls(tuple(stored["charges"]), found, trials)


@dataclass(frozen=True)
class _TrialTask(Task[SectorSearch, DmrgState]):
    place: int
    """Which of the sector's trials it is."""
    lower: tuple[DmrgState, ...]
    """The trial is kept orthogonal to these states."""

    def enter(self, record: SectorSearch, result: DmrgState) -> None:
        record.trials[self.place] = result


@dataclass(frozen=True)
class StartTrial(_TrialTask):
    """Anneal a random state. The seed follows from the task, so the result does not depend on the worker."""

    charges: Charge
    chi: int

    def run(self, workspace: Workspace) -> DmrgState:
        H, rng = workspace.generator, np.random.default_rng([self.place, len(self.lower)])
        return annealed(H, Sectors(H.sites).random_state(self.charges, self.chi, rng), self.chi, self.lower)


@dataclass(frozen=True)
class SweepTrial(_TrialTask):
    start: DmrgState

    def run(self, workspace: Workspace) -> DmrgState:
        return swept(workspace.generator, self.start, self.lower)

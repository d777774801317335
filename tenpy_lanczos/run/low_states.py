"""The ground state in each version that a run needs: as it was handed over, coarser, and finer."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..ground_state.sweeps import Effort, sweep
from ..krylov.problem import Problem
from ..tensors.blocks import Tensor, bond_dimension, from_arrays, to_arrays
from ..tensors.truncation import Truncation, compressed, normalized
from .work import Assignment, Task
from .worker import Origin, Worker

_MOST_SWEEPS = 20
_SVD_MIN = 1e-12
_LOUDEST_NOISE = 1e-4
_SETTLED = 3e-3
"""A state has settled when a sweep lowers its energy by less than this, times its variance over the scale.
The error of the energy is about 50 times as large."""


@dataclass
class LowState:
    chi_max: int | None
    """None for the state that was handed over."""
    arrays: dict[str, np.ndarray]
    energy: float
    variance: float
    reached_chi: int
    sweeps: int = 0
    settled: bool = True

    @classmethod
    def of(cls, problem: Problem, chi_max: int | None) -> "LowState":
        ground = problem.ground
        return cls(chi_max, to_arrays(ground), problem.energy, problem.variance, bond_dimension(ground))


class Key(NamedTuple):
    member: int
    chi_max: int | None


class LowStates:
    """A version is made from another when it is first asked for, and then stays as it is."""

    def __init__(self, problem: Problem, handed_in: bool, stored: Iterable[Mapping[str, Any]]) -> None:
        self.problem, self.handed_in = problem, handed_in
        self.versions = {Key(0, None): LowState.of(problem, None)}
        for entry in map(dict, stored):
            member = entry.pop("member")
            self.versions[Key(member, entry["chi_max"])] = LowState(**entry)

    def to_stored(self) -> list[dict[str, Any]]:
        """All but the first, which the output holds as a TeNPy state."""
        return [{"member": key.member, **vars(state)} for key, state in list(self.versions.items())[1:]]

    def __getitem__(self, key: Key) -> LowState:
        return self.versions[key]

    def tensors(self, key: Key) -> list[Tensor]:
        return from_arrays(self.problem.sites, **self[key].arrays)

    def is_exact(self, key: Key) -> bool:
        return self[key].variance <= self.problem.noise

    def origin(self, key: Key, truncation: Truncation) -> Origin:
        state = self[key]
        arrays = None if key == Key(0, None) else state.arrays
        return Origin((key, truncation), arrays, state.energy, state.variance, truncation)

    def work_for(self, key: Key, parent: Key) -> list[Assignment]:
        """What the version ``key`` still needs, if it is made from ``parent``."""
        if key in self.versions and self[key].settled:
            return []
        assert key.chi_max is not None
        if key.chi_max < self[parent].reached_chi:
            task: Task = Coarsen(key, self[parent], relax=not self.handed_in)
        else:
            task = Refine(key, self.versions.get(key, self[parent]), first=key not in self.versions)
        return [Assignment(task, self, key, f"ground state at chi {key.chi_max}")]


@dataclass(frozen=True)
class _NewVersion(Task[LowStates, LowState]):
    key: Key
    start: LowState

    def enter(self, record: LowStates, result: LowState) -> None:
        record.versions[self.key] = result

    @property
    def _truncation(self) -> Truncation:
        return Truncation(self.key.chi_max, _SVD_MIN)

    def _tolerance(self, problem: Problem) -> float:
        """Well below what one bond adds to the state's residual."""
        return max(0.01 * np.sqrt(self.start.variance / len(problem.sites)), 1e-11 * problem.scale)


@dataclass(frozen=True)
class Coarsen(_NewVersion):
    """Cut a state to a smaller bond dimension."""

    relax: bool
    """Whether a sweep follows. A state that the user handed in need not be the lowest, and gets none."""

    def run(self, worker: Worker) -> LowState:
        problem = worker.first_problem
        state, _ = normalized(compressed(from_arrays(problem.sites, **self.start.arrays), self._truncation))
        if self.relax:
            state = sweep(problem.hamiltonian, state, self._truncation, Effort(4, self._tolerance(problem)))
        return LowState.of(problem.about(state), self.key.chi_max)


@dataclass(frozen=True)
class Refine(_NewVersion):
    """One sweep at a larger bond dimension."""

    first: bool

    def run(self, worker: Worker) -> LowState:
        problem, start = worker.first_problem, self.start
        noise = min(0.1 * start.variance / problem.scale**2, _LOUDEST_NOISE) if self.first else 0.0
        effort = Effort(20, self._tolerance(problem), noise)
        state = sweep(
            problem.hamiltonian, from_arrays(problem.sites, **start.arrays), self._truncation, effort
        )
        result = LowState.of(problem.about(state), self.key.chi_max)
        result.sweeps = 1 if self.first else start.sweeps + 1
        negligible = (_SETTLED * result.variance + 0.1 * problem.noise) / problem.scale
        result.settled = not self.first and start.energy - result.energy <= negligible
        result.settled = bool(result.settled or result.sweeps >= _MOST_SWEEPS)
        return result

"""A whole run after DMRG: from a model and its reference state to the entries of the output's ``spectra``."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import tenpy

from ..scheduling.executor import Executor
from ..scheduling.runner import Runner
from ..scheduling.stopping import Stopper
from ..scheduling.tasks import Planner
from ..storage.vectors import Store


class StateFacts(NamedTuple):
    """What an output says of the best reference state. An infinite one has all three per site."""

    energy: float
    variance: float
    mean_charges: list[float]


class RunPlanner(ABC):
    """`_phases` is the order of its work. There is a subclass in finite/, and one in uniform/.

    It goes on from the results that earlier jobs have stored. Call `plan` first, and then `run`. Between any
    two tasks, `to_stored` gives all that a later job needs.
    """

    def __init__(self) -> None:
        self._lost: frozenset[str] = frozenset()
        """The files that are missing or damaged."""
        self._loop = self._phases()
        self._at_work: Sequence[Planner] = ()

    @abstractmethod
    def _phases(self) -> Iterator[Sequence[Planner]]:
        """Yield the planners of each phase, and go on when all of them have finished."""

    @abstractmethod
    def _workspace(self, store: Store) -> Any:
        """What each worker gets before its first task."""

    def plan(self, is_whole: Callable[[str], bool]) -> list[str]:
        """Work out what is left to do, and return the names of the files that are missing or damaged."""
        self._lost = frozenset(name for name in self.files() if not is_whole(name))
        self._go_on()
        return sorted(self._lost)

    def run(self, executor: Executor, store: Store, stopper: Stopper) -> Iterator[str]:
        """Do all work. After each task, yield its description for the log."""
        executor.start(self._workspace(store))
        runner = Runner(executor, stopper)
        while self._at_work:
            for done in runner.run(self._at_work):
                self._go_on()
                yield done.description

    def _go_on(self) -> None:
        if not any(planner.ready for planner in self._at_work):
            self._at_work = next(self._loop, ())

    # How far the run has come.

    @property
    @abstractmethod
    def is_preparing(self) -> bool:
        """Whether the reference state is still being prepared."""

    @property
    def finished(self) -> bool:
        return not self.is_preparing and not self._at_work

    @abstractmethod
    def progress(self) -> float: ...

    # What the output holds.

    @abstractmethod
    def psi(self) -> tenpy.MPS:
        """The best MPS of the lowest state, in TeNPy's form."""

    @abstractmethod
    def facts(self) -> StateFacts:
        """They are known once the state is prepared."""

    @abstractmethod
    def files(self) -> set[str]:
        """The stored vectors that the entries name."""

    @abstractmethod
    def retired_files(self) -> set[str]:
        """The stored vectors that this job has replaced, or needed only for a while."""

    @abstractmethod
    def to_stored(self) -> dict[str, Any]:
        """The output's ``spectra``, and its keys for the reference state."""

"""Work is cut into tasks, so that any worker can do the next piece and a checkpoint can follow each.

The order of work is written as generators, called *loops*. A loop yields a list of all the tasks that are
possible now. The runner sends each to a worker, which calls `Task.run`. Back in the main process,
`Task.enter` writes the result into a record, and the loop goes on as soon as *one* of its tasks is done. If
it lists a task again that is still running, that task does not run twice.

A loop keeps nothing that it could not read from its records. So a run that has stopped after any task
resumes by starting its loops anew.
"""

from abc import ABC, abstractmethod
from collections.abc import Generator, Hashable, Iterable
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

Record = TypeVar("Record")
Result = TypeVar("Result")


class Task(ABC, Generic[Record, Result]):
    """One piece of work. Its fields are all that it needs, with vectors given by their names in the store."""

    @abstractmethod
    def run(self, workspace: Any) -> Result:
        """Do the work, possibly in another process. The workspace holds what that process has at hand."""

    @abstractmethod
    def enter(self, record: Record, result: Result) -> None:
        """Write the result into the object that keeps it. This happens in the main process."""

    @property
    def identity(self) -> Hashable:
        """It tells this task from the others that the same record can have at the same time."""
        return type(self).__name__

    @property
    def cache_key(self) -> Hashable:
        """Tasks with the same key reuse what a worker has prepared, so they had best go to one worker."""
        return None


class Setup(Protocol):
    """Large data that many tasks need. A worker gets it only if it does not hold it already."""

    @property
    def key(self) -> Hashable: ...

    def install(self, workspace: Any) -> None: ...


@dataclass(frozen=True)
class Assignment:
    """A task as a planner offers it."""

    task: Task
    record: Any
    """The object into which the task enters its result."""
    key: Hashable
    """Assignments with the same key do the same work, so only one of them runs."""
    description: str
    """The line that the log shows for this work."""
    setup: Setup | None = None


class Planner(Protocol):
    """An object that knows what is left to do for one part of a run."""

    @property
    def ready(self) -> list[Assignment]:
        """All that can be done now. It is empty once the planner has finished."""

    def notice(self, done: Hashable) -> None:
        """Go on, if the assignment with the key ``done`` was among `ready`."""


Work = Generator[list[Assignment], Hashable, Result]
"""A loop that offers assignments. It is sent the key of the one that is done."""


class StartedWork:
    """A loop as a `Planner`. It runs up to its first offer at once."""

    def __init__(self, loop: Work) -> None:
        self._loop = loop
        self.ready = next(loop, [])

    def notice(self, done: Hashable) -> None:
        if any(work.key == done for work in self.ready):
            try:
                self.ready = self._loop.send(done)
            except StopIteration:
                self.ready = []


def side_by_side(loops: Iterable[Work]) -> Work[None]:
    """Offer the work of all these loops, until each has ended."""
    started = [*map(StartedWork, loops)]
    while ready := [work for each in started for work in each.ready]:
        done = yield ready
        for each in started:
            each.notice(done)

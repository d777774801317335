"""A piece of work, and where its result goes.

The fields of a task are what it needs, with vectors by their names in the store. A worker calls
`run`, and the runner hands the result to `enter`, which writes it into a record.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from .worker import Origin, Worker

Target = TypeVar("Target")
Result = TypeVar("Result")


class Task(Generic[Target, Result]):
    @property
    def kind(self) -> str:
        return type(self).__name__

    @property
    def part(self) -> Hashable:
        """Tells apart the tasks of one kind that a record can have at one time."""
        return None

    @property
    def products(self) -> Hashable:
        """Tasks with the same planned products are best done one after another, by one worker."""
        return None

    def run(self, worker: Worker) -> Result:
        raise NotImplementedError

    def enter(self, record: Target, result: Result) -> None:
        raise NotImplementedError


@dataclass(frozen=True)
class Assignment:
    task: Task
    record: Any
    """What `task` enters its result into."""
    key: Hashable
    """Assignments with one key do the same work."""
    stage: str
    """For the user."""
    origin: Origin | None = None
    """None for a task that needs the Hamiltonian alone."""


@dataclass(frozen=True)
class Job:
    """What is sent to a worker. The origin goes along only if the worker stands on another."""

    task: Task
    origin: Origin | None

    def run(self, worker: Worker) -> Any:
        if self.origin is not None:
            worker.stand_on(self.origin)
        return self.task.run(worker)

"""The loop that hands the planners' tasks to workers, and enters their results."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from .executor import Executor
from .stopping import Stopper
from .tasks import Assignment, Planner, Setup, Task


@dataclass(frozen=True)
class _Order:
    """The `Job` that is sent to a worker."""

    task: Task
    setup: Setup | None

    def run(self, workspace: Any) -> Any:
        if self.setup is not None:
            self.setup.install(workspace)
        return self.task.run(workspace)


@dataclass
class _Worker:
    """What the main process knows of a worker: its task, and what its last tasks left in its memory."""

    busy_with: Assignment | None = None
    planner: Planner | None = None
    setup_key: Hashable = None
    cache_key: Hashable = None

    def take(self, planner: Planner, work: Assignment) -> _Order:
        self.busy_with, self.planner = work, planner
        self.cache_key = work.task.cache_key or self.cache_key
        if work.setup is None or work.setup.key == self.setup_key:
            return _Order(work.task, None)
        self.setup_key = work.setup.key
        return _Order(work.task, work.setup)


class Runner:
    """It keeps the workers of an executor busy until no planner has work left."""

    def __init__(self, executor: Executor, stopper: Stopper) -> None:
        self._executor, self._stopper = executor, stopper
        self._workers = [_Worker() for _ in range(executor.size)]

    def run(self, planners: Sequence[Planner]) -> Iterator[Assignment]:
        """Yield each assignment when it is done.

        At every yield all records are consistent, and can be saved.
        """
        self._hand_out(planners)
        while any(worker.busy_with for worker in self._workers):
            with self._stopper.interruptible():
                index, result = self._executor.wait()
            worker = self._workers[index]
            done, worker.busy_with = worker.busy_with, None
            assert done is not None and worker.planner is not None
            done.task.enter(done.record, result)
            # The task's own planner hears of it first, since it passes on what the others may wait for.
            worker.planner.notice(done.key)
            for planner in planners:
                if planner is not worker.planner:
                    planner.notice(done.key)
            self._hand_out(planners, first=index)
            yield done

    def _hand_out(self, planners: Sequence[Planner], first: int = 0) -> None:
        """Give each idle worker a task. The one that has just finished chooses first, to reuse its cache."""
        for index in (*range(first, len(self._workers)), *range(first)):
            worker = self._workers[index]
            if worker.busy_with is None and (chosen := self._choose(planners, worker)):
                self._executor.submit(index, worker.take(*chosen))

    def _choose(self, planners: Sequence[Planner], worker: _Worker) -> tuple[Planner, Assignment] | None:
        """Prefer a planner that no other worker serves, and then a task that reuses this worker's cache."""
        running = {other.busy_with.key for other in self._workers if other.busy_with}
        served = [other.planner for other in self._workers if other.busy_with]
        offered = [
            (planner, work)
            for planner in planners
            for work in planner.ready[: len(running) + 1]
            if work.key not in running
        ]

        def cost(choice: tuple[Planner, Assignment]) -> tuple[bool, bool, bool]:
            planner, work = choice
            loses_the_cache = work.task.cache_key not in (None, worker.cache_key)
            return planner in served, loses_the_cache, planner is not worker.planner

        return min(offered, key=cost, default=None)

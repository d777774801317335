"""Hands the work of all planners to workers, and enters each result."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

from ..scheduling.executor import Executor
from ..scheduling.stopping import Stopper
from .work import Assignment, Job


class Planner(Protocol):
    ready: list[Assignment]
    """All that can be done now; nothing once it is finished."""

    def notice(self, done: Hashable) -> None:
        """Plan again, if the work with this key was among `ready`."""


@dataclass
class _Desk:
    """What the runner knows of a worker."""

    busy_with: Assignment | None = None
    planner: Planner | None = None
    origin: Hashable = None
    products: Hashable = None

    def take(self, planner: Planner, work: Assignment) -> Job:
        self.busy_with, self.planner = work, planner
        self.products = work.task.products or self.products
        if work.origin is None or work.origin.key == self.origin:
            return Job(work.task, None)
        self.origin = work.origin.key
        return Job(work.task, work.origin)


class Runner:
    def __init__(self, executor: Executor, stopper: Stopper) -> None:
        self._executor, self._stopper = executor, stopper
        self._desks = [_Desk() for _ in range(executor.size)]

    def run(self, planners: Sequence[Planner]) -> Iterator[Assignment]:
        """Yield each assignment when it is done. Between two yields every record is consistent."""
        self._hand_out(planners)
        while any(desk.busy_with for desk in self._desks):
            with self._stopper.interruptible():
                worker, result = self._executor.wait()
            desk = self._desks[worker]
            done, desk.busy_with = desk.busy_with, None
            assert done is not None and desk.planner is not None
            done.task.enter(done.record, result)
            desk.planner.notice(done.key)  # first, since it passes on what the others wait for
            for planner in planners:
                if planner is not desk.planner:
                    planner.notice(done.key)
            self._hand_out(planners, first=worker)
            yield done

    def _hand_out(self, planners: Sequence[Planner], first: int = 0) -> None:
        """The worker that is ``first`` to choose can go on with the products that it has planned."""
        for worker in (*range(first, len(self._desks)), *range(first)):
            desk = self._desks[worker]
            if desk.busy_with is None and (chosen := self._choose(planners, desk)):
                self._executor.submit(worker, desk.take(*chosen))

    def _choose(self, planners: Sequence[Planner], desk: _Desk) -> tuple[Planner, Assignment] | None:
        """A planner that no other worker has, if any; then work that reuses this worker's products."""
        running = {other.busy_with.key for other in self._desks if other.busy_with}
        taken = [other.planner for other in self._desks if other.busy_with]
        offered = [
            (planner, work)
            for planner in planners
            for work in planner.ready[: len(running) + 1]
            if work.key not in running
        ]

        def cost(choice: tuple[Planner, Assignment]) -> tuple[bool, bool, bool]:
            planner, work = choice
            return (
                planner in taken,
                work.task.products not in (None, desk.products),
                planner is not desk.planner,
            )

        return min(offered, key=cost, default=None)

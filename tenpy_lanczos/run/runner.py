"""Hands the tasks of all plans to workers, and enters each result."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass

from ..parallel.executor import Executor
from ..stopping import Stopper
from .plan import Plan
from .tasks import Task


@dataclass(frozen=True)
class _Assignment:
    plan: int
    task: Task
    key: Hashable


class Runner:
    def __init__(self, plans: Sequence[Plan]) -> None:
        self.plans = plans
        self.plan_again()

    def plan_again(self) -> None:
        for plan in self.plans:  # so that each knows the frames that the others have
            plan.tasks()
        self.ready = [plan.tasks() for plan in self.plans]

    @property
    def finished(self) -> bool:
        return not any(self.ready)

    def run(self, executor: Executor, stopper: Stopper) -> Iterator[int]:
        """Yield the number of a plan after each of its tasks. Between two yields every record is consistent."""
        busy: dict[int, _Assignment] = {}
        last_plan: dict[int, int] = {}
        planned_products: dict[int, Hashable] = {}

        def hand_out() -> None:
            for worker in range(executor.size):
                if worker in busy:
                    continue
                if chosen := self._choose(
                    list(busy.values()), last_plan.get(worker), planned_products.get(worker)
                ):
                    busy[worker], last_plan[worker] = chosen, chosen.plan
                    planned_products[worker] = chosen.task.products or planned_products.get(worker)
                    executor.submit(worker, chosen.task)

        hand_out()
        while busy:
            with stopper.interruptible():
                worker, result = executor.wait()
            done = busy.pop(worker)
            self._enter(done, result)
            hand_out()
            yield done.plan

    def _enter(self, done: _Assignment, result: object) -> None:
        plan = self.plans[done.plan]
        done.task.enter(plan.record, result)
        self.ready[done.plan] = plan.tasks()
        for n, (other, tasks) in enumerate(zip(self.plans, self.ready, strict=True)):
            if other is not plan and tasks and other.key(tasks[0]) == done.key:
                self.ready[n] = other.tasks()

    def _choose(
        self, busy: Sequence[_Assignment], last_plan: int | None, products: Hashable
    ) -> _Assignment | None:
        """A plan that no other worker has, if any; then one that reuses this worker's products."""
        running, taken = {other.key for other in busy}, {other.plan for other in busy}
        offered = [
            _Assignment(n, task, self.plans[n].key(task))
            for n, tasks in enumerate(self.ready)
            for task in tasks[: len(running) + 1]
        ]

        def cost(choice: _Assignment) -> tuple[bool, bool, bool]:
            return (
                choice.plan in taken,
                choice.task.products not in (None, products),
                choice.plan != last_plan,
            )

        return min((choice for choice in offered if choice.key not in running), key=cost, default=None)

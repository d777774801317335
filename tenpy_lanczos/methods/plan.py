"""Which tasks one recursion needs next. They follow from its record alone, so a run can resume anywhere."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..krylov.recursion import Recursion
from ..krylov.ritz import Basis
from ..krylov.stop_rule import StopRule, Window
from ..operators.requests import Request
from ..parameters.options import KrylovParams
from .method import Method
from .tasks import MeasureCrossOverlaps, MeasureMeans, MeasureSumRules, RecursionTask


@dataclass
class RecursionPlan(ABC):
    """The order of work in every method: the sum rules, its own tasks, and then the `cross_tasks`."""

    method: Method
    params: KrylovParams
    request: Request
    cross: Sequence[Request]
    recursion: Any
    shared_files: dict[str, str]
    """Files that the recursions of other operators can use too, if they have the same |0> and bond dimension.
    The method chooses the keys."""
    lost: frozenset[str]
    """Files that are missing or damaged. A recursion goes back to before them only if it has work to do."""
    stop_rule: StopRule | None = None
    last_stage: Recursion | None = None
    """The finished, smaller recursion that this one replaces, if there is one and its vectors are whole."""
    checked: Recursion | None = None
    """The main recursion, if this one is its check."""
    stop_reason: str | None = None
    """Why the recursion has ended, once `tasks` has returned none."""

    @property
    def window(self) -> Window:
        return Window.of(self.params)

    def tasks(self) -> list[RecursionTask]:
        """All that can be done now. The list is empty once the recursion has reached its goal."""
        tasks = self._next_tasks()
        if tasks and self.recover():
            return self._next_tasks()
        return tasks

    def recover(self) -> bool:
        """Go back to before the lost files, and return whether that undid any work."""
        lost, self.lost = self.lost.intersection(self.recursion.files()), frozenset()
        self.recursion.forget(lost)
        return bool(lost)

    @abstractmethod
    def progress(self) -> float:
        """The share of the work that is done, if no stop rule ends it early."""

    @abstractmethod
    def _own_tasks(self) -> Iterator[RecursionTask]:
        """The tasks that make vectors and matrices. If there are none left, it sets `stop_reason`."""

    def _next_tasks(self) -> list[RecursionTask]:
        if np.isnan(self.recursion.total_weight):
            return [MeasureSumRules(self.request)]
        if self.recursion.total_weight == 0:
            self.stop_reason = "empty"
            return []
        return list(self._own_tasks())

    def cross_tasks(self) -> Iterator[RecursionTask]:
        """The cross operators that a finished basis has yet to meet."""
        basis, at_once = self.recursion.basis_vectors(), self.method.cross_at_once
        for start in range(0, len(self.cross) if basis else 0, at_once):
            group = self.cross[start : start + at_once]
            if missing := tuple(B for B in group if B.label not in self.recursion.cross_overlaps):
                needs_weights = any(B.label not in self.recursion.cross_total_weights for B in missing)
                yield MeasureCrossOverlaps(basis, self.request, missing, needs_weights)
        path, means = self.request.path, self.recursion.means
        needs_means = basis and path and path.is_of_the_bulk and self.request.neutral
        if needs_means and not (means and all(B.label in means.values for B in self.cross)):
            yield MeasureMeans(basis, self.request, tuple(self.cross))

    def verdict(self, basis: Basis, earlier_size: int) -> str | None:
        """The reason to stop that the `stop_rule` gives, if any."""
        return (
            self.stop_rule.verdict(basis, self.window, earlier_size, self.recursion.mean_square)
            if self.stop_rule
            else None
        )

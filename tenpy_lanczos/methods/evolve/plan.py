"""The order of ``evolve``'s tasks: one step after another, and beside them the matrices."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...parameters.options import FIRST_CHI
from ...tensors.tdvp import Span
from ..plan import RecursionPlan
from ..separate import STEPS_BETWEEN_DECISIONS, missing_columns, reason_to_stop, truncation_of
from ..tasks import NULL_WEIGHT, RecursionTask
from .record import EvolvedCycle
from .tasks import EvolveColumns, EvolveStart, EvolveStep
from .time_step import finds_nothing_new, longer_if_redundant

_PAIRS_PER_STEP = 50
"""A step takes about as long as the matrix elements of this many pairs. Only the progress bar uses it."""
_CLEARLY_TRUNCATED = 1e-8
"""Vectors that have lost this much weight cannot span a space that H keeps. It is a round choice."""
_FOLDING_SHARE = 0.5
"""In the first stage of ``converge``, folded weight may shift the lines by this share of the tolerance times
eta. The error estimates take folding for truncation, so the share falls as the bond dimension rises."""


class EvolvePlan(RecursionPlan):
    def progress(self) -> float:
        recursion, N = self.recursion, self.recursion.goal.steps
        rows = len(recursion.owners_of_rows(N))
        done = _PAIRS_PER_STEP * recursion.steps + recursion.size**2 * N / rows / 2
        return min(1.0, done / (_PAIRS_PER_STEP * N + rows * N / 2))

    def _own_tasks(self) -> Iterator[RecursionTask]:
        recursion = self.recursion
        cycle = recursion.cycles[0]
        n, rows = len(cycle.vectors), recursion.names_of_rows()
        may_end_early = n % STEPS_BETWEEN_DECISIONS == 0 and self._can_end_early(cycle)
        is_deciding = n > 0 and (may_end_early or n >= recursion.goal.steps)

        self.stop_reason = None
        if cycle.exhausted:
            self.stop_reason = "exhausted"
        elif is_deciding and recursion.size == len(rows):
            self.stop_reason = reason_to_stop(self)
            if (latest := self._latest_exact_steps(cycle, 2 * STEPS_BETWEEN_DECISIONS)) and finds_nothing_new(
                *latest
            ):
                self.stop_reason = "exhausted"
        if self.stop_reason is None and (not is_deciding or recursion.size == len(rows)):
            yield self._step(cycle) if n else self._start()

        for indices in missing_columns(recursion, is_deciding or cycle.exhausted):
            yield EvolveColumns(rows, indices, recursion.goal.residuals)

    def _can_end_early(self, cycle: EvolvedCycle) -> bool:
        """Otherwise the steps need not wait for the matrices, which other workers measure meanwhile."""
        grid = cycle.grid
        return self.stop_rule is not None or grid is None or sum(grid.discarded) < _CLEARLY_TRUNCATED

    def _start(self) -> RecursionTask:
        recursion, params = self.recursion, self.params
        task = EvolveStart(
            self.request, recursion.total_weight, truncation_of(recursion, params), params.time_step
        )
        if self.checked and (grid := self.checked.cycles[0].grid):
            return replace(task, like=grid)
        if converge := params.converge:
            share = _FOLDING_SHARE * min(FIRST_CHI / (recursion.chi_max or 1), 1.0)
            task = replace(task, shift=share * converge.tolerance * converge.width)
            if self.last_stage and (grid := self.last_stage.cycles[0].grid):
                task = replace(task, enough_time=grid.step * (recursion.goal.steps - 1))
        return task

    def _latest_exact_steps(self, cycle: EvolvedCycle, count: int) -> tuple[int, np.ndarray, int] | None:
        """The multiple of the step ``count`` vectors ago, W, and its size then. None if the step is fixed."""
        grid, n = cycle.grid, len(cycle.vectors)
        if grid is None or grid.is_given or any(grid.discarded) or n % STEPS_BETWEEN_DECISIONS or n <= count:
            return None
        earlier = self.recursion.owners_of_rows(n - count)
        return grid.multiples[-count], self.recursion.basis().W, len(earlier)

    def _discarded_from_first_vector(self) -> float:
        """The share of A|0> that truncation has taken from f_0. It sets the tolerance of the first step."""
        lost = 1 - self.recursion.cycles[0].b[0] ** 2 / self.recursion.total_weight
        return lost if lost > NULL_WEIGHT else 0.0

    def _step(self, cycle: EvolvedCycle) -> RecursionTask:
        """Where time cannot be reversed, the steps go forward and backward in turn."""
        grid, n = cycle.grid, len(cycle.vectors)
        assert grid is not None
        stride = 1 if grid.is_reversible else 2
        source, sign = max(n - stride, 0), 1 if grid.is_reversible or n % 2 else -1
        latest = self._latest_exact_steps(cycle, STEPS_BETWEEN_DECISIONS // 2)
        multiple = longer_if_redundant(*latest) if latest else max(grid.multiples, default=1)
        return EvolveStep(
            source=cycle.vectors[source],
            start=Span(grid.began[source - 1], grid.ended[source - 1]) if source else self.request,
            last_discarded=grid.discarded[source - 1] if source else self._discarded_from_first_vector(),
            time=sign * multiple * grid.step,
            substeps=multiple * grid.substeps,
            truncation=truncation_of(self.recursion, self.params),
        )

"""The order of ``evolve``'s tasks: one step after another, and beside them the matrices."""

from collections.abc import Iterator
from dataclasses import replace

from ...krylov.recursion import Cycle
from ...parameters.options import FIRST_CHI
from ..plan import RecursionPlan
from ..separate import STEPS_BETWEEN_DECISIONS, missing_columns, reason_to_stop, truncation_of
from ..tasks import RecursionTask
from .tasks import EvolveColumns, EvolveStart, EvolveStep

_PAIRS_PER_STEP = 50
"""A step takes about as long as the matrix elements of this many pairs. Only the progress bar uses it."""
_FOLDING_SHARE = 0.5
"""In the first stage of ``converge``, folded weight may shift the lines by this share of the tolerance times
eta. The error estimates take folding for truncation, so the share falls as the bond dimension rises."""


class EvolvePlan(RecursionPlan):
    def progress(self) -> float:
        recursion, N = self.recursion, self.recursion.goal.steps
        rows = len(recursion.cycles[0].owners_of_rows(N)) if recursion.cycles else N
        done = _PAIRS_PER_STEP * recursion.steps + recursion.size**2 * N / rows / 2
        return min(1.0, done / (_PAIRS_PER_STEP * N + rows * N / 2))

    def _own_tasks(self) -> Iterator[RecursionTask]:
        recursion = self.recursion
        recursion.cycles = recursion.cycles or [Cycle()]
        cycle = recursion.cycles[0]
        n, rows = len(cycle.vectors), cycle.names_of_rows()
        is_deciding = n > 0 and (n % STEPS_BETWEEN_DECISIONS == 0 or n >= recursion.goal.steps)

        self.stop_reason = None
        if cycle.exhausted:
            self.stop_reason = "exhausted"
        elif is_deciding and recursion.size == len(rows):
            self.stop_reason = reason_to_stop(self)
        if self.stop_reason is None and (not is_deciding or recursion.size == len(rows)):
            yield self._step(cycle) if n else self._start()

        for indices in missing_columns(recursion, is_deciding or cycle.exhausted):
            yield EvolveColumns(rows, indices, recursion.goal.residuals)

    def _start(self) -> RecursionTask:
        recursion, params = self.recursion, self.params
        task = EvolveStart(
            self.request, recursion.total_weight, truncation_of(recursion, params), params.time_step
        )
        if converge := params.converge:
            share = _FOLDING_SHARE * min(FIRST_CHI / (recursion.chi_max or 1), 1.0)
            task = replace(task, shift=share * converge.tolerance * converge.width)
            if self.last_stage and (grid := self.last_stage.cycles[0].time_grid):
                task = replace(task, enough_time=grid.step * (recursion.goal.steps - 1))
        return task

    def _step(self, cycle: Cycle) -> RecursionTask:
        """Where time cannot be reversed, the steps go forward and backward in turn."""
        grid, n = cycle.time_grid, len(cycle.vectors)
        assert grid is not None
        source, sign = (n - 1, 1) if grid.is_reversible else (max(n - 2, 0), 1 if n % 2 else -1)
        discarded = grid.discarded[source - 1] if source else None
        truncation = truncation_of(self.recursion, self.params)
        half_sweeps = grid.substeps * (source if grid.is_reversible else (source + 1) // 2)
        return EvolveStep(
            cycle.vectors[source],
            half_sweeps % 2 == 0,
            sign * grid.step,
            grid.substeps,
            truncation,
            discarded,
        )

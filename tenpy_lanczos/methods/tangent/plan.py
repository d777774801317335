"""The order of ``tangent``'s tasks. Each cycle has its frames, its steps, and then its matrix elements."""

from collections.abc import Iterator

import numpy as np

from ..plan import RecursionPlan
from ..tasks import RecursionTask
from .record import TangentCycle, TangentRecursion
from .refits import KEPT_RITZ_VECTORS, kept_ritz_vectors, late_time_states, refit_targets
from .tasks import (
    ApplySquareAhead,
    CondenseRefit,
    MakeFirstFrames,
    MakeGrownFrames,
    MakeRefitFrames,
    TangentColumns,
    TangentStart,
    TangentStep,
)

_COLUMNS_AT_ONCE = 4
"""So many columns share one reading of all bras. It is a round choice between that reading and memory."""
_WITHIN_A_CYCLE, _BETWEEN_CYCLES = 2, 4
"""A column of matrix elements takes about as long as this many steps. Only the progress bar uses them."""


class TangentPlan(RecursionPlan):
    def progress(self) -> float:
        goal, cycles = self.recursion.goal, self.recursion.cycles

        def cost_of_matrices(c: int) -> float:
            columns = min(goal.steps_of(c), KEPT_RITZ_VECTORS) if c else goal.steps
            return columns * (_WITHIN_A_CYCLE + _BETWEEN_CYCLES * c)

        done: float = sum(len(cycle.a) for cycle in cycles)
        done += sum(
            cost_of_matrices(c) for c, cycle in enumerate(cycles) if cycle.measured_at == len(cycle.a)
        )
        for column in self.recursion.pending.values():
            done += _WITHIN_A_CYCLE if len(column) == 1 else _BETWEEN_CYCLES
        whole = sum(goal.steps_of(c) + cost_of_matrices(c) for c in range(max(goal.refits + 1, len(cycles))))
        return min(1.0, done / whole)

    @property
    def _chi(self) -> int:
        assert self.recursion.chi_max is not None
        return self.recursion.chi_max

    def _own_tasks(self) -> Iterator[RecursionTask]:
        if task := self._first_frames():
            yield task
            return
        for c in range(len(self.recursion.cycles)):
            if tasks := self._cycle_tasks(c):
                yield from tasks
                return
        if self.recursion.goal.residuals:
            yield from self._refit_or_stop()

    def _first_frames(self) -> RecursionTask | None:
        """The task that makes the first cycle's frames, or None if they exist, here or for the family."""
        recursion, family, last = self.recursion, self.request.family_label, self.last_stage
        if not recursion.cycles:
            if last is not None:
                assert isinstance(last, TangentRecursion)
                states = late_time_states(last.basis(), self.window)
                return MakeGrownFrames(last.basis_vectors(), states, self._chi, self.request)
            if family not in self.shared_files:
                return MakeFirstFrames(self.request, self._chi)
            recursion.cycles = [TangentCycle(frames=self.shared_files[family])]
        if (frames := str(recursion.cycles[0].frames)) not in self.lost:
            self.shared_files.setdefault(family, frames)
        return None

    def _cycle_tasks(self, c: int) -> list[RecursionTask]:
        cycle, goal = self.recursion.cycles[c], self.recursion.goal
        n, N = len(cycle.vectors), goal.steps_of(c)
        # After the last vector, one more step is needed for its a_n.
        if not cycle.exhausted and (n < N or len(cycle.a) < n):
            return [self._step(c, keep=n < N), *self._squares_ahead(c)]
        if c and n and cycle.condensed_at != n:
            return [self._condense(c)]
        if n and cycle.measured_at != n:
            if goal.residuals:
                return list(self._columns(c))
            self.recursion.add_to_basis(c, [], np.full((n, n), np.nan))
        return []

    def _step(self, c: int, keep: bool) -> RecursionTask:
        earlier = self.recursion.lanczos_vectors(c)
        if not earlier.names:
            return TangentStart(earlier, self.request, self.recursion.total_weight)
        return TangentStep(earlier, self.recursion.cycles[c].b[-1], keep)

    def _squares_ahead(self, c: int) -> Iterator[RecursionTask]:
        if c or not self.recursion.goal.residuals:
            return
        _, frames, names = self.recursion.lanczos_vectors(c)
        for start in range(0, len(names) - _COLUMNS_AT_ONCE + 1, _COLUMNS_AT_ONCE):
            if (kets := names[start : start + _COLUMNS_AT_ONCE]) not in self.recursion.scratch:
                yield ApplySquareAhead(frames, kets, start)

    def _condense(self, c: int) -> RecursionTask:
        cycle, basis = self.recursion.cycles[c], self.recursion.basis()
        start, end = self.window.ends(basis)
        omega, coefficients = kept_ritz_vectors(
            np.array(cycle.a), np.array(cycle.b), start - basis.scale, end + basis.scale
        )
        return CondenseRefit(self.recursion.lanczos_vectors(c), omega, coefficients)

    def _columns(self, c: int) -> Iterator[RecursionTask]:
        """The elements of what cycle ``c`` gives to the basis, with what each cycle up to it gives."""
        recursion = self.recursion
        kets = recursion.given_by(c)
        indices = range(len(kets.names))
        for bras in map(recursion.given_by, range(c + 1)):
            for start in indices[::_COLUMNS_AT_ONCE]:
                if bras.names and (bras.cycle, start) not in recursion.pending:
                    chosen = slice(start, start + _COLUMNS_AT_ONCE)
                    yield TangentColumns(
                        bras, kets, indices[chosen], recursion.scratch.get(kets.names[chosen], ())
                    )

    def _refit_or_stop(self) -> Iterator[RecursionTask]:
        recursion = self.recursion
        if not recursion.size:
            self.stop_reason = "exhausted"
            return
        basis, exhausted = recursion.basis(), recursion.cycles[0].exhausted
        targets = refit_targets(basis, self.window, exhausted)
        self.stop_reason = self.verdict(basis, earlier_size=int(basis.cycle_ends[-2]) if basis.refits else 0)
        if self.stop_reason is None and not len(targets):
            self.stop_reason = "exhausted" if exhausted else "N_steps"
        if self.stop_reason is None and recursion.refits >= recursion.goal.refits:
            self.stop_reason = "refits"
        if self.stop_reason is None:
            vectors, weights = recursion.basis_vectors(), np.sqrt(targets.weight)
            yield MakeRefitFrames(vectors, targets.coefficients, self._chi, targets.omega, weights)

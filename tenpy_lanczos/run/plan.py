"""The tasks that one recursion needs next. They follow from its record alone, so a run resumes anywhere."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from ..operators.requests import Request
from ..spectrum import refining
from ..spectrum.record import Cycle, Record
from ..spectrum.ritz import Basis
from .tasks import (
    CompressedColumns,
    Condense,
    CrossOverlaps,
    FirstFrames,
    Images,
    Members,
    Refit,
    Start,
    Step,
    SumRules,
    TangentColumns,
)
from .work import Task

_STAGE = 10
"""``compress`` asks after every so many steps whether to go on."""
_KETS_AT_ONCE = 5
"""So many columns of ``compress`` share one reading of the vectors before them."""
_COLUMNS_AT_ONCE = 4


@dataclass
class Plan:
    """What both methods do before and after their recursion."""

    request: Request
    cross: Sequence[Request]
    record: Record
    omega_max: float | None
    first_frames: dict[str, str]
    """By the label of their operators' family, from whichever recursion on this footing had them first."""
    lost: frozenset[str]
    """Files that are missing or damaged. A record goes back to before them only if it has work to do."""
    stop_rule: refining.StopRule | None = None
    stop_reason: str | None = None

    def tasks(self) -> list[Task]:
        """All that can be done now; none once the recursion is finished."""
        tasks = self._tasks()
        if tasks and self.recover():
            return self._tasks()
        return tasks

    def recover(self) -> bool:
        """Go back to before the lost files, and tell whether that undid anything."""
        lost, self.lost = self.lost.intersection(self.record.files()), frozenset()
        self.record.forget(set(lost))
        return bool(lost)

    def _tasks(self) -> list[Task]:
        if np.isnan(self.record.total_weight):
            return [SumRules(self.request)]
        if self.record.total_weight == 0:
            self.stop_reason = "empty"
            return []
        return list(self._recursion()) or list(self._cross_tasks())

    def progress(self) -> float:
        """The share of the work that is done, if no stop rule ends it early."""
        raise NotImplementedError

    def _recursion(self) -> Iterator[Task]:
        """The method's own tasks. When it has none left, it sets `stop_reason`."""
        raise NotImplementedError

    def _advance(self, c: int, keep: bool) -> Task:
        cycle = self.record.cycles[c]
        if not cycle.vectors:
            return Start(c, cycle.frames, self.request, self.record.total_weight)
        return Step(c, cycle.frames, tuple(cycle.vectors), cycle.b[-1], keep)

    def _cross_tasks(self) -> Iterator[Task]:
        record, blocks = self.record, self.record.blocks()
        for cross in self.cross:
            if record.size and cross.label not in record.overlaps:
                yield CrossOverlaps(blocks, cross, self.request)

    def _verdict(self, basis: Basis, before: int) -> str | None:
        return self.stop_rule.verdict(basis, before, self.record.mean_square) if self.stop_rule else None


class CompressPlan(Plan):
    """One recursion, and beside it a column of W, H and H^2 for each vector."""

    def progress(self) -> float:
        N, steps = self.record.goal.steps, sum(len(cycle.a) for cycle in self.record.cycles)
        pairs_per_step = 12  # what a step costs
        return min(1.0, (pairs_per_step * steps + self.record.size**2 / 2) / (pairs_per_step * N + N**2 / 2))

    def _recursion(self) -> Iterator[Task]:
        record = self.record
        record.cycles = record.cycles or [Cycle()]
        cycle = record.cycles[0]
        n = len(cycle.vectors)
        deciding = n > 0 and (n % _STAGE == 0 or n >= self.record.goal.steps)
        self.stop_reason = None
        if cycle.exhausted:
            self.stop_reason = "exhausted"
        elif not deciding:
            yield self._advance(0, keep=True)
        elif record.size == n:
            self.stop_reason = self._reason_to_stop(n)
            if self.stop_reason is None or len(cycle.a) < n:
                yield self._advance(0, keep=self.stop_reason is None)
        ready = n if deciding or cycle.exhausted else n - n % _KETS_AT_ONCE
        missing = [j for j in range(record.size, ready) if (0, j) not in record.pending]
        for _, indices in groupby(missing, lambda j: j // _KETS_AT_ONCE):
            yield CompressedColumns(tuple(cycle.vectors), tuple(indices), record.goal.residuals)

    def _reason_to_stop(self, n: int) -> str | None:
        basis = self.record.basis()
        if self.record.goal.residuals and refining.is_complete(basis):
            return "exhausted"
        if verdict := self._verdict(basis, before=max(n - 2 * _STAGE, 0)):
            return verdict
        return "N_steps" if n >= self.record.goal.steps else None


class TangentPlan(Plan):
    """Cycle after cycle: frames, the recursion, and the matrix elements of what it adds to the basis."""

    def progress(self) -> float:
        goal, cycles = self.record.goal, self.record.cycles

        def measuring(c: int) -> float:  # in steps: 2 a column within a cycle, and 4 between two
            return min(goal.steps_of(c), refining.KEPT) * (2 + 4 * c) if c else 2 * goal.steps

        done = sum(
            len(cycle.a) + measuring(c) * (cycle.measured == len(cycle.a)) for c, cycle in enumerate(cycles)
        )
        done += sum(2 if len(column) == 1 else 4 for column in self.record.pending.values())
        whole = sum(goal.steps_of(c) + measuring(c) for c in range(max(goal.refits + 1, len(cycles))))
        return min(1.0, done / whole)

    @property
    def _chi(self) -> int:
        assert self.record.footing.chi_max is not None
        return self.record.footing.chi_max

    def _recursion(self) -> Iterator[Task]:
        record, family = self.record, self.request.family_label
        if not record.cycles and family not in self.first_frames:
            yield FirstFrames(self.request, self._chi)
            return
        record.cycles = record.cycles or [Cycle(self.first_frames[family])]
        if (frames := str(record.cycles[0].frames)) not in self.lost:
            self.first_frames.setdefault(family, frames)
        for c in range(len(record.cycles)):
            if tasks := self._cycle_tasks(c):
                yield from tasks
                return
        if record.goal.residuals:
            yield from self._refit()

    def _cycle_tasks(self, c: int) -> list[Task]:
        cycle = self.record.cycles[c]
        n, N = len(cycle.vectors), self.record.goal.steps_of(c)
        if not cycle.exhausted and (n < N or len(cycle.a) < n):
            return [self._advance(c, keep=n < N), *self._images(c)]
        if c and n and cycle.condensed != n:
            return [self._condense(c)]
        if n and cycle.measured != n and not self.record.goal.residuals:
            self.record.close_cycle(c, [], np.full((n, n), np.nan))
        if n and cycle.measured != n:
            return list(self._measure(c))
        return []

    def _images(self, c: int) -> Iterator[Task]:
        record, cycle = self.record, self.record.cycles[c]
        if c or not record.goal.residuals:
            return
        for start in range(0, len(cycle.vectors) - _COLUMNS_AT_ONCE + 1, _COLUMNS_AT_ONCE):
            if (kets := tuple(cycle.vectors[start : start + _COLUMNS_AT_ONCE])) not in record.images:
                yield Images(str(cycle.frames), kets, start)

    def _condense(self, c: int) -> Task:
        cycle, basis = self.record.cycles[c], self.record.basis()
        below = refining.window(basis, self.omega_max) + basis.scale
        omega, coefficients = refining.kept_ritz_vectors(np.array(cycle.a), np.array(cycle.b), below)
        return Condense(c, tuple(cycle.vectors), omega, coefficients)

    def _members(self, c: int) -> Members:
        return Members(c, str(self.record.cycles[c].frames), tuple(self.record.members(c)))

    def _measure(self, c: int) -> Iterator[Task]:
        """The columns of cycle ``c``'s members, with the rows of each cycle up to it."""
        kets = self._members(c)
        columns = range(len(kets.names))
        for bras in map(self._members, range(c + 1)):
            for start in columns[::_COLUMNS_AT_ONCE]:
                if bras.names and (bras.cycle, start) not in self.record.pending:
                    chosen = slice(start, start + _COLUMNS_AT_ONCE)
                    yield TangentColumns(
                        bras, kets, columns[chosen], self.record.images.get(kets.names[chosen], ())
                    )

    def _refit(self) -> Iterator[Task]:
        record = self.record
        if not record.size:
            self.stop_reason = "exhausted"
            return
        basis, first = record.basis(), record.cycles[0]
        targets = refining.aim(basis, self.omega_max, first.exhausted)
        self.stop_reason = self._verdict(basis, int(basis.ends[-2]) if basis.refits else 0)
        if self.stop_reason is None and not len(targets):
            self.stop_reason = "exhausted" if first.exhausted else "N_steps"
        if self.stop_reason is None and len(record.cycles) > self.record.goal.refits:
            self.stop_reason = "refits"
        if self.stop_reason is None:
            weights = np.sqrt(targets.weight)
            yield Refit(record.blocks(), targets.omega, weights, targets.coefficients, self._chi)


PLANS: dict[str, type[Plan]] = {"compress": CompressPlan, "tangent": TangentPlan}

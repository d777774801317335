"""The tasks that one recursion needs next. They follow from its record alone, so a run resumes anywhere."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..operators.requests import Request
from ..parameters.options import Settings
from ..spectrum import refining
from ..spectrum.record import Cycle, Record
from ..spectrum.ritz import Basis
from .tasks import (
    CompressedColumn,
    Condense,
    CrossOverlaps,
    FirstFrames,
    Members,
    Refit,
    Start,
    Step,
    SumRules,
    TangentColumns,
    Task,
)

_STAGE = 10
"""``compress`` asks after every so many steps whether to go on."""
_COLUMNS_AT_ONCE = 4


@dataclass
class SharedFrames:
    """The first frames of each family of operators, from whichever recursion had them first."""

    names: dict[Hashable, str] = field(default_factory=dict)
    lost: set[str] = field(default_factory=set)

    def offer(self, family: Hashable, name: str) -> None:
        if name not in self.lost:
            self.names.setdefault(family, name)


@dataclass
class Plan:
    """What both methods do before and after their recursion."""

    request: Request
    cross: Sequence[Request]
    record: Record
    settings: Settings
    shared_frames: SharedFrames
    stop_reason: str | None = None

    def __post_init__(self) -> None:
        self.params = self.settings.krylov_params

    def tasks(self) -> list[Task]:
        """All that can be done now; none once the recursion is finished."""
        if np.isnan(self.record.total_weight):
            return [SumRules(self.request)]
        if self.record.total_weight == 0:
            self.stop_reason = "empty"
            return []
        return list(self._recursion()) or list(self._cross_tasks())

    def key(self, task: Task) -> Hashable:
        """Tasks with one key do the same work."""
        owner = self.request.family_label if isinstance(task, FirstFrames) else self.request.label
        return owner, type(task), task.part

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
                yield CrossOverlaps(blocks, cross, record.phase)

    def _verdict(self, basis: Basis, before: int) -> str | None:
        if self.params.residual_tol is None:
            return None
        cut = self.settings.spectrum_params.weight_cut
        return refining.verdict(basis, before, self.params.residual_tol, cut, self.params.omega_max)


class CompressPlan(Plan):
    """One recursion, and beside it a column of W, H and H^2 for each vector."""

    def progress(self) -> float:
        N, steps = self.params.N_steps, sum(len(cycle.a) for cycle in self.record.cycles)
        pairs_per_step = 12  # what a step costs
        return min(1.0, (pairs_per_step * steps + self.record.size**2 / 2) / (pairs_per_step * N + N**2 / 2))

    def _recursion(self) -> Iterator[Task]:
        record = self.record
        record.cycles = record.cycles or [Cycle()]
        cycle = record.cycles[0]
        n = len(cycle.vectors)
        deciding = n > 0 and (n % _STAGE == 0 or n >= self.params.N_steps)
        self.stop_reason = None
        if cycle.exhausted:
            self.stop_reason = "exhausted"
        elif not deciding:
            yield self._advance(0, keep=True)
        elif record.size == n:
            self.stop_reason = self._reason_to_stop(n)
            if self.stop_reason is None or len(cycle.a) < n:
                yield self._advance(0, keep=self.stop_reason is None)
        for j in range(record.size, n):
            if (0, j) not in record.pending:
                yield CompressedColumn(tuple(cycle.vectors[: j + 1]))

    def _reason_to_stop(self, n: int) -> str | None:
        basis = self.record.basis()
        if refining.is_complete(basis):
            return "exhausted"
        if verdict := self._verdict(basis, before=max(n - 2 * _STAGE, 0)):
            return verdict
        return "N_steps" if n >= self.params.N_steps else None


class TangentPlan(Plan):
    """Cycle after cycle: frames, the recursion, and the matrix elements of what it adds to the basis."""

    def progress(self) -> float:
        N, cycles = self.params.N_steps, self.record.cycles
        kept = min(N, refining.KEPT)

        def measuring(c: int) -> float:  # in steps: 2 a column within a cycle, and 4 between two
            return kept * (2 + 4 * c) if c else 2 * N

        done = sum(
            len(cycle.a) + measuring(c) * (cycle.measured == len(cycle.a)) for c, cycle in enumerate(cycles)
        )
        done += sum(2 if len(column) == 1 else 4 for column in self.record.pending.values())
        return min(1.0, done / sum(N + measuring(c) for c in range(max(self.params.refits + 1, len(cycles)))))

    @property
    def _chi(self) -> int:
        assert self.record.footing.chi_max is not None
        return self.record.footing.chi_max

    def _recursion(self) -> Iterator[Task]:
        record, family = self.record, self.request.family_label
        if not record.cycles and family not in self.shared_frames.names:
            yield FirstFrames(self.request, self._chi)
            return
        record.cycles = record.cycles or [Cycle(self.shared_frames.names[family])]
        self.shared_frames.offer(family, str(record.cycles[0].frames))
        for c in range(len(record.cycles)):
            if tasks := self._cycle_tasks(c):
                yield from tasks
                return
        yield from self._refit()

    def _cycle_tasks(self, c: int) -> list[Task]:
        cycle = self.record.cycles[c]
        n, N = len(cycle.vectors), self.params.N_steps
        if not cycle.exhausted and (n < N or len(cycle.a) < n):
            return [self._advance(c, keep=n < N)]
        if c and n and cycle.condensed != n:
            return [self._condense(c)]
        if n and cycle.measured != n:
            return list(self._measure(c))
        return []

    def _condense(self, c: int) -> Task:
        cycle, basis = self.record.cycles[c], self.record.basis()
        below = refining.window(basis, self.params.omega_max) + basis.scale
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
                    yield TangentColumns(bras, kets, columns[start : start + _COLUMNS_AT_ONCE])

    def _refit(self) -> Iterator[Task]:
        record = self.record
        if not record.size:
            self.stop_reason = "exhausted"
            return
        basis, first = record.basis(), record.cycles[0]
        targets = refining.aim(basis, self.params.omega_max, first.exhausted)
        self.stop_reason = self._verdict(basis, int(basis.ends[-2]) if basis.refits else 0)
        if self.stop_reason is None and not len(targets):
            self.stop_reason = "exhausted" if first.exhausted else "N_steps"
        if self.stop_reason is None and len(record.cycles) > self.params.refits:
            self.stop_reason = "refits"
        if self.stop_reason is None:
            weights = np.sqrt(targets.weight)
            yield Refit(record.blocks(), targets.omega, weights, targets.coefficients, self._chi)


PLANS: dict[str, type[Plan]] = {"compress": CompressPlan, "tangent": TangentPlan}

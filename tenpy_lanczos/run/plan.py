"""The tasks that one spectrum needs next. They follow from its record alone, so a run resumes anywhere."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import tenpy

from ..krylov.problem import Operator, Problem
from ..operators.requests import Request
from ..parameters.options import Settings
from ..spectrum import refining
from ..spectrum.ritz import Basis
from .record import Cycle, Record
from .states import basis_blocks

_STAGE = 10
"""``compress`` asks after every so many steps whether to go on."""
_COLUMNS_AT_ONCE = 4


@dataclass(frozen=True)
class Task:
    """A call of a `Worker` method, and what to do with its result."""

    key: Hashable
    """Tasks with one key do the same work."""
    method: str
    arguments: Callable[[], tuple]
    apply: Callable[[Any], None]
    needs: Hashable = None
    """Tasks that need the same planned products are best done one after another, by one worker."""


@dataclass(frozen=True)
class Shared:
    """What all spectra of a run have in common."""

    problem: Problem
    sites: list[tenpy.Site]
    settings: Settings
    first_frames: dict[str, str]
    """By the label of the operators' family."""


class Plan:
    """What both methods do before and after their recursion."""

    def __init__(self, shared: Shared, request: Request, cross: Sequence[Request], record: Record) -> None:
        self.shared, self.request, self.cross, self.record = shared, request, cross, record
        self.params = shared.settings.krylov_params
        self.stop_reason: str | None = None

    @cached_property
    def operator(self) -> Operator:
        return self.request.operator(self.shared.sites)

    def tasks(self) -> list[Task]:
        """All that can be done now; none once the spectrum is finished."""
        if np.isnan(self.record.total_weight):
            return [self._task("sum_rules", lambda: (self.operator,), self._set_sum_rules)]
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

    def _task(
        self,
        method: str,
        arguments: Callable[[], tuple],
        apply: Callable,
        *,
        which: Hashable = None,
        needs: Hashable = None,
    ) -> Task:
        return Task((self.request.label, method, which), method, arguments, apply, needs)

    def _set_sum_rules(self, result: tuple[float, float]) -> None:
        self.record.total_weight, self.record.first_moment = result
        self.record.phase = self.operator.phase

    def _advance(self, cycle: Cycle, keep: bool) -> Task:
        """Make f_0 or the next vector. After the last one, a step serves only to find its a_n."""

        def started(result: tuple[float, str | None]) -> None:
            stepped((0.0, result[0] if result[1] else 0.0, result[1]))

        def stepped(result: tuple[float, float, str | None]) -> None:
            a, b, name = result
            if cycle.vectors:
                cycle.a[len(cycle.vectors) - 1 :] = [a]
            if name:
                cycle.vectors.append(name)
                cycle.b.append(b)
            cycle.exhausted = not b
            if cycle.frames:
                self.record.pending = {}  # they lack rows now

        needs = cycle.frames and (cycle.frames, "step")
        if not cycle.vectors:
            return self._task(
                "start",
                lambda: (cycle.frames, self.operator.mpo, self.record.total_weight),
                started,
                needs=needs,
            )
        return self._task(
            "step", lambda: (cycle.frames, cycle.vectors, cycle.b[-1], keep), stepped, needs=needs
        )

    def _cross_tasks(self) -> Iterator[Task]:
        def arguments(cross: Request) -> tuple:
            operator = cross.operator(self.shared.sites)
            return basis_blocks(self.record), operator.mpo, operator.phase / self.record.phase

        for cross in self.cross:
            if self.record.size and cross.label not in self.record.overlaps:
                keep = partial(self.record.overlaps.__setitem__, cross.label)
                yield self._task("overlaps", partial(arguments, cross), keep, which=cross.label)

    def _basis(self) -> Basis:
        first, *refits = self.record.cycles
        W, H, H2 = self.record.matrices
        problem, sizes = self.shared.problem, tuple(cycle.size for cycle in refits if cycle.size)
        return Basis(np.array(first.a), np.array(first.b), W, H, H2, problem.scale, problem.noise, sizes)

    def _verdict(self, basis: Basis, before: int) -> str | None:
        if self.params.residual_tol is None:
            return None
        cut = self.shared.settings.spectrum_params.weight_cut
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
        n, reason = len(cycle.vectors), None
        deciding = n and not cycle.exhausted and (n % _STAGE == 0 or n >= self.params.N_steps)
        if cycle.exhausted:
            reason = "exhausted"
        elif deciding and record.size == n:
            basis = self._basis()
            reason = "exhausted" if refining.is_complete(basis) else None
            reason = reason or self._verdict(basis, before=max(n - 2 * _STAGE, 0))
            reason = reason or ("N_steps" if n >= self.params.N_steps else None)
        waiting = deciding and record.size < n
        if not (cycle.exhausted or waiting) and (reason is None or len(cycle.a) < n):
            yield self._advance(cycle, keep=reason is None)
        self.stop_reason = reason
        for j in range(record.size, n):
            if (0, j) not in record.pending:
                arguments = partial(lambda j: ((None, cycle.vectors[: j + 1]), [j]), j)
                yield self._task("columns", arguments, partial(self._add_column, j), which=j)

    def _add_column(self, j: int, columns: list[np.ndarray]) -> None:
        record = self.record
        record.pending[0, j] = columns[0]
        while (0, record.size) in record.pending:
            record.extend(0, record.pending.pop((0, record.size))[:, :, None])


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

    def _recursion(self) -> Iterator[Task]:
        record, family, known = self.record, self.request.family_label, self.shared.first_frames
        chi = self.params.trunc_params.chi_max
        if not record.cycles and family not in known:
            arguments = lambda: (self.request.family_operator(self.shared.sites), chi)  # noqa: E731
            yield Task(family, "first_frames", arguments, partial(known.__setitem__, family))
            return
        record.cycles = record.cycles or [Cycle(known[family])]
        for c, cycle in enumerate(record.cycles):
            n, N = len(cycle.vectors), self.params.N_steps
            if not cycle.exhausted and (n < N or len(cycle.a) < n):
                yield self._advance(cycle, keep=n < N)
            elif c and n and cycle.condensed != n:
                yield self._condense(c)
            elif n and cycle.measured != n:
                yield from self._measure(c)
            else:
                continue
            return
        yield from self._refit()

    def _condense(self, c: int) -> Task:
        cycle, basis = self.record.cycles[c], self._basis()
        below = refining.window(basis, self.params.omega_max) + basis.scale
        omega, coefficients = refining.kept_ritz_vectors(np.array(cycle.a), np.array(cycle.b), below)

        def apply(names: list[str]) -> None:
            self.record.cut(c)
            cycle.ritz_vectors, cycle.ritz_omega, cycle.condensed = names, omega.tolist(), len(cycle.vectors)

        return self._task("condense", lambda: (cycle.vectors, coefficients), apply)

    def _measure(self, c: int) -> Iterator[Task]:
        """The columns of cycle ``c``'s members, with the rows of each cycle up to it."""
        record = self.record
        frames, members = record.cycles[c].frames, record.members(c)
        for bra in range(c + 1):
            for start in range(0, len(members), _COLUMNS_AT_ONCE):
                if (bra, start) in record.pending or not record.members(bra):
                    continue
                indices = range(start, min(start + _COLUMNS_AT_ONCE, len(members)))
                bras, kets = (
                    (record.cycles[bra].frames, record.members(bra)),
                    (frames, members[start : indices.stop]),
                )
                method, arguments = ("columns", (bras, indices)) if bra == c else ("bridge", (bras, kets))
                apply = partial(self._add_columns, c, bra, indices)
                yield self._task(
                    method, partial(tuple, arguments), apply, which=(bra, start), needs=(bras[0], frames)
                )

    def _add_columns(self, c: int, bra: int, indices: range, columns: list[np.ndarray]) -> None:
        record, cycle = self.record, self.record.cycles[c]
        record.pending |= {(bra, j): column for j, column in zip(indices, columns, strict=True)}
        n, cycles = len(record.members(c)), [d for d in range(c + 1) if record.members(d)]
        if len(record.pending) < len(cycles) * n:
            return
        *earlier, squares = (np.stack([record.pending[d, j] for j in range(n)], axis=2) for d in cycles)
        H = np.diag(cycle.ritz_omega) / 2 if c else np.diag(cycle.a) / 2 + np.diag(cycle.b[1:], 1)
        record.cut(c)
        record.extend(c, np.concatenate([*earlier, [np.eye(n) / 2, H, squares[0]]], axis=1))
        record.pending, cycle.measured = {}, len(cycle.vectors)

    def _refit(self) -> Iterator[Task]:
        record = self.record
        if not record.size:
            self.stop_reason = "exhausted"
            return
        basis, first = self._basis(), record.cycles[0]
        targets = refining.aim(basis, self.params.omega_max, first.exhausted)
        self.stop_reason = self._verdict(basis, int(basis.ends[-2]) if basis.refits else 0)
        if self.stop_reason is None and not len(targets):
            self.stop_reason = "exhausted" if first.exhausted else "N_steps"
        if self.stop_reason is None and len(record.cycles) > self.params.refits:
            self.stop_reason = "refits"
        if self.stop_reason is None:
            arguments = (
                basis_blocks(record),
                targets.coefficients,
                np.sqrt(targets.weight),
                self.params.trunc_params.chi_max,
            )
            yield self._task(
                "refit",
                lambda: arguments,
                lambda name: record.cycles.append(Cycle(name, targets.omega.tolist())),
            )


PLANS = {"compress": CompressPlan, "tangent": TangentPlan}

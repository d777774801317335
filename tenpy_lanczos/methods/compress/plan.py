"""The tasks of ``compress``, and their order: one step after another, and beside them the matrices."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from ...krylov.recursion import Cycle, Recursion
from ...krylov.stop_rule import is_complete
from ...operators.requests import Request
from ...states.workspace import Workspace
from ...tensors.blocks import bond_dimension, to_arrays
from ...tensors.truncation import Truncation
from ..plan import RecursionPlan
from ..steps import LanczosStep, enter_step, store_first, store_next
from ..tasks import RecursionTask
from .lanczos import first_vector, next_vector
from .matrices import StoredMps, matrix_columns

_STEPS_BETWEEN_DECISIONS = 10
"""After every so many steps the recursion waits for its matrices, and asks whether to go on. A smaller number
would stop sooner, but leave a second worker idle more often."""
_KETS_AT_ONCE = 5
"""So many columns share one reading of the vectors before them. It divides the number above."""
_PAIRS_PER_STEP = 12
"""A step takes about as long as the matrix elements of this many pairs. Only the progress bar uses it."""


class CompressPlan(RecursionPlan):
    def progress(self) -> float:
        recursion, N = self.recursion, self.recursion.goal.steps
        steps = sum(len(cycle.a) for cycle in recursion.cycles)
        return min(1.0, (_PAIRS_PER_STEP * steps + recursion.size**2 / 2) / (_PAIRS_PER_STEP * N + N**2 / 2))

    def _own_tasks(self) -> Iterator[RecursionTask]:
        recursion = self.recursion
        recursion.cycles = recursion.cycles or [Cycle()]
        cycle = recursion.cycles[0]
        n = len(cycle.vectors)
        is_deciding = n > 0 and (n % _STEPS_BETWEEN_DECISIONS == 0 or n >= recursion.goal.steps)

        self.stop_reason = None
        if cycle.exhausted:
            self.stop_reason = "exhausted"
        elif not is_deciding:
            yield self._step(keep=True)
        elif recursion.size == n:
            self.stop_reason = self._reason_to_stop(n)
            # Even a recursion that stops needs one more step, for the a_n of its last vector.
            if self.stop_reason is None or len(cycle.a) < n:
                yield self._step(keep=self.stop_reason is None)

        measurable = n if is_deciding or cycle.exhausted else n - n % _KETS_AT_ONCE
        missing = [j for j in range(recursion.size, measurable) if (0, j) not in recursion.pending]
        for _, indices in groupby(missing, lambda j: j // _KETS_AT_ONCE):
            yield CompressColumns(tuple(cycle.vectors), tuple(indices), recursion.goal.residuals)

    def _step(self, keep: bool) -> RecursionTask:
        cycle, options = self.recursion.cycles[0], self.params.trunc_params
        truncation = Truncation(self.recursion.chi_max, options.svd_min, options.trunc_cut)
        if not cycle.vectors:
            return CompressStart(self.request, self.recursion.total_weight, truncation)
        return CompressStep(tuple(cycle.vectors[-2:]), cycle.b[-1], truncation, keep)

    def _reason_to_stop(self, n: int) -> str | None:
        basis, goal = self.recursion.basis(), self.recursion.goal
        if goal.residuals and is_complete(basis):
            return "exhausted"
        if verdict := self._verdict(basis, earlier_size=max(n - 2 * _STEPS_BETWEEN_DECISIONS, 0)):
            return verdict
        return "N_steps" if n >= goal.steps else None


@dataclass(frozen=True)
class CompressStart(RecursionTask[LanczosStep]):
    """Make f_0."""

    request: Request
    total_weight: float
    truncation: Truncation

    def run(self, workspace: Workspace) -> LanczosStep:
        b, f = first_vector(workspace.operator(self.request).mpo, workspace.state, self.truncation)
        return store_first(workspace, b, to_arrays(f), self.total_weight, bond_dimension(f))

    def enter(self, record: Recursion, result: LanczosStep) -> None:
        enter_step(record, 0, result)


@dataclass(frozen=True)
class CompressStep(RecursionTask[LanczosStep]):
    """Make f_{n+1} from the `last_two` vectors, or from f_0 alone."""

    last_two: tuple[str, ...]
    b: float
    truncation: Truncation
    keep: bool

    def run(self, workspace: Workspace) -> LanczosStep:
        vectors = StoredMps(workspace.store, workspace.H.sites, self.last_two)
        previous = vectors[0] if len(vectors) == 2 else None
        a, b, f = next_vector(workspace.H, vectors[-1], previous, self.b, self.truncation)
        return store_next(workspace, a, b, to_arrays(f), self.keep, bond_dimension(f))

    def enter(self, record: Recursion, result: LanczosStep) -> None:
        enter_step(record, 0, result)


@dataclass(frozen=True)
class CompressColumns(RecursionTask[list[np.ndarray]]):
    """Measure W, H and H^2 between the vectors with these `indices` and all before them."""

    names: tuple[str, ...]
    indices: tuple[int, ...]
    residuals: bool

    @property
    def identity(self) -> Hashable:
        return "columns", self.indices[0]

    def run(self, workspace: Workspace) -> list[np.ndarray]:
        H = workspace.H
        vectors = StoredMps(workspace.store, H.sites, self.names)
        if self.residuals:
            return matrix_columns(vectors, self.indices, H.powers_to_2)
        columns = matrix_columns(vectors, self.indices, H.powers_to_1)
        return [np.pad(column, [(0, 1), (0, 0)], constant_values=np.nan) for column in columns]

    def enter(self, record: Recursion, result: list[np.ndarray]) -> None:
        # Workers may finish in any order, and a column joins the matrices only after all before it.
        record.pending |= {(0, j): column for j, column in zip(self.indices, result, strict=True)}
        while (0, record.size) in record.pending:
            record.extend_basis(0, record.pending.pop((0, record.size))[:, :, None])

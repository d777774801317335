"""The tasks of ``compress``, and their order: one step after another, and beside them the matrices."""

from collections.abc import Iterator
from dataclasses import dataclass

from ...krylov.recursion import Recursion
from ...operators.requests import Request
from ...states.workspace import Workspace
from ...tensors.blocks import bond_dimension, to_arrays
from ...tensors.truncation import Truncation
from ..matrices import StoredMps
from ..plan import RecursionPlan
from ..separate import STEPS_BETWEEN_DECISIONS, MeasureColumns, missing_columns, reason_to_stop, truncation_of
from ..steps import LanczosStep, enter_step, store_first, store_next
from ..tasks import RecursionTask
from .lanczos import first_vector, next_vector

_PAIRS_PER_STEP = 12
"""A step takes about as long as the matrix elements of this many pairs. Only the progress bar uses it."""


class CompressPlan(RecursionPlan):
    def progress(self) -> float:
        recursion, N = self.recursion, self.recursion.goal.steps
        steps = sum(len(cycle.a) for cycle in recursion.cycles)
        return min(1.0, (_PAIRS_PER_STEP * steps + recursion.size**2 / 2) / (_PAIRS_PER_STEP * N + N**2 / 2))

    def _own_tasks(self) -> Iterator[RecursionTask]:
        recursion = self.recursion
        cycle = recursion.cycles[0]
        n = len(cycle.vectors)
        is_deciding = n > 0 and (n % STEPS_BETWEEN_DECISIONS == 0 or n >= recursion.goal.steps)

        self.stop_reason = None
        if cycle.exhausted:
            self.stop_reason = "exhausted"
        elif not is_deciding:
            yield self._step(keep=True)
        elif recursion.size == n:
            self.stop_reason = reason_to_stop(self)
            # Even a recursion that stops needs one more step, for the a_n of its last vector.
            if self.stop_reason is None or len(cycle.a) < n:
                yield self._step(keep=self.stop_reason is None)

        for rows in missing_columns(recursion, is_deciding or cycle.exhausted):
            yield MeasureColumns(tuple(cycle.vectors), rows, recursion.goal.residuals)

    def _step(self, keep: bool) -> RecursionTask:
        cycle, truncation = self.recursion.cycles[0], truncation_of(self.recursion, self.params)
        if not cycle.vectors:
            return CompressStart(self.request, self.recursion.total_weight, truncation)
        return CompressStep(tuple(cycle.vectors[-2:]), cycle.b[-1], truncation, keep)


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

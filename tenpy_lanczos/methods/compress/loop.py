"""The loop of ``compress``: one Lanczos step after another, and beside them the matrices."""

from dataclasses import dataclass

from ...krylov.recursion import Recursion
from ...operators.requests import Request
from ...states.workspace import Workspace
from ...tensors.mps import bond_dimension, to_arrays
from ...tensors.truncation import Truncation
from ..matrices import StoredMps
from ..method import Problem
from ..separate import (
    STEPS_BETWEEN_DECISIONS,
    SeparateRecursion,
    complete_matrices,
    ready_columns,
    reason_to_stop,
    truncation_of,
)
from ..steps import LanczosStep, enter_step, store_first, store_next
from ..tasks import Loop, RecursionTask
from .lanczos import first_vector, next_vector


def compressed_lanczos(recursion: SeparateRecursion, problem: Problem) -> Loop[str]:
    cycle, truncation = recursion.cycle, truncation_of(recursion, problem.params)
    if not cycle.vectors and not cycle.exhausted:
        yield [CompressStart(problem.request, recursion.total_weight, truncation)]
    while not cycle.exhausted:
        n, reason = len(cycle.vectors), None
        if n % STEPS_BETWEEN_DECISIONS == 0 or n >= recursion.goal.steps:
            yield from complete_matrices(recursion)
            reason = reason_to_stop(recursion, problem)
        # Even a recursion that stops needs one more step, for the a_n of its last vector.
        if reason and len(cycle.a) >= n:
            return reason
        step = CompressStep(tuple(cycle.vectors[-2:]), cycle.b[-1], truncation, keep=reason is None)
        yield [step, *ready_columns(recursion)]
    yield from complete_matrices(recursion)
    return "exhausted"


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

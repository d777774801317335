"""The tasks that a recursion of any method needs: its sum rules, and other states against its basis."""

from collections.abc import Generator, Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..krylov.recursion import CoarseOverlaps, ExactOverlaps, Means, Recursion
from ..krylov.vectors import Vectors
from ..operators.requests import Request
from ..scheduling.tasks import Task
from ..states.reference import ReferenceMps
from ..states.workspace import Workspace
from ..tensors.elements import matrix_elements
from ..tensors.local import LocalMpos
from ..tensors.truncation import left_canonical, normalized

T = TypeVar("T")

NULL_WEIGHT = 1e-13
"""A squared norm below this share of its natural size is rounding noise, and the state is taken as zero."""


class RecursionTask(Task[Any, T]):
    """A task that enters its result into a `Recursion`. It finds H - E0 and |0> in its `Workspace`."""

    def serves(self, request: Request) -> str:
        """The label of the operator, or of the family of operators, for which it need be done only once."""
        return request.label


Loop = Generator[list[RecursionTask], None, T]
"""The work on one recursion. It yields all tasks that are possible now, and goes on once one is done."""


class SumRules(NamedTuple):
    """What is known of A|0> before the first step. `Recursion` describes the fields."""

    total_weight: float
    first_moment: float
    mean: complex
    mean_square: float
    phase: complex
    orientation: np.ndarray


@dataclass(frozen=True)
class MeasureSumRules(RecursionTask[SumRules]):
    """<A^dag A> and <A^dag (H - E0) A>, without any truncation. Both are 0 if A annihilates |0>."""

    request: Request

    def run(self, workspace: Workspace) -> SumRules:
        A = workspace.operator(self.request)
        mean_square, weight, moment, mean = A.mpo.norm() ** 2, 0.0, 0.0, 0j
        if mean_square:
            state, norm = normalized(left_canonical(A.mpo.applied_to(workspace.state)))
            if norm**2 > NULL_WEIGHT * mean_square:
                energy = float(matrix_elements([state], workspace.H.powers_to_1, state)[1, 0].real)
                weight, moment = norm**2, norm**2 * energy
                if not any(A.mpo.charge):
                    mean = complex(matrix_elements([workspace.state], A.mpo, workspace.state)[0, 0])
        return SumRules(weight, moment, mean, mean_square, A.phase, A.orientation)

    def enter(self, record: Recursion, result: SumRules) -> None:
        vars(record).update(result._asdict())


@dataclass(frozen=True)
class _AgainstTheBasis(RecursionTask[T]):
    basis: Vectors
    request: Request


@dataclass(frozen=True)
class MeasureCrossOverlaps(_AgainstTheBasis[tuple[np.ndarray, np.ndarray]]):
    """<f_i|B|0> and <B^dag B> for some cross operators B."""

    cross: tuple[Request, ...]
    needs_weights: bool
    """The <B^dag B> are known already if a smaller basis has been measured."""

    @property
    def identity(self) -> Hashable:
        return "cross", self.cross[0].label

    def run(self, workspace: Workspace) -> tuple[np.ndarray, np.ndarray]:
        A, local = workspace.operator(self.request), [workspace.local_operator(B) for B in self.cross]
        # If B|0> lies in another sector than A|0>, no part of it can ever count.
        factors = np.array(
            [B.component_along(A) if B.mpo.norm() and B.mpo.charge == A.mpo.charge else 0 for _, B in local]
        )
        overlaps = np.zeros((len(local), len(self.basis)), complex)
        weights, chain = np.zeros(len(local)), self.request.chain
        for fermionic in (False, True):
            if group := [n for n, B in enumerate(self.cross) if factors[n] and B.fermionic == fermionic]:
                operators = LocalMpos(
                    before=chain.symmetry.product(chain.string(fermionic)),
                    after=chain.symmetry.carrying(A.mpo.charge),
                    windows=[(local[n][0], local[n][1].mpo) for n in group],
                )
                overlaps[group] = self.basis.local_overlaps(workspace, operators)
                if self.needs_weights:
                    weights[group] = operators.squared_norms(workspace.state)
        return factors[:, None] / A.phase * overlaps, np.abs(factors) ** 2 * weights

    def enter(self, record: Recursion, result: tuple[np.ndarray, np.ndarray]) -> None:
        for B, overlaps, weight in zip(self.cross, *result, strict=True):
            record.cross_overlaps[B.label] = overlaps
            record.cross_total_weights.setdefault(B.label, float(weight))


@dataclass(frozen=True)
class MeasureMeans(_AgainstTheBasis[Means]):
    """<f_i|0>, and <0|B|0> for all cross operators B, if A keeps the charges and so can lead back to |0>."""

    cross: tuple[Request, ...]

    def run(self, workspace: Workspace) -> Means:
        A, state, chain = workspace.operator(self.request), workspace.state, self.request.chain
        values = dict.fromkeys((B.label for B in self.cross), 0j)
        if any(A.mpo.charge):  # Under SU(2), a vector operator has the charges of |0> but not its spin.
            return Means(np.zeros(len(self.basis)), values)
        local = {B.label: workspace.local_operator(B) for B in self.cross if B.neutral}
        local = {
            label: (first, B) for label, (first, B) in local.items() if B.mpo.norm() and not any(B.mpo.charge)
        }
        one = chain.symmetry.product(chain.string(False))
        elements = LocalMpos(one, one, [(first, B.mpo) for first, B in local.values()]).elements(
            [state], state
        )
        for (label, (_, B)), (element,) in zip(local.items(), elements, strict=True):
            values[label] = complex(B.component_along(A) * element)
        return Means(self.basis.overlaps(workspace, one, state) / A.phase, values)

    def enter(self, record: Recursion, result: Means) -> None:
        record.means = result


@dataclass(frozen=True)
class MeasureExactOverlaps(_AgainstTheBasis[ExactOverlaps]):
    def run(self, workspace: Workspace) -> ExactOverlaps:
        A = workspace.operator(self.request).mpo
        untruncated = list(A.applied_to(workspace.state))
        return ExactOverlaps(
            self.basis.overlaps(workspace, A, workspace.state),
            self.basis.overlaps(workspace, workspace.H.mpo, untruncated),
        )

    def enter(self, record: Recursion, result: ExactOverlaps) -> None:
        record.exact_overlaps = result


@dataclass(frozen=True)
class MeasureCoarseOverlaps(_AgainstTheBasis[CoarseOverlaps]):
    coarse: ReferenceMps

    def run(self, workspace: Workspace) -> CoarseOverlaps:
        A, state = workspace.operator(self.request).mpo, self.coarse.tensors(workspace.H.sites)
        norm = left_canonical(A.applied_to(state))[-1].norm()
        overlaps = self.basis.overlaps(workspace, A, state)
        return CoarseOverlaps(overlaps, norm**2, self.coarse.energy, self.coarse.variance)

    def enter(self, record: Recursion, result: CoarseOverlaps) -> None:
        record.coarse_overlaps = result


def cross_tasks(
    recursion: Recursion, request: Request, cross: Sequence[Request], at_once: int
) -> Iterator[RecursionTask]:
    """The tasks for the ``cross`` operators that a finished basis has yet to meet."""
    basis = recursion.basis_vectors()
    for start in range(0, len(cross), at_once):
        if missing := tuple(
            B for B in cross[start : start + at_once] if B.label not in recursion.cross_overlaps
        ):
            needs_weights = any(B.label not in recursion.cross_total_weights for B in missing)
            yield MeasureCrossOverlaps(basis, request, missing, needs_weights)
    needs_means, means = request.path and request.path.is_of_the_bulk and request.neutral, recursion.means
    if needs_means and not (means and all(B.label in means.values for B in cross)):
        yield MeasureMeans(basis, request, tuple(cross))

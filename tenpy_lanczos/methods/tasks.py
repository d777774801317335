"""The tasks that a recursion of any method needs: its sum rules, and other states against its basis."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from ..krylov.recursion import CoarseOverlaps, CycleVectors, ExactOverlaps, Recursion
from ..operators.requests import Request
from ..scheduling.tasks import Task
from ..states.reference import ReferenceMps
from ..states.workspace import Workspace
from ..tensors.blocks import Mps
from ..tensors.contraction import matrix_elements
from ..tensors.mpo import Mpo
from ..tensors.truncation import left_canonical, normalized
from .method import Method

T = TypeVar("T")

NULL_WEIGHT = 1e-13
"""A squared norm below this share of its natural size is rounding noise, and the state is taken as zero."""


class RecursionTask(Task[Recursion, T]):
    """A task that enters its result into a `Recursion`. It finds H - E0 and |0> in its `Workspace`."""

    def serves(self, request: Request) -> str:
        """The label of the operator, or of the family of operators, for which it need be done only once."""
        return request.label


class SumRules(NamedTuple):
    """What is known of A|0> before the first step. `Recursion` describes the fields."""

    total_weight: float
    first_moment: float
    mean_square: float
    phase: complex
    orientation: np.ndarray


@dataclass(frozen=True)
class MeasureSumRules(RecursionTask[SumRules]):
    """<A^dag A> and <A^dag (H - E0) A>, without any truncation. Both are 0 if A annihilates |0>."""

    request: Request

    def run(self, workspace: Workspace) -> SumRules:
        A = workspace.operator(self.request)
        mean_square, weight, moment = A.mpo.norm() ** 2, 0.0, 0.0
        if mean_square:
            state, norm = normalized(left_canonical(A.mpo.applied_to(workspace.state)))
            if norm**2 > NULL_WEIGHT * mean_square:
                energy = float(matrix_elements([state], workspace.H.powers_to_1, state)[1, 0].real)
                weight, moment = norm**2, norm**2 * energy
        return SumRules(weight, moment, mean_square, A.phase, A.orientation)

    def enter(self, record: Recursion, result: SumRules) -> None:
        record.total_weight, record.first_moment = result.total_weight, result.first_moment
        record.mean_square, record.phase, record.orientation = (
            result.mean_square,
            result.phase,
            result.orientation,
        )


@dataclass(frozen=True)
class _AgainstTheBasis(RecursionTask[T]):
    method: Method
    basis: tuple[CycleVectors, ...]
    request: Request

    def _overlaps(self, workspace: Workspace, operator: Mpo, state: Mps) -> np.ndarray:
        """<f_i|operator|state> over the whole basis."""
        return np.concatenate([self.method.overlaps(workspace, part, operator, state) for part in self.basis])


@dataclass(frozen=True)
class MeasureCrossOverlaps(_AgainstTheBasis[tuple[np.ndarray, float]]):
    """<f_i|B|0> and <B^dag B> for a cross operator B."""

    cross: Request

    @property
    def identity(self) -> Hashable:
        return "cross", self.cross.label

    def run(self, workspace: Workspace) -> tuple[np.ndarray, float]:
        A, B = workspace.operator(self.request), workspace.operator(self.cross)
        if not B.mpo.norm() or B.mpo.charge != A.mpo.charge or not (factor := B.component_along(A)):
            # B|0> lies in another sector than A|0>, so no part of it can ever count.
            return np.zeros(sum(len(part.names) for part in self.basis)), 0.0
        overlaps = factor / A.phase * self._overlaps(workspace, B.mpo, workspace.state)
        return overlaps, abs(factor) ** 2 * workspace.total_weight(self.cross)

    def enter(self, record: Recursion, result: tuple[np.ndarray, float]) -> None:
        record.cross_overlaps[self.cross.label], record.cross_total_weights[self.cross.label] = result


@dataclass(frozen=True)
class MeasureExactOverlaps(_AgainstTheBasis[ExactOverlaps]):
    def run(self, workspace: Workspace) -> ExactOverlaps:
        A = workspace.operator(self.request).mpo
        untruncated = list(A.applied_to(workspace.state))
        return ExactOverlaps(
            self._overlaps(workspace, A, workspace.state),
            self._overlaps(workspace, workspace.H.mpo, untruncated),
        )

    def enter(self, record: Recursion, result: ExactOverlaps) -> None:
        record.exact_overlaps = result


@dataclass(frozen=True)
class MeasureCoarseOverlaps(_AgainstTheBasis[CoarseOverlaps]):
    coarse: ReferenceMps

    def run(self, workspace: Workspace) -> CoarseOverlaps:
        A, state = workspace.operator(self.request).mpo, self.coarse.tensors(workspace.H.sites)
        norm = left_canonical(A.applied_to(state))[-1].norm()
        overlaps = self._overlaps(workspace, A, state)
        return CoarseOverlaps(overlaps, norm**2, self.coarse.energy, self.coarse.variance)

    def enter(self, record: Recursion, result: CoarseOverlaps) -> None:
        record.coarse_overlaps = result

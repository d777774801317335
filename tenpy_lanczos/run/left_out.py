"""The weight that an operator has in the states that a Boltzmann sum leaves out."""

from dataclasses import dataclass

import numpy as np

from ..methods.tasks import NULL_WEIGHT
from ..operators.requests import Request
from ..scheduling.tasks import Task
from ..states.reference import LeftOutStates
from ..states.workspace import Workspace
from ..tensors.blocks import Mps
from ..tensors.sectors import Sectors
from ..tensors.truncation import left_canonical

_RANDOM_CHI = 16
"""The bond dimension of a random state that stands for its whole sector. It is a round choice."""


@dataclass(frozen=True)
class MeasureLeftOutWeight(Task[dict[str, float], dict[str, float]]):
    """Estimate ``sum_m p_m <m|A^dag A|m>`` over the states left out, each like its brightest sample."""

    operators: tuple[Request, ...]
    left_out: tuple[LeftOutStates, ...]

    def run(self, workspace: Workspace) -> dict[str, float]:
        return {request.label: self._weight_of(request, workspace) for request in self.operators}

    def _weight_of(self, request: Request, workspace: Workspace) -> float:
        A, H = workspace.operator(request).mpo, workspace.generator
        if not (mean_square := A.norm() ** 2):
            return 0.0

        def weight_in(state: Mps) -> float:
            weight = left_canonical(A.applied_to(state))[-1].norm() ** 2
            return weight if weight > NULL_WEIGHT * mean_square else 0.0

        samples = {id(sample): sample for states in self.left_out for sample in states.samples}
        weights = {key: weight_in(sample.tensors(H.sites)) for key, sample in samples.items()}
        if not any(weights.values()):
            # A annihilates every sample. Random states tell whether it does so to their whole sectors.
            sectors, rng = Sectors(H.sites), np.random.default_rng(0)
            for key, sample in samples.items():
                weights[key] = weight_in(sectors.random_state(sample.charges, _RANDOM_CHI, rng))
        return float(sum(p * max(weights[id(sample)] for sample in group) for p, group in self.left_out))

    def enter(self, record: dict[str, float], result: dict[str, float]) -> None:
        record.update(result)

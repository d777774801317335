"""The weight that an operator has in the states that a Boltzmann sum leaves out."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...methods.tasks import NULL_WEIGHT
from ...operators.requests import Request
from ...scheduling.tasks import Task
from ...states.reference import LeftOutStates
from ...states.workspace import Workspace
from ...tensors.mpo import Mpo
from ...tensors.mps import Mps, total_charge
from ...tensors.sectors import Sectors
from ...tensors.truncation import left_canonical

_RANDOM_CHI = 16
"""The bond dimension of a random state that stands for its whole sector."""


@dataclass(frozen=True)
class MeasureLeftOutWeight(Task[dict[str, float], dict[str, float]]):
    """Estimate ``sum_m p_m <m|A^dag A|m>`` over the states left out, each like its brightest sample."""

    operators: tuple[Request, ...]
    left_out: tuple[LeftOutStates, ...]

    def run(self, workspace: Workspace) -> dict[str, float]:
        sites = workspace.generator.sites
        samples = {id(sample): sample.tensors(sites) for states in self.left_out for sample in states.samples}
        return {each.label: self._weight_of(workspace.operator(each).mpo, samples) for each in self.operators}

    def _weight_of(self, A: Mpo, samples: Mapping[int, Mps]) -> float:
        if not (mean_square := A.norm() ** 2):
            return 0.0

        def weight_in(state: Mps) -> float:
            weight = left_canonical(A.applied_to(state))[-1].norm() ** 2
            return weight if weight > NULL_WEIGHT * mean_square else 0.0

        weights = {key: weight_in(sample) for key, sample in samples.items()}
        if not any(weights.values()):
            # A annihilates every sample. Random states tell whether it does so to their whole sectors.
            sectors, rng = Sectors(A.sites), np.random.default_rng(0)
            for key, sample in samples.items():
                weights[key] = weight_in(sectors.random_state(total_charge(sample), _RANDOM_CHI, rng))
        return float(sum(p * max(weights[id(sample)] for sample in group) for p, group in self.left_out))

    def enter(self, record: dict[str, float], result: dict[str, float]) -> None:
        record.update(result)

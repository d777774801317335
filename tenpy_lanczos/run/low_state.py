"""One low state as plain data, and the sweeps that improve it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..ground_state.ensemble import Level
from ..ground_state.sweeps import Effort, sweep
from ..krylov.problem import Problem
from ..tensors.blocks import Charge, Site, Tensor, bond_dimension, from_arrays, to_arrays
from ..tensors.truncation import Truncation, compressed, normalized

_MOST_SWEEPS = 20
_SVD_MIN = 1e-12
_LOUDEST_NOISE = 1e-4
_PENALTY = 4.0
"""On the overlap with a lower state, in units of the size of H."""
_ANNEALING = ((2, 0.0), (2, 0.0), (3, _LOUDEST_NOISE), (6, _LOUDEST_NOISE))
"""The iterations and the noise of the first sweeps from a random state. Solving each bond at once would
choose between the values of an undeclared charge before the environments know which is best."""
SETTLED, ROUGHLY_SETTLED = 3e-3, 0.1
"""A state has settled when a sweep lowers its energy by less than this, times its variance over the scale.
The error of the energy is about a seventh of that product."""
_LIKELY_ERROR, _GENEROUS_ERROR = 1 / 7, 1.5
"""Of an energy, in units of the variance over the model's scale."""
_INDISTINGUISHABLE = 1e-8
"""DMRG cannot tell closer states from their mixtures. In units of the model's scale."""


@dataclass(frozen=True)
class LowState:
    chi_max: int | None
    """None for the state from TeNPy or from the user."""
    arrays: dict[str, np.ndarray]
    energy: float
    variance: float
    reached_chi: int
    sweeps: int = 0
    """At this `chi_max`."""
    drop: float = 0.0
    """By how much the last sweep lowered the energy; infinite before the second."""

    @classmethod
    def of(cls, problem: Problem, chi_max: int | None) -> "LowState":
        ground = problem.ground
        return cls(chi_max, to_arrays(ground), problem.energy, problem.variance, bond_dimension(ground))

    @property
    def charges(self) -> Charge:
        _, _, *charges = self.arrays["sectors"][-1].tolist()
        return tuple(charges)

    def tensors(self, sites: Sequence[Site]) -> list[Tensor]:
        return from_arrays(sites, **self.arrays)

    def level(self, scale: float) -> Level:
        return Level(self.energy, _LIKELY_ERROR * self.variance / scale + _INDISTINGUISHABLE * scale)

    def floor(self, scale: float) -> float:
        """The lowest energy that more sweeps and a larger bond dimension may bring it to."""
        return self.energy - _GENEROUS_ERROR * self.variance / scale - self.level(scale).error - self.drop

    def with_room(self, chi_max: int) -> "LowState":
        """To be `swept` until it settles at a larger bond dimension."""
        return replace(self, chi_max=chi_max, sweeps=0, drop=np.inf)

    def has_settled(self, problem: Problem, within: float = SETTLED) -> bool:
        negligible = (within * self.variance + 0.1 * problem.noise_at(self.energy)) / problem.scale
        return self.drop <= negligible or self.sweeps >= _MOST_SWEEPS


def _sweep(
    problem: Problem, state: list[Tensor], chi: int | None, effort: Effort, lower: Sequence[LowState]
) -> list[Tensor]:
    others = [other.tensors(problem.sites) for other in lower]
    return sweep(
        problem.hamiltonian, state, Truncation(chi, _SVD_MIN), effort, others, _PENALTY * problem.size
    )


def _tolerance(problem: Problem, state: LowState) -> float:
    """Well below what one bond adds to the state's residual."""
    return max(0.01 * np.sqrt(state.variance / len(problem.sites)), 1e-11 * problem.scale)


def swept(problem: Problem, start: LowState, lower: Sequence[LowState]) -> LowState:
    """After one sweep, orthogonal to the ``lower`` states. The first one finds new sectors by its noise."""
    noise = 0.0 if start.sweeps else min(0.1 * start.variance / problem.scale**2, _LOUDEST_NOISE)
    effort = Effort(20, _tolerance(problem, start), noise)
    state = _sweep(problem, start.tensors(problem.sites), start.chi_max, effort, lower)
    result = LowState.of(problem.about(state), start.chi_max)
    drop = abs(start.energy - result.energy) if start.sweeps else np.inf
    return replace(result, sweeps=start.sweeps + 1, drop=drop)


def annealed(problem: Problem, state: list[Tensor], chi: int, lower: Sequence[LowState]) -> LowState:
    """A random state, cooled. Where the bonds hold the whole space, one bond's problem is the whole one."""
    is_whole = math.prod(site.dim for site in problem.sites) <= chi**2
    for iterations, noise in _ANNEALING[-1:] if is_whole else _ANNEALING:
        state = _sweep(problem, state, chi, Effort(iterations, 1e-4 * problem.scale, noise), lower)
    return swept(problem, replace(LowState.of(problem.about(state), chi), sweeps=len(_ANNEALING)), lower)


def coarsened(problem: Problem, start: LowState, chi: int, relax: bool) -> LowState:
    """Cut to a smaller bond dimension. With ``relax``, one light sweep follows."""
    state, _ = normalized(compressed(start.tensors(problem.sites), Truncation(chi, _SVD_MIN)))
    if relax:
        state = _sweep(problem, state, chi, Effort(4, _tolerance(problem, start)), ())
    return LowState.of(problem.about(state), chi)

"""An approximate eigenstate from the package's own DMRG, and the sweeps that make it finer or coarser."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...model.hamiltonian import Hamiltonian
from ...storage import keys
from ...tensors.blocks import Tensor
from ...tensors.mps import Mps, bond_dimension, to_arrays
from ...tensors.truncation import Truncation, compressed, normalized
from ..reference import ReferenceMps
from .boltzmann import Level
from .sweeps import Effort, sweep

_MOST_SWEEPS = 20
"""A state counts as settled after this many sweeps at one bond dimension."""
_SVD_MIN = 1e-12
"""Smaller Schmidt values are dropped, as in the default for TeNPy's DMRG."""
_LOUDEST_NOISE = 1e-4
"""The largest weight of White's perturbation in the density matrix, a value that is usual in DMRG."""
_PENALTY = 4.0
"""A lower state is raised by this many times `Hamiltonian.size`, which lifts it above any state of
interest."""
_ANNEALING = ((2, 0.0), (2, 0.0), (3, _LOUDEST_NOISE), (6, _LOUDEST_NOISE))
"""The Lanczos iterations for each bond, and the noise, in the first sweeps from a random state. Solving each
bond at once would choose between the values of an undeclared charge before the environments know the best."""
_LIKELY_ERROR, _GENEROUS_ERROR = 1 / 7, 1.5
"""The error of an energy is the variance over the energy of the admixed states. In units of the variance over
the state's `unit`, the first is a typical value from DMRG runs, and the second is about ten times that."""
_SETTLED, _ROUGHLY_SETTLED = 3e-3, 0.1
"""A state has settled once a sweep lowers its energy by less than this, in the same unit. The first is 2% of
the likely error, and serves for a state that is used. The second is about that error, and serves for a
trial."""
_ROUGH_VARIANCE = 1e-6
"""A trial is judged as if it had at least this variance, in the square of its `unit`. One that is nearly
exact would otherwise go on to tell close levels apart, before the search knows whether they matter."""
_INDISTINGUISHABLE = 1e-8
"""DMRG cannot tell states that are closer than this, in their `unit`, from their mixtures."""
_PROBING_CHI = 2
"""The `unit` is measured by a cut to this bond dimension, or to one multiplet. In Heisenberg and Hubbard
chains its result depended least on the state. It also removes so much weight that the slight admixture of a
far level does not decide the result."""
_UNITS_REMOVED = 3.6
"""What that cut removes has an energy of this many units. The value makes the unit of a Heisenberg chain
about equal to its `Hamiltonian.scale`."""
_HARMLESS_VARIANCE = 1e-8
"""Sweeps may stall below this variance, in the square of the `unit`, without harm."""
_AMPLE_ROOM = 96
"""Spare room on the bonds helps sweeps that have stalled, but hardly beyond this bond dimension."""
_CLEARLY_ABOVE_NOISE = 100.0
"""A variance of this many times its rounding error has two correct digits."""


@dataclass(frozen=True)
class DmrgState(ReferenceMps):
    """An MPS that DMRG is converging to an eigenstate, with the progress of its sweeps."""

    sweeps: int = 0
    """The sweeps that it has had at this `chi_max`."""
    energy_drop: float = 0.0
    """How much the last sweep lowered the energy. It is infinite before the second sweep."""
    unit: float | None = None
    """The unit of energy of the states that truncation mixes into this one.

    Unlike `Hamiltonian.scale`, it does not grow with the energy of a level that the state leaves alone. It is
    None where it could not be measured, as for a product state.
    """

    @classmethod
    def first(cls, H: Hamiltonian, state: Mps) -> "DmrgState":
        """The state from TeNPy or from the user, from whose energy ``H`` is counted."""
        _, variance = H.moments(state)
        return cls(None, to_arrays(state), H.origin, max(variance, 0.0), bond_dimension(state)).with_unit(H)

    @classmethod
    def measured(cls, H: Hamiltonian, state: Mps, chi_max: int | None) -> "DmrgState":
        mean, square = H.moments(state)
        return cls(
            chi_max, to_arrays(state), H.origin + mean, max(square - mean**2, 0.0), bond_dimension(state)
        )

    def to_stored(self) -> dict[str, Any] | str:
        """The first state is in the output already, in TeNPy's form, so a word stands for it."""
        return keys.DMRG_STATE.write(self) if self.chi_max else "first"

    @classmethod
    def from_stored(cls, stored: Any, first: "DmrgState") -> "DmrgState":
        return first if stored == "first" else cls(**keys.DMRG_STATE.read(stored))

    def with_unit(self, H: Hamiltonian) -> "DmrgState":
        """Measure the `unit`. A cut that removes the weight w at the energy e adds w e^2 to the variance."""
        if self.reached_chi == 1:
            return self
        chi = 1 if H.symmetry.is_non_abelian else min(_PROBING_CHI, self.reached_chi // 2)
        cut, norm = normalized(compressed(self.tensors(H.sites), Truncation(chi, _SVD_MIN)))
        if not 0 < norm < 1:
            return self
        mean, square = H.moments(cut)
        added = square - mean**2 - self.variance
        if added <= _CLEARLY_ABOVE_NOISE * H.noise_at(self.energy):
            return self
        # The logarithm sums the weights that all bonds have lost, even if little of a long chain is left.
        return replace(self, unit=math.sqrt(added / (-2 * math.log(norm))) / _UNITS_REMOVED)

    def scale(self, H: Hamiltonian) -> float:
        """The state's own `unit` if it has one, and else that of the model."""
        return self.unit or H.scale

    def level(self, H: Hamiltonian) -> Level:
        """The energy with its likely error."""
        variance, scale = self.variance + H.noise_at(self.energy), self.scale(H)
        return Level(self.energy, _LIKELY_ERROR * variance / scale + _INDISTINGUISHABLE * scale)

    def lowest_possible(self, H: Hamiltonian) -> float:
        """An estimate of the lowest energy that more sweeps and a larger bond dimension could reach."""
        generous = _GENEROUS_ERROR * self.variance / self.scale(H)
        return self.energy - generous - self.level(H).error - self.energy_drop

    def is_stalled(self, H: Hamiltonian) -> bool:
        """Whether the sweeps have settled on a state that is no eigenstate, although its bonds have room."""
        is_inexact = self.variance > _CLEARLY_ABOVE_NOISE * H.noise_at(self.energy)
        return is_inexact and self.reached_chi < (self.chi_max or 0) and self.has_settled(H)

    def is_badly_stalled(self, H: Hamiltonian) -> bool:
        return self.is_stalled(H) and self.variance > _HARMLESS_VARIANCE * self.scale(H) ** 2

    @property
    def has_ample_room(self) -> bool:
        return (self.chi_max or 0) >= _AMPLE_ROOM

    def with_room(self, chi_max: int) -> "DmrgState":
        """The same MPS under a larger limit, at which it has yet to be `swept`."""
        return replace(self, chi_max=chi_max, sweeps=0, energy_drop=np.inf)

    def has_settled(self, H: Hamiltonian, roughly: bool = False) -> bool:
        rough = _ROUGHLY_SETTLED * max(self.variance, _ROUGH_VARIANCE * self.scale(H) ** 2)
        within = rough if roughly else _SETTLED * self.variance
        negligible = (within + 0.1 * H.noise_at(self.energy)) / self.scale(H)
        return self.energy_drop <= negligible or self.sweeps >= _MOST_SWEEPS


def swept(H: Hamiltonian, start: DmrgState, lower: Sequence[DmrgState]) -> DmrgState:
    """The state after one more sweep, kept orthogonal to the ``lower`` states.

    The first sweep at a bond dimension has noise, by which the bonds find new charge sectors. If the state
    stalls, another sweep with noise follows at once.
    """
    noise = 0.0 if start.sweeps else min(0.1 * start.variance / start.scale(H) ** 2, _LOUDEST_NOISE)
    result = _swept_once(H, start, lower, noise)
    if result.sweeps < _MOST_SWEEPS // 2 and result.is_stalled(H):
        result = _swept_once(H, result, lower, _LOUDEST_NOISE)
    return result if start.sweeps and result.unit else result.with_unit(H)


def _swept_once(H: Hamiltonian, start: DmrgState, lower: Sequence[DmrgState], noise: float) -> DmrgState:
    has_room = start.reached_chi < (start.chi_max or 0) and start.variance > H.noise_at(start.energy)
    effort = Effort(
        20, _tolerance(H, start), noise, fills_the_bonds=has_room and not noise, seed=start.sweeps
    )
    state = _sweep(H, start.tensors(H.sites), start.chi_max, effort, lower)
    result = DmrgState.measured(H, state, start.chi_max)
    # Noise leaves states without weight on the bonds, so a sweep without it must always follow.
    drop = abs(start.energy - result.energy) if start.sweeps and not noise else np.inf
    return replace(result, sweeps=start.sweeps + 1, energy_drop=drop, unit=start.unit)


def annealed(H: Hamiltonian, state: list[Tensor], chi: int, lower: Sequence[DmrgState]) -> DmrgState:
    """A random state after a few gentle sweeps, and one ordinary sweep."""
    # If the bonds hold the whole Hilbert space, one bond's problem is the whole problem, and needs no care.
    is_whole = math.prod(site.dim for site in H.sites) <= chi**2
    for iterations, noise in _ANNEALING[-1:] if is_whole else _ANNEALING:
        state = _sweep(H, state, chi, Effort(iterations, 1e-4 * H.scale, noise), lower)
    return swept(H, replace(DmrgState.measured(H, state, chi), sweeps=len(_ANNEALING)), lower)


def coarsened(H: Hamiltonian, start: DmrgState, chi: int, relax: bool) -> DmrgState:
    """The state cut to a smaller bond dimension. With ``relax``, one light sweep follows."""
    state, _ = normalized(compressed(start.tensors(H.sites), Truncation(chi, _SVD_MIN)))
    if relax:
        state = _sweep(H, state, chi, Effort(4, _tolerance(H, start)), ())
    return replace(DmrgState.measured(H, state, chi), unit=start.unit)


def _sweep(
    H: Hamiltonian, state: list[Tensor], chi: int | None, effort: Effort, lower: Sequence[DmrgState]
) -> list[Tensor]:
    others = [other.tensors(H.sites) for other in lower]
    return sweep(H.mpo, state, Truncation(chi, _SVD_MIN), effort, others, _PENALTY * H.size)


def _tolerance(H: Hamiltonian, state: DmrgState) -> float:
    """The residual to which each bond is solved: a hundredth of what one bond adds to that of the state."""
    return max(0.01 * np.sqrt(state.variance / len(H.sites)), 1e-11 * H.scale)

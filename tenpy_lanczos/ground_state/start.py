"""The first state, in the form of the symmetry."""

from dataclasses import dataclass

import numpy as np
import tenpy

from ..model.invariance import refusal
from ..model.system import System
from ..tensors.blocks import Tensor, bond_dimension, total_charge
from ..tensors.contraction import matrix_elements
from ..tensors.convert import mps_from_tenpy
from ..tensors.sectors import Sectors

_SINGLET_WEIGHT = 0.99
"""With less, a state that was handed in is no truncated singlet, but another state."""
_SMALLEST_DEFAULT_CHI = 100
_RANDOM_CHI = 8


@dataclass(frozen=True)
class Start:
    """The state from TeNPy or from the user, in the form of the symmetry."""

    tensors: list[Tensor]
    chi_max: int | None
    """The limit on its bond dimension, counted as the symmetry does."""
    rough_energy: float | None = None
    """Only if `tensors` are a part of TeNPy's state, which sweeps are to converge: that state's energy."""

    @classmethod
    def of(cls, system: System, psi: tenpy.MPS, chi_max: int | None, handed_in: bool) -> "Start":
        state = mps_from_tenpy(psi)
        if not system.symmetry.alters_states:
            return cls(state, chi_max)
        singlet, weight = system.symmetry.state(state, None if handed_in else chi_max)
        if handed_in and weight < _SINGLET_WEIGHT:
            raise refusal(
                f"the state that was handed in is no singlet: {weight:.1%} of it is",
                "Hand in a better one, let this run find the singlet, or use symmetry: abelian.",
            )
        if handed_in:
            return cls(singlet, max(bond_dimension(singlet), _SMALLEST_DEFAULT_CHI))
        if not weight:  # DMRG cannot leave a polarized start, and the energies will tell which is lower
            label, rng = system.symmetry.label(total_charge(state)), np.random.default_rng(0)
            singlet = Sectors(system.symmetry.sites).random_state(
                label, min(_RANDOM_CHI, chi_max or _RANDOM_CHI), rng
            )
        return cls(singlet, chi_max, float(matrix_elements([state], system.hamiltonian, state)[0, 0].real))

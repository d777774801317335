"""Under SU(2) the reference state must be a singlet. These functions make one, and refuse anything else."""

from collections.abc import Sequence

import numpy as np

from ...model.hamiltonian import Hamiltonian
from ...model.invariance import su2_refusal
from ...model.system import System
from ...tensors.blocks import Tensor
from ...tensors.mps import total_charge
from ...tensors.sectors import Sectors
from .dmrg_state import DmrgState

_SINGLET_WEIGHT = 0.99
"""Truncation breaks the symmetry by far less than 1%. With less weight, a state is no singlet at all."""
_RANDOM_CHI = 8
"""The bond dimension of a random singlet. It is only a start, so any small value will do."""


def singlet_of_the_users_state(system: System, state: list[Tensor]) -> list[Tensor]:
    singlet, weight = system.symmetry.invariant_part(state, None)
    if weight < _SINGLET_WEIGHT:
        raise su2_refusal(
            f"the state that was handed in is no singlet: {weight:.1%} of it is",
            "Hand in a better one, let this run find the singlet, or use symmetry: abelian.",
        )
    return singlet


def singlet_to_start_from(system: System, rough: list[Tensor], chi_max: int | None) -> list[Tensor]:
    """The singlet part of TeNPy's rough state, which the package's own sweeps go on to converge."""
    singlet, weight = system.symmetry.invariant_part(rough, chi_max)
    if weight:
        return singlet
    # DMRG cannot leave a polarized start. Take a random singlet, and let the energies tell which is lower.
    label, chi = system.symmetry.label(total_charge(rough)), min(_RANDOM_CHI, chi_max or _RANDOM_CHI)
    return Sectors(system.symmetry.sites).random_state(label, chi, np.random.default_rng(0))


def require_singlets(H: Hamiltonian, members: Sequence[DmrgState], rough_energy: float | None) -> None:
    """``rough_energy`` is that of TeNPy's rough state, which can have any total spin."""
    for state in members:
        if H.symmetry.spin(state.charges):
            raise su2_refusal(
                f"a lowest state, at E = {state.energy:.10g}, is no singlet: "
                f"it has {H.symmetry.describe(state.charges)}"
            )
    if rough_energy is not None and rough_energy < members[0].lowest_possible(H):
        raise su2_refusal(
            f"the lowest state is no singlet: DMRG has reached E = {rough_energy:.10g}, "
            f"and the lowest singlet has {members[0].energy:.10g}"
        )

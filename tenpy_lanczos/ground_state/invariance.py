"""Whether a model and its state have the symmetry that was asked for, and the state in its form."""

from dataclasses import dataclass, replace

import numpy as np
import tenpy

from ..errors import InputError
from ..operators.requests import requests
from ..parameters.options import Settings
from ..tensors.blocks import Tensor, bond_dimension, total_charge
from ..tensors.contraction import matrix_elements
from ..tensors.convert import mps_from_tenpy, symmetry_from_tenpy
from ..tensors.symmetry import MixedRank
from .model import System
from .sectors import Sectors

_SINGLET_WEIGHT = 0.99
"""With less, a state that was handed in is no truncated singlet, but another state."""
_SMALLEST_DEFAULT_CHI = 100
_RANDOM_CHI = 8


def refusal(cause: str, cure: str = "Use symmetry: abelian.") -> InputError:
    return InputError(f"krylov_params.symmetry: SU2 does not apply, since {cause}. {cure}")


def with_symmetry(system: System, name: str) -> System:
    """The same system under ``krylov_params.symmetry``."""
    try:
        symmetry = symmetry_from_tenpy(system.lat.mps_sites(), name)
        symmetry.scalar(system.hamiltonian)
    except InputError as error:
        raise refusal(str(error)) from None
    except MixedRank as mixed:
        parts = [f"{_kind(rank)} of {share:.1g} of its norm" for rank, share in mixed.shares.items() if rank]
        raise refusal(f"the Hamiltonian is not invariant: it has {' and '.join(parts)}") from None
    return replace(system, symmetry=symmetry)


def _kind(doubled_rank: int) -> str:
    return "a field, or another vector term," if doubled_rank == 2 else "an anisotropy"


def require_invariant_sector(system: System, psi: tenpy.MPS) -> None:
    """Before any work: an invariant state must be able to have the charges of ``psi``."""
    symmetry = system.symmetry
    if not symmetry.alters_states:
        return
    charges, labels = tuple(psi.get_total_charge(True).tolist()), Sectors(symmetry.sites).dimensions
    if symmetry.label(charges) in labels:
        return
    if all(symmetry.spin(label) for label in labels) or _has_half_spin(system, charges):
        raise refusal("an odd number of spins 1/2 cannot form a singlet")
    raise refusal(f"no singlet has the charges of the initial state, {list(charges)}, as it needs Sz = 0")


def _has_half_spin(system: System, charges: tuple[int, ...]) -> bool:
    symmetry = system.symmetry
    spins = [symmetry.spin(q) for q in Sectors(symmetry.sites).dimensions if symmetry.charges(q) == charges]
    return bool(spins) and all(spin % 2 for spin in spins)


def would_suit_su2(system: System, settings: Settings, psi: tenpy.MPS) -> bool:
    """As far as can be told before the ground state is known."""
    if settings.krylov_params.symmetry == "SU2" or settings.ground_state_params.temperature:
        return False
    try:
        system = with_symmetry(system, "SU2")
        require_invariant_sector(system, psi)
        requests(settings.operator, system.lat, system.symmetry)
    except InputError:
        return False
    return True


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

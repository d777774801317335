"""Checks that a model and its initial state have the symmetry that ``krylov_params.symmetry`` asks for."""

from dataclasses import replace

import tenpy

from ..errors import InputError
from ..operators.requests import requests
from ..parameters.options import Settings
from ..tensors.convert import symmetry_from_tenpy
from ..tensors.sectors import Sectors
from ..tensors.symmetry import MixedRank
from .system import System


def su2_refusal(cause: str, cure: str = "Use symmetry: abelian.") -> InputError:
    """The error that says why SU(2) does not apply, and what to do about it."""
    return InputError(f"krylov_params.symmetry: SU2 does not apply, since {cause}. {cure}")


def with_symmetry(system: System, name: str) -> System:
    """The same system under the symmetry of this name. Raises `InputError` if H is not invariant."""
    try:
        symmetry = symmetry_from_tenpy(system.lat.mps_sites(), name)
        symmetry.scalar(system.hamiltonian)
    except InputError as error:
        raise su2_refusal(str(error)) from None
    except MixedRank as mixed:
        parts = [
            f"{_term_of_rank(rank)} of {share:.1g} of its norm"
            for rank, share in mixed.shares.items()
            if rank
        ]
        raise su2_refusal(f"the Hamiltonian is not invariant: it has {' and '.join(parts)}") from None
    return replace(system, symmetry=symmetry)


def _term_of_rank(doubled_rank: int) -> str:
    return "a field, or another vector term," if doubled_rank == 2 else "an anisotropy"


def require_invariant_sector(system: System, psi: tenpy.MPS) -> None:
    """Raise `InputError` if no singlet has the charges of ``psi``. This check needs no DMRG."""
    symmetry = system.symmetry
    if not symmetry.is_non_abelian:
        return
    charges, labels = tuple(psi.get_total_charge(True).tolist()), Sectors(symmetry.sites).dimensions
    if symmetry.label(charges) in labels:
        return
    if all(symmetry.spin(label) for label in labels) or _has_half_spin(system, charges):
        raise su2_refusal("an odd number of spins 1/2 cannot form a singlet")
    raise su2_refusal(f"no singlet has the charges of the initial state, {list(charges)}, as it needs Sz = 0")


def _has_half_spin(system: System, charges: tuple[int, ...]) -> bool:
    """Whether the multiplets with these charges exist and all have a half-integer spin."""
    symmetry = system.symmetry
    spins = [symmetry.spin(q) for q in Sectors(symmetry.sites).dimensions if symmetry.charges(q) == charges]
    return bool(spins) and all(spin % 2 for spin in spins)


def would_suit_su2(system: System, settings: Settings, psi: tenpy.MPS) -> bool:
    """Whether a run without SU(2) could use it, as far as can be told before the ground state is known."""
    states = settings.ground_state_params
    has_every_spin = states.is_purified and states.sectors == "search"
    if settings.krylov_params.symmetry == "SU2" or (states.temperature and not has_every_spin):
        return False
    try:
        system = with_symmetry(system, "SU2")
        if not has_every_spin:
            require_invariant_sector(system, psi)
        requests(settings.operator, system.lat, system.symmetry)
    except InputError:
        return False
    return True

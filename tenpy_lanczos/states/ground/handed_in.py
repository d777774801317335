"""The ground state that a user hands in, as an MPS or in a file, and the check that it suits the model."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tenpy

from ...errors import InputError
from ...model.bases import on_lattice
from ...model.system import System, build_model
from ...parameters.cleaning import clean
from ...parameters.nesting import lookup
from ...parameters.physics import describe, differences
from ...storage.output import read_trusted
from ...tensors.convert import mps_from_tenpy
from ...tensors.elements import matrix_elements
from ...tensors.uniform.convert import uniform_from_tenpy
from ...tensors.uniform.mpo import Generator, uniform_mpo
from .recharging import recharged
from .tenpy_engine import chi_of

_KEY = "ground_state_filename"
_ENTRIES = ("psi", "energy", "finished_run", "simulation_parameters", "lanczos", "ground_states")
"""The entries of the file that are read. The last two exist only in this package's own outputs."""
_ENERGY_WITHIN = 1e-4
"""The energy in the file must match the state's energy under our H within this share of the norm of H."""


def state_of_the_caller(psi: tenpy.MPS, parameters: Mapping, system: System) -> tuple[tenpy.MPS, int | None]:
    """A copy of ``psi`` on this model's own sites, and its ``chi_max``."""
    if isinstance(psi, tenpy.PurificationMPS) or (ours := on_lattice(psi, system.mps_lattice)) is None:
        raise InputError(
            f"psi is not {'an infinite' if system.cell else 'a finite'} MPS on the sites of this model. "
            "Pass the model's own ground state."
        )
    return ours, _usual_chi(ours, parameters)


def read_ground_state(parameters: Mapping, system: System) -> tuple[tenpy.MPS, int | None]:
    """The state in ``ground_state_filename``, on this model's own sites, and its ``chi_max``."""
    name = parameters[_KEY]
    if not isinstance(name, str | Path):
        raise InputError(f"{_KEY} is {name!r:.60}. Give the name of a TeNPy results file.")
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "unit_cell_width is a new")  # `on_lattice` sets that width.
            data = read_trusted(Path(name), _ENTRIES)
    except InputError as error:
        raise InputError(f"{_KEY}: {error}") from error
    if not isinstance(data, Mapping) or not isinstance(data.get("psi"), tenpy.MPS):
        raise InputError(f"{_KEY}: {name} holds no MPS under 'psi'. Run its simulation with save_psi: true.")
    theirs = clean(data.get("simulation_parameters") or {})
    has_multiplets = lookup(theirs, "krylov_params.symmetry") == "SU2"
    finished = (
        data["lanczos"]["ground_state_finished"] if "lanczos" in data else data.get("finished_run", True)
    )
    if not finished or (has_multiplets and "ground_states" not in data):
        raise InputError(f"{_KEY}: the DMRG of {name} has not finished. Resume that run first.")
    psi = _our_state(data["psi"], theirs, data.get("energy"), system)
    if psi is None:
        ours, others = (
            describe({k: p.get(k) or {} for k in ("model_class", "model_params")})
            for p in (parameters, theirs)
        )
        found = differences(others, ours) if theirs else []
        detail = "; ".join([d for d in found if "not set" not in d] or found) or "its sites or energy differ"
        raise InputError(
            f"{_KEY}: {name} belongs to another model ({detail}). Use that model, or remove the key."
        )
    # Under SU(2) or ``converge``, the file's algorithm_params do not give the bond dimension of its MPS.
    has_other_chi = has_multiplets or lookup(theirs, "krylov_params.converge")
    if "algorithm_params" in theirs and not has_other_chi:
        return psi, chi_of(theirs["algorithm_params"] or {})
    return psi, _usual_chi(psi, parameters)


def _usual_chi(psi: tenpy.MPS, parameters: Mapping) -> int:
    """The limit for a state whose own is not known: that of this run's DMRG, unless the state is larger."""
    return int(max(*psi.chi, chi_of(parameters.get("algorithm_params") or {}) or 0))


def _our_state(psi: tenpy.MPS, theirs: Mapping, energy: Any, system: System) -> tenpy.MPS | None:
    """The state on this model's sites, or None if it belongs to another model.

    The two models are compared if the file's parameters, ``theirs``, can build one. Otherwise the state must
    have the ``energy`` that the file states.
    """
    moved = on_lattice(psi, system.mps_lattice)
    if (their_system := _rebuilt(theirs)) is None:
        return moved if moved is not None and _has_energy(moved, energy, system) else None
    if not system.same_as(their_system):
        return None
    return moved if moved is not None or system.cell else recharged(psi, system.lat)


def _rebuilt(parameters: Mapping) -> System | None:
    """The system that a file's parameters describe, or None if it cannot be built here."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return System.of(build_model(parameters)[0])
    except (InputError, KeyError):
        return None


def _has_energy(psi: tenpy.MPS, energy: Any, system: System) -> bool:
    if energy is None:
        return True
    if cell := system.cell:
        uniform = uniform_from_tenpy(psi)
        per_site = Generator.of(uniform_mpo(uniform.symmetry, cell.arrays), uniform).energy / psi.L
        return bool(abs(per_site - energy) <= _ENERGY_WITHIN * system.hamiltonian.norm())
    state = mps_from_tenpy(psi)
    ours = matrix_elements([state], system.hamiltonian, state)[0, 0].real
    return bool(abs(ours - energy) <= _ENERGY_WITHIN * system.hamiltonian.norm())

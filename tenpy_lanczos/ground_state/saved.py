"""The ground state of an earlier TeNPy run."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tenpy

from ..errors import InputError
from ..parameters.cleaning import clean
from ..parameters.physics import describe, differences
from ..storage.output import read_trusted
from ..tensors.contraction import matrix_elements
from ..tensors.convert import mps_from_tenpy
from .dmrg import chi_of
from .model import System, build_model

_KEY = "ground_state_filename"
_ENERGY_WITHIN = 1e-4


def read_ground_state(parameters: Mapping, system: System) -> tuple[tenpy.MPS, int | None]:
    """The state in ``ground_state_filename``, if it belongs to this model, and its ``chi_max``."""
    name = parameters[_KEY]
    if not isinstance(name, str | Path):
        raise InputError(f"{_KEY} is {name!r:.60}. Give the name of a TeNPy results file.")
    try:
        data = read_trusted(Path(name), ["psi", "energy", "finished_run", "simulation_parameters", "lanczos"])
    except InputError as error:
        raise InputError(f"{_KEY}: {error}") from error
    if not isinstance(data, Mapping) or not isinstance(psi := data.get("psi"), tenpy.MPS):
        raise InputError(f"{_KEY}: {name} holds no MPS under 'psi'. Run its simulation with save_psi: true.")
    if not (
        data["lanczos"]["ground_state_finished"] if "lanczos" in data else data.get("finished_run", True)
    ):
        raise InputError(f"{_KEY}: the DMRG of {name} has not finished. Resume that run first.")
    theirs = clean(data.get("simulation_parameters") or {})
    if not system.fits(psi) or not _same_hamiltonian(theirs, data.get("energy"), psi, system):
        ours, others = (
            describe({k: p.get(k) or {} for k in ("model_class", "model_params")})
            for p in (parameters, theirs)
        )
        found = differences(others, ours) if theirs else []
        detail = "; ".join([d for d in found if "not set" not in d] or found) or "its sites or energy differ"
        raise InputError(
            f"{_KEY}: {name} belongs to another model ({detail}). Use that model, or remove the key."
        )
    if "algorithm_params" in theirs:
        return psi, chi_of(theirs["algorithm_params"] or {})
    return psi, max(*psi.chi, chi_of(parameters.get("algorithm_params") or {}) or 0)


def _same_hamiltonian(theirs: Mapping, energy: Any, psi: tenpy.MPS, system: System) -> bool:
    """By the file's own model if that can be built, and else by the energy that it states."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return system.matches(System.of(build_model(theirs)[0]).fingerprint)
    except (InputError, KeyError):
        if energy is None:
            return True
    state = mps_from_tenpy(psi)
    ours = matrix_elements([state], system.hamiltonian, state)[0, 0].real
    return bool(abs(ours - energy) <= _ENERGY_WITHIN * system.hamiltonian.norm())

"""Early checks of TeNPy's own keys, where TeNPy would fail late, or only warn."""

from collections.abc import Mapping
from dataclasses import fields

from ..errors import InputError
from .declaring import Check, as_block, closest, flag, integer, one_of, real, way_out
from .nesting import lookup
from .operator_block import MAX_SITES
from .options import (
    BLOCKS,
    MAX_CHI,
    GroundStateParams,
    KrylovParams,
    RunParams,
    SpectrumParams,
    TruncParams,
)

_chi, _sweeps, _length = integer(1, MAX_CHI), integer(0, 10**9), integer(1, MAX_SITES)

_CHECKS: dict[str, Check] = {
    "model_params.L": _length,
    "model_params.Lx": _length,
    "model_params.Ly": _length,
    "model_params.S": real(0.5, 500),
    "model_params.n_max": integer(1, 1000),
    "algorithm_params.trunc_params.chi_max": _chi,
    "algorithm_params.trunc_params.svd_min": real(0, 1),
    "algorithm_params.trunc_params.trunc_cut": real(0, 1),
    "algorithm_params.min_sweeps": _sweeps,
    "algorithm_params.max_sweeps": _sweeps,
    "algorithm_params.N_sweeps_check": integer(1, 10**9),
    "algorithm_params.max_E_err": real(0),
    "algorithm_params.max_S_err": real(0),
    "algorithm_params.max_hours": real(0),
    "algorithm_params.max_trunc_err": real(0),
    "group_sites": _length,
    "cache_threshold_chi": integer(0, 10**9),
    "random_seed": integer(0, 2**32 - 1),
    "save_every_x_seconds": real(0),
    "overwrite_output": flag,
    "skip_if_output_exists": flag,
    "save_psi": flag,
}
_OUR_KEYS = (*BLOCKS, "ground_state_filename")
_HOMES = {
    f.name: block
    for block, cls in [
        ("krylov_params", KrylovParams),
        ("spectrum_params", SpectrumParams),
        ("run_params", RunParams),
        ("ground_state_params", GroundStateParams),
    ]
    for f in fields(cls)
    # The others may be keys of a user's own, from before they had a meaning here.
    if f.name
    not in ("trunc_params", "method", "check", "grow", "temperature", "sectors", "degenerate", "max_states")
}


def check_tenpy_blocks(parameters: Mapping) -> None:
    for key in parameters:
        if key == "trunc_params":
            continue  # files keep one there as a YAML anchor
        meant = closest(key, _OUR_KEYS, cutoff=0.8)
        if meant and key not in _OUR_KEYS and meant not in parameters:
            raise InputError(f"{key} is not an option. Did you mean {meant}?")
        if key in _HOMES:
            raise InputError(f"{key} is not a top-level option. Move it into {_HOMES[key]}.")
    if parameters.get("model_class") is None:
        raise InputError("model_class is missing. Name a TeNPy model, such as SpinModel.")
    for key in ("initial_state_params", "log_params", "output_filename_params"):
        as_block(parameters.get(key), key)
    for key, check in _CHECKS.items():
        if (value := lookup(parameters, key)) is not None:
            check(value, key)
    for sweep, chi in as_block(
        lookup(parameters, "algorithm_params.chi_list"), "algorithm_params.chi_list"
    ).items():
        _sweeps(sweep, "a sweep of algorithm_params.chi_list")
        if chi is not None:
            _chi(chi, f"algorithm_params.chi_list.{sweep}")
    model = parameters.get("model_params") or {}
    if (model.get("Lx") or 1) * (model.get("Ly") or 1) > MAX_SITES:
        raise InputError(
            f"model_params.Lx times Ly is above the limit of {MAX_SITES}. Choose a smaller lattice."
        )
    if isinstance(model.get("bc_x"), str):
        one_of("open", "periodic")(model["bc_x"], "model_params.bc_x")
    if model.get("bc_MPS", "finite") != "finite":
        raise InputError(
            f"model_params.bc_MPS is {model['bc_MPS']!r}, but only a finite system has poles. Use finite."
        )


def ignored_keys(parameters: Mapping) -> list[str]:
    """Warnings for the slips that leave DMRG at a bond dimension that nobody chose."""
    known = [f.name for f in fields(TruncParams)]
    truncation = lookup(parameters, "algorithm_params.trunc_params") or {}
    notes = [
        f"TeNPy ignored algorithm_params.trunc_params.{key}. {way_out(key, known)}"
        for key in truncation
        if key not in known
    ]
    homeless = [key for key in ("dmrg_params", "trunc_params") if key in parameters and not truncation]
    notes += [
        f"The top-level {f.name} has no effect. It belongs into ground_state_params."
        for f in fields(GroundStateParams)
        if f.name in parameters
    ]
    return notes + [f"TeNPy ignored the top-level {key}. DMRG reads algorithm_params." for key in homeless]

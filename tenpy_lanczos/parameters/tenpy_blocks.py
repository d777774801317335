"""Early checks of TeNPy's own options, for mistakes at which TeNPy would fail late or only warn."""

from collections.abc import Mapping
from dataclasses import fields

import numpy as np
from tenpy.tools.params import Config

from ..errors import InputError
from .declaring import Check, as_block, closest, flag, integer, one_of, real, suggest_choices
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

# The upper limits lie beyond any feasible run, and only serve to catch typing errors.
_chi, _sweeps, _length = integer(1, MAX_CHI), integer(0, 10**9), integer(1, MAX_SITES)
_limit = real(0, np.inf)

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
    "algorithm_params.max_E_err": _limit,
    "algorithm_params.max_S_err": _limit,
    "algorithm_params.max_hours": _limit,
    "algorithm_params.max_trunc_err": _limit,
    "algorithm_params.trunc_params.chi_min": integer(0, MAX_CHI),
    "algorithm_params.trunc_params.degeneracy_tol": real(0),
    "group_sites": _length,
    "cache_threshold_chi": integer(0, 10**9),
    "random_seed": integer(0, 2**32 - 1),
    "save_every_x_seconds": _limit,
    "overwrite_output": flag,
    "skip_if_output_exists": flag,
    "save_psi": flag,
}
"""The check of each TeNPy option, by its dotted key. Options that are not listed are left to TeNPy."""

_OUR_KEYS = (*BLOCKS, "ground_state_filename")
"""The top-level keys that this package adds to TeNPy's."""
_MISSPELLING_CUTOFF = 0.8
"""A top-level key this similar to one of `_OUR_KEYS` is taken for a misspelling of it."""
_TOLERATED_AT_TOP_LEVEL = (
    "trunc_params",
    "method",
    "check",
    "grow",
    "temperature",
    "sectors",
    "degenerate",
    "max_states",
)
"""These names of our options may also be a user's own top-level keys, and so are not refused there."""
_BLOCK_OF_OPTION = {
    f.name: block
    for block, cls in [
        ("krylov_params", KrylovParams),
        ("spectrum_params", SpectrumParams),
        ("run_params", RunParams),
        ("ground_state_params", GroundStateParams),
    ]
    for f in fields(cls)
    if f.name not in _TOLERATED_AT_TOP_LEVEL
}
"""The block into which an option must be moved if it is found at the top level."""


def check_tenpy_blocks(parameters: Mapping) -> None:
    """Raise `InputError` for the first mistake outside this package's own blocks."""
    _check_top_level_keys(parameters)
    if parameters.get("model_class") is None:
        raise InputError("model_class is missing. Name a TeNPy model, such as SpinModel.")
    for key in ("initial_state_params", "log_params", "output_filename_params"):
        as_block(parameters.get(key), key)
    for key, check in _CHECKS.items():
        if (value := lookup(parameters, key)) is not None:
            check(value, key)
    _check_chi_list(parameters)
    _check_lattice(parameters.get("model_params") or {})


def _check_top_level_keys(parameters: Mapping) -> None:
    """Refuse a misspelled name of one of our blocks, and one of our options outside its block."""
    for key in parameters:
        if key == "trunc_params":
            continue  # Parameter files often keep this block at the top level, as a YAML anchor.
        meant = closest(key, _OUR_KEYS, cutoff=_MISSPELLING_CUTOFF)
        if meant and key not in _OUR_KEYS and meant not in parameters:
            raise InputError(f"{key} is not an option. Did you mean {meant}?")
        if key in _BLOCK_OF_OPTION:
            raise InputError(f"{key} is not a top-level option. Move it into {_BLOCK_OF_OPTION[key]}.")


def _check_chi_list(parameters: Mapping) -> None:
    key = "algorithm_params.chi_list"
    for sweep, chi in as_block(lookup(parameters, key), key).items():
        _sweeps(sweep, f"a sweep of {key}")
        if chi is not None:
            _chi(chi, f"{key}.{sweep}")


def _check_lattice(model_params: Mapping) -> None:
    if (model_params.get("Lx") or 1) * (model_params.get("Ly") or 1) > MAX_SITES:
        raise InputError(
            f"model_params.Lx times Ly is above the limit of {MAX_SITES}. Choose a smaller lattice."
        )
    if isinstance(model_params.get("bc_x"), str):
        one_of("open", "periodic")(model_params["bc_x"], "model_params.bc_x")
    one_of("finite", "infinite")(model_params.get("bc_MPS", "finite"), "model_params.bc_MPS")


def ignored_keys(parameters: Mapping) -> list[str]:
    """Warnings about keys that look like settings for the ground state, but have no effect where they are.

    Such a slip can leave DMRG at a bond dimension that nobody chose.
    """
    known = [f.name for f in fields(TruncParams)]
    truncation = lookup(parameters, "algorithm_params.trunc_params") or {}
    misspelled = [
        f"TeNPy ignored algorithm_params.trunc_params.{key}. {suggest_choices(key, known)}"
        for key in truncation
        if key not in known
    ]
    outside_ground_state_params = [
        f"The top-level {f.name} has no effect. It belongs into ground_state_params."
        for f in fields(GroundStateParams)
        if f.name in parameters
    ]
    outside_algorithm_params = [
        f"TeNPy ignored the top-level {key}. DMRG reads algorithm_params."
        for key in ("dmrg_params", "trunc_params")
        if key in parameters and not truncation
    ]
    return misspelled + outside_ground_state_params + outside_algorithm_params


def touch_all(config: Config) -> None:
    """Mark all options as read, also in nested blocks, since TeNPy warns of every option that is not."""
    touch_all_but(config, {})


def touch_all_but(config: Config, given: Mapping) -> None:
    """Mark all options as read except those that the user has ``given``.

    TeNPy then still warns of a user's unused option, but not of a default that this package filled in.
    """
    config.touch(*(key for key in config if key not in given))
    for key, value in config.options.items():
        if isinstance(value, Config):
            inner = given.get(key)
            touch_all_but(value, inner if isinstance(inner, Mapping) else {})

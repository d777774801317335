"""Bringing what an earlier release stored up to today's format. The file itself is not changed."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..parameters.cleaning import parse_momentum
from ..parameters.declaring import is_list
from ..warning_kinds import WarningKind

Stored = Mapping[str, Any]

_RELEASED_OPENINGS = {
    "DMRG ended without": WarningKind.UNCONVERGED_DMRG,
    "The state that was handed in": WarningKind.NOT_THE_LOWEST_STATE,
    "DMRG from the initial state": WarningKind.NOT_THE_LOWEST_STATE,
    "A state with the ground state's charges": WarningKind.NOT_THE_LOWEST_STATE,
    "The ground state is degenerate": WarningKind.DEGENERATE_GROUND_STATE,
    "More than ": WarningKind.MISSING_STATES,
    r"The \d+ lowest states": WarningKind.MISSING_STATES,
    "The ground state is poor": WarningKind.POOR_GROUND_STATE,
    "A negative pole": WarningKind.NEGATIVE_POLE,
    "The spectrum is empty": WarningKind.EMPTY_SPECTRUM,
    "Truncation lost": WarningKind.LOST_WEIGHT,
    "No pole can pass|The selected poles hold": WarningKind.MISSING_POLES,
    "Truncation has spoiled": WarningKind.SPOILED_BY_TRUNCATION,
    "The run did not converge": WarningKind.MISSED_TOLERANCE,
    "At eta =|At z =": WarningKind.LOW_ACCURACY,
}
"""Formats 1 and 2 stored no kinds. Their texts began in one of these ways, or were about ignored input."""


def is_uniform(entry: Stored) -> bool:
    """Whether an entry belongs to an infinite system. Those began with format 4."""
    return "source_sets" in entry


def current_entry(entry: Stored) -> Stored:
    """An entry of ``spectra``. It may come without its file, so its keys tell its format."""
    if is_uniform(entry):
        return entry
    if "checked" not in entry:
        entry = _entry_from_format_1(entry)
    if "warning_kinds" not in entry:
        entry = _entry_from_format_2(entry)
    if "means" not in entry:
        entry = _entry_from_format_3(entry)
    if "block" not in entry:
        entry = _with_block_and_lattice(entry)
    return entry


def current_entries(results: Stored) -> list[Stored]:
    """All entries of an output, with what only its header knows.

    Format 1 kept E0 there alone, and formats 1 and 2 the temperature and the choice of sectors.
    """
    header = results.get("lanczos", {})
    parameters = dict(line.split(" = ", 1) for line in header.get("physics", ()))
    from_header = {
        "energy": header.get("energy"),
        "temperature": float(parameters.get("ground_state_params.temperature", 0.0)),
        "sectors": "search" if "search" in parameters.get("ground_state_params.sectors", "") else "fixed",
    }
    return [current_entry({**from_header, **entry}) for entry in results.get("spectra", ())]


def kept_cuts(results: Stored) -> dict[str, dict[str, float]]:
    """By label, the cuts that an output holds although its parameters do not give them.

    The defaults of format 1 were absolute numbers, and such a run keeps them.
    """
    given = results.get("simulation_parameters", {}).get("spectrum_params") or {}
    left_open = [key for key in ("weight_cut", "residual_cut") if given.get(key) is None]
    return {
        entry["label"]: {key: entry[key] for key in left_open if key not in entry["default_cuts"]}
        for entry in current_entries(results)
    }


def current_header(header: Stored) -> Stored:
    """The key ``lanczos``."""
    added_since_format_1 = {
        **dict.fromkeys(("output_filename", "measured_energy", "start_chi")),
        "found_chi": header["chi_max"],
        "post_processing": [],
        "rough_start": False,
        "warning_kinds": _kinds(header["warnings"]),
    }
    return {**added_since_format_1, **header}


def current_parameters(results: Stored) -> Any:
    """The parameters with which an output goes on as it began.

    Up to format 3, every k of an open chain stood for a sine mode, also 0 and any k outside [0, pi].
    """
    parameters = results["simulation_parameters"]
    model = parameters.get("model_params") or {}
    length, labels = model.get("L") or model.get("Lx"), " ".join(results["lanczos"]["labels"])
    if (
        results["format_version"] > 3
        or not length
        or model.get("bc_x") == "periodic"
        or re.search(" l=[-0]", labels)
    ):
        return parameters

    def as_a_sine_mode(k: Any) -> Any:
        value = parse_momentum(k, "operator.k")
        return (
            k
            if np.pi / (length + 1) <= value <= np.pi
            else float(np.clip(value, np.pi / (length + 1), np.pi))
        )

    def migrated(block: Any) -> Any:
        if is_list(block):
            return [*map(migrated, block)]
        block, k = dict(block), block.get("k")
        if k is not None and str(k).lower() != "all" and block.get("origin") is None:
            block["k"] = [*map(as_a_sine_mode, k)] if is_list(k) else as_a_sine_mode(k)
        return block | ({"cross": migrated(block["cross"])} if block.get("cross") else {})

    return type(parameters)({**parameters, "operator": migrated(parameters["operator"])})


def current_low_states(results: Stored) -> Stored:
    """The key ``low_states``, which format 1 lacks. Format 2 did not measure the unit of energy of states."""

    def with_units(value: Any) -> Any:
        if isinstance(value, list):
            return [*map(with_units, value)]
        if not isinstance(value, Mapping):
            return value
        return {"unit": None, **value} if "arrays" in value else {k: with_units(v) for k, v in value.items()}

    return with_units(results.get("low_states", {}))


def _entry_from_format_1(entry: Stored) -> Stored:
    """Format 1 had no check, so its errors are unknown.

    Its cuts were absolute, and E0 was not in the entry.
    """
    count = len(entry["omega"])
    return {
        **entry,
        **dict.fromkeys(("check", "next_stage", "converge", "sources", "coarse", "ground_chi", "limited_by")),
        "checked": False,
        "q": None,
        "corner": "",
        "path": None,
        "conjugated": False,
        "symmetry": "abelian",
        "orientation": np.ones(1),
        "default_cuts": [],
        "charges": None,
        "members": [],
        "member": np.zeros(count, int),
        "missing_probability": 0.0,
        "probability": 1.0,
        "probability_error": 0.0,
        "energy": entry.get("energy", np.nan),
        "goal": {
            "steps": len(entry["b"]),
            "refits": len(entry["refit_sizes"]),
            "residuals": True,
            "refit_steps": None,
        },
        "reached_chi": 0,
        "mean_square": np.inf,
        "omega_error": np.full(count, np.nan),
        "weight_error": np.full(count, np.nan),
        "resolved": np.zeros(count, bool),
        "resolution": np.nan,
        "elastic_weight": np.nan,
    }


def _entry_from_format_2(entry: Stored) -> Stored:
    """Format 2 had no kinds of warnings, and gave the states left out of a sum the weight of those in it."""
    return {
        "temperature": 0.0,
        "sectors": "fixed",
        "thermal": "sum",
        **_contribution_from_format_2(entry),
        "members": [_contribution_from_format_2(member) for member in entry["members"]],
        "missing_weight": entry["missing_probability"] * entry["total_weight"],
        "cross_missing_weights": np.full(len(entry["cross_labels"]), np.nan),
        "converge": entry["converge"] and {"omega_min": None, **entry["converge"]},
        "path": entry["path"] and {**dict.fromkeys(("origin", "k", "l", "ky")), "cells": 1, **entry["path"]},
        "warning_kinds": _kinds(entry["warnings"]),
        "ground_state_warning_kinds": _kinds(entry["ground_state_warnings"]),
    }


def _contribution_from_format_2(contribution: Stored) -> Stored:
    """Its reference state was an eigenstate of H, and the norms of its cross operators were not measured."""
    added = {
        "has_lower_edge": True,
        "discarded_in_cooling": 0.0,
        "cross_total_weights": np.full(len(contribution["cross_overlaps"]), np.nan),
    }
    return _with_keys_in_each_recursion(contribution, added)


def _entry_from_format_3(entry: Stored) -> Stored:
    """Format 3 measured no means, and its paths knew the lattice only through the labels of their sites.

    It took a single cell for all, and left the sum as it came. Under SU(2) its <B^dag B> were too large, so
    they count as not measured.
    """
    added: dict[str, Any] = {"mean": np.nan, "means": None}
    if entry["symmetry"] == "SU2":
        added["cross_total_weights"] = np.full(len(entry["cross_labels"]), np.nan)
    path = entry["path"]
    if path:
        indices = [label.rpartition("[")[2] for label in path["site_labels"].split("\n")]
        places = np.array([re.findall(r"\d+", index) for index in indices], int)
        lengths = places[:, :-1].max(axis=0) + 1
        periodic = np.full(len(lengths), entry["periodic"])
        lattice = {"places": places, "lengths": lengths, "periodic": periodic}
        sums = {"period": np.where(periodic, lengths, 1), "plain_sum": True, "can_order": False}
        path = {
            **path,
            **lattice,
            **sums,
            "phases": np.full((len(path["coefficients"]), len(lengths)), np.nan),
        }
    return {
        **_with_keys_in_each_recursion(entry, added),
        "members": [_with_keys_in_each_recursion(member, added) for member in entry["members"]],
        "path": path,
    }


def _with_block_and_lattice(entry: Stored) -> Stored:
    """The spectra of one block are taken to be those whose labels differ only in their momenta.

    Format 3 knew neither the positions of the sites, nor what its charges meant.
    """
    block = re.sub(r"(?<= q)=\[.*?\]| [lk]=\S+| ky=\S+( by leg)?", "", entry["label"])
    if path := entry["path"]:
        unknown = np.full((len(path["lengths"]), 1), np.nan)
        path = {"positions": unknown, "basis": unknown, "plain_sum": False, **path}
    return {
        **entry,
        **dict.fromkeys(("lattice", "energy_unit", "counts_particles")),
        "block": block,
        "path": path,
        "converge": entry["converge"] and {"shape": "lorentzian", "t_max": None, **entry["converge"]},
        "elastic_weight_error": np.nan,
    }


def _with_keys_in_each_recursion(contribution: Stored, added: Stored) -> Stored:
    others = {key: {**contribution[key], **added} for key in ("check", "next_stage") if contribution[key]}
    return {**contribution, **added, **others}


def _kinds(texts: Iterable[str]) -> list[str]:
    def kind_of(text: str) -> WarningKind:
        text = text.removeprefix("In the recursions of the sites: ")
        matches = (kind for opening, kind in _RELEASED_OPENINGS.items() if re.match(opening, text))
        return next(matches, WarningKind.IGNORED_INPUT)

    return [kind_of(text).value for text in texts]

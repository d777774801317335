"""The stored keys are those of the last release, with the few that later formats add."""

import shutil

import pytest
from jobs import DATA
from marks import slow
from tenpy.tools import hdf5_io

from tenpy_lanczos import load
from tenpy_lanczos.cli import main
from tenpy_lanczos.storage.older_formats import current_entry

ADDED_IN_FORMAT_3 = {
    *("warning_kinds", "ground_state_warning_kinds", "has_lower_edge", "discarded_in_cooling"),
    *("missing_weight", "temperature", "sectors", "cross_total_weights", "unit", "left_out_weights"),
    *("cross_missing_weights", "time_grid", "thermal", "rough_start"),
}
ADDED_IN_FORMAT_4 = {"defaults", "degenerate", "refused", "mean", "means", "block"}
ADDED_IN_FORMAT_4 |= {"energy_unit", "counts_particles", "elastic_weight_error"}
ADDED_IN_FORMAT_4 |= {"lattice", "basis", "positions", "lengths"}
ONLY_FOR_TANGENT = {("cycles", key) for key in ("measured", "condensed", "ritz_omega", "size")}


def all_keys(value, above=""):
    """Each key, with the key of the dict that holds it."""
    if isinstance(value, dict):
        return {(above, key) for key in value}.union(*(all_keys(item, key) for key, item in value.items()))
    return set().union(*(all_keys(item, above) for item in value)) if isinstance(value, list) else set()


def our_keys(name):
    stored = hdf5_io.load(name)
    return all_keys({key: stored[key] for key in ("lanczos", "spectra", "low_states", "ground_states")})


@pytest.mark.parametrize("name", ["checked_finished", "thermal_unfinished", slow("converge_unfinished")])
def test_a_rewritten_output_of_format_2_has_the_same_keys(name):
    original = DATA / "format_2" / f"{name}.h5"
    shutil.copy(original, ".")
    shutil.copytree(original.with_suffix(".vectors"), f"{name}.vectors")
    changes = ["-o", "spectrum_params.weight_cut", "0.01", "-o", "run_params.max_hours", "0"]
    assert main(["--resume", original.name, *changes]) in (0, 75)
    assert hdf5_io.load(original.name)["format_version"] == 4
    before, after = our_keys(str(original)), our_keys(original.name)
    is_tangent = load(original).spectra[0].data["method"] == "tangent"
    assert before - after == (set() if is_tangent else ONLY_FOR_TANGENT)
    within_converge = {"omega_min", "shape", "t_max"} if ("converge", "tolerance") in before else set()
    assert {key for _, key in after - before} == ADDED_IN_FORMAT_3 | ADDED_IN_FORMAT_4 | within_converge


def test_warnings_of_earlier_formats_get_their_kinds():
    (entry, _) = hdf5_io.load(str(DATA / "format_2" / "checked_finished.h5"))["spectra"]
    texts = {
        "SpinChain ignored model_params.Jxy. Check the spelling.": "ignored_input",
        "The 12 lowest states leave out a probability of about 0.1, which": "missing_states",
        "A negative pole proves that a state with the charges [2] lies": "negative_pole",
        "At z = 0.001 i, G(z) has an estimated error of 5%": "low_accuracy",
    }
    assert current_entry(entry | {"warnings": list(texts)})["warning_kinds"] == list(texts.values())
    assert load(DATA / "format_2" / "checked_finished.h5").spectra[0].data["has_lower_edge"] is True

"""Numbers without a meaning, and text that an output cannot hold, are refused before any work."""

from pathlib import Path

import numpy as np
import pytest
from jobs import changed, command_line, job

from tenpy_lanczos import InputError
from tenpy_lanczos.parameters.checked import Parameters

NUMBERS = [
    *(f"krylov_params.converge.{name}" for name in ("eta", "beta", "tolerance")),
    *(f"krylov_params.{name}" for name in ("omega_min", "residual_tol", "N_steps", "refits")),
    *(f"krylov_params.trunc_params.{name}" for name in ("chi_max", "svd_min", "degeneracy_tol")),
    "spectrum_params.weight_cut",
    "ground_state_params.temperature",
]
LIMITS = ["krylov_params.omega_max", "spectrum_params.residual_cut", "run_params.max_hours"]


def assert_refused(key, value, named=None):
    with pytest.raises(InputError) as refusal:
        Parameters.read(changed(job(ground_state_params__thermal="sum"), {key: value}))
    assert (named or key) in str(refusal.value) and str(refusal.value).isprintable()


@pytest.mark.parametrize("key", NUMBERS + LIMITS)
def test_absurd_numbers_are_refused(key):
    for value in (-np.inf, np.nan, -1e300, 10**400, *([] if key in LIMITS else [np.inf, 1e300])):
        assert_refused(key, value)
    if key.endswith(("eta", "temperature")):
        assert_refused(key, 1e-300)


def test_a_limit_may_be_infinite():
    Parameters.read(changed(job(), dict.fromkeys(LIMITS, np.inf)))


def test_other_mistakes_name_their_key():
    assert_refused("krylov_params.converge.beta", np.inf, "For zero temperature")
    assert_refused("krylov_params", {"omega_min": 2, "omega_max": 2}, "krylov_params.omega_min")
    assert_refused("model_params.Jz", [1.0, 1e300], "model_params.Jz[1]")
    assert_refused("operator.cell_factors", [1e300])
    assert_refused("operator.components", ["Sp", "Sm"], "exactly one of")


@pytest.mark.parametrize("text", ["a\0b", "a\udcff", b"a\0b"])
def test_text_that_cannot_be_stored_is_refused_anywhere(text):
    for key in ("note", "output_filename", "directory", "model_params.note"):
        assert_refused(key, text)
    assert_refused("notes", {text: 1}, "a key of notes")
    assert_refused("notes", np.array([text]))


def test_a_bad_label_ends_the_command_before_dmrg(capsys):
    operator = {"opname": "Sz", "q": {"corners": [0, "pi"], "labels": ["a\0b", "X"]}}
    assert command_line(job(operator=operator)) == 2 and "operator.q.labels" in capsys.readouterr().err
    assert not Path("out.h5").exists()

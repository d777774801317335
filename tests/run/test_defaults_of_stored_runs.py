"""A stored run keeps the defaults that it began with, and a scan is checked before it begins."""

import shutil
from pathlib import Path

import pytest
from jobs import DATA, changed, command_line, job, simulate
from marks import slow
from tenpy.tools import hdf5_io

from tenpy_lanczos import load
from tenpy_lanczos.cli import main

OLD = {"krylov_params.method": "compress", "ground_state_params": {"sectors": "fixed", "degenerate": "warn"}}


def odd_chain(**more):
    more |= {"initial_state_params__allow_incommensurate": True, "krylov_params__check": False}
    return job("heisenberg_open", L=3, N=2, method=None, operator={"opname": "Sp", "mps_idx": 0}, **more)


def as_a_release_wrote_it(name, parameters):
    """Such a header has no defaults. The ``parameters`` are those of the user's file."""
    results = hdf5_io.load(name)
    del results["lanczos"]["defaults"], results["lanczos"]["refused"], results["mean_charges"]
    results["simulation_parameters"] = parameters
    hdf5_io.save(results, name)


def what(name):
    output = load(name)
    return output.spectra[0].data["method"], len(output.ground_states)


def test_keys_that_are_left_out_then_and_now_keep_their_values():
    parameters = odd_chain()
    simulate(changed(parameters, OLD))
    as_a_release_wrote_it("out.h5", parameters)
    assert load("out.h5").charges == pytest.approx([1 / 3])
    assert command_line(changed(parameters, {"krylov_params.N_steps": 3})) == 0
    assert main(["--resume", "out.h5", "-o", "krylov_params.N_steps", "4"]) == command_line(parameters) == 0
    assert what("out.h5") == ("compress", 1) and not Path("out_1.h5").exists()
    assert "began with, method: compress, sectors: fixed" in Path("out.log").read_text()


@pytest.mark.parametrize("is_older", [True, slow(False)])
@pytest.mark.parametrize("key", ["ground_state_params", slow("krylov_params.method")])
def test_removing_a_key_makes_another_run(key, is_older):
    parameters = changed(odd_chain(), OLD)
    simulate(parameters)
    if is_older:
        as_a_release_wrote_it("out.h5", parameters)
    assert command_line(changed(parameters, {key: None})) == 0
    assert what("out.h5") == ("compress", 1)
    assert what("out_1.h5") == (("tangent", 1) if "method" in key else ("compress", 2))


@pytest.mark.parametrize(
    "name",
    [
        slow("format_1/compress_unfinished"),
        slow("format_2/thermal_unfinished"),
        slow("format_3/cooling_unfinished"),
    ],
)
def test_the_file_of_a_released_run_continues_it(name):
    shutil.copy(DATA / f"{name}.h5", "out.h5")
    parameters = hdf5_io.load("out.h5")["simulation_parameters"]
    assert command_line(changed(parameters, {"output_filename": "out.h5", "run_params": None})) == 0
    assert load("out.h5").finished and not Path("out_1.h5").exists()


def test_a_run_that_continues_does_not_choose_its_ensemble_again():
    parameters = odd_chain(ground_state_params={"temperature": 1.0, "max_states": 2})
    assert command_line(parameters, "-o", "run_params.max_hours", "0") == 75
    assert command_line(changed(parameters, {"ground_state_params.max_states": 100})) == 0
    assert "takes a purification, since the output was made with it" in Path("out.log").read_text()
    assert load("out.h5").cooling and not Path("out_1.h5").exists()


@pytest.mark.parametrize(
    ("key", "values", "more", "said"),
    [
        (
            "ground_state_params.temperature",
            [1, 1e-9],
            {"ground_state_params__thermal": "purification"},
            "cooling",
        ),
        ("model_params.Jz", [1.0, 0.5], {"krylov_params__symmetry": "SU2"}, "anisotropy"),
        ("model_params.L", [4, 5], {}, "initial_state_params"),
        (
            "model_params.L",
            [4, 5],
            {"krylov_params__symmetry": "SU2", "initial_state_params__allow_incommensurate": True},
            "odd number",
        ),
    ],
)
def test_a_late_point_of_a_scan_is_refused_before_any_work(key, values, more, said, capsys):
    parameters = job("heisenberg_open", L=4, operator={"opname": "Sz", "mps_idx": 0}, **more)
    assert command_line(parameters | {"sequential": {"recursive_keys": [key], "value_lists": [values]}}) == 2
    assert said in (error := capsys.readouterr().err) and "point 2" in error and not [*Path().glob("*.h5")]

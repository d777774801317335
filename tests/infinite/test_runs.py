"""An infinite system is an ordinary run: it stops, continues, grows, and feeds the commands."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
import tenpy
from cells import parameters, sized
from jobs import AT_ONCE, changed, command_line, simulate, vector_files
from marks import slow

from tenpy_lanczos import load
from tenpy_lanczos.cli import main

OMEGA = np.linspace(-8, 8, 81)
WARM = {"ground_state_params": {"temperature": 4.0}}
CONVERGE = {"krylov_params": {"converge": {"eta": 1.0, "tolerance": 0.02}}}


def numbers(name="out.h5"):
    output = load(name)
    assert output.finished
    return np.array([[f(OMEGA, 0.5) for f in (s.broadened, s.broadened_error)] for s in output.spectra])


def straight(job):
    simulate(job | {"output_filename": "straight.h5"})
    return numbers("straight.h5")


@pytest.mark.parametrize(
    "more", [{"krylov_params": sized(4, 2)}, slow(WARM), slow(CONVERGE)], ids=["cold", "warm", "converge"]
)
def test_a_stop_after_every_task_changes_nothing(more):
    job, stops = parameters(**more), 0
    while (status := command_line(job, *AT_ONCE)) == 75:
        stops += 1
        assert stops % 5 or main(["show", "out.h5"]) == 0
    assert status == 0 and stops > 10
    np.testing.assert_array_equal(numbers(), straight(job))


@pytest.mark.slow
def test_two_workers_give_the_serial_result():
    assert command_line(parameters(**CONVERGE), "-o", "run_params.workers", "2") == 0
    np.testing.assert_array_equal(numbers(), straight(parameters(**CONVERGE)))


def test_a_run_is_shown_drawn_and_extended_and_changes_its_momenta_for_nothing(capsys):
    assert command_line(parameters()) == 0
    files = vector_files()
    assert "Uniform ground state" in capsys.readouterr().out and load("out.h5").correlation_length > 0
    assert command_line(parameters(), "-o", "operator.origin", "center") == 0
    assert "already finished" in capsys.readouterr().out
    assert main(["--resume", "out.h5", "-o", "operator.k", "[1, 2, 3, 4, 5]"]) == 0
    assert vector_files() == files and load("out.h5").maps[0].k.tolist() == [1, 2, 3, 4, 5]

    exports = [word for key in ("csv", "json", "curve", "green", "correlation") for word in (f"--{key}", key)]
    assert main(["show", "out.h5", *exports]) == main(["plot", "out.h5"]) == 0
    assert Path("out_map.png").exists() and np.isfinite(np.loadtxt("curve")).all()
    assert json.loads(Path("json").read_text())["spectra"][0]["L"] is None
    again = pickle.loads(pickle.dumps(load("out.h5")))
    np.testing.assert_array_equal(again.maps[0].broadened(OMEGA, 0.5), numbers()[:, 0])

    longer = changed(parameters(), {"krylov_params.N_steps": 5})
    assert command_line(longer) == 0 and files.items() <= vector_files().items()
    np.testing.assert_array_equal(numbers(), straight(longer))


@pytest.mark.slow
def test_lost_vectors_are_made_again():
    longer = changed(parameters(), {"krylov_params.N_steps": 5})
    assert command_line(parameters()) == 0
    shutil.rmtree("out.vectors")
    assert command_line(longer) == 0
    np.testing.assert_array_equal(numbers(), straight(longer))


@pytest.mark.slow
def test_the_default_goal_can_be_followed_by_a_smaller_eta_and_a_size_by_a_larger_one():
    job = parameters(krylov_params={})
    assert command_line(job) == 0
    before = load("out.h5").spectra[0]
    assert before.data["stop_reason"] == "converged" and before.data["converge"] is None
    assert command_line(job, "-o", "krylov_params.converge.eta", "0.15") == 0
    assert max(s.resolution for s in load("out.h5").spectra) <= 0.15 and not Path("out_1.h5").exists()

    small = parameters(output_filename="grown.h5", run_params={"grow": True})
    assert command_line(small) == command_line(small | {"krylov_params": sized(12, 3)}) == 0
    assert load("grown.h5").spectra[0].data["chi_max"] == 12


@pytest.mark.slow
def test_a_saved_result_of_tenpy_gives_the_state():

    job = parameters()
    theirs = {key: job[key] for key in ("model_class", "model_params", "initial_state_params")}
    algorithm = {"trunc_params": {"chi_max": 20, "svd_min": 1e-8}, "max_sweeps": 20, "mixer": True}
    tenpy.run_simulation(
        "GroundStateSearch",
        {"setup_logging": False},
        **theirs,
        algorithm_params=algorithm,
        output_filename="gs.h5",
    )
    assert command_line(job | {"ground_state_filename": "gs.h5"}) == 0
    np.testing.assert_allclose(numbers()[:, 0], straight(job)[:, 0], atol=1e-4)


def test_the_memory_is_estimated_without_any_work(capsys):
    assert command_line(parameters(**WARM), "--RAM") == 0
    assert "Disk:" in capsys.readouterr().out and not Path("out.h5").exists()

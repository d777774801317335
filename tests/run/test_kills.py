"""A real process that is killed or signalled loses nothing that it has saved."""

import signal
import time
from pathlib import Path

import numpy as np
import pytest
from jobs import assert_same, simulate, start, straight, tiny, truncated, vector_files, wait_for, write
from marks import METHODS, slow
from tenpy.tools import hdf5_io

from tenpy_lanczos import load


def saved():
    return Path("out.h5").stat().st_mtime_ns if Path("out.h5").exists() else None


def kill_until_finished(parameters, rng, most, saves):
    """Kill up to ``most`` times, each a seeded moment after a seeded number of checkpoints."""
    name, kills, progress = write(parameters), 0, 0.0
    while kills < most and not (saved() and load("out.h5").finished):
        process = start([name])
        for _ in range(rng.integers(1, saves)):
            before = saved()
            while saved() == before and process.poll() is None:
                time.sleep(0.002)
        if rng.random() < 0.3:  # in the middle of a save
            while not list(Path().glob("*.partial")) and process.poll() is None:
                pass
        else:
            time.sleep(rng.uniform(0, 0.1))
        process.kill()
        assert process.wait() in (0, -signal.SIGKILL), Path("said").read_text()
        kills += process.returncode != 0
        output = load("out.h5")
        now = output.sweeps + sum(len(c["vectors"]) for s in output.spectra for c in s.data["cycles"])
        assert now >= progress
        progress = now
    assert start([name]).wait() == 0, Path("said").read_text()
    assert not list(Path().rglob("*.partial"))
    return kills


def two_momenta(method, **more):
    return truncated(method, operator={"opname": "Sp", "l": [5, 2]}, save_every_x_seconds=0, **more)


@pytest.mark.slow
def test_two_kills_lose_nothing():
    parameters = tiny("tangent", N=5, save_every_x_seconds=0)
    assert kill_until_finished(parameters, np.random.default_rng(1), most=2, saves=14) == 2
    assert_same("out.h5", straight(parameters | {"save_every_x_seconds": 60}))


@pytest.mark.slow
def test_five_kills_lose_nothing(method):
    parameters = two_momenta(method)
    assert kill_until_finished(parameters, np.random.default_rng(1), most=5, saves=14) >= 4
    assert_same("out.h5", straight(parameters))


@pytest.mark.slow
def test_kills_in_the_search_and_between_members_lose_nothing():
    more = {"ground_state_params": {"thermal": "sum", "temperature": 0.1}, "save_every_x_seconds": 0}
    parameters = truncated("tangent", L=6, chi=6, N=4, **more)
    assert kill_until_finished(parameters, np.random.default_rng(3), most=14, saves=12) >= 10
    simulate(parameters | {"output_filename": "straight.h5", "save_every_x_seconds": 60})
    assert_same("out.h5", "straight.h5")
    assert (
        load("out.h5").ground_states == load("straight.h5").ground_states
        and len(load("out.h5").ground_states) > 3
    )


@pytest.mark.slow
def test_a_hundred_kills_lose_nothing(tmp_path, monkeypatch):
    rng, kills, runs = np.random.default_rng(2), 0, 0
    while kills < 100:
        (tmp_path / str(runs)).mkdir()
        monkeypatch.chdir(tmp_path / str(runs))
        parameters = two_momenta(METHODS[runs % len(METHODS)], run_params__workers=1 + runs % 2)
        kills += kill_until_finished(parameters, rng, most=100 - kills, saves=7)
        assert_same("out.h5", straight(parameters))
        runs += 1


@pytest.mark.parametrize(
    ("number", "phase"),
    [(signal.SIGTERM, "Lanczos"), (signal.SIGUSR1, "DMRG"), slow(signal.SIGINT, "Lanczos")],
)
def test_a_signal_saves_and_exits_75(number, phase):
    parameters = truncated(
        "tangent", L=14, N=10_000, algorithm_params__min_sweeps=10**4 if phase == "DMRG" else 2
    )
    process = start([write(parameters)])
    if phase == "DMRG":
        wait_for(lambda: "DMRG sweep 2" in Path("said").read_text(), process)
    else:
        wait_for(lambda: len(vector_files()) > 5, process)
    process.send_signal(number)
    assert process.wait() == 75 and "Traceback" not in Path("said").read_text()
    results = hdf5_io.load("out.h5")
    assert not results["finished_run"] and results["lanczos"]["sweeps"] >= 1
    assert phase == "DMRG" or len(results["spectra"][0]["b"]) >= 4

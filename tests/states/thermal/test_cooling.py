"""Cooling is checkpointed, goes on from one temperature to the next, and refuses what it cannot do."""

from pathlib import Path

import numpy as np
import pytest
from jobs import (
    AT_ONCE,
    assert_same,
    command_line,
    job,
    straight,
    unsaved_results,
    unsaved_spectra,
)
from tenpy.tools import hdf5_io

from benchmarks.calibration import cross_errors
from benchmarks.random_cases import thermal_case
from tenpy_lanczos import load
from tenpy_lanczos.cli import main
from tenpy_lanczos.states.thermal.cooling import Cool

SITE = {"opname": "Sz", "mps_idx": 2}


def warm(T, **more):
    states = {"temperature": T, "thermal": "purification"}
    size = {"L": 6, "chi": 12, "method": "auto", "N": 3, "operator": SITE, "ground_state_params": states}
    return job("heisenberg_open", **size | more)


@pytest.mark.slow
def test_a_stop_after_every_sweep_changes_nothing(capsys):
    parameters = warm(0.1, L=4, chi=6, N=2, spectrum_params__residual_cut=10.0)
    for _ in range(40):
        if not command_line(parameters, *AT_ONCE):
            break
        assert main(["show", "out.h5"]) == 0
    said = capsys.readouterr().out
    assert said.count("Unfinished: cooling has reached T = ") > 2 and "thermal energy" in said
    assert_same("out.h5", straight(parameters))
    assert load("out.h5").energy == load("straight.h5").energy


@pytest.mark.parametrize("sectors", ["search", pytest.param("fixed", marks=pytest.mark.slow)])
def test_a_scan_goes_on_cooling_and_is_drawn_in_one_picture(sectors, monkeypatch, capsys):
    starts, run = [], Cool.run
    monkeypatch.setattr(
        Cool, "run", lambda task, w: starts.append((task.beta, task.start.beta)) or run(task, w)
    )
    key = "ground_state_params.temperature"
    parameters = warm([np.inf, 1.0, 0.25], L=4, chi=16, N=20, ground_state_params__sectors=sectors)
    parameters |= {"sequential": {"recursive_keys": [key]}, "output_filename": None}
    assert (
        command_line(parameters | {"output_filename_params": {"prefix": "T", "parts": {key: "{0:g}"}}}) == 0
    )
    assert min(start for beta, start in starts if beta == 4) == 1
    said = capsys.readouterr().out
    assert said.count("Detailed balance holds to") == 3

    alone = unsaved_results(warm(0.25, L=4, chi=16, N=20, ground_state_params__sectors=sectors))
    assert load("T_0.25.h5").energy == pytest.approx(alone["energy"], abs=1e-8)
    assert hdf5_io.load("T_inf.h5")["cooling"]["temperature"] == np.inf
    assert main(["plot", "T_inf.h5", "T_1.h5", "T_0.25.h5"]) == 0 and Path("T_inf_curves.png").exists()
    assert main(["show", "T_inf.h5", "--json", "a.json", "--green", "G.dat", "--beta", "1"]) == 0


def test_a_long_chain_has_the_energy_of_free_fermions():
    results = unsaved_results(warm(0.2, L=16, chi=24, N=1, model_params__Jz=0.0, model_params__hz=0.3))
    levels = np.cos(np.pi * np.arange(1, 17) / 17) - 0.3
    error = abs(results["energy"] - (np.sum(levels / (1 + np.exp(levels / 0.2))) + 16 * 0.15))
    assert error < results["cooling"]["energy_error"] < 0.02


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"ground_state_params__temperature": 0.0}, "needs a temperature"),
        ({"ground_state_params__temperature": 1e-9}, "thermal: sum"),
        ({"ground_state_params": {"temperature": np.inf, "thermal": "sum"}}, "Use thermal: purification"),
        ({"ground_state_params__sectors": "fixed", "krylov_params__symmetry": "SU2"}, "fixed Sz"),
        ({"ground_state_params__sectors": "fixed", "initial_state_params": None}, "initial_state_params"),
        ({"ground_state_filename": "other.h5"}, "ground_state_filename"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(changes, words, capsys):
    assert command_line(warm(1.0, **changes)) == 2
    assert words in capsys.readouterr().err and not Path("out.h5").exists()


def test_the_estimate_of_memory_counts_the_ancillas(capsys):
    disks = []
    for parameters in (
        warm(1.0, L=40, chi=100, method="evolve"),
        job("heisenberg_open", L=40, chi=100, method="evolve", N=3, operator=SITE),
    ):
        assert command_line(parameters, "--RAM") == 0
        disks.append(float(capsys.readouterr().out.partition("Disk: ")[2].split()[0]))
    assert 1.7 < disks[0] / disks[1] < 3


@pytest.mark.slow
def test_the_errors_cover_an_exchange_that_both_cooled_states_lack():
    """At 23 and at 16 states, this Mott insulator has a tenth of its correlation between neighbours."""
    case = thermal_case(1046)
    (spectrum,) = unsaved_spectra(case.parameters)
    true, estimate = cross_errors(spectrum, case, 0.2)
    assert true.max() > 0.01 and np.all(true < 2 * estimate)

"""``converge`` finds the sizes that a tolerance needs, and ``grow`` raises those of an output."""

import re
from pathlib import Path

import numpy as np
import pytest
from dense import Exact, Spins, mode, weighted
from jobs import (
    assert_same,
    changed,
    command_line,
    job,
    simulate,
    spectra,
    truncated,
    unsaved_spectra,
    vector_files,
)
from marks import each_method, slow
from tenpy.tools import hdf5_io

from benchmarks import calibration, references
from tenpy_lanczos import load
from tenpy_lanczos.cli import main

GROUND = "algorithm_params.trunc_params.chi_max"
STORED = references.stored()


def converging(case, **target):
    krylov_params = {"method": case.parameters["krylov_params"]["method"], "converge": target}
    return case.parameters | {
        "algorithm_params": {},
        "krylov_params": krylov_params,
        "output_filename": "out.h5",
    }


@pytest.mark.parametrize(
    "name",
    [
        "spin1_open_8",
        "heisenberg_open_12_untruncated",
        *(slow(name) for name in ("ising_20_local", "xx_open_20", "hubbard_8")),
    ],
)
def test_a_tolerance_of_one_percent_delivers_two(name):
    (spectrum,) = unsaved_spectra(converging(STORED[name], tolerance=0.01, eta=0.05))
    assert spectrum.data["stop_reason"] == "converged" and spectrum.resolution <= 0.0525
    assert calibration.curve_errors(spectrum, STORED[name], 0.05)[0].max() < 0.02


@pytest.mark.slow
def test_the_wilson_chain_converges_on_the_matsubara_axis():
    case, beta = STORED["wilson_30"], calibration.WILSON_BETA
    (spectrum,) = spectra(converging(case, beta=beta))
    z = 1j * np.pi * (2 * np.arange(50) + 1) / beta
    assert spectrum.data["stop_reason"] == "converged"
    np.testing.assert_allclose(spectrum.green(z), case.green(z), rtol=0.02)


def ring(method="tangent", **more):
    """The ring has 12 sites, so that the first stage does not hold the ground state."""
    parameters = job(L=12, method=method, krylov_params__converge={"tolerance": 1e-4, "eta": 0.1}, **more)
    del parameters["algorithm_params"], parameters["krylov_params"]["N_steps"]
    return parameters


@each_method(default="evolve")
def test_the_ground_state_is_refined_and_the_output_holds_the_best(method):
    results, s = simulate(ring(method, krylov_params__omega_max=2.0)), Spins(12)
    inside = s.sector(0)
    exact = np.linalg.eigvalsh(s.chain(ring=True)[inside][:, inside].toarray())[0]
    assert results["spectra"][0]["stop_reason"] == "converged" and max(results["psi"].chi) > 32
    assert results["sweep_stats"]["E"][-1] - exact > 3 * (results["energy"] - exact) >= -1e-12
    assert max(results["measurements"]["bond_dimension"][-1]) == max(results["psi"].chi)
    (entry,) = results["spectra"]
    listed = [
        name.decode()
        for record in (entry, entry["check"])
        if record
        for name in record["cycles"][0]["vectors"]
    ]
    assert len(vector_files()) <= len(listed) + 2


@pytest.mark.parametrize(
    ("key", "value", "reason"),
    [("krylov_params.N_steps", 6, "N_steps"), slow("krylov_params.trunc_params.chi_max", 12, "chi_max")],
)
def test_a_limit_says_what_was_reached_and_raising_it_continues(key, value, reason):
    (stopped,) = spectra(changed(ring(), {key: value}))
    (warning,) = [text for text in stopped.warnings if "did not converge" in text]
    assert (
        stopped.data["stop_reason"] == reason
        and reason in warning
        and re.search(r"error of [\d.]+%", warning)
    )
    assert reason == "N_steps" or len(stopped.data["cycles"]) > 1
    assert spectra(ring())[0].data["stop_reason"] == "converged" and not Path("out_1.h5").exists()


@pytest.mark.slow
def test_stops_and_workers_change_nothing():
    parameters = ring(operator={"opname": "Sp", "l": [6, 5]})
    simulate(parameters | {"output_filename": "straight.h5"})
    parameters["run_params"] = {"max_hours": 0.3 / 3600}
    stops = 0
    while stops < 6 and command_line(parameters) == 75:
        stops += 1
    assert stops > 2 and command_line(parameters | {"run_params": {"workers": 2}}) == 0
    assert_same("out.h5", "straight.h5")


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"krylov_params.converge": {"tolerance": 0.01}}, "exactly one of eta, beta and t_max"),
        ({"krylov_params.converge.eta": 0}, "converge.eta"),
        ({"krylov_params.converge.tol": 0.1}, "tolerance"),
        ({"krylov_params.check": False}, "check"),
        ({"krylov_params.residual_tol": 1e-3}, "residual_tol"),
        ({"krylov_params.refit_steps": 50}, "refit_steps"),
    ],
)
def test_bad_targets_are_refused(change, said, capsys):
    assert command_line(changed(ring(), change)) == 2 and said in capsys.readouterr().err


@pytest.mark.slow
@each_method(default="evolve")
def test_an_output_grows_where_that_is_asked_for(method, capsys):
    s = Spins(10)
    omega, weight = Exact(s.chain(ring=True), s.sector(0)).poles(weighted(mode(10, 5, ring=True), s.p))
    (small,) = spectra(truncated(method, chi=12))
    sweeps, larger = load("out.h5").sweeps, truncated(method, chi=20)
    assert command_line(larger, "-o", "run_params.max_hours", "0") == 75
    assert Path("out_1.h5").exists() and "run_params.grow" in capsys.readouterr().out
    assert command_line(larger, "-o", "run_params.grow", "true") == 0
    assert "DMRG sweep" not in capsys.readouterr().out and load("out.h5").sweeps == sweeps
    (grown,) = load("out.h5").spectra
    assert (grown.data["chi_max"], grown.data["check"]["chi_max"]) == (20, 12)
    assert max(hdf5_io.load("out.h5")["psi"].chi) == 20
    lowest = omega[weight > 0.1][0]
    assert abs(grown.omega[0] - lowest) < min(abs(small.omega[0] - lowest) / 3, 3 * grown.omega_error[0])
    assert command_line(larger) == 0 and "already finished" in capsys.readouterr().out
    assert main(["--resume", "out.h5", "-o", "run_params.grow", "true", "-o", GROUND, "16"]) == 2


def test_curves_are_drawn_with_the_eta_that_they_were_converged_for(capsys):
    assert command_line(job(L=6, method="tangent", krylov_params__converge={"eta": 0.37})) == 0
    assert main(["show", "out.h5", "--curve", "-"]) == 0
    assert "lorentzian with eta = 0.37." in capsys.readouterr().out

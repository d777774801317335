"""Stuck, misplaced, degenerate and thermal states reach the exact values in data/ground_states."""

import json

import numpy as np
import pytest
import yaml
from jobs import DATA, changed, simulate, unsaved_output, unsaved_results
from marks import slow

from tenpy_lanczos import green_function, green_function_error, load

FOLDER = DATA / "ground_states"
EXACT = json.loads((FOLDER / "exact.json").read_text())
CASES = {case["id"]: case["references"] for case in EXACT["cases"]}
Z = np.array(EXACT["conventions"]["z"]) @ [1, 1j]
QUICK = [
    ("stuck_two_orbitals", "fixed"),
    ("stuck_kitaev", "fixed"),
    ("majumdar_ghosh", "average"),
    ("kramers_impurity", "fixed"),
]


@pytest.fixture(autouse=True)
def own_models(monkeypatch):
    monkeypatch.syspath_prepend(FOLDER)
    __import__("impurity"), __import__("kitaev")


def parameters_of(name, **changes):
    parameters = yaml.safe_load((FOLDER / f"{name}.yml").read_text()) | {"output_filename": "out.h5"}
    return changed(parameters, {key.replace("__", "."): value for key, value in changes.items()})


def said(output):
    return " ".join(text for spectrum in output.spectra for text in spectrum.warnings)


@pytest.mark.parametrize(
    ("name", "ensemble"),
    [
        (name, ensemble) if (name, ensemble) in QUICK else slow(name, ensemble)
        for name, ensembles in CASES.items()
        for ensemble in ensembles
    ],
)
def test_energies_and_curves_are_exact(name, ensemble):
    exact = CASES[name][ensemble]
    states = {"sectors": "fixed", "degenerate": "warn", "thermal": "sum"} | exact["ground_state_params"]
    results = unsaved_results(parameters_of(name, ground_state_params=states))
    output, thermal = load(results), "thermal" in name
    assert results["energy"] == output.ground_states[0]["energy"] == pytest.approx(exact["E0"], abs=1e-7)
    assert results["psi"].get_total_charge(True).tolist() == output.ground_states[0]["charges"]
    members = exact["ground_states"][: len(output.ground_states)]
    assert len(members) == len(output.ground_states) and sum(m["probability"] for m in members) > 0.999
    assert sorted(m["charges"] for m in members) == sorted(m["charges"] for m in output.ground_states)
    for key, within in ("energy", 1e-7), ("probability", 1e-3):
        np.testing.assert_allclose(
            [m[key] for m in output.ground_states], [m[key] for m in members], atol=within
        )
    omega = np.linspace(-6, 8, 700)
    for spectrum, known in zip(output.spectra, exact["spectra"], strict=True):
        curve = 0.2 / np.pi / ((omega[:, None] - known["omega"]) ** 2 + 0.04) @ known["weight"]
        assert (
            np.abs(spectrum.broadened(omega, 0.2) - curve).max() < (0.01 if thermal else 0.005) * curve.max()
        )
        true = np.abs(spectrum.green(Z) - np.array(known["green"]) @ [1, 1j])
        assert np.all(true <= 2 * spectrum.green_error(Z) + 1e-9)
    if "impurity_green" in exact:
        pair = output.spectra[:1], output.spectra[1:], Z[:3]
        true = np.abs(green_function(*pair)[:, 0, 0] - np.array(exact["impurity_green"]) @ [1, 1j])
        assert np.all(true <= 2 * green_function_error(*pair)[:, 0, 0] + 1e-9) and true.max() < 0.01
    assert "degenerate" not in said(output)
    assert "sectors" not in said(output)
    if name == "stuck_long_bath":
        assert "The lower state is used" in said(output)


@pytest.mark.parametrize("name", ["odd_ring", slow("majumdar_ghosh")])
def test_a_degenerate_ground_state_is_named_with_its_cure(name):
    output = unsaved_output(
        parameters_of(name, krylov_params__N_steps=3, ground_state_params={"degenerate": "warn"})
    )
    assert "degenerate: average" in said(output) and len(output.ground_states) == 1


def two_orbitals(bath, **changes):
    """The orbitals do not interact, and the initial state fills them wrongly."""
    n = bath + 1
    model = {
        "L": 2 * n,
        "sites_a": list(range(n))[::-1],
        "sites_b": list(range(n, 2 * n)),
        "U": 0.0,
        "J": 0.0,
    }
    model |= {"epsilon": [-0.3, 0.2], "V": [0.6, 0.5], "bc_MPS": "finite"}
    state = ["full"] * (n - 1) + ["up", "down"] + ["empty"] * (n - 1)
    levels = []
    for epsilon, V in zip(model["epsilon"], model["V"], strict=True):
        h = np.diag([-V] + [-1.0] * (bath - 1), 1)
        levels += list(np.linalg.eigvalsh(h + h.T + np.diag([epsilon] + [0.0] * bath)))
    changes |= {
        "model_params": model,
        "initial_state_params__product_state": state,
        "krylov_params__N_steps": 2,
    }
    return parameters_of("stuck_two_orbitals", **changes), 2 * np.sort(levels)[:n].sum()


@pytest.mark.parametrize("bath", [3, slow(5)])
def test_the_lowest_filling_of_two_orbitals_is_found(bath):
    parameters, exact = two_orbitals(bath)
    results = unsaved_results(parameters)
    assert results["sweep_stats"]["E"][-1] > exact + 0.1 and results["energy"] == pytest.approx(
        exact, abs=1e-7
    )
    assert results["measurements"]["entropy"][-1] == pytest.approx(results["psi"].entanglement_entropy())
    assert "The lower state is used" in said(load(results))


@pytest.mark.slow
def test_a_state_that_was_handed_in_is_kept_and_an_unchecked_one_is_replaced_later():
    parameters, exact = two_orbitals(3)
    parameters["ground_state_params"] = {"degenerate": "warn"}  # A mean would search even without the check.
    stuck = simulate(changed(parameters, {"krylov_params.check": False}))
    kept = simulate(parameters | {"ground_state_filename": "out.h5", "output_filename": "kept.h5"})
    assert kept["energy"] == pytest.approx(stuck["energy"]) and "is not the lowest" in said(load("kept.h5"))
    mended = simulate(parameters)
    assert mended["energy"] == pytest.approx(exact, abs=1e-7)
    assert abs(mended["spectra"][0]["total_weight"] - stuck["spectra"][0]["total_weight"]) > 0.01


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "ensemble"), [("stuck_two_orbitals", "fixed"), ("majumdar_ghosh", "average")]
)
def test_without_the_check_dmrg_is_no_worse_than_stock_tenpy(name, ensemble):
    results = unsaved_results(parameters_of(name, krylov_params={"check": False, "N_steps": 1}))
    assert results["energy"] == pytest.approx(CASES[name][ensemble]["E0"], abs=1e-7)

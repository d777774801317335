"""A sum over several states has the right physics, and can be stopped, extended and converged."""

import re
from pathlib import Path

import numpy as np
import pytest
from dense import Spins, fermions, hopping
from jobs import (
    assert_same,
    changed,
    command_line,
    job,
    simulate,
    spectra,
    unsaved_output,
    unsaved_results,
    unsaved_spectra,
)
from marks import combinations, each_method

from tenpy_lanczos import green_function, load, rescale
from tenpy_lanczos.cli import main
from tenpy_lanczos.tensors.blocks import Site
from tenpy_lanczos.tensors.mps import total_charge
from tenpy_lanczos.tensors.sectors import Sectors

T = 0.15


def chain(method="tangent", temperature=T, **more):
    """Sp and Sm act on one of 5 spins in a field."""
    blocks = [{"opname": name, "mps_idx": 1} for name in ("Sp", "Sm")]
    more |= {"ground_state_params": {"sectors": "search", "temperature": temperature, "thermal": "sum"}}
    more |= {"initial_state_params__allow_incommensurate": True, "model_params__hz": 0.2}
    return job("heisenberg_open", **{"L": 5, "N": 12, "method": method, "operator": blocks} | more)


def thermal_green(H, A, temperature, z):
    levels, states = np.linalg.eigh(H.toarray())
    p = np.exp(-(levels - levels[0]) / temperature)
    weight = np.abs(states.T @ A @ states) ** 2 * p / p.sum()
    return np.sum(weight / (z[:, None, None] - (levels[:, None] - levels)), axis=(1, 2))


def chain_green(temperature, z):
    s = Spins(5)
    return thermal_green(s.chain() - 0.2 * sum(s.z), s.p[1], temperature, z)


Z = np.linspace(-2, 3, 101) + 0.1j


@pytest.mark.slow
@each_method(default="tangent")
def test_a_thermal_spectrum_obeys_detailed_balance(method):
    raising, lowering = spectra(chain(method, spectrum_params={"weight_cut": 1e-5}))
    exact = chain_green(T, Z)
    assert np.abs(raising.green(Z) - exact).max() < 0.003 * np.abs(exact).max()
    pairs = 0
    for omega, weight, error in zip(raising.omega, raising.weight, raising.weight_error, strict=True):
        reverse = np.abs(lowering.omega + omega) < 1e-8
        if reverse.any():
            pairs += 1
            factor = np.exp(-omega / T)
            imbalance = abs(lowering.weight[reverse].sum() - factor * weight)
            assert imbalance <= lowering.weight_error[reverse].sum() + factor * error
            assert imbalance <= 0.01 * factor * weight or weight < 1e-3
    assert pairs >= 4

    # The rest checks every part of Spectrum that has a meaning for a sum.
    assert raising.moments().ritz == pytest.approx(raising.moments().exact)
    np.testing.assert_allclose(raising.continued_fraction(Z), raising.green(Z), atol=1e-6)
    assert (
        len(raising.select(weight_cut=0.05).omega)
        < len(raising.omega)
        == len(rescale(raising, -3.0).omega) + 1
    )
    members, n = load("out.h5").ground_states, np.argmin(raising.omega)
    member = raising.data["member"][n]
    assert member > 0 and raising.pole_state(n).get_total_charge(True) == members[member]["charges"][0] + 2
    assert raising.vector(0, member=1).get_total_charge(True) == members[1]["charges"][0] + 2
    assert raising.history(member=1)[0].omega != raising.history()[0].omega and np.all(
        raising.green_bound(Z) > 0
    )
    for kind in "poles", "convergence":
        assert main(["plot", "out.h5", "--kind", kind]) == main(["show", "out.h5", "--json", "out.json"]) == 0


def test_a_thermal_greens_function_has_its_sum_rule():
    model = {"lattice": "Chain", "L": 5, "J": 1.0, "V": 1.0, "mu": 0.8, "conserve": "N", "bc_MPS": "finite"}
    blocks = [{"opname": name, "mps_idx": [0, 3], "cross": {"mps_idx": [0, 3]}} for name in ("Cd", "C")]
    parameters = chain(operator=blocks, temperature=0.2) | {
        "model_class": "FermionModel",
        "model_params": model,
    }
    found = unsaved_spectra(changed(parameters, {"initial_state_params.product_state": [["empty"]]}))
    np.testing.assert_allclose(1e7j * green_function(found[:2], found[2:], 1e7j), np.eye(2), atol=1e-6)
    c = fermions(5)
    n = [a.T @ a for a in c]
    H = (
        hopping(c, [(j, j + 1, 1.0) for j in range(4)])
        + sum(n[j] @ n[j + 1] for j in range(4))
        - 0.8 * sum(n)
    )
    z = 0.2j * np.pi * np.array([1, 3])
    exact = thermal_green(H, c[0].T.toarray(), 0.2, z) - thermal_green(H, c[0].toarray(), 0.2, -z)
    np.testing.assert_allclose(green_function(found[:2], found[2:], z)[:, 0, 0], exact, rtol=2e-3)


def test_too_many_states_are_reported_and_enter_the_errors():
    parameters = changed(
        chain(temperature=0.5),
        {"ground_state_params.max_states": 6, "operator": {"opname": "Sp", "mps_idx": 1}},
    )
    output = unsaved_output(parameters)
    (spectrum,), s = output.spectra, Spins(5)
    factors = np.exp(-np.linalg.eigvalsh((s.chain() - 0.2 * sum(s.z)).toarray()) / 0.5)
    missing = factors[6:].sum() / factors.sum()
    assert len(output.ground_states) == 6 and missing < spectrum.data["missing_probability"] < 5 * missing
    assert "max_states" in " ".join(spectrum.warnings) and not spectrum.resolved.any()
    assert np.mean(np.abs(spectrum.green(Z) - chain_green(0.5, Z)) <= 2 * spectrum.green_error(Z)) >= 0.95


def test_fixed_sectors_keep_the_charges():
    results = unsaved_results(changed(chain(temperature=0.3, N=2), {"ground_state_params.sectors": "fixed"}))
    s = Spins(5)
    inside = s.sector(0.5)
    levels = np.linalg.eigvalsh((s.chain() - 0.2 * sum(s.z))[inside][:, inside].toarray())
    members = results["ground_states"]
    assert len(members) > 3 and {tuple(member["charges"]) for member in members} == {(1,)}
    np.testing.assert_allclose([member["energy"] for member in members], levels[: len(members)], atol=1e-9)


@pytest.mark.slow
def test_a_thermal_sum_is_the_same_after_stops_and_with_workers_and_can_be_extended(capsys):
    parameters = chain(temperature=0.08, N=3, chi=3, operator={"opname": "Sp", "mps_idx": 1})
    searching = 0
    for _ in range(16):
        assert (
            command_line(parameters, "-o", "run_params.max_hours", "0") == 75
            and main(["show", "out.h5"]) == 0
        )
        searching += "Search" in capsys.readouterr().out
    assert searching > 5
    while not load("out.h5").spectra:
        assert command_line(parameters, "-o", "run_params.max_hours", "2e-5") in (0, 75)
    assert command_line(parameters) == 0
    longer = changed(parameters, {"krylov_params.N_steps": 4, "krylov_params.refits": 0})
    simulate(parameters | {"output_filename": "straight.h5", "run_params": {"workers": 2}})
    assert_same("out.h5", "straight.h5")
    assert load("out.h5").ground_states == load("straight.h5").ground_states
    assert len(spectra(longer)[0].data["members"][1]["b"]) == 4 and not Path("out_1.h5").exists()


@pytest.mark.slow
def test_an_average_converges():
    """An odd ring has two lowest states, and the first stage holds neither of them."""
    more = {"initial_state_params__allow_incommensurate": True, "ground_state_params__degenerate": "average"}
    more["ground_state_params__sectors"] = "fixed"
    parameters = job(L=13, method="tangent", operator={"opname": "Sz", "mps_idx": 0}, **more)
    del parameters["algorithm_params"]
    (spectrum,) = spectra(parameters | {"krylov_params": {"method": "tangent", "converge": {"eta": 0.2}}})
    s = Spins(13)
    inside = s.sector(0.5)
    H, A = (matrix[inside][:, inside] for matrix in (s.chain(ring=True), s.z[0]))
    exact = thermal_green(H, A.toarray(), 1e-3, Z[::10] + 0.1j)
    assert spectrum.data["stop_reason"] == "converged" and len(load("out.h5").ground_states) == 2
    assert np.abs((spectrum.green(Z[::10] + 0.1j) - exact).imag).max() < 0.02 * np.abs(exact.imag).max()


@pytest.mark.parametrize(
    ("model", "chi"),
    combinations(["heisenberg_ring", "heisenberg_open"], [6, 64], default=[("heisenberg_ring", 6)]),
)
def test_an_even_chain_is_neither_degenerate_nor_in_the_wrong_sector(model, chi):
    (spectrum,) = unsaved_spectra(job(model, L=12, chi=chi, N=5, method="tangent", krylov_params__refits=0))
    assert not re.search("degenerate|sectors|lower state", " ".join(spectrum.warnings))


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"ground_state_params.temperature": -1}, "temperature"),
        ({"ground_state_params.sectors": "all"}, "fixed, search"),
        ({"ground_state_params.beta": 3}, "beta is not an option"),
        ({"ground_state_filename": "other.h5"}, "never replaced"),
    ],
)
def test_bad_ensembles_are_refused(change, said, capsys):
    assert command_line(changed(chain(), change)) == 2 and said in capsys.readouterr().err


def test_the_memory_estimate_counts_the_states(capsys):
    disk = []
    for states in 10, 100:
        assert command_line(changed(chain(), {"ground_state_params.max_states": states}), "--RAM") == 0
        disk.append(float(re.search(r"Disk: (\S+)", capsys.readouterr().out)[1]))
    assert disk[1] > 5 * disk[0]


def test_sectors_are_counted_and_a_long_random_state_has_its_charges():
    sectors = Sectors([Site(((0, 0), (1, 1), (1, -1), (2, 0)), (1, 1))] * 4)
    assert sectors.dimensions[4, 0] == 36 and sum(sectors.dimensions.values()) == 4**4
    assert {(0, 0), (8, 0), (4, 4), (5, 1)} <= sectors.neighbours((4, 0))
    assert (8, 0) not in sectors.neighbours((3, 1))
    state = Sectors([Site(((-1,), (1,)), (1,))] * 600).random_state((2,), 4, np.random.default_rng(0))
    assert total_charge(state) == (2,) and state[-1].norm() == pytest.approx(1)


def test_converge_takes_more_states_and_a_larger_limit_continues():
    """The lowest state is polarized, so that its whole spectrum is one elastic line."""
    parameters = chain(temperature=0.25, operator={"opname": "Sz", "mps_idx": 0}) | {
        "krylov_params": {"converge": {"eta": 0.1}}
    }
    parameters["model_params"]["hz"] = 2.8
    (stopped,) = spectra(changed(parameters, {"ground_state_params.max_states": 2}))
    assert stopped.data["stop_reason"] == "max_states" and stopped.data["elastic_weight"] > 0.24
    (spectrum,), s = spectra(parameters), Spins(5)
    H, z = s.chain() - 2.8 * sum(s.z), Z[np.abs(Z.real) > 0.3]
    exact = thermal_green(H, s.z[0].toarray(), 0.25, z)
    inelastic = exact - spectrum.data["elastic_weight"] / z
    assert spectrum.data["stop_reason"] == "converged" and not Path("out_1.h5").exists()
    assert np.abs((spectrum.green(z) - exact).imag).max() < 0.02 * np.abs(inelastic.imag).max()


def test_the_errors_of_the_energies_enter_the_boltzmann_factors():
    more = {
        "ground_state_params": {"temperature": 0.12, "sectors": "fixed", "thermal": "sum"},
        "krylov_params__trunc_params": {"chi_max": 16},
    }
    (spectrum,) = unsaved_spectra(
        job(L=8, chi=8, method="tangent", N=30, operator={"opname": "Sz", "l": 4}, **more)
    )
    s = Spins(8)
    inside = s.sector(0)
    levels, states = np.linalg.eigh(s.chain(ring=True)[inside][:, inside].toarray())
    A = sum((-1) ** j * s.z[j] for j in range(8))[inside][:, inside] / np.sqrt(8)
    p = np.exp(-levels / 0.12) / np.exp(-levels / 0.12).sum()
    exact = p[1] * (states[:, 0] @ A @ states[:, 1]) ** 2
    assert (
        spectrum.omega[0] < 0
        and 1e-3 * exact < abs(spectrum.weight[0] - exact) < 3 * spectrum.weight_error[0]
    )

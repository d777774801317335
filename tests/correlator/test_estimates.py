"""Error estimates cover the true errors of runs that are too small on purpose."""

import csv
import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tenpy
from dense import Exact, Spins, fermions, filled, hopping, mode, weighted
from jobs import (
    DATA,
    changed,
    command_line,
    job,
    simulate,
    spectra,
    straight,
    tiny,
    truncated,
    unsaved_spectra,
    vector_files,
)
from marks import each_method, slow

from benchmarks import calibration, references
from benchmarks.exact_spectra import Case, solved
from tenpy_lanczos import InputError, compute_spectrum, green_function, green_function_error, load, rescale
from tenpy_lanczos.cli import main

STORED = references.stored()
QUICK = ["heisenberg_open_14", "heisenberg_open_12_few_steps"]
SLOW = [name for name in (*STORED, *references.FURTHER) if name not in QUICK]
OUTPUT = {"output_filename": "out.h5"}


def case_of(name):
    return STORED[name] if name in STORED else solved(references.FURTHER[name])


@pytest.mark.parametrize("name", [*QUICK, *(slow(name) for name in SLOW)])
def test_estimates_cover_the_true_errors_without_dwarfing_them(name):
    case = case_of(name)
    (spectrum,) = unsaved_spectra(case.parameters)
    for eta in 0.05, 0.2:
        true, estimate = calibration.curve_errors(spectrum, case, eta)
        if (noticeable := true > calibration.NOTICEABLE).any():
            assert np.mean((2 * estimate >= true)[noticeable]) >= 0.95
            assert estimate.max() < 15 * true.max()
        assert true.max() <= 0.02 or eta < spectrum.resolution
    true, estimate = calibration.time_errors(spectrum, case)
    assert np.all(true <= 2 * estimate)
    _, weight = calibration.pole_errors(spectrum, case)
    assert not np.any(spectrum.resolved & (weight > 0.1 * spectrum.weight + spectrum.weight_error))
    assert np.all((spectrum.omega_error > 0) & (spectrum.omega_error <= spectrum.error_bound))


@pytest.mark.slow
def test_a_long_refit_resolves_what_a_short_first_cycle_cannot():
    case = case_of("su2_open_14")
    short = changed(case.parameters | OUTPUT, {"krylov_params.N_steps": 12})
    short["krylov_params"]["trunc_params"] = short["algorithm_params"]["trunc_params"] = {"chi_max": 14}
    (before,), (after,) = spectra(short), spectra(changed(short, {"krylov_params.refit_steps": 70}))
    position, weight = (errors[after.resolved] for errors in calibration.pole_errors(after, case))
    assert after.resolved.sum() >= before.resolved.sum() + 3
    assert np.all(position <= 3 * after.omega_error[after.resolved])
    assert np.all(weight <= 3 * after.weight_error[after.resolved])
    true, estimate = calibration.curve_errors(after, case, 0.05)
    assert true.max() <= 2 * estimate.max() < calibration.curve_errors(before, case, 0.05)[0].max()


def test_a_weight_that_the_sum_rule_leaves_at_zero_has_a_finite_error(monkeypatch):
    def without_the_last(poles, total_weight):
        return replace(poles, weight=np.append(poles.weight[:-1], 0.0))

    monkeypatch.setattr("tenpy_lanczos.correlator.poles.within_sum_rule", without_the_last)
    (spectrum,) = spectra(truncated("tangent"))
    assert len(spectrum.weight) > 1 and spectrum.weight[-1] == 0
    assert np.isfinite(spectrum.weight_error).all()


def test_an_elastic_line_hides_nothing(capsys):
    case = STORED["ising_20_local"]
    assert command_line(case.parameters | OUTPUT) == 0
    (spectrum,) = load("out.h5").spectra
    assert spectrum.data["elastic_weight"] == pytest.approx(case.weight[0], rel=1e-6)
    assert spectrum.data["weight_cut"] < 1e-4 and spectrum.resolution > 0.2
    assert "estimated error" in " ".join(spectrum.warnings) and " elastic " in capsys.readouterr().out


@pytest.mark.slow
def test_the_low_frequencies_of_a_wilson_chain_are_doubted():
    case, z = STORED["wilson_30"], np.array([1e-5j, 1e-2j])
    (spectrum,) = spectra(changed(case.parameters | OUTPUT, {"krylov_params.refits": 0}))
    true, estimate = np.abs(spectrum.green(z) - case.green(z)), spectrum.green_error(z)
    assert true[0] > 0.1 * abs(case.green(z)[0]) and true[0] / 2 < estimate[0] < 5 * true[0]
    assert estimate[1] < 1e-4 * abs(case.green(z)[1]) and "N_steps" in " ".join(spectrum.warnings)


def open_chain(method, **more):
    """Return the job for Sp at l = 7 on 10 sites, with its exact poles."""
    s = Spins(10)
    omega, weight = Exact(s.chain(), s.sector(0)).poles(weighted(mode(10, 7), s.p))
    parameters = job("heisenberg_open", L=10, method=method, operator={"opname": "Sp", "l": 7}, **more)
    return Case(changed(parameters, {"krylov_params.refits": 0}), omega, weight)


VECTORS, GROUND = "krylov_params.trunc_params.chi_max", "algorithm_params.trunc_params.chi_max"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("key", "value", "sizes"),
    [
        ("krylov_params.N_steps", 16, {"chi": 32, "N": 8}),
        (VECTORS, 16, {"chi": 32, "N": 25, "krylov_params__trunc_params": {"chi_max": 8}}),
        (GROUND, 8, {"chi": 4, "N": 40, "krylov_params__trunc_params": {"chi_max": 32}}),
    ],
)
@each_method(default="tangent")
def test_the_advice_names_the_limit_that_binds_and_following_it_helps(method, key, value, sizes):
    if method == "evolve":  # One of its steps does the work of two or more.
        sizes = sizes | {"N": sizes["N"] // 2}
    case = open_chain(method, **sizes)
    (before,) = unsaved_spectra(case.parameters)
    (advice,) = [warning for warning in before.warnings if "The limit is" in warning]
    assert advice.endswith(f"raise {key}.")
    (after,) = unsaved_spectra(changed(case.parameters, {key: value}))
    first, second = (calibration.curve_errors(spectrum, case, 0.05)[0].max() for spectrum in (before, after))
    assert second < first / 2


@pytest.mark.parametrize(
    ("method", "chi", "N", "check"),
    [
        slow("compress", 3, 6, True),
        ("compress", 3, 6, False),
        ("compress", 8, 12, True),
        slow("tangent", 3, 12, False),
        slow("tangent", 8, 25, True),
        slow("tangent", 32, 5, True),
        ("tangent", 32, 70, True),
    ],
)
def test_the_bound_on_G_holds(method, chi, N, check):
    more = {"krylov_params__trunc_params": {"chi_max": chi}, "krylov_params__check": check}
    case = open_chain(method, chi=32, N=N, **more)
    (spectrum,) = unsaved_spectra(changed(case.parameters, {"krylov_params.refits": 1}))
    assert calibration.bound_over_error(spectrum, case).min() >= 1
    if (chi, N) == (32, 70):
        assert spectrum.green_bound(1 + 1j) < 1e-6
    with pytest.raises(InputError, match="real axis"):
        spectrum.green_bound([1j, 0.5])


@each_method(default="evolve")
def test_the_errors_of_gaussian_curves_hold_for_complex_vectors(method):
    s = Spins(10)
    omega, weight = Exact(s.chain(ring=True), s.sector(0)).poles(weighted(mode(10, 3, ring=True), s.p))
    (spectrum,) = unsaved_spectra(job(L=10, chi=12, method=method, N=20, operator={"opname": "Sp", "l": 3}))
    grid = np.linspace(0, 4, 200).reshape(2, 100)
    exact = np.exp(-(((grid[..., None] - omega) / 0.1) ** 2) / 2) @ weight / (0.1 * np.sqrt(2 * np.pi))
    true = np.abs(spectrum.broadened(grid, 0.1, "gaussian") - exact)
    estimate = spectrum.broadened_error(grid, 0.1, "gaussian")
    assert np.mean((2 * estimate >= true)[true > 2e-3 * exact.max()]) >= 0.95
    assert estimate.shape == grid.shape and estimate.max() < 15 * true.max()


@each_method(default="evolve")
def test_the_errors_of_a_greens_function_between_sites_cover_the_true_ones(method):
    model = {"lattice": "Chain", "L": 10, "J": 1.0, "V": 1.5, "mu": 1.5, "conserve": "N", "bc_MPS": "finite"}
    blocks = [{"opname": name, "mps_idx": [2, 5], "cross": {"mps_idx": [2, 5]}} for name in ("Cd", "C")]
    parameters = job(
        chi=10, N=12, method=method, operator=blocks, model_class="FermionModel", model_params=model
    )
    found = unsaved_spectra(
        changed(parameters, {"initial_state_params.product_state": [["full"], ["empty"]]})
    )
    c = fermions(10)
    n = [a.T @ a for a in c]
    H = hopping(c, [(j, j + 1, 1.0) for j in range(9)]) + 1.5 * (
        sum(n[j] @ n[j + 1] for j in range(9)) - sum(n)
    )
    exact, z = Exact(H, filled(c, 5)), np.linspace(-3, 3, 61) + 0.3j
    added, removed = (
        np.array([exact.states.T @ (a @ exact.ground) for a in ops])
        for ops in ([c[2].T, c[5].T], [c[2], c[5]])
    )
    G = np.einsum("in,zn,jn->zij", added, 1 / (z[:, None] - exact.omega), added)
    G += np.einsum("jn,zn,in->zij", removed, 1 / (z[:, None] + exact.omega), removed)
    true = np.abs(green_function(found[:2], found[2:], z) - G)
    estimate = green_function_error(found[:2], found[2:], z)
    assert np.mean(2 * estimate >= true, axis=0).min() >= 0.95
    assert np.all(estimate.max(axis=0) < 15 * true.max(axis=0))


def assert_unknown(spectrum):
    errors = spectrum.omega_error, spectrum.weight_error, spectrum.resolution, spectrum.green_error(1j)
    assert all(np.isnan(error).all() for error in (*errors, spectrum.broadened_error([1.0], 0.1)))
    assert len(spectrum.omega_error) == len(spectrum.omega) > 0 and not spectrum.resolved.any()


@each_method(default="evolve")
def test_without_the_check_errors_are_unknown_and_it_can_be_added_later(method, capsys):
    assert command_line(tiny(method, krylov_params__check=False)) == 0
    (before,), files = load("out.h5").spectra, vector_files()
    assert_unknown(before)
    assert "unknown" in capsys.readouterr().out and before.data["check"] is None
    (after,) = spectra(tiny(method))
    (at_once,) = load(straight(tiny(method))).spectra
    assert files.items() <= vector_files().items() and np.array_equal(after.weight, before.weight)
    np.testing.assert_allclose(after.weight_error, at_once.weight_error, rtol=1e-6)
    assert np.array_equal(
        spectra(tiny(method, krylov_params__check=False))[0].weight_error, after.weight_error
    )


def test_format_1_gains_its_errors_and_keeps_its_cuts():
    shutil.copy(DATA / "format_1" / "compress_finished.h5", "old.h5")
    shutil.copytree(DATA / "format_1" / "compress_finished.vectors", "old.vectors")
    before = load("old.h5").spectra[0]
    assert_unknown(before)
    assert main(["plot", "old.h5"]) == main(["--resume", "old.h5"]) == 0
    after = load("old.h5").spectra[0]
    assert np.all(after.weight_error > 0) and after.resolution > 0
    assert (after.data["weight_cut"], after.data["residual_cut"]) == (1e-3, 0.1)
    np.testing.assert_allclose(after.weight, before.weight, atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(("J", "factor"), [(100.0, 1e-3), slow(0.01, 1.0)])
def test_a_change_of_units_changes_no_table(J, factor):
    def run(J, factor):
        operator = {"terms": [{"ops": "Sp", "strength": factor}], "l": 7}
        # Without a symmetry, no truncation has to choose between equal Schmidt values.
        couplings = {"model_params__Jx": J, "model_params__Jy": J, "model_params__Jz": 0.8 * J}
        couplings["model_params__hz"] = (0.1 * J * np.sin(np.arange(10.0))).tolist()
        more = {"krylov_params__trunc_params": {"chi_max": 10}} | couplings
        return unsaved_spectra(
            job("heisenberg_open", L=10, chi=32, method="tangent", N=25, operator=operator, **more)
        )[0]

    plain, scaled = run(1.0, 1.0), run(J, factor)
    assert 1e-4 < plain.data["weight_cut"] < 2e-3 and 0.05 < plain.data["residual_cut"] < 0.2
    np.testing.assert_allclose(scaled.omega / J, plain.omega, rtol=1e-4)
    np.testing.assert_allclose(scaled.weight_error / factor**2, plain.weight_error, rtol=0.02)
    assert scaled.resolved.tolist() == plain.resolved.tolist() and len(scaled.warnings) == len(plain.warnings)
    assert scaled.resolution / J == pytest.approx(plain.resolution, rel=0.05)


def test_errors_reach_the_table_the_exports_and_the_rescaled_weights(capsys):
    (spectrum,) = spectra(job(L=12, chi=20, method="tangent", N=30, krylov_params__refits=0))
    assert main(["show", "out.h5", "--csv", "poles.csv", "--json", "poles.json"]) == 0
    rows = list(csv.DictReader(Path("poles.csv").read_text().splitlines()))
    exported = json.loads(Path("poles.json").read_text())["spectra"][0]
    for key in "omega_error", "weight_error", "resolved":
        assert exported[key] == getattr(spectrum, key).tolist()
        assert [row[key] for row in rows] == list(map(str, exported[key]))
    table = [line.split() for line in capsys.readouterr().out.splitlines() if line[:4].strip().isdecimal()]
    assert [row[-1] != "*" for row in table] == spectrum.resolved.tolist() and len(
        set(spectrum.resolved)
    ) == 2
    for row, error in zip(table, spectrum.omega_error, strict=True):
        assert error / 30 <= 10.0 ** -len(row[1].partition(".")[2]) <= error
    points = rescale(spectrum)
    assert np.all(points.density_error / points.density >= (spectrum.weight_error / spectrum.weight)[:-1])
    assert simulate(job(L=12, chi=20, method="tangent", N=30, krylov_params__refits=0))["format_version"] == 4


@pytest.mark.parametrize("g_of_the_state", [3.0, None])
def test_a_state_that_is_poor_for_no_lack_of_bond_dimension_has_large_errors(g_of_the_state):
    model, s = tenpy.TFIChain({"L": 6, "g": 2.0, "bc_MPS": "finite"}), Spins(6)
    psi = tenpy.MPS.from_lat_product_state(model.lat, [["up"]])
    if g_of_the_state:
        tenpy.TwoSiteDMRGEngine(
            psi, tenpy.TFIChain({"L": 6, "g": g_of_the_state, "bc_MPS": "finite"}), {}
        ).run()
    with pytest.warns(UserWarning) as said:
        params = {"method": "tangent", "converge": {"eta": 0.2}}
        spectrum = compute_spectrum(model, psi, {"opname": "Sigmax", "mps_idx": 2}, krylov_params=params)
    assert any("The limit is the ground state" in str(warning.message) for warning in said)
    H = -4 * sum(s.x[j] @ s.x[j + 1] for j in range(5)) - 4 * sum(s.z)
    true, estimate = calibration.curve_errors(spectrum, Case({}, *Exact(H).poles(2 * s.x[2])), 0.2)
    assert spectrum.data["stop_reason"] != "converged" and 0.05 < true.max() < 2 * estimate.max()
    assert not spectrum.resolved.any()


@pytest.mark.parametrize("chi", [12, 14])
def test_the_sign_of_the_coarser_state_does_not_enter_a_cross_error(chi):
    operator, s = {"opname": "Sz", "lat_idx": [3, 0], "cross": {"lat_idx": [4, 0]}}, Spins(8)
    more = {"krylov_params__trunc_params": {"chi_max": 32}}
    (spectrum,) = unsaved_spectra(job(L=8, chi=chi, method="tangent", N=40, operator=operator, **more))
    omega, weight = Exact(s.chain(ring=True), s.sector(0)).poles(s.z[3], s.z[4])
    exact = weight @ (1 / (1j - omega))
    assert abs(spectrum.green(1j, 0) - exact) / 2 < spectrum.green_error(1j, 0) < 0.05 * abs(exact)

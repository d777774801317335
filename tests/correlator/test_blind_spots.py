"""Cases in which all versions of a spectrum are wrong alike, or one large energy hides a small one."""

import numpy as np
import pytest
from jobs import changed, simulate, unsaved_spectra
from marks import each_method, slow

from benchmarks import calibration
from benchmarks.exact_spectra import solved
from benchmarks.map_cases import map_case
from benchmarks.random_cases import evolved, random_case, thermal_case
from tenpy_lanczos.run.finite import contribution_planner


def chain(model_class, model_params, state, operator, chi=None, **krylov_params):
    return {
        "model_class": model_class,
        "model_params": {"lattice": "Chain", "bc_MPS": "finite"} | model_params,
        "initial_state_params": {"method": "lat_product_state", "product_state": [[name] for name in state]},
        "algorithm_params": {"trunc_params": {"chi_max": chi}} if chi else {},
        "operator": operator,
        "krylov_params": {"method": "tangent"} | krylov_params,
    }


def assert_honest_poles(spectrum, case):
    position, weight = calibration.pole_errors(spectrum, case)
    in_position = position <= 3 * spectrum.omega_error
    assert np.mean(in_position) >= 0.9
    assert np.all((in_position & (weight <= 3 * spectrum.weight_error))[spectrum.resolved])


@pytest.mark.slow
@pytest.mark.parametrize("strength", [1.0, slow(1e-4)])
def test_converge_goes_on_until_the_recursion_has_reached_a_far_cross_operator(strength):
    model = {"L": 40, "J": 1.0, "V": 0.0, "mu": -2.5}
    operator = {"opname": "Cd", "mps_idx": 2, "cross": {"mps_idx": 36}}
    parameters = chain("FermionModel", model, ["empty"], operator, converge={"eta": 0.15})
    case, z = solved(parameters), np.linspace(0, 5, 200) + 0.15j
    exact = strength * case.green(z, cross=True)
    parameters = changed(parameters, {"operator.cross.terms": [{"ops": "Cd", "strength": strength}]})

    (short,) = unsaved_spectra(changed(parameters, {"krylov_params.N_steps": 25}))
    assert np.abs(short.green(z, 0)).max() < 1e-3 * np.abs(exact).max()
    assert np.all(np.abs(exact) <= 2 * short.green_error(z, 0))
    assert short.data["stop_reason"] == "N_steps" and "missed_tolerance" in short.data["warning_kinds"]

    (converged,) = unsaved_spectra(parameters)
    assert converged.data["stop_reason"] == "converged"
    assert np.abs(converged.green(z, 0) - exact).max() < 0.01 * strength * np.abs(case.green(z)).max()


@pytest.mark.slow
@pytest.mark.parametrize("D", [-3.0, slow(-2.0), slow(-4.5)])
def test_a_doublet_that_the_steps_have_not_split_is_not_resolved(D):
    model, state = {"L": 5, "S": 1.5, "conserve": "Sz", "D": D}, ["up", "down", "up", "down", "up"]
    parameters = chain("SpinModel", model, state, {"opname": "Sm", "mps_idx": 0}, converge={"eta": 0.1})
    (spectrum,), case = unsaved_spectra(parameters), solved(parameters)
    assert_honest_poles(spectrum, case)
    assert calibration.curve_errors(spectrum, case, spectrum.resolution)[0].max() < 0.02
    # With enough steps, the same doublets are split and resolved.
    (longer,) = unsaved_spectra(parameters | {"krylov_params": {"method": "tangent", "N_steps": 150}})
    assert_honest_poles(longer, case)
    assert longer.resolved.all() and len(longer.omega) > spectrum.resolved.sum() >= 1


@pytest.mark.parametrize("depth", [850.0, slow(20.0)])
def test_a_deep_level_does_not_shrink_the_errors(depth):
    model = {
        "L": 6,
        "t": [0, 1, 1, 1, 1],
        "V": [5, 0, 0, 0, 0],
        "U": [0, 4, 0, 0, 0, 0],
        "mu": [depth, 12, 0, 0, 0, 0],
    }
    state = ["full", "up", "down", "up", "down", "empty"]
    parameters = chain(
        "FermiHubbardModel", model, state, {"opname": "Cu", "mps_idx": 0}, converge={"eta": 0.2}
    )
    (spectrum,), case = unsaved_spectra(parameters), solved(parameters)
    assert_honest_poles(spectrum, case)
    true, estimate = calibration.curve_errors(spectrum, case, 0.2)
    assert np.all((true <= 2 * estimate)[true > calibration.NOTICEABLE])
    # Rounding decides when the vectors reach the deep level, and so which fine lines they have found by now.
    # Far below the eta of the run, the errors can therefore only hold as the calibration says.
    score = calibration.Score([calibration.curve_errors(spectrum, case, 0.02)])
    assert score.covered >= 0.95 and score.widths >= 0.5


def test_the_error_grows_below_the_lowest_ritz_value_of_a_wilson_chain():
    model = {"L": 18, "J": (4.0 ** (-np.arange(17) / 2)).tolist(), "V": 0, "mu": 0.0}
    parameters = chain(
        "FermionModel", model, ["full", "empty"], {"opname": "Cd", "mps_idx": 0}, 24, N_steps=30, refits=0
    )
    (spectrum,), case = unsaved_spectra(parameters), solved(parameters)
    z = 1j * spectrum.data["ritz_omega"][0] * 10.0 ** -np.arange(6.0)
    true, estimate = np.abs(spectrum.green(z) - case.green(z)), spectrum.green_error(z)
    assert true[-1] > 0.1 * abs(case.green(z[-1:]))
    assert np.all((true < 2 * estimate) & (estimate < 10 * true))


def test_a_ground_state_far_better_than_its_cut_gets_neither_wide_bars_nor_a_warning():
    model, operator = {"L": 10, "S": 0.5, "conserve": "Sz"}, {"opname": "Sz", "mps_idx": 4}
    parameters = chain("SpinModel", model, ["up", "down"], operator, 8, trunc_params={"chi_max": 100})
    (spectrum,) = unsaved_spectra(parameters)
    true, estimate = calibration.curve_errors(spectrum, solved(parameters), 0.05)
    assert true.max() / 2 < estimate.max() < 8 * true.max() and not spectrum.warnings


def test_an_eta_below_rounding_is_not_blamed_on_a_bond_dimension():
    model = {"L": 6, "S": 0.5, "conserve": "Sz"}
    (spectrum,) = unsaved_spectra(
        chain("SpinModel", model, ["up", "down"], {"opname": "Sp", "l": 4}, converge={"eta": 1e-12})
    )
    assert spectrum.data["stop_reason"] == "rounding" and "double precision" in spectrum.warnings[0]


def test_the_rounding_of_a_deep_level_is_not_taken_for_truncation():
    model = {"L": 4, "J": [0.002, 0.002, 0.0], "V": 0.0, "mu": [-1.0, -1.0, -1.0, -1e4]}
    operator = {"opname": "Cd", "mps_idx": 0}
    (spectrum,) = unsaved_spectra(
        chain("FermionModel", model, ["empty"] * 2, operator, converge={"eta": 5e-4})
    )
    np.testing.assert_allclose(spectrum.weight, [0.25, 0.5, 0.25], rtol=1e-5)
    assert spectrum.data["stop_reason"] == "rounding" and "chi_max" not in " ".join(spectrum.warnings)


@pytest.mark.parametrize("coefficients", [[1, 0, 0, 0], slow([1, 0, 0, 1])])
@each_method(default="tangent")
def test_a_deep_level_does_not_end_the_recursion_at_a_weak_coupling(method, coefficients):
    model = {"L": 4, "J": [0.02, 0.02, 0.0], "V": 0.0, "mu": [-1.0, -1.0, -1.0, -1e6]}
    operator = {"opname": "Cd", "coefficients": coefficients}
    parameters = chain("FermionModel", model, ["empty"] * 2, operator, method=method, converge={"eta": 5e-3})
    (spectrum,) = unsaved_spectra(parameters)
    if method == "evolve" and coefficients[-1]:  # No steps that resolve 10^6 reach a time of 10^3.
        assert "missed_tolerance" in spectrum.data["warning_kinds"]
        return
    z = np.linspace(0.95, 1.05, 41) + 5e-3j
    exact = 1 / (z[:, None] - 1 - 0.02 * np.sqrt(2) * np.array([-1, 0, 1])) @ [0.25, 0.5, 0.25]
    np.testing.assert_allclose(spectrum.green(z), exact, atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("energy", [1e3, slow(30.0)])
@each_method(default="evolve")
def test_a_decoupled_site_changes_no_estimate(method, energy):
    def run(extra):
        """The fields keep the truncation from having to choose between equal Schmidt values."""
        J = [1.0] * 9 + [0.0] * len(extra)
        model = {"L": 10 + len(extra), "conserve": "Sz", "Jx": J, "Jy": J, "Jz": J}
        model["hz"] = [*(0.2 * np.sin(np.arange(10.0))).tolist(), *extra]
        state = ["up", "down"] * 5 + ["up"] * len(extra)
        # Rounding lets the vectors of tangent flip the extra site, which costs steps. So it gets enough of
        # them.
        sizes = {
            "method": method,
            "N_steps": {"compress": 20, "tangent": 160, "evolve": 10}[method],
            "refits": 0,
            "trunc_params": {"chi_max": 10},
        }
        parameters = chain("SpinModel", model, state, {"opname": "Sz", "mps_idx": 4}, 12, **sizes)
        return unsaved_spectra(parameters | {"spectrum_params": {"residual_cut": 0.05, "weight_cut": 2e-3}})[
            0
        ]

    plain, extended, omega = run([]), run([energy]), np.linspace(0, 4, 50)
    np.testing.assert_allclose(
        extended.broadened_error(omega, 0.1), plain.broadened_error(omega, 0.1), rtol=0.02
    )
    # For the same reason, tangent can take a blend from another step. That is another state, whose error
    # differs.
    same = np.abs(extended.omega - plain.omega) < 0.01 * plain.omega_error
    assert same.mean() >= (0.75 if method == "tangent" else 1)
    np.testing.assert_allclose(extended.omega_error[same], plain.omega_error[same], rtol=0.1)
    np.testing.assert_allclose(extended.weight_error[same], plain.weight_error[same], rtol=0.1)
    assert extended.resolved.tolist() == plain.resolved.tolist()
    assert extended.data["warning_kinds"] == plain.data["warning_kinds"]


def test_a_shift_of_H_changes_no_estimate():
    def run(mu):
        """At a fixed particle number, mu adds a constant to H."""
        model = {"L": 10, "J": 1.0, "V": 1.0, "mu": (mu + 0.3 * np.sin(np.arange(10.0))).tolist()}
        operator = {"opname": "N", "mps_idx": 4}
        return unsaved_spectra(
            chain("FermionModel", model, ["full", "empty"], operator, 10, N_steps=20, refits=0)
        )[0]

    plain, shifted, omega = run(0.0), run(50.0), np.linspace(0, 6, 50)
    np.testing.assert_allclose(
        shifted.broadened_error(omega, 0.2), plain.broadened_error(omega, 0.2), rtol=0.02
    )
    np.testing.assert_allclose(shifted.weight_error, plain.weight_error, rtol=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1018, 33])
def test_doublets_that_a_short_evolution_cannot_split_are_not_resolved(seed):
    case = evolved(random_case(seed))  # The first has doublets 0.003 and 0.008 wide, and reaches t = 55.
    poles = calibration.pole_score([(unsaved_spectra(case.parameters)[0], case)])
    assert poles["wrong"] == 0 < poles["all"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "draw",
    [random_case, lambda seed: evolved(random_case(seed)), thermal_case],
    ids=["lanczos", "evolve", "thermal"],
)
def test_estimates_hold_on_random_models_to_which_no_constant_was_fitted(draw):
    runs = [(unsaved_spectra(case.parameters)[0], case) for case in map(draw, range(2000, 2030))]
    score, poles = calibration.curve_score(runs), calibration.pole_score(runs)
    assert score.covered >= 0.95 and np.median(score.widths) <= 3 and np.mean(score.widths < 8) >= 0.9
    assert poles["wrong"] == 0 < poles["resolved"]


@pytest.mark.slow
def test_a_check_at_half_the_bond_dimension_serves_as_well(monkeypatch):
    monkeypatch.setattr(contribution_planner, "CHECK_CHI", 0.5)  # as after the largest jump of converge
    cases = [evolved(random_case(seed)) for seed in range(3000, 3015)]
    score = calibration.curve_score([(unsaved_spectra(case.parameters)[0], case) for case in cases])
    assert score.covered >= 0.95 and np.median(score.widths) <= 3


@pytest.mark.slow
@pytest.mark.parametrize("check_chi", [0.7, 0.5])
def test_estimates_hold_for_maps_of_random_chains(check_chi, monkeypatch):
    monkeypatch.setattr(contribution_planner, "CHECK_CHI", check_chi)
    cases = map(map_case, range(2000, 2014))
    runs = [(simulate(case.parameters)["spectra"], case) for case in cases]
    score = calibration.map_score(runs)
    assert score.covered >= 0.95 and np.median(score.widths) <= 3

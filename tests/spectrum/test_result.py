"""The calls for scripts."""

import json
import os
import pickle

import numpy as np
import pytest
import tenpy
from jobs import REFERENCE, ROOT, assert_poles, job, spectra

from tenpy_lanczos import InputError, compute_spectrum, rescale
from tenpy_lanczos.exact import ring_two_spinon_poles
from tenpy_lanczos.spectrum.rescaling import intervals


@pytest.fixture(scope="module")
def ring():
    model = tenpy.SpinModel(job(L=12)["model_params"])
    psi = tenpy.MPS.from_lat_product_state(model.lat, [["up"], ["down"]])
    options = {"mixer": True, "max_E_err": 1e-13, "trunc_params": {"chi_max": 100, "svd_min": 1e-13}}
    tenpy.TwoSiteDMRGEngine(psi, model, options).run()
    return model, psi


@pytest.fixture(scope="module")
def spectrum(ring):
    return compute_spectrum(*ring, {"opname": "Sz", "k": "pi"}, krylov_params={"N_steps": 30})


def test_one_call_needs_no_files_and_leaves_the_state_alone(ring, method):
    before = ring[1].copy()
    found = compute_spectrum(*ring, {"opname": "Sz", "k": np.pi / 2}, krylov_params={"method": method})
    case = REFERENCE["heisenberg_periodic_L12_Sz_wave3"]
    assert_poles(found, case["omega"], case["weight"])
    assert os.listdir() == [] and before.overlap(ring[1]) == pytest.approx(1)
    assert ring[0].H_MPO.expectation_value(found.pole_state(0)) == pytest.approx(case["E0"] + found.omega[0])


def test_bad_calls_and_doubtful_results(ring):
    with pytest.raises(InputError, match="once for each"):
        compute_spectrum(*ring, {"opname": "Sz", "k": "all"})
    with pytest.raises(InputError, match="sites of this model"):
        compute_spectrum(tenpy.SpinChain({"L": 6}), ring[1], {"opname": "Sz", "k": "pi"})
    with pytest.warns(UserWarning, match=r"A\|0> = 0"):
        compute_spectrum(*ring, {"opname": "Sz", "k": 0})


def test_the_continued_fraction_is_the_lorentzian_sum_of_the_tridiagonal_poles(ring, method):
    params = {"method": method, "N_steps": 25, "trunc_params": {"chi_max": 24}}
    with pytest.warns(UserWarning) if method == "compress" else np.errstate():
        found = compute_spectrum(*ring, {"opname": "Sp", "k": "pi"}, krylov_params=params)
    omega, eta = np.linspace(-1, 5, 301), 0.05
    peaks = eta / np.pi / ((omega[:, None] - found.data["tridiagonal_omega"]) ** 2 + eta**2)
    curve = -found.continued_fraction(omega + 1j * eta).imag / np.pi
    np.testing.assert_allclose(curve, peaks @ found.data["tridiagonal_weight"], rtol=0, atol=1e-10)


def test_broadening(spectrum):
    omega = np.linspace(-2, 10, 6001)
    gaussian = spectrum.broadened(omega, 0.1, "gaussian") * (omega[1] - omega[0])
    assert (gaussian.sum(), gaussian @ omega) == pytest.approx(spectrum.moments().exact, abs=1e-9)
    ritz_second = spectrum.data["ritz_weight"] @ spectrum.data["ritz_omega"] ** 2
    assert gaussian @ omega**2 == pytest.approx(ritz_second + 0.01 * spectrum.total_weight)
    np.testing.assert_allclose(spectrum.broadened(omega, 0.1), -spectrum.green(omega + 0.1j).imag / np.pi)
    np.testing.assert_allclose(
        spectrum.green(omega + 0.1j), spectrum.continued_fraction(omega + 0.1j), atol=1e-7
    )
    for bad in ((0.0,), (0.1, "voigt")):
        with pytest.raises(InputError):
            spectrum.broadened(omega, *bad)


def test_other_cuts_and_the_history(spectrum):
    case = REFERENCE["heisenberg_periodic_L12_Sz_wave6"]
    assert spectrum.select(weight_cut=0.1).omega == pytest.approx(case["omega"][:2])
    assert len(spectrum.select(weight_cut=1e-6).omega) > len(spectrum.omega)
    history = pickle.loads(pickle.dumps(spectrum)).history()
    assert [stage.step for stage in history] == list(range(1, len(spectrum.data["W"]) + 1))
    assert history[0].omega == pytest.approx([spectrum.first_moment / spectrum.total_weight])
    assert np.all(np.diff([stage.omega[0] for stage in history]) <= 1e-9)
    with pytest.raises(InputError, match="no vector 99"):
        spectrum.vector(99)


def test_intervals():
    np.testing.assert_allclose(intervals(np.array([1.0, 2.0, 4.0, 5.0]), 0.25), [1.25, 1.5, 1.5])


@pytest.fixture(scope="module")
def ring_of_24(tmp_path_factory):
    output = str(tmp_path_factory.mktemp("ring") / "out.h5")
    return spectra(
        job(L=24, chi=160, method="tangent", N=50, krylov_params__refits=1, output_filename=output)
    )[0]


@pytest.mark.xdist_group("ring_of_24")
def test_rescaled_weights_match_those_of_the_bethe_ansatz(ring_of_24):
    exact = json.loads((ROOT / "simulations" / "bethe_ring.json").read_text())["24 12"]
    omega, weight = np.array(exact["omega"]), 2 * np.array(exact["weight"])
    delta = [(omega[0] + omega[1]) / 2, *((omega[2:5] - omega[:3]) / 2)]
    points = rescale(ring_of_24.select(weight_cut=4e-3))  # above the poles of four spinons
    np.testing.assert_allclose(points.density[:4], weight[:4] / delta, rtol=0.01)
    assert points.trusted[:3].all()


@pytest.mark.xdist_group("ring_of_24")
def test_missed_and_light_poles_are_flagged(ring_of_24):
    kept = np.arange(len(ring_of_24.omega)) != 2
    keys = "omega", "weight", "residual", "coefficients", "omega_error", "weight_error", "member"
    lacking = rescale(
        type(ring_of_24)({**ring_of_24.data, **{key: ring_of_24.data[key][kept] for key in keys}})
    )
    assert ["missing" in doubt for doubt in lacking.doubts[:3]] == [False, True, True]
    crowded = ring_of_24.select(weight_cut=1e-4)
    (light,) = np.flatnonzero((crowded.weight < 1e-3) & (crowded.omega < 2.1))
    assert all("light" in doubt for doubt in rescale(crowded).doubts[light - 1 : light + 2])


@pytest.mark.xdist_group("ring_of_24")
def test_a_refit_sharpens_the_poles(ring_of_24):
    first, refitted = ring_of_24.history()[-2:]
    assert (first.cycle, refitted.cycle) == (0, 1)

    def mean_distance(stage):  # of all fragments: one of them can hit the pole by chance
        distance = np.abs(stage.omega - ring_two_spinon_poles(24, 12)[3])
        return np.average(distance, weights=stage.weight * (distance < 0.1))

    assert mean_distance(refitted) < mean_distance(first) / 2

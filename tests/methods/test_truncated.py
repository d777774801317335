"""With truncation, what is stored must still be exactly what the stored vectors give."""

import numpy as np
import pytest
import scipy.linalg
import tenpy
from dense import Spins, mode, vector, weighted
from jobs import REFERENCE, job, simulate, unsaved_spectra
from marks import slow

from tenpy_lanczos import load
from tenpy_lanczos.methods.tangent.frames import first_frames
from tenpy_lanczos.methods.tangent.lanczos import TangentLanczos
from tenpy_lanczos.model.hamiltonian import Hamiltonian
from tenpy_lanczos.model.system import System, build_model
from tenpy_lanczos.operators.requests import requests
from tenpy_lanczos.parameters.operator_block import read_operators
from tenpy_lanczos.tensors.convert import mps_from_tenpy, mps_to_tenpy

L = 10
SPINS = Spins(L)


def small(method, l, **more):
    operator = {"opname": "Sp", "l": l}
    return job(L=L, chi=6, method=method, N=16, operator=operator, model_params__order="default", **more)


@pytest.mark.parametrize("l", [slow(5), 2])
def test_matrices_and_residuals_are_those_of_the_dense_vectors(method, l):
    results = simulate(small(method, l))
    (spectrum,) = load("out.h5").spectra
    H = SPINS.chain(ring=True).toarray() - results["energy"] * np.eye(2**L)
    f = [vector(spectrum.vector(n)) for n in range(16)]
    if method == "evolve" and l == 5:  # The wave is real, so each vector after f_0 comes with its conjugate.
        f = [f[0], *(g for later in f[1:] for g in (later, later.conj()))]
    f = np.array(f[:16]).T
    for key, matrix in ("W", np.eye(2**L)), ("H", H), ("H2", H @ H):
        np.testing.assert_allclose(spectrum.data[key][:16, :16], f.conj().T @ matrix @ f, atol=1e-10)
    A0 = weighted(mode(L, l, ring=True), SPINS.p) @ vector(results["psi"])
    assert spectrum.total_weight == pytest.approx(np.vdot(A0, A0).real, abs=1e-10)
    assert spectrum.first_moment == pytest.approx(np.vdot(A0, H @ A0).real, abs=1e-10)
    assert spectrum.data["captured_weight"] == pytest.approx(abs(np.vdot(f[:, 0], A0)) ** 2, abs=1e-10)
    assert spectrum.data["truncation_error"].max() > 1e-3

    spectrum = spectrum.select(weight_cut=1e-4, residual_cut=10.0)
    levels = np.linalg.eigvalsh(H)
    assert len(spectrum.omega) > 2 and spectrum.weight.sum() <= spectrum.total_weight
    for n, (omega, residual) in enumerate(zip(spectrum.omega, spectrum.residual, strict=True)):
        y = vector(spectrum.pole_state(n))
        assert np.linalg.norm(y) == pytest.approx(1, abs=1e-8)
        assert np.linalg.norm(H @ y - omega * y) ** 2 == pytest.approx(residual, abs=1e-8)
        assert np.abs(levels - omega).min() <= np.sqrt(residual)
        if method == "tangent":
            assert np.vdot(y, A0) == pytest.approx(np.sqrt(spectrum.weight[n]), abs=5e-3)


def test_truncation_errors_are_those_of_the_dense_recursion():
    results = simulate(small("compress", 2))
    (spectrum,) = load("out.h5").spectra
    H = SPINS.chain(ring=True).toarray() - results["energy"] * np.eye(2**L)
    f, a, b = [vector(spectrum.vector(n)) for n in range(6)], spectrum.data["a"], spectrum.data["b"]
    for n in range(1, 5):
        target = H @ f[n] - a[n] * f[n] - b[n] * f[n - 1]
        lost = np.linalg.norm(target - b[n + 1] * f[n + 1]) ** 2 / np.linalg.norm(target) ** 2
        assert spectrum.data["truncation_error"][n] == pytest.approx(lost, abs=1e-9)


def tangent_states(parameters):
    psi = simulate(parameters | {"krylov_params": {"N_steps": 1, "refits": 0, "check": False}})["psi"]
    model = build_model(parameters)[0]
    state = mps_from_tenpy(psi)
    H = Hamiltonian.around(state, System.of(model).hamiltonian)
    (request,) = requests(read_operators(parameters["operator"]), model.lat)
    chi = parameters["algorithm_params"]["trunc_params"]["chi_max"]
    return model, H.origin, TangentLanczos(H, first_frames(H, state, request.operator(), chi))


def test_tangent_H_is_the_dense_H_projected():
    model, E0, states = tangent_states(small("tangent", 5))
    space = states.space
    gauge = np.array([space.fix_gauge(unit) for unit in np.eye(space.size)])
    coordinates = scipy.linalg.orth(gauge, rcond=1e-8).T
    V = np.array([vector(mps_to_tenpy(space.state(x), model.lat.mps_sites(), L)) for x in coordinates]).T
    assert 20 < len(coordinates) < SPINS.sector(1).sum()
    np.testing.assert_allclose(V.T @ V, np.eye(len(coordinates)), atol=1e-10)
    H = SPINS.chain(ring=True).toarray() - E0 * np.eye(2**L)
    ours = coordinates @ np.array([states.hamiltonian(x) for x in coordinates]).T
    np.testing.assert_allclose(ours, V.T @ H @ V, atol=1e-10)


@pytest.mark.slow
def test_planned_products_agree_with_np_conserved():
    model, E0, states = tangent_states(job(L=20, chi=24))
    rng, space = np.random.default_rng(0), states.space
    x, y = (space.fix_gauge(rng.normal(size=space.size) + 1j * rng.normal(size=space.size)) for _ in range(2))
    x, y = x / np.linalg.norm(x), y / np.linalg.norm(y)
    bra, ket = (mps_to_tenpy(space.state(v), model.lat.mps_sites(), 20) for v in (y, x))
    reference = tenpy.MPOEnvironment(bra, model.H_MPO, ket).full_contraction(0)
    assert bra.overlap(ket) == pytest.approx(np.vdot(y, x), abs=1e-12)
    assert np.vdot(y, states.hamiltonian(x)) == pytest.approx(reference - E0 * np.vdot(y, x), abs=1e-11)


def test_lost_weight_is_reported_and_not_normalized_away(method):
    operator = {"terms": [{"ops": ["Sp", "Sz"], "offsets": [0, 3]}], "k": "pi"}
    more = {"krylov_params__trunc_params": {"chi_max": 3}, "krylov_params__refits": 0}
    (spectrum,) = unsaved_spectra(job(L=10, method=method, N=10, operator=operator, **more))
    assert spectrum.data["captured_weight"] < 0.99 * spectrum.total_weight
    assert spectrum.data["ritz_weight"].sum() == pytest.approx(spectrum.data["captured_weight"])
    assert any("Truncation lost" in warning for warning in spectrum.warnings)


@pytest.mark.slow
def test_a_spoiled_run_names_the_other_method_and_a_poor_ground_state():
    warnings = " ".join(unsaved_spectra(job(L=14, chi=12, N=20))[0].warnings)
    assert "method: tangent" in warnings and "ground state is poor" in warnings


def test_too_few_steps_are_not_blamed_on_truncation():
    assert "tangent" not in " ".join(unsaved_spectra(job(L=8, N=3))[0].warnings)


@pytest.mark.parametrize(
    ("chi", "tolerance", "reason"), [(64, 1e-6, "converged"), slow(12, 1e-12, "stalled")]
)
def test_stop_rule(method, chi, tolerance, reason):
    rule = {
        "krylov_params__residual_tol": tolerance,
        "krylov_params__omega_max": 1.0,
        "krylov_params__refits": 30,
        "krylov_params__check": False,
    }
    (spectrum,) = unsaved_spectra(
        job(L=12, chi=chi, method=method, N=30 if method == "tangent" else 200, **rule)
    )
    assert spectrum.data["stop_reason"] == reason
    assert (spectrum.residual[0] <= tolerance) == (reason == "converged")
    assert len(spectrum.data["W"]) < 200 and len(spectrum.data["cycles"]) < 31


@pytest.mark.slow
def test_the_ghosts_of_a_truncated_recursion_are_not_selected():
    (spectrum,) = unsaved_spectra(job(L=12, chi=40, N=60, krylov_params__check=False))
    case = REFERENCE["heisenberg_periodic_L12_Sz_wave6"]
    omega, weight = np.array(case["omega"][:3]), 2 * np.array(case["weight"][:3])

    def copies(name):
        return np.abs(spectrum.data[f"{name}omega"] - omega[0]) < 0.05

    assert copies("tridiagonal_").sum() > 1
    assert copies("ritz_").sum() == copies("").sum() == 1
    plain_error = abs(spectrum.data["tridiagonal_weight"][copies("tridiagonal_")].max() - weight[0])
    assert abs(spectrum.weight[0] - weight[0]) < plain_error / 2
    assert np.all(np.abs(spectrum.omega[:3] - omega) <= spectrum.error_bound[:3])
    np.testing.assert_allclose(spectrum.weight[:3], weight, rtol=0.02)

"""All methods agree with dense diagonalization for spins, bosons and fermions on several lattices."""

import numpy as np
import pytest
from dense import Exact, Spins, embedded, fermions, filled, hopping, mode, weighted
from jobs import assert_exact_run, assert_poles, job, spectra, unsaved_spectra
from marks import METHODS, combinations, each_method, slow

pytestmark = pytest.mark.filterwarnings('ignore:Invalid type for key "J"')  # TeNPy expects a real hopping


@each_method(default="tangent")
def test_a_magnetized_odd_chain_has_negative_and_elastic_poles(method):
    s = Spins(9)
    exact = Exact(s.chain(Jz=0.6) - 0.3 * sum(s.z), s.sector(1.5))
    blocks = [{"opname": "Sm", "l": 9}, {"opname": "Sz", "lat_idx": [4, 0]}]
    more = {"model_params__hz": 0.3, "ground_state_params__sectors": "fixed"}
    parameters = job("xxz_field", method=method, N=130, operator=blocks, **more)
    lowering, local = assert_exact_run(parameters, exact, [weighted(mode(9, 9), s.m), s.z[4]])
    assert lowering.omega[0] < 0
    elastic = np.argmin(np.abs(local.omega))
    assert local.omega[elastic] == pytest.approx(0, abs=1e-9)
    assert local.weight[elastic] == pytest.approx((exact.ground @ s.z[4] @ exact.ground) ** 2, abs=1e-7)


@pytest.mark.parametrize(
    ("method", "conserve"),
    combinations(METHODS, ["parity", None], default=[("compress", None), ("tangent", "parity")]),
)
def test_an_xyz_chain_with_few_charges_has_the_exact_poles(method, conserve):
    s = Spins(6)
    H = sum(s.x[j] @ s.x[j + 1] + 0.6 * s.y[j] @ s.y[j + 1] + 0.8 * s.z[j] @ s.z[j + 1] for j in range(5))
    couplings = {"model_params__Jy": 0.6, "model_params__Jz": 0.8, "model_params__conserve": conserve}
    blocks = [{"opname": "Sy", "l": 5}, {"opname": "Sx", "mps_idx": 0}]
    parameters = job("heisenberg_open", L=6, method=method, operator=blocks, **couplings)
    along_y, _ = assert_exact_run(parameters, Exact(H), [weighted(mode(6, 5), s.y), s.x[0]])
    assert not np.iscomplexobj(along_y.data["W"]) or along_y.data["cycles"][0]["time_grid"]["reversible"]


@each_method(default="evolve")
def test_a_ladder_has_the_exact_poles(method):
    s = Spins(8)
    H = s.chain(distance=2) + sum(s.bond(j, j + 1) for j in range(0, 8, 2))
    rung = [{"ops": ["Sz", "Sz"], "u": [0, 1]}]
    blocks = [
        {"opname": "Sp", "l": 3, "ky": "all"},
        {"opname": "Sz", "l": 2, "cell_factors": [1, 0]},
        {"terms": rung, "l": 1, "cell_factors": [1, 1]},
    ]
    operators = [weighted(np.kron(mode(4, 3), [1, sign]) / np.sqrt(2), s.p) for sign in (1, -1)]
    operators += [
        weighted(mode(4, 2), s.z[::2]),
        weighted(mode(4, 1), map(lambda a, b: a @ b, s.z[::2], s.z[1::2])),
    ]
    assert_exact_run(job("ladder", method=method, operator=blocks), Exact(H, s.sector(0)), operators)


@each_method(default="evolve")
def test_a_cylinder_has_the_exact_poles(method):
    s = Spins(8)
    H = s.chain(distance=4) + sum(s.bond(4 * x + y, 4 * x + (y + 1) % 4) for x in range(2) for y in range(4))
    raman = [
        {"ops": ["Sz", "Sz"], "offsets": [[0, 0], d], "strength": c} for d, c in (([1, 0], 1), ([0, 1], -1))
    ]
    blocks = [{"opname": "Sp", "l": 2, "ky": ["pi/2", "pi"]}, {"terms": raman, "coefficients": [1] * 8}]
    operators = [weighted(np.kron(mode(2, 2), mode(4, m, ring=True)), s.p) for m in (1, 2)]
    along_y = sum(s.z[4 * x + y] @ s.z[4 * x + (y + 1) % 4] for x in range(2) for y in range(4))
    operators.append(sum(s.z[y] @ s.z[4 + y] for y in range(4)) - along_y)
    assert_exact_run(job("cylinder", method=method, operator=blocks), Exact(H, s.sector(0)), operators)


@each_method(default="evolve")
def test_bosons_have_the_exact_poles(method):
    b = [embedded(np.diag(np.sqrt([1.0, 2.0]), 1), j, 4) for j in range(4)]
    n = [embedded(np.diag([0.0, 1.0, 2.0]), j, 4) for j in range(4)]
    H = hopping(b, [(j, j + 1, 1.0) for j in range(3)]) + sum(2.0 * (m @ m - m) for m in n)
    blocks = [{"opname": "Bd", "l": 1}, {"opname": "N", "l": 4}]
    operators = [weighted(mode(4, 1), b).T, weighted(mode(4, 4), n)]
    assert_exact_run(
        job("bose_hubbard", L=4, method=method, operator=blocks), Exact(H, sum(n).diagonal() == 4), operators
    )


@pytest.mark.parametrize(
    ("method", "conserve", "plus_hc"),
    combinations(
        METHODS,
        ["N", "parity", None],
        [False, True],
        default=[("evolve", "N", False), ("tangent", None, True)],
    ),
)
def test_fermions_on_a_ring_with_flux_have_the_exact_poles(method, conserve, plus_hc):
    """With flux, k and -k differ: this fixes the sign of the plane wave."""
    c, t = fermions(6), np.exp(0.3j)
    n = [a.T @ a for a in c]
    H = hopping(c, [(j, (j + 1) % 6, t) for j in range(6)]) + sum(n[j] @ n[j - 1] - n[j] for j in range(6))
    model = {"lattice": "Chain", "L": 6, "J": f"{t.real}+{t.imag}j", "V": 1.0, "mu": 1.0, "bc_MPS": "finite"}
    model |= {"bc_x": "periodic", "order": "folded", "conserve": conserve, "explicit_plus_hc": plus_hc}
    blocks = [{"opname": "Cd", "l": [2, -2]}, {"opname": "C", "lat_idx": [4, 0]}]
    blocks.append({"terms": [{"ops": ["C", "Cd", "C"], "offsets": [2, 0, -1]}], "l": 1})
    parameters = job(method=method, operator=blocks, model_class="FermionModel", model_params=model)
    parameters["initial_state_params"]["product_state"] = [["full"], ["empty"]]
    operators = [weighted(mode(6, l, ring=True), [a.T for a in c]) for l in (2, -2)] + [c[4]]
    operators.append(weighted(mode(6, 1, ring=True), [c[(j + 2) % 6] @ c[j].T @ c[j - 1] for j in range(6)]))
    forward, backward, *_ = assert_exact_run(parameters, Exact(H, filled(c, 3)), operators)
    assert abs(forward.first_moment - backward.first_moment) > 0.1


@pytest.mark.slow
def test_free_fermions_on_40_sites_have_one_pole_for_each_empty_mode(method):
    """A sine mode is an eigenmode: one pole, or none where the mode is full."""
    model = {"lattice": "Chain", "L": 40, "J": 1.0, "V": 0.0, "mu": 0.0, "conserve": "N", "bc_MPS": "finite"}
    coefficients = 0.6 * mode(40, 21) + 0.8 * mode(40, 30) + mode(40, 5)
    operator = {"opname": "Cd", "coefficients": coefficients.tolist()}
    parameters = job(
        chi=128, N=10, method=method, operator=operator, model_class="FermionModel", model_params=model
    )
    parameters["initial_state_params"]["product_state"] = [["full"], ["empty"]]
    (spectrum,) = unsaved_spectra(parameters)
    np.testing.assert_allclose(spectrum.omega, -2 * np.cos(np.pi * np.array([21, 30]) / 41), atol=1e-6)
    np.testing.assert_allclose(spectrum.weight, [0.36, 0.64], atol=1e-5)


def two_magnons(L, chi, method, N):
    operator = {"terms": [{"ops": ["Sm", "Sm"], "offsets": [0, 1]}], "l": 3}
    more = {
        "model_params__hz": 3.0,
        "initial_state_params__product_state": [["up"]],
        "krylov_params__refits": 0,
    }
    return spectra(job("heisenberg_open", L=L, chi=chi, method=method, N=N, operator=operator, **more))[0]


def test_frames_grow_from_a_product_state():
    spectrum = two_magnons(16, 16, "tangent", 4)
    with np.load(f"out.vectors/{spectrum.data['cycles'][0]['frames']}") as frames:
        bond, dimension, _ = frames["left_sectors"].T
    assert dimension[bond == 8].sum() == 16
    assert spectrum.data["captured_weight"] == pytest.approx(np.sum(mode(16, 3)[:15] ** 2), abs=1e-12)


@each_method(default="tangent")
def test_two_magnons_over_a_product_state_have_the_exact_poles(method):
    """Half of the chain has 22 states with up to two magnons, so nothing is truncated."""
    s, spectrum = Spins(12), two_magnons(12, 22, method, 100)
    H, two = (s.chain() - 3.0 * sum(s.z)), s.sector(4)
    levels, states = np.linalg.eigh(H[two][:, two].toarray())
    A = weighted(mode(12, 3)[:11], [s.m[j] @ s.m[j + 1] for j in range(11)])
    assert_poles(spectrum, levels - H[-1, -1], (states.T @ A[two, -1].toarray().ravel()) ** 2)


@pytest.mark.parametrize(("J", "offset"), [(1.0, 1e5), slow(1e-4, 0.0), (1e-5, 0.0), slow(1e3, 0.0)])
@each_method(default="tangent")
def test_units_and_offsets_leave_degenerate_levels_whole(method, J, offset):
    """One site sees k and -k together. D Sz^2 is a constant for spin 1/2."""
    s, operator = Spins(8), {"opname": "Sp", "lat_idx": [1, 0]}
    parameters = job(L=8, method=method, N=60, operator=operator, model_params__D=offset)
    parameters["model_params"] |= {"Jx": J, "Jy": J, "Jz": J}
    (spectrum,) = unsaved_spectra(parameters)
    omega, weight = Exact(s.chain(ring=True), s.sector(0)).poles(s.p[1])
    np.testing.assert_allclose(spectrum.omega / J, omega[weight > 1e-3], atol=1e-6)
    np.testing.assert_allclose(spectrum.weight, weight[weight > 1e-3], atol=1e-4)


@each_method(default="tangent")
def test_a_complex_hamiltonian_on_two_sites_has_its_one_pole(method):
    """An end site then carries a tensor of the tangent vector. A twist turns the exchange into |J + i mu|."""
    operator = {"opname": "Sz", "mps_idx": 0}
    parameters = job("heisenberg_open", L=2, method=method, operator=operator, model_params__muJ=0.3)
    assert_poles(unsaved_spectra(parameters)[0], [np.hypot(1, 0.3)], [0.25])

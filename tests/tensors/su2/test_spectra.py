"""Both methods agree with exact diagonalization when they work on SU(2) multiplets."""

import numpy as np
import pytest
import tenpy
from dense import Exact, Spins, fermions, filled, hopping, mode, vector, weighted
from jobs import REFERENCE, assert_poles, job, simulate, spectra, unsaved_spectra
from marks import METHODS, combinations, each_method, slow

import tenpy_lanczos
from tenpy_lanczos.exact import ring_two_spinon_poles


def su2(*arguments, **more):
    return job(*arguments, **{"chi": 100, "krylov_params__symmetry": "SU2"} | more)


def check(spectrum, name, factor=1):
    case = REFERENCE[name]
    assert_poles(spectrum, case["omega"], factor * np.array(case["weight"]), above=1e-3 * factor)
    assert spectrum.total_weight == pytest.approx(factor * case["total_weight"], abs=1e-7)
    assert spectrum.first_moment == pytest.approx(factor * case["first_moment"], abs=1e-7)


def exchange(i, j, **more):
    pairs = [("Sz", "Sz", 1.0), ("Sp", "Sm", 0.5), ("Sm", "Sp", 0.5)]
    return [{"ops": [a, b], "offsets": [i, j], "strength": strength, **more} for a, b, strength in pairs]


@pytest.mark.parametrize(
    ("method", "opname"),
    combinations(METHODS, ["Sp", "Sz", "Sm"], default=[("compress", "Sz")]),
)
def test_every_component_of_the_spin_has_the_exact_poles_on_a_ring(method, opname):
    factor = 1 if opname == "Sz" else 2
    at_pi, at_half = spectra(su2(L=8, method=method, operator={"opname": opname, "k": ["pi", "pi/2"]}))
    check(at_pi, "heisenberg_periodic_L8_Sz_wave4", factor)
    check(at_half, "heisenberg_periodic_L8_Sz_wave2", factor)
    assert at_pi.warnings == () and at_pi.resolved.all()
    assert at_pi.data["heisenberg_J"] == 1 and at_pi.data["charges"] == [{"Sp": 2, "Sz": 0, "Sm": -2}[opname]]


@pytest.mark.parametrize(
    ("model", "L", "opname", "l", "N", "name"),
    [
        slow("heisenberg_ring", 12, "Sz", 3, 60, "heisenberg_periodic_L12_Sz_wave3"),
        slow("heisenberg_ring", 16, "Sz", 8, 60, "heisenberg_periodic_L16_Sz_wave8"),
        slow("heisenberg_open", 8, "Sz", 4, 100, "heisenberg_open_L8_Sz_sine4"),
        ("spin1_ring", 8, "Sz", 4, 60, "spin1_periodic_L8_Sz_wave4"),
        slow("hubbard", 6, "Cu", 2, 160, "hubbard_open_L6_c_up_sine2"),
        slow("hubbard", 6, "Cdd", 5, 200, "hubbard_open_L6_cdag_up_sine5"),
        slow("heisenberg_open", 12, "Sz", 6, 150, "heisenberg_open_L12_Sz_sine6"),
    ],
)
@each_method(default="evolve")
def test_the_poles_are_those_of_the_stored_diagonalizations(method, model, L, opname, l, N, name):
    (spectrum,) = unsaved_spectra(su2(model, L=L, method=method, N=N, operator={"opname": opname, "l": l}))
    check(spectrum, name)


@pytest.mark.parametrize(("conserve", "opname"), [slow(None, "Sx"), ("parity", "Sy"), slow(None, "Sm")])
@each_method(default="tangent")
def test_a_model_need_not_conserve_Sz_explicitly(method, conserve, opname):
    spins, operator = Spins(8), {"opname": opname, "l": 3, "cross": {"opname": "Sp", "l": 3}}
    exact = Exact(spins.chain())
    A, B = (weighted(mode(8, 3), getattr(spins, name[1])) for name in (opname, "Sp"))
    changes = {"model_params__conserve": conserve, "model_params__sort_charge": False}
    (spectrum,) = unsaved_spectra(su2("heisenberg_open", L=8, method=method, operator=operator, **changes))
    assert_poles(spectrum, *exact.poles(A))
    omega, cross = exact.poles(A, B)
    assert spectrum.green(1 + 0.3j, 0) == pytest.approx(np.sum(cross / (1 + 0.3j - omega)), abs=1e-8)


@pytest.mark.parametrize(
    ("method", "opname"),
    combinations(METHODS, ["Sp", "Sz", "Sm"], default=[("compress", "Sp"), ("tangent", "Sm")]),
)
def test_states_are_ordinary_mps_with_the_operators_Sz(method, opname):
    spins = Spins(8)
    results = simulate(su2("heisenberg_open", L=8, method=method, operator={"opname": opname, "l": 7}))
    (spectrum,) = tenpy_lanczos.load("out.h5").spectra
    exact, ground = Exact(spins.chain()), vector(results["psi"])
    assert abs(ground @ exact.ground) == pytest.approx(1) and results["energy"] == pytest.approx(exact.energy)
    assert results["measurements"]["energy_MPO"][-1] == pytest.approx(exact.energy)
    assert results["ground_states"][0]["charges"] == [0]
    source = weighted(mode(8, 7), getattr(spins, opname[1])) @ ground
    np.testing.assert_allclose(vector(spectrum.vector(0)), source / np.linalg.norm(source), atol=1e-8)
    state = vector(spectrum.pole_state(1))
    np.testing.assert_allclose(exact.H @ state, (exact.energy + spectrum.omega[1]) * state, atol=1e-7)
    assert state @ source == pytest.approx(np.sqrt(spectrum.weight[1]))


@each_method(default="evolve")
def test_dimers_and_quadrupoles_of_a_frustrated_chain_have_the_exact_poles(method):
    spins, c = Spins(8), mode(8, 5)
    exact = Exact(spins.chain() + 0.3 * spins.chain(distance=2))
    operators = [
        {
            "terms": exchange(0, 1),
            "l": 5,
            "cross": [{"terms": exchange(0, 2), "l": 5}, {"opname": "Sz", "l": 5}],
        },
        {"terms": [{"ops": ["Sp", "Sp"], "offsets": [0, 1]}], "l": 5},
    ]
    couplings = {f"model_params__J{axis}p": 0.3 for axis in "xyz"}
    dimer, quadrupole = unsaved_spectra(su2("j1j2", L=8, method=method, operator=operators, **couplings))
    A, B = (weighted(c[:-d], [spins.bond(j, j + d) for j in range(8 - d)]) for d in (1, 2))
    assert_poles(dimer, *exact.poles(A))
    omega, cross = exact.poles(A, B)
    assert dimer.green(1 + 0.3j, 0) == pytest.approx(np.sum(cross / (1 + 0.3j - omega)), abs=1e-8)
    assert dimer.green(1 + 0.3j, 1) == 0
    assert_poles(quadrupole, *exact.poles(weighted(c[:-1], [spins.p[j] @ spins.p[j + 1] for j in range(7)])))


@pytest.mark.slow
@each_method(default="evolve")
def test_a_cylinder_has_the_exact_poles(method):
    spins = Spins(8)
    rungs = sum(spins.bond(y, 4 + y) for y in range(4))
    exact = Exact(rungs + sum(spins.bond(x + y, x + (y + 1) % 4) for x in (0, 4) for y in range(4)))
    (spectrum,) = unsaved_spectra(
        su2("cylinder", method=method, operator={"opname": "Sz", "lat_idx": [1, 2]})
    )
    assert_poles(spectrum, *exact.poles(spins.z[6]))


@each_method(default="evolve")
def test_spins_three_halves_have_the_exact_poles(method):
    spins = Spins(4, 1.5)
    changes = {"model_params__S": 1.5, "operator": {"opname": "Sp", "l": 3}}
    (spectrum,) = unsaved_spectra(su2("heisenberg_open", L=4, method=method, **changes))
    assert_poles(spectrum, *Exact(spins.chain()).poles(weighted(mode(4, 3), spins.p)))


@each_method(default="tangent")
def test_the_greens_function_and_the_density_of_a_doped_hubbard_chain_are_exact(method):
    c = fermions(10)
    n = [a.T @ a for a in c]
    H = hopping(c, [(j, j + 2, 1.0) for j in range(8)]) + 4 * sum(n[j] @ n[j + 1] for j in range(0, 10, 2))
    exact, z = Exact(H, filled(c, 4)), np.array([0.7 + 0.4j, -2j])
    sites = {"mps_idx": [0, 3], "cross": {"mps_idx": [0, 3]}}
    operators = [{"opname": "Cdd"} | sites, {"opname": "Cd"} | sites, {"opname": "Ntot", "mps_idx": 1}]
    state = {"initial_state_params__product_state": [["up"], ["down"], ["empty"], ["up"], ["down"]]}
    found = unsaved_spectra(su2("hubbard", L=5, method=method, N=120, operator=operators, **state))
    (w_add, added), (w_remove, removed) = exact.poles(c[7].T, c[1].T), exact.poles(c[1], c[7])
    G = (added / (z[:, None] - w_add) + removed / (z[:, None] + w_remove)).sum(axis=1)
    np.testing.assert_allclose(tenpy_lanczos.green_function(found[:2], found[2:4], z)[:, 0, 1], G, atol=1e-7)
    assert_poles(found[4], *exact.poles(n[2] + n[3]))


@pytest.mark.slow
@each_method(default="evolve")
def test_t_J_agrees_with_abelian_charges(method):
    changes = {
        "model_class": "tJModel",
        "model_params": {"lattice": "Chain", "L": 6, "J": 0.6},
        "initial_state_params__product_state": [["up"], ["down"], ["empty"]],
        "operator": [{"opname": "Cu", "l": 2}, {"opname": "Sz", "l": 5}],
    }
    abelian = unsaved_spectra(job(method="tangent", **changes))
    for ours, theirs in zip(unsaved_spectra(su2(method=method, **changes)), abelian, strict=True):
        assert_poles(ours, theirs.omega, theirs.weight)


@pytest.mark.slow
@each_method(default="evolve")
def test_the_mean_over_two_singlets_is_exact(method):
    spins = Spins(8)
    H = spins.chain(ring=True) + 0.5 * spins.chain(ring=True, distance=2)
    energies, states = np.linalg.eigh(H.toarray())
    weights = np.mean(np.abs(states.T @ spins.z[0] @ states[:, :2]) ** 2, axis=1)
    ring = {"model_params__bc_x": "periodic", "ground_state_params__degenerate": "average"}
    (spectrum,) = unsaved_spectra(
        su2("j1j2", L=8, method=method, operator={"opname": "Sz", "mps_idx": 0}, **ring)
    )
    assert spectrum.green(1 + 0.2j) == pytest.approx(np.sum(weights / (1 + 0.2j - energies + energies[0])))


@pytest.mark.parametrize(("L", "chi"), [(12, 40), slow(20, 100)])
def test_a_truncated_state_can_be_handed_in(L, chi):
    model = tenpy.SpinModel(job(L=L)["model_params"])
    psi = tenpy.MPS.from_lat_product_state(model.lat, [["up"], ["down"]])
    tenpy.TwoSiteDMRGEngine(psi, model, {"trunc_params": {"chi_max": chi}, "mixer": True}).run()
    krylov_params = {"symmetry": "SU2", "method": "tangent", "refits": 0}
    spectrum = tenpy_lanczos.compute_spectrum(
        model, psi, {"opname": "Sp", "k": "pi"}, krylov_params=krylov_params
    )
    error = np.abs(spectrum.omega[:2] - ring_two_spinon_poles(L, L // 2)[:2])
    assert np.all(error < 1e-4) and np.all(error < 3 * spectrum.omega_error[:2])


@pytest.mark.slow
def test_multiplets_are_worth_more_than_two_states():
    exact = ring_two_spinon_poles(20, 10)[:3]

    def errors(parameters):
        (spectrum,) = unsaved_spectra(parameters)
        return np.abs(spectrum.omega[:, None] - exact).min(axis=0)

    size = {"L": 20, "method": "tangent", "N": 40, "krylov_params__refits": 1, "krylov_params__check": False}
    assert np.all(errors(su2(chi=16, **size)) < errors(job(chi=36, **size)))


@pytest.mark.slow
def test_converge_reaches_its_tolerance():
    case, omega = REFERENCE["heisenberg_open_L20_Sz_sine20"], np.linspace(0, 1.2, 200)
    krylov_params = {"symmetry": "SU2", "method": "tangent", "converge": {"tolerance": 0.002, "eta": 0.05}}
    parameters = job("heisenberg_open", L=20, operator={"opname": "Sz", "l": 20}, algorithm_params={})
    (spectrum,) = unsaved_spectra(parameters | {"krylov_params": krylov_params})
    exact = (0.05 / np.pi / ((omega[:, None] - case["omega"]) ** 2 + 0.05**2)) @ case["weight"]
    assert spectrum.data["stop_reason"] == "converged" and spectrum.warnings == ()
    assert np.abs(spectrum.broadened(omega, 0.05) - exact).max() < 0.004 * exact.max()


@pytest.mark.parametrize(
    ("model", "opname"), [("heisenberg_open", "Sp"), slow("spin1_ring", "Sz"), slow("hubbard", "Cu")]
)
def test_the_weights_of_cross_operators_are_those_without_su2(model, opname):
    operator = {"opname": opname, "mps_idx": 1, "cross": {"mps_idx": "all"}}
    abelian, su2 = (
        unsaved_spectra(job(model, L=6, N=2, operator=operator, krylov_params__symmetry=symmetry))[0]
        for symmetry in ("abelian", "SU2")
    )
    np.testing.assert_allclose(
        su2.data["cross_total_weights"], abelian.data["cross_total_weights"], atol=1e-7
    )

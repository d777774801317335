"""A purification has the spectra of full diagonalization, and those of the Boltzmann sum."""

import numpy as np
import pytest
import tenpy
from dense import Spins, embedded, fermions, filled, hopping, mode, weighted
from jobs import changed, job, simulate, unsaved_output, unsaved_spectra
from marks import each_method, slow

from tenpy_lanczos import InputError, green_function, green_function_error, load, rescale

Z = np.linspace(-5, 6, 56) + 0.3j


class Thermal:
    """The thermal state of a dense H, within the basis states ``sector``."""

    def __init__(self, H, T, sector=None):
        self.H = H.toarray()
        self.levels, self.states = np.linalg.eigh(self.H)
        inside = np.ones(len(self.H), bool) if sector is None else sector
        self.own_levels, own = np.linalg.eigh(self.H[np.ix_(inside, inside)])
        self.own_states = np.eye(len(self.H))[:, inside] @ own
        self.p = np.exp(-(self.own_levels - self.own_levels[0]) / T)
        self.p /= self.p.sum()
        self.energy = self.p @ self.own_levels

    def green(self, z, A, B=None):
        a, b = (self.states.conj().T @ (X @ self.own_states) for X in (A, A if B is None else B))
        omega = (self.levels[:, None] - self.own_levels).ravel()
        return 1 / (z[:, None] - omega) @ (b.conj() * a * self.p).ravel()


def warm(model, T, *, sectors=None, **more):
    states = {"temperature": T, "thermal": "purification", "sectors": sectors}
    return job(model, **{"method": "evolve", "N": 40, "ground_state_params": states} | more)


def assert_thermal(parameters, exact, operators, within=1e-5):
    output = unsaved_output(parameters)
    assert output.energy == pytest.approx(exact.energy, abs=1e-8) and output.ground_states == []
    for spectrum, A in zip(output.spectra, operators, strict=True):
        np.testing.assert_allclose(spectrum.green(Z), exact.green(Z, A), atol=within)
    return output.spectra


@each_method(default="evolve")
def test_a_chain_in_a_field_has_the_exact_spectra_and_cross_elements(method):
    s, operator = Spins(4), {"opname": "Sp", "l": 3, "cross": {"mps_idx": 1}}
    exact, A = Thermal(s.chain(Jz=0.6) - 0.7 * sum(s.z), 0.5), weighted(mode(4, 3), s.p)
    parameters = warm("xxz_field", 0.5, L=4, method=method, N=60, operator=operator)
    del parameters["initial_state_params"]
    (spectrum,) = assert_thermal(parameters, exact, [A])
    np.testing.assert_allclose(spectrum.green(Z, 0), exact.green(Z, A, s.p[1]), atol=1e-5)


@pytest.mark.parametrize(
    ("L", "S", "T"), [(5, 0.5, 0.3), slow(3, 1.0, 2.0), slow(4, 0.5, np.inf), slow(2, 1.5, 0.01)]
)
def test_spin_rotations_need_no_singlet(L, S, T):
    s, more = (
        Spins(L, S),
        {"model_params__S": S, "krylov_params__symmetry": "SU2", "initial_state_params": None},
    )
    parameters = warm("heisenberg_open", T, L=L, operator={"opname": "Sm", "mps_idx": 1}, **more)
    assert_thermal(parameters, Thermal(s.chain(), T), [s.m[1]])


@pytest.mark.filterwarnings('ignore:Invalid type for key "J"')  # TeNPy expects a real hopping.
@pytest.mark.parametrize(("sectors", "T"), [("fixed", 1.0), slow("search", 1.0), slow("fixed", np.inf)])
def test_fermions_on_a_ring_with_flux(sectors, T):
    c, t = fermions(4), np.exp(0.3j)
    n = [a.T @ a for a in c]
    H = hopping(c, [(j, (j + 1) % 4, t) for j in range(4)]) + sum(
        n[j] @ n[j - 1] - 0.4 * n[j] for j in range(4)
    )
    model = {"lattice": "Chain", "L": 4, "J": f"{t.real}+{t.imag}j", "V": 1.0, "mu": 0.4, "bc_MPS": "finite"}
    parameters = warm(
        "hubbard",
        T,
        sectors=sectors,
        N=100,
        operator=[{"opname": "Cd", "l": 1, "origin": "center"}, {"opname": "C", "lat_idx": [2, 0]}],
        model_class="FermionModel",
        model_params=model | {"bc_x": "periodic", "order": "folded"},
        initial_state_params__product_state=[["full"], ["empty"]],
    )
    exact = Thermal(H, T, filled(c, 2) if sectors == "fixed" else None)
    assert_thermal(parameters, exact, [weighted(mode(4, 1, ring=True), [a.T for a in c]), c[2]])


@pytest.mark.slow
def test_bosons_at_a_fixed_number():
    b = [embedded(np.diag(np.sqrt([1.0, 2.0]), 1), j, 3) for j in range(3)]
    n = [embedded(np.diag([0.0, 1.0, 2.0]), j, 3) for j in range(3)]
    H = hopping(b, [(0, 1, 1.0), (1, 2, 1.0)]) + sum(2.0 * (m @ m - m) for m in n)
    parameters = warm("bose_hubbard", 2.0, sectors="fixed", L=3, operator={"opname": "Bd", "mps_idx": 0})
    assert_thermal(parameters, Thermal(H, 2.0, sum(n).diagonal() == 3), [b[0].T])


@pytest.mark.slow
@pytest.mark.parametrize(("sectors", "conserve"), [("search", "Sz"), ("fixed", "None")])
def test_electrons_under_spin_rotations(sectors, conserve):
    c = fermions(6)
    n = [a.T @ a for a in c]
    H = (
        hopping(c, [(j, j + 2, 1.0) for j in range(4)])
        + sum(4 * n[j] @ n[j + 1] for j in (0, 2, 4))
        - 1.2 * sum(n)
    )
    more = {"model_params__mu": 1.2, "model_params__cons_Sz": conserve, "krylov_params__symmetry": "SU2"}
    more["initial_state_params"] = {"method": "mps_product_state", "product_state": ["up", "empty", "up"]}
    parameters = warm(
        "hubbard", 0.7, sectors=sectors, L=3, N=80, operator={"opname": "Cdu", "mps_idx": 1}, **more
    )
    assert_thermal(parameters, Thermal(H, 0.7, filled(c, 2) if sectors == "fixed" else None), [c[2].T])


def test_both_kinds_of_thermal_agree():
    sites = {"mps_idx": [0, 2]}
    operator = [{"opname": name, "cross": sites} | sites for name in ("Sp", "Sm")]
    purified = warm("xxz_field", 0.7, sectors="search", L=3, operator=operator, method="compress")
    summed = changed(purified, {"ground_state_params.thermal": "sum"})
    ours, theirs = unsaved_spectra(purified), unsaved_spectra(summed)
    matsubara = 2j * np.pi * 0.7 * np.arange(4)
    G, by_sum = (green_function(spectra[:2], spectra[2:], matsubara) for spectra in (ours, theirs))
    np.testing.assert_allclose(G, by_sum, atol=1e-7)
    assert 0 < green_function_error(ours[:2], ours[2:], matsubara).max() < 1e-4
    for a, b in zip(ours, theirs, strict=True):
        np.testing.assert_allclose(a.broadened(Z.real, 0.05), b.broadened(Z.real, 0.05), atol=1e-6)


def test_the_output_holds_tenpys_purification_and_says_what_has_no_meaning():
    s, operator = Spins(4), {"opname": "Sz", "mps_idx": 1}
    results = simulate(warm("heisenberg_open", np.inf, sectors="fixed", L=4, N=4, operator=operator))
    assert isinstance(results["psi"], tenpy.PurificationMPS)
    exact = (s.z[0] @ s.z[1]).diagonal()[s.sector(0)].mean()
    assert results["psi"].correlation_function("Sz", "Sz", [0], [1]).item() == pytest.approx(exact)
    (spectrum,) = load("out.h5").spectra
    assert green_function([spectrum], [spectrum], 0).item() == 0
    for call in spectrum.pole_state, spectrum.vector, lambda edge: rescale(spectrum, edge):
        with pytest.raises(InputError, match="purification has no|cannot be rescaled"):
            call(0)


def test_the_error_bars_include_the_cooling():
    """The vectors have room for everything, and the state is cooled with only three states on a bond."""
    s, operator = Spins(4), {"opname": "Sz", "mps_idx": 1}
    parameters = warm("heisenberg_open", 0.5, L=4, chi=3, operator=operator)
    output = unsaved_output(changed(parameters, {"krylov_params.trunc_params.chi_max": 16}))
    (spectrum,), exact = output.spectra, Thermal(s.chain(), 0.5)
    error = np.abs(spectrum.green(Z) - exact.green(Z, s.z[1]))
    assert error.max() > 0.01 and np.all(error < 2 * spectrum.green_error(Z))
    assert abs(output.energy - exact.energy) < 2 * output.cooling["energy_error"]
    assert "The limit is the cooling" in spectrum.warnings[-1]


@pytest.mark.slow
def test_a_run_that_entanglement_ends_says_which_eta_it_reached():
    limits = {"krylov_params__converge": {"eta": 0.05}, "krylov_params__trunc_params__chi_max": 16}
    (spectrum,) = unsaved_spectra(
        warm("heisenberg_open", 2.0, L=8, operator={"opname": "Sz", "l": 6}, **limits)
    )
    assert 0.05 < spectrum.resolution < 3
    assert f"good to 1% from eta = {spectrum.resolution:.2g}" in spectrum.warnings[-1]

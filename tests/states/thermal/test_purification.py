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


# Cooling that loses nothing raises no alarm, and the error of the energy covers what it lacks.

CONVERGE = {"method": "auto", "converge": {"eta": 0.3}}


def cooled_spins(T, L, chi=1024, sectors="search", krylov_params=CONVERGE, **couplings):
    parameters = job("heisenberg_open", L=L, chi=chi, operator={"opname": "Sp", "mps_idx": 2})
    parameters["model_params"] |= couplings
    states = {"temperature": T, "thermal": "purification", "sectors": sectors}
    return parameters | {"ground_state_params": states, "krylov_params": krylov_params}


def simple_chain(name, L):
    """The couplings of a chain whose purification has a small bond dimension at any length, and its H."""
    s, odd = Spins(L), [1.0, 0.0] * (L // 2 - 1) + [1.0]
    return {
        "ising": ({"Jx": 0, "Jy": 0}, sum(a @ b for a, b in zip(s.z, s.z[1:], strict=False))),
        "free": ({"Jx": 0, "Jy": 0, "Jz": 0, "hz": 1.0}, -sum(s.z)),
        "dimers": ({"Jx": odd, "Jy": odd, "Jz": odd}, sum(s.bond(j, j + 1) for j in range(0, L, 2))),
    }[name]


def assert_converged(output, exact, A, within):
    (spectrum,) = output.spectra
    assert spectrum.data["stop_reason"] == "converged" and not spectrum.warnings
    error = spectrum.green_error(Z)
    assert np.all(np.abs(spectrum.green(Z) - exact.green(Z, A)) < 2 * error) and error.max() < within
    assert abs(output.energy - exact.energy) < output.cooling["energy_error"] < within


@pytest.mark.parametrize(
    ("name", "T", "sectors"),
    [
        *[(name, 0.5, "search") for name in ("ising", "free", "dimers")],
        *[slow(name, T, "fixed") for name in ("ising", "free", "dimers") for T in (0.2, np.inf)],
    ],
)
def test_exact_cooling_converges(name, T, sectors):
    s, (couplings, H) = Spins(6), simple_chain(name, 6)
    exact = Thermal(H, T, s.sector(0) if sectors == "fixed" else None)
    assert_converged(unsaved_output(cooled_spins(T, 6, sectors=sectors, **couplings)), exact, s.p[2], 1e-4)


def test_bonds_that_just_hold_the_state_are_no_limit():
    couplings, H = simple_chain("dimers", 6)
    assert_converged(
        unsaved_output(cooled_spins(0.5, 6, chi=4, **couplings)), Thermal(H, 0.5), Spins(6).p[2], 1e-3
    )


@pytest.mark.slow
def test_a_long_ising_chain_converges():
    output = unsaved_output(cooled_spins(0.5, 40, Jx=0, Jy=0))
    assert output.spectra[0].data["stop_reason"] == "converged" and not output.spectra[0].warnings
    assert abs(output.energy + 39 / 4 * np.tanh(0.5)) < output.cooling["energy_error"] < 1e-6


@pytest.mark.parametrize(("tolerance", "is_refined"), [(0.01, False), slow(1e-6, True)])
def test_a_fixed_sector_that_only_the_finer_of_two_states_holds(tolerance, is_refined):
    """The first stage does not fill its bonds, and yet a larger one is more accurate."""
    c = fermions(6)
    n = [a.T @ a for a in c]
    H = hopping(c, [(j, (j + 2) % 6, 1.0) for j in range(6)]) + sum(8 * n[j] @ n[j + 1] for j in (0, 2, 4))
    parameters = {
        "model_class": "FermiHubbardModel",
        "model_params": {"lattice": "Chain", "L": 3, "U": 8, "bc_MPS": "finite", "bc_x": "periodic"},
        "initial_state_params": {"method": "mps_product_state", "product_state": ["up", "down", "up"]},
        "ground_state_params": {"thermal": "purification", "sectors": "fixed", "temperature": 0.5},
        "operator": {"opname": "Cu", "mps_idx": 1},
        "krylov_params": {"method": "auto", "converge": {"eta": 0.3, "tolerance": tolerance}},
    }
    exact = Thermal(H, 0.5, filled(c[::2], 2) & filled(c[1::2], 1))
    output = unsaved_output(parameters)
    assert_converged(output, exact, c[2], 1e-4)
    assert (output.spectra[0].data["ground_chi"] is not None) == is_refined


@pytest.mark.parametrize(
    ("L", "chi", "sectors", "T", "within"),
    [
        *[(4, 16, "search", T, 1e-11) for T in (1e4, 1e6, 1e12)],
        (6, 64, "search", 0.2, 1e-9),
        (6, 16, "search", 1e9, 1e-10),
        (6, 16, "fixed", 1e6, 1e-4),
        slow(8, 32, "search", 1e2, 1e-8),
    ],
)
def test_the_error_of_the_energy_covers_it(L, chi, sectors, T, within):
    s, brief = Spins(L), {"method": "evolve", "N_steps": 1}
    output = unsaved_output(cooled_spins(T, L, chi, sectors, brief))
    exact = Thermal(s.chain(), T, s.sector(0) if sectors == "fixed" else None)
    assert abs(output.energy - exact.energy) < output.cooling["energy_error"] < within


@pytest.mark.slow
def test_no_limit_on_the_bond_dimension_leaves_the_cooling_at_its_default():
    brief = {"method": "evolve", "N_steps": 1, "trunc_params": {"chi_max": 8}}
    output = unsaved_output(cooled_spins(5.0, 8, None, krylov_params=brief))
    assert output.spectra[0].data["ground_chi"] is None
    assert abs(output.energy - Thermal(Spins(8).chain(), 5.0).energy) < output.cooling["energy_error"]

"""Whole runs with ``converge``, against published values, an independent evolution and free fermions.

tests/data/heisenberg_infinite.npz has <Sz_x(t) Sz_0> as [t, x], in steps of 1. It comes from a separate
script, with TeNPy's iDMRG and bond dimensions of 112 (`cold`) and 128 (`warm`, at T = J / 4).
"""

import numpy as np
import pytest
import tenpy
from cells import run, spins
from jobs import DATA

from benchmarks.infinite_cases import Bands, HoppingChain
from tenpy_lanczos import green_function, green_function_error

pytestmark = pytest.mark.slow


def goal(eta, tolerance=0.01, **more):
    return {"krylov_params": {"converge": {"eta": eta, "tolerance": tolerance}, **more}}


def test_the_haldane_gap():
    """S. R. White and I. Affleck give 0.41047925(4), in Phys. Rev. B 77, 134437 (2008)."""
    (spectrum,) = run(spins(S=1), {"opname": "Sz", "k": "pi"}, **goal(0.05, 0.001, symmetry="SU2")).spectra
    assert abs(spectrum.omega[0] - 0.410479) < min(1e-4, 3 * spectrum.omega_error[0]) and spectrum.resolved[0]
    assert (
        spectrum.weight[0] / spectrum.total_weight == pytest.approx(0.974, abs=0.005)
        and not spectrum.warnings
    )


def test_the_particle_spectrum_of_the_hubbard_chain_begins_at_half_its_charge_gap():
    """That is 0.643363 by the Bethe ansatz. At k = pi / 2 the spectrum diverges at its onset."""
    model = tenpy.FermiHubbardModel({"lattice": "Chain", "L": 2, "bc_MPS": "infinite", "U": 4.0, "mu": 2.0})
    (spectrum,) = run(model, {"opname": "Cdu", "k": "pi/2"}, **goal(0.1, 0.02, symmetry="SU2")).spectra
    omega, weight = spectrum.data["ritz_omega"], spectrum.data["ritz_weight"]
    onset = omega[np.searchsorted(np.cumsum(weight), 0.02 * weight.sum())]
    assert onset == pytest.approx(0.643363, abs=0.02)


def test_the_first_two_mesons_of_the_critical_ising_chain_have_the_golden_ratio():
    model = spins(conserve=None, Jx=0, Jy=0, Jz=-2.76, hx=1.38, hz=0.0414)
    (spectrum,) = run(model, {"opname": "Sz", "k": 0}, ["up"], **goal(0.08, 0.02)).spectra
    assert spectrum.omega[1] / spectrum.omega[0] == pytest.approx(1.618, rel=0.01)
    between = np.linspace(spectrum.omega[0] + 0.16, spectrum.omega[1] - 0.16, 20)
    assert spectrum.broadened(between, 0.04, "gaussian").max() < 0.01


def test_the_static_susceptibility_of_the_heisenberg_chain_is_that_of_quantum_monte_carlo():
    """The values are for 256 sites, from the repository bsbierski/Dyn-HTE."""
    sites, warm = {"mps_idx": [0, 1, 2]}, {"ground_state_params": {"temperature": 0.25}}
    spectra = run(
        spins(), {"opname": "Sz", "cross": sites} | sites, **warm, **goal(0.4, 0.002, symmetry="SU2")
    ).spectra
    chi, error = (f(spectra, spectra, 0)[0] / 4 for f in (green_function, green_function_error))
    assert np.all(
        np.abs(-chi.real - [0.12551, -0.07761, 0.05040]) <= 2 * np.hypot(error, [16e-5, 19e-5, 22e-5])
    )
    assert error.max() < 5e-4


@pytest.mark.parametrize(("name", "temperature", "eta"), [("cold", 0.0, 0.1), ("warm", 0.25, 0.2)])
def test_the_heisenberg_map_agrees_with_an_independent_evolution(name, temperature, eta):
    """Both are cut off smoothly in space, since the reference keeps the spurious order of its MPS."""
    states = {"ground_state_params": {"temperature": temperature}}
    (found,) = run(spins(), {"opname": "Sz", "k": "all"}, **states, **goal(eta, symmetry="SU2")).maps
    reference = np.load(DATA / "heisenberg_infinite.npz")[name]
    t, x, omega = np.arange(len(reference)), np.arange(reference.shape[1]), np.linspace(-1, 3.5, 91)
    # The correlations reach further than 200 momenta can tell.
    ours = np.fft.ifft(found.at(np.linspace(0, 2 * np.pi, 1000, endpoint=False)).correlation(t), axis=0)[x].T
    in_space = np.where(x, 2, 1) * np.cos(np.pi / 2 * x / len(x)) ** 2 * np.cos(np.outer(found.k, x))
    in_time = np.where(t, 1, 0.5) * np.exp(np.outer(1j * omega - eta, t))
    theirs, ours = ((in_space @ C.T @ in_time.T).real for C in (reference, ours))
    differences = np.abs(ours - theirs).max(axis=1) / np.maximum(
        theirs.max(axis=1), theirs.mean(axis=0).max()
    )
    assert differences.max() < 0.02
    assert not any(spectrum.resolved.any() for spectrum in found.spectra[1:])
    diverging = [spectrum.k for spectrum in found.spectra if spectrum.data["limited_by"] == "divergence"]
    assert (np.pi in diverging) == (temperature == 0) and np.all(np.abs(np.subtract(diverging, np.pi)) < 0.2)


@pytest.mark.parametrize(("opname", "temperature"), [("N", 0.0), ("Cd", 0.3), ("C", np.inf)])
def test_one_percent_delivers_two_for_free_fermions(opname, temperature):
    bands = Bands(np.array([[-0.5, -0.5]]), np.array([0.1, 0.1]), temperature=temperature)
    model = HoppingChain({"L": 2, "bc_MPS": "infinite", "hoppings": bands.hoppings, "levels": bands.levels})
    states = {"ground_state_params": {"temperature": temperature, "sectors": "search"}} if temperature else {}
    k, omega = np.pi * np.arange(1, 9) / 8, np.linspace(-2, 3, 151)
    (found,) = run(model, {"opname": opname, "k": k}, ["full", "empty"], **states, **goal(0.15)).maps
    exact = bands.curves(opname, k, omega, 0.15)
    peaks = np.maximum(exact.max(axis=1), exact.mean(axis=0).max())[:, None]
    assert np.max(np.abs(found.broadened(omega, 0.15) - exact) / peaks) < 0.02

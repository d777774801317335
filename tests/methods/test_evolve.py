"""What is peculiar to ``evolve``: its times, its step, and bonds that have to grow."""

import numpy as np
import pytest
import scipy.linalg
from dense import Exact, Spins, mode, vector, weighted
from jobs import assert_poles, job, simulate, spectra, unsaved_spectra
from marks import slow
from tenpy.models.model import CouplingMPOModel
from tenpy.networks.site import SpinHalfSite

from tenpy_lanczos import load
from tenpy_lanczos.exact import ring_two_spinon_poles
from tenpy_lanczos.tensors import tdvp

SITE = {"opname": "Sz", "mps_idx": 3}


def evolve(model="heisenberg_open", **more):
    return job(model, **{"L": 8, "method": "evolve", "operator": SITE} | more)


@pytest.mark.parametrize(("l", "times"), [(4, [0, 1, 2, 3]), (1, [0, 1, -1, 2])])
def test_the_vectors_are_the_state_at_a_series_of_times(l, times):
    """A complex wave goes both ways in time, and a real one needs only the positive times."""
    spins, more = Spins(8), {"model_params__order": "default", "krylov_params__time_step": 0.7}
    results = simulate(evolve("heisenberg_ring", N=4, operator={"opname": "Sp", "l": l}, **more))
    (spectrum,) = load("out.h5").spectra
    H = spins.chain(ring=True).toarray() - results["energy"] * np.eye(2**8)
    start = weighted(mode(8, l, ring=True), spins.p) @ vector(results["psi"])
    for n, steps in enumerate(times):
        exact = scipy.linalg.expm(-0.7j * steps * H) @ start / np.linalg.norm(start)
        np.testing.assert_allclose(vector(spectrum.vector(n)), exact, atol=1e-9)


def test_a_small_chain_has_the_exact_poles_and_their_continued_fraction():
    spins = Spins(8)
    (spectrum,) = unsaved_spectra(evolve())
    omega, weight = Exact(spins.chain(), spins.sector(0)).poles(spins.z[3])
    assert_poles(spectrum, omega, weight)
    assert spectrum.data["stop_reason"] == "exhausted" and spectrum.warnings == ()
    assert spectrum.continued_fraction(1 + 0.1j) == pytest.approx(
        np.sum(weight / (1 + 0.1j - omega)), abs=1e-8
    )


def test_minus_k_follows_from_k():
    spins, operator = Spins(6), {"opname": "Sp", "l": [1, 5]}
    results = simulate(evolve("heisenberg_ring", L=6, operator=operator, model_params__order="default"))
    twin, A = load("out.h5").spectra[1], weighted(mode(6, 5, ring=True), spins.p)
    assert twin.data["conjugated"]
    assert_poles(twin, *Exact(spins.chain(ring=True), spins.sector(0)).poles(A))
    overlap = np.vdot(vector(twin.pole_state(0)), A @ vector(results["psi"]))
    assert overlap == pytest.approx(np.sqrt(twin.weight[0]), abs=1e-8)


def one_magnon(L, **more):
    """The reference state is a product, and the magnon's band reaches from 1 to 3."""
    saturated = {"model_params__hz": 3.0, "initial_state_params__product_state": [["up"]]}
    saturated["ground_state_params__sectors"] = "fixed"
    return evolve(L=L, chi=4, operator={"opname": "Sm", "mps_idx": L // 2}, **saturated | more)


def test_the_step_follows_the_width_of_the_spectrum_and_not_its_place():
    (spectrum,) = unsaved_spectra(one_magnon(16, N=2, model_params__hz=50.0))
    assert 2.0 < 2 * np.pi / spectrum.data["cycles"][0]["time_grid"]["step"] < 3.0


def test_a_step_that_is_too_long_is_named_as_the_limit():
    parameters = one_magnon(60, N=20, krylov_params__time_step=5.0, krylov_params__converge={"eta": 0.2})
    (spectrum,) = unsaved_spectra(parameters)
    assert spectrum.data["stop_reason"] == "time_step"
    assert "folded_weight" in spectrum.data["warning_kinds"]


@pytest.mark.parametrize("g", [3.0, slow(10.0)])
def test_a_narrow_band_above_a_wide_gap_has_the_poles_of_free_fermions(g):
    """The band allows a long step, while the spare states hold many fermions and so oscillate fast."""
    L, operator = 12, {"opname": "Sigmax", "mps_idx": 0}
    ising = {
        "model_class": "TFIChain",
        "model_params": {"L": L, "g": g, "bc_MPS": "finite"},
        "initial_state_params": {"method": "lat_product_state", "product_state": [["up"]]},
    }
    (spectrum,) = unsaved_spectra(evolve(chi=24, N=14, operator=operator, krylov_params__check=False) | ising)
    modes, energies, _ = np.linalg.svd(2 * (g * np.eye(L) + np.eye(L, k=-1)))
    np.testing.assert_allclose(spectrum.omega, energies[::-1], atol=1e-6)
    np.testing.assert_allclose(spectrum.weight, modes[0, ::-1] ** 2, atol=1e-6)


class DistantHopping(CouplingMPOModel):
    """An XX chain in a field, whose only coupling skips two sites."""

    def init_sites(self, model_params):
        return SpinHalfSite("Sz")

    def init_terms(self, model_params):
        self.add_coupling(0.5, 0, "Sp", 0, "Sm", [3], plus_hc=True)
        self.add_onsite(-2.0, 0, "Sz")


@pytest.mark.parametrize("L", [18, slow(45)])
def test_a_product_state_under_a_distant_coupling_is_not_trapped(L):
    model = {
        "model_class": "DistantHopping",
        "model_params": {"lattice": "Chain", "L": L, "bc_MPS": "finite"},
    }
    parameters = one_magnon(L, krylov_params__converge={"eta": 0.1}) | model
    parameters["algorithm_params"]["trunc_params"]["chi_max"] = 16
    (spectrum,) = unsaved_spectra(parameters)
    levels, modes = np.linalg.eigh(0.5 * (np.eye(L, k=3) + np.eye(L, k=-3)))
    z = np.linspace(0, 4, 81) + 0.1j
    exact = 1 / (z[:, None] - 2 - levels) @ modes[L // 2] ** 2
    assert spectrum.data["stop_reason"] == "converged"
    assert np.abs(spectrum.green(z) - exact).max() < 0.01 * np.abs(exact.imag).max()


def test_a_stop_after_every_task_leaves_the_very_same_vectors():
    """The first run hands its environments from step to step, and the second builds them anew."""
    parameters = evolve(L=10, chi=6, N=5, krylov_params__check=False, krylov_params__time_step=1.0)
    (whole,) = spectra(parameters | {"output_filename": "whole.h5"})
    for N in range(2, 6):
        (pieces,) = spectra(
            evolve(**{"L": 10, "chi": 6, "N": N}, krylov_params__check=False, krylov_params__time_step=1.0)
        )
    assert whole.data["truncation_error"].max() > 1e-4
    np.testing.assert_array_equal(*(each.data["cycles"][0]["vectors"] for each in (whole, pieces)))


@pytest.mark.slow
@pytest.mark.parametrize("site", [20, slow(0), slow(39)])
def test_evolving_only_the_light_cone_costs_no_accuracy(site, monkeypatch):
    operator = {"opname": "Sz", "mps_idx": site}
    parameters = evolve(
        L=40, chi=24, N=6, operator=operator, model_params__Jz=0.0, krylov_params__check=False
    )
    # Both runs start from one ground state, which need be no better than their vectors.
    parameters["algorithm_params"] |= {"min_sweeps": 2, "max_sweeps": 3}
    (confined,) = spectra(parameters)
    monkeypatch.setattr(tdvp, "_QUIET_BONDS", 40)
    (whole,) = unsaved_spectra(parameters | {"ground_state_filename": "out.h5"})
    grids = [spectrum.data["cycles"][0]["time_grid"] for spectrum in (confined, whole)]
    narrow, wide = (np.abs(grid["ended"] - grid["began"]) for grid in grids)
    assert narrow[0] < 30 and narrow[0] < narrow[-1] and np.all(wide == 39)

    # Sz makes a particle and a hole among free fermions.
    levels, modes = np.linalg.eigh(0.5 * (np.eye(40, k=1) + np.eye(40, k=-1)))
    t = np.linspace(0, 8, 17)
    phases = np.exp(-1j * np.outer(t, np.abs(levels))) * modes[site] ** 2
    exact = phases[:, :20].sum(axis=1) * phases[:, 20:].sum(axis=1)
    ours, best = (np.abs(spectrum.correlation(t) - exact).max() for spectrum in (confined, whole))
    assert ours < 1.2 * best < 0.01 * exact[0].real


@pytest.mark.parametrize("check", [False, slow(True)])
def test_lowering_brings_truncated_poles_closer_to_the_bethe_ansatz(check):
    options = {"krylov_params__symmetry": "SU2", "krylov_params__check": check}
    (spectrum,) = unsaved_spectra(job(L=16, chi=20, method="evolve", N=12, **options))
    exact = ring_two_spinon_poles(16, 8)[:3]
    heavy, data = spectrum.select(weight_cut=0.02), spectrum.data
    raised = data["ritz_omega"][data["ritz_weight"] > 0.02][:3] - exact
    error = np.abs(heavy.omega[:3] - exact)
    assert np.all(raised > 1e-4) and np.all(error < raised) and error.sum() < raised.sum() / 3
    assert np.all(error < heavy.error_bound[:3])
    assert np.all(error < heavy.omega_error[:3]) == check

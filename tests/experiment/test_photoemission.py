"""A(k, omega - mu) of free fermions, whose band is -cos(k - FLUX)."""

import pickle
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pytest
import tenpy
from cells import run, sized, spins, start

from benchmarks.infinite_cases import HoppingChain
from tenpy_lanczos import InputError, compute, green_function, green_function_error, spectral_function
from tenpy_lanczos.cli import main

OMEGA, FLUX, LEVEL = np.linspace(-2, 2, 81), 0.3, 0.7
BOTH = [{"opname": "Cd", "k": "all"}, {"opname": "C", "k": "all"}]


def lorentzian(x, eta=0.3):
    return eta / np.pi / (x**2 + eta**2)


def ring(L=6, operators=BOTH, **blocks):
    """The flux tells k from -k. Two fermions fill k = 0 and pi / 3."""
    params = {
        "lattice": "Chain",
        "L": L,
        "J": np.exp(-1j * FLUX) / 2,
        "V": 0,
        "mu": -LEVEL,
        "bc_x": "periodic",
        "bc_MPS": "finite",
    }
    blocks = {"initial_state_params": start(["full", "empty", "empty"])} | blocks
    return compute(tenpy.FermionModel(params), operators, **blocks)


@cache
def maps_of_the_ring():
    return ring().maps


def band(k):
    return LEVEL - np.cos(k - FLUX)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("origin", [{}, {"origin": "center"}], ids=["waves", "origin"])
def test_a_ring_has_its_band_with_mu_in_the_middle_of_the_gap(origin):
    particle, hole = ring(operators=[each | origin for each in BOTH]).maps if origin else maps_of_the_ring()
    A = spectral_function(particle, hole)
    np.testing.assert_allclose(A.k, np.pi * np.arange(-2, 4) / 3)
    assert A.mu == pytest.approx(np.sort(band(A.k))[1:3].mean(), abs=1e-6)
    exact = lorentzian(OMEGA - (band(A.k) - A.mu)[:, None])
    for each in A, pickle.loads(pickle.dumps(A)):
        np.testing.assert_allclose(each.broadened(OMEGA, 0.3), exact, atol=1e-5)
    np.testing.assert_allclose(A.dispersion(0.1).omega, band(A.k) - A.mu, atol=1e-5)
    np.testing.assert_allclose([s.omega[0] for s in A.spectra], band(A.k) - A.mu, atol=1e-5)
    np.testing.assert_allclose(
        [[s.total_weight, s.first_moment] for s in A.spectra], np.c_[A.k * 0 + 1, band(A.k) - A.mu], atol=1e-5
    )
    np.testing.assert_allclose(A.at([-np.pi / 3]).broadened(OMEGA, 0.3), exact[[1]], atol=1e-5)
    z = np.array([0.3j, 1 + 1j])
    np.testing.assert_allclose(
        green_function(particle, hole, z), 1 / (z - band(particle.k)[:, None]), atol=1e-5
    )
    assert green_function_error(particle, hole, z).max() < 1e-3
    assert spectral_function(particle, hole, mu=0.1).mu == 0.1


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_mu_is_zero_where_the_number_of_particles_is_free():
    warm = {"temperature": 0.3, "sectors": "search", "thermal": "purification"}
    A = spectral_function(*ring(3, ground_state_params=warm).maps)
    assert A.mu == 0
    np.testing.assert_allclose(A.broadened(OMEGA, 0.3), lorentzian(OMEGA - band(A.k)[:, None]), atol=1e-3)


@pytest.mark.parametrize("temperature", [0.0, 0.5])
def test_an_infinite_metal_has_its_fermi_level_from_a_few_momenta(temperature):
    """At half filling, mu is the level of the sites. The hole is asked for at k, and needed at -k."""
    model = HoppingChain(
        {"L": 2, "bc_MPS": "infinite", "hoppings": np.full((1, 2), -0.5), "levels": np.full(2, LEVEL)}
    )
    k, states = np.array([0.5, 1.0, 2.5]), {"temperature": temperature, "sectors": "fixed"}
    blocks = [{"opname": name, "k": k} for name in ("Cd", "C")]
    A = spectral_function(
        *run(model, blocks, ["full", "empty"], ground_state_params=states, krylov_params=sized(20, 7)).maps
    )
    assert A.mu == pytest.approx(LEVEL, abs=0.01)

    def width(omega):
        return 0.3 + 0.1 * np.tanh(omega)

    line = (LEVEL - np.cos(k) - A.mu)[:, None]
    difference = np.abs(A.broadened(OMEGA, width) - lorentzian(OMEGA - line, width(line)))
    error = A.broadened_error(OMEGA, width)
    assert np.all(difference <= 2 * error + 1e-3) and error.max() < 0.1
    np.testing.assert_allclose(OMEGA[error.argmax(axis=1)], line[:, 0], atol=0.5)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_command_draws_one_picture_of_both_maps(capsys):
    output = ring(operators=BOTH[::-1], output_filename="out.h5")
    assert main(["plot", "out.h5"]) == 0 and capsys.readouterr().out == "out_photoemission.png\n"
    ax = spectral_function(*output.maps[::-1]).plot()
    assert r"\omega - \mu" in ax.get_ylabel() and ax.get_xlim()[0] < -1 and ax.get_xlim()[1] > 1
    plt.close("all")


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_maps_that_do_not_belong_together_are_refused():
    particle, hole = maps_of_the_ring()
    (spin,) = run(spins(Jz=4.0), {"opname": "Sp", "k": [0, 1]}).maps
    for pair, cause in (
        ((hole, particle), "Exchange"),
        ((particle, particle), "adjoint"),
        ((particle, spin), "different models"),
        ((particle, hole.at([0])), "lacks the adjoint of Cd l=1"),
        ((particle.spectra, hole.spectra), "Output.maps"),
    ):
        with pytest.raises(InputError, match=cause):
            spectral_function(*pair)
    with pytest.raises(InputError, match="Exchange"):
        green_function(hole, particle, 1j)

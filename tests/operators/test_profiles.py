"""What ``k`` means on an open chain, and ``ky`` on a lattice with several species."""

import numpy as np
import pytest
import tenpy
from dense import Exact, Spins, fermions, filled, hopping, mode, weighted
from jobs import assert_poles, job, simulate, unsaved_spectra
from marks import slow
from tenpy.tools import hdf5_io

from tenpy_lanczos import InputError, load
from tenpy_lanczos.cli import main
from tenpy_lanczos.operators.profiles import profiles
from tenpy_lanczos.parameters.operator_block import read_operators
from tenpy_lanczos.results.rescaling import rescale

SITE = tenpy.SpinHalfSite(None)
DIMERS = [{"ops": ["Sz", "Sz"], "offsets": [0, 1]}]


def made(lat, **keys):
    ((where, params),) = read_operators({"opname": "Sz", **keys})
    return profiles(params, lat, where)


def with_species(lat, count=2):
    return tenpy.MultiSpeciesLattice(lat, [SITE] * count)


@pytest.mark.parametrize(
    ("k", "l"),
    [("pi", 6), ("-pi", 6), (3.2, 6), ("3pi", 6), ("-2pi/7", 2), ("12pi/7", 2), ("17pi/7", 3), (0.23, 1)],
)
def test_k_is_folded_and_goes_to_the_nearest_sine_mode(k, l):
    (profile,) = made(tenpy.Chain(6, SITE), k=k)
    assert profile.label == f"l={l}"
    np.testing.assert_allclose(profile.coefficients, mode(6, l), atol=1e-14)


@pytest.mark.parametrize("k", [0, "2pi", 6.283, -1e-6, 0.22])
@pytest.mark.parametrize(
    "lat", [tenpy.Chain(6, SITE), with_species(tenpy.Ladder(6, SITE)), tenpy.Honeycomb(6, 2, SITE)]
)
def test_a_k_nearer_to_0_than_to_any_sine_mode_is_the_uniform_operator(lat, k):
    (profile,) = made(lat, k=k)
    assert profile.k == 0 and profile.label.split()[0] == "k=0"
    np.testing.assert_allclose(profile.coefficients, lat.N_sites**-0.5)


def test_all_are_the_sine_modes():
    assert [profile.l for profile in made(tenpy.Chain(4, SITE), k="all")] == [1, 2, 3, 4]


def test_the_uniform_operator_has_the_exact_spectrum():
    spins = Spins(6)
    A = sum(spins.z[j] @ spins.z[j + 1] for j in range(5)) / np.sqrt(6)
    omega, weight = Exact(spins.chain(), spins.sector(0)).poles(A)
    (spectrum,) = unsaved_spectra(job("heisenberg_open", L=6, operator={"terms": DIMERS, "k": 0}))
    assert spectrum.total_weight == pytest.approx(weight.sum())
    assert_poles(spectrum, omega, weight)
    assert np.isfinite(rescale(spectrum, lower_edge=-0.1).density).all()


@pytest.mark.slow
@pytest.mark.parametrize("local", [{"terms": DIMERS}, {"opname": "Sp Sm"}])
def test_the_uniform_operator_is_shown_among_sine_modes(local):
    simulate(job("heisenberg_open", L=6, operator=local | {"k": [0, 1, 2, "pi"]}))
    assert [spectrum.data["l"] for spectrum in load("out.h5").spectra] == [None, 2, 4, 6]
    assert main(["show", "out.h5"]) == 0
    for kind in ("map", "rescaled", "poles", "curves"):
        assert main(["plot", "out.h5", "--kind", kind]) == 0


@pytest.mark.parametrize(("legs", "species"), [(2, 2), (2, 3), (3, 2)])
def test_ky_counts_legs_and_not_species(legs, species):
    regular = with_species(tenpy.NLegLadder(4, legs, SITE), species)
    hdf5_io.save({"lat": regular}, "lattice.h5")
    irregular = tenpy.IrregularLattice(regular, remove=[[0, 0], [3, 3]])
    for lat in (regular, irregular, hdf5_io.load("lattice.h5")["lat"]):
        found = made(lat, l=2, ky="all")
        assert [profile.ky for profile in found] == pytest.approx(2 * np.pi * np.arange(legs) / legs)
        leg = np.round(lat.position(lat.order)[:, 1] * (legs - 1))  # TeNPy's ladders have a width of 1.
        for profile in found:
            expected = mode(4, 2)[lat.order[:, 0]] * np.exp(1j * profile.ky * leg) / np.sqrt(legs * species)
            np.testing.assert_allclose(profile.coefficients, expected, atol=1e-14)


@pytest.mark.parametrize(
    ("simple", "q"),
    [
        (tenpy.Ladder(4, SITE, bc="periodic"), [0, "pi"]),
        (tenpy.Square(4, 2, SITE, bc="periodic"), [0, "pi"]),
    ],
)
def test_ky_and_q_agree_with_several_species(simple, q):
    lat = with_species(simple)
    np.testing.assert_allclose(made(lat, k=0, ky="pi")[0].coefficients, made(lat, q=q)[0].coefficients)


def test_a_chain_of_several_species_has_no_ky():
    lat = with_species(tenpy.Chain(4, SITE))
    assert [profile.label for profile in made(lat, l=1, ky="all")] == ["l=1 ky=0pi"]
    with pytest.raises(InputError, match=r"no transverse direction.*cell_factors"):
        made(lat, l=1, ky="pi")


def test_only_factors_other_than_those_of_the_places_have_a_label_of_their_own():
    def labels(lat):
        return [profile.label for profile in made(lat, l=1, ky=[0, "pi"])]

    ladder, square = tenpy.Ladder(4, SITE), tenpy.Square(4, 2, SITE)
    assert labels(ladder) == labels(with_species(square)) == ["l=1 ky=0pi", "l=1 ky=1pi"]
    assert labels(with_species(ladder)) == ["l=1 ky=0pi", "l=1 ky=1pi by leg"]


@pytest.mark.parametrize("L", [2, slow(3)])
def test_the_density_that_is_odd_between_the_legs_of_a_hubbard_ladder(L):
    c = fermions(4 * L)  # The mode of a spin s on the leg y of the rung x is 4 x + 2 y + s.
    n = [a.T @ a for a in c]
    bonds = [(i, i + 4, 1) for i in range(4 * L - 4)] + [(i, i + 2, 1) for i in range(4 * L) if i % 4 < 2]
    H = hopping(c, bonds) + 8 * sum(n[i] @ n[i + 1] for i in range(0, 4 * L, 2))
    A = weighted(np.kron(mode(L, 1), [0.5, 0.5, -0.5, -0.5]), n)
    inside = filled(c[::2], L) & filled(c[1::2], L)
    exact = Exact(H[inside][:, inside])
    parameters = {
        "model_class": "FermiHubbardModel2",
        "model_params": {"lattice": "Ladder", "L": L, "U": 8.0, "bc_MPS": "finite"},
        "initial_state_params": {
            "method": "lat_product_state",
            "product_state": [["full", "empty", "empty", "full"]],
        },
        "operator": {"opname": "N", "l": 1, "ky": "pi"},
        "krylov_params": {"method": "compress", "N_steps": 60},
    }
    assert_poles(*unsaved_spectra(parameters), *exact.poles(A[inside][:, inside]))

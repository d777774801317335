"""Uniform states, their edges and their windows, against closed forms and TeNPy's own measurements."""

import numpy as np
import pytest
import tenpy
from cells import run, sized, spins

from tenpy_lanczos.model.cell import Cell
from tenpy_lanczos.states.uniform.ground import _random_cell, _roughly
from tenpy_lanczos.tensors.convert import symmetry_from_tenpy
from tenpy_lanczos.tensors.uniform.convert import uniform_from_tenpy, uniform_to_tenpy
from tenpy_lanczos.tensors.uniform.mpo import Generator, uniform_mpo
from tenpy_lanczos.tensors.uniform.overlaps import Overlaps


def rough_state(model, name, charges, chi, seed=0):
    symmetry = symmetry_from_tenpy(model.lat.mps_sites(), name).neutral_at(charges)
    H = uniform_mpo(symmetry, Cell.of(model.lat, model.H_MPO).arrays)
    return _roughly(H, _random_cell(symmetry, seed), chi)


HUBBARD = {
    "lattice": "Chain",
    "L": 4,
    "U": 4.0,
    "t": np.exp(0.3j),
    "bc_MPS": "infinite",
    "explicit_plus_hc": True,
}


@pytest.mark.parametrize(
    ("model", "name", "charges"),
    [
        (lambda: spins(Jz=0.5, hz=0.2, L=3), "abelian", (1,)),
        (lambda: spins(lattice="Ladder"), "SU2", (0,)),
        (lambda: tenpy.FermiHubbardModel(HUBBARD), "SU2", (2, 0)),
    ],
    ids=["magnetized", "ladder", "complex Hubbard"],
)
def test_tenpy_finds_the_same_energy_in_the_converted_state(model, name, charges):
    model = model()
    ours = rough_state(model, name, charges, 6)
    psi = uniform_to_tenpy(ours.state, model.lat, charges)
    assert np.abs(psi.norm_test()).max() < 1e-7 and tuple(psi.get_total_charge()) == charges
    assert model.H_MPO.expectation_value(psi) == pytest.approx(ours.energy / psi.L, abs=1e-7)
    back = uniform_from_tenpy(psi)
    again = Generator.of(uniform_mpo(back.symmetry, Cell.of(model.lat, model.H_MPO).arrays), back)
    assert again.energy == pytest.approx(ours.energy, abs=1e-7)


def test_the_aklt_state_is_one_doublet_with_its_known_energy_and_correlation_length():
    """The first random starts leave a free spin at the ends, which must not count as magnetic order."""
    model, params = tenpy.AKLTChain({"L": 2, "bc_MPS": "infinite"}), sized(8, 2, symmetry="SU2", check=False)
    output = run(model, {"opname": "Sz", "k": "pi"}, krylov_params=params)
    assert output.variance < 1e-14 and output.energy == pytest.approx(-2 / 3)
    assert output.correlation_length == pytest.approx(1 / np.log(3))
    (spectrum,) = output.spectra
    assert (spectrum.total_weight, spectrum.first_moment) == pytest.approx((2, 40 / 27), rel=0.02)


def test_the_fourier_sum_takes_the_exponentials_to_infinity():
    before, after = np.array([[0.9j, -0.5], [1.0, 2.0]]), np.array([[-0.95 + 0j], [0.3j]])
    overlaps, x = Overlaps(-2, np.array([1.0, 2j, 3, 4]), before, after), np.arange(-900, 900)
    direct = np.exp(-1j * np.outer([0.0, 1.3], x)) @ [*map(overlaps.at, x)]
    np.testing.assert_allclose(overlaps.fourier_sum(np.array([0.0, 1.3])), direct)

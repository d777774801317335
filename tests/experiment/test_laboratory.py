"""Neutron intensities of single crystals and of powders, against closed forms."""

from functools import cache

import numpy as np
import periodictable
import pytest
import tenpy
from cells import run, sized, spins, start
from scipy.spatial.transform import Rotation

from tenpy_lanczos import (
    InputError,
    compute,
    neutron_intensity,
    neutron_intensity_error,
    powder_intensity,
    powder_intensity_error,
)

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

OMEGA, LENGTHS = np.linspace(0, 2.5, 26), np.linspace(0, 4, 9)
TURN = Rotation.from_rotvec([0.3, -0.5, 0.8]).as_matrix()
CHAIN = np.array([[1.0, 2.0, -2.0]])
Q = np.random.default_rng(1).normal(size=(5, 3))


def lorentzian(x, eta=0.3):
    return eta / np.pi / (x**2 + eta**2)


def cu2(length):
    """The coefficients are those of P. J. Brown, in the International Tables for Crystallography, Vol. C."""
    s2 = (length / 4 / np.pi) ** 2
    return (
        0.0232 * np.exp(-34.969 * s2) + 0.4023 * np.exp(-11.564 * s2) + 0.5882 * np.exp(-3.843 * s2) - 0.0137
    )


@cache
def ferromagnet(key="k"):
    operator = {"components": ["Sz", "Sp", "Sm"], key: [0.0, 1.0]}
    return run(spins(Jx=-1, Jy=-1, Jz=-1, hz=0.2, L=1), operator, ["up"])


def magnon_intensity(Q, g):
    """The spins point along the last row of TURN, and S^xx = S^yy is a line of weight 1 / 4."""
    across = TURN[:2] @ g.T / 2
    seen = np.sum(across**2) - np.sum((Q @ across.T) ** 2, axis=1) / np.sum(Q**2, axis=1)
    return seen[:, None] / 4 * lorentzian(OMEGA - (1.2 - np.cos(Q @ CHAIN.T)))


@pytest.mark.parametrize("key", ["k", "q"])
@pytest.mark.parametrize("spin_axis", [TURN, TURN[2]], ids=["three axes", "z axis"])
def test_a_magnon_has_its_intensity_with_a_g_tensor_in_a_rotated_frame(key, spin_axis):
    g = np.array([[2.1, 0.3, 0.0], [0.1, 1.5, -0.4], [0.0, -0.4, 3.0]])
    sample = {"Q": Q, "lattice_vectors": CHAIN, "spin_axis": spin_axis, "g": g, "ion": "Cu2+"}
    exact = magnon_intensity(Q, g) * cu2(np.linalg.norm(Q, axis=1))[:, None] ** 2
    np.testing.assert_allclose(neutron_intensity(ferromagnet(key), OMEGA, 0.3, **sample), exact, atol=2e-4)
    assert 0 < neutron_intensity_error(ferromagnet(key), OMEGA, 0.3, **sample).max() < 2e-3


def test_a_rare_earth_has_the_form_factor_of_its_ground_multiplet():
    """Yb3+ has the Lande factor 8 / 7."""
    table, length = periodictable.Yb.magnetic_ff[3], np.linalg.norm(Q, axis=1)
    sample = {"Q": Q, "lattice_vectors": CHAIN}
    ours, bare = (neutron_intensity(ferromagnet(), [1.0], 0.3, **sample, ion=ion) for ion in ("Yb3+", None))
    np.testing.assert_allclose((ours / bare)[:, 0], (table.j0_Q(length) + 0.75 * table.j2_Q(length)) ** 2)


def test_without_spin_axes_there_is_no_polarization_factor():
    ours = neutron_intensity(ferromagnet(), OMEGA, 0.3, Q=Q, lattice_vectors=CHAIN, g=3)
    np.testing.assert_allclose(ours, 9 / 8 * lorentzian(OMEGA - (1.2 - np.cos(Q @ CHAIN.T))), atol=2e-4)


def test_a_powder_is_the_mean_over_directions_that_are_spread_evenly():
    n, g = np.arange(20_000) + 0.5, np.diag([2.0, 2.5, 1.0])
    z, angle = 1 - 2 * n / len(n), np.pi * (1 + np.sqrt(5)) * n
    directions = np.c_[np.sqrt(1 - z**2) * np.cos(angle), np.sqrt(1 - z**2) * np.sin(angle), z]
    exact = [magnon_intensity(length * directions, g).mean(axis=0) for length in LENGTHS[1:]]
    sample = {"lattice_vectors": CHAIN, "spin_axis": TURN, "g": g.diagonal()}
    ours = powder_intensity(ferromagnet(), LENGTHS[1:], OMEGA, 0.3, **sample)
    np.testing.assert_allclose(ours, exact, atol=2e-4)
    assert 0 < powder_intensity_error(ferromagnet(), LENGTHS, OMEGA, 0.3, **sample).max() < 2e-3


class Rungs(tenpy.CouplingMPOModel):
    def init_sites(self, model_params):
        return tenpy.SpinHalfSite("Sz")

    def init_terms(self, model_params):
        for a, b, J in ("Sz", "Sz", 1.0), ("Sp", "Sm", 0.5), ("Sm", "Sp", 0.5):
            self.add_coupling(J, 0, a, 1, b, [0])


def dimers(kind):
    """An output and its lattice vectors. The dimers are 3 angstrom long."""
    su2 = {"symmetry": "SU2"}
    if kind == "molecule":
        model, operator = spins(bc_MPS="finite"), {"opname": "Sz", "q": [0, 1, 2]}
        return compute(model, operator, initial_state_params=start(["up", "down"]), krylov_params=su2), CHAIN
    if kind == "chain":
        model = spins(**dict.fromkeys(("Jx", "Jy", "Jz"), np.array([1.0, 0.0])))
        return run(model, {"opname": "Sz", "k": "all"}, krylov_params=sized(8, 4, **su2)), CHAIN
    model = Rungs({"lattice": "Ladder", "L": 1, "bc_MPS": "infinite"})
    state = {"method": "lat_product_state", "product_state": [["up", "down"]]}
    operator = {"opname": "Sz", "q": [[0, 1]]}
    output = run(model, operator, None, initial_state_params=state, krylov_params=sized(8, 4, **su2))
    return output, [[0, 0, 1.0], *CHAIN]


@pytest.mark.parametrize("kind", ["molecule", "chain", "ladder"])
def test_a_powder_of_dimers_follows_one_less_the_sinc_of_their_length(kind):
    """Per site, S^zz is a line of weight (1 - cos Q d) / 4, and the polarization factor doubles that."""
    output, vectors = dimers(kind)
    exact = np.outer(1 - np.sinc(3 * LENGTHS / np.pi), lorentzian(OMEGA - 1)) / 2
    ours = powder_intensity(output, LENGTHS, OMEGA, 0.3, lattice_vectors=vectors)
    np.testing.assert_allclose(ours, exact, atol=2e-4)
    if kind == "ladder":
        with pytest.raises(InputError, match="across it"):
            powder_intensity(output, LENGTHS, OMEGA, 0.3, lattice_vectors=CHAIN)


def test_a_plane_has_its_magnon_at_any_Q():
    """The images of the triangular lattice's basis need not even have its angles."""
    params = {
        "lattice": "Triangular",
        "Lx": 3,
        "Ly": 3,
        "bc_MPS": "finite",
        "bc_x": "periodic",
        "bc_y": "cylinder",
    }
    model, vectors = spins(**params, Jx=-1, Jy=-1, Jz=-1, hz=0.2), np.array([[2.0, 0, 1], [0.5, 3, 0]])
    operator = {"components": ["Sz", "Sp", "Sm"], "q": [[0, 0], [1, 1]], "origin": "center"}
    state = {"method": "lat_product_state", "product_state": [[["up"]]]}
    output = compute(model, operator, initial_state_params=state)
    phases = 2 * np.pi / 3 * np.array([[0, 0], [1, 0], [1, -1], [4, 1]])
    Q = phases @ np.linalg.pinv(vectors).T + np.cross(*vectors)
    magnon = 3.2 - np.cos(phases).sum(axis=1) - np.cos(phases[:, 0] - phases[:, 1])
    omega = np.linspace(0, 6, 31)
    ours = neutron_intensity(output, omega, 0.3, Q=Q, lattice_vectors=vectors, elastic=False)
    np.testing.assert_allclose(ours, lorentzian(omega - magnon[:, None]) / 2, atol=1e-5)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"ion": "Cu7+"}, "only Cu0"),
        ({"ion": "copper"}, "as in Cu2"),
        ({"ion": "Cu2+", "form_factor": np.cos}, "either"),
        ({"Q": [[1, 2]]}, "Q is"),
        ({"Q": None}, "need Q"),
        ({"lattice_vectors": None}, "lattice_vectors is None. Give 1 row"),
        ({"lattice_vectors": [0, 0, 0]}, "lattice_vectors"),
        ({"lattice_vectors": np.eye(3)}, "too many"),
        ({"g": [2, 2]}, "g is"),
        ({"g": 2j}, "g is"),
    ],
)
def test_bad_input_is_named(change, cause):
    with pytest.raises(InputError, match=cause):
        neutron_intensity(ferromagnet(), OMEGA, 0.3, **{"Q": Q, "lattice_vectors": CHAIN} | change)

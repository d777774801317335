"""The polarization factor of a Kitaev-Gamma cluster agrees with exact diagonalization."""

from itertools import product

import numpy as np
import pytest
import tenpy
from dense import Exact, Spins, weighted
from jobs import changed, simulate, unsaved_output, vector_files
from marks import slow

from tenpy_lanczos import InputError, load, neutron_intensity, neutron_intensity_error

OMEGA, ETA = np.linspace(-0.5, 3, 71), 0.1
AXES = [[1, -(3**0.5), 2**0.5], [1, 3**0.5, 2**0.5], [-2, 0, 2**0.5]]
CARTESIAN, LADDER = ["Sx", "Sy", "Sz"], ["Sz", "Sp", "Sm"]
FEW = [[1.1, -0.4], [-1.1, 0.4]]
PATH = {"corners": [[0, 0], [3, 1], [1, 2]], "points": 7}


def terms(lat, conserve):
    """(strength, [(axis, site), ...]). Parity allows Gamma on the z bonds only, and a field along z."""
    for (a, b, c), pair in zip(["zxy", "xyz", "yzx"], lat.pairs["nearest_neighbors"], strict=True):
        for i, j in zip(*lat.possible_couplings(*pair)[:2], strict=True):
            yield -1.0, [(a, i), (a, j)]
            if not conserve or a == "z":
                yield from ((0.6, [(b, i), (c, j)]), (0.6, [(c, i), (b, j)]))
    for i, (axis, field) in product(range(lat.N_sites), {"x": 0.1, "y": 0.25, "z": 0.4}.items()):
        if not conserve or axis == "z":
            yield -field, [(axis, i)]


class KitaevGamma(tenpy.CouplingMPOModel):
    def init_sites(self, params):
        return tenpy.SpinSite(0.5, params.get("conserve", None))

    def init_terms(self, params):
        for strength, ops in terms(self.lat, params["conserve"]):
            self.add_local_term(strength, [(f"S{axis}", self.lat.order[i]) for axis, i in ops])


def job(operator, conserve=None, Lx=2, **krylov_params):
    lattice = {"lattice": "Honeycomb", "Lx": Lx, "Ly": 1, "bc_y": "cylinder", "bc_MPS": "finite"}
    return {
        "model_class": "KitaevGamma",
        "model_params": lattice | {"conserve": conserve},
        "initial_state_params": {"method": "lat_product_state", "product_state": [[["up", "up"]]]},
        "operator": operator,
        "krylov_params": {"method": "tangent", "N_steps": 70} | krylov_params,
        "output_filename": "out.h5",
    }


def exact_intensity(parameters, output, shape="lorentzian"):
    """The spin is projected on two directions at right angles to q, so no cross element is needed here."""
    lat = KitaevGamma(dict(parameters["model_params"])).lat
    spins, H = Spins(lat.N_sites), 0
    for strength, ops in terms(lat, parameters["model_params"]["conserve"]):
        matrices = [getattr(spins, axis)[i] for axis, i in ops]
        H = H + strength * (matrices[0] @ matrices[1] if len(ops) == 2 else matrices[0])
    exact, axes, rows = Exact(H), np.array(AXES) / 6**0.5, []
    assert output.energy == pytest.approx(exact.energy, abs=1e-8)
    for q in [s.data["q"] for s in output.spectra if s.data["opname"] == "Sz"]:
        c = np.exp(1j * lat.position(lat.order) @ q) / np.sqrt(lat.N_sites)
        spin = [weighted(c, getattr(spins, axis)) for axis in "xyz"]
        across = np.linalg.svd([[*q, 0]])[2][1:] if q.any() else np.sqrt(2 / 3) * np.eye(3)
        omega, weight = np.hstack([exact.poles(weighted(axes @ n, spin)) for n in across])
        x = (OMEGA[:, None] - omega) / ETA
        peak = 1 / (np.pi * (1 + x**2)) if shape == "lorentzian" else np.exp(-(x**2) / 2) / (2 * np.pi) ** 0.5
        rows.append(peak @ weight / ETA)
    return np.array(rows)


@pytest.mark.parametrize(
    ("names", "conserve", "q", "Lx"),
    [
        (CARTESIAN, None, FEW, 2),
        (LADDER, "parity", PATH, 2),
        slow(LADDER, None, FEW, 3),
        slow(CARTESIAN, "parity", FEW, 3),
        slow(CARTESIAN, None, PATH, 2),
    ],
)
def test_the_polarized_intensity_is_exact(names, conserve, q, Lx):
    output = unsaved_output(parameters := job({"components": names, "q": q}, conserve, Lx))
    for shape in ("lorentzian", "gaussian"):
        ours = neutron_intensity(output, OMEGA, ETA, shape=shape, spin_axis=AXES)
        np.testing.assert_allclose(ours, exact_intensity(parameters, output, shape), atol=1e-6)
    assert 0 < neutron_intensity_error(output, OMEGA, ETA, spin_axis=AXES).max() < 1e-3
    with pytest.raises(InputError, match="3 x 3"):
        neutron_intensity(output, OMEGA, ETA, spin_axis=[0, 0, 1])
    for axes in (np.ones((3, 3)), np.eye(2), [0, 0, 0], [np.nan, 0, 1], "z"):
        with pytest.raises(InputError, match="spin_axis"):
            neutron_intensity(output, OMEGA, ETA, spin_axis=axes)


@pytest.mark.parametrize("q", [FEW, slow(PATH)], ids=["few", "path"])
def test_the_errors_of_a_short_run_cover_the_true_ones(q):
    output = unsaved_output(parameters := job({"components": CARTESIAN, "q": q}, Lx=3, N_steps=8, refits=0))
    true = np.abs(neutron_intensity(output, OMEGA, ETA, spin_axis=AXES) - exact_intensity(parameters, output))
    estimate = neutron_intensity_error(output, OMEGA, ETA, spin_axis=AXES)
    assert true.max() > 1e-3 and np.mean(true <= 2 * estimate) > 0.99
    assert estimate.max() < 30 * true.max()


@pytest.mark.parametrize("q", [slow(FEW[0]), slow(PATH)], ids=["one", "path"])
def test_the_advice_on_missing_cross_elements_continues_the_run(q):
    simulate(parameters := job([{"opname": name, "q": q} for name in CARTESIAN]))
    with pytest.raises(InputError, match=r"components: \[Sz, Sx, Sy\]"):
        neutron_intensity(load("out.h5"), OMEGA, ETA, spin_axis=AXES)
    before = vector_files()
    simulate(changed(parameters, {"operator": {"components": ["Sz", "Sx", "Sy"], "q": q}}))
    output = load("out.h5")
    ours = neutron_intensity(output, OMEGA, ETA, spin_axis=AXES)
    np.testing.assert_allclose(ours, exact_intensity(parameters, output), atol=1e-6)
    assert vector_files() == before


@pytest.mark.slow
def test_one_of_two_conjugate_cross_elements_is_enough():
    blocks = [{"opname": name, "q": FEW[0]} for name in LADDER]
    output = unsaved_output(
        parameters := job([blocks[0], blocks[1] | {"cross": blocks[2]}, blocks[2]], "parity")
    )
    ours = neutron_intensity(output, OMEGA, ETA, spin_axis=AXES)
    np.testing.assert_allclose(ours, exact_intensity(parameters, output), atol=1e-6)

"""S(q, omega) on lattices with a basis agrees with exact diagonalization."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
import tenpy
from dense import Exact, Spins, weighted
from jobs import assert_poles, changed, command_line, simulate, vector_files
from marks import slow

from tenpy_lanczos import InputError, load, neutron_intensity, neutron_intensity_error
from tenpy_lanczos.cli import main

OMEGA = np.linspace(-1, 5, 121)
FEW = [[0.0, 0.0], [1.1, -0.4], [-1.1, 0.4], [2.0, 3.0]]
PATH = {"corners": [[0, 0], ["pi", 0], ["pi", "2pi/3"], [0, 0]], "labels": list("ΓMKΓ"), "points": 14}
HONEYCOMB = {"lattice": "Honeycomb", "Lx": 2, "Ly": 2, "bc_y": "cylinder", "hz": 0.3, "Jz": 0.8}


def job(q, names=("Sz", "Sp", "Sm"), model_params=HONEYCOMB, **krylov_params):
    return {
        "model_class": "SpinModel",
        "model_params": {"conserve": "Sz", "bc_MPS": "finite"} | model_params,
        "initial_state_params": {"method": "lat_product_state", "product_state": [[["up", "down"]]]},
        "operator": [{"opname": name, "q": q} for name in names],
        "krylov_params": {"method": "tangent", "N_steps": 80} | krylov_params,
        "output_filename": "out.h5",
    }


class Reference:
    """TeNPy gives the geometry alone."""

    def __init__(self, parameters):
        given = parameters["model_params"]
        lat = tenpy.SpinModel(dict(given)).lat
        self.positions, self.spins = lat.position(lat.order), Spins(lat.N_sites)
        bonds = [
            zip(*lat.possible_couplings(*pair)[:2], strict=True) for pair in lat.pairs["nearest_neighbors"]
        ]
        H = sum(self.spins.bond(i, j, given.get("Jz", 1.0)) for pairs in bonds for i, j in pairs)
        H = H - given.get("hz", 0.0) * sum(self.spins.z) - given.get("hx", 0.0) * sum(self.spins.x)
        self.exact = Exact(H, None if "hx" in given else self.spins.sector(0))

    def poles(self, q, axis):
        c = np.exp(1j * self.positions @ q) / np.sqrt(len(self.positions))
        return self.exact.poles(weighted(c, getattr(self.spins, axis)))

    def curve(self, q, axis, eta=0.1):
        omega, weight = self.poles(q, axis)
        return eta / np.pi / ((OMEGA[:, None] - omega) ** 2 + eta**2) @ weight

    def intensity(self, vectors, eta=0.1):
        return np.array([sum(self.curve(q, axis, eta) for axis in "xyz") for q in vectors])


def wave_vectors(output, name="Sz"):
    return [spectrum.data["q"] for spectrum in output.spectra if spectrum.data["opname"] == name]


@pytest.mark.slow
@pytest.mark.parametrize("q", [FEW, slow(PATH)], ids=["few", "path"])
def test_a_honeycomb_lattice_in_a_field_has_the_exact_intensity(q):
    simulate(parameters := job(q))
    output, reference = load("out.h5"), Reference(parameters)
    vectors = wave_vectors(output)
    assert len(vectors) == (4 if q is FEW else 14)
    np.testing.assert_allclose(neutron_intensity(output, OMEGA, 0.1), reference.intensity(vectors), atol=1e-7)
    assert 0 < neutron_intensity_error(output, OMEGA, 0.1).max() < 1e-4
    spectrum = pickle.loads(pickle.dumps(output.spectra[len(vectors) + 2])).select(weight_cut=1e-4)
    omega, weight = reference.poles(vectors[2], "p")
    assert_poles(spectrum, omega, weight)
    assert spectrum.resolved.all() and spectrum.total_weight == pytest.approx(weight.sum())
    assert spectrum.correlation(7.0) == pytest.approx(weight @ np.exp(-7j * omega))
    assert spectrum.correlation_error(7.0) < 1e-5

    along_z = neutron_intensity(output, OMEGA, 0.1, spin_axis=[0, 0, 1], form_factor=lambda q: np.exp(-q))
    zz, xx = (reference.curve(vectors[1], axis) for axis in "zx")
    np.testing.assert_allclose(along_z[1], np.exp(-2 * np.linalg.norm(vectors[1])) * (zz + xx), atol=1e-7)
    along_q = neutron_intensity(output, OMEGA, 0.1, spin_axis=[*vectors[1], 0])
    np.testing.assert_allclose(along_q[1], 2 * xx, atol=1e-7)

    assert main(["plot", "out.h5"]) == 0 and Path("out_neutron.png").exists()
    assert main(["plot", "out.h5", "--kind", "map", "-o", "map.svg"]) == 0
    assert main(["show", "out.h5", "--intensity", "S.dat", "--json", "poles.json", "--eta", "0.2"]) == 0
    omega, *columns = np.loadtxt("S.dat").T
    np.testing.assert_allclose(columns[::2], neutron_intensity(output, omega, 0.2), atol=1e-9)
    assert json.loads(Path("poles.json").read_text())["spectra"][1]["q"] == vectors[1].tolist()


def test_a_kagome_lattice_without_a_conserved_Sz_has_the_exact_intensity():
    kagome = {"lattice": "Kagome", "Lx": 1, "Ly": 2, "hx": 0.4, "hz": 0.7, "Jz": 1.3, "conserve": None}
    parameters = job(FEW, ("Sx", "Sy", "Sz"), kagome)
    simulate(changed(parameters, {"initial_state_params.product_state": [[["up", "down", "up"]]]}))
    output = load("out.h5")
    exact = Reference(parameters).intensity(wave_vectors(output))
    np.testing.assert_allclose(neutron_intensity(output, OMEGA, 0.1), exact, atol=1e-6)
    with pytest.raises(InputError, match="conserved Sz"):
        neutron_intensity(output, OMEGA, 0.1, spin_axis=[0, 0, 1])


@pytest.mark.slow
def test_a_long_path_costs_no_more_than_its_sites_and_can_be_changed():
    invariant = HONEYCOMB | {"hz": 0.0, "Jz": 1.0}
    results = simulate(job(PATH, ["Sp"], invariant, symmetry="SU2"))
    before = vector_files()
    simulate(parameters := job(PATH | {"points": 60}, ["Sp"], invariant, symmetry="SU2"))
    output = load("out.h5")
    assert len(results["spectra"]) == 8 and len(output.spectra) == 60 and vector_files() == before
    assert [s.data["corner"] for s in output.spectra if s.data["corner"]] == list("ΓMKΓ")
    exact = Reference(parameters).intensity(wave_vectors(output, "Sp"))
    np.testing.assert_allclose(neutron_intensity(output, OMEGA, 0.1), exact, atol=1e-7)
    assert not len(output.spectra[0].omega)  # the total spin annihilates a singlet
    with pytest.raises(InputError, match="sum over sites"):
        output.spectra[3].pole_state(0)


@pytest.mark.slow
@pytest.mark.parametrize(
    "krylov_params", [{"N_steps": 8}, slow({"trunc_params": {"chi_max": 6}, "refits": 0})]
)
def test_the_errors_of_a_long_path_cover_the_true_ones(krylov_params):
    simulate(parameters := job(PATH, ["Sz"], **krylov_params))
    reference, spectra = Reference(parameters), load("out.h5").spectra
    true = np.array([s.broadened(OMEGA, 0.1) - reference.curve(s.data["q"], "z") for s in spectra])
    estimate = np.array([spectrum.broadened_error(OMEGA, 0.1) for spectrum in spectra])
    assert np.abs(true).max() > 1e-3 and np.mean(np.abs(true) <= 2 * estimate) > 0.99
    assert estimate.max() < 20 * np.abs(true).max()
    assert all("estimated error" in " ".join(spectrum.warnings) for spectrum in spectra)
    for spectrum in spectra:
        omega, weight = reference.poles(spectrum.data["q"], "z")
        near = np.abs(spectrum.omega[:, None] - omega) <= 3 * spectrum.omega_error[:, None]
        wrong = np.abs(near @ weight - spectrum.weight) > 3 * spectrum.weight_error
        assert not np.any(wrong & spectrum.resolved)


@pytest.mark.slow
def test_converge_covers_the_wave_vectors_of_a_long_path():
    parameters = job(PATH, ["Sz"], HONEYCOMB | {"Lx": 5, "Ly": 1, "bc_y": "open"})
    parameters["krylov_params"] = {"method": "tangent", "converge": {"tolerance": 0.01, "eta": 0.05}}
    simulate(parameters | {"ground_state_params": {"sectors": "fixed"}})
    reference, spectra = Reference(parameters), load("out.h5").spectra
    exact = np.array([reference.curve(spectrum.data["q"], "z", 0.05) for spectrum in spectra])
    assert {spectrum.data["stop_reason"] for spectrum in spectra} == {"converged"}
    assert (
        np.abs([spectrum.broadened(OMEGA, 0.05) for spectrum in spectra] - exact).max() < 0.01 * exact.max()
    )


@pytest.mark.slow
def test_a_path_is_right_or_unknown_at_every_stop(capsys):
    chain = {"lattice": "Chain", "L": 4, "hz": 0.1}
    path = {"corners": [0, "pi"], "labels": ["0", "π"], "points": 6}
    parameters = job(path, ["Sz"], chain, check=False)
    parameters["initial_state_params"]["product_state"] = [["up"], ["down"]]
    parameters["operator"].insert(0, {"opname": "Sz", "mps_idx": 3})
    parameters["ground_state_params"] = {
        "degenerate": "warn"
    }  # A check then adds no search for further states.
    stopping = changed(parameters, {"run_params.max_hours": 0})
    while not Path("out.h5").exists() or not load("out.h5").spectra:
        assert command_line(stopping) == 75
    assert np.isnan(
        [load("out.h5").spectra[2].total_weight, load("out.h5").spectra[2].broadened(1, 0.1)]
    ).all()
    assert main(["plot", "out.h5"]) == 2 and main(["show", "out.h5"]) == 0
    assert "once all sites have finished" in capsys.readouterr().out
    curves = [spectrum.broadened(OMEGA, 0.1) for spectrum in load(simulate(parameters)).spectra]
    assert command_line(changed(stopping, {"krylov_params.check": True})) == 75
    np.testing.assert_array_equal([s.broadened(OMEGA, 0.1) for s in load("out.h5").spectra], curves)
    assert main(["plot", "out.h5", "out.h5", "--kind", "map"]) == 2


def test_a_missing_component_is_named():
    simulate(job(FEW[1], ("Sz", "Sp"), N_steps=3))
    with pytest.raises(InputError, match="lacks Sm"):
        neutron_intensity(load("out.h5"), OMEGA, 0.1)


@pytest.mark.parametrize(
    ("q", "named"),
    [
        ([1.0, 2.0, 3.0], "2 component"),
        ([[1.0, 2.0], [3.0]], "2 component"),
        ([["x", 0]], "operator[0].q[0][0]"),
        (PATH | {"points": 3}, "points"),
        (PATH | {"labels": ["A"]}, "labels"),
        ({"corners": [[0, 0], [0, 0]]}, "corners"),
    ],
)
def test_bad_wave_vectors_are_refused(q, named, capsys):
    assert command_line(job(q)) == 2 and named in capsys.readouterr().err

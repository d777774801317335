"""A map from an origin has the plane waves of the whole system, whatever its period."""

from pathlib import Path

import numpy as np
import pytest
import tenpy
from dense import Exact, Spins, fermions, filled, hopping, mode, weighted
from jobs import command_line, job, simulate, unsaved_spectra, vector_files
from marks import slow
from matplotlib.collections import QuadMesh

from tenpy_lanczos import load
from tenpy_lanczos.report.plots import maps
from tenpy_lanczos.report.view import View

OMEGA = np.linspace(-2, 6, 81)


def curve(omega, weight, eta=0.2):
    return eta / np.pi / ((OMEGA[:, None] - omega) ** 2 + eta**2) @ weight


def assert_plane_waves(found, exact, waves, operators):
    for spectrum, c in zip(found, waves, strict=True):
        expected = curve(*exact.poles(weighted(c, operators)))
        np.testing.assert_allclose(spectrum.broadened(OMEGA, 0.2), expected, atol=1e-6)


@pytest.mark.parametrize(
    ("field", "sources"),
    [([0.3, -0.3], 2), slow([0.3, -0.1, -0.2], 3), slow([0.3, 0, -0.1, 0, 0, -0.2], 6)],
    ids=str,
)
def test_a_ring_in_a_periodic_field(field, sources):
    s, operator = Spins(6), {"opname": "Sp", "k": "all", "origin": "center"}
    exact = Exact(s.chain(ring=True) - weighted(np.resize(field, 6), s.z), s.sector(0))
    found = unsaved_spectra(job(L=6, method="evolve", operator=operator, model_params__hz=field))
    assert len(found[0].evaluation.entries) == sources
    assert_plane_waves(found, exact, [mode(6, l, ring=True) for l in range(6)], s.p)


@pytest.mark.slow
def test_open_legs_each_get_a_source():
    s, shape = Spins(9), {"lattice": "Square", "Lx": 3, "Ly": 3, "bc_x": "periodic", "bc_y": "ladder"}
    H = s.chain(ring=True, distance=3) + sum(s.bond(j, j + 1) for j in range(9) if j % 3 < 2)
    parameters = job(
        method="evolve",
        operator={"opname": "Sm", "l": [0, 1], "ky": 1.0, "origin": "center"},
        model_params=shape | {"S": 0.5, "conserve": "Sz", "bc_MPS": "finite"},
        initial_state_params__product_state=[[["up"]]],
    )
    waves = [np.kron(mode(3, l, ring=True), np.exp(1j * np.arange(3)) / 3**0.5) for l in (0, 1)]
    exact = Exact(H, s.sector(4.5))
    assert_plane_waves(unsaved_spectra(parameters), exact, waves, s.m)


@pytest.mark.slow
def test_a_twist_on_one_bond_leaves_no_period():
    c, J = fermions(6), [1.0] * 5 + [-1.0]
    exact = Exact(hopping(c, [(j, (j + 1) % 6, J[j]) for j in range(6)]), filled(c, 2))
    parameters = job(
        method="tangent",
        operator={"opname": "Cd", "k": "all", "origin": "center"},
        model_class="FermionModel",
        model_params={"lattice": "Chain", "L": 6, "J": J, "V": 0.0, "mu": 0.0, "bc_x": "periodic"},
        initial_state_params__product_state=[["full"], ["empty"], ["empty"]],
    )
    waves = [mode(6, l, ring=True) for l in range(6)]
    assert_plane_waves(unsaved_spectra(parameters), exact, waves, [a.T for a in c])


def test_between_the_momenta_of_a_ring_it_is_the_plane_wave_and_the_picture_marks_those():
    s, q = Spins(6), np.linspace(0.5, 3.5, 8)
    found = unsaved_spectra(
        job(L=6, method="tangent", operator={"opname": "Sz", "q": q.tolist(), "origin": [0]})
    )
    waves = np.exp(1j * np.outer(q, np.arange(6))) / 6**0.5
    assert len(found[0].evaluation.entries) == 1
    assert_plane_waves(found, Exact(s.chain(ring=True), s.sector(0)), waves, s.z)
    (marks,) = maps(found, View(0.2)).axes[0].lines
    np.testing.assert_allclose(sorted(marks.get_xdata()), [1 / 3, 2 / 3, 1])


@pytest.mark.slow
def test_round_a_torus_it_is_the_plane_wave_at_any_wave_vector():
    s, q = Spins(8), [[0.3, 1.0], [2.0, 2.4]]
    H = 2 * s.chain(distance=4) + sum(
        s.bond(4 * x + y, 4 * x + (y + 1) % 4) for x in range(2) for y in range(4)
    )
    operator = {"opname": "Sz", "q": q, "origin": "center"}
    found = unsaved_spectra(
        job("cylinder", method="evolve", operator=operator, model_params__bc_x="periodic")
    )
    waves = np.exp(1j * np.array(q) @ np.array(list(np.ndindex(2, 4))).T) / 8**0.5
    assert len(found[0].evaluation.entries) == 1
    assert_plane_waves(found, Exact(H, s.sector(0)), waves, s.z)


class LadderWithoutCorners(tenpy.SpinModel):
    def init_lattice(self, params):
        return tenpy.IrregularLattice(super().init_lattice(params), remove=[[0, 0], [3, 1]])


def test_sites_that_were_removed_add_no_weight():
    """In a polarized state, every normalized wave of S- has the weight 1."""
    parameters = job(
        "ladder",
        method="tangent",
        operator={"opname": "Sm", "q": [[0.4, 0.0], [2.0, 1.0]], "origin": "center"},
        model_class="LadderWithoutCorners",
        initial_state_params={"method": "mps_product_state", "product_state": ["up"] * 6},
    )
    assert [spectrum.total_weight for spectrum in unsaved_spectra(parameters)] == pytest.approx([1, 1])


def test_a_density_wave_gives_one_period_of_the_state(capsys):
    c, L = fermions(9), 9
    H = hopping(c, [(j, j + 1, 1.0) for j in range(L - 1)])
    H = H + 6 * sum(a.T @ a @ b.T @ b for a, b in zip(c, c[1:], strict=False))
    exact, k = Exact(H, filled(c, 5)), [0.0, 1.0, np.pi]
    parameters = job(
        method="tangent",
        operator={"opname": "Cd", "k": k, "origin": "center"},
        model_class="FermionModel",
        model_params={"lattice": "Chain", "L": L, "J": 1.0, "V": 6.0, "mu": 0.0},
        initial_state_params__product_state=[["full"], ["empty"]],
        initial_state_params__allow_incommensurate=True,
    )
    assert command_line(parameters) == 0
    assert "repeat every 2 cells" in capsys.readouterr().out
    correlations = np.array([[exact.ground @ (a @ b.T @ exact.ground) for b in c] for a in c])
    weights = [np.mean([np.cos(q * (np.arange(L) - u)) @ correlations[u] for u in (3, 4)]) for q in k]
    assert [spectrum.total_weight for spectrum in load("out.h5").spectra] == pytest.approx(weights, abs=1e-8)


@pytest.mark.slow
def test_a_stopped_map_with_a_period_ends_as_a_straight_run_does():
    operator = {"opname": "Sz", "k": [1.0, 2.0], "origin": "center"}
    parameters = job("heisenberg_open", L=8, chi=8, N=6, method="evolve", operator=operator)
    parameters["model_params"]["hz"] = [0.2, -0.2]
    straight = unsaved_spectra(parameters)
    while command_line(parameters, "-o", "run_params.max_hours", "0"):
        assert Path("out.h5").exists()
    files = vector_files()
    simulate(parameters)
    assert vector_files() == files
    for a, b in zip(straight, load("out.h5").spectra, strict=True):
        np.testing.assert_allclose(a.broadened(OMEGA, 0.3), b.broadened(OMEGA, 0.3), atol=1e-8)
        np.testing.assert_allclose(a.data["bragg"], b.data["bragg"], atol=1e-8)


def test_a_negative_sum_is_not_painted_as_a_gap():
    operator = {"opname": "Sz", "k": "all", "origin": "center"}
    found = unsaved_spectra(job("heisenberg_open", L=6, method="tangent", operator=operator))
    view = View(0.05)
    ax = maps(found, view).axes[0]
    (mesh,) = [each for each in ax.collections if isinstance(each, QuadMesh)]
    S = np.array([spectrum.broadened(view.grid(found), 0.05) for spectrum in found]).T
    colours = mesh.to_rgba(mesh.get_array())[:, :6]
    is_negative = -0.02 * S.max() > S
    assert is_negative.any() and np.all(colours[is_negative] == mesh.cmap.get_bad())
    assert not np.any((colours[S >= 0] == mesh.cmap.get_bad()).all(axis=-1))
    assert "from the ends" in ax.texts[0].get_text()

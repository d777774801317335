"""A map of an open chain stands for the infinite one: its bands cover that, and it leaves out Bragg lines."""

import numpy as np
import pytest
from jobs import command_line, job, unsaved_spectra
from marks import slow

from tenpy_lanczos import load

OMEGA = np.linspace(-1, 4, 101)
K = np.linspace(0, np.pi, 7)


def particle_hole_curves(k, filling, hopping, eta, shape="lorentzian"):
    """The connected density of the infinite chain of free fermions, as [k, omega]."""
    q = filling * np.pi * np.linspace(-1, 1, 4001)[1::2]
    curves = []
    for reached in np.add.outer(k, q):
        omega = 2 * hopping * (np.cos(q) - np.cos(reached))
        x = (OMEGA[:, None] - omega[np.cos(reached) < np.cos(filling * np.pi)]) / eta
        lines = (
            1 / (np.pi * (1 + x**2)) if shape == "lorentzian" else np.exp(-(x**2) / 2) / (2 * np.pi) ** 0.5
        )
        curves.append(lines.sum(axis=1) / eta * filling / len(q))
    return np.array(curves)


def assert_covered(found, exact, eta, shape="lorentzian"):
    """Twice the bands cover nearly all points that are visibly off, and are not far too wide."""
    off = np.abs([spectrum.broadened(OMEGA, eta, shape) for spectrum in found] - exact)
    band = np.array([spectrum.broadened_error(OMEGA, eta, shape) for spectrum in found])
    is_visible = off > 2e-3 * exact.max()
    assert np.mean((off <= 2 * band)[is_visible]) > 0.97 and band.max() < 5 * off.max()


def converging(parameters, eta):
    return parameters | {"algorithm_params": {}, "krylov_params": {"converge": {"eta": eta}}}


@pytest.mark.parametrize(
    ("L", "origin", "eta"), [(12, "center", 0.2), slow(32, "center", 0.1), slow(20, [0], 0.4)]
)
def test_the_ends_count_in_the_bands_and_end_the_run(L, origin, eta, capsys):
    operator = {"opname": "Sz", "k": K.tolist(), "origin": origin}
    parameters = converging(job("heisenberg_open", L=L, operator=operator, model_params__Jz=0.0), eta)
    assert command_line(parameters) == 0
    assert "The limit is the ends of the system" in " ".join(capsys.readouterr().out.split())
    found = load("out.h5").spectra
    assert_covered(found, particle_hole_curves(K, 0.5, 0.5, eta), eta)
    assert_covered(found, particle_hole_curves(K, 0.5, 0.5, eta, "gaussian"), eta, "gaussian")
    for spectrum in found:
        assert spectrum.data["stop_reason"] == spectrum.data["limited_by"] == "ends"
        assert (
            spectrum.data["warning_kinds"] == ["missed_tolerance"] and len(spectrum.evaluation.entries) == 1
        )
        assert spectrum.weight.sum() <= max(spectrum.total_weight, 0) + 1e-12
        assert np.all(spectrum.correlation_error([0.0, 50.0]) > 0)


@pytest.mark.slow
def test_a_long_chain_converges_to_the_infinite_one():
    operator = {"opname": "Sz", "k": K.tolist(), "origin": "center"}
    found = unsaved_spectra(
        converging(job("heisenberg_open", L=100, operator=operator, model_params__Jz=0.0), 0.4)
    )
    exact = particle_hole_curves(K, 0.5, 0.5, 0.4)
    assert found[0].data["stop_reason"] == "converged" and not found[0].warnings
    assert np.abs([spectrum.broadened(OMEGA, 0.4) for spectrum in found] - exact).max() < 0.01 * exact.max()


@pytest.mark.parametrize(
    ("L", "method"), [(12, "evolve"), slow(12, "tangent"), slow(12, "compress"), slow(32, "auto")]
)
def test_the_mean_density_is_a_bragg_line_and_no_part_of_the_curves(L, method, capsys):
    parameters = job(
        operator={"opname": "N", "k": K[1:].tolist(), "origin": "center"},
        model_class="FermionModel",
        model_params={"lattice": "Chain", "L": L, "J": 1.0, "V": 0.0, "mu": 0.0},
        initial_state_params__product_state=[["full"], ["empty"], ["empty"], ["empty"]],
    )
    parameters = converging(parameters, 0.4)
    assert command_line(parameters, "-o", "krylov_params.method", method) == 0
    assert "Bragg lines" in capsys.readouterr().out
    found = load("out.h5").spectra
    assert_covered(found, particle_hole_curves(K[1:], 0.25, 1.0, 0.4), 0.4)
    for spectrum in found:
        assert abs(
            spectrum.total_weight - min(spectrum.k / (2 * np.pi), 0.25)
        ) < 2 * spectrum.correlation_error(0.0)
    ((G, weight, error),) = found[0].data["bragg"]
    assert G == 0 and abs(weight - 1 / 16) < 2 * error < 0.04


@pytest.mark.slow
@pytest.mark.parametrize("L", [15, 16])
def test_neel_order_is_a_bragg_line_even_if_the_state_is_symmetric(L):
    """Baxter's staggered magnetization is (1/2) prod tanh^2(n lambda), with cosh(lambda) = Jz."""
    operator = {"opname": "Sz", "k": [0.5, 2.5, 3.0], "origin": "center"}
    parameters = job("heisenberg_open", L=L, operator=operator, model_params__Jz=6.0)
    parameters["initial_state_params"]["allow_incommensurate"] = True
    order = np.prod(np.tanh(np.arange(1, 20) * np.arccosh(6.0)) ** 2) / 2
    for spectrum in unsaved_spectra(converging(parameters, 0.5)):
        assert spectrum.data["bragg"][:, :2] == pytest.approx(np.array([[np.pi, order**2]]), rel=3e-3)
        # To second order in 1 / Jz, each bond exchanges its spins with the probability 1 / (2 Jz)^2.
        assert spectrum.total_weight == pytest.approx(2 * (1 - np.cos(spectrum.k)) / 12**2, rel=0.15)


@pytest.mark.slow
def test_a_warm_chain_in_a_field_loses_the_mean_of_the_whole_ensemble():
    """Free spins have nothing else: the connected weight is 1/4 - m^2 at every momentum."""
    parameters = job(
        "heisenberg_open",
        L=6,
        method="evolve",
        operator={"opname": "Sz", "k": [0.0, 1.0], "origin": "center"},
        ground_state_params={"temperature": 0.5},
    )
    parameters["model_params"] |= {"Jx": 0.0, "Jy": 0.0, "Jz": 0.0, "hz": 1.0}
    m = np.tanh(1.0) / 2
    for thermal in "sum", "purification":
        parameters["ground_state_params"]["thermal"] = thermal
        for spectrum in unsaved_spectra(parameters):
            assert spectrum.total_weight == pytest.approx(1 / 4 - m**2, abs=2e-3)
            assert spectrum.data["bragg"][:, :2] == pytest.approx(np.array([[0, m**2]]), abs=2e-3)


@pytest.mark.slow
def test_the_magnon_of_the_haldane_chain_stays_within_the_sum_rule():
    """In the infinite chain it has 3.76 of the 3.86 at k = pi, and the gap is 0.4105."""
    operator = {"opname": "Sz", "k": "pi", "origin": "center"}
    parameters = converging(job("heisenberg_open", L=48, operator=operator, model_params__S=1), 0.15)
    parameters["krylov_params"]["symmetry"] = "SU2"
    (spectrum,) = unsaved_spectra(parameters)
    n = np.argmax(spectrum.weight)
    assert spectrum.weight.sum() <= spectrum.total_weight + 1e-9
    assert abs(spectrum.weight[n] - 3.76) < 2 * spectrum.weight_error[n]
    assert abs(spectrum.omega[n] - 0.4105) < 2 * spectrum.omega_error[n]


def test_the_bragg_line_of_a_spiral_lies_where_its_wave_has_a_mean():
    """In this field <S+_j> is exp(2 pi i j / 3) / 2, which only the wave with k = 4 pi / 3 adds up."""
    turn = 2 * np.pi * np.arange(3) / 3
    model = {
        "conserve": None,
        "hx": np.cos(turn).tolist(),
        "hy": np.sin(turn).tolist(),
        "Jx": 0,
        "Jy": 0,
        "Jz": 0,
    }
    parameters = job(
        "heisenberg_open", L=12, operator={"opname": "Sp", "k": 1.0, "origin": "center"}, method="tangent"
    )
    parameters["model_params"] |= model
    (spectrum,) = unsaved_spectra(parameters)
    assert spectrum.data["bragg"][:, :2] == pytest.approx(np.array([[4 * np.pi / 3, 1 / 4]]))


@pytest.mark.slow
def test_other_blocks_on_the_same_sites_change_no_map_and_are_not_limited_by_its_ends():
    the_map = {"opname": "Sp Sm", "k": [0.0, 1.0], "origin": "center"}
    others = [{"opname": "Sp Sm", "q": np.arange(7.0).tolist()}, {"opname": "Sp Sm", "mps_idx": 3}]
    alone, found = (
        unsaved_spectra(converging(job("heisenberg_open", L=6, operator=blocks), 0.3))
        for blocks in (the_map, [the_map, *others])
    )
    assert [s.total_weight for s in found[:2]] == pytest.approx([s.total_weight for s in alone], abs=1e-8)
    assert abs(found[0].total_weight) < 1e-8
    assert [spectrum.data["stop_reason"] for spectrum in found] == ["ends"] * 2 + ["converged"] * 8


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "lines"),
    [
        ({"model_params__Jz": 12.0}, [[0, 1 / 4], [np.pi, 0.2465]]),
        ({"model_params__Jz": -2.0, "ground_state_params__sectors": "search"}, [[0, 1 / 2]]),
    ],
)
def test_a_density_has_the_order_of_its_spin_beside_its_mean(changes, lines):
    operator = {"opname": "Sp Sm", "k": "pi", "origin": "center"}
    (spectrum,) = unsaved_spectra(job("heisenberg_open", L=8, method="tangent", operator=operator, **changes))
    assert spectrum.data["bragg"][:, :2] == pytest.approx(np.array(lines), abs=2e-3)
    assert abs(spectrum.total_weight) < 0.01

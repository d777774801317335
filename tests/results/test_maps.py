"""A `Map` for each operator block with momenta: its arrays, its other momenta, its picture and its pickle."""

import io
import pickle
import re
from dataclasses import replace
from functools import cache
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from dense import Exact, Spins, mode, weighted
from jobs import AT_ONCE, DATA, command_line, job, unsaved_output

import tenpy_lanczos
from tenpy_lanczos import InputError, load
from tenpy_lanczos.cli import main
from tenpy_lanczos.report import plots
from tenpy_lanczos.report.table import summary
from tenpy_lanczos.report.view import View

OMEGA = np.linspace(-1, 4, 51)
SPINS = Spins(6)
RING = Exact(SPINS.chain(ring=True), SPINS.sector(0))
BLOCKS = [
    {"opname": "Sz", "l": [3, 1]},
    {"opname": "Sz", "lat_idx": [0, 0]},
    {"opname": "Sz", "l": [2]},
    {"opname": "Sp", "k": "all", "origin": "center"},
    {"opname": "Sz", "q": {"corners": [[0], [3]], "points": 8}},
]


@cache
def ring():
    return unsaved_output(job(L=6, method="evolve", operator=BLOCKS, krylov_params__symmetry="SU2"))


def ladder(**momenta):
    operator = {"opname": "Sz", "ky": "all", "origin": "center"} | momenta
    return unsaved_output(job("ladder", chi=8, N=6, method="evolve", operator=operator)).maps[0]


@pytest.fixture(autouse=True)
def no_windows():
    plt.switch_backend("agg")
    yield
    plt.close("all")


def curve_of(operator):
    omega, weight = RING.poles(operator)
    return 0.2 / np.pi / ((OMEGA[:, None] - omega) ** 2 + 0.2**2) @ weight


def test_each_block_with_momenta_is_a_map_in_the_order_asked_for():
    first, second, from_origin, path = ring().maps
    np.testing.assert_allclose(first.k, [np.pi, np.pi / 3])
    assert first.ky is first.q is path.k is None and second.k.shape == (1,) and path.q.shape == (8, 1)
    assert first.spectra == ring().spectra[:2] and path.spectra == ring().spectra[-8:]
    for found, operators in (first, SPINS.z), (from_origin, SPINS.p):
        exact = [weighted(np.exp(1j * k * np.arange(6)) / 6**0.5, operators) for k in found.k]
        exact = [curve_of(A) if k else 0 * OMEGA for A, k in zip(exact, found.k, strict=True)]
        np.testing.assert_allclose(found.broadened(OMEGA, 0.2), exact, atol=1e-7)
        assert found.broadened_error(OMEGA, 0.2, "gaussian").shape == (len(found.k), len(OMEGA))
    omega, weight = RING.poles(weighted(mode(6, 3, ring=True), SPINS.z))
    assert first.correlation([2.0])[0, 0] == pytest.approx(weight @ np.exp(-2j * omega), abs=1e-7)
    assert np.all(path.correlation_error([0.0, 2.0]) < 1e-4)


def test_a_momentum_of_a_map_holds_none_of_the_recursion_of_a_site():
    data = ring().maps[2].spectra[3].data
    assert data["W"] is data["b"] is data["cycles"] is None and data["l"] == 3
    assert data["energy"] == pytest.approx(RING.energy)
    assert ring().spectra[0].data.keys() <= data.keys()


def test_a_long_path_has_every_other_wave_vector():
    other = ring().maps[3].at([0.5, "2pi/3"])
    assert [spectrum.label for spectrum in other.spectra] == ["Sz q=[0.5]", "Sz q=[2.09439510239]"]
    exact = [curve_of(weighted(np.exp(1j * q * np.arange(6)) / 6**0.5, SPINS.z)) for q in other.q[:, 0]]
    np.testing.assert_allclose(other.broadened(OMEGA, 0.2), exact, atol=1e-7)


def test_at_other_momenta_an_origin_gives_what_a_run_at_those_gives():
    moved, direct = ladder(k="all").at(np.array([0.3, 2.5])), ladder(k=[0.3, 2.5])
    assert [each.label for each in moved.spectra] == [each.label for each in direct.spectra]
    np.testing.assert_allclose([moved.k, moved.ky], [[0.3, 2.5] * 2, [0, 0, np.pi, np.pi]])
    for method in "broadened", "broadened_error":
        np.testing.assert_allclose(
            *(getattr(each, method)(OMEGA, 0.3) for each in (moved, direct)), atol=1e-8
        )

    assert len(moved.plot().figure.axes) == 4  # Each ky has a panel and a colour bar.
    with pytest.raises(InputError, match="ky"):
        moved.plot(plt.gca())
    assert "ky=1pi" in moved.plot(plt.figure().gca(), ky="pi").get_title()


def test_momenta_with_recursions_of_their_own_can_only_be_chosen_from():
    own, _, from_origin, _ = ring().maps
    assert own.at(["pi/3", -np.pi]).spectra == own.spectra[::-1]
    for refused, momenta, cause in (
        (own, 0, "none for l=0"),
        (from_origin, 1.3, "not allowed"),
        (own, "x", "no"),
    ):
        with pytest.raises(InputError, match=cause):
            refused.at(momenta)


def test_a_map_of_an_earlier_release_has_other_momenta_too():
    (old,) = load(DATA / "format_3" / "map_finished.h5").maps
    np.testing.assert_allclose(old.at(old.k[3]).broadened(OMEGA, 0.3)[0], old.broadened(OMEGA, 0.3)[3])


def test_plot_draws_what_the_command_draws_on_the_axes_that_it_is_given():
    found, (left, right) = ring().maps[2], plt.subplots(1, 2)[1]
    assert found.plot(left, 0.2, omega_max=3.0) is left and left.get_ylim()[1] == 3
    of_command = plots.maps(found.spectra, View(0.2, omega_max=3.0)).axes[0]
    np.testing.assert_array_equal(left.collections[0].get_array(), of_command.collections[0].get_array())
    omega = np.linspace(*left.get_ylim(), len(left.collections[0].get_array()))
    np.testing.assert_allclose(left.collections[0].get_array()[:, 3], found.broadened(omega, 0.2)[3])

    for n, spectrum in enumerate(found.spectra[1:3]):
        assert spectrum.plot(right, 0.2, kind="curves", label=f"J = {n}") is right
        omega, curve = right.lines[n].get_data()
        np.testing.assert_allclose(curve, spectrum.broadened(omega, 0.2))
    assert right.lines[0].get_color() != right.lines[1].get_color()
    assert [text.get_text() for text in right.get_legend().texts] == [
        "J = 0",
        "J = 1",
    ] and not right.get_title()
    assert found.spectra[3].plot().figure is plt.gcf() is not left.figure
    for bad in {"eta": -1.0}, {"shape": "box"}, {"omega_min": 2.0, "omega_max": 1.0}:
        with pytest.raises(InputError, match=next(iter(bad))):
            found.plot(**bad)


def test_a_map_and_its_cuts_fit_among_other_panels():
    found, (left, right) = ring().maps[2], plt.subplots(1, 2)[1]
    found.plot(left, vmax=0.25, colorbar=False, annotate=False)
    assert left.collections[0].norm.vmax == 0.25 and len(left.figure.axes) == 2
    assert not (left.get_title() or left.texts or left.get_legend())
    for eta in 0.2, 0.4:
        found.spectra[3].plot(right, eta, label="cut")
    legend = right.get_legend()
    assert ["0.2" in text.get_text() for text in legend.texts] == [True, False]
    assert "0.4" in legend.texts[1].get_text() and not legend.get_title().get_text()
    with pytest.raises(InputError, match="eta="):
        found.plot(0.2)


@pytest.mark.slow
def test_momenta_that_have_not_begun_are_unknown_and_not_zero():
    parameters = job(L=4, method="evolve", operator={"opname": "Sz", "l": [1, 2]})
    while not (Path("out.h5").exists() and any(len(each.omega) for each in load("out.h5").spectra)):
        assert command_line(parameters, *AT_ONCE) == 75
    (found,) = load("out.h5").maps
    begun, waiting = found.broadened(OMEGA, 0.2)
    assert begun.min() > 0 and np.isnan(waiting).all() and np.isnan(found.correlation(1.0)[1])
    assert "not yet run" in found.plot().texts[0].get_text()
    assert main(["show", "out.h5", "--curve", "S.dat"]) == main(["plot", "out.h5"]) == 0


def test_a_single_momentum_is_drawn_as_a_spectrum_even_if_it_is_given_twice():
    assert "S(\\omega)" in ring().maps[2].at(["pi", "pi"]).plot().get_ylabel()


def test_two_outputs_with_the_same_map_do_not_share_a_panel():
    with pytest.raises(InputError, match="same map"):
        plots.refuse_rival_maps([ring(), ring()])
    halves = [replace(ring(), spectra=ring().maps[2].spectra[start::2]) for start in (0, 1)]
    plots.refuse_rival_maps(halves)


def test_the_rows_of_a_table_have_the_numbers_by_which_show_picks_a_spectrum():
    rows = re.findall(r"^ +(\d+)  (\S+) ", summary(ring()).split("Sp at 6 momenta")[1], re.MULTILINE)
    assert len(rows) == 6 + 8
    for number, momentum in rows:
        A = ring().spectra[int(number)].operator
        assert float(momentum) == pytest.approx(A.k / np.pi if A.q is None else A.q[0], abs=1e-3)


def test_a_pickle_names_only_public_classes_and_keeps_the_numbers():
    named = set()

    class Listing(pickle.Unpickler):
        def find_class(self, module, name):
            named.add((module, name))
            return super().find_class(module, name)

    first, chosen = ring().spectra[0], ring().maps[2].spectra[3].select(weight_cut=0.5)
    held = ring(), ring().maps[2].at("pi"), chosen, first.moments(), first.history()
    output, at_pi, again, *_ = Listing(io.BytesIO(pickle.dumps(held))).load()
    ours = {name for name in named if name[0].startswith("tenpy_lanczos")}
    assert {module for module, _ in ours} == {"tenpy_lanczos"}
    assert {name for _, name in ours} <= set(tenpy_lanczos.__all__)
    for before, after in zip([*ring().maps, held[1]], [*output.maps, at_pi], strict=True):
        np.testing.assert_allclose(after.broadened(OMEGA, 0.2), before.broadened(OMEGA, 0.2), atol=1e-14)
        np.testing.assert_allclose(
            after.broadened_error(1.0, 0.2), before.broadened_error(1.0, 0.2), atol=1e-9
        )
    assert again.omega.tolist() == chosen.omega.tolist() and len(again.omega) == 1
    assert len({spectrum.evaluation for spectrum in output.maps[2].spectra}) == 1

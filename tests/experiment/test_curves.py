"""Resolutions, the elastic line, dispersions, cuts and units, against closed forms."""

import math
import os
import pickle
import subprocess
from functools import cache
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from cells import parameters, run, sized, spins
from jobs import COMMAND, command_line, job, unsaved_output
from scipy.linalg import expm

from tenpy_lanczos import InputError, load
from tenpy_lanczos.cli import main

OMEGA, K = np.linspace(-1, 3, 81), np.array([0.3, 1.0, 2.0, 3.0])
MAGNON = 1.2 - np.cos(K)


def lorentzian(x, eta):
    return eta / np.pi / (x**2 + eta**2)


def gaussian(x, eta):
    return np.exp(-((x / eta) ** 2) / 2) / np.sqrt(2 * np.pi) / eta


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@cache
def magnons():
    model, unit = spins(Jx=-1, Jy=-1, Jz=-1, hz=0.2, L=1), {"energy_unit": "meV"}
    return run(model, {"opname": "Sm", "k": K}, ["up"], spectrum_params=unit).maps[0]


@pytest.mark.parametrize("shape", [lorentzian, gaussian])
@pytest.mark.parametrize(
    "eta", [lambda w: 0.05 + 0.1 * w, lambda w: 0.2 * math.sqrt(1 - w / 2.5), lambda w: 0.1]
)
def test_each_line_gets_the_width_at_its_own_energy(shape, eta):
    """The root is not defined at some of the points, nor at the faint lines beyond the band."""
    exact = np.array([shape(OMEGA - w, eta(w)) for w in MAGNON])
    S, error = (f(OMEGA, eta, shape.__name__) for f in (magnons().broadened, magnons().broadened_error))
    np.testing.assert_allclose(S, exact, atol=2e-3)
    assert np.all(np.abs(S - exact) <= 2 * error + 1e-5) and error.max() < 0.05
    np.testing.assert_allclose(magnons().spectra[1].broadened(OMEGA, eta, shape.__name__), S[1], atol=1e-9)


@pytest.mark.parametrize("eta", [lambda w: 1 - w, lambda w: np.nan * w, lambda w: 0.0, -0.1, "wide"])
def test_a_width_that_is_not_positive_is_refused(eta):
    for function in magnons().broadened, magnons().broadened_error:
        with pytest.raises(InputError, match="eta"):
            function(OMEGA, eta)


def test_the_dispersion_of_a_ferromagnet_is_its_magnon():
    omega, error = magnons().dispersion(0.1)
    assert np.all(np.abs(omega - MAGNON) <= 2 * error + 1e-6) and error.max() < 2e-3
    np.testing.assert_allclose(magnons().dispersion(lambda w: 0.1 + w / 9).omega, MAGNON, atol=1e-4)


def test_a_map_takes_another_coupling_and_a_resolution_in_the_momentum():
    seen = pickle.loads(pickle.dumps(magnons().smeared(0.2).scaled(3.0, "K"))).at([0.7, 2.0])
    x, weights = np.polynomial.hermite_e.hermegauss(60)
    lines = 3 * (1.2 - np.cos(seen.k[:, None, None] + 0.2 * x))
    exact = gaussian(3 * OMEGA[:, None] - lines, 0.3) @ weights / weights.sum()
    np.testing.assert_allclose(seen.broadened(3 * OMEGA, 0.3, "gaussian"), exact, atol=2e-4)
    assert "[K]" in seen.plot().get_ylabel() and not len(seen.spectra[0].omega)

    larger = magnons().scaled(3.0)
    np.testing.assert_allclose([each.omega[0] for each in larger.spectra], 3 * MAGNON, atol=1e-4)
    np.testing.assert_allclose(
        3 * larger.broadened_error(3 * OMEGA, 0.3), magnons().broadened_error(OMEGA, 0.1)
    )
    np.testing.assert_allclose(larger.correlation([1.0])[:, 0], np.exp(-3j * MAGNON), atol=1e-4)


def in_a_field(temperature, L=4):
    """The exact lines of Sz on the first site and at k = 0, and their means."""
    Sx, Sy, Sz = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]]) / 2

    def on(op, j):
        return np.kron(np.kron(np.eye(2 ** (j % L)), op), np.eye(2 ** (L - 1 - j % L)))

    H = sum(sum(on(S, j) @ on(S, j + 1) for S in (Sx, Sy, Sz)) - on(Sz + 0.3 * Sx, j) for j in range(L))
    E, V = np.linalg.eigh(H)
    p = np.exp((E[0] - E) / (temperature or 1e-3))
    for A in on(Sz, 0), sum(on(Sz, j) for j in range(L)) / np.sqrt(L):
        A, p = V.conj().T @ A @ V, p / p.sum()
        connected = np.abs(A - (p @ A.diagonal()) * np.eye(len(E))) ** 2 * p
        yield lorentzian(OMEGA[:, None] - (E[:, None] - E).ravel(), 0.3) @ connected.ravel()


@pytest.mark.parametrize(
    "states",
    [{}, {"temperature": 0.2, "thermal": "sum"}, {"temperature": 0.5, "thermal": "purification"}],
    ids=["cold", "sum", "purification"],
)
def test_without_the_elastic_line_a_curve_is_that_of_A_less_its_mean(states):
    blocks = [
        {"opname": "Sz", "mps_idx": 0},
        {"opname": "Sz", "k": 0},
        {"opname": "Sz", "k": 0, "origin": [2]},
    ]
    field = {"model_params__conserve": None, "model_params__hz": 1.0, "model_params__hx": 0.3}
    output = unsaved_output(
        job(L=4, operator=blocks, N=16, method="auto", ground_state_params=states, **field)
    )
    site, wave = in_a_field(states.get("temperature"))
    for spectrum, exact in zip(output.spectra, (site, wave, wave), strict=True):
        assert np.abs(spectrum.broadened(OMEGA, 0.3) - exact).max() > 0.015
        np.testing.assert_allclose(spectrum.broadened(OMEGA, 0.3, elastic=False), exact, atol=1.5e-3)


def test_an_infinite_site_loses_its_mean_and_a_map_has_no_peak_without_weight():
    blocks = [{"opname": "Sz", "mps_idx": 0}, {"opname": "Sz", "k": [0, 1.5]}]
    output = run(spins(Jz=4.0), blocks, krylov_params=sized(16, 8))
    site, mean = output.spectra[0], output.means["Sz"][0]
    line = site.broadened(OMEGA, 0.1) - site.broadened(OMEGA, 0.1, elastic=False)
    np.testing.assert_allclose(line, mean**2 * lorentzian(OMEGA, 0.1), atol=1e-6)
    assert site.elastic_weight == pytest.approx(mean**2) and 0 < site.elastic_weight_error < 1e-3
    omega, error = output.maps[0].dispersion(0.5)
    assert np.isnan([omega[0], error[0]]).all() and 2 < omega[1] < 6


CURRENT = {
    "terms": [
        {"ops": ops, "offsets": [0, 1], "strength": c}
        for ops, c in ((["Sp", "Sm"], 0.5j), (["Sm", "Sp"], -0.5j))
    ]
}


@pytest.mark.parametrize("L", [np.inf, 6])
def test_the_current_of_the_xx_chain_has_the_drude_weight_of_free_fermions(L):
    """It is conserved, and so all of <j j> lies at zero. A ring has other momenta for either parity."""
    warm, operator = {"ground_state_params": {"temperature": 1.0}}, CURRENT | {"k": 0}
    if np.isinf(L):
        k = np.linspace(0, 2 * np.pi, 100, endpoint=False)
        exact = np.mean(np.sin(k) ** 2 / np.cosh(np.cos(k) / 2) ** 2) / 4
        (spectrum,) = run(spins(Jz=0.0), operator, **warm, krylov_params=sized(23, 6)).spectra
    else:
        ups = [np.kron(np.kron(np.eye(2**j), [[0, 1], [0, 0]]), np.eye(2 ** (L - 1 - j))) for j in range(L)]
        hops = sum(ups[j - 1] @ ups[j].T for j in range(L)) / 2
        rho, j = expm(-hops - hops.T), 1j * (hops - hops.T)
        exact = np.trace(rho @ j @ j).real / np.trace(rho) / L
        (spectrum,) = unsaved_output(
            job(L=L, operator=operator, method="auto", N=8, model_params__Jz=0, **warm)
        ).spectra
    assert abs(spectrum.elastic_weight - exact) <= 2 * spectrum.elastic_weight_error < 0.02 * exact


def test_a_correlation_that_still_falls_has_no_plateau():
    """On one site of the XX chain at infinite temperature, it is J_0(t)^2 / 4."""
    hot = {"ground_state_params": {"temperature": np.inf}, "krylov_params": sized(16, 6)}
    (spectrum,) = run(spins(Jz=0.0), {"opname": "Sz", "mps_idx": 0}, **hot).spectra
    assert np.isnan([spectrum.elastic_weight, spectrum.elastic_weight_error]).all()


@pytest.mark.slow
def test_the_shoulder_of_a_diffusive_current_is_no_drude_weight():
    """In the gapped XXZ chain, C(t) rests at 2.4% of C(0) from t = 4 to 10."""
    sizes = {"converge": {"t_max": 8}, "trunc_params": {"chi_max": 64}}
    hot = {"ground_state_params": {"temperature": np.inf}, "krylov_params": sizes}
    (spectrum,) = run(spins(Jz=1.5), CURRENT | {"k": 0}, **hot).spectra
    assert not spectrum.elastic_weight > 2 * spectrum.elastic_weight_error


def xx_ring_or_chain(L, goal):
    """Sz at k = 2 pi / 3, and its exact lines."""
    operator, n = {"opname": "Sz", "k": "2pi/3"}, 600 if np.isinf(L) else L
    k = 2 * np.pi * (np.arange(n) + (n % 4 == 0) / 2) / n
    before, after = -np.cos(k), -np.cos(k + 2 * np.pi / 3)
    omega = (after - before)[(before < 0) & (after > 0)]
    if np.isinf(L):
        return run(spins(Jz=0.0), operator, krylov_params={"converge": goal}).spectra[0], omega, 1 / n
    changes = {"model_params__Jz": 0, "krylov_params": {"converge": goal}}
    return unsaved_output(job(L=L, operator=operator, **changes)).spectra[0], omega, 1 / n


@pytest.mark.parametrize("L", [np.inf, 12])
def test_converge_judges_a_gaussian_curve_or_the_correlation(L):
    spectrum, omega, weight = xx_ring_or_chain(L, {"eta": 0.25, "shape": "gaussian"})
    exact = weight * gaussian(OMEGA[:, None] - omega, 0.25).sum(axis=1)
    assert spectrum.data["stop_reason"] == "converged"
    assert np.abs(spectrum.broadened(OMEGA, 0.25, "gaussian") - exact).max() < 0.02 * exact.max()
    assert "Gaussian" in spectrum.plot(kind="curves").get_legend().get_title().get_text()

    t = np.linspace(0, 8, 33)
    spectrum, omega, weight = xx_ring_or_chain(L, {"t_max": 8})
    exact = weight * np.exp(-1j * np.outer(t, omega)).sum(axis=1)
    assert spectrum.data["stop_reason"] == "converged" and spectrum.plot().get_xlim() == (0, 8)
    assert np.abs(spectrum.correlation(t) - exact).max() < 0.02 * exact[0].real
    assert spectrum.correlation_error(t).max() < 0.015 * exact[0].real


@pytest.mark.parametrize("goal", [{"eta": 1, "t_max": 1}, {"t_max": 1, "shape": "gaussian"}, {"t_max": 0}])
def test_a_goal_must_be_one_thing(goal):
    with pytest.raises(InputError, match="converge"):
        run(spins(), {"opname": "Sz", "k": 0}, krylov_params={"converge": goal})


def test_cuts_draw_the_curves_of_the_map():
    ax = magnons().plot_cuts(eta=0.2, omega=[0.5, 1.5])
    for line, omega in zip(ax.lines, (0.5, 1.5), strict=True):
        np.testing.assert_allclose(
            line.get_xydata().T, [K / np.pi, lorentzian(omega - MAGNON, 0.2)], atol=1e-3
        )
    ax = magnons().plot_cuts(eta=lambda w: 0.2, momenta=["pi/2", 2.5])
    for line, k in zip(ax.lines, (np.pi / 2, 2.5), strict=True):
        omega, S = line.get_xydata().T
        np.testing.assert_allclose(S, lorentzian(omega - 1.2 + np.cos(k), 0.2), atol=1e-3)
    assert "meV" in ax.get_xlabel() and "1/meV" in ax.get_ylabel()
    with pytest.raises(InputError, match="either"):
        magnons().plot_cuts()


def test_a_dataset_has_the_curves_with_their_momenta_and_units():
    data = magnons().to_xarray(OMEGA, 0.2, "gaussian")
    np.testing.assert_allclose(data.S.sel(k=1.0), gaussian(OMEGA - MAGNON[1], 0.2), atol=1e-3)
    np.testing.assert_array_equal(data.error, magnons().broadened_error(OMEGA, 0.2, "gaussian"))
    assert (data.omega.units, data.S.units, data.S.dims) == ("meV", "1/meV", ("k", "omega"))
    data.to_netcdf("map.nc")


@pytest.mark.parametrize("unit", ["meV", "$ \\bad{", "=1+1"])
def test_the_unit_reaches_every_table_export_and_picture(unit, capsys):
    assert command_line(parameters()) == command_line(parameters(spectrum_params={"energy_unit": unit})) == 0
    assert load("out.h5").spectra[0].data["energy_unit"] == unit
    exports = ["--csv", "--json", "--curve", "--green", "--correlation", "--dispersion"]
    for option in ([], *([name, "-"] for name in exports)):
        capsys.readouterr()
        assert main(["show", "out.h5", "--no-elastic", *option]) == 0
        assert (unit[:2] if option[:1] != ["--csv"] else "energy_unit") in capsys.readouterr().out
    for option in ["--kind", "map"], ["--cut-at", "4"], ["--kind", "time", "--spectrum", "0"]:
        assert main(["plot", "out.h5", "-o", "out.svg", *option]) == 0
        assert unit[1:] in Path("out.svg").read_text()


@pytest.mark.slow
def test_a_unit_with_other_letters_is_shown_on_a_plain_terminal():
    assert command_line(parameters(spectrum_params={"energy_unit": "µeV"})) == 0
    plain = os.environ | {"PYTHONIOENCODING": "ascii"}
    assert (
        b"eV, curves" in subprocess.run([*COMMAND, "show", "out.h5"], env=plain, capture_output=True).stdout
    )

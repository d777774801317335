"""C(t) agrees with exact time evolution, and curves can be exported as plain columns."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from dense import Exact, Spins, mode, weighted
from jobs import DATA, job, spectra, truncated

from tenpy_lanczos import InputError, load
from tenpy_lanczos.cli import main


def test_the_correlation_is_that_of_the_time_evolution():
    spins, t = Spins(8), np.array([[0.0, 1.5], [-4.0, 100.0]])
    omega, weight = Exact(spins.chain()).poles(weighted(mode(8, 3), spins.p))
    (spectrum,) = spectra(job("heisenberg_open", L=8, method="tangent", operator={"opname": "Sp", "l": 3}))
    np.testing.assert_allclose(
        spectrum.correlation(t), np.exp(-1j * t[..., None] * omega) @ weight, atol=1e-9
    )
    error = spectrum.correlation_error(t)
    assert error.shape == t.shape and np.all((error > 0) & (error < 1e-5))
    assert spectrum.correlation_error(1.5) == error[0, 1] and spectrum.correlation_error([]).shape == (0,)
    with pytest.raises(InputError, match="real times"):
        spectrum.correlation(1j)


def test_columns_hold_what_the_methods_give(capsys):
    first, second = spectra(truncated("tangent", operator={"opname": "Sp", "l": [5, 2]}))
    flags = [
        "--curve",
        "S.dat",
        "--green",
        "G.dat",
        "--correlation",
        "C.dat",
        "--eta",
        "0.2",
        "--t-max",
        "30",
    ]
    assert main(["show", "out.h5", *flags]) == 0
    omega, *_, S, error = np.loadtxt("S.dat").T
    np.testing.assert_allclose([S, error], [second.broadened(omega, 0.2), second.broadened_error(omega, 0.2)])
    x, y, real, imaginary, error, *_ = np.loadtxt("G.dat").T
    np.testing.assert_allclose(real + 1j * imaginary, first.green(x + 0.2j))
    np.testing.assert_allclose(error, first.green_error(x + 1j * y), rtol=1e-6)
    t, real, imaginary, error, *_ = np.loadtxt("C.dat").T
    np.testing.assert_allclose(real + 1j * imaginary, first.correlation(t), atol=1e-9)
    assert t[-1] == 30 and error[-1] == pytest.approx(first.correlation_error(30.0))
    assert "WARNING" in Path("S.dat").read_text() and "column 4: S of Sp l=2" in Path("S.dat").read_text()
    capsys.readouterr()
    assert main(["show", "out.h5", "--green", "-", "--beta", "10", "--spectrum", "1"]) == 0
    assert np.loadtxt(capsys.readouterr().out.splitlines())[0, :2] == pytest.approx([0, 2 * np.pi / 10])
    assert main(["show", "out.h5", "--curve", "S.dat", "--eta", "0"]) == 2
    assert main(["plot", "out.h5", "--kind", "time"]) == 0 and Path("out_time.png").exists()


def test_fermions_get_odd_matsubara_frequencies_and_share_no_columns_with_bosons(capsys):
    spectra(job("hubbard", L=2, operator=[{"opname": name, "mps_idx": 0} for name in ("Cdu", "Nu")]))
    flags = ["show", "out.h5", "--green", "G.dat", "--beta", "10"]
    assert main(flags) == 2 and "--spectrum" in capsys.readouterr().err
    assert main([*flags, "--spectrum", "0"]) == 0 and np.loadtxt("G.dat")[0, 1] == pytest.approx(np.pi / 10)


def test_without_a_check_the_errors_are_unknown():
    shutil.copy(DATA / "format_1" / "compress_finished.h5", "out.h5")
    assert np.isnan(load("out.h5").spectra[0].correlation_error([0.0, 1.0])).all()
    assert (
        main(["show", "out.h5", "--correlation", "C.dat"]) == 0 and np.isnan(np.loadtxt("C.dat")[:, 3]).all()
    )
    assert main(["plot", "out.h5", "--kind", "time"]) == 0

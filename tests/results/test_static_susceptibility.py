"""At a temperature, ``green_function`` at z = 0 is minus the static susceptibility."""

import re
from pathlib import Path

import numpy as np
import pytest
from dense import Spins
from jobs import simulate, unsaved_spectra

from tenpy_lanczos import InputError, green_function, green_function_error, load
from tenpy_lanczos.cli import main


def job(operator, temperature, **couplings):
    return {
        "model_class": "SpinModel",
        "model_params": {"lattice": "Chain", "L": 3, "conserve": "Sz", "bc_MPS": "finite"} | couplings,
        "initial_state_params": {"method": "mps_product_state", "product_state": ["up", "down", "up"]},
        "ground_state_params": {"sectors": "search", "temperature": temperature},
        "operator": operator,
        "output_filename": "out.h5",
    }


def susceptibility(H, operators, beta):
    """The integral of <A_i^dag(tau) A_j> from 0 to beta, as [i, j]."""
    E, U = np.linalg.eigh(H.toarray())
    p, omega = np.exp(-beta * E) / np.exp(-beta * E).sum(), E[:, None] - E
    is_elastic = np.abs(omega) < 1e-9
    kernel = np.where(is_elastic, beta * p, (p - p[:, None]) / np.where(is_elastic, 1, omega))
    A = np.array([U.conj().T @ operator.toarray() @ U for operator in operators])
    return np.einsum("inm,jnm,nm->ij", A.conj(), A, kernel)


def test_the_value_at_zero_has_beta_times_the_elastic_weight():
    simulate(job([{"opname": "Sz", "mps_idx": 0}, {"opname": "Sp", "mps_idx": 0}], 0.2))
    spectrum = load("out.h5").spectra[0]
    z = 2j * np.pi * np.arange(3) / 5
    chi = -green_function([spectrum], [spectrum], z)[:, 0, 0]
    assert chi[0] == pytest.approx(0.793797, abs=1e-6)
    assert 0 < green_function_error([spectrum], [spectrum], z).max() < 1e-5

    assert main(["show", "out.h5", "--green", "G.dat", "--beta", "5"]) == 0
    of_Sz, of_Sp = re.findall(r"# static susceptibility of .*: (\S+)", Path("G.dat").read_text())
    assert float(of_Sz) == pytest.approx(0.793797, abs=1e-6) and of_Sp == "unknown"
    _, nu, real, imag = np.loadtxt("G.dat")[0, :4]
    assert nu == pytest.approx(z[1].imag) and real + 1j * imag == pytest.approx(spectrum.green(z[1]))


def test_cross_elements_of_an_operator_that_is_not_hermitian():
    rows = np.array([[1, 0.5j, 0], [0.3, 1, -1j]])

    def blocks(name, coefficients):
        plain = [{"opname": name, "coefficients": row.tolist()} for row in coefficients]
        return [block | {"cross": plain} for block in plain]

    spectra = unsaved_spectra(job(blocks("Sp", rows) + blocks("Sm", rows.conj()), 0.7, hz=0.3, muJ=0.4))
    spins = Spins(3)
    current = sum(0.2j * spins.m[j] @ spins.p[j + 1] for j in range(2))
    H = spins.chain() - 0.3 * sum(spins.z) + current + current.conj().T
    exact = susceptibility(
        H, [sum(c * p for c, p in zip(row, spins.p, strict=True)) for row in rows], 1 / 0.7
    )
    assert abs(exact[0, 1].imag) > 0.01
    np.testing.assert_allclose(-green_function(spectra[:2], spectra[2:], 0), exact, atol=1e-7)
    assert 0 < green_function_error(spectra[:2], spectra[2:], 0).max() < 1e-5


def test_it_is_refused_if_the_operator_leaves_the_sector_of_the_ensemble():
    operators = [{"opname": name, "mps_idx": 0} for name in ("Sp", "Sm", "Sz")]
    states = {"temperature": 0.7, "sectors": "fixed"}
    Sp, Sm, Sz = unsaved_spectra(job(operators, 0.7) | {"ground_state_params": states})
    with pytest.raises(InputError, match="sectors: search"):
        green_function([Sp], [Sm], 0)
    assert -green_function([Sz], [Sz], 0).real.item() > 0

"""A model may conserve the dipole moment, so that its charges depend on the position."""

import gzip
from pathlib import Path

import numpy as np
import pytest
import tenpy
from dense import Exact, Spins, embedded, vector
from jobs import DATA, assert_poles, command_line, spectra
from marks import slow
from tenpy.tools import hdf5_io

from tenpy_lanczos import load
from tenpy_lanczos.cli import main


def job(state, opname="Sz", site=0, model_class="DipolarSpinChain", **model_params):
    return {
        "model_class": model_class,
        "model_params": {"L": len(state)} | model_params,
        "initial_state_params": {"method": "mps_product_state", "product_state": state},
        "operator": {"opname": opname, "mps_idx": site},
        "output_filename": "out.h5",
    }


def dipole_hopping(up, three, four):
    down, L = [a.T for a in up], len(up)
    H = -three * sum(up[j] @ down[j + 1] @ down[j + 1] @ up[j + 2] for j in range(L - 2))
    H -= four * sum(up[j] @ down[j + 1] @ down[j + 2] @ up[j + 3] for j in range(L - 3))
    return H + H.T


def sector(densities, values):
    """The basis states with the charge and the dipole moment of ``values``."""
    table, places = np.array([n.diagonal() for n in densities]).round(6), np.arange(len(values))
    return (table.sum(axis=0) == sum(values)) & (places @ table == places @ values)


def test_spins_one_half_are_no_heisenberg_chain():
    (spectrum,) = spectra(job(["up", "down", "down", "up"], S=0.5, J4=1.0))
    assert spectrum.data["heisenberg_J"] is None
    assert_poles(spectrum, [2.0], [0.25])


@pytest.mark.parametrize(
    ("method", "opname", "site"),
    [("compress", "Sp", 3), slow("compress", "Sz", 1), slow("tangent", "Sp", 3), ("tangent", "Sz", 1)],
)
def test_spins_have_the_exact_poles(method, opname, site):
    m = [0, 1, -1, 0, 0]
    parameters = job([str(float(value)) for value in m], opname, site, J4=0.6)
    (spectrum,) = spectra(parameters | {"krylov_params": {"method": method}})
    s = Spins(5, S=1)
    exact = Exact(dipole_hopping(s.p, 1.0, 0.6), sector(s.z, m))
    A = (s.z if opname == "Sz" else s.p)[site]
    assert_poles(spectrum, *exact.poles(A))
    if method == "compress":
        start = A @ exact.ground
        assert abs(np.vdot(vector(spectrum.vector(0)), start)) == pytest.approx(np.linalg.norm(start))


def test_bosons_have_the_exact_poles():
    (spectrum,) = spectra(job([1] * 5, "B", 3, "DipolarBoseHubbardChain", t4=0.4))
    b = [embedded(np.diag(np.sqrt([1, 2]), 1), j, 5) for j in range(5)]
    n = [a.T @ a for a in b]
    H = dipole_hopping([a.T for a in b], 1.0, 0.4) + sum(m @ m - m for m in n) / 2
    assert_poles(spectrum, *Exact(H, sector(n, [1] * 5)).poles(b[3]))


def test_tenpy_itself_loads_and_resumes_an_output():
    parameters = job(["up", "down", "up"])
    assert command_line(parameters, "-o", "run_params.max_hours", "1e-9") == 75
    tenpy.resume_from_checkpoint(filename="out.h5", update_sim_params={"run_params.max_hours": None})
    assert_poles(load("out.h5").spectra[0], [0.0, 8.0], [0.25, 0.25])
    assert hdf5_io.load("out.h5")["psi"].chinfo == tenpy.SpinSite(1, "dipole").leg.chinfo


def test_an_output_in_the_form_that_tenpy_cannot_read_is_extended():
    Path("out.h5").write_bytes(gzip.decompress((DATA / "older_tenpy" / "dipolar_output.h5.gz").read_bytes()))
    assert main(["--resume", "out.h5", "-o", "krylov_params.N_steps", "10"]) == 0
    assert_poles(load("out.h5").spectra[0], [0.0, 8.0], [0.25, 0.25])

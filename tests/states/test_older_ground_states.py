"""Ground states that older releases of TeNPy saved are read, and give the exact poles."""

import gzip
from pathlib import Path

import numpy as np
import pytest
import tenpy
from dense import Exact, Spins, embedded, fermions, filled, hopping
from jobs import DATA, assert_poles, changed, unsaved_spectra
from tenpy.tools import hdf5_io

from tenpy_lanczos import InputError
from tenpy_lanczos.model.system import System, build_model
from tenpy_lanczos.states.ground.handed_in import read_ground_state


def heisenberg():
    s = Spins(4)
    return Exact(s.chain(), s.sector(0)).poles(s.z[0])


def xxz(L, hz, Sz):
    s = Spins(L)
    return Exact(s.chain(Jz=0.5) - hz * sum(s.z), s.sector(Sz)).poles(s.p[0])


def spin_one():
    s = Spins(4, S=1)
    H = s.chain() - 0.5 * sum(s.x[j] @ s.x[j + 1] for j in range(3)) - 0.2 * sum(s.z)
    return Exact(H, sum(s.z).diagonal() % 2 == 0).poles(s.p[0])


def tilted_field():
    s = Spins(4)
    return Exact(s.chain() - 0.3 * sum(s.x) - 0.2 * sum(s.y) - 0.1 * sum(s.z)).poles(s.p[0])


def ising():
    s = Spins(4)
    return Exact(-4 * sum(s.x[j] @ s.x[j + 1] for j in range(3)) - 2.6 * sum(s.z)).poles(s.p[0])


def spinless():
    c = fermions(4)
    n = [a.T @ a for a in c]
    H = hopping(c, [(j, j + 1, 1) for j in range(3)]) + 0.5 * sum(n[j] @ n[j + 1] for j in range(3))
    return Exact(H, filled(c, 2)).poles(c[0].T)


def hubbard(L, mu, ups, downs):
    c = fermions(2 * L)
    n = [a.T @ a for a in c]
    H = hopping(c, [(j, j + 2, 1) for j in range(2 * L - 2)]) - mu * sum(n)
    H += 3 * sum(n[2 * j] @ n[2 * j + 1] for j in range(L))
    return Exact(H, filled(c[::2], ups) & filled(c[1::2], downs)).poles(c[0].T)


def bosons():
    b = [embedded(np.diag(np.sqrt([1, 2, 3]), 1), j, 3) for j in range(3)]
    n = [a.T @ a for a in b]
    H = hopping(b, [(0, 1, 1), (1, 2, 1)]) + sum(m @ m - m for m in n)
    return Exact(H, sum(n).diagonal().round() % 2 == 1).poles(b[0].T)


PARITIES = {"cons_N": "parity", "cons_Sz": "parity"}
CASES = {
    "spin_chain_tenpy_1.0.0.pkl": ("SpinChain", {}, "Sz", heisenberg),
    "xxz_chain_tenpy_0.10.0.pkl": ("XXZChain", {"L": 3, "Jz": 0.5}, "Sp", lambda: xxz(3, 0, 0.5)),
    "xxz2_0.10.0.h5.gz": ("XXZChain2", {"Jz": 0.5, "hz": 0.3}, "Sp", lambda: xxz(4, 0.3, 0)),
    "spin1par_0.9.0.pklz": ("SpinChain", {"S": 1, "Jx": 0.5, "hz": 0.2}, "Sp", spin_one),
    "spinnone_0.10.0.pklz": ("SpinChain", {"hx": 0.3, "hy": 0.2, "hz": 0.1}, "Sp", tilted_field),
    "tfi_0.10.0.pklz": ("TFIChain", {"g": 1.3}, "Sp", ising),
    "fermion_0.11.0.pklz": ("FermionChain", {"V": 0.5}, "Cd", spinless),
    "hubbard_0.10.0.pklz": ("FermiHubbardChain", {"L": 3, "U": 3}, "Cdu", lambda: hubbard(3, 0, 2, 1)),
    "hubbardpar_0.9.0.pklz": (
        "FermiHubbardChain",
        {"U": 3, "mu": 1.5} | PARITIES,
        "Cdu",
        lambda: hubbard(4, 1.5, 2, 2),
    ),
    "bosepar_1.0.0.pklz": ("BoseHubbardChain", {"L": 3, "U": 2, "conserve": "parity"}, "Bd", bosons),
}


def job(name):
    model_class, model_params, opname, _ = CASES[name]
    path = DATA / "older_tenpy" / name
    if path.suffix == ".gz":
        Path(path.stem).write_bytes(gzip.decompress(path.read_bytes()))
        path = path.stem
    return {
        "model_class": model_class,
        "model_params": {"L": 4} | model_params,
        "ground_state_filename": str(path),
        "operator": {"opname": opname, "mps_idx": 0},
        "output_filename": "out.h5",
    }


def read(parameters):
    system = System.of(build_model(parameters)[0])
    return read_ground_state(parameters, system)[0], system


@pytest.mark.parametrize("name", CASES)
def test_an_older_ground_state_gives_the_exact_poles(name):
    parameters = job(name) | {"ground_state_params": {"sectors": "fixed"}}
    assert_poles(unsaved_spectra(parameters)[0], *CASES[name][-1]())


@pytest.mark.parametrize("name", CASES)
def test_the_state_is_a_sound_one_on_the_sites_of_the_model(name):
    psi, system = read(job(name))
    psi.test_sanity()
    assert psi.sites == system.lat.mps_sites() and np.abs(psi.norm_test()).max() < 1e-8


@pytest.mark.parametrize(
    "name, key, value",
    [
        ("xxz_chain_tenpy_0.10.0.pkl", "Jz", 0.7),
        ("xxz2_0.10.0.h5.gz", "hz", -0.3),  # the same matrices, if the order of the basis is overlooked
        ("spin1par_0.9.0.pklz", "S", 1.5),
        ("spin_chain_tenpy_1.0.0.pkl", "L", 6),
        ("hubbardpar_0.9.0.pklz", "U", 4),
    ],
)
def test_another_model_is_refused(name, key, value):
    with pytest.raises(InputError, match=f"another model.*model_params.{key} is"):
        read(changed(job(name), {f"model_params.{key}": value}))


def test_a_model_that_cannot_be_rebuilt_is_judged_by_its_energy():
    parameters = job("tfi_0.10.0.pklz")
    saved = hdf5_io.load(parameters["ground_state_filename"])
    saved["simulation_parameters"]["model_class"] = "Lost"
    hdf5_io.save(saved, "lost.pkl")
    parameters["ground_state_filename"] = "lost.pkl"
    assert read(parameters)[0].expectation_value("Sz").min() > 0.3
    with pytest.raises(InputError, match="another model"):
        read(changed(parameters, {"model_params.g": -1.3}))


def test_the_schmidt_values_keep_every_bit():
    parameters = job("xxz_chain_tenpy_0.10.0.pkl")
    saved, psi = hdf5_io.load(parameters["ground_state_filename"])["psi"], read(parameters)[0]
    for bond in range(psi.L):
        np.testing.assert_array_equal(psi.get_SL(bond), saved._S[bond])


def test_a_state_without_one_charge_is_refused():
    parameters = job("spin_chain_tenpy_1.0.0.pkl")
    sites = [tenpy.SpinSite(0.5, None)] * 4
    psi = tenpy.MPS.from_product_state(sites, [np.array([0.6, 0.8])] * 4, unit_cell_width=4)
    hdf5_io.save({"psi": psi, "simulation_parameters": parameters}, "mixed.pkl")
    with pytest.raises(InputError, match="another model"):
        read(parameters | {"ground_state_filename": "mixed.pkl"})

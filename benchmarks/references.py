"""Runs that are too small on purpose, each with its complete exact spectrum.

Ten are stored in tests/data/truncated.json. The others are solved here, as free fermions or by full
diagonalization of the model's matrix, without any of this package's numerics.
"""

import json
from dataclasses import dataclass
from functools import reduce

import numpy as np
import scipy.sparse
import scipy.sparse.linalg
import tenpy
from tenpy.networks.mps import InitialStateBuilder

from simulations.chain import ROOT


@dataclass(frozen=True)
class Case:
    parameters: dict
    omega: np.ndarray
    weight: np.ndarray

    def green(self, z: np.ndarray) -> np.ndarray:
        return 1 / (z[..., None] - self.omega) @ self.weight


def stored() -> dict[str, Case]:
    cases = json.loads((ROOT / "tests" / "data" / "truncated.json").read_text())["cases"]
    return {c["id"]: Case(c["parameters"], np.array(c["omega"]), np.array(c["weight"])) for c in cases}


def _job(model: str, params: dict, operator: dict, method: str, chi: int, steps: int, **more: object) -> dict:
    state = more.pop("state", [["up"], ["down"]])
    return {
        "model_class": model,
        "model_params": {"lattice": "Chain", "bc_MPS": "finite"} | params,
        "initial_state_params": {"method": "lat_product_state", "product_state": state},
        "algorithm_params": {"trunc_params": {"chi_max": more.pop("ground_chi", chi)}},
        "operator": operator,
        "krylov_params": {"method": method, "N_steps": steps, "trunc_params": {"chi_max": chi}, **more},
    }


def _spin(opname: str, l: int, *size: object, params: dict, **more: object) -> dict:
    return _job("SpinModel", {"S": 0.5, "conserve": "Sz"} | params, {"opname": opname, "l": l}, *size, **more)


_RING = {"bc_x": "periodic", "order": "folded"}
_SU2 = {"symmetry": "SU2"}
_HALF = {"state": [["full"], ["empty"]]}
_J2 = {"L": 14, "conserve": "Sz", "Jxp": 0.35, "Jyp": 0.35, "Jzp": 0.35}
_DISORDER = {"L": 12, "hz": np.random.default_rng(0).uniform(-1, 1, 12).round(3).tolist()}
_LADDER = {"lattice": "Ladder", "L": 6, "conserve": "Sz"}
_RUNGS = [["up", "down"], ["down", "up"]]

FURTHER = {
    "xx_open_40": _spin("Sz", 30, "tangent", 48, 100, params={"L": 40, "Jz": 0}, refits=0),
    "xx_open_32_compress": _spin("Sz", 28, "compress", 40, 25, params={"L": 32, "Jz": 0}),
    "xx_open_24_few_steps": _spin("Sz", 14, "tangent", 96, 16, params={"L": 24, "Jz": 0}, refits=0),
    "xx_open_24_poor_state": _spin(
        "Sz", 20, "tangent", 96, 90, params={"L": 24, "Jz": 0}, refits=0, ground_chi=10
    ),
    "xx_open_24_poor_vectors": _spin(
        "Sz", 9, "tangent", 16, 80, params={"L": 24, "Jz": 0}, refits=1, ground_chi=64
    ),
    "xxz_ring_14": _spin("Sp", 4, "tangent", 32, 60, params={"L": 14, "Jz": 2.0} | _RING, refits=1),
    "heisenberg_ring_12_nearly_whole": _spin("Sz", 6, "tangent", 28, 50, params={"L": 12} | _RING, refits=1),
    "heisenberg_open_12_few_steps": _spin("Sp", 7, "compress", 64, 14, params={"L": 12}),
    "heisenberg_open_12_compress": _spin("Sp", 12, "compress", 24, 40, params={"L": 12}),
    "random_field_12": _spin("Sz", 8, "tangent", 12, 80, params=_DISORDER, refits=1),
    "spin1_ring_8_compress": _spin("Sp", 4, "compress", 48, 25, params={"L": 8, "S": 1} | _RING),
    "j1j2_14": _job("SpinChainNNN2", _J2, {"opname": "Sp", "mps_idx": 6}, "tangent", 28, 80, refits=0),
    "ladder_6": _job("SpinModel", _LADDER, {"opname": "Sz", "mps_idx": 4}, "tangent", 24, 70, state=_RUNGS),
    "ising_12_critical": _job(
        "TFIChain", {"L": 12, "g": 1.0}, {"opname": "Sigmax", "l": 3}, "compress", 12, 30, state=[["up"]]
    ),
    "hubbard_6_strong_spin": _job(
        "FermiHubbardModel", {"L": 6, "U": 12.0}, {"opname": "Sp", "mps_idx": 2}, "tangent", 14, 80, refits=1
    ),
    "hubbard_6_compress": _job(
        "FermiHubbardModel", {"L": 6, "U": 3.0}, {"opname": "Cu", "mps_idx": 2}, "compress", 40, 40
    ),
    "bosons_8_density": _job(
        "BoseHubbardModel",
        {"L": 8, "n_max": 2, "U": 5.0},
        {"opname": "N", "mps_idx": 3},
        "tangent",
        14,
        80,
        state=[[1]],
    ),
    "su2_open_14": _spin("Sp", 11, "tangent", 8, 60, params={"L": 14}, refits=1, **_SU2),
    "su2_ring_14_compress": _spin("Sz", 5, "compress", 20, 25, params={"L": 14} | _RING, **_SU2),
    "su2_j1j2_14": _job(
        "SpinChainNNN2", _J2, {"opname": "Sz", "mps_idx": 5}, "tangent", 10, 80, refits=0, **_SU2
    ),
    "su2_hubbard_8": _job(
        "FermiHubbardModel",
        {"L": 8, "U": 4.0},
        {"opname": "Cdu", "l": 6},
        "tangent",
        16,
        80,
        refits=1,
        **_SU2,
    ),
    "fermions_14": _job(
        "FermionModel", {"L": 14, "V": 1.5}, {"opname": "Cd", "l": 9}, "tangent", 20, 100, refits=1, **_HALF
    ),
}


def solved(parameters: dict) -> Case:
    model = parameters["model_params"]
    is_free = model.get("Jz") == 0 and "bc_x" not in model
    omega, weight = (
        _particle_hole_pairs(model["L"], parameters["operator"]) if is_free else _diagonalized(parameters)
    )
    order = np.argsort(omega)
    starts = np.flatnonzero(np.diff(omega[order], prepend=-np.inf) > 1e-9)
    omega, weight = omega[order][starts], np.add.reduceat(weight[order], starts)
    return Case(parameters, omega[weight > 1e-13], weight[weight > 1e-13])


def _coefficients(operator: dict, x: np.ndarray, ring: bool) -> np.ndarray:
    L = len(x)
    if "mps_idx" in operator:
        return np.eye(L)[operator["mps_idx"]]
    if ring:
        return np.exp(2j * np.pi * operator["l"] * (x + 1) / L) / np.sqrt(L)
    return np.sqrt(2 / (L + 1)) * np.sin(np.pi * operator["l"] * (x + 1) / (L + 1))


def _particle_hole_pairs(L: int, operator: dict) -> tuple[np.ndarray, np.ndarray]:
    """The poles and weights of S^z in the open XX chain at half filling, which has no elastic line."""
    energies, modes = np.linalg.eigh((np.eye(L, k=1) + np.eye(L, k=-1)) / 2)
    full, empty = slice(L // 2), slice(L // 2, L)
    amplitude = modes[:, empty].T * _coefficients(operator, np.arange(L), ring=False) @ modes[:, full]
    return (energies[empty, None] - energies[full]).ravel(), amplitude.ravel() ** 2


def _diagonalized(parameters: dict) -> tuple[np.ndarray, np.ndarray]:
    params = {key: np.array(v) if isinstance(v, list) else v for key, v in parameters["model_params"].items()}
    model = getattr(tenpy, parameters["model_class"])(params)
    sites, opname = model.lat.mps_sites(), parameters["operator"]["opname"]
    string = "JW" if sites[0].op_needs_JW(opname) else "Id"
    A = 0
    for j, c in enumerate(
        _coefficients(parameters["operator"], model.lat.order[:, 0], ring=not model.lat.bc[0])
    ):
        names = [string] * j + [opname] + ["Id"] * (len(sites) - j - 1)
        A += c * reduce(
            _kron, [site.get_op(name).to_ndarray() for site, name in zip(sites, names, strict=True)]
        )
    charges = sites[0].leg.to_qflat()
    for site in sites[1:]:
        charges = (charges[:, None] + site.leg.to_qflat()).reshape(-1, charges.shape[1])
    start = (
        InitialStateBuilder(model.lat, dict(parameters["initial_state_params"])).run().get_total_charge(True)
    )
    before, after = (
        np.flatnonzero(~sites[0].leg.chinfo.make_valid(charges - charge).any(axis=1))
        for charge in (start, start + sites[0].get_op(opname).qtotal)
    )
    H = _matrix(model.H_MPO)
    guess = np.random.default_rng(0).normal(size=len(before))
    (energy,), ground = scipy.sparse.linalg.eigsh(H[before][:, before], 1, which="SA", v0=guess, tol=1e-14)
    levels, states = np.linalg.eigh(H[after][:, after].toarray())
    return levels - energy, np.abs(states.conj().T @ (A[after][:, before] @ ground[:, 0])) ** 2


def _kron(a: np.ndarray, b: np.ndarray) -> scipy.sparse.csr_matrix:
    return scipy.sparse.kron(scipy.sparse.csr_matrix(a), scipy.sparse.csr_matrix(b), format="csr")


def _matrix(H: tenpy.MPO) -> scipy.sparse.csr_matrix:
    row = {H.get_IdL(0): np.ones((1, 1))}
    for i in range(H.L):
        W, following = H.get_W(i).transpose(["wL", "wR", "p", "p*"]).to_ndarray(), {}
        for left, right in zip(*np.nonzero(W.any(axis=(2, 3))), strict=True):
            if left in row:
                following[right] = following.get(right, 0) + _kron(row[left], W[left, right])
        row = following
    return row[H.get_IdR(H.L - 1) % W.shape[1]]

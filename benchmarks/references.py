"""Runs that are too small on purpose, each with its complete exact spectrum.

Ten are stored in tests/data/truncated.json. `exact_spectra.solved` gives those of the others.
"""

import json

import numpy as np

from benchmarks.exact_spectra import Case
from simulations.chain import ROOT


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
        "ground_state_params": {"sectors": "fixed", "degenerate": "warn"},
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

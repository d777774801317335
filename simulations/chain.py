"""The Heisenberg chain as the paper's figures and the benchmarks use it."""

import json
from pathlib import Path

import numpy as np
import yaml

from tenpy_lanczos.exact import ring_two_spinon_poles

ROOT = Path(__file__).resolve().parents[1]
_LIGHTEST = 3e-3
"""About the weight of the highest two-spinon pole of a ring of 32."""


def heisenberg(L: int, chi: int, *, ring: bool = True, k: object = "pi", **krylov_params: object) -> dict:
    """The parameters of S+(k) on the spin-1/2 chain."""
    parameters = yaml.safe_load(
        (ROOT / "models" / f"heisenberg_{'ring' if ring else 'open'}.yml").read_text()
    )
    parameters["model_params"]["L"] = L
    parameters["algorithm_params"] = {"trunc_params": {"chi_max": chi}}
    return parameters | {"operator": {"opname": "Sp", "k": k}, "krylov_params": krylov_params}


def bethe(L: int, l: int) -> tuple[np.ndarray, np.ndarray]:
    """The ring's two-spinon poles and their weights for S+. Weights missing from bethe_ring.json are NaN."""
    cases = json.loads((ROOT / "simulations" / "bethe_ring.json").read_text())
    if case := cases.get(f"{L} {l}"):
        return np.array(case["omega"]), 2 * np.array(case["weight"])
    omega = ring_two_spinon_poles(L, l)
    return omega, np.full(len(omega), np.nan)


def counterparts(omega: np.ndarray, weight: np.ndarray, exact: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    """For each exact pole, the index of the nearest computed pole that is not far too light."""
    position, size = (values[:, None] for values in exact)
    size = np.nan_to_num(size, nan=_LIGHTEST)
    return np.argmin(np.where(weight > 0.3 * size, np.abs(omega - position), np.inf), axis=1)


def errors(omega: np.ndarray, weight: np.ndarray, exact: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    """The relative errors of the `counterparts`, with positions in row 0 and weights in row 1."""
    n = counterparts(omega, weight, exact)
    return np.abs(np.array([omega[n], weight[n]]) / exact - 1)

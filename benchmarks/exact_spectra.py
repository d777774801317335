"""The complete exact spectrum of a parameter file, without any of this package's numerics.

Open chains of free fermions, and the open XX chain, are solved from their single-particle modes. Any other
model is diagonalized in full, and so is any model at a temperature. The operator is one ``opname`` with ``l``
or ``mps_idx``, and at most one cross operator.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np
import scipy.sparse
import scipy.sparse.linalg
import tenpy
from tenpy.networks.mps import InitialStateBuilder

_SAME_LEVEL = 1e-9


@dataclass(frozen=True)
class Case:
    """A parameter file with its exact poles. The weights of degenerate levels are summed."""

    parameters: dict
    omega: np.ndarray
    weight: np.ndarray
    cross_weight: np.ndarray | None = None
    gap: float = np.nan
    """The distance of the ground state from the next state with its charges."""

    def green(self, z: np.ndarray, cross: bool = False) -> np.ndarray:
        return 1 / (z[..., None] - self.omega) @ (self.cross_weight if cross else self.weight)


def solved(parameters: dict) -> Case:
    model, operator = parameters["model_params"], parameters["operator"]
    operators = [operator, *([operator["cross"]] if "cross" in operator else [])]
    is_open_chain = "bc_x" not in model and model["lattice"] == "Chain"
    if "temperature" in parameters.get("ground_state_params", {}):
        omega, amplitudes, gap = _thermal(parameters, operators)
    elif is_open_chain and model.get("Jz") == 0 and model["S"] == 0.5 and operator["opname"] == "Sz":
        omega, amplitudes, gap = _xx_chain(model, operators)
    elif is_open_chain and parameters["model_class"] == "FermionModel" and model["V"] == 0:
        omega, amplitudes, gap = _free_fermions(parameters, operators)
    else:
        omega, amplitudes, gap = _diagonalized(parameters, operators)
    order = np.argsort(omega)
    starts = np.flatnonzero(np.diff(omega[order], prepend=-np.inf) > _SAME_LEVEL)
    weights = np.add.reduceat((amplitudes.conj() * amplitudes[0])[:, order], starts, axis=1)
    kept = np.abs(weights).max(axis=0) > 1e-13
    cross_weight = weights[1, kept] if len(operators) > 1 else None
    return Case(parameters, omega[order][starts][kept], weights[0, kept].real, cross_weight, gap)


def _coefficients(operator: dict, x: np.ndarray, ring: bool) -> np.ndarray:
    L = len(x)
    if "mps_idx" in operator:
        return np.eye(L)[operator["mps_idx"]]
    if ring:
        return np.exp(2j * np.pi * operator["l"] * (x + 1) / L) / np.sqrt(L)
    return np.sqrt(2 / (L + 1)) * np.sin(np.pi * operator["l"] * (x + 1) / (L + 1))


def _modes(L: int, hopping: object, potential: object) -> tuple[np.ndarray, np.ndarray]:
    bonds = np.diag(np.broadcast_to(hopping, L - 1), 1)
    return np.linalg.eigh(bonds + bonds.T + np.diag(np.broadcast_to(potential, L)))


def _xx_chain(model: dict, operators: list[dict]) -> tuple[np.ndarray, np.ndarray, float]:
    """S^z makes particle-hole pairs. At half filling and without a field, it has no elastic line."""
    L = model["L"]
    energies, modes = _modes(L, np.divide(model.get("Jx", 1.0), 2), 0.0)
    full, empty = slice(L // 2), slice(L // 2, L)
    amplitudes = [
        modes[:, empty].T * _coefficients(A, np.arange(L), False) @ modes[:, full] for A in operators
    ]
    omega = (energies[empty, None] - energies[full]).ravel()
    return omega, np.reshape(amplitudes, (len(operators), -1)), omega.min()


def _free_fermions(parameters: dict, operators: list[dict]) -> tuple[np.ndarray, np.ndarray, float]:
    """Cd fills one empty mode, and C empties a full one."""
    model, cell = parameters["model_params"], parameters["initial_state_params"]["product_state"]
    L = model["L"]
    count = cell.count(["full"]) * L // len(cell)
    energies, modes = _modes(L, np.negative(model["J"]), np.negative(model["mu"]))
    sign, reached = (1, slice(count, L)) if operators[0]["opname"] == "Cd" else (-1, slice(count))
    amplitudes = np.array([_coefficients(A, np.arange(L), False) @ modes[:, reached] for A in operators])
    return sign * energies[reached], amplitudes, energies[count] - energies[count - 1] if count else np.inf


def model_and_sectors(parameters: dict) -> tuple[tenpy.Model, np.ndarray, np.ndarray]:
    """The model, the basis states with the charges of the initial state, and those to which A leads."""
    params = {key: np.array(v) if isinstance(v, list) else v for key, v in parameters["model_params"].items()}
    model = getattr(tenpy, parameters["model_class"])(params)
    sites, opname = model.lat.mps_sites(), parameters["operator"]["opname"]
    charges = sites[0].leg.to_qflat()
    for site in sites[1:]:
        charges = (charges[:, None] + site.leg.to_qflat()).reshape(-1, charges.shape[1])
    initial = InitialStateBuilder(model.lat, dict(parameters["initial_state_params"])).run()
    start = initial.get_total_charge(True)
    before, after = (
        np.flatnonzero(~sites[0].leg.chinfo.make_valid(charges - charge).any(axis=1))
        for charge in (start, start + sites[0].get_op(opname).qtotal)
    )
    return model, before, after


def _thermal(parameters: dict, operators: list[dict]) -> tuple[np.ndarray, np.ndarray, float]:
    """A line for each pair of levels, whose amplitudes include the root of the first one's probability."""
    (model, *sectors), states = model_and_sectors(parameters), parameters["ground_state_params"]
    H = mpo_matrix(model.H_MPO)
    before, after = sectors if states["sectors"] == "fixed" else [np.arange(H.shape[0])] * 2
    (energies, U), (levels, V) = (np.linalg.eigh(H[rows][:, rows].toarray()) for rows in (before, after))
    p = np.exp((energies[0] - energies) / states["temperature"])
    matrices = [_operator(model.lat, operators[0]["opname"], A)[after][:, before] for A in operators]
    amplitudes = [(V.conj().T @ (A @ U) * np.sqrt(p / p.sum())).ravel() for A in matrices]
    return (levels[:, None] - energies).ravel(), np.array(amplitudes), np.nan


def _diagonalized(parameters: dict, operators: list[dict]) -> tuple[np.ndarray, np.ndarray, float]:
    (model, before, after), opname = model_and_sectors(parameters), operators[0]["opname"]
    H = mpo_matrix(model.H_MPO)
    guess = np.random.default_rng(0).normal(size=len(before))
    (energy, second), lowest = scipy.sparse.linalg.eigsh(
        H[before][:, before], 2, which="SA", v0=guess, tol=1e-14
    )
    levels, states = np.linalg.eigh(H[after][:, after].toarray())
    sources = [_operator(model.lat, opname, A)[after][:, before] @ lowest[:, 0] for A in operators]
    return levels - energy, np.array(sources) @ states.conj(), second - energy


def _operator(lat: tenpy.Lattice, opname: str, block: dict) -> scipy.sparse.csr_matrix:
    return site_sum(lat, opname, _coefficients(block, lat.order[:, 0], ring=not lat.bc[0]))


def site_sum(lat: tenpy.Lattice, opname: str, coefficients: np.ndarray) -> scipy.sparse.csr_matrix:
    sites = lat.mps_sites()
    string, total = "JW" if sites[0].op_needs_JW(opname) else "Id", 0
    for j in np.flatnonzero(coefficients):
        names = [string] * j + [opname] + ["Id"] * (len(sites) - j - 1)
        total += coefficients[j] * reduce(
            _kron, [site.get_op(name).to_ndarray() for site, name in zip(sites, names, strict=True)]
        )
    return total


def _kron(a: np.ndarray, b: np.ndarray) -> scipy.sparse.csr_matrix:
    return scipy.sparse.kron(scipy.sparse.csr_matrix(a), scipy.sparse.csr_matrix(b), format="csr")


def mpo_matrix(H: tenpy.MPO) -> scipy.sparse.csr_matrix:
    row = {H.get_IdL(0): np.ones((1, 1))}
    for i in range(H.L):
        W, following = H.get_W(i).transpose(["wL", "wR", "p", "p*"]).to_ndarray(), {}
        for left, right in zip(*np.nonzero(W.any(axis=(2, 3))), strict=True):
            if left in row:
                following[right] = following.get(right, 0) + _kron(row[left], W[left, right])
        row = following
    return row[H.get_IdR(H.L - 1) % W.shape[1]]

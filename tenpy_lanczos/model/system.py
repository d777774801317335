"""Building a TeNPy model, checking it, and converting its Hamiltonian to blocks."""

import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
import tenpy

from ..errors import InputError, blaming
from ..operators.requests import requests
from ..parameters.classes import find_class
from ..parameters.declaring import is_list
from ..parameters.operator_block import MAX_SITES, read_operators
from ..tensors.convert import mpo_from_tenpy, site_from_tenpy
from ..tensors.mpo import Mpo
from ..tensors.symmetry import Symmetry
from .bases import basis_orders
from .cell import Cell
from .lists import ModelParams
from .units import model_in_any_unit

_SAME_WITHIN = 1e-11
"""Fingerprints agree if they differ by less than this share of the norm of H. That is 100 times the cut
with which MPOs are compressed."""
_TEST_STATES = 4
"""The number of product states in a fingerprint. Stored fingerprints depend on it."""
_RING_ADVICE = (
    "Use a model that takes any lattice, such as SpinModel or FermiHubbardModel, with order: folded."
)


def build_model(parameters: Mapping) -> tuple[tenpy.Model, list[str]]:
    """The model of a parameter file, and warnings about parameters that it ignored or may have misread."""
    model_class = find_class(tenpy.Model, parameters["model_class"], "model_class")
    name = model_class.__name__
    given = dict(parameters.get("model_params") or {})
    if parameters.get("random_seed") is not None:  # TeNPy's Simulation sets the same two seeds.
        np.random.seed(parameters["random_seed"])
        given.setdefault("random_seed", parameters["random_seed"] + 123456)
    model, params, notes = _build_with_lists_or_arrays(model_class, given)
    if given.get("bc_x") == "periodic" and model.lat.bc[0]:
        raise InputError(f"model_params.bc_x: {name} ignores it, and stays open. {_RING_ADVICE}")
    if unused := sorted(map(str, params.unused - {"random_seed"})):
        notes.append(f"{name} ignored model_params.{', model_params.'.join(unused)}. Check the spelling.")
    params.unused.clear()
    return model, notes


def _build_with_lists_or_arrays(model_class: type, given: Mapping) -> tuple[Any, ModelParams, list[str]]:
    """The model, its parameters, and a warning if it may have misread a list.

    Lists whose type no default decides are tried as arrays too. They stay lists if the model works with
    those.
    """
    random_state = np.random.get_state()

    def model_or_error(params: ModelParams) -> Any:
        np.random.set_state(random_state)  # Both models get the same disorder.
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "unused option")
                return model_in_any_unit(model_class, params)
        except MemoryError:
            raise
        except Exception as error:
            return error

    def doubt(params: ModelParams, kind: str) -> str:
        keys = ", model_params.".join(sorted(params.undecided - params.unused or params.undecided))
        return (
            f"{model_class.__name__} got model_params.{keys} as {kind}. That matters, since + and * join and "
            "repeat lists. To settle it, let the model read each with a default: a number for an array, or "
            "else a list."
        )

    lists, arrays = ModelParams(given), ModelParams(given, prefers_arrays=True)
    model = model_or_error(lists)
    if lists.undecided:
        state_after_model = np.random.get_state()
        other = model_or_error(arrays)
        if isinstance(model, Exception) and not isinstance(other, Exception):
            return other, arrays, [doubt(arrays, "arrays")]
        np.random.set_state(state_after_model)
        if not isinstance(other, Exception) and not _same_hamiltonian(model, other):
            return model, lists, [doubt(lists, "lists")]
    if isinstance(model, Exception):
        _refuse(model, model_class.__name__, given)
    return model, lists, []


def _refuse(error: Exception, name: str, given: Mapping[str, Any]) -> NoReturn:
    """Raise the error of a model as an `InputError` that names the key most likely to be at fault."""
    if isinstance(error, ValueError) and "H_bond" in str(error):
        key = "bc_x: periodic" if given.get("bc_x") == "periodic" else "lattice or order"
        raise InputError(
            f"model_params.{key} does not suit {name}, "
            f"which couples neighbours in the MPS only. {_RING_ADVICE}"
        ) from error
    not_numbers = [
        key for key, value in given.items() if isinstance(value, str) and re.match(r"[-\d.]|pi", value)
    ]
    lengths = [f"model_params.{key} has {len(value)}" for key, value in given.items() if is_list(value)]
    advice = "Correct it; TeNPy's documentation lists its options."
    if lengths:
        advice += (
            f" If a list has the wrong number of entries: {', '.join(lengths)}. A coupling takes one for "
            "each of the unit cells, nested with x first. Bonds are one fewer along an open direction."
        )
    with blaming(".".join(["model_params", *not_numbers[:1]]), advice):
        raise error


def _same_hamiltonian(first: Any, second: Any) -> bool:
    try:
        return System.of(first).same_as(System.of(second))
    except InputError:
        return False


@dataclass(frozen=True)
class System:
    """The lattice and the Hamiltonian of a model that the package can treat.

    `of` makes sure that H is Hermitian and not zero. An infinite model has a `cell`, and all else then
    describes a finite sample of it, on which the same checks can be made.
    """

    lat: tenpy.Lattice
    hamiltonian: Mpo
    """H as a compressed MPO on the ordinary sites. It is abelian, whatever the `symmetry`."""
    fingerprint: np.ndarray
    """Expectation values of H in fixed product states. Outputs store them, to recognize their model."""
    symmetry: Symmetry
    """The symmetry that the run uses. It is abelian until `with_symmetry` replaces it."""
    cell: Cell | None = None

    @classmethod
    def of(cls, model: Any) -> "System":
        lat, cell = model.lat, None
        if lat.bc_MPS not in ("finite", "infinite"):
            raise InputError(f"model_params.bc_MPS is {lat.bc_MPS!r}. Use finite or infinite.")
        if not (2 if lat.bc_MPS == "finite" else 1) <= lat.N_sites <= MAX_SITES:
            raise InputError(f"model_params.L: the lattice has {lat.N_sites} sites. Use 2 to {MAX_SITES}.")
        with blaming("model_class", "Use a model that has an MPO, and couplings that are not all zero."):
            H = model.H_MPO if hasattr(model, "H_MPO") else model.calc_H_MPO_from_bond()
            if lat.bc_MPS == "infinite":
                cell = Cell.of(lat, H)
            lat, hamiltonian = cell.sample() if cell else (lat, mpo_from_tenpy(H))
        if not hamiltonian.norm() > 0:
            raise InputError("model_params: the Hamiltonian is zero. Set a coupling.")
        fingerprint = _fingerprint(hamiltonian)
        if np.abs(fingerprint.imag).max() > _SAME_WITHIN * hamiltonian.norm():
            raise InputError("model_params: the Hamiltonian is not Hermitian. Check its complex couplings.")
        return cls(lat, hamiltonian, fingerprint.real, Symmetry(hamiltonian.sites), cell)

    @property
    def mps_lattice(self) -> tenpy.Lattice:
        """The model's own lattice, on which TeNPy's states live."""
        return self.cell.lat if self.cell else self.lat

    def matches(self, fingerprint: np.ndarray) -> bool:
        """Whether ``fingerprint`` is that of this Hamiltonian, up to rounding."""
        return bool(np.abs(self.fingerprint - fingerprint).max() <= _SAME_WITHIN * self.hamiltonian.norm())

    def same_as(self, other: "System") -> bool:
        """Whether both have the same sites and Hamiltonian, whatever the order of their basis states."""
        orders = basis_orders(other.lat.mps_sites(), self.lat.mps_sites())
        is_alike = orders is not None and (self.cell is None) == (other.cell is None)
        return is_alike and self.matches(_fingerprint(other.hamiltonian, orders).real)

    def fits(self, psi: tenpy.MPS) -> bool:
        """Whether a state lives on these sites."""
        lat = self.mps_lattice
        return (
            psi.bc == lat.bc_MPS
            and [*map(site_from_tenpy, psi.sites)] == self.hamiltonian.sites[: lat.N_sites]
        )

    def heisenberg_J(self) -> float | None:
        """J, if this is the chain ``J sum_j S_j . S_{j+1}`` of an even number of spins 1/2, with J > 0."""
        sites = self.lat.mps_sites()
        spins = all(site.dim == 2 and {"Sp", "Sm", "Sz"} <= site.opnames for site in sites)
        if not spins or self.lat.N_sites != self.lat.Ls[0] or self.lat.N_sites % 2:
            return None
        pairs = [("Sz", "Sz", 1.0), ("Sp", "Sm", 0.5), ("Sm", "Sp", 0.5)]
        terms = [{"ops": [a, b], "offsets": [0, 1], "strength": strength} for a, b, strength in pairs]
        blocks = read_operators({"terms": terms, "coefficients": [1] * len(sites)})
        try:
            (chain,) = requests(blocks, self.lat)
        except InputError:  # The exchange breaks a conservation law, such as that of the dipole moment.
            return None
        exchange = chain.operator().mpo
        J = self.hamiltonian.norm() / exchange.norm()
        return float(f"{J:.12g}") if self.matches(J * _fingerprint(exchange).real) else None


def _fingerprint(mpo: Mpo, orders: Sequence[np.ndarray] | None = None) -> np.ndarray:
    """The expectation values <u|O|u> in a few generic product states u.

    They are all real only for a Hermitian O. ``orders`` gives for each site the index, in the basis of
    ``mpo``, of each basis state in which u is defined.
    """
    rows: Mapping[Any, np.ndarray] = {mpo.sites[0].zero: np.ones((_TEST_STATES, 1), complex)}
    for i, (site, tensor) in enumerate(zip(mpo.sites, mpo.tensors, strict=True)):
        u = _generic_states(i, site.dim)
        if orders is not None:
            u = u[:, np.argsort(orders[i])]
        following = {q: np.zeros((_TEST_STATES, dim), complex) for q, dim in tensor.right.items()}
        for (q, pair), block in tensor.blocks.items():
            factor = u[:, pair // site.dim].conj() * u[:, pair % site.dim]
            following[tensor.site.after(q, pair)] += factor[:, None] * (rows[q] @ block)
        rows = following
    return np.sum([row[:, 0] for row in rows.values()], axis=0)


def _generic_states(i: int, dim: int) -> np.ndarray:
    """The normalized factor of each product state on site ``i``, as [product state, basis state].

    Stored fingerprints depend on this formula, so it must not change. One basis state dominates on each site,
    so that a long Jordan-Wigner string does not make a term's expectation value vanish.
    """
    state, s = np.arange(1, _TEST_STATES + 1)[:, None], np.arange(dim)
    angle = np.sqrt(2) * (i + 1) ** 2 * state + np.sqrt(3) * (s + 1) ** 2 * (i + state)
    size = 0.2 * state * (1.5 + np.cos(angle)) / np.sqrt(dim)
    u = np.where(s == (i * state + state) % dim, 1.0, size) * np.exp(1j * np.sqrt(5) * angle)
    return u / np.linalg.norm(u, axis=1, keepdims=True)

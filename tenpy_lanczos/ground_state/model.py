"""A TeNPy model, checked, with its Hamiltonian in blocks."""

import re
import warnings
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np
import tenpy
from tenpy.tools.misc import find_subclass

from ..errors import InputError, blaming
from ..operators.requests import requests
from ..parameters.declaring import closest
from ..parameters.options import MAX_SITES, read_operators
from ..tensors.convert import mpo_from_tenpy, site_from_tenpy
from ..tensors.mpo import Mpo

_SAME_WITHIN = 1e-11
_PROBES = 4


def build_model(parameters: Mapping) -> tuple[tenpy.Model, list[str]]:
    """The model of a parameter file, and a warning if it ignored some of its parameters."""
    name = parameters["model_class"]
    given = deepcopy(dict(parameters.get("model_params") or {}))
    if parameters.get("random_seed") is not None:  # as TeNPy's Simulation seeds
        np.random.seed(parameters["random_seed"])
        given.setdefault("random_seed", parameters["random_seed"] + 123456)
    meant = closest(name, [key for key in dir(tenpy) if key.endswith(("Model", "Chain"))])
    with blaming(
        "model_class", (f"Did you mean {meant}? " if meant else "") + "Import a class of your own with -i."
    ):
        try:
            model_class = find_subclass(tenpy.Model, name)
        except ValueError:
            raise LookupError(f"no single model is called {name}") from None
    periodic = given.get("bc_x") == "periodic"
    ring_advice = (
        "Use a model that takes any lattice, such as SpinModel or FermiHubbardModel, with order: folded."
    )
    config = _Watched(given, "model_params")
    not_numbers = [
        key for key, value in given.items() if isinstance(value, str) and re.match(r"[-\d.]|pi", value)
    ]
    with blaming(".".join(["model_params", *not_numbers[:1]])), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "unused option")
        try:
            model = model_class(config)
        except ValueError as error:
            if "H_bond" not in str(error):
                raise
            key = "bc_x: periodic" if periodic else "lattice or order"
            raise InputError(
                f"model_params.{key} does not suit {model_class.__name__}, "
                f"which couples neighbours in the MPS only. {ring_advice}"
            ) from error
    if periodic and model.lat.bc[0]:
        raise InputError(
            f"model_params.bc_x: {model_class.__name__} ignores it, and stays open. {ring_advice}"
        )
    unused = sorted(map(str, config.unused - {"random_seed"}))
    config.unused.clear()
    note = (
        f"{model_class.__name__} ignored model_params.{', model_params.'.join(unused)}. Check the spelling."
    )
    return model, [note] if unused else []


class _Watched(tenpy.tools.params.Config):
    def warn_unused(self, recursive: bool = False) -> None:
        """TeNPy's own would forget which keys were unused."""


@dataclass(frozen=True)
class System:
    lat: tenpy.Lattice
    hamiltonian: Mpo
    fingerprint: np.ndarray
    """Matrix elements of H between fixed, generic product states."""

    @classmethod
    def of(cls, model: Any) -> "System":
        lat = model.lat
        if lat.bc_MPS != "finite":
            raise InputError(
                f"model_params.bc_MPS is {lat.bc_MPS!r}, but only a finite system has poles. Use finite."
            )
        if not 3 <= lat.N_sites <= MAX_SITES:
            raise InputError(f"model_params.L: the lattice has {lat.N_sites} sites. Use 3 to {MAX_SITES}.")
        with blaming("model_class", "Use a model that has an MPO, and couplings that are not all zero."):
            hamiltonian = mpo_from_tenpy(
                model.H_MPO if hasattr(model, "H_MPO") else model.calc_H_MPO_from_bond()
            )
        if not hamiltonian.norm() > 0:
            raise InputError("model_params: the Hamiltonian is zero. Set a coupling.")
        probes = _probes(hamiltonian)
        if np.abs(probes.imag).max() > _SAME_WITHIN * hamiltonian.norm():
            raise InputError("model_params: the Hamiltonian is not Hermitian. Check its complex couplings.")
        return cls(lat, hamiltonian, probes.real)

    def matches(self, fingerprint: np.ndarray) -> bool:
        return bool(np.abs(self.fingerprint - fingerprint).max() <= _SAME_WITHIN * self.hamiltonian.norm())

    def fits(self, psi: tenpy.MPS) -> bool:
        """Whether a state lives on these sites."""
        return psi.bc == "finite" and [site_from_tenpy(site) for site in psi.sites] == self.hamiltonian.sites

    def heisenberg_J(self) -> float | None:
        """J, if this is the chain ``J sum_j S_j . S_{j+1}`` of an even number of spins 1/2, with J > 0."""
        sites = self.lat.mps_sites()
        spins = all(site.dim == 2 and {"Sp", "Sm", "Sz"} <= site.opnames for site in sites)
        if not spins or self.lat.N_sites != self.lat.Ls[0] or self.lat.N_sites % 2:
            return None
        pairs = [("Sz", "Sz", 1.0), ("Sp", "Sm", 0.5), ("Sm", "Sp", 0.5)]
        terms = [{"ops": [a, b], "offsets": [0, 1], "strength": strength} for a, b, strength in pairs]
        (chain,) = requests(read_operators({"terms": terms, "coefficients": [1] * len(sites)}), self.lat)
        exchange = chain.operator(sites).mpo
        J = self.hamiltonian.norm() / exchange.norm()
        return float(f"{J:.12g}") if self.matches(J * _probes(exchange).real) else None


def _probes(mpo: Mpo) -> np.ndarray:
    """<u|O|u> for a few product states u; all are real only if O is Hermitian."""
    rows: Mapping[Any, np.ndarray] = {mpo.sites[0].zero: np.ones((_PROBES, 1), complex)}
    for i, (site, tensor) in enumerate(zip(mpo.sites, mpo.tensors, strict=True)):
        u = _generic_states(i, site.dim)
        following = {q: np.zeros((_PROBES, dim), complex) for q, dim in tensor.right.items()}
        for (q, pair), block in tensor.blocks.items():
            factor = u[:, pair // site.dim].conj() * u[:, pair % site.dim]
            following[tensor.site.after(q, pair)] += factor[:, None] * (rows[q] @ block)
        rows = following
    return np.sum([row[:, 0] for row in rows.values()], axis=0)


def _generic_states(i: int, dim: int) -> np.ndarray:
    """Stored fingerprints depend on this formula. One state dominates a site, so long strings survive."""
    probe, s = np.arange(1, _PROBES + 1)[:, None], np.arange(dim)
    angle = np.sqrt(2) * (i + 1) ** 2 * probe + np.sqrt(3) * (s + 1) ** 2 * (i + probe)
    size = 0.2 * probe * (1.5 + np.cos(angle)) / np.sqrt(dim)
    u = np.where(s == (i * probe + probe) % dim, 1.0, size) * np.exp(1j * np.sqrt(5) * angle)
    return u / np.linalg.norm(u, axis=1, keepdims=True)

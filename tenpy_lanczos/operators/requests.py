"""The list of spectra that the operator blocks ask for."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np
import tenpy

from ..errors import InputError
from ..parameters.options import OperatorBlocks, OperatorParams, Term
from ..tensors.blocks import Charge, add
from ..tensors.mpo import Operator
from ..tensors.symmetry import MixedRank, Symmetry
from .products import Chain, Product, products, signature, to_operator
from .profiles import Profile, number_label, profiles


@dataclass(frozen=True)
class Request:
    """One operator A. Its `label` tells it from all others on the same lattice."""

    name: str
    """The label of O."""
    profile: Profile
    parts: list[Product]
    family: np.ndarray
    """The coefficients from which the first tangent frames grow; all momenta have the same."""
    cross: tuple["Request", ...]
    chain: Chain

    @property
    def label(self) -> str:
        return f"{self.name} {self.profile.label}"

    def operator(self) -> Operator:
        return to_operator(self.parts, self.profile.coefficients, self.chain)

    @property
    def family_label(self) -> str:
        return (
            self.label
            if self.profile.k is None
            else f"{self.name} on {np.packbits(self.family != 0).data.hex()}"
        )

    def family_operator(self) -> Operator:
        return to_operator(self.parts, self.family, self.chain)

    @property
    def fermionic(self) -> bool:
        return any(part.fermionic for part in self.parts)

    @property
    def neutral(self) -> bool:
        """Whether A|0> has the charges and the fermion parity of |0>."""
        return not self.fermionic and not any(any(part.charge) for part in self.parts)

    def charges_after(self, before: Charge) -> Charge:
        """TeNPy's."""
        return add(before, self.parts[0].charge, self.chain.sites[0].mod) if self.parts else before

    @cached_property
    def signature(self) -> complex:
        return signature(self.parts, self.profile.coefficients)

    @property
    def is_complex(self) -> bool:
        return self.operator().mpo.dtype.kind == "c"


def requests(blocks: OperatorBlocks, lat: tenpy.Lattice, symmetry: Symmetry | None = None) -> list[Request]:
    """In the order asked for. Raises `InputError` where a block does not suit the lattice."""
    result, chain = [], Chain.of(lat.mps_sites(), symmetry)
    for where, params in blocks:
        cross = tuple(requests(params.cross, lat, symmetry))
        listed = profiles(params, lat, where)
        if listed[0].k is None:
            used = np.any([profile.coefficients for profile in listed], axis=0)
        else:
            used = np.array(params.cell_factors or [1] * len(lat.unit_cell))[lat.order[:, -1]] != 0
        parts = products(params, lat, used, where)
        # Equal steps of an irrational angle in j^2: no momentum is missing from this profile.
        generic = used * np.cos(np.sqrt(2) * np.arange(1, lat.N_sites + 1) ** 2)
        if chain.symmetry.alters_states:
            alone = len(listed) == 1 and listed[0].k is None
            _require_one_rank(parts, listed[0].coefficients if alone else generic, chain, where)
        for profile in listed:
            family = profile.coefficients if profile.k is None else generic
            result.append(Request(_name(params), profile, parts, family, cross, chain))
    return result


def _require_one_rank(parts: list[Product], coefficients: np.ndarray, chain: Chain, where: str) -> None:
    try:
        to_operator(parts, coefficients, chain)
    except MixedRank as mixed:
        ranks = " and ".join(f"{Fraction(rank, 2)}" for rank in mixed.shares)
        fault = (
            f"mixes the ranks {ranks}" if len(mixed.shares) > 1 else f"mixes several tensors of rank {ranks}"
        )
        raise InputError(
            f"krylov_params.symmetry: SU2 needs operators of one rank, but {where} {fault}. "
            "List its parts as operators of their own and add their spectra, or use symmetry: abelian."
        ) from None


def _name(params: OperatorParams) -> str:
    return params.opname or "(" + " + ".join(map(_term_name, params.terms or ())) + ")"


def _term_name(term: Term) -> str:
    words = [] if term.strength == 1 else [number_label(complex(term.strength))]
    for n, op in enumerate(term.ops):
        offset = ",".join(map(str, term.offsets[n])) if term.offsets else "0"
        words.append(f"{op}[{offset}{f';{term.u[n]}' if term.u else ''}]")
    return " ".join(words)

"""The list of spectra that the operator blocks ask for."""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import numpy as np
import tenpy

from ..errors import InputError
from ..parameters.operator_block import OperatorBlocks, OperatorParams, Term
from ..tensors.blocks import Charge, add
from ..tensors.mpo import Operator
from ..tensors.symmetry import MixedRank, Symmetry
from .products import Chain, Product, products, signature, to_operator
from .profiles import Profile, number_label, profiles, sites
from .waves import WavePath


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
    path: WavePath | None = None
    """The wave vectors for whose sake a single site is computed."""

    @property
    def label(self) -> str:
        return f"{self.name} {self.profile.label}"

    def operator(self) -> Operator:
        return to_operator(self.parts, self.profile.coefficients, self.chain)

    @property
    def family_label(self) -> str:
        if self.profile.is_wave:
            return f"{self.name} on {np.packbits(self.family != 0).data.hex()}"
        return self.label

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
    def conjugation(self) -> complex | None:
        """The phase by which every O_j is its complex conjugate times that, if there is one."""
        if not self.parts or any(np.iscomplexobj(m) for part in self.parts for m in part.matrices):
            return None
        phases = np.array([part.strength / np.conj(part.strength) for part in self.parts])
        return complex(phases[0]) if np.allclose(phases, phases[0], rtol=0, atol=1e-14) else None

    @property
    def is_complex(self) -> bool:
        return self.operator().mpo.dtype.kind == "c"


def requests(blocks: OperatorBlocks, lat: tenpy.Lattice, symmetry: Symmetry | None = None) -> list[Request]:
    """The recursions, in the order asked for. Raises `InputError` where a block does not suit the lattice."""
    result, chain = [], Chain.of(lat.mps_sites(), symmetry)
    for where, params in blocks:
        listed = _listed(params, lat, chain, where)
        used = np.flatnonzero(listed[0].family)
        if params.q is not None and not params.cross and len({r.label for r in listed}) > len(used) > 0:
            listed = _by_sites(listed, sites(lat, used), used)
        result += listed
    return result


def _listed(params: OperatorParams, lat: tenpy.Lattice, chain: Chain, where: str) -> list[Request]:
    """One for each site or wave of a block."""
    cross = tuple(b for key, block in params.cross for b in _listed(block, lat, chain, key))
    listed = profiles(params, lat, where)
    if listed[0].is_wave:
        used = np.array(params.cell_factors or [1] * len(lat.unit_cell))[lat.order[:, -1]] != 0
    else:
        used = np.any([profile.coefficients for profile in listed], axis=0)
    parts = products(params, lat, used, where)
    # Equal steps of an irrational angle in j^2: no momentum is missing from this profile.
    generic = used * np.cos(np.sqrt(2) * np.arange(1, lat.N_sites + 1) ** 2)
    if chain.symmetry.alters_states:
        alone = len(listed) == 1 and not listed[0].is_wave
        _require_one_rank(parts, listed[0].coefficients if alone else generic, chain, where)
    families = [generic if profile.is_wave else profile.coefficients for profile in listed]
    return [
        Request(_name(params), p, parts, family, cross, chain)
        for p, family in zip(listed, families, strict=True)
    ]


def _by_sites(waves: list[Request], single_sites: list[Profile], used: np.ndarray) -> list[Request]:
    """Recursions from which those of all ``waves`` follow."""
    cross = tuple(replace(waves[0], profile=site, family=site.coefficients) for site in single_sites)
    path = WavePath(
        labels=tuple(wave.label for wave in waves),
        q=np.array([wave.profile.q for wave in waves]),
        corners=tuple(wave.profile.corner for wave in waves),
        site_labels=tuple(site.label for site in cross),
        coefficients=np.array([wave.profile.coefficients[used] for wave in waves]),
    )
    return [replace(site, cross=cross, path=path) for site in cross]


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

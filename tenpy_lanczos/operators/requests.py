"""The list of operators A that the operator blocks ask for, each of which gets a Lanczos recursion."""

from collections.abc import Sequence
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
from .products import OperatorSites, Product, products, signature, to_local_operator, to_operator
from .profiles import Profile, is_ring, number_label, origin_cell, profiles, sites
from .waves import WavePath

_NEAR_AN_END = 0.2
"""The sites within this share of the length from an end count as near it, and the more the nearer they are.
In chains of free fermions, curves to which those add 1% differ from the infinite chain's by up to 3%."""


@dataclass(frozen=True)
class Request:
    """One operator ``A = sum_j c_j O_j``, whose Green's function, Eq. (1) of the paper, is to be computed.

    A request holds no TeNPy objects and no MPO, so it is cheap to send to a worker, which calls `operator`
    for the MPO. Its `label`, such as ``Sp l=3``, tells it from all other operators on the same lattice.
    """

    name: str
    """The name of the local operator O."""
    profile: Profile
    """The coefficients c_j."""
    parts: list[Product]
    """The products that make up all O_j. They agree in charge and in fermion parity."""
    family: np.ndarray
    """The coefficients of the operator from which the method ``tangent`` grows its first frames.

    All momenta of one O have the same generic coefficients here, so that they can share those frames. Any
    other request has its own c_j.
    """
    cross: tuple["Request", ...]
    """The operators B for which the correlation of B^dag with A is measured as well."""
    chain: OperatorSites
    path: WavePath | None = None
    """If A acts on a single site only so that many wave vectors can be summed from it, these wave vectors."""

    @property
    def label(self) -> str:
        return f"{self.name} {self.profile.label}"

    def operator(self) -> Operator:
        return to_operator(self.parts, self.profile.coefficients, self.chain)

    def local_operator(self) -> tuple[int, Operator]:
        """The first site on which A acts, and A on only the sites from there to its last."""
        return to_local_operator(self.parts, self.profile.coefficients, self.chain)

    @property
    def family_label(self) -> str:
        """A name that is the same for all requests with the same `family_operator`."""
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
        """TeNPy's charges of A|0>, if |0> has the charges ``before``."""
        return add(before, self.parts[0].charge, self.chain.sites[0].mod) if self.parts else before

    @cached_property
    def signature(self) -> complex:
        return signature(self.parts, self.profile.coefficients)

    @property
    def conjugation(self) -> complex | None:
        """The phase p with ``O_j = p conj(O_j)`` on every site, or None if the products show none."""
        if not self.parts or any(np.iscomplexobj(m) for part in self.parts for m in part.matrices):
            return None
        phases = np.array([part.strength / np.conj(part.strength) for part in self.parts])
        return complex(phases[0]) if np.allclose(phases, phases[0], rtol=0, atol=1e-14) else None

    @property
    def is_complex(self) -> bool:
        """Whether the MPO of A stays complex after an overall phase is split off."""
        return self.operator().mpo.dtype.kind == "c"


def requests(blocks: OperatorBlocks, lat: tenpy.Lattice, symmetry: Symmetry | None = None) -> list[Request]:
    """One request for each recursion, in the order of the blocks.

    A block with more wave vectors q than sites gets a request for each site instead, unless it has cross
    operators, and a block with an origin gets one for each site of that cell. `InputError` is raised if a
    block does not suit the lattice or the symmetry.
    """
    result, chain = [], OperatorSites.of(lat.mps_sites(), symmetry)
    for where, params in blocks:
        listed = _block_requests(params, lat, chain, where)
        others = [
            _block_requests(replace(params, opname=name, cross=()), lat, chain, where)
            for name in dict.fromkeys(params.components or ())
            if name != params.opname
        ]
        used = np.flatnonzero(listed[0].family)
        is_long = params.q is not None and not params.cross and len({r.label for r in listed}) > len(used)
        if len(used) and (is_long or params.origin is not None):
            cross = tuple(
                replace(component, profile=site, family=site.coefficients)
                for component in (listed[0], *(other[0] for other in others))
                for site in sites(lat, used)
            )
            path = _path(listed, cross[: len(used)], used)
            if params.origin is not None:
                path = _with_origin(path, listed[0], origin_cell(params, lat, where), lat, where)
            result += [replace(B, cross=cross, path=path) for B in cross if B.label in path.source_labels]
        else:
            # The other components count as cross operators only at the same momentum or site.
            result += [replace(A, cross=(*A.cross, *B)) for A, *B in zip(listed, *others, strict=True)]
    return result


def _block_requests(
    params: OperatorParams, lat: tenpy.Lattice, chain: OperatorSites, where: str
) -> list[Request]:
    """One request for each site or momentum of a block."""
    cross = tuple(b for key, block in params.cross for b in _block_requests(block, lat, chain, key))
    listed = profiles(params, lat, where)
    if listed[0].is_wave:
        used = np.array(params.cell_factors or [1] * len(lat.unit_cell))[lat.order[:, -1]] != 0
    else:
        used = np.any([profile.coefficients for profile in listed], axis=0)
    parts = products(params, lat, used, where)
    # The phase of this profile is an irrational multiple of j^2, so it has weight at every momentum.
    generic = used * np.cos(np.sqrt(2) * np.arange(1, lat.N_sites + 1) ** 2)
    if chain.symmetry.is_non_abelian:
        alone = len(listed) == 1 and not listed[0].is_wave
        _require_one_rank(parts, listed[0].coefficients if alone else generic, chain, where)
    families = [generic if profile.is_wave else profile.coefficients for profile in listed]
    return [
        Request(_local_name(params), p, parts, family, cross, chain)
        for p, family in zip(listed, families, strict=True)
    ]


def _path(waves: Sequence[Request], single_sites: Sequence[Request], used: np.ndarray) -> WavePath:
    """How the ``waves`` follow from the operators on the sites whose MPS indices are ``used``."""

    def listed(name: str) -> np.ndarray | None:
        values = [getattr(wave.profile, name) for wave in waves]
        return None if values[0] is None else np.array(values)

    return WavePath(
        labels=tuple(wave.label for wave in waves),
        corners=tuple(wave.profile.corner for wave in waves),
        site_labels=tuple(site.label for site in single_sites),
        coefficients=np.array([wave.profile.coefficients[used] for wave in waves]),
        q=listed("q"),
        k=listed("k"),
        l=listed("l"),
        ky=listed("ky"),
    )


def _with_origin(path: WavePath, wave: Request, cell: list[int], lat: tenpy.Lattice, where: str) -> WavePath:
    used = np.flatnonzero(wave.family)
    has_operator = np.isin(used, [part.anchor for part in wave.parts]) | (not wave.parts)
    origin = np.flatnonzero((lat.order[used, :-1] == cell).all(axis=1) & has_operator)
    if not len(origin):
        raise InputError(f"{where}.origin: the operator does not act in the cell {cell}. Choose another.")
    x, length = lat.order[used, 0], lat.Ls[0]
    ends = np.maximum(1 - np.minimum(x, length - 1 - x) / (_NEAR_AN_END * length), 0.0)
    return replace(path, origin=origin, cells=int(np.prod(lat.Ls)), ends=None if is_ring(lat) else ends)


def _require_one_rank(
    parts: list[Product], coefficients: np.ndarray, chain: OperatorSites, where: str
) -> None:
    """Raise `InputError` unless the operator is a component of a single spherical tensor, as SU(2) needs."""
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


def _local_name(params: OperatorParams) -> str:
    return params.opname or "(" + " + ".join(map(_term_name, params.terms or ())) + ")"


def _term_name(term: Term) -> str:
    """A name such as ``0.5 Sp[0] Sm[1]``, with each operator's offset, and its place in the cell if given."""
    words = [] if term.strength == 1 else [number_label(complex(term.strength))]
    for n, op in enumerate(term.ops):
        offset = ",".join(map(str, term.offsets[n])) if term.offsets else "0"
        words.append(f"{op}[{offset}{f';{term.u[n]}' if term.u else ''}]")
    return " ".join(words)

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
from .profiles import Profile, number_label, origin_cell, profiles, sites
from .waves import WavePath, described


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
    block: str
    """The key of the operator block."""
    path: WavePath | None = None
    """If A acts on a single site only so that many wave vectors can be summed from it, these wave vectors."""

    @property
    def label(self) -> str:
        return f"{self.name} {self.profile.label}"

    @property
    def is_origin(self) -> bool:
        return self.path is not None and self.path.has_origin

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
    operators, and a block with an origin gets one for each site of that cell, until `over_one_period` adds
    more. `InputError` is raised if a block does not suit the lattice or the symmetry.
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
            path = _path(listed, cross[: len(used)], lat)
            if params.origin is not None:
                cell = origin_cell(params, lat, where)
                path = _with_origin(path, listed[0], cell, np.ones(lat.dim, int), lat)
                if not path.source_labels:
                    raise InputError(
                        f"{where}.origin: the operator does not act in the cell {cell}. Choose another."
                    )
            result += _sources(path, cross)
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
        require_one_rank(parts, listed[0].coefficients if alone else generic, chain, where)
    families = [generic if profile.is_wave else profile.coefficients for profile in listed]
    return [
        Request(local_name(params), p, parts, family, cross, chain, where)
        for p, family in zip(listed, families, strict=True)
    ]


def over_one_period(asked: Sequence[Request], lat: tenpy.Lattice, period: Sequence[int]) -> list[Request]:
    """The same requests, with the sites of a whole ``period`` in the place of each origin's single cell."""
    result = []
    for A in asked:
        if A.path is None or A.path.origin is None:
            result.append(A)
        elif A.label == A.path.source_labels[0]:
            cell = A.path.places[A.path.origin[0], :-1].tolist()
            result += _sources(_with_origin(A.path, A, cell, np.array(period), lat), A.cross)
    return result


def _sources(path: WavePath, on_sites: tuple[Request, ...]) -> list[Request]:
    labels = set(path.source_labels)
    return [replace(B, cross=on_sites, path=path) for B in on_sites if B.label in labels]


def _path(waves: Sequence[Request], single_sites: Sequence[Request], lat: tenpy.Lattice) -> WavePath:
    """How the ``waves`` follow from the operators on the sites that they use."""
    used, basis = np.flatnonzero(waves[0].family), np.array(lat.basis, float)
    if lat.bc_shift is not None:  # One turn round such a cylinder also moves along x.
        basis[1:] += np.outer(lat.bc_shift / lat.Ls[1:], basis[0])
    on_the_sites = [
        replace(A.profile, label=A.label, coefficients=A.profile.coefficients[used]) for A in waves
    ]
    is_u1 = np.equal(waves[0].chain.sites[0].mod, 1)
    return WavePath(
        **described(on_the_sites, basis),
        site_labels=tuple(site.label for site in single_sites),
        places=lat.order[used],
        positions=lat.position(lat.order[used]),
        basis=basis,
        lengths=np.array(lat.Ls),
        periodic=~lat.bc,
        period=np.array(lat.Ls),
        can_order=not any(part.fermionic or np.any(is_u1 * part.charge) for part in waves[0].parts),
    )


def _with_origin(
    path: WavePath, A: Request, cell: Sequence[int], period: np.ndarray, lat: tenpy.Lattice
) -> WavePath:
    """The path whose sources fill one ``period`` around the ``cell``, wherever the operator of ``A`` acts."""
    corner = np.subtract(cell, period // 2)
    corner = np.where(path.periodic, corner, np.clip(corner, 0, path.lengths - period))
    is_within = ((path.places[:, :-1] - corner) % path.lengths < period).all(axis=1)
    anchors = {tuple(lat.order[part.anchor]) for part in A.parts}
    acts = [tuple(place) in anchors or not A.parts for place in path.places]

    # The wave of a k is normalized by the number of cells, and that of a q by the number of sites.
    cells = 1.0 if path.periodic[0] else path.lengths[0] / period[0]
    if cells > 1 and path.q is not None:
        in_the_middle = lat.order[:, 0] - (path.lengths[0] - period[0]) // 2
        cells = lat.N_sites / max(np.sum((in_the_middle >= 0) & (in_the_middle < period[0])), 1)
    return replace(path, period=period, origin=np.flatnonzero(is_within & acts), cells=float(cells))


def require_one_rank(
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


def local_name(params: OperatorParams) -> str:
    return params.opname or "(" + " + ".join(map(_term_name, params.terms or ())) + ")"


def _term_name(term: Term) -> str:
    """A name such as ``0.5 Sp[0] Sm[1]``, with each operator's offset, and its place in the cell if given."""
    words = [] if term.strength == 1 else [number_label(complex(term.strength))]
    for n, op in enumerate(term.ops):
        offset = ",".join(map(str, term.offsets[n])) if term.offsets else "0"
        words.append(f"{op}[{offset}{f';{term.u[n]}' if term.u else ''}]")
    return " ".join(words)

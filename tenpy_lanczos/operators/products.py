"""A as a sum of products of site matrices, Jordan-Wigner strings included, and from there as an MPO."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import tenpy

from ..errors import InputError
from ..parameters.declaring import way_out
from ..parameters.operator_block import OperatorParams, Term
from ..tensors.blocks import Site
from ..tensors.convert import site_from_tenpy, site_matrix
from ..tensors.mpo import Mpo, Operator, side_by_side
from ..tensors.symmetry import SCALAR, Symmetry

_REAL_WITHIN = 1e-14


@dataclass(frozen=True)
class Product:
    """`matrices` on the sites from `first` on. Left of them is the string, if `fermionic`."""

    anchor: int
    """The site j whose coefficient this product takes."""
    first: int
    matrices: tuple[np.ndarray, ...]
    strength: complex
    fermionic: bool
    charge: tuple[int, ...]


@dataclass(frozen=True)
class Chain:
    """What an operator's MPO needs of TeNPy's sites, in a form that any worker can load."""

    sites: list[Site]
    parities: list[np.ndarray]
    """The factor of each site in a Jordan-Wigner string."""
    symmetry: Symmetry

    @classmethod
    def of(cls, sites: Sequence[tenpy.Site], symmetry: Symmetry | None) -> "Chain":
        plain = [site_from_tenpy(site) for site in sites]
        return cls(plain, [site_matrix(site, "JW") for site in sites], symmetry or Symmetry(plain))


def products(params: OperatorParams, lat: tenpy.Lattice, used: np.ndarray, where: str) -> list[Product]:
    """The products in O_j for the sites j that are ``used``. Those beyond an open end are left out."""
    terms = params.terms or (Term((str(params.opname),)),)
    result = []
    for n, term in enumerate(terms):
        key = f"{where}.terms[{n}]" if params.terms else where
        for anchor, *indices in _placements(term, lat, key):
            if used[anchor]:
                ops = list(zip(term.ops, indices, strict=True))
                result.append(
                    _product(anchor, ops, term.strength, lat, key + (".ops" if params.terms else ".opname"))
                )
    if used.any() and not result:
        raise InputError(
            f"{where}.terms: no term fits on the lattice there. Check the offsets, u and the site."
        )
    result = [p for p in result if p.strength and all(m.any() for m in p.matrices)]
    if len({(p.charge, p.fermionic) for p in result}) > 1:
        raise InputError(
            f"{where}: its parts change the conserved charges or the fermion parity by different amounts. "
            "List them as operators of their own and add the spectra, or conserve less in model_params."
        )
    return result


def _placements(term: Term, lat: tenpy.Lattice, key: str) -> list[list[int]]:
    """The MPS indices of j and of the term's operators, for each j."""
    offsets = term.offsets or ((0,),) * len(term.ops)
    if any(len(offset) > lat.dim for offset in offsets):
        raise InputError(
            f"{key}.offsets: the lattice has {lat.dim} dimension(s). Put places in a cell under u."
        )
    if term.u is not None and max(term.u) >= len(lat.unit_cell):
        raise InputError(f"{key}.u: the unit cell has the places 0 to {len(lat.unit_cell) - 1}. Use those.")
    shifts = [[*offset] + [0] * (lat.dim - len(offset)) for offset in ((), *offsets)]
    rows = []
    for places in [term.u] if term.u else [(u,) * len(term.ops) for u in range(len(lat.unit_cell))]:
        ops = [("Id", dx, u) for dx, u in zip(shifts, (places[0], *places), strict=True)]
        if not (np.ptp(shifts, axis=0) >= lat.Ls)[lat.bc].any():
            rows += np.asarray(lat.possible_multi_couplings(ops)[0]).tolist()
    return rows


def _product(
    anchor: int, ops: list[tuple[str, int]], strength: complex, lat: tenpy.Lattice, key: str
) -> Product:
    sites = lat.mps_sites()
    first, last = min(i for _, i in ops), max(i for _, i in ops)
    matrices = [np.eye(site.dim, dtype=complex) for site in sites[first : last + 1]]
    chinfo = sites[0].leg.chinfo
    fermionic, charge = False, chinfo.make_valid()
    for name, i in ops:
        if not sites[i].valid_opname(name):
            raise InputError(_missing(name, sites[i], lat.order[i].tolist(), key))
        matrices[i - first] = matrices[i - first] @ site_matrix(sites[i], name)
        charge = chinfo.make_valid(charge + sites[i].get_op(name).qtotal)
        if sites[i].op_needs_JW(name):
            fermionic = not fermionic
            for left in range(first, i):
                matrices[left - first] = matrices[left - first] @ site_matrix(sites[left], "JW")
    for n, matrix in enumerate(matrices):  # so that S^y is i times a real matrix
        phase = _phase(matrix)
        matrices[n], strength = _real_if_close(matrix / phase), strength * phase
    return Product(anchor, first, tuple(matrices), strength, fermionic, tuple(charge.tolist()))


def _missing(name: str, site: tenpy.Site, place: list[int], key: str) -> str:
    advice = way_out(name, sorted(site.opnames))
    if name in ("Sx", "Sy", "Sigmax", "Sigmay") and "Sp" in site.opnames:
        advice = "It does not conserve Sz. Use Sp and Sm, or set model_params.conserve to parity or null."
    return f"{key}: the site at {place}, {site!r}, has no operator {name}. {advice}"


def _phase(values: np.ndarray) -> complex:
    """The phase of the largest entry, unless that is real."""
    largest = values.flat[np.argmax(np.abs(values))]
    return complex(largest / abs(largest)) if abs(largest.imag) > _REAL_WITHIN * abs(largest) else 1.0


def _real_if_close(values: np.ndarray) -> np.ndarray:
    return values.real if np.abs(values.imag).max() <= _REAL_WITHIN * np.abs(values).max() else values


def signature(parts: Sequence[Product], coefficients: np.ndarray) -> complex:
    """A number that tells operators apart; that of A^dag is its conjugate."""

    def mean(i: int, matrix: np.ndarray) -> complex:
        u = np.exp(1j * np.sqrt(2 + i) * np.arange(1, len(matrix) + 1) ** 2) * np.arange(1, len(matrix) + 1)
        return complex(np.vdot(u, matrix @ u) / np.vdot(u, u))

    means = [np.prod([mean(i, m) for i, m in enumerate(p.matrices, p.first)]) for p in parts]
    return complex(sum(coefficients[p.anchor] * p.strength * m for p, m in zip(parts, means, strict=True)))


def to_operator(parts: Sequence[Product], coefficients: np.ndarray, chain: Chain) -> Operator:
    """The compressed MPO of the sum. It is real if one overall phase can make it so."""
    sites = chain.sites
    first, *rest = Mpo.identity(chain.symmetry.sites).tensors
    zero = Operator(
        Mpo.of(chain.symmetry.sites, [first.scaled(0.0), *rest]), 1.0, Mpo.identity(sites), SCALAR
    )
    parts = [p for p in parts if coefficients[p.anchor]]
    if not parts:
        return zero
    strengths = np.array([coefficients[p.anchor] * p.strength for p in parts], complex)
    phase = _phase(strengths)
    string = chain.parities if parts[0].fermionic else [np.eye(site.dim) for site in sites]
    exact = Mpo.from_dense(sites, _arrays(parts, _real_if_close(strengths / phase), string))
    mpo = side_by_side(sites, [exact.tensors])
    if mpo.norm() <= 1e-13 * np.abs(strengths).max():
        return zero
    reduced, orientation = chain.symmetry.reduced(mpo)
    return Operator(reduced, phase, Mpo.from_dense(sites, [m[None, None] for m in string]), orientation)


def _arrays(
    parts: Sequence[Product], strengths: np.ndarray, string: Sequence[np.ndarray]
) -> list[np.ndarray]:
    """Channel 0 lies before a product and channel 1 after it; one that spans a bond has its own."""
    entries: list[list[tuple[int, int, np.ndarray]]] = [[(0, 0, m), (1, 1, np.eye(len(m)))] for m in string]
    widths = [2] * (len(string) + 1)
    for part, strength in zip(parts, strengths, strict=True):
        left = 0
        for i, matrix in enumerate(part.matrices, part.first):
            right = 1 if i == part.first + len(part.matrices) - 1 else widths[i + 1]
            widths[i + 1] += right != 1
            entries[i].append((left, right, matrix if left else strength * matrix))
            left = right
    arrays = [np.zeros((*widths[i : i + 2], *m.shape), complex) for i, m in enumerate(string)]
    for array, listed in zip(arrays, entries, strict=True):
        for left, right, matrix in listed:
            array[left, right] += matrix
    arrays[0] = arrays[0][:1]
    arrays[-1] = arrays[-1][:, 1:2]
    return arrays

"""The operator A as a sum of products of site matrices with their Jordan-Wigner strings, and as an MPO."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import tenpy

from ..errors import InputError
from ..parameters.declaring import suggest_choices
from ..parameters.operator_block import OperatorParams, Term
from ..tensors.blocks import Site
from ..tensors.convert import site_from_tenpy, site_matrix
from ..tensors.mpo import Mpo, Operator, side_by_side
from ..tensors.symmetry import SCALAR, Symmetry

_REAL_WITHIN = 1e-14
"""An imaginary part below this share of the largest entry is rounding. It is about 50 times the machine
precision."""


@dataclass(frozen=True)
class Product:
    """One term of a local operator O_j: `strength` times matrices on consecutive sites of the MPS.

    The matrices include the Jordan-Wigner factors between the term's operators. For example, ``Sp_3 Sm_5``
    has ``first = 3`` and the matrices (Sp, 1, Sm).
    """

    anchor: int
    """The MPS index of the site j, whose coefficient c_j multiplies this product."""
    first: int
    """The MPS index of the site on which the first matrix acts."""
    matrices: tuple[np.ndarray, ...]
    """Each is [out, in]. A matrix is real if a phase can make it so, and that phase is part of `strength`."""
    strength: complex
    fermionic: bool
    """Whether the product changes the fermion parity, so that a string covers all sites left of `first`."""
    charge: tuple[int, ...]
    """What the product adds to TeNPy's charges."""


@dataclass(frozen=True)
class OperatorSites:
    """What `to_operator` needs to know of TeNPy's sites, in a form that any worker process can load."""

    sites: list[Site]
    """The ordinary sites, in the order of the MPS."""
    parities: list[np.ndarray]
    """The matrix that each site contributes to a Jordan-Wigner string."""
    symmetry: Symmetry

    @classmethod
    def of(cls, sites: Sequence[tenpy.Site], symmetry: Symmetry | None) -> "OperatorSites":
        plain = [site_from_tenpy(site) for site in sites]
        return cls(plain, [site_matrix(site, "JW") for site in sites], symmetry or Symmetry(plain))

    def restricted(self, window: slice) -> "OperatorSites":
        return OperatorSites(self.sites[window], self.parities[window], self.symmetry.restricted(window))

    def repeated(self, count: int) -> "OperatorSites":
        return OperatorSites(self.sites * count, self.parities * count, self.symmetry.repeated(count))

    def string(self, fermionic: bool) -> list[np.ndarray]:
        """What an operator does to each site on its left."""
        return self.parities if fermionic else [np.eye(site.dim) for site in self.sites]


def products(params: OperatorParams, lat: tenpy.Lattice, used: np.ndarray, where: str) -> list[Product]:
    """The products that make up O_j, for all sites j that the mask ``used`` selects.

    Products that vanish or reach beyond an open end are left out. The others must all have the same charge
    and fermion parity.
    """
    terms = params.terms or (Term((str(params.opname),)),)
    result = []
    for n, term in enumerate(terms):
        key = f"{where}.terms[{n}]" if params.terms else where
        ops_key = key + (".ops" if params.terms else ".components" if params.components else ".opname")
        for anchor, *indices in _placements(term, lat, key):
            if used[anchor]:
                ops = list(zip(term.ops, indices, strict=True))
                result.append(_product(anchor, ops, term.strength, lat, ops_key))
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
    """One row for each site j at which the term fits: the MPS index of j, and then those of its operators."""
    offsets = term.offsets or ((0,),) * len(term.ops)
    if any(len(offset) > lat.dim for offset in offsets):
        raise InputError(
            f"{key}.offsets: the lattice has {lat.dim} dimension(s). Put places in a cell under u."
        )
    if term.u is not None and max(term.u) >= len(lat.unit_cell):
        raise InputError(f"{key}.u: the unit cell has the places 0 to {len(lat.unit_cell) - 1}. Use those.")
    shifts = [[*offset] + [0] * (lat.dim - len(offset)) for offset in ((), *offsets)]
    longer_than_lattice = (np.ptp(shifts, axis=0) >= lat.Ls)[lat.bc].any()  # lat.bc marks open directions.
    rows = []
    for places in [term.u] if term.u else [(u,) * len(term.ops) for u in range(len(lat.unit_cell))]:
        ops = [("Id", dx, u) for dx, u in zip(shifts, (places[0], *places), strict=True)]
        if not longer_than_lattice:
            rows += np.asarray(lat.possible_multi_couplings(ops)[0]).tolist()
    return rows


def _product(
    anchor: int, ops: list[tuple[str, int]], strength: complex, lat: tenpy.Lattice, key: str
) -> Product:
    """Multiply out the operators ``ops``, each a name and an MPS index. The last one acts first."""
    sites = lat.mps_sites()
    first, last = min(i for _, i in ops), max(i for _, i in ops)
    matrices = [np.eye(site.dim, dtype=complex) for site in sites[first : last + 1]]
    chinfo = sites[0].leg.chinfo
    fermionic, charge = False, chinfo.make_valid()
    for name, i in ops:
        if not sites[i].valid_opname(name):
            raise InputError(_missing_operator_message(name, sites[i], lat.order[i].tolist(), key))
        matrices[i - first] = matrices[i - first] @ site_matrix(sites[i], name)
        charge = chinfo.make_valid(charge + sites[i].get_op(name).qtotal)
        if sites[i].op_needs_JW(name):
            fermionic = not fermionic
            for left in range(first, i):
                matrices[left - first] = matrices[left - first] @ site_matrix(sites[left], "JW")
    for n, matrix in enumerate(matrices):  # Split off phases, so that Sy becomes i times a real matrix.
        phase = _phase(matrix)
        matrices[n], strength = _real_if_close(matrix / phase), strength * phase
    return Product(anchor, first, tuple(matrices), strength, fermionic, tuple(charge.tolist()))


def _missing_operator_message(name: str, site: tenpy.Site, place: list[int], key: str) -> str:
    advice = suggest_choices(name, sorted(site.opnames))
    if name in ("Sx", "Sy", "Sigmax", "Sigmay") and "Sp" in site.opnames:
        advice = "It does not conserve Sz. Use Sp and Sm, or set model_params.conserve to parity or null."
    return f"{key}: the site at {place}, {site!r}, has no operator {name}. {advice}"


def _phase(values: np.ndarray) -> complex:
    """The phase of the largest entry, or 1 if that entry is real."""
    largest = values.flat[np.argmax(np.abs(values))]
    return complex(largest / abs(largest)) if abs(largest.imag) > _REAL_WITHIN * abs(largest) else 1.0


def _real_if_close(values: np.ndarray) -> np.ndarray:
    return values.real if np.abs(values.imag).max() <= _REAL_WITHIN * np.abs(values).max() else values


def signature(parts: Sequence[Product], coefficients: np.ndarray) -> complex:
    """A number that tells operators apart. The signature of A^dag is the conjugate of that of A.

    It is the expectation value in a fixed, generic product state, without the string left of each product.
    Outputs store it, so the formula must not change.
    """

    def mean(i: int, matrix: np.ndarray) -> complex:
        n = np.arange(1, len(matrix) + 1)
        u = np.exp(1j * np.sqrt(2 + i) * n**2) * n
        return complex(np.vdot(u, matrix @ u) / np.vdot(u, u))

    means = [np.prod([mean(i, m) for i, m in enumerate(p.matrices, p.first)]) for p in parts]
    return complex(sum(coefficients[p.anchor] * p.strength * m for p, m in zip(parts, means, strict=True)))


def to_operator(parts: Sequence[Product], coefficients: np.ndarray, chain: OperatorSites) -> Operator:
    """The operator ``sum_j c_j O_j``. Its MPO is real if one overall phase can make it so."""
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
    string = chain.string(parts[0].fermionic)
    exact = Mpo.from_dense(sites, _dense_mpo(parts, _real_if_close(strengths / phase), string))
    mpo = side_by_side(sites, [exact.tensors])
    if mpo.norm() <= 1e-13 * np.abs(strengths).max():  # The terms cancel, up to rounding.
        return zero
    reduced, orientation = chain.symmetry.reduced(mpo)
    return Operator(reduced, phase, Mpo.from_dense(sites, [m[None, None] for m in string]), orientation)


def to_local_operator(
    parts: Sequence[Product], coefficients: np.ndarray, chain: OperatorSites
) -> tuple[int, Operator]:
    """The first of the two or more consecutive sites that hold an operator, and `to_operator` on those."""
    parts = [p for p in parts if coefficients[p.anchor]]
    first = min([len(chain.sites) - 2, *(p.first for p in parts)])
    window = slice(first, max([first + 2, *(p.first + len(p.matrices) for p in parts)]))
    parts = [replace(p, first=p.first - first) for p in parts]
    return first, to_operator(parts, coefficients, chain.restricted(window))


def _dense_mpo(
    parts: Sequence[Product], strengths: np.ndarray, string: Sequence[np.ndarray]
) -> list[np.ndarray]:
    """The uncompressed MPO of a sum of products, as arrays [left, right, out, in].

    In channel 0 no product has begun, and in channel 1 a product is complete. Each product has a channel of
    its own on every bond that it spans.
    """
    entries: list[list[tuple[int, int, np.ndarray]]] = [[(0, 0, m), (1, 1, np.eye(len(m)))] for m in string]
    widths = [2] * (len(string) + 1)
    for part, strength in zip(parts, strengths, strict=True):
        left = 0
        for i, matrix in enumerate(part.matrices, part.first):
            if i == part.first + len(part.matrices) - 1:
                right = 1
            else:
                right = widths[i + 1]
                widths[i + 1] += 1
            entries[i].append((left, right, matrix if left else strength * matrix))
            left = right
    arrays = [np.zeros((*widths[i : i + 2], *m.shape), complex) for i, m in enumerate(string)]
    for array, listed in zip(arrays, entries, strict=True):
        for left, right, matrix in listed:
            array[left, right] += matrix
    arrays[0] = arrays[0][:1]
    arrays[-1] = arrays[-1][:, 1:2]
    return arrays

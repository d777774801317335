"""The operators of an infinite system, and the *sources* from whose translations they are summed.

A source is a real combination of the O_j in one column of the MPS's cell. On a chain it is a single site.
Round a cylinder it is a cosine or a sine, so that each ky needs only its own sources.
"""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil
from typing import NamedTuple

import numpy as np
import tenpy

from ..errors import InputError
from ..parameters.operator_block import OperatorBlocks, OperatorParams
from ..tensors.blocks import Charge
from ..tensors.mpo import Operator
from .products import OperatorSites, Product, products, signature, to_operator
from .profiles import (
    Profile,
    cell_factors,
    momentum_label,
    plane_waves,
    refuse_if_far,
    site_at,
    transverse_factors,
)
from .requests import local_name

ALL_MOMENTA = 200
"""``k: all`` stands for 2 pi l / 200."""
_ZERO = 1e-11
"""A smaller share of an operator's largest coefficient is rounding."""


@dataclass(frozen=True, eq=False)
class CellPlaces:
    """Where the sites of one cell lie. Each array has a row for each site, in the order of the MPS."""

    places: np.ndarray
    """The lattice indices."""
    positions: np.ndarray
    period: np.ndarray
    """The step in space from one cell to the next."""
    columns: int
    """The cell's length along x, in unit cells of the lattice."""
    ring: int
    """The circumference, if the lattice is a regular cylinder, and else 0."""

    @classmethod
    def of(cls, lat: tenpy.Lattice, sites: int) -> "CellPlaces":
        places, columns = lat.order[:sites], int(lat.Ls[0]) * sites // lat.N_sites
        is_ring = (
            lat.dim == 2 and not lat.bc[1] and lat.bc_shift is None and lat.N_sites == np.prod(lat.shape)
        )
        period = columns * np.array(lat.basis[0], float)
        return cls(places, lat.position(places), period, columns, int(lat.Ls[1]) if is_ring else 0)


class Wave(NamedTuple):
    """``sum_x exp(i phase x) T_x sum_u factors[u] source_u``, or with no phase the single term x = ``cell``.

    An operator has several such parts if its wave does not fit round the cylinder. They are told apart by
    their ``turns``, and have no cross elements.
    """

    factors: dict[str, complex]
    phase: float | None
    cell: int
    turns: int | None


@dataclass(frozen=True, eq=False)
class CellBlock:
    """The operators of one block. The coefficients of each profile are those of the sites in one cell."""

    name: str
    where: str
    profiles: Sequence[Profile]
    """With whole labels."""
    cells: np.ndarray
    """The cell in which each local operator lies."""
    at: CellPlaces
    signatures: np.ndarray
    """That of O_j on each site. It is NaN where O_j is left out or vanishes."""
    charge: Charge
    fermionic: bool
    cross: tuple["CellBlock", ...] = ()
    """Each of their operators is a cross operator of each one here."""
    components: tuple["CellBlock", ...] = ()
    """Their operators are cross operators only at the same momentum or site."""

    def cross_of(self, row: int) -> list[tuple["CellBlock", int]]:
        listed = [(block, n) for block in self.cross for n in range(len(block.profiles))]
        return listed + [(block, row) for block in self.components]

    def signature(self, row: int) -> complex:
        place = 1 + np.cos(self.cells[row]) / 2  # It tells the same site in other cells apart.
        return complex(place * self.profiles[row].coefficients @ np.nan_to_num(self.signatures))

    def phase(self, row: int) -> float | None:
        A = self.profiles[row]
        return (
            float(A.q @ self.at.period) if A.q is not None else None if A.k is None else A.k * self.at.columns
        )

    @cached_property
    def waves(self) -> list[list[Wave]]:
        """The parts of each operator."""
        return [
            [
                Wave(
                    {label: factor for label, factor, _ in terms},
                    self.phase(row),
                    int(self.cells[row]),
                    turns,
                )
                for turns, terms in self._parts(row)
            ]
            for row in range(len(self.profiles))
        ]

    def sources(self) -> dict[str, np.ndarray]:
        """By its label, the coefficients of each source."""
        parts = (terms for row in range(len(self.profiles)) for _, terms in self._parts(row))
        return {label: vector for terms in parts for label, _, vector in terms}

    def _parts(self, row: int) -> Iterator[tuple[int | None, list[tuple[str, complex, np.ndarray]]]]:
        A, places, ring = self.profiles[row], self.at.places, self.at.ring
        c, noise = A.coefficients * ~np.isnan(self.signatures), _ZERO * np.abs(A.coefficients).max()
        if A.k is not None:
            yield None, self._terms(c, places[:, 0], noise)
        elif A.q is None or not ring:
            yield None, self._terms(c, np.arange(len(c)), noise)
        else:
            rings = places[:, 0] * (places[:, -1].max() + 1) + places[:, -1]
            for turns in range(ring):
                wave = np.exp(2j * np.pi * turns * places[:, 1] / ring)
                if terms := self._terms(
                    wave * (np.equal.outer(rings, rings) @ (c / wave)) / ring, rings, noise
                ):
                    yield turns, terms

    def _terms(self, c: np.ndarray, sets: np.ndarray, noise: float) -> list[tuple[str, complex, np.ndarray]]:
        """The coefficients on each set of sites, as the sum of up to two real vectors with their factors."""
        terms = []
        for label in np.unique(sets[np.abs(c) > noise]):
            own = np.where((sets == label) & (np.abs(c) > noise), c, 0.0)
            first = own[np.flatnonzero(own)[0]]
            for vector, factor in ((own / first).real, first), ((own / first).imag, 1j * first):
                if len(sites := np.flatnonzero(np.abs(vector) > np.sqrt(_ZERO))):
                    size = vector[sites[0]]
                    vector = np.round(vector / size, 14) + 0.0
                    digest = hashlib.sha256((np.round(vector, 8) + 0.0).data).hexdigest()[:8]
                    place = f"{self.name} site {self.at.places[sites[0]].tolist()}"
                    terms.append(
                        (
                            place if len(sites) == 1 else f"{place} and others ({digest})",
                            factor * size,
                            vector,
                        )
                    )
        return terms

    def thinned(self) -> "CellBlock":
        """Of very many momenta, about as many as ``all`` has."""
        stride = max(len(self.profiles) // ALL_MOMENTA, 1) if self.profiles[0].is_wave else 1
        components = tuple(block.thinned() for block in self.components)
        return replace(
            self, profiles=self.profiles[::stride], cells=self.cells[::stride], components=components
        )

    def at_momenta(self, params: OperatorParams, where: str) -> "CellBlock":
        """The block at the momenta of ``params``. Each ky stays."""
        new = []
        for old in {A.ky: A for A in self.profiles}.values():
            plain = replace(params, k=(old.k,)) if old.q is None else replace(params, q=(tuple(old.q),))
            (wave,) = _plane_waves(plain, self.at, where)
            across, qualifiers = (
                old.coefficients / wave.coefficients,
                old.label.removeprefix(f"{self.name} {wave.label}"),
            )
            new += [
                replace(
                    A,
                    label=f"{self.name} {A.label}{qualifiers}",
                    coefficients=across * A.coefficients,
                    ky=old.ky,
                )
                for A in _plane_waves(params, self.at, where)
            ]
        components = tuple(block.at_momenta(params, where) for block in self.components)
        return replace(self, profiles=new, cells=np.zeros(len(new), int), components=components)


@dataclass(frozen=True)
class CellSource:
    """A source as a worker needs it. The sites of its parts are counted from the cell `first`."""

    label: str
    column: int
    first: int
    cells: int
    parts: list[Product]
    coefficients: np.ndarray

    @property
    def fermionic(self) -> bool:
        return self.parts[0].fermionic

    @property
    def sites(self) -> tuple[int, int]:
        """The first site on which it acts, and the one after the last."""
        ends = [part.first + len(part.matrices) for part in self.parts]
        return min(part.first for part in self.parts), max(ends)

    def operator(self, cell: OperatorSites) -> Operator:
        return to_operator(self.parts, self.coefficients, cell.repeated(self.cells))


def cell_blocks(
    blocks: OperatorBlocks, lat: tenpy.Lattice, sites: int
) -> tuple[list[CellBlock], dict[str, CellSource]]:
    """The blocks for a state that repeats after so many ``sites``, and all their sources by label."""
    at, sources = CellPlaces.of(lat, sites), {}

    def block_of(params: OperatorParams, where: str) -> CellBlock:
        profiles, cells = _profiles(params, lat, at, where)
        parts = _products(params, lat, np.any([A.coefficients for A in profiles], axis=0), where)
        on_sites = [[part for part in parts if part.anchor == j] for j in range(sites)]
        signatures = np.array(
            [
                signature([replace(p, first=p.first % sites) for p in own], np.ones(sites)) if own else np.nan
                for own in on_sites
            ]
        )
        name, some = local_name(params), next(iter(parts), None)
        profiles = [replace(A, label=f"{name} {A.label}") for A in profiles]
        block = CellBlock(
            name,
            where,
            profiles,
            cells,
            at,
            signatures + 0j,
            some.charge if some else (),
            bool(some and some.fermionic),
        )
        for label, vector in block.sources().items():
            own = [part for part in parts if vector[part.anchor]]
            first = min(part.first for part in own) // sites
            end = ceil(max(part.first + len(part.matrices) for part in own) / sites)
            own = [replace(part, first=part.first - first * sites) for part in own]
            column = int(at.places[np.flatnonzero(vector)[0], 0])
            sources[label] = CellSource(label, column, first, end - first, own, vector)
        return block

    result = []
    for where, params in blocks:
        block, cross = block_of(params, where), tuple(block_of(B, key) for key, B in params.cross)
        for B in cross:
            if B.profiles[0].is_wave != block.profiles[0].is_wave:
                raise InputError(
                    f"{B.where}: in an infinite system, a wave and a single site have no cross element. "
                    "Give momenta to both, or sites to both."
                )
        others = [name for name in dict.fromkeys(params.components or ()) if name != params.opname]
        components = tuple(block_of(replace(params, opname=name), where) for name in others)
        result.append(replace(block, cross=cross, components=components))
    return result, sources


def _products(params: OperatorParams, lat: tenpy.Lattice, used: np.ndarray, where: str) -> list[Product]:
    """Those of the ``used`` sites of the first cell. They may reach into other cells, also to the left."""
    offsets = [offset for term in params.terms or () for offset in term.offsets or ()]
    shift = 0 if lat.bc_shift is None else int(np.abs(lat.bc_shift).max())
    reach = max((abs(offset[0]) + shift * sum(map(abs, offset[1:])) for offset in offsets), default=0)
    margin, stretch = ceil(reach / lat.Ls[0]), lat.copy()
    if margin:
        stretch.enlarge_mps_unit_cell(2 * margin + 1)
    start = margin * lat.N_sites
    parts = products(params, stretch, np.pad(used, (start, 2 * stretch.N_sites)), where)
    return [replace(part, anchor=part.anchor - start, first=part.first - start) for part in parts]


def _profiles(
    params: OperatorParams, lat: tenpy.Lattice, at: CellPlaces, where: str
) -> tuple[list[Profile], np.ndarray]:
    """The coefficients within one cell, and for a single site the number of that cell."""
    cures = {
        "l": (params.l, "It has no length to count momenta by. Give k, such as pi/2 or all."),
        "coefficients": (
            params.coefficients,
            "Give sites, or momenta with cell_factors. Put a sum into terms.",
        ),
        "wave": (
            params.wave == "standing" or None,
            "Its travelling waves come from real vectors. Remove the key.",
        ),
    }
    for key, (given, cure) in cures.items():
        if given is not None:
            raise InputError(f"{where}.{key} has no meaning for an infinite system. {cure}")
    sites = len(at.places)
    if params.k is None and params.q is None:
        indices = _mps_indices(params, lat, where)
        labels = [f"site {lat.mps2lat_idx(i).tolist()}" for i in indices]
        unit = np.eye(sites, dtype=complex)
        return [
            Profile(label, unit[i % sites]) for label, i in zip(labels, indices, strict=True)
        ], np.floor_divide(indices, sites)
    if params.q is not None:
        factors, label = cell_factors(params, lat, where)
        across = [Profile(label, factors * np.sqrt(len(lat.unit_cell) * at.columns / sites))]
    elif lat.bc_shift is not None or lat.dim > 2:
        raise InputError(f"{where}.k needs an unshifted lattice of one or two dimensions. Give q.")
    else:
        across = transverse_factors(params, lat, where)
    waves = [
        replace(A, label=A.label + B.label, coefficients=A.coefficients * B.coefficients[:sites], ky=B.ky)
        for B in across
        for A in _plane_waves(params, at, where)
    ]
    return waves, np.zeros(len(waves), int)


def _plane_waves(params: OperatorParams, at: CellPlaces, where: str) -> list[Profile]:
    """As on a ring, the unit cell x has the phase k (x + 1)."""
    if params.q is not None:
        waves = plane_waves(params.q, at.positions, where)
    else:
        momenta = (
            (2 * np.pi * np.arange(ALL_MOMENTA) / ALL_MOMENTA).tolist() if params.k == "all" else params.k
        )
        for k in momenta:
            refuse_if_far(k, f"{where}.k")
        waves = [Profile(momentum_label(k), np.exp(1j * k * (at.places[:, 0] + 1)), k) for k in momenta]
    return [replace(A, coefficients=A.coefficients / np.sqrt(at.columns + 0j)) for A in waves]


def _mps_indices(params: OperatorParams, lat: tenpy.Lattice, where: str) -> list[int]:
    """Any x is a site, and -1 lies left of 0. Across the lattice, negative entries count from the end."""
    if params.mps_idx is not None:
        return list(range(lat.N_sites) if params.mps_idx == "all" else params.mps_idx)
    if params.lat_idx == "all":
        return np.lexsort(lat.order.T[::-1]).tolist()
    indices = []
    for x, *across in params.lat_idx:
        cell, x = divmod(x, int(lat.Ls[0]))
        indices.append(cell * lat.N_sites + site_at((x, *across), lat, f"{where}.lat_idx"))
    return indices

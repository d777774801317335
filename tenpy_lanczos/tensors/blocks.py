"""The block-sparse tensor of one site, and the charge sectors of its bonds.

Every sector of a bond is labelled by the total charge of the sites to its left, so no tensor has a charge of
its own.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from . import loops

Charge = tuple[int, ...]
"""One integer for each conserved quantity. Under SU(2), twice the total spin follows as the last entry."""
Leg = dict[Charge, int]
"""A bond, as the dimension of each of its charge sectors. The charges ascend, and no dimension is zero.

For example, ``{(-1,): 3, (1,): 2}`` is a bond of dimension 5.
"""


@cache
def add(a: Charge, b: Charge, mod: Charge, sign: int = 1) -> Charge:
    """Return ``a + sign * b``. As in TeNPy, ``mod`` is 1 for a U(1) charge and N for a Z_N charge."""
    return tuple(x + sign * y if m == 1 else (x + sign * y) % m for x, y, m in zip(a, b, mod, strict=True))


@dataclass(frozen=True)
class Site:
    """The Hilbert space of one site, described by the charge of each basis state.

    A spin 1/2 that conserves 2 Sz is ``Site(charges=((-1,), (1,)), mod=(1,))``. A basis state is also called
    a *step*, because it leads from a charge on the left bond to one on the right bond. SU(2) has a subclass,
    `PathSite`, which overrides `spin` and `allows`.
    """

    charges: tuple[Charge, ...]
    mod: Charge
    """The modulus of each conserved quantity, as `add` takes it."""

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        """Sites are looked up in many caches, so it pays to keep this."""
        return hash(self.charges)

    @property
    def dim(self) -> int:
        return len(self.charges)

    @property
    def zero(self) -> Charge:
        return (0,) * len(self.mod)

    def after(self, left: Charge, s: int) -> Charge:
        """The charge on the right bond, given the charge on the left bond and the state ``s``."""
        return add(left, self.charges[s], self.mod)

    def spin(self, q: Charge) -> int:
        """Twice the total spin of the bond sector ``q``, or 0 without SU(2)."""
        return 0

    def allows(self, left: Charge, s: int) -> bool:
        """Whether the state ``s`` can follow the charge ``left``. Only SU(2) forbids any steps."""
        return True

    def steps(self, left: Charge) -> list[tuple[int, Charge]]:
        """The states that can follow the charge ``left``, each with the charge on its right."""
        if left not in self._steps:
            self._steps[left] = [(s, self.after(left, s)) for s in range(self.dim) if self.allows(left, s)]
        return self._steps[left]

    @cached_property
    def _steps(self) -> dict[Charge, list[tuple[int, Charge]]]:
        return {}

    def less(self, charge: Charge) -> "Site":
        """The site with ``charge`` taken off each of its states."""
        return replace(self, charges=tuple(add(q, charge, self.mod, -1) for q in self.charges))

    def mirrored(self) -> "Site":
        """The site with all charges negated, so that its steps lead from the right bond to the left one."""
        return _mirrored(self)


@cache
def _mirrored(site: Site) -> Site:
    return replace(site, charges=tuple(add(site.zero, q, site.mod, -1) for q in site.charges))


Fusion = dict[Charge, dict[tuple[Charge, int], slice]]
"""How a left bond and a site combine into one index: ``fusion[right charge][left charge, state]`` is the
range of rows that this pair takes up in the sector of the right charge."""


def fuse(left: Leg, site: Site) -> Fusion:
    """Combine a bond with the site to its right. The result is cached, and must not be changed."""
    return _fuse(tuple(left.items()), site)


@lru_cache(maxsize=512)
def _fuse(left: tuple[tuple[Charge, int], ...], site: Site) -> Fusion:
    fusion: Fusion = {}
    ends: Leg = {}
    for q, dim in left:
        for s, right in site.steps(q):
            start = ends.get(right, 0)
            ends[right] = start + dim
            fusion.setdefault(right, {})[q, s] = slice(start, start + dim)
    return dict(sorted(fusion.items()))


def fused_leg(left: Leg, site: Site) -> Leg:
    """The untruncated bond right of the site, which holds every product of ``left`` with a state."""
    return dict(_fused_leg(tuple(left.items()), site))


@lru_cache(maxsize=4096)
def _fused_leg(left: tuple[tuple[Charge, int], ...], site: Site) -> Leg:
    fused: Leg = {}
    for q, dim in left:
        for _, right in site.steps(q):
            fused[right] = fused.get(right, 0) + dim
    return dict(sorted(fused.items()))


def complete_legs(sites: Sequence[Site], start: Charge, chi: int) -> list[Leg]:
    """The whole Hilbert space to the left of each bond. A dimension above ``chi`` is given as ``chi + 1``."""
    legs = [{start: 1}]
    for site in sites:
        legs.append({q: min(dim, chi + 1) for q, dim in fused_leg(legs[-1], site).items()})
    return legs


Sectors = tuple[Charge, ...]


class Bonds(NamedTuple):
    """One bond of several states."""

    sectors: Sectors
    """The charges that any of them has, in ascending order."""
    dimensions: np.ndarray
    """[state, sector], with a further sector of dimension 0."""
    largest: int
    """No dimension is larger."""

    @classmethod
    def of(cls, leg: Leg) -> "Bonds":
        return _bonds(tuple(leg), tuple(leg.values()))


@lru_cache(maxsize=4096)
def _bonds(sectors: Sectors, dimensions: tuple[int, ...]) -> Bonds:
    return Bonds(sectors, np.array([[*dimensions, 0]], np.int64), max(dimensions, default=0))


@lru_cache(maxsize=4096)
def steps_table(site: Site, left: Sectors, right: Sectors) -> np.ndarray:
    """The sector on the right, as [sector on the left, state]."""
    table, numbers = np.full((len(left), site.dim), len(right), np.int64), {q: n for n, q in enumerate(right)}
    for n, q in enumerate(left):
        for s, after in site.steps(q):
            table[n, s] = numbers.get(after, len(right))
    return table


class Tensor:
    """The tensor of one site of an MPS or an MPO, as one matrix for each left charge and state.

    ``blocks[q, s]`` has the shape ``(left[q], right[site.after(q, s)])``. There is a block, if only of zeros,
    for every step of the site that leads from a sector of `left` into a sector of `right`. Tensors share
    their blocks freely, so only the code that allocated a tensor may write into it.

    For example, the first site of a chain of spins 1/2 may have::

        left   = {(0,): 1}
        right  = {(-1,): 1, (1,): 1}
        blocks = {((0,), 0): [[1.0]], ((0,), 1): [[1.0]]}
    """

    def __init__(
        self, site: Site, left: Leg, right: Leg, blocks: dict[tuple[Charge, int], np.ndarray]
    ) -> None:
        self.site, self.left, self.right, self.blocks = site, left, right, blocks

    @classmethod
    def from_matrices(cls, site: Site, left: Leg, matrices: Mapping[Charge, np.ndarray]) -> "Tensor":
        """Invert `matrices`. Sectors without columns are dropped."""
        right = {q: matrices[q].shape[1] for q in sorted(matrices) if matrices[q].shape[1]}
        return _FlatTensor(site, left, right, joined([matrices[q] for q in right]))

    @classmethod
    def from_flat(cls, site: Site, left: Leg, right: Leg, data: np.ndarray) -> "Tensor":
        """The tensor whose `matrices` lie one after another at the start of ``data``, as a view."""
        return _FlatTensor(site, left, right, data[: flat_size(site, left, right)])

    @classmethod
    def zeros(cls, site: Site, left: Leg, right: Leg, dtype: np.dtype) -> "Tensor":
        return cls.from_flat(site, left, right, np.zeros(flat_size(site, left, right), dtype))

    @cached_property
    def dtype(self) -> np.dtype:
        return np.result_type(float, *{block.dtype for block in self.blocks.values()})

    @cached_property
    def bonds(self) -> tuple[Bonds, Bonds]:
        """The left and the right one, as the compiled loops take them."""
        return Bonds.of(self.left), Bonds.of(self.right)

    def matrices(self) -> dict[Charge, np.ndarray]:
        """For each right charge, the matrix [(left, state), right]."""
        fusion = fuse(self.left, self.site)
        return {
            q: np.concatenate([self.blocks[key] for key in fusion[q]]) if q in fusion else np.zeros((0, dim))
            for q, dim in self.right.items()
        }

    def flat(self) -> np.ndarray:
        """The `matrices`, one after another in one array. It must not be changed."""
        fusion = fuse(self.left, self.site)
        return joined(self.blocks[key] for q in self.right for key in fusion.get(q, ()))

    def dense(self) -> np.ndarray:
        """The full array [left, state, right], with the sectors of each bond in ascending order."""
        rows, columns = sector_places(self.left), sector_places(self.right)
        array = np.zeros((sum(self.left.values()), self.site.dim, sum(self.right.values())), self.dtype)
        for (q, s), block in self.blocks.items():
            array[rows[q], s, columns[self.site.after(q, s)]] = block
        return array

    def map(self, function: Callable[[np.ndarray], np.ndarray]) -> "Tensor":
        """Apply ``function`` to every block. It must not change the shape of a block."""
        return Tensor(self.site, self.left, self.right, {k: function(b) for k, b in self.blocks.items()})

    def scaled(self, factor: complex) -> "Tensor":
        return self.map(lambda block: factor * block)

    def norm(self) -> float:
        return float(np.linalg.norm(self.flat()))

    def mirrored(self) -> "Tensor":
        """The tensor with its two bonds exchanged. The bonds keep their labels, and nothing is conjugated.

        It may be a copy.
        """
        return self.mirrored_view()

    def mirrored_view(self) -> "Tensor":
        """The `mirrored` tensor, in the memory of this one."""
        blocks = {(self.site.after(q, s), s): block.T for (q, s), block in self.blocks.items()}
        return Tensor(self.site.mirrored(), self.right, self.left, blocks)

    def shifted(self, charge: Charge) -> "Tensor":
        """The same tensor with ``charge`` added to the labels of both bonds."""
        mod = self.site.mod

        def shifted_leg(leg: Leg) -> Leg:
            return dict(sorted((add(q, charge, mod), dim) for q, dim in leg.items()))

        blocks = {(add(q, charge, mod), s): block for (q, s), block in self.blocks.items()}
        return Tensor(self.site, shifted_leg(self.left), shifted_leg(self.right), blocks)


class _FlatTensor(Tensor):
    """A tensor that is held as its `flat` array. Its matrices and blocks are views, made only if needed.

    The fixed layout gives the same rounding, whether a tensor was just made or read from a file.
    """

    def __init__(self, site: Site, left: Leg, right: Leg, data: np.ndarray) -> None:
        self.site, self.left, self.right, self._data = site, left, right, data
        self.dtype = np.promote_types(float, data.dtype)

    @cached_property
    def blocks(self) -> dict[tuple[Charge, int], np.ndarray]:  # type: ignore[override]
        fusion = fuse(self.left, self.site)
        return {key: m[rows] for q, m in self.matrices().items() for key, rows in fusion.get(q, {}).items()}

    def __reduce__(self) -> tuple:
        return _FlatTensor, (self.site, self.left, self.right, self._data)

    def matrices(self) -> dict[Charge, np.ndarray]:
        return flat_matrices(self.site, self.left, self.right, self._data)

    def flat(self) -> np.ndarray:
        return self._data

    def scaled(self, factor: complex) -> Tensor:
        return _FlatTensor(self.site, self.left, self.right, factor * self._data)

    def mirrored(self) -> Tensor:
        (left, right), site = self.bonds, self.site.mirrored()
        steps = steps_table(self.site, left.sectors, right.sectors)
        back = steps_table(site, right.sectors, left.sectors)
        order = loops.mirrored_order(steps, back, left.dimensions[0], right.dimensions[0])
        result = _FlatTensor(site, self.right, self.left, self._data.take(order))
        result.bonds = right, left
        return result


def joined(arrays: Iterable[np.ndarray]) -> np.ndarray:
    """The entries of some arrays, one after another."""
    return np.concatenate([_NO_ENTRIES, *arrays], axis=None)


_NO_ENTRIES = np.zeros(0)


def kron(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The Kronecker product. For small matrices, ``np.kron`` spends most of its time on checks."""
    return (a[:, None, :, None] * b[:, None, :]).reshape(len(a) * len(b), a.shape[1] * b.shape[1])


def sector_places(leg: Leg) -> dict[Charge, slice]:
    """The range of indices that each sector takes up in the whole bond."""
    ends = accumulate(leg.values())
    return {q: slice(end - dim, end) for (q, dim), end in zip(leg.items(), ends, strict=True)}


def flat_size(site: Site, left: Leg, right: Leg) -> int:
    """The number of entries in all blocks of a tensor with this site and these bonds."""
    rows = _fused_leg(tuple(left.items()), site)
    return sum(rows.get(q, 0) * dim for q, dim in right.items())


def flat_matrices(site: Site, left: Leg, right: Leg, data: np.ndarray) -> dict[Charge, np.ndarray]:
    """The matrices [(left, state), right] of a tensor, as views of the start of ``data``."""
    rows, start, matrices = _fused_leg(tuple(left.items()), site), 0, {}
    for q, dim in right.items():
        size = rows.get(q, 0) * dim
        matrices[q] = data[start : start + size].reshape(-1, dim)
        start += size
    return matrices


def direct_sum(legs: Sequence[Leg]) -> tuple[Leg, list[dict[Charge, slice]]]:
    """The direct sum of bonds, and for each of them the range that it takes up in every sector of the sum."""
    total: Leg = {}
    places = []
    for leg in legs:
        places.append({q: slice(total.get(q, 0), total.get(q, 0) + dim) for q, dim in leg.items()})
        total.update({q: place.stop for q, place in places[-1].items()})
    return dict(sorted(total.items())), places


def tile(lefts: Sequence[Leg], rights: Sequence[Leg], parts: Mapping[tuple[int, int], Tensor]) -> Tensor:
    """Arrange tensors of one site as a block matrix, which is how MPS and MPOs are added.

    The tensor ``parts[i, j]`` leads from the bond ``lefts[i]`` to the bond ``rights[j]``. Missing parts are
    zero.
    """
    (left, rows), (right, columns) = direct_sum(lefts), direct_sum(rights)
    site = next(iter(parts.values())).site
    result = Tensor.zeros(site, left, right, np.result_type(*(part.dtype for part in parts.values())))
    for (i, j), part in parts.items():
        for (q, s), block in part.blocks.items():
            result.blocks[q, s][rows[i][q], columns[j][site.after(q, s)]] = block
    return result

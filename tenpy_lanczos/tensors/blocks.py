"""The block-sparse tensor of one site, and a chain of them.

Every bond is labelled by the charge to its left, so all tensors are neutral. Sweeps are written
from left to right only: `mirror` turns a chain around, which gives the other direction.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache
from itertools import accumulate
from typing import Any

import numpy as np

Charge = tuple[int, ...]
Leg = dict[Charge, int]
"""The dimension of each charge sector of a bond, in the order of the charges."""

Vector = dict[str, np.ndarray] | np.ndarray
"""A vector as it is stored: the arrays of an MPS, or the coordinates in a tangent space."""


@cache
def add(a: Charge, b: Charge, mod: Charge, sign: int = 1) -> Charge:
    """``a + sign * b``; as in TeNPy, ``mod`` is 1 for a U(1) charge and N for Z_N."""
    return tuple(x + sign * y if m == 1 else (x + sign * y) % m for x, y, m in zip(a, b, mod, strict=True))


@dataclass(frozen=True)
class Site:
    """The charge of each basis state of a site."""

    charges: tuple[Charge, ...]
    mod: Charge

    @property
    def dim(self) -> int:
        return len(self.charges)

    @property
    def zero(self) -> Charge:
        return (0,) * len(self.mod)

    def after(self, left: Charge, s: int) -> Charge:
        """The charge on the right bond, given the left one and the state."""
        return add(left, self.charges[s], self.mod)

    def spin(self, q: Charge) -> int:
        """A bond's entry with this label stands for so many states, less one."""
        return 0

    def allows(self, left: Charge, s: int) -> bool:
        return True

    def steps(self, left: Charge) -> list[tuple[int, Charge]]:
        """The states that can follow the charge ``left``, each with the charge on its right."""
        if left not in self._steps:
            self._steps[left] = [(s, self.after(left, s)) for s in range(self.dim) if self.allows(left, s)]
        return self._steps[left]

    @cached_property
    def _steps(self) -> dict[Charge, list[tuple[int, Charge]]]:
        return {}

    def mirrored(self) -> "Site":
        return _mirrored(self)


@cache
def _mirrored(site: Site) -> Site:
    return replace(site, charges=tuple(add(site.zero, q, site.mod, -1) for q in site.charges))


Fusion = dict[Charge, dict[tuple[Charge, int], slice]]


def fuse(left: Leg, site: Site) -> Fusion:
    """For each charge of the right bond, the rows that each (left charge, state) takes up."""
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
    """The bond that holds all of ``left`` times the site."""
    return {q: next(reversed(rows.values())).stop for q, rows in fuse(left, site).items()}


@dataclass(frozen=True)
class Tensor:
    """``blocks[q, s][left, right]``, for each left charge and state that lead into `right`."""

    site: Site
    left: Leg
    right: Leg
    blocks: dict[tuple[Charge, int], np.ndarray]

    @classmethod
    def from_matrices(cls, site: Site, left: Leg, matrices: Mapping[Charge, np.ndarray]) -> "Tensor":
        """The inverse of `matrices`; the blocks are views. Sectors with no columns are dropped."""
        right = {q: m.shape[1] for q, m in sorted(matrices.items()) if m.shape[1]}
        fusion = fuse(left, site)
        blocks = {key: matrices[q][rows] for q in right for key, rows in fusion.get(q, {}).items()}
        return cls(site, left, right, blocks)

    @classmethod
    def from_flat(cls, site: Site, left: Leg, right: Leg, data: np.ndarray) -> "Tensor":
        """A view of the start of ``data``, which holds the `matrices` one after another."""
        return cls.from_matrices(site, left, flat_matrices(site, left, right, data))

    @classmethod
    def zeros(cls, site: Site, left: Leg, right: Leg, dtype: np.dtype) -> "Tensor":
        return cls.from_flat(site, left, right, np.zeros(flat_size(site, left, right), dtype))

    @cached_property
    def dtype(self) -> np.dtype:
        return np.result_type(float, *{block.dtype for block in self.blocks.values()})

    def matrices(self) -> dict[Charge, np.ndarray]:
        """For each right charge, the matrix [(left, state), right]."""
        fusion = fuse(self.left, self.site)
        return {
            q: np.concatenate([self.blocks[key] for key in fusion[q]]) if q in fusion else np.zeros((0, dim))
            for q, dim in self.right.items()
        }

    def dense(self) -> np.ndarray:
        """As [left, state, right], with the sectors of each bond in their order."""
        rows, columns = sector_places(self.left), sector_places(self.right)
        array = np.zeros((sum(self.left.values()), self.site.dim, sum(self.right.values())), self.dtype)
        for (q, s), block in self.blocks.items():
            array[rows[q], s, columns[self.site.after(q, s)]] = block
        return array

    def map(self, function: Callable[[np.ndarray], np.ndarray]) -> "Tensor":
        """Apply a function that keeps shapes to every block."""
        return Tensor(self.site, self.left, self.right, {k: function(b) for k, b in self.blocks.items()})

    def scaled(self, factor: complex) -> "Tensor":
        return self.map(lambda block: factor * block)

    def norm(self) -> float:
        return float(np.linalg.norm([np.linalg.norm(block) for block in self.blocks.values()]))

    def mirrored(self) -> "Tensor":
        blocks = {(self.site.after(q, s), s): block.T for (q, s), block in self.blocks.items()}
        return Tensor(self.site.mirrored(), self.right, self.left, blocks)

    def shifted(self, charge: Charge) -> "Tensor":
        """The same tensor with ``charge`` added to the labels of both bonds."""
        mod = self.site.mod
        left, right = (
            dict(sorted((add(q, charge, mod), dim) for q, dim in leg.items()))
            for leg in (self.left, self.right)
        )
        return Tensor(
            self.site, left, right, {(add(q, charge, mod), s): b for (q, s), b in self.blocks.items()}
        )


def kron(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """For small matrices, NumPy's own spends most of its time on checks."""
    return (a[:, None, :, None] * b[:, None, :]).reshape(len(a) * len(b), a.shape[1] * b.shape[1])


def sector_places(leg: Leg) -> dict[Charge, slice]:
    ends = accumulate(leg.values())
    return {q: slice(end - dim, end) for (q, dim), end in zip(leg.items(), ends, strict=True)}


def flat_size(site: Site, left: Leg, right: Leg) -> int:
    """The number of entries of a tensor."""
    rows = fused_leg(left, site)
    return sum(rows.get(q, 0) * dim for q, dim in right.items())


def flat_matrices(site: Site, left: Leg, right: Leg, data: np.ndarray) -> dict[Charge, np.ndarray]:
    """The matrices [(left, state), right] of a tensor, as views of the start of ``data``."""
    rows, start, matrices = fused_leg(left, site), 0, {}
    for q, dim in right.items():
        size = rows.get(q, 0) * dim
        matrices[q] = data[start : start + size].reshape(-1, dim)
        start += size
    return matrices


Mps = Sequence[Tensor]


class LazyMps(Mps):
    """A chain whose tensors are made when they are needed, and not kept."""

    def __init__(self, length: int, tensor: Callable[[int], Tensor]) -> None:
        self._length, self._tensor = length, tensor

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, i: Any) -> Any:
        return self._tensor(range(self._length)[i])

    def __iter__(self) -> Iterator[Tensor]:
        return map(self._tensor, range(self._length))


def mirror(mps: Mps) -> Mps:
    """The chain read from right to left."""
    return LazyMps(len(mps), lambda i: mps[-1 - i].mirrored())


def total_charge(mps: Mps) -> Charge:
    (charge,) = mps[-1].right
    return charge


def bond_dimension(mps: Mps) -> int:
    return max(sum(tensor.right.values()) for tensor in mps)


def direct_sum(legs: Sequence[Leg]) -> tuple[Leg, list[dict[Charge, slice]]]:
    """The sum of bonds, and where each of them lies in it."""
    total: Leg = {}
    places = []
    for leg in legs:
        places.append({q: slice(total.get(q, 0), total.get(q, 0) + dim) for q, dim in leg.items()})
        total.update({q: place.stop for q, place in places[-1].items()})
    return dict(sorted(total.items())), places


def tile(lefts: Sequence[Leg], rights: Sequence[Leg], parts: Mapping[tuple[int, int], Tensor]) -> Tensor:
    """The block matrix of tensors that has ``parts[i, j]`` from ``lefts[i]`` to ``rights[j]``."""
    (left, rows), (right, columns) = direct_sum(lefts), direct_sum(rights)
    site = next(iter(parts.values())).site
    result = Tensor.zeros(site, left, right, np.result_type(*(part.dtype for part in parts.values())))
    for (i, j), part in parts.items():
        for (q, s), block in part.blocks.items():
            result.blocks[q, s][rows[i][q], columns[j][site.after(q, s)]] = block
    return result


def to_arrays(mps: Mps) -> dict[str, np.ndarray]:
    """A chain as plain arrays, as the vector store keeps it."""
    legs = [tensor.left for tensor in mps] + [mps[-1].right]
    return {
        "sectors": np.array([(i, dim, *q) for i, leg in enumerate(legs) for q, dim in leg.items()], np.int64),
        "data": np.concatenate([np.zeros(0)] + [m.ravel() for t in mps for m in t.matrices().values()]),
    }


def from_arrays(sites: Sequence[Site], sectors: np.ndarray, data: np.ndarray) -> list[Tensor]:
    """The inverse of `to_arrays`."""
    legs: list[Leg] = [{} for _ in range(len(sites) + 1)]
    for bond, dim, *charge in sectors.tolist():
        legs[bond][tuple(charge)] = dim
    tensors = []
    for i, site in enumerate(sites):
        tensors.append(Tensor.from_flat(site, legs[i], legs[i + 1], data))
        data = data[sum(block.size for block in tensors[-1].blocks.values()) :]
    return tensors

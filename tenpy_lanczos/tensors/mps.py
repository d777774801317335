"""The MPS as a chain of tensors, and as the plain arrays that are stored.

Sweeps are written from left to right only. For the other direction, `mirror` turns the chain around.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .blocks import Charge, Leg, Site, Tensor

Vector = dict[str, np.ndarray] | np.ndarray
"""A Lanczos vector as it is stored: an MPS after `to_arrays`, or the coordinates in a tangent space."""

Mps = Sequence[Tensor]
"""A finite MPS, as its tensors from left to right.

The right bond of each tensor is the left bond of the next. The first bond of a state is ``{zero: 1}``, and
the last is ``{total charge: 1}``. The type implies no gauge, so each function says which one it needs. Most
states are *left-canonical*: all tensors but the last are left isometries, and the last carries the norm.
"""


class LazyMps(Mps):
    """A chain whose tensors are computed anew at each access, so that they need not be in memory together."""

    def __init__(self, length: int, tensor: Callable[[int], Tensor]) -> None:
        self._length, self._tensor = length, tensor

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, i: Any) -> Any:
        return self._tensor(range(self._length)[i])

    def __iter__(self) -> Iterator[Tensor]:
        return map(self._tensor, range(self._length))


class FlatMps(Mps):
    """A chain in the form of `to_arrays`. Its tensors are made only if they are asked for."""

    def __init__(self, sites: Sequence[Site], sectors: np.ndarray, data: np.ndarray) -> None:
        self.sites, self.arrays = sites, {"sectors": sectors, "data": data}

    @cached_property
    def _tensors(self) -> list[Tensor]:
        return from_arrays(self.sites, **self.arrays)

    def __len__(self) -> int:
        return len(self.sites)

    def __getitem__(self, i: Any) -> Any:
        return self._tensors[i]


def sites_of(mps: Mps) -> Sequence[Site]:
    return mps.sites if isinstance(mps, FlatMps) else [tensor.site for tensor in mps]


def mirror(mps: Mps) -> Mps:
    """The chain read from right to left. Its bonds keep their labels, so it starts at the total charge."""
    return LazyMps(len(mps), lambda i: mps[-1 - i].mirrored())


def total_charge(mps: Mps) -> Charge:
    (charge,) = mps[-1].right
    return charge


def bond_dimension(mps: Mps) -> int:
    if isinstance(mps, FlatMps):
        return int(np.bincount(*mps.arrays["sectors"].T[:2]).max())
    return max(sum(tensor.right.values()) for tensor in mps)


def to_arrays(mps: Mps) -> dict[str, np.ndarray]:
    """An MPS as the two plain arrays that the vector store keeps.

    ``sectors`` has a row (bond, dimension, charge) for each sector of each bond, and ``data`` holds the
    `Tensor.matrices` of all sites one after another.
    """
    if isinstance(mps, FlatMps):
        return mps.arrays
    tensors = list(mps)
    legs = [tensor.left for tensor in tensors] + [tensors[-1].right]
    return {
        "sectors": np.array([(i, dim, *q) for i, leg in enumerate(legs) for q, dim in leg.items()], np.int64),
        "data": np.concatenate([tensor.flat() for tensor in tensors]),
    }


def from_arrays(sites: Sequence[Site], sectors: np.ndarray, data: np.ndarray) -> list[Tensor]:
    """Invert `to_arrays`. The blocks are views of ``data``."""
    legs: list[Leg] = [{} for _ in range(len(sites) + 1)]
    for bond, dim, *charge in sectors.tolist():
        legs[bond][tuple(charge)] = dim
    tensors = []
    for i, site in enumerate(sites):
        tensors.append(Tensor.from_flat(site, legs[i], legs[i + 1], data))
        data = data[len(tensors[-1].flat()) :]
    return tensors

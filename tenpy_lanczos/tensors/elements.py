"""Matrix elements <bra|MPO|ket> between whole states."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .blocks import Mps, Tensor, sites_of, to_arrays
from .contraction import Bonds, FlatSite, steps_table, through_site
from .mpo import Mpo
from .mpo_site import MpoSite


class Environments(NamedTuple):
    """The environments of one ket with several bras, on one bond."""

    data: np.ndarray
    """The `Environment.data` of each, one after another."""
    starts: np.ndarray
    """Where each begins, and where the last one ends."""

    def joined(self, right: "Environments") -> np.ndarray:
        """The matrix element of each bra, if ``right`` are the environments on the other side of the bond."""
        return np.array([self.data[a:b] @ right.data[a:b] for a, b in pairwise(self.starts.tolist())])


class Bras:
    """Several states of one total charge, whose matrix elements with a ket are taken together.

    One call of the compiled loop then serves all of them on a site.
    """

    def __init__(self, states: Sequence[Mps]) -> None:
        arrays, self._count = [to_arrays(state) for state in states], len(states)
        self._bonds = _joint_bonds([each["sectors"] for each in arrays], len(states[0]) + 1)
        self._tensors: list[np.ndarray] = []
        """For each site, the conjugated tensors of all bras, one after another."""
        starts = np.zeros(len(states), np.int64)
        for site, (left, right) in zip(sites_of(states[0]), pairwise(self._bonds), strict=True):
            steps = steps_table(site, left.sectors, right.sectors)
            ends = starts + np.sum(left.dimensions[:, :-1, None] * right.dimensions[:, steps], axis=(1, 2))
            parts = [each["data"][a:b] for each, a, b in zip(arrays, starts, ends, strict=True)]
            self._tensors.append(np.concatenate(parts).conj())
            starts = ends

    def elements(self, mpo: Mpo, ket: Mps, count: int | None = None) -> np.ndarray:
        """``<bra|O|ket>`` as [output O of the MPO, bra], for all bras or for the first ``count``."""
        envs = self._edge(mpo, ket, count or self._count)
        for i, (W, tensor) in enumerate(zip(mpo.Ws, ket, strict=True)):
            envs = self.grown(envs, i, W, tensor)
        if not len(envs.data):  # The MPO does not lead from the charge of the ket to that of the bras.
            return np.zeros((sum(mpo.Ws[-1].right.leg.values()), len(envs.starts) - 1))
        return envs.data.reshape(len(envs.starts) - 1, -1).T

    def environments(self, mpo: Mpo, ket: Mps) -> list[Environments]:
        """Those on each bond, including both ends."""
        envs = [self._edge(mpo, ket, self._count)]
        for i, W in enumerate(mpo.Ws):
            envs.append(self.grown(envs[-1], i, W, ket[i]))
        return envs

    def grown(self, envs: Environments, i: int, W: MpoSite, ket: Tensor) -> Environments:
        """The environments, taken through site ``i``. They may be those of only the first few bras."""
        count = len(envs.starts) - 1
        left, right = (
            Bonds(sectors, dimensions[:count], most) for sectors, dimensions, most in self._bonds[i : i + 2]
        )
        bras = FlatSite(left, right, self._tensors[i])
        return Environments(*through_site(envs.data, bras, W, FlatSite.of(ket)))

    def _edge(self, mpo: Mpo, ket: Mps, count: int) -> Environments:
        size = mpo.Ws[0].left.size(dict.fromkeys(self._bonds[0].sectors, 1), ket[0].left)
        return Environments(np.ones(count * size), size * np.arange(count + 1))


def _joint_bonds(tables: Sequence[np.ndarray], bond_count: int) -> list[Bonds]:
    """Each bond of several states, from the ``sectors`` that `to_arrays` gives for each state."""
    rows = np.concatenate(tables)
    owners = np.repeat(np.arange(len(tables)), [len(table) for table in tables])
    # Number the sectors of all bonds, in the order of their bonds and then of their charges.
    keys = np.delete(rows, 1, axis=1)
    order = np.lexsort(keys.T[::-1])
    is_new = np.append(True, np.diff(keys[order], axis=0).any(axis=1))
    sectors, dimensions = keys[order][is_new], np.zeros((len(tables), is_new.sum() + 1), np.int64)
    dimensions[owners[order], np.cumsum(is_new) - 1] = rows[order, 1]
    charges = [*map(tuple, sectors[:, 1:].tolist())]
    bonds = []
    for first, end in pairwise(np.searchsorted(sectors[:, 0], np.arange(bond_count + 1)).tolist()):
        own = np.ascontiguousarray(dimensions[:, [*range(first, end), -1]])
        bonds.append(Bonds(tuple(charges[first:end]), own, int(own.max())))
    return bonds


def matrix_elements(bras: Sequence[Mps], mpo: Mpo, ket: Mps) -> np.ndarray:
    """``<bra|O|ket>`` as [output O of the MPO, bra], for bras of one charge."""
    return Bras(bras).elements(mpo, ket)

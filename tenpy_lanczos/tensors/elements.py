"""Matrix elements <bra|MPO|ket> between whole states."""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .blocks import Bonds, Tensor, steps_table
from .contraction import FlatSite, through_site
from .mpo import Mpo
from .mpo_site import MpoSite
from .mps import FlatMps, Mps, mirror, sites_of, to_arrays


class Environments(NamedTuple):
    """The environments of one ket with several bras, on one bond."""

    data: np.ndarray
    """The `Environment.data` of each, one after another."""
    starts: np.ndarray
    """Where each begins, and where the last one ends."""

    @classmethod
    def of_rows(cls, rows: np.ndarray) -> "Environments":
        return cls(rows.ravel(), rows.shape[1] * np.arange(len(rows) + 1))

    def joined(self, right: "Environments") -> np.ndarray:
        """The matrix element of each bra, if ``right`` are the environments on the other side of the bond."""
        return np.array([self.data[a:b] @ right.data[a:b] for a, b in pairwise(self.starts.tolist())])


class Bras:
    """Several states of one total charge, whose matrix elements with a ket are taken together.

    One call of the compiled loop then serves all of them on a site. Near the ends of the chain they may all
    have the same tensors, as they do outside a light cone. That part is then contracted only once.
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
        self._first_state = states[0]
        self._right_ends: dict[int, Bras] = {}

    @cached_property
    def _differing(self) -> range:
        """The sites from the first to the last one on which the bras differ."""
        sites = range(len(self._tensors))
        first = next(filter(self._differ_on, sites), len(sites) - 1)
        return range(first, next(filter(self._differ_on, reversed(sites)), first) + 1)

    def _differ_on(self, i: int) -> bool:
        if any((bond.dimensions != bond.dimensions[0]).any() for bond in self._bonds[i : i + 2]):
            return True
        tensors = self._tensors[i].reshape(self._count, -1)
        return bool((tensors != tensors[0]).any())

    def elements(self, mpo: Mpo, ket: Mps, count: int | None = None) -> np.ndarray:
        """``<bra|O|ket>`` as [output O of the MPO, bra], for all bras or for the first ``count``."""
        count, outputs, L = count or self._count, sum(mpo.Ws[-1].right.leg.values()), len(ket)
        if mpo.Ws[-1].right.size(dict.fromkeys(self._bonds[-1].sectors, 1), ket[-1].right) == 0:
            # The MPO does not lead from the ket's charge to that of the bras.
            return np.zeros((outputs, count))
        first, end = (self._differing.start, self._differing.stop) if count > outputs else (0, L)
        shared = self._through(range(first), self._edge(mpo, ket, 1), mpo, ket)
        envs = self._through(
            range(first, end), Environments.of_rows(np.tile(shared.data, (count, 1))), mpo, ket
        )
        if end == L:
            return envs.data.reshape(count, -1).T
        # From the right, each output needs an environment of its own.
        rights = self._from_the_right(outputs)._through(
            range(L - end), Environments.of_rows(np.eye(outputs)), mpo.mirrored, mirror(ket)
        )
        return rights.data.reshape(outputs, -1) @ envs.data.reshape(count, -1).T

    def _through(self, sites: range, envs: Environments, mpo: Mpo, ket: Mps) -> Environments:
        for i in sites:
            envs = self.grown(envs, i, mpo.Ws[i], ket[i])
        return envs

    def _from_the_right(self, copies: int) -> "Bras":
        """So many copies of the mirrored tensors that all bras share at the right end."""
        if copies not in self._right_ends:
            shared = list(mirror(list(self._first_state)[self._differing.stop :]))
            self._right_ends[copies] = Bras([FlatMps(sites_of(shared), **to_arrays(shared))] * copies)
        return self._right_ends[copies]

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
        return Environments.of_rows(np.ones((count, size)))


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

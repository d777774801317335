"""Growing an environment <bra|MPO|ket> by one site, as plain matrix products.

For each charge sector of the bra there are three stages, laid out so that none needs a transposed copy (l, r:
bonds of the ket; l', r': of the bra; w, w': channels of the MPO; s, s': states)::

    spread:  T[w s, r l']   = ket[s][l, r] L[w, l, l']
    couple:  U[s'][w' r, l'] = W[w', s'; w s] T[w s, r l']
    close:   L'[w' r, r']   = U[s'][w' r, l'] conj(bra[s'][l', r'])

This module has `loops` carry the stages out directly. `program` records them instead, to run them many times.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from . import loops
from .blas import blas_for
from .blocks import Bonds, Charge, Leg, Sectors, Site, Tensor, add, fused_leg, joined, steps_table
from .mpo import Mpo
from .mpo_site import Channels, MpoSite
from .mps import Mps

_CACHE_SIZE = 4096
"""So many of the tables below are kept."""


@dataclass(frozen=True)
class Environment:
    """The contraction of <bra|MPO|ket> over all sites left of a bond.

    ``matrices[q]`` belongs to the sector q of the bra, and has the indices [(channel, ket), bra]. A channel
    of charge c goes with the ket's sector q - c, and ``channels.rows(q, ket)`` says which rows it takes up. A
    right environment is the left environment of the mirrored chain.

    A sweep to the right reads::

        env = Environment.edge(bra[0].left, mpo.Ws[0], ket[0].left)
        for i, W in enumerate(mpo.Ws):
            env = env.grown(bra[i], W, ket[i])
    """

    bra: Leg
    channels: Channels
    """The bond of the MPO."""
    ket: Leg
    data: np.ndarray
    """The `matrices`, one after another."""

    @classmethod
    def edge(cls, bra: Leg, W: MpoSite, ket: Leg) -> "Environment":
        """The environment left of the first site."""
        return cls(bra, W.left, ket, np.ones(W.left.size(bra, ket)))

    @cached_property
    def matrices(self) -> dict[Charge, np.ndarray]:
        start, matrices = 0, {}
        for q, dim in self.bra.items():
            matrices[q] = self.data[start : start + self.channels.rows(q, self.ket)[1] * dim].reshape(-1, dim)
            start += matrices[q].size
        return matrices

    def in_channel(self, channel: int, q: Charge) -> np.ndarray:
        """The matrix [ket, bra] of one neutral channel in the sector ``q``, as a view."""
        start = self.channels.rows(q, self.ket)[0][(0,) * len(q)].start + channel * self.ket[q]
        return self.matrices[q][start : start + self.ket[q]]

    def without(self, channel: int | None) -> "Environment":
        """The environment of a state with itself, with zeros in one neutral channel."""
        if channel is None:
            return self
        result = Environment(self.bra, self.channels, self.ket, self.data.copy())
        for q in self.bra:
            result.in_channel(channel, q)[:] = 0.0
        return result

    def grown(self, bra: Tensor, W: MpoSite, ket: Tensor) -> "Environment":
        """The environment right of the next site."""
        of_ket = FlatSite.of(ket)
        left, right, of_bra = of_ket if bra is ket else FlatSite.of(bra)
        data, _ = through_site(self.data, FlatSite(left, right, of_bra.conj()), W, of_ket)
        return Environment(bra.right, W.right, ket.right, data)

    def enlarged(self, W: MpoSite, ket: Tensor, bra: Leg | None = None) -> "Enlarged":
        """The stages *spread* and *couple* of the next site.

        ``bra`` may restrict the result to some sectors of the `fused_leg`.
        """
        bra = fused_leg(self.bra, W.site) if bra is None else bra
        data, _ = through_site(self.data, FlatSite.whole(self.bra, bra), W, FlatSite.of(ket))
        return Enlarged(bra, W.right, ket.right, data, W.site, self.bra)

    def with_site(self, W: MpoSite, fused: Leg) -> "Environment":
        """The environment of a state with itself, enlarged by a site without truncation.

        Its bond is the ``fused`` leg, which may lack some of the sectors that the old bond and the site give.
        """
        whole = FlatSite.whole(self.ket, fused)
        return Environment(fused, W.right, fused, through_site(self.data, whole, W, whole)[0])


@dataclass(frozen=True)
class Enlarged(Environment):
    """An environment whose bra is not truncated after the last site, so that its bond is the fused one.

    It holds the U of the stage *couple*: ``matrices[q]`` has the indices [(w', r), (l', s')], with the
    columns in the order of `fuse`. A sweep uses these matrices to find the bra's new tensor, and then
    calls `close` with that tensor.
    """

    site: Site
    left: Leg
    """The left bond l' of the bra."""

    def close(self, bra: Tensor) -> Environment:
        """The stage *close*, which gives the environment right of the site."""
        parts = [
            self.matrices[q] @ m.conj() if len(m) else np.zeros(self.channels.size({q: m.shape[1]}, self.ket))
            for q, m in bra.matrices().items()
        ]
        return Environment(bra.right, self.channels, self.ket, joined(parts))


Edges = tuple[Environment, Environment]
"""The environments left and right of a chain that is a part of a longer one."""


def environments(bra: Mps, mpo: Mpo, ket: Mps, edge: Environment | None = None) -> list[Environment]:
    """The environment left of each site. The states may end before the MPO does."""
    envs = [edge or Environment.edge(bra[0].left, mpo.Ws[0], ket[0].left)]
    for i, W in enumerate(mpo.Ws[: len(ket) - 1]):
        tensor = ket[i]
        envs.append(envs[-1].grown(tensor if bra is ket else bra[i], W, tensor))
    return envs


# The rest puts states and MPOs into the form that `loops` takes.


class FlatSite(NamedTuple):
    """One site of one or several states."""

    left: Bonds
    right: Bonds
    data: np.ndarray
    """The `Tensor.flat` of each state, one after another. If it is empty, the site is not truncated."""

    @classmethod
    def of(cls, tensor: Tensor) -> "FlatSite":
        return cls(*tensor.bonds, tensor.flat())

    @classmethod
    def whole(cls, left: Leg, fused: Leg) -> "FlatSite":
        return cls(Bonds.of(left), Bonds.of(fused), np.zeros(0))


def through_site(
    envs: np.ndarray, bras: FlatSite, W: MpoSite, ket: FlatSite
) -> tuple[np.ndarray, np.ndarray]:
    """The data of the next environments of one ket with several bras, and the entry at which each begins.

    ``envs`` has the data of the present ones, one after another. The ``bras`` are conjugated already.
    """
    links = _links(W, bras.left.sectors, bras.right.sectors, ket.left.sectors, ket.right.sectors)
    dtype = np.result_type(W.dtype, envs, ket.data, bras.data)
    envs, ket_data, bra_data = [
        np.ascontiguousarray(x, dtype).view(float) for x in (envs, ket.data, bras.data)
    ]
    data, starts = loops.through_site(
        *(blas_for(dtype), blas_for(W.dtype), links, envs),
        *(ket_data, ket.left.dimensions, ket.right.dimensions),
        *(bra_data, bras.left.dimensions, bras.right.dimensions),
        np.empty((2, links.most_channels * bras.left.largest * ket.right.largest * dtype.itemsize // 8)),
    )
    return data.view(dtype), starts


def forget_the_mpos() -> None:
    """Drop the tables that belong to particular MPOs, and that would keep those in memory after a run."""
    _links.cache_clear()
    channels_table.cache_clear()


@lru_cache(maxsize=_CACHE_SIZE)
def _links(W: MpoSite, left: Sectors, right: Sectors, ket_left: Sectors, ket_right: Sectors) -> loops.Links:
    inputs: list[tuple[int, ...]] = []
    outputs: list[tuple[int, ...]] = []
    places: dict[int, tuple[int, int, int]] = {}
    for q in left:
        if (spin := W.site.spin(q)) not in places:
            wiring = W.at(q)
            places[spin] = len(inputs), len(outputs), len(outputs) + len(wiring.output_table)
            inputs, outputs = inputs + wiring.input_table, outputs + wiring.output_table
    return loops.Links(
        steps_table(W.site, left, right),
        steps_table(W.site, ket_left, ket_right),
        channels_table(W.left, left, ket_left),
        channels_table(W.right, right, ket_right),
        _table(inputs, 2),
        _table(outputs, 6),
        _table([places[W.site.spin(q)] for q in left], 3),
        max((max(W.at(q).most_channels, 1) for q in left), default=0),
    )


@lru_cache(maxsize=_CACHE_SIZE)
def channels_table(channels: Channels, bra: Sectors, ket: Sectors) -> np.ndarray:
    """For each [sector of the bra, charge of the channels], their number and the sector of the ket."""
    numbers, charges = {q: n for n, q in enumerate(ket)}, channels.charges
    rows = [
        (channels.into(q).get(c, 0), numbers.get(add(q, c, channels.mod, -1), len(ket)))
        for q in bra
        for c in charges
    ]
    return _table(rows, 2).reshape(len(bra), len(charges), 2)


def _table(rows: Sequence[tuple[int, ...]], width: int) -> np.ndarray:
    return np.array(rows, np.int64).reshape(len(rows), width)

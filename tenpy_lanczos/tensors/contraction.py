"""Growing an environment <bra|MPO|ket> by one site, as plain matrix products.

For each charge sector of the bra there are three stages, laid out so that none needs a transposed copy (l, r:
bonds of the ket; l', r': of the bra; w, w': channels of the MPO; s, s': states)::

    spread:  T[w s, r l']   = ket[s][l, r] L[w, l, l']
    couple:  U[s'][w' r, l'] = W[w', s'; w s] T[w s, r l']
    close:   L'[w' r, r']   = U[s'][w' r, l'] conj(bra[s'][l', r'])

This module carries the stages out directly. `program` records them instead, to run them many times.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import cycle
from math import prod

import numpy as np

from .blocks import Charge, Leg, Mps, Site, Tensor, add, direct_sum, fuse
from .mpo import Mpo
from .mpo_site import Channels, MpoSite


class Arena:
    """Scratch memory that is handed out piece by piece and reused, so that it stays in the processor's
    cache."""

    def __init__(self, dtype: np.dtype) -> None:
        self._buffer, self._used = np.empty(0, dtype), 0

    def take(self, *shape: int) -> np.ndarray:
        """An uninitialized array, which no other piece overlaps until `reuse` is called."""
        size = prod(shape)
        if self._used + size > len(self._buffer):
            self._buffer, self._used = np.empty(2 * (self._used + size), self._buffer.dtype), 0
        start = self._used
        self._used = start + size + -size % 8  # Every piece starts at a multiple of 8 entries.
        return self._buffer[start : start + size].reshape(shape)

    def reuse(self) -> None:
        """Start again at the beginning, so that new pieces overwrite those handed out so far."""
        self._used = 0


@dataclass(frozen=True)
class Environment:
    """The contraction of <bra|MPO|ket> over all sites left of a bond.

    ``matrices[q]`` belongs to the sector q of the bra, and has the indices [(channel, ket), bra]. A channel
    of charge c goes with the ket's sector q - c, and ``channels.rows(q, ket)`` says which rows it takes up. A
    right environment is the left environment of the mirrored chain.

    A sweep to the right reads::

        env = Environment.edge(bra[0].left, mpo.Ws[0], ket[0].left)
        for i, W in enumerate(mpo.Ws):
            env = enlarge(env, W, ket[i]).close(bra[i])
    """

    channels: Channels
    """The bond of the MPO."""
    ket: Leg
    """The bond of the ket."""
    matrices: dict[Charge, np.ndarray]

    @property
    def bra(self) -> Leg:
        return {q: matrix.shape[1] for q, matrix in self.matrices.items()}

    @classmethod
    def edge(cls, bra: Leg, W: MpoSite, ket: Leg) -> "Environment":
        """The environment left of the first site."""
        ones = {q: np.ones((W.left.rows(q, ket)[1], dim)) for q, dim in bra.items()}
        return cls(W.left, ket, ones)


def _spread(scratch: Arena, q: Charge, env: Environment, ket: Tensor, W: MpoSite) -> dict[Charge, np.ndarray]:
    """The stage *spread* in the bra's sector ``q``: ``T[offset][(w, s), (r, l')]``. See `Wiring`."""
    mod, matrix = W.site.mod, env.matrices[q]
    (places, _), width = W.left.rows(q, env.ket), matrix.shape[1]
    T, wiring = {}, W.at(q)
    for offset, inputs in wiring.inputs.items():
        dim = ket.right.get(add(q, offset, mod, -1))
        if not dim:
            continue
        group, start = scratch.take(wiring.heights[offset], dim, width), 0
        for channel, count, s in inputs:
            out, start = group[start : start + count], start + count
            if channel in places:
                L = matrix[places[channel]].reshape(count, -1, width)
                np.matmul(ket.blocks[add(q, channel, mod, -1), s].T, L, out)
            else:
                out.fill(0)
        T[offset] = group.reshape(len(group), -1)
    return T


def _couple(
    scratch: Arena, T: dict[Charge, np.ndarray], W: MpoSite, bra: tuple[Charge, int, int], ket: Leg
) -> np.ndarray:
    """The stage *couple*: ``U[(w', r), l']`` for the bra's (left sector, its dimension, state) in ``bra``."""
    q, width, s = bra
    places, height = W.right.rows(W.site.after(q, s), ket)
    U, outputs = scratch.take(height, width), W.at(q).outputs
    for channel, rows in places.items():
        if (s, channel) not in outputs:
            U[rows] = 0
            continue
        offset, matrix = outputs[s, channel]
        inputs, out = T[offset], U[rows].reshape(len(matrix), -1)
        if out.dtype != matrix.dtype:  # A real MPO acts on real and imaginary parts alike.
            inputs, out = inputs.view(float), out.view(float)
        np.dot(matrix, inputs, out)
    return U


class _BraSite:
    """The tensors of several bras on one site, which go through the stage *close* together.

    The bonds are the direct sums of those of the bras, and ``lefts`` says where each bra lies in the left
    one. Every sector on the right of a bra must be reachable from its left bond, as it is for an isometry.
    """

    def __init__(self, bras: Sequence[Tensor], lefts: Sequence[dict[Charge, slice]]) -> None:
        self.right, self.places = direct_sum([bra.right for bra in bras])
        self._parts: dict[tuple[Charge, int], list[tuple[slice, np.ndarray, slice]]] = defaultdict(list)
        for bra, rows, columns in zip(bras, lefts, self.places, strict=True):
            for (q, s), block in bra.blocks.items():
                self._parts[q, s].append((rows[q], block.conj(), columns[bra.site.after(q, s)]))

    def close(self, U: np.ndarray, q: Charge, s: int, out: np.ndarray) -> None:
        """Write ``U conj(bra[q, s])`` of each bra into that bra's columns of ``out``."""
        parts = self._parts[q, s]
        if len(parts) < len(self.places):  # Some bra has no such block.
            out.fill(0)
        for rows, block, columns in parts:
            np.matmul(U[:, rows], block, out[:, columns])


class Bras:
    """Several left-canonical states of one total charge, whose matrix elements with a ket are taken together.

    The stages *spread* and *couple* then make one large product for all bras, instead of a small one for
    each.
    """

    def __init__(self, states: Sequence[Mps]) -> None:
        self._count, self._sites = len(states), []
        self._left, places = direct_sum([state[0].left for state in states])
        for tensors in zip(*states, strict=True):
            self._sites.append(_BraSite(tensors, places))
            places = self._sites[-1].places
        self._dtypes = {tensor.dtype for state in states for tensor in state}

    def elements(self, mpo: Mpo, kets: Iterable[Mps]) -> Iterator[np.ndarray]:
        """Yield for each ket the array [output, bra] of ``<bra|O|ket>``, for all outputs O of the MPO."""
        arenas = cache(lambda dtype: [Arena(dtype) for _ in range(3)])
        for ket in kets:
            scratch, *stores = arenas(np.result_type(mpo.dtype, *self._dtypes, *{t.dtype for t in ket}))
            env = Environment.edge(self._left, mpo.Ws[0], ket[0].left)
            # The two stores take turns, since each environment is computed from the one before.
            for W, tensor, bras, store in zip(mpo.Ws, ket, self._sites, cycle(stores)):
                env = _grow(env, W, tensor, bras, scratch, store)
            (values,) = env.matrices.values()
            if len(values):
                yield values.copy()
            else:  # The MPO does not lead from the charge of the ket to that of the bras.
                yield np.zeros((sum(env.channels.leg.values()), self._count))

    def grown(self, env: Environment, i: int, W: MpoSite, ket: Tensor) -> Environment:
        """The environment of all bras, taken through site ``i``."""
        dtype = np.result_type(W.dtype, ket.dtype, *self._dtypes, *{m.dtype for m in env.matrices.values()})
        return _grow(env, W, ket, self._sites[i], Arena(dtype), Arena(dtype))

    def environments(self, mpo: Mpo, ket: Mps) -> list[Environment]:
        """The environment of all bras on each bond, including both ends."""
        envs = [Environment.edge(self._left, mpo.Ws[0], ket[0].left)]
        for i, W in enumerate(mpo.Ws):
            envs.append(self.grown(envs[-1], i, W, ket[i]))
        return envs

    def joined(self, left: Environment, bond: int, right: Environment) -> np.ndarray:
        """The matrix element of each bra, from the environments on both sides of a bond."""
        shared = left.matrices.keys() & right.matrices.keys()
        columns = {q: np.sum(left.matrices[q] * right.matrices[q], axis=0) for q in shared}
        places = self._sites[bond - 1].places
        return np.array([sum(columns[q][own[q]].sum() for q in own if q in shared) for own in places])


def _grow(
    env: Environment, W: MpoSite, ket: Tensor, bras: _BraSite, scratch: Arena, store: Arena
) -> Environment:
    """Take ``env`` through all three stages of one site. The result overwrites what ``store`` held."""
    store.reuse()
    matrices: dict[Charge, np.ndarray] = {}
    for q, width in env.bra.items():
        scratch.reuse()
        T = _spread(scratch, q, env, ket, W)
        for s, right in W.site.steps(q):
            if right not in bras.right:
                continue
            U = _couple(scratch, T, W, (q, width, s), ket.right)
            out = (scratch if right in matrices else store).take(len(U), bras.right[right])
            bras.close(U, q, s, out)
            if matrices.setdefault(right, out) is not out:
                matrices[right] += out
    return Environment(W.right, ket.right, matrices)


def matrix_elements(bras: Sequence[Mps], mpo: Mpo, ket: Mps) -> np.ndarray:
    """``<bra|O|ket>`` as [output O of the MPO, bra], for left-canonical bras of one charge."""
    return next(Bras(bras).elements(mpo, [ket]))


@dataclass(frozen=True)
class Enlarged:
    """An environment that has taken in the next site of the ket and of the MPO, but not yet that of the bra.

    It holds the U of the stage *couple*: ``matrices[q]`` has the indices [(w', r), (l', s')], where q is the
    charge of the bra's right bond. The columns are in the order of `fuse`. A sweep uses these matrices to
    find the bra's new tensor, and then calls `close` with that tensor.
    """

    site: Site
    left: Leg
    """The left bond l' of the bra."""
    channels: Channels
    """The right bond w' of the MPO."""
    ket: Leg
    """The right bond r of the ket."""
    matrices: dict[Charge, np.ndarray]

    def close(self, bra: Tensor) -> Environment:
        """The stage *close*, which gives the environment right of the site."""
        matrices = {
            q: self.matrices[q] @ m.conj()
            if len(m)
            else np.zeros((self.channels.rows(q, self.ket)[1], m.shape[1]))
            for q, m in bra.matrices().items()
        }
        return Environment(self.channels, self.ket, matrices)


def enlarge(env: Environment, W: MpoSite, ket: Tensor) -> Enlarged:
    """Take ``env`` through the stages *spread* and *couple* of one site, in all sectors."""
    dtypes = {m.dtype for m in env.matrices.values()}
    dtype = np.result_type(ket.dtype, W.dtype, *dtypes)
    scratch, left = Arena(dtype), env.bra
    fusion = fuse(left, W.site)
    matrices = {
        q: np.empty((W.right.rows(q, ket.right)[1], sum(left[l] for l, _ in parts)), dtype)
        for q, parts in fusion.items()
    }
    for q, width in left.items():
        outs = {s: matrices[right][:, fusion[right][q, s]] for s, right in W.site.steps(q)}
        if W.is_identity:
            for s, out in outs.items():
                out[:] = ket.blocks[q, s].T @ env.matrices[q] if (q, s) in ket.blocks else 0
            continue
        scratch.reuse()
        T = _spread(scratch, q, env, ket, W)
        for s, out in outs.items():
            out[:] = _couple(scratch, T, W, (q, width, s), ket.right)
    return Enlarged(W.site, left, W.right, ket.right, matrices)


def environments(bra: Mps, mpo: Mpo, ket: Mps) -> list[Environment]:
    """The environment left of each site."""
    envs = [Environment.edge(bra[0].left, mpo.Ws[0], ket[0].left)]
    for i, W in enumerate(mpo.Ws[:-1]):
        tensor = ket[i]
        envs.append(enlarge(envs[-1], W, tensor).close(tensor if bra is ket else bra[i]))
    return envs

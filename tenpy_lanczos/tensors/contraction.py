"""Growing an environment <bra|MPO|ket> by one site, as plain matrix products.

For each charge sector of the bra there are three stages, laid out so that none needs a transposed
copy (l, r: bonds of the ket; l', r': of the bra; w, w': channels; s, s': states)::

    spread:  T[w s, r l']   = ket[s][l, r] L[w, l, l']
    couple:  U[s'][w' r, l'] = W[w', s'; w s] T[w s, r l']
    close:   L'[w' r, r']   = U[s'][w' r, l'] conj(bra[s'][l', r'])

Here they are done at once. `program` records them, to be run many times.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import cycle
from math import prod

import numpy as np

from .blocks import Charge, Leg, Mps, Site, Tensor, add, direct_sum, fuse
from .coupling import Channels, Coupling
from .mpo import Mpo


class Arena:
    """Scratch memory that is handed out piece by piece and reused, so that it stays in the cache."""

    def __init__(self, dtype: np.dtype) -> None:
        self._buffer, self._used = np.empty(0, dtype), 0

    def take(self, *shape: int) -> np.ndarray:
        size = prod(shape)
        if self._used + size > len(self._buffer):
            self._buffer, self._used = np.empty(2 * (self._used + size), self._buffer.dtype), 0
        start, self._used = self._used, self._used + size + -size % 8
        return self._buffer[start : start + size].reshape(shape)

    def reuse(self) -> None:
        self._used = 0


@dataclass(frozen=True)
class Environment:
    """All that lies left of a bond: ``matrices[q][(channel, ket), bra]`` for each bra sector."""

    channels: Channels
    ket: Leg
    matrices: dict[Charge, np.ndarray]

    @property
    def bra(self) -> Leg:
        return {q: matrix.shape[1] for q, matrix in self.matrices.items()}

    @classmethod
    def edge(cls, bra: Leg, coupling: Coupling, ket: Leg) -> "Environment":
        """The environment left of the first site."""
        ones = {q: np.ones((coupling.left.rows(q, ket)[1], dim)) for q, dim in bra.items()}
        return cls(coupling.left, ket, ones)


def _spread(
    scratch: Arena, q: Charge, env: Environment, ket: Tensor, W: Coupling
) -> dict[Charge, np.ndarray]:
    """``T[offset][(w, s), (r, l')]`` in the bra sector ``q``."""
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
    scratch: Arena, T: dict[Charge, np.ndarray], W: Coupling, bra: tuple[Charge, int, int], ket: Leg
) -> np.ndarray:
    """``U[(w', r), l']`` for ``bra`` = (sector, its dimension, state)."""
    q, width, s = bra
    places, height = W.right.rows(W.site.after(q, s), ket)
    U, outputs = scratch.take(height, width), W.at(q).outputs
    for channel, rows in places.items():
        if (s, channel) not in outputs:
            U[rows] = 0
            continue
        offset, matrix = outputs[s, channel]
        inputs, out = T[offset], U[rows].reshape(len(matrix), -1)
        if out.dtype != matrix.dtype:  # a real MPO treats real and imaginary parts alike
            inputs, out = inputs.view(float), out.view(float)
        np.dot(matrix, inputs, out)
    return U


class _Closer:
    """The stage `close` on one site, for several bras side by side.

    Every sector on the right of the bras must be reachable from their left, as for isometries.
    """

    def __init__(self, bras: Sequence[Tensor], lefts: Sequence[dict[Charge, slice]]) -> None:
        self.right, self.places = direct_sum([bra.right for bra in bras])
        self._parts: dict[tuple[Charge, int], list[tuple[slice, np.ndarray, slice]]] = defaultdict(list)
        for bra, rows, columns in zip(bras, lefts, self.places, strict=True):
            for (q, s), block in bra.blocks.items():
                self._parts[q, s].append((rows[q], block.conj(), columns[bra.site.after(q, s)]))

    def close(self, U: np.ndarray, q: Charge, s: int, out: np.ndarray) -> None:
        parts = self._parts[q, s]
        if len(parts) < len(self.places):
            out.fill(0)
        for rows, block, columns in parts:
            np.matmul(U[:, rows], block, out[:, columns])


class Bras:
    """Left-canonical states of one total charge, side by side: they meet a ket in one larger product."""

    def __init__(self, states: Sequence[Mps]) -> None:
        self._count, self._closers = len(states), []
        self._left, places = direct_sum([state[0].left for state in states])
        for tensors in zip(*states, strict=True):
            self._closers.append(_Closer(tensors, places))
            places = self._closers[-1].places
        self._dtypes = {tensor.dtype for state in states for tensor in state}

    def elements(self, mpo: Mpo, kets: Iterable[Mps]) -> Iterator[np.ndarray]:
        """``<bra|output|ket>`` as [output, bra], for each ket."""
        arenas = cache(lambda dtype: [Arena(dtype) for _ in range(3)])
        for ket in kets:
            scratch, *stores = arenas(np.result_type(mpo.dtype, *self._dtypes, *{t.dtype for t in ket}))
            env = Environment.edge(self._left, mpo.couplings[0], ket[0].left)
            for W, tensor, closer, store in zip(mpo.couplings, ket, self._closers, cycle(stores)):
                env = _grown(env, W, tensor, closer, scratch, store)
            (values,) = env.matrices.values()
            yield values.copy() if len(values) else np.zeros((sum(env.channels.leg.values()), self._count))


def _grown(
    env: Environment, W: Coupling, ket: Tensor, closer: _Closer, scratch: Arena, store: Arena
) -> Environment:
    """All three stages. The result takes the place of what ``store`` held."""
    store.reuse()
    matrices: dict[Charge, np.ndarray] = {}
    for q, width in env.bra.items():
        scratch.reuse()
        T = _spread(scratch, q, env, ket, W)
        for s, right in W.site.steps(q):
            if right not in closer.right:
                continue
            U = _couple(scratch, T, W, (q, width, s), ket.right)
            out = (scratch if right in matrices else store).take(len(U), closer.right[right])
            closer.close(U, q, s, out)
            if matrices.setdefault(right, out) is not out:
                matrices[right] += out
    return Environment(W.right, ket.right, matrices)


def matrix_elements(bras: Sequence[Mps], mpo: Mpo, ket: Mps) -> np.ndarray:
    """`Bras.elements` for one ket."""
    return next(Bras(bras).elements(mpo, [ket]))


@dataclass(frozen=True)
class Enlarged:
    """An environment grown by a site, before the bra's tensor is known: U as
    ``matrices[r' charge][(w', r), (l', s')]``."""

    site: Site
    left: Leg
    channels: Channels
    ket: Leg
    matrices: dict[Charge, np.ndarray]

    def close(self, bra: Tensor) -> Environment:
        matrices = {
            q: self.matrices[q] @ m.conj()
            if len(m)
            else np.zeros((self.channels.rows(q, self.ket)[1], m.shape[1]))
            for q, m in bra.matrices().items()
        }
        return Environment(self.channels, self.ket, matrices)


def enlarge(env: Environment, W: Coupling, ket: Tensor) -> Enlarged:
    """The stages `spread` and `couple` for a whole site."""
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
    envs = [Environment.edge(bra[0].left, mpo.couplings[0], ket[0].left)]
    for i, W in enumerate(mpo.couplings[:-1]):
        tensor = ket[i]
        envs.append(enlarge(envs[-1], W, tensor).close(tensor if bra is ket else bra[i]))
    return envs

"""Growing an environment <bra|MPO|ket> by one site, as plain matrix products.

For each charge sector of the bra there are three stages, laid out so that none needs a transposed
copy (l, r: bonds of the ket; l', r': of the bra; w, w': channels; s, s': states)::

    spread:  T[w s, r l']   = ket[s][l, r] L[w, l, l']
    couple:  U[s'][w' r, l'] = W[w', s'; w s] T[w s, r l']
    close:   L'[w' r, r']   = U[s'][w' r, l'] conj(bra[s'][l', r'])

The stages hand their products to a `Workspace`, which does them at once, or to a `Program`, which
records them to be run many times on the same buffers.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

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


class Workspace:
    """Does each operation at once."""

    def __init__(self, dtype: np.dtype) -> None:
        self.dtype, self.scratch = dtype, Arena(dtype)

    def do(self, function: Callable[..., Any], *arguments: Any) -> None:
        function(*arguments)


class Program(Workspace):
    """Records the operations; `run` does them, on whatever the buffers hold by then."""

    def __init__(self, dtype: np.dtype) -> None:
        super().__init__(dtype)
        self.operations: list[tuple[Callable[..., Any], tuple]] = []

    def do(self, function: Callable[..., Any], *arguments: Any) -> None:
        self.operations.append((function, arguments))

    def run(self) -> None:
        for function, arguments in self.operations:
            function(*arguments)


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


Source = tuple[Environment, Tensor]
"""An environment and the ket's next tensor. Several with the same bra and right bond are summed."""


def spread(work: Workspace, q: Charge, sources: Sequence[Source], W: Coupling) -> dict[Charge, np.ndarray]:
    """``T[offset][(source, w, s), (r, l')]`` in the bra sector ``q``."""
    mod, width = W.site.mod, sources[0][0].matrices[q].shape[1]
    rows = [W.left.rows(q, env.ket)[0] for env, _ in sources]
    T = {}
    for offset, inputs in W.at(q).inputs.items():
        dim = sources[0][1].right.get(add(q, offset, mod, -1))
        if not dim:
            continue
        group = work.scratch.take(len(sources) * sum(count for _, count, _ in inputs), dim, width)
        start = 0
        for (env, ket), places in zip(sources, rows, strict=True):
            for channel, count, s in inputs:
                out = group[start : start + count]
                start += count
                if channel in places:
                    L = env.matrices[q][places[channel]].reshape(count, -1, width)
                    work.do(np.matmul, ket.blocks[add(q, channel, mod, -1), s].T, L, out)
                else:
                    work.do(out.fill, 0)
        T[offset] = group.reshape(len(group), -1)
    return T


def couple(
    work: Workspace,
    T: dict[Charge, np.ndarray],
    W: Coupling,
    bra: tuple[Charge, int, int],
    ket: Leg,
    factors: Sequence[float] = (1.0,),
) -> np.ndarray:
    """``U[(w', r), l']`` for ``bra`` = (sector, its dimension, state); the sources count with ``factors``.

    Sources beyond the factors are left out.
    """
    q, width, s = bra
    places, height = W.right.rows(W.site.after(q, s), ket)
    U, outputs = work.scratch.take(height, width), W.at(q).outputs
    for channel, rows in places.items():
        if (s, channel) not in outputs:
            work.do(U[rows].fill, 0)
            continue
        offset, matrix = outputs[s, channel]
        if factors != (1.0,):
            matrix = np.concatenate([factor * matrix for factor in factors], axis=1)
        inputs, out = T[offset][: matrix.shape[1]], U[rows].reshape(len(matrix), -1)
        if out.dtype != matrix.dtype:  # a real MPO treats real and imaginary parts alike
            inputs, out = inputs.view(float), out.view(float)
        work.do(np.matmul, matrix, inputs, out)
    return U


class Closer:
    """Sums the stage `close` over a site into `environment`, for several bras side by side.

    Every sector on the right of the bras must be reachable from their left, as for isometries.
    """

    def __init__(self, work: Workspace, bras: Sequence[Tensor], W: Coupling, ket: Leg, arena: Arena) -> None:
        self._work, self._site = work, W.site
        _, self._lefts = direct_sum([bra.left for bra in bras])
        right, self._rights = direct_sum([bra.right for bra in bras])
        self._bras = bras
        self._started: set[Charge] = set()
        matrices = {q: arena.take(W.right.rows(q, ket)[1], dim) for q, dim in right.items()}
        self.environment = Environment(W.right, ket, matrices)

    def needs(self, q: Charge, s: int) -> bool:
        return self._site.after(q, s) in self.environment.matrices

    def close(self, U: np.ndarray, q: Charge, s: int) -> None:
        right = self._site.after(q, s)
        total = self.environment.matrices[right]
        out = self._work.scratch.take(*total.shape) if right in self._started else total
        for bra, lefts, rights in zip(self._bras, self._lefts, self._rights, strict=True):
            if right in rights and q in lefts:
                self._work.do(np.matmul, U[:, lefts[q]], bra.blocks[q, s].conj(), out[:, rights[right]])
            elif right in rights:
                self._work.do(out[:, rights[right]].fill, 0)
        if out is not total:
            self._work.do(np.add, total, out, total)
        self._started.add(right)


def matrix_elements(bras: Sequence[Mps], mpo: Mpo, ket: Mps) -> np.ndarray:
    """``<bra|output|ket>`` as [output, bra], for left-canonical bras of one total charge.

    The bras stand side by side, so that they meet the ket in one larger product.
    """
    work = Workspace(np.result_type(mpo.dtype, *(t.dtype for mps in (ket, *bras) for t in mps)))
    arenas = Arena(work.dtype), Arena(work.dtype)
    env = Environment.edge(direct_sum([bra[0].left for bra in bras])[0], mpo.couplings[0], ket[0].left)
    for i, (W, tensor) in enumerate(zip(mpo.couplings, ket, strict=True)):
        arenas[i % 2].reuse()
        closer = Closer(work, [bra[i] for bra in bras], W, tensor.right, arenas[i % 2])
        for q, width in env.bra.items():
            work.scratch.reuse()
            T = spread(work, q, [(env, tensor)], W)
            for s, _ in W.site.steps(q):
                if closer.needs(q, s):
                    closer.close(couple(work, T, W, (q, width, s), tensor.right), q, s)
        env = closer.environment
    (values,) = env.matrices.values()
    return values.copy() if len(values) else np.zeros((sum(env.channels.leg.values()), len(bras)))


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
    work = Workspace(np.result_type(ket.dtype, W.dtype, *dtypes))
    left = env.bra
    fusion = fuse(left, W.site)
    matrices = {
        q: np.empty((W.right.rows(q, ket.right)[1], sum(left[l] for l, _ in parts)), work.dtype)
        for q, parts in fusion.items()
    }
    for q, width in left.items():
        work.scratch.reuse()
        T = spread(work, q, [(env, ket)], W)
        for s, right in W.site.steps(q):
            matrices[right][:, fusion[right][q, s]] = couple(work, T, W, (q, width, s), ket.right)
    return Enlarged(W.site, left, W.right, ket.right, matrices)


def environments(bra: Mps, mpo: Mpo, ket: Mps) -> list[Environment]:
    """The environment left of each site."""
    envs = [Environment.edge(bra[0].left, mpo.couplings[0], ket[0].left)]
    for i, W in enumerate(mpo.couplings[:-1]):
        tensor = ket[i]
        envs.append(enlarge(envs[-1], W, tensor).close(tensor if bra is ket else bra[i]))
    return envs

"""The tangent space, which is one linear space of MPS, and an MPO projected onto it.

With the frames A_i and B_i, a vector is

    x = sum_i A_1 .. A_{i-1} X_i B_{i+1} .. B_L,    A_i^dag X_i = 0

The second equation is the *gauge condition*, which makes the terms orthogonal. The X_i lie one after another
in a flat array, so that ``<x|y>`` is the dot product of two arrays.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from ...tensors.blocks import Leg, Tensor, flat_matrices, flat_size, tile
from ...tensors.contraction import Environment, environments
from ...tensors.mpo import Mpo
from ...tensors.mpo_site import Channels
from ...tensors.mps import LazyMps, Mps, mirror
from ...tensors.program import Arena, Inflow, Program, SectorPlan
from .frames import Frames


class TangentSpace:
    """The space that a pair of frames spans. It converts between flat arrays of length `size` and MPS.

    An array is a vector of the space only if it obeys the gauge condition, which `fix_gauge` imposes.
    """

    def __init__(self, frames: Frames) -> None:
        self.frames = frames
        self._shapes = [(A.site, A.left, B.right) for A, B in zip(frames.left, frames.right, strict=True)]
        *self._starts, self.size = accumulate((flat_size(*shape) for shape in self._shapes), initial=0)
        self.dtype = np.result_type(*(t.dtype for t in (*frames.left, *frames.right)))
        self._isometries = [A.matrices() for A in frames.left]

    def tensors(self, x: np.ndarray) -> list[Tensor]:
        """The X_i, as views of the array ``x``."""
        return [
            Tensor.from_flat(*shape, x[start:])
            for shape, start in zip(self._shapes, self._starts, strict=True)
        ]

    def fix_gauge(self, x: np.ndarray) -> np.ndarray:
        """Impose the gauge condition in place, by ``X_i -= A_i A_i^dag X_i``."""
        for shape, start, A in zip(self._shapes, self._starts, self._isometries, strict=True):
            for q, X in flat_matrices(*shape, x[start:]).items():
                if q in A:
                    X -= A[q] @ (A[q].conj().T @ X)
        return x

    def project(self, mpo: Mpo, mps: Mps) -> np.ndarray:
        """The orthogonal projection of ``mpo |mps>`` onto the space."""
        x = np.zeros(self.size, np.result_type(self.dtype, mpo.dtype, *(t.dtype for t in mps)))
        rights = environments(mirror(self.frames.right), mpo.mirrored, mirror(mps))
        env = Environment.edge(self.frames.left[0].left, mpo.Ws[0], mps[0].left)
        for i, (shape, start) in enumerate(zip(self._shapes, self._starts, strict=True)):
            block, R = env.enlarged(mpo.Ws[i], mps[i]), rights.pop()
            for q, X in flat_matrices(*shape, x[start:]).items():
                if X.size:
                    X[...] = block.matrices[q].T @ R.matrices[q]
            env = block.close(self.frames.left[i])
        return self.fix_gauge(x)

    def state(self, x: np.ndarray) -> Mps:
        """The vector ``x`` as an MPS, whose tensors are the block matrices [[A_i, X_i], [0, B_i]]."""
        A, X, B = self.frames.left, self.tensors(x), self.frames.right

        def tensor(i: int) -> Tensor:
            parts = {(0, 0): A[i], (0, 1): X[i], (1, 1): B[i]}
            return tile([A[i].left, B[i].left], [A[i].right, B[i].right], parts)

        return LazyMps(len(X), tensor)


class _Pass(NamedTuple):
    """The chain as one of the two passes of a `ProjectedOperator` sees it.

    Every pass runs from left to right, so the pass from the right gets the mirror image of the chain.
    """

    mpo: Mpo
    A: Mps
    """The bra's frame on the sites that the pass has left behind."""
    X: Mps
    """The tensors of the ket, which are the input."""
    B: Mps
    """The ket's frame on the sites that lie ahead."""
    Y: Mps
    """The tensors of the bra, which are the output."""
    behind: Sequence[Environment]
    """The environments L_i of the MPO between the two left frames."""
    ahead: Sequence[Environment]
    """The environments R_i between the two right frames, counted from the far end."""


class ProjectedOperator:
    """An MPO from one tangent space to the same or another, planned once as a `Program` of matrix products.

    In <y|O|x>, the X of the ket lies left of the Y of the bra, on the same site, or right of it.
    One pass from the left sums the first kind of term, and one from the right the others. For
    a Hermitian O the first is the adjoint of the third. So with ``half`` only the pass from the right, which
    is the faster one, is made, with half the same-site terms. That gives a K with O = K + K^dag.

    Within one space, the MPO must have the form of `with_sparse_channels`. The channel in which nothing has
    acted yet is then never passed on: from the left it is A^dag X = 0, and from the right it adds to Y a
    multiple of A, which the gauge condition removes.
    """

    def __init__(self, bra: TangentSpace, mpo: Mpo, ket: TangentSpace, *, half: bool = False) -> None:
        self.program = Program(np.result_type(bra.dtype, mpo.dtype, ket.dtype))
        dtype, self._one_space = self.program.dtype, bra is ket
        self._x, self._y = np.zeros(ket.size, dtype), np.zeros(bra.size, dtype)
        self._arenas = Arena(dtype), Arena(dtype)
        bra_A, bra_B, A, B = (
            [tensor.map(lambda m: m.astype(dtype, copy=False)) for tensor in side]
            for side in (bra.frames.left, bra.frames.right, ket.frames.left, ket.frames.right)
        )
        X, Y = ket.tensors(self._x), bra.tensors(self._y)
        lefts, rights = environments(bra_A, mpo, A), environments(mirror(bra_B), mpo.mirrored, mirror(B))
        lefts[0], rights[0] = (replace(env, data=env.data.astype(dtype)) for env in (lefts[0], rights[0]))
        turned_X, turned_Y = ([tensor.mirrored_view() for tensor in each[::-1]] for each in (X, Y))
        turned = _Pass(mpo.mirrored, mirror(bra_B), turned_X, mirror(A), turned_Y, rights, lefts)
        self._plan(turned, 0.5 if half else 1.0)
        if not half:
            self._plan(_Pass(mpo, bra_A, X, B, Y, lefts, rights), 0.0)

    def _plan(self, chain: _Pass, same_site: float) -> None:
        """Add the products of one pass to the program. On each site they are

            Y_i += (L'_i B_i + same_site L_i X_i) W_i R_i
            L'_{i+1} = A_i^dag (L'_i B_i + L_i X_i) W_i

        where the environment L', called ``passed`` below, sums the terms whose X lies behind.
        """
        program, first = self.program, chain.mpo.Ws[0]
        passed = Environment.edge(chain.A[0].left, first, chain.B[0].left)
        for i, W in enumerate(chain.mpo.Ws):
            A, X, Y, R = chain.A[i], chain.X[i], chain.Y[i], chain.ahead[-1 - i]
            sources = [Inflow(passed, chain.B[i], False, self._one_space), Inflow(chain.behind[i], X, True)]
            passed = self._zeroed(W.right, X.right, A.right, self._arenas[i % 2])
            for q in Y.left:
                program.scratch.reuse()
                sector = SectorPlan(program, W, q, sources)
                onward = {s: sector.ask(s, (1, 1)) for s, _ in W.site.steps(q) if (q, s) in A.blocks}
                ending = {
                    s: onward[s] if same_site == 1 and s in onward else sector.ask(s, (1, same_site))
                    for s, _ in W.site.steps(q)
                    if (q, s) in Y.blocks
                }
                sector.make()
                for s, U in ending.items():
                    sector.meet(U, R, Y.blocks[q, s])
                for s, U in onward.items():
                    bra = np.ascontiguousarray(A.blocks[q, s].conj())
                    sector.close(U, bra, passed, drops_first=self._one_space)

    def _zeroed(self, channels: Channels, ket: Leg, bra: Leg, arena: Arena) -> Environment:
        """An environment in the memory of ``arena``, which the program clears at this point of every run."""
        arena.reuse()
        data = arena.take(channels.size(bra, ket))
        self.program.clear(data)
        return Environment(bra, channels, ket, data)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """O x, without the gauge condition, which overlaps with vectors of the bra's space do not need."""
        if x.dtype != self._x.dtype and np.iscomplexobj(x):
            # Two real products cost half as much as a complex one.
            return self(x.real) + 1j * self(x.imag)
        self._x[:], self._y[:] = x, 0
        self.program.run()
        return self._y.copy()

"""Lanczos in one linear space of MPS, where sums are exact and only H is projected.

A vector is ``x = sum_i A_1 .. A_{i-1} X_i B_{i+1} .. B_L`` with ``A_i^dag X_i = 0``. Its X_i lie one
after another in a flat array, so that ``<x|y>`` is the dot product of the arrays.
"""

from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import accumulate

import numpy as np

from ..tensors.blocks import LazyMps, Mps, Tensor, flat_matrices, flat_size, mirror, tile
from ..tensors.contraction import Arena, Closer, Environment, Program, couple, enlarge, environments, spread
from ..tensors.mpo import Mpo, side_by_side
from .frames import Frames
from .problem import Problem
from .space import Step, Vector

_ORTHOGONAL = 1e-14
"""A relative overlap that is rounding noise, and not worth a pass through memory to remove."""


class TangentSpace:
    """The coordinates of the space that two frames span."""

    def __init__(self, frames: Frames) -> None:
        self.frames = frames
        self._shapes = [(A.site, A.left, B.right) for A, B in zip(frames.left, frames.right, strict=True)]
        *self._starts, self.size = accumulate((flat_size(*shape) for shape in self._shapes), initial=0)
        self.dtype = np.result_type(*(t.dtype for t in (*frames.left, *frames.right)))
        self._isometries = [A.matrices() for A in frames.left]

    def tensors(self, x: np.ndarray) -> list[Tensor]:
        """The X_i, as views."""
        return [Tensor.from_flat(*shape, x[start:]) for shape, start in zip(self._shapes, self._starts, strict=True)]

    def fix_gauge(self, x: np.ndarray) -> np.ndarray:
        """``X_i -= A_i A_i^dag X_i``, in place."""
        for shape, start, A in zip(self._shapes, self._starts, self._isometries, strict=True):
            for q, X in flat_matrices(*shape, x[start:]).items():
                if q in A:
                    X -= A[q] @ (A[q].conj().T @ X)
        return x

    def project(self, mpo: Mpo, mps: Mps) -> np.ndarray:
        """The orthogonal projection of ``mpo`` times ``mps``."""
        x = np.zeros(self.size, np.result_type(self.dtype, mpo.dtype, *(t.dtype for t in mps)))
        rights = environments(mirror(self.frames.right), mpo.mirrored, mirror(mps))
        env = Environment.edge(self.frames.left[0].left, mpo.couplings[0], mps[0].left)
        for i, (shape, start) in enumerate(zip(self._shapes, self._starts, strict=True)):
            block, R = enlarge(env, mpo.couplings[i], mps[i]), rights.pop()
            for q, X in flat_matrices(*shape, x[start:]).items():
                if X.size:
                    X[...] = block.matrices[q].T @ R.matrices[q]
            env = block.close(self.frames.left[i])
        return self.fix_gauge(x)

    def state(self, x: np.ndarray) -> Mps:
        """The MPS with the tensors [[A_i, X_i], [0, B_i]]."""
        A, X, B = self.frames.left, self.tensors(x), self.frames.right

        def tensor(i: int) -> Tensor:
            parts = {(0, 0): A[i], (0, 1): X[i], (1, 1): B[i]}
            return tile([A[i].left, B[i].left], [A[i].right, B[i].right], parts)

        return LazyMps(len(X), tensor)


class ProjectedOperator:
    """An MPO within a tangent space, planned once as a `Program` of matrix products.

    In <y|O|x>, the X of the ket lies left of the Y of the bra, on the same site, or right of it.
    One pass from the left sums the first two kinds of term, and one from the right the third. For
    a Hermitian O the third is the adjoint of the first. So with ``half`` only the first pass is
    made, with half the same-site terms, which gives a K with O = K + K^dag.
    """

    def __init__(self, space: TangentSpace, mpo: Mpo, *, half: bool = False) -> None:
        self.program = Program(np.result_type(space.dtype, mpo.dtype))
        dtype = self.program.dtype
        self._x = np.zeros(space.size, dtype)
        self._ys = [np.zeros(space.size, dtype) for _ in range(1 if half else 2)]
        self._arenas = Arena(dtype), Arena(dtype)
        A, B = ([t.map(lambda m: m.astype(dtype, copy=False)) for t in side] for side in (space.frames.left, space.frames.right))
        X, Y = space.tensors(self._x), [space.tensors(y) for y in self._ys]
        lefts, rights = environments(A, mpo, A), environments(mirror(B), mpo.mirrored, mirror(B))
        self._plan_pass(mpo, A, X, B, Y[0], lefts, rights, 0.5 if half else 1.0)
        if not half:
            self._plan_pass(mpo.mirrored, mirror(B), mirror(X), mirror(A), mirror(Y[1]), rights, lefts, 0.0)

    def _plan_pass(
        self,
        mpo: Mpo,
        A: Mps,
        X: Mps,
        B: Mps,
        Y: Mps,
        lefts: Sequence[Environment],
        rights: Sequence[Environment],
        same_site: float,
    ) -> None:
        """``Y_i = (L'_i B_i + same_site L_i X_i) W_i R_i`` and ``L'_{i+1} = A_i^dag (L'_i B_i + L_i X_i) W_i``."""
        work = self.program
        passed = Environment.edge(A[0].left, mpo.couplings[0], B[0].left)  # L': the ket's X lies behind
        for i, W in enumerate(mpo.couplings):
            sources, out, R = [(passed, B[i]), (lefts[i], X[i])], Y[i], rights[-1 - i]
            self._arenas[i % 2].reuse()
            closer = Closer(work, [A[i]], W, out.right, self._arenas[i % 2])
            for q, width in out.left.items():
                work.scratch.reuse()
                T = spread(work, q, sources, W)
                for s in range(W.site.dim):
                    bra, U = (q, width, s), None
                    if (q, s) in out.blocks:
                        U = couple(work, T, W, bra, out.right, (1.0, same_site) if same_site else (1.0,))
                        work.do(np.matmul, U.T, R.matrices[W.site.after(q, s)], out.blocks[q, s])
                    if closer.needs(q, s):
                        if U is None or same_site != 1.0:
                            U = couple(work, T, W, bra, out.right, (1.0, 1.0))
                        closer.close(U, q, s)
            passed = closer.environment

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """O x, but for the gauge condition, which overlaps with vectors of the space do not need."""
        if x.dtype != self._x.dtype and np.iscomplexobj(x):  # two real products cost half a complex one
            return self(x.real) + 1j * self(x.imag)
        self._x[:] = x
        self.program.run()
        return self._ys[0] + self._ys[1] if len(self._ys) == 2 else self._ys[0].copy()


class TangentStates:
    """The `KrylovSpace` of ``method: tangent``."""

    def __init__(self, problem: Problem, frames: Frames) -> None:
        self._problem, self.space = problem, TangentSpace(frames)

    @cached_property
    def hamiltonian(self) -> ProjectedOperator:
        return ProjectedOperator(self.space, self._problem.linear.combined([0.0, 1.0]))

    @cached_property
    def _half_square(self) -> ProjectedOperator:
        return ProjectedOperator(self.space, self._problem.quadratic.combined([0.0, 0.0, 1.0]), half=True)

    def start(self, operator: Mpo) -> Step:
        return _normalized(0.0, self.space.project(operator, self._problem.ground))

    def step(self, vectors: Sequence[Vector], b: float) -> Step:
        current = np.asarray(vectors[-1])
        x = self.hamiltonian(current)
        a = float(np.vdot(current, x).real)
        x -= a * current
        if len(vectors) > 1:
            x -= b * np.asarray(vectors[-2])
        norm = np.linalg.norm(self.space.fix_gauge(x))
        for vector in map(np.asarray, vectors):
            overlap = np.vdot(vector, x)
            if abs(overlap) > _ORTHOGONAL * norm:
                x -= overlap * vector
        return _normalized(a, x)

    def columns(self, vectors: Sequence[Vector], indices: Sequence[int]) -> list[np.ndarray]:
        """Halves of H^2 alone, with all rows: W is 1, and the recursion's coefficients give H."""
        images = np.array([self._half_square(np.asarray(vectors[j])) for j in indices])
        return list(np.array([images @ np.asarray(vector).conj() for vector in vectors]).T[:, None])

    def overlaps(self, vectors: Sequence[Vector], operator: Mpo) -> np.ndarray:
        x = self.space.project(operator, self._problem.ground)
        return np.array([np.vdot(np.asarray(vector), x) for vector in vectors])

    def superposition(self, vectors: Iterable[Vector], coefficients: np.ndarray) -> Mps:
        terms = (c * np.asarray(vector) for vector, c in zip(vectors, coefficients, strict=True))
        return self.space.state(sum(terms, np.zeros(self.space.size)))


def _normalized(a: float, x: np.ndarray) -> Step:
    norm = float(np.linalg.norm(x))
    return Step(a, norm, x / norm if norm else x)

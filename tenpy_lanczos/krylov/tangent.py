"""Lanczos in one linear space of MPS, where sums are exact and only H is projected.

A vector is ``x = sum_i A_1 .. A_{i-1} X_i B_{i+1} .. B_L`` with ``A_i^dag X_i = 0``. Its X_i lie one
after another in a flat array, so that ``<x|y>`` is the dot product of the arrays.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate

import numpy as np
import scipy.linalg

from ..tensors.blocks import (
    LazyMps,
    Mps,
    Tensor,
    Vector,
    add,
    flat_matrices,
    flat_size,
    mirror,
    tile,
    total_charge,
)
from ..tensors.contraction import Arena, Closer, Environment, Program, couple, enlarge, environments, spread
from ..tensors.mpo import Mpo
from .frames import Frames
from .problem import Problem
from .space import Step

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
        return [
            Tensor.from_flat(*shape, x[start:])
            for shape, start in zip(self._shapes, self._starts, strict=True)
        ]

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
    """An MPO from one tangent space to the same or another, planned once as a `Program` of matrix products.

    In <y|O|x>, the X of the ket lies left of the Y of the bra, on the same site, or right of it.
    One pass from the left sums the first two kinds of term, and one from the right the third. For
    a Hermitian O the third is the adjoint of the first. So with ``half`` only the first pass is
    made, with half the same-site terms, which gives a K with O = K + K^dag.
    """

    def __init__(self, bra: TangentSpace, mpo: Mpo, ket: TangentSpace, *, half: bool = False) -> None:
        self.program = Program(np.result_type(bra.dtype, mpo.dtype, ket.dtype))
        dtype = self.program.dtype
        self._x = np.zeros(ket.size, dtype)
        self._ys = [np.zeros(bra.size, dtype) for _ in range(1 if half else 2)]
        self._arenas = Arena(dtype), Arena(dtype)
        bra_A, bra_B, A, B = (
            [tensor.map(lambda m: m.astype(dtype, copy=False)) for tensor in side]
            for side in (bra.frames.left, bra.frames.right, ket.frames.left, ket.frames.right)
        )
        X, Y = ket.tensors(self._x), [bra.tensors(y) for y in self._ys]
        lefts, rights = environments(bra_A, mpo, A), environments(mirror(bra_B), mpo.mirrored, mirror(B))
        self._plan_pass(mpo, bra_A, X, B, Y[0], lefts, rights, 0.5 if half else 1.0)
        if not half:
            self._plan_pass(
                mpo.mirrored, mirror(bra_B), mirror(X), mirror(A), mirror(Y[1]), rights, lefts, 0.0
            )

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
        """``Y_i = (L'_i B_i + same_site L_i X_i) W_i R_i``, and on to the next site with
        ``L'_{i+1} = A_i^dag (L'_i B_i + L_i X_i) W_i``."""
        work = self.program
        passed = Environment.edge(A[0].left, mpo.couplings[0], B[0].left)  # L': the ket's X lies behind
        for i, W in enumerate(mpo.couplings):
            sources, out, R, ket = [(passed, B[i]), (lefts[i], X[i])], Y[i], rights[-1 - i], X[i].right
            self._arenas[i % 2].reuse()
            closer = Closer(work, [A[i]], W, ket, self._arenas[i % 2])
            for q, width in out.left.items():
                work.scratch.reuse()
                T = spread(work, q, sources, W)
                for s, right in W.site.steps(q):
                    bra, U = (q, width, s), None
                    if (q, s) in out.blocks:
                        U = couple(work, T, W, bra, ket, (1.0, same_site) if same_site else (1.0,))
                        work.do(np.matmul, U.T, R.matrices[right], out.blocks[q, s])
                    if closer.needs(q, s):
                        if U is None or same_site != 1.0:
                            U = couple(work, T, W, bra, ket, (1.0, 1.0))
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
        return ProjectedOperator(self.space, self._problem.hamiltonian, self.space)

    @cached_property
    def _half_square(self) -> ProjectedOperator:
        return ProjectedOperator(self.space, self._problem.square, self.space, half=True)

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
        return list(_elements(vectors, self._half_square, [vectors[j] for j in indices])[:, None])

    def overlaps(self, vectors: Sequence[Vector], operator: Mpo, state: Mps) -> np.ndarray:
        charge = add(total_charge(state), operator.charge, operator.sites[0].mod)
        if charge != total_charge(self.space.frames.right):
            return np.zeros(len(vectors))
        x = self.space.project(operator, state)
        return np.array([np.vdot(np.asarray(vector), x) for vector in vectors])


class Bridge:
    """W, H and H^2 between the vectors of two tangent spaces."""

    def __init__(self, problem: Problem, bra: TangentSpace, ket: TangentSpace) -> None:
        mpos = Mpo.identity(problem.sites), problem.hamiltonian, problem.square
        self._operators = [ProjectedOperator(bra, mpo, ket) for mpo in mpos]

    def columns(self, bras: Sequence[Vector], kets: Sequence[Vector]) -> list[np.ndarray]:
        """For each ket, [matrix, bra]."""
        return list(np.stack([_elements(bras, operator, kets) for operator in self._operators], axis=1))


def _elements(bras: Sequence[Vector], operator: ProjectedOperator, kets: Sequence[Vector]) -> np.ndarray:
    """``<bra|operator|ket>`` as [ket, bra]."""
    images = np.array([operator(np.asarray(ket)) for ket in kets])
    return np.array([images @ np.asarray(bra).conj() for bra in bras]).T


def combination(vectors: Sequence[Vector], coefficients: np.ndarray) -> np.ndarray:
    """``sum_i coefficients[n, i] vectors[i]`` for each n."""
    first = np.asarray(vectors[0])
    totals = np.zeros((len(coefficients), len(first)), np.result_type(first, coefficients))
    axpy = scipy.linalg.get_blas_funcs("axpy", (totals,))
    for vector, factors in zip(vectors, coefficients.T, strict=True):
        for total, factor in zip(totals, factors, strict=True):
            axpy(vector, total, a=factor)
    return totals


def _normalized(a: float, x: np.ndarray) -> Step:
    norm = float(np.linalg.norm(x))
    return Step(a, norm, x / norm if norm else x)

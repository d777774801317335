"""Lanczos in a tangent space, where sums are exact and only H is projected."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..tensors.blocks import Mps, Vector, add, total_charge
from ..tensors.mpo import Mpo
from .frames import Frames
from .problem import Problem
from .projected import ProjectedOperator, TangentSpace
from .space import Step

_ORTHOGONAL = 1e-14
"""A relative overlap that is rounding noise, and not worth a pass through memory to remove."""
_PROBES = 3
_CACHED = 2**13
"""So many entries of a few vectors stay in the cache."""


class _Probes:
    """Random sums of the earlier vectors. They show whether a new one overlaps any of those."""

    def __init__(self, vectors: Sequence[Vector]) -> None:
        self.last = np.asarray(vectors[0])
        self._sums, self._count = np.zeros((_PROBES, len(self.last)), self.last.dtype), 0
        for vector in vectors:
            self.add(np.asarray(vector))

    def add(self, vector: np.ndarray) -> None:
        _add_multiples(self._sums, np.random.default_rng(self._count).normal(size=_PROBES), vector)
        self.last, self._count = vector, self._count + 1

    def follow(self, vectors: Sequence[Vector]) -> bool:
        return len(vectors) == self._count and np.array_equal(np.asarray(vectors[-1]), self.last)

    def overlap(self, x: np.ndarray) -> float:
        """About the root mean square of the overlaps of x with the vectors."""
        return float(np.linalg.norm(self._sums @ x.conj()) / np.sqrt(_PROBES * self._count))


class TangentStates:
    """The `KrylovSpace` of ``method: tangent``."""

    def __init__(self, problem: Problem, frames: Frames) -> None:
        self._problem, self.space = problem, TangentSpace(frames)
        self._probes: _Probes | None = None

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
        if self._probes is None or not self._probes.follow(vectors):
            self._probes = _Probes(vectors)
        if self._probes.overlap(x) > _ORTHOGONAL * norm:
            for vector in map(np.asarray, vectors):
                overlap = np.vdot(vector, x)
                if abs(overlap) > _ORTHOGONAL / 100 * norm:
                    _add_multiples(x[None], np.array([-overlap]), vector)
        step = _normalized(a, x)
        self._probes.add(np.asarray(step.vector))
        return step

    def images(self, kets: Sequence[Vector]) -> list[np.ndarray]:
        """K x, for a half K of H^2 = K + K^dag. W is 1, and the recursion's coefficients give H."""
        return [self._half_square(np.asarray(ket)) for ket in kets]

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
        images = [operator(np.asarray(ket)) for ket in kets for operator in self._operators]
        return list(elements(bras, images).reshape(len(kets), len(self._operators), -1))


def elements(bras: Sequence[Vector], images: Sequence[Vector]) -> np.ndarray:
    """``<bra|image>`` as [image, bra]."""
    stacked = np.array(list(images))
    return np.array([stacked @ np.asarray(bra).conj() for bra in bras]).T


def combination(vectors: Sequence[Vector], coefficients: np.ndarray) -> np.ndarray:
    """``sum_i coefficients[n, i] vectors[i]`` for each n."""
    first = np.asarray(vectors[0])
    totals = np.zeros((len(coefficients), len(first)), np.result_type(first, coefficients))
    for vector, factors in zip(vectors, coefficients.T, strict=True):
        _add_multiples(totals, factors, np.asarray(vector))
    return totals


def _add_multiples(totals: np.ndarray, factors: np.ndarray, vector: np.ndarray) -> None:
    """``totals[n] += factors[n] vector``, piece by piece. `Program.add_product` says why not by SciPy."""
    for start in range(0, len(vector), _CACHED):
        totals[:, start : start + _CACHED] += factors[:, None] * vector[start : start + _CACHED]


def _normalized(a: float, x: np.ndarray) -> Step:
    norm = float(np.linalg.norm(x))
    return Step(a, norm, x / norm if norm else x)

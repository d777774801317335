"""The Lanczos recursion, Eq. (8), and the matrix elements, for vectors in a tangent space.

Rounding lets these vectors reach energies that A|0> never does, such as that of a decoupled site, and those
cost steps.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ...model.hamiltonian import Hamiltonian
from ...tensors.blocks import add
from ...tensors.mpo import Mpo
from ...tensors.mps import Mps, Vector, total_charge
from .frames import Frames
from .space import ProjectedOperator, TangentSpace

_ORTHOGONAL = 1e-14
"""A smaller relative overlap is rounding noise, and not worth a pass through all vectors to remove."""
_RANDOM_SUMS = 3
"""One random sum may miss an overlap by chance, and three hardly ever do."""
_CACHED = 2**13
"""Pieces of this many entries, from a few vectors, fit into a processor's cache together."""


class TangentLanczos:
    """The recursion in the space that some frames span. Its vectors stay orthonormal, so their W is 1.

    Sequences of vectors may read them from disk, and no more than a few are held at once.
    """

    def __init__(self, H: Hamiltonian, frames: Frames) -> None:
        self._H, self.space = H, TangentSpace(frames)
        self._earlier: _RandomSums | None = None

    @cached_property
    def hamiltonian(self) -> ProjectedOperator:
        return ProjectedOperator(self.space, self._H.mpo, self.space)

    @cached_property
    def half_square(self) -> ProjectedOperator:
        """An operator K with (H - E0)^2 = K + K^dag within the space.

        It is the full square that is projected.
        """
        return ProjectedOperator(self.space, self._H.square, self.space, half=True)

    def first_vector(self, A: Mpo, state: Mps) -> tuple[float, np.ndarray]:
        """b_0 and f_0, where b_0 f_0 is the projection of A|0>."""
        return _norm_and_direction(self.space.project(A, state))

    def next_vector(self, vectors: Sequence[Vector], b: float) -> tuple[float, float, np.ndarray]:
        """a_n, b_{n+1} and f_{n+1}, from all ``vectors`` up to f_n, and b_n."""
        current = np.asarray(vectors[-1])
        x = self.hamiltonian(current)
        a = float(np.vdot(current, x).real)
        x -= a * current
        if len(vectors) > 1:
            x -= b * np.asarray(vectors[-2])
        self.space.fix_gauge(x)

        if self._earlier is None or not self._earlier.are_of(vectors):
            self._earlier = _RandomSums(vectors, x.dtype)
        norm = np.linalg.norm(x)
        if self._earlier.overlap(x) > _ORTHOGONAL * norm:
            _orthogonalize(x, vectors, negligible=float(_ORTHOGONAL / 100 * norm))
        next_b, following = _norm_and_direction(x)
        self._earlier.add(following)
        return a, next_b, following

    def overlaps(self, vectors: Sequence[Vector], operator: Mpo, state: Mps) -> np.ndarray:
        """<f_i|operator|state> for all i."""
        charge = add(total_charge(state), operator.charge, operator.sites[0].mod)
        if charge != total_charge(self.space.frames.right):
            return np.zeros(len(vectors))
        x = self.space.project(operator, state)
        return np.array([np.vdot(np.asarray(vector), x) for vector in vectors])


class _RandomSums:
    """A few random sums of the earlier vectors.

    They show whether a new one overlaps any, without reading all.
    """

    def __init__(self, vectors: Sequence[Vector], dtype: np.dtype) -> None:
        self._last = np.asarray(vectors[0])
        self._sums, self._count = np.zeros((_RANDOM_SUMS, len(self._last)), dtype), 0
        for vector in vectors:
            self.add(np.asarray(vector))

    def add(self, vector: np.ndarray) -> None:
        _add_multiples(self._sums, np.random.default_rng(self._count).normal(size=_RANDOM_SUMS), vector)
        self._last, self._count = vector, self._count + 1

    def are_of(self, vectors: Sequence[Vector]) -> bool:
        return len(vectors) == self._count and np.array_equal(np.asarray(vectors[-1]), self._last)

    def overlap(self, x: np.ndarray) -> float:
        """An estimate of the root mean square of the overlaps of x with the vectors."""
        return float(np.linalg.norm(self._sums @ x.conj()) / np.sqrt(_RANDOM_SUMS * self._count))


class BetweenSpaces:
    """W, H and H^2 between the vectors of two different tangent spaces."""

    def __init__(self, H: Hamiltonian, bra: TangentSpace, ket: TangentSpace) -> None:
        self._operators = [
            ProjectedOperator(bra, mpo, ket) for mpo in (Mpo.identity(H.sites), H.mpo, H.square)
        ]

    def columns(self, bras: Sequence[Vector], kets: Sequence[Vector]) -> list[np.ndarray]:
        """For each ket, an array [matrix, bra]."""
        products = [operator(np.asarray(ket)) for ket in kets for operator in self._operators]
        return list(dot_products(bras, products).reshape(len(kets), len(self._operators), -1))


def dot_products(bras: Sequence[Vector], kets: Sequence[Vector]) -> np.ndarray:
    """<bra|ket> as [ket, bra], for a few kets and any number of bras."""
    stacked = np.array(list(kets))
    return np.array([stacked @ np.asarray(bra).conj() for bra in bras]).T


def combinations(vectors: Sequence[Vector], coefficients: np.ndarray) -> np.ndarray:
    """``sum_i coefficients[n, i] vectors[i]`` for each n."""
    last = np.asarray(vectors[-1])  # A complex H makes complex vectors even of a real first one.
    totals = np.zeros((len(coefficients), len(last)), np.result_type(last, coefficients))
    for vector, factors in zip(vectors, coefficients.T, strict=True):
        _add_multiples(totals, factors, np.asarray(vector))
    return totals


def _orthogonalize(x: np.ndarray, vectors: Sequence[Vector], negligible: float) -> None:
    """Subtract from x, in place, its components along the orthonormal ``vectors``."""
    for vector in map(np.asarray, vectors):
        overlap = np.vdot(vector, x)
        if abs(overlap) > negligible:
            _add_multiples(x[None], np.array([-overlap]), vector)


def _add_multiples(totals: np.ndarray, factors: np.ndarray, vector: np.ndarray) -> None:
    """``totals[n] += factors[n] * vector``. SciPy's axpy would bring a second BLAS, whose threads compete."""
    for start in range(0, len(vector), _CACHED):
        totals[:, start : start + _CACHED] += factors[:, None] * vector[start : start + _CACHED]


def _norm_and_direction(x: np.ndarray) -> tuple[float, np.ndarray]:
    norm = float(np.linalg.norm(x))
    return norm, x / norm if norm else x

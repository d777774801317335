"""The transfer matrix of one cell, and Arnoldi's method for its largest eigenvalues."""

from collections.abc import Callable, Sequence

import numpy as np

from ..blocks import Charge, Leg, joined
from ..contraction import Environment, FlatSite, through_site
from ..mpo import Mpo
from ..mpo_site import MpoSite
from ..mps import Mps

Linear = Callable[[np.ndarray], np.ndarray]

ARNOLDI_STEPS = 40
"""The size of a Krylov space. It resolves correlation lengths of about its square."""
_ROUNDING = 1e-13
_MOST_RESTARTS = 25
_BETWEEN_TESTS = 8
"""A test for convergence takes as long as several steps."""


def as_ket(mps: Mps) -> list[FlatSite]:
    return [*map(FlatSite.of, mps)]


def as_bra(mps: Mps) -> list[FlatSite]:
    return [site._replace(data=site.data.conj()) for site in as_ket(mps)]


def through(data: np.ndarray, bra: Sequence[FlatSite], mpo: Mpo, ket: Sequence[FlatSite]) -> np.ndarray:
    """The `Environment.data` after these sites."""
    for site in zip(bra, mpo.Ws, ket, strict=True):
        data, _ = through_site(data, *site)
    return data


class Transfer:
    """The map that takes the `Environment.data` of <bra|mpo|ket> through one cell."""

    def __init__(self, bra: Mps, mpo: Mpo, ket: Mps) -> None:
        self._sites = as_bra(bra), mpo, as_ket(ket)
        self._bond = bra[0].left, mpo.Ws[0].left, ket[0].left
        self.size = mpo.Ws[0].left.size(bra[0].left, ket[0].left)
        self.dtype = np.result_type(mpo.dtype, *(tensor.dtype for tensor in (*bra, *ket)))

    def __call__(self, data: np.ndarray) -> np.ndarray:
        return through(data, *self._sites)

    def environment(self, data: np.ndarray) -> Environment:
        return Environment(*self._bond, data)

    def in_channel(self, channel: int, matrices: dict[Charge, np.ndarray] | None = None) -> np.ndarray:
        """The data with these ``matrices`` [ket, bra], or else the identity, in one neutral channel."""
        env = self.environment(np.zeros(self.size, self.dtype))
        for q in env.bra.keys() & (matrices or env.ket).keys():
            env.in_channel(channel, q)[:] = matrices[q] if matrices else np.eye(env.ket[q])
        return env.data


def unit(leg: Leg, W: MpoSite) -> Environment:
    """The environment of some orthonormal states with themselves, where an MPO has one neutral channel."""
    return Environment(leg, W.left, leg, joined(map(np.eye, leg.values())))


def carried(env: Environment, bra: Mps, Ws: Sequence[MpoSite], ket: Mps) -> Environment:
    """The environment after some more sites."""
    for site in zip(bra, Ws, ket, strict=True):
        env = env.grown(*site)
    return env


def arnoldi(
    linear: Linear, start: np.ndarray, steps: int = ARNOLDI_STEPS, enough: float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """An orthonormal basis of the Krylov space as rows, and the map in that basis.

    The matrix has one more row than columns, which is what leads out of the space. The space ends early
    once its `_residual` is less than ``enough``.
    """
    image = linear(start / np.linalg.norm(start))
    basis, matrix = np.zeros((steps, len(start)), image.dtype), np.zeros((steps + 1, steps), image.dtype)
    basis[0] = start / np.linalg.norm(start)
    for n in range(1, steps + 1):
        for _ in range(2):  # Once is not enough where the image lies almost within the space.
            overlaps = (basis[:n] @ image.conj()).conj()
            image, matrix[:n, n - 1] = image - overlaps @ basis[:n], matrix[:n, n - 1] + overlaps
        matrix[n, n - 1] = norm = np.linalg.norm(image)
        if (
            norm <= _ROUNDING
            or n == steps
            or (enough and n % _BETWEEN_TESTS == 0 and _residual(matrix, n) < enough)
        ):
            break
        basis[n] = image / norm
        image = linear(basis[n])
    return basis[:n], matrix[: n + 1, :n]


def _residual(matrix: np.ndarray, n: int) -> float:
    """The error of 1 / (z - map) after n steps, at the worst z on the unit circle, for a map that shrinks."""
    values = np.linalg.eigvals(matrix[:n, :n])
    distances = np.abs(np.exp(1j * np.angle(values))[:, None] - values) + _ROUNDING
    return np.prod(matrix.diagonal(-1)[:n].real) / np.min(distances.prod(axis=1) * distances.min(axis=1))


def fixed_point(linear: Linear, start: np.ndarray) -> np.ndarray:
    """The eigenvector whose eigenvalue has the largest real part. Its overlap with ``start`` is positive."""
    for _ in range(_MOST_RESTARTS):
        basis, matrix = arnoldi(linear, start)
        values, vectors = np.linalg.eig(matrix[:-1])
        best = vectors[:, np.argmax(values.real)]
        best = best * np.exp(-1j * np.angle(best[0]))
        start = (best if np.iscomplexobj(basis) else best.real) @ basis
        if abs(matrix[-1] @ best) <= _ROUNDING * values.real.max():
            break
    return start


def eigenvalues(transfer: Transfer, without: np.ndarray | None = None) -> np.ndarray:
    """The outer eigenvalues by falling size, ``without`` that of one normalized fixed point."""

    def deflated(data: np.ndarray) -> np.ndarray:
        return data if without is None else data - without * np.vdot(without, data)

    if transfer.size <= (without is not None):
        return np.zeros(0, complex)
    start = deflated(np.random.default_rng(0).normal(size=transfer.size))
    values = np.linalg.eigvals(
        arnoldi(lambda data: deflated(transfer(data)), start, 2 * ARNOLDI_STEPS)[1][:-1]
    )
    return values[np.argsort(-np.abs(values))].astype(complex)

"""Choosing the states that a bond keeps, and bringing an MPS to canonical form."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import reduce
from math import hypot

import numpy as np
import scipy.linalg

from .blocks import Charge, Tensor, tile
from .mps import LazyMps, Mps, mirror

Matrices = Mapping[Charge, np.ndarray]
"""A block-diagonal matrix, as its block for each charge."""

_RESOLVED_BY_EIGH = 1e-12
"""The eigenvalues of a density matrix have a rounding error of about 1e-16 of its trace. Those above this
share of the trace therefore have four correct digits, which is enough to decide where to cut."""


@dataclass(frozen=True)
class Truncation:
    """The rule by which a bond is truncated, with the names and meanings of TeNPy's ``trunc_params``.

    At most `chi_max` states stay, and none whose normalized Schmidt value is below `svd_min`. The smallest
    states are also dropped as long as their total weight does not exceed ``trunc_cut**2``. Under SU(2), a
    multiplet counts as one state.
    """

    chi_max: int | None = None
    svd_min: float = 0.0
    trunc_cut: float = 0.0

    def count(self, weights: np.ndarray) -> int:
        """The number of states that stay, given the squared Schmidt values in descending order."""
        total = weights.sum()
        tail = np.cumsum(weights[::-1])[::-1]
        keep = (weights >= self.svd_min**2 * total) & (tail > self.trunc_cut**2 * total)
        return min(int(np.count_nonzero(keep)), len(weights) if self.chi_max is None else self.chi_max)


def norm_of(matrices: Matrices) -> float:
    return hypot(*(np.linalg.norm(matrix) for matrix in matrices.values()))


Eigensystem = dict[Charge, tuple[np.ndarray, np.ndarray]]
"""For each sector of a density matrix, the descending eigenvalues and the eigenvectors as columns."""


def eigensystem(densities: Matrices) -> Eigensystem:
    """Diagonalize a density matrix. Eigenvalues that rounding has made negative are set to zero."""
    pairs = {q: np.linalg.eigh(rho) for q, rho in densities.items()}
    return {q: (np.maximum(values[::-1], 0.0), vectors[:, ::-1]) for q, (values, vectors) in pairs.items()}


def _singular_system(matrices: Matrices) -> Eigensystem:
    """The eigensystem of ``M M^dag`` from an SVD of M, which resolves small eigenvalues too."""
    system = {}
    for q, matrix in matrices.items():
        try:
            u, s, _ = np.linalg.svd(matrix, full_matrices=False)
        except np.linalg.LinAlgError:  # NumPy's divide-and-conquer driver fails on rare matrices.
            u, s, _ = scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")
        system[q] = (s**2, u)
    return system


def all_weights(system: Eigensystem) -> np.ndarray:
    """The eigenvalues of all sectors, descending."""
    return np.sort(np.concatenate([np.zeros(0)] + [values for values, _ in system.values()]))[::-1]


def leading(system: Eigensystem, count: int) -> dict[Charge, np.ndarray]:
    """The eigenvectors of the ``count`` largest eigenvalues overall. Sectors that keep none are left out."""
    if not system:
        return {}
    order = np.argsort(-np.concatenate([values for values, _ in system.values()]), kind="stable")
    owners = np.arange(len(system)).repeat([len(values) for values, _ in system.values()])
    kept = np.bincount(owners[order[:count]], minlength=len(system)).tolist()
    return {q: vectors[:, :n].copy() for (q, (_, vectors)), n in zip(system.items(), kept, strict=True) if n}


def column_basis(matrices: Matrices, truncation: Truncation) -> dict[Charge, np.ndarray]:
    """The left singular vectors of a block-diagonal matrix M that the truncation keeps.

    Diagonalizing ``M M^dag`` takes half the time of an SVD. It is used where ``chi_max`` cuts at a weight
    that it resolves.
    """
    chi_max = truncation.chi_max
    if chi_max is not None and sum(min(m.shape) for m in matrices.values()) > chi_max > 0:
        system = eigensystem({q: m @ m.conj().T for q, m in matrices.items()})
        weights = all_weights(system)
        if weights[chi_max - 1] > _RESOLVED_BY_EIGH * weights.sum():
            return leading(system, truncation.count(weights))
    system = _singular_system(matrices)
    return leading(system, truncation.count(all_weights(system)))


def outside(basis: Matrices, matrices: Matrices) -> dict[Charge, np.ndarray]:
    """The part of each column of the ``matrices`` that is orthogonal to the columns of ``basis``."""
    return {q: m - basis[q] @ (basis[q].conj().T @ m) if q in basis else m for q, m in matrices.items()}


def extended(basis: dict[Charge, np.ndarray], further: Matrices) -> dict[Charge, np.ndarray]:
    """An orthonormal basis of the old states and of ``further`` ones, which lie `outside` the old."""
    return basis | {
        q: np.linalg.qr(np.hstack([basis[q], u]))[0] if q in basis else u for q, u in further.items()
    }


def left_canonical(mps: Mps, truncation: Truncation | None = None) -> list[Tensor]:
    """The same state as left isometries and a last tensor that carries the norm.

    A truncation cuts at the true Schmidt values only if ``mps`` is right-canonical; `compressed` takes any
    gauge. Without a truncation, the sweep uses QR decompositions.
    """
    result = []
    carry: Matrices = {q: np.eye(dim) for q, dim in mps[0].left.items()}
    for i, tensor in enumerate(mps):
        blocks = {(q, s): carry[q] @ block for (q, s), block in tensor.blocks.items() if q in carry}
        left = {q: m.shape[0] for q, m in sorted(carry.items())}
        centre = Tensor(tensor.site, left, tensor.right, blocks)
        if i == len(mps) - 1:
            result.append(centre)
            break
        matrices = {q: m for q, m in centre.matrices().items() if m.size}
        if truncation is None:
            factors = {q: np.linalg.qr(m) for q, m in matrices.items()}
            basis, carry = {q: f[0] for q, f in factors.items()}, {q: f[1] for q, f in factors.items()}
        else:
            basis = column_basis(matrices, truncation)
            carry = {q: u.conj().T @ matrices[q] for q, u in basis.items()}
        result.append(Tensor.from_matrices(tensor.site, left, basis))
    return result


def compressed(mps: Mps, truncation: Truncation) -> list[Tensor]:
    """Truncate an MPS of any gauge at its Schmidt values. The result is left-canonical, not normalized."""
    return left_canonical(mirror(left_canonical(mirror(mps))), truncation)


def normalized(mps: Mps) -> tuple[list[Tensor], float]:
    """A left-canonical state divided by its norm, and that norm. A state of norm zero stays as it is."""
    *isometries, last = mps
    norm = last.norm()
    return [*isometries, last.scaled(1 / norm) if norm else last], norm


def summed(states: Iterable[Mps], truncation: Truncation) -> Mps:
    """The sum of states of one charge, compressed after each term."""
    return reduce(lambda total, term: compressed(_sum(total, term), truncation), states)


def _sum(first: Mps, second: Mps) -> Mps:
    """The exact sum of two states, whose inner bonds are the direct sums of theirs."""

    def tensor(i: int) -> Tensor:
        a, b = first[i], second[i]
        lefts = [a.left] if i == 0 else [a.left, b.left]
        rights = [a.right] if i == len(first) - 1 else [a.right, b.right]
        return tile(lefts, rights, {(0, 0): a, (len(lefts) - 1, len(rights) - 1): b})

    return LazyMps(len(first), tensor)

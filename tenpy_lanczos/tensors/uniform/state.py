"""A uniform MPS, in the mixed canonical form ... A A C B B ..."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from ..blocks import Leg, Tensor
from ..bond import BondSpace
from ..mpo import Mpo
from ..mps import Mps, bond_dimension, from_arrays, mirror, to_arrays
from ..symmetry import Symmetry
from ..truncation import Matrices, Truncation, all_weights, eigensystem, leading, left_canonical, norm_of
from .transfer import Transfer, carried, fixed_point, unit

SVD_MIN = 3e-7
"""The Schmidt values come from a density matrix, whose rounding error hides smaller ones."""


@dataclass(frozen=True)
class UniformMps:
    """One cell of left isometries A, one of right isometries B, and the matrix C between two cells."""

    symmetry: Symmetry
    """That of the sites of one cell."""
    lefts: list[Tensor]
    centre: Matrices
    rights: list[Tensor]

    @classmethod
    def of(cls, symmetry: Symmetry, cell: Mps, chi_max: int | None = None) -> "UniformMps":
        """The state whose cells have these tensors, in any gauge, cut at its Schmidt values."""
        one = identity(symmetry)
        lefts, _ = _isometries(cell, one, Truncation(svd_min=SVD_MIN))
        turned, _ = _isometries(mirror(lefts), one.mirrored, Truncation(chi_max, SVD_MIN))
        rights = list(mirror(turned))
        lefts, centre = _isometries(rights, one, Truncation(svd_min=SVD_MIN / 10))
        return cls(symmetry, lefts, centre, rights)

    @classmethod
    def from_arrays(cls, symmetry: Symmetry, arrays: Mapping[str, np.ndarray]) -> "UniformMps":
        lefts, rights = (
            from_arrays(symmetry.sites, arrays[f"{side}_sectors"], arrays[f"{side}_data"])
            for side in ("left", "right")
        )
        return cls(
            symmetry, lefts, BondSpace(lefts[0].left, rights[0].left).matrices(arrays["centre"]), rights
        )

    def to_arrays(self) -> dict[str, np.ndarray]:
        sides = {"left": to_arrays(self.lefts), "right": to_arrays(self.rights)}
        arrays = {f"{side}_{name}": array for side in sides for name, array in sides[side].items()}
        return arrays | {"centre": self.flat_centre}

    @property
    def flat_centre(self) -> np.ndarray:
        return BondSpace(self.lefts[0].left, self.rights[0].left).flat(self.centre)

    @property
    def chi(self) -> int:
        return bond_dimension(self.rights)

    def chain(self, cells: int) -> list[Tensor]:
        """So many cells as a left-canonical chain. Left of it lie the A, and right of it the B."""
        *isometries, last = self.lefts * cells
        return [*isometries, times(last, self.centre, self.rights[0].left)]

    @cached_property
    def centres(self) -> list[Tensor]:
        """The tensor of each site, if that is the centre of orthogonality."""
        chain, result = self.chain(1), []
        for i in range(len(chain) - 1, 0, -1):
            result.append(chain[i])
            chain[i - 1] = left_canonical(mirror(chain[i - 1 : i + 1]))[1].mirrored()
        return [chain[0], *result[::-1]]

    @cached_property
    def densities(self) -> tuple[Matrices, Matrices]:
        """The density matrices of the states left and right of the bond between two cells."""
        left, right = self.lefts[0].left, self.rights[0].left
        centre = {q: self.centre.get(q, np.zeros((0, dim))) for q, dim in right.items()}
        return {q: centre[q] @ centre[q].conj().T for q in left}, {
            q: C.T @ C.conj() for q, C in centre.items()
        }

    @property
    def weights(self) -> np.ndarray:
        """The squared Schmidt values on that bond, descending."""
        return all_weights(eigensystem(self.densities[0]))


def identity(symmetry: Symmetry) -> Mpo:
    return symmetry.product([np.eye(site.dim) for site in symmetry.sites])


def times(tensor: Tensor, matrices: Matrices, right: Leg | None = None) -> Tensor:
    """The tensor with a matrix on its right bond. Other sectors are dropped, or zero if in ``right``."""
    products = {q: m @ matrices[q] for q, m in tensor.matrices().items() if q in matrices}
    zeros = Tensor.zeros(tensor.site, tensor.left, right or {}, tensor.dtype).matrices()
    return Tensor.from_matrices(tensor.site, tensor.left, zeros | products)


def times_from_the_left(matrices: Matrices, tensor: Tensor) -> Tensor:
    return times(tensor.mirrored(), {q: m.T for q, m in matrices.items()}).mirrored()


def polar(matrix: np.ndarray) -> np.ndarray:
    """The isometry that is closest to a matrix."""
    u, _, vh = scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")
    return u @ vh


def closed(chain: Sequence[Tensor], end: int, before: Sequence[Tensor], one: Mpo) -> list[Tensor]:
    """The cell of a left-canonical chain that lies before the site ``end``, with one basis on both its bonds.

    The bases must be Schmidt states. The chain begins after a cell of the uniform isometries ``before``, and
    must have become uniform again by that cell. There its overlap with itself, shifted by one cell, is the
    change of basis that is needed.
    """
    n, Ws = len(before), one.Ws * (len(chain) // len(before))
    shifted = carried(unit(before[0].left, Ws[0]), [*before, *chain[: end - n]], Ws[:end], chain[:end])

    # The overlap also holds what differs at the far end, in states without weight. Those must not count.
    turned, backward = list(mirror(chain[end - n :])), Mpo(Ws).mirrored.Ws
    after = carried(unit(turned[0].left, backward[0]), turned[:-n], backward[: len(turned) - n], turned[:-n])
    densities = after.matrices, carried(after, turned[-n:], backward[:n], turned[-n:]).matrices
    of_ket, of_bra = ({q: np.sqrt(np.abs(m.diagonal())) for q, m in each.items()} for each in densities)
    change = {q: polar(of_ket[q][:, None] * m * of_bra[q]) for q, m in shifted.matrices.items() if m.size}
    return [*chain[end - n : end - 1], times(chain[end - 1], change, shifted.bra)]


def _isometries(cell: Mps, one: Mpo, truncation: Truncation) -> tuple[list[Tensor], Matrices]:
    """Left isometries A of the same state, and the normalized X with ``X cell = A X``.

    X is the root of the transfer matrix's fixed point. If the ``cell`` consists of right isometries, X holds
    the Schmidt values, and the truncation is the best one.
    """
    cell = list(cell)
    transfer = Transfer(cell, one, cell)
    fixed = transfer.environment(fixed_point(transfer, transfer.in_channel(0)))
    system = eigensystem({q: (m.T + m.conj()) / 2 for q, m in fixed.matrices.items()})
    basis = leading(system, truncation.count(all_weights(system)))
    root = {q: np.sqrt(system[q][0][: u.shape[1], None]) * u.conj().T for q, u in basis.items()}
    root = {q: m / norm_of(root) for q, m in root.items()}

    *isometries, last = left_canonical([times_from_the_left(root, cell[0]), *cell[1:]], truncation)
    # The columns of the last tensor are orthogonal in this basis, and only lack their normalization.
    columns = times(last, basis).matrices()
    result = [
        *isometries,
        Tensor.from_matrices(last.site, last.left, {q: polar(m) for q, m in columns.items()}),
    ]
    if any(len(m) < m.shape[1] for m in columns.values()):  # The cut has left too few states before them.
        result, again = _isometries(result, one, truncation)
        root = {q: m @ root[q] for q, m in again.items()}
        root = {q: m / norm_of(root) for q, m in root.items()}
    return result, root

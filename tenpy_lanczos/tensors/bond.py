"""The effective Hamiltonian of DMRG, which acts on the matrix theta between a left and a right basis.

In a two-site sweep each basis includes one site, so that theta is the two-site wave function.
"""

from itertools import accumulate

import numpy as np

from .blocks import Charge, Leg, add
from .contraction import Environment
from .truncation import Matrices


class BondSpace:
    """The vector space of the block-diagonal matrices theta[row, column] between two bonds.

    There is a block for each charge that both bonds have. An eigensolver sees theta as one flat array of
    `size` entries, in which the blocks follow each other.
    """

    def __init__(self, rows: Leg, columns: Leg) -> None:
        self.rows = {q: dim for q, dim in rows.items() if q in columns}
        self.columns = {q: columns[q] for q in self.rows}
        *starts, self.size = accumulate((dim * columns[q] for q, dim in self.rows.items()), initial=0)
        self._starts = dict(zip(self.rows, starts, strict=True))

    def matrices(self, x: np.ndarray) -> dict[Charge, np.ndarray]:
        """The blocks of the flat array ``x``, as views."""
        return {
            q: x[start : start + self.rows[q] * self.columns[q]].reshape(self.rows[q], -1)
            for q, start in self._starts.items()
        }

    def flat(self, matrices: Matrices) -> np.ndarray:
        """Invert `matrices`. Sectors that are not given are zero."""
        x = np.zeros(self.size, np.result_type(float, *{m.dtype for m in matrices.values()}))
        views = self.matrices(x)
        for q, matrix in matrices.items():
            views[q][...] = matrix
        return x


class LeftOperators:
    """The operators L_w that an MPO has to the left of a bond, where w runs over its channels."""

    def __init__(self, left: Environment, mod: Charge) -> None:
        self._channels = left.channels
        self.terms: dict[Charge, list[tuple[Charge, Charge, np.ndarray]]] = {}
        """For each sector of the bra: the charge of some channels, the ket's sector, and L[w, ket, bra]."""
        for q, matrix in left.matrices.items():
            counts = left.channels.into(q)
            self.terms[q] = [
                (w, add(q, w, mod, -1), matrix[rows].reshape(counts[w], -1, matrix.shape[1]))
                for w, rows in left.channels.rows(q, left.ket)[0].items()
            ]

    def applied_to(self, theta: Matrices) -> dict[Charge, np.ndarray]:
        """The products ``L_w theta``, as a matrix [row, (w, column)] for each sector in which they end."""
        parts = {
            q: [(theta[ket].T @ L).reshape(-1, L.shape[2]) for _, ket, L in terms if ket in theta]
            for q, terms in self.terms.items()
        }
        return {q: np.concatenate(products).T for q, products in parts.items() if products}

    def in_basis(self, basis: Matrices) -> Environment:
        """The environment in a truncated basis, whose vectors are the columns of ``basis``."""
        matrices = {}
        for q, bra in sorted(basis.items()):
            parts = [basis[ket].T @ (L @ bra.conj()) for _, ket, L in self.terms[q] if ket in basis]
            rows = [part.reshape(-1, bra.shape[1]) for part in parts]
            matrices[q] = np.concatenate([np.zeros((0, bra.shape[1])), *rows])
        return Environment(self._channels, {q: basis[q].shape[1] for q in matrices}, matrices)


class BondOperator:
    """The map ``theta -> sum_w L_w theta R_w^T`` on the flat arrays of a `BondSpace`.

    L and R are the environments on both sides of the bond, and w runs over the channels of the MPO.
    """

    def __init__(self, space: BondSpace, left: Environment, right: Environment, mod: Charge) -> None:
        self._space, self.left, self._right = space, LeftOperators(left, mod), right
        self._dtype = np.result_type(*{m.dtype for env in (left, right) for m in env.matrices.values()})
        self._right_rows = {q: left.channels.rows(q, right.ket)[0] for q in space.rows}

    def _left_parts(self, theta: Matrices, q: Charge) -> np.ndarray:
        """The products ``L_w theta`` that end in the sector ``q``, as one matrix [(w, column), row]."""
        shape, rows = (len(self._right.matrices[q]), self._space.rows[q]), self._right_rows[q]
        T = np.empty(shape, np.result_type(self._dtype, theta[q]))
        for w, ket, L in self.left.terms[q]:
            np.matmul(theta[ket].T, L, T[rows[w]].reshape(len(L), -1, shape[1]))
        return T

    def __call__(self, x: np.ndarray) -> np.ndarray:
        y = np.empty(len(x), np.result_type(self._dtype, x))
        theta = self._space.matrices(x)
        for q, out in self._space.matrices(y).items():
            np.matmul(self._left_parts(theta, q).T, self._right.matrices[q], out)
        return y

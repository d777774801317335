"""The effective Hamiltonian of DMRG and TDVP, on the matrix theta between a left and a right basis.

In a two-site sweep each basis includes one site, so that theta is the two-site wave function.
"""

from itertools import accumulate

import numpy as np

from .blocks import Charge, Leg, Tensor, add, fuse
from .contraction import Environment
from .mpo_site import MpoSite
from .truncation import Matrices, norm_of


def with_site(env: Environment, W: MpoSite, fused: Leg) -> Environment:
    """The environment of a state with itself, enlarged by a site without truncation.

    Its bond is the ``fused`` leg, which may lack some of the sectors that the old bond and the site give.
    """
    site, fusion = W.site, fuse(env.ket, W.site)
    dtype = np.result_type(W.dtype, *{matrix.dtype for matrix in env.matrices.values()})
    layouts = {q: W.right.rows(q, fused) for q in fused}
    matrices = {q: np.zeros((layouts[q][1], dim), dtype) for q, dim in fused.items()}
    for q, matrix in env.matrices.items():
        rows, _ = W.left.rows(q, env.ket)
        for out, right, left, s, couplings in W.at(q).terms:
            bra = site.after(q, out)
            if left in rows and bra in fused and right in layouts[bra][0]:
                # The new operators are [w', (ket, s), (bra, out)], and this term fills one of their blocks.
                new = matrices[bra][layouts[bra][0][right]].reshape(len(couplings), -1, fused[bra])
                kets = fusion[add(bra, right, site.mod, -1)][add(q, left, site.mod, -1), s]
                block = new[:, kets, fusion[bra][q, out]]
                block[...] = (couplings @ matrix[rows[left]].reshape(couplings.shape[1], -1)).reshape(
                    block.shape
                )
    return Environment(W.right, fused, matrices)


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

    def product(self, first: Tensor, turned_second: Tensor) -> np.ndarray:
        """The flat theta of two neighbouring tensors, of which the second is mirrored."""
        left, right = first.matrices(), turned_second.matrices()
        return self.flat({q: left[q] @ right[q].T for q in left if q in self.rows})


class LeftOperators:
    """The operators L_w that an MPO has to the left of a bond, where w runs over its channels."""

    def __init__(self, left: Environment, mod: Charge) -> None:
        self._channels = left.channels
        self.dtype = np.result_type(*{matrix.dtype for matrix in left.matrices.values()})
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

    def perturbed(self, theta: Matrices, noise: float) -> Matrices:
        """Theta with White's perturbation, as further columns that enter its density matrix.

        These columns are the products ``L_w theta``, and ``noise`` is their total weight.
        """
        if not noise:
            return theta
        extra = self.applied_to(theta)
        factor = np.sqrt(noise) / (norm_of(extra) or 1.0)
        return {**theta} | {q: np.hstack([theta.get(q, m[:, :0]), factor * m]) for q, m in extra.items()}

    def in_basis(self, basis: Matrices) -> Environment:
        """The environment in a truncated basis, whose vectors are the columns of ``basis``."""
        matrices = {}
        # A fixed layout gives the same rounding, whether the basis was just made or read from a file.
        basis = {q: np.ascontiguousarray(u) for q, u in sorted(basis.items())}
        for q, bra in basis.items():
            parts = [basis[ket].T @ (L @ bra.conj()) for _, ket, L in self.terms[q] if ket in basis]
            rows = [part.reshape(-1, bra.shape[1]) for part in parts]
            matrices[q] = np.concatenate([np.zeros((0, bra.shape[1])), *rows])
        return Environment(self._channels, {q: basis[q].shape[1] for q in matrices}, matrices)


class BondOperator:
    """The map ``theta -> sum_w L_w theta R_w^T`` on the flat arrays of a `BondSpace`.

    L and R are the environments on both sides of the bond, and w runs over the channels of the MPO.
    """

    def __init__(
        self, space: BondSpace, left: LeftOperators, right: Environment, dtype: np.dtype, single: bool = False
    ) -> None:
        """``dtype`` is that of theta, and ``single`` rounds all to single precision, which halves the time.

        The products are planned here, since they are made many times.
        """
        self.dtype = np.result_type(dtype, left.dtype, *{m.dtype for m in right.matrices.values()})
        if single:
            self.dtype = np.dtype(np.complex64 if self.dtype.kind == "c" else np.float32)
        self._x, self._y = np.empty((2, space.size), self.dtype)
        self._products: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        theta = space.matrices(self._x)
        for q, out in space.matrices(self._y).items():
            # T holds the products L_w theta that end in this sector, as one matrix [(w, column), row].
            R, (rows, _) = right.matrices[q].astype(self.dtype, copy=False), right.channels.rows(q, right.ket)
            T = np.zeros((len(R), len(out)), self.dtype)
            for w, ket, L in left.terms[q]:
                if ket in theta:
                    part = T[rows[w]].reshape(len(L), -1, len(out))
                    self._products.append((theta[ket].T, L.astype(self.dtype, copy=False), part))
            self._products.append((T.T, R, out))

    def __call__(self, x: np.ndarray) -> np.ndarray:
        self._x[:] = x
        for first, second, out in self._products:
            np.matmul(first, second, out)
        return self._y.copy()

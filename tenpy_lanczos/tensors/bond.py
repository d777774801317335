"""The effective Hamiltonian of DMRG and TDVP, on the matrix theta between a left and a right basis.

In a two-site sweep each basis includes one site, so that theta is the two-site wave function.
"""

from collections.abc import Callable, Sequence
from itertools import accumulate

import numpy as np
from scipy.linalg.lapack import dstev

from . import bond_loops
from .blas import blas_for
from .blocks import Charge, Leg, Tensor, fused_leg, joined
from .contraction import Environment, channels_table
from .mpo_site import MpoSite
from .truncation import Matrices, norm_of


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
        parts = [
            matrices[q] if q in matrices else np.zeros(n * self.columns[q]) for q, n in self.rows.items()
        ]
        return joined(parts)

    def product(self, first: Tensor, turned_second: Tensor) -> np.ndarray:
        """The flat theta of two neighbouring tensors, of which the second is mirrored."""
        left, right = first.matrices(), turned_second.matrices()
        return self.flat({q: left[q] @ right[q].T for q in left if q in self.rows})


def left_products(env: Environment, W: MpoSite, theta: Matrices, rows: Leg) -> dict[Charge, np.ndarray]:
    """The products ``L_w theta``, as a matrix [row, (w, column)] for each sector of the ``rows``.

    L_w is what the MPO has left of the bond in its channel w. It consists of ``env`` and the site's ``W``.
    """
    products = env.enlarged(W, Tensor.from_matrices(W.site, env.ket, theta), rows)
    return {q: matrix.T for q, matrix in products.matrices.items() if matrix.size}


def perturbed(env: Environment, W: MpoSite, theta: Matrices, rows: Leg, noise: float) -> Matrices:
    """Theta with White's perturbation, as further columns that enter its density matrix.

    These columns are the `left_products`, and ``noise`` is their total weight.
    """
    if not noise:
        return theta
    extra = left_products(env, W, theta, rows)
    factor = np.sqrt(noise) / (norm_of(extra) or 1.0)
    return {**theta} | {
        q: np.concatenate([theta.get(q, m[:, :0]), factor * m], axis=1) for q, m in extra.items()
    }


class BondLanczos:
    """A Lanczos recursion with the map ``theta -> sum_w L_w theta R_w^T``, from the flat array ``start``.

    L and R are the environments of a state with itself on both sides of the bond, and w runs over the
    channels of the MPO. The space is ``BondSpace(left.bra, right.bra)``. The recursion can take up to
    ``most`` steps. ``single`` rounds all to single precision, which is faster.

    All coefficients are real, so a complex vector can be treated as a real one of twice the length.
    """

    def __init__(
        self, left: Environment, right: Environment, start: np.ndarray, most: int, single: bool = False
    ) -> None:
        assert left.bra == left.ket and right.bra == right.ket and left.channels.leg == right.channels.leg
        assert len(start) == sum(dim * right.bra.get(q, 0) for q, dim in left.bra.items())
        dtype = np.result_type(start, left.data, right.data)
        if single:
            dtype = np.dtype(np.complex64 if dtype.kind == "c" else np.float32)
        sectors = tuple(sorted(left.bra.keys() | right.bra.keys()))
        bond = np.array([[env.bra.get(q, 0) for q in sectors] + [0] for env in (left, right)], np.int64)
        parts = tuple(env.data.itemsize // 8 for env in (left, right))
        channels = channels_table(left.channels, sectors, sectors)
        terms = bond_loops.terms(channels, bond, left.data.view(float), right.data.view(float), parts)
        L, R = (np.ascontiguousarray(env.data, dtype).view(np.uint8) for env in (left, right))
        self._operator = blas_for(dtype), bond_loops.Terms(*terms), L, R
        self._vectors = np.empty((most + 1, len(start)), dtype)
        self._real = self._vectors.view(self._vectors.real.dtype)
        self._vectors[0] = start
        bond_loops.orthonormalize(self._real, 0)
        self.a: list[float] = []
        self.b: list[float] = []
        """The norm of what each step has left for the next vector."""

    def step(self, further_term: Callable[[np.ndarray], np.ndarray] | None = None) -> None:
        """Make the next vector. The ``further_term`` is a Hermitian map that is added to the operator."""
        n = len(self.a)
        bond_loops.on_bond(self._real, n, *self._operator)
        if further_term:
            self._vectors[n + 1] += further_term(self._vectors[n])
        a, b = bond_loops.orthonormalize(self._real, n + 1)
        self.a.append(a)
        self.b.append(b)

    def ritz_pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """The eigenvalues and eigenvectors of the tridiagonal matrix."""
        values, vectors, failure = dstev(self.a, self.b[: max(len(self.a) - 1, 1)])
        if failure:
            raise np.linalg.LinAlgError(f"LAPACK's dstev failed on a bond, with the status {failure}.")
        return values, vectors

    def combined(self, coefficients: np.ndarray) -> np.ndarray:
        """A sum of the vectors. It is formed in their own precision, and returned in that of the factors."""
        own = np.result_type(self._vectors, 1j if np.iscomplexobj(coefficients) else 1.0)
        total = coefficients.astype(own) @ self._vectors[: len(coefficients)]
        return total.astype(np.result_type(total, coefficients), copy=False)


def on_two_sites(
    left: Environment, Ws: Sequence[MpoSite], pair: Sequence[Tensor], right: Environment, most: int
) -> tuple[BondLanczos, BondSpace]:
    """The recursion from two neighbouring tensors, of which one is the centre of orthogonality."""
    first, turned = pair[0], pair[1].mirrored()
    space = BondSpace(fused_leg(first.left, first.site), fused_leg(turned.left, turned.site))
    blocks = left.with_site(Ws[0], space.rows), right.with_site(Ws[1].mirrored, space.columns)
    return BondLanczos(*blocks, space.product(first, turned), most), space

"""A uniform Hamiltonian as an MPO, and its edges in a uniform state.

On every bond, the neutral channel `START` stands for no term so far, and `END` for all terms that are
complete. The other channels hold the terms that cross the bond.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.sparse.linalg import LinearOperator, gmres

from ..blocks import Tensor
from ..bond import BondLanczos, on_two_sites
from ..contraction import Edges, Environment
from ..mpo import Mpo
from ..mps import Mps, mirror
from ..symmetry import Carry, Symmetry
from ..truncation import Matrices, left_canonical, norm_of, outside
from .state import UniformMps
from .transfer import Transfer

START, END = 0, 1

_DEPENDENT = 1e-13
"""Channels are linearly dependent up to this share, as in the compression of a finite MPO."""
_EDGE_TOLERANCE, _GMRES_VECTORS, _GMRES_RESTARTS = 1e-10, 60, 20


def dense_sum(first: Sequence[np.ndarray], second: Sequence[np.ndarray]) -> list[np.ndarray]:
    """The sum of two uniform operators, each given as the arrays [left, right, out, in] of one cell."""
    result = []
    for a, b in zip(first, second, strict=True):
        rows, columns = (np.r_[START, END, a.shape[n] : a.shape[n] + b.shape[n] - 2] for n in (0, 1))
        both = np.pad(a, [(0, len(b) - 2), (0, b.shape[1] - 2), (0, 0), (0, 0)]).astype(np.result_type(a, b))
        both[np.ix_(rows, columns)] += b
        both[START, START], both[END, END] = a[START, START], a[END, END]
        result.append(both)
    return result


def dense_multiple(factor: float, arrays: Sequence[np.ndarray]) -> list[np.ndarray]:
    result = [array.copy() for array in arrays]
    for array in result:
        array[np.arange(len(array)) != END, END] *= factor
    return result


def uniform_mpo(symmetry: Symmetry, arrays: Sequence[np.ndarray]) -> Mpo:
    """One cell of an invariant operator in the symmetry's form, from the arrays [left, right, out, in].

    The channels of a bond are all that the terms reach from further left. They are collected cell after
    cell, until there are no new ones.
    """
    Ws = [W.reshape(*W.shape[:2], -1).swapaxes(1, 2) for W in arrays]
    zero = symmetry.sites[0].zero

    def channels(reached: Carry, width: int) -> Carry:
        found = {zero: np.eye(2, width)[:, None]}
        for label, rows in reached.items():
            crossing = (rows * (np.arange(width) > END)).reshape(len(rows), -1)
            if np.abs(crossing).max() > _DEPENDENT:
                basis = _unmixed_basis(crossing).reshape(-1, *rows.shape[1:])
                found[label] = np.concatenate([found[zero], basis]) if label == zero else basis
        return dict(sorted(found.items()))

    bonds, counts = [channels({}, len(W)) for W in Ws], None
    while counts != (counts := [{q: len(rows) for q, rows in bond.items()} for bond in bonds]):
        for i, W in enumerate(Ws):
            bonds[(i + 1) % len(Ws)] = channels(symmetry.coupled(i, bonds[i], W)[1], W.shape[2])

    tensors = []
    for i, W in enumerate(Ws):
        (site, reached), right = symmetry.coupled(i, bonds[i], W), bonds[(i + 1) % len(Ws)]
        matrices = {q: np.tensordot(reached[q], rows.conj(), ((1, 2), (1, 2))) for q, rows in right.items()}
        tensors.append(Tensor.from_matrices(site, counts[i], matrices).map(_without_rounding))
    return Mpo.of(symmetry.sites, tensors, symmetry.mpo_site)


def _unmixed_basis(rows: np.ndarray) -> np.ndarray:
    """Orthonormal rows with the same span. Pivoting keeps apart the channels that TeNPy has."""
    basis = scipy.linalg.orth(rows.T, _DEPENDENT)
    return (basis @ scipy.linalg.qr(basis.conj().T, pivoting=True)[0]).T


def _without_rounding(block: np.ndarray) -> np.ndarray:
    return np.where(np.abs(block) > _DEPENDENT / 10, block, 0.0)


class Residuals(NamedTuple):
    """The squared norms per site of two parts of (H - E)|state>."""

    gradient: float
    """The part that an MPS of the same bond dimension could follow."""
    variance: float
    """The part that needs further states on one bond. Hubig, Haegeman and Schollwöck call it the two-site
    variance, in Phys. Rev. B 97, 045125 (2018)."""


@dataclass(frozen=True)
class Generator:
    """A uniform H less its `energy` per cell in a `state`, so that the state has no energy in any window."""

    state: UniformMps
    mpo: Mpo
    energy: float
    _across: float
    """The energy of the terms that cross the bond between two cells."""
    edges: Edges

    @classmethod
    def of(cls, H: Mpo, state: UniformMps) -> "Generator":
        left, energy = _edge(H, state.lefts, state.densities[0], START)
        right, _ = _edge(H.mirrored, mirror(state.rights), state.densities[1], END)
        on_the_bond = BondLanczos(left, right, state.flat_centre, 1)
        on_the_bond.step()
        first, across = H.tensors[0], on_the_bond.a[0]
        blocks = {key: block.copy() for key, block in first.blocks.items()}
        for (q, s), block in blocks.items():
            if q == first.site.after(q, s) == first.site.zero:
                block[START, END] -= energy * block[START, START]
        shifted = type(H.Ws[0])(H.sites[0], Tensor(first.site, first.left, first.right, blocks))
        mpo = Mpo([shifted, *H.Ws[1:]])
        return cls(state, mpo, energy, across, (_lowered(left, mpo, state.lefts, across), right))

    def on(self, cells: int) -> Mpo:
        return Mpo(self.mpo.Ws * cells)

    def left_edge(self, lefts: Mps, density: Matrices) -> Environment:
        """The edge of other isometries, such as those of the state under a Jordan-Wigner string."""
        return _lowered(_edge(self.mpo, lefts, density, START)[0], self.mpo, lefts, self._across)

    def right_edge(self, rights: Mps, density: Matrices) -> Environment:
        return _edge(self.mpo.mirrored, mirror(rights), density, END)[0]

    def residuals(self) -> Residuals:
        (left, right), Ws, n = self.edges, self.mpo.Ws * 2, len(self.mpo.Ws)
        chain = list(mirror(left_canonical(mirror(self.state.chain(2)))))
        rights = [right]
        for tensor, W in zip(chain[:1:-1], Ws[:1:-1], strict=True):
            rights.append(rights[-1].grown(tensor.mirrored(), W.mirrored, tensor.mirrored()))
        gradient = variance = 0.0
        for i in range(n):
            lanczos, space = on_two_sites(left, Ws[i : i + 2], chain[i : i + 2], rights.pop(), 1)
            turned = chain[i + 1].mirrored()
            lanczos.step()
            change = space.matrices(lanczos.combined(np.array([0.0, lanczos.b[0]])))
            A, chain[i + 1] = left_canonical(chain[i : i + 2])
            beyond = outside(A.matrices(), change)
            new = norm_of(outside(turned.matrices(), _transposed(beyond))) ** 2
            variance, gradient = variance + new, gradient + norm_of(beyond) ** 2 - new
            left = left.grown(A, Ws[i], A)
        return Residuals(max(gradient, 0.0) / n, variance / n)


def _transposed(matrices: Matrices) -> Matrices:
    return {q: m.T for q, m in matrices.items()}


def _lowered(left: Environment, H: Mpo, lefts: Mps, energy: float) -> Environment:
    transfer = Transfer(lefts, H, lefts)
    return transfer.environment(left.data - energy * transfer.in_channel(END))


def _edge(H: Mpo, isometries: Mps, density: Matrices, start: int) -> tuple[Environment, float]:
    """The environment of infinitely many cells, and the energy of each.

    It is the fixed point of the transfer matrix, but for that energy, which every cell adds to the channel of
    the complete terms. That channel is counted from its mean, so that it stays finite.
    """
    transfer, end = Transfer(isometries, H, isometries), START + END - start
    empty, complete = transfer.in_channel(start), transfer.in_channel(end)
    mean = transfer.in_channel(end, dict(density))
    is_unknown = transfer.in_channel(start, {q: np.ones((n, n)) for q, n in isometries[0].left.items()}) == 0

    def equation(x: np.ndarray) -> np.ndarray:
        return x - is_unknown * transfer(x) + complete * (mean @ x)

    linear = LinearOperator((transfer.size, transfer.size), equation, dtype=transfer.dtype)
    limits = {"rtol": _EDGE_TOLERANCE, "restart": _GMRES_VECTORS, "maxiter": _GMRES_RESTARTS}
    solution, _ = gmres(linear, is_unknown * transfer(empty), **limits)
    energy = float((mean @ solution).real)
    return transfer.environment(empty + solution - energy * complete), energy

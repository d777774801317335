"""A change of basis on the bonds of an MPO that gives it many zeros, and the identity its own channel.

Each channel stands for an operator on the sites left of its bond. Compression makes these operators
orthonormal, and in doing so mixes them. Here each is made to consist of as few products of site operators as
possible, so that a `Program` can skip the zeros.
"""

import numpy as np
import scipy.linalg

from .blocks import Charge, Tensor, fuse
from .mpo import Mpo
from .truncation import left_canonical

_ZERO_BELOW = 5e-15
"""Smaller entries of a normalized channel are set to zero. The limit is about 20 times the machine precision.
A larger one would add to the rounding error of H^2."""
_MAX_CONDITION = 30.0
"""A sparse basis is used only if its condition number is below this. A larger limit gives more zeros, but
lets the change of basis amplify rounding errors more."""


def with_sparse_channels(mpo: Mpo, one: Mpo) -> Mpo:
    """An MPO with the same outputs as ``mpo``, but with sparse channels.

    One of the outputs must be the identity, whose own MPO is ``one``. On every inner bond of the result, the
    first neutral channel stands for a multiple of the identity on the sites to the left.
    """
    sizes = [np.sqrt(site.dim) for site in mpo.sites]
    orthonormal = left_canonical(
        [tensor.scaled(1 / size) for tensor, size in zip(mpo.tensors, sizes, strict=True)]
    )
    zero = mpo.sites[0].zero
    tensors = []
    carry = {zero: np.ones((1, 1))}  # The change of basis on the bond, as [new channel, orthonormal one].
    for tensor, unit in zip(orthonormal[:-1], one.tensors, strict=False):
        columns = {}
        for q, matrix in _with_left_basis(carry, tensor).matrices().items():
            identity = _identity_column(tensor, unit) if q == zero else np.zeros((len(matrix), 0))
            columns[q] = matrix @ _sparse_basis(matrix, identity)
            columns[q][np.abs(columns[q]) < _ZERO_BELOW] = 0.0
            columns[q][:, : identity.shape[1]] = identity
            carry[q] = np.linalg.lstsq(columns[q], matrix, rcond=None)[0]
        tensors.append(Tensor.from_matrices(tensor.site, tensor.left, columns))
    tensors.append(_with_left_basis(carry, orthonormal[-1]))
    return mpo.with_tensors([tensor.scaled(size) for tensor, size in zip(tensors, sizes, strict=True)])


def _with_left_basis(carry: dict[Charge, np.ndarray], tensor: Tensor) -> Tensor:
    blocks = {(q, s): carry[q] @ block for (q, s), block in tensor.blocks.items()}
    return Tensor(tensor.site, tensor.left, tensor.right, blocks)


def _identity_column(tensor: Tensor, unit: Tensor) -> np.ndarray:
    """The normalized column that continues the first neutral channel on the left by the identity ``unit``."""
    zero = tensor.site.zero
    places = fuse(tensor.left, tensor.site)[zero]
    column = np.zeros((max(rows.stop for rows in places.values()), 1))
    for key, block in unit.blocks.items():
        column[places[key].start] = block[0, 0]
    column[np.abs(column) < _ZERO_BELOW] = 0.0
    return column / np.linalg.norm(column)


def _sparse_basis(matrix: np.ndarray, identity: np.ndarray) -> np.ndarray:
    """A basis in which ``matrix`` has many zeros, as normalized columns [orthonormal channel, new channel].

    If ``identity`` has a column, ``matrix`` maps the first basis vector to that column. The other vectors
    come from an interpolative decomposition: for each of them, there is a row of ``matrix`` in which all the
    rest vanish.
    """
    first = np.linalg.lstsq(matrix, identity, rcond=None)[0]
    others = np.linalg.qr(first, mode="complete")[0][:, first.shape[1] :]
    if others.size:
        pivots = scipy.linalg.qr((matrix @ others).T, mode="r", pivoting=True)[1][: others.shape[1]]
        sparse = others @ np.linalg.inv(matrix[np.sort(pivots)] @ others)
        sparse /= np.linalg.norm(sparse, axis=0)
        if np.linalg.cond(sparse) < _MAX_CONDITION:
            others = sparse
    return np.hstack([first, others])

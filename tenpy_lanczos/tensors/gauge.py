"""The channels of an MPO in a basis with many zeros, and with the identity apart.

Compression leaves the left parts of the channels orthonormal, and mixed. Here each becomes as few products
of site operators as it can, so that a `Program` can pass over the rest.
"""

import numpy as np
import scipy.linalg

from .blocks import Charge, Tensor, fuse
from .mpo import Mpo
from .truncation import left_canonical

_ROUNDING = 5e-15
"""Smaller entries are zeros. A larger limit would show in the rounding of H^2."""
_WELL_CONDITIONED = 30.0


def with_sparse_channels(mpo: Mpo, one: Mpo) -> Mpo:
    """The same outputs, of which one must be the identity ``one``.

    Left of every bond but the last, the first neutral channel then holds a multiple of the identity.
    """
    sizes = [np.sqrt(site.dim) for site in mpo.sites]
    orthonormal = left_canonical(
        [tensor.scaled(1 / size) for tensor, size in zip(mpo.tensors, sizes, strict=True)]
    )
    zero = mpo.sites[0].zero
    tensors, carry = [], {zero: np.ones((1, 1))}  # [new channel, orthonormal one]
    for tensor, unit in zip(orthonormal[:-1], one.tensors, strict=False):
        columns = {}
        for q, matrix in _carried(carry, tensor).matrices().items():
            identity = _identity_column(tensor, unit) if q == zero else np.zeros((len(matrix), 0))
            columns[q] = matrix @ _sparse_basis(matrix, identity)
            columns[q][np.abs(columns[q]) < _ROUNDING] = 0.0
            columns[q][:, : identity.shape[1]] = identity
            carry[q] = np.linalg.lstsq(columns[q], matrix)[0]
        tensors.append(Tensor.from_matrices(tensor.site, tensor.left, columns))
    tensors.append(_carried(carry, orthonormal[-1]))
    return mpo.with_tensors([tensor.scaled(size) for tensor, size in zip(tensors, sizes, strict=True)])


def _carried(carry: dict[Charge, np.ndarray], tensor: Tensor) -> Tensor:
    blocks = {(q, s): carry[q] @ block for (q, s), block in tensor.blocks.items()}
    return Tensor(tensor.site, tensor.left, tensor.right, blocks)


def _identity_column(tensor: Tensor, unit: Tensor) -> np.ndarray:
    """The first neutral channel, continued by the identity."""
    zero = tensor.site.zero
    places = fuse(tensor.left, tensor.site)[zero]
    column = np.zeros((max(rows.stop for rows in places.values()), 1))
    for key, block in unit.blocks.items():
        column[places[key].start] = block[0, 0]
    column[np.abs(column) < _ROUNDING] = 0.0
    return column / np.linalg.norm(column)


def _sparse_basis(matrix: np.ndarray, identity: np.ndarray) -> np.ndarray:
    """Unit vectors [orthonormal channel, new one]. The first gives the ``identity``, if that has a column.

    The others are an interpolative decomposition: each has a row of ``matrix`` to itself.
    """
    first = np.linalg.lstsq(matrix, identity)[0]
    others = np.linalg.qr(first, mode="complete")[0][:, first.shape[1] :]
    if others.size:
        pivots = scipy.linalg.qr((matrix @ others).T, mode="r", pivoting=True)[1][: others.shape[1]]
        sparse = others @ np.linalg.inv(matrix[np.sort(pivots)] @ others)
        sparse /= np.linalg.norm(sparse, axis=0)
        if np.linalg.cond(sparse) < _WELL_CONDITIONED:
            others = sparse
    return np.hstack([first, others])

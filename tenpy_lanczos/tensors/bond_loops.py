"""The compiled loops of a Lanczos step with the map ``x -> sum_w L_w^T x R_w`` on one bond.

Most L_w and R_w act only on the site next to the bond, or not at all. Their blocks then consist of a few
*stripes*, which are multiples of a unit matrix, and a scaled copy takes the place of a matrix product. For
couplings between neighbours, only two products remain in each sector, whatever the number of channels.

Sectors are counted as in `loops`. A complex number comes as two real ones, so it has two *parts*.
"""

from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from .blas import ADD, SET, Blas, address_of, clear, matrix, product, transposed
from .compiling import compiled

_EQUAL_WITHIN = 2e-13
"""Entries count as equal, or as zero, within this share of the sum of their row. That allows for the
rounding of the isometries in a long chain."""
_MOST_STRIPES, _ROWS_PER_STRIPE = 24, 3
"""A block with more stripes, or with fewer rows for each, is multiplied faster as a whole."""
_DENSE = -1


class Terms(NamedTuple):
    """The products ``L^T x R`` of single blocks. A *start* counts the numbers before a block."""

    starts: np.ndarray
    """Those of x, of the result, of L and of R, for each term."""
    shapes: np.ndarray
    """The rows and columns of L, and those of R."""
    stripes_of: np.ndarray
    """The first stripe of L and their number, and the same for R. The number may be `_DENSE`."""
    stripes: np.ndarray
    """The first row, the first column and the length of each."""
    factors: np.ndarray


@compiled
def terms(channels: np.ndarray, bond: np.ndarray, L: np.ndarray, R: np.ndarray, parts: tuple) -> tuple:
    """The `Terms` that do not vanish. L and R have so many ``parts``.

    x has a block for each sector, whose numbers of rows and of columns are the two rows of ``bond``.
    """
    rows, columns, most = bond[0], bond[1], 0
    of_x = np.zeros(len(rows), np.int64)
    for q in range(len(channels)):
        of_x[q + 1] = of_x[q] + rows[q] * columns[q]
        for c in range(channels.shape[1]):
            most += channels[q, c, 0]
    table = np.empty((3, most, 4), np.int64)
    stripes, factors = np.empty((2 * most * _MOST_STRIPES, 3), np.int64), np.empty(2 * most * _MOST_STRIPES)
    n = left = right = 0
    for q in range(len(channels)):
        for c in range(channels.shape[1]):
            k = channels[q, c, 1]
            for _ in range(channels[q, c, 0]):
                first, second = 2 * n * _MOST_STRIPES, (2 * n + 1) * _MOST_STRIPES
                in_L = _find_stripes(L, left, rows[k], rows[q], parts[0], stripes[first:], factors[first:])
                in_R = _find_stripes(
                    R, right, columns[k], columns[q], parts[1], stripes[second:], factors[second:]
                )
                if in_L and in_R:
                    table[0, n] = of_x[k], of_x[q], left, right
                    table[1, n] = rows[k], rows[q], columns[k], columns[q]
                    table[2, n] = first, in_L, second, in_R
                    n += 1
                left, right = left + rows[k] * rows[q], right + columns[k] * columns[q]
    assert left * parts[0] == len(L) and right * parts[1] == len(R)
    return table[0, :n], table[1, :n], table[2, :n], stripes, factors


@register_jitable
def _find_stripes(
    data: np.ndarray,
    start: int,
    rows: int,
    columns: int,
    parts: int,
    stripes: np.ndarray,
    factors: np.ndarray,
) -> int:
    """Enter the stripes of one block, which must be real, and return their number or `_DENSE`."""
    count, most = 0, min(_MOST_STRIPES, rows // _ROWS_PER_STRIPE)
    for i in range(rows):
        row = data[(start + i * columns) * parts : (start + (i + 1) * columns) * parts]
        noise, entries, j = 0.0, 0, -1
        for k in range(len(row)):
            noise += _EQUAL_WITHIN * abs(row[k])
        for k in range(len(row)):
            entries += not abs(row[k]) <= noise
        for _ in range(entries):
            j += 1
            while abs(row[j]) <= noise:
                j += 1
            column, n = j // parts, 0
            while n < count and not (
                stripes[n, 0] + stripes[n, 2] == i
                and stripes[n, 1] + stripes[n, 2] == column
                and abs(row[j] - factors[n]) <= noise
            ):
                n += 1
            if j % parts or n == most:
                return _DENSE
            if n == count:
                stripes[n, 0], stripes[n, 1], stripes[n, 2], factors[n] = i, column, 0, row[j]
                count += 1
            stripes[n, 2] += 1
    return count


@compiled
def on_bond(vectors: np.ndarray, n: int, blas: Blas, terms: Terms, L: np.ndarray, R: np.ndarray) -> None:
    """Write the image of row n of the ``vectors`` into the next row. L and R are given as bytes."""
    x, y, size, room = vectors[n], vectors[n + 1], blas.itemsize, 0
    parts, stripes = size // vectors.itemsize, terms.stripes
    for t in range(len(terms.shapes)):
        room = max(room, terms.shapes[t, 1] * terms.shapes[t, 2] * parts)
    T = np.empty(room, vectors.dtype)
    clear(address_of(y), len(y) * vectors.itemsize)
    for t in range(len(terms.shapes)):
        source, target, left, right = terms.starts[t]
        old_rows, rows, old_columns, columns = terms.shapes[t]
        first, in_L, second, in_R = terms.stripes_of[t]
        half = matrix(address_of(T), rows, old_columns)

        # T = L^T x
        if in_L == _DENSE:
            block = transposed(matrix(address_of(L) + left * size, old_rows, rows))
            product(blas, half, block, matrix(address_of(x) + source * size, old_rows, old_columns), SET)
        else:
            clear(address_of(T), rows * old_columns * size)
        for s in range(first, first + in_L):
            to, of = stripes[s, 1] * old_columns, source + stripes[s, 0] * old_columns
            _add(T, to * parts, terms.factors[s], x, of * parts, stripes[s, 2] * old_columns * parts)

        # y += T R
        if in_R == _DENSE:
            block = matrix(address_of(R) + right * size, old_columns, columns)
            product(blas, matrix(address_of(y) + target * size, rows, columns), half, block, ADD)
        for s in range(second, second + in_R):
            for row in range(rows):
                to, of = target + row * columns + stripes[s, 1], row * old_columns + stripes[s, 0]
                _add(y, to * parts, terms.factors[s], T, of * parts, stripes[s, 2] * parts)


@register_jitable
def _add(y: np.ndarray, to: int, factor: float, x: np.ndarray, of: int, length: int) -> None:
    """Unsigned indices let the compiler use vector instructions."""
    rounded = x.dtype.type(factor)
    for i in range(np.uint64(length)):
        y[np.uint64(to) + i] += rounded * x[np.uint64(of) + i]


@compiled
def orthonormalize(vectors: np.ndarray, n: int) -> tuple[float, float]:
    """Make row n orthonormal to the earlier ones. Return its overlap with the last of those, and its norm."""
    y, last_overlap, square = vectors[n], 0.0, vectors.dtype.type(0)
    for j in range(n - 1, -1, -1):
        x, overlap = vectors[j], vectors.dtype.type(0)
        for i in range(len(y)):
            overlap += x[i] * y[i]
        for i in range(len(y)):
            y[i] -= overlap * x[i]
        if j == n - 1:
            last_overlap = overlap
    for i in range(len(y)):
        square += y[i] * y[i]
    if square > 0:
        factor = vectors.dtype.type(square**-0.5)
        for i in range(len(y)):
            y[i] *= factor
    return last_overlap, square**0.5

"""The compiled loops of a Lanczos step on one bond.

The map is that of `BondLanczos`. With the blocks stored as [ket, bra], it reads ``x -> sum_w L_w^T x R_w``.

Most L_w and R_w act only on the site next to the bond, or not at all. Their blocks then consist of a few
*stripes*, which are multiples of a unit matrix, and a scaled copy takes the place of a matrix product. For
couplings between neighbours, only two products remain in each sector, whatever the number of channels. Any
other block is cut into the *rectangles* outside which it vanishes, as it does where a term skips the site.

Sectors are counted as in `loops`. A complex number comes as two real ones, so it has two *parts*.
"""

from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from .blas import ADD, Blas, Matrix, address_of, clear, product
from .compiling import compiled

_EQUAL_WITHIN = 2e-13
"""Entries count as equal, or as zero, within this share of the sum of their row. That allows for the
rounding of the isometries in a long chain."""
_MOST_PIECES, _ROWS_PER_PIECE = 24, 3
"""A block with more pieces, or with fewer rows for each, is multiplied faster as a whole."""
_STRIPE = -1


class Terms(NamedTuple):
    """The products ``L^T x R`` of single blocks. A *start* counts the numbers before a block."""

    starts: np.ndarray
    """Those of x, of the result, of L and of R, for each term."""
    shapes: np.ndarray
    """The rows and columns of L, and those of R."""
    pieces_of: np.ndarray
    """The first piece of L and their number, and the same for R."""
    pieces: np.ndarray
    """The first row and column of each, its number of rows, and that of its columns or else `_STRIPE`."""
    factors: np.ndarray
    """A stripe is this multiple of the unit matrix."""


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
    pieces, factors = np.empty((2 * most * _MOST_PIECES, 4), np.int64), np.empty(2 * most * _MOST_PIECES)
    n = left = right = 0
    for q in range(len(channels)):
        for c in range(channels.shape[1]):
            k = channels[q, c, 1]
            for _ in range(channels[q, c, 0]):
                first, second = 2 * n * _MOST_PIECES, (2 * n + 1) * _MOST_PIECES
                in_L = _cut(L[left * parts[0] :], rows[k], rows[q], parts[0], pieces[first:], factors[first:])
                in_R = _cut(
                    R[right * parts[1] :], columns[k], columns[q], parts[1], pieces[second:], factors[second:]
                )
                if in_L and in_R:
                    _enter(table[0, n], of_x[k], of_x[q], left, right)
                    _enter(table[1, n], rows[k], rows[q], columns[k], columns[q])
                    _enter(table[2, n], first, in_L, second, in_R)
                    n += 1
                left, right = left + rows[k] * rows[q], right + columns[k] * columns[q]
    assert left * parts[0] == len(L) and right * parts[1] == len(R)
    return table[0, :n], table[1, :n], table[2, :n], pieces, factors


@register_jitable
def _enter(row: np.ndarray, a: int, b: int, c: int, d: int) -> None:
    row[0], row[1], row[2], row[3] = a, b, c, d


@register_jitable
def _cut(
    data: np.ndarray, rows: int, columns: int, parts: int, pieces: np.ndarray, factors: np.ndarray
) -> int:
    """Enter the pieces of the block at the start of ``data``, and return their number."""
    most, length = min(_MOST_PIECES, rows // _ROWS_PER_PIECE), columns * parts
    count = _stripes(data, rows, length, parts, pieces[:most], factors)
    if count > most:
        count = _rectangles(data, rows, length, parts, pieces[:most])
    if count > most:
        pieces[0, 0], pieces[0, 1], pieces[0, 2], pieces[0, 3] = 0, 0, rows, columns
        return 1
    return count


@register_jitable
def _stripes(
    data: np.ndarray, rows: int, length: int, parts: int, pieces: np.ndarray, factors: np.ndarray
) -> int:
    """Enter and count the stripes. The count exceeds the room if they do not fit, or are not real."""
    count = 0
    for i in range(rows):
        row, noise, entries, j = data[i * length : (i + 1) * length], 0.0, 0, -1
        for k in range(length):
            noise += _EQUAL_WITHIN * abs(row[k])
        for k in range(length):
            entries += abs(row[k]) > noise
        if not np.isfinite(noise):
            return len(pieces) + 1
        for _ in range(entries):
            j += 1
            while abs(row[j]) <= noise:
                j += 1
            n = 0
            while n < count and not (
                pieces[n, 0] + pieces[n, 2] == i
                and pieces[n, 1] + pieces[n, 2] == j // parts
                and abs(row[j] - factors[n]) <= noise
            ):
                n += 1
            if j % parts or n == len(pieces):
                return len(pieces) + 1
            if n == count:
                pieces[n, 0], pieces[n, 1], pieces[n, 2], pieces[n, 3] = i, j // parts, 0, _STRIPE
                factors[n], count = row[j], count + 1
            pieces[n, 2] += 1
    return count


@register_jitable
def _rectangles(data: np.ndarray, rows: int, length: int, parts: int, pieces: np.ndarray) -> int:
    """Likewise for rectangles. Each has the rows whose entries begin and end in the same columns."""
    count, before = 0, (0, 0)
    for i in range(rows):
        row, first, end = data[i * length : (i + 1) * length], 0, length
        while first < end and row[first] == 0:
            first += 1
        while first < end and row[end - 1] == 0:
            end -= 1
        first, end = first // parts, (end + parts - 1) // parts
        if first < end and (first, end) != before:
            if count == len(pieces):
                return count + 1
            pieces[count, 0], pieces[count, 1], pieces[count, 2], pieces[count, 3] = i, first, 0, end - first
            count += 1
        if first < end:
            pieces[count - 1, 2] += 1
        before = first, end
    return count


@compiled
def on_bond(vectors: np.ndarray, n: int, blas: Blas, terms: Terms, L: np.ndarray, R: np.ndarray) -> None:
    """Write the image of row n of the ``vectors`` into the next row. L and R are given as bytes."""
    x, y, size, room = vectors[n], vectors[n + 1], blas.itemsize, 0
    parts = size // vectors.itemsize
    for t in range(len(terms.shapes)):
        room = max(room, terms.shapes[t, 1] * terms.shapes[t, 2] * parts)
    T = np.empty(room, vectors.dtype)
    clear(address_of(y), len(y) * vectors.itemsize)
    for t in range(len(terms.shapes)):
        source, target, left, right = terms.starts[t]
        _, rows, width, columns = terms.shapes[t]
        first, in_L, second, in_R = terms.pieces_of[t]

        # T = L^T x. It has the rows of y, and the width of x.
        clear(address_of(T), rows * width * size)
        for p in range(first, first + in_L):
            i, j, inner, outer = terms.pieces[p]
            to, of = j * width, source + i * width
            if outer == _STRIPE:
                _add(T, to * parts, terms.factors[p], x, of * parts, inner * width * parts)
            else:
                a = Matrix(address_of(L) + (left + i * rows + j) * size, outer, inner, rows, 1)
                b = Matrix(address_of(x) + of * size, inner, width, width, 0)
                product(blas, Matrix(address_of(T) + to * size, outer, width, width, 0), a, b, ADD)

        # y += T R
        for p in range(second, second + in_R):
            i, j, inner, outer = terms.pieces[p]
            if outer == _STRIPE:
                for row in range(rows):
                    to, of = target + row * columns + j, row * width + i
                    _add(y, to * parts, terms.factors[p], T, of * parts, inner * parts)
            else:
                a = Matrix(address_of(T) + i * size, rows, inner, width, 0)
                b = Matrix(address_of(R) + (right + i * columns + j) * size, inner, outer, columns, 0)
                product(blas, Matrix(address_of(y) + (target + j) * size, rows, outer, columns, 0), a, b, ADD)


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

"""The product of small matrices, in the processor's vector registers.

BLAS first copies both factors into a layout that suits large matrices. For the blocks of a typical MPS, that
takes longer than the arithmetic. Here the factors are read where they lie. The result is cut into *tiles* of
a few rows by a few vectors, and each tile stays in registers while the inner index runs::

    for each tile:
        sums = 0
        for l in the inner index:
            sums += a[rows of the tile, l] * b[l, columns of the tile]
        out[tile] += sums

Numba cannot vectorize such short loops by itself, so a tile is written in the instructions of LLVM.
"""

from functools import cache
from itertools import product
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from .compiling import machine_code, processor

_index, _int32 = cgutils.intp_t, ir.IntType(32)
_ROWS = 4
"""A whole tile has so many rows."""


class _Registers(NamedTuple):
    size: int
    """The bytes of one vector."""
    side_by_side: int
    """So many vectors make a row of a whole tile."""
    largest: dict[str, int]
    """For real and for complex square matrices, the size up to which the tiles keep up with OpenBLAS."""


_REGISTERS = {
    "+avx512f": _Registers(64, 3, {"f": 256, "c": 512}),
    "+fma": _Registers(32, 2, {"f": 64, "c": 16}),
}
"""The registers that go with each feature of a processor. Without either feature, BLAS does all products."""


def _registers() -> _Registers:
    features = processor()[2].split(",")
    return next((each for name, each in _REGISTERS.items() if name in features), _Registers(0, 0, {}))


def largest_small_size(dtype: np.dtype) -> int:
    return _registers().largest.get(dtype.kind, 0)


@cache
def small_product(dtype: np.dtype) -> Any:
    """`_product` as a C function, for one type of number."""
    numbers = numba.types.CPointer(numba.from_dtype(dtype))
    return machine_code(numba.cfunc, numba.void(*[numbers] * 3, *[numba.intp] * 8), _product)


def _product(
    out: Any,
    a: Any,
    b: Any,
    m: int,
    n: int,
    k: int,
    out_down: int,
    a_down: int,
    a_across: int,
    b_down: int,
    adds: int,
) -> None:
    """The arguments are the `_Operands`."""
    _all_tiles((out, a, b, m, n, k, out_down, a_down, a_across, b_down, adds))


class _Operands(NamedTuple):
    """``out[:m, :n] = a[:m, :k] @ b[:k, :n]``.

    A stride *down* is the number of entries from one row to the next, and one *across* likewise for columns.
    """

    out: Any
    a: Any
    b: Any
    m: Any
    n: Any
    k: Any
    out_down: Any
    a_down: Any
    a_across: Any
    b_down: Any
    adds: Any
    """1 if the product is added to what `out` holds, and 0 if it replaces that."""


@intrinsic
def _all_tiles(_: Any, operands: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        values = _Operands(*cgutils.unpack_tuple(builder, arguments[0]))
        _TileWriter(builder, np.dtype(str(operands[0].dtype)), values).all_tiles()

    return numba.void(operands), generate


class _TileWriter:
    """Writes the instructions. Its Python loops run only then, and so leave their bodies unrolled."""

    def __init__(self, code: ir.IRBuilder, dtype: np.dtype, operands: _Operands) -> None:
        self.code, self.operands = code, operands
        self.parts = 2 if dtype.kind == "c" else 1
        """The real numbers in one entry."""
        self.entries = _registers().size // dtype.itemsize
        """The entries in one vector."""
        self.real = ir.DoubleType() if dtype.itemsize == 8 * self.parts else ir.FloatType()
        self.vector = ir.VectorType(self.real, self.entries * self.parts)

    def all_tiles(self) -> None:
        """Loop over the tiles. Those at the lower and the right edge are smaller, and have their own code."""
        code, m, n, most_vectors = self.code, self.operands.m, self.operands.n, _registers().side_by_side
        width = self.entries * most_vectors
        with (
            cgutils.for_range_slice(code, _index(0), n, _index(width)) as (j, _),
            cgutils.for_range_slice(code, _index(0), m, _index(_ROWS)) as (i, _),
        ):
            rows, columns = self._at_most(code.sub(m, i), _ROWS), self._at_most(code.sub(n, j), width)
            vectors = code.udiv(code.add(columns, _index(self.entries - 1)), _index(self.entries))
            for r, v in product(range(_ROWS, 0, -1), range(most_vectors, 0, -1)):
                has_r_rows = code.icmp_signed("==", rows, _index(r))
                with code.if_then(code.and_(has_r_rows, code.icmp_signed("==", vectors, _index(v)))):
                    self._tile(i, j, r, v, columns)

    def _tile(self, i: Any, j: Any, row_count: int, vector_count: int, column_count: Any) -> None:
        """The tile that begins at ``out[i, j]``. A mask cuts its last vector off after the last column."""
        code, (out, a, b, _, _, k, out_down, a_down, a_across, b_down, adds) = self.code, self.operands
        rows = [code.add(i, _index(r)) for r in range(row_count)]
        columns = [code.add(j, _index(v * self.entries)) for v in range(vector_count)]
        in_the_last = code.sub(column_count, _index((vector_count - 1) * self.entries))
        masks = [self._mask(_index(self.entries))] * (vector_count - 1) + [self._mask(in_the_last)]

        def address(matrix: Any, row: Any, down: Any, column: Any) -> Any:
            return code.gep(matrix, [code.add(code.mul(row, down), column)])

        tile = list(product(range(row_count), range(vector_count)))
        sums = {place: cgutils.alloca_once_value(code, self.vector(None)) for place in tile}
        with cgutils.for_range(code, k) as loop:
            l = loop.index
            # A complex product is Re a times b, plus Im a times i b.
            of_b = [
                self._load(address(b, l, b_down, x), mask) for x, mask in zip(columns, masks, strict=True)
            ]
            for part in range(self.parts):
                of_b = [*map(self._times_i, of_b)] if part else of_b
                for r, row in enumerate(rows):
                    entry = address(a, row, a_down, code.mul(l, a_across))
                    of_a = self._repeated(self._part(entry, part))
                    for v, x in enumerate(of_b):
                        self._add_to(sums[r, v], code.fmul(of_a, x, flags=["contract"]))
        targets = {(r, v): address(out, rows[r], out_down, columns[v]) for r, v in tile}
        with code.if_then(cgutils.as_bool_bit(code, adds)):
            for r, v in tile:
                self._add_to(sums[r, v], self._load(targets[r, v], masks[v]))
        for r, v in tile:
            self._store(code.load(sums[r, v]), targets[r, v], masks[v])

    # Each method below writes one instruction, or a few.

    def _at_most(self, x: Any, limit: int) -> Any:
        return self.code.select(self.code.icmp_signed("<", x, _index(limit)), x, _index(limit))

    def _add_to(self, total: Any, x: Any) -> None:
        self.code.store(self.code.fadd(self.code.load(total), x, flags=["contract"]), total)

    def _part(self, entry: Any, part: int) -> Any:
        return self.code.load(self.code.gep(self.code.bitcast(entry, self.real.as_pointer()), [_index(part)]))

    def _repeated(self, x: Any) -> Any:
        first = self.code.insert_element(ir.VectorType(x.type, self.vector.count)(None), x, _index(0))
        return self.code.shuffle_vector(first, first, _lanes([0] * self.vector.count))

    def _times_i(self, x: Any) -> Any:
        """Each pair (re, im) becomes (-im, re). The lanes of -x are counted after those of x."""
        count = self.vector.count
        sources = [n - 1 if n % 2 else count + n + 1 for n in range(count)]
        return self.code.shuffle_vector(x, self.code.fneg(x), _lanes(sources))

    def _mask(self, entries: Any) -> Any:
        """It selects the first ``entries`` of a vector. The memory of the others is never touched."""
        owners = _lanes([n // self.parts for n in range(self.vector.count)])
        return self.code.icmp_signed("<", owners, self._repeated(self.code.trunc(entries, _int32)))

    def _load(self, address: Any, mask: Any) -> Any:
        return self._masked("load", self.vector, *self._as_vector(address), mask, self.vector(None))

    def _store(self, x: Any, address: Any, mask: Any) -> None:
        self._masked("store", ir.VoidType(), x, *self._as_vector(address), mask)

    def _as_vector(self, address: Any) -> tuple[Any, Any]:
        """The address of a vector, and the bytes to which it is aligned at least."""
        return self.code.bitcast(address, self.vector.as_pointer()), _int32(4)

    def _masked(self, action: str, result: Any, *arguments: Any) -> Any:
        name = f"llvm.masked.{action}.v{self.vector.count}{self.real.intrinsic_name}.p0"
        kind = ir.FunctionType(result, [x.type for x in arguments])
        return self.code.call(cgutils.get_or_insert_function(self.code.module, kind, name), arguments)


def _lanes(numbers: list[int]) -> Any:
    return ir.VectorType(_int32, len(numbers))(numbers)

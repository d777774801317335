"""Matrix products for loops that Numba compiles.

At a bond dimension below a few hundred, a contraction consists of thousands of tiny products, and a call from
Python takes longer than the product itself. Compiled code calls the same BLAS in a twentieth of that time,
and `small_products` is faster still.

A matrix is passed as an address with a shape, so that one compiled loop serves every type of number. Nothing
here can check an address. So the caller must keep each array alive, and contiguous in the type of its `Blas`.
"""

import ctypes
from functools import cache
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic, register_jitable
from threadpoolctl import threadpool_info

from .small_products import largest_small_size, small_product

SET, ADD = np.int64(0), np.int64(1)
"""What `product` does with its result. As plain integers, each would make Numba compile it once more."""
_LETTERS = {"float32": "s", "float64": "d", "complex64": "c", "complex128": "z"}
_ZERO_AND_ONE = {name: np.arange(2).astype(name) for name in _LETTERS}
_PLAIN, _TRANSPOSED = ord("N"), ord("T")
_WORTH_THREADS = 64
"""From about this size of a square matrix on, OpenBLAS shares a product among its threads."""


class Blas(NamedTuple):
    """The addresses of the routines for one type of number, and of the numbers 0 and 1."""

    gemm: int
    axpy: int
    zero: int
    one: int
    itemsize: int
    small_product: int
    small_entries: int
    """A product is small if its second factor has at most so many entries."""


@cache
def blas_for(dtype: np.dtype) -> Blas:
    gemm, axpy = (_routine(_LETTERS[dtype.name] + name) for name in ("gemm", "axpy"))
    size = largest_small_size(dtype)
    if any(each["num_threads"] > 1 for each in _libraries()):
        size = min(size, _WORTH_THREADS)
    small = small_product(dtype).address if size else 0
    zero = _ZERO_AND_ONE[dtype.name].ctypes.data
    return Blas(gemm, axpy, zero, zero + dtype.itemsize, dtype.itemsize, small, size**2)


def _routine(name: str) -> int:
    """It is NumPy's own, if that has one. Used in turn with SciPy's BLAS, their threads would compete."""
    for library in _libraries():
        if routine := getattr(ctypes.CDLL(library["filepath"]), f"scipy_{name}_64_", None):
            return ctypes.cast(routine, ctypes.c_void_p).value or 0
    return get_cython_function_address("scipy.linalg.cython_blas", name)


@cache
def _libraries() -> list[dict[str, Any]]:
    return [each for each in threadpool_info() if each["user_api"] == "blas"]


class Matrix(NamedTuple):
    """A matrix in memory. Its rows lie `stride` numbers apart, or its columns if it `is_transposed`."""

    address: int
    rows: int
    columns: int
    stride: int
    is_transposed: int

    @classmethod
    def of(cls, array: np.ndarray) -> "Matrix":
        """Either the rows or the columns of the array must be contiguous."""
        (rows, columns), (down, across), size = array.shape, array.strides, array.itemsize
        if across == size or columns <= 1:
            return cls(array.ctypes.data, rows, columns, down // size if rows > 1 else columns, 0)
        assert down == size or rows <= 1
        return cls(array.ctypes.data, rows, columns, across // size, 1)


# The functions below are compiled as parts of the loops that call them.


@register_jitable
def address_of(array: np.ndarray) -> int:
    return np.int64(array.ctypes.data)  # type: ignore[return-value]


@register_jitable
def matrix(address: int, rows: int, columns: int) -> Matrix:
    return Matrix(address, rows, columns, columns, 0)


@register_jitable
def transposed(a: Matrix) -> Matrix:
    return Matrix(a.address, a.columns, a.rows, a.stride, 1 - a.is_transposed)


@register_jitable
def product(blas: Blas, out: Matrix, a: Matrix, b: Matrix, adds: int) -> None:
    """``out = a @ b`` for `SET`, and ``out += a @ b`` for `ADD`. ``out`` is not transposed."""
    if not (out.rows and out.columns):
        return
    if not b.is_transposed and 0 < b.rows * b.columns <= blas.small_entries:
        down, across = (1, a.stride) if a.is_transposed else (a.stride, 1)
        addresses, shape = (out.address, a.address, b.address), (out.rows, out.columns, a.columns)
        _call(blas.small_product, (*addresses, *shape, out.stride, down, across, b.stride, adds))
    else:
        # BLAS has Fortran's order, and so gets b^T a^T.
        _call(
            blas.gemm,
            (
                _pointer_to(_TRANSPOSED if b.is_transposed else _PLAIN),
                _pointer_to(_TRANSPOSED if a.is_transposed else _PLAIN),
                _pointer_to(out.columns),
                _pointer_to(out.rows),
                _pointer_to(a.columns),
                blas.one,
                b.address,
                _pointer_to(max(b.stride, 1)),
                a.address,
                _pointer_to(max(a.stride, 1)),
                blas.one if adds else blas.zero,
                out.address,
                _pointer_to(out.stride),
            ),
        )


@register_jitable
def add_multiple(blas: Blas, out: Matrix, factor: int, a: Matrix) -> None:
    """``out += x * a``, where ``out`` is not transposed, and ``factor`` is the address of x."""
    down, across = (1, a.stride) if a.is_transposed else (a.stride, 1)
    for row in range(out.rows):
        source, target = (
            a.address + row * down * blas.itemsize,
            out.address + row * out.stride * blas.itemsize,
        )
        _call(
            blas.axpy, (_pointer_to(out.columns), factor, source, _pointer_to(across), target, _pointer_to(1))
        )


@intrinsic
def clear(_: Any, address: Any, size: Any) -> Any:
    """Set ``size`` bytes to zero."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        cgutils.memset(builder, builder.inttoptr(arguments[0], cgutils.voidptr_t), arguments[1], 0)

    return numba.void(numba.intp, numba.intp), generate


@intrinsic
def _pointer_to(_: Any, value: Any) -> Any:
    """Fortran takes every number by its address. It may read just the first bytes, which are the lowest."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ptrtoint(cgutils.alloca_once_value(builder, arguments[0]), cgutils.intp_t)

    return numba.intp(numba.intp), generate


@intrinsic
def _call(_: Any, routine: Any, addresses: Any) -> Any:
    """Call the routine at one address. Its arguments are addresses, or integers of the same size."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointers = [
            builder.inttoptr(x, cgutils.voidptr_t) for x in cgutils.unpack_tuple(builder, arguments[1])
        ]
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), pointers)

    return numba.void(numba.intp, numba.types.UniTuple(numba.intp, len(addresses))), generate

"""Matrix products for loops that Numba compiles.

At a bond dimension below a few hundred, a contraction consists of thousands of tiny products, and a call from
Python takes longer than the product itself. Compiled code calls the same BLAS in a twentieth of that time.

A matrix is passed as an address with a shape, so that one compiled loop serves every type of number. Nothing
here can check an address. So the caller must keep each array alive, and contiguous in the type of its `Blas`.
"""

import ctypes
import pickle
from collections.abc import Callable
from functools import cache, wraps
from hashlib import sha256
from pathlib import Path
from types import FunctionType
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import binding, ir
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic, register_jitable
from threadpoolctl import threadpool_info

from ..errors import InputError

_LETTERS = {"float32": "s", "float64": "d", "complex64": "c", "complex128": "z"}
_ONES = {name: np.ones(1, name) for name in _LETTERS}
_PLAIN, _TRANSPOSED = ord("N"), ord("T")
_ANY_ORDER = {"reassoc", "contract"}
"""The compiler may reorder a sum, as BLAS does."""


def require_compiler() -> None:
    """The loops cannot run as plain Python."""
    if numba.config.DISABLE_JIT:
        raise InputError("NUMBA_DISABLE_JIT is set, but a run needs Numba to compile its loops. Unset it.")


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function at its first call, and again only if its first argument has another dtype."""
    loops: dict[np.dtype | None, Callable[..., Any]] = {}

    @wraps(function)
    def call(*arguments: Any) -> Any:
        if (dtype := getattr(arguments[0], "dtype", None)) not in loops:
            loops[dtype] = _compiled_for(tuple(map(numba.typeof, arguments)), function)
        return loops[dtype](*arguments)

    return call


def _compiled_for(types: tuple, function: Callable[..., Any]) -> Callable[..., Any]:
    """The machine code is kept on disk, unless that fails.

    Numba's cache has no lock, and misses a change to this file. After an upgrade, or if several jobs start at
    once, it could return the wrong code. So its files are named after all that decides their content.
    """
    try:
        sources = [Path(name).read_bytes() for name in (__file__, function.__code__.co_filename)]
        machine = binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten(), numba.__version__
        renamed = FunctionType(function.__code__, function.__globals__)
        renamed.__qualname__ += "_" + sha256(repr((sources, types, machine)).encode()).hexdigest()[:16]
        return numba.njit([types], fastmath=_ANY_ORDER, cache=True)(renamed)
    except (RuntimeError, OSError, EOFError, pickle.UnpicklingError):
        return numba.njit([types], fastmath=_ANY_ORDER)(function)


class Blas(NamedTuple):
    """The addresses of the routines for one type of number, and of the number 1."""

    gemm: int
    axpy: int
    one: int
    itemsize: int


@cache
def blas_for(dtype: np.dtype) -> Blas:
    gemm, axpy = (_routine(_LETTERS[dtype.name] + name) for name in ("gemm", "axpy"))
    return Blas(gemm, axpy, _ONES[dtype.name].ctypes.data, dtype.itemsize)


def _routine(name: str) -> int:
    """It is NumPy's own, if that has one. Used in turn with SciPy's BLAS, their threads would compete."""
    for library in _openblas_libraries():
        if routine := getattr(library, f"scipy_{name}_64_", None):
            return ctypes.cast(routine, ctypes.c_void_p).value or 0
    return get_cython_function_address("scipy.linalg.cython_blas", name)


@cache
def _openblas_libraries() -> list[ctypes.CDLL]:
    return [ctypes.CDLL(each["filepath"]) for each in threadpool_info() if each["internal_api"] == "openblas"]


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
def add_product(blas: Blas, out: Matrix, a: Matrix, b: Matrix) -> None:
    """``out += a @ b``, where ``out`` is not transposed. BLAS has Fortran's order, and so gets b^T a^T."""
    if out.rows and out.columns and a.columns:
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
                _pointer_to(b.stride),
                a.address,
                _pointer_to(a.stride),
                blas.one,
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
    """Call the Fortran routine at one address, with a tuple of addresses as its arguments."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointers = [
            builder.inttoptr(x, cgutils.voidptr_t) for x in cgutils.unpack_tuple(builder, arguments[1])
        ]
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), pointers)

    return numba.void(numba.intp, numba.types.UniTuple(numba.intp, len(addresses))), generate

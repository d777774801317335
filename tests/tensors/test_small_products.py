"""The products of compiled loops against NumPy's, for every kind of tile and of processor."""

import os
import subprocess
import sys
from itertools import product

import numba
import numpy as np
import pytest

from tenpy_lanczos.tensors import blas
from tenpy_lanczos.tensors.compiling import processor

DTYPES = [np.float32, np.float64, np.complex64, np.complex128]


@numba.njit
def multiply(routines, out, a, b, adds):
    blas.product(routines, out, a, b, adds)


def framed(rng, rows, columns, dtype):
    """A random matrix inside a frame of NaN, which would spoil any product that read it."""
    whole = np.full((rows + 2, columns + 70), np.nan, dtype)
    inside = whole[1 : rows + 1, 3 : columns + 3]
    inside[...] = rng.normal(size=(rows, columns))
    if whole.dtype.kind == "c":
        inside += 1j * rng.normal(size=(rows, columns))
    return whole, inside


def assert_products(dtype):
    rng, routines = np.random.default_rng(0), blas.blas_for(np.dtype(dtype))
    shapes = [*product(range(1, 10), range(1, 51), [0, 1, 5]), (70, 600, 500), (3, 5000, 6)]
    for (m, n, k), adds in product(shapes, [blas.SET, blas.ADD]):
        frame, out = framed(rng, m, n, dtype)
        a = framed(rng, k, m, dtype)[1].T if rng.random() < 0.5 else framed(rng, m, k, dtype)[1]
        b = framed(rng, n, k, dtype)[1].T if rng.random() < 0.2 else framed(rng, k, n, dtype)[1]
        expected = a @ b + (out if adds else 0)
        if not adds:
            out[...] = np.nan
        multiply(routines, *map(blas.Matrix.of, (out, a, b)), adds)
        assert np.abs(out - expected).max() <= 20 * (k + 1) * np.finfo(dtype).eps, (m, n, k)
        assert np.isfinite(frame).sum() == out.size


@pytest.mark.parametrize("dtype", DTYPES)
def test_a_product_is_right_and_touches_nothing_beside_its_matrices(dtype):
    assert_products(dtype)


@pytest.mark.slow
@pytest.mark.parametrize("features", ["+avx,+avx2,+fma", "+sse2"])
def test_processors_with_smaller_vectors_give_the_same_products(features):
    if not set(features.split(",")) <= set(processor()[2].split(",")):
        pytest.skip("This processor cannot imitate that one.")
    imitation = {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": features, "NUMBA_CACHE_DIR": "cache"}
    environment = os.environ | imitation | {"PYTHONPATH": os.pathsep.join(sys.path)}
    subprocess.run([sys.executable, __file__], env=environment, check=True)


if __name__ == "__main__":
    for dtype in DTYPES:
        assert_products(dtype)

"""Measure how close a time step on an infinite cylinder comes to the rate of a large matrix product.

    python -m benchmarks.kernel

The step is run three times: to count the multiplications in its products, to time it on one thread, and to
time it on two. Its *share* is the time that those multiplications take in one large product of the same
precision, over the time of the whole step. Eigensystems, copies and files count only as time.
"""

import ctypes
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from unittest.mock import patch

import numpy as np
import tenpy
from threadpoolctl import threadpool_limits

import tenpy_lanczos
from tenpy_lanczos.methods.windows.tasks import StepWindow
from tenpy_lanczos.tensors import blas, bond, contraction, tdvp

CYLINDER = {"lattice": "Square", "Lx": 2, "Ly": 4, "bc_y": "cylinder", "conserve": "Sz", "bc_MPS": "infinite"}
NEEL = {"method": "lat_product_state", "product_state": [[["up"], ["down"]], [["down"], ["up"]]]}
GEMM = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 13)
LARGE = 2000


def wall_time(action: Callable[[], object], threads: int) -> float:
    with threadpool_limits(threads):
        blas.blas_for.cache_clear()  # It depends on the number of threads.
        start = time.perf_counter()
        action()
        return time.perf_counter() - start


def per_multiplication(dtype: np.dtype) -> float:
    a, b = np.ones((2, LARGE, LARGE), dtype)
    return min(wall_time(lambda: a @ b, 1) for _ in range(3)) / LARGE**3


def multiplications(action: Callable[[], object]) -> Counter:
    """Those of the compiled loops and of the density matrices, by their type of number."""
    counts, callbacks, column_basis = Counter(), [], tdvp.column_basis

    @cache
    def counting_blas(dtype: np.dtype) -> blas.Blas:
        plain = blas.blas_for(dtype)

        def gemm(*arguments: int) -> None:
            counts[dtype] += np.prod([ctypes.c_int64.from_address(size).value for size in arguments[2:5]])
            GEMM(plain.gemm)(*arguments)

        callbacks.append(GEMM(gemm))
        return plain._replace(gemm=ctypes.cast(callbacks[-1], ctypes.c_void_p).value, small_entries=0)

    def counting_basis(matrices: dict, truncation: object) -> dict:
        counts[np.dtype(complex)] += sum(len(m) * m.size for m in matrices.values())
        return column_basis(matrices, truncation)

    with (
        patch.object(bond, "blas_for", counting_blas),
        patch.object(contraction, "blas_for", counting_blas),
        patch.object(tdvp, "column_basis", counting_basis),
    ):
        action()
    return counts


class Measured(BaseException):
    pass


def measure(symmetry: str, chi: int) -> None:
    """It takes the second step of one source, since the first has yet to fill the bonds."""
    run = StepWindow.run

    def measuring(task: StepWindow, workspace: object) -> object:
        if task.last is None:
            return run(task, workspace)
        counts = multiplications(lambda: run(task, workspace))
        one, two = (wall_time(lambda: run(task, workspace), threads) for threads in (1, 2))
        share = sum(count * per_multiplication(dtype) for dtype, count in counts.items()) / one
        print(f"{symmetry}, chi {chi}: {one:.1f} s, share {share:.0%}; two threads gain {one / two:.2f}")
        raise Measured

    with patch.object(StepWindow, "run", measuring), suppress(Measured), threadpool_limits(1):
        tenpy_lanczos.compute(
            tenpy.SpinModel(dict(CYLINDER)),
            {"opname": "Sz", "mps_idx": 0},
            initial_state_params=NEEL,
            krylov_params={"symmetry": symmetry, "check": False, "trunc_params": {"chi_max": chi}},
        )


if __name__ == "__main__":
    for size in ("abelian", 256), ("SU2", 256), ("abelian", 512):
        measure(*size)

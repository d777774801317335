"""Single steps, timed in this process on one thread."""

import time
from collections import Counter
from collections.abc import Callable

import numpy as np
from threadpoolctl import threadpool_limits

from simulations.chain import heisenberg
from tenpy_lanczos.ground_state.model import System, build_model
from tenpy_lanczos.krylov.compress import CompressedStates
from tenpy_lanczos.krylov.frames import fitted_frames
from tenpy_lanczos.krylov.problem import Problem
from tenpy_lanczos.krylov.tangent import TangentStates
from tenpy_lanczos.tensors.blocks import Tensor, to_arrays
from tenpy_lanczos.tensors.truncation import Truncation, left_canonical, normalized

_SECTOR_SHARES = {0: 0.3125, 1: 0.287, 2: 0.233, 3: 0.158, 4: 0.094, 5: 0.049, 6: 0.017, 7: 0.006}
"""By |2 Sz|, as in the middle of the ring of 32 at chi 256."""


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The best of a few, after one to warm up."""
    times = []
    with threadpool_limits(1):
        for _ in range(repeats + 1):
            start = time.process_time()
            work()
            times.append(time.process_time() - start)
    return min(times[1:])


def spaces(L: int, chi: int) -> tuple[TangentStates, np.ndarray, CompressedStates, dict]:
    """Both methods on the ring, each with a vector: a random state with a ground state's blocks."""
    hamiltonian, rng = System.of(build_model(heisenberg(L, chi))[0]).hamiltonian, np.random.default_rng(0)
    legs = [{(0,): 1}]
    for bond in range(1, L):
        charges = [q for q in range(-7, 8) if (q + bond) % 2 == 0 and abs(q) <= min(bond, L - bond)]
        legs.append({(q,): max(1, round(chi * _SECTOR_SHARES[abs(q)])) for q in charges})
    legs.append({(0,): 1})
    state = [
        Tensor.zeros(site, legs[i], legs[i + 1], np.dtype(float)).map(
            lambda m: rng.normal(size=m.shape) / np.sqrt(chi)
        )
        for i, site in enumerate(hamiltonian.sites)
    ]
    state = normalized(left_canonical(state))[0]
    problem = Problem.build(hamiltonian, state)
    tangent = TangentStates(problem, fitted_frames(problem.sites, [(1.0, state)], [(1.0, state)], chi))
    x = tangent.space.fix_gauge(rng.normal(size=tangent.space.size))
    return tangent, x, CompressedStates(problem, Truncation(chi)), to_arrays(state)


def _kind(function: Callable, arguments: tuple) -> str:
    if function is not np.matmul:
        return "sums and zeros"
    a, b, _ = arguments
    return "MPO matrices" if b.ndim == 2 and len(a) <= 8 and b.shape[1] > 8 * a.shape[1] else "bond products"


def _rate(chi: int) -> str:
    """Necessary are the products between bond matrices, less the identity channel, one of eight."""
    tangent, x, *_ = spaces(32, chi)
    square = np.ones((1024, 1024))
    machine = 2 * 1024**3 / seconds(lambda: square @ square, 10) / 1e9
    taken, profile, operations = seconds(lambda: tangent.hamiltonian(x), 10), Counter(), 0.0
    with threadpool_limits(1):
        for function, arguments in tangent.hamiltonian.program.operations:
            start = time.perf_counter()
            function(*arguments)
            profile[kind := _kind(function, arguments)] += time.perf_counter() - start
            if kind == "bond products":
                operations += 2.0 * arguments[2].size * arguments[0].shape[1]
    rate = 7 / 8 * operations / taken / 1e9
    shares = ", ".join(f"{kind} {spent / profile.total():.0%}" for kind, spent in profile.most_common())
    return f"{taken:.3f} s, {rate:.1f} of {machine:.1f} GFLOP/s, {rate / machine:.0%}; time in {shares}"


def rates(chis: list[int]) -> None:
    for chi in chis:
        print(f"  chi {chi}: {_rate(chi)}", flush=True)


def growth() -> None:
    for L, chi in (32, 64), (100, 64), (320, 64), (32, 128), (32, 256), (32, 512):
        print(f"  L = {L}, chi {chi}: {_step_times(L, chi)}", flush=True)


def _step_times(L: int, chi: int) -> str:
    tangent, x, compress, f = spaces(L, chi)
    times = seconds(lambda: tangent.step([x, x], 1.0)), seconds(lambda: compress.step([f, f], 1.0), 1)
    return "tangent {:.4f}, compress {:.3f}".format(*times)

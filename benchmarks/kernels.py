"""Single steps, timed in this process on one thread."""

import time
from collections.abc import Callable

import numpy as np
from threadpoolctl import threadpool_limits

from simulations.chain import heisenberg
from tenpy_lanczos.methods.compress.lanczos import next_vector
from tenpy_lanczos.methods.tangent.frames import fitted_frames
from tenpy_lanczos.methods.tangent.lanczos import TangentLanczos
from tenpy_lanczos.model.hamiltonian import Hamiltonian
from tenpy_lanczos.model.system import System, build_model
from tenpy_lanczos.tensors import loops
from tenpy_lanczos.tensors.blocks import Tensor, add, mirror
from tenpy_lanczos.tensors.mpo import Mpo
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


def spaces(L: int, chi: int) -> tuple[Hamiltonian, TangentLanczos, np.ndarray, list[Tensor]]:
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
    H = Hamiltonian.around(state, hamiltonian)
    tangent = TangentLanczos(H, fitted_frames(H.sites, [(1.0, state)], [(1.0, state)], chi))
    x = tangent.space.fix_gauge(rng.normal(size=tangent.space.size))
    return H, tangent, x, state


def _necessary(tangent: TangentLanczos, hamiltonian: Mpo) -> float:
    """The operations between bond matrices for whole MPOs, less the identity channel, one of eight.

    Each of the two passes has two products for the stage spread, one for close, and one for the result.
    """
    frames, total = tangent.space.frames, 0.0
    for mpo, behind, ahead in (
        (hamiltonian, frames.left, frames.right),
        (
            hamiltonian.mirrored,
            mirror(frames.right),
            mirror(frames.left),
        ),
    ):
        for W, A, B in zip(mpo.Ws, behind, ahead, strict=True):
            for q, width in A.left.items():
                for offset, inputs in W.at(q).inputs.items():
                    for channel, count, _ in inputs:
                        ket = add(q, channel, W.site.mod, -1)
                        rows = A.left.get(ket, 0) + B.left.get(ket, 0)
                        total += 2 * count * rows * width * B.right.get(add(q, offset, W.site.mod, -1), 0)
                for _, right in W.site.steps(q):
                    height = W.right.rows(right, B.right)[1]
                    total += 2 * height * width * (A.right.get(right, 0) + B.right.get(right, 0))
    return 7 / 8 * total


def _rate(chi: int) -> str:
    H, tangent, x, *_ = spaces(32, chi)
    square, program = np.ones((1024, 1024)), tangent.hamiltonian.program
    machine, taken = np.min(
        [(seconds(lambda: square @ square), seconds(lambda: tangent.hamiltonian(x))) for _ in range(4)],
        axis=0,
    )
    table = program.table()
    done = 2.0 * np.sum(
        np.prod(table[np.isin(table[:, 0], [loops.SET_PRODUCT, loops.ADD_PRODUCT])][:, [3, 4, 9]], axis=1)
    )
    peak, necessary = 2 * 1024**3 / machine, _necessary(tangent, H.mpo)
    return (
        f"{taken:.3f} s; of the machine's {peak / 1e9:.1f} GFLOP/s, {necessary / taken / peak:.0%} by "
        f"the count for whole MPOs, and {done / taken / peak:.0%} by the products that are done"
    )


def rates(chis: list[int]) -> None:
    for chi in chis:
        print(f"  chi {chi}: {_rate(chi)}", flush=True)


def growth() -> None:
    for L, chi in (32, 64), (100, 64), (320, 64), (32, 128), (32, 256), (32, 512):
        print(f"  L = {L}, chi {chi}: {_step_times(L, chi)}", flush=True)


def _step_times(L: int, chi: int) -> str:
    H, tangent, x, f = spaces(L, chi)
    times = (
        seconds(lambda: tangent.next_vector([x, x], 1.0)),
        seconds(lambda: next_vector(H, f, f, 1.0, Truncation(chi)), 1),
    )
    return "tangent {:.4f}, compress {:.3f}".format(*times)

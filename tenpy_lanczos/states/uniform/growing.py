"""The package's own iDMRG, which refines TeNPy's uniform state and finds that under SU(2).

The chain grows by one cell in its middle at each step, as McCulloch describes in arXiv:0804.2509.
"""

import numpy as np

from ...tensors.blocks import Tensor
from ...tensors.bond import BondLanczos, BondSpace
from ...tensors.contraction import Environment
from ...tensors.mpo import Mpo
from ...tensors.mps import Mps, mirror
from ...tensors.truncation import Matrices, Truncation, left_canonical
from ...tensors.uniform.mpo import Generator
from ...tensors.uniform.state import SVD_MIN, UniformMps, polar, times
from ...tensors.uniform.transfer import carried
from ..ground.sweeps import Effort, half_sweep


def grown(generator: Generator, chi: int, cells: int, effort: Effort) -> tuple[UniformMps, float]:
    """Insert so many cells into a uniform state, and repeat the last one.

    The number is the energy that each cell of the second half has added, counted from the old state's.
    """
    state, n = generator.state, len(generator.mpo.Ws)
    Ws, (left, right), between, energies = generator.mpo.Ws, generator.edges, state.centre, []
    chain, truncation, cells = state.chain(1), Truncation(chi, SVD_MIN), cells + -cells % 4
    for step in range(cells + 1):
        # Sweep through the new cell. Every other one begins in the middle of the lattice's cell.
        chain = list(mirror(left_canonical(mirror(chain))))
        chain = half_sweep(Mpo(Ws), chain, truncation, effort, edges=(left, right))

        # Both halves of the cell join the environments.
        half = n - n // 2 if step % 2 else n // 2
        first, (turned, transposed) = chain[:half], _isometries_and_rest(mirror(chain[half:]))
        centre = {q: matrix.T for q, matrix in transposed.items()}
        left = carried(left, first, Ws[:half], first)
        right = carried(right, turned, Mpo(Ws[half:]).mirrored.Ws, turned)
        if step % (cells // 2) == 0:
            energies.append(_energy(left, centre, right))

        # The second half leads back to the bond on which the cell began, where the last step has left its
        # Schmidt values. Dividing by those is a change of basis, once the state has converged.
        second, rest = _isometries_and_rest(chain[half:])
        turn = {q: polar(rest[q]) @ polar(between[q]).conj().T for q in rest.keys() & between.keys()}
        second[-1] = times(second[-1], turn, first[0].left)
        chain = [*second, *first[:-1], times(first[-1], centre, right.ket)]
        Ws, between = Ws[half:] + Ws[:half], centre
    return UniformMps.of(state.symmetry, [*first, *second]), (energies[2] - energies[1]) / (cells // 2)


def _isometries_and_rest(chain: Mps) -> tuple[list[Tensor], Matrices]:
    """A chain as left isometries, times a matrix on its last bond."""
    *isometries, last = left_canonical(chain)
    factors = {q: np.linalg.qr(m) for q, m in last.matrices().items() if m.size}
    isometry = Tensor.from_matrices(last.site, last.left, {q: f[0] for q, f in factors.items()})
    return [*isometries, isometry], {q: f[1] for q, f in factors.items()}


def _energy(left: Environment, centre: Matrices, right: Environment) -> float:
    lanczos = BondLanczos(left, right, BondSpace(left.ket, right.ket).flat(centre), 1)
    lanczos.step()
    return lanczos.a[0]

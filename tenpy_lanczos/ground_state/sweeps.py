"""Two-site DMRG on blocks, for the further states that a run needs beside TeNPy's.

These are the same state at another bond dimension, and the next states of a sector. A sweep here is
a function of plain arrays, so that any worker can do it, and a checkpoint can follow it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from ..tensors.blocks import Charge, Leg, Mps, Tensor, fused_leg, mirror
from ..tensors.bond import BondOperator, BondSpace
from ..tensors.contraction import Environment, enlarge, environments
from ..tensors.mpo import Mpo
from ..tensors.truncation import Matrices, Truncation, column_basis, normalized

_EXHAUSTED = 1e-14


@dataclass(frozen=True)
class Effort:
    """How far each two-site problem is solved."""

    iterations: int
    tolerance: float
    """The norm of the residual at which to stop early, as an energy."""
    noise: float = 0.0
    """The weight of White's perturbation, Phys. Rev. B 72, 180403 (2005), in the density matrix."""


def sweep(
    H: Mpo,
    state: Mps,
    truncation: Truncation,
    effort: Effort,
    lower: Sequence[Mps] = (),
    penalty: float = 0.0,
) -> list[Tensor]:
    """From right to left and back. All states are normalized and left-canonical.

    It minimizes ``H + penalty * sum |lower><lower|``.
    """
    turned = [mirror(other) for other in lower]
    state = _half_sweep(H.mirrored, list(mirror(state)), truncation, effort, turned, penalty)
    return _half_sweep(H, list(mirror(state)), truncation, effort, lower, penalty)


def _half_sweep(
    H: Mpo, state: list[Tensor], truncation: Truncation, effort: Effort, lower: Sequence[Mps], penalty: float
) -> list[Tensor]:
    """A right-canonical state in, and a left-canonical one out."""
    one = Mpo.identity(H.sites)
    sandwiches = [(H, state), *((one, other) for other in lower)]
    lefts = [Environment.edge(state[0].left, mpo.couplings[0], ket[0].left) for mpo, ket in sandwiches]
    rights = [environments(mirror(state), mpo.mirrored, mirror(ket))[:-1] for mpo, ket in sandwiches]
    centre, result = state[0], []
    for i, following in enumerate(state[1:]):
        turned = following.mirrored()
        space = BondSpace(fused_leg(centre.left, centre.site), fused_leg(turned.left, turned.site))
        left_block = _with_site(lefts[0], H, i, centre, space.rows)
        right_block = _with_site(rights[0].pop(), H.mirrored, -2 - i, turned, space.columns)
        hamiltonian = BondOperator(space, left_block, right_block, centre.site.mod)

        # The lower states, as far as the basis of this bond holds them.
        halves = [
            enlarge(env, one.couplings[i], other[i]) for env, other in zip(lefts[1:], lower, strict=True)
        ]
        avoided = []
        for half, envs, other in zip(halves, rights[1:], lower, strict=True):
            rest = enlarge(envs.pop(), one.mirrored.couplings[-2 - i], other[i + 1].mirrored())
            avoided.append(space.flat({q: half.matrices[q].T @ rest.matrices[q] for q in space.rows}))

        first, second = centre.matrices(), turned.matrices()
        guess = space.flat({q: first[q] @ second[q].T for q in first if q in space.rows})
        theta = space.matrices(_lowest(hamiltonian, np.array(avoided), penalty, guess, effort))
        basis = column_basis(_perturbed(theta, hamiltonian, effort.noise), truncation)

        A = Tensor.from_matrices(centre.site, centre.left, basis)
        result.append(A)
        lefts = [enlarge(lefts[0], H.couplings[i], A).close(A), *(half.close(A) for half in halves)]
        remainder = {q: theta[q].T @ u.conj() for q, u in basis.items()}
        centre = Tensor.from_matrices(turned.site, turned.left, remainder).mirrored()
    return normalized([*result, centre])[0]


def _with_site(env: Environment, H: Mpo, i: int, like: Tensor, fused: Leg) -> Environment:
    """An environment grown by a site, with no state left out."""
    unit = Tensor.from_matrices(like.site, like.left, {q: np.eye(dim) for q, dim in fused.items()})
    block = enlarge(env, H.couplings[i], unit)
    return Environment(block.channels, block.ket, {q: block.matrices[q] for q in fused})


def _perturbed(theta: Matrices, hamiltonian: BondOperator, noise: float) -> Matrices:
    """Columns whose density matrix also holds what the left parts of H make of theta."""
    if not noise:
        return theta
    extra: dict[Charge, np.ndarray] = {q: hamiltonian.left_parts(theta, q).T for q in theta}
    factor = np.sqrt(noise) / np.linalg.norm([np.linalg.norm(m) for m in extra.values()])
    return {q: np.hstack([theta[q], factor * extra[q]]) for q in theta}


def _lowest(
    hamiltonian: Callable[[np.ndarray], np.ndarray],
    avoided: np.ndarray,
    penalty: float,
    guess: np.ndarray,
    effort: Effort,
) -> np.ndarray:
    """The lowest Ritz vector of a Lanczos recursion from ``guess``."""
    vectors, a, b = [guess / np.linalg.norm(guess)], [], [0.0]
    while True:
        x = hamiltonian(vectors[-1])
        if len(avoided):
            x = x + penalty * (avoided.conj() @ vectors[-1]) @ avoided
        a.append(np.vdot(vectors[-1], x).real)
        size = np.linalg.norm(x)
        for vector in reversed(vectors):
            x -= np.vdot(vector, x) * vector
        _, c = scipy.linalg.eigh_tridiagonal(a, b[1:], check_finite=False)
        b.append(float(np.linalg.norm(x)))
        solved = b[-1] * abs(c[-1, 0]) <= effort.tolerance or b[-1] <= _EXHAUSTED * size
        if solved or len(vectors) >= min(effort.iterations, len(guess)):
            lowest = sum(factor * vector for factor, vector in zip(c[:, 0], vectors, strict=True))
            return lowest / np.linalg.norm(lowest)
        vectors.append(x / b[-1])

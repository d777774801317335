"""The package's own two-site DMRG, for the states that a run needs beside TeNPy's.

These are the same state at another bond dimension, the next states of a sector, and states under SU(2). A
sweep is a function of plain arrays, so that any worker can do it, and a checkpoint can follow it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import hypot

import numpy as np

from ...tensors.blocks import Charge, Tensor, fuse, fused_leg
from ...tensors.bond import BondLanczos, BondSpace, perturbed
from ...tensors.contraction import Edges, Environment, environments
from ...tensors.mpo import Mpo
from ...tensors.mps import Mps, mirror
from ...tensors.truncation import Matrices, Truncation, column_basis, compressed, normalized

_EXHAUSTED = 1e-14
"""A two-site Krylov space is exhausted if orthogonalization leaves less than this share of the norm of Hx,
which is near the rounding error."""


@dataclass(frozen=True)
class Effort:
    """How far each two-site problem is solved."""

    iterations: int
    """The largest number of Lanczos vectors."""
    tolerance: float
    """The norm of the residual at which to stop early, as an energy."""
    noise: float = 0.0
    """The weight of White's perturbation, Phys. Rev. B 72, 180403 (2005), in the density matrix."""
    fills_the_bonds: bool = False
    """Whether the room that the state leaves on its bonds is filled with random states without weight.

    A state with little entanglement, such as that of one particle, otherwise has two-site problems of only a
    few dimensions. A sweep is then a mere relaxation, which takes very long to separate close levels.
    """
    seed: int = 0


def sweep(
    H: Mpo,
    state: Mps,
    truncation: Truncation,
    effort: Effort,
    lower: Sequence[Mps] = (),
    penalty: float = 0.0,
) -> list[Tensor]:
    """One sweep, from right to left and back, which lowers ``H + penalty * sum |lower><lower|``.

    The ``state``, the ``lower`` states and the result are all normalized and left-canonical.
    """
    turned = [mirror(other) for other in lower]
    state = half_sweep(H.mirrored, list(mirror(state)), truncation, effort, turned, penalty)
    state = half_sweep(H, list(mirror(state)), truncation, effort, lower, penalty)
    return normalized(compressed(state, truncation))[0] if effort.fills_the_bonds else state


def half_sweep(
    H: Mpo,
    state: list[Tensor],
    truncation: Truncation,
    effort: Effort,
    lower: Sequence[Mps] = (),
    penalty: float = 0.0,
    edges: Edges | tuple[None, None] = (None, None),
) -> list[Tensor]:
    """Sweep a right-canonical state from left to right, and return it left-canonical and normalized."""
    turned_state = list(mirror(state))
    left = edges[0] or Environment.edge(state[0].left, H.Ws[0], state[0].left)
    rights = environments(turned_state, H.mirrored, turned_state, edges[1])[:-1]
    projections = [_ProjectedState(other, turned_state) for other in lower]
    centre, result, rng = state[0], [], np.random.default_rng(effort.seed)
    for i, turned in enumerate(turned_state[-2::-1]):
        # Set up H on the sites i and i + 1. The tensor of the second site is seen from the right.
        rows = fused_leg(centre.left, centre.site)
        space = BondSpace(rows, fused_leg(turned.left, turned.site))
        left_block = left.with_site(H.Ws[i], space.rows)
        right_block = rights.pop().with_site(H.mirrored.Ws[-2 - i], space.columns)

        # Find the lowest two-site state, and truncate its bond.
        avoided = np.array([space.flat(other.on_bond(i, centre, space)) for other in projections])
        guess, most = space.product(centre, turned), min(effort.iterations, space.size)
        lanczos = BondLanczos(left_block, right_block, guess.astype(np.result_type(guess, avoided)), most)
        theta = space.matrices(_lowest(lanczos, avoided, penalty, effort.tolerance, most))
        # The noise must also reach the charges that the right side lacks, or no bond could gain them.
        basis = column_basis(perturbed(left, H.Ws[i], theta, rows, effort.noise), truncation)
        if effort.fills_the_bonds and truncation.chi_max:
            basis = _filled(basis, [other.left_states for other in projections], truncation.chi_max, rng)

        # Move the centre one site to the right.
        A = Tensor.from_matrices(centre.site, centre.left, basis)
        result.append(A)
        left = left.grown(A, H.Ws[i], A)
        for other in projections:
            other.move_past(basis)
        remainder = {q: theta[q].T @ u.conj() if q in theta else u[:0] for q, u in basis.items()}
        centre = Tensor.from_matrices(turned.site, turned.left, remainder).mirrored()
    return normalized([*result, centre])[0]


def _filled(
    basis: Matrices, lower: Sequence[Matrices], chi_max: int, rng: np.random.Generator
) -> dict[Charge, np.ndarray]:
    """The basis of a bond, with further states up to ``chi_max``: those of the ``lower`` states, then any."""
    room, result = chi_max - sum(u.shape[1] for u in basis.values()), dict(basis)
    order = sorted(basis, key=lambda q: basis[q].shape[0] - basis[q].shape[1])
    for n, q in enumerate(order):
        rows, columns = basis[q].shape
        if count := min(rows - columns, room // (len(order) - n)):
            wanted = np.hstack(
                [*(states[q].T for states in lower if q in states), 1e-6 * rng.normal(size=(rows, count))]
            )
            wanted = wanted - basis[q] @ (basis[q].conj().T @ wanted)
            spare = np.linalg.svd(wanted, full_matrices=False)[0][:, :count]
            spare = np.linalg.qr(np.hstack([basis[q], spare]))[0][:, columns:]
            result[q], room = np.hstack([basis[q], spare]), room - count
    return result


class _ProjectedState:
    """One of the lower states, projected on the two-site space of the state that is being swept.

    It holds the overlaps between the two states' bases on either side. For each bond in turn, a half-sweep
    calls `on_bond` and then `move_past`.
    """

    def __init__(self, other: Mps, turned_state: Mps) -> None:
        self._other = other
        self._left: Matrices = {q: np.ones((1, 1)) for q in other[0].left}
        overlaps: Matrices = {q: np.ones((1, 1)) for q in turned_state[0].left}
        self._rights = []
        for tensor, own in zip(mirror(other), turned_state[:-1], strict=False):
            self._rights.append(_in_basis(overlaps, tensor, own))
            overlaps = _closed(self._rights[-1], own.matrices())

    def on_bond(self, i: int, centre: Tensor, space: BondSpace) -> Matrices:
        """The projection on the two-site space of the sites i and i + 1."""
        self.left_states, right = _in_basis(self._left, self._other[i], centre), self._rights.pop()
        return {
            q: self.left_states[q].T @ right[q] for q in space.rows if q in self.left_states and q in right
        }

    def move_past(self, basis: Matrices) -> None:
        """Extend the left overlaps by one site, whose new isometry is ``basis``."""
        self._left = _closed(self.left_states, basis)


def _in_basis(overlaps: Matrices, ket: Tensor, bra: Tensor) -> Matrices:
    """Extend the overlaps [ket's left, bra's left] by the ket's tensor, to [ket's right, (bra's left, s)]."""
    dtype, result = np.result_type(ket.dtype, *overlaps.values()), {}
    for right, places in fuse(bra.left, bra.site).items():
        if right in ket.right:
            result[right] = np.zeros((ket.right[right], max(rows.stop for rows in places.values())), dtype)
            for (q, s), rows in places.items():
                if q in overlaps:
                    result[right][:, rows] = ket.blocks[q, s].T @ overlaps[q]
    return result


def _closed(half: Matrices, basis: Matrices) -> Matrices:
    """Contract the result of `_in_basis` with the bra's isometry, to give [ket's right, bra's right]."""
    return {q: half[q] @ u.conj() for q, u in basis.items() if q in half}


def _lowest(
    lanczos: BondLanczos, avoided: np.ndarray, penalty: float, tolerance: float, most: int
) -> np.ndarray:
    """The lowest Ritz vector after up to ``most`` steps. The ``avoided`` rows are penalized."""
    raised = (lambda x: penalty * (avoided.conj() @ x) @ avoided) if len(avoided) else None
    for _ in range(most):
        lanczos.step(raised)
        _, c = lanczos.ritz_pairs()
        b, size = lanczos.b[-1], hypot(lanczos.a[-1], *lanczos.b[-2:])
        if b * abs(c[-1, 0]) <= tolerance or b <= _EXHAUSTED * size:
            break
    lowest = lanczos.combined(c[:, 0])
    return lowest / np.linalg.norm(lowest)

"""Variational compression of a sum of MPO-MPS products, which makes each Lanczos vector (Sec. IV).

The sum is the *target*. It is never formed as an MPS: the sweeps need only the environments of its terms.
"""

from collections.abc import Iterable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from .blocks import Charge, Leg, Tensor
from .contraction import Enlarged, Environment
from .mpo import Mpo
from .mps import Mps, mirror
from .truncation import Truncation, column_basis, extended, norm_of, outside

_SPARE_SVD_MIN = 1e-10
"""The spare room of a bond is not filled with states whose singular value is below this share of the whole
norm. The share is well above rounding."""


class Summand(NamedTuple):
    """One term ``mpo |ket>`` of the target."""

    mpo: Mpo
    ket: Mps
    ahead: list[Enlarged]
    """The blocks of <guess|mpo|ket> on the sites that the next half-sweep has ahead of it. That half-sweep
    takes them from the end of the list, and leaves the list empty."""


def blocks_from_left(guess: Mps, mpo: Mpo, ket: Mps) -> list[Enlarged]:
    """The left environments of <guess|mpo|ket>, each enlarged by its site. The guess is left-canonical."""
    env, blocks = Environment.edge(guess[0].left, mpo.Ws[0], ket[0].left), []
    for bra, W, tensor in zip(guess, mpo.Ws, ket, strict=True):
        blocks.append(env.enlarged(W, tensor))
        env = blocks[-1].close(bra)
    return blocks


def fit(terms: Sequence[Summand], guess: Mps, truncation: Truncation) -> list[Tensor]:
    """The left-canonical state closest to the sum of the terms, by two two-site half-sweeps.

    Each term must have the total charge of ``guess``, and bring all its `blocks_from_left` except the last.
    The result is not normalized.
    """
    turned = [Summand(mpo.mirrored, mirror(ket), ahead) for mpo, ket, ahead in terms]
    _, from_right = _half_sweep(turned, guess[-1].right, truncation, widen=True)
    terms = [term._replace(ahead=blocks) for term, blocks in zip(terms, from_right, strict=True)]
    return _half_sweep(terms, guess[0].left, truncation, widen=False)[0]


def _enlarge(terms: Sequence[Summand], envs: Iterable[Environment], i: int) -> list[Enlarged]:
    return [env.enlarged(mpo.Ws[i], ket[i]) for env, (mpo, ket, _) in zip(envs, terms, strict=True)]


def _half_sweep(
    terms: Sequence[Summand], edge: Leg, truncation: Truncation, widen: bool
) -> tuple[list[Tensor], list[list[Enlarged]]]:
    """Fit from left to right. Return the state, and each term's blocks for the half-sweep back."""
    envs = [Environment.edge(edge, mpo.Ws[0], ket[0].left) for mpo, ket, _ in terms]
    tensors, behind = [], []
    for i in range(len(terms[0].ahead)):
        lefts, rights = _enlarge(terms, envs, i), [term.ahead.pop() for term in terms]
        if widen and _has_room_for_all(lefts, truncation.chi_max):
            basis = {
                q: np.eye(dim) for q, dim in lefts[0].bra.items() if any(len(l.matrices[q]) for l in lefts)
            }
        else:
            basis = column_basis(_two_site_tensor(lefts, rights), truncation)
            basis = _widened(basis, lefts, truncation.chi_max) if widen else basis
        tensors.append(Tensor.from_matrices(lefts[0].site, lefts[0].left, basis))
        envs = [block.close(tensors[-1]) for block in lefts]
        behind.append(lefts)
    # The last site takes what remains of the target, and so carries the norm.
    last = _enlarge(terms, envs, len(tensors))
    summed = {q: np.sum([block.matrices[q].T for block in last], axis=0) for q in last[0].matrices}
    tensors.append(Tensor.from_matrices(last[0].site, last[0].left, summed))
    return tensors, [[blocks[n] for blocks in behind] for n in range(len(terms))]


def _two_site_tensor(lefts: Sequence[Enlarged], rights: Sequence[Enlarged]) -> dict[Charge, np.ndarray]:
    """That of the target, as a matrix [(left, s), (right, s')] for each charge of the bond."""
    return {
        q: reduce(np.add, (l.matrices[q].T @ r.matrices[q] for l, r in zip(lefts, rights, strict=True)))
        for q in lefts[0].bra
        if q in rights[0].bra
    }


def _has_room_for_all(lefts: Sequence[Enlarged], chi_max: int | None) -> bool:
    """Whether a bond can hold every state on its left, and the target may well need as many."""
    in_the_target = sum(len(matrix) for block in lefts for matrix in block.matrices.values())
    return sum(lefts[0].bra.values()) <= min(chi_max or in_the_target, in_the_target)


def _widened(
    basis: dict[Charge, np.ndarray], lefts: Sequence[Enlarged], chi_max: int | None
) -> dict[Charge, np.ndarray]:
    """Fill the spare room of a bond with further states that the target has to the left of that bond.

    A two-site update sees only what overlaps the guess on the other side. Without this, a
    long-range term would never move a particle across a weakly entangled chain.
    """
    kept = sum(u.shape[1] for u in basis.values())
    available = sum(m.shape[1] for m in lefts[0].matrices.values())
    room = min(available, chi_max or available) - kept
    if room <= 0:
        return basis
    # These are the target's states on the left, and the part of them that the basis does not yet hold.
    support = {q: np.concatenate([block.matrices[q] for block in lefts]).T for q in lefts[0].matrices}
    rest = outside(basis, support)
    whole, left_over = norm_of(support), norm_of(rest)
    if left_over <= _SPARE_SVD_MIN * whole:
        return basis
    truncation = Truncation(room, _SPARE_SVD_MIN * whole / left_over)
    return extended(basis, column_basis({q: m for q, m in rest.items() if m.size}, truncation))

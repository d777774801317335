"""Variational compression of a sum of MPO-MPS products, as one target."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from ..tensors.blocks import Charge, Mps, Tensor, mirror
from ..tensors.contraction import Enlarged, Environment, enlarge
from ..tensors.mpo import Mpo
from ..tensors.truncation import Truncation, column_basis

Term = tuple[Mpo, Mps]

_SPARE_SVD_MIN = 1e-10


def fit(terms: Sequence[Term], guess: Mps, truncation: Truncation) -> list[Tensor]:
    """The left-canonical state closest to the sum of the terms, by two two-site half-sweeps.

    ``guess`` is left-canonical, and has the total charge of the terms.
    """
    from_left = []
    envs = _edges(terms, guess)
    for i, tensor in enumerate(guess[:-1]):
        from_left.append(_enlarge(terms, envs, i))
        envs = [block.close(tensor) for block in from_left[-1]]
    turned = [(mpo.mirrored, mirror(mps)) for mpo, mps in terms]
    _, from_right = _half_sweep(turned, _edges(turned, mirror(guess)), from_left, truncation, widen=True)
    return _half_sweep(terms, _edges(terms, guess), from_right, truncation, widen=False)[0]


def _edges(terms: Sequence[Term], bra: Mps) -> list[Environment]:
    return [Environment.edge(bra[0].left, mpo.couplings[0], mps[0].left) for mpo, mps in terms]


def _enlarge(terms: Sequence[Term], envs: Sequence[Environment], i: int) -> list[Enlarged]:
    return [enlarge(env, mpo.couplings[i], mps[i]) for env, (mpo, mps) in zip(envs, terms, strict=True)]


def _half_sweep(
    terms: Sequence[Term],
    envs: Sequence[Environment],
    ahead: list[list[Enlarged]],
    truncation: Truncation,
    widen: bool,
) -> tuple[list[Tensor], list[list[Enlarged]]]:
    """Use up the enlarged blocks ``ahead``, nearest last; return the state and the blocks behind."""
    tensors, behind = [], []
    for i in range(len(ahead)):
        lefts, rights = _enlarge(terms, envs, i), ahead.pop()
        theta = {  # [(left, s), (right, s')], summed over the terms, channels and bonds of the kets
            q: reduce(np.add, (l.matrices[q].T @ r.matrices[q] for l, r in zip(lefts, rights, strict=True)))
            for q in lefts[0].matrices
            if q in rights[0].matrices
        }
        basis = column_basis(theta, truncation)
        if widen:
            basis = _widened(basis, lefts, truncation.chi_max)
        tensors.append(Tensor.from_matrices(lefts[0].site, lefts[0].left, basis))
        envs = [block.close(tensors[-1]) for block in lefts]
        behind.append(lefts)
    last = _enlarge(terms, envs, len(tensors))
    summed = {q: np.sum([block.matrices[q].T for block in last], axis=0) for q in last[0].matrices}
    return [*tensors, Tensor.from_matrices(last[0].site, last[0].left, summed)], behind


def _widened(
    basis: dict[Charge, np.ndarray], lefts: Sequence[Enlarged], chi_max: int | None
) -> dict[Charge, np.ndarray]:
    """Fill the spare room of a bond with the states that the target has left of it.

    A two-site update sees only what overlaps the guess on the other side. Without this, a
    long-range term would never move a particle across a weakly entangled chain.
    """
    kept = sum(u.shape[1] for u in basis.values())
    available = sum(m.shape[1] for m in lefts[0].matrices.values())
    room = min(available, chi_max or available) - kept
    if room <= 0:
        return basis
    support = {q: np.concatenate([block.matrices[q] for block in lefts]).T for q in lefts[0].matrices}
    rest = {q: m - basis[q] @ (basis[q].conj().T @ m) if q in basis else m for q, m in support.items()}
    whole, left_over = (np.linalg.norm([np.linalg.norm(m) for m in ms.values()]) for ms in (support, rest))
    if left_over <= _SPARE_SVD_MIN * whole:
        return basis
    extra = column_basis(
        {q: m for q, m in rest.items() if m.size}, Truncation(room, float(_SPARE_SVD_MIN * whole / left_over))
    )
    joined = {q: np.linalg.qr(np.hstack([basis[q], u]))[0] if q in basis else u for q, u in extra.items()}
    return basis | joined

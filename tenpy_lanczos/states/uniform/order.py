"""Long-range order in a uniform state, as the eigenvalues of its transfer matrix show it.

An MPS that cannot break a symmetry holds the sum of all ordered states instead. Its correlations then never
decay, and its transfer matrix has several eigenvalues of modulus 1.
"""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ...tensors.blocks import Charge, add, joined
from ...tensors.truncation import norm_of
from ...tensors.uniform.state import UniformMps, identity, times, times_from_the_left
from ...tensors.uniform.transfer import Transfer, eigenvalues, fixed_point

_SLOW, _APART = 1e-3, 50.0
"""A correlation is taken for order if it decays by less than the first per site, and all that decay faster do
so by the second factor. At a critical point, the rates differ by factors below 10."""
_LONGEST_PERIOD = 12


class Decay(NamedTuple):
    """One eigenvalue of the transfer matrix, among the correlations of operators with this ``charge``."""

    rate: float
    """Per cell."""
    phase: float
    charge: Charge


def decays(state: UniformMps) -> list[Decay]:
    """Those of all operators on up to two sites, from the slowest on."""
    symmetry, found = state.symmetry, []
    zero, mod = symmetry.sites[0].zero, symmetry.sites[0].mod
    one_site = {
        q for i, site in enumerate(symmetry.sites)
        for q in symmetry.coupled(i, {zero: np.ones((1, 1, 1))}, np.ones((1, site.dim**2, 1)))[1]
    }  # fmt: skip
    for charge in sorted({add(a, b, mod) for a in one_site for b in one_site}):
        if symmetry.is_non_abelian or charge >= add(
            zero, charge, mod, -1
        ):  # The opposite one is its conjugate.
            transfer = Transfer(state.lefts, symmetry.carrying(charge), state.rights)
            centre = None if any(charge) else joined(C.T for C in state.centre.values())
            values = eigenvalues(transfer, centre)
            found += [Decay(-np.log(abs(x)), float(np.angle(x)), charge) for x in values if abs(x) > 1e-9]
    return sorted(found)


def correlation_length(found: list[Decay]) -> float:
    """In cells. It is zero for a product of cells."""
    return 1 / max(found[0].rate, np.finfo(float).eps) if found else 0.0


def orders(found: list[Decay], sites: int) -> list[Decay]:
    """Those that never decay."""
    rates = [max(each.rate / sites, _SLOW / _APART**3) for each in found] + [np.inf]
    ends = [n + 1 for n, rate in enumerate(rates[:-1]) if rate < _SLOW and rates[n + 1] > _APART * rate]
    return found[: max(ends, default=0)]


def period_of(neutral: list[Decay]) -> int:
    """The number of cells after which these orders repeat."""
    turns = [Fraction(each.phase / (2 * np.pi)).limit_denominator(_LONGEST_PERIOD) for each in neutral]
    return int(np.lcm.reduce([1, *(turn.denominator for turn in turns)]))


def one_of_the_sum(state: UniformMps) -> UniformMps:
    """The heavier part of a sum of ordered states that each repeat with the cell.

    A second fixed point of the transfer matrix has another sign in each part.
    """
    transfer = Transfer(state.lefts, identity(state.symmetry), state.lefts)
    one, mean = transfer.in_channel(0), transfer.in_channel(0, dict(state.densities[0]))

    def deflated(data: np.ndarray) -> np.ndarray:
        image = transfer(data)
        return image - one * (mean @ image)

    start = deflated(np.random.default_rng(0).normal(size=transfer.size))
    fixed = transfer.environment(fixed_point(deflated, start)).matrices
    # It is antisymmetric where a real H has an imaginary order, such as that of S^y.
    parts = [{q: c * m.T + (c * m).conj() for q, m in fixed.items()} for c in (1, 1j)]
    sides: list[dict[Charge, np.ndarray]] = [{}, {}]
    for q, matrix in max(parts, key=norm_of).items():
        values, vectors = np.linalg.eigh(matrix)
        for side, is_within in zip(sides, (values > 0, values <= 0), strict=True):
            side |= {q: vectors[:, is_within]} if is_within.any() else {}

    def weight(side: dict[Charge, np.ndarray]) -> float:
        return sum(np.trace(u.conj().T @ state.densities[0][q] @ u).real for q, u in side.items())

    kept, cell = max(sides, key=weight), list(state.lefts)
    cell[0] = times_from_the_left({q: u.conj().T for q, u in kept.items()}, cell[0])
    cell[-1] = times(cell[-1], kept)
    return UniformMps.of(state.symmetry, cell)

"""Time evolution of an MPS under any MPO, by the two-site time-dependent variational principle (TDVP).

The method is that of Haegeman et al., Phys. Rev. B 94, 165116 (2016). A half-sweep evolves each pair of sites
forward, splits it, and evolves the second site backward, since the next pair will evolve that site again.

TDVP sees only the part of H|psi> that the bases on both sides of a pair can hold. From a product state, a
term that skips a site would never act. So the room that the state leaves on a bond goes to *spare states*,
which have no weight yet, but to which H leads. With them, a larger bond dimension also lessens the error of
the time step, and that error vanishes once the bases can hold the whole Hilbert space.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .blocks import Charge, Leg, Mps, Tensor, complete_legs, fused_leg, mirror
from .bond import BondOperator, BondSpace, LeftOperators, with_site
from .contraction import Environment, environments
from .mpo import Mpo
from .truncation import Matrices, Truncation, column_basis, norm_of, normalized

_NOISE = 1e-4
"""The weight with which spare states compete with the state itself for a full bond. On Heisenberg chains and
rings it adds a few percent to the truncation error, and a hundred times as much doubles that error."""
_NEW = 1e-7
"""What H makes of a basis is new only if more than this share of its norm lies outside. The share is well
above the rounding error of a projection."""
_MOST_VECTORS = 40
"""The limit on the Lanczos vectors of one local exponential. It is a round choice: about eight are usual."""


class _Direction(NamedTuple):
    """The chain as a half-sweep sees it. Each runs from left to right, so one of them sees it mirrored."""

    H: Mpo
    spare_sectors: Sequence[set[Charge]]
    """For each bond, the charges that spare states may have."""


class Tdvp:
    """The evolution of states with the total ``charge``. The ``truncation`` must have a ``chi_max``."""

    def __init__(self, H: Mpo, charge: Charge, truncation: Truncation) -> None:
        assert truncation.chi_max is not None
        self._truncation, self._chi = truncation, truncation.chi_max
        from_left = complete_legs(H.sites, H.sites[0].zero, self._chi)
        from_right = complete_legs(H.mirrored.sites, charge, self._chi)[::-1]
        useful = [left.keys() & right.keys() for left, right in zip(from_left, from_right, strict=True)]
        on_left, on_right = (
            np.array([sum(leg[q] for q in sectors) for leg, sectors in zip(legs, useful, strict=True)])
            for legs in (from_left, from_right)
        )
        self.is_exact = bool(np.minimum(on_left, on_right).max() <= self._chi)
        """Whether every bond can hold all the states on one of its sides."""

        def spare_sectors(here: np.ndarray, there: np.ndarray) -> list[set[Charge]]:
            """A basis needs no spare states if the one on the other side is complete, and smaller."""
            is_needed = (there > self._chi) | (here <= there)
            return [sectors if needed else set() for sectors, needed in zip(useful, is_needed, strict=True)]

        self._forward = _Direction(H, spare_sectors(on_left, on_right))
        self._backward = _Direction(H.mirrored, spare_sectors(on_right, on_left)[::-1])

    def step(self, state: Mps, exponent: complex, tolerance: float) -> tuple[list[Tensor], float]:
        """``exp(exponent H)|state>``, normalized, and the weight that truncation has discarded.

        The state and the result are left-canonical. Each local exponential is accurate to ``tolerance``.
        """
        envs, discarded = environments(state, self._forward.H, state), 0.0
        for direction in (self._backward, self._forward):
            state, envs, lost = self._half_sweep(direction, state, envs, exponent / 2, tolerance)
            discarded += lost
        return list(state), discarded

    def with_spare_states(self, state: Mps) -> list[Tensor]:
        """The same state with spare states in its bonds, which a `step` leaves there for the next one."""
        return self.step(state, 0.0, 1.0)[0]

    def _half_sweep(
        self,
        direction: _Direction,
        turned: Mps,
        ahead: list[Environment],
        exponent: complex,
        tolerance: float,
    ) -> tuple[list[Tensor], list[Environment], float]:
        """Return the state, its environments and the discarded weight.

        The state ``turned`` and the environments ``ahead`` are as the half-sweep in the opposite direction
        has left them. So they count the sites from the far end.
        """
        H, mod = direction.H, direction.H.sites[0].mod
        centre, result, discarded = mirror(turned)[0], [], 0.0
        behind = [Environment.edge(centre.left, H.Ws[0], centre.left)]
        ahead.pop()
        for i, second in enumerate(turned[-2::-1]):
            # Evolve the sites i and i + 1 forward.
            spare, columns = direction.spare_sectors[i + 1], fused_leg(second.left, second.site)
            rows = {
                q: n for q, n in fused_leg(centre.left, centre.site).items() if q in columns or q in spare
            }
            space = BondSpace(rows, columns)
            left = LeftOperators(with_site(behind[-1], H.Ws[i], rows), mod)
            right = with_site(ahead.pop(), H.mirrored.Ws[-2 - i], space.columns)
            pair = space.product(centre, second)
            hamiltonian = BondOperator(space, left, right, np.result_type(pair, exponent))
            theta = space.matrices(_exponential(hamiltonian, pair, exponent, tolerance))

            # Split off site i.
            basis = self._widened_basis(theta, left, rows) if spare else column_basis(theta, self._truncation)
            result.append(Tensor.from_matrices(centre.site, centre.left, basis))
            behind.append(left.in_basis(basis))
            space = BondSpace(result[-1].right, space.columns)
            rest = space.flat({q: basis[q].conj().T @ theta[q] for q in space.rows})
            discarded += max(1 - np.vdot(rest, rest).real, 0.0)

            # Evolve site i + 1 backward, unless it is the last.
            if ahead:
                hamiltonian = BondOperator(space, LeftOperators(behind[-1], mod), right, rest.dtype)
                rest = _exponential(hamiltonian, rest, -exponent, tolerance)
            blocks = {q: np.zeros((columns.get(q, 0), n), rest.dtype) for q, n in result[-1].right.items()}
            blocks |= {q: matrix.T for q, matrix in space.matrices(rest).items()}
            centre = Tensor.from_matrices(second.site, second.left, blocks).mirrored()
        return normalized([*result, centre])[0], behind, discarded

    def _widened_basis(self, theta: Matrices, left: LeftOperators, rows: Leg) -> dict[Charge, np.ndarray]:
        """The states of theta, and then those that the ``left`` parts of H make of them, again and again."""
        if sum(rows.values()) <= self._chi:
            return {q: np.eye(dim) for q, dim in rows.items()}
        basis = newest = column_basis(left.perturbed(theta, _NOISE), self._truncation)
        while room := self._chi - sum(u.shape[1] for u in basis.values()):
            reached = left.applied_to(newest)
            new = {q: m - basis[q] @ (basis[q].conj().T @ m) if q in basis else m for q, m in reached.items()}
            if norm_of(new) <= (least := _NEW * norm_of(reached)):
                break
            newest = column_basis(new, Truncation(room, least / norm_of(new)))
            if not newest:
                break
            basis = basis | {
                q: np.linalg.qr(np.hstack([basis[q], u]))[0] if q in basis else u for q, u in newest.items()
            }
        return basis


def _exponential(H: BondOperator, x: np.ndarray, exponent: complex, tolerance: float) -> np.ndarray:
    """``exp(exponent H) x``, normalized, within a Krylov space."""
    most = min(_MOST_VECTORS, len(x))
    vectors, tridiagonal = np.empty((most, len(x)), H.dtype), np.zeros((most, most))
    vectors[0], next_term = x / np.linalg.norm(x), 1.0
    for n in range(1, most + 1):
        y = H(vectors[n - 1])
        overlaps = (vectors[:n] @ y.conj()).conj()
        y -= overlaps @ vectors[:n]
        b, tridiagonal[n - 1, n - 1] = np.sqrt(np.vdot(y, y).real), overlaps[-1].real
        # The amplitude of the next vector is at most the first term of its Taylor series.
        next_term *= b * abs(exponent) / n
        if next_term <= tolerance or n == most:
            break
        vectors[n], tridiagonal[n, n - 1] = y / b, b
    energies, states = np.linalg.eigh(tridiagonal[:n, :n])
    amplitudes = states @ (np.exp(exponent * energies) * states[0])
    return amplitudes / np.linalg.norm(amplitudes) @ vectors[:n]

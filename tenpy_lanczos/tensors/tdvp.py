"""Time evolution of an MPS under any MPO, by the two-site time-dependent variational principle (TDVP).

The method is that of Haegeman et al., Phys. Rev. B 94, 165116 (2016). A half-sweep evolves each pair of sites
forward, splits it, and evolves the second site backward, since the next pair will evolve that site again.
Half-sweeps alternate in their direction, so the errors of first order in the time step cancel in pairs.

TDVP sees only the part of H|psi> that the bases on both sides of a pair can hold. From a product state, a
term that skips a site would never act. So the room that the state leaves on a bond goes to *spare states*,
which have no weight yet, but to which H leads. With them, a larger bond dimension also lessens the error of
the time step, and that error vanishes once the bases can hold the whole Hilbert space.

A local operator on a stationary state disturbs only the sites within its light cone. The half-sweeps can be
`confined` to those. Each then ends where the state is still at rest, and the tensors beyond stay as they are.
"""

from collections.abc import Container, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .blocks import Charge, Leg, Tensor, fused_leg
from .bond import BondLanczos, BondSpace, left_products, perturbed
from .contraction import Edges, Environment, environments
from .mpo import Mpo
from .mpo_site import MpoSite
from .mps import Mps, mirror
from .sectors import WholeBonds
from .truncation import Matrices, Truncation, column_basis, extended, norm_of, normalized, outside

_NOISE = 1e-4
"""The weight with which spare states compete with the state itself for a full bond. On Heisenberg chains and
rings it adds a few percent to the truncation error, and a hundred times as much doubles that error."""
_NEW = 1e-7
"""What H makes of a basis is new only if more than this share of its norm lies outside. The share is well
above the rounding error of a projection."""
_MOST_VECTORS = 40
"""The limit on the Lanczos vectors of one Krylov space. About ten are usual."""
_MOST_PARTS = 64
"""The limit on the Krylov spaces of one local exponential. Without it, a huge energy in H would take for
ever."""
_QUIET, _QUIET_BONDS = 3.0, 3
"""Beyond the light cone, a step moves at most this many times the discarded weight out of the old basis. A
half-sweep ends after so many such bonds in a row."""
_ROUNDED_WEIGHT = 1e-14
_SINGLE_ROUNDING = float(np.finfo(np.float32).eps)


class _Direction(NamedTuple):
    """The chain as a half-sweep sees it. Each runs from left to right, so one of them sees it mirrored."""

    H: Mpo
    spare_sectors: Sequence[Container[Charge]]
    """For each bond, the charges that spare states may have."""
    edge: Environment | None = None
    """What lies before the first site, if the chain is a part of a longer one."""
    passed_over: int | None = None
    """A neutral channel of H that gives no spare states."""


class _AnySector(Container[Charge]):
    def __contains__(self, charge: object) -> bool:
        return True


class Span(NamedTuple):
    """The sites that a half-sweep has passed. The next one goes back, at least as far as this one `began`."""

    began: int
    ended: int


@dataclass(frozen=True)
class Swept:
    """A state as a half-sweep leaves it. All tensors are isometries, but for the centre, where it ended."""

    mps: list[Tensor]
    span: Span
    lefts: list[Environment]
    """The environments of H left of each site, up to the centre."""
    rights: list[Environment]
    """Those right of each site, from the last site down to the centre."""
    discarded: Sequence[float] = ()
    """The weight that the half-sweep has truncated on each bond."""

    def reaching(self, site: int) -> "Swept":
        """The same state, whose next half-sweep goes at least to this ``site``."""
        return replace(self, span=Span(site, self.span.ended))


@dataclass(frozen=True)
class Tdvp:
    """The integrator `of_chain`, or that `of_window`. The truncation must have a ``chi_max``.

    A left-canonical state is evolved by::

        state = tdvp.with_spare_states(mps)
        for _ in range(steps):
            state = tdvp.half_sweep(state, -1j * dt, tolerance)
    """

    _forward: _Direction
    _backward: _Direction
    _size: float
    """The unit of H in both directions. Numbers near 1 fit into single precision."""
    _truncation: Truncation
    is_exact: bool
    """Whether the bonds can hold the whole Hilbert space."""

    @classmethod
    def of_chain(cls, H: Mpo, size: float, charge: Charge, truncation: Truncation) -> "Tdvp":
        """For states with the total ``charge``, under an H whose root mean square is ``size``."""
        chi = truncation.chi_max or 0
        H, whole = H.combined([1 / size]), WholeBonds(H.sites, charge, chi)

        def spare_sectors(here: np.ndarray, there: np.ndarray) -> list[set[Charge]]:
            """A basis needs no spare states if the one on the other side is complete, and smaller."""
            is_needed = zip(whole.sectors, (there > chi) | (here <= there), strict=True)
            return [sectors if needed else set() for sectors, needed in is_needed]

        forward = _Direction(H, spare_sectors(whole.on_left, whole.on_right))
        backward = _Direction(H.mirrored, spare_sectors(whole.on_right, whole.on_left)[::-1])
        return cls(forward, backward, size, truncation, whole.fit)

    @classmethod
    def of_window(
        cls, H: Mpo, edges: Edges, truncation: Truncation, passed_over: Sequence[int | None] = (None, None)
    ) -> "Tdvp":
        """For some sites of an infinite chain, whose other sites stay as they are. H is of order 1."""
        spare = [_AnySector()] * (len(H.Ws) + 1)
        forward, backward = map(_Direction, (H, H.mirrored), (spare, spare), edges, passed_over)
        return cls(forward, backward, 1.0, truncation, False)

    def taken_up(self, mps: Mps, span: Span | None = None) -> Swept:
        """A stored state, with the very environments that its half-sweep has left. By default it is
        left-canonical."""
        tensors, span = list(mps), span or Span(0, len(mps) - 1)
        left, right = tensors[: span.ended + 1], list(mirror(tensors[span.ended :]))
        return Swept(
            tensors,
            span,
            environments(left, self._forward.H, left, self._forward.edge),
            environments(right, self._backward.H, right, self._backward.edge),
        )

    def with_spare_states(self, mps: Mps) -> Swept:
        """A left-canonical state with spare states in its bonds. Each half-sweep leaves them for the next."""
        return self.half_sweep(self.half_sweep(self.taken_up(mps), 0.0, 1.0), 0.0, 1.0)

    def confined(self, state: Swept, sites: range, exponent: complex, tolerance: float) -> Swept:
        """A left-canonical state that is at rest outside the ``sites``, set up to evolve only near them."""
        first, last = min(sites[0], len(state.mps) - 2), max(sites[-1], 1)
        if last == len(state.mps) - 1:  # The centre is there already, so no trial step is needed.
            return state.reaching(first)
        on_the_left = self.half_sweep(state.reaching(first), 0.0, 1.0)
        # A trial step shows how far to the right the first real one has to begin.
        trial = self.half_sweep(on_the_left.reaching(max(last, first + 1)), exponent, tolerance)
        return self.half_sweep(on_the_left.reaching(trial.span.ended), 0.0, 1.0).reaching(first)

    def half_sweep(self, state: Swept, exponent: complex, tolerance: float) -> Swept:
        """``exp(exponent H)|state>``, normalized. Each local exponential is accurate to ``tolerance``."""
        # Number the sites in the direction of this half-sweep. The tensors ahead are seen from the far end.
        last, goes_right = len(state.mps) - 1, state.span.ended < state.span.began
        if goes_right:
            direction, turned, (goal, start) = self._forward, mirror(state.mps), state.span
            behind, ahead = state.lefts[:], state.rights[:-1]
        else:
            direction, turned, (goal, start) = self._backward, state.mps, (last - i for i in state.span)
            behind, ahead = state.rights[:], state.lefts[:-1]
        H, exponent, quiet_bonds = direction.H, exponent * self._size, 0
        centre, result, discarded = turned[last - start].mirrored(), [], []
        for i in range(start, last):
            # Evolve the sites i and i + 1 forward.
            W, far, second = H.Ws[i], ahead.pop(), turned[last - i - 1]
            spare, columns = direction.spare_sectors[i + 1], fused_leg(second.left, second.site)
            rows = {
                q: n for q, n in fused_leg(centre.left, centre.site).items() if q in columns or q in spare
            }
            space = BondSpace(rows, columns)
            pair = space.product(centre, second)
            if exponent:
                left = behind[-1].with_site(W, space.rows)
                right = far.with_site(H.mirrored.Ws[-2 - i], space.columns)
                pair = _exponential(left, right, pair, exponent, tolerance)
            theta = space.matrices(pair / np.linalg.norm(pair))

            # Split off site i.
            basis = (
                self._widened_basis(theta, behind[-1].without(direction.passed_over), W, rows)
                if spare
                else column_basis(theta, self._truncation)
            )
            result.append(Tensor.from_matrices(centre.site, centre.left, basis))
            behind.append(behind[-1].grown(result[-1], W, result[-1]))
            space = BondSpace(result[-1].right, space.columns)
            rest = space.flat({q: basis[q].conj().T @ theta[q] for q in space.rows})
            discarded.append(max(1 - np.vdot(rest, rest).real, 0.0))

            # Evolve site i + 1 backward, unless the half-sweep ends there.
            if i + 1 >= goal and not self.is_exact:
                quiet_bonds = quiet_bonds + 1 if _is_quiet(theta, second, discarded[-1], tolerance) else 0
            ends = i + 1 == last or quiet_bonds == _QUIET_BONDS
            if exponent and not ends:
                rest = _exponential(behind[-1], right, rest, -exponent, tolerance)
            blocks = {q: np.zeros((columns.get(q, 0), n), rest.dtype) for q, n in result[-1].right.items()}
            blocks |= {q: matrix.T for q, matrix in space.matrices(rest).items()}
            centre = Tensor.from_matrices(second.site, second.left, blocks).mirrored()
            if ends:
                break
        mps, (swept, _), end = state.mps[:], normalized([*result, centre]), start + len(result)
        if goes_right:
            mps[start : end + 1] = swept
            return Swept(mps, Span(start, end), behind, [*ahead, far], discarded)
        mps[last - end : last - start + 1] = mirror(swept)
        return Swept(mps, Span(last - start, last - end), [*ahead, far], behind, discarded)

    def _widened_basis(
        self, theta: Matrices, left: Environment, W: MpoSite, rows: Leg
    ) -> dict[Charge, np.ndarray]:
        """The states of theta, and then those that the left parts of H make of them, again and again."""
        chi = self._truncation.chi_max or 0
        if sum(rows.values()) <= chi:
            dtype = np.result_type(*theta.values())
            return {q: np.eye(dim, dtype=dtype) for q, dim in rows.items()}
        basis = newest = column_basis(perturbed(left, W, theta, rows, _NOISE), self._truncation)
        while room := chi - sum(u.shape[1] for u in basis.values()):
            reached = left_products(left, W, newest, rows)
            new = outside(basis, reached)
            if norm_of(new) <= (least := _NEW * norm_of(reached)):
                break
            newest = column_basis(new, Truncation(room, least / norm_of(new)))
            if not newest:
                break
            basis = extended(basis, newest)
        return basis


def _is_quiet(theta: Matrices, turned_second: Tensor, discarded: float, tolerance: float) -> bool:
    """Whether a step has left a pair of sites within its old basis on the right, up to the errors it has."""
    inside = {q: theta[q] @ old.conj() for q, old in turned_second.matrices().items() if q in theta}
    return 1 - norm_of(inside) ** 2 <= _QUIET * discarded + max(tolerance**2, _ROUNDED_WEIGHT)


def _exponential(
    left: Environment, right: Environment, x: np.ndarray, exponent: complex, tolerance: float
) -> np.ndarray:
    """``exp(exponent H) x``, up to a factor. H acts between the two environments.

    The time step suits the spectrum of the state, but spare states can reach far higher energies. If one
    Krylov space then cannot hold the whole step, it takes a part, and the next one begins where that ends.
    """
    single = bool(tolerance > abs(exponent) * _SINGLE_ROUNDING)
    for most_parts in range(_MOST_PARTS, 0, -1):
        lanczos = BondLanczos(left, right, x, _MOST_VECTORS, single)
        holds_the_step = _fill(lanczos, abs(exponent), tolerance, len(x))
        ritz_pairs = lanczos.ritz_pairs()
        parts = 1 if holds_the_step else _parts_needed(ritz_pairs, exponent, tolerance, most_parts)
        x = lanczos.combined(_amplitudes(ritz_pairs, exponent / parts))
        if parts == 1:
            break
        exponent -= exponent / parts
    return x


def _fill(lanczos: BondLanczos, time: float, tolerance: float, dimension: int) -> bool:
    """Add vectors until they surely hold a step of this ``time``, and say whether they do."""
    next_term = 1.0
    for n in range(1, _MOST_VECTORS + 1):
        lanczos.step()
        # The amplitude of the next vector is at most the first term of its Taylor series.
        next_term *= lanczos.b[-1] * time / n
        if next_term <= tolerance or n == dimension:
            return True
    return False


def _amplitudes(ritz_pairs: tuple[np.ndarray, np.ndarray], exponent: complex) -> np.ndarray:
    """Those of the Lanczos vectors after a step, up to a factor."""
    energies, states = ritz_pairs
    largest = max(exponent.real * energies[0], exponent.real * energies[-1])
    return states @ (np.exp(exponent * energies - largest) * states[0])


def _parts_needed(
    ritz_pairs: tuple[np.ndarray, np.ndarray], exponent: complex, tolerance: float, most: int
) -> int:
    """The least number of equal parts of a step, of which one does not reach the last Lanczos vectors.

    If not even the ``most`` will do, the step stays whole, and the residuals will show its error.
    """
    for parts in range(1, most + 1):
        amplitudes = _amplitudes(ritz_pairs, exponent / parts)
        if np.linalg.norm(amplitudes[-2:]) <= tolerance * np.linalg.norm(amplitudes):
            return parts
    return 1

"""From the lines of a spectrum to the poles that a run lists.

Each recursion gives *pieces* of poles, and the pieces that lie at one level of H are joined. For one
operator, the pieces are the poles that `select` finds in each member of the reference state. For a wave that
is summed from sites, they are the lines of those sites; see `wave_poles`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..krylov.cuts import same_level_within
from ..krylov.selection import Poles, select, within_sum_rule
from .constants import RESOLVED_WEIGHT
from .lowering import lies_too_high, truncation_shift
from .pole_errors import gaps, hidden_weight, pole_errors, steps_spread
from .source import Source
from .versions import Versions

_PIECES = 0.01
"""A member's pole is kept from this share of ``weight_cut`` on, since the pieces from several members may add
up to a pole that passes. It is one over the default of ``max_states``."""


@dataclass(frozen=True)
class ListedPoles(Poles):
    """Poles with all that an output says of them. An error that is not known is NaN."""

    omega_error: np.ndarray
    weight_error: np.ndarray
    resolved: np.ndarray
    cycle: np.ndarray
    member: np.ndarray
    cross_weight: np.ndarray
    """As [pole, cross operator]."""

    @classmethod
    def without_states(
        cls, omega: np.ndarray, weight: np.ndarray, residual: np.ndarray, cross_count: int = 0
    ) -> "ListedPoles":
        """Poles that belong to no single step, cycle or member, and have no errors yet."""
        count = len(omega)
        zeros, unknown = np.zeros(count, int), np.full(count, np.nan)
        poles = omega, weight, residual, zeros, np.zeros((count, 0))
        return cls(*poles, unknown, unknown, zeros > 0, zeros, zeros, np.zeros((count, cross_count), complex))

    @classmethod
    def none(cls, cross_count: int) -> "ListedPoles":
        return cls.without_states(np.zeros(0), np.zeros(0), np.zeros(0), cross_count)

    def with_errors(
        self, omega_error: np.ndarray, weight_error: np.ndarray, is_one_level: np.ndarray
    ) -> "ListedPoles":
        return replace(self, omega_error=omega_error, weight_error=weight_error, resolved=is_one_level)

    def judged(self) -> "ListedPoles":
        """So far, `resolved` says that a pole is one level. It must also be accurate, and well apart."""
        is_accurate = self.weight_error <= RESOLVED_WEIGHT * self.weight
        is_apart = 3 * self.omega_error <= gaps(self.omega) / 2
        return replace(self, resolved=self.resolved & is_accurate & is_apart)


def coinciding(omega: np.ndarray, reach: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Group the pieces that lie within ``reach`` of one another.

    The *leader* of a group is its piece with the smallest reach. Return the indices of the leaders, in
    ascending order of omega, and a matrix [group, piece] that is 1 where a piece belongs to a group and 0
    elsewhere. Each piece belongs to exactly one group.
    """
    free, leaders, groups = np.ones(len(omega), bool), [], []
    for n in np.argsort(reach, kind="stable"):
        if free[n]:
            leaders.append(n)
            groups.append(free & (np.abs(omega - omega[n]) <= reach + reach[n]))
            free = free & ~groups[-1]
    order = np.argsort(omega[leaders])
    return np.array(leaders, int)[order], np.array(groups, float).reshape(len(leaders), len(omega))[order]


def poles_of(source: Source, weight_cut: float, residual_cut: float) -> ListedPoles:
    """The poles of an operator that has recursions of its own."""
    if not source.has_vectors:
        return ListedPoles.none(len(source.cross_labels))
    if len(source.contributions) == 1:
        poles = _pieces_of(source, 0, weight_cut, residual_cut)
    else:
        pieces = [_pieces_of(source, m, _PIECES * weight_cut, residual_cut) for m in source.versions]
        poles = _joined(source, pieces, weight_cut)
    missing = source.left_out.probability * poles.weight + source.left_out.weight
    return replace(poles, weight_error=poles.weight_error + missing)


def _pieces_of(source: Source, member: int, weight_cut: float, residual_cut: float) -> ListedPoles:
    """The poles of one member, with their weights times its probability."""
    versions, width = source.versions[member], max(each.main.size for each in source.contributions)
    recursion, basis, p = versions.recursion, versions.basis, versions.probability
    poles = select(basis, weight_cut / max(p, np.finfo(float).tiny), residual_cut)
    poles = within_sum_rule(poles, recursion.total_weight)

    omega_error, weight_error = np.full((2, len(poles)), np.nan)
    is_one_level = np.zeros(len(poles), bool)
    if source.is_checked and len(poles):
        omega_error, weight_error, is_one_level = pole_errors(versions, poles)
    # The errors stay those of the Ritz values, and so allow for a shift that is wholly wrong.
    shift = _lowering(versions, poles) if len(poles) and lies_too_high(recursion) else 0.0

    cross_amplitude = poles.coefficients @ recursion.cross_matrix(source.cross_labels).conj().T
    pieces = ListedPoles(
        omega=poles.omega - shift,
        weight=p * poles.weight,
        residual=poles.residual + shift**2,  # It is taken about the lowered energy, so the bound still holds.
        step=poles.step,
        coefficients=np.pad(poles.coefficients, [(0, 0), (0, width - len(basis))]),
        omega_error=omega_error,
        weight_error=p * weight_error,
        resolved=is_one_level,
        cycle=np.searchsorted(basis.cycle_ends, poles.step),
        member=np.full(len(poles), member),
        cross_weight=p * np.sqrt(poles.weight)[:, None] * cross_amplitude,
    )
    return pieces[np.argsort(pieces.omega)]


def _lowering(versions: Versions, poles: Poles) -> np.ndarray:
    """How far truncation has raised each pole.

    The variance of |0> raises E0 and the Ritz value alike, so that part cancels in their difference.
    """
    residual = poles.residual - steps_spread(versions, poles) ** 2 - versions.reference.variance
    return truncation_shift(versions.basis, np.maximum(residual, 0.0))


def _joined(source: Source, of_members: Sequence[ListedPoles], weight_cut: float) -> ListedPoles:
    """The sums of the pieces that coincide, as far as they pass the weight cut."""
    pieces, references = (
        ListedPoles.joined(of_members),
        [each.main.reference for each in source.contributions],
    )
    variance = np.array([each.variance for each in references])[pieces.member]
    reach = same_level_within(pieces.residual, variance, source.scale)
    leaders, groups = coinciding(pieces.omega, reach)
    passing = groups @ pieces.weight >= weight_cut
    leaders, groups = leaders[passing], groups[passing]
    poles, weight = pieces[leaders], groups @ pieces.weight

    # The pieces of a pole are spread about its position.
    spread = (groups * np.abs(pieces.omega - poles.omega[:, None])) @ pieces.weight / weight
    omega_error = poles.omega_error + spread

    # A member's piece may have missed a cut, in which case only its Ritz set still holds the weight. And
    # degenerate members often have the same levels, of which one may have converged where another has not.
    energy = np.array([each.energy for each in references])
    degenerate_within = same_level_within(0.0, variance[leaders], source.scale)
    in_ritz_sets, hidden = np.zeros((2, len(poles)))
    for member, own in source.versions.items():
        is_on_the_pole = np.abs(own.ritz.omega - poles.omega[:, None]) <= reach[leaders, None]
        in_ritz_sets += own.probability * (is_on_the_pole @ own.ritz.weight)
        is_partner = np.abs(energy[member] - energy[poles.member]) <= degenerate_within
        is_lacking = is_partner & (groups @ (pieces.member == member) == 0)
        if source.is_checked and is_lacking.any():
            hidden += is_lacking * own.probability * hidden_weight(own, poles.omega, omega_error)

    return replace(
        poles,
        weight=weight,
        cross_weight=groups @ pieces.cross_weight,
        omega_error=omega_error,
        weight_error=groups @ pieces.weight_error + np.maximum(in_ritz_sets - weight, hidden),
        resolved=groups @ (pieces.weight * ~pieces.resolved) <= RESOLVED_WEIGHT * weight,
    )

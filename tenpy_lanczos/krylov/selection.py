"""Which Ritz values are poles: the cuts, and the choice by smallest residual, of the paper's Sec. IV.

Each size that the basis went through gives a complete Ritz set, and so a *candidate* for each pole. `select`
takes the candidates in the order of their residuals, and passes over any that overlaps one already taken.

The paper has only the two cuts, and either of them removes a pole here. The thresholds below are this
package's own.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import TypeVar

import numpy as np

from .basis import Basis
from .ritz import RitzSet

# Joining the fragments of a level.
_MIXING_ENERGY = 4.0
"""Two Ritz states couple through the states outside the basis by at most sqrt(r1 r2), divided by the energy
of those states. This is a low estimate of that energy, in units of the spectrum's scale."""
_RESOLVED = 3.0
"""Two poles are taken to be distinct when they are this many such couplings apart."""
_RESIDUAL_GROWTH = 4
"""A fragment may raise the residual of its group by this many times its weight relative to the group's."""
_WEIGHTLESS = 1e-13
"""A Ritz state with less than this share of the total weight is left out."""

# Counting each pole once.
_SHARED = 0.05
"""Two states with a larger squared overlap would count some weight twice."""
_BORROWED = 0.15
"""A state that owes more than this share of its amplitude <n|A|0> to another pole is a ghost of that pole."""
_BELOW_THE_CUT = 4
"""Candidates that are up to this many times lighter than the weight cut compete too, but are not reported.
Otherwise a pole just below the cut could come back as a heavier blend from an earlier size."""
_TIED_RESIDUAL = 4
"""Residuals below this many times the rounding error of H^2 count as equal."""

# Testing an early candidate against the last Ritz set.
_HEAVIER = 1.25
"""A pole can have the candidate as its ghost if it is heavier by this factor."""
_WEIGHT_MISMATCH = 0.01
"""The candidate disagrees with its own last state if their weights differ by more than this share."""
_TRUSTED_TO_SPLIT, _TRUSTED_TO_CORRECT = 4, 2
"""The last states may show the candidate to be a blend, or correct its weight, only if their mean residual is
less than this many times the candidate's."""

# Limiting the cost, which is size^3 for each Ritz set.
_OPERATIONS = 10**9
"""The first cycle gives at most as many Ritz sets as this number of operations pays for."""
_FEWEST_SIZES = 20
"""However large the basis, that limit does not fall below this number of Ritz sets."""

_Poles = TypeVar("_Poles", bound="Poles")


@dataclass(frozen=True)
class Poles:
    """Poles, or candidates for them, with their states ``sum_i coefficients[n, i] f_i``.

    Every array has one row for each pole. The states are normalized, but those from different Ritz sets need
    not be orthogonal.
    """

    omega: np.ndarray
    weight: np.ndarray
    residual: np.ndarray
    step: np.ndarray
    """The size of the basis at which each pole was found. Its later coefficients are zero."""
    coefficients: np.ndarray

    def __len__(self) -> int:
        return len(self.omega)

    def __getitem__(self: _Poles, which: np.ndarray | np.integer) -> _Poles:
        return type(self)(*(getattr(self, field.name)[which] for field in fields(self)))

    @classmethod
    def joined(cls: type[_Poles], sets: Sequence[_Poles]) -> _Poles:
        return cls(*(np.concatenate([getattr(each, field.name) for each in sets]) for field in fields(cls)))


def _mixing_energy(basis: Basis) -> float:
    return _MIXING_ENERGY * basis.LENIENCY * basis.scale


def _coupling(first: np.ndarray, second: np.ndarray, basis: Basis) -> np.ndarray:
    """How far apart truncation alone can put the fragments of one level, given their residuals."""
    return np.sqrt(first * second) / _mixing_energy(basis)


def _fragments(ritz: RitzSet, basis: Basis) -> list[list[int]]:
    """Group the Ritz states that are fragments of one level, and return the indices of each group.

    Truncation couples a level to weightless neighbours, and so spreads its weight over several Ritz states.
    The heaviest free state starts a group, and takes in its neighbours, the nearest first.
    """
    weight, residual, omega, H2 = ritz.weight, ritz.residual, ritz.omega, ritz.H2.real

    def joined_residual(group: list[int]) -> float:
        """The residual of the projection of A|0> on the group."""
        c = ritz.amplitude[group] / np.linalg.norm(ritz.amplitude[group])
        variance = c @ H2[np.ix_(group, group)] @ c - (c**2 @ omega[group]) ** 2
        return max(variance, c**2 @ ritz.residual_noise[group])

    def explained(group: list[int], n: int) -> bool:
        """Whether second order in the residuals could turn all the weight of state n over to the group."""
        both, amplitude = [*group, n], ritz.amplitude[[*group, n]]
        # This combination of the group and state n is orthogonal to A|0>.
        dark = np.append(amplitude[:-1] * amplitude[-1], -weight[group].sum())
        # H couples it to A|0> directly, and through the states outside the basis. The two terms cancel if
        # those states have the energy outside / direct, which must not be implausibly low.
        direct = amplitude @ (omega[both] * dark)
        outside = amplitude @ H2[np.ix_(both, both)] @ dark - amplitude @ (omega[both] ** 2 * dark)
        return bool(outside * direct >= _mixing_energy(basis) * direct**2)

    free, groups = weight > _WEIGHTLESS * weight.sum(), []
    for heavy in np.argsort(-weight, kind="stable").tolist():
        if not free[heavy]:
            continue
        group, r, distance = [heavy], residual[heavy], np.abs(omega - omega[heavy])
        free[heavy] = False
        within_rounding = distance <= np.sqrt(basis.noise)
        unresolved = distance <= _RESOLVED * _coupling(r, residual, basis)
        near = np.flatnonzero(free & (within_rounding | unresolved))
        for n in near[np.argsort(distance[near])].tolist():
            reach, joined = _coupling(r, residual[n], basis), joined_residual([*group, n])
            close = distance[n] <= reach or (distance[n] <= _RESOLVED * reach and explained(group, n))
            # A state with a huge residual is close to many others, so the joined state must also stay sharp.
            stays_sharp = joined <= r * (1 + _RESIDUAL_GROWTH * weight[n] / weight[group].sum())
            if within_rounding[n] or (close and stays_sharp):
                group, r, free[n] = [*group, n], joined, False
        groups.append(sorted(group))
    return sorted(groups)


def levels(basis: Basis, size: int | None = None) -> Poles:
    """The Ritz set of the first ``size`` vectors, by default of all, with the fragments of each level joined.

    The joined state is the projection of A|0> on the fragments. So their weights add, and the residual is
    that of an actual state.
    """
    size = size or len(basis)
    ritz = (basis.until(size) if size < len(basis) else basis).ritz()
    groups = _fragments(ritz, basis)
    # Column n of `mix` expands the joined state n in the Ritz states.
    mix = np.zeros((len(ritz.omega), len(groups)))
    for n, group in enumerate(groups):
        mix[group, n] = ritz.amplitude[group]
    weight = np.sum(mix**2, axis=0)
    mix /= np.sqrt(weight)
    omega = ritz.omega @ mix**2
    variance = np.sum(mix * (ritz.H2.real @ mix), axis=0) - omega**2
    residual = np.maximum(variance, ritz.residual_noise @ mix**2)
    coefficients = np.pad((ritz.coefficients @ mix).T, [(0, 0), (0, len(basis) - size)])
    return Poles(omega, weight, residual, np.full(len(groups), size), coefficients)


def _contradicted(early: Poles, last: Poles, basis: Basis) -> np.ndarray:
    """Which early candidates have the wrong weight, according to the last Ritz set.

    The last set can judge them because its space contains theirs.
    """
    overlap = early.coefficients.conj() @ basis.W @ last.coefficients.T

    # A ghost owes much of its amplitude to heavier poles.
    heavier = last.weight > _HEAVIER * early.weight[:, None]
    borrowed = np.abs((overlap * heavier) @ np.sqrt(last.weight))
    wrong = borrowed > _BORROWED * np.sqrt(early.weight)

    # Any other candidate is compared with the last states of which it consists.
    for n, shares in enumerate(np.abs(overlap) ** 2):
        components = last[shares > _SHARED]
        if len(components) and not wrong[n]:
            r, main = components.residual, last[np.argmax(shares)]
            mean_residual = np.average(r, weights=shares[shares > _SHARED])
            residual_ratio = mean_residual / (basis.LENIENCY * early.residual[n])
            distinct = np.abs(np.diff(components.omega)) > _RESOLVED * _coupling(r[:-1], r[1:], basis)
            is_blend = distinct.any() and residual_ratio < _TRUSTED_TO_SPLIT
            is_same_state = shares.max() > 1 - _SHARED
            disagrees = abs(early.weight[n] / main.weight - 1) > _WEIGHT_MISMATCH
            wrong[n] = is_blend or (is_same_state and disagrees and residual_ratio < _TRUSTED_TO_CORRECT)
    return wrong


def select(basis: Basis, weight_cut: float, residual_cut: float) -> Poles:
    """The poles that pass the paper's Omega_cut and r_cut, ascending, each at its smallest residual."""

    def passing(size: int) -> Poles:
        poles = levels(basis, size)
        return poles[(poles.weight >= weight_cut / _BELOW_THE_CUT) & (poles.residual <= residual_cut)]

    # Collect the candidates that pass the cuts. The latest come first, so that they win a tie.
    *earlier, _ = basis.earlier_sizes(most=max(_FEWEST_SIZES, _OPERATIONS // len(basis) ** 3))
    last = passing(len(basis))
    early = [poles[~_contradicted(poles, last, basis)] for poles in map(passing, reversed(earlier))]
    candidates = Poles.joined([last, *early])
    weight, coefficients = candidates.weight, candidates.coefficients

    # Take them by residual. Each one that is taken rules out its other candidates, and its ghosts.
    taken, free = [], np.ones(len(candidates), bool)
    for n in np.argsort(np.maximum(candidates.residual, _TIED_RESIDUAL * basis.noise), kind="stable"):
        if free[n]:
            taken.append(n)
            shared = np.abs(coefficients @ (coefficients[n].conj() @ basis.W)) ** 2
            free &= (shared <= _SHARED) & (shared * weight[n] <= _BORROWED**2 * weight)
    poles = candidates[np.array([n for n in taken if weight[n] >= weight_cut], int)]
    return poles[np.argsort(poles.omega)]


def within_sum_rule(poles: Poles, total_weight: float) -> Poles:
    """Take any excess over <A^dag A> off the weights, from each in proportion to its uncertainty.

    The weights of one Ritz set never add up to more, but weights from different sets can, by their errors.
    """
    excess = poles.weight.sum() - total_weight
    if excess <= 0:
        return poles
    uncertainty = poles.weight * np.sqrt(poles.residual + np.finfo(float).tiny)
    weight = np.maximum(poles.weight - excess * uncertainty / uncertainty.sum(), 0.0)
    # A weight that stopped at zero has left some excess. The margin keeps rounding from bringing any back.
    rescaling, margin = min(1.0, total_weight / weight.sum()), 1 - 4 * np.finfo(float).eps
    return replace(poles, weight=weight * rescaling * margin)

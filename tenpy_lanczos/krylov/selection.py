"""Which Ritz values are poles: the paper's cuts, and each pole at its smallest residual.

Every stage of a run gives a complete Ritz set, and so its own version of each pole. Versions are
taken in the order of their residuals, and one that overlaps a version already taken is passed
over. docs/method.md gives the rules and their reasons.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from .ritz import Basis, RitzSet

_MIXING_ENERGY = 4.0
"""Two Ritz states couple through what lies outside the space by at most sqrt(r1 r2) over the energy
of those outside states; this is a low estimate of that energy, in units of the model's scale."""
_RESOLVED = 3.0
"""Two poles are certainly distinct when they are this many such couplings apart."""
_SHARED = 0.05
"""Two states with a larger squared overlap would count some weight twice."""
_BORROWED = 0.15
"""A state that owes more than this share of its amplitude <n|A|0> to another pole is a ghost of it."""
_WEIGHTLESS = 1e-13


@dataclass(frozen=True)
class Poles:
    """The states ``sum_i coefficients[n, i] f_i``, each found when the basis had ``step[n]`` vectors."""

    omega: np.ndarray
    weight: np.ndarray
    residual: np.ndarray
    step: np.ndarray
    coefficients: np.ndarray

    def __len__(self) -> int:
        return len(self.omega)

    def __getitem__(self, which: np.ndarray | np.integer) -> "Poles":
        return Poles(*(getattr(self, field.name)[which] for field in fields(self)))

    @classmethod
    def joined(cls, parts: Sequence["Poles"]) -> "Poles":
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))


def _coupling(first: np.ndarray, second: np.ndarray, scale: float) -> np.ndarray:
    """How far apart truncation alone can put the fragments of one level, given their residuals."""
    return np.sqrt(first * second) / (_MIXING_ENERGY * scale)


def _fragments(ritz: RitzSet, scale: float, noise: float) -> list[list[int]]:
    """The Ritz values with weight, grouped around the heavier ones whose fragments they are."""
    weight, residual, omega, H2 = ritz.weight, ritz.residual, ritz.omega, ritz.H2.real

    def joined_residual(group: list[int]) -> float:
        c = ritz.amplitude[group] / np.linalg.norm(ritz.amplitude[group])
        return max(
            c @ H2[np.ix_(group, group)] @ c - (c**2 @ omega[group]) ** 2, c**2 @ ritz.residual_noise[group]
        )

    def explained(group: list[int], n: int) -> bool:
        """Whether second order in the residuals would turn all the weight of n over to the group."""
        both, amplitude = [*group, n], ritz.amplitude[[*group, n]]
        empty = np.append(amplitude[:-1] * amplitude[-1], -weight[group].sum())  # orthogonal to A|0>
        coupling = amplitude @ (omega[both] * empty)
        outside = amplitude @ H2[np.ix_(both, both)] @ empty - amplitude @ (omega[both] ** 2 * empty)
        return bool(outside * coupling >= _MIXING_ENERGY * scale * coupling**2)

    free, groups = weight > _WEIGHTLESS * weight.sum(), []
    for heavy in np.argsort(-weight, kind="stable").tolist():
        if not free[heavy]:
            continue
        group, r, distance = [heavy], residual[heavy], np.abs(omega - omega[heavy])
        free[heavy] = False
        rounding = distance <= np.sqrt(noise)
        near = np.flatnonzero(free & (rounding | (distance <= _RESOLVED * _coupling(r, residual, scale))))
        for n in near[np.argsort(distance[near])].tolist():
            reach, joined = _coupling(r, residual[n], scale), joined_residual([*group, n])
            close = distance[n] <= reach or (distance[n] <= _RESOLVED * reach and explained(group, n))
            # A state that is no eigenstate at all is within reach of many. It must also leave the sum sharp.
            if rounding[n] or (close and joined <= r * (1 + 4 * weight[n] / weight[group].sum())):
                group, r, free[n] = [*group, n], joined, False
        groups.append(sorted(group))
    return sorted(groups)


def levels(basis: Basis, size: int | None = None) -> Poles:
    """The Ritz set of one stage, by default the last, with its fragments joined.

    Fragments are joined into the projection of A|0> on them, so weights add, and the residual is
    that of a real state.
    """
    size = size or len(basis)
    ritz = basis.until(size).ritz()
    groups = _fragments(ritz, basis.scale, basis.noise)
    mix = np.zeros((len(ritz.omega), len(groups)))
    for n, group in enumerate(groups):
        mix[group, n] = ritz.amplitude[group]
    weight = np.sum(mix**2, axis=0)
    mix /= np.sqrt(weight)
    omega = ritz.omega @ mix**2
    residual = np.maximum(np.sum(mix * (ritz.H2.real @ mix), axis=0) - omega**2, ritz.residual_noise @ mix**2)
    coefficients = np.pad((ritz.coefficients @ mix).T, [(0, 0), (0, len(basis) - size)])
    return Poles(omega, weight, residual, np.full(len(groups), size), coefficients)


def _contradicted(early: Poles, last: Poles, basis: Basis) -> np.ndarray:
    """Which early versions the last stage, whose space holds theirs, shows to have the wrong weight."""
    overlap = early.coefficients.conj() @ basis.W @ last.coefficients.T
    heavier = last.weight > 1.25 * early.weight[:, None]
    wrong = np.abs((overlap * heavier) @ np.sqrt(last.weight)) > _BORROWED * np.sqrt(early.weight)
    for n, shares in enumerate(np.abs(overlap) ** 2):
        parts = last[shares > _SHARED]
        if len(parts) and not wrong[n]:
            r, main = parts.residual, last[np.argmax(shares)]
            sharper = np.average(r, weights=shares[shares > _SHARED]) / early.residual[n]
            resolved = np.abs(np.diff(parts.omega)) > _RESOLVED * _coupling(r[:-1], r[1:], basis.scale)
            disagrees = abs(early.weight[n] / main.weight - 1) > 0.01 and shares.max() > 1 - _SHARED
            wrong[n] = (resolved.any() and sharper < 4) or (disagrees and sharper < 2)
    return wrong


def select(basis: Basis, weight_cut: float, residual_cut: float) -> Poles:
    """The poles with at least ``weight_cut`` and at most ``residual_cut``, ascending, each once."""

    def passing(size: int) -> Poles:
        """Also somewhat lighter ones: a pole below the cut must not come back as a heavier early blend."""
        poles = levels(basis, size)
        return poles[(poles.weight >= weight_cut / 4) & (poles.residual <= residual_cut)]

    *earlier, _ = basis.earlier_sizes(most=max(20, 10**9 // len(basis) ** 3))  # a stage costs size^3
    last = passing(len(basis))
    versions = [last] + [
        poles[~_contradicted(poles, last, basis)] for poles in map(passing, reversed(earlier))
    ]
    rest = Poles.joined(versions)
    taken, free = [], np.ones(len(rest), bool)
    for n in np.argsort(np.maximum(rest.residual, 4 * basis.noise), kind="stable"):  # at a tie, the latest
        if free[n]:
            taken.append(n)
            overlap = np.abs(rest.coefficients @ (rest.coefficients[n].conj() @ basis.W)) ** 2
            free &= (overlap <= _SHARED) & (overlap * rest.weight[n] <= _BORROWED**2 * rest.weight)
    poles = rest[np.array([n for n in taken if rest.weight[n] >= weight_cut], int)]
    return poles[np.argsort(poles.omega)]


def within_sum_rule(poles: Poles, total_weight: float) -> Poles:
    """Take any excess over <A^dag A> off the weights, from each in proportion to its uncertainty.

    The weights of one Ritz set never exceed it, but those of different steps can, by their errors.
    """
    excess = poles.weight.sum() - total_weight
    if excess <= 0:
        return poles
    uncertainty = poles.weight * np.sqrt(poles.residual + np.finfo(float).tiny)
    weight = np.maximum(poles.weight - excess * uncertainty / uncertainty.sum(), 0.0)
    return replace(
        poles, weight=weight * min(1.0, total_weight / weight.sum()) * (1 - 4 * np.finfo(float).eps)
    )

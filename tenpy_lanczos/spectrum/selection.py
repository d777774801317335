"""Which Ritz values are poles: the paper's cuts, and each pole at its smallest residual.

Every stage of a run gives a complete Ritz set, and so its own version of each pole. Versions are
taken in the order of their residuals, and one that overlaps a version already taken is passed
over. docs/method.md gives the rules and their reasons.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from .ritz import Basis, RitzSet

_MIXING_ENERGY = 2.5
"""Two Ritz states couple through what lies outside the space by at most sqrt(r1 r2) over the energy
of those outside states; this is a low estimate of that energy, in units of the model's scale."""
_RESOLVED = 3.0
"""Two poles are certainly distinct when they are this many such couplings apart."""
_SHARED = 0.05
"""Two states with a larger squared overlap would count some weight twice."""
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

    def __getitem__(self, which: np.ndarray) -> "Poles":
        return Poles(*(getattr(self, field.name)[which] for field in fields(self)))

    @classmethod
    def joined(cls, parts: Sequence["Poles"]) -> "Poles":
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))


def _coupling(first: np.ndarray, second: np.ndarray, scale: float) -> np.ndarray:
    """How far apart truncation alone can put the fragments of one level, given their residuals."""
    return np.sqrt(first * second) / (_MIXING_ENERGY * scale)


def _fragments(ritz: RitzSet, scale: float) -> list[list[int]]:
    """The Ritz values with weight, grouped around the heavier ones whose fragments they are."""
    weight, residual, omega = ritz.weight, ritz.residual, ritz.omega
    free = weight > _WEIGHTLESS * weight.sum()
    reach = np.maximum(
        _coupling(residual[:, None], residual, scale), np.sqrt(np.minimum(ritz.floor[:, None], ritz.floor))
    )
    distance = np.abs(omega[:, None] - omega)
    # A state that is no eigenstate at all is within reach of many. It must also leave the sum sharp.
    total = weight[:, None] + weight + np.finfo(float).tiny
    summed = (
        weight[:, None] * residual[:, None]
        + weight * residual
        + 2 * np.outer(ritz.amplitude, ritz.amplitude) * ritz.H2.real
        + weight[:, None] * weight * distance**2 / total
    ) / total
    close = (distance <= reach) & (summed <= 2 * residual[:, None])
    np.fill_diagonal(close, True)
    groups = []
    for heavy in np.argsort(-weight, kind="stable"):
        if free[heavy]:
            groups.append(np.flatnonzero(close[heavy] & free).tolist())
            free[groups[-1]] = False
    return sorted(groups)


def levels(basis: Basis, size: int | None = None) -> Poles:
    """The Ritz set of one stage, by default the last, with its fragments joined.

    Fragments are joined into the projection of A|0> on them, so weights add, and the residual is
    that of a real state.
    """
    size = size or len(basis)
    ritz = basis.until(size).ritz()
    groups = _fragments(ritz, basis.scale)
    mix = np.zeros((len(ritz.omega), len(groups)))
    for n, group in enumerate(groups):
        mix[group, n] = ritz.amplitude[group]
    weight = np.sum(mix**2, axis=0)
    mix /= np.sqrt(weight)
    omega = ritz.omega @ mix**2
    residual = np.maximum(np.sum(mix * (ritz.H2.real @ mix), axis=0) - omega**2, ritz.floor @ mix**2)
    coefficients = np.pad((ritz.coefficients @ mix).T, [(0, 0), (0, len(basis) - size)])
    return Poles(omega, weight, residual, np.full(len(groups), size), coefficients)


def _contradicted(early: Poles, last: Poles, basis: Basis) -> np.ndarray:
    """Which early versions the last stage, whose space holds theirs, shows to have the wrong weight."""
    wrong = np.zeros(len(early), bool)
    overlap = np.abs(early.coefficients.conj() @ basis.W @ last.coefficients.T) ** 2
    for n in np.flatnonzero((overlap > _SHARED).any(axis=1)):
        parts = last[overlap[n] > _SHARED]
        r, main = parts.residual, last[np.argmax(overlap[n])]
        no_sharper = early.residual[n] > np.average(r, weights=overlap[n][overlap[n] > _SHARED]) / 4
        blend = np.any(np.abs(np.diff(parts.omega)) > _RESOLVED * _coupling(r[:-1], r[1:], basis.scale))
        share = early.weight[n] / (parts.weight.sum() if early.weight[n] > 1.1 * main.weight else main.weight)
        fragment = early.weight[n] < 0.8 * main.weight
        wrong[n] = (
            fragment
            or (no_sharper and blend)
            or (abs(share - 1) > 0.01 and early.residual[n] > main.residual / 2)
        )
    return wrong


def select(basis: Basis, weight_cut: float, residual_cut: float) -> Poles:
    """The poles with at least ``weight_cut`` and at most ``residual_cut``, ascending, each once."""

    def passing(size: int) -> Poles:
        poles = levels(basis, size)
        return poles[(poles.weight >= weight_cut) & (poles.residual <= residual_cut)]

    *earlier, _ = basis.stages(most=max(20, 10**9 // len(basis) ** 3))  # a stage costs size^3
    last = passing(len(basis))
    versions = [last] + [
        poles[~_contradicted(poles, last, basis)] for poles in map(passing, reversed(earlier))
    ]
    rest = Poles.joined(versions)
    taken, free = [], np.ones(len(rest), bool)
    for n in np.argsort(rest.residual, kind="stable"):
        if free[n]:
            taken.append(n)
            free &= np.abs(rest.coefficients @ (rest.coefficients[n].conj() @ basis.W)) ** 2 <= _SHARED
    poles = rest[np.array(taken, int)]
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

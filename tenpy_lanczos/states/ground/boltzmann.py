"""Which of the low states belong to an ensemble, and with what probabilities."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

_MISSING = 1e-3
"""A Boltzmann sum goes on until less probability than this is left out."""
_BEYOND_THE_NEXT = 3.0
"""The probability of all further states of a sector, over that of the next one."""


class Level(NamedTuple):
    energy: float
    error: float

    def is_degenerate_with(self, other: "Level") -> bool:
        return abs(self.energy - other.energy) <= self.error + other.error

    def is_below(self, other: "Level") -> bool:
        return self.energy < other.energy and not self.is_degenerate_with(other)


@dataclass(frozen=True)
class Choice:
    count: int
    """So many of the lowest levels are members."""
    ceiling: float
    """A state below this energy would have to be one too."""
    missing_probability: float = 0.0
    """The estimated probability of all other states."""


def lowest_levels(levels: Sequence[Level], most: int) -> Choice:
    """All that are degenerate with the first of these ascending levels, or the first ``most``."""
    lowest = levels[0]
    count = sum(level.is_degenerate_with(lowest) for level in levels)
    if count < most:
        return Choice(count, lowest.energy + lowest.error)
    return Choice(most, lowest.energy - lowest.error)


def thermal_levels(
    levels: Sequence[Level],
    next_energies: Sequence[float],
    temperature: float,
    most: int,
    missing: float = _MISSING,
) -> Choice:
    """The fewest of these ascending levels that leave out little, and split no degenerate level.

    ``next_energies`` holds the energy of the next state of each sector.
    """
    lowest = levels[0].energy
    factors = np.exp(-(np.array([level.energy for level in levels]) - lowest) / temperature)
    unfound = (
        _BEYOND_THE_NEXT * np.exp(-np.maximum(np.array(next_energies) - lowest, 0.0) / temperature).sum()
    )

    def left_out(count: int) -> float:
        return float((unfound + factors[count:].sum()) / (unfound + factors.sum()))

    for count, last in enumerate(levels[:most], 1):
        splits_a_level = count < len(levels) and levels[count].is_degenerate_with(last)
        if left_out(count) <= min(missing, _MISSING) and not splits_a_level:
            return Choice(count, last.energy + last.error, left_out(count))
    if len(levels) < most:
        return Choice(len(levels), np.inf, left_out(len(levels)))
    last = levels[most - 1]
    tail = _extrapolated_tail(factors[:most]) if len(next_energies) else 0.0
    return Choice(most, last.energy - last.error, max(left_out(most), tail))


def _extrapolated_tail(factors: np.ndarray) -> float:
    """The probability beyond these Boltzmann factors, if each doubling of their number adds in one ratio."""
    n = len(factors)
    last, before = factors[n // 2 :].sum(), factors[n // 4 : n // 2].sum()
    ratio = min(last / before, 0.95) if before else 0.5
    tail = last * ratio / (1 - ratio)
    return float(tail / (tail + factors.sum()))


def probabilities(energies: Sequence[float], temperature: float) -> list[float]:
    """Of these states alone, so that the sum rules hold. They are equal at zero temperature."""
    factors = np.exp(-(np.array(energies) - min(energies)) / (temperature or np.inf))
    return (factors / factors.sum()).tolist()


def probability_errors(
    weights: Sequence[float], energy_errors: Sequence[float], temperature: float
) -> list[float]:
    """Relative ones: the error of a state's own energy counts, and those of the others by their weights."""
    if not temperature:
        return [0.0] * len(weights)
    p, errors = np.array(weights), np.array(energy_errors)
    return (((1 - 2 * p) * errors + p @ errors).clip(0) / temperature).tolist()

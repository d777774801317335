"""Which of the low states belong to an ensemble, and with what probabilities."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

MISSING = 1e-3
"""A Boltzmann sum goes on until less probability than this is left out."""
BEYOND_THE_NEXT = 3.0
"""The states of a sector that have not been found are taken to have this many times the probability of its
next state. It is a guess."""


class Level(NamedTuple):
    """The energy of one state, and the estimated error of that energy."""

    energy: float
    error: float

    def is_degenerate_with(self, other: "Level") -> bool:
        return abs(self.energy - other.energy) <= self.error + other.error

    def is_below(self, other: "Level") -> bool:
        return self.energy < other.energy and not self.is_degenerate_with(other)


@dataclass(frozen=True)
class Choice:
    """Which of the states found so far are members of the ensemble. They are always the lowest ones."""

    count: int
    """The number of members."""
    ceiling: float
    """A new state below this energy would have to become a member."""
    missing_probability: float = 0.0
    """The estimated probability of all other states."""


def lowest_levels(levels: Sequence[Level], most: int) -> Choice:
    """Choose the ground states among ascending levels: those degenerate with the first, up to ``most``."""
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
    missing: float = MISSING,
    least: int = 1,
) -> Choice:
    """Choose the fewest of these ascending levels that leave out no more than the probability ``missing``.

    Degenerate states are taken together, unless the limit of ``most`` members falls between them.
    ``next_energies`` holds the energy of the next state of each sector. At least ``least`` levels are chosen,
    if there are as many.
    """
    lowest = levels[0].energy
    factors = np.exp(-(np.array([level.energy for level in levels]) - lowest) / temperature)
    next_factors = np.exp(-np.maximum(np.array(next_energies) - lowest, 0.0) / temperature)
    unfound = BEYOND_THE_NEXT * next_factors.sum()

    def left_out(count: int) -> float:
        return float((unfound + factors[count:].sum()) / (unfound + factors.sum()))

    for count, last in enumerate(levels[:most], 1):
        splits_a_level = count < len(levels) and levels[count].is_degenerate_with(last)
        if (
            left_out(count) <= min(missing, MISSING)
            and not splits_a_level
            and count >= min(least, len(levels))
        ):
            return Choice(count, last.energy + last.error, left_out(count))
    if len(levels) < most:
        # Too much is missing, so any further state is welcome.
        return Choice(len(levels), np.inf, left_out(len(levels)))
    last = levels[most - 1]
    tail = _extrapolated_tail(factors[:most]) if len(next_energies) else 0.0
    return Choice(most, last.energy - last.error, max(left_out(most), tail))


def _extrapolated_tail(factors: np.ndarray) -> float:
    """The probability of the states beyond those with these Boltzmann factors, from a geometric series.

    Each doubling of the number of states is taken to add a fixed multiple of what the doubling before added.
    That ratio is capped below 1, so that the series converges.
    """
    n = len(factors)
    last, before = factors[n // 2 :].sum(), factors[n // 4 : n // 2].sum()
    ratio = min(last / before, 0.95) if before else 0.5
    tail = last * ratio / (1 - ratio)
    return float(tail / (tail + factors.sum()))


def probabilities(energies: Sequence[float], temperature: float) -> list[float]:
    """The Boltzmann probabilities, normalized over these states alone so that the sum rules hold.

    At zero temperature the states are degenerate ground states, and get equal probabilities.
    """
    factors = np.exp(-(np.array(energies) - min(energies)) / (temperature or np.inf))
    return (factors / factors.sum()).tolist()


def probability_errors(
    weights: Sequence[float], energy_errors: Sequence[float], temperature: float
) -> list[float]:
    """The relative errors of the probabilities ``weights``, from the errors of the energies.

    For state m this is ``((1 - p_m) dE_m + sum_{n != m} p_n dE_n) / T``.
    """
    if not temperature:
        return [0.0] * len(weights)
    p, errors = np.array(weights), np.array(energy_errors)
    return (((1 - 2 * p) * errors + p @ errors).clip(0) / temperature).tolist()

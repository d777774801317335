"""A spectrum is a sum over the members of the reference state. Here are its terms, and what it omits."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import NamedTuple

from .recursion import Recursion


@dataclass
class Contribution:
    """The recursions from one member of the reference state, which give its share of a spectrum."""

    main: Recursion
    """The recursion whose numbers are reported."""
    check: Recursion | None = None
    """A smaller recursion, whose difference from the main one estimates the error."""
    next_stage: Recursion | None = None
    """A larger recursion that is under way. Once it is done it becomes `main`, and `main` becomes its
    check."""
    probability: float = 1.0
    probability_error: float = 0.0
    """The relative error of `probability`, which comes from the errors of the energies in a Boltzmann sum."""

    def recursions(self) -> list[Recursion]:
        return [recursion for recursion in (self.main, self.check, self.next_stage) if recursion is not None]


class LeftOut(NamedTuple):
    """Estimates of what the states hold that a Boltzmann sum leaves out."""

    probability: float
    weight: float
    """The sum of their probabilities times their <A^dag A>."""
    cross_weights: Mapping[str, float] = MappingProxyType({})
    """The same for each cross operator for which it has been measured, by its label."""


NOTHING_LEFT_OUT = LeftOut(0.0, 0.0)

"""What a run has measured of one operator A: its recursions, and other operators against their vectors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..krylov.contribution import Contribution, LeftOut
from ..krylov.recursion import Recursion
from .versions import Versions


@dataclass(frozen=True)
class Probes:
    """Some operators B against the vectors of one `Contribution`."""

    main: np.ndarray
    """<f_i|B|0> as [B, i], for the main recursion."""
    check: np.ndarray
    """The same for the check, or a copy of `main` if there is none."""
    total_weight: np.ndarray
    """<B^dag B>, which tells how much of B|0> the basis has yet to reach."""

    def summed(self, factors: np.ndarray) -> "Probes":
        """The operators ``sum_B factors[n, B] B``. Their correlations are not known, so the weights add."""
        return Probes(factors @ self.main, factors @ self.check, np.abs(factors) ** 2 @ self.total_weight)

    def less(self, main: np.ndarray, check: np.ndarray) -> "Probes":
        return replace(self, main=self.main - main, check=self.check - check)


@dataclass(frozen=True, eq=False)
class Source:
    """An operator A that has recursions of its own.

    Its spectrum is the sum of its `contributions`, each times its probability.
    """

    label: str
    contributions: Sequence[Contribution]
    """One for each member of the reference state. The probabilities add up to 1."""
    cross_labels: Sequence[str]
    left_out: LeftOut
    is_checked: bool = True
    """Whether the work behind the error estimates has been done."""

    @property
    def recursion(self) -> Recursion:
        """The main recursion of the first member."""
        return self.contributions[0].main

    @property
    def has_vectors(self) -> bool:
        return any(each.main.size for each in self.contributions)

    @property
    def has_begun(self) -> bool:
        """Whether every member has vectors, or is known to need none."""
        return all(each.main.size or each.main.total_weight == 0 for each in self.contributions)

    @property
    def total_weight(self) -> float:
        return sum(each.probability * each.main.total_weight for each in self.contributions)

    @property
    def first_moment(self) -> float:
        return sum(each.probability * each.main.first_moment for each in self.contributions)

    @property
    def mean(self) -> complex:
        return sum(each.probability * each.main.phase * each.main.mean for each in self.contributions)

    @cached_property
    def scale(self) -> float:
        """The energy scale to which errors and thresholds refer. It is that of the heaviest contribution."""
        weights = [each.probability * each.main.total_weight for each in self.contributions]
        return self.contributions[int(np.argmax(np.nan_to_num(weights)))].main.basis().scale

    @cached_property
    def versions(self) -> dict[int, Versions]:
        """By the number of the member. A member that A annihilates has no vectors, and so no lines."""
        return {n: Versions(each) for n, each in enumerate(self.contributions) if each.main.size}

    def probes(self, labels: Sequence[str]) -> list[Probes]:
        """Some cross operators, for each member. Where <B^dag B> was not measured, <A^dag A> stands in."""
        return [
            Probes(
                each.main.cross_matrix(labels),
                (each.check or each.main).cross_matrix(labels),
                np.array([each.main.cross_total_weights.get(B, each.main.total_weight) for B in labels]),
            )
            for each in self.contributions
        ]

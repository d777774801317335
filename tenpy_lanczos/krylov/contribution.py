"""A spectrum is a sum over the members of the reference state. Here are its terms, and what it omits."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from ..operators.waves import WavePath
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

    def with_waves(self, path: WavePath, probes: np.ndarray, site_labels: Sequence[str]) -> "Contribution":
        """A copy whose cross operators are the ``probes`` of a path's waves, in the place of the sites."""

        def summed(recursion: Recursion) -> Recursion:
            rows = probes @ recursion.cross_matrix(site_labels)
            # A wave's norm tells how much of it the basis has yet to reach. The correlations between the
            # sites are not known here, so their weights are simply added. Far from an origin, most of a wave
            # is never reached, and its norm would only make the errors grow with the length.
            known = [recursion.cross_total_weights.get(O, recursion.total_weight) for O in site_labels]
            weights = np.zeros(len(probes)) if path.has_origin else np.abs(probes) ** 2 @ known
            return replace(
                recursion,
                cross_overlaps=dict(zip(path.labels, rows, strict=True)),
                cross_total_weights=dict(zip(path.labels, weights, strict=True)),
            )

        return replace(self, main=summed(self.main), check=self.check and summed(self.check))


class LeftOut(NamedTuple):
    """Estimates of what the states hold that a Boltzmann sum leaves out."""

    probability: float
    weight: float
    """The sum of their probabilities times their <A^dag A>."""
    cross_weights: Mapping[str, float] = MappingProxyType({})
    """The same for each cross operator for which it has been measured, by its label."""


NOTHING_LEFT_OUT = LeftOut(0.0, 0.0)


def common_scale(contributions: Sequence[Contribution]) -> float:
    """The energy scale of a spectrum, which is that of the contribution with the most weight."""
    heaviest = max(contributions, key=lambda each: np.nan_to_num(each.probability * each.main.total_weight))
    return heaviest.main.basis().scale

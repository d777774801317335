"""The errors of an infinite system's spectra, in the measure of ``converge``."""

import numpy as np

from ...methods.windows.record import SourceSet
from ..accuracy import Accuracy
from ..causes import Causes
from ..observables import Observable, Resolvent
from .elements import SetTerm, UniformElements
from .sums import Sums

_VISIBLE = 1e-6
"""A line with a smaller share of the weight cannot hold the maximum of a curve or of its error."""
_FINEST = 1e-4
"""No resolution is finer than this over the last time."""


class UniformAccuracy(Accuracy):
    """The floor of each of the ``spectra`` is its mean over all k, which is the curve of a single site.

    Each ``cross`` element counts for the spectrum that ``owners`` names, at the size of that.
    """

    def __init__(self, spectra: UniformElements, cross: UniformElements, owners: np.ndarray) -> None:
        self._spectra, self._cross, self._owners = spectra, cross, owners
        self.scale, self.count, self.judged = spectra.scale, spectra.count, ~spectra.diverges
        self._floors = [
            (term.sums.of_rows(np.abs(term.sums.of_A) ** 2), part.lines)
            for term in spectra.terms
            for _, part in SetTerm(
                SourceSet((), term.record.main), Sums.on_site(len(term.record.labels)), True
            ).parts
        ]
        self.has_lines = bool(self._floors)
        self.is_cooled = not all(term.record.main.has_lower_edge for term in spectra.terms)
        self.finest = _FINEST / max([1 / self.scale, *(term.record.main.time for term in spectra.terms)])

    def _errors(self, observable: Observable) -> Causes:
        errors, (of_B, of_A) = self._spectra.errors(observable), self._cross.norms
        if len(self._owners):
            factors = ~self._cross.diverges * of_A / np.where(of_B > 0, of_B, np.inf)
            for cause, further in self._cross.errors(observable).items():
                errors[cause] = errors[cause].copy()
                np.maximum.at(errors[cause], self._owners, factors[:, None] * further)
        return errors

    def _with_floors(self, observable: Observable) -> np.ndarray:
        floors = sum(shares @ lines.value(observable) for shares, lines in self._floors)
        return np.array([self._spectra.value(observable), floors])

    def _sizes(self, observable: Observable) -> np.ndarray:
        return np.abs(self._with_floors(observable)).max(axis=0, initial=np.finfo(float).tiny)

    def _peaks(self, G: Resolvent) -> np.ndarray:
        return np.max(-self._with_floors(G).imag, axis=(0, 2), initial=np.finfo(float).tiny)[:, None]

    def _positions(self) -> np.ndarray:
        positions = [np.zeros(0)]
        for lines in *(part.lines for _, part in self._spectra.parts), *(lines for _, lines in self._floors):
            least = _VISIBLE * (lines.on_grid.sum() + lines.on_sharp.sum()) / len(lines.on_grid)
            positions += [lines.grid[lines.on_grid.max(axis=0) > least], lines.sharp[lines.on_sharp > least]]
        return np.concatenate(positions)

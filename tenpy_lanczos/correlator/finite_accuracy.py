"""The errors of a finite system's spectra, in the measure of ``converge``."""

import numpy as np

from ..krylov.cuts import PURELY_ELASTIC
from . import constants
from .accuracy import Accuracy
from .causes import Causes
from .combination import Combination
from .lines import Lines
from .observables import Observable, Resolvent

_VISIBLE = 1e-7
"""A line with a smaller share of the weight cannot hold the maximum of a curve or of its error."""


class FiniteAccuracy(Accuracy):
    """That of the ``spectra`` of a finite system, which share their lines.

    Parameters
    ----------
    beside : (Combination, ndarray), optional
        Further elements, and a factor for each. Their errors times these factors must be as small as those of
        the spectrum, of which there is then only one.
    floor : (Lines, float), optional
        A curve against which a fainter one counts instead, and its weight with any order that it leaves out.
    """

    def __init__(
        self,
        spectra: Combination,
        beside: tuple[Combination, np.ndarray] | None = None,
        floor: tuple[Lines, float] | None = None,
    ) -> None:
        self._spectra, self._beside = spectra, beside
        self.scale, self.count, self.has_lines = spectra.scale, spectra.count, bool(spectra.versions)
        self.is_cooled = any(not each.reference.has_lower_edge for each in spectra.versions)
        self.finest = constants.FINEST * self.scale
        weight = spectra.lines.weight.real
        least, whole = (floor[0].weight, floor[1]) if floor else (weight[0], weight.sum())
        # The floor is the last row of both sets of lines. If it is purely elastic, the elastic lines count.
        self._lines = spectra.lines.with_weight(np.vstack([weight, least]))
        self._inelastic = self._lines.only(~self._lines.are_elastic(self.scale))
        if self._inelastic.weight[-1].sum() <= PURELY_ELASTIC * whole:
            left_out = np.eye(len(weight) + 1)[:, -1:] * (whole - least.sum())
            at_zero = Lines(np.zeros(1), np.zeros(1), left_out)
            self._lines = self._inelastic = Lines.joined([self._lines, at_zero])

    def _errors(self, observable: Observable) -> Causes:
        errors = self._spectra.errors(observable)
        if self._beside is None:
            return errors
        elements, factors = self._beside
        further = elements.errors(observable)
        return {
            cause: np.maximum(error, np.max(factors[:, None] * further[cause], axis=0))
            for cause, error in errors.items()
        }

    def _sizes(self, observable: Observable) -> np.ndarray:
        sizes = np.abs(self._lines.value(observable))
        return np.maximum(sizes[:-1], sizes[-1])

    def _peaks(self, G: Resolvent) -> np.ndarray:
        curves = np.pi * np.inner(self._inelastic.weight, G.peaks(self._inelastic.omega))
        peaks = curves.max(axis=1, keepdims=True, initial=0.0)
        return np.maximum(peaks[:-1], peaks[-1])

    def _positions(self) -> np.ndarray:
        positions = [np.zeros(0)]
        total = sum(each.probability * each.ritz.weight.sum() for each in self._spectra.versions)
        for each in self._spectra.versions:
            for ours, theirs, _ in filter(None, (each.second_order, each.check)):
                for version in ours, theirs:
                    weight = each.probability * np.abs(version.amplitude) ** 2
                    positions.append(version.omega[weight > _VISIBLE * total])
        return np.concatenate(positions)

    def _cause_of_no_lines(self) -> str:
        return "chi" if any(term.lost_weight for term in self._spectra.terms) else "states"

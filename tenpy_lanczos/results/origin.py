"""The spectra of all momenta, from the recursions of the sites of one unit cell.

    S(k, omega) = N_cells Re sum_{u in the cell} sum_j conj(c_j) c_u <O_j^dag delta(omega - H + E0) O_u>

This is the sum of `paths`, in which every cell is taken to give the same as that of the origin.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..uncertainty import warnings
from ..uncertainty.observables import Resolvent
from ..uncertainty.origin import OriginErrors
from ..warning_kinds import RunWarning, WarningKind
from .entry import Cuts, Findings
from .paths import PathSites


class OriginSites(PathSites):
    """Unlike the wave vectors of a path, each momentum has a resolution of its own."""

    @cached_property
    def _judged(self) -> OriginErrors | None:
        if not (self.status.finished and self.status.checked):
            return None
        return OriginErrors(self.path, dict(zip(self.path.source_labels, self._errors, strict=True)))

    @property
    def _tried_eta(self) -> float | None:
        return self.worst.entry.converge.eta if self.worst.entry.converge else None

    @cached_property
    def _resolutions(self) -> np.ndarray:
        if self._judged is None:
            return np.full(len(self.path.labels), np.nan)
        return self._judged.resolutions(self._tried_eta)

    @cached_property
    def _limit(self) -> str | None:
        if self._judged is None or not self._judged.members:
            return None
        return warnings.limit_of(self._judged, self._resolutions.max())

    @cached_property
    def bulk_etas(self) -> np.ndarray:
        """For each momentum, the eta from which on the ends of an open system no longer show.

        There the sites near the ends add as little to the curve as a good curve may be off. So would the
        sites beyond them, and what the ends reflect. Nothing is known below the resolution.
        """
        if self._judged is None or self.path.ends is None:
            return np.full(len(self.path.labels), np.nan)
        omega, weight = self._all_omega, self._weights_from(self.path.ends)
        least = self._judged.least_eta(
            lambda z: np.abs(np.inner(weight, Resolvent(z).kernel(omega).imag)), self._tried_eta
        )
        return np.maximum(least, self._resolutions)

    def findings(self, wave: int, cuts: Cuts) -> Findings:
        findings = super().findings(wave, cuts)
        return replace(findings, resolution=float(self._resolutions[wave]), limited_by=self._limit)

    def further_data(self, wave: int) -> dict[str, float]:
        return {"bulk_eta": float(self.bulk_etas[wave])}

    @cached_property
    def _warnings(self) -> tuple[RunWarning, ...]:
        """The poles of a site are not those of a momentum, so it does not matter if some are missing."""
        found = [each for each in self._warnings_of_sites() if each.kind is not WarningKind.MISSING_POLES]
        entry, errors = self.worst.entry, self._judged
        if errors and errors.members and entry.converge:
            found += warnings.about_the_target(errors, entry.converge, self._resolutions.max())
        elif errors and errors.members:
            found += warnings.about_the_curve(errors, self._resolutions.max())
        return tuple(found)

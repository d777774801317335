"""The spectra of all momenta, from the recursions of the sites u of one period.

    S(k, omega) = N_periods Re sum_u sum_j conj(c_j) c_u <O_j^dag delta(omega - H + E0) O_u>

This is the sum of `paths`, in which every period is taken to give the same as that at the origin.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..uncertainty import warnings
from ..uncertainty.observables import Observable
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
        return OriginErrors(self.sources, with_ends=self.path.is_of_the_bulk)

    def _estimate(self, observable: Observable) -> np.ndarray:
        assert self._judged is not None
        return self._judged.of(observable)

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
        resolution, scale = self._resolutions.max(), self._judged.scale
        eta = min(resolution, self._tried_eta or scale)
        if self.path.is_of_the_bulk and self._judged.curve_budget(eta).limit == "ends":
            return "ends"
        return warnings.limit_of(self._judged, resolution)

    @cached_property
    def _bulk_etas(self) -> np.ndarray:
        """The resolutions with the ends. Those of an output of format 3 leave the ends out."""
        if self._judged is None or not self.path.has_ends:
            return np.full(len(self.path.labels), np.nan)
        if self.path.is_of_the_bulk:
            return self._resolutions
        return OriginErrors(self.sources, with_ends=True).resolutions(self._tried_eta)

    def findings(self, wave: int, cuts: Cuts) -> Findings:
        findings = super().findings(wave, cuts)
        return replace(findings, resolution=float(self._resolutions[wave]), limited_by=self._limit)

    def further_data(self, wave: int) -> dict[str, Any]:
        return {"bulk_eta": float(self._bulk_etas[wave]), "bragg": self.bragg(wave)}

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

"""The spectra of one operator block of an infinite system."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from ..correlator.accuracy import ConvergeTarget
from ..correlator.constants import GOOD_CURVE, SLACK
from ..correlator.lines import Lines
from ..correlator.poles import ListedPoles
from ..correlator.uniform.bragg import bragg_line
from ..correlator.uniform.correlator import UniformCorrelator
from ..correlator.uniform.elements import UniformElements
from ..correlator.uniform.plateau import weight_at_zero
from ..correlator.uniform.poles import isolated_lines
from ..errors import InputError
from ..krylov.cuts import default_weight_cut
from ..methods.windows.record import SourceSet
from ..parameters.operator_block import OperatorParams
from ..warning_kinds import RunWarning
from . import warnings
from .entry import Cuts, Findings, OperatorInfo
from .evaluation import Element, Evaluation, cross_index
from .stored import description, run_to_stored
from .uniform_entry import UniformEntry, uniform_entry_to_stored


class UniformEvaluation(Evaluation):
    """Until the run has finished, the curves are those of the longest series, and have no errors."""

    def __init__(self, entry: UniformEntry) -> None:
        self.entry, self.run, self.status, self.cuts = entry, entry.run, entry.status, entry.cuts
        self.scale = self.model_scale = entry.scale
        self._block = block = entry.block
        sets = entry.sets if entry.status.finished else [*map(_furthest, entry.sets)]
        self.has_begun = all(record.main.count or record.main.is_complete for record in sets)
        self.has_vectors = any(record.main.count for record in sets)
        self.correlator = UniformCorrelator(
            block, sets * self.has_begun, entry.scale, entry.eta, self.status.checked
        )
        neutral = not (block.fermionic or any(block.charge))
        self.operators = [
            OperatorInfo(
                A.label, block.name, block.where, A.k, None, A.ky, A.q, A.corner,
                neutral, block.fermionic, block.signature(row), list(block.charge),
            )
            for row, A in enumerate(block.profiles)
        ]  # fmt: skip
        self._bragg: dict[float | None, np.ndarray] = {}

    def at(self, params: OperatorParams, where: str) -> "UniformEvaluation":
        """The same run at the momenta of ``params``."""
        block = self._block.at_momenta(params, where)
        if block.sources().keys() - {label for record in self.entry.sets for label in record.labels}:
            raise InputError(
                f"{where}: this run has evolved only the momenta round the cylinder that its own wave "
                "vectors needed. Run it with these wave vectors too."
            )
        return UniformEvaluation(replace(self.entry, block=block))

    @cached_property
    def stored(self) -> list[dict[str, Any]]:
        return [uniform_entry_to_stored(self.entry)]

    @property
    def spectra(self) -> UniformElements:
        return self.correlator.own

    def mean(self, row: int) -> complex:
        return self.spectra.means[row]

    def variances(self, poles: ListedPoles) -> float:
        return np.nan

    def data(self, row: int, cuts: Cuts, findings: Findings) -> dict[str, Any]:
        return {
            **description(self.operators[row], self.status, cuts, findings),
            **run_to_stored(self.run),
            **dict(zip(("total_weight", "first_moment"), self.sum_rules(row), strict=True)),
            "chi_max": max((record.main.chi for record in self.entry.sets), default=None),
            "cross_labels": self._cross_labels(row),
            "ritz_cross_weight": None,
            "bragg": self.bragg(row),
            "source_sets": self.stored[0]["source_sets"],
        }

    def _cross_row(self, row: int, n: int) -> int:
        return self.correlator.cross_rows.get((row, n), self.correlator.cross.count - 1)

    def _cross_labels(self, row: int) -> list[str]:
        return [block.profiles[n].label for block, n in self._block.cross_of(row)]

    def cross(self, row: int, which: int | str) -> Element:
        n = cross_index(self.operators[row].label, self._cross_labels(row), which)
        elements, place = self.correlator.cross, self._cross_row(row, n)
        return Element(elements.lines(place) if self.has_begun else Lines.unknown(), elements, place)

    def cross_element(self, row: int, B: OperatorInfo) -> Element | None:
        return self.cross(row, B.label) if B.label in self._cross_labels(row) else None

    def own_entry(self, row: int) -> NoReturn:
        raise InputError(
            f"{self.operators[row].label} belongs to an infinite system, whose spectra come from "
            "correlations in time. It has no Lanczos coefficients, no bound, and no states of a finite norm."
        )

    def phase_along_x(self, row: int) -> float:
        return (self._block.phase(row) or 0.0) / self._block.at.columns

    def bragg(self, row: int) -> np.ndarray:
        """A wave vector has the weights that it would have if it were moved along x onto each line."""
        A, block, columns = self.operators[row], self._block, self._block.at.columns
        if not (A.is_wave and A.neutral and self.status.finished):
            return super().bragg(row)
        if A.q is not None or A.ky not in self._bragg:
            momenta, profile = 2 * np.pi * np.arange(columns) / columns, block.profiles[row]
            moves = np.exp(1j * np.outer(momenta - self.phase_along_x(row), block.at.places[:, 0]))
            profiles = [replace(profile, coefficients=profile.coefficients * move) for move in moves]
            waves = replace(block, profiles=profiles, cells=np.zeros(columns, int)).waves
            found = [
                (G, bragg_line(self.entry.sets, parts, columns))
                for G, parts in zip(momenta, waves, strict=True)
            ]
            self._bragg[A.ky] = np.array([(G, *line) for G, line in found if line]).reshape(-1, 3)
        return self._bragg[A.ky]

    # The steps of `findings`.

    def _lines(self, row: int) -> Findings:
        lines = self.spectra.lines(row) if self.has_begun else Lines.unknown()
        return Findings(ListedPoles.none(0), lines, np.zeros((0, len(lines)), complex), lines.weight.sum())

    def _default_weight_cut(self, row: int) -> float:
        on_site = self.spectra.norms[1, row] ** 2
        return default_weight_cut(on_site, on_site)

    def _poles(self, row: int, weight_cut: float, residual_cut: float) -> ListedPoles:
        cross_rows = [self._cross_row(row, n) for n in range(len(self._block.cross_of(row)))]
        return isolated_lines(self.spectra, row, weight_cut, self.correlator.cross, cross_rows)

    def _elastic_weight_and_error(self, row: int, lines: Lines, weight_cut: float) -> tuple[float, float]:
        weight, error = weight_at_zero(self.spectra, row, is_warm=self.run.temperature > 0)
        return weight, error if self.status.checked else np.nan

    @property
    def _is_judged(self) -> bool:
        return self.status.checked and self.has_vectors

    @cached_property
    def _resolutions(self) -> np.ndarray:
        if not self._is_judged:
            return np.full(len(self.operators), np.nan)
        return self.correlator.accuracy.resolutions(self.entry.eta)

    @cached_property
    def _worst_resolution(self) -> float:
        return float(self._resolutions[~self.spectra.diverges].max(initial=0.0)) or np.inf

    @cached_property
    def _limit(self) -> str | None:
        if not self._is_judged or self.spectra.diverges.all():
            return None
        return self.correlator.accuracy.curve_budget(min(self._worst_resolution, self.entry.eta)).limit

    def _resolution(self, row: int) -> tuple[float, str | None]:
        return float(self._resolutions[row]), "divergence" if self.spectra.diverges[row] else self._limit

    def _warnings(self, row: int, findings: Findings) -> Iterator[RunWarning]:
        if self.status.finished and not (self.has_vectors or len(findings.lines) or len(self.bragg(row))):
            yield warnings.empty_spectrum(0.0)
        if self.spectra.diverges[row]:
            yield self._about_the_divergences
        yield from self._about_the_accuracy

    @cached_property
    def _about_the_divergences(self) -> RunWarning:
        momenta = [
            self.phase_along_x(row) + each.detuning[row]
            for each in self.spectra.divergences
            for row in np.flatnonzero(each.share).tolist()
        ]
        return warnings.about_divergences(np.array(momenta), int(self.spectra.diverges.sum()))

    @cached_property
    def _about_the_accuracy(self) -> list[RunWarning]:
        """A run has converged at the momenta that it had then, and others may be a little worse."""
        if not self._is_judged:
            return []
        target = self.run.converge or ConvergeTarget(GOOD_CURVE, self.entry.eta)
        has_slack = self.status.stop_reason == "converged" or not self.run.converge
        if (budget := self.correlator.budget(target)).total <= target.tolerance * (SLACK if has_slack else 1):
            return []
        if self.run.converge:
            return [warnings.missed_target(self.correlator.accuracy, budget, target, self._worst_resolution)]
        return [warnings.low_accuracy(self.correlator.accuracy, budget, self.entry.eta)]


def _furthest(record: SourceSet) -> SourceSet:
    return SourceSet(record.labels, max(record.all_series(), key=lambda series: series.time))

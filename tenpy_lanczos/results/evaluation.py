"""From entries to the findings of their spectra: lines, poles, errors and warnings."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..correlator.accuracy import Accuracy
from ..correlator.combination import Combination, Estimated
from ..correlator.correlator import Correlator
from ..correlator.elastic import elastic_weight, error_of_elastic_weight
from ..correlator.finite_accuracy import FiniteAccuracy
from ..correlator.lines import Lines
from ..correlator.observables import Observable
from ..correlator.poles import ListedPoles, poles_of
from ..errors import InputError
from ..krylov.cuts import default_residual_cut, default_weight_cut, inelastic
from ..methods import METHODS
from ..operators.waves import WavePath
from ..states.ground.warnings import about_the_lowest_pole, about_the_variance
from ..warning_kinds import RunWarning, WarningKind, has_kind
from . import warnings
from .entry import Cuts, Entry, Findings, OperatorInfo, RunInfo, SpectrumStatus
from .stored import entry_to_stored

_ON_A_LINE = 1e-2
"""A wave vector lies on a Bragg line if its phase per cell is this near."""


class Element(NamedTuple):
    """<B^dag delta(omega - H + E0) A> for one A and one B, which is a row of a combination."""

    lines: Lines
    combination: Estimated
    row: int

    def value(self, observable: Observable) -> np.ndarray:
        return self.lines.value(observable)

    def error(self, observable: Observable) -> np.ndarray:
        return self.combination.error(observable)[self.row].copy()


class Evaluation(ABC):
    """Some spectra that follow from one correlator. Each is one *row*."""

    operators: Sequence[OperatorInfo]
    """The operator of each row."""
    run: RunInfo
    status: SpectrumStatus
    cuts: Cuts
    """Those that the run was given."""
    scale: float
    model_scale: float
    """The model's unit of energy. The `scale` is the spectra's own."""
    has_vectors: bool
    has_begun: bool
    """Whether every part of the spectra has lines, or is known to need none."""
    most_weight = np.inf
    """No |C(t)| exceeds it, whether estimated or exact. A sum over sites knows no such limit."""
    entries: Sequence[Entry] = ()
    path: WavePath | None = None
    """An infinite system has neither of these two."""
    mu: float | None = None
    """What has been taken off the frequencies, if they are those of A(k, omega - mu)."""

    def findings(self, row: int, cuts: Cuts) -> Findings:
        weight_cut = self._default_weight_cut(row) if cuts.weight_cut is None else cuts.weight_cut
        residual_cut = (
            default_residual_cut(self.model_scale) if cuts.residual_cut is None else cuts.residual_cut
        )
        resolution, limit = self._resolution(row)
        findings = self._lines(row)
        elastic, elastic_error = self._elastic_weight_and_error(row, findings.lines, weight_cut)
        findings = replace(
            findings,
            poles=self._poles(row, weight_cut, residual_cut).judged(),
            elastic_weight=elastic,
            elastic_weight_error=elastic_error,
            resolution=resolution,
            limited_by=limit,
            weight_cut=weight_cut,
            residual_cut=residual_cut,
        )
        return replace(findings, warnings=(*self.run.warnings, *self._warnings(row, findings)))

    def lines(self, row: int) -> Lines:
        """Those of the `findings`, which take far less work than the rest of them."""
        return self._lines(row).lines

    @cached_property
    def stored(self) -> list[dict[str, Any]]:
        """The entries of an output from which all rows follow."""
        return [*map(entry_to_stored, self.entries)]

    @property
    @abstractmethod
    def spectra(self) -> Estimated:
        """Its rows are the spectra."""

    def sum_rules(self, row: int) -> tuple[float, float]:
        """<A^dag A> and <A^dag (H - E0) A>. Where they were not measured, they follow from the lines."""
        return self.lines(row).moments()

    @abstractmethod
    def mean(self, row: int) -> complex:
        """<A>, as far as the spectrum has a line from it."""

    @abstractmethod
    def variances(self, poles: ListedPoles) -> np.ndarray | float:
        """The energy variance of the state from which each pole is counted."""

    @abstractmethod
    def data(self, row: int, cuts: Cuts, findings: Findings) -> dict[str, Any]:
        """One spectrum with the keys of docs/output.md."""

    @abstractmethod
    def cross(self, row: int, which: int | str) -> Element:
        """The element with a cross operator, by its index or its label."""

    @abstractmethod
    def cross_element(self, row: int, B: OperatorInfo) -> Element | None:
        """The element with the operator of another spectrum, or None if the run has not measured it."""

    @abstractmethod
    def own_entry(self, row: int) -> Entry:
        """The entry with the recursions of a spectrum. `InputError` is raised if it has none of its own."""

    def bragg(self, row: int) -> np.ndarray:
        """The lines that a spectrum leaves out, as `bragg_lines` gives them."""
        return np.zeros((0, 3))

    def bragg_of_the_map(self, row: int) -> np.ndarray:
        """A map along k has them all. A wave vector has one only if it lies on it."""
        lines = self.bragg(row)
        if self.operators[row].q is None or not len(lines):
            return lines
        return lines[np.abs(np.exp(1j * lines[:, 0]) - np.exp(1j * self.phase_along_x(row))) < _ON_A_LINE]

    def phase_along_x(self, row: int) -> float:
        """The phase that a wave gains from one unit cell to the next."""
        assert self.path is not None
        return self.path.phases[row, 0]

    # The steps of `findings`.

    @abstractmethod
    def _lines(self, row: int) -> Findings:
        """The findings that do not depend on the cuts or the errors."""

    @abstractmethod
    def _default_weight_cut(self, row: int) -> float: ...

    @abstractmethod
    def _poles(self, row: int, weight_cut: float, residual_cut: float) -> ListedPoles: ...

    @abstractmethod
    def _elastic_weight_and_error(self, row: int, lines: Lines, weight_cut: float) -> tuple[float, float]: ...

    @abstractmethod
    def _resolution(self, row: int) -> tuple[float, str | None]:
        """The least eta at which the curve is good, and the cause that limits it."""

    @abstractmethod
    def _warnings(self, row: int, findings: Findings) -> Iterator[RunWarning]:
        """Those that do not concern the whole run."""


class FiniteEvaluation(Evaluation):
    """The spectra that follow from the `correlator` of some entries."""

    def __init__(self, entries: Sequence[Entry], least_accurate: Entry) -> None:
        self.entries, self.least_accurate, self.cuts = entries, least_accurate, least_accurate.cuts
        self.run, self.path, self.scale = least_accurate.run, least_accurate.path, least_accurate.source.scale
        self.correlator = Correlator([entry.source for entry in entries], self.path)
        self.has_vectors = least_accurate.source.has_vectors
        self.has_begun = all(entry.source.has_begun for entry in entries)
        self.model_scale = least_accurate.source.recursion.reference.scale

    def _default_weight_cut(self, row: int) -> float:
        return default_weight_cut(
            self._inelastic_weight(row), self.least_accurate.source.recursion.mean_square
        )

    def _elastic_weight_and_error(self, row: int, lines: Lines, weight_cut: float) -> tuple[float, float]:
        weight = self._elastic_weight(row, weight_cut)
        if np.isnan(weight) or not (self.status.checked and self.has_vectors):
            return weight, np.nan
        return weight, error_of_elastic_weight(weight, lines, self.spectra, row)

    @abstractmethod
    def _elastic_weight(self, row: int, weight_cut: float) -> float: ...

    @abstractmethod
    def _inelastic_weight(self, row: int) -> float: ...


def cross_index(label: str, cross_labels: Sequence[str], which: int | str) -> int:
    """The place of a cross operator that is given by its index or its label."""
    if which not in cross_labels and which not in range(len(cross_labels)):
        raise InputError(f"{label} has no cross operator {which!r}. Add it under operator.cross.")
    return cross_labels.index(which) if isinstance(which, str) else which


def evaluated(entry: Entry) -> Entry:
    """The entry with its findings. It need not be finished."""
    return entry if entry.findings else replace(entry, findings=OneOperator(entry).findings(0, entry.cuts))


class OneOperator(FiniteEvaluation):
    """The spectrum of an operator that has recursions of its own."""

    def __init__(self, entry: Entry) -> None:
        super().__init__([entry], entry)
        self._entry, self._source = entry, entry.source
        self.operators, self.status = [entry.operator], entry.status
        self.most_weight = self._source.total_weight + entry.left_out.weight
        self._is_origin = entry.path is not None and entry.path.has_origin

    def findings(self, row: int, cuts: Cuts) -> Findings:
        """An output keeps the numbers that it was saved with."""
        return (cuts == self._entry.cuts and self._entry.findings) or super().findings(row, cuts)

    def lines(self, row: int) -> Lines:
        return self.findings(row, self.cuts).lines

    def mean(self, row: int) -> complex:
        return self._source.mean

    @property
    def spectra(self) -> Combination:
        return self.correlator.own

    def sum_rules(self, row: int) -> tuple[float, float]:
        return self._source.total_weight, self._source.first_moment

    def variances(self, poles: ListedPoles) -> np.ndarray:
        return np.array([each.main.reference.variance for each in self._source.contributions])[poles.member]

    def data(self, row: int, cuts: Cuts, findings: Findings) -> dict[str, Any]:
        return entry_to_stored(replace(self._entry, cuts=cuts, findings=findings))

    def cross_element(self, row: int, B: OperatorInfo) -> Element | None:
        return self.cross(row, B.label) if B.label in self._source.cross_labels else None

    def cross(self, row: int, which: int | str) -> Element:
        labels, findings = self._source.cross_labels, self.findings(row, self._entry.cuts)
        n = cross_index(self._source.label, labels, which)
        return Element(findings.lines.with_weight(findings.ritz_cross_weight[n]), self.correlator.cross, n)

    def own_entry(self, row: int) -> Entry:
        return self._entry

    def _lines(self, row: int) -> Findings:
        findings, members = Findings.none(len(self._source.cross_labels)), self._source.versions.values()
        if not members:
            return findings
        lines = self.correlator.own.lines
        of_a_and_b = [(each.probability, *each.basis.tridiagonal()) for each in members]
        tridiagonal = Lines.joined([Lines(omega, 0 * omega, p * weight) for p, omega, weight in of_a_and_b])
        return replace(
            findings,
            lines=lines.with_weight(lines.weight[0]).ascending(),
            ritz_cross_weight=self.correlator.cross.lines.ascending().weight,
            captured_weight=float(sum(each.probability * each.basis.b[0] ** 2 for each in members)),
            tridiagonal_omega=tridiagonal.ascending().omega,
            tridiagonal_weight=tridiagonal.ascending().weight,
            truncation_error=np.concatenate([each.basis.truncation_errors() for each in members]),
        )

    def _inelastic_weight(self, row: int) -> float:
        sets = [(each.probability, each.ritz) for each in self._source.versions.values()]
        return sum(p * weight.sum() for (p, _), weight in zip(sets, inelastic(sets, self.scale), strict=True))

    def _poles(self, row: int, weight_cut: float, residual_cut: float) -> ListedPoles:
        return poles_of(self._source, weight_cut, residual_cut)

    def _elastic_weight(self, row: int, weight_cut: float) -> float:
        is_degenerate = has_kind(self.run.warnings, WarningKind.DEGENERATE_GROUND_STATE)
        is_unique = not (self.run.temperature or len(self._source.contributions) > 1 or is_degenerate)
        return elastic_weight(self._source, is_its_mean=is_unique and self._entry.operator.neutral)

    @cached_property
    def _accuracy(self) -> Accuracy | None:
        """It is None where the errors are unknown. The momenta of an origin are judged with all its sites."""
        if not (self.status.checked and self._source.has_vectors):
            return None
        return FiniteAccuracy(self.correlator.own) if self._is_origin else self.correlator.accuracy()

    def _resolution(self, row: int) -> tuple[float, str | None]:
        if self._accuracy is None:
            return np.nan, None
        # The cross elements count only on a path, whose curves they are.
        resolution = (self._accuracy if self.path else FiniteAccuracy(self.correlator.own)).resolution()
        return resolution, self._accuracy.limit(resolution)

    def _warnings(self, row: int, findings: Findings) -> Iterator[RunWarning]:
        total, status, target = self._source.total_weight, self.status, self.run.converge
        if total == 0 or not self._source.has_vectors:
            if (total == 0 or status.finished) and status.stop_reason != "max_states":
                yield warnings.empty_spectrum(total)
            return
        yield from self._about_the_reference_state()
        # Under converge the job is a curve, whose estimated error includes any weight that is lost. The Ritz
        # values of a purification are the nodes of a quadrature, and are not meant as poles.
        if not target:
            yield from warnings.about_lost_weight(total, findings)
        if not (target or self.run.is_purified) or total < findings.weight_cut:
            yield from warnings.about_missing_poles(total, findings)
        met_its_target = target and status.stop_reason in ("converged", "ends")
        if not met_its_target and len(self._source.contributions) == 1:
            yield from METHODS[self.run.method].warnings(self._source.recursion, findings.poles)
        if self._accuracy is None or self._is_origin:
            return
        if target and status.finished:
            yield from warnings.about_the_target(self._accuracy, target, findings.resolution)
        else:
            yield from warnings.about_the_accuracy(self._accuracy, findings, self._source.recursion.reference)

    def _about_the_reference_state(self) -> Iterator[RunWarning]:
        if (lowest := self._source.versions.get(0)) is None:
            return
        ritz, scale, A = lowest.ritz, lowest.basis.scale, self._entry.operator
        is_judged = self.run.converge or (self.run.is_purified and self.status.checked)
        if not is_judged and not has_kind(self.run.warnings, WarningKind.POOR_GROUND_STATE):
            yield from about_the_variance(lowest.reference.variance, scale)
        yield from about_the_lowest_pole(
            ritz.omega,
            ritz.weight,
            scale,
            lowest.reference,
            A.neutral,
            A.charges,
            self.run.sectors == "search",
        )

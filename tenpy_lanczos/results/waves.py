"""The spectra of the waves that are summed from single sites: those of a long path, or of an origin."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from ..correlator.accuracy import Accuracy
from ..correlator.bragg import bragg_lines
from ..correlator.combination import Combination
from ..correlator.elastic import weight_at_zero
from ..correlator.lines import Lines
from ..correlator.poles import ListedPoles
from ..correlator.wave_poles import WaveLevels
from ..errors import InputError
from ..operators.waves import WavePath
from ..warning_kinds import RunWarning, WarningKind, has_kind
from . import warnings
from .entry import Cuts, Entry, Findings, OperatorInfo, SpectrumStatus
from .evaluation import Element, FiniteEvaluation, evaluated
from .stored import entry_to_stored, wave_to_stored

_FAINTEST = 1e-3
"""For the default weight cut, a wave counts as having at least this share of the mean weight of all.
Otherwise the noise in a wave without weight would pass the cut."""
_GOOD_ENDINGS = ("empty", "exhausted", "converged")
"""The stop reasons of a recursion that was not cut short by a limit."""


def waves_of(sites: Sequence[Entry]) -> "Waves":
    assert sites[0].path is not None
    return (WavesOfAnOrigin if sites[0].path.has_origin else Waves)([*map(evaluated, sites)])


def _findings(site: Entry) -> Findings:
    assert site.findings is not None
    return site.findings


class Waves(FiniteEvaluation):
    """The waves of a long path. The errors of each site cover them all, so the least accurate site gives them
    their resolution and their warnings. Until all sites have finished, every curve is NaN."""

    path: WavePath

    def __init__(self, sites: Sequence[Entry]) -> None:
        worst = max(
            sites, key=lambda site: (site.source.has_vectors, np.nan_to_num(_findings(site).resolution))
        )
        self.status = _joint_status([site.status for site in sites], worst.status)
        if not self.status.finished:  # Their errors are not known either.
            sites = [replace(site, status=replace(site.status, checked=False)) for site in sites]
        super().__init__(sites, worst)
        signatures = self.path.coefficients[:, self.path.sources] @ [
            site.operator.signature for site in sites
        ]
        self.operators = [
            replace(worst.operator, signature=complex(signature), **self.path.description(wave))
            for wave, signature in enumerate(signatures)
        ]
        self._variance = max(each.main.reference.variance for site in sites for each in site.contributions)

    def at(self, path: WavePath) -> "Waves":
        """Other waves from the same sites."""
        return waves_of([replace(site, path=path, findings=None) for site in self.entries])

    @property
    def spectra(self) -> Combination:
        return self.correlator.waves

    def mean(self, row: int) -> complex:
        return self.correlator.means_of_waves[row]

    def variances(self, poles: ListedPoles) -> float:
        return self._variance

    def data(self, row: int, cuts: Cuts, findings: Findings) -> dict[str, Any]:
        described = self.operators[row], self.status, cuts, findings, self.sum_rules(row)
        return wave_to_stored(self._shared_keys, *described)

    @cached_property
    def _shared_keys(self) -> dict[str, Any]:
        return entry_to_stored(self.least_accurate)

    def cross(self, row: int, which: int | str) -> NoReturn:
        raise InputError(f"{self.operators[row].label} is a sum over sites, and has no cross operators.")

    def cross_element(self, row: int, B: OperatorInfo) -> Element | None:
        labels = tuple(O.replace(self.operators[row].opname, B.opname, 1) for O in self.path.site_labels)
        if not all(set(labels) <= set(site.cross_labels) for site in self.entries):
            return None
        waves = self.correlator.waves_with(labels)
        return Element(waves.lines.with_weight(waves.lines.weight[row]), waves, row)

    def own_entry(self, row: int) -> NoReturn:
        advice = "Ask for no more wave vectors than there are sites."
        raise InputError(
            f"{self.operators[row].label} is a sum over sites, and has no Lanczos vectors of its own. "
            + ("Remove operator.origin." if self.path.has_origin else advice)
        )

    @cached_property
    def _levels(self) -> WaveLevels:
        return WaveLevels(self.correlator, self._variance, self.scale)

    def _lines(self, row: int) -> Findings:
        lines = Lines.unknown()
        if self.status.finished:
            of_all, _ = self.correlator.lines_of_waves
            lines = of_all.with_weight(of_all.weight[row])
        return Findings(ListedPoles.none(0), lines, np.zeros((0, len(lines)), complex), lines.weight.sum())

    def _weight_at_zero(self, row: int) -> float:
        lines = self._lines(row).lines
        return float(lines.weight[lines.are_elastic(self.scale)].sum())

    def _inelastic_weight(self, row: int) -> float:
        return max(
            self.sum_rules(row)[0] - self._weight_at_zero(row), _FAINTEST * self.correlator.mean_weight
        )

    def _poles(self, row: int, weight_cut: float, residual_cut: float) -> ListedPoles:
        return (
            self._levels.poles(row, weight_cut, residual_cut) if self.status.finished else ListedPoles.none(0)
        )

    def _elastic_weight(self, row: int, weight_cut: float) -> float:
        """The sum of the lines at zero, or NaN if that is negative or they may not be all."""
        summed = self._weight_at_zero(row)
        if summed < -weight_cut or not self._lines_at_zero_are_all:
            return np.nan
        return summed if summed > weight_cut else 0.0

    @cached_property
    def _lines_at_zero_are_all(self) -> bool:
        """A site may know its elastic weight from its mean alone, which a map of the bulk leaves out."""
        known = [_findings(site).elastic_weight for site in self.entries]
        if not self.status.finished or np.isnan(known).any():
            return False
        found = [weight_at_zero(site.source) for site in self.entries]
        return self.path.is_of_the_bulk or np.allclose(found, known, atol=0)

    def _resolution(self, row: int) -> tuple[float, str | None]:
        findings = _findings(self.least_accurate)
        return findings.resolution, findings.limited_by

    def _warnings(self, row: int, findings: Findings) -> Iterator[RunWarning]:
        """A negative pole is reported whichever site has it."""
        found = list(_findings(self.least_accurate).warnings[len(self.run.warnings) :])
        for site in self.entries:
            if not has_kind(found, WarningKind.NEGATIVE_POLE):
                found += [each for each in _findings(site).warnings if each.kind is WarningKind.NEGATIVE_POLE]
        return (RunWarning(kind, f"In the recursions of the sites: {text}") for kind, text in found)


class WavesOfAnOrigin(Waves):
    """Here the momenta themselves are judged, and each has a resolution of its own."""

    def at(self, path: WavePath) -> Waves:
        """The findings of the sites do not depend on the waves."""
        return waves_of([replace(site, path=path) for site in self.entries])

    def data(self, row: int, cuts: Cuts, findings: Findings) -> dict[str, Any]:
        further = {"bulk_eta": float(self._resolutions_with_the_ends[row]), "bragg": self.bragg(row)}
        return super().data(row, cuts, findings) | further

    def bragg(self, row: int) -> np.ndarray:
        """Each source sees the same order, unless A annihilates the state."""
        if not (self.status.finished and self.path.is_of_the_bulk):
            return super().bragg(row)
        return bragg_lines(
            max(self.correlator.sites, key=lambda site: (len(site.order), site.mean.any())), row
        )

    @cached_property
    def _accuracy(self) -> Accuracy | None:
        is_known = self.status.finished and self.status.checked
        return self.correlator.accuracy(with_ends=self.path.is_of_the_bulk) if is_known else None

    @property
    def _tried_eta(self) -> float | None:
        return self.run.converge.eta if self.run.converge else None

    @cached_property
    def _resolutions(self) -> np.ndarray:
        if self._accuracy is None:
            return np.full(len(self.operators), np.nan)
        return self._accuracy.resolutions(self._tried_eta)

    @cached_property
    def _resolutions_with_the_ends(self) -> np.ndarray:
        if self._accuracy is None or not self.path.has_ends:
            return np.full(len(self.operators), np.nan)
        if self.path.is_of_the_bulk:
            return self._resolutions
        return self.correlator.accuracy(with_ends=True).resolutions(self._tried_eta)

    @cached_property
    def _limit(self) -> str | None:
        if self._accuracy is None or not self._accuracy.has_lines:
            return None
        resolution = self._resolutions.max()
        eta = min(resolution, self._tried_eta or self._accuracy.scale)
        if self.path.is_of_the_bulk and self._accuracy.curve_budget(eta).limit == "ends":
            return "ends"
        return self._accuracy.limit(resolution)

    def _resolution(self, row: int) -> tuple[float, str | None]:
        return float(self._resolutions[row]), self._limit

    def _warnings(self, row: int, findings: Findings) -> Iterator[RunWarning]:
        """The poles of a site are not those of a momentum, so it does not matter if some are missing."""
        yield from (
            each for each in super()._warnings(row, findings) if each.kind is not WarningKind.MISSING_POLES
        )
        yield from self._about_the_accuracy

    @cached_property
    def _about_the_accuracy(self) -> list[RunWarning]:
        accuracy, target = self._accuracy, self.run.converge
        if accuracy is None or not accuracy.has_lines:
            return []
        if target:
            return list(warnings.about_the_target(accuracy, target, self._resolutions.max()))
        return list(warnings.about_the_curve(accuracy, self._resolutions.max()))


def _joint_status(statuses: Sequence[SpectrumStatus], of_the_worst: SpectrumStatus) -> SpectrumStatus:
    """If any site was cut short by a limit, that is the reason to report."""
    finished = all(status.finished for status in statuses)
    reasons = [status.stop_reason for status in (of_the_worst, *statuses)]
    stop_reason = next((reason for reason in reasons if reason not in _GOOD_ENDINGS), reasons[0])
    return SpectrumStatus(
        finished=finished,
        stop_reason=stop_reason if finished else None,
        progress=float(np.mean([status.progress for status in statuses])),
        checked=finished and all(status.checked for status in statuses),
    )

"""The spectra along a long path of wave vectors, as sums over the recursions of single sites.

With A = sum_j c_j O_j, G(z) = sum_ij conj(c_i) c_j G_ij(z), and the recursion of site j gives G_ij for all i.
A *line* is a Ritz value of one site's recursion. Several sites can have a line at the same *level* of H, and
these lines are joined into one pole.
"""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace
from functools import cached_property
from types import MappingProxyType
from typing import Any, NamedTuple, NoReturn

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import isotonic_regression

from ..errors import InputError
from ..krylov.cuts import default_residual_cut, default_weight_cut, is_elastic, same_level_within
from ..krylov.selection import Poles
from ..uncertainty.curves import EVERY_CROSS
from ..uncertainty.observables import Evolution, Observable, Resolvent
from ..uncertainty.poles import are_resolved, error_bound, gaps, is_one_level
from ..uncertainty.source import SourceSite
from ..warning_kinds import RunWarning, WarningKind, has_kind
from .bragg import bragg_lines
from .elastic import elastic_lines
from .entry import Cuts, Findings, SpectrumStatus
from .spectrum import Spectrum, checked_times
from .stored import entry_to_stored
from .summing import coinciding

_FAINTEST = 1e-3
"""For the default weight cut, a wave vector counts as having at least this share of the sites' mean weight.
Otherwise the noise at a wave vector without weight would pass the cut. The value is a round choice."""
_WEIGHTLESS = 1e-13
"""A smaller share of the sites' mean weight is rounding noise. The value is a round choice."""
_GOOD_ENDINGS = ("empty", "exhausted", "converged")
"""The stop reasons of a recursion that was not cut short by a limit."""


class _Levels(NamedTuple):
    """The levels of a path, in ascending order. Errors are NaN if the run has no check."""

    leaders: np.ndarray
    """The index of each level's sharpest line, which gives its position and its residual."""
    omega_error: np.ndarray
    weight: np.ndarray
    """The weights as [wave vector, level]. Both kinds of error have the same shape."""
    weight_error: np.ndarray
    is_one_level: np.ndarray


class PathSites:
    """The spectra of the sites of one path, and what its wave vectors share.

    `omega` and `residual` hold the lines of all sites in ascending order, and `weight` is [wave vector,
    line]. Until all sites have finished there is a single line, whose weights are NaN.
    """

    def __init__(self, spectra: Sequence[Spectrum]) -> None:
        self.spectra = spectra
        self.worst = max(spectra, key=lambda s: (s.entry.has_vectors, np.nan_to_num(s.resolution)))
        """The least accurate site. Its resolution and its warnings are reported for every wave vector."""
        assert self.worst.entry.path is not None
        self.path, self.scale = self.worst.entry.path, self.worst.entry.scale
        self.status = self._joint_status()
        self._last_error: tuple[Observable, np.ndarray] | None = None
        size = np.sum(np.abs(self.path.coefficients[0]) ** 2)  # It is 1 unless there are cell_factors.
        self.mean_weight = float(size * np.mean([spectrum.total_weight for spectrum in spectra]))
        self.variance = max(each.main.reference.variance for s in spectra for each in s.entry.contributions)
        self.omega, self.residual, self.weight, self._line_indices = self._lines()

    def __getstate__(self) -> dict[str, Any]:
        """Pickle only the spectra. All else follows from them, so a pickle need name no further classes."""
        return {"spectra": self.spectra}

    def __setstate__(self, state: dict[str, Any]) -> None:
        PathSites.__init__(self, state["spectra"])

    def _joint_status(self) -> SpectrumStatus:
        statuses = [spectrum.entry.status for spectrum in self.spectra]
        finished = all(status.finished for status in statuses)
        # If any site was cut short by a limit, that is the reason to report.
        reasons = [status.stop_reason for status in (self.worst.entry.status, *statuses)]
        stop_reason = next((reason for reason in reasons if reason not in _GOOD_ENDINGS), reasons[0])
        return SpectrumStatus(
            finished=finished,
            stop_reason=stop_reason if finished else None,
            progress=float(np.mean([status.progress for status in statuses])),
            checked=all(status.checked for status in statuses),
        )

    def _lines(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The positions, residuals, weights and indices of the sites' lines that have any weight."""
        if not self.status.finished:
            return np.zeros(1), np.zeros(1), np.full((len(self.path.labels), 1), np.nan), np.zeros(1, int)
        omega, residual = np.hstack([source.lines[:2] for source in self.sources])
        weight = np.hstack([source.of_waves.real for source in self.sources])
        # Without an origin no exact weight is negative, so all vanish if their sum does.
        size = (np.abs(weight) if self.path.has_origin else weight).sum(axis=1)
        weight[np.abs(size) < _WEIGHTLESS * self.mean_weight] = 0.0
        heavy = np.flatnonzero(np.abs(weight).max(axis=0) > _WEIGHTLESS * self.mean_weight)
        order = heavy[np.argsort(omega[heavy])]
        return omega[order], residual[order], weight[:, order], order

    @cached_property
    def sources(self) -> list[SourceSite]:
        return self.sources_probing(None)

    def sources_probing(self, labels: Sequence[str] | None) -> list[SourceSite]:
        return [
            SourceSite(self.path, s.label, s.entry.contributions, s.entry.left_out, labels)
            for s in self.spectra
        ]

    def error(self, observable: Observable) -> np.ndarray:
        """The error as [wave, point].

        Most of the work is the same for all waves, and a map asks for each in turn. So the last result is
        kept.
        """
        if self._last_error is None or not observable.is_like(self._last_error[0]):
            self._last_error = deepcopy(observable), self._estimate(observable)
        return self._last_error[1]

    def _estimate(self, observable: Observable) -> np.ndarray:
        return sum((source.errors.of(observable, EVERY_CROSS) for source in self.sources), np.zeros(()))

    @cached_property
    def levels(self) -> _Levels:
        """Join the lines that coincide, and estimate the errors of the result."""
        reach = same_level_within(self.residual, self.variance, self.scale)
        leaders, groups = coinciding(self.omega, reach)
        summed, omega = self.weight @ groups.T, self.omega[leaders]
        has_poles = self.status.finished and len(leaders) and self.path.period is not None
        weight = np.array([_without_negative(omega, row) for row in summed]) if has_poles else summed
        if not self.status.checked or not len(leaders):
            unknown = np.full(weight.shape, np.nan)
            return _Levels(leaders, unknown, weight, unknown, np.zeros(len(leaders), bool))

        # A weight is the integral of G around a circle over 2 pi i, so its error is about the radius times
        # the error of G there. The circle reaches a third of the way to the next level, within limits that
        # are round choices. Stray lines, which lie inside it but were too far away to join, add to the error.
        radius = np.clip(gaps(omega) / 3, 10 * reach[leaders], self.scale + 10 * reach[leaders])
        z = omega + 1j * radius
        on_circle = self.error(Resolvent(z))
        strays = (np.abs(self.omega - omega[:, None]) <= radius[:, None]) & (groups == 0)
        residual = self.residual[leaders]
        of_all_lines = np.hstack([source.errors.spreads_and_shifts() for source in self.sources])
        spread, steps_shift, truncation_shift = of_all_lines[:, self._line_indices[leaders]]
        omega_error = np.minimum(np.hypot(reach[leaders], spread / 2), error_bound(residual, self.variance))
        weight_error = radius * on_circle + np.abs(self.weight) @ strays.T + np.abs(weight - summed)
        omega_error = np.tile(omega_error, (len(weight), 1))
        if self.path.is_of_the_bulk:
            # The levels only sample the bulk's. A pole of uncertain weight may lie halfway to the next.
            doubt = weight_error / np.maximum(weight, weight_error + np.finfo(float).tiny)
            omega_error = np.hypot(omega_error, doubt * 3 * radius / 2)
        one_level = is_one_level(spread, steps_shift, truncation_shift, self.scale)
        return _Levels(leaders, omega_error, weight, weight_error, one_level)

    def findings(self, wave: int, cuts: Cuts) -> Findings:
        """The poles of one wave vector under the ``cuts``. The lines of all sites serve as its Ritz set."""
        leaders, omega_error, weights, weight_errors, one_level = self.levels
        ritz_weight, residual = self.weight[wave], self.residual[leaders]
        elastic = float(ritz_weight[is_elastic(self.omega, self.residual, self.scale)].sum())
        weight_cut, residual_cut = cuts.weight_cut, cuts.residual_cut
        if weight_cut is None:
            inelastic = max(ritz_weight.sum() - elastic, _FAINTEST * self.mean_weight)
            weight_cut = default_weight_cut(inelastic, self.worst.entry.recursion.mean_square)
        if residual_cut is None:
            residual_cut = default_residual_cut(self.worst.entry.model_scale)
        kept = (weights[wave] > weight_cut) & (residual <= residual_cut)
        omega, weight = self.omega[leaders[kept]], weights[wave, kept]
        zeros = np.zeros(kept.sum(), int)  # A pole of a path belongs to no single step, cycle or member.
        return replace(
            self.worst.findings,
            poles=Poles(omega, weight, residual[kept], zeros, np.zeros((len(omega), 0))),
            cycle=zeros,
            member=zeros,
            cross_weight=np.zeros((0, len(omega)), complex),
            ritz_cross_weight=np.zeros((0, len(self.omega)), complex),
            ritz_omega=self.omega,
            ritz_weight=ritz_weight,
            ritz_residual=self.residual,
            tridiagonal_omega=np.zeros(0),
            tridiagonal_weight=np.zeros(0),
            captured_weight=float(ritz_weight.sum()),
            omega_error=omega_error[wave, kept],
            weight_error=weight_errors[wave, kept],
            resolved=one_level[kept]
            & are_resolved(omega, weight, omega_error[wave, kept], weight_errors[wave, kept]),
            elastic_weight=self._known_elastic_weight(elastic, weight_cut),
            weight_cut=weight_cut,
            residual_cut=residual_cut,
            warnings=self._warnings,
        )

    def _known_elastic_weight(self, summed: float, weight_cut: float) -> float:
        """The sum of a wave's lines at zero, or NaN if that is negative or they may not be all."""
        if summed < -weight_cut or not self._lines_at_zero_are_all:
            return np.nan
        return summed if summed > weight_cut else 0.0

    @cached_property
    def _lines_at_zero_are_all(self) -> bool:
        """A site may know its elastic weight from its mean alone, which a map of the bulk leaves out."""
        known = [spectrum.findings.elastic_weight for spectrum in self.spectra]
        if not self.status.finished or np.isnan(known).any():
            return False
        found = [elastic_lines(spectrum.entry) for spectrum in self.spectra]
        return self.path.is_of_the_bulk or np.allclose(found, known, atol=0)

    def bragg(self, wave: int) -> np.ndarray:
        """The rows of `bragg_lines`. Each source sees the same order, unless A annihilates the state."""
        if not (self.status.finished and self.path.is_of_the_bulk):
            return np.zeros((0, 3))
        return bragg_lines(max(self.sources, key=lambda each: (len(each.order), each.mean.any())), wave)

    def further_data(self, wave: int) -> dict[str, Any]:
        """What `Spectrum.data` holds for a wave beside the keys of an entry."""
        return {}

    @cached_property
    def _warnings(self) -> tuple[RunWarning, ...]:
        return self._warnings_of_sites()

    def _warnings_of_sites(self) -> tuple[RunWarning, ...]:
        """The warnings about the reference state, and those of the least accurate site.

        That site's errors cover all wave vectors. A negative pole is reported whichever site has it.
        """
        shared = self.worst.entry.reference_warnings
        own = list(self.worst.findings.warnings[len(shared) :])
        for spectrum in self.spectra:
            if not has_kind(own, WarningKind.NEGATIVE_POLE):
                own += [each for each in spectrum.findings.warnings if each.kind is WarningKind.NEGATIVE_POLE]
        return *shared, *(RunWarning(kind, f"In the recursions of the sites: {text}") for kind, text in own)


def _without_negative(omega: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The nearest weights that are not negative, with the same sum.

    A sum over sites gives some levels a negative weight, which makes up for too much on their neighbours. So
    the weight below each frequency is replaced by the nearest function that never falls.
    """
    below, total = np.cumsum(weight), max(weight.sum(), 0.0)
    if len(weight) == 1 or weight.min() >= 0:
        return np.maximum(weight, 0.0)
    rising = isotonic_regression(below[:-1], weights=np.diff(omega)).x
    return np.diff(rising.clip(0.0, total), prepend=0.0, append=total)


class WaveSpectrum(Spectrum):
    """The spectrum at one wave vector of a path.

    It has no Lanczos vectors of its own. Its `entry` is that of the least accurate site, with the operator
    and the status replaced, so the contributions in it belong to that site.
    """

    def __init__(self, sites: PathSites, wave: int, cuts: Cuts) -> None:
        self._sites, self._wave, self._states = sites, wave, None
        path, entry = sites.path, sites.worst.entry
        site_signatures = [spectrum.entry.operator.signature for spectrum in sites.spectra]
        signature = path.coefficients[wave, path.sources] @ site_signatures
        operator = replace(
            entry.operator,
            label=path.labels[wave],
            corner=path.corners[wave],
            signature=complex(signature),
            **path.momentum(wave),
        )
        self.entry = replace(entry, operator=operator, status=sites.status, cross_labels=(), cuts=cuts)
        self.findings = sites.findings(wave, cuts)
        self._show_findings()
        self.total_weight = float(sites.weight[wave].sum())
        self.first_moment = float(sites.weight[wave] @ sites.omega)

    @cached_property
    def data(self) -> Any:  # type: ignore[override]
        stored = entry_to_stored(replace(self.entry, findings=self.findings))
        sums = {"total_weight": self.total_weight, "first_moment": self.first_moment}
        return MappingProxyType(stored | sums | self._sites.further_data(self._wave))

    @property
    def site_spectra(self) -> Sequence[Spectrum]:
        """The spectra of the single sites from which this one is summed."""
        return self._sites.spectra

    @property
    def bragg(self) -> np.ndarray:
        return self._sites.bragg(self._wave)

    @property
    def phases(self) -> np.ndarray:
        """What the wave gains from one cell to the next, along each axis. An older output has NaN."""
        path = self._sites.path
        return np.full(len(path.lengths), np.nan) if path.phases is None else path.phases[self._wave]

    def __reduce__(self) -> tuple:
        return WaveSpectrum, (self._sites, self._wave, self.entry.cuts)

    @property
    def error_bound(self) -> np.ndarray:
        return error_bound(self.residual, self._sites.variance)

    def correlation_error(self, t: ArrayLike) -> np.ndarray:
        """The total weight is itself a sum with an error, so it sets no limit."""
        return self._error(Evolution(checked_times(t)))

    def _with_cuts(self, cuts: Cuts) -> Spectrum:
        return WaveSpectrum(self._sites, self._wave, cuts)

    def _estimate(self, observable: Observable, index: int | None) -> np.ndarray:
        return self._sites.error(observable)[self._wave].copy()

    def green_bound(self, z: ArrayLike) -> NoReturn:
        self._refuse_without_vectors()

    def continued_fraction(self, z: ArrayLike) -> NoReturn:
        self._refuse_without_vectors()

    def _require_states(self) -> NoReturn:
        self._refuse_without_vectors()

    def _recursion(self, member: int) -> NoReturn:
        self._refuse_without_vectors()

    def _refuse_without_vectors(self) -> NoReturn:
        raise InputError(
            f"{self.label} is a sum over sites, and has no Lanczos vectors of its own. "
            + (
                "Remove operator.origin."
                if self._sites.path.has_origin
                else "Ask for no more wave vectors than there are sites."
            )
        )

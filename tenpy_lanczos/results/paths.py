"""The spectra along a long path of wave vectors, as sums over the recursions of single sites.

With A = sum_j c_j O_j, G(z) = sum_ij conj(c_i) c_j G_ij(z), and the recursion of site j gives G_ij for all i.
A *line* is a Ritz value of one site's recursion. Several sites can have a line at the same *level* of H, and
these lines are joined into one pole.
"""

from collections.abc import Hashable, Sequence
from copy import deepcopy
from dataclasses import replace
from functools import cached_property, reduce
from types import MappingProxyType
from typing import Any, NamedTuple, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..krylov.cuts import default_residual_cut, default_weight_cut, is_elastic, same_level_within
from ..krylov.selection import Poles
from ..uncertainty.curves import EVERY_CROSS, SpectrumErrors
from ..uncertainty.lowered import is_lowered, lowered
from ..uncertainty.observables import Observable, Resolvent
from ..uncertainty.poles import are_resolved, error_bound, gaps, is_one_level
from ..warning_kinds import RunWarning, WarningKind, has_kind
from .entry import Cuts, Findings, SpectrumStatus
from .spectrum import Spectrum
from .stored import entry_to_stored
from .summing import coinciding

_FAINTEST = 1e-3
"""For the default weight cut, a wave vector counts as having at least this share of the sites' mean weight.
Otherwise the noise at a wave vector without weight would pass the cut. The value is a round choice."""
_WEIGHTLESS = 1e-13
"""A smaller share of the sites' mean weight is rounding noise. The value is a round choice."""
_GOOD_ENDINGS = ("empty", "exhausted", "converged")
"""The stop reasons of a recursion that was not cut short by a limit."""


class _SiteLines(NamedTuple):
    """The lines of one site's recursion, in ascending order."""

    omega: np.ndarray
    residual: np.ndarray
    cross_weight: np.ndarray
    """[cross operator, line]."""


class _Levels(NamedTuple):
    """The levels of a path, in ascending order. Errors are NaN if the run has no check."""

    leaders: np.ndarray
    """The index of each level's sharpest line, which gives its position and its residual."""
    omega_error: np.ndarray
    weight: np.ndarray
    """The weights as [wave vector, level]. Their errors have the same shape."""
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
        self._known_lines: dict[Hashable, _SiteLines] = {}
        self.mean_weight = float(np.mean([spectrum.total_weight for spectrum in spectra]))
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
        omega, weight = self._all_omega, self._weights_from(np.ones(len(self.path.site_labels)))
        residual = np.concatenate([lines.residual for lines in self._site_lines])
        # Without an origin no exact weight is negative, so all vanish if their sum does.
        size = (np.abs(weight) if self.path.has_origin else weight).sum(axis=1)
        weight[np.abs(size) < _WEIGHTLESS * self.mean_weight] = 0.0
        heavy = np.flatnonzero(np.abs(weight).max(axis=0) > _WEIGHTLESS * self.mean_weight)
        order = heavy[np.argsort(omega[heavy])]
        return omega[order], residual[order], weight[:, order], order

    @property
    def _site_lines(self) -> list[_SiteLines]:
        return [self.lines_of(spectrum, self.path.site_labels) for spectrum in self.spectra]

    def lines_of(self, spectrum: Spectrum, cross_labels: Sequence[str]) -> _SiteLines:
        """They are the site's Ritz set, unless a map has them lowered."""
        key = spectrum.label, tuple(cross_labels)
        if key not in self._known_lines:
            self._known_lines[key] = self._measured_lines(spectrum, cross_labels)
        return self._known_lines[key]

    def _measured_lines(self, spectrum: Spectrum, cross_labels: Sequence[str]) -> _SiteLines:
        parts = [_SiteLines(np.zeros(0), np.zeros(0), np.zeros((len(cross_labels), 0)))]
        for each in (each for each in spectrum.entry.contributions if each.main.size):
            basis = each.main.basis()
            ritz = lowered(basis) if is_lowered(each.main, self.path) else basis.ritz()
            cross = ritz.project(each.main.cross_matrix(cross_labels)).conj() * ritz.amplitude
            parts.append(_SiteLines(ritz.omega, ritz.residual, each.probability * cross))
        omega, residual, cross_weight = (np.concatenate(part, axis=-1) for part in zip(*parts, strict=True))
        order = np.argsort(omega)
        return _SiteLines(omega[order], residual[order], cross_weight[:, order])

    @property
    def _all_omega(self) -> np.ndarray:
        return np.concatenate([lines.omega for lines in self._site_lines])

    def _weights_from(self, shares: np.ndarray) -> np.ndarray:
        """The weights [wave, line], if the correlation with each site of the path counts by its share.

        The weight of a single line is complex. Only its real part is kept, since the exact sum over the sites
        is real.
        """
        c, weights = self.path.coefficients * shares, []
        for factors, lines in zip(self.path.source_coefficients.T, self._site_lines, strict=True):
            weights.append((factors[:, None] * (c.conj() @ lines.cross_weight)).real)
        return np.hstack(weights)

    @cached_property
    def _errors(self) -> list[SpectrumErrors]:
        return [
            SpectrumErrors(s.entry.contributions, (), s.entry.left_out, self.path, s.label)
            for s in self.spectra
        ]

    def error(self, observable: Observable) -> np.ndarray:
        """The sum of the sites' errors, each times the modulus of its coefficient, as [wave, point].

        Most of the work is the same for all waves, and a map asks for each in turn. So the last result is
        kept.
        """
        if self._last_error is None or not observable.is_like(self._last_error[0]):
            sizes = np.abs(self.path.source_coefficients[0])
            terms = (
                size * each.of(observable, EVERY_CROSS)
                for size, each in zip(sizes, self._errors, strict=True)
            )
            self._last_error = deepcopy(observable), reduce(np.add, terms)
        return self._last_error[1]

    @cached_property
    def levels(self) -> _Levels:
        """Join the lines that coincide, and estimate the errors of the result."""
        reach = same_level_within(self.residual, self.variance, self.scale)
        leaders, groups = coinciding(self.omega, reach)
        weight, omega = self.weight @ groups.T, self.omega[leaders]
        if not self.status.checked or not len(leaders):
            return _Levels(
                leaders,
                np.full(len(leaders), np.nan),
                weight,
                np.full(weight.shape, np.nan),
                np.zeros(len(leaders), bool),
            )
        # A weight is the integral of G around a circle over 2 pi i, so its error is about the radius times
        # the error of G there. The circle reaches a third of the way to the next level, within limits that
        # are round choices. Stray lines, which lie inside it but were too far away to join, add to the error.
        radius = np.clip(gaps(omega) / 3, 10 * reach[leaders], self.scale + 10 * reach[leaders])
        z = omega + 1j * radius
        on_circle = self.error(Resolvent(z))
        strays = (np.abs(self.omega - omega[:, None]) <= radius[:, None]) & (groups == 0)
        residual = self.residual[leaders]
        of_all_lines = np.hstack([errors.spreads_and_shifts() for errors in self._errors])
        spread, steps_shift, truncation_shift = of_all_lines[:, self._line_indices[leaders]]
        omega_error = np.minimum(np.hypot(reach[leaders], spread / 2), error_bound(residual, self.variance))
        weight_error = radius * on_circle + np.abs(self.weight) @ strays.T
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
            omega_error=omega_error[kept],
            weight_error=weight_errors[wave, kept],
            resolved=one_level[kept]
            & are_resolved(omega, weight, omega_error[kept], weight_errors[wave, kept]),
            elastic_weight=elastic if weight_cut < elastic < ritz_weight.sum() - weight_cut else 0.0,
            weight_cut=weight_cut,
            residual_cut=residual_cut,
            warnings=self._warnings,
        )

    def further_data(self, wave: int) -> dict[str, float]:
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


class WaveSpectrum(Spectrum):
    """The spectrum at one wave vector of a path.

    It has no Lanczos vectors of its own. Its `entry` is that of the least accurate site, with the operator
    and the status replaced, so the contributions in it belong to that site.
    """

    def __init__(self, sites: PathSites, wave: int, cuts: Cuts) -> None:
        self._sites, self._wave, self._states = sites, wave, None
        path, entry = sites.path, sites.worst.entry
        site_signatures = [spectrum.entry.operator.signature for spectrum in sites.spectra]
        signature = path.source_coefficients[wave] @ site_signatures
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

    def __reduce__(self) -> tuple:
        return WaveSpectrum, (self._sites, self._wave, self.entry.cuts)

    @property
    def error_bound(self) -> np.ndarray:
        return error_bound(self.residual, self._sites.variance)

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

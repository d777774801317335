"""The spectra along a long path of wave vectors, as sums over the recursions of single sites.

With A = sum_j c_j O_j, G(z) = sum_ij conj(c_i) c_j G_ij(z), and the recursion of site j gives G_ij for all i.
"""

from ..warning_kinds import RunWarning
from ..warning_kinds import has_kind
from ..warning_kinds import WarningKind
from ..krylov.cuts import same_level_within
from ..krylov.cuts import is_elastic
from ..krylov.cuts import default_weight_cut
from ..krylov.cuts import default_residual_cut
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, reduce
from types import MappingProxyType
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..krylov import cuts
from ..uncertainty.curves import EVERY_WAVE
from ..uncertainty.curves import CurveErrors
from .entry import Cuts
from .entry import Findings
from .entry import SpectrumStatus
from ..uncertainty.lines import Kernel
from ..uncertainty.lines import resolvent
from ..uncertainty.poles import are_resolved
from ..uncertainty.poles import error_bound
from ..uncertainty.poles import gaps
from .spectrum import Spectrum
from ..krylov.selection import Poles
from .stored import entry_to_stored
from .summing import coinciding
from ..uncertainty.times import correlation_error

_FAINTEST = 1e-3
"""The default cut counts a wave vector as having at least this share of the sites' mean weight."""
_WEIGHTLESS = 1e-13


def with_waves(spectra: Sequence[Spectrum]) -> Iterator[Spectrum]:
    """The spectra that were asked for: a path's wave vectors take the place of its sites."""
    start = 0
    while start < len(spectra):
        if (path := spectra[start].entry.path) is None:
            yield spectra[start]
            start += 1
        else:
            sites = PathSites(spectra[start : start + len(path.site_labels)])
            yield from (WaveSpectrum(sites, n, sites.worst.entry.cuts) for n in range(len(path.labels)))
            start += len(path.site_labels)


class PathSites:
    """What the wave vectors of one path share. Arrays have the wave vector as their first index."""

    def __init__(self, spectra: Sequence[Spectrum]) -> None:
        self.spectra, statuses = spectra, [spectrum.entry.status for spectrum in spectra]
        self.worst = max(spectra, key=lambda s: (s.entry.has_vectors, np.nan_to_num(s.resolution)))
        assert self.worst.entry.path is not None
        self.path, self.scale = self.worst.entry.path, self.worst.entry.scale
        finished = all(status.finished for status in statuses)
        reasons = [status.stop_reason for status in (self.worst.entry.status, *statuses)]
        self.status = SpectrumStatus(
            finished=finished,
            stop_reason=min(reasons, key=("empty", "exhausted", "converged").__contains__)
            if finished
            else None,
            progress=float(np.mean([status.progress for status in statuses])),
            checked=all(status.checked for status in statuses),
        )
        self.mean_weight = float(np.mean([spectrum.total_weight for spectrum in spectra]))
        self.variance = max(part.main.reference.variance for s in spectra for part in s.entry.contributions)
        self.omega, self.residual, self.weight = self._lines()

    def __getstate__(self) -> dict[str, Any]:
        """All else follows from the spectra, so a pickle need name no further classes."""
        return {"spectra": self.spectra}

    def __setstate__(self, state: dict[str, Any]) -> None:
        PathSites.__init__(self, state["spectra"])

    def _lines(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """All Ritz values, ascending. Their weights add up to real numbers, and so their real parts do."""
        c, weights = self.path.coefficients, []
        if not self.status.finished:
            return np.zeros(1), np.zeros(1), np.full((len(c), 1), np.nan)
        for j, spectrum in enumerate(self.spectra):
            rows = [spectrum.entry.cross_labels.index(label) for label in self.path.site_labels]
            weights.append((c[:, [j]] * (c.conj() @ spectrum.findings.ritz_cross_weight[rows])).real)
        omega = np.concatenate([spectrum.findings.ritz_omega for spectrum in self.spectra])
        residual = np.concatenate([spectrum.findings.ritz_residual for spectrum in self.spectra])
        weight = np.hstack(weights)
        weight[np.abs(weight.sum(axis=1)) < _WEIGHTLESS * self.mean_weight] = 0.0
        heavy = np.flatnonzero(np.abs(weight).max(axis=0) > _WEIGHTLESS * self.mean_weight)
        order = heavy[np.argsort(omega[heavy])]
        return omega[order], residual[order], weight[:, order]

    @cached_property
    def _errors(self) -> list[CurveErrors]:
        return [CurveErrors(s.entry.contributions, (), s.entry.missing_probability, self.path) for s in self.spectra]

    def error(self, of_site: Callable[[CurveErrors], np.ndarray]) -> np.ndarray:
        """The errors of the sites, added with the sizes of their coefficients."""
        sizes = np.abs(self.path.coefficients[0])
        return reduce(
            np.add, (size * of_site(errors) for size, errors in zip(sizes, self._errors, strict=True))
        )

    @cached_property
    def levels(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Of each level that several sites may see: its sharpest line, the error of that, and its weights
        and their errors."""
        reach = same_level_within(self.residual, self.variance, self.scale)
        leaders, groups = coinciding(self.omega, reach)
        weight, omega = self.weight @ groups.T, self.omega[leaders]
        if not self.status.checked or not len(leaders):
            return leaders, np.full(len(leaders), np.nan), weight, np.full(weight.shape, np.nan)
        # The error of G on a circle around the level, and the lines within it that were too far to join.
        radius = np.clip(gaps(omega) / 3, 10 * reach[leaders], self.scale + 10 * reach[leaders])
        z = omega + 1j * radius
        on_circle = self.error(lambda errors: errors.at(z, resolvent, EVERY_WAVE))
        strays = (np.abs(self.omega - omega[:, None]) <= radius[:, None]) & (groups == 0)
        shift = np.minimum(reach[leaders], error_bound(self.residual[leaders], self.variance))
        return leaders, shift, weight, radius * on_circle + np.abs(self.weight) @ strays.T

    def findings(self, wave: int, cuts: Cuts) -> Findings:
        leaders, omega_error, weights, weight_errors = self.levels
        ritz_weight, residual = self.weight[wave], self.residual[leaders]
        elastic = float(ritz_weight[is_elastic(self.omega, self.residual, self.scale)].sum())
        weight_cut, residual_cut = cuts.weight_cut, cuts.residual_cut
        if weight_cut is None:
            inelastic = max(ritz_weight.sum() - elastic, _FAINTEST * self.mean_weight)
            weight_cut = default_weight_cut(inelastic, self.worst.entry.recursion.mean_square)
        if residual_cut is None:
            residual_cut = default_residual_cut(self.scale)
        kept = (weights[wave] > weight_cut) & (residual <= residual_cut)
        omega, weight, none = self.omega[leaders[kept]], weights[wave, kept], np.zeros(kept.sum(), int)
        return replace(
            self.worst.findings,
            poles=Poles(omega, weight, residual[kept], none, np.zeros((len(omega), 0))),
            cycle=none,
            member=none,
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
            resolved=are_resolved(omega, weight, omega_error[kept], weight_errors[wave, kept]),
            elastic_weight=elastic if weight_cut < elastic < ritz_weight.sum() - weight_cut else 0.0,
            weight_cut=weight_cut,
            residual_cut=residual_cut,
            warnings=self._warnings,
        )

    @cached_property
    def _warnings(self) -> tuple[RunWarning, ...]:
        """Those of the least accurate site, whose errors cover all wave vectors, and any about the state."""
        shared = self.worst.entry.reference_warnings
        own = list(self.worst.findings.warnings[len(shared) :])
        for spectrum in self.spectra:
            if not has_kind(own, WarningKind.NEGATIVE_POLE):
                own += [each for each in spectrum.findings.warnings if each.kind is WarningKind.NEGATIVE_POLE]
        return *shared, *(RunWarning(kind, f"In the recursions of the sites: {text}") for kind, text in own)


class WaveSpectrum(Spectrum):
    """One wave vector of a path. It has no Lanczos vectors of its own."""

    def __init__(self, sites: PathSites, wave: int, cuts: Cuts) -> None:
        self._sites, self._wave, self._states = sites, wave, None
        path, entry = sites.path, sites.worst.entry
        signature = path.coefficients[wave] @ [spectrum.entry.operator.signature for spectrum in sites.spectra]
        subject = replace(
            entry.operator,
            label=path.labels[wave],
            q=path.q[wave],
            corner=path.corners[wave],
            signature=complex(signature),
        )
        self.entry = replace(entry, operator=subject, status=sites.status, cross_labels=(), cuts=cuts)
        self.findings = sites.findings(wave, cuts)
        self._show_findings()
        self.total_weight, self.first_moment = (
            float(sites.weight[wave].sum()),
            float(sites.weight[wave] @ sites.omega),
        )

    @cached_property
    def data(self) -> Any:  # type: ignore[override]
        stored = entry_to_stored(replace(self.entry, findings=self.findings))
        sums = {"total_weight": self.total_weight, "first_moment": self.first_moment}
        return MappingProxyType(stored | sums)

    def __reduce__(self) -> tuple:
        return WaveSpectrum, (self._sites, self._wave, self.entry.cuts)

    @property
    def error_bound(self) -> np.ndarray:
        return error_bound(self.residual, self._sites.variance)

    def _with_cuts(self, cuts: Cuts) -> Spectrum:
        return WaveSpectrum(self._sites, self._wave, cuts)

    def _response_error(
        self, z: np.ndarray, kernel_at: Callable[[np.ndarray], Kernel], cross: int | None
    ) -> np.ndarray:
        return self._sites.error(lambda errors: errors.at(z, kernel_at, self._wave))

    def _correlation_error(self, t: np.ndarray) -> np.ndarray:
        return self._sites.error(lambda errors: correlation_error(errors, t, self._wave))

    def green_bound(self, z: ArrayLike) -> NoReturn:
        self._recursion(0)

    def continued_fraction(self, z: ArrayLike) -> NoReturn:
        self._recursion(0)

    def _recursion(self, member: int) -> NoReturn:
        raise InputError(
            f"{self.label} is a sum over sites, and has no Lanczos vectors of its own. "
            "Ask for no more wave vectors than there are sites."
        )

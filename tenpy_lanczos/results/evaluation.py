"""From the matrices of an entry to its poles, their errors, and its warnings."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..krylov.cuts import default_residual_cut, default_weight_cut, inelastic
from ..krylov.selection import select, within_sum_rule
from ..methods import METHODS
from ..states.ground.warnings import about_the_lowest_pole, about_the_variance
from ..uncertainty import warnings
from ..uncertainty.curves import SpectrumErrors
from ..uncertainty.lowered import lies_too_high, lowered_poles
from ..uncertainty.poles import are_resolved, pole_errors
from ..uncertainty.source import SourceSite
from ..uncertainty.versions import MemberErrors
from ..warning_kinds import RunWarning, WarningKind, has_kind
from .elastic import elastic_weight
from .entry import Entry, Findings
from .summing import sum_over_members

_ROUNDING = 1e-12
"""A smaller share of the weight is rounding noise."""
_PIECES = 0.01
"""A member's pole is kept from this share of ``weight_cut`` on, since the pieces from several members may add
up to a pole that passes. It is one over the default of ``max_states``."""


def evaluate(entry: Entry) -> Findings:
    """All that follows from an entry's matrices and cuts. An entry need not be finished."""
    findings, errors = _weights_and_cuts(entry), None
    if entry.has_vectors:
        if entry.status.checked and entry.is_of_an_origin:
            errors = SpectrumErrors(entry.contributions, (), entry.left_out)
        elif entry.status.checked and entry.path:
            errors = SourceSite(entry.path, entry.operator.label, entry.contributions, entry.left_out).errors
        elif entry.status.checked:
            errors = SpectrumErrors(entry.contributions, entry.cross_labels, entry.left_out)
        findings = _with_poles(entry, findings, errors)
    if errors:
        findings = _with_resolution(entry, findings, errors)
    return replace(findings, warnings=(*entry.reference_warnings, *_own_warnings(entry, findings, errors)))


def _weights_and_cuts(entry: Entry) -> Findings:
    """The captured and the elastic weight, and the cuts, whose defaults depend on those."""
    begun = [each for each in entry.contributions if each.main.size]
    sets = [(each.probability, each.main.basis().ritz()) for each in begun]
    captured = sum(each.probability * each.main.cycles[0].b[0] ** 2 for each in begun)
    weights = zip(begun, inelastic(sets, entry.scale), strict=True)
    inelastic_total = sum(each.probability * weight.sum() for each, weight in weights)
    weight_cut, residual_cut = entry.cuts.weight_cut, entry.cuts.residual_cut
    if weight_cut is None:
        weight_cut = default_weight_cut(inelastic_total, entry.recursion.mean_square)
    if residual_cut is None:
        residual_cut = default_residual_cut(entry.model_scale)
    return replace(
        Findings.empty(len(entry.cross_labels)),
        captured_weight=float(captured),
        elastic_weight=elastic_weight(entry),
        weight_cut=weight_cut,
        residual_cut=residual_cut,
    )


def _with_poles(entry: Entry, findings: Findings, errors: SpectrumErrors | None) -> Findings:
    begun = {member: each for member, each in enumerate(entry.contributions) if each.main.size}
    member_errors: Sequence[MemberErrors | None] = errors.members if errors else [None] * len(begun)
    if len(entry.contributions) == 1:
        return _poles_of_member(entry, 0, findings, member_errors[0])
    shares = []
    for (member, contribution), own in zip(begun.items(), member_errors, strict=True):
        own_cut = _PIECES * findings.weight_cut / max(contribution.probability, np.finfo(float).tiny)
        shares.append(_poles_of_member(entry, member, replace(findings, weight_cut=own_cut), own))
    return sum_over_members(findings, shares, list(begun.values()), errors.members if errors else [])


def _poles_of_member(entry: Entry, member: int, findings: Findings, errors: MemberErrors | None) -> Findings:
    """The findings of one recursion: its Ritz set, the poles selected from it, and their errors.

    So far, ``resolved`` says only that a pole is one level. `_with_resolution` adds the other conditions.
    """
    recursion = entry.contributions[member].main
    basis = recursion.basis()
    ritz = basis.ritz()
    poles = within_sum_rule(select(basis, findings.weight_cut, findings.residual_cut), recursion.total_weight)
    tridiagonal_omega, tridiagonal_weight = basis.tridiagonal()
    omega_error, weight_error = np.full((2, len(poles)), np.nan)
    is_one_level = np.zeros(len(poles), bool)
    if errors and len(poles):
        omega_error, weight_error, is_one_level = pole_errors(errors, poles)
    if len(poles) and lies_too_high(recursion):
        # The errors stay those of the Ritz values, and so allow for a shift that is wholly wrong.
        poles = lowered_poles(entry.contributions[member], poles)
        order = np.argsort(poles.omega)
        poles, is_one_level = poles[order], is_one_level[order]
        omega_error, weight_error = omega_error[order], weight_error[order]
    cross = recursion.cross_matrix(entry.cross_labels).conj()
    return replace(
        findings,
        poles=poles,
        cycle=np.searchsorted(basis.cycle_ends, poles.step),
        member=np.full(len(poles), member),
        cross_weight=cross @ poles.coefficients.T * np.sqrt(poles.weight),
        ritz_cross_weight=cross @ ritz.coefficients * np.sqrt(ritz.weight),
        ritz_omega=ritz.omega,
        ritz_weight=ritz.weight,
        ritz_residual=ritz.residual,
        tridiagonal_omega=tridiagonal_omega,
        tridiagonal_weight=tridiagonal_weight,
        truncation_error=basis.truncation_errors(),
        omega_error=omega_error,
        weight_error=weight_error,
        resolved=is_one_level,
    )


def _with_resolution(entry: Entry, findings: Findings, errors: SpectrumErrors) -> Findings:
    """Add what can only be judged for the sum over all members."""
    poles, resolution = findings.poles, errors.resolution()
    weight_error = findings.weight_error + entry.missing_probability * poles.weight + entry.missing_weight
    return replace(
        findings,
        weight_error=weight_error,
        resolved=findings.resolved
        & are_resolved(poles.omega, poles.weight, findings.omega_error, weight_error),
        resolution=resolution,
        limited_by=warnings.limit_of(errors, resolution),
    )


def _own_warnings(entry: Entry, findings: Findings, errors: SpectrumErrors | None) -> Iterator[RunWarning]:
    """The warnings that concern this operator. ``errors`` is None if the entry has not been checked."""
    if entry.total_weight == 0 or not entry.has_vectors:
        if (entry.total_weight == 0 or entry.status.finished) and entry.status.stop_reason != "max_states":
            yield warnings.empty_spectrum(entry.total_weight)
        return
    basis, reference = entry.recursion.basis(), entry.recursion.reference
    if len(basis):
        is_judged = entry.converge or (entry.is_purified and errors)
        if not is_judged and not has_kind(entry.reference_warnings, WarningKind.POOR_GROUND_STATE):
            yield from about_the_variance(reference.variance, basis.scale)
        ritz, A = basis.ritz(), entry.operator
        yield from about_the_lowest_pole(
            ritz.omega, ritz.weight, basis.scale, reference, A.neutral, A.charges, entry.sectors == "search"
        )
    total, elastic = entry.total_weight, findings.set_apart(entry.total_weight)
    # Under converge the job is a curve, whose estimated error includes any weight that is lost. The Ritz
    # values of a purification are the nodes of a quadrature, and are not meant as poles.
    if not entry.converge:
        yield from warnings.about_lost_weight(total, elastic, findings.captured_weight)
    if not (entry.converge or entry.is_purified) or total < findings.weight_cut:
        yield from warnings.about_missing_poles(
            total, elastic, findings.poles.weight.sum(), findings.weight_cut
        )
    met_its_target = entry.converge and entry.status.stop_reason in ("converged", "ends")
    if not met_its_target and len(entry.contributions) == 1:
        yield from METHODS[entry.method].warnings(entry.recursion, findings.poles)
    if entry.is_of_an_origin:  # Its momenta are judged, which takes all sites of the origin.
        return
    if errors and entry.converge and entry.status.finished:
        yield from warnings.about_the_target(errors, entry.converge, findings.resolution)
    elif errors:
        is_a_line = findings.ritz_weight > _ROUNDING * findings.captured_weight
        yield from warnings.about_the_accuracy(
            errors, findings.resolution, findings.ritz_omega[is_a_line], reference
        )

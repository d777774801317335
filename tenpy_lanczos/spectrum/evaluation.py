"""From the matrices of an entry to its poles and their errors."""

from dataclasses import replace

import numpy as np

from . import doubts, units
from .curve_errors import CurveErrors
from .entry import Entry, Findings
from .pole_errors import are_resolved, pole_errors
from .selection import select, within_sum_rule
from .summing import summed
from .variations import Variations

_ROUNDING = 1e-12
_PIECES = 0.01
"""The share of ``weight_cut`` from which a member's pole is kept: several may add up to one that passes."""


def evaluate(entry: Entry) -> Findings:
    """All that follows from an entry's matrices and cuts."""
    findings = _weights_and_cuts(entry)
    errors = None
    if entry.has_vectors:
        if entry.status.checked:
            errors = CurveErrors(entry.parts, (), entry.missing_probability, entry.path)
        findings = _with_poles(entry, findings, errors)
    if errors:
        poles, resolution = findings.poles, errors.resolution()
        weight_error = findings.weight_error + entry.missing_probability * poles.weight
        findings = replace(
            findings,
            weight_error=weight_error,
            resolved=are_resolved(poles.omega, poles.weight, findings.omega_error, weight_error),
            resolution=resolution,
            limited_by=doubts.limit_of(errors, resolution, entry.record.footing.scale),
        )
    return replace(findings, warnings=tuple(doubts.warnings(entry, findings, errors)))


def _weights_and_cuts(entry: Entry) -> Findings:
    sets = [(part.probability, part.main.basis().ritz()) for part in entry.parts if part.main.size]
    captured = sum(part.probability * part.main.cycles[0].b[0] ** 2 for part in entry.parts if part.main.size)
    weights = units.inelastic(sets, entry.record.footing.scale)
    inelastic = sum(
        probability * weight.sum() for (probability, _), weight in zip(sets, weights, strict=True)
    )
    elastic = sum(probability * ritz.weight.sum() for probability, ritz in sets) - inelastic
    weight_cut, residual_cut = entry.cuts.weight_cut, entry.cuts.residual_cut
    if weight_cut is None:
        weight_cut = units.default_weight_cut(inelastic, entry.record.mean_square)
    if residual_cut is None:
        residual_cut = units.default_residual_cut(entry.record.footing.scale)
    return replace(
        Findings.empty(len(entry.cross_labels)),
        captured_weight=float(captured),
        elastic_weight=float(elastic) if elastic > _ROUNDING * captured else 0.0,
        weight_cut=weight_cut,
        residual_cut=residual_cut,
    )


def _with_poles(entry: Entry, findings: Findings, errors: CurveErrors | None) -> Findings:
    members = [(member, part) for member, part in enumerate(entry.parts) if part.main.size]
    variations = [variation for _, variation in errors.parts] if errors else [None] * len(members)
    if len(entry.parts) == 1:
        return _of_member(entry, 0, findings, variations[0])
    shares = []
    for (member, part), variation in zip(members, variations, strict=True):
        own_cut = _PIECES * findings.weight_cut / max(part.probability, _ROUNDING)
        shares.append(_of_member(entry, member, replace(findings, weight_cut=own_cut), variation))
    return summed(findings, shares, [part for _, part in members])


def _of_member(entry: Entry, member: int, findings: Findings, variations: Variations | None) -> Findings:
    record = entry.parts[member].main
    basis = record.basis()
    ritz, lost = basis.ritz(), basis.discarded()
    poles = within_sum_rule(select(basis, findings.weight_cut, findings.residual_cut), record.total_weight)
    tridiagonal_omega, tridiagonal_weight = basis.tridiagonal()
    omega_error, weight_error = np.full((2, len(poles)), np.nan)
    if variations and len(poles):
        omega_error, weight_error = pole_errors(variations, poles)
    cross = record.cross_overlaps(entry.cross_labels).conj()  # NaN for a B that is still to be measured
    return replace(
        findings,
        poles=poles,
        cycle=np.searchsorted(basis.ends, poles.step),
        member=np.full(len(poles), member),
        cross_weight=cross @ poles.coefficients.T * np.sqrt(poles.weight),
        ritz_cross_weight=cross @ ritz.coefficients * np.sqrt(ritz.weight),
        ritz_omega=ritz.omega,
        ritz_weight=ritz.weight,
        ritz_residual=ritz.residual,
        tridiagonal_omega=tridiagonal_omega,
        tridiagonal_weight=tridiagonal_weight,
        truncation_error=lost / (lost + basis.b[1 : len(lost) + 1] ** 2),
        omega_error=omega_error,
        weight_error=weight_error,
        resolved=np.zeros(len(poles), bool),
    )

"""From the matrices of an entry to its poles and their errors."""

from dataclasses import replace

import numpy as np

from . import doubts, units
from .curve_errors import CurveErrors
from .entry import Entry, Findings
from .pole_errors import are_resolved, pole_errors
from .selection import select, within_sum_rule


def evaluate(entry: Entry) -> Findings:
    """All that follows from an entry's matrices and cuts."""
    basis, scale = entry.record.basis(), entry.record.footing.scale
    elastic_weight, inelastic_weight = 0.0, 0.0
    if len(basis):
        inelastic_weight = units.inelastic_weight(basis)
        elastic_weight = max(basis.b[0] ** 2 - inelastic_weight, 0.0)
    weight_cut, residual_cut = entry.cuts.weight_cut, entry.cuts.residual_cut
    findings = replace(
        Findings.empty(len(entry.cross_labels)),
        elastic_weight=elastic_weight if elastic_weight > 1e-12 * inelastic_weight else 0.0,
        weight_cut=units.default_weight_cut(inelastic_weight) if weight_cut is None else weight_cut,
        residual_cut=units.default_residual_cut(scale) if residual_cut is None else residual_cut,
    )
    errors = None
    if len(basis):
        findings = _with_poles(entry, findings)
        if entry.status.checked:
            errors = CurveErrors(entry.parts)
            findings = _with_errors(entry, findings, errors)
    return replace(findings, warnings=tuple(doubts.warnings(entry, findings, errors)))


def _with_poles(entry: Entry, findings: Findings) -> Findings:
    basis = entry.record.basis()
    ritz, lost = basis.ritz(), basis.discarded()
    poles = within_sum_rule(
        select(basis, findings.weight_cut, findings.residual_cut), entry.record.total_weight
    )
    tridiagonal_omega, tridiagonal_weight = basis.tridiagonal()
    return replace(
        findings,
        poles=poles,
        cycle=np.searchsorted(basis.ends, poles.step),
        cross_weight=_cross_weights(entry, poles.coefficients, poles.weight),
        ritz_cross_weight=_cross_weights(entry, ritz.coefficients.T, ritz.weight),
        ritz_omega=ritz.omega,
        ritz_weight=ritz.weight,
        ritz_residual=ritz.residual,
        tridiagonal_omega=tridiagonal_omega,
        tridiagonal_weight=tridiagonal_weight,
        truncation_error=lost / (lost + basis.b[1 : len(lost) + 1] ** 2),
        captured_weight=float(basis.b[0] ** 2),
        omega_error=np.full(len(poles), np.nan),
        weight_error=np.full(len(poles), np.nan),
        resolved=np.zeros(len(poles), bool),
    )


def _with_errors(entry: Entry, findings: Findings, errors: CurveErrors) -> Findings:
    poles = findings.poles
    omega_error, weight_error = pole_errors(errors.parts[0][1], poles)
    resolution = errors.resolution()
    return replace(
        findings,
        omega_error=omega_error,
        weight_error=weight_error,
        resolved=are_resolved(poles.omega, poles.weight, omega_error, weight_error),
        resolution=resolution,
        limited_by=doubts.limit_of(errors, resolution, entry.record.footing.scale),
    )


def _cross_weights(entry: Entry, coefficients: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """``<0|B^dag|n><n|A|0>`` as [B, n]; NaN for a B whose overlaps are still to be measured."""
    return entry.record.cross_overlaps(entry.cross_labels).conj() @ coefficients.T * np.sqrt(weight)

"""From the matrices that an entry of ``spectra`` stores to its poles, and to what may be wrong with them."""

from dataclasses import replace

import numpy as np

from .entry import Entry, Findings
from .ritz import Basis, RitzSet
from .selection import Poles, levels, select, within_sum_rule

_POOR_VARIANCE = 1e-3
_SPOILED_RESIDUAL = 5e-2
"""Both in units of the square of the model's energy scale."""
_LOST_SHARE = 1e-4
_MISSING_SHARE = 0.1


def variance_warning(variance: float, scale: float) -> str | None:
    if variance <= _POOR_VARIANCE * scale**2:
        return None
    return (
        f"The ground state is poor: its energy variance is {variance:.2g}, so poles and weights may be wrong "
        "whatever their residuals. Raise algorithm_params.trunc_params.chi_max, or allow more sweeps."
    )


def evaluate(entry: Entry) -> Findings:
    """All that follows from an entry's matrices and cuts."""
    basis, cuts = entry.record.basis(), entry.cuts
    if not len(basis):
        warnings = (*entry.ground_state_warnings, *_why_empty(entry))
        return replace(Findings.empty(len(entry.cross_labels)), warnings=warnings)
    ritz, lost = basis.ritz(), basis.discarded()
    poles = within_sum_rule(select(basis, cuts.weight_cut, cuts.residual_cut), entry.record.total_weight)
    tridiagonal_omega, tridiagonal_weight = basis.tridiagonal()
    return Findings(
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
        warnings=(*entry.ground_state_warnings, *_warnings(entry, basis, ritz, poles)),
    )


def _why_empty(entry: Entry) -> list[str]:
    if entry.record.total_weight == 0:
        return ["The spectrum is empty because A|0> = 0: the operator annihilates the ground state."]
    if entry.status.finished:
        return ["The spectrum is empty because truncation lost all of A|0>. Raise chi_max."]
    return []


def _cross_weights(entry: Entry, coefficients: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """``<0|B^dag|n><n|A|0>`` as [B, n]; NaN for a B whose overlaps are still to be measured."""
    return entry.cross_overlaps().conj() @ coefficients.T * np.sqrt(weight)


def _warnings(entry: Entry, basis: Basis, ritz: RitzSet, poles: Poles) -> list[str]:
    total, variance, warnings = entry.record.total_weight, entry.record.footing.variance, []
    # A large U or anisotropy sets the model's scale, but not that of a spectrum far below it.
    unit = min(basis.scale, np.sqrt(max(basis.H2[0, 0].real, 1e6 * basis.noise)))
    poor = variance_warning(variance, unit)
    if poor and poor not in entry.ground_state_warnings:
        warnings.append(poor)
    if (lost := 1 - basis.b[0] ** 2 / total) > _LOST_SHARE:
        warnings.append(
            f"Truncation lost {lost:.3%} of <A^dag A> before the first step, and the weights lack it. "
            "Raise krylov_params.trunc_params.chi_max."
        )
    uncertainty = np.sqrt(variance + ritz.residual[0]) + 1e-6 * basis.scale
    if entry.subject.neutral and ritz.omega[0] < -uncertainty:
        warnings.append(
            f"A state with the ground state's charges lies {-ritz.omega[0]:.3g} below it: "
            "DMRG did not find the lowest state. Unless that is intended, try another initial state."
        )
    if total < entry.cuts.weight_cut:
        warnings.append(f"No pole can pass weight_cut, since all of them together weigh {total:.3g}.")
    elif (share := poles.weight.sum() / total) < 1 - _MISSING_SHARE:
        warnings.append(
            f"The selected poles hold only {share:.1%} of the sum rule. The rest is below weight_cut, or "
            "above residual_cut and needs more steps or a larger chi_max."
        )
    if entry.method == "compress" and (count := _spoiled(basis, poles, unit)):
        warnings.append(
            f"Truncation has spoiled this run: it keeps the residuals of {count} heavy pole(s) large, "
            "and more steps will not help. Use krylov_params.method: tangent, or a larger chi_max."
        )
    return warnings


def _spoiled(basis: Basis, selected: Poles, unit: float) -> int:
    """How many heavy levels have no sharp version, and owe a large residual to discarded weight."""
    last, limit = levels(basis), _SPOILED_RESIDUAL * unit**2
    from_truncation = np.abs(last.coefficients[:, :-1]) ** 2 @ basis.discarded()
    sharp = selected.coefficients[selected.residual <= limit]
    covered = np.sum(np.abs(sharp.conj() @ basis.W @ last.coefficients.T) ** 2, axis=0) > 0.25
    heavy = last.weight > 0.01 * basis.b[0] ** 2
    return int(np.count_nonzero(heavy & ~covered & (np.minimum(last.residual, from_truncation) > limit)))

"""From the matrices that an entry of ``spectra`` stores to its poles, and to what may be wrong with them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .ritz import Basis
from .selection import Poles, levels, select, within_sum_rule

_POOR_VARIANCE = 1e-3
_SPOILED_RESIDUAL = 5e-2
"""Both in units of the square of the model's energy scale."""
_LOST_SHARE = 1e-4
_MISSING_SHARE = 0.1


def basis_of(entry: Mapping[str, Any]) -> Basis:
    a = np.asarray(entry["a"], float)
    refits = tuple(np.asarray(entry["refit_sizes"]).tolist())
    return Basis(
        a, np.asarray(entry["b"]), entry["W"], entry["H"], entry["H2"], entry["scale"], entry["noise"], refits
    )


def variance_warning(variance: float, scale: float) -> str | None:
    if variance <= _POOR_VARIANCE * scale**2:
        return None
    return (
        f"The ground state is poor: its energy variance is {variance:.2g}, so poles and weights may be wrong "
        "whatever their residuals. Raise algorithm_params.trunc_params.chi_max, or allow more sweeps."
    )


def without_poles(entry: Mapping[str, Any]) -> dict[str, Any]:
    """The keys of `evaluate`, for an entry that has no Ritz set or has not been evaluated."""
    names = ["omega", "weight", "residual", "ritz_omega", "ritz_weight", "ritz_residual", "truncation_error"]
    result: dict[str, Any] = {
        name: np.zeros(0) for name in [*names, "tridiagonal_omega", "tridiagonal_weight"]
    }
    result |= {name: np.zeros(0, int) for name in ("step", "cycle")}
    result |= {
        name: np.zeros((len(entry["cross_labels"]), 0), complex)
        for name in ("cross_weight", "ritz_cross_weight")
    }
    return result | {
        "coefficients": np.zeros((0, 0)),
        "captured_weight": 0.0,
        "warnings": [],
        "evaluated": False,
    }


def evaluate(entry: Mapping[str, Any], weight_cut: float, residual_cut: float) -> dict[str, Any]:
    """The entry, with all that follows from its matrices and these cuts."""
    result = {**entry, **without_poles(entry), "weight_cut": weight_cut, "residual_cut": residual_cut}
    result |= {"evaluated": True, "warnings": list(entry["ground_state_warnings"])}
    basis = basis_of(entry)
    if not len(basis):
        if entry["total_weight"] == 0:
            result["warnings"].append(
                "The spectrum is empty because A|0> = 0: the operator annihilates the ground state."
            )
        elif entry["finished"]:
            result["warnings"].append(
                "The spectrum is empty because truncation lost all of A|0>. Raise chi_max."
            )
        return result
    ritz = basis.ritz()
    poles = within_sum_rule(select(basis, weight_cut, residual_cut), entry["total_weight"])
    lost = basis.discarded()
    result |= {
        "omega": poles.omega,
        "weight": poles.weight,
        "residual": poles.residual,
        "step": poles.step,
        "cycle": np.searchsorted(basis.ends, poles.step),
        "coefficients": poles.coefficients,
        "ritz_omega": ritz.omega,
        "ritz_weight": ritz.weight,
        "ritz_residual": ritz.residual,
        "cross_weight": _cross_weights(entry, poles.coefficients, poles.weight),
        "ritz_cross_weight": _cross_weights(entry, ritz.coefficients.T, ritz.weight),
        "captured_weight": float(basis.b[0] ** 2),
        "truncation_error": lost / (lost + basis.b[1 : len(lost) + 1] ** 2),
    }
    result["tridiagonal_omega"], result["tridiagonal_weight"] = basis.tridiagonal()
    result["warnings"] += _warnings(result, basis, poles)
    return result


def _cross_weights(entry: Mapping[str, Any], coefficients: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """``<0|B^dag|n><n|A|0>`` as [B, n]; NaN for a B whose overlaps are still to be measured."""
    return entry["cross_overlaps"].conj() @ coefficients.T * np.sqrt(weight)


def _warnings(entry: Mapping[str, Any], basis: Basis, poles: Poles) -> list[str]:
    total, warnings = entry["total_weight"], []
    # A large U or anisotropy sets the model's scale, but not that of a spectrum far below it.
    unit = min(basis.scale, np.sqrt(max(basis.H2[0, 0].real, 1e6 * basis.noise)))
    poor = variance_warning(entry["variance"], unit)
    if poor and poor not in entry["warnings"]:
        warnings.append(poor)
    if (lost := 1 - entry["captured_weight"] / total) > _LOST_SHARE:
        warnings.append(
            f"Truncation lost {lost:.3%} of <A^dag A> before the first step, and the weights lack it. "
            "Raise krylov_params.trunc_params.chi_max."
        )
    if (
        entry["neutral"]
        and entry["ritz_omega"][0]
        < -np.sqrt(entry["variance"] + entry["ritz_residual"][0]) - 1e-6 * basis.scale
    ):
        warnings.append(
            f"A state with the ground state's charges lies {-entry['ritz_omega'][0]:.3g} below it: "
            "DMRG did not find the lowest state. Unless that is intended, try another initial state."
        )
    if total < entry["weight_cut"]:
        warnings.append(f"No pole can pass weight_cut, since all of them together weigh {total:.3g}.")
    elif (share := poles.weight.sum() / total) < 1 - _MISSING_SHARE:
        warnings.append(
            f"The selected poles hold only {share:.1%} of the sum rule. The rest is below weight_cut, or "
            "above residual_cut and needs more steps or a larger chi_max."
        )
    if entry["method"] == "compress" and (count := _spoiled(basis, poles, unit)):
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

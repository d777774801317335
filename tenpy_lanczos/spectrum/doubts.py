"""What may be wrong with a spectrum, and what to do about it."""

from collections.abc import Iterator

import numpy as np

from .curve_errors import Budget, CurveErrors
from .entry import Entry, Findings, Target
from .ritz import Basis
from .selection import Poles, levels

_POOR_VARIANCE = 1e-3
_SPOILED_RESIDUAL = 5e-2
"""Both in units of the square of the model's energy scale."""
_REAL_WEIGHT = 1e-10
_LOST_SHARE = 1e-4
_MISSING_SHARE = 0.1
_USUAL_ETA = 1 / 8
"""In units of the model's scale: 0.054 J for the Heisenberg chain."""
_DOUBTFUL = 0.02
"""A larger relative error of a curve at that eta, or of G at low frequencies, gives a warning."""
_AS_GOOD_AS_EXACT = 1e-6
"""A resolution, or a frequency, in units of the model's scale."""

ADVICE = {
    "steps": "The limit is the number of steps: raise krylov_params.N_steps.",
    "chi": "The limit is the bond dimension of the vectors: raise krylov_params.trunc_params.chi_max.",
    "ground_state": "The limit is the ground state: hand in a better one, or "
    "raise algorithm_params.trunc_params.chi_max.",
    "states": "The limit is the probability that the sum leaves out: krylov_params.converge takes more "
    "states, up to ground_state_params.max_states.",
}


def limit_of(errors: CurveErrors, resolution: float, scale: float) -> str | None:
    """What keeps the resolution from being finer; None if nothing does."""
    if resolution <= _AS_GOOD_AS_EXACT * scale:
        return None
    return errors.curve_budget(min(resolution, _USUAL_ETA * scale)).limit


def variance_warning(variance: float, scale: float) -> str | None:
    if variance <= _POOR_VARIANCE * scale**2:
        return None
    return (
        f"The ground state is poor: its energy variance is {variance:.2g}, so poles and weights may be wrong "
        "whatever their residuals. Raise algorithm_params.trunc_params.chi_max, or allow more sweeps."
    )


def warnings(entry: Entry, findings: Findings, errors: CurveErrors | None) -> Iterator[str]:
    """``errors`` is None for an entry that has not been checked."""
    yield from entry.ground_state_warnings
    if entry.total_weight == 0:
        yield "The spectrum is empty because A|0> = 0: the operator annihilates the ground state."
    elif entry.has_vectors:
        if entry.record.size:
            yield from _about_the_ground_state(entry)
        yield from _about_the_weights(entry, findings)
        if errors and entry.target and entry.status.finished:
            yield from _about_the_target(entry.target, errors)
        elif errors:
            yield from _about_curves(entry, findings, errors)
    elif entry.status.finished:
        yield "The spectrum is empty because truncation lost all of A|0>. Raise chi_max."


def _own_scale(basis: Basis) -> float:
    """A large U or anisotropy sets the model's scale, but not that of a spectrum far below it."""
    return min(basis.scale, np.sqrt(max(basis.H2[0, 0].real, 1e6 * basis.noise)))


def _about_the_ground_state(entry: Entry) -> Iterator[str]:
    footing, basis = entry.record.footing, entry.record.basis()
    poor = variance_warning(footing.variance, _own_scale(basis))
    if poor and poor not in entry.ground_state_warnings and not entry.target:
        yield poor
    # A Ritz value is the energy of a state. One that lies within the error of E0 below it proves nothing.
    ritz, scale = basis.ritz(), footing.scale
    depth = -ritz.omega[ritz.weight > _REAL_WEIGHT * ritz.weight.sum()].min()
    if depth <= _AS_GOOD_AS_EXACT * scale + min(np.sqrt(footing.variance), footing.variance / scale):
        return
    if entry.subject.neutral:
        yield (
            f"A state with the ground state's charges lies {depth:.3g} below it: "
            "DMRG did not find the lowest state. Unless that is intended, try another initial state."
        )
    else:
        charges = "other charges" if entry.subject.charges is None else f"the charges {entry.subject.charges}"
        yield (
            f"A negative pole proves that a state with {charges} lies at least {depth:.3g} below this ground "
            "state. That is to be expected if you fixed the charges on purpose, and is a mistake in a "
            "Green's function. For the lowest state of all, set ground_state_params.sectors: search."
        )


def _about_the_weights(entry: Entry, findings: Findings) -> Iterator[str]:
    total, basis = entry.total_weight, entry.record.basis()
    inelastic = total - findings.elastic_weight
    if (lost := total - findings.captured_weight) > _LOST_SHARE * inelastic:
        yield (
            f"Truncation lost {lost / total:.3%} of <A^dag A> before the first step, and the weights lack "
            "it. Raise krylov_params.trunc_params.chi_max."
        )
    missing = (total - findings.poles.weight.sum()) / inelastic
    if total < findings.weight_cut:
        yield f"No pole can pass weight_cut, since all of them together weigh {total:.3g}."
    elif missing > _MISSING_SHARE:
        whole = "inelastic weight" if findings.elastic_weight else "sum rule"
        yield (
            f"The selected poles hold only {max(1 - missing, 0):.1%} of the {whole}. "
            "The rest is below weight_cut, or above residual_cut."
        )
    met_its_target = entry.target and entry.status.stop_reason == "converged"
    if entry.method == "compress" and not met_its_target and len(entry.parts) == 1:
        count = _spoiled(basis, findings.poles, _own_scale(basis))
        if count:
            yield (
                f"Truncation has spoiled this run: it keeps the residuals of {count} heavy pole(s) large, "
                "and more steps will not help. Use krylov_params.method: tangent, or a larger chi_max."
            )


def _about_the_target(target: Target, errors: CurveErrors) -> Iterator[str]:
    budget = errors.budget(target)
    if budget.total > target.tolerance:
        yield (
            f"The run did not converge: it reached an estimated error of {_percent(budget)}, "
            f"and {100 * target.tolerance:g}% was asked for. {ADVICE[budget.limit]}"
        )


def _about_curves(entry: Entry, findings: Findings, errors: CurveErrors) -> Iterator[str]:
    footing = entry.record.footing
    eta = _USUAL_ETA * footing.scale
    if findings.resolution > eta and (budget := errors.curve_budget(eta)).total > _DOUBTFUL:
        yield (
            f"At eta = {eta:.2g} the curve has an estimated error of {_percent(budget)} of its inelastic "
            f"peak. {ADVICE[budget.limit]}"
        )
        return
    # Where energies span many decades, the lowest converge last, and no curve shows it.
    distance = np.abs(findings.ritz_omega)
    is_a_line = findings.ritz_weight > _AS_GOOD_AS_EXACT**2 * findings.captured_weight
    off_zero = distance > _AS_GOOD_AS_EXACT * footing.scale + 10 * footing.variance / footing.scale
    lowest = distance[is_a_line & off_zero].min(initial=np.inf)
    if lowest < eta and (budget := errors.green_budget(np.array([1j * lowest]))).total > _DOUBTFUL:
        yield (
            f"At z = {lowest:.2g} i, G(z) has an estimated error of {_percent(budget)}, "
            f"and lower frequencies are no better. {ADVICE[budget.limit]}"
        )


def _percent(budget: Budget) -> str:
    return f"{float(f'{100 * budget.total:.2g}'):g}%"


def _spoiled(basis: Basis, selected: Poles, unit: float) -> int:
    """How many heavy levels have no sharp version, and owe a large residual to discarded weight."""
    last, limit = levels(basis), _SPOILED_RESIDUAL * unit**2
    from_truncation = np.abs(last.coefficients[:, :-1]) ** 2 @ basis.discarded()
    sharp = selected.coefficients[selected.residual <= limit]
    covered = np.sum(np.abs(sharp.conj() @ basis.W @ last.coefficients.T) ** 2, axis=0) > 0.25
    heavy = last.weight > 0.01 * basis.b[0] ** 2
    return int(np.count_nonzero(heavy & ~covered & (np.minimum(last.residual, from_truncation) > limit)))

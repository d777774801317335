"""What may be wrong with the spectrum of one operator, and what the user can do about it."""

from collections.abc import Iterator

import numpy as np

from ..correlator.accuracy import AS_GOOD_AS_EXACT, USUAL_ETA, Accuracy, ConvergeTarget, ErrorBudget
from ..states.reference import ReferenceSummary
from ..warning_kinds import RunWarning, WarningKind
from .entry import Findings

_LOST_SHARE = 1e-4
"""If truncation loses more than this share of A|0>, there is a warning. It is a tenth of the default weight
cut."""
_MISSING_SHARE = 0.1
"""If the selected poles lack more than this share of the weight, there is a warning."""
_DOUBTFUL = 0.02
"""A larger relative error of a curve at the `USUAL_ETA`, or of G at low frequencies, gives a warning. It is
twice the error that defines the resolution."""
_ROUNDING = 1e-12
"""A smaller share of the weight is rounding noise."""

_ADVICE = {
    "steps": "The limit is the number of steps: raise krylov_params.N_steps.",
    "chi": "The limit is the bond dimension of the vectors: raise krylov_params.trunc_params.chi_max.",
    "ground_state": "The limit is the ground state: hand in a better one if it is your own, and else "
    "raise algorithm_params.trunc_params.chi_max.",
    "time_step": "The limit is the weight that the time step folds back: start a new run with a smaller "
    "krylov_params.time_step, or without any.",
    "states": "The limit is the probability that the sum leaves out: krylov_params.converge takes more "
    "states, up to ground_state_params.max_states. Beyond that, use thermal: purification.",
    "ends": "The limit is the ends of the system, from which a map of its bulk needs more distance: make "
    "it longer, or set model_params.bc_MPS: infinite and let L be the cell of the MPS.",
    "rounding": "The limit is the rounding error of double precision: ask for a larger eta or tolerance.",
}
_COOLING = (
    "The limit is the cooling: raise algorithm_params.trunc_params.chi_max, which also shortens its steps."
)


def empty_spectrum(total_weight: float) -> RunWarning:
    cause = "truncation lost all of A|0>. Raise chi_max."
    if total_weight == 0:
        cause = "A|0> = 0: the operator annihilates the ground state."
    return RunWarning(WarningKind.EMPTY_SPECTRUM, f"The spectrum is empty because {cause}")


def about_lost_weight(total: float, findings: Findings) -> Iterator[RunWarning]:
    if (lost := total - findings.captured_weight) > _LOST_SHARE * (total - findings.set_apart(total)):
        yield RunWarning(
            WarningKind.LOST_WEIGHT,
            f"Truncation lost {lost / total:.3%} of <A^dag A> before the first step, and the weights lack "
            "it. Raise krylov_params.trunc_params.chi_max.",
        )


def about_missing_poles(total: float, findings: Findings) -> Iterator[RunWarning]:
    elastic = findings.set_apart(total)
    missing = (total - findings.poles.weight.sum()) / (total - elastic)
    if total < findings.weight_cut:
        text = f"No pole can pass weight_cut, since all of them together weigh {total:.3g}."
        yield RunWarning(WarningKind.MISSING_POLES, text)
    elif missing > _MISSING_SHARE:
        whole = "inelastic weight" if elastic else "sum rule"
        yield RunWarning(
            WarningKind.MISSING_POLES,
            f"The selected poles hold only {max(1 - missing, 0):.1%} of the {whole}. "
            "The rest is below weight_cut or above residual_cut, and counts in the curves alone. "
            "For more poles, loosen those cuts or raise krylov_params.N_steps.",
        )


def about_the_target(accuracy: Accuracy, target: ConvergeTarget, resolution: float) -> Iterator[RunWarning]:
    budget = accuracy.budget(target)
    if budget.total > target.tolerance:
        yield missed_target(accuracy, budget, target, resolution)


def missed_target(
    accuracy: Accuracy, budget: ErrorBudget, target: ConvergeTarget, resolution: float
) -> RunWarning:
    reached = (
        f"Curves are good to 1% from eta = {resolution:.2g}. " if target.eta and resolution < np.inf else ""
    )
    return RunWarning(
        WarningKind.MISSED_TOLERANCE,
        f"The run did not converge: it reached an estimated error of {_percent(budget)}, "
        f"and {100 * target.tolerance:g}% was asked for. {reached}{_advice(accuracy, budget)}",
    )


def about_the_curve(accuracy: Accuracy, resolution: float) -> Iterator[RunWarning]:
    eta = USUAL_ETA * accuracy.scale
    if resolution <= eta:
        return
    # Rounding limits a curve only if its lines are too few to have a scale of their own.
    if (budget := accuracy.curve_budget(eta)).total > _DOUBTFUL and budget.limit != "rounding":
        yield low_accuracy(accuracy, budget, eta)


def low_accuracy(accuracy: Accuracy, budget: ErrorBudget, eta: float) -> RunWarning:
    return RunWarning(
        WarningKind.LOW_ACCURACY,
        f"At eta = {eta:.2g} the curve has an estimated error of {_percent(budget)} of its inelastic "
        f"peak. {_advice(accuracy, budget)}",
    )


def about_divergences(momenta: np.ndarray, count: int) -> RunWarning:
    """``momenta`` has the place of a divergence as each of the ``count`` spectra beside it has found it."""
    places = np.sort(np.round(momenta / np.pi, 2) % 2)
    groups = np.split(places, np.flatnonzero(np.diff(places) > 0.1) + 1)
    named = ", ".join(dict.fromkeys(f"{np.median(group):.3g}" for group in groups))
    return RunWarning(
        WarningKind.DIVERGENCE,
        "The state is critical or nearly so, and the exact curve diverges or jumps at k / pi = "
        f"{named} along x. Its correlations outreach this MPS, so {count} of the momenta were not held to "
        "the tolerance. Their limited_by is divergence, and their error bands are wide.",
    )


def about_the_accuracy(
    accuracy: Accuracy, findings: Findings, reference: ReferenceSummary
) -> Iterator[RunWarning]:
    """For a run without a target of its own."""
    if found := list(about_the_curve(accuracy, findings.resolution)):
        yield from found
        return
    scale, eta = accuracy.scale, USUAL_ETA * accuracy.scale
    # Where energies span many decades, the lowest converge last, and no curve shows that.
    distance = np.abs(findings.lines.omega[findings.lines.weight > _ROUNDING * findings.captured_weight])
    lowest = distance[distance > AS_GOOD_AS_EXACT * scale + 10 * reference.variance / scale].min(
        initial=np.inf
    )
    if not reference.has_lower_edge:  # Lines near zero are nothing special then.
        return
    if lowest < eta and (budget := accuracy.green_budget(np.array([1j * lowest]))).total > _DOUBTFUL:
        yield RunWarning(
            WarningKind.LOW_ACCURACY,
            f"At z = {lowest:.2g} i, G(z) has an estimated error of {_percent(budget)}, "
            f"and lower frequencies are no better. {_advice(accuracy, budget)}",
        )


def _advice(accuracy: Accuracy, budget: ErrorBudget) -> str:
    if budget.limit == "ground_state" and accuracy.is_cooled:
        return _COOLING
    return _ADVICE[budget.limit]


def _percent(budget: ErrorBudget) -> str:
    """The relative error in percent, to two digits."""
    return f"{float(f'{100 * budget.total:.2g}'):g}%"

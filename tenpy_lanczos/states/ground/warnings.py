"""What may be wrong with a ground state, in the words that the user reads."""

from collections.abc import Iterator

import numpy as np

from ...tensors.symmetry import Symmetry
from ...warning_kinds import RunWarning, WarningKind
from ..reference import ReferenceMps, ReferenceSummary

_POOR_VARIANCE = 1e-3
"""A larger variance, in units of the square of the energy scale, gives a warning. The state then has an
admixture of other states with an amplitude of some percent."""
_REAL_WEIGHT = 1e-10
"""A Ritz value with a smaller share of the weight may be made of rounding noise, and proves nothing."""
_BELOW_ZERO = 1e-6
"""A pole counts as negative from this depth on, in units of the energy scale. It is well above rounding."""
OF_THE_HANDED_IN = "The spectra are those of the state that was handed in."
_PURIFY = "With ground_state_params.thermal: purification, any temperature takes a single state."


def about_the_variance(variance: float, scale: float) -> Iterator[RunWarning]:
    if variance > _POOR_VARIANCE * scale**2:
        yield RunWarning(
            WarningKind.POOR_GROUND_STATE,
            f"The ground state is poor: its energy variance is {variance:.2g}, so poles and weights may be "
            "wrong whatever their residuals. Raise algorithm_params.trunc_params.chi_max, "
            "or allow more sweeps.",
        )


def stalled_sweeps(state: ReferenceMps, has_ample_room: bool) -> RunWarning:
    advice = (
        "So a larger chi_max will not improve the state. Try another initial state or order of the sites."
        if has_ample_room
        else "Raise algorithm_params.trunc_params.chi_max, since spare room helps to separate close levels."
    )
    return RunWarning(
        WarningKind.POOR_GROUND_STATE,
        f"The sweeps have stalled at an energy variance of {state.variance:.2g}, with a bond dimension of "
        f"{state.reached_chi} where {state.chi_max} is allowed. {advice}",
    )


def about_the_lowest_pole(
    omega: np.ndarray,
    weight: np.ndarray,
    scale: float,
    reference: ReferenceSummary,
    is_neutral: bool,
    charges: list[int] | None,
    all_charges_count: bool,
) -> Iterator[RunWarning]:
    """A Ritz value is the energy of a state, so a negative one proves that |0> is not the lowest.

    A|0> has the ``charges``, and ``is_neutral`` says whether those are the charges of |0>. ``scale`` is the
    spectrum's own. Unless ``all_charges_count``, a lower state with other charges is no fault.
    """
    depth = -omega[weight > _REAL_WEIGHT * weight.sum()].min()
    error_of_E0 = min(np.sqrt(reference.variance), reference.variance / scale)
    if not reference.has_lower_edge or depth <= _BELOW_ZERO * scale + error_of_E0:
        return
    if is_neutral:
        yield RunWarning(
            WarningKind.NOT_THE_LOWEST_STATE,
            f"A state with the ground state's charges lies {depth:.3g} below it: "
            "DMRG did not find the lowest state. Unless that is intended, try another initial state.",
        )
    elif all_charges_count:
        sector = "other charges" if charges is None else f"the charges {charges}"
        yield RunWarning(
            WarningKind.NEGATIVE_POLE,
            f"A negative pole proves that a state with {sector} lies at least {depth:.3g} below this ground "
            "state, so the search has missed it. Start from an initial state with those charges.",
        )


def handed_in_is_not_lowest(energy: float, lowest: float) -> RunWarning:
    return RunWarning(
        WarningKind.NOT_THE_LOWEST_STATE,
        f"The state that was handed in has E = {energy:.10g}, and is not the lowest: another with "
        f"its charges has {lowest:.10g}. {OF_THE_HANDED_IN}",
    )


def dmrg_was_overtaken(energy: float, lowest: float) -> RunWarning:
    return RunWarning(
        WarningKind.NOT_THE_LOWEST_STATE,
        f"DMRG from the initial state ended at E = {energy:.10g}, but a random start reached "
        f"{lowest:.10g}. The lower state is used. The model may conserve more than it declares.",
    )


def other_parity_is_lower(energy: float, lower: float, is_alone: bool) -> RunWarning:
    advice = "Set ground_state_params.sectors: search for that one, or fixed if this parity is intended."
    return RunWarning(
        WarningKind.NOT_THE_LOWEST_STATE,
        f"The state has E = {energy:.10g}, but one with the other parity of Sz reaches {lower:.10g}. "
        + (OF_THE_HANDED_IN if is_alone else advice),
    )


def degenerate_ground_state(
    chosen: ReferenceMps, other: ReferenceMps, symmetry: Symmetry, takes_the_mean: bool, is_alone: bool
) -> RunWarning:
    cures = [] if takes_the_mean or is_alone else ["ground_state_params.degenerate: average"]
    cures += ["krylov_params.symmetry: abelian"] if symmetry.spin(other.charges) else []
    if is_alone:
        outcome = f"{OF_THE_HANDED_IN} A run from a parameter file takes their mean, and so does compute."
    else:
        which = "the singlets alone" if takes_the_mean else "an arbitrary one"
        outcome = f"The spectra are those of {which}. For their mean, set {' and '.join(cures)}."
    return RunWarning(
        WarningKind.DEGENERATE_GROUND_STATE,
        f"The ground state is degenerate: another state, with {symmetry.describe(other.charges)}, "
        f"lies within {max(abs(other.energy - chosen.energy), 1e-12):.1g} of it. {outcome}",
    )


def unresolved_ground_states(count: int, error: float) -> RunWarning:
    return RunWarning(
        WarningKind.DEGENERATE_GROUND_STATE,
        f"The spectra are the mean of {count} states whose energies agree within an error of {error:.1g}, "
        "so they may be merely close. Raise algorithm_params.trunc_params.chi_max to tell them apart.",
    )


def too_many_ground_states(max_states: int) -> RunWarning:
    return RunWarning(
        WarningKind.MISSING_STATES,
        f"More than {max_states} states share the lowest energy, so this is not their mean, "
        "and its errors do not show by how much. Raise ground_state_params.max_states. If they are very "
        "many, give a temperature well below the gap instead, with sectors: fixed.",
    )


def incomplete_boltzmann_sum(count: int, missing_probability: float) -> RunWarning:
    return RunWarning(
        WarningKind.MISSING_STATES,
        f"The {count} lowest states leave out a probability of about {missing_probability:.2g}, which the "
        "errors include. Raise ground_state_params.max_states, or lower the temperature. " + _PURIFY,
    )


def weight_is_left_out(count: int, left_out: float, kept: float) -> RunWarning:
    return RunWarning(
        WarningKind.MISSING_STATES,
        f"The states beyond the lowest {count} would add a weight of about {left_out:.2g} to this spectrum, "
        f"which has {kept:.2g}. The errors include that. Raise ground_state_params.max_states. " + _PURIFY,
    )

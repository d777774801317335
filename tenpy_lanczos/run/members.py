"""The states from which spectra are taken, and what the search for them has to say."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..krylov.problem import Problem
from ..model.invariance import refusal
from ..parameters.options import GroundStateParams
from .level_search import LevelSearch
from .low_state import LowState

_NOTICEABLE = 3e-3
"""A missing probability."""


@dataclass(frozen=True)
class Members:
    states: list[LowState]
    """Lowest first."""
    missing: float = 0.0
    """The estimated probability of the states that are left out."""
    warnings: tuple[str, ...] = ()

    @classmethod
    def found_by(cls, search: LevelSearch, params: GroundStateParams) -> "Members":
        found, choice, first = search.found(), search.choice(), search.first
        states, warnings, missing = found[: choice.count], [], choice.missing
        if search.handed_in and search.level(found[0]).is_below(search.level(first)):
            return cls([first], 0.0, (_about_the_state_handed_in(first, found[0]),))
        if search.overtaken is not None and found[0].charges == first.charges and not search.handed_in:
            warnings.append(_about_a_lower_state(search.overtaken, found[0]))
        if not params.temperature and params.degenerate == "warn" and len(states) > 1:
            level = [state for state in found if _same_level(search, state)]
            level.sort(key=lambda state: (state is not first, not search.is_invariant(state)))
            warnings.append(_about_degeneracy(search, *level[:2]))
            states = level[:1]
        if len(states) > params.max_states:
            states, missing = states[: params.max_states], 1 / (params.max_states + 1)
            warnings.append(
                f"More than {params.max_states} states share the lowest energy, so this is not their mean, "
                "and its errors do not show by how much. Raise ground_state_params.max_states."
            )
        elif missing > _NOTICEABLE:
            warnings.append(
                f"The {len(states)} lowest states leave out a probability of about {missing:.2g}, which the "
                "errors include. Raise ground_state_params.max_states, or lower the temperature."
            )
        return cls(states, missing, tuple(warnings))


def _same_level(search: LevelSearch, state: LowState) -> bool:
    return search.level(state).is_degenerate_with(search.level(search.found()[0]))


def _about_the_state_handed_in(state: LowState, lowest: LowState) -> str:
    return (
        f"The state that was handed in has E = {state.energy:.10g}, and is not the lowest: another with "
        f"its charges has {lowest.energy:.10g}. The spectra are those of the state that was handed in."
    )


def _about_a_lower_state(first_energy: float, lowest: LowState) -> str:
    return (
        f"DMRG from the initial state ended at E = {first_energy:.10g}, but a random start reached "
        f"{lowest.energy:.10g}. The lower state is used. The model may conserve more than it declares."
    )


def _about_degeneracy(search: LevelSearch, chosen: LowState, other: LowState) -> str:
    cure = "" if search.is_invariant(other) else " and krylov_params.symmetry: abelian"
    return (
        f"The ground state is degenerate: another state, with {search.describe(other.charges)}, lies within "
        f"{max(abs(other.energy - chosen.energy), 1e-12):.1g} of it. The spectra are those of an arbitrary "
        f"one. For their mean, set ground_state_params.degenerate: average{cure}."
    )


def require_invariant(problem: Problem, states: Sequence[LowState], rough_energy: float | None) -> None:
    """``rough_energy`` is that of a state which need not have the symmetry."""
    for state in states:
        if problem.symmetry.spin(state.charges):
            raise refusal(
                f"a lowest state, at E = {state.energy:.10g}, is no singlet: "
                f"it has {problem.symmetry.describe(state.charges)}"
            )
    if rough_energy is not None and rough_energy < states[0].floor(problem.scale):
        raise refusal(
            f"the lowest state is no singlet: DMRG has reached E = {rough_energy:.10g}, "
            f"and the lowest singlet has {states[0].energy:.10g}"
        )

"""The states from which spectra are taken, and what the search for them has to say."""

from dataclasses import dataclass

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
        lowest = found[0]
        if search.level(lowest).is_below(search.level(first)):
            warnings += _about_a_lower_state(search, lowest)
            if search.handed_in:
                return cls([first], 0.0, tuple(warnings))
        if not params.temperature and params.degenerate == "warn" and len(states) > 1:
            warnings.append(_about_degeneracy(*states))
            states = (
                [first] if any(state is first for state in found if _same_level(search, state)) else [lowest]
            )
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


def _about_a_lower_state(search: LevelSearch, lowest: LowState) -> list[str]:
    first = search.first
    if search.handed_in:
        return [
            f"The state that was handed in has E = {first.energy:.10g}, and is not the lowest: another with "
            f"its charges has {lowest.energy:.10g}. The spectra are those of the state that was handed in."
        ]
    if lowest.charges != first.charges or search.first_was_right():
        return []
    return [
        f"DMRG from the initial state ended at E = {first.energy:.10g}, but a random start reached "
        f"{lowest.energy:.10g}. The lower state is used. The model may conserve more than it declares."
    ]


def _about_degeneracy(lowest: LowState, other: LowState) -> str:
    return (
        f"The ground state is degenerate: another state, with the charges {list(other.charges)}, lies within "
        f"{max(other.energy - lowest.energy, 1e-12):.1g} of it. The spectra are those of an arbitrary one. "
        "For their mean, set ground_state_params.degenerate: average."
    )

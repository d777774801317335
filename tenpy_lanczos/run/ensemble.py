"""The states under a run's spectra, from the first one through the search to their later versions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import inf, pi
from typing import Any

import tenpy

from ..krylov.problem import Problem
from ..parameters.options import MAX_CHI, Settings
from ..tensors.convert import mps_to_tenpy
from .level_search import Accuracy, LevelSearch
from .low_state import LowState
from .low_states import Key, LowStates
from .members import Members


@dataclass(frozen=True)
class Ground:
    """The state from which a run starts."""

    psi: tenpy.MPS
    chi_max: int | None
    """The limit under which it was found."""
    wanted_chi: int | None
    """The limit that the parameters set now. Above `chi_max`, the state is refined."""
    handed_in: bool
    """Whether it is the user's own, which is never replaced."""
    warnings: Sequence[str] = ()


class Ensemble:
    """While there is a `search`, the first state stands in for the members. ``stored`` is `to_stored`."""

    def __init__(
        self, problem: Problem, ground: Ground, settings: Settings, stored: Mapping[str, Any]
    ) -> None:
        self.problem, self.ground, self._params = problem, ground, settings.ground_state_params
        self._first = first = LowState.of(problem, None)
        self._psi = first, ground.psi
        self.search: LevelSearch | None = None
        self._is_confirmed = stored.get("members") is not None
        self.members = Members([first], [1.0])
        if self._is_confirmed:
            self.members = Members.from_stored(stored["members"], first)
        elif settings.krylov_params.check or not self._params.is_plain:
            accuracy = _accuracy(ground, first, settings)
            self.search = LevelSearch(
                problem, first, self._params, accuracy, ground.handed_in, stored.get("search")
            )
        self.states = LowStates(problem, self.members.states, ground.handed_in, stored.get("versions", ()))

    def end_search(self) -> bool:
        """Take up what the search has found, and tell whether that is just the first state."""
        assert self.search is not None
        self.members = Members.found_by(self.search, self._params)
        self.search, self._is_confirmed = None, True
        unchanged = len(self.members.states) == 1 and self.members.states[0] is self._first
        if not unchanged:
            self.states = LowStates(self.problem, self.members.states, self.ground.handed_in, ())
        return unchanged

    def to_stored(self) -> dict[str, Any]:
        return {
            "search": self.search.to_stored() if self.search else None,
            "members": self.members.to_stored() if self._is_confirmed else None,
            "versions": self.states.to_stored(),
        }

    def psi(self, key: Key) -> tenpy.MPS:
        """The same object while the same state is asked for: laying one out in HDF5 takes seconds."""
        state, like = self.states[key], self.ground.psi
        if state is self._first:
            return like
        if state is not self._psi[0]:
            self._psi = (
                state,
                mps_to_tenpy(state.tensors(self.problem.sites), like.sites, like.unit_cell_width),
            )
        return self._psi[1]

    def description(self, best: Key) -> list[dict[str, Any]]:
        """The output's ``ground_states``, with ``best`` as the version of the first."""
        states = [self.states[best], *self.members.states[1:]]
        return [
            {"energy": state.energy, "charges": list(state.charges), "probability": probability}
            for state, probability in zip(states, self.members.probabilities, strict=True)
        ]


def _accuracy(ground: Ground, first: LowState, settings: Settings) -> Accuracy:
    chi_max = max(ground.wanted_chi or MAX_CHI, first.reached_chi)
    converge = settings.krylov_params.converge
    if converge is None:
        return Accuracy(ground.chi_max or inf, chi_max)
    finest = min(converge.eta or pi / (converge.beta or 0), settings.ground_state_params.temperature or inf)
    return Accuracy(
        ground.chi_max or inf, chi_max, converge.tolerance * finest, missing=converge.tolerance / 10
    )

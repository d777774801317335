"""The states under a run's spectra, from the first one through the search to their later versions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import inf, pi
from typing import Any

import numpy as np
import tenpy

from ..ground_state.ensemble import probabilities
from ..krylov.problem import Problem
from ..parameters.options import MAX_CHI, Settings
from ..tensors.convert import mps_to_tenpy
from .level_search import Accuracy, LevelSearch, Purpose
from .low_state import LowState
from .low_states import Key, LowStates
from .members import Members, require_invariant
from .scouts import state_from_stored, state_to_stored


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
    rough_energy: float | None = None
    """If only a part of `psi` is used, as the start of further sweeps: the energy of all of it."""


class Ensemble:
    """`take_members` follows once no search is under way. ``stored`` is what `to_stored` gave."""

    def __init__(
        self, problem: Problem, ground: Ground, settings: Settings, stored: Mapping[str, Any]
    ) -> None:
        self.problem, self.ground, self._params = problem, ground, settings.ground_state_params
        self._first = first = LowState.of(problem, None)
        self._psi = first, ground.psi
        purpose = Purpose(
            handed_in=ground.handed_in,
            is_rough=ground.rough_energy is not None,
            confirms=settings.krylov_params.check or not self._params.is_plain,
        )
        self._is_wanted = purpose.confirms or purpose.is_rough
        self.search: LevelSearch | None = None
        if self._is_wanted or stored.get("search"):
            accuracy = _accuracy(ground, first, settings)
            self.search = LevelSearch(problem, first, self._params, accuracy, purpose, stored.get("search"))
        self.members = Members(
            [state_from_stored(state, first) for state in stored.get("members", ())] or [first]
        )
        self.states = LowStates(problem, self.members.states, ground.handed_in, stored.get("versions", ()))

    @property
    def is_searching(self) -> bool:
        return bool(self._is_wanted and self.search and self.search.ready)

    @property
    def is_real(self) -> bool:
        arrays = [state.arrays["data"] for state in self.members.states]
        return np.result_type(self.problem.linear.dtype, *arrays).kind == "f"

    def take_members(self) -> int:
        """Take up what the search has found. Returns how many of the lowest members stay as they were."""
        if self.search is None or self.search.ready:
            return len(self.members.states)
        found = Members.found_by(self.search, self._params)
        require_invariant(self.problem, found.states, self.ground.rough_energy)
        before, self.members = self.members.states, found
        same = [
            (old.energy, old.charges) == (new.energy, new.charges)
            for old, new in zip(before, self.members.states, strict=False)
        ]
        kept = [*same, False].index(False)
        versions = [version for version in self.states.to_stored() if version["member"] < kept]
        self.states = LowStates(self.problem, self.members.states, self.ground.handed_in, versions)
        return kept

    def widen(self) -> bool:
        """Look for more states of a Boltzmann sum, and tell whether there can be any."""
        has_room = len(self.members.states) < self._params.max_states
        if self.search is None or not (has_room and self.members.missing and self._params.temperature):
            return False
        self.search.widen(self.members.missing / 5)
        return True

    def to_stored(self) -> dict[str, Any]:
        return {
            "search": self.search.to_stored() if self.search else None,
            "members": list(map(state_to_stored, self.members.states)),
            "versions": self.states.to_stored(),
        }

    def psi(self, key: Key) -> tenpy.MPS:
        """The same object while the same state is asked for: laying one out in HDF5 takes seconds."""
        state, like = self.states[key], self.ground.psi
        if state is self._first:
            return like
        if state is not self._psi[0]:
            tensors = self.problem.symmetry.expanded(state.tensors(self.problem.sites))
            self._psi = state, mps_to_tenpy(tensors, like.sites, like.unit_cell_width)
        return self._psi[1]

    def description(self, best: Sequence[Key]) -> list[dict[str, Any]]:
        """The output's ``ground_states``, from the ``best`` version of each member."""
        states = [self.states[key] for key in best]
        weights = probabilities([state.energy for state in states], self._params.temperature)
        charges = self.problem.symmetry.charges
        return [
            {"energy": state.energy, "charges": list(charges(state.charges)), "probability": probability}
            for state, probability in zip(states, weights, strict=True)
        ]


def _accuracy(ground: Ground, first: LowState, settings: Settings) -> Accuracy:
    chi_max = max(ground.wanted_chi or MAX_CHI, first.reached_chi)
    converge = settings.krylov_params.converge
    if converge is None:
        return Accuracy(ground.chi_max or inf, chi_max)
    finest = min(
        converge.eta or pi / (converge.beta or 0), settings.ground_state_params.temperature / 10 or inf
    )
    return Accuracy(
        ground.chi_max or inf, chi_max, converge.tolerance * finest, missing=converge.tolerance / 10
    )

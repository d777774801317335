"""What is settled before any work on a finite system."""

from collections.abc import Iterator, Mapping
from typing import Any

from ...methods.choice import MethodChoice, choose_method
from ...model.magnetization import Magnetization
from ...operators.requests import requests
from ...parameters.options import Settings
from ...states.ground.first_dmrg import FirstDmrg
from ...states.ground.ground_states import GroundStates
from ...states.reference import ReferenceState
from ...states.thermal.purification import Purification, require_purification
from ...states.thermal_choice import ThermalChoice, choice_by_levels, evident_choice
from ...storage.older_formats import current_low_states
from ...tensors.convert import mps_from_tenpy
from ..job import Job
from ..setup import Decisions, Resources, RunSetup
from .hints import hints
from .planner import FinitePlanner
from .resources import estimate_resources

_USUAL_DEGENERACY = 4
"""``--RAM`` assumes this many degenerate ground states. It is a guess, which the estimate states."""


class FiniteSetup(RunSetup):
    first_dmrg = FirstDmrg

    def _check(self) -> None:
        settings = self.parameters.settings
        self.requests = requests(settings.operator, self.system.lat, self.system.symmetry)
        self.labels = [request.label for request in self.requests]
        paths = {request.path for request in self.requests if request.path}
        self.summed_from_sites = {label for path in paths for label in path.labels}
        self.spectrum_count = sum(not A.path for A in self.requests) + sum(len(path.labels) for path in paths)
        self._counted: dict[str, ThermalChoice] = {}
        """By the value of ``sectors``."""
        evident = evident_choice(self.system, settings.ground_state_params, self.has_start)
        self.dmrg.ensemble = settings.with_thermal(evident.name if evident else "sum").ground_state_params
        if self.dmrg.ensemble.is_purified:
            require_purification(self.system, self.dmrg.ensemble)

    def _method(self, settings: Settings) -> MethodChoice:
        return choose_method(self.system, settings, self.requests)

    def _thermal(self, settings: Settings) -> ThermalChoice:
        states = settings.ground_state_params
        if evident := evident_choice(self.system, states, self.has_start):
            return evident
        if states.sectors not in self._counted:
            with self._interruptible():
                self._counted[states.sectors] = choice_by_levels(
                    self.system, states, self.dmrg.initial_state()
                )
        return self._counted[states.sectors]

    def hints(self, settings: Settings) -> Iterator[str]:
        return hints(self.system, settings, self.requests, self.dmrg.psi)

    def planner(self, settings: Settings, stored: Mapping[str, Any], job: Job, alone: bool) -> FinitePlanner:
        """The operators act on a purification, or on DMRG's state and other low ones."""
        start = self.system, settings, self.dmrg.psi, self.dmrg.status, current_low_states(stored)
        reference: ReferenceState
        if settings.ground_state_params.is_purified:
            reference = Purification(*start, previous=job.reference)
        else:
            reference = GroundStates(*start, handed_in=self.dmrg.is_handed_in, alone=alone)
        job.reference = reference
        return FinitePlanner(self.system, reference, settings.for_the_spectra(), self.requests, stored)

    def resources(self, decisions: Decisions) -> Resources:
        settings, chi, members = decisions.settings, self.dmrg.chi_max(), self._expected_members(decisions)
        need = estimate_resources(self.system, settings.with_chi(chi), chi, self.requests, members)
        if settings.krylov_params.converge:
            need.notes.append(
                "These figures hold if converge has to go to its limits: chi_max, N_steps and refits."
            )
        if members > 1:
            need.notes.append(f"These figures hold for an ensemble of {members} states.")
        elif settings.ground_state_params.degenerate == "average":
            need.notes.append(
                "These figures hold for a single ground state. Each degenerate one adds as much disk space."
            )
        return need

    def _expected_members(self, decisions: Decisions) -> int:
        """The number of members that ``--RAM`` assumes, since the true one is not known before the search."""
        states = decisions.settings.ground_state_params
        if states.temperature:
            return 1 if states.is_purified else states.max_states
        if states.degenerate != "average":
            return 1
        if "degenerate" not in decisions.defaults:  # The user expects a degeneracy.
            return min(_USUAL_DEGENERACY, states.max_states)
        spin = Magnetization.of(self.system) if states.sectors != "fixed" and self.has_start else None
        return 2 if spin and spin.kramers_partner(mps_from_tenpy(self.dmrg.initial_state())) else 1

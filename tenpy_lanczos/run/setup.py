"""What is settled before any work: the checks that need the model, and what ``auto`` stands for."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass

import tenpy

from ..methods.choice import choose_method
from ..model.invariance import with_symmetry
from ..model.magnetization import Magnetization
from ..model.system import System
from ..operators.requests import requests
from ..parameters.checked import Parameters
from ..parameters.nesting import copied
from ..parameters.options import OPEN_CHOICES, Settings
from ..states.ground.first_dmrg import FirstDmrg
from ..states.thermal.purification import require_purification
from ..states.thermal_choice import ThermalChoice, choice_by_levels, evident_choice
from ..tensors.convert import mps_from_tenpy

_USUAL_DEGENERACY = 4
"""``--RAM`` assumes this many degenerate ground states. It is a guess, which the estimate states."""


@dataclass(frozen=True)
class Decisions:
    """How a run fills in the `OPEN_CHOICES`."""

    settings: Settings
    """With a definite method and a definite ``thermal``. Only at T = 0 can ``sectors`` still be ``auto``."""
    defaults: dict[str, str]
    """As in `Header`."""
    notes: list[str]
    """Lines for the log, which say what was taken and why."""

    @property
    def checks_the_filling(self) -> bool:
        return self.defaults.get("sectors") == "auto" and self.settings.ground_state_params.temperature > 0


def system_of(model: tenpy.Model, settings: Settings) -> System:
    """The checked lattice and Hamiltonian of a model, with the symmetry that the run uses."""
    return with_symmetry(System.of(model), settings.krylov_params.symmetry)


class RunSetup:
    """The checked system and operators of one run, and its first state.

    ``interruptible`` gives the context in which the levels are counted, which takes some seconds. ``psi`` is
    a ground state that the caller hands in.
    """

    def __init__(
        self,
        parameters: Parameters,
        system: System,
        initial_state: Callable[[], tenpy.MPS],
        interruptible: Callable[[], AbstractContextManager] = nullcontext,
        psi: tenpy.MPS | None = None,
    ) -> None:
        self.parameters, self.system, settings = parameters, system, parameters.settings
        self.requests = requests(settings.operator, self.system.lat, self.system.symmetry)
        self.dmrg = FirstDmrg(parameters, self.system, initial_state, psi)
        self.has_start = bool(parameters.given.get("initial_state_params"))
        self._interruptible = interruptible
        self._counted: dict[str, ThermalChoice] = {}
        """By the value of ``sectors``."""
        evident = evident_choice(self.system, settings.ground_state_params, self.has_start)
        self.dmrg.ensemble = settings.with_thermal(evident.name if evident else "sum").ground_state_params
        if self.dmrg.ensemble.is_purified:
            require_purification(self.system, self.dmrg.ensemble)

    @property
    def spectrum_count(self) -> int:
        """The number of spectra that were asked for. Those on a path come from the requests for its sites."""
        paths = {request.path for request in self.requests if request.path}
        return sum(not request.path for request in self.requests) + sum(len(path.labels) for path in paths)

    def decide(self, defaults: Mapping[str, str], used: Mapping[str, str]) -> Decisions:
        """Fill in what the parameters leave open.

        ``defaults`` are those of a run that this one continues, and take the place of the usual ones.
        ``used`` is what that run's ``auto`` stood for, and is empty if it has yet to choose.
        """
        given = copied(self.parameters.given)
        left_open, older, is_kept = {}, [], {}
        for key, block in OPEN_CHOICES.items():
            given[block] = dict(given.get(block) or {})
            asked, usual = given[block].get(key), getattr(getattr(self.parameters.settings, block), key)
            given[block][key] = value = asked or defaults.get(key, usual)
            if asked in (None, "auto"):
                left_open[key] = value
            if value != usual:
                older.append(f"{key}: {value}")
            # An explicit method: auto takes any method that the output has.
            is_kept[key] = key in used and (defaults.get(key) == "auto" or (key, asked) == ("method", "auto"))
        settings, reason = Settings.read(given), "the output was made with it"
        notes = [f"This run keeps the defaults that it began with, {', '.join(older)}."] if older else []

        states = settings.ground_state_params
        if states.thermal == "auto" and states.temperature:
            thermal = (
                ThermalChoice(used["thermal"], reason) if is_kept["thermal"] else self._thermal(settings)
            )
            notes.append(f"thermal: auto takes a {thermal.name}, since {thermal.reason}.")
            settings = settings.with_thermal(thermal.name)
        else:
            settings = settings.with_thermal("purification" if states.is_purified else "sum")
        if settings.krylov_params.is_auto:
            name, why = (
                (used["method"], reason)
                if is_kept["method"]
                else choose_method(self.system, settings, self.requests)
            )
            notes.append(f"method: auto takes {name}, since {why}.")
            settings = settings.with_method(name)
        return Decisions(settings, left_open, notes)

    def expected_members(self, decisions: Decisions) -> int:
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

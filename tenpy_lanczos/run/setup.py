"""What is settled before any work: the checks that need the model, and what ``auto`` stands for."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any

import tenpy

from ..methods import METHODS
from ..methods.choice import MethodChoice
from ..model.system import System
from ..parameters.checked import Parameters
from ..parameters.nesting import copied
from ..parameters.options import OPEN_CHOICES, Settings
from ..parameters.physics import physics
from ..states.ground.first_dmrg import FirstDmrg
from ..states.thermal_choice import ThermalChoice
from .job import Job
from .planner import RunPlanner

PROCESS_MB = 280
"""The memory of a Python process that has imported TeNPy, SciPy and Numba and compiles the loops."""


@dataclass(frozen=True)
class Resources:
    """In MB. The memory is that of all processes together, without the first one's `PROCESS_MB`."""

    dmrg_memory: float
    lanczos_memory: float
    disk: float
    notes: list[str] = field(default_factory=list)
    """What the figures assume."""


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


class RunSetup(ABC):
    """The checked system and operators of one run, and its first state.

    ``interruptible`` gives the context for checks that take some seconds. ``psi`` is a ground state that the
    caller hands in.
    """

    first_dmrg: type[FirstDmrg]
    labels: list[str]
    """Those of the operators that get vectors of their own."""
    summed_from_sites: Collection[str] = ()
    """Those of the waves that could have got vectors, had there been fewer of them."""
    spectrum_count: int
    """The number of spectra that were asked for."""

    def __init__(
        self,
        parameters: Parameters,
        system: System,
        initial_state: Callable[[], tenpy.MPS],
        interruptible: Callable[[], AbstractContextManager],
        psi: tenpy.MPS | None,
    ) -> None:
        self.parameters, self.system, self._interruptible = parameters, system, interruptible
        self.dmrg = self.first_dmrg(parameters, system, initial_state, psi)
        self.has_start = bool(parameters.given.get("initial_state_params"))
        self._check()

    @abstractmethod
    def _check(self) -> None:
        """Make the operators, and refuse whatever does not suit the system."""

    @abstractmethod
    def _method(self, settings: Settings) -> MethodChoice: ...

    @abstractmethod
    def _thermal(self, settings: Settings) -> ThermalChoice: ...

    @abstractmethod
    def hints(self, settings: Settings) -> Iterator[str]:
        """Lines for the log, about options that would give the same spectra for less work."""

    @abstractmethod
    def planner(self, settings: Settings, stored: Mapping[str, Any], job: Job, alone: bool) -> RunPlanner:
        """It goes on from what is ``stored``. With ``alone``, no other state than DMRG's counts."""

    @abstractmethod
    def resources(self, decisions: Decisions) -> Resources:
        """The estimate of ``--RAM``."""

    def physics(self, settings: Settings) -> list[str]:
        """What must stay the same for a later job to continue this run."""
        params = settings.krylov_params
        return physics(self.parameters.given, settings, METHODS[params.method].deciding_options(params))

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
            name, why = (used["method"], reason) if is_kept["method"] else self._method(settings)
            notes.append(f"method: auto takes {name}, since {why}.")
            settings = settings.with_method(name)
        return Decisions(settings, left_open, notes)

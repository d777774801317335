"""What is settled before any work: the checks that need the model, and what ``auto`` stands for."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import tenpy
from tenpy.networks.mps import InitialStateBuilder

from ..errors import InputError
from ..methods.choice import choose_method
from ..model.invariance import with_symmetry
from ..model.magnetization import Magnetization
from ..model.system import System, build_model
from ..operators.requests import requests
from ..parameters import sequential
from ..parameters.checked import Parameters
from ..parameters.classes import find_class
from ..parameters.cleaning import Cleaned
from ..parameters.nesting import copied
from ..parameters.options import OPEN_CHOICES, Settings
from ..parameters.physics import describe
from ..parameters.tenpy_blocks import touch_all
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


class RunSetup:
    """The checked system and operators of one run, and its first state.

    ``interruptible`` gives the context in which the levels are counted, which takes some seconds.
    """

    def __init__(
        self,
        parameters: Parameters,
        model: tenpy.Model,
        initial_state: Callable[[], tenpy.MPS],
        interruptible: Callable[[], AbstractContextManager] = nullcontext,
    ) -> None:
        self.parameters, settings = parameters, parameters.settings
        self.system = with_symmetry(System.of(model), settings.krylov_params.symmetry)
        self.requests = requests(settings.operator, self.system.lat, self.system.symmetry)
        self.dmrg = FirstDmrg(parameters, self.system, initial_state)
        self.has_start = bool(parameters.given.get("initial_state_params"))
        self._interruptible = interruptible
        self._counted: dict[str, ThermalChoice] = {}
        """By the value of ``sectors``."""
        evident = evident_choice(self.system, settings.ground_state_params, self.has_start)
        self.dmrg.ensemble = settings.with_thermal(evident.name if evident else "sum").ground_state_params
        if self.dmrg.ensemble.is_purified:
            require_purification(self.system, self.dmrg.ensemble)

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


def check_later_points(first: RunSetup, model: tenpy.Model, resumed: Path | None) -> None:
    """Refuse a bad point of a ``sequential`` scan, before the ``first`` one does any work.

    ``resumed`` is the output of that point if the user has named it, since the scan may have been moved.
    """
    given, psi = first.parameters.given, first.dmrg.psi
    done = (given.get("sequential") or {}).get("index", 0) + 1
    scan = (resumed and sequential.remaining(given, resumed)) or given
    for number, point in enumerate(list(sequential.points(Cleaned(scan)))[done:], done + 1):
        try:
            parameters = Parameters.read(point)
            if _model_keys(parameters.given) != _model_keys(given):
                (model, _), given = build_model(parameters.given), parameters.given
            if name := parameters.ground_state_filename:
                path = Path(scan["sequential"].get("base_directory", ""), point.get("directory") or "", name)
                parameters = replace(parameters, given=parameters.given | {"ground_state_filename": path})
            dmrg = RunSetup(parameters, model, partial(_initial_state, parameters.given, model)).dmrg
            dmrg.begin((), psi)
            psi = dmrg.psi
        except InputError as error:
            raise InputError(f"{error} (This is point {number} of sequential.)") from error


def _model_keys(given: Mapping[str, Any]) -> list[str]:
    return describe({key: given.get(key) for key in ("model_class", "model_params", "random_seed")})


def _initial_state(given: Mapping[str, Any], model: tenpy.Model) -> tenpy.MPS:
    name = given.get("initial_state_builder_class", InitialStateBuilder)
    builder_class = find_class(InitialStateBuilder, name, "initial_state_builder_class")
    builder = builder_class(model.lat, copied(given["initial_state_params"]), model.dtype)
    try:
        return builder.run()
    finally:
        touch_all(builder.options)

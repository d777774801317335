"""One operator's spectrum: its tracks, and with ``converge`` the stages that they go through."""

from collections.abc import Hashable, Sequence

from ..ground_state.ensemble import probabilities, probability_errors
from ..operators.requests import Request
from ..spectrum.entry import Status
from ..spectrum.record import Part
from .stages import Stages
from .track import Shared, Track
from .work import Assignment

_ENERGY_ABOVE = 3.0
"""The error of an energy is its variance over this many of the model's scales."""


class Series:
    """The `Planner` of one label. It continues from ``stored``."""

    def __init__(
        self,
        shared: Shared,
        stages: Stages,
        request: Request,
        cross: Sequence[Request],
        missing_probability: float,
        stored: Sequence[Part],
        was_checked: bool,
    ) -> None:
        self._stages = stages
        self._missing = missing_probability
        self._temperature = shared.settings.ground_state_params.temperature
        self.tracks = []
        for member in range(len(shared.states.members)):
            is_stored = member < len(stored)
            part = stored[member] if is_stored else Part(stages.first_record(member))
            self.tracks.append(Track(shared, request, cross, member, part, was_checked and is_stored))
        self.ready: list[Assignment] = []
        self._stop_reason: str | None = None
        for track in self.tracks:
            stages.adopt(track)

    @property
    def parts(self) -> tuple[Part, ...]:
        return tuple(track.part for track in self.tracks)

    def plan(self) -> None:
        for track in self.tracks:
            track.plan()
        self._gather()

    def notice(self, done: Hashable) -> None:
        if any(work.key == done for work in self.ready):
            for track in self.tracks:
                if any(work.key == done for work in track.ready):
                    track.plan()
            self._gather()

    def _weigh(self) -> None:
        """By the energies of the states under the main recursions."""
        footings = [part.main.footing for part in self.parts]
        weights = probabilities([footing.energy for footing in footings], self._temperature)
        energy_errors = [footing.variance / (_ENERGY_ABOVE * footing.scale) for footing in footings]
        errors = probability_errors(weights, energy_errors, self._temperature)
        for part, probability, error in zip(self.parts, weights, errors, strict=True):
            part.probability, part.probability_error = probability, error

    def _gather(self) -> None:
        self._weigh()
        self.ready = [work for track in self.tracks for work in track.ready]
        if not self.ready:
            self._stop_reason = self._stages.raise_or_stop(self.tracks, self._missing)
            if self._stop_reason is None:
                self.plan()

    def status(self) -> Status:
        checked = all(track.checked for track in self.tracks)
        if not self.ready:
            return Status(True, self._stop_reason, 1.0, checked)
        progress = sum(track.progress() if track.ready else 1.0 for track in self.tracks) / len(self.tracks)
        return Status(False, None, progress, checked)

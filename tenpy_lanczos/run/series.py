"""One operator's spectrum: its tracks, and with ``converge`` the stages that they go through."""

from collections.abc import Hashable, Sequence

from ..operators.requests import Request
from ..spectrum.entry import Entry, Status
from ..spectrum.record import Part
from .members import Members
from .stages import Stages
from .track import Shared, Track
from .work import Assignment


class Series:
    """The `Planner` of one label. It continues from ``stored``."""

    def __init__(
        self,
        shared: Shared,
        stages: Stages,
        request: Request,
        cross: Sequence[Request],
        members: Members,
        stored: Entry | None,
    ) -> None:
        self._stages = stages
        self._missing = members.missing
        new = [Part(stages.first_record(m), probability=p) for m, p in enumerate(members.probabilities)]
        parts = stored.parts if stored else new
        checked = bool(stored and stored.status.checked)
        self.tracks = [
            Track(shared, request, cross, member, part, checked) for member, part in enumerate(parts)
        ]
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

    def _gather(self) -> None:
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

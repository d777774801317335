"""The sizes and steps of the main recursions: as the parameters set them, or as ``converge`` finds them."""

from collections.abc import Sequence
from math import ceil, inf

import numpy as np

from ..parameters.options import FIRST_CHI, MAX_CHI
from ..spectrum.curve_errors import Budget, CurveErrors
from ..spectrum.entry import Target
from ..spectrum.record import Goal, Record
from ..spectrum.variations import RitzSpectrum
from .low_states import Key
from .track import Shared, Size, Track

_FIRST_STEPS = {"compress": 20, "tangent": 40}
_MORE_STEPS = 1.6
_BINDING = 0.4
"""A limit is raised if it causes this share of the error that the worst one causes."""
_AT_FAULT = 0.1
"""Likewise for the members of an ensemble."""
_REFIT_PAYS = 0.9
"""A refit that leaves more than this share of the squared residual is the last."""


class Stages:
    """One stage, as the parameters set it. An output with a smaller one grows into it."""

    def __init__(self, shared: Shared, first_chi: int | None, ground_limit: int | None) -> None:
        """The ground state was found with ``first_chi``, and may be refined up to ``ground_limit``."""
        self._shared, self._params = shared, shared.settings.krylov_params
        self._first_chi = first_chi or inf
        self._ground_limit = 0 if shared.states.handed_in else ground_limit or inf
        self._limit = self._params.trunc_params.chi_max

    def first_record(self, member: int) -> Record:
        return Record(self._shared.footing(member, Size(None, self._limit)), self._asked_goal)

    @property
    def _asked_goal(self) -> Goal:
        return Goal(self._params.N_steps, self._params.refits, refit_steps=self._params.refit_steps)

    def adopt(self, track: Track) -> None:
        """Bring what an output holds in line with the parameters."""
        for record in filter(None, (track.part.main, track.part.next_stage)):
            record.goal = self._asked_goal
        latest = track.part.next_stage or track.part.main
        chi = latest.footing.chi_max and self._limit and max(latest.footing.chi_max, self._limit)
        size = Size(self._refined(track.member, latest, self._ground_limit), chi)
        if size != Size.of(latest):
            track.wanted = size, self._asked_goal

    def raise_or_stop(self, tracks: Sequence[Track], missing_probability: float) -> str | None:
        """Once all tracks are finished: give them more to do, or return the reason to stop."""
        reasons = [track.stop_reason for track in tracks]
        return next((reason for reason in reasons if reason not in ("empty", "exhausted")), reasons[0])

    def _ground_chi(self, member: int, record: Record) -> float:
        return self._shared.states[Key(member, record.footing.ground_chi)].chi_max or self._first_chi

    def _refined(self, member: int, record: Record, chi: float) -> int | None:
        """The version of a record's ground state that has this bond dimension, if that can be better."""
        now = record.footing.ground_chi
        states, key = self._shared.states, Key(member, now)
        has_room_left = states[key].reached_chi < (states[key].chi_max or 0)
        chi = min(chi, self._ground_limit)
        if states.is_exact(key) or has_room_left or chi <= self._ground_chi(member, record):
            return now
        return int(min(chi, MAX_CHI))


class ConvergingStages(Stages):
    """Stage after stage, until the estimated error meets the target. Each raises the limits that bind."""

    def __init__(
        self, shared: Shared, first_chi: int | None, ground_limit: int | None, target: Target
    ) -> None:
        super().__init__(shared, first_chi, ground_limit)
        self._target = target

    def first_record(self, member: int) -> Record:
        chi = max(FIRST_CHI, self._shared.states[Key(member, None)].reached_chi // 2)
        steps = min(_FIRST_STEPS[self._params.method], self._params.N_steps)
        return Record(self._shared.footing(member, Size(None, min(chi, self._limit or chi))), Goal(steps, 0))

    def adopt(self, track: Track) -> None:
        """A stage that has begun is finished first. In format 1, one may have no goal yet."""
        main = track.part.main
        if not main.goal.steps:
            main.goal = self.first_record(track.member).goal

    def raise_or_stop(self, tracks: Sequence[Track], missing_probability: float) -> str | None:
        if not any(track.part.main.total_weight for track in tracks):
            return "empty"
        parts, tolerance = [track.part for track in tracks], self._target.tolerance
        budget = CurveErrors(parts, (), missing_probability, tracks[0].path).budget(self._target)
        if budget.total <= tolerance:
            return "converged"
        if budget.limit != "states":
            raised = [self._raise(track, own) for track, own in self._at_fault(tracks, budget)]
            if any(raised):
                return None
        return {"steps": "N_steps", "states": "max_states"}.get(budget.limit, "chi_max")

    def _at_fault(self, tracks: Sequence[Track], budget: Budget) -> list[tuple[Track, Budget]]:
        """The tracks that add most to the error, each with its own budget."""
        if len(tracks) == 1:
            return [(tracks[0], budget)]
        weighty = [track for track in tracks if track.part.main.total_weight]
        own = [(t, CurveErrors([t.part], path=t.path).budget(self._target)) for t in weighty]
        worst = max(budget.absolute for _, budget in own)
        return [(track, budget) for track, budget in own if budget.absolute >= _AT_FAULT * worst]

    def _raise(self, track: Track, budget: Budget) -> bool:
        """Steps come first: until they suffice, the share of the bond dimension cannot be told."""
        main, worst = track.part.main, budget.causes[budget.limit]
        binding = {cause for cause, error in budget.causes.items() if error >= _BINDING * worst}
        steps = max(main.goal.steps, main.steps)
        if "steps" in binding and track.stop_reason != "exhausted" and steps < self._params.N_steps:
            main.goal = Goal(min(ceil(_MORE_STEPS * steps), self._params.N_steps), main.refits)
        elif (size := self._next_size(track.member, main, binding)) != Size.of(main):
            track.wanted = size, Goal(steps, 0)
        elif "chi" in binding and main.goal.refits <= main.refits and self._another_refit_pays(main):
            main.goal = Goal(steps, main.refits + 1)
        else:
            return False
        return True

    def _next_size(self, member: int, record: Record, binding: set[str]) -> Size:
        """The frames of ``tangent`` grow from the ground state, so neither bond dimension lags behind."""
        ground_chi, chi = Size.of(record)
        if chi is None or self._limit is None:
            return Size(ground_chi, chi)
        if "chi" in binding and (record.is_truncated() or not record.size):
            chi = _next_rung(chi, self._limit)
            ground_chi = self._refined(member, record, chi)
        if "ground_state" in binding and ground_chi == record.footing.ground_chi:
            ground_chi = self._refined(
                member, record, _next_rung(self._ground_chi(member, record), self._ground_limit)
            )
            if ground_chi != record.footing.ground_chi and ground_chi and record.is_truncated():
                chi = max(chi, min(ground_chi, self._limit))
        return Size(ground_chi, chi)

    def _another_refit_pays(self, record: Record) -> bool:
        """A larger bond dimension gains more for its time, so refits begin at its limit."""
        if self._params.method != "tangent" or record.refits >= self._params.refits or not record.size:
            return False
        basis = record.basis()
        if not basis.refits:
            return True
        points = self._points(record)
        now, before = (
            RitzSpectrum(record, (), int(size)).squared_residual(points).max()
            for size in basis.ends[[-1, -2]]
        )
        return bool(now < _REFIT_PAYS * before)

    def _points(self, record: Record) -> np.ndarray:
        """Where the target looks hardest."""
        target = self._target
        if target.beta is not None:
            return np.array([1j * np.pi / target.beta])
        omega = record.basis().ritz().omega
        return np.minimum(omega, inf if target.omega_max is None else target.omega_max) + 1j * (
            target.eta or 0
        )


def _next_rung(chi: float, limit: float) -> int:
    """The ladder is 32, 45, 64, 91, ..., so that the spectra of a run share their ground states."""
    if chi >= limit:
        return int(min(chi, MAX_CHI))
    rung = float(FIRST_CHI)
    while rung < 1.2 * chi:
        rung *= 2**0.5
    return int(limit) if 1.2 * rung > limit else round(rung)

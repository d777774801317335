"""The recursions of one operator from one ground state: the main one, its check, and the next stage."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from math import ceil
from typing import NamedTuple

from ..operators.requests import Request
from ..parameters.options import Settings
from ..spectrum.record import Footing, Goal, Part, Record
from ..spectrum.refining import StopRule, mixtures
from ..spectrum.variations import CHECK_STEPS
from ..tensors.truncation import Truncation
from .low_states import Key, LowStates
from .plan import PLANS, Plan
from .tasks import CoarseOverlaps, FirstFrames, GrownFrames, SourceOverlaps
from .work import Assignment, Task

CHECK_CHI = 0.7
"""The share of the bond dimension that a check gets."""
_SERVES_AS_CHECK = (0.49, 0.85)
"""So does an earlier stage, with a share of the bond dimension in this range."""
CHECK_WORK = 0.4
"""Roughly, as a share of the main recursion's."""


class Size(NamedTuple):
    ground_chi: int | None
    """None for the ground state as it was handed over."""
    chi: int | None

    @classmethod
    def of(cls, record: Record) -> "Size":
        return cls(record.footing.ground_chi, record.footing.chi_max)


@dataclass
class Shared:
    """What all tracks of a run have in common."""

    settings: Settings
    states: LowStates
    lost: frozenset[str]
    """Files that are missing or damaged."""
    retired: set[str] = field(default_factory=set)
    """The files of recursions that are no longer needed."""
    first_frames: dict[Hashable, dict[str, str]] = field(default_factory=lambda: defaultdict(dict))

    def footing(self, member: int, size: Size) -> Footing:
        state, problem = self.states[Key(member, size.ground_chi)], self.states.problem
        return Footing(
            size.chi,
            size.ground_chi,
            state.energy,
            state.variance,
            problem.scale,
            problem.noise_at(state.energy),
        )


class Track:
    def __init__(
        self,
        shared: Shared,
        request: Request,
        cross: Sequence[Request],
        member: int,
        part: Part,
        was_checked: bool,
    ) -> None:
        self._shared, self._request, self._cross = shared, request, cross
        self.member, self.part, self.path = member, part, request.path
        self._params = shared.settings.krylov_params
        self._plans: dict[int, Plan] = {}
        self._finished: dict[int, Goal] = {}
        """By the id of a record: the goal that it is known to have reached."""
        self.wanted: tuple[Size, Goal] | None = None
        """A next stage that may still wait for its ground state."""
        self.checked, self._was_checked = False, was_checked
        self.ready: list[Assignment] = []

    @property
    def stop_reason(self) -> str | None:
        return self._plan(self.part.main).stop_reason

    def progress(self) -> float:
        main, check = self.part.next_stage or self.part.main, self.part.check
        if not self._params.check:
            return self._plan(main).progress()
        if self._finished.get(id(main)) != main.goal:
            return self._plan(main).progress() / (1 + CHECK_WORK)
        return (1 + CHECK_WORK * (self._plan(check).progress() if check else 0.0)) / (1 + CHECK_WORK)

    def plan(self) -> None:
        self.ready = self._next_stage() or self._own_work()

    def _own_work(self) -> list[Assignment]:
        self.checked = False
        if work := self._recursion(self.part.main, "recursion"):
            return work
        if not self._params.check:  # the errors of an earlier job hold for as long as its basis does
            self.checked = self._was_checked and (
                self.part.main.sources is not None or not self.part.main.size
            )
            return []
        work = self._probes() or self._check()
        self.checked = not work
        return work

    def _next_stage(self) -> list[Assignment]:
        part = self.part
        if self.wanted:
            size, goal = self.wanted
            if work := self._shared.states.work_for(Key(self.member, size.ground_chi), self._key(part.main)):
                return work
            self._retire(part.next_stage)
            part.next_stage, self.wanted = Record(self._shared.footing(self.member, size), goal), None
        if part.next_stage is None:
            return []
        if work := self._grown_frames(part.next_stage) or self._recursion(part.next_stage, "recursion"):
            return work
        self._retire(part.check)
        part.main, part.check, part.next_stage = part.next_stage, part.main, None
        return []

    def _grown_frames(self, record: Record) -> list[Assignment]:
        last, chi = self.part.main, record.footing.chi_max
        has_vectors = last.size and not self._plan(last).lost.intersection(last.files())
        if self._params.method != "tangent" or record.cycles or chi is None or not has_vectors:
            return []
        task = GrownFrames(self._request, chi, last.blocks(), mixtures(last.basis(), self._params.omega_max))
        return self._assigned(record, [task], f"recursion at chi {chi}")

    def _probes(self) -> list[Assignment]:
        """A|0> against the basis of the main recursion, with its own and with a coarser ground state."""
        main, states = self.part.main, self._shared.states
        if not main.size:
            return []
        tasks: list[Task] = []
        if main.sources is None:
            tasks.append(SourceOverlaps(main.blocks(), self._request))
        if main.coarse is None and (coarse := self._coarse_key()) != self._key(main):
            if work := states.work_for(coarse, self._key(main)):
                return work
            tasks.append(CoarseOverlaps(main.blocks(), self._request, states[coarse]))
        if tasks and self._plan(main).recover():
            del self._finished[id(main)]
            return self._recursion(main, "recursion")
        return self._assigned(main, tasks, "check")

    def _coarse_key(self) -> Key:
        """The coarser version of the main recursion's ground state; that state itself if it is exact."""
        states, own, check = self._shared.states, self._key(self.part.main), self.part.check
        reached = states[own].reached_chi
        if states.is_exact(own) or reached == 1:
            return own
        if check and _serves_as_check(states[self._key(check)].reached_chi, reached):
            return self._key(check)
        return Key(self.member, _coarser(reached))

    def _check(self) -> list[Assignment]:
        part, main = self.part, self.part.main
        if not main.size or not main.is_truncated():
            self._retire(part.check)
            part.check = None
            return []
        reached = main.reached_chi or main.footing.chi_max or self._shared.states[self._key(main)].reached_chi
        goal = Goal(ceil(CHECK_STEPS * main.steps), 0, residuals=False)
        if part.check is None or not _serves_as_check(part.check.footing.chi_max or reached, reached):
            self._retire(part.check)
            part.check = Record(replace(main.footing, chi_max=_coarser(reached)), goal)
        self._shared.retired.update(part.check.files())
        part.check.drop_refits()
        part.check.goal = goal
        return self._recursion(part.check, "check")

    def _retire(self, record: Record | None) -> None:
        if record is not None:
            self._shared.retired.update(record.files())
            self._plans.pop(id(record), None)
            self._finished.pop(id(record), None)

    def _key(self, record: Record) -> Key:
        return Key(self.member, record.footing.ground_chi)

    def _plan(self, record: Record) -> Plan:
        if id(record) not in self._plans:
            params, frames = self._params, self._shared.first_frames[self.member, Size.of(record)]
            plan = PLANS[params.method](
                self._request, self._cross, record, params.omega_max, frames, self._shared.lost
            )
            self._plans[id(record)] = plan
        return self._plans[id(record)]

    def _recursion(self, record: Record, stage: str) -> list[Assignment]:
        if self._finished.get(id(record)) == record.goal:
            return []
        plan, tolerance = self._plan(record), self._params.residual_tol
        plan.stop_rule = None
        if tolerance is not None and record is not self.part.check:
            plan.stop_rule = StopRule(
                tolerance, self._shared.settings.spectrum_params.weight_cut, plan.omega_max
            )
        self._shared.retired.update(name for names in record.images.values() for name in names)
        tasks = plan.tasks()
        if not tasks:
            self._finished[id(record)] = record.goal
        refit = f", refit {record.refits}" if record.refits else ""
        return self._assigned(record, tasks, f"{stage} at chi {record.footing.chi_max}{refit}")

    def _assigned(self, record: Record, tasks: Sequence[Task], stage: str) -> list[Assignment]:
        cut, request = self._params.trunc_params, self._request
        truncation = Truncation(record.footing.chi_max, cut.svd_min, cut.trunc_cut)
        origin = self._shared.states.origin(self._key(record), truncation)

        member = f", state {self.member + 1}" if len(self._shared.states.members) > 1 else ""

        def key(task: Task) -> Hashable:
            owner = request.family_label if isinstance(task, FirstFrames) else request.label
            return owner, origin.key, task.kind, task.part

        return [
            Assignment(task, record, key(task), f"Lanczos {request.label}{member}: {stage}", origin)
            for task in tasks
        ]


def _coarser(chi: int) -> int:
    return max(1, int(CHECK_CHI * chi))


def _serves_as_check(chi: int, main_chi: int) -> bool:
    least, most = _SERVES_AS_CHECK
    return chi == _coarser(main_chi) or least * main_chi <= chi <= most * main_chi

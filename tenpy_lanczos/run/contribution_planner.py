"""The planner of one operator on one member of the reference state."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from math import ceil
from typing import NamedTuple

from ..krylov.contribution import NOTHING_LEFT_OUT, Contribution, LeftOut
from ..krylov.recursion import Goal, Recursion
from ..krylov.stop_rule import StopRule
from ..methods.method import Method
from ..methods.plan import RecursionPlan
from ..methods.tasks import MeasureCoarseOverlaps, MeasureExactOverlaps, RecursionTask
from ..operators.requests import Request
from ..parameters.options import Settings
from ..scheduling.tasks import Assignment
from ..states.reference import MpsKey, ReferenceState
from ..states.thermal.purification import Purification
from ..states.workspace import UseReference
from ..uncertainty.budget import JudgedErrors
from ..uncertainty.constants import CHECK_CHI, CHECK_STEPS
from ..uncertainty.lowered import is_lowered
from ..uncertainty.origin import judged_errors

_SERVES_AS_CHECK = (0.49, 0.85)
"""A recursion can serve as a check if its share of the bond dimension lies in this range, which reaches from
two such stages to half of one."""
_CHECK_WORK = 0.4
"""A check takes about this share of the time of the main recursion. Only the progress bar uses it."""


class BondDimensions(NamedTuple):
    """The two limits that make up the size of a recursion."""

    reference: int | None
    """That of the MPS |0>, as in `MpsKey`."""
    vectors: int | None

    @classmethod
    def of(cls, recursion: Recursion) -> "BondDimensions":
        return cls(recursion.reference.chi_max, recursion.chi_max)


@dataclass
class RunContext:
    """What the planners of a run have in common."""

    settings: Settings
    method: Method
    reference: ReferenceState
    lost: frozenset[str]
    """The files that are missing or damaged."""
    retired: set[str]
    """The files that may be deleted at the end of the run, unless a recursion still names them."""
    shared_files: dict[Hashable, dict[str, str]] = field(default_factory=lambda: defaultdict(dict))
    """`RecursionPlan.shared_files`, for each member and pair of bond dimensions."""

    def new_recursion(self, member: int, size: BondDimensions, goal: Goal) -> Recursion:
        return self.method.record(self.reference.summary(MpsKey(member, size.reference)), size.vectors, goal)


class ContributionPlanner:
    """It fills one `Contribution`. In the order in which it offers them, the kinds of work are:

    1. a next stage, if one is `wanted` or under way, which then becomes the main recursion;
    2. the main recursion;
    3. states against its basis: each cross operator's B|0>, and A|0> untruncated and with a coarser |0>;
    4. the check, which is a recursion with a smaller bond dimension and fewer steps.

    All after the cross operators serves the error estimates, and is left out under ``check: false``. A check
    can only raise an estimate. So under ``converge`` the first one waits for `begin_check`, since a larger
    stage may be needed anyway, to which the main recursion is the check.
    """

    def __init__(
        self,
        context: RunContext,
        request: Request,
        cross: Sequence[Request],
        member: int,
        contribution: Contribution,
        was_checked: bool,
    ) -> None:
        self._context, self._request, self._cross = context, request, cross
        self._reference, self._params = context.reference, context.settings.krylov_params
        self.member, self.contribution = member, contribution
        self.cross_labels = [b.label for b in cross]
        self._plans: dict[int, RecursionPlan] = {}
        """The plan of each recursion, by the id of the recursion."""
        self._reached: dict[int, Goal] = {}
        """The goal that each recursion is known to have reached, so that it need not be planned again."""
        self.wanted: tuple[BondDimensions, Goal] | None = None
        """A next stage that has been asked for, and may still wait for its finer |0>."""
        self.checked, self._was_checked = False, was_checked
        self.ready: list[Assignment] = []

    def plan(self) -> None:
        self.ready = self._next_stage() or self._main_and_check()

    @property
    def stop_reason(self) -> str | None:
        return self._plan_of(self.contribution.main).stop_reason

    def errors(
        self, contributions: Sequence[Contribution], left_out: LeftOut = NOTHING_LEFT_OUT
    ) -> JudgedErrors:
        """The errors of some checked contributions to this operator's spectrum."""
        return judged_errors(
            self._request.label, contributions, self.cross_labels, left_out, self._request.path
        )

    def progress(self) -> float:
        main, check = self.contribution.next_stage or self.contribution.main, self.contribution.check
        if not self._params.check:
            return self._plan_of(main).progress()
        if self._reached.get(id(main)) != main.goal:
            return self._plan_of(main).progress() / (1 + _CHECK_WORK)
        return (1 + _CHECK_WORK * (self._plan_of(check).progress() if check else 0.0)) / (1 + _CHECK_WORK)

    def _next_stage(self) -> list[Assignment]:
        contribution, main = self.contribution, self.contribution.main
        if self.wanted:
            size, goal = self.wanted
            if work := self._reference.work_for(MpsKey(self.member, size.reference), self._mps_of(main)):
                return work
            self._retire(contribution.next_stage)
            contribution.next_stage, self.wanted = self._context.new_recursion(self.member, size, goal), None
        if contribution.next_stage is None:
            return []
        main_is_whole = main.size and not self._plan_of(main).lost.intersection(main.files())
        if work := self._recursion_work(
            contribution.next_stage, "recursion", main if main_is_whole else None
        ):
            return work
        self._retire(contribution.check)
        contribution.main, contribution.check, contribution.next_stage = contribution.next_stage, main, None
        return []

    def _main_and_check(self) -> list[Assignment]:
        main = self.contribution.main
        self.checked = False
        if work := self._recursion_work(main, "recursion"):
            return work
        if not self._params.check:
            # The errors of an earlier job hold for as long as the basis is the one that it checked.
            self.checked = self._was_checked and (main.exact_overlaps is not None or not main.size)
            return self._against_the_basis(main)
        work = self._overlap_work() or self._check_work()
        self.checked = not work and not self.lacks_check
        return work

    def _overlap_work(self) -> list[Assignment]:
        main, request = self.contribution.main, self._request
        if not main.size:
            return []
        tasks: list[RecursionTask] = []
        coarsening: list[Assignment] = []
        if main.exact_overlaps is None:
            tasks.append(MeasureExactOverlaps(main.basis_vectors(), request))
        if main.coarse_overlaps is None and (coarse := self._coarser_mps()) != self._mps_of(main):
            coarsening = self._reference.work_for(coarse, self._mps_of(main))
            if not coarsening:
                tasks.append(MeasureCoarseOverlaps(main.basis_vectors(), request, self._reference[coarse]))
        return self._against_the_basis(main, tasks) + coarsening

    def _against_the_basis(
        self, recursion: Recursion, for_errors: Sequence[RecursionTask] = ()
    ) -> list[Assignment]:
        """The cross operators of a finished recursion, and beside them the tasks ``for_errors``."""
        plan = self._plan_of(recursion)
        cross = list(plan.cross_tasks())
        if (cross or for_errors) and plan.recover():
            # These tasks would need vectors that were lost, so the recursion has to make them again first.
            del self._reached[id(recursion)]
            return self._main_and_check()
        work = self._assign(recursion, cross, "cross operators")
        return work + self._assign(recursion, for_errors, "check")

    def _coarser_mps(self) -> MpsKey:
        """The |0> to compare with that of the main recursion.

        It is that one itself if it is exact or a product.
        """
        own, check = self._mps_of(self.contribution.main), self.contribution.check
        size = self._size_of(own)
        if self._reference.is_exact(own) or size == 1:
            return own
        coarser = MpsKey(self.member, _coarser(size))
        if check and _serves_as_check(self._size_of(self._mps_of(check)), size):
            coarser = self._mps_of(check)
        return (
            self._reference.to_compare(own, coarser) if isinstance(self._reference, Purification) else coarser
        )

    def _size_of(self, key: MpsKey) -> int:
        """The bond dimension that decides how good an MPS is. Cooling uses all that it is allowed."""
        if isinstance(self._reference, Purification):
            return self._reference.chi_limit(key)
        return self._reference[key].reached_chi

    def _check_work(self) -> list[Assignment]:
        contribution, main = self.contribution, self.contribution.main
        if not main.size or not main.is_truncated():
            self._retire(contribution.check)
            contribution.check = None
            return []
        if self.lacks_check and self._params.converge:
            return []
        reached, check = self._reached_chi(main), contribution.check
        if check is None or not _serves_as_check(check.chi_max or reached, reached):
            check = self.begin_check()
        # An earlier stage that now serves as the check loses its refits, and their files can go.
        self._context.retired.update(check.files())
        check.drop_refits()
        check.goal = self._goal_of_check(check.goal.residuals)
        return self._recursion_work(check, "check") or self._against_the_basis(check)

    @property
    def lacks_check(self) -> bool:
        main = self.contribution.main
        return self.contribution.check is None and bool(main.size) and main.is_truncated()

    def begin_check(self) -> Recursion:
        main = self.contribution.main
        self._retire(self.contribution.check)
        self.contribution.check = self._context.method.record(
            main.reference, _coarser(self._reached_chi(main)), self._goal_of_check()
        )
        return self.contribution.check

    def _goal_of_check(self, has_residuals: bool = True) -> Goal:
        """A check needs H^2 only if its lines are lowered."""
        main = self.contribution.main
        residuals = has_residuals and is_lowered(main, self._request.path)
        return Goal(ceil(CHECK_STEPS * main.steps), refits=0, residuals=residuals)

    def _reached_chi(self, recursion: Recursion) -> int:
        return (
            recursion.reached_chi or recursion.chi_max or self._reference[self._mps_of(recursion)].reached_chi
        )

    def _recursion_work(
        self, recursion: Recursion, purpose: str, last_stage: Recursion | None = None
    ) -> list[Assignment]:
        if self._reached.get(id(recursion)) == recursion.goal:
            return []
        plan, tolerance = self._plan_of(recursion), self._params.residual_tol
        plan.last_stage, plan.stop_rule = last_stage, None
        plan.checked = self.contribution.main if recursion is self.contribution.check else None
        if tolerance is not None and plan.checked is None:
            weight_cut = self._context.settings.spectrum_params.weight_cut
            plan.stop_rule = StopRule(tolerance, weight_cut)
        self._context.retired.update(name for names in recursion.scratch.values() for name in names)
        tasks = plan.tasks()
        if not tasks:
            self._reached[id(recursion)] = recursion.goal
        refit = f", refit {recursion.refits}" if recursion.refits else ""
        return self._assign(recursion, tasks, f"{purpose} at chi {recursion.chi_max}{refit}")

    def _assign(self, recursion: Recursion, tasks: Sequence[RecursionTask], purpose: str) -> list[Assignment]:
        mps, request = self._mps_of(recursion), self._request
        setup = UseReference(mps, self._reference[mps])
        member = f", state {self.member + 1}" if self._reference.member_count > 1 else ""
        description = f"Lanczos {request.label}{member}: {purpose}"
        return [
            Assignment(
                task,
                recursion,
                (task.serves(request), mps, recursion.chi_max, task.identity),
                description,
                setup,
            )
            for task in tasks
        ]

    def _plan_of(self, recursion: Recursion) -> RecursionPlan:
        if id(recursion) not in self._plans:
            context, method = self._context, self._context.method
            shared = context.shared_files[self.member, BondDimensions.of(recursion)]
            plan = method.plan(
                method, self._params, self._request, self._cross, recursion, shared, context.lost
            )
            self._plans[id(recursion)] = plan
        return self._plans[id(recursion)]

    def _mps_of(self, recursion: Recursion) -> MpsKey:
        return MpsKey(self.member, recursion.reference.chi_max)

    def _retire(self, recursion: Recursion | None) -> None:
        if recursion is not None:
            self._context.retired.update(recursion.files())
            self._plans.pop(id(recursion), None)
            self._reached.pop(id(recursion), None)


def _coarser(chi: int) -> int:
    return max(1, int(CHECK_CHI * chi))


def _serves_as_check(chi: int, main_chi: int) -> bool:
    least, most = _SERVES_AS_CHECK
    return chi == _coarser(main_chi) or least * main_chi <= chi <= most * main_chi

"""The work on one operator and one member of the reference state: its main recursion, and the check."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from math import ceil, isnan
from typing import NamedTuple

from ...correlator.accuracy import ConvergeTarget
from ...correlator.constants import CHECK_CHI, CHECK_STEPS
from ...correlator.lowering import lies_too_high
from ...krylov.contribution import Contribution
from ...krylov.recursion import Goal, Recursion
from ...krylov.stop_rule import StopRule
from ...methods.method import Method, Problem
from ...methods.tasks import (
    MeasureCoarseOverlaps,
    MeasureExactOverlaps,
    MeasureSumRules,
    RecursionTask,
    cross_tasks,
)
from ...operators.requests import Request
from ...parameters.options import Settings
from ...scheduling.tasks import Assignment, Work
from ...states.reference import MpsKey, ReferenceState
from ...states.workspace import UseReference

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
    target: ConvergeTarget | None
    shared_files: dict[Hashable, dict[str, str]] = field(default_factory=lambda: defaultdict(dict))
    """`Problem.shared_files`, for each member and pair of bond dimensions."""

    def new_recursion(self, member: int, size: BondDimensions, goal: Goal) -> Recursion:
        return self.method.record(self.reference.summary(MpsKey(member, size.reference)), size.vectors, goal)


class ContributionPlanner:
    """Its loops fill one `Contribution`. Start with `finish`.

    ``was_checked`` says whether an earlier job had done the work behind the error estimates.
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
        self.checked, self._was_checked = False, was_checked
        self.stop_reason: str | None = None
        """Why the main recursion has ended. It is None while a recursion other than the check goes on."""
        self._is_finished = False
        for recursion in contribution.recursions():
            recursion.lost = context.lost.intersection(recursion.files())
            context.method.share_files(recursion, self._problem(recursion))

    def finish(self) -> Work[None]:
        """Do all that the goals of the recursions ask for."""
        contribution, self.stop_reason, self._is_finished = self.contribution, None, False
        if stage := contribution.next_stage:
            if stage.lost:
                stage.forget_lost()
            yield from self._recursion(stage)
            self._retire(contribution.check)
            contribution.main, contribution.check, contribution.next_stage = stage, contribution.main, None

        main, self.checked = contribution.main, False
        # Lost vectors are made again only if some work is left that needs them.
        if main.lost and (self._is_unfinished(main) or self._overlaps_of_main()):
            main.forget_lost()
        self.stop_reason = yield from self._recursion(main)
        if not self._params.check:
            # The errors of an earlier job hold for as long as the basis is the one that it checked.
            self.checked = self._was_checked and (main.exact_overlaps is not None or not main.size)
        while work := self._overlaps_of_main():
            yield work

        if self._params.check:
            yield from self._check()
            self.checked = not self.lacks_check
        self._is_finished = True

    def extend(self, goal: Goal) -> Work[None]:
        """Take the main recursion further."""
        self.contribution.main.goal = goal
        yield from self.finish()

    def grow(self, size: BondDimensions, goal: Goal) -> Work[None]:
        """Make a larger recursion. It becomes the main one, and the main one becomes its check."""
        contribution, self.stop_reason, self._is_finished = self.contribution, None, False
        finer = MpsKey(self.member, size.reference)
        while work := self._reference.work_for(finer, self._mps_of(contribution.main)):
            yield work
        self._retire(contribution.next_stage)
        contribution.next_stage = self._context.new_recursion(self.member, size, goal)
        yield from self.finish()

    def add_check(self) -> Work[None]:
        """Make the check for which ``converge`` has waited."""
        self._begin_check()
        yield from self.finish()

    def progress(self) -> float:
        main, check = self.contribution.next_stage or self.contribution.main, self.contribution.check
        check_work = _CHECK_WORK if self._params.check else 0.0
        if self._is_finished:
            return 1.0
        if self.stop_reason is None:
            return main.progress() / (1 + check_work)
        return (1 + check_work * (check.progress() if check else 0.0)) / (1 + check_work)

    # One recursion.

    def _recursion(self, recursion: Recursion) -> Work[str]:
        """The sum rules, and then the loop of the method. The result is the reason to stop."""
        if isnan(recursion.total_weight):
            yield self._assign(recursion, [MeasureSumRules(self._request)])
        if recursion.total_weight == 0:
            return "empty"
        # This is the generator in the loop.py of the method, such as `evolution`.
        loop = self._context.method.loop(recursion, self._problem(recursion))
        while True:
            try:
                tasks = next(loop)
            except StopIteration as end:
                return end.value
            yield self._assign(recursion, tasks)
            self._context.retired.update(name for names in recursion.scratch.values() for name in names)

    def _problem(self, recursion: Recursion) -> Problem:
        main, tolerance = self.contribution.main, self._params.residual_tol
        shared = self._context.shared_files[self.member, BondDimensions.of(recursion)]
        if recursion is self.contribution.check:
            return Problem(self._request, self._params, None, shared, checked=main)
        weight_cut = self._context.settings.spectrum_params.weight_cut
        stop_rule = None if tolerance is None else StopRule(tolerance, weight_cut)
        follows_main = recursion is not main and main.size and not main.lost
        return Problem(self._request, self._params, stop_rule, shared, main if follows_main else None)

    def _is_unfinished(self, recursion: Recursion) -> bool:
        return any(self._recursion(recursion))

    # Other states against its basis.

    def _cross_operators(self, recursion: Recursion) -> list[Assignment]:
        if not recursion.size:
            return []
        tasks = cross_tasks(recursion, self._request, self._cross, self._context.method.cross_at_once)
        return self._assign(recursion, tasks, "cross operators")

    def _overlaps_of_main(self) -> list[Assignment]:
        """Each cross operator's B|0>, and for the errors A|0> without truncation and with a coarser |0>."""
        main, request = self.contribution.main, self._request
        work = self._cross_operators(main)
        if not main.size or not self._params.check:
            return work
        if main.exact_overlaps is None:
            work += self._assign(main, [MeasureExactOverlaps(main.basis_vectors(), request)], "check")
        if main.coarse_overlaps is None and (coarse := self._coarser_mps()) != self._mps_of(main):
            if coarsening := self._reference.work_for(coarse, self._mps_of(main)):
                return work + coarsening
            task = MeasureCoarseOverlaps(main.basis_vectors(), request, self._reference[coarse])
            work += self._assign(main, [task], "check")
        return work

    def _coarser_mps(self) -> MpsKey:
        """The |0> to compare with that of the main recursion.

        It is that one itself if it is exact or a product.
        """
        reference, own, check = self._reference, self._mps_of(self.contribution.main), self.contribution.check
        chi = reference.deciding_chi(own)
        if reference.is_exact(own) or chi == 1:
            return own
        if check and _serves_as_check(reference.deciding_chi(self._mps_of(check)), chi):
            return reference.to_compare(own, self._mps_of(check))
        return reference.to_compare(own, MpsKey(self.member, _coarser(chi)))

    # The check, which is a recursion with a smaller bond dimension and fewer steps.

    def _check(self) -> Work[None]:
        contribution, check = self.contribution, self.contribution.check
        if not self._needs_check:
            self._retire(check)
            contribution.check = None
            return
        if check is None and self._params.converge:
            # A check can only raise the estimate. So it waits for `add_check`, since a larger stage may be
            # needed anyway, to which the main recursion is the check.
            return
        if check is None or not _serves_as_check(check.chi_max or self._main_chi, self._main_chi):
            check = self._begin_check()
        # An earlier stage that now serves as the check loses its refits, and their files can go.
        self._retire(check)
        check.drop_refits()
        check.goal = self._goal_of_check(check.goal.residuals)

        if check.lost and (self._is_unfinished(check) or self._cross_operators(check)):
            check.forget_lost()
        yield from self._recursion(check)
        while work := self._cross_operators(check):
            yield work

    @property
    def _needs_check(self) -> bool:
        return bool(self.contribution.main.size) and self.contribution.main.is_truncated()

    @property
    def lacks_check(self) -> bool:
        return self.contribution.check is None and self._needs_check

    def _begin_check(self) -> Recursion:
        contribution, record = self.contribution, self._context.method.record
        self._retire(contribution.check)
        contribution.check = record(
            contribution.main.reference, _coarser(self._main_chi), self._goal_of_check()
        )
        return contribution.check

    def _goal_of_check(self, has_residuals: bool = True) -> Goal:
        """A check needs H^2 only if its lines are lowered."""
        main = self.contribution.main
        residuals = has_residuals and self._request.is_origin and lies_too_high(main)
        return Goal(ceil(CHECK_STEPS * main.steps), refits=0, residuals=residuals)

    @property
    def _main_chi(self) -> int:
        main = self.contribution.main
        return main.reached_chi or main.chi_max or self._reference[self._mps_of(main)].reached_chi

    # Bookkeeping.

    def _assign(
        self, recursion: Recursion, tasks: Iterable[RecursionTask], purpose: str = ""
    ) -> list[Assignment]:
        """Tell the runner where the tasks enter their results, which |0> they need, and what the log says."""
        mps, request, chi = self._mps_of(recursion), self._request, recursion.chi_max
        role = "check" if recursion is self.contribution.check else "recursion"
        refit = f", refit {recursion.refits}" if recursion.refits else ""
        member = f", state {self.member + 1}" if self._reference.member_count > 1 else ""
        description = f"Lanczos {request.label}{member}: " + (purpose or f"{role} at chi {chi}{refit}")
        setup = UseReference(mps, self._reference[mps])
        return [
            Assignment(task, recursion, (task.serves(request), mps, chi, task.identity), description, setup)
            for task in tasks
        ]

    def _mps_of(self, recursion: Recursion) -> MpsKey:
        return MpsKey(self.member, recursion.reference.chi_max)

    def _retire(self, recursion: Recursion | None) -> None:
        if recursion is not None:
            self._context.retired.update(recursion.files())


def _coarser(chi: int) -> int:
    return max(1, int(CHECK_CHI * chi))


def _serves_as_check(chi: int, main_chi: int) -> bool:
    least, most = _SERVES_AS_CHECK
    return chi == _coarser(main_chi) or least * main_chi <= chi <= most * main_chi

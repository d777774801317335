"""The sizes of the main recursions, as the user sets them or as ``converge`` finds them.

A *stage* is a main recursion at one pair of bond dimensions. More steps extend a stage, and a larger bond
dimension begins the next one.
"""

from collections.abc import Sequence
from math import ceil, inf, log

from ..krylov.contribution import LeftOut
from ..krylov.recursion import Goal, Recursion
from ..parameters.options import FIRST_CHI, MAX_CHI
from ..states.reference import MpsKey
from ..uncertainty.budget import ConvergeTarget, ErrorBudget
from ..uncertainty.constants import CHI_POWER
from .contribution_planner import BondDimensions, ContributionPlanner, RunContext

_BINDING = 0.4
"""A limit is raised if it causes this share of the error that the worst limit causes. It is a round
choice."""
_AT_FAULT = 0.1
"""Likewise, a member is worked on if it causes this share of the error that the worst member causes."""
_TELLS_TRUNCATION, _SURELY_ENOUGH = 0.6, 1.1
"""Round shares of the steps that should suffice. From the first on, a stage can tell that its bond dimension
is too small. From the second on, more steps are unlikely to help."""
_CHI_AIM = 0.7
"""The next stage's error from truncation is aimed at this share of the tolerance, which leaves the steps as
much."""
_CHI_GROWTH = (2**0.5, 2.0)
"""The limits on the factor between two stages, within which one can serve as the check of the next."""
_RUNG = 2**0.25
_BEYOND_A_STAGE = {"states": "max_states", "rounding": "rounding", "time_step": "time_step"}
"""The limits that no larger stage can lift, with the reason to stop that each gives."""


class Stages:
    """A single stage, as the parameters set it. An output that holds a smaller one grows into it."""

    def __init__(self, context: RunContext) -> None:
        self._context, self._reference, self._params = (
            context,
            context.reference,
            context.settings.krylov_params,
        )
        self._chi_limit = self._params.trunc_params.chi_max
        self._step_limit = context.method.step_limit(self._params)

    def first_recursion(self, member: int) -> Recursion:
        return self._context.new_recursion(member, BondDimensions(None, self._chi_limit), self._asked_goal)

    def adopt(self, planner: ContributionPlanner) -> None:
        """Bring a contribution, which may come from an earlier job, in line with the parameters."""
        main, next_stage = planner.contribution.main, planner.contribution.next_stage
        for recursion in filter(None, (main, next_stage)):
            recursion.goal = self._asked_goal
        latest = next_stage or main
        chi = latest.chi_max and self._chi_limit and max(latest.chi_max, self._chi_limit)
        size = BondDimensions(self._finer_reference(planner.member, latest, inf), chi)
        if size != BondDimensions.of(latest):
            planner.wanted = size, self._asked_goal

    def raise_or_stop(
        self, planners: Sequence[ContributionPlanner], left_out: LeftOut, excess: float = 0.0
    ) -> str | None:
        """Give an operator's finished members more to do and return None, or return the reason to stop.

        An ``excess`` says that the error is too large by this factor, whatever the operator's own budget
        says.
        """
        reasons = [planner.stop_reason for planner in planners]
        return next((reason for reason in reasons if reason not in ("empty", "exhausted")), reasons[0])

    @property
    def _asked_goal(self) -> Goal:
        return Goal(self._step_limit, self._params.refits, refit_steps=self._params.refit_steps)

    def _finer_reference(self, member: int, recursion: Recursion, chi: float) -> int | None:
        """The next stage's limit for |0>: ``chi`` if that can improve the state, and else the present one."""
        return self._reference.finer(MpsKey(member, recursion.reference.chi_max), chi).chi_max


class ConvergingStages(Stages):
    """Stage after stage, until the estimated error meets the target.

    Each time, the limits that bind are raised.
    """

    def __init__(self, context: RunContext, target: ConvergeTarget) -> None:
        super().__init__(context)
        self._target = target

    def first_recursion(self, member: int) -> Recursion:
        chi = max(FIRST_CHI, self._reference[MpsKey(member, None)].reached_chi // 2)
        goal = Goal(min(self._context.method.first_steps, self._step_limit), refits=0)
        return self._context.new_recursion(
            member, BondDimensions(None, min(chi, self._chi_limit or chi)), goal
        )

    def adopt(self, planner: ContributionPlanner) -> None:
        """A stage that has begun is finished as it was planned. In format 1 it may have no goal yet."""
        main = planner.contribution.main
        if not main.goal.steps:
            main.goal = self.first_recursion(planner.member).goal

    def raise_or_stop(
        self, planners: Sequence[ContributionPlanner], left_out: LeftOut, excess: float = 0.0
    ) -> str | None:
        reason = self._raise_or_find_reason(planners, left_out, excess)
        unchecked = [planner for planner in planners if planner.lacks_check]
        if reason is None or not unchecked:
            return reason
        for planner in unchecked:
            planner.begin_check()
        return None

    def _raise_or_find_reason(
        self, planners: Sequence[ContributionPlanner], left_out: LeftOut, excess: float
    ) -> str | None:
        contributions = [planner.contribution for planner in planners]
        if not any(contribution.main.total_weight for contribution in contributions):
            return "empty"
        budget = planners[0].errors(contributions, left_out).budget(self._target)
        tolerance = budget.total / excess if excess else self._target.tolerance
        if budget.total <= tolerance:
            return "converged"
        if budget.limit in _BEYOND_A_STAGE:
            return _BEYOND_A_STAGE[budget.limit]
        raised = [self._raise(planner, own, tolerance) for planner, own in self._at_fault(planners, budget)]
        if any(raised):
            return None
        return "N_steps" if budget.limit == "steps" else "chi_max"

    def _at_fault(
        self, planners: Sequence[ContributionPlanner], budget: ErrorBudget
    ) -> list[tuple[ContributionPlanner, ErrorBudget]]:
        """The members that add most to the error, each with its own budget."""
        if len(planners) == 1:
            return [(planners[0], budget)]
        budgets = [
            (planner, planner.errors([planner.contribution]).budget(self._target))
            for planner in planners
            if planner.contribution.main.total_weight
        ]
        worst = max(own.absolute for _, own in budgets)
        return [(planner, own) for planner, own in budgets if own.absolute >= _AT_FAULT * worst]

    def _raise(self, planner: ContributionPlanner, budget: ErrorBudget, tolerance: float) -> bool:
        """Give one member more to do, and return False if every limit that binds has been reached.

        Steps come first, since the error from the bond dimension cannot be told until they nearly suffice.
        What else the method can do comes last, since a larger bond dimension gains more for its time.
        """
        main, worst = planner.contribution.main, budget.causes[budget.limit]
        binding = {cause for cause, error in budget.causes.items() if error >= _BINDING * worst}
        excess = {cause: error / tolerance for cause, error in budget.causes.items()}
        size = self._next_size(planner.member, main, binding, excess["chi"])
        can_grow, steps = size != BondDimensions.of(main), max(main.goal.steps, main.steps)

        if "steps" in binding and planner.stop_reason != "exhausted" and steps < self._step_limit:
            next_try, enough = self._steps_wanted(planner, tolerance, excess["steps"])
            share = _TELLS_TRUNCATION if excess["chi"] >= 1 else _SURELY_ENOUGH
            if not can_grow or steps < share * enough:
                wanted = min(next_try, enough) if steps < enough else next_try
                main.goal = Goal(min(ceil(wanted), self._step_limit), main.refits)
                return True
            steps = max(steps, min(ceil(enough), self._step_limit))
        if can_grow:
            planner.wanted = size, Goal(steps, refits=0)
            return True
        if "chi" in binding and (goal := self._context.method.further_goal(main, self._params)):
            main.goal = goal
            return True
        return False

    def _steps_wanted(
        self, planner: ContributionPlanner, tolerance: float, excess: float
    ) -> tuple[float, float]:
        """The steps that the present error calls for, and those that should suffice for any spectrum."""
        main, method = planner.contribution.main, self._context.method
        assert self._params.converge is not None
        # A's own element is of second order in what the vectors lack, and a cross element of first.
        decay_rate = self._params.converge.width * (1 if planner.cross_labels else 2)
        enough = method.steps_that_suffice(main, tolerance, decay_rate) if main.size else inf
        return method.more_steps(main, excess, decay_rate), enough

    def _next_size(
        self, member: int, recursion: Recursion, binding: set[str], excess: float
    ) -> BondDimensions:
        """The size that should do, if truncation now gives ``excess`` times the error that is allowed.

        The vectors have to hold |0> and more, so neither of the two bond dimensions may lag behind.
        """
        size = reference_chi, chi = BondDimensions.of(recursion)
        if chi is None or self._chi_limit is None:
            return size
        if "chi" in binding and (recursion.is_truncated() or not recursion.size):
            chi = _next_rung(chi, self._chi_limit, (excess / _CHI_AIM) ** (1 / CHI_POWER))
            state = self._reference[MpsKey(member, size.reference)]
            if state.reached_chi >= (state.chi_max or 0):  # A state that has room left does not lag behind.
                reference_chi = self._finer_reference(member, recursion, chi)
        if "ground_state" in binding and reference_chi == size.reference:
            present = self._reference.chi_limit(MpsKey(member, size.reference))
            reference_chi = self._finer_reference(
                member, recursion, _next_rung(present, self._reference.largest_chi)
            )
            if reference_chi and reference_chi != size.reference and recursion.is_truncated():
                chi = max(chi, min(reference_chi, self._chi_limit))
        return BondDimensions(reference_chi, chi)


def _next_rung(chi: float, limit: float, factor: float = 1.0) -> int:
    """The bond dimension that follows ``chi``, and is larger by about the ``factor`` if that is allowed.

    It lies on the ladder 32, 38, 45, 54, 64, ..., so that operators can share an MPS |0>. A rung within 20%
    of the ``limit`` is passed over.
    """
    if chi >= limit:
        return int(min(chi, MAX_CHI))
    wanted = chi * min(max(factor, _CHI_GROWTH[0]), _CHI_GROWTH[1])
    rung = FIRST_CHI * _RUNG ** max(round(log(wanted / FIRST_CHI, _RUNG)), 0)
    return int(limit) if 1.2 * rung > limit else round(rung)

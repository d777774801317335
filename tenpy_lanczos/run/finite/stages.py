"""The sizes of the main recursions, as the user sets them or as ``converge`` finds them.

A *stage* is a main recursion at one pair of bond dimensions. More steps extend a stage, and a larger bond
dimension begins the next one.
"""

from collections.abc import Sequence
from math import ceil, inf, log

from ...correlator.accuracy import ConvergeTarget, ErrorBudget
from ...correlator.constants import CHI_POWER
from ...correlator.correlator import Correlator
from ...correlator.source import Source
from ...krylov.contribution import NOTHING_LEFT_OUT, Contribution, LeftOut
from ...krylov.recursion import Goal, Recursion
from ...parameters.options import FIRST_CHI, MAX_CHI
from ...scheduling.tasks import Work
from ...states.reference import MpsKey
from .contribution_planner import BondDimensions, ContributionPlanner
from .operator_planner import OperatorPlanner

_BINDING = 0.4
"""A limit is raised if it causes this share of the error that the worst limit causes."""
_AT_FAULT = 0.1
"""Likewise, a member is worked on if it causes this share of the error that the worst member causes."""
_TELLS_TRUNCATION, _SURELY_ENOUGH = 0.6, 1.1
"""Shares of the steps that should suffice. From the first on, a stage can tell that its bond dimension
is too small. From the second on, more steps are unlikely to help."""
_CHI_AIM = 0.7
"""The next stage's error from truncation is aimed at this share of the tolerance, which leaves the steps as
much."""
_CHI_GROWTH = (2**0.5, 2.0)
"""The limits on the factor between two stages, within which one can serve as the check of the next."""
_RUNG = 2**0.25
_LIMITS = {"steps": "N_steps", "states": "max_states", "rounding": "rounding", "time_step": "time_step"}
"""The reason to stop, by the largest cause of error. For any other cause it is ``chi_max``. A larger stage
can lift only that limit and ``N_steps``."""


class GivenStage(OperatorPlanner):
    """A single stage, as the parameters set it. An output that holds a smaller one grows into it."""

    def _stages(self, excess: float) -> Work[str]:
        yield from self._sum_up(map(self._as_asked, self._members))
        reasons = [str(planner.stop_reason) for planner in self._members]
        return next((reason for reason in reasons if reason not in ("empty", "exhausted")), reasons[0])

    def _first_recursion(self, member: int) -> Recursion:
        return self._context.new_recursion(member, BondDimensions(None, self._chi_limit), self._goal)

    @property
    def _goal(self) -> Goal:
        return Goal(self._step_limit, self._params.refits, refit_steps=self._params.refit_steps)

    def _as_asked(self, planner: ContributionPlanner) -> Work[None]:
        """Bring a contribution, which may come from an earlier job, in line with the parameters."""
        main = planner.contribution.main
        latest = planner.contribution.next_stage or main
        main.goal = latest.goal = self._goal
        finest = self._reference.finer(MpsKey(planner.member, latest.reference.chi_max), inf)
        chi = latest.chi_max and self._chi_limit and max(latest.chi_max, self._chi_limit)
        size = BondDimensions(finest.chi_max, chi)
        yield from planner.finish() if size == BondDimensions.of(latest) else planner.grow(size, self._goal)


class ConvergingStages(OperatorPlanner):
    """Stage after stage, until the estimated error meets the target."""

    def _stages(self, excess: float) -> Work[str]:
        for planner in self._members:
            # A stage that has begun is finished as it was planned.
            if not planner.contribution.main.steps:
                planner.contribution.main.goal = self._first_goal
        work = [planner.finish() for planner in self._members]
        while work:
            yield from self._sum_up(work)
            if not any(each.main.total_weight for each in self.contributions):
                return "empty"
            budget = self._budget(self.contributions, self.left_out())
            tolerance = budget.total / excess if excess else self._target.tolerance
            excess = 0.0  # It asks for one more round. After that, the target counts again.
            reason = "converged" if budget.total <= tolerance else _LIMITS.get(budget.limit, "chi_max")
            work = self._raise_limits(budget, tolerance) if reason in ("N_steps", "chi_max") else []
            # No run ends on an estimate that lacks a check.
            work = work or [planner.add_check() for planner in self._members if planner.lacks_check]
        return reason

    def _first_recursion(self, member: int) -> Recursion:
        chi = max(FIRST_CHI, self._reference[MpsKey(member, None)].reached_chi // 2)
        size = BondDimensions(None, min(chi, self._chi_limit or chi))
        return self._context.new_recursion(member, size, self._first_goal)

    @property
    def _first_goal(self) -> Goal:
        return Goal(min(self._context.method.first_steps, self._step_limit), refits=0)

    @property
    def _target(self) -> ConvergeTarget:
        assert self._context.target is not None
        return self._context.target

    def _budget(
        self, contributions: Sequence[Contribution], left_out: LeftOut = NOTHING_LEFT_OUT
    ) -> ErrorBudget:
        """The error of some contributions to this operator's spectrum, by its causes."""
        source = Source(self._request.label, contributions, [B.label for B in self._cross], left_out)
        return Correlator([source], self._request.path).accuracy().budget(self._target)

    def _raise_limits(self, budget: ErrorBudget, tolerance: float) -> list[Work]:
        """More work for the members that add most to the error. There is none if all are at their limits."""
        budgets = {
            planner: self._budget([planner.contribution]) if len(self._members) > 1 else budget
            for planner in self._members
            if planner.contribution.main.total_weight
        }
        worst = max(own.absolute for own in budgets.values())
        at_fault = [planner for planner, own in budgets.items() if own.absolute >= _AT_FAULT * worst]
        return [work for planner in at_fault if (work := self._raise(planner, budgets[planner], tolerance))]

    def _raise(self, planner: ContributionPlanner, budget: ErrorBudget, tolerance: float) -> Work | None:
        """More work for one member, or None if every limit that binds has been reached.

        Steps come first, since the error from the bond dimension cannot be told until they nearly suffice.
        Refits come last, since a larger bond dimension gains more for its time.
        """
        main, worst = planner.contribution.main, budget.causes[budget.limit]
        binding = {cause for cause, error in budget.causes.items() if error >= _BINDING * worst}
        excess = {cause: error / tolerance for cause, error in budget.causes.items()}
        size = self._next_size(planner.member, main, binding, excess["chi"])
        can_grow, steps = size != BondDimensions.of(main), max(main.goal.steps, main.steps)

        if "steps" in binding and planner.stop_reason != "exhausted" and steps < self._step_limit:
            next_try, enough = self._steps_wanted(main, tolerance, excess["steps"])
            share = _TELLS_TRUNCATION if excess["chi"] >= 1 else _SURELY_ENOUGH
            if not can_grow or steps < share * enough:
                wanted = min(next_try, enough) if steps < enough else next_try
                return planner.extend(Goal(min(ceil(wanted), self._step_limit), main.refits))
            steps = max(steps, min(ceil(enough), self._step_limit))
        if can_grow:
            return planner.grow(size, Goal(steps, refits=0))
        if "chi" in binding and (goal := self._context.method.further_goal(main, self._params)):
            return planner.extend(goal)
        return None

    def _steps_wanted(self, main: Recursion, tolerance: float, excess: float) -> tuple[float, float]:
        """The steps that the present error calls for, and those that should suffice for any spectrum."""
        method = self._context.method
        assert self._params.converge is not None
        # A's own element is of second order in what the vectors lack, and a cross element of first.
        decay_rate = self._params.converge.width * (1 if self._cross else 2)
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
        reference, key = self._reference, MpsKey(member, size.reference)
        if "chi" in binding and (recursion.is_truncated() or not recursion.size):
            chi = _next_rung(chi, self._chi_limit, (excess / _CHI_AIM) ** (1 / CHI_POWER))
            if reference[key].reached_chi >= (
                reference[key].chi_max or 0
            ):  # With room left, it does not lag.
                reference_chi = reference.finer(key, chi).chi_max
        if "ground_state" in binding and reference_chi == size.reference:
            reference_chi = reference.finer(
                key, _next_rung(reference.chi_limit(key), reference.largest_chi)
            ).chi_max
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

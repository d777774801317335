"""The planner of one operator's spectrum, which is a sum over the members of the reference state."""

from collections.abc import Hashable, Sequence

from ..krylov.recursion import Contribution, LeftOut
from ..operators.requests import Request
from ..results.entry import SpectrumStatus
from ..scheduling.tasks import Assignment
from .contribution_planner import ContributionPlanner, RunContext
from .stages import Stages


class OperatorPlanner:
    """It holds one `ContributionPlanner` for each member. When all of them have finished, it asks ``stages``
    whether to give them more to do.

    ``stored`` has the contributions of the first members from an earlier job, and ``was_checked`` says
    whether that job had done the work behind their error estimates.
    """

    def __init__(
        self,
        context: RunContext,
        stages: Stages,
        request: Request,
        cross: Sequence[Request],
        stored: Sequence[Contribution],
        was_checked: bool,
    ) -> None:
        self._reference, self._stages = context.reference, stages
        self._members: list[ContributionPlanner] = []
        for member in range(context.reference.member_count):
            is_stored = member < len(stored)
            contribution = stored[member] if is_stored else Contribution(stages.first_recursion(member))
            planner = ContributionPlanner(
                context, request, cross, member, contribution, was_checked and is_stored
            )
            stages.adopt(planner)
            self._members.append(planner)
        self.ready: list[Assignment] = []
        self._stop_reason: str | None = None

    @property
    def contributions(self) -> tuple[Contribution, ...]:
        return tuple(planner.contribution for planner in self._members)

    def left_out(self) -> LeftOut:
        """What the states outside the reference state would add to this operator's spectrum."""
        probability = self._reference.missing_probability
        weight = sum(each.probability * each.main.total_weight for each in self.contributions)
        return LeftOut(probability, probability * weight)

    def plan(self) -> None:
        self._plan(self._members)

    def notice(self, done: Hashable) -> None:
        if any(work.key == done for work in self.ready):
            self._plan(
                [planner for planner in self._members if any(work.key == done for work in planner.ready)]
            )

    def status(self) -> SpectrumStatus:
        checked = all(planner.checked for planner in self._members)
        if not self.ready:
            return SpectrumStatus(True, self._stop_reason, 1.0, checked)
        shares = [planner.progress() if planner.ready else 1.0 for planner in self._members]
        return SpectrumStatus(False, None, sum(shares) / len(shares), checked)

    def _plan(self, affected: Sequence[ContributionPlanner]) -> None:
        for planner in affected:
            planner.plan()
        self._update_probabilities()
        self.ready = [work for planner in self._members for work in planner.ready]
        if not self.ready:
            self._stop_reason = self._stages.raise_or_stop(self._members, self.left_out())
            if self._stop_reason is None:
                self.plan()

    def _update_probabilities(self) -> None:
        """They depend on the energies of the members, which change when a later stage refines those."""
        contributions = self.contributions
        weights, errors = self._reference.probabilities([each.main.reference for each in contributions])
        for contribution, probability, error in zip(contributions, weights, errors, strict=True):
            contribution.probability, contribution.probability_error = probability, error

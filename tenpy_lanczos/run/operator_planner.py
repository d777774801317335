"""The planner of one operator's spectrum, which is a sum over the members of the reference state."""

from collections.abc import Hashable, Sequence

from ..krylov.contribution import Contribution, LeftOut
from ..operators.requests import Request
from ..results.entry import SpectrumStatus
from ..scheduling.tasks import Assignment
from ..states.ground.boltzmann import MISSING
from ..states.ground.warnings import weight_is_left_out
from ..warning_kinds import RunWarning
from .contribution_planner import ContributionPlanner, RunContext
from .left_out import MeasureLeftOutWeight
from .stages import Stages

_NOTICEABLE = 3 * MISSING
"""If the states left out hold more than this share of an operator's weight, the sum takes more of them. The
margin over what a sum aims at is a round choice, which spares most operators a second search."""
_FURTHER = 1 / 5
"""If ``converge`` needs more states, the missing probability is lowered by this round factor."""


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
        self._reference, self._stages, self._request = context.reference, stages, request
        # The sites of a path are judged by its wave vectors, whose weight is taken to be like theirs.
        self._cross = () if request.path else tuple(cross)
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
        probability, measured = self._reference.missing_probability, self._reference.left_out_weights
        # Until it has been measured, the weight is taken to be like that of the members.
        weight = measured.get(self._request.label, probability * self._weight)
        of_cross = {b.label: measured[b.label] for b in self._cross if b.label in measured}
        return LeftOut(probability, weight, of_cross)

    def wanted_factor(self) -> float:
        """The factor by which this finished operator needs the missing probability lowered, or else 1."""
        factor = _FURTHER if self._stop_reason == "max_states" else 1.0
        if self._lacks_weight:
            factor = min(factor, MISSING * (1 + self._weight / self.left_out().weight))
        return factor

    def warnings(self) -> list[RunWarning]:
        if self.ready or not self._lacks_weight or self._stop_reason == "converged":
            return []
        return [weight_is_left_out(len(self._members), self.left_out().weight, self._weight)]

    @property
    def _weight(self) -> float:
        return sum(each.probability * each.main.total_weight for each in self.contributions)

    @property
    def _lacks_weight(self) -> bool:
        return self._reference.left_out_weights.get(self._request.label, 0.0) > _NOTICEABLE * self._weight

    def plan(self) -> None:
        self._plan(self._members)

    def lessen_the_error(self, factor: float) -> None:
        """Go on, although this operator has converged, since a sum with others is too poor by this factor."""
        self._stop_reason = self._stages.raise_or_stop(self._members, self.left_out(), factor)
        if self._stop_reason is None:
            self.plan()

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
        self.ready = [work for planner in self._members for work in planner.ready] or self._left_out_work()
        if not self.ready:
            self._stop_reason = self._stages.raise_or_stop(self._members, self.left_out())
            if self._stop_reason is None:
                self.plan()
            elif self._stop_reason == "empty" and self._lacks_weight:
                self._stop_reason = "max_states"

    def _left_out_work(self) -> list[Assignment]:
        label, weights = self._request.label, self._reference.left_out_weights
        operators = tuple(each for each in (self._request, *self._cross) if each.label not in weights)
        if not operators or not (states := self._reference.left_out_states()):
            return []
        task = MeasureLeftOutWeight(operators, tuple(states))
        return [Assignment(task, weights, (label, "left out"), f"Weight of {label} in the states left out")]

    def _update_probabilities(self) -> None:
        """They depend on the energies of the members, which change when a later stage refines those."""
        contributions = self.contributions
        weights, errors = self._reference.probabilities([each.main.reference for each in contributions])
        for contribution, probability, error in zip(contributions, weights, errors, strict=True):
            contribution.probability, contribution.probability_error = probability, error

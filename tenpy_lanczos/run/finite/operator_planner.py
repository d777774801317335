"""The planner of one operator's spectrum, which is a sum over the members of the reference state."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Sequence

from ...krylov.contribution import Contribution, LeftOut
from ...krylov.recursion import Recursion
from ...operators.requests import Request
from ...results.entry import SpectrumStatus
from ...scheduling.tasks import Assignment, StartedWork, Work, side_by_side
from ...states.ground.boltzmann import MISSING
from ...states.ground.warnings import weight_is_left_out
from ...warning_kinds import RunWarning
from .contribution_planner import ContributionPlanner, RunContext
from .left_out import MeasureLeftOutWeight

_NOTICEABLE = 3 * MISSING
"""If the states left out hold more than this share of an operator's weight, the sum takes more of them. The
margin over what a sum aims at spares most operators a second search."""
_FURTHER = 1 / 5
"""If ``converge`` needs more states, the missing probability is lowered by this factor."""


class OperatorPlanner(ABC):
    """It holds one `ContributionPlanner` for each member. Its subclasses in `stages` say how far those go.

    ``stored`` has the contributions of the first members from an earlier job, and ``was_checked`` says
    whether that job had done the work behind their error estimates.
    """

    def __init__(
        self,
        context: RunContext,
        request: Request,
        cross: Sequence[Request],
        stored: Sequence[Contribution],
        was_checked: bool,
    ) -> None:
        self._context, self._reference, self._request, self._cross = (
            context,
            context.reference,
            request,
            cross,
        )
        self._params = context.settings.krylov_params
        self._chi_limit = self._params.trunc_params.chi_max
        self._step_limit = context.method.step_limit(self._params)
        # The sites of a path are judged by its wave vectors, whose weight is taken to be like theirs.
        self._weighed_cross = () if request.path else tuple(cross)
        self._members: list[ContributionPlanner] = []
        for member in range(context.reference.member_count):
            is_stored = member < len(stored)
            contribution = stored[member] if is_stored else Contribution(self._first_recursion(member))
            self._members.append(
                ContributionPlanner(context, request, cross, member, contribution, was_checked and is_stored)
            )
        self._update_probabilities()
        self._stop_reason: str | None = None

    @abstractmethod
    def _first_recursion(self, member: int) -> Recursion: ...

    @abstractmethod
    def _stages(self, excess: float) -> Work[str]:
        """All the work on this operator. The result is the reason to stop."""

    def start(self, excess: float = 0.0) -> None:
        """Take up the work where the records stand.

        An ``excess`` makes an operator go on that has converged, since a sum with others is too poor by this
        factor.
        """

        def work() -> Work[None]:
            reason = yield from self._stages(excess)
            self._stop_reason = "max_states" if reason == "empty" and self._lacks_weight else reason

        self._work = StartedWork(work())

    @property
    def ready(self) -> list[Assignment]:
        return self._work.ready

    def notice(self, done: Hashable) -> None:
        self._work.notice(done)

    def _sum_up(self, work_of_members: Iterable[Work]) -> Work[None]:
        """Do the work of the members side by side, and then find what each of them and the rest weigh."""
        yield from side_by_side(work_of_members)
        self._update_probabilities()
        label, weights = self._request.label, self._reference.left_out_weights
        operators = tuple(each for each in (self._request, *self._weighed_cross) if each.label not in weights)
        if operators and (states := self._reference.left_out_states()):
            task = MeasureLeftOutWeight(operators, tuple(states))
            yield [
                Assignment(task, weights, (label, "left out"), f"Weight of {label} in the states left out")
            ]

    # What has come of it.

    @property
    def contributions(self) -> tuple[Contribution, ...]:
        return tuple(planner.contribution for planner in self._members)

    def left_out(self) -> LeftOut:
        """What the states outside the reference state would add to this operator's spectrum."""
        probability, measured = self._reference.missing_probability, self._reference.left_out_weights
        # Until it has been measured, the weight is taken to be like that of the members.
        weight = measured.get(self._request.label, probability * self._weight)
        of_cross = {b.label: measured[b.label] for b in self._weighed_cross if b.label in measured}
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

    def status(self) -> SpectrumStatus:
        checked = all(planner.checked for planner in self._members)
        if not self.ready:
            return SpectrumStatus(True, self._stop_reason, 1.0, checked)
        shares = [planner.progress() for planner in self._members]
        return SpectrumStatus(False, None, sum(shares) / len(shares), checked)

    def _update_probabilities(self) -> None:
        """They depend on the energies of the members, which change when a later stage refines those."""
        contributions = self.contributions
        weights, errors = self._reference.probabilities([each.main.reference for each in contributions])
        for contribution, probability, error in zip(contributions, weights, errors, strict=True):
            contribution.probability, contribution.probability_error = probability, error

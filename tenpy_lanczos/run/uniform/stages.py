"""The work on one set of sources: stage after stage, until the estimated error meets the target."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from math import ceil, inf, log, sqrt

from ...correlator.accuracy import ErrorBudget
from ...correlator.constants import CHECK_STEPS, SLACK, WINDOW_CHI_POWER
from ...correlator.uniform.correlator import UniformCorrelator
from ...methods.windows.loop import WindowProblem, begin, evolve
from ...methods.windows.record import Series, SourceSet
from ...methods.windows.tasks import Kind
from ...operators.uniform import CellBlock, CellSource
from ...parameters.options import KrylovParams
from ...scheduling.tasks import Assignment, Task, Work, side_by_side
from ...states.uniform.reference import UniformReference, UseState
from ...tensors.truncation import Truncation
from .aims import Aims, StageSize, coarser, serves_as_check

_FIRST_TIME, _FIRST_IN_SCALES = 1.5, 8.0
"""The first series reaches to the first number over eta, or to the second over the model's scale if that is
less. Sharp lines may need no more than that."""
_BINDING = 0.6
"""A cause gets more work if it alone gives this share of the tolerance."""
_FALLING, _GROWTH = 1.5, (1.1, 1.6)
"""The error of the continuation falls at about this many times the rate eta. One extension multiplies the
time by a factor between the other two numbers."""
_CUT_OFF = 30.0
"""Once exp(-eta t) is this many times below the tolerance, no continuation matters."""


@dataclass
class UniformContext:
    """What the planners of a run have in common."""

    reference: UniformReference
    params: KrylovParams
    aims: Aims
    lost: frozenset[str]
    retired: set[str]

    def new_series(self, size: StageSize, goal: float) -> Series:
        reference = self.reference
        return Series(*size, goal, columns=reference.chain.columns, has_lower_edge=not reference.is_purified)

    def first_series(self) -> Series:
        goal = min(_FIRST_TIME / self.aims.target.width, _FIRST_IN_SCALES / self.reference.chain.scale)
        return self.new_series(self.aims.size(self.aims.first_chi), goal)


class SetStages:
    """It fills one ``record``. The ``blocks`` are those that it is judged by."""

    def __init__(
        self,
        context: UniformContext,
        record: SourceSet,
        sources: Sequence[CellSource],
        kind: Kind,
        blocks: Sequence[CellBlock],
    ) -> None:
        self._context, self.record, self._aims = context, record, context.aims
        self._blocks = [block.thinned() for block in blocks]
        self._sources, self._kind, self._scale = sources, kind, context.reference.chain.scale

    def stages(self, same_target: bool) -> Work[None]:
        """A set that has met the ``same_target`` before is not taken up again for slightly worse momenta."""
        record, tolerance = self.record, self._aims.target.tolerance
        slack, record.stop_reason = SLACK if same_target and record.stop_reason == "converged" else 1.0, None
        self._as_asked()
        while record.stop_reason is None:
            yield from self._fill()
            if not record.main.live:
                record.stop_reason = "empty"
            elif (budget := self._budget()).total <= slack * tolerance:
                record.stop_reason = "converged"
            elif not self._raise_a_limit(budget):
                record.stop_reason = self._limit_that_binds(budget)
            slack = 1.0

    def _as_asked(self) -> None:
        """Bring a record, which may come from an earlier job, in line with the parameters."""
        aims, main = self._aims, self.record.main
        if main.goal == inf and not aims.has_fixed_steps:
            main.goal = main.time or self._context.first_series().goal
        least = aims.size(aims.first_chi)
        if aims.first_chi == aims.chi_limit and (least.state > main.state_chi or least.vectors > main.chi):
            self._grow(least, main.goal)
        self.record.main.most_steps = aims.step_limit
        if aims.has_fixed_steps:
            self.record.main.goal = inf

    # One stage and its check.

    def _fill(self) -> Work[None]:
        record, main = self.record, self.record.main
        if main.times is None:
            yield from self._work_on(main, begin)
        if main.live and self._context.params.check:
            assert main.times is not None
            record.check = record.check or self._context.new_series(coarser(_size_of(main)), 0.0)
            record.check.goal = max(
                record.check.time, CHECK_STEPS * max(2 * main.steps * main.times.step, main.time)
            )
            record.check.most_steps = inf
        yield from side_by_side(
            self._work_on(series, evolve) for series in record.all_series()[: 1 + self._context.params.check]
        )

    def _work_on(
        self, series: Series, loop: Callable[[Series, WindowProblem], Iterator[list[Task]]]
    ) -> Work[None]:
        """Lost vectors are made again only if some work is left that may need them."""
        if series.is_complete:
            return
        context, reference, params = self._context, self._context.reference, self._context.params
        while work := reference.work_for(series.state_chi):
            yield work
        state = reference.states[series.state_chi]
        series.correlation_length = state.correlation_length
        if lost := context.lost & series.files():
            series.forget(lost)
            context.lost -= lost
        truncation = Truncation(series.chi, params.trunc_params.svd_min, params.trunc_params.trunc_cut)
        tolerance, least = self._aims.target.tolerance, coarser(self._aims.size(self._aims.first_chi))
        problem = WindowProblem(
            self._sources, self._kind, truncation, least.vectors, self._scale, tolerance, params.time_step
        )
        role = "evolution" if series is self.record.main else "check"
        description, key = (
            f"Lanczos {self.record.labels[0]}: {role} at chi {series.chi}",
            (self.record.labels, role),
        )
        for tasks in loop(series, problem):
            yield [
                Assignment(task, series, (key, task.identity), description, UseState(state)) for task in tasks
            ]

    # What comes next.

    def _budget(self) -> ErrorBudget:
        target = self._aims.target
        correlators = [
            UniformCorrelator(block, [self.record], self._scale, target.width) for block in self._blocks
        ]
        return max((each.budget(target) for each in correlators), key=lambda budget: budget.total)

    def _raise_a_limit(self, budget: ErrorBudget) -> bool:
        """The time comes first where it clearly binds, since it is cheapest at a small bond dimension."""
        main, aims, tolerance = self.record.main, self._aims, self._aims.target.tolerance
        of_time, of_size = budget.causes["steps"], budget.causes["chi"]
        if self._context.params.time_step is None:
            of_size += budget.causes["time_step"]
        elif budget.limit == "time_step":
            return False
        size = aims.larger(_size_of(main), _next_factor(of_size / tolerance))
        can_grow, longer = size != _size_of(main), self._longer_time(of_time)
        if longer and of_time > (of_size if can_grow and of_size > _BINDING * tolerance else of_size / 3):
            main.goal = longer
        elif can_grow and (of_size > of_time / 3 or main.steps < aims.step_limit):
            # With less noise a shorter time may do, and it costs nothing to stop there on the way.
            shorter = max(main.time / _GROWTH[1] ** 2, self._context.first_series().goal)
            self._grow(size, main.goal if aims.has_fixed_steps else shorter)
        else:
            return False
        return True

    def _longer_time(self, error: float) -> float | None:
        main, target = self.record.main, self._aims.target
        is_cut_off = main.time * target.width > log(_CUT_OFF / target.tolerance)
        if error <= _BINDING * target.tolerance or is_cut_off or main.steps >= self._aims.step_limit:
            return None
        wanted = main.time + log(error / (_BINDING * target.tolerance)) / (_FALLING * target.width)
        return min(max(wanted, _GROWTH[0] * main.time), _GROWTH[1] * main.time)

    def _grow(self, size: StageSize, goal: float) -> None:
        """The main stage becomes the check of a larger one, if it suits."""
        record = self.record
        self._context.retired.update(name for series in record.all_series() for name in series.files())
        record.check = (
            record.main if record.main.count and serves_as_check(_size_of(record.main), size) else None
        )
        record.main = replace(self._context.new_series(size, goal), most_steps=self._aims.step_limit)

    def _limit_that_binds(self, budget: ErrorBudget) -> str:
        is_at_the_limit = self.record.main.steps >= self._aims.step_limit
        if is_at_the_limit and (budget.limit == "steps" or self._aims.has_fixed_steps):
            return "N_steps"
        return "time_step" if budget.limit == "time_step" and self._context.params.time_step else "chi_max"


def _next_factor(excess: float) -> float:
    """The growth of a bond dimension whose error is ``excess`` times the tolerance.

    A stage serves as the check of one that is up to two rungs higher. The way is cheapest if it ends with
    such a double step, so a single one comes first if the number of rungs that are left is odd.
    """
    rungs = ceil(log(min(1e6, max(1.01, excess)), sqrt(2)) / WINDOW_CHI_POWER)
    return sqrt(2) if rungs % 2 else 2.0


def _size_of(series: Series) -> StageSize:
    return StageSize(series.state_chi, series.chi)

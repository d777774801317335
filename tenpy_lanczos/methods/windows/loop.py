"""The loop of one series: the first vectors, then one step after another, and beside them the overlaps."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ...operators.uniform import CellSource
from ...scheduling.tasks import Task
from ...tensors.truncation import Truncation
from .record import Series
from .tasks import Kind, MeasureOverlaps, StartSource, StepWindow
from .time_step import choose_times


@dataclass(frozen=True)
class WindowProblem:
    sources: Sequence[CellSource]
    kind: Kind
    truncation: Truncation
    least_chi: int
    """That of the run's first check."""
    scale: float
    tolerance: float
    time_step: float | None


def begin(series: Series, problem: WindowProblem) -> Iterator[list[Task]]:
    """Make the first vectors, and choose the times."""
    while missing := [u for u in range(len(problem.sources)) if u not in series.firsts]:
        yield [StartSource(u, problem.sources[u], problem.kind, problem.truncation) for u in missing]
    firsts = [series.firsts[u] for u in series.live]
    series.times = series.times or choose_times(
        firsts, series.chi, problem.least_chi, problem.scale, problem.tolerance, problem.time_step
    )


def evolve(series: Series, problem: WindowProblem) -> Iterator[list[Task]]:
    yield from begin(series, problem)
    while not series.is_complete:
        yield [*_next_steps(series, problem), *_ready_overlaps(series, problem)]


def _next_steps(series: Series, problem: WindowProblem) -> Iterator[StepWindow]:
    """Where time cannot be reversed, each source is evolved backward too."""
    assert series.times is not None
    step, substeps = series.times.step, series.times.substeps
    for u in series.live:
        for direction in (1,) if series.is_real else (1, -1):
            track = series.tracks.get((u, direction), [])
            if len(track) < series.steps and (name := series.vector(u, direction, len(track))):
                last = track[-1] if track else None
                yield StepWindow(u, name, last, direction * step, substeps, problem.kind, problem.truncation)


def _ready_overlaps(series: Series, problem: WindowProblem) -> Iterator[MeasureOverlaps]:
    for n in range((series.count + 1) // 2, series.steps + 1):
        names = {
            sign * steps: {u: name for u in series.live if (name := series.vector(u, sign, steps))}
            for steps in (max(n - 1, 0), n)
            for sign in (1, -1)
        }
        if any(len(each) < len(series.live) for each in names.values()):
            return
        if 2 * n not in series.overlaps:
            yield MeasureOverlaps(n, names, series.is_real, problem.kind)

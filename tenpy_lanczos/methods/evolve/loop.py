"""The loop of ``evolve``: one step in time after another, and beside them the matrices.

The loop only says what comes next. The TDVP step itself is `EvolveStep.run`, in tasks.py.
"""

from dataclasses import replace

import numpy as np

from ...parameters.options import FIRST_CHI
from ...tensors.tdvp import Span
from ..method import Problem
from ..separate import (
    STEPS_BETWEEN_DECISIONS,
    complete_matrices,
    ready_columns,
    reason_to_stop,
    truncation_of,
)
from ..tasks import NULL_WEIGHT, Loop
from .record import EvolveRecursion
from .tasks import EvolveStart, EvolveStep
from .time_step import finds_nothing_new, longer_if_redundant

_CLEARLY_TRUNCATED = 1e-8
"""Vectors that have lost this much weight cannot span a space that H keeps."""
_FOLDING_SHARE = 0.5
"""In the first stage of ``converge``, folded weight may shift the lines by this share of the tolerance times
eta. The error estimates take folding for truncation, so the share falls as the bond dimension rises."""


def evolution(recursion: EvolveRecursion, problem: Problem) -> Loop[str]:
    cycle = recursion.cycle
    if not cycle.vectors and not cycle.exhausted:
        yield [_first_vector(recursion, problem)]
    while not cycle.exhausted:
        if _may_end_here(recursion, problem):
            yield from complete_matrices(recursion)
            if reason := _reason_to_stop(recursion, problem):
                return reason
        yield [_next_vector(recursion, problem), *ready_columns(recursion)]
    yield from complete_matrices(recursion)
    return "exhausted"


def _first_vector(recursion: EvolveRecursion, problem: Problem) -> EvolveStart:
    """Along with f_0, the time step is chosen."""
    params = problem.params
    start = EvolveStart(
        problem.request, recursion.total_weight, truncation_of(recursion, params), params.time_step
    )
    if problem.checked and (grid := problem.checked.cycles[0].grid):
        return replace(start, like=grid)
    if converge := params.converge:
        share = _FOLDING_SHARE * min(FIRST_CHI / (recursion.chi_max or 1), 1.0)
        start = replace(start, shift=share * converge.tolerance * converge.width)
        if problem.last_stage and (grid := problem.last_stage.cycles[0].grid):
            start = replace(start, enough_time=grid.step * (recursion.goal.steps - 1))
    return start


def _next_vector(recursion: EvolveRecursion, problem: Problem) -> EvolveStep:
    """Where time cannot be reversed, the steps go forward and backward in turn."""
    grid, n = recursion.grid, recursion.steps
    source, sign = (n - 1, 1) if grid.is_reversible else (max(n - 2, 0), 1 if n % 2 else -1)
    latest = _latest_exact_steps(recursion, STEPS_BETWEEN_DECISIONS // 2)
    multiple = longer_if_redundant(*latest) if latest else max(grid.multiples, default=1)
    return EvolveStep(
        source=recursion.cycle.vectors[source],
        start=Span(grid.began[source - 1], grid.ended[source - 1]) if source else problem.request,
        last_discarded=grid.discarded[source - 1] if source else _discarded_from_first_vector(recursion),
        time=sign * multiple * grid.step,
        substeps=multiple * grid.substeps,
        truncation=truncation_of(recursion, problem.params),
    )


def _discarded_from_first_vector(recursion: EvolveRecursion) -> float:
    lost = 1 - recursion.cycle.b[0] ** 2 / recursion.total_weight
    return lost if lost > NULL_WEIGHT else 0.0


def _may_end_here(recursion: EvolveRecursion, problem: Problem) -> bool:
    """Otherwise the steps need not wait for the matrices."""
    n = recursion.steps
    can_end_early = problem.stop_rule is not None or sum(recursion.grid.discarded) < _CLEARLY_TRUNCATED
    return n >= recursion.goal.steps or (can_end_early and n % STEPS_BETWEEN_DECISIONS == 0)


def _reason_to_stop(recursion: EvolveRecursion, problem: Problem) -> str | None:
    latest = _latest_exact_steps(recursion, 2 * STEPS_BETWEEN_DECISIONS)
    return "exhausted" if latest and finds_nothing_new(*latest) else reason_to_stop(recursion, problem)


def _latest_exact_steps(recursion: EvolveRecursion, count: int) -> tuple[int, np.ndarray, int] | None:
    """The multiple of the step ``count`` vectors ago, W, and its size then. None if the step is fixed."""
    grid, n = recursion.grid, recursion.steps
    if grid.is_given or any(grid.discarded) or n % STEPS_BETWEEN_DECISIONS or n <= count:
        return None
    return grid.multiples[-count], recursion.basis().W, len(recursion.owners_of_rows(n - count))

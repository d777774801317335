"""The loop of ``tangent``. Each cycle has its frames, its steps, and then its matrix elements."""

from collections.abc import Iterator

import numpy as np

from ..method import Problem
from ..tasks import Loop, RecursionTask
from .record import TangentCycle, TangentRecursion
from .refits import kept_ritz_vectors, late_time_states, refit_targets
from .tasks import (
    ApplySquareAhead,
    CondenseRefit,
    MakeFirstFrames,
    MakeGrownFrames,
    MakeRefitFrames,
    TangentColumns,
    TangentStart,
    TangentStep,
)

_COLUMNS_AT_ONCE = 4
"""So many columns share one reading of all bras. More would save reading, but take memory."""


def tangent_lanczos(recursion: TangentRecursion, problem: Problem) -> Loop[str]:
    yield from _first_frames(recursion, problem)
    for c in range(len(recursion.cycles)):  # An earlier job may have begun several.
        yield from _cycle(recursion, problem, c)
    if not recursion.size:
        return "exhausted"
    if not recursion.goal.residuals:  # Without them, no refit can be aimed.
        return "N_steps"
    while True:
        basis = recursion.basis()
        targets = refit_targets(basis, problem.window)
        before_last_refit = int(basis.cycle_ends[-2]) if basis.refits else 0
        if reason := problem.verdict(recursion, basis, before_last_refit):
            return reason
        if not len(targets):
            return "exhausted" if basis.is_exhausted else "N_steps"
        if recursion.refits >= recursion.goal.refits:
            return "refits"
        vectors, weights = recursion.basis_vectors(), np.sqrt(targets.weight)
        yield [MakeRefitFrames(vectors, targets.coefficients, recursion.chi, targets.omega, weights)]
        yield from _cycle(recursion, problem, recursion.refits)


def _cycle(recursion: TangentRecursion, problem: Problem, c: int) -> Loop[None]:
    """The Lanczos recursion in the frames of cycle ``c``, up to its place in the basis."""
    cycle, N = recursion.cycles[c], recursion.goal.steps_of(c)
    if not cycle.vectors and not cycle.exhausted:
        yield [TangentStart(recursion.lanczos_vectors(c), problem.request, recursion.total_weight)]
    # After the last vector, one more step is needed for its a_n.
    while not cycle.exhausted and (len(cycle.vectors) < N or len(cycle.a) < len(cycle.vectors)):
        step = TangentStep(recursion.lanczos_vectors(c), cycle.b[-1], keep=len(cycle.vectors) < N)
        yield [step, *_squares_ahead(recursion, c)]
    if not (n := len(cycle.vectors)):
        return
    if c and cycle.condensed_at != n:
        yield [_condense(recursion, problem, c)]
    while cycle.measured_at != n:
        if recursion.goal.residuals:
            yield [*_columns(recursion, c)]
        else:  # W and H are known from the recursion itself.
            recursion.add_to_basis(c, [], np.full((n, n), np.nan))


def _first_frames(recursion: TangentRecursion, problem: Problem) -> Loop[None]:
    """They grow out of the last stage, or else are the same for all operators of a family."""
    last, family = problem.last_stage, problem.request.family_label
    while not recursion.cycles:
        if isinstance(last, TangentRecursion):
            states = late_time_states(last.basis(), problem.window)
            yield [MakeGrownFrames(last.basis_vectors(), states, recursion.chi, problem.request)]
        elif family in problem.shared_files:
            recursion.cycles = [TangentCycle(frames=problem.shared_files[family])]
        else:
            yield [MakeFirstFrames(problem.request, recursion.chi)]
    share_frames(recursion, problem)


def share_frames(recursion: TangentRecursion, problem: Problem) -> None:
    if recursion.cycles and (frames := recursion.cycles[0].frames) not in recursion.lost:
        problem.shared_files.setdefault(problem.request.family_label, frames)


def _squares_ahead(recursion: TangentRecursion, c: int) -> Iterator[RecursionTask]:
    """What idle workers can do for the first cycle's H^2 during its steps."""
    if c or not recursion.goal.residuals:
        return
    _, frames, names = recursion.lanczos_vectors(c)
    for start in range(0, len(names) - _COLUMNS_AT_ONCE + 1, _COLUMNS_AT_ONCE):
        if (kets := names[start : start + _COLUMNS_AT_ONCE]) not in recursion.scratch:
            yield ApplySquareAhead(frames, kets, start)


def _condense(recursion: TangentRecursion, problem: Problem, c: int) -> RecursionTask:
    cycle, basis = recursion.cycles[c], recursion.basis()
    start, end = problem.window.ends(basis)
    omega, coefficients = kept_ritz_vectors(
        np.array(cycle.a), np.array(cycle.b), start - basis.scale, end + basis.scale
    )
    return CondenseRefit(recursion.lanczos_vectors(c), omega, coefficients)


def _columns(recursion: TangentRecursion, c: int) -> Iterator[RecursionTask]:
    """The elements of what cycle ``c`` gives to the basis, with what each cycle up to it gives."""
    kets = recursion.given_by(c)
    indices = range(len(kets.names))
    for bras in map(recursion.given_by, range(c + 1)):
        for start in indices[::_COLUMNS_AT_ONCE]:
            if bras.names and (bras.cycle, start) not in recursion.pending:
                chosen = slice(start, start + _COLUMNS_AT_ONCE)
                yield TangentColumns(
                    bras, kets, indices[chosen], recursion.scratch.get(kets.names[chosen], ())
                )

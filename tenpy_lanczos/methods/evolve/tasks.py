"""The tasks of ``evolve``: the first vector with the time step, and each further vector."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...operators.requests import Request
from ...states.workspace import Workspace
from ...tensors.mps import Mps, bond_dimension, to_arrays, total_charge
from ...tensors.tdvp import Span, Swept, Tdvp
from ...tensors.truncation import Truncation
from ..compress.lanczos import first_vector
from ..matrices import StoredMps
from ..separate import are_real
from ..steps import LanczosStep, enter_step, store_first
from ..tasks import RecursionTask
from .basis import TimeGrid
from .record import EvolveRecursion
from .time_step import quadrature, substeps, unfolding_step, without_spurious

_TOLERANCES = (1e-13, 1e-4)
"""The limits on the error of one local exponential. The first is near rounding, and the second was enough for
curves at 1%."""
_UNKNOWN_DISCARDED = 1e-14
"""A step whose bases are not complete counts as having discarded at least this weight, which is the rounding
error of that number. So a recursion of such steps counts as truncated, and gets a check."""


def _tdvp(
    workspace: Workspace, state: Mps, truncation: Truncation
) -> tuple[Tdvp, dict[bool, tuple[str, Swept]]]:
    """The integrator, and the last vector that it has made forward and backward in time, with its name."""
    H, charge = workspace.H, total_charge(state)
    return workspace.cached(
        ("tdvp", charge, truncation), lambda: (Tdvp.of_chain(H.mpo, H.size, charge, truncation), {})
    )


@dataclass(frozen=True)
class EvolveStart(RecursionTask[tuple[LanczosStep, TimeGrid | None]]):
    """Make f_0, and choose the times of the other vectors. There are none if f_0 is an eigenstate."""

    request: Request
    total_weight: float
    truncation: Truncation
    time_step: float | None
    """The step that the user gave."""
    shift: float | None = None
    """How far folded weight may shift the lines, if ``converge`` says so."""
    enough_time: float | None = None
    """The time that the goal stands for, if it was set for the step of an earlier stage."""
    like: TimeGrid | None = None
    """For a check, the times of the main recursion. It takes the same step, to differ by truncation alone."""

    def run(self, workspace: Workspace) -> tuple[LanczosStep, TimeGrid | None]:
        H = workspace.H
        b, f = first_vector(workspace.operator(self.request).mpo, workspace.state, self.truncation)
        first = store_first(workspace, b, to_arrays(f), self.total_weight, bond_dimension(f))
        if first.name is None:
            return first, None
        if self.like:
            return first, self.like.until(0)
        nodes, weights = quadrature(H, f, self.truncation)
        if len(nodes) == 1:
            return first, None
        shift = self.shift
        if _tdvp(workspace, f, self.truncation)[0].is_exact:
            shift = 0.0  # Steps are cheap then, and folding would be the only error of the poles.
        else:
            nodes, weights = without_spurious(nodes, weights)
        step = self.time_step or unfolding_step(nodes, weights, shift)
        is_real = are_real([H.mpo], f)
        return first, TimeGrid(step, substeps(step, nodes), self.time_step is not None, is_real)

    def enter(self, record: EvolveRecursion, result: tuple[LanczosStep, TimeGrid | None]) -> None:
        (first, grid), cycle = result, record.cycle
        enter_step(record, 0, first)
        cycle.grid, cycle.exhausted = grid, grid is None
        if grid and self.enough_time:
            steps = round(self.enough_time / grid.step) + 1
            record.goal = replace(record.goal, steps=min(steps, record.goal.steps))


class Evolved(NamedTuple):
    name: str
    discarded: float
    chi: int
    span: Span


@dataclass(frozen=True)
class EvolveStep(RecursionTask[Evolved]):
    """Evolve the vector `source` by the `time`, which may be negative."""

    source: str
    start: Span | Request
    """The last half-sweep that made the source, or the operator A if that is f_0."""
    time: float
    substeps: int
    truncation: Truncation
    last_discarded: float
    """The weight that was discarded in making the source."""

    def run(self, workspace: Workspace) -> Evolved:
        (f,) = StoredMps(workspace.store, workspace.H.sites, [self.source])
        (tdvp, latest), discarded = _tdvp(workspace, f, self.truncation), 0.0
        name, state = latest.pop(self.time > 0, (None, None))
        # The 2 L local errors of a step can add up in phase. Together they are to match that of truncation.
        tolerance = np.clip(np.sqrt(self.last_discarded) / (2 * len(f) * self.substeps), *_TOLERANCES)
        exponent = -1j * self.time / self.substeps
        if isinstance(self.start, Request):
            first, A = workspace.local_operator(self.start)
            disturbed = range(first, first + len(A.mpo.Ws))
            state = tdvp.confined(tdvp.with_spare_states(f), disturbed, exponent, tolerance)
        elif state and name == self.source:
            state = replace(state, mps=list(f))
        else:
            state = tdvp.taken_up(f, self.start)
        for _ in range(self.substeps):
            state = tdvp.half_sweep(state, exponent, tolerance)
            discarded += sum(state.discarded)
        discarded = 0.0 if tdvp.is_exact else max(discarded, _UNKNOWN_DISCARDED)
        name = workspace.store.put(to_arrays(state.mps))
        latest[self.time > 0] = name, state
        return Evolved(name, discarded, bond_dimension(state.mps), state.span)

    def enter(self, record: EvolveRecursion, result: Evolved) -> None:
        grid = record.grid
        record.cycle.vectors.append(result.name)
        grid.discarded.append(result.discarded)
        grid.multiples.append(self.substeps // grid.substeps)
        grid.began.append(result.span.began)
        grid.ended.append(result.span.ended)
        record.reached_chi = max(record.reached_chi, result.chi)

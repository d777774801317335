"""``method: evolve``, as the rest of the package sees it."""

from collections.abc import Iterator
from math import inf, log, pi
from typing import Any

from ...krylov.recursion import Recursion
from ...krylov.selection import Poles
from ...parameters.options import KrylovParams
from ...warning_kinds import RunWarning, WarningKind
from ..matrices import bras_at_once
from ..separate import SeparateMps
from ..sizes import Demand, TensorSizes
from .basis import EvolvedBasis
from .loop import evolution
from .record import EvolveRecursion

_NOTICEABLE = 1e-3
"""If the time step folds back a larger share of the weight, there is a warning. It is the default cut."""
_AIM = 0.6
"""``converge`` aims the error from too few steps at this share of the tolerance, which leaves truncation the
same."""
_AT_NO_TIME = 2.0
"""The error from too few steps falls exponentially from about this value: what the vectors lack is missing,
and the end of the basis reflects as much. A's own curve is thus good to 1% near t = 2.3 / eta, and a map
needs twice that time."""
_GROWTH = (1.1, 3.0)
"""The limits on the factor by which the steps grow at a time. The upper one lets a small system end early."""


class Evolve(SeparateMps):
    record = EvolveRecursion
    loop = staticmethod(evolution)
    # The cost of the matrices grows like the square of the steps.
    first_steps = 10
    most_steps = 600

    def deciding_options(self, params: KrylovParams) -> dict[str, Any]:
        return super().deciding_options(params) | {"time_step": params.time_step}

    def more_steps(self, recursion: Recursion, excess: float, decay_rate: float) -> float:
        steps = max(recursion.goal.steps, recursion.steps)
        wanted = steps + _steps_for(recursion, log(max(excess / _AIM, 1.0)) / decay_rate)
        return min(max(wanted, _GROWTH[0] * steps), _GROWTH[1] * steps)

    def steps_that_suffice(self, recursion: Recursion, tolerance: float, decay_rate: float) -> float:
        if recursion.cycles[0].grid is None:
            return inf
        return 1 + _steps_for(recursion, log(_AT_NO_TIME / (_AIM * tolerance)) / decay_rate)

    def demand(self, sizes: TensorSizes, params: KrylovParams, workers: int) -> Demand:
        # The factors count the copies that a step, or a batch of matrix elements, holds at its peak.
        chi, steps = params.trunc_params.chi_max, self.step_limit(params)
        size, d, D = sizes.at(chi, itemsize=16), sizes.site_dimensions.max(), sizes.mpo_dimensions.max()
        bras = min(2 * steps, bras_at_once(chi or int(sizes.whole_bonds.max())))
        of_a_step = 4 * size.state + size.environments_of_H + size.matrix * d**2 * (12 + 6 * D)
        of_columns = (2 * bras + 5) * size.state + 3 * size.matrix * bras / 2 * D**2
        return Demand(max(of_a_step, of_columns), size.state, vectors=steps, basis=2 * steps)

    def warnings(self, recursion: Recursion, poles: Poles) -> Iterator[RunWarning]:
        basis = recursion.basis()
        if isinstance(basis, EvolvedBasis) and (folded := basis.folded_weight) > _NOTICEABLE:
            grid = basis.grid
            yield RunWarning(
                WarningKind.FOLDED_WEIGHT,
                f"The time step of {grid.step:.3g} cannot tell apart frequencies that differ by "
                f"{2 * pi / grid.step:.3g}, and folds back at least {folded:.1%} of the weight. "
                "Start a new run with a smaller krylov_params.time_step.",
            )


def _steps_for(recursion: Recursion, time: float) -> float:
    """The further steps with which the basis reaches this much further in both directions of time."""
    grid = recursion.cycles[0].grid
    assert grid is not None
    return time / (grid.step * max(grid.multiples, default=1)) * (1 if grid.is_reversible else 2)

"""``method: tangent``, as the rest of the package sees it.

A step in a refit costs about half as much as one in the first cycle.
"""

from typing import Any

from ...krylov.recursion import Goal, Recursion
from ...krylov.stop_rule import EnergyWindow
from ...parameters.options import KrylovParams
from ..method import Method
from ..sizes import Demand, TensorSizes
from .loop import share_frames, tangent_lanczos
from .record import TangentRecursion
from .refits import KEPT_RITZ_VECTORS, last_refit_paid


class Tangent(Method):
    record = TangentRecursion
    loop = staticmethod(tangent_lanczos)
    share_files = staticmethod(share_frames)
    # The cost is nearly linear in the steps, so the limit can be generous.
    first_steps = 40
    most_steps = 3000

    def deciding_options(self, params: KrylovParams) -> dict[str, Any]:
        # Outputs from before ``omega_min`` existed have no line for it, and must still match.
        lower_end = {} if params.omega_min is None else {"omega_min": params.omega_min}
        return {"omega_max": params.omega_max, **lower_end}

    def further_goal(self, recursion: Recursion, params: KrylovParams) -> Goal | None:
        """One more refit, for as long as refits pay."""
        assert params.converge is not None
        refits, goal = recursion.refits, recursion.goal
        ended_by_itself = refits < goal.refits
        if ended_by_itself or refits >= params.refits or not recursion.size:
            return None
        basis = recursion.basis()
        if basis.refits and not last_refit_paid(basis, params.converge, EnergyWindow.of(params)):
            return None
        return Goal(max(goal.steps, recursion.steps), refits + 1)

    def demand(self, sizes: TensorSizes, params: KrylovParams, workers: int) -> Demand:
        # The factors of the state count the copies that a product with H^2, and a refit, hold at their peak.
        size = sizes.at(params.trunc_params.chi_max, wider=sizes.operator_spin + 1)
        copies = 24 + (25 if params.refits else 0)
        memory = copies * size.state + 2 * (size.environments_of_H2 + size.environments_of_H)
        steps = self.step_limit(params)
        refit_steps = params.refit_steps or steps
        basis = steps + min(refit_steps, KEPT_RITZ_VECTORS) * params.refits
        frames, squares_ahead = 2 * (params.refits + 1), steps if workers > 1 else 0
        return Demand(memory, size.state, basis + refit_steps * params.refits + frames + squares_ahead, basis)

"""``method: compress``, as the rest of the package sees it."""

from collections.abc import Iterator

import numpy as np

from ...krylov.recursion import Recursion
from ...krylov.selection import Poles, levels
from ...parameters.options import KrylovParams
from ...warning_kinds import RunWarning, WarningKind
from ..matrices import bras_at_once
from ..separate import SeparateMps, SeparateRecursion
from ..sizes import Demand, TensorSizes
from .loop import compressed_lanczos

_SPOILED_RESIDUAL = 5e-2
"""A heavy pole counts as spoiled if truncation keeps its residual above this many squared energy scales. Its
error bound is then over a fifth of that scale."""
_HEAVY = 0.01
"""A pole is heavy from this share of the weight on."""


class Compress(SeparateMps):
    record = SeparateRecursion
    loop = staticmethod(compressed_lanczos)
    # The cost grows like the square of the steps, so both numbers are smaller than those of tangent.
    first_steps = 20
    most_steps = 400

    def chi_for_unlimited(self, state_chi: int) -> None:
        """Each vector grows only as far as it must, so it needs no limit."""

    def demand(self, sizes: TensorSizes, params: KrylovParams, workers: int) -> Demand:
        # The factors count the copies that a step, or a batch of matrix elements, holds at its peak.
        chi, steps = params.trunc_params.chi_max, self.step_limit(params)
        size, d, D = sizes.at(chi), sizes.site_dimensions.max(), sizes.mpo_dimensions.max()
        bras = min(steps, bras_at_once(chi or int(sizes.whole_bonds.max())))
        memory = 8 * size.state + 2 * d * size.environments_of_H + 3 * size.matrix * max(d, bras / 2) * D**2
        return Demand(memory, size.state, vectors=steps, basis=steps)

    def warnings(self, recursion: Recursion, poles: Poles) -> Iterator[RunWarning]:
        """Compression puts a little weight at high energy in every step, and more steps cannot undo it."""
        basis = recursion.basis()
        last, limit = levels(basis), _SPOILED_RESIDUAL * basis.scale**2
        from_truncation = np.abs(last.coefficients[:, :-1]) ** 2 @ basis.discarded()
        sharp = poles.coefficients[poles.residual <= limit]
        was_once_sharp = np.sum(np.abs(sharp.conj() @ basis.W @ last.coefficients.T) ** 2, axis=0) > 0.25
        is_heavy = last.weight > _HEAVY * basis.b[0] ** 2
        is_spoiled = is_heavy & ~was_once_sharp & (np.minimum(last.residual, from_truncation) > limit)
        if count := np.count_nonzero(is_spoiled):
            yield RunWarning(
                WarningKind.SPOILED_BY_TRUNCATION,
                f"Truncation has spoiled this run: it keeps the residuals of {count} heavy pole(s) large, "
                "and more steps will not help. Use krylov_params.method: tangent, or a larger chi_max.",
            )

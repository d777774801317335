"""Where H leads out of a basis for other reasons than truncation: too few steps, or too long a time step."""

import numpy as np

from .recursion import Cycle, Recursion
from .ritz import reorthogonalize, tridiagonal_eigensystem

_EDGE_VECTORS = 2
"""The evolved vectors of a basis that have a neighbour outside it: the earliest and the latest."""
_TELLS_FOLDING = 15
"""With fewer evolved vectors, the residual of f_0 still comes from the times that are lacking."""
_MARGIN = 4
"""The round factor by which the errors of |0> and of f_0 are overrated, lest they be taken for folding."""


def next_vector_couplings(recursion: Recursion) -> np.ndarray:
    """``<g|H|f_i>`` as [next vector g, basis vector i], for the vectors that more steps would add.

    A three-term recursion has one next vector for each cycle.
    """
    basis, couplings = recursion.basis(), np.zeros((len(recursion.cycles), recursion.size))
    if recursion.cycles[0].time_grid:
        # Without truncation, all that leads out of the basis is due to the times that are lacking.
        return basis.leak_of_last(_EDGE_VECTORS if recursion.truncation_errors().any() else recursion.size)
    first, *ends = basis.cycle_ends.tolist()
    if not recursion.cycles[0].exhausted:
        # The next b of the first cycle is the norm of what H makes of its last vector, outside that
        # cycle.
        inside = reorthogonalize(basis.W[:first, :first]).conj().T @ basis.H[:first, first - 1]
        outside = basis.H2[first - 1, first - 1].real - np.linalg.norm(inside) ** 2
        couplings[0, first - 1] = np.sqrt(max(outside - basis.noise, 0.0))
    refits = [(c, cycle) for c, cycle in enumerate(recursion.cycles) if c and cycle.size]
    for (c, cycle), end in zip(refits, ends, strict=True):
        rows = slice(end - cycle.size, end)
        couplings[c, rows] = _couplings_of_refit(cycle) * np.sign(basis.W[0, rows].real)
    return couplings


def _couplings_of_refit(cycle: Cycle) -> np.ndarray:
    """How H couples the `ritz_vectors`, signed to overlap f_0 positively, to the next Lanczos vector."""
    a, b = cycle.a[: cycle.condensed_at], cycle.b[: cycle.condensed_at]
    omega, c = tridiagonal_eigensystem(a, b[1:])
    kept = np.argmin(np.abs(np.subtract.outer(cycle.ritz_omega, omega)), axis=1)
    # The next b was not kept, so the last one stands in for it.
    return np.sign(c[0, kept]) * c[-1, kept] * (0.0 if cycle.exhausted else b[-1])


def folded_weight(recursion: Recursion) -> float:
    """An estimate of the share of the weight that the time step cannot tell from lower frequencies.

    If nothing is folded, H f_0 lies in the span of the vectors at the times around 0. Folded weight leads
    out of it with the energy 2 pi / tau, but so do the errors of |0> and of f_0, which are taken off.
    """
    grid, basis = recursion.cycles[0].time_grid, recursion.basis()
    if grid is None or recursion.size < _TELLS_FOLDING or not recursion.goal.residuals:
        return 0.0
    residual = basis.leak_matrix()[0, 0].real - _MARGIN * (recursion.reference.variance + basis.noise)
    lost = 1 - basis.b[0] ** 2 / recursion.total_weight
    return max(residual * (grid.step / (2 * np.pi)) ** 2 - _MARGIN * lost, 0.0)

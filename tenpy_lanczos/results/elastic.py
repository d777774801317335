"""The weight of a spectrum at omega = 0."""

import numpy as np

from ..krylov.cuts import is_elastic
from ..krylov.ritz import RitzSet
from ..warning_kinds import WarningKind, has_kind
from .entry import Entry

_ROUNDING = 1e-12
"""A smaller share of the weight is rounding noise."""
_OF_ALL, _OF_ITSELF = 1e-3, 0.01
"""The elastic weight is known if no more than these shares can be missing. The first is the default weight
cut, and the second the usual tolerance."""


def elastic_weight(entry: Entry) -> float:
    """That of the lines at zero, if the other Ritz states cannot hide much more, and else NaN.

    If A stays in the sector of a unique ground state, |<A>|^2 tells it even then.
    """
    found = elastic_lines(entry)
    hidden = sum(p * _hidden_at_zero(ritz, entry.scale) for p, ritz in _ritz_sets(entry))
    if not entry.has_vectors or hidden <= max(_OF_ALL * entry.total_weight, _OF_ITSELF * found):
        return found
    is_degenerate = has_kind(entry.reference_warnings, WarningKind.DEGENERATE_GROUND_STATE)
    if entry.temperature or len(entry.contributions) > 1 or is_degenerate or not entry.operator.neutral:
        return np.nan
    return max(_above_rounding(entry.recursion.mean**2, entry), found)


def elastic_lines(entry: Entry) -> float:
    """The weight of the Ritz states that lie at zero."""
    weights = (
        p * ritz.weight @ is_elastic(ritz.omega, ritz.residual, entry.scale) for p, ritz in _ritz_sets(entry)
    )
    return _above_rounding(sum(weights), entry)


def _above_rounding(weight: float, entry: Entry) -> float:
    return 0.0 if weight <= _ROUNDING * entry.total_weight else float(weight)


def _ritz_sets(entry: Entry) -> list[tuple[float, RitzSet]]:
    return [(each.probability, each.main.basis().ritz()) for each in entry.contributions if each.main.size]


def _hidden_at_zero(ritz: RitzSet, scale: float) -> float:
    """The most weight that the inelastic Ritz states can have at zero.

    H x has no part there for any x, so that weight is at most the least ``|A|0> - H x|^2`` in their span.
    """
    lines = ~is_elastic(ritz.omega, ritz.residual, scale)
    amplitude, omega = ritz.amplitude[lines], ritz.omega[lines]
    # Each state is divided by the norm of what H makes of it, so that the matrix has a unit diagonal.
    norms = np.sqrt(omega**2 + ritz.residual[lines])
    H2 = ritz.H2[np.ix_(lines, lines)] / np.outer(norms, norms)
    np.fill_diagonal(H2, 1.0)
    overlaps = omega * amplitude / norms
    return float(amplitude @ amplitude - (overlaps @ np.linalg.pinv(H2, hermitian=True) @ overlaps).real)

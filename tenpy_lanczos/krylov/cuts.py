"""The defaults of the paper's cuts Omega_cut and r_cut (Sec. IV), and the inelastic weight that they need.

The paper gives its cuts as absolute numbers. Here every threshold is relative to the weight of the spectrum
or to an energy scale, so that a change of units selects the same poles.
"""

from collections.abc import Sequence

import numpy as np

from .basis import Basis
from .ritz import RitzSet

_WEIGHT_CUT = 1e-3
"""The default Omega_cut, as a share of the weight. The paper uses the same number as an absolute weight."""
_RESIDUAL_CUT = 0.5
"""The default r_cut, in units of the square of the model's scale. For the Heisenberg chain this is 0.09 J^2,
close to the 0.1 that the paper uses at L = 24."""
_ALWAYS_ELASTIC, _NEVER_ELASTIC = 1e-6, 2e-2
"""A line this close to zero is elastic whatever its residual, and a line this far from zero never is. Both
are in units of the spectrum's scale."""
PURELY_ELASTIC = 1e-8
"""A spectrum has no inelastic part if that would hold less than this share of the weight."""
_ONE_LEVEL = 1e-7
"""Poles closer than this are one level, whatever their residuals. It is in units of the scale."""


def same_level_within(residual: np.ndarray | float, variance: np.ndarray | float, scale: float) -> np.ndarray:
    """How far a line is likely to lie from its exact level, given its residual and the variance of |0>.

    Lines from different recursions are matched within this distance. As in a system of two levels, it is of
    second order at first, and never exceeds the root of the two.
    """
    spread = np.sqrt(residual + variance)
    return _ONE_LEVEL * scale + spread**2 / (scale + spread)


def is_elastic(omega: np.ndarray, residual: np.ndarray, scale: float) -> np.ndarray:
    """Whether each line lies at zero, within the likely error of its position."""
    return np.abs(omega) <= np.minimum(_ALWAYS_ELASTIC * scale + residual / scale, _NEVER_ELASTIC * scale)


def inelastic(sets: Sequence[tuple[float, RitzSet]], scale: float) -> list[np.ndarray]:
    """The weights of each Ritz set, with zero for the elastic line, which can dwarf all others.

    Each set comes with its probability. If the sets hold nothing but the elastic line, its weight is kept.
    """
    weights = [np.where(is_elastic(ritz.omega, ritz.residual, scale), 0.0, ritz.weight) for _, ritz in sets]
    total = sum(probability * ritz.weight.sum() for probability, ritz in sets)
    rest = sum(probability * weight.sum() for (probability, _), weight in zip(sets, weights, strict=True))
    return weights if rest > PURELY_ELASTIC * total else [ritz.weight for _, ritz in sets]


def inelastic_weight(basis: Basis) -> float:
    (weight,) = inelastic([(1.0, basis.ritz())], basis.scale)
    return float(weight.sum())


def default_weight_cut(inelastic_weight: float, mean_square: float) -> float:
    """A's ``mean_square`` caps the cut, so that one very strong line does not cut off all the others."""
    return _WEIGHT_CUT * min(inelastic_weight, mean_square)


def default_residual_cut(scale: float) -> float:
    return _RESIDUAL_CUT * scale**2

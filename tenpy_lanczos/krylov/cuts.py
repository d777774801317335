"""The weight and the energy by which a spectrum is judged, so that a change of units changes nothing."""

from collections.abc import Sequence

import numpy as np

from .ritz import Basis, RitzSet

_WEIGHT_CUT = 1e-3
"""As a share of the inelastic weight, or of A's mean square: one strong line must not cut off the rest."""
_RESIDUAL_CUT = 0.5
"""In units of the square of the model's scale."""
_ALWAYS_ELASTIC, _NEVER_ELASTIC = 1e-6, 2e-2
"""Frequencies, in units of the model's scale."""
_PURELY_ELASTIC = 1e-8
_ONE_LEVEL = 1e-7
"""Closer poles are one, whatever their residuals. In units of the model's scale."""


def same_level_within(residual: np.ndarray, variance: np.ndarray | float, scale: float) -> np.ndarray:
    """How far from its level a line of another recursion is likely to lie."""
    return _ONE_LEVEL * scale + (residual + variance) / scale


def is_elastic(omega: np.ndarray, residual: np.ndarray, scale: float) -> np.ndarray:
    """Whether each line lies at zero, within the likely error of its position."""
    return np.abs(omega) <= np.minimum(_ALWAYS_ELASTIC * scale + residual / scale, _NEVER_ELASTIC * scale)


def inelastic(sets: Sequence[tuple[float, RitzSet]], scale: float) -> list[np.ndarray]:
    """The weights of Ritz sets without an elastic line, which can dwarf all others; unless there are none.

    Each set comes with its probability.
    """
    weights = [np.where(is_elastic(ritz.omega, ritz.residual, scale), 0.0, ritz.weight) for _, ritz in sets]
    total = sum(probability * ritz.weight.sum() for probability, ritz in sets)
    rest = sum(probability * weight.sum() for (probability, _), weight in zip(sets, weights, strict=True))
    return weights if rest > _PURELY_ELASTIC * total else [ritz.weight for _, ritz in sets]


def inelastic_weight(basis: Basis) -> float:
    (weight,) = inelastic([(1.0, basis.ritz())], basis.scale)
    return float(weight.sum())


def default_weight_cut(inelastic_weight: float, mean_square: float) -> float:
    return _WEIGHT_CUT * min(inelastic_weight, mean_square)


def default_residual_cut(scale: float) -> float:
    return _RESIDUAL_CUT * scale**2

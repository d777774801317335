"""The weight and the energy by which a spectrum is judged, so that a change of units changes nothing."""

import numpy as np

from .ritz import Basis, RitzSet

_WEIGHT_CUT = 5e-4
"""As a share of the inelastic weight."""
_RESIDUAL_CUT = 0.5
"""In units of the square of the model's scale."""
_ALWAYS_ELASTIC, _NEVER_ELASTIC = 1e-6, 2e-2
"""Frequencies, in units of the model's scale."""
_PURELY_ELASTIC = 1e-8


def is_elastic(omega: np.ndarray, residual: np.ndarray, scale: float) -> np.ndarray:
    """Whether each line lies at zero, within the likely error of its position."""
    return np.abs(omega) <= np.minimum(_ALWAYS_ELASTIC * scale + residual / scale, _NEVER_ELASTIC * scale)


def inelastic(ritz: RitzSet, scale: float) -> np.ndarray:
    """The Ritz weights without an elastic line, which can dwarf all others; unless there are no others."""
    weight = np.where(is_elastic(ritz.omega, ritz.residual, scale), 0.0, ritz.weight)
    return weight if weight.sum() > _PURELY_ELASTIC * ritz.weight.sum() else ritz.weight


def inelastic_weight(basis: Basis) -> float:
    return float(inelastic(basis.ritz(), basis.scale).sum())


def default_weight_cut(inelastic_weight: float) -> float:
    return _WEIGHT_CUT * inelastic_weight


def default_residual_cut(scale: float) -> float:
    return _RESIDUAL_CUT * scale**2

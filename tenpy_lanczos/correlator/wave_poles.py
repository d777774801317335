"""The poles of the waves that are summed from sites. Several sites can have a line at the same level of H."""

from dataclasses import replace

import numpy as np
from scipy.optimize import isotonic_regression

from ..krylov.cuts import same_level_within
from .correlator import Correlator
from .lowering import truncation_shift
from .observables import Resolvent
from .pole_errors import error_bound, gaps, is_one_level
from .poles import ListedPoles, coinciding

_LEAST_RADIUS = 10
"""The circle about a level is this many times as wide as the distance within which its lines are joined."""


class WaveLevels:
    """The levels into which the lines of all waves of a correlator are joined.

    ``variance`` is the largest of the reference state, and ``scale`` the energy scale of the spectra.
    """

    def __init__(self, correlator: Correlator, variance: float, scale: float) -> None:
        waves, path = correlator.waves, correlator.path
        assert path is not None
        self._waves, self._path, self._variance, self._scale = waves, path, variance, scale
        self._lines, self._taken = correlator.lines_of_waves
        self._reach = same_level_within(self._lines.residual, variance, scale)
        self._leaders, self._groups = coinciding(self._lines.omega, self._reach)
        self._levels = self._lines.only(self._leaders)
        self._summed = self._weight = self._lines.weight @ self._groups.T
        if len(self._levels) and not path.is_plain_sum:
            self._weight = np.array([_without_negative(self._levels.omega, row) for row in self._summed])
        self._omega_error = self._weight_error = np.full(self._weight.shape, np.nan)
        self._is_one_level = np.zeros(len(self._levels), bool)
        if waves.is_checked and len(self._levels):
            self._estimate_errors()

    def poles(self, wave: int, weight_cut: float, residual_cut: float) -> ListedPoles:
        levels, weight = self._levels, self._weight[wave]
        poles = replace(
            ListedPoles.without_states(levels.omega, weight, levels.residual),
            omega_error=self._omega_error[wave],
            weight_error=self._weight_error[wave],
            resolved=self._is_one_level,
        )
        return poles[(weight > weight_cut) & (levels.residual <= residual_cut)]

    def _estimate_errors(self) -> None:
        omega, reach, weight = self._levels.omega, self._reach[self._leaders], self._weight

        # A weight is the integral of G around a circle over 2 pi i, so its error is about the radius times
        # the error of G there. The circle reaches a third of the way to the next level. Stray lines, which
        # lie inside it but were too far away to join, add to the error.
        radius = np.clip(gaps(omega) / 3, _LEAST_RADIUS * reach, self._scale + _LEAST_RADIUS * reach)
        on_circle = radius * self._waves.error(Resolvent(omega + 1j * radius))
        strays = (np.abs(self._lines.omega - omega[:, None]) <= radius[:, None]) & (self._groups == 0)
        self._weight_error = on_circle + np.abs(self._lines.weight) @ strays.T + np.abs(weight - self._summed)

        spread, of_steps, of_truncation = self._spreads_and_shifts()[:, self._taken[self._leaders]]
        self._is_one_level = is_one_level(spread, of_steps, of_truncation, self._scale)
        error = np.minimum(np.hypot(reach, spread / 2), error_bound(self._levels.residual, self._variance))
        self._omega_error = np.tile(error, (len(weight), 1))
        if self._path.is_of_the_bulk:
            # The levels only sample the bulk's. A pole of uncertain weight may lie halfway to the next.
            doubt = self._weight_error / np.maximum(weight, self._weight_error + np.finfo(float).tiny)
            self._omega_error = np.hypot(self._omega_error, doubt * 3 * radius / 2)

    def _spreads_and_shifts(self) -> np.ndarray:
        """For each line: the root of the residual from the steps, its shift, and that from truncation."""
        rows = []
        for each in self._waves.versions:
            spread = np.linalg.norm(each.steps_leak, axis=0)
            shifts = each.basis.steps_shift(spread), truncation_shift(each.basis, each.ritz.residual)
            rows.append([spread, *shifts])
        return np.hstack(rows)


def _without_negative(omega: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The nearest weights that are not negative, with the same sum.

    A sum over sites gives some levels a negative weight, which makes up for too much on their neighbours. So
    the weight below each frequency is replaced by the nearest function that never falls.
    """
    below, total = np.cumsum(weight), max(weight.sum(), 0.0)
    if len(weight) == 1 or weight.min() >= 0:
        return np.maximum(weight, 0.0)
    rising = isotonic_regression(below[:-1], weights=np.diff(omega)).x
    return np.diff(rising.clip(0.0, total), prepend=0.0, append=total)

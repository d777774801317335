"""The isolated lines of an infinite system, such as magnons and bound states.

The overlaps of the evolved vectors at one momentum are W(t, t') = C(t' - t), and the step in time has the
same elements, shifted by one. As in the paper, they give Ritz values. Those in a continuum move and lose
weight as the basis grows, while a pole stays as it is. W holds C(-t) too, and so it tells lines apart at
half the time that the continuation of a curve needs.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.linalg

from ...methods.windows.record import SourceSet, Times
from ..observables import Evolution
from ..poles import ListedPoles
from .divergences import is_critical
from .elements import RealSpectra, UniformElements, check_share

_AGREE, _SETTLED = 0.05, 0.01
"""A line is listed if its weight is known to the first share. It is one level if the last times have changed
its weight by less than the second."""
_WIDEST, _NARROW = 0.7, 0.1
"""A listed line is narrower than the first number over the last time. Critical and warm states have continua
that are as narrow, so there a line is one level only within the second, in the check too. Even
then its width counts as an error of its position."""
_NEIGHBOUR = 0.02
"""A line with this share of a pole's weight must lie further from it than pi over the last time. Otherwise
both may be parts of one narrow continuum."""
_ABOVE_THE_NOISE = 3.0
"""An eigenvalue of W counts from this many times the size of the most negative one on."""
_LEAST_ERROR = 1e-7


class RitzLines:
    """The Ritz values of the step in time and their weights, from ``C`` with this ``noise`` in each value."""

    def __init__(self, C: np.ndarray, times: Times, noise: float) -> None:
        n, overlaps = len(C) - 1, scipy.linalg.toeplitz(C.conj(), C)
        values, vectors = np.linalg.eigh(overlaps[:n, :n])
        counts = values > max(noise * n, -_ABOVE_THE_NOISE * values.min(initial=0.0))
        basis = vectors[:, counts] / np.sqrt(values[counts])
        ratios, states = np.linalg.eig(basis.conj().T @ overlaps[:n, 1:] @ basis)
        self.t, self._states, self._C = times.step * np.arange(n), (basis @ states).T, C[:n]
        self.omega = times.lowest + (-np.angle(ratios) / times.step - times.lowest) % (2 * np.pi / times.step)
        self.width = np.sqrt(np.abs(1 - np.abs(ratios) ** 2)) / times.step
        """The root of the residual. Noise can give that either sign."""
        # A state is a polynomial of the step. Its value at its own line gives the weight to second order.
        at_its_line = np.sum(self._states * np.exp(-1j * np.outer(self.omega, self.t)), axis=1)
        self.weight = 1 / np.abs(at_its_line) ** 2

    def nearest(self, omega: np.ndarray) -> np.ndarray:
        """Rows with the position, the weight and the width of the line next to each ``omega``."""
        if not len(self.omega):
            return np.array([omega, 0 * omega, 0 * omega])
        nearest = np.abs(self.omega - omega[:, None]).argmin(axis=1)
        return np.array([self.omega, self.weight, self.width])[:, nearest]

    def cross_weights(self, elements: np.ndarray) -> np.ndarray:
        """The weights as [line, B] of some ``elements`` <B^dag(t) A>, which are given as [B, t]."""
        return np.inner(self._states, elements) * (self.weight / (self._states @ self._C))[:, None]


def isolated_lines(
    elements: UniformElements, row: int, weight_cut: float, cross: UniformElements, cross_rows: Sequence[int]
) -> ListedPoles:
    """The poles of one spectrum, with the elastic line of a single site."""
    elastic = elements.elastic[[row]]
    error = sum(term.elastic_error[row] for term in elements.terms) + _LEAST_ERROR * elastic
    at_zero = _listed(np.zeros(1), elastic, np.zeros(1), error, np.ones(1, bool))
    found = [replace(at_zero, cross_weight=cross.elastic[None, cross_rows] + 0j)]
    for term in [] if elements.diverges[row] else elements.terms:
        for _, spectra in term.parts:
            lines = RitzLines(spectra.measured[row], spectra.times, spectra.noise)
            if (candidates := _stand_alone(lines, term.record.main.time, weight_cut)).any():
                of_cross = [cross.inelastic_lines(n).value(Evolution(lines.t)) for n in cross_rows]
                weights = lines.cross_weights(np.reshape(of_cross, (len(cross_rows), len(lines.t))))
                poles = replace(_judged(lines, spectra, row, term.record), cross_weight=weights)
                found.append(poles[candidates])
    poles = ListedPoles.joined(found)
    poles = poles[(poles.weight >= weight_cut) & (poles.weight_error < _AGREE * poles.weight)]
    if not elements.is_checked:
        poles = poles.with_errors(poles.omega * np.nan, poles.omega * np.nan, np.zeros(len(poles), bool))
    return poles[np.argsort(poles.omega)]


def _listed(omega: np.ndarray, weight: np.ndarray, *errors: np.ndarray) -> ListedPoles:
    return ListedPoles.without_states(omega, weight, np.full(len(omega), np.nan)).with_errors(*errors)


def _stand_alone(lines: RitzLines, time: float, weight_cut: float) -> np.ndarray:
    are_close = np.abs(lines.omega - lines.omega[:, None]) * time < np.pi
    are_apart = are_close @ lines.weight < (1 + _NEIGHBOUR) * lines.weight
    return are_apart & (lines.width * time < _WIDEST) & (lines.weight >= weight_cut)


def _judged(lines: RitzLines, spectra: RealSpectra, row: int, record: SourceSet) -> ListedPoles:
    """The ``lines`` with their errors."""

    def nearest(C: np.ndarray, times: Times) -> np.ndarray:
        return RitzLines(C, times, spectra.noise).nearest(lines.omega)

    earlier = [nearest(spectra.measured[row, :count], spectra.times) for count in spectra.earlier_counts]
    by_steps, width = np.abs(earlier - lines.nearest(lines.omega)).max(axis=0), lines.width
    by_check, time = 0 * by_steps, record.main.time
    if beside := spectra.beside_the_check(row):
        ours, theirs = (nearest(C, beside.times) for C in (beside.ours, beside.theirs))
        by_check, width = check_share(record) * np.abs(ours - theirs), np.maximum(width, theirs[2])
    omega_error, weight_error, _ = np.hypot(by_steps, by_check)

    may_be_a_continuum = is_critical(record) or not record.main.has_lower_edge
    return _listed(
        lines.omega,
        lines.weight,
        np.hypot(omega_error, may_be_a_continuum * width) + _LEAST_ERROR / time,
        weight_error + _LEAST_ERROR * lines.weight,
        (by_steps[1] <= _SETTLED * lines.weight) & (may_be_a_continuum * width * time <= _NARROW),
    )

"""The paper's way to the thermodynamic limit: each weight is divided by its pole's interval, Eq. (11).

That works only if the poles are neighbours in one continuum, so a point is flagged where they may not be.
"""

from dataclasses import dataclass

import numpy as np

from ..correlator.pole_errors import gaps
from ..errors import InputError
from ..exact import two_spinon_bounds
from ..krylov.selection import levels
from .spectra import Spectrum

_LIGHT = 0.2
"""A pole with less than this share of each neighbour's weight is of another kind, such as a four-spinon pole
among two-spinon poles. A larger share of unselected weight means that a pole is missing."""
_BLEND = 0.3
"""A pole may be a blend if the root of its residual exceeds this share of the distance to its neighbour.
Among evenly spaced levels, an equal blend of two has a share of one third."""
_WIDE = 1.6
"""A gap that is this many times those beside it probably lacks a pole. It lies between 1,
for evenly spaced poles, and 2, for a missing one."""
_COVERED = 0.1
"""A level counts as selected if its squared overlaps with the poles add up to this."""


@dataclass(frozen=True)
class Rescaled:
    """Points on the spectral function of the infinite system.

    Each field has one item for every selected pole but the last, which has no interval.
    """

    omega: np.ndarray
    density: np.ndarray
    """The weight divided by the interval Delta. It is NaN where Delta is not positive."""
    doubts: tuple[str, ...]
    """Why each point cannot be trusted. The text is empty if it can."""
    omega_error: np.ndarray
    density_error: np.ndarray
    """It follows from the errors of the weight and of the interval's ends, and allows for no missing pole."""

    @property
    def trusted(self) -> np.ndarray:
        return np.array([not doubt for doubt in self.doubts], bool)


def intervals(omega: np.ndarray, lower_edge: float) -> np.ndarray:
    """Eq. (11): ``Delta_n = (omega_{n+1} - omega_{n-1}) / 2``. The first one starts at ``lower_edge``."""
    return np.diff((omega[1:] + omega[:-1]) / 2, prepend=lower_edge)


def continuum_momentum(spectrum: Spectrum) -> float | None:
    """The k of the infinite chain that a spectrum approaches.

    For a sine mode of Eq. (2) it is taken as pi l / L, so that l = L gives pi at every length.
    """
    A, run = spectrum.operator, spectrum.run
    return A.k if run.periodic or A.l is None else np.pi * A.l / run.L


def rescale(spectrum: Spectrum, lower_edge: float | None = None) -> Rescaled:
    """Divide the selected weights by their intervals, which puts different lengths on one curve.

    ``lower_edge`` is where the continuum begins. For the Heisenberg chain it is known.
    """
    if spectrum.run.is_infinite:
        raise InputError(f"{spectrum.label} is that of an infinite system already. Use the broadened curve.")
    if spectrum.evaluation.path is not None:
        raise InputError(f"{spectrum.label} is a sum over sites. To rescale, run that wave vector by itself.")
    if spectrum.run.is_purified:
        raise InputError(
            f"{spectrum.label} cannot be rescaled: at a temperature, a Ritz value stands for many lines, and "
            "the continuum has no edge. Use the broadened curve."
        )
    J, k = spectrum.run.heisenberg_J, continuum_momentum(spectrum)
    if lower_edge is None:
        if J is None or k is None:
            raise InputError(
                f"{spectrum.label}: the lower edge of this continuum is not known. "
                "Give it as lower_edge, or --lower-edge."
            )
        lower_edge = J * float(two_spinon_bounds(k)[0])
    if len(spectrum.omega) < 2:
        return Rescaled(np.zeros(0), np.zeros(0), (), np.zeros(0), np.zeros(0))
    delta = intervals(spectrum.omega, lower_edge)
    reasons = _doubts(spectrum) | {"the lower edge lies above this interval": np.append(delta <= 0, False)}
    doubts = tuple("; ".join(why for why, marked in reasons.items() if marked[n]) for n in range(len(delta)))
    density = spectrum.weight[:-1] / np.where(delta > 0, delta, np.nan)
    density_error = density * _relative_error(spectrum, delta)
    return Rescaled(spectrum.omega[:-1], density, doubts, spectrum.omega_error[:-1], density_error)


def _relative_error(spectrum: Spectrum, delta: np.ndarray) -> np.ndarray:
    """The relative error of each weight / Delta. The lower edge is taken as exact."""
    midpoint_error = (spectrum.omega_error[1:] + spectrum.omega_error[:-1]) / 2
    delta_error = np.hypot(midpoint_error, np.append(0.0, midpoint_error[:-1]))
    return np.hypot(spectrum.weight_error[:-1] / spectrum.weight[:-1], delta_error / np.abs(delta))


def _unselected_weight(spectrum: Spectrum) -> np.ndarray:
    """The weight that no selected pole accounts for, in each gap between them. Gap n lies below pole n."""
    omega, contributions = spectrum.omega, spectrum.evaluation.own_entry(spectrum.row).contributions
    total = np.zeros(len(omega) + 1)
    for contribution in (each for each in contributions if each.main.size):
        basis = contribution.main.basis()
        last = levels(basis)
        if len(contributions) > 1:  # A pole has the state of only one member, so positions must decide.
            covered = np.any(np.abs(last.omega - omega[:, None]) <= spectrum.error_bound[:, None], axis=0)
        else:
            overlaps = spectrum.findings.poles.coefficients.conj() @ basis.W @ last.coefficients.T
            covered = np.sum(np.abs(overlaps) ** 2, axis=0) >= _COVERED
        weight = contribution.probability * last.weight * ~covered
        total += np.bincount(np.searchsorted(omega, last.omega), weight, len(total))
    return total


def _doubts(spectrum: Spectrum) -> dict[str, np.ndarray]:
    """For each reason to distrust a point, a mask of the poles whose weight or interval it affects."""
    missing_below = _may_lack_a_pole_below(spectrum)
    light, blends = _are_light(spectrum.weight), _may_be_blends(spectrum)
    return {
        "a pole next to it may be missing": missing_below | np.append(missing_below[1:], False),
        "it or a neighbour is a light pole of another kind": _with_neighbours(light),
        "it or a neighbour may be a blend of poles": _with_neighbours(blends),
    }


def _may_lack_a_pole_below(spectrum: Spectrum) -> np.ndarray:
    """Whether the gap below each pole holds much unselected weight, or is unusually wide."""
    weight, steps = spectrum.weight, np.diff(spectrum.omega)
    lighter_end = np.minimum(weight, np.append(weight[0], weight[:-1]))
    missing = _unselected_weight(spectrum)[:-1] > _LIGHT * lighter_end
    missing[1:] |= (steps > _WIDE * _neighbours(steps, 0.0).max(axis=0)) & (len(steps) > 1)
    return missing


def _are_light(weight: np.ndarray) -> np.ndarray:
    light = weight < _LIGHT * _neighbours(weight, np.inf).min(axis=0)
    # Weights fall steeply at the upper edge, so the last pole has to be lighter still.
    light[-1] &= weight[-1] < _LIGHT**2 * weight[-2]
    return light


def _may_be_blends(spectrum: Spectrum) -> np.ndarray:
    return np.sqrt(spectrum.residual) > _BLEND * gaps(spectrum.omega)


def _neighbours(values: np.ndarray, outside: float) -> np.ndarray:
    """The value before and the value after each one, as two rows. ``outside`` is used beyond the ends."""
    padded = np.pad(values, 1, constant_values=outside)
    return np.array([padded[:-2], padded[2:]])


def _with_neighbours(marked: np.ndarray) -> np.ndarray:
    return np.convolve(marked, np.ones(3))[1:-1] > 0

"""The paper's way to the thermodynamic limit: each weight over the interval that its pole stands for."""

from typing import Any
from dataclasses import dataclass, field

import numpy as np

from ..errors import InputError
from .spectrum import Spectrum
from ..krylov.selection import levels

_LIGHT = 0.2
"""A pole below this share of both its neighbours is of another kind; one above it must not be missed."""
_BLEND = 0.3
"""A blend of two equal poles has an error bound of a third of its distance to the next."""
_WIDE = 1.6
"""A gap this many times those beside it probably lacks a pole."""


@dataclass(frozen=True)
class Rescaled:
    """One point for each selected pole but the last, which has no interval."""

    omega: np.ndarray
    density: np.ndarray
    """weight / Delta."""
    doubts: tuple[str, ...]
    """Why a point cannot be trusted; empty text if it can."""
    omega_error: np.ndarray = field(default_factory=lambda: np.zeros(0))
    density_error: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """Estimated, from the errors of the weight and of the interval's ends. It counts no missing pole."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle from the first release lacks the fields that have defaults."""
        Rescaled.__init__(self, **state)

    @property
    def trusted(self) -> np.ndarray:
        return np.array([not doubt for doubt in self.doubts], bool)


def intervals(omega: np.ndarray, lower_edge: float) -> np.ndarray:
    """``Delta_n = (omega_{n+1} - omega_{n-1}) / 2``; the first interval starts at ``lower_edge``."""
    return np.diff((omega[1:] + omega[:-1]) / 2, prepend=lower_edge)


def continuum_momentum(spectrum: Spectrum) -> float | None:
    """The k of the infinite chain that a spectrum approaches: pi l / L for a sine mode, so pi at l = L."""
    subject = spectrum.entry.operator
    if subject.periodic or subject.l is None:
        return subject.k
    return np.pi * subject.l / subject.L


def rescale(spectrum: Spectrum, lower_edge: float | None = None) -> Rescaled:
    """The selected weights over their intervals, which different lengths put on one curve.

    ``lower_edge`` is where the continuum begins. For the Heisenberg chain it is known.
    """
    if spectrum.entry.path is not None:
        raise InputError(f"{spectrum.label} is a sum over sites. To rescale, run that wave vector by itself.")
    J, k = spectrum.entry.operator.heisenberg_J, continuum_momentum(spectrum)
    if lower_edge is None:
        if J is None or k is None:
            raise InputError(
                f"{spectrum.label}: the lower edge of this continuum is not known. "
                "Give it as lower_edge, or --lower-edge."
            )
        lower_edge = J * np.pi / 2 * abs(np.sin(k))
    if len(spectrum.omega) < 2:
        return Rescaled(np.zeros(0), np.zeros(0), ())
    delta = intervals(spectrum.omega, lower_edge)
    reasons = _doubts(spectrum) | {"the lower edge lies above this interval": np.append(delta <= 0, False)}
    doubts = tuple("; ".join(why for why, marked in reasons.items() if marked[n]) for n in range(len(delta)))
    density = spectrum.weight[:-1] / np.where(delta > 0, delta, np.nan)
    midpoint_error = (spectrum.omega_error[1:] + spectrum.omega_error[:-1]) / 2
    delta_error = np.hypot(midpoint_error, np.append(0.0, midpoint_error[:-1]))
    relative_error = np.hypot(spectrum.weight_error[:-1] / spectrum.weight[:-1], delta_error / np.abs(delta))
    return Rescaled(spectrum.omega[:-1], density, doubts, spectrum.omega_error[:-1], density * relative_error)


def _unselected_weight(spectrum: Spectrum) -> np.ndarray:
    """In each gap between the selected poles. Gap n lies below pole n."""
    omega, parts = spectrum.omega, spectrum.entry.contributions
    total = np.zeros(len(omega) + 1)
    for part in (part for part in parts if part.main.size):
        basis = part.main.basis()
        last = levels(basis)
        if len(parts) > 1:  # a pole keeps the state of one member only
            covered = np.any(np.abs(last.omega - omega[:, None]) <= spectrum.error_bound[:, None], axis=0)
        else:
            overlaps = spectrum.findings.poles.coefficients.conj() @ basis.W @ last.coefficients.T
            covered = np.sum(np.abs(overlaps) ** 2, axis=0) >= 0.1
        weight = part.probability * last.weight * ~covered
        total += np.bincount(np.searchsorted(omega, last.omega), weight, len(total))
    return total


def _doubts(spectrum: Spectrum) -> dict[str, np.ndarray]:
    """For each reason, the poles whose weight or interval it touches."""
    omega, weight = spectrum.omega, spectrum.weight

    def with_neighbours(marked: np.ndarray) -> np.ndarray:
        return np.convolve(marked, np.ones(3))[1:-1] > 0

    def beside(values: np.ndarray, outside: float) -> np.ndarray:
        padded = np.pad(values, 1, constant_values=outside)
        return np.array([padded[:-2], padded[2:]])

    left_out = _unselected_weight(spectrum)
    missed = left_out[:-1] > _LIGHT * np.minimum(weight, np.append(weight[0], weight[:-1]))
    gaps = np.diff(omega)
    missed[1:] |= (gaps > _WIDE * beside(gaps, 0.0).max(axis=0)) & (len(gaps) > 1)
    light = weight < _LIGHT * beside(weight, np.inf).min(axis=0)
    light[-1] &= weight[-1] < _LIGHT**2 * weight[-2]  # weights fall steeply at the upper edge
    nearest = np.minimum(np.append(np.inf, gaps), np.append(gaps, np.inf))
    return {
        "a pole next to it may be missing": missed | np.append(missed[1:], False),
        "it or a neighbour is a light pole of another kind": with_neighbours(light),
        "it or a neighbour may be a blend of poles": with_neighbours(
            np.sqrt(spectrum.residual) > _BLEND * nearest
        ),
    }

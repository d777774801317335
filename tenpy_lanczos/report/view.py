"""The broadening and the ranges of pictures and columns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..errors import InputError
from ..results.spectrum import Spectrum

TRUSTED_WITHIN = 0.01
"""C(t) counts as good while its error is below this share of the inelastic weight. It is a round choice."""

# The following numbers only decide what is shown by default, and are round choices.
_LONGEST_TIME = 200.0
"""The default range of times ends here at the latest, in units of 1 / scale."""
_FEWEST_POINTS, _MOST_POINTS = 800, 20_000
"""The limits on the length of a grid of frequencies or times."""
_BAND_QUANTILES = (0.001, 0.996)
"""The shares of the weight that lie below the two ends of the band."""


@dataclass(frozen=True)
class View:
    """What the command line can choose about a curve. The methods fill in each None from the spectra."""

    eta: float | None = None
    shape: Literal["lorentzian", "gaussian"] = "lorentzian"
    omega_max: float | None = None
    lower_edge: float | None = None
    t_max: float | None = None
    beta: float | None = None

    def width(self, spectra: Sequence[Spectrum]) -> float:
        """The broadening. Its default is the eta of ``converge``, or else a quarter of the energy scale."""
        targets = [spectrum.entry.converge for spectrum in spectra]
        converged = max((target.eta or 0.0 for target in targets if target), default=0.0)
        return self.eta or converged or float(f"{_scale(spectra) / 4:.1g}")

    def grid(self, spectra: Sequence[Spectrum]) -> np.ndarray:
        """Real frequencies, five to a `width`. By default they cover zero and 99.5% of all weight."""
        (low, high), margin = _band(spectra), 4 * self.width(spectra)
        low = low - margin if low < margin / 4 else 0.0
        high = max(high + margin, 0.0) if self.omega_max is None else self.omega_max
        if high <= low:
            raise InputError(f"--omega-max is {high:g}, below all weight. Give one above {low:g}.")
        return _points(low, high, 5 * (high - low) / self.width(spectra))

    def frequencies(self, spectra: Sequence[Spectrum]) -> np.ndarray:
        """The z of G(z): Matsubara frequencies if `beta` is given, and otherwise `grid` + i `width`."""
        if self.beta is None:
            return self.grid(spectra) + 1j * self.width(spectra)
        highest = self.omega_max or 10 * np.abs(_band(spectra)).max()
        n = np.arange(int(np.clip(highest * self.beta / (2 * np.pi), 1, _MOST_POINTS)))
        is_fermionic = all(spectrum.entry.operator.fermionic for spectrum in spectra)
        return 1j * np.pi / self.beta * (2 * n + (1 if is_fermionic else 2))

    def times(self, spectra: Sequence[Spectrum]) -> np.ndarray:
        """The times of C(t). By default they reach twice as far as the best of the spectra is good."""
        end = self.t_max
        if end is None:
            t = np.linspace(0, _LONGEST_TIME / _scale(spectra), 1001)
            end = np.clip(2 * max(trusted_until(spectrum, t) for spectrum in spectra), t[100], t[-1])
        return _points(0, end, 4 * end * np.abs(_band(spectra)).max())


def trusted_until(spectrum: Spectrum, t: np.ndarray) -> float:
    """The last of the times ``t`` at which C(t) is good, or 0 if there is none or the error is unknown."""
    inelastic = spectrum.total_weight - np.nan_to_num(spectrum.findings.elastic_weight)
    return float(t[spectrum.correlation_error(t) <= TRUSTED_WITHIN * inelastic].max(initial=0.0))


def _points(start: float, end: float, wanted: float) -> np.ndarray:
    return np.linspace(start, end, int(np.clip(wanted, _FEWEST_POINTS, _MOST_POINTS)))


def _scale(spectra: Sequence[Spectrum]) -> float:
    return spectra[0].entry.model_scale


def _band(spectra: Sequence[Spectrum]) -> np.ndarray:
    """The two frequencies between which nearly all weight of the spectra lies."""
    omega = np.concatenate([spectrum.findings.ritz_omega for spectrum in spectra])
    weight = np.abs(np.concatenate([spectrum.findings.ritz_weight for spectrum in spectra]))
    order = np.argsort(omega)
    ends = np.searchsorted(np.cumsum(weight[order]), weight.sum() * np.array(_BAND_QUANTILES))
    return omega[order][ends]

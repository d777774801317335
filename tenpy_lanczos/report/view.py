"""The broadening and the ranges of pictures and columns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..errors import InputError
from ..results.spectrum import Spectrum

TRUSTED_WITHIN = 0.01
"""The error of C(t), over the inelastic weight, up to which it counts as good."""
_LONGEST = 200.0
"""The default range of times ends here at the latest, in units of 1 / scale."""


@dataclass(frozen=True)
class View:
    """What the command line can choose; None leaves it to the data."""

    eta: float | None = None
    shape: Literal["lorentzian", "gaussian"] = "lorentzian"
    omega_max: float | None = None
    lower_edge: float | None = None
    t_max: float | None = None
    beta: float | None = None

    def width(self, spectra: Sequence[Spectrum]) -> float:
        """By default the one for which the runs were converged."""
        targets = [spectrum.entry.converge for spectrum in spectra]
        converged = max((target.eta or 0.0 for target in targets if target), default=0.0)
        return self.eta or converged or float(f"{_scale(spectra) / 4:.1g}")

    def grid(self, spectra: Sequence[Spectrum]) -> np.ndarray:
        """Frequencies that hold zero and 99.5% of all weight."""
        (low, high), margin = _band(spectra), 4 * self.width(spectra)
        low = low - margin if low < margin / 4 else 0.0
        high = max(high + margin, 0.0) if self.omega_max is None else self.omega_max
        if high <= low:
            raise InputError(f"--omega-max is {high:g}, below all weight. Give one above {low:g}.")
        return np.linspace(low, high, int(np.clip(5 * (high - low) / self.width(spectra), 800, 20_000)))

    def frequencies(self, spectra: Sequence[Spectrum]) -> np.ndarray:
        """The z of G(z): Matsubara frequencies with `beta`, and else those of `grid`, above the real axis."""
        if self.beta is None:
            return self.grid(spectra) + 1j * self.width(spectra)
        highest = self.omega_max or 10 * np.abs(_band(spectra)).max()
        n = np.arange(int(np.clip(highest * self.beta / (2 * np.pi), 1, 20_000)))
        is_fermionic = all(spectrum.entry.operator.fermionic for spectrum in spectra)
        return 1j * np.pi / self.beta * (2 * n + (1 if is_fermionic else 2))

    def times(self, spectra: Sequence[Spectrum]) -> np.ndarray:
        """By default, twice as far as any of them is good."""
        end = self.t_max
        if end is None:
            t = np.linspace(0, _LONGEST / _scale(spectra), 1001)
            end = np.clip(2 * max(trusted_until(spectrum, t) for spectrum in spectra), t[100], t[-1])
        return np.linspace(0, end, int(np.clip(4 * end * np.abs(_band(spectra)).max(), 800, 20_000)))


def trusted_until(spectrum: Spectrum, t: np.ndarray) -> float:
    """The last of these ascending times at which C(t) is good; 0 if there is none, or that is not known."""
    inelastic = spectrum.total_weight - np.nan_to_num(spectrum.findings.elastic_weight)
    return float(t[spectrum.correlation_error(t) <= TRUSTED_WITHIN * inelastic].max(initial=0.0))


def _scale(spectra: Sequence[Spectrum]) -> float:
    return spectra[0].entry.scale


def _band(spectra: Sequence[Spectrum]) -> np.ndarray:
    omega = np.concatenate([spectrum.findings.ritz_omega for spectrum in spectra])
    weight = np.abs(np.concatenate([spectrum.findings.ritz_weight for spectrum in spectra]))
    order = np.argsort(omega)
    return omega[order][np.searchsorted(np.cumsum(weight[order]), weight.sum() * np.array([0.001, 0.996]))]

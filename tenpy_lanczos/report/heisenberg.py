"""What pictures add if the model is the spin-1/2 Heisenberg chain, whose two-spinon continuum is known."""

import numpy as np
from matplotlib.axes import Axes

from ..exact import two_spinon_bounds, two_spinon_structure_factor
from ..results.neutrons import TIMES_SZ
from ..results.rescaling import continuum_momentum
from ..results.spectra import Spectrum

_TIMES_SZ = TIMES_SZ | {"Sigmaz": 4, "Sigmax": 4, "Sigmay": 4}
"""The weights of each operator over those of S^z."""


def is_in_units_of_J(spectrum: Spectrum) -> bool:
    return spectrum.run.heisenberg_J == 1


def has_known_edge(spectrum: Spectrum) -> bool:
    return bool(spectrum.run.heisenberg_J) and spectrum.k is not None


def draw_bounds(ax: Axes, spectrum: Spectrum, k_over_pi: np.ndarray) -> None:
    """Draw the edges of the continuum, Eq. (4), on a map that spans these momenta."""
    if J := spectrum.run.heisenberg_J:
        fine = np.linspace(k_over_pi[0], k_over_pi[-1], 401)
        lower, upper = two_spinon_bounds(np.pi * fine)
        ax.plot(fine, J * lower, color="white", ls="--", lw=1, label="two-spinon\nbounds")
        ax.plot(fine, J * upper, color="white", ls="--", lw=1)
        ax.legend(frameon=False, labelcolor="white", loc="upper left", fontsize=9)


def draw_two_spinons(ax: Axes, spectrum: Spectrum, power: int) -> None:
    """Draw the exact two-spinon curve of the infinite chain, times ``omega**power``."""
    J, k, opname = spectrum.run.heisenberg_J, continuum_momentum(spectrum), spectrum.operator.opname
    if J and k is not None and opname in _TIMES_SZ:
        omega = np.linspace(*two_spinon_bounds(k), 202)[1:-1]
        exact = _TIMES_SZ[opname] * two_spinon_structure_factor(k, omega) / J * (J * omega) ** power
        ax.plot(J * omega, exact, "k", lw=1, label=r"two spinons, $L = \infty$", zorder=0)

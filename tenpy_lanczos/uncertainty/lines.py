"""Lines with complex amplitudes, and the functions of them that users plot."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.special

Kernel = Callable[[np.ndarray], np.ndarray]
"""Takes the frequencies of lines, and gives what a line of unit weight adds, as [..., line]."""
Cross = int | slice | None
"""The place of B, or None for A. Several give a result with a further, first index."""


@dataclass(frozen=True)
class Lines:
    omega: np.ndarray
    amplitude: np.ndarray
    """<n|A|0>."""
    cross_amplitude: np.ndarray
    """<n|B|0> as [B, n]."""

    def weight(self, cross: Cross = None) -> np.ndarray:
        if cross is None:
            return np.abs(self.amplitude) ** 2
        return self.cross_amplitude[cross].conj() * self.amplitude

    def response(self, kernel: Kernel, cross: Cross = None) -> np.ndarray:
        return np.inner(self.weight(cross), kernel(self.omega))

    def weight_within(self, centre: np.ndarray, radius: np.ndarray) -> np.ndarray:
        return (np.abs(self.omega - centre[:, None]) <= radius[:, None]) @ self.weight()


def resolvent(z: np.ndarray) -> Kernel:
    """That of G(z). Its imaginary part is -pi times a Lorentzian."""
    return lambda omega: 1 / (z[..., None] - omega)


def evolution(t: np.ndarray) -> Kernel:
    """That of C(t)."""
    return lambda omega: np.exp(-1j * t[..., None] * omega)


def gaussian_resolvent(z: np.ndarray) -> Kernel:
    """The same for a Gaussian whose standard deviation is the imaginary part of z."""
    centre, width = z.real[..., None], np.sqrt(2) * z.imag[..., None]
    return lambda omega: -1j * np.sqrt(np.pi) / width * scipy.special.wofz((centre - omega) / width)

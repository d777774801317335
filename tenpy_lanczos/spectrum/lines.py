"""Lines with complex amplitudes, and the functions of them that users plot."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.special

Kernel = Callable[[np.ndarray], np.ndarray]
"""Takes the frequencies of lines, and gives what a line of unit weight adds, as [..., line]."""


@dataclass(frozen=True)
class Lines:
    omega: np.ndarray
    amplitude: np.ndarray
    """<n|A|0>."""
    cross_amplitude: np.ndarray
    """<n|B|0> as [B, n]."""

    def weight(self, cross: int | None = None) -> np.ndarray:
        if cross is None:
            return np.abs(self.amplitude) ** 2
        return self.cross_amplitude[cross].conj() * self.amplitude

    def response(self, kernel: Kernel, cross: int | None = None) -> np.ndarray:
        return kernel(self.omega) @ self.weight(cross)

    def weight_within(self, centre: np.ndarray, radius: np.ndarray) -> np.ndarray:
        return (np.abs(self.omega - centre[:, None]) <= radius[:, None]) @ self.weight()


def resolvent(z: np.ndarray) -> Kernel:
    """That of G(z). Its imaginary part is -pi times a Lorentzian."""
    return lambda omega: 1 / (z[..., None] - omega)


def gaussian_resolvent(z: np.ndarray) -> Kernel:
    """The same for a Gaussian whose standard deviation is the imaginary part of z."""
    centre, width = z.real[..., None], np.sqrt(2) * z.imag[..., None]
    return lambda omega: -1j * np.sqrt(np.pi) / width * scipy.special.wofz((centre - omega) / width)

"""A spectrum as a set of lines, and the kernels that turn it into G(z), a broadened curve or C(t)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.special

Kernel = Callable[[np.ndarray], np.ndarray]
"""A kernel takes the frequencies of lines, and returns what each adds per unit weight, as [..., line]."""
Cross = int | slice | None
"""The index of the cross operator B, or None for B = A. A slice gives the result a first axis over B."""


@dataclass(frozen=True)
class Lines:
    """The terms of the Lehmann sum, Eq. (7): the frequency of each state |n>, and its amplitudes.

    All amplitudes of a line refer to the same phase of |n>, so the weights do not depend on that phase.
    """

    omega: np.ndarray
    amplitude: np.ndarray
    """<n|A|0>."""
    cross_amplitude: np.ndarray
    """<n|B|0> as [B, n]."""

    def weight(self, cross: Cross = None) -> np.ndarray:
        """<0|B^dag|n><n|A|0> for each line."""
        if cross is None:
            return np.abs(self.amplitude) ** 2
        return self.cross_amplitude[cross].conj() * self.amplitude

    def response(self, kernel: Kernel, cross: Cross = None) -> np.ndarray:
        """The sum over the lines of weight times kernel."""
        return np.inner(self.weight(cross), kernel(self.omega))

    def weight_within(self, centre: np.ndarray, radius: np.ndarray) -> np.ndarray:
        """A's weight within ``radius[i]`` of each ``centre[i]``."""
        return (np.abs(self.omega - centre[:, None]) <= radius[:, None]) @ self.weight()


def resolvent(z: np.ndarray) -> Kernel:
    """The kernel of G(z). Its imaginary part is -pi times a Lorentzian."""
    return lambda omega: 1 / (z[..., None] - omega)


def evolution(t: np.ndarray) -> Kernel:
    """The kernel of C(t)."""
    return lambda omega: np.exp(-1j * t[..., None] * omega)


def gaussian_resolvent(z: np.ndarray) -> Kernel:
    """A kernel like `resolvent`, whose imaginary part is -pi times a Gaussian of standard deviation Im z."""
    centre, width = z.real[..., None], np.sqrt(2) * z.imag[..., None]
    return lambda omega: -1j * np.sqrt(np.pi) / width * scipy.special.wofz((centre - omega) / width)

"""What users compute from a spectrum.

Each observable is a kernel k, summed over the lines: sum_n w_n k(omega_n).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.special
from scipy.integrate import cumulative_trapezoid

from .constants import FINEST


class WorstCase(NamedTuple):
    """The most that can follow if H leads out of the basis, to states of whatever energy does most harm."""

    value: np.ndarray
    """The error of the observable for B = A. It is of second order, since what leaves must also come back."""
    state: np.ndarray
    """The norm of the error of k(H) A|0>. It is of first order, and a cross operator can see it."""


class Observable(ABC):
    """One function of the spectrum, at an array of points."""

    def is_like(self, other: "Observable") -> bool:
        """Whether both are the same function at the same points."""
        return type(self) is type(other) and all(
            map(np.array_equal, vars(self).values(), vars(other).values())
        )

    def forward(self) -> "Observable":
        """The like of it that depends on C(t > 0) alone, and has the same error."""
        return self

    @abstractmethod
    def before_moving(self, slope: float, shift: float) -> tuple["Observable", float]:
        """The like of it for lines that will go to ``slope * omega + shift``, and its error's factor."""

    @abstractmethod
    def kernel(self, omega: np.ndarray) -> np.ndarray:
        """What a line of unit weight at each omega adds, as [point, line]."""

    @abstractmethod
    def of_unit_weight(self, width: float) -> np.ndarray:
        """The most that a unit of weight can add if it is spread over this ``width``, wherever it lies."""

    @abstractmethod
    def worst_case(self, omega: np.ndarray, amplitude: np.ndarray, leak: np.ndarray) -> WorstCase:
        """For ``sum_n amplitude[..., n] y_n``, if H couples y_n to outside state k by ``leak[k, n]``."""

    @abstractmethod
    def envelope(self, error_of: Callable[["Observable"], np.ndarray], scale: float) -> np.ndarray:
        """The largest error near each point.

        Two versions of a spectrum also agree by chance, where they cross.
        """


@dataclass(frozen=True)
class Resolvent(Observable):
    """G(z), whose imaginary part is -pi times the curve with the Lorentzian half width Im z."""

    z: np.ndarray
    widths: np.ndarray | None = None
    """If each line has a width of its own, a row of ascending frequencies and a row of their widths."""

    @property
    def _eta(self) -> np.ndarray:
        return np.abs(self.z.imag)

    def _width_of(self, omega: np.ndarray) -> np.ndarray:
        """That of each line, as [point, line] and with the sign of Im z."""
        eta = self.z.imag[..., None]
        return eta if self.widths is None else np.copysign(np.interp(omega, *self.widths), eta)

    def forward(self) -> Observable:
        return replace(self, z=self.z.real + 1j * self._eta)

    def before_moving(self, slope: float, shift: float) -> tuple[Observable, float]:
        if (widths := self.widths) is not None:
            widths = np.array([(widths[0] - shift) / slope, widths[1] / abs(slope)])[
                :, :: int(np.sign(slope))
            ]
        return replace(self, z=(self.z - shift) / slope, widths=widths), 1 / abs(slope)

    def kernel(self, omega: np.ndarray) -> np.ndarray:
        return 1 / (self.z.real[..., None] - omega + 1j * self._width_of(omega))

    def peaks(self, omega: np.ndarray) -> np.ndarray:
        """The curve of a line of unit weight at each omega. It is -Im `kernel` / pi, but faster."""
        eta = self._width_of(omega)
        return 1 / (np.pi * eta * (1 + ((self.z.real[..., None] - omega) / eta) ** 2))

    def of_unit_weight(self, width: float) -> np.ndarray:
        return 1 / (self._eta + width)

    def worst_case(self, omega: np.ndarray, amplitude: np.ndarray, leak: np.ndarray) -> WorstCase:
        """With one outside state, G(z) ranges over a disc as the energy of that state varies.

        This is its diameter.
        """
        resolvent, eta = 1 / (self.z[..., None] - omega), self._eta
        residual = np.abs(np.inner(amplitude[..., None, :] * leak, resolvent)) ** 2
        damping = eta + np.inner(np.abs(leak) ** 2, np.abs(resolvent.imag))
        diameter = np.sum(residual / damping, axis=amplitude.ndim - 1)
        # Far from all Ritz values, the worst case is an unseen line that lies exactly at z. Such weight is
        # taken as spread evenly up to the nearest of them instead, which makes the error grow like log(1 /
        # eta).
        nearness = eta * np.abs(resolvent).max(axis=-1)
        value = diameter * nearness * (1 - np.log(nearness))
        return WorstCase(value, np.sqrt(value * np.abs(resolvent).max(axis=-1)))

    def envelope(self, error_of: Callable[[Observable], np.ndarray], scale: float) -> np.ndarray:
        eta = np.maximum(self._eta, FINEST * scale)
        z = self.z.real + 1j * np.copysign(eta, self.z.imag)
        return np.max([error_of(replace(self, z=z + shift * eta)) for shift in np.linspace(-1, 1, 5)], axis=0)


class GaussianResolvent(Resolvent):
    """The like of G(z) for a Gaussian whose standard deviation is Im z."""

    def kernel(self, omega: np.ndarray) -> np.ndarray:
        width = np.sqrt(2) * self._width_of(omega)
        return -1j * np.sqrt(np.pi) / width * scipy.special.wofz((self.z.real[..., None] - omega) / width)

    def peaks(self, omega: np.ndarray) -> np.ndarray:
        eta = self._width_of(omega)
        return np.exp(-(((self.z.real[..., None] - omega) / eta) ** 2) / 2) / (np.sqrt(2 * np.pi) * eta)


RESOLVENTS = {"lorentzian": Resolvent, "gaussian": GaussianResolvent}
"""The G(z) whose imaginary part is the curve of each shape."""


class StaticResponse(Resolvent):
    """One half of the static susceptibility, sum_n w_n tanh(beta omega_n / 2) / omega_n, for z = i pi / beta.

    The kernel has its nearest pole at that z, and so resolves as much of the spectrum as G(z) does.
    """

    def kernel(self, omega: np.ndarray) -> np.ndarray:
        half_beta = np.pi / 2 / self.z.imag[..., None]
        x = np.maximum(np.abs(half_beta * omega), np.finfo(float).eps)
        return half_beta * np.tanh(x) / x


@dataclass(frozen=True)
class Evolution(Observable):
    """C(t). For `worst_case`, the times must ascend from 0."""

    t: np.ndarray

    def before_moving(self, slope: float, shift: float) -> tuple[Observable, float]:
        return Evolution(slope * self.t), 1.0

    def kernel(self, omega: np.ndarray) -> np.ndarray:
        return np.exp(-1j * self.t[..., None] * omega)

    def of_unit_weight(self, width: float) -> np.ndarray:
        return np.ones(self.t.shape)

    def worst_case(self, omega: np.ndarray, amplitude: np.ndarray, leak: np.ndarray) -> WorstCase:
        """The state leaks out of the basis at a known rate.

        Of leaving and returning, one takes at most t / 2.
        """
        phases, t = self.kernel(omega), self.t
        rate = np.linalg.norm(np.inner(amplitude[..., None, :] * leak, phases), axis=-2)
        leaked = cumulative_trapezoid(rate, t, initial=0)
        returned = 2 * leaked * leaked[..., np.searchsorted(t, t / 2)]
        # A line can lose no more than all of its own weight.
        lost_shares = np.minimum(np.outer(np.sum(np.abs(leak) ** 2, axis=0), t**2), 1.0)
        most = np.abs(amplitude) ** 2 @ lost_shares
        return WorstCase(np.minimum(returned, most), np.minimum(leaked, np.sqrt(most)))

    def envelope(self, error_of: Callable[[Observable], np.ndarray], scale: float) -> np.ndarray:
        """The largest error so far, on a grid that is fine at first, and then grows by 0.5% in each step."""
        t, unit = np.abs(self.t), 40 / scale
        grid = unit * np.sinh(0.005 * np.arange(np.arcsinh(t.max(initial=0.0) / unit) / 0.005 + 20))
        # It looks a little ahead, since the errors of different lines may cancel at first.
        return np.maximum.accumulate(error_of(Evolution(grid)), axis=-1)[..., np.searchsorted(grid, t) + 16]

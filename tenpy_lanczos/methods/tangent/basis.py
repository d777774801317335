"""A basis of several cycles, each of which leads on to a next vector of its own."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...krylov.basis import Basis
from ...krylov.ritz import tridiagonal_eigensystem

_SHORT_CYCLE = 0.5
"""A cycle with at most this share of the steps of the longest one does not limit the poles."""


class Condensed(NamedTuple):
    """The recursion of a refit, and the energies of the Ritz vectors that it has given to the basis."""

    a: list[float]
    b: list[float]
    is_exhausted: bool
    ritz_omega: list[float]

    def couplings(self) -> np.ndarray:
        """How H couples those vectors, signed to overlap f_0 positively, to the next Lanczos vector."""
        omega, c = tridiagonal_eigensystem(self.a, self.b[1:])
        kept = np.argmin(np.abs(np.subtract.outer(self.ritz_omega, omega)), axis=1)
        # The next b was not kept, so the last one stands in for it.
        return np.sign(c[0, kept]) * c[-1, kept] * (0.0 if self.is_exhausted else self.b[-1])


@dataclass(frozen=True, kw_only=True)
class TangentBasis(Basis):
    condensed: tuple[Condensed, ...]
    """One for each of the `refits`."""

    def _next_vector_couplings(self) -> np.ndarray:
        couplings = np.pad(super()._next_vector_couplings(), [(0, len(self.refits)), (0, 0)])
        ends = self.cycle_ends
        for n, refit in enumerate(self.condensed[: len(self.refits)]):
            rows = slice(ends[n], ends[n + 1])
            couplings[n + 1, rows] = refit.couplings() * np.sign(self.W[0, rows].real)
        return couplings

    def limiting_leak(self, steps_leak: np.ndarray) -> np.ndarray:
        """A far longer cycle already holds what a short one would find with its next step."""
        steps = np.array([len(self.a), *(len(refit.a) for refit in self.condensed[: len(self.refits)])])
        return steps_leak[steps > _SHORT_CYCLE * steps.max()]

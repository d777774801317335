"""The matrices of a set of vectors, and what they tell of its errors: where H leads out of it, and why."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil
from typing import ClassVar

import numpy as np

from .ritz import RitzSet, reorthogonalize, ritz_set, tridiagonal_eigensystem


@dataclass(frozen=True)
class Basis:
    """The matrices of a set of vectors, of which the first is A|0>, normalized.

    The vectors are the Lanczos vectors f_i of a first cycle, followed by any that later cycles (refits) add.
    All energies are counted from E0. A method whose vectors differ from the paper's has a subclass.
    """

    OUTSIDE_ENERGY: ClassVar[float] = 1.6
    """`outside_energy` in units of the `scale`. It was fitted with the constants of the error estimates."""
    LENIENCY: ClassVar[float] = 1
    """How many times larger a residual may be than with Lanczos vectors, and do the same harm to a pole."""
    can_be_lowered: ClassVar[bool] = False
    """Whether truncation raises the Ritz values by a shift that H^2 tells."""

    a: np.ndarray
    """The a_n of the first cycle, Eq. (8)."""
    b: np.ndarray
    """``b[n]`` is the norm of f_n before it was normalized. So ``b[0]^2`` is what f_0 holds of <A^dag A>."""
    W: np.ndarray
    H: np.ndarray
    H2: np.ndarray
    scale: float
    """The energy scale of this spectrum, from `spectral_scale`."""
    noise: float = 0.0
    """The rounding error of an element of H2."""
    refits: tuple[int, ...] = ()
    """The number of vectors that each refit adds."""
    is_exhausted: bool = False
    """Whether the next vector of the first cycle would be zero."""

    def __len__(self) -> int:
        return len(self.W)

    @property
    def cycle_ends(self) -> np.ndarray:
        """The size of the basis at the end of each cycle."""
        return len(self) - sum(self.refits) + np.cumsum([0, *self.refits])

    def earlier_sizes(self, most: int) -> list[int]:
        """The sizes that the basis went through, up to its own. At most ``most`` lie in the first cycle."""
        first, *later = self.cycle_ends.tolist()
        stride = max(1, ceil(first / most))
        return [*range(first, 0, -stride)][::-1] + later

    def until(self, size: int) -> "Basis":
        """The basis as it was at one of its `earlier_sizes`."""
        refits = self.refits[: np.searchsorted(self.cycle_ends, size)]
        W, H, H2 = (matrix[:size, :size] for matrix in (self.W, self.H, self.H2))
        is_exhausted = self.is_exhausted and size >= self.cycle_ends[0]
        a, b = self.a[:size], self.b[:size]
        return replace(self, a=a, b=b, W=W, H=H, H2=H2, refits=refits, is_exhausted=is_exhausted)

    def as_far_as(self, other: "Basis") -> "Basis":
        """This basis, cut to where it has gone as far as the shorter of the two."""
        return self.until(int(min(self.cycle_ends[0], other.cycle_ends[0])))

    def ritz(self) -> RitzSet:
        return self._ritz

    @cached_property
    def _ritz(self) -> RitzSet:
        return ritz_set(self.W, self.H, self.H2, self.b[0], self.noise)

    def tridiagonal(self) -> tuple[np.ndarray, np.ndarray]:
        """The poles and weights of the tridiagonal matrix of Eq. (9), without reorthogonalization."""
        if not len(self.a):
            return np.zeros(0), np.zeros(0)
        omega, c = tridiagonal_eigensystem(self.a, self.b[1 : len(self.a)])
        return omega, (self.b[0] * c[0]) ** 2

    def continued_fraction(self, z: np.ndarray) -> np.ndarray:
        """``b_0^2 / (z - a_0 - b_1^2 / (z - a_1 - ...))``, as in Eq. (10)."""
        G = np.zeros(np.shape(z), complex)
        for a, b in reversed(list(zip(self.a, self.b, strict=False))):
            G = b**2 / (z - a - G)
        return G

    # What truncation has taken.

    def discarded(self) -> np.ndarray:
        """The squared norm that truncation took from each new vector of the first cycle.

        It is ``|(H - a_n) f_n - b_n f_{n-1}|^2 - b_{n+1}^2``, and exact, since the matrices give the first
        term.
        """
        lost = np.zeros(max(min(self.cycle_ends[0], len(self.b)) - 1, 0))
        for n, a in enumerate(self.a[: len(lost)]):
            untruncated = (self.H2[n, n] - 2 * a * self.H[n, n] + a**2 * self.W[n, n]).real
            if n:
                untruncated += self.b[n] * (self.b[n] - 2 * (self.H[n - 1, n] - a * self.W[n - 1, n]).real)
            lost[n] = untruncated - self.b[n + 1] ** 2
        return np.where(lost > self.noise, lost, 0.0)

    def truncation_errors(self) -> np.ndarray:
        """The share of the weight that truncation took from each vector of the first cycle after f_0."""
        discarded = self.discarded()
        return discarded / (discarded + self.b[1 : len(discarded) + 1] ** 2)

    @property
    def outside_energy(self) -> float:
        """How far above a Ritz state the states lie that truncation leaves out."""
        return self.OUTSIDE_ENERGY * self.scale

    # Where H leads out of the basis. A *leak* is the matrix <g|H|y_n>, as [state g outside, Ritz state].

    def leaks(self, ritz: RitzSet) -> tuple[np.ndarray, np.ndarray]:
        """The leak into the vectors that more steps would add, and the rest, which is due to truncation."""
        of_steps = self._next_vector_couplings() @ ritz.coefficients
        return of_steps, leak_of(ritz.residual_matrix - of_steps.conj().T @ of_steps)

    def _next_vector_couplings(self) -> np.ndarray:
        """``<g|H|f_i>`` as [next vector g, basis vector i]. Only the last vector of a cycle leads on."""
        couplings, first = np.zeros((1, len(self))), self.cycle_ends[0]
        if not self.is_exhausted:
            # The next b is the norm of what H makes of the last vector, outside the cycle.
            inside = reorthogonalize(self.W[:first, :first]).conj().T @ self.H[:first, first - 1]
            outside = self.H2[first - 1, first - 1].real - np.linalg.norm(inside) ** 2
            couplings[0, first - 1] = np.sqrt(max(outside - self.noise, 0.0))
        return couplings

    def limiting_leak(self, steps_leak: np.ndarray) -> np.ndarray:
        """The rows of the steps' leak that limit the poles."""
        return steps_leak

    def steps_shift(self, spread: np.ndarray) -> np.ndarray:
        """How far more steps would move a state, in second order, if ``spread`` is its leak into them.

        A Lanczos step reaches states an energy scale away.
        """
        return spread**2 * (1 / self.scale)

    @property
    def folded_residual(self) -> float:
        """The mean residual that a time step given by the user folds back. It looks like truncation."""
        return 0.0


def leak_of(residual_matrix: np.ndarray) -> np.ndarray:
    """A matrix B with orthogonal rows, and with B^dag B equal to the positive part of the given one."""
    residuals, directions = np.linalg.eigh(residual_matrix)
    return (np.sqrt(residuals[residuals > 0]) * directions[:, residuals > 0]).conj().T


def spectral_scale(b: np.ndarray, fallback: float) -> float:
    """A typical energy by which H moves A|0>, from the first b_n.

    It is about 0.35 J for the Heisenberg chain. Unlike the model's scale, it ignores what A|0> never reaches,
    and where the spectrum lies as a whole. A median ignores the one small b_n of a sharp mode, and the later
    b_n are left out since they grow with the system. If A|0> is an eigenstate there is no b_n, and the
    ``fallback`` serves.
    """
    return float(np.median(b[1:6])) / 2 if len(b) > 1 else fallback

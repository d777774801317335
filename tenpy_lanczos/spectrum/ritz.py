"""From the matrices of a Lanczos run to its Ritz values, weights and residuals."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

DEPENDENT = 1e-10
"""A direction whose squared norm is below this share of W's largest is dropped as dependent."""


def reorthogonalize(W: np.ndarray) -> np.ndarray:
    """S with ``S^dag W S = 1``: the states ``sum_i S[i, n] f_i`` are orthonormal.

    The recursion in the paper's appendix gives the inverse Cholesky factor of W, which is upper
    triangular. It divides by zero where W is singular. There S is made of W's eigenvectors, less
    the dependent ones, and has fewer columns than rows.
    """
    norms, directions = np.linalg.eigh(W)
    independent = norms > DEPENDENT * norms[-1]
    if independent.all():
        return scipy.linalg.solve_triangular(scipy.linalg.cholesky(W), np.eye(len(W)))
    return directions[:, independent] / np.sqrt(norms[independent])


@dataclass(frozen=True)
class RitzSet:
    """The eigenstates ``y_n = sum_i coefficients[i, n] f_i`` of H within the span of the f_i."""

    omega: np.ndarray
    amplitude: np.ndarray
    """<y_n|A|0>, which the phase of y_n makes real and positive."""
    coefficients: np.ndarray
    H2: np.ndarray
    """<y_m|H^2|y_n>."""
    floor: np.ndarray
    """The rounding error of each residual, which grows as W becomes singular."""

    @property
    def weight(self) -> np.ndarray:
        return self.amplitude**2

    @property
    def residual(self) -> np.ndarray:
        """<(H - omega)^2>: some exact level lies within its square root of omega."""
        return np.maximum(np.diag(self.H2).real - self.omega**2, self.floor)


@dataclass(frozen=True)
class Basis:
    """The Lanczos vectors f_i of A|0>, followed by the Ritz vectors that each refit adds.

    All energies are counted from E0.
    """

    a: np.ndarray
    b: np.ndarray
    """``b[0]`` is the norm of what f_0 captured of A|0>, and ``b[n]`` that of f_n before normalizing."""
    W: np.ndarray
    H: np.ndarray
    H2: np.ndarray
    scale: float
    """The model's unit of energy."""
    noise: float = 0.0
    """The rounding error of an element of H2."""
    refits: tuple[int, ...] = ()
    """How many vectors each refit adds."""

    def __len__(self) -> int:
        return len(self.W)

    @property
    def ends(self) -> np.ndarray:
        """The size of the basis at the end of each cycle."""
        return len(self) - sum(self.refits) + np.cumsum([0, *self.refits])

    def stages(self, most: int) -> list[int]:
        """The sizes that the basis went through, with at most ``most`` of them in the first cycle."""
        first, *later = self.ends.tolist()
        return [*range(first, 0, -max(1, -(-first // most)))][::-1] + later

    def until(self, size: int) -> "Basis":
        """The basis as it was at one of its `stages`."""
        refits = self.refits[: np.searchsorted(self.ends, size)]
        W, H, H2 = (matrix[:size, :size] for matrix in (self.W, self.H, self.H2))
        return replace(self, a=self.a[:size], b=self.b[:size], W=W, H=H, H2=H2, refits=refits)

    def ritz(self) -> RitzSet:
        W, H, H2 = self.W, self.H, self.H2
        S = reorthogonalize(W)
        omega, c = np.linalg.eigh(S.conj().T @ H @ S)
        C = S @ c
        amplitude = self.b[0] * (C.conj().T @ W[:, 0])
        C = C * (np.exp(1j * np.angle(amplitude)) if np.iscomplexobj(C) else np.copysign(1.0, amplitude))
        floor = self.noise * np.sum(np.abs(C) ** 2, axis=0)
        return RitzSet(omega, np.abs(amplitude), C, C.conj().T @ H2 @ C, floor)

    def tridiagonal(self) -> tuple[np.ndarray, np.ndarray]:
        """Poles and weights from a_n and b_n alone, with no reorthogonalization."""
        a = self.a
        if not len(a):
            return np.zeros(0), np.zeros(0)
        omega, c = scipy.linalg.eigh_tridiagonal(a, self.b[1 : len(a)])
        return omega, (self.b[0] * c[0]) ** 2

    def continued_fraction(self, z: np.ndarray) -> np.ndarray:
        """``b_0^2 / (z - a_0 - b_1^2 / (z - a_1 - ...))``."""
        G = np.zeros(np.shape(z), complex)
        for a, b in reversed(list(zip(self.a, self.b, strict=False))):
            G = b**2 / (z - a - G)
        return G

    def discarded(self) -> np.ndarray:
        """For n = 1, 2, ..: what ``b_n^2`` lacks of ``|(H - a_{n-1}) f_{n-1} - b_{n-1} f_{n-2}|^2``.

        It is exact, since the matrices give the norm of that target.
        """
        lost = np.zeros(max(min(self.ends[0], len(self.b)) - 1, 0))
        for n, a in enumerate(self.a[: len(lost)]):
            target = (self.H2[n, n] - 2 * a * self.H[n, n] + a**2 * self.W[n, n]).real
            if n:
                target += self.b[n] * (self.b[n] - 2 * (self.H[n - 1, n] - a * self.W[n - 1, n]).real)
            lost[n] = target - self.b[n + 1] ** 2
        return np.where(lost > self.noise, lost, 0.0)

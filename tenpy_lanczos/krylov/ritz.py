"""The paper's reorthogonalization, and the Ritz values, weights and residuals that follow from it.

Truncation leaves the Lanczos vectors f_i far from orthogonal, and mending the vectors themselves would
truncate them again. So all is done on the matrices

    W_ij = <f_i|f_j>,    H_ij = <f_i|H - E0|f_j>,    H2_ij = <f_i|(H - E0)^2|f_j>

which are measured on the stored vectors as they are. `ritz_set` is the whole of it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

DEPENDENT = 1e-10
"""A direction whose squared norm is below this share of W's largest is dropped as linearly dependent.
Rounding errors grow by the inverse of this share, and so leave about six digits in the directions that
stay."""
_ROUNDED, _CLEAR_OF_ROUNDING = 1e-14, 1e-12
"""If some directions lie below the first share, and all others above the second, the vectors have exhausted
a space. Those others are then all kept, since even the lightest stands for a level."""


def tridiagonal_eigensystem(a: ArrayLike, b: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues and eigenvectors of Eq. (9), with the diagonal ``a`` and ``b`` beside it.

    Lanczos vectors that have lost their orthogonality give *ghosts*, which are copies of an eigenvalue.
    Before SciPy 1.16, ``eigh_tridiagonal`` can fail on those, whereas the solver for bands does not.
    """
    return scipy.linalg.eig_banded([a, np.append(b, 0.0)], lower=True)


def reorthogonalize(W: np.ndarray) -> np.ndarray:
    """The matrix S of Eq. (13), for which the states ``psi_n = sum_i S[i, n] f_i`` are orthonormal.

    The paper's recursion for S, Eq. (A2), gives the inverse of the Cholesky factor of W, and is computed here
    in that form. It divides by zero where W is singular. There S is made of W's eigenvectors, without the
    dependent ones, and has fewer columns than rows. Either way, ``S^dag W S = 1``.
    """
    norms, directions = np.linalg.eigh(W)
    is_rounding = norms < _ROUNDED * norms[-1]
    is_exhausted = is_rounding.any() and np.all(is_rounding | (norms > _CLEAR_OF_ROUNDING * norms[-1]))
    independent = ~is_rounding if is_exhausted else norms > DEPENDENT * norms[-1]
    if independent.all():
        return scipy.linalg.solve_triangular(scipy.linalg.cholesky(W), np.eye(len(W)))
    return directions[:, independent] / np.sqrt(norms[independent])


def ritz_set(W: np.ndarray, H: np.ndarray, H2: np.ndarray, norm: float, noise: float = 0.0) -> "RitzSet":
    """The poles and weights of ``norm * f_0``, which is A|0> after truncation.

    ``noise`` is the rounding error of an element of H2.
    """
    # Eq. (14) gives H between the orthonormal states psi_n. Its eigenvalues are the poles.
    S = reorthogonalize(W)
    omega, c = np.linalg.eigh(S.conj().T @ H @ S)
    C = S @ c

    # The weight of a pole is |<y_n|A|0>|^2, which is the paper's <A^dag A> |c_n0|^2.
    amplitude = norm * (C.conj().T @ W[:, 0])
    C = C * (np.exp(1j * np.angle(amplitude)) if np.iscomplexobj(C) else np.copysign(1.0, amplitude))

    residual_noise = noise * np.sum(np.abs(C) ** 2, axis=0)
    return RitzSet(omega, np.abs(amplitude), C, C.conj().T @ H2 @ C, residual_noise)


@dataclass(frozen=True)
class RitzSet:
    """The eigenstates ``y_n = sum_i coefficients[i, n] f_i`` of H within the span of the f_i.

    The y_n are orthonormal, and are the paper's |E_n>. Their weights add up to what f_0 holds of <A^dag A>.
    """

    omega: np.ndarray
    """The Ritz values, ascending and counted from E0."""
    amplitude: np.ndarray
    """<y_n|A|0>, which the phase of y_n makes real and positive."""
    coefficients: np.ndarray
    H2: np.ndarray
    """<y_m|(H - E0)^2|y_n>, so between the Ritz states and not between the f_i."""
    residual_noise: np.ndarray
    """The rounding error of each residual. It grows as W becomes singular."""

    @property
    def weight(self) -> np.ndarray:
        """The paper's Omega_n = |<y_n|A|0>|^2."""
        return self.amplitude**2

    @property
    def residual(self) -> np.ndarray:
        """The paper's r_n = <y_n|(H - E0 - omega_n)^2|y_n>.

        An exact level lies within sqrt(r_n) of omega_n.
        """
        return np.maximum(np.diag(self.H2).real - self.omega**2, self.residual_noise)

    def project(self, overlaps: np.ndarray) -> np.ndarray:
        """From <f_i|x> to <y_n|x>, along the last axis. The f_i may be those of a larger basis."""
        return overlaps[..., : len(self.coefficients)] @ self.coefficients.conj()

    def lanczos_coefficients(self, least_b: float) -> tuple[np.ndarray, np.ndarray]:
        """The a_n, and the b_n from n = 1 on, of an exact recursion from A|0> within these states.

        The recursion ends before the first b_n that is not above ``least_b``.
        """
        # Householder's reduction leaves the first row and column in place, and so starts from their vector.
        bordered = np.diag(np.append(0.0, self.omega))
        bordered[0, 1:] = bordered[1:, 0] = self.amplitude
        tridiagonal = scipy.linalg.hessenberg(bordered)[1:, 1:]
        b = np.abs(np.diag(tridiagonal, -1))
        count = np.append(b <= least_b, True).argmax()
        return np.diag(tridiagonal)[: count + 1], b[:count]

    @cached_property
    def residual_matrix(self) -> np.ndarray:
        """``R_mn = <y_m|H Q H|y_n>``, where Q projects out of the basis. Its diagonal holds the residuals."""
        return self.H2 - np.diag(self.omega**2)

    def residual_at(self, z: np.ndarray) -> np.ndarray:
        """``|A|0> - (z - H + E0) x|^2`` for the correction vector x that this basis gives at each z."""
        x = 1 / (z[..., None] - self.omega) * self.amplitude
        residual = np.sum((x.conj() @ self.residual_matrix) * x, axis=-1).real
        return np.maximum(residual, np.abs(x) ** 2 @ self.residual_noise)

"""The states that truncation leaves out of a basis, in second order.

Truncation mixes a little weight of high energy into each vector, and so raises the Ritz values. H^2 tells by
how much. For every method that shift is a measure of the error. For vectors that were evolved from a ground
state it is so well known that the poles, and the lines of a map, are lowered by it. A purification needs no
such step, since truncation pushes its levels both ways.
"""

import numpy as np

from ..krylov.basis import Basis, leak_of
from ..krylov.recursion import Recursion
from ..krylov.ritz import RitzSet


def lies_too_high(recursion: Recursion) -> bool:
    """Whether truncation has raised the Ritz values of this recursion by a shift that H^2 can tell."""
    return (
        recursion.reference.has_lower_edge and recursion.basis().can_be_lowered and recursion.is_truncated()
    )


def truncation_shift(basis: Basis, residual: np.ndarray) -> np.ndarray:
    """How far the states outside lower a state with this residual r.

    As in a system of two levels, the shift is of second order at first, and never exceeds sqrt(r).
    """
    return residual / (basis.outside_energy + np.sqrt(residual))


def second_order_levels(basis: Basis, ritz: RitzSet, leak: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The eigensystem of H in the Ritz states, if it also leads out of them by a ``leak``."""
    spread = np.linalg.norm(leak, axis=1)
    directions = leak / spread[:, None]
    lowering = (directions.conj().T * truncation_shift(basis, spread**2)) @ directions
    return np.linalg.eigh(np.diag(ritz.omega) - lowering)


def lowered(basis: Basis) -> RitzSet:
    """The Ritz set with all the states outside included to second order.

    Its residuals are those about the lowered energies, so they still bound the distance to an exact level.
    """
    ritz = basis.ritz()
    omega, U = second_order_levels(basis, ritz, leak_of(ritz.residual_matrix))
    amplitude = ritz.amplitude @ U.conj()
    U = U * np.exp(1j * np.angle(amplitude))
    within_the_basis = U.conj().T @ (ritz.omega[:, None] * U) - np.diag(omega)
    residual_matrix = U.conj().T @ ritz.residual_matrix @ U + within_the_basis @ within_the_basis
    coefficients = ritz.coefficients @ U
    noise = basis.noise * np.sum(np.abs(coefficients) ** 2, axis=0)
    return RitzSet(omega, np.abs(amplitude), coefficients, residual_matrix + np.diag(omega**2), noise)

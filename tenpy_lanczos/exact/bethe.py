"""Energies of the Heisenberg ring of even length, from the Bethe ansatz with real rapidities."""

import numbers

import numpy as np

from ..errors import InputError

_MAX_ITERATIONS = 100
"""Newton's method gives up after this many steps."""
_MAX_STEP = 0.5
"""The most that one Newton step may move a rapidity. Longer steps may overshoot,
and shorter ones take more iterations."""
_CONVERGED = 1e-9
"""Newton's method stops after a step this small. The remaining error is about its square, and so below
rounding."""


def ring_ground_energy(L: int) -> float:
    """The lowest energy of ``H = sum_j S_j . S_{j+1}`` on a ring of `L` spins 1/2, for even `L`."""
    if not isinstance(L, numbers.Integral) or L < 2 or L % 2:
        raise InputError(f"L = {L!r}: the Bethe energies are for rings of even length. Give an even L >= 2.")
    return _energy(L, np.arange(L // 2) - (L // 2 - 1) / 2)


def ring_two_spinon_poles(L: int, l: int) -> np.ndarray:
    """The two-spinon poles ``omega = E - E0`` of S(k, omega) on a ring, at ``k = 2 pi l / L``.

    A two-spinon triplet fills all but two of the quantum numbers -L/4 .. L/4. With its holes at
    the places a < b, counted from 0, its momentum relative to the ground state is 2 pi (a + b) / L.

    Parameters
    ----------
    L : int
        The even number of sites.
    l : int
        Any integer; l, -l and l + L have the same poles.

    Returns
    -------
    ndarray
        Ascending. For 0 <= l <= L/2 there are ceil(l / 2) of them.
    """
    if not isinstance(l, numbers.Integral):
        raise InputError(f"l = {l!r} is not a momentum of the ring. Give the integer l of k = 2 pi l / L.")
    E0 = ring_ground_energy(L)
    l = min(l % L, -l % L)
    places = np.arange(L // 2 + 1) - L / 4
    return np.sort([_energy(L, np.delete(places, [a, l - a])) - E0 for a in range((l + 1) // 2)])


def _energy(L: int, I: np.ndarray) -> float:
    """``E = L/4 - sum_a 2 / (1 + 4 x_a^2)`` for the state with the quantum numbers `I`."""
    return float(L / 4 - np.sum(2 / (1 + 4 * _rapidities(L, I) ** 2)))


def _rapidities(L: int, I: np.ndarray) -> np.ndarray:
    """Solve ``2 L atan(2 x_a) - sum_b 2 atan(x_a - x_b) = 2 pi I_a`` by Newton's method."""
    # Start from the infinite chain's solution, with L + 2 for L to keep the outermost rapidities finite.
    x = np.arcsinh(np.tan(2 * np.pi * I / (L + 2))) / np.pi
    for _ in range(_MAX_ITERATIONS):
        distance = x[:, None] - x
        mismatch = L * np.arctan(2 * x) - np.arctan(distance).sum(axis=1) - np.pi * I
        kernel = 1 / (1 + distance**2)
        jacobian = kernel + np.diag(2 * L / (1 + 4 * x**2) - kernel.sum(axis=1))
        step = np.linalg.solve(jacobian, mismatch)
        size = np.abs(step).max(initial=0.0)
        x -= step * _MAX_STEP / max(size, _MAX_STEP)
        if size < _CONVERGED:
            return x
    raise ArithmeticError(f"The Bethe equations for L = {L} did not converge.")

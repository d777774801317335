"""The two-spinon part of the infinite Heisenberg chain's dynamical structure factor."""

import numpy as np
from numpy.typing import ArrayLike

_CUTOFF = 18
"""The integral in `_fast_part` ends at this x. Its integrand falls like exp(-2 x), and exp(-36) is 2e-16."""
_PANELS_PER_UNIT = 3
_NODES_PER_PANEL = 16
"""The integral is a Gauss-Legendre sum on equal panels. More nodes take
longer, and follow cos(x t) up to larger t, which is closer to the lower bound."""
_CHUNK = 1024
"""The number of points that are integrated at once. It bounds the memory, here to 7 MB
an array."""


def two_spinon_bounds(k: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """The edges ``w1 = (pi/2) |sin k|`` and ``w2 = pi |sin(k/2)|`` of the continuum, each shaped like `k`.

    This is Eq. (4) of Dargel et al. (2012).
    """
    k = np.asarray(k, dtype=float)
    return np.pi / 2 * np.abs(np.sin(k)), np.pi * np.abs(np.sin(k / 2))


def two_spinon_structure_factor(k: ArrayLike, omega: ArrayLike) -> np.ndarray:
    """``S^zz(k, omega) = exp(-I(t)) / (4 pi sqrt(w2^2 - omega^2))``, for ``w1 < omega < w2``.

    Here ``cosh^2(pi t / 4) = (w2^2 - w1^2) / (omega^2 - w1^2)`` and::

        I(t) = int_0^inf dx e^x (cosh 2x cos xt - 1) / (x sinh 2x cosh x)

    This is the result of Karbach et al. (1997) divided by 2 pi, so that its integral over omega is a
    sum of S^z weights. It holds 72.89% of the total intensity and 71.30% of the first moment.

    Parameters
    ----------
    k, omega : array_like
        Broadcast against each other.

    Returns
    -------
    ndarray
        The structure factor. It is zero outside the bounds and on them, and diverges towards the lower
        bound as in Eqs. (5) and (6) of Dargel et al. (2012).
    """
    w1, w2, w = np.broadcast_arrays(*two_spinon_bounds(k), np.asarray(omega, dtype=float))
    S = np.zeros(w.shape)
    inside = (w1 < w) & (w < w2)
    w1, w2, w = w1[inside], w2[inside], w[inside]
    below, above = (w - w1) * (w + w1), (w2 - w) * (w2 + w)
    t = 4 / np.pi * np.arcsinh(np.sqrt(above / below))
    # The slow part of I gives the factor tanh^2(pi t / 4) = above / (above + below).
    S[inside] = np.exp(-_fast_part(t)) * np.sqrt(above) / (4 * np.pi * (above + below))
    return S


def _fast_part(t: np.ndarray) -> np.ndarray:
    """I(t) less its slow part, ``int 2 tanh(x) cos(xt) / x dx = 2 ln coth(pi t / 4)``.

    With T = tanh x and h = (1 + T) / sinh 2x, the rest is the integral of
    ``(T (T - 1) cos xt - h (1 - cos xt)) / x``, which is smooth at x = 0.
    """
    nodes, weights = np.polynomial.legendre.leggauss(_NODES_PER_PANEL)
    panels = np.arange(_CUTOFF * _PANELS_PER_UNIT)
    x = (panels[:, None] + (nodes + 1) / 2).ravel() / _PANELS_PER_UNIT
    dx = np.tile(weights, len(panels)) / (2 * _PANELS_PER_UNIT)
    T = np.tanh(x)
    f = T * (T - 1) * dx / x
    h = (1 + T) / np.sinh(2 * x) * dx / x
    result = np.empty_like(t)
    for start in range(0, len(t), _CHUNK):
        chunk = slice(start, start + _CHUNK)
        one_minus_cos = 2 * np.sin(np.outer(t[chunk], x / 2)) ** 2
        result[chunk] = f.sum() - one_minus_cos @ (f + h)
    return result

"""The Bragg lines that a map of the bulk leaves out.

An order with the amplitudes a_j = <n|O_j|0> adds ``2 pi w delta(k - G) delta(omega)`` to the infinite
system's S(k, omega). For the wave c_j with the momentum G on L cells along x, ``w = |sum_j c_j a_j|^2 / L``.
"""

import numpy as np

from .site import SourceSite

_REPEATS_WITHIN = 0.2
"""An order has the shortest period after which it repeats within this share of its size."""
_FAINT = 1e-6
"""A line below this share of tr(O^dag O) / tr 1 is not listed."""


def bragg_lines(site: SourceSite, wave: int) -> np.ndarray:
    """Rows of G, w and the error of w, for the lines along x that have the transverse momentum of a wave.

    The error is how much w changes along the middle half, and how much an inexact state can change it.
    """
    path, main = site.path, site.source.recursion
    if not (site.order or site.mean.any()):
        return np.zeros((0, 3))
    x, length = path.places[:, 0], int(path.lengths[0])
    across = path.coefficients[wave] * np.exp(-1j * path.phases[wave, 0] * x)
    of_cells = np.zeros((length, 1 + len(site.order)), complex)
    np.add.at(of_cells, x, (across * np.array([site.mean, *site.order])).T)
    of_cells *= np.sqrt(path.cells * path.period[0])

    margin = min(length // 4, (length - 2 * path.period[0]) // 2)
    middle = of_cells[margin : length - margin]
    # The mean has the period of the sources. The order of a symmetric state may have a multiple of that.
    allowed, period = _REPEATS_WITHIN * np.abs(middle).max(), int(path.period[0])
    multiples = range(period, len(middle), period)
    period = next(
        (p for p in multiples if np.all(np.abs(middle[p:, 1:] - middle[:-p, 1:]) <= allowed)), period
    )

    # The weights of each stretch of one period are averaged as amplitudes, so that a modulation drops out.
    stretches = np.lib.stride_tricks.sliding_window_view(middle, period, axis=0)
    G = 2 * np.pi * np.arange(period) / period
    amplitudes = np.fft.ifft(stretches) * np.exp(1j * np.outer(range(len(stretches)), G))[:, None]
    weight = np.sum(np.abs(amplitudes.mean(axis=0)) ** 2, axis=0)
    admixture = np.sqrt((main.reference.variance + main.reference.noise) / length) / main.reference.scale
    error = np.hypot(np.sum(np.abs(amplitudes) ** 2, axis=1).std(axis=0), admixture * weight)
    return np.transpose([G, weight, error])[weight > np.maximum(error, _FAINT * main.mean_square)]

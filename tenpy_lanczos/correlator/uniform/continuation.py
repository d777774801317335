"""From C(t) at evenly spaced times to the lines of a spectrum.

1. A sum of damped exponentials is fitted to the later times, by the matrix pencil of Hua and Sarkar, IEEE
   Trans. Acoust. Speech Signal Process. 38, 814 (1990). It continues the series.
2. An exponential that hardly decays is a *sharp* line, and keeps its own frequency.
3. The Fourier transform of the rest gives lines on a fine grid, which stand for the continuum.
4. Any negative weight is cancelled against the nearest positive weight.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import isotonic_regression

from ..lines import Lines
from ..observables import Observable

_SKIPPED = 1 / 6
"""The fit leaves out this share of the times, in which the broadest parts of the spectrum decay."""
_DEEPEST = 48
"""The most exponentials."""
_SHARP = 0.15
"""A sharp line decays by less than this share over the whole series, and its amplitude is as nearly real."""
_FINER, _LEAST_GRID = 16, 512
"""The grid has at least so many lines for each time, and so many in all."""
_ROUNDS = 12
"""The measured times are restored so often. More rounds changed no error of the calibration."""
_ROWS_AT_ONCE = 200
"""This limits the memory for the powers of the exponentials."""
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Continued:
    """Some spectra, with a row for each. They share the `grid`, but have `sharp` lines of their own."""

    grid: np.ndarray
    on_grid: np.ndarray
    """The weights, as [row, line]."""
    sharp: np.ndarray
    """The frequencies, as [row, line]. A row with fewer lines has some without weight."""
    on_sharp: np.ndarray

    def value(self, observable: Observable, kernel: np.ndarray | None = None) -> np.ndarray:
        """The observable as [row, point]. Its ``kernel`` on the grid may be known already."""
        kernel = observable.kernel(self.grid) if kernel is None else kernel
        if np.isrealobj(self.on_grid) and np.iscomplexobj(kernel):  # Two real products take half the time.
            values = np.inner(self.on_grid, kernel.real) + 1j * np.inner(self.on_grid, kernel.imag)
        else:
            values = np.inner(self.on_grid, kernel)
        for omega, weight in zip(self.sharp.T, self.on_sharp.T, strict=True):
            rows = np.flatnonzero(weight)
            values[rows] += np.moveaxis(observable.kernel(omega[rows]) * weight[rows], -1, 0)
        return values

    def lines(self, row: int) -> Lines:
        omega, weight = (
            np.append(self.grid, self.sharp[row]),
            np.append(self.on_grid[row], self.on_sharp[row]),
        )
        return Lines(omega, 0 * omega, weight).only(weight != 0).ascending()

    def __sub__(self, other: "Continued") -> "Continued":
        """Both must have the same grid."""
        sharp = (self.sharp, other.sharp), (self.on_sharp, -other.on_sharp)
        return Continued(self.grid, self.on_grid - other.on_grid, *map(np.hstack, sharp))

    def of_rows(self, rows: np.ndarray) -> "Continued":
        return Continued(self.grid, self.on_grid[rows], self.sharp[rows], self.on_sharp[rows])

    def scaled(self, factors: np.ndarray) -> "Continued":
        return replace(self, on_grid=factors * self.on_grid, on_sharp=factors * self.on_sharp)

    def split(self, distance: float) -> "Continued":
        """The change if each sharp line were two, at this ``distance`` on either side."""
        sharp = np.hstack([self.sharp + shift * distance for shift in (-1, 0, 1)])
        weights = np.hstack([factor * self.on_sharp for factor in (0.5, -1, 0.5)])
        return Continued(self.grid[:0], self.on_grid[:, :0], sharp, weights)

    def delayed(self, time: float) -> "Continued":
        """The lines of C(t - time)."""
        return replace(
            self,
            on_grid=self.on_grid * np.exp(1j * time * self.grid),
            on_sharp=self.on_sharp * np.exp(1j * time * self.sharp),
        )

    def positive(self, count: int) -> "Continued":
        """Spectra without negative weight, which have nearly the same C(t) at the first ``count`` times.

        Cancelling negative weight changes C(t) a little at all times, although only its continuation was at
        fault. So the measured times are restored, and both steps are repeated with Nesterov's momentum.
        """
        size, wanted = len(self.grid), np.hstack([self.on_grid, self.on_sharp])
        omega = np.hstack([np.broadcast_to(self.grid, self.on_grid.shape), self.sharp])
        turns = (self.sharp - self.grid[0]) / (self.grid[1] - self.grid[0]) / size
        phases = np.exp(-2j * np.pi * turns[..., None] * np.arange(count))
        rising = _Rising(omega, np.hstack([np.ones(self.on_grid.shape, bool), self.on_sharp != 0]))
        weights = ahead = rising.nearest(wanted)
        for n in range(_ROUNDS):
            lost = wanted - ahead
            in_time = np.fft.rfft(lost[:, :size])[:, :count] + np.einsum("rl,rlt->rt", lost[:, size:], phases)
            restored = ahead + np.pad(np.fft.irfft(in_time, size), [(0, 0), (0, self.sharp.shape[1])])
            weights, before = rising.nearest(restored), weights
            ahead = weights + n / (n + 3) * (weights - before)
        return replace(self, on_grid=weights[:, :size], on_sharp=weights[:, size:])


class _Rising:
    """It cancels each negative weight against the nearest positive ones, so that the integral never falls."""

    def __init__(self, omega: np.ndarray, is_line: np.ndarray) -> None:
        orders = [
            np.flatnonzero(own)[np.argsort(at[own], kind="stable")]
            for at, own in zip(omega, is_line, strict=True)
        ]
        least = _ROUNDING * np.ptp(omega[0])
        self._rows = [
            (order, np.maximum(np.diff(at[order]), least)) for at, order in zip(omega, orders, strict=True)
        ]

    def nearest(self, weights: np.ndarray) -> np.ndarray:
        result = np.zeros_like(weights)
        for row, own, (order, spacing) in zip(result, weights, self._rows, strict=True):
            integral = np.cumsum(own[order])
            total, integral[:-1] = (
                max(integral[-1], 0.0),
                isotonic_regression(integral[:-1], weights=spacing).x,
            )
            integral = np.minimum(np.maximum(integral, 0.0), total)
            row[order[0]], row[order[1:]] = integral[0], integral[1:] - integral[:-1]
        return result


def grid_size(times: int) -> int:
    return max(_LEAST_GRID, 2 ** int(np.ceil(np.log2(_FINER * times))))


def continued(series: np.ndarray, step: float, lowest: float, noise: float, size: int) -> Continued:
    """The lines for ``series`` [row, time], whose weights are real, within one period from ``lowest`` on.

    The fit takes all that stands out from an error of the size ``noise`` in each value. The grid has
    ``size`` lines.
    """
    rows, count = series.shape
    times, skipped = np.arange(size // 2), int(_SKIPPED * count)
    series = series * np.exp(1j * lowest * step * times[:count])
    whole, found = np.pad(series, [(0, 0), (0, len(times) - count)]), []
    for which, ratios in _ratios(series[:, skipped:], noise):
        # A growing exponential would overflow, and can only be noise.
        decay, ratios = np.abs(np.log(np.abs(ratios) + _ROUNDING)), ratios / np.maximum(np.abs(ratios), 1.0)
        powers = np.cumprod(np.repeat(ratios[:, None], len(times) - skipped, axis=1), axis=1)
        amplitudes = np.linalg.pinv(powers[:, : count - skipped], _ROUNDING) @ series[which, skipped:, None]
        whole[which, count:] = (powers[:, count - skipped :] @ amplitudes)[..., 0]

        phases, middle = -np.angle(ratios) % (2 * np.pi), (count + skipped) // 2
        weights = amplitudes[..., 0] * powers[:, middle - skipped] * np.exp(1j * phases * middle)
        is_sharp = (decay * count < _SHARP) & (np.abs(weights.imag) < _SHARP * np.abs(weights.real))
        is_sharp &= np.abs(weights) > noise
        found += [(which[i], phases[i, j], weights[i, j].real) for i, j in np.argwhere(is_sharp)]

    sharp, counts = np.zeros((2, rows, len(found))), np.zeros(rows, int)
    for row, phase, weight in found:
        sharp[:, row, counts[row]], counts[row] = (phase, weight), counts[row] + 1
        whole[row] -= weight * np.exp(-1j * phase * times)
    phases, weights = sharp[:, :, : counts.max(initial=0)]

    # What has not decayed by the end of the grid's period is faded out over the second half of it.
    fading = np.sin(np.pi / 2 * np.minimum(2 - 2 * times / len(times), 1.0)) ** 2
    on_grid = np.fft.irfft(whole * fading, size)
    grid = lowest + 2 * np.pi * np.arange(size) / size / step
    return Continued(grid, on_grid, lowest + phases / step, weights)


def _ratios(series: np.ndarray, noise: float) -> list[tuple[np.ndarray, np.ndarray]]:
    """The factors per step of the exponentials, for sets of rows that have equally many."""
    depth = min(series.shape[1] // 2, _DEEPEST)
    if not depth:
        return []
    hankel = np.lib.stride_tricks.sliding_window_view(series, depth + 1, axis=1)
    _, values, vectors = np.linalg.svd(hankel, full_matrices=False)
    least = np.maximum(noise * np.sqrt(hankel.shape[1]), _ROUNDING * values[:, :1])
    ranks, result = np.minimum(np.sum(values > least, axis=1), depth), []
    for rank in np.unique(ranks[ranks > 0]):
        rows = np.flatnonzero(ranks == rank)
        for which in np.array_split(rows, len(rows) // _ROWS_AT_ONCE + 1):
            signal = vectors[which, :rank].swapaxes(1, 2)
            result.append((which, np.linalg.eigvals(np.linalg.pinv(signal[:, :-1]) @ signal[:, 1:])))
    return result

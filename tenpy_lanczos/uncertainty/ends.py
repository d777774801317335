"""How far the ends of an open system take a map from that of the infinite one.

The sum over the sites lacks all that lies beyond an end, and holds what the end reflects instead. Both are
taken to look like the sum from the source to that end, scaled down by how much the correlations have fallen
on the way. For a single band that is exact up to a factor, since G_ju(z) then falls exponentially with the
distance. It holds for each observable by itself, so a frequency or a time counts only if it reaches the end.

The ends also modulate the state at the source, as Friedel oscillations do. That changes all weights alike.
"""

from typing import NamedTuple

import numpy as np

from ..operators.waves import end_zone
from . import constants
from .observables import Observable
from .source import SourceSite

_MOST_GROWTH = 2.0
"""What an end reflects can double the correlations there, and no more."""


class _Side(NamedTuple):
    """The weights of the lines on one side of the source."""

    summed: np.ndarray
    """The sum from the source to the end, as [wave, line]."""
    near: np.ndarray
    far: np.ndarray
    """With `near`, those of the sites beside the source and at the end, as [site, line]."""


class EndErrors:
    """The error that the ends cause in what one source adds to the waves."""

    def __init__(self, source: SourceSite) -> None:
        self._source, path = source, source.path
        x, length = path.places[:, 0], int(path.lengths[0])
        self._period = 1 if path.period is None else int(path.period[0])
        zone, here = max(end_zone(length), self._period), x[source.site]
        self._sides = []
        for distance, to_the_end in (x - here, length - 1 - here), (here - x, here):
            is_ahead, weight = distance >= 0, source.lines.weight
            is_far = distance >= max(to_the_end + 1 - zone, min(to_the_end, 1))
            summed = source.probes[:, is_ahead].conj() @ weight[is_ahead]
            self._sides.append(_Side(summed, weight[is_ahead & (distance < zone)], weight[is_far]))
        self._unevenness = self._measure_unevenness()

    def of(self, observable: Observable) -> np.ndarray:
        """The error as [wave, point]."""
        kernel = observable.kernel(self._source.lines.omega)

        def sizes(weight: np.ndarray) -> np.ndarray:
            """A map keeps the real part of each weight, to which its conjugate adds as much as itself."""
            return np.abs([np.inner(weight, kernel), np.inner(weight.conj(), kernel)])

        def typical(weight: np.ndarray) -> np.ndarray:
            return np.sqrt(np.sum(sizes(weight) ** 2, axis=(0, 1)) / max(len(weight), 1))

        beyond = np.zeros(())
        for side in self._sides:
            near, far = typical(side.near), typical(side.far)
            left = np.minimum(far, _MOST_GROWTH * near) / np.maximum(near, np.finfo(float).tiny)
            beyond = beyond + left * sizes(side.summed).sum(axis=0)
        whole = np.abs(np.inner(self._source.of_waves.real, kernel))
        return np.hypot(constants.ENDS_SHARE * beyond, self._unevenness * whole)

    def _measure_unevenness(self) -> float:
        """How far <O> and <O^dag O> at the source are from their means in the middle third, in O's size."""
        source, path = self._source, self._source.path
        x, length = path.places[:, 0], path.lengths[0]
        is_alike = (path.places[:, 1:] == path.places[source.site, 1:]).all(axis=1)
        is_alike &= (x - x[source.site]) % self._period == 0
        is_alike &= np.abs(x - (length - 1) / 2) <= max(length / 6, self._period)
        moments = np.zeros((2, len(x)), complex)
        for each in (each for each in source.contributions if each.main.size):
            main = each.main
            squares = [main.cross_total_weights[O] / main.mean_square for O in path.site_labels]
            means = [main.means.values[O] if main.means else 0.0 for O in path.site_labels]
            moments += each.probability * np.array([squares, means / np.sqrt(main.mean_square)])
        return float(np.abs(moments[:, source.site] - moments[:, is_alike].mean(axis=1)).max())

"""How far the ends of an open system take a map from that of the infinite one.

Four effects add in quadrature. Each is measured for one observable, so a frequency or a time counts only if
it reaches an end.

- The sum over the sites stops abruptly, which leaks weight into other momenta. A smooth end shows how much.
- A wave that keeps in phase with the correlations lacks all that lies beyond an end, and gets what the end
  reflects instead. That is taken to look like the sum halfway there, scaled down as the correlations fall.
- An end that the correlations reach changes the state at the source, and so all of the sum a little.
- The modulation that the ends leave in the state, such as Friedel oscillations, changes all weights alike.
"""

from typing import NamedTuple

import numpy as np

from ..operators.waves import end_zone
from . import constants
from .observables import Observable
from .site import SourceSite

_MOST_GROWTH = 2.0
"""What an end reflects can double the correlations there, and no more."""


class _Stretch(NamedTuple):
    """The weights of the lines on some sites between the source and one end."""

    summed: np.ndarray
    """Their sum with each wave, as [wave, line]."""
    sites: np.ndarray
    """Those that tell their typical size, as [site, line]. The squares add up to a mean."""


class _Side(NamedTuple):
    whole: _Stretch
    """From the source to the end. Its size is that beside the source."""
    halfway: _Stretch
    far: np.ndarray
    """The `_Stretch.sites` of the end itself."""


class EndErrors:
    """The error that the ends cause in what one source adds to the waves."""

    def __init__(self, site: SourceSite) -> None:
        self._site, path = site, site.path
        x, length = path.places[:, 0], int(path.lengths[0])
        self._period = int(path.period[0])
        zone, here = max(end_zone(length), self._period), x[site.index]
        self._sides, self._cut_off = [], np.zeros(())
        for distance, to_the_end in (x - here, length - 1 - here), (here - x, here):
            is_ahead, is_far = distance >= 0, distance >= max(to_the_end + 1 - zone, min(to_the_end, 1))
            halfway = is_ahead * np.sin(np.pi * (distance + 0.5) / (to_the_end + 1)) ** 2
            taper = is_far * np.cos(np.pi / 2 * (to_the_end - distance + 0.5) / zone) ** 2
            self._cut_off = self._cut_off + self._summed(taper).real
            whole = _Stretch(self._summed(is_ahead), self._sites(is_ahead & (distance < zone)))
            middle = _Stretch(self._summed(halfway), self._sites(halfway))
            self._sides.append(_Side(whole, middle, self._sites(is_far)))
        # A source that is itself part of an end tells nothing sure of the bulk.
        is_at_an_end = min(here, length - 1 - here) < end_zone(length) - 1
        self._unevenness = 1.0 if is_at_an_end else self._measure_unevenness()
        self._own = site.term.lines.weight.real, site.with_itself.weight

    def _summed(self, shares: np.ndarray) -> np.ndarray:
        return (self._site.factors.conj() * shares) @ self._site.with_sites.weight

    def _sites(self, shares: np.ndarray) -> np.ndarray:
        counted = shares[shares > 0]
        return np.sqrt(counted / counted.sum())[:, None] * self._site.with_sites.weight[shares > 0]

    def of(self, observable: Observable) -> np.ndarray:
        """The error as [wave, point]."""
        kernel = observable.kernel(self._site.with_sites.omega)

        def sizes(weight: np.ndarray) -> np.ndarray:
            """A map keeps the real part of each weight, to which its conjugate adds as much as itself."""
            return np.abs([np.inner(weight, kernel), np.inner(weight.conj(), kernel)])

        def at_the_end(stretch: _Stretch, far: np.ndarray) -> np.ndarray:
            here, there = (
                np.sqrt(np.sum(sizes(weight) ** 2, axis=(0, 1))) for weight in (stretch.sites, far)
            )
            left = np.minimum(there, _MOST_GROWTH * here) / np.maximum(here, np.finfo(float).tiny)
            return left * sizes(stretch.summed).sum(axis=0)

        effects = [
            np.abs(np.inner(self._cut_off, kernel)),
            constants.BEYOND_THE_ENDS * sum(at_the_end(side.halfway, side.far) for side in self._sides),
            constants.FROM_THE_ENDS * sum(at_the_end(side.whole, side.far) for side in self._sides),
            self._unevenness * np.maximum(*(np.abs(np.inner(weight, kernel)) for weight in self._own)),
        ]
        return np.linalg.norm(effects, axis=0)

    def _measure_unevenness(self) -> float:
        """How far <O> and <O^dag O> at the source are from their means in the middle third, in O's size."""
        site, path = self._site, self._site.path
        x, length = path.places[:, 0], path.lengths[0]
        is_alike = (path.places[:, 1:] == path.places[site.index, 1:]).all(axis=1)
        is_alike &= (x - x[site.index]) % self._period == 0
        is_alike &= np.abs(x - (length - 1) / 2) <= max(length / 6, self._period)
        moments = np.zeros((2, len(x)), complex)
        for each in site.source.versions.values():
            main = each.recursion
            squares = [main.cross_total_weights.get(O, main.total_weight) for O in path.site_labels]
            means = [main.means.values[O] if main.means else 0.0 for O in path.site_labels]
            moments[0] += each.probability / main.mean_square * np.array(squares)
            moments[1] += each.probability / np.sqrt(main.mean_square) * np.array(means)
        return float(np.abs(moments[:, site.index] - moments[:, is_alike].mean(axis=1)).max())

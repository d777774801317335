"""Which far charge sectors to try, so that a low state behind a barrier is found without trying them all."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ...tensors.blocks import Charge, Site

_LANDMARKS = 16
"""So many sectors are tried whatever their energies. That keeps the scan about as
costly as the search in the sectors near the ground state."""


class SectorScan:
    """The sectors as points in the space of charges, over which the lowest energy forms a landscape.

    The scan begins with landmarks that are spread over the whole space. Each sector that has been tried then
    stands for those that are nearest to it. If the slope of the landscape around it would allow a low state
    among these, the farthest of them is tried too. So the points become dense only in the valleys.
    """

    def __init__(self, sites: Sequence[Site], sectors: Iterable[Charge], landmarks: int = _LANDMARKS) -> None:
        self._landmark_count = landmarks
        self._sectors, self._mod = sorted(sectors), np.array(sites[0].mod)
        self._points = np.array(self._sectors, float).reshape(len(self._sectors), len(self._mod))
        self._steps = np.max([np.ones(len(self._mod)), *(np.ptp(s.charges, axis=0) for s in set(sites))], 0)
        """The most by which one site can change each charge. It is the unit of distance."""

    def next_sectors(self, energies: Mapping[Charge, float], ceiling: float) -> list[Charge]:
        """The sectors to try next for a state below ``ceiling``, given the ``energies`` of those tried."""
        tried = [n for n, sector in enumerate(self._sectors) if sector in energies]
        distances = np.array([self._distances_from(n) for n in tried])
        gaps = distances.min(axis=0)
        chosen = [n for n in self._landmarks() if gaps[n]]
        if not chosen and gaps.any():
            heights = np.array([energies[self._sectors[n]] for n in tried]) - ceiling
            for own, height in zip(distances, heights, strict=True):
                around = np.argsort(own[tried], kind="stable")[1 : 1 + 2 * len(self._mod)]
                slope = np.max(np.abs(heights[around] - height) / own[tried][around])
                reach = np.where(own <= gaps, own, 0.0)
                if reach.any() and height < slope * reach.max():
                    chosen.append(int(reach.argmax()))
        return [self._sectors[n] for n in sorted(set(chosen))]

    def _landmarks(self) -> list[int]:
        """Sectors that begin with the first, and are each as far as can be from the ones before."""
        chosen, gaps = [0], self._distances_from(0)
        while len(chosen) < self._landmark_count and gaps.any():
            chosen.append(int(gaps.argmax()))
            gaps = np.minimum(gaps, self._distances_from(chosen[-1]))
        return chosen

    def _distances_from(self, n: int) -> np.ndarray:
        apart = np.abs(self._points - self._points[n])
        apart = np.where(self._mod > 1, np.minimum(apart, self._mod - apart), apart)
        return np.linalg.norm(apart / self._steps, axis=1)

"""Paths of wave vectors, and how their spectra are summed from those of single sites."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

_END_ZONE = 0.1
"""The share of an open length that counts as one of its ends. It is a round choice."""


def end_zone(length: int) -> int:
    """The number of cells that make up one end."""
    return max(2, round(_END_ZONE * length))


def moved(places: np.ndarray, lengths: Any, periodic: Any, axis: int, step: int) -> np.ndarray:
    """For each row of lattice indices, the row that lies ``step`` cells further along an axis, or -1."""
    rows = {tuple(place): n for n, place in enumerate(places.tolist())}
    targets = places.copy()
    targets[:, axis] += step
    if periodic[axis]:
        targets[:, axis] %= lengths[axis]
    return np.array([rows.get(tuple(place), -1) for place in targets.tolist()])


@dataclass(frozen=True, eq=False)
class WavePath:
    """Waves whose spectra are summed from those of single sites.

    The operator of the wave n is ``sum_j coefficients[n, j] O_j``. The *sources* are the sites that get a
    recursion, with all sites as its cross operators. With an `origin`, they are the sites of one `period`
    around it, and stand for all others. Otherwise they are all sites, of which there are fewer than waves.

    Released pickles name this class, so its module must stay.
    """

    labels: tuple[str, ...]
    """The label of the operator at each wave vector."""
    corners: tuple[str, ...]
    """The name of each wave vector that is a corner of the path, and an empty string for the others."""
    q: np.ndarray | None
    """The wave vectors as rows, or None for the momenta `k`."""
    k: np.ndarray | None
    l: np.ndarray | None
    ky: np.ndarray | None
    phases: np.ndarray | None
    """The phase that each wave gains from one cell to the next, as [wave, axis]."""

    site_labels: tuple[str, ...]
    """The label of the operator O_j on each site."""
    coefficients: np.ndarray
    """The c_j, as [wave, site]."""
    places: np.ndarray
    """The lattice index of each site, as rows."""
    lengths: np.ndarray
    periodic: np.ndarray
    """With `lengths`, it describes each axis of the lattice."""

    period: np.ndarray | None
    """The cells along each axis after which H and the state repeat, or the whole length if they do not.
    Like `phases`, it is None in an output of format 2 or 3, whose sums and errors stay as they were made."""
    origin: np.ndarray | None = None
    """The places of the sources in `site_labels`."""
    cells: float = 1.0
    """The number of periods along an open x."""
    can_order: bool = False
    """Whether O can have a long-range order. It cannot if it is a fermion, or changes a U(1) charge."""

    @property
    def has_origin(self) -> bool:
        return self.origin is not None

    @property
    def has_ends(self) -> bool:
        """Whether the sources stand for the bulk of an open system, and so for an infinite one."""
        return self.has_origin and not self.periodic[0] and (self.period is None or self.cells > 1)

    @property
    def is_of_the_bulk(self) -> bool:
        """Whether the ends count as an error, and the Bragg lines are left out."""
        return self.has_ends and self.period is not None

    @property
    def sources(self) -> np.ndarray:
        return np.arange(len(self.site_labels)) if self.origin is None else self.origin

    @property
    def source_labels(self) -> list[str]:
        return [self.site_labels[j] for j in self.sources]

    def probes(self, source_label: str) -> np.ndarray:
        """The p_j, as [wave, site], with which one source u adds ``sum_j conj(p_j) G_ju`` to each wave.

        Round a periodic axis, the source stands for its images u + n, since G_(j+n)(u+n) = G_ju. Adding them
        all makes the sum that of the plane wave itself, which is positive between the allowed momenta too.
        """
        c, u = self.coefficients, self.site_labels.index(source_label)
        images = [np.arange(len(self.places))]
        period = self.lengths if self.period is None else self.period
        for axis in np.flatnonzero(self.periodic).tolist():
            one_period = moved(self.places, self.lengths, self.periodic, axis, period[axis])
            turns = [np.arange(len(self.places))]
            for _ in range(self.lengths[axis] // period[axis] - 1):
                turns.append(one_period[turns[-1]])
            images = [turn[image] for turn, image in product(turns, images)]
        return self.cells * sum((c[:, [image[u]]].conj() * c[:, image] for image in images), np.zeros(()))

    def momentum(self, wave: int) -> dict[str, Any]:
        """The ``q``, ``k``, ``l`` and ``ky`` of one wave. Those that it lacks are None."""
        numbers = {"k": self.k, "l": self.l, "ky": self.ky}
        scalars = {name: None if values is None else values[wave].item() for name, values in numbers.items()}
        return scalars | {"q": None if self.q is None else self.q[wave]}


def through_corners(corners: Sequence[Sequence[float]], points: int) -> tuple[np.ndarray, np.ndarray]:
    """``points`` wave vectors on straight lines through the corners, and the index of each corner among them.

    Every corner is one of the vectors, and the others are spaced as evenly as that allows.
    """
    ends = np.array(corners, float)
    distance = np.append(0.0, np.cumsum(np.linalg.norm(np.diff(ends, axis=0), axis=1)))
    spare = points - len(ends)
    places = np.arange(len(ends)) + np.round(spare * distance / distance[-1]).astype(int)
    return np.array([np.interp(np.arange(points), places, axis) for axis in ends.T]).T, places

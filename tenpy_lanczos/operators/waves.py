"""Paths of wave vectors, and how their spectra are summed from those of single sites."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class WavePath:
    """Waves whose spectra are summed from those of single sites.

    The operator of the wave n is ``sum_j coefficients[n, j] O_j``. The *sources* are the sites that get a
    recursion, with all sites as its cross operators. They are those of the `origin` if there is one.
    Otherwise they are all sites, of which there are then fewer than waves.

    Released pickles name this class, so its module and its fields must stay, and a new field needs a default.
    """

    labels: tuple[str, ...]
    """The label of the operator at each wave vector."""
    q: np.ndarray | None
    """The wave vectors as rows, or None for the momenta `k`."""
    corners: tuple[str, ...]
    """The name of each wave vector that is a corner of the path, and an empty string for the others."""
    site_labels: tuple[str, ...]
    """The label of the operator O_j on each site."""
    coefficients: np.ndarray
    """The c_j, as [wave vector, site]."""
    origin: np.ndarray | None = None
    """The places in `site_labels` of the sites in the origin's unit cell."""
    cells: int = 1
    """The number of unit cells for which the origin's stands."""
    ends: np.ndarray | None = None
    """With an origin in an open system, how near each site is to an end, from 0 in the bulk to 1."""
    k: np.ndarray | None = None
    l: np.ndarray | None = None
    ky: np.ndarray | None = None

    @property
    def has_origin(self) -> bool:
        return self.origin is not None

    @property
    def _sources(self) -> np.ndarray:
        return np.arange(len(self.site_labels)) if self.origin is None else self.origin

    @property
    def source_labels(self) -> list[str]:
        return [self.site_labels[j] for j in self._sources]

    @property
    def source_coefficients(self) -> np.ndarray:
        """The factor of each source's recursion, as [wave, source]. Its modulus is the same for all waves."""
        return self.cells * self.coefficients[:, self._sources]

    def seen_from(self, source_label: str) -> "WavePath":
        """The same waves, with phases that make them real and positive on one source."""
        phases = np.exp(1j * np.angle(self.coefficients[:, [self.site_labels.index(source_label)]]))
        return replace(self, coefficients=self.coefficients / phases)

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

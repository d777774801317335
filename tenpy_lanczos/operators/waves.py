"""Paths of wave vectors, and how their spectra are summed from those of single sites."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class WavePath:
    """Wave vectors whose spectra are summed from those of single sites, because there are fewer sites.

    Each site gets a recursion, with all sites as its cross operators. The operator of the wave vector n is
    ``sum_j coefficients[n, j] O_j``.

    Released pickles name this class, so its module and its fields must not change.
    """

    labels: tuple[str, ...]
    """The label of the operator at each wave vector."""
    q: np.ndarray
    """The wave vectors, as rows."""
    corners: tuple[str, ...]
    """The name of each wave vector that is a corner of the path, and an empty string for the others."""
    site_labels: tuple[str, ...]
    """The label of the operator O_j on each site."""
    coefficients: np.ndarray
    """The c_j, as [wave vector, site]."""


def through_corners(corners: Sequence[Sequence[float]], points: int) -> tuple[np.ndarray, np.ndarray]:
    """``points`` wave vectors on straight lines through the corners, and the index of each corner among them.

    Every corner is one of the vectors, and the others are spaced as evenly as that allows.
    """
    ends = np.array(corners, float)
    distance = np.append(0.0, np.cumsum(np.linalg.norm(np.diff(ends, axis=0), axis=1)))
    spare = points - len(ends)
    places = np.arange(len(ends)) + np.round(spare * distance / distance[-1]).astype(int)
    return np.array([np.interp(np.arange(points), places, axis) for axis in ends.T]).T, places

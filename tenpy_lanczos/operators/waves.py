"""Wave vectors: a path through corners, and a long one as a sum over sites."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class WavePath:
    """More wave vectors than sites. Each site gets a recursion, with all of them as its cross operators."""

    labels: tuple[str, ...]
    q: np.ndarray
    corners: tuple[str, ...]
    """The name of each wave vector that is a corner; empty for the others."""
    site_labels: tuple[str, ...]
    coefficients: np.ndarray
    """[wave vector, site]."""


def through_corners(corners: Sequence[Sequence[float]], points: int) -> tuple[np.ndarray, np.ndarray]:
    """So many wave vectors, as evenly spaced as the corners among them allow, and the places of those."""
    ends = np.array(corners, float)
    distance = np.append(0.0, np.cumsum(np.linalg.norm(np.diff(ends, axis=0), axis=1)))
    spare = points - len(ends)
    places = np.arange(len(ends)) + np.round(spare * distance / distance[-1]).astype(int)
    return np.array([np.interp(np.arange(points), places, axis) for axis in ends.T]).T, places

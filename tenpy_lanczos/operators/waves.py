"""Paths of wave vectors, and how their spectra are summed from those of single sites."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from .profiles import Profile

_END_ZONE = 0.1
"""The share of an open length that counts as one of its ends."""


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
    """Waves whose spectra are summed from those of single sites: a path of q, or the k of a map.

    The operator of the wave n is ``sum_j coefficients[n, j] O_j``. The *sources* are the sites that get a
    recursion, with all sites as its cross operators. With an `origin`, they are the sites of one `period`
    around it, and stand for all others. Otherwise they are all sites, of which there are fewer than waves.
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
    phases: np.ndarray
    """The phase that each wave gains from one cell to the next, as [wave, axis]."""

    site_labels: tuple[str, ...]
    """The label of the operator O_j on each site."""
    coefficients: np.ndarray
    """The c_j, as [wave, site]."""
    places: np.ndarray
    """The lattice index of each site, as rows."""
    positions: np.ndarray
    """Its position in space."""
    basis: np.ndarray
    """The step in space from one cell to the next, for each axis."""
    lengths: np.ndarray
    periodic: np.ndarray
    """With `lengths`, it describes each axis of the lattice."""

    period: np.ndarray
    """The cells along each axis after which H and the state repeat, or the whole length if they do not."""
    origin: np.ndarray | None = None
    """The places of the sources in `site_labels`."""
    cells: float = 1.0
    """The number of periods along an open x."""
    can_order: bool = False
    """Whether O can have a long-range order. It cannot if it is a fermion, or changes a U(1) charge."""
    is_plain_sum: bool = False
    """Whether the sums are left as they come: with their order, negative weights, and no error from the
    ends."""

    @property
    def has_origin(self) -> bool:
        return self.origin is not None

    @property
    def has_ends(self) -> bool:
        """Whether the sources stand for the bulk of an open system, and so for an infinite one."""
        return self.has_origin and not self.periodic[0] and self.cells > 1

    @property
    def is_of_the_bulk(self) -> bool:
        """Whether the ends count as an error, and the Bragg lines are left out."""
        return self.has_ends and not self.is_plain_sum

    @property
    def sources(self) -> np.ndarray:
        return np.arange(len(self.site_labels)) if self.origin is None else self.origin

    @property
    def source_labels(self) -> list[str]:
        return [self.site_labels[j] for j in self.sources]

    def fourier_factors(self, source_label: str) -> np.ndarray:
        """The p_j, as [wave, site], with which one source u adds ``sum_j conj(p_j) G_ju`` to each wave.

        Round a periodic axis, the source stands for its images u + n, since G_(j+n)(u+n) = G_ju. Adding them
        all makes the sum that of the plane wave itself, which is positive between the allowed momenta too.
        """
        c, u = self.coefficients, self.site_labels.index(source_label)
        images, period = [np.arange(len(self.places))], self.period
        for axis in np.flatnonzero(self.periodic).tolist():
            one_period = moved(self.places, self.lengths, self.periodic, axis, period[axis])
            turns = [np.arange(len(self.places))]
            for _ in range(self.lengths[axis] // period[axis] - 1):
                turns.append(one_period[turns[-1]])
            images = [turn[image] for turn, image in product(turns, images)]
        return self.cells * sum((c[:, [image[u]]].conj() * c[:, image] for image in images), np.zeros(()))

    def description(self, wave: int) -> dict[str, Any]:
        """The names and the momenta of one wave. Those that it lacks are None."""
        numbers = {"k": self.k, "l": self.l, "ky": self.ky}
        scalars = {name: None if values is None else values[wave].item() for name, values in numbers.items()}
        names = {"label": self.labels[wave], "corner": self.corners[wave]}
        return names | scalars | {"q": None if self.q is None else self.q[wave]}

    def with_waves(self, waves: Sequence[Profile]) -> "WavePath":
        return replace(self, **described(waves, self.basis))


def described(waves: Sequence[Profile], basis: np.ndarray) -> dict[str, Any]:
    """The fields of a `WavePath` for these waves, which have whole labels and a coefficient for each site."""

    def listed(name: str) -> np.ndarray | None:
        values = [getattr(wave, name) for wave in waves]
        return None if any(value is None for value in values) else np.array(values)

    q = listed("q")
    phases = (
        np.array([(wave.k, wave.ky)[: len(basis)] for wave in waves], float) if q is None else q @ basis.T
    )
    return {
        "labels": tuple(wave.label for wave in waves),
        "corners": tuple(wave.corner for wave in waves),
        "phases": phases,
        **{name: listed(name) for name in ("q", "k", "l", "ky", "coefficients")},
    }

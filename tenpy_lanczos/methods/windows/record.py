"""What a run has measured of some sources of an infinite system."""

from dataclasses import dataclass, field
from math import ceil, inf, nan
from typing import NamedTuple

import numpy as np

from ...tensors.uniform.overlaps import Overlaps

_FEWEST_STEPS = 6
"""Fewer would leave too few times for a fit."""


class FirstVector(NamedTuple):
    """f_u(0) of one source."""

    name: str | None
    """It is None if the source leaves |0> as it is, or annihilates it."""
    column: int
    """Where along x the source lies in the cell."""
    amplitude: np.ndarray
    """The norm and the phase of the vector, as an `Operator.orientation`."""
    mean: complex
    is_real: bool
    nodes: np.ndarray
    weights: np.ndarray
    """With `nodes`, a Gauss quadrature of its spectrum."""


class Step(NamedTuple):
    name: str
    discarded: float
    """The most weight that one bond has lost in it."""
    cells: float
    """The length of the window."""


class Times(NamedTuple):
    step: float
    substeps: int
    lowest: float
    """The frequencies lie between this one and one that is 2 pi / `step` higher."""
    folded: float
    """The share of the weight that the quadratures put outside that range."""
    is_given: bool


@dataclass
class Series:
    """The vectors of some sources at one size, and C_vu(x, t). The sources are counted from 0."""

    state_chi: int
    chi: int
    goal: float
    """The time up to which C(t) is wanted."""
    most_steps: float = inf
    correlation_length: float = nan
    """That of the state, in unit cells of the lattice along x."""
    columns: int = 1
    """The length of the cell of the MPS, in the same unit."""
    has_lower_edge: bool = True
    """False for a purification."""
    firsts: dict[int, FirstVector] = field(default_factory=dict)
    times: Times | None = None
    """They are chosen once all `firsts` are known."""
    tracks: dict[tuple[int, int], list[Step]] = field(default_factory=dict)
    """The later vectors of each source and direction in time, which is 1 or -1."""
    overlaps: dict[int, dict[tuple[int, int], Overlaps]] = field(default_factory=dict)
    """For each multiple of the step, those of the normalized vectors, by (v, u)."""

    @property
    def live(self) -> list[int]:
        """The sources that have vectors."""
        return [u for u, first in sorted(self.firsts.items()) if first.name]

    @property
    def is_real(self) -> bool:
        """Whether f(-t) is the complex conjugate of f(t)."""
        return all(first.is_real for first in self.firsts.values())

    @property
    def steps(self) -> int:
        """Those that the goal takes."""
        if self.times is None or not self.live:
            return 0
        wanted = min(self.goal / 2 / self.times.step - 1e-9, self.most_steps)
        return int(min(max(ceil(wanted), _FEWEST_STEPS), self.most_steps))

    @property
    def count(self) -> int:
        """The number of times at which C is known, without a gap."""
        return next(m for m in range(len(self.overlaps) + 1) if m not in self.overlaps)

    @property
    def time(self) -> float:
        return max(self.count - 1, 0) * self.times.step if self.times else 0.0

    @property
    def is_complete(self) -> bool:
        return self.times is not None and (not self.live or self.count > 2 * self.steps)

    @property
    def discarded(self) -> float:
        return max((step.discarded for track in self.tracks.values() for step in track), default=0.0)

    @property
    def speed(self) -> float:
        """That of the light cone, in cells per time."""
        assert self.times is not None
        long = [track for track in self.tracks.values() if len(track) > 1]
        growths = [(last.cells - first.cells) / (len(rest) + 1) for first, *rest, last in long]
        return (max(growths, default=0.0) or 1.0) / 2 / self.times.step

    def vector(self, source: int, direction: int, n: int) -> str | None:
        """The name of the vector after n steps, or None if it is yet to be made."""
        track = self.tracks.get((source, 1 if self.is_real else direction), [])
        return self.firsts[source].name if n == 0 else track[n - 1].name if n <= len(track) else None

    def files(self) -> set[str]:
        steps = {step.name for track in self.tracks.values() for step in track}
        return steps | {first.name for first in self.firsts.values() if first.name}

    def forget(self, lost: frozenset[str]) -> None:
        """Drop each of the ``lost`` vectors and those after it, so that they are made again."""
        self.firsts = {u: first for u, first in self.firsts.items() if first.name not in lost}
        for track in self.tracks.values():
            del track[next((n for n, step in enumerate(track) if step.name in lost), len(track)) :]

    def progress(self) -> float:
        """The work for each time grows like the window."""
        return 1.0 if self.is_complete else (len(self.overlaps) / (2 * self.steps + 2)) ** 2


@dataclass
class SourceSet:
    """Sources that have cross elements with one another, and so share their times."""

    labels: tuple[str, ...]
    main: Series
    check: Series | None = None
    """The same with a coarser state, smaller vectors and a longer step."""
    stop_reason: str | None = None

    def all_series(self) -> list[Series]:
        return [self.main, self.check] if self.check else [self.main]

"""The record of one Lanczos recursion: the names of its vectors, and the small matrices between them.

Tasks write into it, planners read from it what is left to do, and an output stores it. Poles and errors are
computed from it alone.
"""

from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import ClassVar, NamedTuple

import numpy as np

from ..states.reference import ReferenceSummary
from .ritz import Basis, spectral_scale

_WHOLE_WITHIN = 1e-12
"""If f_0 lacks less than this share of <A^dag A>, the difference is rounding."""


@dataclass(frozen=True)
class Goal:
    """How far a recursion is to go."""

    steps: int
    refits: int
    residuals: bool = True
    """Whether H^2 is measured. It is NaN in a check, the smaller recursion that serves to estimate errors."""
    refit_steps: int | None = None
    """The steps of each refit, or None for as many as `steps`."""

    def steps_of(self, cycle: int) -> int:
        return (self.refit_steps if cycle else None) or self.steps


class ConjugateOf(str):
    """The name of a stored vector, where it stands for the complex conjugate of that vector."""


@dataclass
class TimeGrid:
    """The times of vectors that are made by evolution. Their basis has the times 0, tau, -tau, 2 tau, ...

    Later vectors may lie a multiple of tau apart.
    """

    step: float
    """The tau between two vectors."""
    substeps: int
    """The number of TDVP half-sweeps that make up one `step`."""
    is_given: bool
    """Whether the user chose the step."""
    is_reversible: bool
    """Whether H and f_0 are real. Only the positive times are stored then, and the others are conjugates."""
    discarded: list[float] = field(default_factory=list)
    """The weight that truncation took in making each vector after the first."""
    multiples: list[int] = field(default_factory=list)
    """The number of steps between each of those and the vector from which it was made."""
    began: list[int] = field(default_factory=list)
    ended: list[int] = field(default_factory=list)
    """The `Span` of the last half-sweep that made each of them."""

    LISTS: ClassVar = "discarded", "multiples", "began", "ended"
    """The fields that have an entry for each vector after the first."""

    def until(self, count: int) -> "TimeGrid":
        """A copy that knows only of so many vectors after the first."""
        return replace(self, **{name: getattr(self, name)[:count] for name in self.LISTS})


@dataclass
class Cycle:
    """One sequence of vectors that begins with A|0>. Vectors and frames are names in the store.

    The first cycle gives all its vectors to the basis. A method may add further cycles, called refits, each
    of which gives only a few of its Ritz vectors.

    The vectors come from the three-term recursion, unless the cycle has a `time_grid`. In that case `a` and
    `b` belong to a recursion within the span of the basis.
    """

    frames: str | None = None
    """The file with the frames of a tangent space, or None for vectors that are MPS of their own."""
    aimed_at: list[float] = field(default_factory=list)
    """The poles that a refit is meant to improve."""
    vectors: list[str] = field(default_factory=list)
    a: list[float] = field(default_factory=list)
    """The a_n of Eq. (8). The last vector's is known only after one more step."""
    b: list[float] = field(default_factory=list)
    """The norm of each vector before it was normalized."""
    exhausted: bool = False
    """Whether the next vector would be zero."""
    ritz_vectors: list[str] = field(default_factory=list)
    """What a refit gives to the basis. Their energies are `ritz_omega`."""
    ritz_omega: list[float] = field(default_factory=list)
    condensed_at: int = -1
    """``len(vectors)`` when the `ritz_vectors` were last formed, or -1."""
    size: int = 0
    """The number of rows that this cycle has in the matrices."""
    measured_at: int = -1
    """``len(vectors)`` when the matrices of the whole cycle were last measured at once, or -1."""
    time_grid: TimeGrid | None = None

    def owners_of_rows(self, count: int) -> list[int]:
        """For each row that the first ``count`` vectors give to the basis, the number of its vector."""
        if self.time_grid and self.time_grid.is_reversible:
            return [(row + 1) // 2 for row in range(2 * count - 1)]
        return list(range(count))

    def names_of_rows(self) -> tuple[str, ...]:
        """What all `vectors` give to the basis. A vector's second row is its conjugate."""
        owners = self.owners_of_rows(len(self.vectors))
        return tuple(
            ConjugateOf(self.vectors[n]) if n == before else self.vectors[n]
            for before, n in pairwise([-1, *owners])
        )


class CycleVectors(NamedTuple):
    """Some stored vectors of one cycle, in the form in which a task carries them."""

    cycle: int
    frames: str | None
    names: tuple[str, ...]


@dataclass(frozen=True)
class ExactOverlaps:
    """The untruncated A|0> against the whole basis. They equal ``b_0 W[:, 0]`` only if f_0 is exact."""

    overlaps: np.ndarray
    """<f_i|A|0>."""
    energy_overlaps: np.ndarray
    """<f_i|(H - E0) A|0>."""


@dataclass(frozen=True)
class CoarseOverlaps:
    """A|0'> against the whole basis, for a coarser reference state |0'>.

    It shows how much that state matters.
    """

    overlaps: np.ndarray
    """<f_i|A|0'>."""
    total_weight: float
    """<0'|A^dag A|0'>."""
    energy: float
    variance: float


@dataclass(frozen=True)
class Means:
    """What it takes to turn each cross operator B into B - <B>."""

    overlaps: np.ndarray
    """<f_i|0>."""
    values: dict[str, complex]
    """<0|B|0>, by the label of B."""


@dataclass
class Recursion:
    """All that is known of one operator A on one MPS |0>, with vectors of one bond dimension.

    The *basis* consists of the vectors whose matrix elements have been measured, which may lag behind the
    newest vectors. Between two tasks, the following always holds:

    - `matrices` has one row for each vector of the basis, in the order of `basis_vectors`.
    - Any overlaps that are present belong to the whole basis. They are dropped when the basis changes.
    - Every name belongs to a file that has been written whole.
    """

    reference: ReferenceSummary
    chi_max: int | None
    """The limit on the bond dimension of the vectors, or None if there is no limit."""
    goal: Goal

    # What is known of A|0> before the first step.
    total_weight: float = np.nan
    """<A^dag A>. It is NaN until it has been measured."""
    first_moment: float = np.nan
    """<A^dag (H - E0) A>."""
    mean: float = np.nan
    """|<A>|. It is NaN where it is not known."""
    mean_square: float = np.inf
    """tr(A^dag A) / tr 1, which sets the scale of A's weights. It is infinite where it is not known."""
    phase: complex = 1.0
    """The vectors belong to A / phase, which is real wherever an overall phase can make it so."""
    orientation: np.ndarray = field(default_factory=lambda: np.ones(1))
    """Under SU(2), the amplitudes of A|0> on the states of a multiplet."""

    # The vectors, and their matrices.
    cycles: list[Cycle] = field(default_factory=list)
    conjugated: bool = False
    """Whether the files are those of another recursion, and the vectors their complex conjugates."""
    reached_chi: int = 0
    """The largest bond dimension of a vector, or 0 if the vectors have none of their own."""
    matrices: np.ndarray = field(default_factory=lambda: np.zeros((3, 0, 0)))
    """W, H and H^2 in the basis."""
    pending: dict[tuple[int, int], np.ndarray] = field(default_factory=dict)
    """Columns of the matrices that wait for others, by the cycle of their bras and the number of their
    ket."""
    scratch: dict[Hashable, tuple[str, ...]] = field(default_factory=dict)
    """Files that only save time. They are not stored in the output, and are deleted when the run ends."""

    # Other states against the basis.
    cross_overlaps: dict[str, np.ndarray] = field(default_factory=dict)
    """<f_i|B|0>, by the label of the cross operator B."""
    cross_total_weights: dict[str, float] = field(default_factory=dict)
    """<B^dag B>, by the same labels. Formats 1 and 2 did not store it."""
    means: Means | None = None
    exact_overlaps: ExactOverlaps | None = None
    coarse_overlaps: CoarseOverlaps | None = None

    @property
    def steps(self) -> int:
        """The length of the longest cycle that `Goal.steps` governs."""
        cycles = self.cycles[:1] if self.goal.refit_steps else self.cycles
        return max((len(cycle.vectors) for cycle in cycles), default=0)

    @property
    def refits(self) -> int:
        return max(len(self.cycles) - 1, 0)

    @property
    def size(self) -> int:
        """The number of vectors in the basis."""
        return self.matrices.shape[1]

    def basis(self) -> Basis:
        first, *refits = self.cycles or [Cycle()]
        a, b = np.array(first.a, float), np.array(first.b, float)
        W, H, H2 = self.matrices
        sizes = tuple(cycle.size for cycle in refits if cycle.size)
        scale = spectral_scale(b, self.reference.scale)
        return Basis(a, b, W, H, H2, scale, self.reference.noise, sizes, first.time_grid is not None)

    def given_by(self, c: int) -> CycleVectors:
        """The vectors that cycle ``c`` gives to the basis, whether or not they have been measured."""
        cycle = self.cycles[c]
        return CycleVectors(c, cycle.frames, tuple(cycle.ritz_vectors) if c else cycle.names_of_rows())

    def basis_vectors(self) -> tuple[CycleVectors, ...]:
        """The vectors of the basis, cycle by cycle."""
        return tuple(
            CycleVectors(c, cycle.frames, self.given_by(c).names[: cycle.size])
            for c, cycle in enumerate(self.cycles)
            if cycle.size
        )

    def times(self) -> np.ndarray:
        """The time of each vector of an evolved basis."""
        grid = self.cycles[0].time_grid
        assert grid is not None
        multiples = np.repeat(grid.multiples, 2) if grid.is_reversible else np.array(grid.multiples)
        steps = np.zeros(len(multiples) + 1)
        steps[1::2], steps[2::2] = np.cumsum(multiples[::2]), -np.cumsum(multiples[1::2])
        return grid.step * steps[: self.size]

    def files(self) -> list[str]:
        return [name for c in self.cycles for name in (c.frames, *c.vectors, *c.ritz_vectors) if name]

    def cross_matrix(self, labels: Sequence[str]) -> np.ndarray:
        """<f_i|B|0> as [B, i]. The row of a B that is still to be measured is NaN."""
        rows = [self.cross_overlaps.get(label, np.full(self.size, np.nan)) for label in labels]
        return np.array(rows, complex).reshape(len(rows), self.size)

    def truncation_errors(self) -> np.ndarray:
        """The share of the weight that truncation took from each vector of the first cycle after f_0."""
        if self.cycles and (grid := self.cycles[0].time_grid):
            return np.array(grid.discarded, float)
        basis = self.basis()
        discarded = basis.discarded()
        return discarded / (discarded + basis.b[1 : len(discarded) + 1] ** 2)

    def is_truncated(self) -> bool:
        """Whether truncation took anything from A|0>, or from a later vector."""
        basis = self.basis()
        captured = basis.b[0] ** 2 if len(basis) else 0.0
        return bool(captured < (1 - _WHOLE_WITHIN) * self.total_weight or self.truncation_errors().any())

    # Changing the basis.

    def extend_basis(self, c: int, halves: np.ndarray) -> None:
        """Add vectors of cycle ``c``.

        Each matrix is written as M = K + K^dag, which keeps it exactly Hermitian. K may be the upper triangle
        of M with half its diagonal, and ``halves`` has the new columns of K. ``halves`` is [matrix, row, new
        vector]. Its rows are the old vectors, followed by the new ones.
        """
        old, new = self.size, halves.shape[1]
        K = np.pad(halves, [(0, 0), (0, 0), (old, 0)])
        padded = np.pad(self.matrices, [(0, 0), (0, new - old), (0, new - old)])
        self.matrices = padded + K + K.conj().swapaxes(1, 2)
        self.cycles[c].size += new - old
        self._forget_overlaps()

    def cut_basis(self, c: int, size: int = 0) -> None:
        """End the basis after the first ``size`` vectors of cycle ``c``."""
        for cycle in self.cycles[c:]:
            cycle.size = min(cycle.size, size) if cycle is self.cycles[c] else 0
            cycle.measured_at = -1
        end = sum(cycle.size for cycle in self.cycles)
        self.matrices = self.matrices[:, :end, :end]
        self._forget_overlaps()

    def drop_refits(self) -> None:
        if self.refits:
            self.cut_basis(1)
            del self.cycles[1:]
            self.pending = {}

    def forget(self, lost: Collection[str]) -> None:
        """Go back to the time before the ``lost`` files were made."""
        for c, cycle in reversed(list(enumerate(self.cycles))):
            first_lost = next((n for n, name in enumerate(cycle.vectors) if name in lost), None)
            if cycle.frames in lost:
                self.cut_basis(c)
                del self.cycles[c:]
            elif first_lost is not None:
                self.cut_basis(c, 0 if c else len(cycle.owners_of_rows(first_lost)))
                cycle.time_grid = cycle.time_grid and cycle.time_grid.until(max(first_lost - 1, 0))
                del cycle.vectors[first_lost:], cycle.a[first_lost:], cycle.b[first_lost:]
                cycle.exhausted, cycle.condensed_at, cycle.ritz_vectors = False, -1, []
            elif any(name in lost for name in cycle.ritz_vectors):
                self.cut_basis(c)
                cycle.condensed_at, cycle.ritz_vectors = -1, []
            else:
                continue
            self.pending = {}

    def _forget_overlaps(self) -> None:
        self.cross_overlaps, self.means, self.exact_overlaps, self.coarse_overlaps = {}, None, None, None

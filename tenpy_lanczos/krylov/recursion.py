"""The record of one Lanczos recursion: the names of its vectors, and the small matrices between them.

Tasks write into it, loops read from it what is left to do, and an output stores it. Poles and errors are
computed from it alone.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from ..states.reference import ReferenceSummary
from ..storage import keys
from .basis import Basis, spectral_scale
from .vectors import Vectors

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


@dataclass
class Cycle:
    """One sequence of vectors that begins with A|0>.

    The first cycle gives all its vectors to the basis. A method may add further cycles, called refits.
    """

    vectors: list[str] = field(default_factory=list)
    """Their names in the store."""
    a: list[float] = field(default_factory=list)
    """The a_n of Eq. (8). The last vector's is known only after one more step."""
    b: list[float] = field(default_factory=list)
    """The norm of each vector before it was normalized."""
    exhausted: bool = False
    """Whether the next vector would be zero."""

    def files(self) -> list[str]:
        return self.vectors

    def count_before(self, lost: Collection[str]) -> int:
        """The number of vectors before the first that is ``lost``."""
        return next((n for n, name in enumerate(self.vectors) if name in lost), len(self.vectors))

    def shorten(self, count: int) -> None:
        """Keep only the first ``count`` vectors."""
        del self.vectors[count:], self.a[count:], self.b[count:]
        self.exhausted = False

    def to_stored(self) -> dict[str, Any]:
        return keys.CYCLE.write(self)

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> "Cycle":
        return cls(**keys.CYCLE.read(stored))


C = TypeVar("C", bound=Cycle)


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
class Recursion(ABC, Generic[C]):
    """All that is known of one operator A on one MPS |0>, with vectors of one bond dimension.

    Each method has its own subclass, which says how the cycles make up a basis.

    The *basis* consists of the vectors whose matrix elements have been measured, which may lag behind the
    newest vectors. Between two tasks, the following always holds:

    - `matrices` has one row for each vector of the basis, in the order of `basis_vectors`.
    - Any overlaps that are present belong to the whole basis. They are dropped when the basis changes.
    - Every name belongs to a file that has been written whole, though it may since have been `lost`.
    """

    cycle_class: ClassVar[type[Cycle]] = Cycle

    reference: ReferenceSummary
    chi_max: int | None
    """The limit on the bond dimension of the vectors, or None if there is no limit."""
    goal: Goal

    # What is known of A|0> before the first step.
    total_weight: float = np.nan
    """<A^dag A>. It is NaN until it has been measured."""
    first_moment: float = np.nan
    """<A^dag (H - E0) A>."""
    mean: complex = np.nan
    """<A> / `phase`. It is NaN where it is not known."""
    mean_square: float = np.inf
    """tr(A^dag A) / tr 1, which sets the scale of A's weights. It is infinite where it is not known."""
    phase: complex = 1.0
    """The vectors belong to A / phase, which is real wherever an overall phase can make it so."""
    orientation: np.ndarray = field(default_factory=lambda: np.ones(1))
    """Under SU(2), the amplitudes of A|0> on the states of a multiplet."""

    # The vectors, and their matrices.
    cycles: list[C] = field(default_factory=list)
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
    lost: frozenset[str] = frozenset()
    """Those of its `files` that this job has found missing or damaged."""

    # Other states against the basis.
    cross_overlaps: dict[str, np.ndarray] = field(default_factory=dict)
    """<f_i|B|0>, by the label of the cross operator B."""
    cross_total_weights: dict[str, float] = field(default_factory=dict)
    """<B^dag B>, by the same labels. It may lack some."""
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

    @abstractmethod
    def basis(self) -> Basis:
        """The matrices as they are now, in the method's own kind of basis."""

    def _fields_of_basis(self) -> dict[str, Any]:
        first = self.cycles[0] if self.cycles else Cycle()
        a, b = np.array(first.a, float), np.array(first.b, float)
        W, H, H2 = self.matrices
        scale, noise = spectral_scale(b, self.reference.scale), self.reference.noise
        return {
            "a": a,
            "b": b,
            "W": W,
            "H": H,
            "H2": H2,
            "scale": scale,
            "noise": noise,
            "is_exhausted": first.exhausted,
        }

    @abstractmethod
    def basis_vectors(self) -> Vectors:
        """The stored vectors of the basis, in the order of its rows."""

    @abstractmethod
    def vector(self, n: int, cycle: int) -> Vectors:
        """The one vector f_n of a cycle. It raises an ``IndexError`` if there is none."""

    def files(self) -> list[str]:
        return [name for cycle in self.cycles for name in cycle.files()]

    def cross_matrix(self, labels: Sequence[str]) -> np.ndarray:
        """<f_i|B|0> as [B, i]. The row of a B that is still to be measured is NaN."""
        rows = [self.cross_overlaps.get(label, np.full(self.size, np.nan)) for label in labels]
        return np.array(rows, complex).reshape(len(rows), self.size)

    def is_truncated(self) -> bool:
        """Whether truncation took anything from A|0>, or from a later vector."""
        basis = self.basis()
        captured = basis.b[0] ** 2 if len(basis) else 0.0
        return bool(captured < (1 - _WHOLE_WITHIN) * self.total_weight or basis.truncation_errors().any())

    # Changing the basis.

    def extend_basis(self, halves: np.ndarray) -> None:
        """Add vectors to the basis.

        Each matrix is written as M = K + K^dag, which keeps it exactly Hermitian. K may be the upper triangle
        of M with half its diagonal, and ``halves`` has the new columns of K. ``halves`` is [matrix, row, new
        vector]. Its rows are the old vectors, followed by the new ones.
        """
        old, new = self.size, halves.shape[1]
        K = np.pad(halves, [(0, 0), (0, 0), (old, 0)])
        padded = np.pad(self.matrices, [(0, 0), (0, new - old), (0, new - old)])
        self.matrices = padded + K + K.conj().swapaxes(1, 2)
        self._forget_overlaps()

    def cut_basis(self, size: int) -> None:
        """End the basis after its first ``size`` vectors."""
        self.matrices = self.matrices[:, :size, :size]
        self._forget_overlaps()

    def drop_refits(self) -> None:
        """Keep only the first cycle."""
        if self.refits:
            self.cut_basis(int(self.basis().cycle_ends[0]))
            del self.cycles[1:]
            self.pending, self.lost = {}, self.lost.intersection(self.files())

    @abstractmethod
    def forget_lost(self) -> None:
        """Go back to the time before the `lost` files were made."""

    @abstractmethod
    def progress(self) -> float:
        """The share of the work towards the `goal` that is done."""

    def _forget_overlaps(self) -> None:
        self.cross_overlaps, self.means, self.exact_overlaps, self.coarse_overlaps = {}, None, None, None

"""All that one recursion has found: the names of its vectors, and their small matrices."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import scipy.linalg

from .ritz import Basis

Block = tuple[str | None, tuple[str, ...]]
"""The name of the frames, or None for ``compress``, and the names of vectors."""

_WHOLE_WITHIN = 1e-12


@dataclass(frozen=True)
class Footing:
    """What a recursion stands on: its ground state, and the size of its vectors."""

    chi_max: int | None
    ground_chi: int | None
    """Which version of the ground state: its bond dimension, or None for the one from DMRG or the user."""
    energy: float
    variance: float
    """<(H - E0)^2> in the ground state."""
    scale: float
    """The model's unit of energy."""
    noise: float
    """The rounding error of an element of H^2."""


@dataclass(frozen=True)
class Goal:
    """How far a recursion is to go."""

    steps: int
    refits: int
    residuals: bool = True
    """Whether H^2 is measured. If not, it is NaN; a check needs none."""
    refit_steps: int | None = None
    """None for as many as `steps`."""

    def steps_of(self, cycle: int) -> int:
        return (self.refit_steps if cycle else None) or self.steps


@dataclass(frozen=True)
class Sources:
    """A|0> against the whole basis. f_0 holds all of it only if nothing was truncated."""

    overlaps: np.ndarray
    """<f_i|A|0>."""
    energy_overlaps: np.ndarray
    """<f_i|(H - E0) A|0>."""


@dataclass(frozen=True)
class Coarse:
    """The same with a coarser ground state |0'>, which shows how much the ground state matters."""

    overlaps: np.ndarray
    """<f_i|A|0'>."""
    total_weight: float
    energy: float
    variance: float


@dataclass
class Cycle:
    """One Lanczos recursion. Vectors and frames are names in the store."""

    frames: str | None = None
    aimed_at: list[float] = field(default_factory=list)
    """The poles to which a refit fitted the frames."""
    vectors: list[str] = field(default_factory=list)
    a: list[float] = field(default_factory=list)
    b: list[float] = field(default_factory=list)
    exhausted: bool = False
    ritz_vectors: list[str] = field(default_factory=list)
    """What a refit adds to the basis, with the energies `ritz_omega`, as of `condensed` steps."""
    ritz_omega: list[float] = field(default_factory=list)
    condensed: int = -1
    size: int = 0
    """How many vectors of this cycle the matrices hold, as of `measured` steps."""
    measured: int = -1

    def ritz_residuals(self) -> np.ndarray:
        """What the recursion leaves open of each of the `ritz_vectors`; the last b stands in for the next."""
        a, b = self.a[: self.condensed], self.b[: self.condensed]
        omega, c = scipy.linalg.eigh_tridiagonal(a, b[1:])
        kept = np.argmin(np.abs(np.subtract.outer(self.ritz_omega, omega)), axis=1)
        return np.abs(c[-1, kept]) * (0.0 if self.exhausted else b[-1])


@dataclass
class Record:
    footing: Footing
    goal: Goal
    total_weight: float = np.nan
    first_moment: float = np.nan
    mean_square: float = np.inf
    """tr(A^dag A) / tr 1; infinite where it is not known."""
    phase: complex = 1.0
    """The vectors belong to A divided by this."""
    orientation: np.ndarray = field(default_factory=lambda: np.ones(1))
    """The amplitudes of A|0> on the members of a multiplet."""
    conjugated: bool = False
    """Whether the stored vectors are the complex conjugates of those meant, and another record's."""
    cycles: list[Cycle] = field(default_factory=list)
    matrices: np.ndarray = field(default_factory=lambda: np.zeros((3, 0, 0)))
    """W, H and H^2 of the basis."""
    pending: dict[tuple[int, int], np.ndarray] = field(default_factory=dict)
    """Columns that wait for others, by (cycle of the bras, number of the ket)."""
    images: dict[tuple[str, ...], tuple[str, ...]] = field(default_factory=dict)
    """Halves of H^2 times some vectors, by the names of those. They only save time, and are not stored."""
    overlaps: dict[str, np.ndarray] = field(default_factory=dict)
    """<f_i|B|0> over the whole basis, by the label of B."""
    sources: Sources | None = None
    coarse: Coarse | None = None
    reached_chi: int = 0
    """The largest bond dimension of a vector of ``compress``; 0 where that is not known."""

    @property
    def steps(self) -> int:
        """Of the longest cycle, leaving out refits that have their own number."""
        cycles = self.cycles[:1] if self.goal.refit_steps else self.cycles
        return max((len(cycle.vectors) for cycle in cycles), default=0)

    @property
    def refits(self) -> int:
        return max(len(self.cycles) - 1, 0)

    @property
    def size(self) -> int:
        return self.matrices.shape[1]

    def members(self, c: int) -> list[str]:
        """The vectors that a cycle gives to the basis."""
        return self.cycles[c].ritz_vectors if c else self.cycles[c].vectors

    def blocks(self) -> tuple[Block, ...]:
        """The vectors of the basis, cycle by cycle."""
        measured = [(c, cycle) for c, cycle in enumerate(self.cycles) if cycle.size]
        return tuple((cycle.frames, tuple(self.members(c)[: cycle.size])) for c, cycle in measured)

    def basis(self) -> Basis:
        first, *refits = self.cycles or [Cycle()]
        a, b = np.array(first.a, float), np.array(first.b, float)
        W, H, H2 = self.matrices
        sizes = tuple(cycle.size for cycle in refits if cycle.size)
        return Basis(a, b, W, H, H2, self.footing.scale, self.footing.noise, sizes)

    def files(self) -> list[str]:
        return [name for c in self.cycles for name in (c.frames, *c.vectors, *c.ritz_vectors) if name]

    def cut(self, c: int, size: int = 0) -> None:
        """End the basis after ``size`` vectors of cycle ``c``."""
        for cycle in self.cycles[c:]:
            cycle.size, cycle.measured, size = min(cycle.size, size), -1, 0
        end = sum(cycle.size for cycle in self.cycles)
        self.matrices = self.matrices[:, :end, :end]
        self._forget_overlaps()

    def extend(self, c: int, halves: np.ndarray) -> None:
        """Add vectors of cycle ``c``, from the columns [matrix, row, new] of K, where M = K + K^dag."""
        old, new = self.size, halves.shape[1]
        K = np.pad(halves, [(0, 0), (0, 0), (old, 0)])
        self.matrices = (
            np.pad(self.matrices, [(0, 0), (0, new - old), (0, new - old)]) + K + K.conj().swapaxes(1, 2)
        )
        self.cycles[c].size += new - old
        self._forget_overlaps()

    def close_cycle(self, c: int, earlier: Sequence[np.ndarray], half_H2: np.ndarray) -> None:
        """Add a cycle of ``tangent``, whose own W is 1 and whose own H its recursion gives."""
        cycle = self.cycles[c]
        half_H = np.diag(cycle.ritz_omega) / 2 if c else np.diag(cycle.a) / 2 + np.diag(cycle.b[1:], 1)
        self.cut(c)
        self.extend(c, np.concatenate([*earlier, [np.eye(len(half_H)) / 2, half_H, half_H2]], axis=1))
        self.pending, cycle.measured = {}, len(cycle.vectors)

    def drop_refits(self) -> None:
        if self.refits:
            self.cut(1)
            del self.cycles[1:]
            self.pending = {}

    def _forget_overlaps(self) -> None:
        self.overlaps, self.sources, self.coarse = {}, None, None

    def cross_overlaps(self, labels: Sequence[str]) -> np.ndarray:
        """<f_i|B|0> as [B, i]; NaN for a B that is still to be measured."""
        rows = [self.overlaps.get(label, np.full(self.size, np.nan)) for label in labels]
        return np.array(rows, complex).reshape(len(rows), self.size)

    def is_truncated(self) -> bool:
        """Whether the vectors lost anything, of A|0> or in a step."""
        basis = self.basis()
        captured = basis.b[0] ** 2 if len(basis) else 0.0
        return bool(captured < (1 - _WHOLE_WITHIN) * self.total_weight or basis.discarded().any())

    def forget(self, lost: set[str]) -> None:
        """Go back to before these files were made."""
        for c, cycle in reversed(list(enumerate(self.cycles))):
            first = next((n for n, name in enumerate(cycle.vectors) if name in lost), None)
            if cycle.frames in lost:
                self.cut(c)
                del self.cycles[c:]
            elif first is not None:
                self.cut(c, 0 if cycle.frames else first)
                del cycle.vectors[first:], cycle.a[first:], cycle.b[first:]
                cycle.exhausted, cycle.condensed, cycle.ritz_vectors = False, -1, []
            elif lost.intersection(cycle.ritz_vectors):
                self.cut(c)
                cycle.condensed, cycle.ritz_vectors = -1, []
            else:
                continue
            self.pending = {}


@dataclass
class Part:
    """The recursions from one ground state."""

    main: Record
    """The one whose numbers are reported."""
    check: Record | None = None
    """A smaller one, whose difference from it estimates the error."""
    next_stage: Record | None = None
    """A larger one that is under way. When it is done it becomes `main`, and `main` its check."""
    probability: float = 1.0
    probability_error: float = 0.0
    """Relative, from the errors of the energies in a Boltzmann sum."""

    def with_sums(self, labels: Sequence[str], sums: Sequence[str], coefficients: np.ndarray) -> "Part":
        """With these sums of the cross operators ``labels`` in their place, from [sum, label]."""

        def summed(record: Record) -> Record:
            return replace(
                record, overlaps=dict(zip(sums, coefficients @ record.cross_overlaps(labels), strict=True))
            )

        return replace(self, main=summed(self.main), check=self.check and summed(self.check))

    def records(self) -> list[Record]:
        return [record for record in (self.main, self.check, self.next_stage) if record is not None]

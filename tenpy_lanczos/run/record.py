"""All that is known of one operator's spectrum, and its form in the output."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

_NAME_LISTS = ("vectors", "ritz_vectors")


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

    def to_entry(self) -> dict[str, Any]:
        return {
            key: np.array(value, "S" if key in _NAME_LISTS else float) if isinstance(value, list) else value
            for key, value in asdict(self).items()
        }

    @classmethod
    def from_entry(cls, entry: Mapping[str, Any]) -> "Cycle":
        values = {key: value.astype(str) if key in _NAME_LISTS else value for key, value in entry.items()}
        lists: dict[str, Any] = {
            key: value.tolist() for key, value in values.items() if isinstance(value, np.ndarray)
        }
        return cls(**values | lists)


@dataclass
class Record:
    total_weight: float = np.nan
    first_moment: float = np.nan
    phase: complex = 1.0
    """The vectors belong to A divided by this."""
    cycles: list[Cycle] = field(default_factory=list)
    matrices: np.ndarray = field(default_factory=lambda: np.zeros((3, 0, 0)))
    """W, H and H^2 of the basis."""
    pending: dict[tuple[int, int], np.ndarray] = field(default_factory=dict)
    """Columns that wait for others, by (cycle of the bras, number of the ket)."""
    overlaps: dict[str, np.ndarray] = field(default_factory=dict)
    """<f_i|B|0> over the whole basis, by the label of B."""

    @property
    def size(self) -> int:
        return self.matrices.shape[1]

    def members(self, c: int) -> list[str]:
        """The vectors that a cycle gives to the basis."""
        return self.cycles[c].ritz_vectors if c else self.cycles[c].vectors

    def files(self) -> list[str]:
        return [name for c in self.cycles for name in (c.frames, *c.vectors, *c.ritz_vectors) if name]

    def cut(self, c: int, size: int = 0) -> None:
        """End the basis after ``size`` vectors of cycle ``c``."""
        for cycle in self.cycles[c:]:
            cycle.size, cycle.measured, size = min(cycle.size, size), -1, 0
        end = sum(cycle.size for cycle in self.cycles)
        self.matrices, self.overlaps = self.matrices[:, :end, :end], {}

    def extend(self, c: int, halves: np.ndarray) -> None:
        """Add vectors of cycle ``c``, from the columns [matrix, row, new] of K, where M = K + K^dag."""
        old, new = self.size, halves.shape[1]
        K = np.pad(halves, [(0, 0), (0, 0), (old, 0)])
        self.matrices = (
            np.pad(self.matrices, [(0, 0), (0, new - old), (0, new - old)]) + K + K.conj().swapaxes(1, 2)
        )
        self.cycles[c].size += new - old
        self.overlaps = {}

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

    def to_entry(self, cross_labels: Sequence[str]) -> dict[str, Any]:
        """Plain data. Cross operators that were measured earlier follow those asked for."""
        first = self.cycles[0] if self.cycles else Cycle()
        labels = [*cross_labels, *(label for label in self.overlaps if label not in cross_labels)]
        overlaps = [self.overlaps.get(label, np.full(self.size, np.nan)) for label in labels]
        return {
            "total_weight": self.total_weight,
            "first_moment": self.first_moment,
            "phase": complex(self.phase),
            "a": np.array(first.a, float),
            "b": np.array(first.b, float),
            **dict(zip(("W", "H", "H2"), self.matrices, strict=True)),
            "refit_sizes": np.array([cycle.size for cycle in self.cycles[1:] if cycle.size], int),
            "cycles": [cycle.to_entry() for cycle in self.cycles],
            "cross_labels": labels,
            "cross_overlaps": np.array(overlaps, complex).reshape(len(labels), self.size),
            "pending_index": np.array([(*key, *m.shape) for key, m in self.pending.items()], int).reshape(
                -1, 4
            ),
            "pending_values": np.concatenate([np.zeros(0), *(m.ravel() for m in self.pending.values())]),
        }

    @classmethod
    def from_entry(cls, entry: Mapping[str, Any]) -> "Record":
        index = entry["pending_index"].tolist()
        values = np.split(
            entry["pending_values"], np.cumsum([count * rows for *_, count, rows in index], dtype=int)
        )
        overlaps = zip(entry["cross_labels"], entry["cross_overlaps"], strict=True)
        return cls(
            entry["total_weight"],
            entry["first_moment"],
            entry["phase"],
            [Cycle.from_entry(cycle) for cycle in entry["cycles"]],
            np.array([entry["W"], entry["H"], entry["H2"]]),
            {(c, j): m.reshape(count, rows) for (c, j, count, rows), m in zip(index, values, strict=False)},
            {label: row for label, row in overlaps if not np.isnan(row).any()},
        )

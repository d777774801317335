"""One operator's spectrum: what was asked for, what the run has found, and what follows from that."""

from dataclasses import dataclass, field

import numpy as np

from .record import Record
from .selection import Poles


@dataclass(frozen=True)
class Subject:
    """The operator and the lattice, as they are known before any work."""

    label: str
    opname: str
    k: float | None
    l: int | None
    ky: float | None
    L: int
    periodic: bool
    neutral: bool
    """Whether A|0> has the charges of |0>."""
    fermionic: bool
    signature: complex
    """A number that tells operators apart; that of A^dag is its conjugate."""
    heisenberg_J: float | None


@dataclass(frozen=True)
class Status:
    finished: bool
    stop_reason: str | None
    progress: float


@dataclass(frozen=True)
class Cuts:
    weight_cut: float
    residual_cut: float


def _none() -> np.ndarray:
    return np.zeros(0)


@dataclass(frozen=True)
class Findings:
    """All that follows from the matrices and the cuts. docs/output.md describes each name."""

    poles: Poles
    cycle: np.ndarray
    cross_weight: np.ndarray
    ritz_cross_weight: np.ndarray
    ritz_omega: np.ndarray = field(default_factory=_none)
    ritz_weight: np.ndarray = field(default_factory=_none)
    ritz_residual: np.ndarray = field(default_factory=_none)
    tridiagonal_omega: np.ndarray = field(default_factory=_none)
    tridiagonal_weight: np.ndarray = field(default_factory=_none)
    truncation_error: np.ndarray = field(default_factory=_none)
    captured_weight: float = 0.0
    warnings: tuple[str, ...] = ()

    @classmethod
    def empty(cls, cross_count: int) -> "Findings":
        poles = Poles(_none(), _none(), _none(), np.zeros(0, int), np.zeros((0, 0)))
        return cls(
            poles, np.zeros(0, int), np.zeros((cross_count, 0), complex), np.zeros((cross_count, 0), complex)
        )


@dataclass(frozen=True)
class Entry:
    """An entry of the output's ``spectra``. `stored` turns it into the dict that is saved, and back."""

    subject: Subject
    method: str
    record: Record
    cross_labels: tuple[str, ...]
    status: Status
    cuts: Cuts
    ground_state_warnings: tuple[str, ...]
    findings: Findings | None = None
    """None until the entry has been evaluated."""

    def cross_overlaps(self) -> np.ndarray:
        """<f_i|B|0> as [B, i]; NaN for a B that is still to be measured."""
        unknown = np.full(self.record.size, np.nan)
        rows = [self.record.overlaps.get(label, unknown) for label in self.cross_labels]
        return np.array(rows, complex).reshape(len(rows), self.record.size)

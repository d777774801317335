"""One operator's spectrum: what was asked for, what the run has found, and what follows from that."""

from dataclasses import dataclass, field

import numpy as np

from ..operators.waves import WavePath
from .record import Part, Record
from .selection import Poles


@dataclass(frozen=True)
class Subject:
    """The operator and the lattice, as they are known before any work."""

    label: str
    opname: str
    k: float | None
    l: int | None
    ky: float | None
    q: np.ndarray | None
    corner: str
    L: int
    periodic: bool
    neutral: bool
    """Whether A|0> has the charges of |0>."""
    fermionic: bool
    signature: complex
    """A number that tells operators apart; that of A^dag is its conjugate."""
    charges: list[int] | None
    """Of A times the lowest state."""
    heisenberg_J: float | None


@dataclass(frozen=True)
class Target:
    """What ``converge`` asks for. One of `eta` and `beta` is given."""

    tolerance: float
    eta: float | None
    beta: float | None
    omega_max: float | None


@dataclass(frozen=True)
class Status:
    finished: bool
    stop_reason: str | None
    progress: float
    checked: bool
    """Whether the work behind the error estimates has been done."""


@dataclass(frozen=True)
class Cuts:
    """None stands for a default, which follows the spectrum's own weight and energy scale."""

    weight_cut: float | None
    residual_cut: float | None


def _none() -> np.ndarray:
    return np.zeros(0)


@dataclass(frozen=True)
class Findings:
    """All that follows from the matrices and the cuts. docs/output.md describes each name."""

    poles: Poles
    cycle: np.ndarray
    member: np.ndarray
    cross_weight: np.ndarray
    ritz_cross_weight: np.ndarray
    ritz_omega: np.ndarray = field(default_factory=_none)
    ritz_weight: np.ndarray = field(default_factory=_none)
    ritz_residual: np.ndarray = field(default_factory=_none)
    tridiagonal_omega: np.ndarray = field(default_factory=_none)
    tridiagonal_weight: np.ndarray = field(default_factory=_none)
    truncation_error: np.ndarray = field(default_factory=_none)
    captured_weight: float = 0.0
    omega_error: np.ndarray = field(default_factory=_none)
    weight_error: np.ndarray = field(default_factory=_none)
    resolved: np.ndarray = field(default_factory=lambda: np.zeros(0, bool))
    resolution: float = np.nan
    limited_by: str | None = None
    elastic_weight: float = 0.0
    weight_cut: float = np.nan
    residual_cut: float = np.nan
    warnings: tuple[str, ...] = ()

    @classmethod
    def empty(cls, cross_count: int) -> "Findings":
        poles = Poles(_none(), _none(), _none(), np.zeros(0, int), np.zeros((0, 0)))
        return cls(
            poles,
            np.zeros(0, int),
            np.zeros(0, int),
            np.zeros((cross_count, 0), complex),
            np.zeros((cross_count, 0), complex),
        )


@dataclass(frozen=True)
class Entry:
    """An entry of the output's ``spectra``. `stored` turns it into the dict that is saved, and back."""

    subject: Subject
    method: str
    symmetry: str
    parts: tuple[Part, ...]
    cross_labels: tuple[str, ...]
    status: Status
    cuts: Cuts
    ground_state_warnings: tuple[str, ...]
    target: Target | None = None
    missing_probability: float = 0.0
    path: WavePath | None = None
    """The wave vectors for whose sake this site is computed."""
    findings: Findings | None = None
    """None until the entry has been evaluated."""

    @property
    def record(self) -> Record:
        """The main recursion from the lowest state."""
        return self.parts[0].main

    @property
    def total_weight(self) -> float:
        return sum(part.probability * part.main.total_weight for part in self.parts)

    @property
    def first_moment(self) -> float:
        return sum(part.probability * part.main.first_moment for part in self.parts)

    @property
    def has_vectors(self) -> bool:
        return any(part.main.size for part in self.parts)

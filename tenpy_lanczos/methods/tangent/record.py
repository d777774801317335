"""What ``tangent`` keeps of a recursion: for each cycle its frames, and what it gives to the basis."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...krylov.recursion import Cycle, Recursion
from ...storage import keys
from .basis import Condensed, TangentBasis
from .refits import KEPT_RITZ_VECTORS
from .vectors import CycleVectors, TangentVectors

_WITHIN_A_CYCLE, _BETWEEN_CYCLES = 2, 4
"""A column of matrix elements takes about as long as this many steps. Only `progress` uses them."""


@dataclass(kw_only=True)
class TangentCycle(Cycle):
    """The Lanczos vectors in one tangent space. A refit gives only a few of its Ritz vectors to the basis."""

    frames: str
    """The name of the frames in the store."""
    aimed_at: list[float] = field(default_factory=list)
    """The poles that a refit is meant to improve."""
    ritz_vectors: list[str] = field(default_factory=list)
    """What a refit gives to the basis. Their energies are `ritz_omega`."""
    ritz_omega: list[float] = field(default_factory=list)
    condensed_at: int = -1
    """``len(vectors)`` when the `ritz_vectors` were last formed, or -1."""
    size: int = 0
    """The number of rows that this cycle has in the matrices."""
    measured_at: int = -1
    """``len(vectors)`` when those rows were last measured, or -1."""

    def files(self) -> list[str]:
        return [self.frames, *self.vectors, *self.ritz_vectors]

    def to_stored(self) -> dict[str, Any]:
        return super().to_stored() | keys.TANGENT_CYCLE.write(self)

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> "TangentCycle":
        return cls(**keys.CYCLE.read(stored), **keys.TANGENT_CYCLE.read(stored))


class TangentRecursion(Recursion[TangentCycle]):
    cycle_class = TangentCycle

    @property
    def chi(self) -> int:
        """The bond dimension of the frames, which always have a limit."""
        assert self.chi_max is not None
        return self.chi_max

    def basis(self) -> TangentBasis:
        refits = [cycle for cycle in self.cycles[1:] if cycle.size]
        condensed = tuple(
            Condensed(
                each.a[: each.condensed_at], each.b[: each.condensed_at], each.exhausted, each.ritz_omega
            )
            for each in refits
        )
        sizes = tuple(cycle.size for cycle in refits)
        return TangentBasis(**self._fields_of_basis(), refits=sizes, condensed=condensed)

    def lanczos_vectors(self, c: int) -> CycleVectors:
        return CycleVectors(c, self.cycles[c].frames, tuple(self.cycles[c].vectors))

    def given_by(self, c: int) -> CycleVectors:
        """The vectors that cycle ``c`` gives to the basis, whether or not they have been measured."""
        cycle = self.cycles[c]
        return CycleVectors(c, cycle.frames, tuple(cycle.ritz_vectors if c else cycle.vectors))

    def basis_vectors(self) -> TangentVectors:
        return TangentVectors(
            tuple(
                CycleVectors(c, cycle.frames, self.given_by(c).names[: cycle.size])
                for c, cycle in enumerate(self.cycles)
                if cycle.size
            )
        )

    def vector(self, n: int, cycle: int) -> TangentVectors:
        vectors = self.lanczos_vectors(cycle)
        return TangentVectors((vectors._replace(names=(vectors.names[n],)),))

    def add_to_basis(self, c: int, earlier: Sequence[np.ndarray], half_H2: np.ndarray) -> None:
        """Add all that cycle ``c`` gives.

        ``earlier`` has the elements of those vectors with each earlier cycle, as [matrix, bra, ket].
        """
        cycle = self.cycles[c]
        # Within a cycle, H is the tridiagonal matrix of Eq. (9), or diagonal for the Ritz vectors of a refit.
        half_H = np.diag(cycle.ritz_omega) / 2 if c else np.diag(cycle.a) / 2 + np.diag(cycle.b[1:], 1)
        half_W = np.eye(len(half_H)) / 2
        self.end_basis_in(c)
        self.extend_basis(np.concatenate([*earlier, [half_W, half_H, half_H2]], axis=1))
        self.pending, cycle.size, cycle.measured_at = {}, len(half_H), len(cycle.vectors)

    def end_basis_in(self, c: int, size: int = 0) -> None:
        """End the basis after the first ``size`` vectors of cycle ``c``."""
        for cycle in self.cycles[c:]:
            cycle.size = min(cycle.size, size) if cycle is self.cycles[c] else 0
            cycle.measured_at = -1
        self.cut_basis(sum(cycle.size for cycle in self.cycles))

    def forget_lost(self) -> None:
        lost, self.lost = self.lost, frozenset()
        for c, cycle in reversed(list(enumerate(self.cycles))):
            if not any(name in lost for name in cycle.files()):
                continue
            count = 0 if cycle.frames in lost else cycle.count_before(lost)
            self.end_basis_in(c, 0 if c else count)
            self.pending, cycle.condensed_at, cycle.ritz_vectors = {}, -1, []
            if cycle.frames in lost:
                del self.cycles[c:]
            elif count < len(cycle.vectors):
                cycle.shorten(count)

    def progress(self) -> float:
        goal, cycles = self.goal, self.cycles

        def cost_of_matrices(c: int) -> float:
            columns = min(goal.steps_of(c), KEPT_RITZ_VECTORS) if c else goal.steps
            return columns * (_WITHIN_A_CYCLE + _BETWEEN_CYCLES * c)

        steps = sum(len(cycle.a) for cycle in cycles)
        measured = sum(
            cost_of_matrices(c) for c, cycle in enumerate(cycles) if cycle.measured_at == len(cycle.a)
        )
        pending = sum(
            _WITHIN_A_CYCLE if len(each) == 1 else _BETWEEN_CYCLES for each in self.pending.values()
        )
        whole = sum(goal.steps_of(c) + cost_of_matrices(c) for c in range(max(goal.refits + 1, len(cycles))))
        return min(1.0, (steps + measured + pending) / whole)

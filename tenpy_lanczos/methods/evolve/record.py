"""What ``evolve`` keeps of a recursion: its vectors, and their times."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...krylov.basis import Basis
from ...krylov.recursion import Cycle
from ...storage import keys
from ..separate import SeparateRecursion
from .basis import EvolvedBasis, TimeGrid


@dataclass
class EvolvedCycle(Cycle):
    grid: TimeGrid | None = None
    """It is chosen along with f_0. There is none if that is an eigenstate."""

    def shorten(self, count: int) -> None:
        super().shorten(count)
        self.grid = self.grid and self.grid.until(max(count - 1, 0))

    def to_stored(self) -> dict[str, Any]:
        return super().to_stored() | {"time_grid": self.grid and keys.TIME_GRID.write(self.grid)}

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> "EvolvedCycle":
        grid = stored["time_grid"] and TimeGrid(**keys.TIME_GRID.read(stored["time_grid"]))
        return cls(**keys.CYCLE.read(stored), grid=grid)


class EvolveRecursion(SeparateRecursion[EvolvedCycle]):
    cycle_class = EvolvedCycle
    PAIRS_PER_STEP = 50

    @property
    def grid(self) -> TimeGrid:
        assert self.cycle.grid is not None
        return self.cycle.grid

    def basis(self) -> Basis:
        if self.cycle.grid is None:
            return super().basis()
        return EvolvedBasis(
            **self._fields_of_basis(),
            grid=self.cycle.grid.until(),
            total_weight=self.total_weight,
            variance=self.reference.variance,
        )

    def owners_of_rows(self, count: int) -> list[int]:
        """Where time can be reversed, each vector after f_0 gives its conjugate to the basis too."""
        if self.cycle.grid and self.cycle.grid.is_reversible:
            return [(row + 1) // 2 for row in range(2 * count - 1)]
        return super().owners_of_rows(count)

    def add_columns(self, columns: dict[int, np.ndarray]) -> None:
        """The a_n and b_n are those of a Lanczos recursion within the span of the basis."""
        super().add_columns(columns)
        if self.size:
            a, b = self.basis().ritz().lanczos_coefficients(self.reference.energy_rounding)
            self.cycle.a, self.cycle.b = a.tolist(), [self.cycle.b[0], *b.tolist()]

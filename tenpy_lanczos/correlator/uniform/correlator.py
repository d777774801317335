"""All elements of one operator block of an infinite system."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ...methods.windows.record import SourceSet
from ...operators.uniform import CellBlock, Wave
from ..accuracy import ConvergeTarget, ErrorBudget
from .accuracy import UniformAccuracy
from .elements import UniformElements
from .sums import can_meet


class UniformCorrelator:
    """What some ``sets`` of sources add to the spectra of a ``block``, as `UniformElements`."""

    def __init__(
        self, block: CellBlock, sets: Sequence[SourceSet], scale: float, eta: float, is_checked: bool = True
    ) -> None:
        self.block, self.sets, self._settings = block, sets, (scale, eta, is_checked)

    def _elements(self, pairs: Sequence[tuple[list[Wave], list[Wave]]]) -> UniformElements:
        return UniformElements(self.sets, pairs, *self._settings)

    @cached_property
    def own(self) -> UniformElements:
        return self._elements([(A, A) for A in self.block.waves])

    @cached_property
    def cross_rows(self) -> dict[tuple[int, int], int]:
        """The row in `cross` of each (spectrum, cross operator) whose element need not vanish."""
        block = self.block
        pairs = [
            (row, n)
            for row, A in enumerate(block.waves)
            for n, (other, index) in enumerate(block.cross_of(row))
            if any(can_meet(b, a) for b in other.waves[index] for a in A)
        ]
        return {pair: n for n, pair in enumerate(pairs)}

    @cached_property
    def cross(self) -> UniformElements:
        """Its last row stands for all elements that vanish."""
        block, pairs = self.block, []
        for row, n in self.cross_rows:
            other, index = block.cross_of(row)[n]
            pairs.append((other.waves[index], block.waves[row]))
        return self._elements([*pairs, ([], [])])

    @cached_property
    def accuracy(self) -> UniformAccuracy:
        owners = [row for row, _ in self.cross_rows]
        return UniformAccuracy(self.own, self.cross, np.array(owners + [0] * bool(owners), int))

    def budget(self, target: ConvergeTarget) -> ErrorBudget:
        """If all momenta lie at divergences, the single sources are judged in their place."""
        if not self.own.diverges.all():
            return self.accuracy.budget(target)
        sites = [[Wave({label: 1.0}, None, 0, None)] for record in self.sets for label in record.labels]
        return UniformAccuracy(self._elements([(A, A) for A in sites]), self.cross, np.zeros(0, int)).budget(
            target
        )

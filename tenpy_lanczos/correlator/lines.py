"""The lines of a spectrum, sum_n w_n delta(omega - omega_n)."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..krylov.cuts import is_elastic
from ..krylov.ritz import RitzSet
from .observables import Observable


def empty() -> np.ndarray:
    return np.zeros(0)


@dataclass(frozen=True)
class Lines:
    """Several spectra may have their lines at the same places. `weight` then has a row for each."""

    omega: np.ndarray = field(default_factory=empty)
    residual: np.ndarray = field(default_factory=empty)
    """The energy variance of each line's state."""
    weight: np.ndarray = field(default_factory=empty)
    """<0|B^dag|n><n|A|0>, along the last axis. It is complex unless B = A."""

    def __len__(self) -> int:
        return len(self.omega)

    @classmethod
    def unknown(cls) -> "Lines":
        """Every curve of these lines is NaN."""
        return cls(np.zeros(1), np.zeros(1), np.full(1, np.nan))

    @classmethod
    def of(cls, ritz: RitzSet, overlaps: np.ndarray | None = None) -> "Lines":
        """The lines of a Ritz set, with a row for each B whose <f_i|B|0> are given, or else one for B = A."""
        of_B = ritz.amplitude[None] if overlaps is None else ritz.project(overlaps)
        return cls(ritz.omega, ritz.residual, of_B.conj() * ritz.amplitude)

    @classmethod
    def joined(cls, parts: Sequence["Lines"]) -> "Lines":
        """The sum of some spectra, with the lines of one after those of another."""
        columns = zip(*((part.omega, part.residual, part.weight) for part in parts), strict=True)
        return cls(*(np.concatenate(column, axis=-1) for column in columns))

    def with_weight(self, weight: np.ndarray) -> "Lines":
        return replace(self, weight=weight)

    def only(self, which: np.ndarray) -> "Lines":
        return Lines(self.omega[which], self.residual[which], self.weight[..., which])

    def ascending(self) -> "Lines":
        return self.only(np.argsort(self.omega, kind="stable"))

    def value(self, observable: Observable) -> np.ndarray:
        """The observable as [row, point]."""
        return np.inner(self.weight, observable.kernel(self.omega))

    def moments(self) -> tuple[float, float]:
        """The sums of w_n and of w_n omega_n."""
        return float(self.weight.sum()), float(self.weight @ self.omega)

    def are_elastic(self, scale: float) -> np.ndarray:
        return is_elastic(self.omega, self.residual, scale)

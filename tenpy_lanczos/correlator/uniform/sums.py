"""The elements <B^dag(t) A> of waves and of single sites, from the overlaps of their sources."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...methods.windows.record import Series
from ...operators.uniform import Wave
from ...tensors.uniform.overlaps import Overlaps

_SAME_PHASE = 1e-8


@dataclass(frozen=True)
class Sums:
    """Some elements, as far as they come from one set of sources. Each is the sum of its *terms*."""

    count: int
    rows: np.ndarray
    """The element to which each term belongs."""
    of_B: np.ndarray
    of_A: np.ndarray
    """The factors, as [term, source]."""
    phases: np.ndarray
    """The phase per cell of a wave, and NaN for two single sites."""
    distances: np.ndarray
    """The cells from the site of A to that of B."""

    @classmethod
    def of(cls, labels: Sequence[str], pairs: Sequence[tuple[list[Wave], list[Wave]]]) -> "Sums":
        """The ``pairs`` have the parts of B and those of A. Waves of unlike momenta have no element."""
        terms = [
            (row, b, a)
            for row, (B, A) in enumerate(pairs)
            for b in B
            for a in A
            if can_meet(b, a) and all(any(label in wave.factors for label in labels) for wave in (a, b))
        ]
        factors = [
            [[wave.factors.get(label, 0j) for label in labels] for wave in (b, a)] for _, b, a in terms
        ]
        of_B, of_A = np.reshape(factors, (len(terms), 2, len(labels))).swapaxes(0, 1)
        phases = np.array([np.nan if a.phase is None else a.phase for _, _, a in terms])
        rows, distances = np.array([(row, b.cell - a.cell) for row, b, a in terms], int).reshape(-1, 2).T
        return cls(len(pairs), rows, of_B, of_A, phases, distances)

    def exchanged(self) -> "Sums":
        """The elements <A^dag(t) B>."""
        return replace(self, of_B=self.of_A, of_A=self.of_B, distances=-self.distances)

    @classmethod
    def on_site(cls, sources: int) -> "Sums":
        """The element of each source with itself, in its own cell."""
        unit = np.eye(sources)
        return cls(sources, np.arange(sources), unit, unit, np.full(sources, np.nan), np.zeros(sources, int))

    def factors(self, series: Series, v: int, u: int) -> np.ndarray:
        """Those of the overlaps of two normalized vectors, for each term."""
        return (
            self.of_B[:, v].conj()
            * self.of_A[:, u]
            * np.vdot(series.firsts[v].amplitude, series.firsts[u].amplitude)
        )

    def of_rows(self, of_terms: np.ndarray) -> np.ndarray:
        result = np.zeros((self.count, *of_terms.shape[1:]), of_terms.dtype)
        np.add.at(result, self.rows, of_terms)
        return result

    def in_time(self, series: Series, count: int) -> np.ndarray:
        """The elements without the means, as [element, time]."""
        of_terms = np.zeros((len(self.rows), count), complex)
        for pair in series.overlaps[0]:
            if (factors := self.factors(series, *pair)).any():
                for m in range(count):
                    of_terms[:, m] += factors * self._over_space(series.overlaps[m][pair])
        return self.of_rows(of_terms)

    def _over_space(self, overlaps: Overlaps) -> np.ndarray:
        if np.isnan(self.phases).any():
            return np.array([overlaps.at(x) for x in self.distances.tolist()])
        return overlaps.fourier_sum(self.phases)

    def means(self, series: Series) -> np.ndarray:
        """Rows of <B> and <A> for single sites. Those of a wave lie in its Bragg lines."""
        means = np.array([first.mean for _, first in sorted(series.firsts.items())])
        return np.array([self.of_rows(of @ means * np.isnan(self.phases)) for of in (self.of_B, self.of_A)])

    def elastic(self, series: Series) -> np.ndarray:
        of_B, of_A = self.means(series)
        return of_B.conj() * of_A


def can_meet(b: Wave, a: Wave) -> bool:
    if a.phase is None or b.phase is None:
        return True
    has_other_turns = None not in (a.turns, b.turns) and a.turns != b.turns
    return not has_other_turns and abs(np.exp(1j * a.phase) - np.exp(1j * b.phase)) < _SAME_PHASE

"""The lines of some elements of an infinite system, and their errors.

- The continuation beyond the last time (*steps*) is compared with those from two earlier times.
- Truncation, the time step and the uniform state (*chi*) are all coarser in the check.
- Negative weight can only be noise, so the change that removes it is an error too.
- Weight that the *time_step* folds back is known from the quadrature.

The causes add in quadrature, and the sets of sources linearly.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...methods.windows.record import SourceSet, Times
from ...operators.uniform import Wave
from .. import constants
from ..causes import Causes
from ..combination import Estimated, add_errors
from ..lines import Lines
from ..observables import Evolution, Observable
from .continuation import Continued, continued, grid_size
from .divergences import Divergences, divergences
from .sums import Sums

_EARLIER = (0.7, 0.85)
"""The shares of the time from which the other continuations begin."""
_NOISE_OF_A_DIFFERENCE = 0.1
"""Of a difference between two stages, only the parts above this share are continued."""
_NOISE = (1e-7, 3e-4)
"""The fit takes the discarded weight for the noise in a normalized overlap, within these limits."""
_DIGITS = 11
"""Rows are equal if they agree in so many digits of the largest value. That is far below any noise."""


class BesideTheCheck(NamedTuple):
    """The values of the main stage and of its check, as [row, time], at the times of the check."""

    times: Times
    ours: np.ndarray
    theirs: np.ndarray


class RealSpectra:
    """Spectra with real weights, from a series [row, time] of the main stage and one of its check.

    They are ``is_positive``, or else the real or the imaginary parts of cross elements. Equal rows, such as
    those of k and -k in most models, are fitted and judged only once.
    """

    def __init__(
        self,
        record: SourceSet,
        measured: np.ndarray,
        check: np.ndarray | None,
        sizes: np.ndarray,
        is_positive: bool,
    ) -> None:
        assert record.main.times is not None
        self._record, self.times, self.measured, self._sizes = record, record.main.times, measured, sizes
        self._grid, self._is_positive = grid_size(measured.shape[1]), is_positive
        self._relative_noise = float(np.clip(record.main.discarded, *_NOISE))
        self.noise = self._relative_noise * sizes.max()
        distinct, self._rows = _distinct_rows(measured if check is None else np.hstack([measured, check]))
        self._series, self._check = measured[distinct], None if check is None else check[distinct]
        self._fitted = self._continued(self.times, self._series, self.noise)
        self._lines = self._fitted.positive(measured.shape[1]) if is_positive else self._fitted
        self.lines = self._lines.of_rows(self._rows)

    def _continued(self, times: Times, values: np.ndarray, noise: float) -> Continued:
        return continued(values, times.step, times.lowest, noise, self._grid)

    @property
    def earlier_counts(self) -> list[int]:
        count = self.measured.shape[1]
        return [max(min(round(share * count), count - 1), 1) for share in _EARLIER]

    @cached_property
    def _beside_the_check(self) -> BesideTheCheck | None:
        if self._check is None or (check := self._record.check) is None or check.times is None:
            return None
        t = check.times.step * np.arange(self._check.shape[1])
        t = t[t <= self._record.main.time * (1 + 1e-9)]
        return BesideTheCheck(check.times, self._fitted.value(Evolution(t)), self._check[:, : len(t)])

    def beside_the_check(self, row: int) -> BesideTheCheck | None:
        """The same for one row."""
        beside, own = self._beside_the_check, self._rows[row]
        return beside and BesideTheCheck(beside.times, beside.ours[own], beside.theirs[own])

    def _from_earlier(self, count: int) -> Continued:
        """The error of an earlier continuation, if it is delayed to the last time, stands for ours."""
        earlier = self._continued(self.times, self._series[:, :count], self.noise)
        return (self._fitted - earlier).delayed((self.measured.shape[1] - count) * self.times.step)

    def _from_the_check(self) -> list[Continued]:
        """The difference is continued by itself, since two fits would also differ by chance."""
        if self._beside_the_check is None:
            return []
        times, ours, theirs = self._beside_the_check
        sizes = np.abs(ours - theirs).max(axis=1, keepdims=True) + np.finfo(float).tiny
        return [self._continued(times, (ours - theirs) / sizes, _NOISE_OF_A_DIFFERENCE).scaled(sizes)]

    @cached_property
    def _differences(self) -> dict[str, list[Continued]]:
        """Each is itself a set of lines, with weights of both signs."""
        # Two lines that are closer than this look like one within the noise.
        unresolved = np.sqrt(2 * self._relative_noise) / max(self._record.main.time, self.times.step)
        return {
            "steps": [*map(self._from_earlier, self.earlier_counts)],
            "blends": [self._fitted.split(unresolved)],
            "negative": [self._lines - self._fitted] * self._is_positive,
            "check": self._from_the_check(),
        }

    def errors(self, observable: Observable) -> Causes:
        zero = np.zeros((len(self._series), *np.shape(observable.of_unit_weight(0.0))))
        kernel = observable.kernel(self._fitted.grid)

        def size(difference: Continued) -> np.ndarray:
            is_on_our_grid = difference.grid is self._fitted.grid
            return np.abs(difference.value(observable, kernel if is_on_our_grid else None))

        seen = {name: np.max([zero, *map(size, each)], axis=0) for name, each in self._differences.items()}
        by_check = check_share(self._record) * seen["check"]
        by_steps = np.hypot(constants.CONTINUED_SHARE * seen["steps"], seen["blends"])
        # Both causes make negative weight, so it is put down to each by its size.
        negative = constants.NEGATIVE_SHARE * seen["negative"]
        angle = np.arctan2(by_steps, by_check)
        # Folded weight may be a sharp line. What the run's own step folds is only the tail of a continuum.
        width = 0.0 if self.times.is_given else 1 / self.times.step
        return {
            "steps": np.hypot(by_steps, negative * np.sin(angle))[self._rows],
            "chi": np.hypot(by_check, negative * np.cos(angle))[self._rows],
            "time_step": np.multiply.outer(self.times.folded * self._sizes, observable.of_unit_weight(width)),
        }


def _distinct_rows(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The numbers of the rows that differ by more than rounding, and for each row the place of its like."""
    rounded = np.round(values / (np.abs(values).max() or 1.0), _DIGITS) + 0.0
    _, distinct, places = np.unique(rounded.view(float), axis=0, return_index=True, return_inverse=True)
    return distinct, places.ravel()


def check_share(record: SourceSet) -> float:
    """The error of the main stage, as a share of its difference from the check."""
    if record.check is None:
        return 0.0
    ratio = max(record.main.chi / record.check.chi, 1 / constants.CHECK_CHI)
    return constants.WINDOW_CHECK_SHARE / (ratio**constants.WINDOW_CHI_POWER - 1)


class SetTerm:
    """What one set of sources adds to some elements, which are ``is_diagonal`` if each has B = A."""

    def __init__(self, record: SourceSet, sums: Sums, is_diagonal: bool) -> None:
        self.record, self.sums, main = record, sums, record.main
        check = record.check if record.check and record.check.count else None
        self.elastic = sums.elastic(main)
        self.elastic_error = np.abs(self.elastic - sums.elastic(check or main)) * check_share(record)
        norms = np.array([np.linalg.norm(first.amplitude) for _, first in sorted(main.firsts.items())])
        self.norms = [
            sums.of_rows(np.linalg.norm(factors * norms, axis=1)) for factors in (sums.of_B, sums.of_A)
        ]
        """Those of B|0> and A|0> for each element, if the sources had no correlations."""
        sizes = self.norms[0] * self.norms[1]
        self.parts: list[tuple[complex, RealSpectra]] = []
        """The elements are the sum of these, each times its factor."""
        if not main.count:
            return

        def in_time(sums: Sums) -> list[np.ndarray]:
            return [sums.in_time(series, series.count) for series in (main, check) if series]

        # The weights of <A^dag(t) B> are the complex conjugates of those of <B^dag(t) A>.
        there, back = in_time(sums), None if is_diagonal else in_time(sums.exchanged())
        for factor in (1,) if back is None else (1, 1j):
            parts = (
                there
                if back is None
                else [(a / factor + b * factor) / 2 for a, b in zip(there, back, strict=True)]
            )
            spectra = RealSpectra(record, parts[0], parts[1] if check else None, sizes, is_diagonal)
            self.parts.append((factor, spectra))

    def errors(self, observable: Observable, at: Divergences) -> Causes:
        of_mean = np.multiply.outer(self.elastic_error, np.abs(observable.kernel(np.zeros(1))[..., 0]))
        squares: Causes = {"chi": of_mean**2}
        check = self.record.check
        unknown = np.maximum(at.share, bool(check and check.is_complete and not check.live))
        for _, spectra in self.parts:
            add_errors(squares, {cause: error**2 for cause, error in spectra.errors(observable).items()})
            if unknown.any():  # A check without any weight differs by the whole curve.
                squares["chi"] = squares["chi"] + (unknown * np.abs(spectra.lines.value(observable)).T).T ** 2
        return {
            cause: np.sqrt(square) for cause, square in (squares | {"total": sum(squares.values())}).items()
        }


class UniformElements(Estimated):
    """<B^dag delta(omega - H + E0) A> for some ``pairs`` of operators, each given by its parts.

    ``eta`` is the broadening that the run aims at. It says how near to a divergence a momentum has to be.
    """

    def __init__(
        self,
        sets: Sequence[SourceSet],
        pairs: Sequence[tuple[list[Wave], list[Wave]]],
        scale: float,
        eta: float,
        is_checked: bool = True,
    ) -> None:
        super().__init__(scale, is_checked, len(pairs))
        is_diagonal = all(B is A for B, A in pairs)
        summed = [(record, Sums.of(record.labels, pairs)) for record in sets]
        self.terms = [SetTerm(record, sums, is_diagonal) for record, sums in summed if len(sums.rows)]
        self.divergences = [divergences(term.record, term.sums, eta) for term in self.terms]
        self.elastic = np.sum([np.zeros(len(pairs)), *(term.elastic for term in self.terms)], axis=0)
        self.means = sum((term.sums.means(term.record.main)[1] for term in self.terms), np.zeros(len(pairs)))
        """<A> for each element."""
        self.norms = sum((np.array(term.norms) for term in self.terms), np.zeros((2, len(pairs))))
        self.elastic = self.elastic.real if is_diagonal else self.elastic

    @property
    def parts(self) -> list[tuple[complex, RealSpectra]]:
        return [part for term in self.terms for part in term.parts]

    @property
    def diverges(self) -> np.ndarray:
        """Whether each element lies at or beside a divergence."""
        return np.sum([np.zeros(self.count), *(each.share for each in self.divergences)], axis=0) > 0

    def inelastic_lines(self, row: int) -> Lines:
        """Those of one element, without the line from its means."""
        parts = [(factor, spectra.lines.lines(row)) for factor, spectra in self.parts]
        return Lines.joined([Lines(), *(lines.with_weight(factor * lines.weight) for factor, lines in parts)])

    def lines(self, row: int) -> Lines:
        elastic = Lines(np.zeros(1), np.zeros(1), self.elastic[[row]])
        return Lines.joined([self.inelastic_lines(row), elastic.only(elastic.weight != 0)]).ascending()

    def value(self, observable: Observable) -> np.ndarray:
        """The observable as [row, point], without the line from the means."""
        zero = np.zeros((self.count, *np.shape(observable.of_unit_weight(0.0))), complex)
        return sum((factor * spectra.lines.value(observable) for factor, spectra in self.parts), zero)

    def errors(self, observable: Observable) -> Causes:
        zero = np.zeros((self.count, *np.shape(observable.of_unit_weight(0.0))))
        errors = dict.fromkeys(("steps", "chi", "time_step", "total"), zero)
        for term, at in zip(self.terms, self.divergences, strict=True):
            add_errors(errors, term.errors(observable.forward(), at))
        return errors

"""Linear combinations of the elements of a correlator, with their lines and their errors.

One rule combines all errors. Within one recursion, the causes are independent and add in quadrature. The
members of an ensemble and the sources add linearly, since they share a reference state. The error from the
ends of the system adds in quadrature to all that.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from copy import deepcopy
from functools import cached_property

import numpy as np

from .causes import Causes, MemberElements
from .lines import Lines
from .observables import Observable
from .source import Probes, Source
from .versions import Versions


class SourceTerm:
    """What one source A adds to a combination: <B^dag ... A> for some B, summed over the members.

    Parameters
    ----------
    probes : sequence of Probes, optional
        The operators B, for each member. Without them there is one row, for B = A.
    missing : ndarray
        The weight of each B in the states that a Boltzmann sum leaves out, or NaN where it was not measured.
    versions : dict, optional
        They take the place of the source's own, as the lowered lines of a map do.
    real_parts : bool
        As for `MemberElements`.
    """

    def __init__(
        self,
        source: Source,
        probes: Sequence[Probes] | None = None,
        missing: np.ndarray | float = np.nan,
        versions: dict[int, Versions] | None = None,
        real_parts: bool = False,
    ) -> None:
        self.source, self._is_own, self._missing = source, probes is None, missing
        self.rows = len(probes[0].main) if probes else 1
        self.members = [
            MemberElements(own, probes[member] if probes else None, real_parts)
            for member, own in (versions or source.versions).items()
        ]
        captured = sum(each.versions.probability * each.versions.ritz.weight.sum() for each in self.members)
        self.lost_weight = max(source.total_weight - captured, 0.0)
        """What truncation has taken from A|0>."""

    @cached_property
    def lines(self) -> Lines:
        parts = [m.lines.with_weight(m.versions.probability * m.lines.weight) for m in self.members]
        return Lines.joined([Lines(weight=np.zeros((self.rows, 0))), *parts])

    @cached_property
    def sizes(self) -> np.ndarray:
        """The norm of each B|0> over that of A|0>, the natural size of its element beside A's own."""
        if self._is_own or not self.members:
            return np.ones(self.rows)
        p = np.array([each.versions.probability for each in self.members])
        of_B = p @ np.array([each.norms**2 for each in self.members]) + np.nan_to_num(self._missing)
        return np.sqrt(of_B / (p @ [each.versions.recursion.total_weight for each in self.members]))

    def errors(self, observable: Observable) -> Causes:
        """The error from each cause, and under ``total`` from all of them."""
        lost = self.lost_weight * observable.of_unit_weight(self.source.scale)
        errors = {"states": self._of_missing_states(observable), "chi": np.multiply.outer(self.sizes, lost)}
        errors["total"] = errors["states"] + errors["chi"]
        for member in self.members:
            own = member.errors(observable)
            own["total"] = np.sqrt(sum(error**2 for error in own.values()))
            add_errors(errors, own, member.versions.probability)
        return errors

    def _of_missing_states(self, observable: Observable) -> np.ndarray:
        """The states that a sum leaves out would take their share from all lines, and add lines of their own.

        By the Cauchy-Schwarz inequality, their weight in a cross element is at most the geometric mean of
        those of A and B. Where B's has not been measured, it is the same share as A's.
        """
        probability, of_A, _ = self.source.left_out
        of_B = np.where(np.isnan(self._missing), self.sizes**2 * of_A, self._missing)
        added = np.multiply.outer(np.sqrt(of_A * of_B), observable.of_unit_weight(0.0))
        return added + probability * np.abs(self.lines.value(observable)) if probability else added


class Estimated(ABC):
    """Some spectra or elements with error estimates. It has ``count`` rows."""

    def __init__(self, scale: float, is_checked: bool, count: int) -> None:
        self.scale, self.is_checked, self.count = scale, is_checked, count
        self._last_error: tuple[Observable, np.ndarray] | None = None

    def error(self, observable: Observable) -> np.ndarray:
        """The estimated error as [row, point], or NaN if the run has no check.

        Most of the work is the same for all rows, and callers ask for one after another. So the last result
        is kept.
        """
        if not self.is_checked:
            return np.full((self.count, *np.shape(observable.kernel(np.zeros(0)))[:-1]), np.nan)
        if self._last_error is None or not observable.is_like(self._last_error[0]):
            self._last_error = deepcopy(observable), self._largest_nearby(observable)
        return self._last_error[1]

    def _largest_nearby(self, observable: Observable) -> np.ndarray:
        return observable.envelope(lambda nearby: self.errors(nearby)["total"], self.scale)

    @abstractmethod
    def errors(self, observable: Observable) -> Causes:
        """The error at these very points, from each cause and under ``total`` from all of them."""


class Combination(Estimated):
    """The sum of some terms, one from each source. It has a row for each spectrum or element.

    Each of the ``ends`` gives the error that the ends of the system cause in one term.
    """

    def __init__(
        self, terms: Sequence[SourceTerm], ends: Sequence[Callable[[Observable], np.ndarray]] = ()
    ) -> None:
        scale = max(terms, key=lambda term: len(term.members)).source.scale
        super().__init__(scale, all(term.source.is_checked for term in terms), terms[0].rows)
        self.terms, self._ends = terms, ends
        self.versions = [member.versions for term in terms for member in term.members]

    @cached_property
    def lines(self) -> Lines:
        """In the order of `versions`."""
        return Lines.joined([term.lines for term in self.terms])

    def errors(self, observable: Observable) -> Causes:
        errors: Causes = {}
        for term in self.terms:
            add_errors(errors, term.errors(observable))
        if self._ends:
            errors["ends"] = np.sum([of_ends(observable) for of_ends in self._ends], axis=0)
            errors["total"] = np.hypot(errors["total"], errors["ends"])
        return errors


class SourceBySource(Combination):
    """The lines of unlike sources lie at unlike places, so each term's error is the largest near a point."""

    def _largest_nearby(self, observable: Observable) -> np.ndarray:
        return np.sum([Combination([term]).error(observable) for term in self.terms], axis=0)


def add_errors(errors: Causes, more: Causes, factor: float = 1.0) -> None:
    for cause, error in more.items():
        errors[cause] = errors.get(cause, 0.0) + factor * error

"""The error of an observable from one recursion, cause by cause.

- Too few *steps* leave a residual that leads to states of the very energies of the spectrum, so its worst
  case is about what happens. That needs no guess at any energy.
- Truncation (*chi*) leaves a residual that leads to higher states. The version of second order and the check
  show its effect. Only a Ritz state with a large residual can hide a level that neither has, and for it the
  worst case counts again.
- An inexact |0> (*ground_state*) shows in the version from a coarser |0>, or else in its variance.

The error of A's own element is of second order in what the basis lacks, and that of a cross element of first.
"""

from functools import cached_property

import numpy as np

from ..krylov.ritz import RitzSet
from . import constants
from .lines import Lines
from .observables import Observable, WorstCase
from .source import Probes
from .versions import Comparison, Versions

Causes = dict[str, np.ndarray]
"""Errors as [row, point], by the name of their cause."""

_TINY = np.finfo(float).tiny


class MemberElements:
    """The elements <B^dag ... A> in one member of the reference state, with a row for each of the ``probes``.

    Without probes there is one row, for B = A. With ``real_parts``, only the real part of each weight will be
    used, as it is in a map, and the other versions are compared in that.
    """

    def __init__(self, versions: Versions, probes: Probes | None = None, real_parts: bool = False) -> None:
        self.versions, self._probes, self._real_parts = versions, probes, real_parts
        self._ritz = versions.ritz
        self.lines = self._lines_of(self._ritz)

    def _lines_of(self, version: RitzSet, is_check: bool = False) -> Lines:
        if self._probes is None:
            return Lines.of(version)
        return Lines.of(version, self._probes.check if is_check else self._probes.main)

    @cached_property
    def _amplitudes(self) -> np.ndarray:
        """<n|B|0> as [B, Ritz state n]."""
        assert self._probes is not None
        return self._ritz.project(self._probes.main)

    @cached_property
    def norms(self) -> np.ndarray:
        """The norm of each B|0>."""
        assert self._probes is not None
        return np.maximum(np.sqrt(self._probes.total_weight), np.linalg.norm(self._amplitudes, axis=-1))

    def errors(self, observable: Observable) -> Causes:
        rounded = self.versions.reference.energy_rounding, constants.ROUNDED_AMPLITUDE
        errors = {
            "steps": self._of_steps(observable),
            "chi": np.zeros(()),
            "ground_state": self._of_reference(observable),
            "rounding": self._line_by_line(observable, *rounded),
        }
        name = self.versions.name_of_truncation
        of_truncation = np.maximum(self._by_residuals(observable), self._by_check(observable))
        return errors | {name: np.hypot(errors.get(name, 0.0), of_truncation)}

    # The differences between two versions. Each is itself a set of lines, with weights of both signs.

    def _difference(self, comparison: Comparison, is_check: bool = False) -> Lines:
        ours, theirs = self._lines_of(comparison.ours), self._lines_of(comparison.theirs, is_check)
        both = Lines.joined([ours, theirs.with_weight(-theirs.weight)])
        return both.with_weight(both.weight.real) if self._real_parts else both

    @cached_property
    def _from_second_order(self) -> Lines:
        return self._difference(self.versions.second_order)

    @cached_property
    def _from_check(self) -> Lines:
        assert self.versions.check is not None
        return self._difference(self.versions.check, is_check=True)

    @cached_property
    def _from_coarser(self) -> Lines:
        assert self.versions.coarser is not None
        return self._difference(self.versions.coarser)

    # Too few steps.

    def _of_steps(self, observable: Observable) -> np.ndarray:
        omega, amplitude, leak = self._ritz.omega, self._ritz.amplitude, self.versions.steps_leak
        worst = observable.worst_case(omega, amplitude, leak)
        if self.versions.basis.refits:
            # One cycle may hold much of the vector with which another would go on.
            whole = observable.worst_case(omega, amplitude, self.versions.whole_leak)
            worst = WorstCase(*np.minimum(worst, whole))
        if self._probes is None:
            return constants.STEPS_SHARE * worst.value[None]
        # B|0> has a part within the basis, which leaks too, and a part that the recursion has not reached.
        both_leak = np.sqrt(worst.value * observable.worst_case(omega, self._amplitudes, leak).value)
        outside = np.sqrt(np.maximum(self.norms**2 - np.sum(np.abs(self._amplitudes) ** 2, axis=-1), 0.0))
        unreached = np.multiply.outer(outside, worst.state)
        return constants.STEPS_SHARE * both_leak + constants.CROSS_SHARE * unreached

    # Truncation.

    def _by_residuals(self, observable: Observable) -> np.ndarray:
        seen = np.abs(self._from_second_order.value(observable))
        return self.versions.left_of_the_residuals * np.maximum(seen, self._of_blends(observable))

    def _of_blends(self, observable: Observable) -> np.ndarray:
        """The worst case for the part of each Ritz state that truncation mixes with the states outside."""
        omega, amplitude, leak = self._ritz.omega, self._ritz.amplitude, self.versions.truncation_leak
        spread = np.linalg.norm(leak, axis=0)
        mixed = spread / (self.versions.basis.outside_energy + spread)
        error = observable.worst_case(omega, mixed * amplitude, leak).value
        if self._probes:
            # The same states carry the error of a cross element, each with its amplitude in B|0>.
            leaking = np.abs(mixed * spread * observable.kernel(omega)) ** 2
            of_A, of_B = (np.inner(np.abs(x) ** 2, leaking) for x in (amplitude, self._amplitudes))
            error = error * np.sqrt(of_B / np.maximum(of_A, _TINY))
        return constants.STEPS_SHARE * error

    def _by_check(self, observable: Observable) -> np.ndarray:
        """The check tells what share of its worst case the first cycle suffers.

        That share is applied to the truncation that is left in the whole basis.
        """
        if self.versions.check is None:
            return np.zeros(())

        def worst_case(ritz: RitzSet, leak: np.ndarray) -> np.ndarray:
            worst = observable.worst_case(ritz.omega, ritz.amplitude, leak)
            return np.multiply.outer(self.norms, worst.state) if self._probes else worst.value

        before = np.maximum(worst_case(*self.versions.first_cycle), _TINY)
        seen = self.versions.check.share * np.abs(self._from_check.value(observable))
        share = np.minimum(seen, constants.CHECK_LIMIT * before) / before
        return share * worst_case(self._ritz, self.versions.truncation_leak)

    # The reference state.

    def _of_reference(self, observable: Observable) -> np.ndarray:
        versions, (shift, admixture) = self.versions, self.versions.by_variance
        error = self._line_by_line(observable, shift, admixture + versions.contribution.probability_error)
        if versions.coarser:
            # Only A has met the coarser state, so a cross element has seen the change at one of its two ends.
            share = (2 if self._probes else 1) * versions.coarser.share**constants.REFERENCE_POWER
            error = error + share * np.abs(self._from_coarser.value(observable))
        if discarded := versions.reference.discarded_in_cooling:
            # Two cooled states can both lack the same weak process, such as the exchange in a Mott insulator.
            error = np.maximum(error, self._line_by_line(observable, 0.0, np.sqrt(discarded)))
        return error

    def _line_by_line(self, observable: Observable, shift: float, relative: float) -> np.ndarray:
        """The error if each line is off by ``shift`` and by a ``relative`` weight, in the worst direction."""
        omega, weight = self.lines.omega, np.abs(self.lines.weight)
        if self._probes:  # The error of |0> can give B an amplitude where it has none now.
            typical = np.outer(self.norms, self._ritz.weight) / np.sqrt(self.versions.recursion.total_weight)
            weight = np.maximum(weight, typical)
        kernel = observable.kernel(omega)
        return np.inner(weight, relative * np.abs(kernel) + np.abs(observable.kernel(omega + shift) - kernel))

"""What is uncertain about the spectrum of one recursion, cause by cause.

- Too few *steps* leave a residual that leads to states of the very energies of the spectrum, so its worst
  case is about what happens. That needs no guess at any energy.
- Truncation (*chi*) leaves a residual that leads to higher states. Two other versions of the spectrum show
  its effect: one corrected to second order, and the check. Only a Ritz state with a large residual can hide
  a level that neither version has, and for it the worst case counts again.
- An inexact |0> (*ground_state*) shows in a version from a coarser |0>, or else in its variance.

Nothing here depends on the model's energy scale, to which a deep level or a decoupled site would add.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..krylov.contribution import Contribution
from ..krylov.ritz import Basis, RitzSet, leak_of
from . import constants
from .observables import Observable, WorstCase

Cross = int | slice | None
"""The index of a cross operator B, or None for A itself. A slice gives results with a further, first axis."""


@dataclass(frozen=True)
class Lines:
    """One version of a spectrum."""

    omega: np.ndarray
    amplitude: np.ndarray
    """<n|A|0>."""
    cross_amplitude: np.ndarray
    """<n|B|0> as [B, n]."""

    @classmethod
    def of(cls, ritz: RitzSet, cross_overlaps: np.ndarray) -> "Lines":
        return cls(ritz.omega, ritz.amplitude, ritz.project(cross_overlaps))

    def weight(self, cross: Cross = None) -> np.ndarray:
        if cross is None:
            return np.abs(self.amplitude) ** 2
        return self.cross_amplitude[cross].conj() * self.amplitude

    def value(self, observable: Observable, cross: Cross = None, real_parts: bool = False) -> np.ndarray:
        weight = self.weight(cross)
        return np.inner(weight.real if real_parts else weight, observable.kernel(self.omega))


class Pair(NamedTuple):
    """Two versions of a spectrum."""

    ours: Lines
    other: Lines

    def difference(self, observable: Observable, cross: Cross, real_parts: bool) -> np.ndarray:
        ours, other = (lines.value(observable, cross, real_parts) for lines in self)
        return np.abs(ours - other)


class MemberErrors:
    """The versions of one `Contribution`, which has been checked and whose basis is not empty.

    With ``real_parts``, only the real part of a cross element's weight is used, as it is in a map.
    """

    def __init__(
        self, contribution: Contribution, cross_labels: Sequence[str], real_parts: bool = False
    ) -> None:
        self._real_parts = real_parts
        self.contribution, self.recursion, self._labels = contribution, contribution.main, cross_labels
        self.basis = self.recursion.basis()
        self.ritz = self._states_of(self.basis)
        self._cross_overlaps = self.recursion.cross_matrix(cross_labels)
        self.lines = Lines.of(self.ritz, self._cross_overlaps)
        self.outside_energy = self.basis.outside_energy

    def _states_of(self, basis: Basis) -> RitzSet:
        return basis.ritz()

    def errors(self, observable: Observable, cross: Cross = None) -> dict[str, np.ndarray]:
        """The error of an observable from each cause."""
        errors = {
            "steps": self._of_steps(observable, cross),
            "chi": np.maximum(self._by_residuals(observable, cross), self._by_check(observable, cross)),
            "ground_state": self._of_reference(observable, cross),
            "rounding": self._line_by_line(
                observable, cross, self.recursion.reference.energy_rounding, constants.ROUNDED_AMPLITUDE
            ),
        }
        if self._is_only_rounded:
            errors["rounding"], errors["chi"] = np.hypot(errors["rounding"], errors["chi"]), 0 * errors["chi"]
        elif self._is_only_folded:
            errors["time_step"], errors["chi"] = errors["chi"], 0 * errors["chi"]
        return errors

    @cached_property
    def _is_only_rounded(self) -> bool:
        """One large energy makes the rounding error of H^2 look like truncation. No larger chi helps then."""
        residual = np.linalg.norm(self.truncation_leak, axis=0) ** 2
        return bool(np.all(residual <= constants.ROUNDED_RESIDUAL * self.ritz.residual_noise))

    @cached_property
    def _is_only_folded(self) -> bool:
        """Weight that the user's time step folds back looks like truncation too."""
        residual = np.average(np.linalg.norm(self.truncation_leak, axis=0) ** 2, weights=self.ritz.weight)
        return bool(self.basis.folded_residual > residual / 2)

    # The residual of the Ritz states, in two parts. Each is a matrix [outside state, Ritz state].

    @cached_property
    def _leaks(self) -> tuple[np.ndarray, np.ndarray]:
        return self.basis.leaks(self.ritz)

    @property
    def steps_leak(self) -> np.ndarray:
        return self._leaks[0]

    @property
    def truncation_leak(self) -> np.ndarray:
        return self._leaks[1]

    @cached_property
    def _whole_leak(self) -> np.ndarray:
        return leak_of(self.ritz.residual_matrix)

    # Too few steps.

    def _of_steps(self, observable: Observable, cross: Cross) -> np.ndarray:
        omega, amplitude = self.ritz.omega, self.ritz.amplitude
        worst = observable.worst_case(omega, amplitude, self.steps_leak)
        if self.basis.refits:
            # One cycle may hold much of the vector with which another would go on.
            worst = WorstCase(*np.minimum(worst, observable.worst_case(omega, amplitude, self._whole_leak)))
        if cross is None:
            return constants.STEPS_SHARE * worst.value
        # B|0> has a part within the basis, which leaks too, and a part that the recursion has not reached.
        inside = self.lines.cross_amplitude[cross]
        both_leak = np.sqrt(worst.value * observable.worst_case(omega, inside, self.steps_leak).value)
        outside = np.sqrt(
            np.maximum(self.cross_norms[cross] ** 2 - np.sum(np.abs(inside) ** 2, axis=-1), 0.0)
        )
        return constants.STEPS_SHARE * both_leak + constants.CROSS_SHARE * np.multiply.outer(
            outside, worst.state
        )

    @cached_property
    def cross_norms(self) -> np.ndarray:
        """The norm of each B|0>. Where an earlier release has not measured it, that of A|0> stands in."""
        weights = [
            self.recursion.cross_total_weights.get(label, self.recursion.total_weight)
            for label in self._labels
        ]
        return np.maximum(np.sqrt(weights), np.linalg.norm(self.lines.cross_amplitude, axis=-1))

    # Truncation.

    def truncation_shift(self, residual: np.ndarray) -> np.ndarray:
        """How far the states outside lower a state with this residual, in second order."""
        return residual / (self.outside_energy + np.sqrt(residual))

    @cached_property
    def second_order_levels(self) -> tuple[np.ndarray, np.ndarray]:
        """The eigensystem of H in the Ritz states, with the states outside included to second order.

        As in a system of two levels, a large residual r lowers its state by no more than sqrt(r).
        """
        leak = self.truncation_leak
        energies = self.outside_energy + np.linalg.norm(leak, axis=1)
        return np.linalg.eigh(np.diag(self.ritz.omega) - (leak.conj().T / energies) @ leak)

    @cached_property
    def second_order(self) -> Pair:
        """Here A|0> is not truncated either.

        It reaches a Ritz state directly, and through the states outside.
        """
        exact, ritz = self.recursion.exact_overlaps, self.ritz
        assert exact is not None
        direct = ritz.project(exact.overlaps)
        through_outside = ritz.project(exact.energy_overlaps) - ritz.omega * direct
        amplitude = direct - through_outside / (self.outside_energy + np.sqrt(ritz.residual))
        omega, U = self.second_order_levels
        return Pair(self.lines, Lines(omega, amplitude @ U.conj(), self.lines.cross_amplitude @ U.conj()))

    def _by_residuals(self, observable: Observable, cross: Cross) -> np.ndarray:
        return np.maximum(
            self.second_order.difference(observable, cross, self._real_parts),
            self._of_blends(observable, cross),
        )

    def _of_blends(self, observable: Observable, cross: Cross) -> np.ndarray:
        """The worst case for the part of each Ritz state that truncation mixes with the states outside."""
        spread = np.linalg.norm(self.truncation_leak, axis=0)
        mixed = spread / (self.outside_energy + spread)
        error = observable.worst_case(
            self.ritz.omega, mixed * self.ritz.amplitude, self.truncation_leak
        ).value
        if cross is not None:
            # The same states carry the error of a cross element, each with its amplitude in B|0>.
            leaking = np.abs(mixed * spread * observable.kernel(self.ritz.omega)) ** 2
            of_A, of_B = (
                np.inner(np.abs(x) ** 2, leaking)
                for x in (self.ritz.amplitude, self.lines.cross_amplitude[cross])
            )
            error = error * np.sqrt(of_B / np.maximum(of_A, np.finfo(float).tiny))
        return constants.STEPS_SHARE * error

    @cached_property
    def _first_cycle(self) -> RitzSet:
        return self.basis.until(int(self.basis.cycle_ends[0])).ritz() if self.basis.refits else self.ritz

    @cached_property
    def _first_cycle_leak(self) -> np.ndarray:
        return leak_of(self._first_cycle.residual_matrix)

    @cached_property
    def check(self) -> Pair | None:
        """The first cycle and the check, which has no refits. There is none if nothing was truncated."""
        if (check := self.contribution.check) is None:
            return None
        theirs = Lines(np.zeros(0), np.zeros(0), np.zeros((len(self._labels), 0)))
        if check.size:
            theirs = Lines.of(check.basis().ritz(), check.cross_matrix(self._labels))
        return Pair(Lines.of(self._first_cycle, self._cross_overlaps), theirs)

    @property
    def _check_share(self) -> float:
        """The share of the difference from the check that counts. It is less for a much smaller check."""
        check, chi = self.contribution.check, self.recursion.reached_chi
        assert check is not None
        # The 1 makes up for the rounding down of a usual check's bond dimension.
        ratio = (check.chi_max + 1) / (constants.CHECK_CHI * chi) if check.chi_max and chi else 1.0
        return constants.CHECK_SHARE * min(ratio, 1.0) ** constants.CHI_POWER

    def _by_check(self, observable: Observable, cross: Cross) -> np.ndarray:
        """The check tells what share of its worst case the first cycle suffers. That share is applied to the
        truncation that is left in the whole basis."""
        if self.check is None:
            return np.zeros(self.lines.value(observable, cross).shape)
        first = self._first_cycle
        before = observable.worst_case(first.omega, first.amplitude, self._first_cycle_leak)
        left = observable.worst_case(self.ritz.omega, self.ritz.amplitude, self.truncation_leak)
        if cross is None:
            worst_before, worst_left = before.value, left.value
        else:
            worst_before, worst_left = (
                np.multiply.outer(self.cross_norms[cross], x.state) for x in (before, left)
            )
        seen = self._check_share * self.check.difference(observable, cross, self._real_parts)
        worst_before = np.maximum(worst_before, np.finfo(float).tiny)
        return worst_left * (np.minimum(seen, constants.CHECK_LIMIT * worst_before) / worst_before)

    # The reference state.

    @property
    def _is_limited_by_its_bonds(self) -> bool:
        """Whether a cut to a smaller bond dimension has made |0> clearly worse."""
        coarse = self.recursion.coarse_overlaps
        return (
            coarse is not None and coarse.variance >= constants.USEFUL_CUT * self.recursion.reference.variance
        )

    @cached_property
    def coarser_reference(self) -> tuple[Pair, float] | None:
        """The spectra from |0> and from a coarser state, and the variance of |0> over what the cut adds.

        To first order in that difference, the same basis serves both. There is no such version if |0> is poor
        for another reason than its bond dimension, so that cutting it hardly makes it worse.

        The variance does not measure the error of a state amid the spectrum, such as a purification. Its
        coarser state was made with longer steps, which double the error.
        """
        exact, coarse, reference = (
            self.recursion.exact_overlaps,
            self.recursion.coarse_overlaps,
            self.recursion.reference,
        )
        if (
            exact is None
            or coarse is None
            or (reference.has_lower_edge and not self._is_limited_by_its_bonds)
        ):
            return None
        # A DMRG sweep leaves an arbitrary global phase. Align it with ours, or it would count as an error.
        phase = np.exp(1j * np.angle(np.vdot(exact.overlaps, coarse.overlaps)))
        ours = replace(self.lines, amplitude=self.ritz.project(exact.overlaps))
        omega = self.lines.omega - (coarse.energy - reference.energy)
        theirs = replace(self.lines, omega=omega, amplitude=self.ritz.project(coarse.overlaps) / phase)
        ratio = (
            reference.variance / (coarse.variance - reference.variance) if reference.has_lower_edge else 1.0
        )
        return Pair(ours, theirs), ratio

    @property
    def by_variance(self) -> tuple[float, float]:
        """Each line's shift and the relative error of its amplitude, unless a coarser |0> shows them."""
        reference = self.recursion.reference
        spread = (
            0.0 if self._is_limited_by_its_bonds else np.sqrt(max(reference.variance - reference.noise, 0.0))
        )
        admixture = spread / (self.basis.scale + spread)
        return spread * admixture, admixture

    def _of_reference(self, observable: Observable, cross: Cross) -> np.ndarray:
        shift, admixture = self.by_variance
        error = self._line_by_line(observable, cross, shift, admixture + self.contribution.probability_error)
        if self.coarser_reference is not None:
            pair, variance_ratio = self.coarser_reference
            share = variance_ratio**constants.REFERENCE_POWER
            # Only A has met the coarser state, so a cross element has seen the change at one of its two ends.
            error = error + (1 if cross is None else 2) * share * pair.difference(
                observable, cross, self._real_parts
            )
        if discarded := self.recursion.reference.discarded_in_cooling:
            # Two cooled states can both lack the same weak process, such as the exchange in a Mott insulator.
            error = np.maximum(error, self._line_by_line(observable, cross, 0.0, np.sqrt(discarded)))
        return error

    def _line_by_line(
        self, observable: Observable, cross: Cross, shift: float, relative: float
    ) -> np.ndarray:
        """The error if each line is off by ``shift`` and by a ``relative`` weight, in the worst direction."""
        omega, weight = self.lines.omega, self.lines.weight()
        if cross is not None:
            # The error of |0> can give B an amplitude where it has none now.
            typical = np.multiply.outer(self.cross_norms[cross], weight) / np.sqrt(
                self.recursion.total_weight
            )
            weight = np.maximum(np.abs(self.lines.weight(cross)), typical)
        kernel = observable.kernel(omega)
        return np.inner(weight, relative * np.abs(kernel) + np.abs(observable.kernel(omega + shift) - kernel))

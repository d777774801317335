"""The lines of one recursion, and the other versions of them that show their errors.

- One version is corrected to *second order* for what truncation has left out.
- The *check* is a second recursion, with a smaller bond dimension and fewer steps.
- One version starts from a *coarser* |0>.

Each is a `RitzSet`, of which only the energies, amplitudes and states count. Nothing here depends on the
model's energy scale, to which a deep level or a decoupled site would add.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..krylov.basis import leak_of
from ..krylov.contribution import Contribution
from ..krylov.ritz import RitzSet
from . import constants
from .lowering import lies_too_high, lowered, second_order_levels

_NO_LINES = RitzSet(np.zeros(0), np.zeros(0), np.zeros((0, 0)), np.zeros((0, 0)), np.zeros(0))


class Comparison(NamedTuple):
    """Two versions of the lines, and the share of their difference that counts as an error."""

    ours: RitzSet
    theirs: RitzSet
    share: float


class Versions:
    """Those of a `Contribution` whose basis is not empty. All but `ritz` need the work of ``check``."""

    left_of_the_residuals = 1.0
    """The share that counts of the errors that H^2 predicts."""

    def __init__(self, contribution: Contribution) -> None:
        self.contribution, self.recursion = contribution, contribution.main
        self.probability, self.reference = contribution.probability, contribution.main.reference
        self.basis = self.recursion.basis()

    @cached_property
    def ritz(self) -> RitzSet:
        return self.basis.ritz()

    def for_a_map(self) -> "Versions":
        """The ridges of a map are narrow, so it takes lowered lines wherever their shift is known."""
        return _LoweredVersions(self.contribution) if lies_too_high(self.recursion) else self

    # Where H leads out of the basis. Each leak is a matrix [state outside, Ritz state].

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
    def whole_leak(self) -> np.ndarray:
        return leak_of(self.ritz.residual_matrix)

    @cached_property
    def name_of_truncation(self) -> str:
        """What causes the `truncation_leak`. If it only looks like truncation, no larger chi can help."""
        residual = np.linalg.norm(self.truncation_leak, axis=0) ** 2
        if np.all(residual <= constants.ROUNDED_RESIDUAL * self.ritz.residual_noise):
            return "rounding"
        is_folded = self.basis.folded_residual > np.average(residual, weights=self.ritz.weight) / 2
        return "time_step" if is_folded else "chi"

    # Second order.

    @cached_property
    def second_order_levels(self) -> tuple[np.ndarray, np.ndarray]:
        return second_order_levels(self.basis, self.ritz, self.truncation_leak)

    @cached_property
    def second_order(self) -> Comparison:
        """Here A|0> is not truncated either. It reaches a state directly, and through the states outside."""
        exact, ritz = self.recursion.exact_overlaps, self.ritz
        assert exact is not None
        direct = ritz.project(exact.overlaps)
        through_outside = ritz.project(exact.energy_overlaps) - ritz.omega * direct
        amplitude = direct - through_outside / (self.basis.outside_energy + np.sqrt(ritz.residual))
        omega, U = self.second_order_levels
        corrected = replace(
            ritz, omega=omega, amplitude=amplitude @ U.conj(), coefficients=ritz.coefficients @ U
        )
        return Comparison(ritz, corrected, 1.0)

    # The check.

    @cached_property
    def first_cycle(self) -> tuple[RitzSet, np.ndarray]:
        """The Ritz set before any refit, and its whole leak."""
        if not self.basis.refits:
            return self.ritz, self.whole_leak
        ritz = self.basis.until(int(self.basis.cycle_ends[0])).ritz()
        return ritz, leak_of(ritz.residual_matrix)

    @cached_property
    def check(self) -> Comparison | None:
        """The first cycle and the check, which has no refits. There is none if nothing was truncated."""
        if (check := self.contribution.check) is None:
            return None
        ours = self.first_cycle[0] if self.basis.refits else self.basis.ritz()
        return Comparison(ours, check.basis().ritz() if check.size else _NO_LINES, self._check_share)

    @property
    def _check_share(self) -> float:
        """It is less for a check that is much smaller than usual."""
        check, chi = self.contribution.check, self.recursion.reached_chi
        assert check is not None
        # The 1 makes up for the rounding down of a usual check's bond dimension.
        ratio = (check.chi_max + 1) / (constants.CHECK_CHI * chi) if check.chi_max and chi else 1.0
        return constants.CHECK_SHARE * min(ratio, 1.0) ** constants.CHI_POWER

    # The reference state.

    @property
    def _is_limited_by_its_bonds(self) -> bool:
        """Whether a cut to a smaller bond dimension has made |0> clearly worse."""
        coarse = self.recursion.coarse_overlaps
        return coarse is not None and coarse.variance >= constants.USEFUL_CUT * self.reference.variance

    @cached_property
    def coarser(self) -> Comparison | None:
        """The lines from |0> and from a coarser state. To first order, the same basis serves both.

        The share is the variance of |0> over what the cut adds to it. There is no such version if |0> is poor
        for another reason than its bond dimension, so that cutting it hardly makes it worse.

        The variance does not measure the error of a state amid the spectrum, such as a purification. Its
        coarser state was made with longer steps, which double the error.
        """
        exact, coarse, own = self.recursion.exact_overlaps, self.recursion.coarse_overlaps, self.reference
        if exact is None or coarse is None or (own.has_lower_edge and not self._is_limited_by_its_bonds):
            return None
        # A DMRG sweep leaves an arbitrary global phase. Align it with ours, or it would count as an error.
        phase, ritz = np.exp(1j * np.angle(np.vdot(exact.overlaps, coarse.overlaps))), self.ritz
        ours = replace(ritz, amplitude=ritz.project(exact.overlaps))
        omega = ritz.omega - (coarse.energy - own.energy)
        theirs = replace(ritz, omega=omega, amplitude=ritz.project(coarse.overlaps) / phase)
        share = own.variance / (coarse.variance - own.variance) if own.has_lower_edge else 1.0
        return Comparison(ours, theirs, share)

    @property
    def by_variance(self) -> tuple[float, float]:
        """Each line's shift and the relative error of its amplitude, unless a coarser |0> shows them."""
        variance = 0.0 if self._is_limited_by_its_bonds else self.reference.variance - self.reference.noise
        spread = np.sqrt(max(variance, 0.0))
        admixture = spread / (self.basis.scale + spread)
        return spread * admixture, admixture


class _LoweredVersions(Versions):
    left_of_the_residuals = constants.LEFT_AFTER_LOWERING

    @cached_property
    def ritz(self) -> RitzSet:
        return lowered(self.basis)

    @cached_property
    def check(self) -> Comparison | None:
        """Both recursions are lowered and go equally far, so that only their truncation differs.

        What the second order leaves falls with the bond dimension like the square of the whole error.
        """
        check = self.contribution.check
        if check is None or not (check.size and check.goal.residuals):  # It was made for no map, without H^2.
            return super().check
        ours, theirs = self.basis, check.basis()
        return Comparison(
            lowered(ours.as_far_as(theirs)), lowered(theirs.as_far_as(ours)), self._check_share**2
        )

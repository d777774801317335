"""The poles, and the lines from which a map is summed, if their vectors were evolved from a ground state.

Truncation mixes a little weight of high energy into each evolved vector, and so raises every Ritz value. The
shifts are small, but they make most of the error of a pole, and of the narrow ridges of a map. H^2 tells them
to second order, so both are lowered by that much. A purification needs no such step, since truncation pushes
its levels both ways.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..krylov.contribution import Contribution
from ..krylov.recursion import Recursion
from ..krylov.ritz import Basis, RitzSet
from ..krylov.selection import Poles
from ..operators.waves import WavePath
from . import constants
from .observables import Observable
from .poles import steps_spread
from .versions import Cross, Lines, MemberErrors, Pair


def lies_too_high(recursion: Recursion) -> bool:
    """Whether truncation has raised the Ritz values of this recursion by a shift that H^2 can tell."""
    return (
        recursion.reference.has_lower_edge and recursion.basis().can_be_lowered and recursion.is_truncated()
    )


def is_lowered(recursion: Recursion, path: WavePath | None) -> bool:
    """Whether the curves, too, come from lowered lines."""
    return path is not None and path.has_origin and lies_too_high(recursion)


def lowered_poles(contribution: Contribution, poles: Poles) -> Poles:
    """The same states in the same order, each with an estimate of its energy without truncation.

    Each residual is measured from the lowered energy, so the error bound still holds.
    """
    member = MemberErrors(contribution, ())
    from_truncation = poles.residual - steps_spread(member, poles) ** 2
    # The variance of |0> raises E0 and the Ritz value alike, so that part cancels in their difference.
    shift = member.truncation_shift(np.maximum(from_truncation - contribution.main.reference.variance, 0.0))
    return replace(poles, omega=poles.omega - shift, residual=poles.residual + shift**2)


def lowered(basis: Basis) -> RitzSet:
    """The eigenstates of H in the basis, with the states outside included to second order.

    As in a system of two levels, a large residual r lowers its state by no more than sqrt(r). The residuals
    of the result are those about the lowered energies, so they still bound the distance to an exact level.
    """
    ritz = basis.ritz()
    residuals, directions = np.linalg.eigh(ritz.residual_matrix)
    residuals = np.maximum(residuals, 0.0)
    shifts = residuals / (basis.outside_energy + np.sqrt(residuals))
    omega, U = np.linalg.eigh(np.diag(ritz.omega) - (directions * shifts) @ directions.conj().T)
    amplitude = ritz.amplitude @ U.conj()
    U = U * np.exp(1j * np.angle(amplitude))
    within_the_basis = U.conj().T @ (ritz.omega[:, None] * U) - np.diag(omega)
    residual_matrix = U.conj().T @ ritz.residual_matrix @ U + within_the_basis @ within_the_basis
    coefficients = ritz.coefficients @ U
    noise = basis.noise * np.sum(np.abs(coefficients) ** 2, axis=0)
    return RitzSet(omega, np.abs(amplitude), coefficients, residual_matrix + np.diag(omega**2), noise)


class LoweredErrors(MemberErrors):
    """The errors of the `lowered` lines. Of the errors that H^2 predicts, only a share is left."""

    def _states_of(self, basis: Basis) -> RitzSet:
        return lowered(basis)

    def _by_residuals(self, observable: Observable, cross: Cross) -> np.ndarray:
        return constants.LEFT_AFTER_LOWERING * super()._by_residuals(observable, cross)

    @property
    def _check_share(self) -> float:
        """What the second order leaves falls with the bond dimension like the square of the whole error."""
        return super()._check_share ** (2 if self._is_check_lowered else 1)

    @property
    def _is_check_lowered(self) -> bool:
        """A check that was made before the operator got its origin has no H^2."""
        check = self.contribution.check
        return check is not None and bool(check.size) and check.goal.residuals

    @cached_property
    def check(self) -> Pair | None:
        """Both recursions are lowered and end at about the same time, so only their truncation differs."""
        check = self.contribution.check
        if check is None or not self._is_check_lowered:
            return MemberErrors(self.contribution, self._labels).check
        ours, theirs = (
            Lines.of(lowered(each.basis().as_far_as(other.basis())), each.cross_matrix(self._labels))
            for each, other in ((self.recursion, check), (check, self.recursion))
        )
        return Pair(ours, theirs)

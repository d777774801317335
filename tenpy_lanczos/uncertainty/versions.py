"""Other versions of one recursion's spectrum, whose differences from it estimate its error.

docs/method.md gives the reason for each. The constants here are round values. The calibration against exact
spectra in docs/performance.md tests them together, and not one by one.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import ceil

import numpy as np

from ..krylov.recursion import Contribution, Recursion
from ..krylov.ritz import Basis, reorthogonalize
from .lines import Cross, Kernel, Lines

OUTSIDE_ENERGY = 1.3
"""A low guess of how far the states outside the basis lie above those in it, in units of the scale."""
COARSER_SHARE = 0.5
"""A coarser calculation differs from this one by at least twice the error of this one, as a rule."""
_MOST_SHARE = 2.0
"""The difference from a coarser reference state counts at most this many times. Beyond that, the variance
estimates the error too."""
_SOFTEST = 30.0
"""At equal variance, an admixture of low states is up to this much larger than what a truncation removes."""
_CONFINING = 0.1
"""A neighbour with less than this share of a Ritz value's weight does not confine that value's lines."""
CHECK_STEPS = 0.75
"""The share of the steps that a check gets."""


@dataclass(frozen=True)
class Pair:
    """A spectrum, and another version of it whose difference estimates its error."""

    ours: Lines
    other: Lines

    def difference(self, kernel: Kernel, cross: Cross = None) -> np.ndarray:
        return np.abs(self.ours.response(kernel, cross) - self.other.response(kernel, cross))


class RitzSpectrum:
    """The Ritz set of the first ``size`` vectors of a recursion, and what H does to it outside their span."""

    def __init__(self, recursion: Recursion, cross_labels: Sequence[str], size: int | None = None) -> None:
        self.basis: Basis = recursion.basis().until(size or recursion.size)
        self.ritz = self.basis.ritz()
        self._lower_edge = self.ritz.omega[0] if recursion.reference.has_lower_edge else -np.inf
        self.lines = Lines(
            self.ritz.omega, self.ritz.amplitude, self.project(recursion.cross_matrix(cross_labels))
        )

    def project(self, overlaps: np.ndarray) -> np.ndarray:
        """From <f_i|x> to <y_n|x>, along the last axis."""
        return overlaps[..., : len(self.basis)] @ self.ritz.coefficients.conj()

    @cached_property
    def room(self) -> tuple[np.ndarray, np.ndarray]:
        """How far below and above each Ritz value its lines may lie: up to a neighbour of some weight."""
        ritz = self.ritz
        distance, width = ritz.omega - ritz.omega[:, None], np.sqrt(ritz.residual)
        confines = ritz.weight >= _CONFINING * ritz.weight[:, None]
        below = np.min(-distance, axis=1, where=confines & (distance < 0), initial=np.inf)
        above = np.min(distance, axis=1, where=confines & (distance > 0), initial=np.inf)
        return np.min([below, width, ritz.omega - self._lower_edge], axis=0), np.minimum(above, width)

    @property
    def blur(self) -> np.ndarray:
        """From 0 for a sharp Ritz state to 1 for one that is no line at all."""
        return self.ritz.residual / (self.ritz.residual + self.basis.scale**2)

    def second_order(self, residual_matrix: np.ndarray, energy: float) -> tuple[np.ndarray, np.ndarray]:
        """The eigensystem of ``omega - R / energy``: as if all states outside lay ``energy`` higher.

        A large residual r lowers its state by no more than sqrt(r), as in a system of two levels.
        """
        residuals, directions = np.linalg.eigh(residual_matrix)
        residuals = np.maximum(residuals, 0.0)
        shifts = residuals / (energy + np.sqrt(residuals))
        return np.linalg.eigh(np.diag(self.ritz.omega) - (directions * shifts) @ directions.conj().T)

    def corrected(self, residual_matrix: np.ndarray, amplitude: np.ndarray) -> Pair:
        omega, U = self.second_order(residual_matrix, OUTSIDE_ENERGY * self.basis.scale)
        return Pair(self.lines, Lines(omega, amplitude @ U.conj(), self.lines.cross_amplitude @ U.conj()))


class Versions:
    """The other versions of the spectrum of one `Contribution`, each made when it is first needed.

    The contribution's check must be done, and its basis must not be empty.
    """

    def __init__(self, contribution: Contribution, cross_labels: Sequence[str]) -> None:
        self.recursion, self._check, self._labels = contribution.main, contribution.check, cross_labels
        self.probability_error = contribution.probability_error
        self.whole = self.first_cycle = RitzSpectrum(contribution.main, cross_labels)
        if self.whole.basis.refits:
            self.first_cycle = RitzSpectrum(
                contribution.main, cross_labels, int(self.whole.basis.cycle_ends[0])
            )

    def source_amplitude(self, spectrum: RitzSpectrum) -> np.ndarray:
        """<y_n|A|0> with what f_0 lacks of A|0>, which reaches y_n directly and by the states outside."""
        assert self.recursion.exact_overlaps is not None
        direct = spectrum.project(self.recursion.exact_overlaps.overlaps)
        through_outside = (
            spectrum.project(self.recursion.exact_overlaps.energy_overlaps) - spectrum.ritz.omega * direct
        )
        energy = OUTSIDE_ENERGY * spectrum.basis.scale + np.sqrt(spectrum.ritz.residual)
        return direct - through_outside / energy

    @cached_property
    def by_residuals(self) -> Pair:
        """The Ritz set against its own correction to second order in the residuals."""
        return self.whole.corrected(self.whole.ritz.residual_matrix, self.source_amplitude(self.whole))

    @cached_property
    def by_check(self) -> Pair | None:
        """The first cycle against the check, which has a smaller bond dimension and fewer steps."""
        if self._check is None:
            return None
        if not self._check.size:
            return Pair(
                self.first_cycle.lines, Lines(np.zeros(0), np.zeros(0), np.zeros((len(self._labels), 0)))
            )
        return Pair(self.first_cycle.lines, RitzSpectrum(self._check, self._labels).lines)

    @cached_property
    def by_ground_state(self) -> Pair | None:
        """The spectrum against that of a coarser reference state.

        To first order in the difference between the two states, one basis serves for both.
        """
        exact, coarse = self.recursion.exact_overlaps, self.recursion.coarse_overlaps
        lines = self.whole.lines
        if coarse is None or exact is None:
            return None
        # A DMRG sweep leaves an arbitrary global phase. Align it with ours, or it would count as an error.
        phase = np.exp(1j * np.angle(np.vdot(exact.overlaps, coarse.overlaps)))
        omega = lines.omega - (coarse.energy - self.recursion.reference.energy)
        return Pair(
            Lines(lines.omega, self.whole.project(exact.overlaps), lines.cross_amplitude),
            Lines(omega, self.whole.project(coarse.overlaps) / phase, lines.cross_amplitude),
        )

    @cached_property
    def _error_over_cut(self) -> float:
        """The reference state's error divided by the error that truncating it adds, from their variances."""
        reference, coarse = self.recursion.reference, self.recursion.coarse_overlaps
        added = coarse.variance - reference.variance if coarse else 0.0
        return float(np.sqrt(reference.variance / max(abs(added), reference.noise)))

    @property
    def ground_state_share(self) -> float:
        """How much of `by_ground_state` counts. It is less for a state far better than its coarser copy."""
        least = min(COARSER_SHARE, _SOFTEST * self._error_over_cut)
        return float(np.clip(self._error_over_cut, least, _MOST_SHARE))

    @property
    def by_variance(self) -> tuple[float, float]:
        """The errors of a frequency and, relative to |A|0>|, of an amplitude, that no coarser state shows.

        Truncation reveals nothing about a state that is poor for another reason than its bond dimension.
        """
        if self._error_over_cut <= _MOST_SHARE:
            return 0.0, 0.0
        spread = np.sqrt(self.recursion.reference.variance)
        amplitude = spread / (self.recursion.reference.scale + spread)
        return spread * amplitude, amplitude

    @cached_property
    def by_fewer_steps(self) -> Pair | None:
        """The first cycle against itself after fewer steps, or None if its Krylov space is exhausted."""
        first = self.first_cycle
        if self.recursion.cycles[0].exhausted:
            return None
        return Pair(
            first.lines,
            RitzSpectrum(self.recursion, self._labels, ceil(CHECK_STEPS * len(first.basis))).lines,
        )

    @cached_property
    def by_cause(self) -> tuple[Pair, Pair]:
        """The first cycle's `by_residuals`, split into the errors from too few steps and from truncation."""
        first = self.first_cycle
        basis, C = first.basis, first.ritz.coefficients
        inside = reorthogonalize(basis.W).conj().T @ basis.H
        R = basis.H2 - inside.conj().T @ inside  # <f_i|H Q H|f_j>
        last = R[-1, -1] * np.outer(C[-1].conj(), C[-1])
        others = C[:-1].conj().T @ R[:-1, :-1] @ C[:-1]
        if self.recursion.cycles[0].exhausted:
            last, others = np.zeros_like(last), first.ritz.residual_matrix
        from_steps = first.corrected(last, first.ritz.amplitude)
        from_truncation = first.corrected(others, self.source_amplitude(first))
        return from_steps, from_truncation

    def gain_of_refits(self, z: np.ndarray) -> np.ndarray:
        """The share of the first cycle's error that is left in the whole basis."""
        if self.whole is self.first_cycle:
            return np.ones(z.shape)
        return np.minimum(self.whole.ritz.residual_at(z) / self.first_cycle.ritz.residual_at(z), 1.0)

    @property
    def mean_gain_of_refits(self) -> float:
        """`gain_of_refits` for all frequencies together."""
        after, before = (each.ritz.weight @ each.ritz.residual for each in (self.whole, self.first_cycle))
        return float(min(after / before, 1.0))

    def cross_norm(self, cross: Cross) -> np.ndarray:
        """A guess of |B|0>|, of which the basis holds only a part."""
        held = np.linalg.norm(self.whole.lines.cross_amplitude[cross], axis=-1)
        return 2 * np.maximum(held, np.sqrt(self.recursion.total_weight))

    @property
    def lost_weight(self) -> float:
        return max(self.recursion.total_weight - self.whole.ritz.weight.sum(), 0.0)

    @property
    def least_errors(self) -> tuple[float, float]:
        """The errors of a frequency and, relative to |A|0>|, of an amplitude, that rounding hides in |0>."""
        reference = self.recursion.reference
        return reference.noise / reference.scale, 0.1 * np.sqrt(reference.noise) / reference.scale

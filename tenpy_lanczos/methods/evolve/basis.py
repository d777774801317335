"""A basis of evolved vectors. Its steps are limited by the time that it spans, and by the time step."""

from dataclasses import dataclass, field, replace

import numpy as np

from ...krylov.basis import Basis, leak_of
from ...krylov.ritz import RitzSet, reorthogonalize

_EDGE_VECTORS = 2
"""The vectors of a basis that have a neighbour outside it: the earliest and the latest."""
_TELLS_FOLDING = 15
"""With fewer vectors, the residual of f_0 still comes from the times that are lacking."""
_MARGIN = 4
"""The errors of |0> and of f_0 are overrated by this factor, lest they be taken for folding."""


@dataclass
class TimeGrid:
    """The times of the vectors. The basis has the times 0, tau, -tau, 2 tau, ...

    Later vectors may lie a multiple of tau apart.
    """

    step: float
    """The tau between two vectors."""
    substeps: int
    """The number of TDVP half-sweeps that make up one `step`."""
    is_given: bool
    """Whether the user chose the step."""
    is_reversible: bool
    """Whether H and f_0 are real. Only the positive times are stored then, and the others are conjugates."""
    discarded: list[float] = field(default_factory=list)
    """The weight that truncation took in making each vector after the first."""
    multiples: list[int] = field(default_factory=list)
    """The number of steps between each of those and the vector from which it was made."""
    began: list[int] = field(default_factory=list)
    ended: list[int] = field(default_factory=list)
    """The `Span` of the last half-sweep that made each of them."""

    def until(self, count: int | None = None) -> "TimeGrid":
        """A copy that knows only of so many vectors after the first, by default of all."""
        lists = "discarded", "multiples", "began", "ended"
        return replace(self, **{name: getattr(self, name)[:count] for name in lists})

    def times(self) -> np.ndarray:
        """The time of each row that the vectors give to the basis."""
        multiples = np.repeat(self.multiples, 2) if self.is_reversible else np.array(self.multiples)
        steps = np.zeros(len(multiples) + 1)
        steps[1::2], steps[2::2] = np.cumsum(multiples[::2]), -np.cumsum(multiples[1::2])
        return self.step * steps


@dataclass(frozen=True, kw_only=True)
class EvolvedBasis(Basis):
    """The f_i are A|0> at the `times`. Here `a` and `b` belong to a recursion within their span."""

    # Time evolution does not amplify what truncation adds, so the states that it leaves out lie higher.
    OUTSIDE_ENERGY = 9.0
    LENIENCY = 6
    can_be_lowered = True

    grid: TimeGrid
    total_weight: float
    """<A^dag A>."""
    variance: float
    """The energy variance of |0>."""

    @property
    def times(self) -> np.ndarray:
        return self.grid.times()[: len(self)]

    def as_far_as(self, other: Basis) -> Basis:
        """The basis as it was when it came nearest to the last time that both have reached."""
        theirs = other.times if isinstance(other, EvolvedBasis) else np.zeros(1)
        distance = np.abs(np.abs(self.times) - min(np.abs(self.times).max(), np.abs(theirs).max()))
        return self.until(len(distance) - int(np.argmin(distance[::-1])))

    def truncation_errors(self) -> np.ndarray:
        return np.array(self.grid.discarded, float)

    def leaks(self, ritz: RitzSet) -> tuple[np.ndarray, np.ndarray]:
        residuals = ritz.residual_matrix
        if any(self.grid.discarded):
            of_steps = self._couplings_of_last(_EDGE_VECTORS) @ ritz.coefficients
            # H leads from all vectors, and not only from the last, to the times that are lacking.
            of_last = np.linalg.norm(of_steps, axis=1) ** 2
            of_all = of_steps[of_last > 0] @ residuals / of_last[of_last > 0, None]
        else:
            # Without truncation, all that leads out of the basis is due to the times that are lacking.
            of_steps = of_all = self._couplings_of_last(len(self)) @ ritz.coefficients
        return of_steps, leak_of(residuals - of_all.conj().T @ of_all)

    def steps_shift(self, spread: np.ndarray) -> np.ndarray:
        """Vectors that span the time T have told apart the states that a Lanczos step would reach.

        A longer time reaches those within 2 pi / T.
        """
        return spread**2 * max(1 / self.scale, np.ptp(self.times) / (2 * np.pi))

    @property
    def folded_weight(self) -> float:
        """An estimate of the share of the weight that the time step cannot tell from lower frequencies.

        If nothing is folded, H f_0 lies in the span of the vectors at the times around 0. Folded weight leads
        out of it with the energy 2 pi / tau, but so do the errors of |0> and of f_0, which are taken off.
        """
        if len(self) < _TELLS_FOLDING:
            return 0.0
        residual = self._residual_matrix()[0, 0].real - _MARGIN * (self.variance + self.noise)
        lost = 1 - self.b[0] ** 2 / self.total_weight
        return max(residual * (self.grid.step / (2 * np.pi)) ** 2 - _MARGIN * lost, 0.0)

    @property
    def folded_residual(self) -> float:
        return self.folded_weight * (2 * np.pi / self.grid.step) ** 2 if self.grid.is_given else 0.0

    def _residual_matrix(self) -> np.ndarray:
        """``<f_i|H Q H|f_j>``, where Q projects out of the basis."""
        inside = reorthogonalize(self.W).conj().T @ self.H
        return self.H2 - inside.conj().T @ inside

    def _couplings_of_last(self, count: int) -> np.ndarray:
        """``<g_k|H|f_i>`` for states g_k outside the basis, counting only what is new in the last vectors."""
        # These combinations of the vectors are orthonormal, and orthogonal to all the earlier vectors.
        S = reorthogonalize(self.W)
        new = S @ np.linalg.svd(S[-count:].conj().T, full_matrices=False)[0]
        residuals, directions = np.linalg.eigh(new.conj().T @ self._residual_matrix() @ new)
        leak = np.sqrt(np.maximum(residuals, 0.0)) * (new @ directions)
        return leak.conj().T @ self.W

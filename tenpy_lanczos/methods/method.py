"""All that the rest of the package may ask of a method."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from math import inf
from typing import Any, ClassVar

from ..krylov.basis import Basis
from ..krylov.recursion import Goal, Recursion
from ..krylov.selection import Poles
from ..krylov.stop_rule import EnergyWindow, StopRule
from ..operators.requests import Request
from ..parameters.options import KrylovParams
from ..warning_kinds import RunWarning
from .sizes import Demand, TensorSizes
from .tasks import Loop

_MORE_STEPS = 1.6
"""The factor by which ``converge`` raises the steps. A smaller one overshoots less, but repeats the check
more."""
_SMALLEST_FILLED = 100
"""Bonds that are filled, and have no limit, get at least this dimension, which is TeNPy's default."""


@dataclass(frozen=True)
class Problem:
    """What the loop of a method is given beside its record."""

    request: Request
    """The operator A."""
    params: KrylovParams
    stop_rule: StopRule | None
    shared_files: dict[str, str]
    """Files that the recursions of other operators can use too, if they have the same |0> and bond dimension.
    The method chooses the keys."""
    last_stage: Recursion | None = None
    """The finished, smaller recursion that this one replaces, if there is one and its vectors are whole."""
    checked: Recursion | None = None
    """The main recursion, if this one is its check."""

    @property
    def window(self) -> EnergyWindow:
        return EnergyWindow.of(self.params)

    def verdict(self, recursion: Recursion, basis: Basis, earlier_size: int) -> str | None:
        """The reason to stop that the `stop_rule` gives, if any."""
        if self.stop_rule is None:
            return None
        return self.stop_rule.verdict(basis, self.window, earlier_size, recursion.mean_square)


class Method(ABC):
    """A way to fill a `Recursion` with vectors, and with their matrices W, H and H^2.

    The only condition on the vectors is that the first is A|0>, normalized, up to truncation.
    Poles, weights and errors follow from the matrices alike for every method. A method object has no state.
    """

    record: ClassVar[type[Recursion]]
    """The class that keeps its recursions."""
    first_steps: ClassVar[int]
    """The number of steps with which ``converge`` begins."""
    most_steps: ClassVar[int]
    """The number of steps at which ``converge`` gives up, unless the user sets ``N_steps``."""
    cross_at_once: ClassVar[int] = 8
    """The number of cross operators in one task. It is small unless `Vectors.local_overlaps` lets them share
    work."""

    @abstractmethod
    def loop(self, recursion: Any, problem: Problem) -> Loop[str]:
        """Make vectors and matrices from where the `record` stands, and return the reason to stop.

        The sum rules have been measured, and A|0> is not zero.
        """

    def share_files(self, recursion: Any, problem: Problem) -> None:
        """Enter what a recursion from an earlier job has to offer among the `Problem.shared_files`."""
        return

    # Settings.

    @abstractmethod
    def deciding_options(self, params: KrylovParams) -> dict[str, Any]:
        """The options, beside ``chi_max``, on which the vectors depend.

        If one of them changes, the stored vectors cannot be reused.
        """

    def step_limit(self, params: KrylovParams) -> int:
        return params.N_steps or self.most_steps

    def more_steps(self, recursion: Recursion, excess: float, decay_rate: float) -> float:
        """The steps that ``converge`` tries next, if too few steps give ``excess`` times the error allowed.

        That error falls with the ``decay_rate`` as the vectors reach later times. Lanczos vectors have no
        such time: their resolution at omega is a small multiple of sqrt(omega * bandwidth) / steps.
        """
        return _MORE_STEPS * max(recursion.goal.steps, recursion.steps)

    def steps_that_suffice(self, recursion: Recursion, tolerance: float, decay_rate: float) -> float:
        """The steps that would meet the ``tolerance`` without truncation, or infinity if that is not known.

        Truncation also feigns an error from too few steps, which no further steps can lessen.
        """
        return inf

    def chi_for_unlimited(self, state_chi: int) -> int | None:
        """The bond dimension to use if the user sets no limit, and |0> has ``state_chi``.

        A method that fills its bonds needs a size, with room beside the reference state.
        """
        return max(2 * state_chi, _SMALLEST_FILLED)

    def further_goal(self, recursion: Recursion, params: KrylovParams) -> Goal | None:
        """More work that would lessen the truncation error at this bond dimension, if the method has any.

        ``converge`` asks for it once it cannot raise the bond dimension.
        """
        return None

    @abstractmethod
    def demand(self, sizes: TensorSizes, params: KrylovParams, workers: int) -> Demand:
        """The memory and the disk space that one recursion will need."""

    def warnings(self, recursion: Recursion, poles: Poles) -> Iterator[RunWarning]:
        """The failures that are peculiar to this method."""
        yield from ()

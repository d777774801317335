"""The bookkeeping of a Lanczos step, which is the same however a method represents its vectors."""

from typing import NamedTuple

from ..krylov.recursion import Recursion
from ..states.workspace import Workspace
from ..tensors.mps import Vector
from .tasks import NULL_WEIGHT


class LanczosStep(NamedTuple):
    """The result of ``b f_{n+1} = (H - a) f_n - b_n f_{n-1}``. For the first vector, ``b f_0 = A|0>``."""

    a: float | None
    """None for the first vector."""
    b: float
    name: str | None
    """The name of the new vector in the store. It is None if there is none, or if it is not to be kept."""
    chi: int = 0
    """The bond dimension of the new vector, if it has one of its own."""


def store_first(
    workspace: Workspace, b: float, vector: Vector, total_weight: float, chi: int = 0
) -> LanczosStep:
    """Store f_0, unless truncation has left nothing of A|0>."""
    if b**2 <= NULL_WEIGHT * total_weight:
        return LanczosStep(None, 0.0, None)
    return LanczosStep(None, b, workspace.store.put(vector), chi)


def store_next(
    workspace: Workspace, a: float, b: float, vector: Vector, keep: bool, chi: int = 0
) -> LanczosStep:
    """Store f_{n+1}, unless the Krylov space is exhausted.

    Without ``keep``, the step only served to find a_n.
    """
    # Only a b_n within the rounding error of an energy may be dropped, which the error estimates allow for.
    # Any larger one could be a weak coupling in a model that also has a very large energy.
    if b <= workspace.H.energy_rounding:
        return LanczosStep(a, 0.0, None)
    return LanczosStep(a, b, workspace.store.put(vector) if keep else None, chi)


def enter_step(recursion: Recursion, c: int, step: LanczosStep) -> None:
    """Append a step to cycle ``c``."""
    cycle = recursion.cycles[c]
    if step.a is not None:
        # If the recursion had ended at this vector and is now extended, its a_n is there already.
        cycle.a[len(cycle.vectors) - 1 :] = [step.a]
    if step.name:
        cycle.vectors.append(step.name)
        cycle.b.append(step.b)
        recursion.reached_chi = max(recursion.reached_chi, step.chi)
    cycle.exhausted = not step.b

"""The tasks of ``tangent``: making frames, taking steps in them, and measuring the matrices of a cycle."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...operators.requests import Request
from ...states.workspace import Workspace
from ...tensors.mps import Mps, total_charge
from ...tensors.truncation import Truncation
from ..steps import LanczosStep, enter_step, store_first, store_next
from ..tasks import RecursionTask
from .frames import first_frames, fitted_frames, right_chi
from .lanczos import BetweenSpaces, combinations, dot_products
from .record import TangentCycle, TangentRecursion
from .space import TangentSpace
from .vectors import CycleVectors, TangentVectors, lanczos_in, stored_frames

_COMBINED_AT_ONCE = 5
"""So many Ritz vectors are formed in one pass through the Lanczos vectors. More would take more memory."""


# Frames.


@dataclass(frozen=True)
class MakeFirstFrames(RecursionTask[str]):
    """The frames of the first cycle. All momenta of one site operator, which are a family, share them."""

    request: Request
    chi: int

    def serves(self, request: Request) -> str:
        return request.family_label

    def run(self, workspace: Workspace) -> str:
        frames = first_frames(workspace.H, workspace.state, self.request.family_operator(), self.chi)
        return workspace.store.put(frames.to_arrays())

    def enter(self, record: TangentRecursion, result: str) -> None:
        record.cycles = [TangentCycle(frames=result)]


@dataclass(frozen=True)
class _FitFrames(RecursionTask[str]):
    """Make frames with the help of some states of an existing basis."""

    basis: TangentVectors
    coefficients: np.ndarray
    """[state, vector of the basis]."""
    chi: int

    def _states(self, workspace: Workspace) -> Iterator[Mps]:
        """Each state as an MPS, with the bond dimension that a tangent vector has in the new frames."""
        store, sites = workspace.store, workspace.H.sites
        charge = total_charge(stored_frames(store, sites, self.basis.cycles[0].frames).right)
        truncation = Truncation(self.chi + right_chi(sites[0], charge, self.chi), svd_min=1e-12)
        return (self.basis.superposition(store, sites, c, truncation) for c in self.coefficients)


@dataclass(frozen=True)
class MakeGrownFrames(_FitFrames):
    """The first frames of a larger stage, whose spare room goes to the states that the last stage found."""

    request: Request

    def run(self, workspace: Workspace) -> str:
        A = workspace.operator(self.request)
        frames = first_frames(workspace.H, workspace.state, A, self.chi, self._states(workspace))
        return workspace.store.put(frames.to_arrays())

    def enter(self, record: TangentRecursion, result: str) -> None:
        record.cycles = [TangentCycle(frames=result)]


@dataclass(frozen=True)
class MakeRefitFrames(_FitFrames):
    """The frames of a further cycle, fitted to the states of the poles at `omega`."""

    omega: np.ndarray
    weights: np.ndarray
    """The weights of those states in the density matrices."""

    def run(self, workspace: Workspace) -> str:
        workspace.clear_cache()
        targets = list(zip(self.weights / self.weights.sum(), self._states(workspace), strict=True))
        return workspace.store.put(fitted_frames(workspace.H.sites, targets, targets, self.chi).to_arrays())

    def enter(self, record: TangentRecursion, result: str) -> None:
        record.cycles.append(TangentCycle(frames=result, aimed_at=self.omega.tolist()))


# Steps.


@dataclass(frozen=True)
class _MakeVector(RecursionTask[LanczosStep]):
    earlier: CycleVectors
    """The Lanczos vectors that the cycle has so far."""

    @property
    def cache_key(self) -> Hashable:
        return self.earlier.frames, "steps"

    def enter(self, record: TangentRecursion, result: LanczosStep) -> None:
        enter_step(record, self.earlier.cycle, result)
        # The new vector adds a row, so the columns of H^2 measured so far are too short.
        record.pending = {}


@dataclass(frozen=True)
class TangentStart(_MakeVector):
    """Make f_0."""

    request: Request
    total_weight: float

    def run(self, workspace: Workspace) -> LanczosStep:
        A = workspace.operator(self.request).mpo
        b, f = lanczos_in(workspace, self.earlier.frames).first_vector(A, workspace.state)
        return store_first(workspace, b, f, self.total_weight)


@dataclass(frozen=True)
class TangentStep(_MakeVector):
    """Make f_{n+1}."""

    b: float
    keep: bool

    def run(self, workspace: Workspace) -> LanczosStep:
        vectors = workspace.vectors(self.earlier.names)
        a, b, f = lanczos_in(workspace, self.earlier.frames).next_vector(vectors, self.b)
        return store_next(workspace, a, b, f, self.keep)


@dataclass(frozen=True)
class CondenseRefit(RecursionTask[list[str]]):
    """Form the few Ritz vectors that a refit gives to the basis, from its many Lanczos vectors."""

    vectors: CycleVectors
    omega: np.ndarray
    coefficients: np.ndarray
    """[Ritz vector, Lanczos vector]."""

    def run(self, workspace: Workspace) -> list[str]:
        vectors = workspace.vectors(self.vectors.names)
        batches = np.split(self.coefficients, range(_COMBINED_AT_ONCE, len(self.omega), _COMBINED_AT_ONCE))
        return [workspace.store.put(x) for batch in batches for x in combinations(vectors, batch)]

    def enter(self, record: TangentRecursion, result: list[str]) -> None:
        record.end_basis_in(self.vectors.cycle)
        cycle = record.cycles[self.vectors.cycle]
        cycle.ritz_vectors, cycle.ritz_omega = result, self.omega.tolist()
        cycle.condensed_at = len(self.vectors.names)


# Matrices.


@dataclass(frozen=True)
class TangentColumns(RecursionTask[list[np.ndarray]]):
    """Measure the elements between all `bras` and the `kets` with these `indices`.

    Within one cycle only H^2 is needed, since W is 1 and the recursion gives H. Between two cycles all three
    are.
    """

    bras: CycleVectors
    kets: CycleVectors
    indices: range
    products: tuple[str, ...] = ()
    """The names of H^2's half times these kets, if `ApplySquareAhead` has stored them."""

    @property
    def identity(self) -> Hashable:
        return "columns", self.bras.cycle, self.indices.start

    @property
    def cache_key(self) -> Hashable:
        return self.bras.frames, self.kets.frames

    def run(self, workspace: Workspace) -> list[np.ndarray]:
        bras, names = workspace.vectors(self.bras.names), [self.kets.names[j] for j in self.indices]
        if self.bras.cycle != self.kets.cycle:
            return self._between_spaces(workspace).columns(bras, workspace.vectors(names))
        if self.products:
            return list(dot_products(bras, workspace.vectors(self.products))[:, None])
        return list(dot_products(bras, _half_square_times(workspace, self.kets.frames, names))[:, None])

    def _between_spaces(self, workspace: Workspace) -> BetweenSpaces:
        def make() -> BetweenSpaces:
            frames = (
                stored_frames(workspace.store, workspace.H.sites, x.frames) for x in (self.bras, self.kets)
            )
            return BetweenSpaces(workspace.H, *map(TangentSpace, frames))

        return workspace.cached(self.cache_key, make)

    def enter(self, record: TangentRecursion, result: list[np.ndarray]) -> None:
        record.pending |= {
            (self.bras.cycle, j): column for j, column in zip(self.indices, result, strict=True)
        }
        c, n = self.kets.cycle, len(self.kets.names)
        bra_cycles = [d for d in range(c + 1) if record.given_by(d).names]
        if len(record.pending) == len(bra_cycles) * n:
            *earlier, own = (np.stack([record.pending[d, j] for j in range(n)], axis=2) for d in bra_cycles)
            record.add_to_basis(c, earlier, own[0])


@dataclass(frozen=True)
class ApplySquareAhead(RecursionTask[tuple[str, ...]]):
    """The costly part of the first cycle's `TangentColumns`, for a worker that is idle during the steps."""

    frames: str
    kets: tuple[str, ...]
    start: int
    """The number of the first of these kets."""

    @property
    def identity(self) -> Hashable:
        # It is that of the columns which it serves, so that those wait while it is running.
        return "columns", 0, self.start

    @property
    def cache_key(self) -> Hashable:
        return self.frames, self.frames

    def run(self, workspace: Workspace) -> tuple[str, ...]:
        return tuple(map(workspace.store.put, _half_square_times(workspace, self.frames, self.kets)))

    def enter(self, record: TangentRecursion, result: tuple[str, ...]) -> None:
        record.scratch[self.kets] = result


def _half_square_times(workspace: Workspace, frames: str, kets: Sequence[str]) -> list[np.ndarray]:
    half_square = lanczos_in(workspace, frames, "columns").half_square
    return [half_square(np.asarray(ket)) for ket in workspace.vectors(kets)]

"""The tasks of a recursion."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from ..krylov.compress import CompressedStates
from ..krylov.frames import first_frames, fitted_frames, right_chi
from ..krylov.problem import NULL_WEIGHT
from ..krylov.space import EXHAUSTED
from ..krylov.tangent import combination, elements
from ..operators.requests import Request
from ..spectrum.record import Block, Coarse, Cycle, Record, Sources
from ..tensors.blocks import Mps, total_charge
from ..tensors.truncation import Truncation, left_canonical
from .low_state import LowState
from .states import superposition
from .work import Task
from .worker import Worker

Result = TypeVar("Result")

_COMBINED_AT_ONCE = 5


class Sums(NamedTuple):
    total_weight: float
    first_moment: float
    mean_square: float
    phase: complex
    orientation: np.ndarray


@dataclass(frozen=True)
class SumRules(Task[Record, Sums]):
    """<A^dag A> and <A^dag (H - E0) A>."""

    request: Request

    def run(self, worker: Worker) -> Sums:
        A = worker.operator(self.request)
        return Sums(*worker.problem.sum_rules(A), A.mpo.norm() ** 2, A.phase, A.orientation)

    def enter(self, record: Record, result: Sums) -> None:
        record.total_weight, record.first_moment, record.mean_square, record.phase, record.orientation = (
            result
        )


@dataclass(frozen=True)
class FirstFrames(Task[Record, str]):
    """The frames of the first cycle, which all operators of a family share."""

    request: Request
    chi: int

    def run(self, worker: Worker) -> str:
        frames = first_frames(worker.problem, self.request.family_operator(), self.chi)
        return worker.store.put(frames.to_arrays())

    def enter(self, record: Record, result: str) -> None:
        record.cycles = [Cycle(result)]


@dataclass(frozen=True)
class GrownFrames(Task[Record, str]):
    """The first frames of a larger stage, whose spare room goes to states that the last stage found."""

    request: Request
    chi: int
    blocks: tuple[Block, ...]
    coefficients: np.ndarray
    """[state, vector of the last stage's basis]."""

    def run(self, worker: Worker) -> str:
        hints = _states(worker, self.blocks, self.coefficients, self.chi)
        return worker.store.put(
            first_frames(worker.problem, worker.operator(self.request), self.chi, hints).to_arrays()
        )

    def enter(self, record: Record, result: str) -> None:
        record.cycles = [Cycle(result)]


def _states(worker: Worker, blocks: Sequence[Block], coefficients: np.ndarray, chi: int) -> Iterator[Mps]:
    """Sums of tangent vectors, with the room that one has whose left frames hold ``chi``."""
    sites, charge = worker.problem.sites, total_charge(worker.frames(str(blocks[0][0])).right)
    truncation = Truncation(chi + right_chi(sites[0], charge, chi), svd_min=1e-12)
    return (superposition(worker.store, sites, blocks, c, truncation) for c in coefficients)


class NewVector(NamedTuple):
    b: float
    """Its norm before normalizing; 0 if the space is exhausted."""
    name: str | None
    """None if there is none, or it is not kept."""
    chi: int = 0


@dataclass(frozen=True)
class _Advance(Task[Record, Result]):
    cycle: int
    frames: str | None

    @property
    def products(self) -> Hashable:
        return self.frames and (self.frames, "step")

    def _append(self, record: Record, new: NewVector) -> None:
        cycle = record.cycles[self.cycle]
        if new.name:
            cycle.vectors.append(new.name)
            cycle.b.append(new.b)
            record.reached_chi = max(record.reached_chi, new.chi)
        cycle.exhausted = not new.b
        if self.frames:
            record.pending = {}  # they lack rows now


@dataclass(frozen=True)
class Start(_Advance[NewVector]):
    """b_0 f_0 = A|0>, as far as the space holds it."""

    request: Request
    total_weight: float

    def run(self, worker: Worker) -> NewVector:
        step = worker.space(self.frames, "step").start(worker.operator(self.request).mpo)
        if step.b**2 <= NULL_WEIGHT * self.total_weight:
            return NewVector(0.0, None)
        return NewVector(step.b, worker.store.put(step.vector), step.chi)

    def enter(self, record: Record, result: NewVector) -> None:
        self._append(record, result)


@dataclass(frozen=True)
class Step(_Advance[tuple[float, NewVector]]):
    """a_n and b_{n+1} f_{n+1}. After the last vector, a step serves only to find its a_n."""

    vectors: tuple[str, ...]
    b: float
    keep: bool

    def run(self, worker: Worker) -> tuple[float, NewVector]:
        step = worker.space(self.frames, "step").step(worker.vectors(self.vectors), self.b)
        if step.b <= EXHAUSTED * worker.problem.scale:
            return step.a, NewVector(0.0, None)
        return step.a, NewVector(step.b, worker.store.put(step.vector) if self.keep else None, step.chi)

    def enter(self, record: Record, result: tuple[float, NewVector]) -> None:
        a, new = result
        record.cycles[self.cycle].a[len(self.vectors) - 1 :] = [a]
        self._append(record, new)


@dataclass(frozen=True)
class CompressedColumns(Task[Record, list[np.ndarray]]):
    """W, H and H^2 between some vectors and all before them."""

    vectors: tuple[str, ...]
    indices: tuple[int, ...]
    residuals: bool

    @property
    def part(self) -> int:
        return self.indices[0]

    def run(self, worker: Worker) -> list[np.ndarray]:
        space, vectors = CompressedStates(worker.problem, Truncation()), worker.vectors(self.vectors)
        if self.residuals:
            return space.columns(vectors, self.indices, worker.problem.quadratic)
        columns = space.columns(vectors, self.indices, worker.problem.linear)
        return [np.pad(column, [(0, 1), (0, 0)], constant_values=np.nan) for column in columns]

    def enter(self, record: Record, result: list[np.ndarray]) -> None:
        record.pending |= {(0, j): column for j, column in zip(self.indices, result, strict=True)}
        while (0, record.size) in record.pending:
            record.extend(0, record.pending.pop((0, record.size))[:, :, None])


@dataclass(frozen=True)
class Condense(Task[Record, list[str]]):
    """The Ritz vectors that a refit's cycle adds to the basis."""

    cycle: int
    vectors: tuple[str, ...]
    omega: np.ndarray
    coefficients: np.ndarray
    """[Ritz vector, Lanczos vector]."""

    def run(self, worker: Worker) -> list[str]:
        vectors = worker.vectors(self.vectors)
        batches = np.split(self.coefficients, range(_COMBINED_AT_ONCE, len(self.omega), _COMBINED_AT_ONCE))
        return [worker.store.put(x) for batch in batches for x in combination(vectors, batch)]

    def enter(self, record: Record, result: list[str]) -> None:
        record.cut(self.cycle)
        cycle = record.cycles[self.cycle]
        cycle.ritz_vectors, cycle.ritz_omega, cycle.condensed = result, self.omega.tolist(), len(self.vectors)


class Members(NamedTuple):
    """The vectors that a cycle of ``tangent`` gives to the basis."""

    cycle: int
    frames: str
    names: tuple[str, ...]


@dataclass(frozen=True)
class TangentColumns(Task[Record, list[np.ndarray]]):
    """Between all ``bras`` and some ``kets``: H^2 within a cycle, and W, H and H^2 between two."""

    bras: Members
    kets: Members
    indices: range
    images: tuple[str, ...] = ()
    """If `Images` has made them."""

    @property
    def part(self) -> Hashable:
        return self.bras.cycle, self.indices.start

    @property
    def products(self) -> Hashable:
        return self.bras.frames, self.kets.frames

    def run(self, worker: Worker) -> list[np.ndarray]:
        bras = worker.vectors(self.bras.names)
        kets = worker.vectors([self.kets.names[j] for j in self.indices])
        if self.bras.cycle != self.kets.cycle:
            return worker.bridge(self.bras.frames, self.kets.frames).columns(bras, kets)
        if self.images:
            return list(elements(bras, worker.vectors(self.images))[:, None])
        return list(elements(bras, worker.tangent(self.bras.frames, "columns").images(kets))[:, None])

    def enter(self, record: Record, result: list[np.ndarray]) -> None:
        """The matrices grow once all columns of the kets' cycle are there."""
        record.pending |= {(self.bras.cycle, j): m for j, m in zip(self.indices, result, strict=True)}
        c, n = self.kets.cycle, len(self.kets.names)
        bra_cycles = [d for d in range(c + 1) if record.members(d)]
        if len(record.pending) < len(bra_cycles) * n:
            return
        *earlier, own = (np.stack([record.pending[d, j] for j in range(n)], axis=2) for d in bra_cycles)
        record.close_cycle(c, earlier, own[0])


@dataclass(frozen=True)
class Images(Task[Record, tuple[str, ...]]):
    """The costly part of the first cycle's `TangentColumns`, for a worker that is idle during the steps."""

    frames: str
    kets: tuple[str, ...]
    start: int

    @property
    def kind(self) -> str:
        return TangentColumns.__name__  # so that those columns wait for it

    @property
    def part(self) -> Hashable:
        return 0, self.start

    @property
    def products(self) -> Hashable:
        return self.frames, self.frames

    def run(self, worker: Worker) -> tuple[str, ...]:
        images = worker.tangent(self.frames, "columns").images(worker.vectors(self.kets))
        return tuple(map(worker.store.put, images))

    def enter(self, record: Record, result: tuple[str, ...]) -> None:
        record.images[self.kets] = result


@dataclass(frozen=True)
class Refit(Task[Record, str]):
    """Frames for a new cycle, fitted to the states of some poles."""

    blocks: tuple[Block, ...]
    omega: np.ndarray
    weights: np.ndarray
    """Of the states in the density matrices."""
    coefficients: np.ndarray
    """[pole, vector of the basis]."""
    chi: int

    def run(self, worker: Worker) -> str:
        worker.release()
        states = _states(worker, self.blocks, self.coefficients, self.chi)
        targets = list(zip(self.weights / self.weights.sum(), states, strict=True))
        return worker.store.put(fitted_frames(worker.problem.sites, targets, targets, self.chi).to_arrays())

    def enter(self, record: Record, result: str) -> None:
        record.cycles.append(Cycle(result, self.omega.tolist()))


@dataclass(frozen=True)
class CrossOverlaps(Task[Record, np.ndarray]):
    """<f_i|B|0> over the whole basis."""

    blocks: tuple[Block, ...]
    cross: Request
    request: Request

    @property
    def part(self) -> str:
        return self.cross.label

    def run(self, worker: Worker) -> np.ndarray:
        A, B = worker.operator(self.request), worker.operator(self.cross)
        if not B.mpo.norm() or not B.along(A):
            return np.zeros(sum(len(names) for _, names in self.blocks))
        return B.along(A) / A.phase * worker.overlaps(self.blocks, B.mpo, worker.problem.ground)

    def enter(self, record: Record, result: np.ndarray) -> None:
        record.overlaps[self.cross.label] = result


@dataclass(frozen=True)
class SourceOverlaps(Task[Record, Sources]):
    blocks: tuple[Block, ...]
    request: Request

    def run(self, worker: Worker) -> Sources:
        problem, A = worker.problem, worker.operator(self.request).mpo
        source = list(A.applied_to(problem.ground))
        return Sources(
            worker.overlaps(self.blocks, A, problem.ground),
            worker.overlaps(self.blocks, problem.hamiltonian, source),
        )

    def enter(self, record: Record, result: Sources) -> None:
        record.sources = result


@dataclass(frozen=True)
class CoarseOverlaps(Task[Record, Coarse]):
    blocks: tuple[Block, ...]
    request: Request
    state: LowState

    def run(self, worker: Worker) -> Coarse:
        A, state = worker.operator(self.request).mpo, self.state.tensors(worker.problem.sites)
        norm = left_canonical(A.applied_to(state))[-1].norm()
        return Coarse(worker.overlaps(self.blocks, A, state), norm**2, self.state.energy, self.state.variance)

    def enter(self, record: Record, result: Coarse) -> None:
        record.coarse = result

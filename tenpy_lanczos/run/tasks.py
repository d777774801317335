"""The pieces of work in a recursion.

The fields of a task are what it needs, with vectors by their names in the store. A worker calls
`run`, and the runner hands the result to `enter`, which writes it into the record.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from ..krylov.frames import first_frames, fitted_frames
from ..krylov.problem import NULL_WEIGHT
from ..krylov.space import EXHAUSTED
from ..krylov.tangent import combination
from ..operators.requests import Request
from ..spectrum.record import Block, Cycle, Record
from ..tensors.truncation import Truncation
from .states import superposition
from .worker import Worker

Result = TypeVar("Result")

_COMBINED_AT_ONCE = 5


class Task(Generic[Result]):
    @property
    def part(self) -> Hashable:
        """Tells apart the tasks of one type that a record can have at one time."""
        return None

    @property
    def products(self) -> Hashable:
        """Tasks with the same planned products are best done one after another, by one worker."""
        return None

    def run(self, worker: Worker) -> Result:
        raise NotImplementedError

    def enter(self, record: Record, result: Result) -> None:
        raise NotImplementedError


class Sums(NamedTuple):
    total_weight: float
    first_moment: float
    phase: complex


@dataclass(frozen=True)
class SumRules(Task[Sums]):
    """<A^dag A> and <A^dag (H - E0) A>."""

    request: Request

    def run(self, worker: Worker) -> Sums:
        operator = self.request.operator()
        return Sums(*worker.problem.sum_rules(operator), operator.phase)

    def enter(self, record: Record, result: Sums) -> None:
        record.total_weight, record.first_moment, record.phase = result


@dataclass(frozen=True)
class FirstFrames(Task[str]):
    """The frames of the first cycle, which all operators of a family share."""

    request: Request
    chi: int

    def run(self, worker: Worker) -> str:
        frames = first_frames(worker.problem, self.request.family_operator(), self.chi)
        return worker.store.put(frames.to_arrays())

    def enter(self, record: Record, result: str) -> None:
        record.cycles = [Cycle(result)]


class NewVector(NamedTuple):
    b: float
    """Its norm before normalizing; 0 if the space is exhausted."""
    name: str | None
    """None if there is none, or it is not kept."""


@dataclass(frozen=True)
class _Advance(Task[Result]):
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
        cycle.exhausted = not new.b
        if self.frames:
            record.pending = {}  # they lack rows now


@dataclass(frozen=True)
class Start(_Advance[NewVector]):
    """b_0 f_0 = A|0>, as far as the space holds it."""

    request: Request
    total_weight: float

    def run(self, worker: Worker) -> NewVector:
        step = worker.space(self.frames, "step").start(self.request.operator().mpo)
        if step.b**2 <= NULL_WEIGHT * self.total_weight:
            return NewVector(0.0, None)
        return NewVector(step.b, worker.store.put(step.vector))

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
        return step.a, NewVector(step.b, worker.store.put(step.vector) if self.keep else None)

    def enter(self, record: Record, result: tuple[float, NewVector]) -> None:
        a, new = result
        record.cycles[self.cycle].a[len(self.vectors) - 1 :] = [a]
        self._append(record, new)


@dataclass(frozen=True)
class CompressedColumn(Task[np.ndarray]):
    """W, H and H^2 between the last of these vectors and all of them."""

    vectors: tuple[str, ...]

    @property
    def part(self) -> int:
        return len(self.vectors) - 1

    def run(self, worker: Worker) -> np.ndarray:
        return worker.space(None, "columns").columns(worker.vectors(self.vectors), [self.part])[0]

    def enter(self, record: Record, result: np.ndarray) -> None:
        record.pending[0, self.part] = result
        while (0, record.size) in record.pending:
            record.extend(0, record.pending.pop((0, record.size))[:, :, None])


@dataclass(frozen=True)
class Condense(Task[list[str]]):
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
class TangentColumns(Task[list[np.ndarray]]):
    """Between all ``bras`` and some ``kets``: H^2 within a cycle, and W, H and H^2 between two."""

    bras: Members
    kets: Members
    indices: range

    @property
    def part(self) -> Hashable:
        return self.bras.cycle, self.indices.start

    @property
    def products(self) -> Hashable:
        return self.bras.frames, self.kets.frames

    def run(self, worker: Worker) -> list[np.ndarray]:
        bras = worker.vectors(self.bras.names)
        if self.bras.cycle == self.kets.cycle:
            return worker.space(self.bras.frames, "columns").columns(bras, self.indices)
        kets = worker.vectors([self.kets.names[j] for j in self.indices])
        return worker.bridge(self.bras.frames, self.kets.frames).columns(bras, kets)

    def enter(self, record: Record, result: list[np.ndarray]) -> None:
        """The matrices grow once all columns of the kets' cycle are there."""
        record.pending |= {(self.bras.cycle, j): m for j, m in zip(self.indices, result, strict=True)}
        c, n = self.kets.cycle, len(self.kets.names)
        cycle, bra_cycles = record.cycles[c], [d for d in range(c + 1) if record.members(d)]
        if len(record.pending) < len(bra_cycles) * n:
            return
        *earlier, own = (np.stack([record.pending[d, j] for j in range(n)], axis=2) for d in bra_cycles)
        half_H = np.diag(cycle.ritz_omega) / 2 if c else np.diag(cycle.a) / 2 + np.diag(cycle.b[1:], 1)
        record.cut(c)
        record.extend(c, np.concatenate([*earlier, [np.eye(n) / 2, half_H, own[0]]], axis=1))
        record.pending, cycle.measured = {}, len(cycle.vectors)


@dataclass(frozen=True)
class Refit(Task[str]):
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
        sites, truncation = worker.problem.sites, Truncation(2 * self.chi, svd_min=1e-12)
        states = [superposition(worker.store, sites, self.blocks, c, truncation) for c in self.coefficients]
        targets = list(zip(self.weights / self.weights.sum(), states, strict=True))
        return worker.store.put(fitted_frames(sites, targets, targets, self.chi).to_arrays())

    def enter(self, record: Record, result: str) -> None:
        record.cycles.append(Cycle(result, self.omega.tolist()))


@dataclass(frozen=True)
class CrossOverlaps(Task[np.ndarray]):
    """<f_i|B|0> over the whole basis."""

    blocks: tuple[Block, ...]
    cross: Request
    phase: complex
    """The vectors belong to A divided by this."""

    @property
    def part(self) -> str:
        return self.cross.label

    def run(self, worker: Worker) -> np.ndarray:
        B = self.cross.operator()
        if not B.mpo.norm():
            return np.zeros(sum(len(names) for _, names in self.blocks))
        parts = [
            worker.space(frames, "step").overlaps(worker.vectors(names), B.mpo)
            for frames, names in self.blocks
        ]
        return B.phase / self.phase * np.concatenate(parts)

    def enter(self, record: Record, result: np.ndarray) -> None:
        record.overlaps[self.cross.label] = result

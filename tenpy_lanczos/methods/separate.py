"""What ``compress`` and ``evolve`` share, since each of their vectors is a separate MPS."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import Any, ClassVar, cast

import numpy as np

from ..krylov.basis import Basis
from ..krylov.recursion import C, Recursion
from ..krylov.stop_rule import is_complete
from ..krylov.vectors import Vectors
from ..parameters.options import KrylovParams
from ..states.workspace import Workspace
from ..storage.vectors import Store
from ..tensors.blocks import Site
from ..tensors.elements import matrix_elements
from ..tensors.local import LocalMpos
from ..tensors.mpo import Mpo
from ..tensors.mps import Mps
from ..tensors.truncation import Truncation
from .matrices import ConjugateOf, StoredMps, matrix_columns
from .method import Method, Problem
from .tasks import Loop, RecursionTask

STEPS_BETWEEN_DECISIONS = 10
"""After every so many steps a recursion waits for its matrices, and asks whether to go on. A smaller number
would stop sooner, but leave a second worker idle more often."""
_KETS_AT_ONCE = 5
"""So many columns share one reading of the vectors before them. It divides the number above."""


class SeparateMps(Method):
    cross_at_once = 1000

    def deciding_options(self, params: KrylovParams) -> dict[str, Any]:
        options = params.trunc_params
        return {"trunc_params.svd_min": options.svd_min, "trunc_params.trunc_cut": options.trunc_cut}


@dataclass(frozen=True)
class SeparateVectors(Vectors):
    names: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.names)

    def overlaps(self, workspace: Workspace, operator: Mpo, state: Mps) -> np.ndarray:
        return StoredMps(workspace.store, workspace.H.sites, self.names).measured(
            lambda bras: matrix_elements(bras, operator, state)[0], are_real([operator], state)
        )

    def local_overlaps(self, workspace: Workspace, operators: LocalMpos) -> np.ndarray:
        is_real = are_real([window for _, window in operators.windows], workspace.state)
        return StoredMps(workspace.store, workspace.H.sites, self.names).measured(
            lambda bras: operators.elements(bras, workspace.state), is_real
        )

    def summands(self, store: Store, sites: Sequence[Site], coefficients: np.ndarray) -> Iterator[Mps]:
        vectors = StoredMps(store, sites, self.names)
        for i in np.flatnonzero(coefficients).tolist():
            *rest, last = vectors[i]
            yield [*rest, last.scaled(coefficients[i])]


@dataclass
class SeparateRecursion(Recursion[C]):
    """It has one `cycle`, all of whose vectors go into the basis."""

    PAIRS_PER_STEP: ClassVar = 12
    """A step takes about as long as the matrix elements of this many pairs. Only `progress` uses it."""

    def __post_init__(self) -> None:
        self.cycles = self.cycles or [cast(C, self.cycle_class())]

    @property
    def cycle(self) -> C:
        return self.cycles[0]

    def owners_of_rows(self, count: int) -> list[int]:
        """For each row that the first ``count`` vectors give to the basis, the number of its vector."""
        return list(range(count))

    def names_of_rows(self) -> tuple[str, ...]:
        """What all vectors give to the basis, measured or not. A vector's second row is its conjugate."""
        vectors = self.cycle.vectors
        return tuple(
            ConjugateOf(vectors[n]) if n == before else vectors[n]
            for before, n in pairwise([-1, *self.owners_of_rows(len(vectors))])
        )

    def basis(self) -> Basis:
        return Basis(**self._fields_of_basis())

    def basis_vectors(self) -> Vectors:
        return SeparateVectors(self.names_of_rows()[: self.size])

    def vector(self, n: int, cycle: int) -> Vectors:
        return SeparateVectors((self.cycles[cycle].vectors[n],))

    def add_columns(self, columns: dict[int, np.ndarray]) -> None:
        """Workers may finish in any order, and a column joins the matrices only after all before it."""
        self.pending |= {(0, j): column for j, column in columns.items()}
        while (0, self.size) in self.pending:
            self.extend_basis(self.pending.pop((0, self.size))[:, :, None])

    def forget_lost(self) -> None:
        count = self.cycle.count_before(self.lost)
        self.cut_basis(len(self.owners_of_rows(count)))
        self.cycle.shorten(count)
        self.pending, self.lost = {}, frozenset()

    def progress(self) -> float:
        N = self.goal.steps
        rows = len(self.owners_of_rows(N))
        done = self.PAIRS_PER_STEP * self.steps + self.size**2 * N / rows / 2
        return min(1.0, done / (self.PAIRS_PER_STEP * N + rows * N / 2))


def are_real(operators: Sequence[Mpo], state: Mps) -> bool:
    return (
        np.result_type(*{each.dtype for each in operators}, *{tensor.dtype for tensor in state}).kind == "f"
    )


def truncation_of(recursion: Recursion, params: KrylovParams) -> Truncation:
    return Truncation(recursion.chi_max, params.trunc_params.svd_min, params.trunc_params.trunc_cut)


def reason_to_stop(recursion: SeparateRecursion, problem: Problem) -> str | None:
    """Why a recursion whose matrices are up to date should end here, or None if it should go on."""
    basis, n = recursion.basis(), recursion.steps
    if recursion.goal.residuals and is_complete(basis):
        return "exhausted"
    earlier_size = len(recursion.owners_of_rows(max(n - 2 * STEPS_BETWEEN_DECISIONS, 0)))
    return problem.verdict(recursion, basis, earlier_size) or (
        "N_steps" if n >= recursion.goal.steps else None
    )


def ready_columns(recursion: SeparateRecursion) -> list[RecursionTask]:
    """The columns of the matrices that other workers can measure during a step. They come in full groups."""
    return _columns_of_first(recursion.steps - recursion.steps % _KETS_AT_ONCE, recursion)


def complete_matrices(recursion: SeparateRecursion) -> Loop[None]:
    """Measure all columns that are missing."""
    while columns := _columns_of_first(recursion.steps, recursion):
        yield columns


def _columns_of_first(count: int, recursion: SeparateRecursion) -> list[RecursionTask]:
    names, owners = recursion.names_of_rows(), recursion.owners_of_rows(count)
    missing = [row for row in range(recursion.size, len(owners)) if (0, row) not in recursion.pending]
    groups = groupby(missing, lambda row: owners[row] // _KETS_AT_ONCE)
    return [MeasureColumns(names, tuple(rows), recursion.goal.residuals) for _, rows in groups]


@dataclass(frozen=True)
class MeasureColumns(RecursionTask[list[np.ndarray]]):
    """Measure W, H and H^2 between the vectors with these `indices` and all before them.

    Of a vector and its conjugate, only the column of the conjugate is measured. Such pairs occur only under a
    real H, where the other column follows from <f|O|g> = conj <conj f|O|conj g>.
    """

    names: tuple[str, ...]
    indices: tuple[int, ...]
    residuals: bool

    @property
    def identity(self) -> Hashable:
        return "columns", self.indices[0]

    def run(self, workspace: Workspace) -> list[np.ndarray]:
        partners = np.arange(len(self.names))
        for row, name in enumerate(self.names):
            if isinstance(name, ConjugateOf):
                partners[[row - 1, row]] = row, row - 1
        rows = [row for row in self.indices if partners[row] <= row]
        measured = dict(zip(rows, self._measure(workspace, rows), strict=True))
        return [
            measured[row] if row in measured else measured[row + 1][:, partners[: row + 1]].conj()
            for row in self.indices
        ]

    def _measure(self, workspace: Workspace, rows: Sequence[int]) -> list[np.ndarray]:
        H = workspace.H
        vectors = StoredMps(workspace.store, H.sites, self.names)
        if self.residuals:
            return matrix_columns(vectors, rows, H.powers_to_2)
        columns = matrix_columns(vectors, rows, H.powers_to_1)
        return [np.pad(column, [(0, 1), (0, 0)], constant_values=np.nan) for column in columns]

    def enter(self, record: SeparateRecursion, result: list[np.ndarray]) -> None:
        record.add_columns(dict(zip(self.indices, result, strict=True)))

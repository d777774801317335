"""The tasks of an infinite system: a source's first vector, one step in time, and the overlaps after
it."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ...operators.uniform import CellSource
from ...scheduling.tasks import Task
from ...states.uniform.reference import CellWorkspace
from ...tensors.blocks import Charge
from ...tensors.truncation import Truncation, left_canonical
from ...tensors.uniform.overlaps import Bra, Ket, OneSide, Overlaps
from ...tensors.uniform.window import Window, WindowEvolution
from .record import FirstVector, Series, Step

_NULL = 1e-6
"""A vector is noise below this share of its operator's norm. The state itself is no more accurate."""
_NODES = 8
_FIRST_MARGIN = 3
"""The first window reaches so many times as far beyond the source as a term of H does."""
_TOLERANCES, _OF_THE_DISCARDED = (1e-8, 3e-7), 0.03
"""The error of one local exponential is that share of the discarded weight, within these limits. It hits the
faint tails of a vector on all bonds alike, so a Fourier sum multiplies it by several hundred."""


@dataclass(frozen=True)
class Kind:
    """What all sources of one set have in common."""

    charge: Charge
    fermionic: bool


def _evolution(workspace: CellWorkspace, kind: Kind, truncation: Truncation) -> WindowEvolution:
    chain, tails = workspace.chain, workspace.tails(kind.charge, kind.fermionic)
    return WindowEvolution(tails, truncation, chain.reach, workspace.state.variance / chain.scale**2)


def _window(workspace: CellWorkspace, name: str, conjugated: bool = False) -> Window:
    arrays = workspace.store.get(name)
    assert isinstance(arrays, dict)
    data = arrays["data"].conj() if conjugated else arrays["data"]
    return Window.from_arrays(workspace.chain.H.sites, arrays | {"data": data})


@dataclass(frozen=True)
class StartSource(Task[Series, FirstVector]):
    """Make f(0) without truncation, and find out how wide its spectrum is."""

    index: int
    source: CellSource
    kind: Kind
    truncation: Truncation
    nodes: int = _NODES
    reaches: int = _FIRST_MARGIN

    def run(self, workspace: CellWorkspace) -> FirstVector:
        chain, tails = workspace.chain, workspace.tails(self.kind.charge, self.kind.fermionic)
        A, column = self.source.operator(chain.sites), self.source.column
        window, norm, mean = tails.excited(self.source.first, A.mpo)
        is_real = tails.is_real and A.mpo.dtype.kind == "f"
        if norm <= _NULL * A.mpo.norm():
            return FirstVector(
                None, column, 0j * A.orientation, A.phase * mean, is_real, np.zeros(0), np.zeros(0)
            )
        evolution, (first, end) = _evolution(workspace, self.kind, self.truncation), self.source.sites
        margin = self.reaches * chain.reach
        window = tails.padded(window, window.first + first - margin, window.first + end + margin)
        window = replace(window, tensors=left_canonical(window.tensors), margin=margin)
        nodes, weights = evolution.quadrature(window, self.nodes)
        name = workspace.store.put(window.to_arrays())
        return FirstVector(
            name,
            column,
            A.phase * norm * A.orientation + 0j,
            A.phase * mean,
            is_real,
            nodes * chain.scale,
            weights,
        )

    def enter(self, record: Series, result: FirstVector) -> None:
        record.firsts[self.index] = result

    @property
    def identity(self) -> Hashable:
        return "first", self.index


@dataclass(frozen=True)
class StepWindow(Task[Series, Step]):
    """Evolve the vector ``name``, which the ``last`` step has made, by a ``time`` of either sign."""

    index: int
    name: str
    last: Step | None
    time: float
    substeps: int
    kind: Kind
    truncation: Truncation

    def run(self, workspace: CellWorkspace) -> Step:
        evolution, window = _evolution(workspace, self.kind, self.truncation), _window(workspace, self.name)
        if self.last is None:
            window = evolution.with_spare_states(window)
        tolerance = float(np.clip(_OF_THE_DISCARDED * self.last.discarded if self.last else 0, *_TOLERANCES))
        time, most = self.time * workspace.chain.scale / self.substeps, 0.0
        for _ in range(self.substeps):
            window, discarded = evolution.stepped(window, time, tolerance)
            most = max(most, discarded)
        return Step(
            workspace.store.put(window.to_arrays()), most, len(window.tensors) / len(workspace.chain.H.Ws)
        )

    def enter(self, record: Series, result: Step) -> None:
        record.tracks.setdefault((self.index, 1 if self.time > 0 else -1), []).append(result)

    @property
    def identity(self) -> Hashable:
        return "step", self.index, self.time > 0, self.name


@dataclass(frozen=True)
class MeasureOverlaps(Task[Series, dict[int, dict[tuple[int, int], Overlaps]]]):
    """C_vu(x) at the two times that the step ``n`` has made known, which are those after 2n - 1 and 2n steps.

    Each time is split evenly between the two vectors, so that neither has to be more accurate. ``names`` has
    the vectors of each source by their number of steps, which is negative for those evolved backward.
    """

    n: int
    names: Mapping[int, Mapping[int, str]]
    is_real: bool
    kind: Kind

    def run(self, workspace: CellWorkspace) -> dict[int, dict[tuple[int, int], Overlaps]]:
        rights = self._sides(workspace, 1)
        # C_vu(-x, t) is the complex conjugate of C_uv(x, -t). In a real problem, that is C_uv(x, t).
        lefts = rights if self.is_real else {k: s.conjugated() for k, s in self._sides(workspace, -1).items()}
        found: dict[int, dict[tuple[int, int], Overlaps]] = {}
        for (m, v, u), right in sorted(rights.items()):
            found.setdefault(m, {})[v, u] = Overlaps.of(lefts[m, u, v], right)
        return found

    def _sides(self, workspace: CellWorkspace, direction: int) -> dict[tuple[int, int, int], OneSide]:
        """The overlaps at x >= 0 in one ``direction`` of time, by (steps, v, u)."""
        tails, sides = workspace.tails(self.kind.charge, self.kind.fermionic), {}
        of_kets = {u: _window(workspace, name) for u, name in self.names[direction * self.n].items()}
        of_bras = [
            (n, *each)
            for n in sorted({max(self.n - 1, 0), self.n})
            for each in self.names[-direction * n].items()
        ]

        # A window only grows, so those of the step n hold all others. One bra at a time is in memory.
        backward = [] if self.is_real else self.names[-direction * self.n].values()
        places = [window.place for window in of_kets.values()]
        places += [_window(workspace, name).place for name in backward]
        sites = range(np.min(places), np.max(places))
        kets = {u: Ket(tails, tails.in_cells(window, sites)) for u, window in of_kets.items()}
        for n, v, name in of_bras:
            bra = Bra(tails, tails.in_cells(_window(workspace, name, self.is_real), sites))
            for u, ket in kets.items():
                sides[self.n + n, v, u] = ket.overlaps(bra)
        return sides

    def enter(self, record: Series, result: dict[int, dict[tuple[int, int], Overlaps]]) -> None:
        record.overlaps |= result

    @property
    def identity(self) -> Hashable:
        return "overlaps", self.n

"""Stored tangent vectors, which mean nothing without the frames of their cycle."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...krylov.vectors import Vectors
from ...states.workspace import Workspace
from ...storage.vectors import Store, StoredVectors
from ...tensors.blocks import Site
from ...tensors.local import LocalMpos
from ...tensors.mpo import Mpo
from ...tensors.mps import Mps
from .frames import Frames
from .lanczos import TangentLanczos, combinations
from .space import TangentSpace


def stored_frames(store: Store, sites: Sequence[Site], name: str) -> Frames:
    arrays = store.get(name)
    assert isinstance(arrays, dict)
    return Frames.from_arrays(sites, arrays)


def lanczos_in(workspace: Workspace, frames: str, use: str = "steps") -> TangentLanczos:
    """The recursion in these frames. Each ``use`` prepares its own large operator, and only one is held."""
    H = workspace.H
    return workspace.cached(
        (frames, use), lambda: TangentLanczos(H, stored_frames(workspace.store, H.sites, frames))
    )


class CycleVectors(NamedTuple):
    """The names of some vectors of one cycle, and that of their frames."""

    cycle: int
    frames: str
    names: tuple[str, ...]

    def overlaps(self, workspace: Workspace, operator: Mpo, state: Mps) -> np.ndarray:
        return lanczos_in(workspace, self.frames).overlaps(workspace.vectors(self.names), operator, state)


@dataclass(frozen=True)
class TangentVectors(Vectors):
    cycles: tuple[CycleVectors, ...]

    def __len__(self) -> int:
        return sum(len(cycle.names) for cycle in self.cycles)

    def overlaps(self, workspace: Workspace, operator: Mpo, state: Mps) -> np.ndarray:
        return np.concatenate([cycle.overlaps(workspace, operator, state) for cycle in self.cycles])

    def local_overlaps(self, workspace: Workspace, operators: LocalMpos) -> np.ndarray:
        return np.hstack(
            [
                [cycle.overlaps(workspace, B, workspace.state) for B in operators.whole()]
                for cycle in self.cycles
            ]
        )

    def summands(self, store: Store, sites: Sequence[Site], coefficients: np.ndarray) -> Iterator[Mps]:
        """Within one tangent space the sum is exact, and a single MPS."""
        ends = np.cumsum([len(cycle.names) for cycle in self.cycles])
        for cycle, factors in zip(self.cycles, np.split(coefficients, ends[:-1]), strict=True):
            if used := np.flatnonzero(factors).tolist():
                vectors = StoredVectors(store, [cycle.names[i] for i in used])
                space = TangentSpace(stored_frames(store, sites, cycle.frames))
                yield space.state(combinations(vectors, factors[None, used])[0])

"""Where the vectors of a run are kept while it works, and what is left of them afterwards."""

from copy import copy

import tenpy

from ..parameters.options import RunParams
from ..results.vectors import OutputVectors
from ..storage.destination import Destination
from ..storage.vectors import MemoryStore, Store
from .planner import RunPlanner


class VectorKeeper:
    """Vectors are files beside the output. Without an output they last only if they are wanted ``in_memory``.

    Several workers can share their vectors only as files, so those of such a run are read in at its end.
    """

    def __init__(self, destination: Destination, params: RunParams, in_memory: bool) -> None:
        self._destination, self._keeps, self._in_memory = destination, params.keep_vectors, in_memory
        self.store: Store = MemoryStore() if in_memory and params.workers == 1 else destination.store

    def warnings(self, lost: list[str], planner: RunPlanner) -> list[str]:
        """What to say of the ``lost`` vectors. It is nothing if they are neither wanted nor needed."""
        matters = lost and (self._keeps or not planner.finished)
        return [self._destination.lost_vectors_warning(lost, self._keeps)] if matters else []

    def hand_over(self, planner: RunPlanner, psi: tenpy.MPS) -> OutputVectors | None:
        """Remove the vectors that the saved run does not need, and return the others on the sites of psi."""
        if path := self._destination.path:
            if self._keeps:
                self._destination.remove_unnamed_vectors(planner.retired_files())
            else:
                self._destination.remove_vectors()
            return OutputVectors.beside(path)
        if not (self._in_memory and self._keeps):
            return None
        vectors = {name: self.store.get(name) for name in planner.files()}
        if self.store is self._destination.store:  # These arrays are mapped from temporary files.
            vectors = {name: copy(vector) for name, vector in vectors.items()}
        return OutputVectors.in_memory(vectors, psi.sites, psi.unit_cell_width)

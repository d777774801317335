"""Stored vectors, and sums of them, as TeNPy's MPS."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import tenpy

from ..krylov.recursion import Recursion
from ..krylov.vectors import Vectors
from ..storage.output import read_trusted
from ..storage.vectors import FolderStore
from ..tensors.convert import mps_to_tenpy, symmetry_from_tenpy
from ..tensors.mps import Vector
from ..tensors.truncation import Truncation

_LATTICE = ("sites", "unit_cell_width")


class OutputVectors:
    """The vectors behind the spectra of one run.

    ``place`` says where they are, in the plain form that a pickle holds. It comes from one of the two methods
    below.
    """

    def __init__(self, place: Mapping[str, Any]) -> None:
        self.place = place

    @classmethod
    def beside(cls, output: Path) -> "OutputVectors":
        return cls({"output": str(output.resolve())})

    @classmethod
    def in_memory(cls, vectors: Mapping[str, Vector], sites: list, unit_cell_width: int) -> "OutputVectors":
        return cls({"vectors": dict(vectors), "sites": sites, "unit_cell_width": unit_cell_width})

    @cached_property
    def _contents(self) -> Mapping[str, Any]:
        """TeNPy's sites take time to load, so a file is read only when a state is asked for."""
        if "output" not in self.place:
            return self.place
        path = Path(self.place["output"])
        found = read_trusted(path, [f"resume_data/psi/{name}" for name in _LATTICE])
        return {"vectors": FolderStore.beside(path)} | {key.split("/")[-1]: x for key, x in found.items()}

    def mps(
        self,
        symmetry_name: str,
        recursion: Recursion,
        vectors: Vectors,
        coefficients: np.ndarray,
        chi_max: int | None,
    ) -> tenpy.MPS:
        """The sum of some ``vectors`` of a recursion, cut to ``chi_max``."""
        store, sites, width = (self._contents[name] for name in ("vectors", *_LATTICE))
        coefficients = recursion.phase * coefficients
        coefficients = coefficients if coefficients.imag.any() else coefficients.real
        symmetry, truncation = symmetry_from_tenpy(sites, symmetry_name), Truncation(chi_max, svd_min=1e-14)
        of_the_files = coefficients.conj() if recursion.conjugated else coefficients
        state = vectors.superposition(store, symmetry.sites, of_the_files, truncation)
        if recursion.conjugated:
            state = [tensor.map(np.conj) for tensor in state]
        return mps_to_tenpy(symmetry.expanded(state, recursion.orientation), sites, width)

"""Stored vectors, and sums of them, as TeNPy's MPS."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import tenpy

from ..errors import InputError
from ..krylov.recursion import Recursion
from ..krylov.vectors import Vectors
from ..storage.vectors import Store
from ..tensors.convert import mps_to_tenpy, symmetry_from_tenpy
from ..tensors.truncation import Truncation
from .entry import Entry


class TenpyStates:
    """The vectors behind the spectra of one run.

    ``lattice`` gives TeNPy's ``sites`` and ``unit_cell_width``. It is called only when a state is asked for,
    since loading them takes time. Pickled spectra hold the attributes of this class.
    """

    def __init__(self, store: Store, lattice: Callable[[], Mapping[str, Any]]) -> None:
        self._store, self._get_lattice = store, lattice

    @cached_property
    def _lattice(self) -> Mapping[str, Any]:
        return self._get_lattice()

    def vector(self, entry: Entry, recursion: Recursion, n: int, cycle: int) -> tenpy.MPS:
        """The Lanczos vector f_n of a cycle."""
        try:
            one = recursion.vector(n, cycle)
        except IndexError:
            counts = [len(c.vectors) for c in recursion.cycles]
            raise InputError(f"There is no vector {n} in cycle {cycle}: the cycles hold {counts}.") from None
        return self._mps(entry, recursion, one, np.ones(1), None)

    def superposition(
        self, entry: Entry, recursion: Recursion, coefficients: np.ndarray, chi_max: int | None
    ) -> tenpy.MPS:
        """A sum of the vectors of the basis. Unless ``chi_max`` is given, it gets six times their limit."""
        if not chi_max and recursion.chi_max:
            chi_max = 6 * recursion.chi_max
        return self._mps(entry, recursion, recursion.basis_vectors(), coefficients, chi_max)

    def _mps(
        self,
        entry: Entry,
        recursion: Recursion,
        vectors: Vectors,
        coefficients: np.ndarray,
        chi_max: int | None,
    ) -> tenpy.MPS:
        sites, coefficients = self._lattice["sites"], recursion.phase * coefficients
        coefficients = coefficients if coefficients.imag.any() else coefficients.real
        symmetry, truncation = symmetry_from_tenpy(sites, entry.symmetry), Truncation(chi_max, svd_min=1e-14)
        of_the_files = coefficients.conj() if recursion.conjugated else coefficients
        state = vectors.superposition(self._store, symmetry.sites, of_the_files, truncation)
        if recursion.conjugated:
            state = [tensor.map(np.conj) for tensor in state]
        return mps_to_tenpy(
            symmetry.expanded(state, recursion.orientation), sites, self._lattice["unit_cell_width"]
        )

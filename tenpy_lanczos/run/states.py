"""Stored vectors, and their sums, as states."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import tenpy

from ..errors import InputError
from ..krylov.frames import Frames
from ..krylov.projected import TangentSpace
from ..krylov.tangent import combination
from ..spectrum.record import Block, Record
from ..storage.vectors import Store, StoredVectors
from ..tensors.blocks import Mps, Site, from_arrays
from ..tensors.convert import mps_to_tenpy, symmetry_from_tenpy
from ..tensors.truncation import Truncation, summed


def stored_frames(store: Store, sites: Sequence[Site], name: str) -> Frames:
    arrays = store.get(name)
    assert isinstance(arrays, dict)
    return Frames.from_arrays(sites, arrays)


def superposition(
    store: Store,
    sites: Sequence[Site],
    blocks: Sequence[Block],
    coefficients: np.ndarray,
    truncation: Truncation,
) -> Mps:
    """``sum_i coefficients[i] f_i``, over the vectors of all blocks. Within one tangent space it is exact."""

    def terms() -> Iterator[Mps]:
        ends = np.cumsum([len(names) for _, names in blocks])
        for (frames, names), part in zip(blocks, np.split(coefficients, ends[:-1]), strict=True):
            used = np.flatnonzero(part)
            vectors = StoredVectors(store, [names[i] for i in used.tolist()])
            if frames is None:
                for vector, factor in zip(vectors, part[used], strict=True):
                    *rest, last = from_arrays(sites, vector["sectors"], vector["data"])
                    yield [*rest, last.scaled(factor)]
            elif len(used):
                space = TangentSpace(stored_frames(store, sites, frames))
                yield space.state(combination(vectors, part[None, used])[0])

    return summed(terms(), truncation)


class TenpyStates:
    """The `States` of a spectrum. ``lattice`` gives TeNPy's sites and unit cell width on demand."""

    def __init__(self, store: Store, lattice: Callable[[], Mapping[str, Any]]) -> None:
        self._store, self._get_lattice = store, lattice

    @cached_property
    def _lattice(self) -> Mapping[str, Any]:
        return self._get_lattice()

    def vector(self, record: Record, symmetry: str, n: int, cycle: int) -> tenpy.MPS:
        try:
            block = record.cycles[cycle].frames, (record.cycles[cycle].vectors[n],)
        except IndexError:
            counts = [len(c.vectors) for c in record.cycles]
            raise InputError(f"There is no vector {n} in cycle {cycle}: the cycles hold {counts}.") from None
        return self._mps(record, symmetry, [block], np.ones(1), None)

    def superposition(
        self, record: Record, symmetry: str, coefficients: np.ndarray, chi_max: int | None
    ) -> tenpy.MPS:
        if not chi_max and record.footing.chi_max:
            chi_max = 6 * record.footing.chi_max
        return self._mps(record, symmetry, record.blocks(), coefficients, chi_max)

    def _mps(
        self,
        record: Record,
        name: str,
        blocks: Sequence[Block],
        coefficients: np.ndarray,
        chi_max: int | None,
    ) -> tenpy.MPS:
        sites, coefficients = self._lattice["sites"], record.phase * coefficients
        coefficients = coefficients if coefficients.imag.any() else coefficients.real
        symmetry, truncation = symmetry_from_tenpy(sites, name), Truncation(chi_max, svd_min=1e-14)
        if record.conjugated:
            state = superposition(self._store, symmetry.sites, blocks, coefficients.conj(), truncation)
            state = [tensor.map(np.conj) for tensor in state]
        else:
            state = superposition(self._store, symmetry.sites, blocks, coefficients, truncation)
        ordinary = symmetry.expanded(state, record.orientation)
        return mps_to_tenpy(ordinary, sites, self._lattice["unit_cell_width"])

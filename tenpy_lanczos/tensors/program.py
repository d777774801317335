"""The stages of `contraction`, recorded once as matrix products and run many times on the same buffers.

The method ``tangent`` applies the same projected Hamiltonian in every Lanczos step, so it pays to look at
each channel beforehand. The plan leaves out channels that vanish or lead nowhere. Where the environment of a
channel is a multiple of the unit matrix, the plan has a scaled copy in place of a matrix product.
"""

from array import array
from collections.abc import Sequence
from dataclasses import dataclass
from math import prod
from typing import NamedTuple

import numpy as np

from . import loops
from .blas import Matrix, blas_for
from .blocks import Charge, Tensor, add
from .contraction import Environment
from .mpo_site import MpoSite

_WORTH_A_CALL = 30_000
"""A sector is planned channel by channel only if the product of one channel takes more multiplications than
this.

In a smaller sector, leaving a channel out saves less time than the extra calls to BLAS cost. The value is
about one product of two 30 x 30 matrices.
"""
_UNIT_WITHIN = 2e-14
"""A matrix counts as a multiple of the unit matrix if no entry deviates by more than this, relative to the
diagonal. The limit is about 100 times the machine precision, which allows for the rounding of the
isometries."""


class Arena:
    """Scratch memory that is handed out piece by piece and reused, so that it stays in the processor's
    cache."""

    def __init__(self, dtype: np.dtype) -> None:
        self._buffer, self._used = np.empty(0, dtype), 0

    def take(self, *shape: int) -> np.ndarray:
        """An uninitialized array, which no other piece overlaps until `reuse` is called."""
        size = prod(shape)
        if self._used + size > len(self._buffer):
            self._buffer, self._used = np.empty(2 * (self._used + size), self._buffer.dtype), 0
        start = self._used
        self._used = start + size + -size % 8  # Every piece starts at a multiple of 8 entries.
        return self._buffer[start : start + size].reshape(shape)

    def reuse(self) -> None:
        """Start again at the beginning, so that new pieces overwrite those handed out so far."""
        self._used = 0


class Program:
    """A list of operations on fixed arrays of one ``dtype``, or on views of them.

    Recording an operation computes nothing. `run` carries them out in order, on whatever the arrays hold by
    then. So the caller writes each new input into the same array, and reads the result from another::

        program.set_product(y, M, x)
        x[:] = vector
        program.run()  # Now y is M @ vector.

    Intermediate results live in `scratch`, and later operations overwrite them.
    """

    def __init__(self, dtype: np.dtype) -> None:
        self.dtype, self.scratch = dtype, Arena(dtype)
        self.operations = array("q")
        """The table that `loops.replay` takes, row after row."""
        self._owners: dict[int, np.ndarray] = {}
        """The arrays that own the memory to which the table points."""

    def clear(self, out: np.ndarray) -> None:
        """Record ``out[:] = 0``, for a contiguous array."""
        assert out.flags.c_contiguous
        self._record(loops.CLEAR, *[out.reshape(1, -1)] * 3)

    def set_product(self, out: np.ndarray, a: np.ndarray, b: np.ndarray) -> None:
        """Record ``out[:] = a @ b``, for a contiguous array. A complex program may have real arrays too."""
        self._record(loops.SET_PRODUCT, out, a, b)

    def add_product(self, out: np.ndarray, a: np.ndarray, b: np.ndarray) -> None:
        """Record ``out += a @ b``."""
        if out.flags.c_contiguous:
            self._record(loops.ADD_PRODUCT, out, a, b)
        else:
            self._record(loops.ADD_PRODUCT, out.T, b.T, a.T)

    def add_multiple(self, out: np.ndarray, factor: complex, a: np.ndarray) -> None:
        """Record ``out += factor * a``."""
        out, a = (out, a) if out.flags.c_contiguous else (out.T, a.T)
        self._record(loops.ADD_MULTIPLE, out, np.full((1, 1), factor, self.dtype), a)

    def _record(self, kind: int, out: np.ndarray, a: np.ndarray, b: np.ndarray) -> None:
        assert out.flags.c_contiguous and out.dtype == a.dtype == b.dtype
        self.operations.extend((kind, out.dtype != self.dtype, *Matrix.of(out), *Matrix.of(a), *Matrix.of(b)))
        for view in out, a, b:
            owner = view if view.base is None else view.base
            self._owners[id(owner)] = owner

    def table(self) -> np.ndarray:
        return np.frombuffer(self.operations, np.int64).reshape(-1, 2 + 3 * len(Matrix._fields))

    def run(self) -> None:
        loops.replay(blas_for(self.dtype), blas_for(np.dtype(float)), self.table())


class Inflow(NamedTuple):
    """An environment and the ket's next tensor, which together enter the stage *spread*.

    A `SectorPlan` sums over several of them. They must agree in the bra's left bond and in the ket's right
    bond.
    """

    env: Environment
    ket: Tensor
    is_constant: bool
    """Whether the environment has its final values already, so that the plan may inspect them."""
    lacks_first: bool = False
    """Whether the first neutral channel of the environment is known to be zero."""


@dataclass
class PlannedBlock:
    """The buffer for ``U[(w', r), l']``, the result of the stage *couple*, for the state `s` of the bra."""

    s: int
    parts: list[tuple[Charge, slice, Charge, np.ndarray]]
    """For each charge of the right channels: (charge, rows in U, offset, matrix [w', (w, s)])."""
    U: np.ndarray
    live: list[slice]
    """The rows of each channel that the program computes. The others stand for zeros and are not written."""


class SectorPlan:
    """Records the contraction of one site, for one sector ``q`` of the bra's left bond.

    First call `ask` for each U that is needed, and then `make` once, so that all of them share the stage
    *spread*. After that, `close` and `meet` record what is done with each U.
    """

    def __init__(self, program: Program, W: MpoSite, q: Charge, sources: Sequence[Inflow]) -> None:
        self._program, self._W, self._q, self._sources = program, W, q, sources
        self._wiring, self._ket = W.at(q), sources[0].ket.right
        self._width = sources[0].env.matrices[q].shape[1]
        typical_ket_dim = self._ket.get(q, max(self._ket.values(), default=0))
        self._is_large = self._width * typical_ket_dim**2 > _WORTH_A_CALL
        self._places = [W.left.rows(q, source.env.ket)[0] for source in sources]
        self._asked: list[PlannedBlock] = []

    def ask(self, s: int, factors: Sequence[float]) -> PlannedBlock:
        """Reserve the U for the bra's state ``s``, as a sum over the sources with these factors."""
        places, height = self._W.right.rows(self._W.site.after(self._q, s), self._ket)
        parts = []
        for channel, rows in places.items():
            if (s, channel) in self._wiring.outputs:
                offset, matrix = self._wiring.outputs[s, channel]
                weights = np.array(self._row_factors(offset, factors))
                for_all_sources = np.concatenate([matrix] * len(factors), axis=1)
                parts.append((channel, rows, offset, for_all_sources * weights))
        self._asked.append(PlannedBlock(s, parts, self._program.scratch.take(height, self._width), []))
        return self._asked[-1]

    def _row_factors(self, offset: Charge, factors: Sequence[float]) -> list[float]:
        """The factor of each row of T, which is that of its source, or 0 if the row is known to vanish."""
        weights: list[float] = []
        for source, places, factor in zip(self._sources, self._places, factors, strict=True):
            for channel, count, _ in self._wiring.inputs[offset]:
                weights += [factor * (channel in places)] * count
                if source.lacks_first and self._is_large and not any(channel):
                    weights[-count] = 0.0
        return weights

    def make(self) -> None:
        """Record the stages *spread* and *couple* for every U that was asked for."""
        used: dict[Charge, np.ndarray] = {}
        for planned in self._asked:
            for _, _, offset, matrix in planned.parts:
                used[offset] = np.logical_or(matrix.any(axis=0), used.get(offset, False))
        T = {offset: self._spread(offset, mask) for offset, mask in used.items()}
        for planned in self._asked:
            for _, rows, offset, matrix in planned.parts:
                self._couple(planned, rows, matrix[:, used[offset]], T[offset])

    def _spread(self, offset: Charge, used: np.ndarray) -> np.ndarray:
        """Record the rows of T that the mask ``used`` selects, and return the buffer that holds them."""
        q, mod = self._q, self._W.site.mod
        T = self._program.scratch.take(len(used), self._ket[add(q, offset, mod, -1)], self._width)
        start = filled = 0
        for source, places in zip(self._sources, self._places, strict=True):
            for channel, count, s in self._wiring.inputs[offset]:
                mask, start = used[start : start + count], start + count
                if not mask.any():
                    continue
                L = source.env.matrices[q][places[channel]].reshape(count, -1, self._width)
                block = source.ket.blocks[add(q, channel, mod, -1), s].T
                units = self._unit_channels(L) if source.is_constant and not any(channel) else {}
                for w in np.flatnonzero(mask).tolist():
                    if w in units:
                        self._program.clear(T[filled])
                        self._program.add_multiple(T[filled], units[w], block)
                    else:
                        self._program.set_product(T[filled], block, L[w])
                    filled += 1
        return T[:filled].reshape(filled, T[0].size)

    def _unit_channels(self, L: np.ndarray) -> dict[int, complex]:
        """The channels w for which ``L[w]`` is a multiple of the unit matrix, each with that multiple."""
        if not self._is_large or L.shape[1] != L.shape[2]:
            return {}
        unit = np.eye(L.shape[1])
        return {
            w: m[0, 0]
            for w, m in enumerate(L)
            if np.abs(m - m[0, 0] * unit).max() <= _UNIT_WITHIN * abs(m[0, 0])
        }

    def _couple(self, planned: PlannedBlock, rows: slice, matrix: np.ndarray, T: np.ndarray) -> None:
        """Record ``U[rows] = matrix @ T``, without the rows and columns of zeros at the matrix's edges."""
        inputs = np.flatnonzero(matrix.any(axis=0)).tolist()
        if not inputs:
            return
        outputs = np.flatnonzero(matrix.any(axis=1)).tolist() if self._is_large else range(len(matrix))
        inner, outer = slice(inputs[0], inputs[-1] + 1), slice(outputs[0], outputs[-1] + 1)
        source, out = T[inner], planned.U[rows].reshape(len(matrix), -1)[outer]
        if out.dtype != matrix.dtype:  # A real MPO acts on real and imaginary parts alike.
            source, out = source.view(float), out.view(float)
        self._program.set_product(out, matrix[outer, inner].copy(), source)
        dim = (rows.stop - rows.start) // len(matrix)
        planned.live += [slice(rows.start + w * dim, rows.start + (w + 1) * dim) for w in outputs]

    def _neutral_channels(self, planned: PlannedBlock) -> tuple[int, int, int]:
        """The first row of the neutral channels in U, their number, and the rows per channel."""
        for channel, rows, _, matrix in planned.parts:
            if not any(channel):
                return rows.start, len(matrix), (rows.stop - rows.start) // len(matrix)
        return 0, 0, 0

    def close(self, planned: PlannedBlock, bra: np.ndarray, env: Environment, drops_first: bool) -> None:
        """Record the stage *close*, ``env += U bra``, where ``bra`` is conjugated already.

        With ``drops_first``, the first neutral channel is left out.
        """
        start, count, _ = self._neutral_channels(planned)
        dropped = start if drops_first and count else None
        total = env.matrices[self._W.site.after(self._q, planned.s)]
        for rows in _joined([rows for rows in planned.live if rows.start != dropped]):
            self._program.add_product(total[rows], planned.U[rows], bra)

    def meet(self, planned: PlannedBlock, far: Environment, out: np.ndarray) -> None:
        """Record ``out += U^T far``, where ``far`` is the constant environment on the site's other side."""
        program, R = self._program, far.matrices[self._W.site.after(self._q, planned.s)]
        start, count, dim = self._neutral_channels(planned)
        neutral = R[start : start + count * dim].reshape(count, dim, R.shape[1])
        units = {start + w * dim: factor for w, factor in self._unit_channels(neutral).items()}
        for rows in _joined([rows for rows in planned.live if rows.start not in units]):
            program.add_product(out, planned.U[rows].T, R[rows])
        for rows in (rows for rows in planned.live if rows.start in units):
            program.add_multiple(out, units[rows.start], planned.U[rows].T)


def _joined(slices: Sequence[slice]) -> list[slice]:
    """Merge each slice with the one before it, where the two touch."""
    joined: list[slice] = []
    for part in slices:
        if joined and joined[-1].stop == part.start:
            joined[-1] = slice(joined[-1].start, part.stop)
        else:
            joined.append(part)
    return joined

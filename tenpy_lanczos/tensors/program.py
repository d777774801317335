"""The stages of `contraction`, recorded once as matrix products and run many times on the same buffers.

Planning can afford to look at each channel. It leaves out those that vanish or lead nowhere, and copies
where an environment is a multiple of the unit matrix.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .blocks import Charge, Tensor, add
from .contraction import Arena, Environment
from .coupling import Coupling

_WORTH_A_CALL = 30_000
"""With fewer multiplications for a channel, leaving it out saves less than the extra call costs."""
_UNIT_WITHIN = 2e-14


class Program:
    """`run` does the operations, on whatever the buffers hold by then."""

    def __init__(self, dtype: np.dtype) -> None:
        self.dtype, self.scratch = dtype, Arena(dtype)
        self.operations: list[tuple[Callable[..., Any], tuple]] = []
        self._products = Arena(dtype)

    def do(self, function: Callable[..., Any], *arguments: Any) -> None:
        self.operations.append((function, arguments))

    def add_product(self, out: np.ndarray, a: np.ndarray, b: np.ndarray) -> None:
        """``out += a @ b``. SciPy could do it in one call, but its BLAS has threads of its own, and taking
        turns with NumPy's makes both many times slower."""
        if not out.flags.c_contiguous:
            out, a, b = out.T, b.T, a.T
        self._products.reuse()
        product = self._products.take(*out.shape)
        self.do(np.matmul, a, b, product)
        self.do(np.add, out, product, out)

    def run(self) -> None:
        for function, arguments in self.operations:
            function(*arguments)


class Source(NamedTuple):
    """An environment and the ket's next tensor. Several with the same bra and right bond are summed."""

    env: Environment
    ket: Tensor
    is_constant: bool
    """Whether the environment holds its values while the program is planned."""
    lacks_first: bool = False
    """Whether its first neutral channel is zero."""


@dataclass
class Coupled:
    """``U[(w', r), l']`` for one state of the bra. Only the rows of its `live` channels hold values."""

    s: int
    parts: list[tuple[Charge, slice, Charge, np.ndarray]]
    """For each charge of the right channels: their rows, and the offset and the matrix that give them."""
    U: np.ndarray
    live: list[slice]


class SectorPlan:
    """One sector of the bra on one site: `ask` for each U, `make` them, and then use them."""

    def __init__(self, program: Program, W: Coupling, q: Charge, sources: Sequence[Source]) -> None:
        self._program, self._W, self._q, self._sources = program, W, q, sources
        self._wiring, self._ket = W.at(q), sources[0].ket.right
        self._width = sources[0].env.matrices[q].shape[1]
        self._is_large = (
            self._width * self._ket.get(q, max(self._ket.values(), default=0)) ** 2 > _WORTH_A_CALL
        )
        self._places = [W.left.rows(q, source.env.ket)[0] for source in sources]
        self._asked: list[Coupled] = []

    def ask(self, s: int, factors: Sequence[float]) -> Coupled:
        """The sum of the sources with these factors."""
        places, height = self._W.right.rows(self._W.site.after(self._q, s), self._ket)
        parts = []
        for channel, rows in places.items():
            if (s, channel) in self._wiring.outputs:
                offset, matrix = self._wiring.outputs[s, channel]
                weights = np.array(self._weights(offset, factors))
                parts.append(
                    (channel, rows, offset, np.concatenate([matrix] * len(factors), axis=1) * weights)
                )
        self._asked.append(Coupled(s, parts, self._program.scratch.take(height, self._width), []))
        return self._asked[-1]

    def _weights(self, offset: Charge, factors: Sequence[float]) -> list[float]:
        """For each row of T: the factor of its source, or 0 where that source has nothing."""
        weights: list[float] = []
        for source, places, factor in zip(self._sources, self._places, factors, strict=True):
            for channel, count, _ in self._wiring.inputs[offset]:
                weights += [factor * (channel in places)] * count
                if source.lacks_first and self._is_large and not any(channel):
                    weights[-count] = 0.0
        return weights

    def make(self) -> None:
        """The stages `spread` and `couple`."""
        used: dict[Charge, np.ndarray] = {}
        for coupled in self._asked:
            for _, _, offset, matrix in coupled.parts:
                used[offset] = np.logical_or(matrix.any(axis=0), used.get(offset, False))
        T = {offset: self._spread(offset, mask) for offset, mask in used.items()}
        for coupled in self._asked:
            for _, rows, offset, matrix in coupled.parts:
                self._couple(coupled, rows, matrix[:, used[offset]], T[offset])

    def _spread(self, offset: Charge, used: np.ndarray) -> np.ndarray:
        """The rows of T that are ``used``. In a small sector, that grows to whole groups of channels."""
        q, mod = self._q, self._W.site.mod
        T = self._program.scratch.take(len(used), self._ket[add(q, offset, mod, -1)], self._width)
        start = filled = 0
        for source, places in zip(self._sources, self._places, strict=True):
            for channel, count, s in self._wiring.inputs[offset]:
                mask, start = used[start : start + count], start + count
                if not mask.any():
                    continue
                mask |= not self._is_large
                L = source.env.matrices[q][places[channel]].reshape(count, -1, self._width)
                block = source.ket.blocks[add(q, channel, mod, -1), s].T
                units = self._units(L) if source.is_constant and not any(channel) else {}
                for run in _runs(np.flatnonzero(mask).tolist(), units):
                    out, filled = T[filled : filled + len(L[run])], filled + len(L[run])
                    if run.start in units:
                        self._program.do(np.multiply, block, units[run.start], out[0])
                    else:
                        self._program.do(np.matmul, block, L[run], out)
        return T[:filled].reshape(filled, T[0].size)

    def _units(self, L: np.ndarray) -> dict[int, complex]:
        """The channels of [channel, ket, bra] that are multiples of the unit matrix."""
        if not self._is_large or L.shape[1] != L.shape[2]:
            return {}
        unit = np.eye(L.shape[1])
        return {
            w: m[0, 0]
            for w, m in enumerate(L)
            if np.abs(m - m[0, 0] * unit).max() <= _UNIT_WITHIN * abs(m[0, 0])
        }

    def _couple(self, coupled: Coupled, rows: slice, matrix: np.ndarray, T: np.ndarray) -> None:
        inputs = np.flatnonzero(matrix.any(axis=0)).tolist()
        if not inputs:
            return
        outputs = np.flatnonzero(matrix.any(axis=1)).tolist() if self._is_large else range(len(matrix))
        inner, outer = slice(inputs[0], inputs[-1] + 1), slice(outputs[0], outputs[-1] + 1)
        source, out = T[inner], coupled.U[rows].reshape(len(matrix), -1)[outer]
        if out.dtype != matrix.dtype:  # a real MPO treats real and imaginary parts alike
            source, out = source.view(float), out.view(float)
        self._program.do(np.dot, matrix[outer, inner].copy(), source, out)
        dim = (rows.stop - rows.start) // len(matrix)
        coupled.live += [slice(rows.start + w * dim, rows.start + (w + 1) * dim) for w in outputs]

    def _neutral(self, coupled: Coupled) -> tuple[int, int, int]:
        """The first row of the neutral channels, their number, and the rows of each."""
        for channel, rows, _, matrix in coupled.parts:
            if not any(channel):
                return rows.start, len(matrix), (rows.stop - rows.start) // len(matrix)
        return 0, 0, 0

    def close(self, coupled: Coupled, bra: np.ndarray, env: Environment, drops_first: bool) -> None:
        """``env += U bra``, if asked without the first neutral channel."""
        start, count, _ = self._neutral(coupled)
        dropped = start if drops_first and count else None
        total = env.matrices[self._W.site.after(self._q, coupled.s)]
        for rows in _joined([rows for rows in coupled.live if rows.start != dropped]):
            self._program.add_product(total[rows], coupled.U[rows], bra)

    def meet(self, coupled: Coupled, far: Environment, out: np.ndarray) -> None:
        """``out += U^T far``, with the constant environment on the other side of the site."""
        program, R = self._program, far.matrices[self._W.site.after(self._q, coupled.s)]
        start, count, dim = self._neutral(coupled)
        neutral = R[start : start + count * dim].reshape(count, dim, R.shape[1])
        units = {start + w * dim: factor for w, factor in self._units(neutral).items()}
        for rows in _joined([rows for rows in coupled.live if rows.start not in units]):
            program.add_product(out, coupled.U[rows].T, R[rows])
        for rows in (rows for rows in coupled.live if rows.start in units):
            scaled = program.scratch.take(dim, self._width)
            program.do(np.multiply, coupled.U[rows], units[rows.start], scaled)
            program.do(np.add, out, scaled.T, out)


def _runs(channels: Sequence[int], apart: dict[int, complex]) -> list[slice]:
    """Consecutive channels together, but for those that stand ``apart``."""
    runs = _joined([slice(w, w + 1) for w in channels if w not in apart])
    return sorted([*runs, *(slice(w, w + 1) for w in channels if w in apart)], key=lambda run: run.start)


def _joined(slices: Sequence[slice]) -> list[slice]:
    joined: list[slice] = []
    for part in slices:
        if joined and joined[-1].stop == part.start:
            joined[-1] = slice(joined[-1].start, part.stop)
        else:
            joined.append(part)
    return joined

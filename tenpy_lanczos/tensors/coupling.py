"""One site of an MPO, as the small matrices that `contraction` multiplies with.

The bonds of an MPO are *channels*. The charge of one is the bra's bond charge minus the ket's.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .blocks import Charge, Leg, Site, Tensor, add, kron


class Channels:
    """A bond of an MPO."""

    def __init__(self, leg: Leg, site: Site) -> None:
        self.leg, self.mod = leg, site.mod
        self._sources: dict[Charge, list[tuple[Charge, int, Charge]]] = {}

    @property
    def charges(self) -> list[Charge]:
        return list(self.leg)

    def into(self, q: Charge) -> Leg:
        """How many channels of each charge lead into the bra's sector ``q``."""
        return self.leg

    def rows(self, q: Charge, ket: Leg) -> tuple[dict[Charge, slice], int]:
        """The rows (channel, ket) of each channel charge in the bra's sector ``q``, and their end."""
        if q not in self._sources:
            self._sources[q] = [(c, count, add(q, c, self.mod, -1)) for c, count in self.into(q).items()]
        places, end = {}, 0
        for channel, count, sector in self._sources[q]:
            if dim := ket.get(sector):
                places[channel] = slice(end, end + count * dim)
                end += count * dim
        return places, end

    def times(self, ket: Leg) -> Leg:
        """The bond of the operator times a state."""
        sectors = sorted({add(q, channel, self.mod) for q in ket for channel in self.charges})
        return {q: dim for q in sectors if (dim := self.rows(q, ket)[1])}


Input = tuple[Charge, int, int]
"""The charge of some channels, their number, and the ket's state."""


@dataclass(frozen=True)
class Wiring:
    """A site of an MPO in one sector of the bra's left bond.

    The inputs fall into groups of equal *offset*, the channel's charge minus the state's. An output
    (state out, channel charge) draws on the group of its own offset alone, through one small matrix.
    """

    inputs: dict[Charge, list[Input]]
    outputs: dict[tuple[int, Charge], tuple[Charge, np.ndarray]]

    @cached_property
    def heights(self) -> dict[Charge, int]:
        """The channels in each group."""
        return {offset: sum(count for _, count, _ in inputs) for offset, inputs in self.inputs.items()}


class Coupling:
    """``tensor`` has the pair (out, in) as its state."""

    channels = Channels

    def __init__(self, site: Site, tensor: Tensor) -> None:
        self.site, self.tensor = site, tensor
        self.left, self.right = self.channels(tensor.left, site), self.channels(tensor.right, site)
        self._wirings: dict[int, Wiring] = {}

    def __reduce__(self) -> tuple:
        return type(self), (self.site, self.tensor)  # without the cached layouts

    @cached_property
    def dtype(self) -> np.dtype:
        return self.tensor.dtype

    @cached_property
    def is_identity(self) -> bool:
        """Whether it hands on the state and its only channel as they are, which needs no small matrices."""
        one = {self.site.zero: 1}
        if type(self.left) is not Channels or self.left.leg != one or self.right.leg != one:
            return False
        return np.array_equal(self.tensor.dense().ravel(), np.eye(self.site.dim).ravel())

    @cached_property
    def mirrored(self) -> "Coupling":
        return _Mirrored(self)

    def block(self, q: Charge, out: int, channel: Charge, s: int) -> np.ndarray:
        """[left channel, right channel], for the bra's step ``out`` from ``q``, and the ket's step ``s``."""
        return self.tensor.blocks[channel, out * self.site.dim + s]

    def at(self, q: Charge) -> Wiring:
        spin = self.site.spin(q)  # nothing else of a sector matters
        if spin not in self._wirings:
            self._wirings[spin] = self._wiring(q)
        return self._wirings[spin]

    def _wiring(self, q: Charge) -> Wiring:
        site, wiring = self.site, Wiring({}, {})
        for channel, count in self.left.into(q).items():
            for s, _ in site.steps(add(q, channel, site.mod, -1)):
                offset = add(channel, site.charges[s], site.mod, -1)
                wiring.inputs.setdefault(offset, []).append((channel, count, s))
        for out, right in site.steps(q):
            for channel in self.right.into(right):
                offset = add(channel, site.charges[out], site.mod, -1)
                if offset in wiring.inputs:
                    parts = [self.block(q, out, left, s) for left, _, s in wiring.inputs[offset]]
                    wiring.outputs[out, channel] = offset, np.ascontiguousarray(np.concatenate(parts).T)
        return wiring

    def applied_to(self, ket: Tensor) -> Tensor:
        """The exact product with the tensor of a state."""
        site, dtype = self.site, np.result_type(self.dtype, ket.dtype)
        product = Tensor.zeros(site, self.left.times(ket.left), self.right.times(ket.right), dtype)
        for (q, out), target in product.blocks.items():
            rows, _ = self.left.rows(q, ket.left)
            for channel, columns in self.right.rows(site.after(q, out), ket.right)[0].items():
                offset = add(channel, site.charges[out], site.mod, -1)
                for left, _, s in self.at(q).inputs.get(offset, ()):
                    if left in rows and (w := self.block(q, out, left, s)).any():
                        target[rows[left], columns] += kron(w, ket.blocks[add(q, left, site.mod, -1), s])
        return product


class _Mirrored(Coupling):
    """The same small matrices, transposed."""

    def __init__(self, original: Coupling) -> None:
        self.site, self.tensor = original.site.mirrored(), original.tensor.mirrored()
        self.left, self.right, self.mirrored = original.right, original.left, original
        self._wirings = {}

    def block(self, q: Charge, out: int, channel: Charge, s: int) -> np.ndarray:
        site = self.site
        other_channel = add(site.after(channel, out), site.charges[s], site.mod, -1)
        return self.mirrored.block(site.after(q, out), out, other_channel, s).T

"""One site of an MPO, arranged as the small matrices that `contraction` multiplies with.

The values of an MPO's bond index are called *channels*. The charge of a channel is the charge of the bra's
bond minus that of the ket's bond.
"""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np

from .blocks import Charge, Leg, Site, Tensor, add, kron


class Channels:
    """A bond of an MPO, which also lays out the rows of an `Environment` on that bond.

    `leg` holds the number of channels of each charge.
    """

    def __init__(self, leg: Leg, site: Site) -> None:
        self.leg, self.mod = leg, site.mod
        self._sources: dict[Charge, list[tuple[Charge, int, Charge]]] = {}

    @cached_property
    def charges(self) -> list[Charge]:
        return list(self.leg)

    def into(self, q: Charge) -> Leg:
        """The number of channels of each charge that lead into the bra's sector ``q``.

        With abelian charges all channels do. Under SU(2), the answer depends on the spin of ``q``.
        """
        return self.leg

    def rows(self, q: Charge, ket: Leg) -> tuple[dict[Charge, slice], int]:
        """The rows (channel, ket) of each channel charge in the bra's sector ``q``, and their total number.

        A channel charge is left out if the bond ``ket`` lacks the sector that goes with it.
        """
        if q not in self._sources:
            self._sources[q] = [(c, count, add(q, c, self.mod, -1)) for c, count in self.into(q).items()]
        places, end = {}, 0
        for channel, count, sector in self._sources[q]:
            if dim := ket.get(sector):
                places[channel] = slice(end, end + count * dim)
                end += count * dim
        return places, end

    def size(self, bra: Leg, ket: Leg) -> int:
        """The number of entries of an environment."""
        return sum(self.rows(q, ket)[1] * dim for q, dim in bra.items())

    def times(self, ket: Leg) -> Leg:
        """The bond of the exact product of the MPO with a state whose bond is ``ket``."""
        sectors = sorted({add(q, channel, self.mod) for q in ket for channel in self.charges})
        return {q: dim for q in sectors if (dim := self.rows(q, ket)[1])}


Input = tuple[Charge, int, int]
"""A set of rows (w, s) of T: the charge of the left channels w, their number, and the ket's state s."""


@dataclass(frozen=True)
class Wiring:
    """The matrices of the stage *couple*, for one site of an MPO and one sector of the bra's left bond.

    The *offset* of a pair (channel, state) is the charge of the channel minus that of the state. The MPO
    conserves it: a left channel and a state of the ket contribute only to those right channels and states of
    the bra that have the same offset. So the stage needs just one small matrix for each state of the bra and
    charge of the right channels.
    """

    inputs: dict[Charge, list[Input]]
    """For each offset, the rows of T that have it, in their order."""
    outputs: dict[tuple[int, Charge], tuple[Charge, np.ndarray]]
    """For each (state of the bra, charge of the right channels), the offset and the matrix [w', (w, s)]."""
    input_table: list[tuple[int, ...]]
    """The `inputs` for `loops`, each as (number of the charge of the left channels, state of the ket)."""
    output_table: list[tuple[int, ...]]
    """The `outputs` likewise, each as (state of the bra, number of the charge of the right channels, its
    first input, the end of its inputs, columns of its matrix, address of its matrix)."""

    @cached_property
    def most_channels(self) -> int:
        return max((max(matrix.shape) for _, matrix in self.outputs.values()), default=0)


class MpoSite:
    """The tensor W of one site of an MPO, together with the layouts that contractions derive from it.

    `site` is the physical site, of dimension d. `tensor` is a `Tensor` between the bonds `left` and `right`,
    whose state ``out * d + in`` stands for the matrix element <out|W|in>. The bra has the state *out*, and
    the ket the state *in*.
    """

    channels = Channels

    def __init__(self, site: Site, tensor: Tensor) -> None:
        self.site, self.tensor = site, tensor
        self.left, self.right = self.channels(tensor.left, site), self.channels(tensor.right, site)
        self._wirings: dict[int, Wiring] = {}

    def __reduce__(self) -> tuple:
        return type(self), (self.site, self.tensor)  # The cached layouts are not sent to other processes.

    @cached_property
    def dtype(self) -> np.dtype:
        return self.tensor.dtype

    @cached_property
    def mirrored(self) -> "MpoSite":
        return _MirroredMpoSite(self)

    def block(self, q: Charge, out: int, channel: Charge, s: int) -> np.ndarray:
        """The matrix [left channel, right channel] of <out|W|s>, for left channels of the charge ``channel``.

        ``q`` is the sector of the bra's left bond, which matters only under SU(2).
        """
        return self.tensor.blocks[channel, out * self.site.dim + s]

    def at(self, q: Charge) -> Wiring:
        """The wiring in the sector ``q`` of the bra's left bond."""
        spin = self.site.spin(q)  # Sectors of equal spin have the same wiring.
        if spin not in self._wirings:
            # A wiring is never replaced, since another thread may hold the addresses of its matrices.
            self._wirings.setdefault(spin, self._wiring(q))
        return self._wirings[spin]

    def _wiring(self, q: Charge) -> Wiring:
        """Inputs and outputs that are coupled only by zeros are left out."""
        site, wiring = self.site, Wiring({}, {}, [], [])
        inputs: dict[Charge, list[Input]] = defaultdict(list)
        outputs: dict[Charge, list[tuple[int, Charge]]] = defaultdict(list)
        for channel, count in self.left.into(q).items():
            for s, _ in site.steps(add(q, channel, site.mod, -1)):
                inputs[add(channel, site.charges[s], site.mod, -1)].append((channel, count, s))
        for out, right in site.steps(q):
            for channel in self.right.into(right):
                outputs[add(channel, site.charges[out], site.mod, -1)].append((out, channel))
        for offset, candidates in inputs.items():
            blocks = [
                [self.block(q, out, left, s) for left, _, s in candidates] for out, _ in outputs[offset]
            ]
            is_coupled = [[np.count_nonzero(block) > 0 for block in row] for row in blocks]
            is_used = [any(column) for column in zip(*is_coupled, strict=True)]
            if not any(is_used):
                continue
            wiring.inputs[offset], first = list(compress(candidates, is_used)), len(wiring.input_table)
            wiring.input_table.extend((self.left.charges.index(c), s) for c, _, s in wiring.inputs[offset])
            for (out, channel), row in compress(
                zip(outputs[offset], blocks, strict=True), map(any, is_coupled)
            ):
                matrix = np.ascontiguousarray(np.concatenate(list(compress(row, is_used))).T, self.dtype)
                wiring.outputs[out, channel] = offset, matrix
                place = out, self.right.charges.index(channel), first, len(wiring.input_table)
                wiring.output_table.append((*place, matrix.shape[1], matrix.ctypes.data))
        return wiring

    def applied_to(self, ket: Tensor) -> Tensor:
        """The exact product of W with the tensor of a state. Its bonds have the index (channel, ket)."""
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


class _MirroredMpoSite(MpoSite):
    """A site of an MPO read from right to left, whose blocks are the transposes of the original's."""

    def __init__(self, original: MpoSite) -> None:
        self.site, self.tensor = original.site.mirrored(), original.tensor.mirrored()
        self.left, self.right, self.mirrored = original.right, original.left, original
        self._wirings = {}

    def block(self, q: Charge, out: int, channel: Charge, s: int) -> np.ndarray:
        site = self.site
        other_channel = add(site.after(channel, out), site.charges[s], site.mod, -1)
        return self.mirrored.block(site.after(q, out), out, other_channel, s).T

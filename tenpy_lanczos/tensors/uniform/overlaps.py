"""The overlaps <T_x bra|ket> of two windows, where T_x moves a state by x cells to the right.

While the windows share some cells, each distance is a contraction of its own. Further apart, the transfer
matrix of the uniform state lies between them, and the overlap is a sum of exponentials. Only x >= 0 is
computed here. The other side follows when bra and ket change places.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np

from ..blocks import joined
from ..contraction import FlatSite
from ..elements import Bras, Environments
from ..mpo import Mpo
from ..mps import Mps, mirror
from .transfer import Transfer, arnoldi, as_bra, as_ket, through
from .window import Tails

_NEGLIGIBLE = 1e-12
"""The windows are normalized, and an exponential that adds up to less than this is dropped."""
_ENOUGH, _MOST_STEPS = 1e-4, 120
"""The Krylov space of the transfer matrix ends once the sum over all distances is this accurate."""
_SLOWEST = 1 - 1e-9
"""No exponential decays more slowly than by this factor per cell."""


class OneSide(NamedTuple):
    """The overlaps at x = 0, 1, ..., and the exponentials that follow them, in the form of `Overlaps`."""

    values: np.ndarray
    beyond: np.ndarray

    def conjugated(self) -> "OneSide":
        return OneSide(self.values.conj(), self.beyond.conj())


@dataclass(frozen=True)
class Overlaps:
    """``values[n]`` belongs to x = ``first + n``.

    At the distance d = 0, 1, ... from the end of the values, the overlap is ``sum amplitude * ratio**d``.
    `before` and `after` each have a row of ratios and one of amplitudes.
    """

    first: int
    values: np.ndarray
    before: np.ndarray
    after: np.ndarray

    @classmethod
    def of(cls, left: OneSide, right: OneSide) -> "Overlaps":
        """From those at x <= 0, as a function of -x, and those at x >= 0."""
        values = np.concatenate(
            [left.values[:0:-1], [(left.values[0] + right.values[0]) / 2], right.values[1:]]
        )
        return cls(1 - len(left.values), values, left.beyond, right.beyond)

    def at(self, x: int) -> complex:
        if 0 <= (n := x - self.first) < len(self.values):
            return self.values[n]
        (ratios, amplitudes), d = (self.before, -n - 1) if n < 0 else (self.after, n - len(self.values))
        return amplitudes @ ratios**d

    def fourier_sum(self, phases: np.ndarray) -> np.ndarray:
        """``sum_x exp(-i phase x) overlap(x)`` for each of the ``phases``."""
        step, count = np.exp(-1j * phases)[:, None], len(self.values)
        before = self.before[1] / (step - self.before[0])
        after = step**count * self.after[1] / (1 - step * self.after[0])
        within = np.vander(step[:, 0], count, increasing=True) @ self.values
        return step[:, 0] ** self.first * (before.sum(axis=1) + within + after.sum(axis=1))


class Bra:
    """A window as the bra of some overlaps. All windows that meet must have the same cells."""

    def __init__(self, tails: Tails, cells: Sequence[Mps]) -> None:
        self.cells, turned = Bras(cells), as_bra(mirror([*chain(*cells)]))
        tail = as_ket(mirror(tails.right)) * len(cells)
        self.rights = _against_a_tail(turned, tails.one.mirrored, tail)[::-1]
        """On the bond before each cell and after the last, the environment with a ket that ends there."""


class Ket:
    """A window as the ket of some overlaps."""

    def __init__(self, tails: Tails, cells: Sequence[Mps]) -> None:
        self._one, self._cells = tails.one, cells
        self._lefts = _against_a_tail(as_bra(tails.left) * len(cells), tails.one, as_ket([*chain(*cells)]))
        self._apart = _Apart(tails, self._lefts[-1])

    def overlaps(self, bra: Bra) -> OneSide:
        """The part that |0> has in both windows is taken off."""
        # The bra's cell b meets the ket's cell x + b. One pass takes all x, the largest first.
        envs = Environments(np.zeros(0), np.zeros(1, np.int64))
        for left, cell in zip(self._lefts, self._cells, strict=False):
            envs = Environments(np.concatenate([left, envs.data]), np.append(0, len(left) + envs.starts))
            for i, (W, tensor) in enumerate(zip(self._one.Ws, cell, strict=True)):
                envs = bra.cells.grown(envs, i, W, tensor)
        near = envs.joined(Environments(np.concatenate(bra.rights[1:]), envs.starts))[::-1]
        (far, beyond), constant = self._apart.seen_by(bra.rights[0]), bra.rights[0] @ self._apart.constant
        return OneSide(np.append(near - constant, far), beyond)


def _against_a_tail(bra: Sequence[FlatSite], one: Mpo, ket: Sequence[FlatSite]) -> list[np.ndarray]:
    """The environment before each cell and after the last, of two states that begin in the same basis."""
    envs, n = [joined(map(np.eye, bra[0].left.dimensions[0]))], len(one.Ws)
    for i in range(0, len(ket), n):
        envs.append(through(envs[-1], bra[i : i + n], one, ket[i : i + n]))
    return envs


class _Apart:
    """``T^d left`` for d = 0, 1, ..., where T is the transfer matrix between a ket and a bra beyond it.

    It consists of a `constant` part, which is that of |0>, and of one that decays within a Krylov space.
    """

    def __init__(self, tails: Tails, left: np.ndarray) -> None:
        transfer, fixed = Transfer(tails.left, tails.one, tails.right), np.zeros(len(left))
        if tails.is_neutral:
            # T has left isometries on one side and right ones on the other, so it shrinks all that is not C.
            fixed = joined(C.T for C in tails.generator.state.centre.values())

        def deflated(data: np.ndarray) -> np.ndarray:
            return data - fixed * np.vdot(fixed, data)

        self.constant, left = left - deflated(left), deflated(left)
        self._basis, matrix = np.zeros((1, len(left))), np.zeros((2, 1))
        if (size := np.linalg.norm(left)) > _NEGLIGIBLE:
            self._basis, matrix = arnoldi(lambda x: deflated(transfer(x)), left, _MOST_STEPS, _ENOUGH / size)

        # The first few distances are kept as they are, and the eigenvectors describe the rest.
        states = [size * np.eye(len(self._basis))[0]]
        for _ in self._basis:
            states.append(matrix[:-1] @ states[-1])
        self._first = np.array(states[:-1])
        ratios, modes = np.linalg.eig(matrix[:-1])
        self._ratios = ratios / np.maximum(np.abs(ratios) / _SLOWEST, 1.0)
        self._modes = modes * np.linalg.lstsq(modes, states[-1], rcond=None)[0]

    def seen_by(self, right: np.ndarray) -> OneSide:
        """The decaying part, closed by the environment on the ``right``."""
        seen = self._basis @ right
        amplitudes = seen @ self._modes
        counts = np.abs(amplitudes) > _NEGLIGIBLE * (1 - np.abs(self._ratios))
        return OneSide(self._first @ seen, np.array([self._ratios[counts], amplitudes[counts]], complex))

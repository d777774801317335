"""The overlaps <T_x bra|ket> of two windows, where T_x moves a state by x cells to the right.

While the windows share some cells, each distance is a contraction of its own. Further apart, the transfer
matrix of the uniform state lies between them, and the overlap is a sum of exponentials.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..blocks import Mps, mirror
from ..elements import Bras, Environments
from ..mpo import Mpo
from .transfer import Transfer, arnoldi, as_bra, as_ket, through, unit
from .window import Tails, Window

_NEGLIGIBLE = 1e-12
"""The windows are normalized, and an exponential that adds up to less than this is dropped."""
_ENOUGH, _MOST_STEPS = 1e-4, 120
"""The Krylov space of the transfer matrix ends once the sum over all distances is this accurate."""
_SLOWEST = 1 - 1e-9
"""No exponential decays more slowly than by this factor per cell."""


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

    def reversed(self) -> "Overlaps":
        """The same as a function of -x."""
        return Overlaps(1 - self.first - len(self.values), self.values[::-1], self.after, self.before)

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


class Partner:
    """A window as the bra or the ket of some overlaps, with all that does not depend on the other one."""

    def __init__(self, tails: Tails, window: Window, is_ket: bool) -> None:
        n, self.first, self._is_ket = len(tails.left), window.first, is_ket
        self.cells = [window.tensors[i : i + n] for i in range(0, len(window.tensors), n)]
        self.lefts = self._against(tails.left, tails.one, self.cells)
        """On the bond before each cell and after the last, the environment with a partner that begins
        there."""
        turned = [[*mirror(cell)] for cell in self.cells[::-1]]
        self.rights = self._against([*mirror(tails.right)], tails.one.mirrored, turned)[::-1]
        """Likewise from the right, with one that ends there."""

    def _against(self, tail: Mps, one: Mpo, cells: Sequence[Mps]) -> list[np.ndarray]:
        envs, flat = [unit(tail[0].left, one.Ws[0]).data], as_bra(tail) if self._is_ket else as_ket(tail)
        for cell in cells:
            bra, ket = (flat, as_ket(cell)) if self._is_ket else (as_bra(cell), flat)
            envs.append(through(envs[-1], bra, one, ket))
        return envs

    @cached_property
    def bras(self) -> Bras:
        return Bras(self.cells)


def overlaps(tails: Tails, bra: Partner, ket: Partner, is_even: bool = False) -> Overlaps:
    """The part that |0> has in both windows is taken off. With ``is_even``, -x is taken to be like x."""
    one = tails.one

    # The bra's cell b meets the ket's cell a at x = a - b + offset. One pass through the ket takes all b.
    offset, near = ket.first - bra.first, {}
    envs = bra.lefts[:-1]
    for a, cell in enumerate(ket.cells):
        envs = envs[: max(a + offset + 1, 0)] if is_even else envs
        envs = _through(bra.bras, envs, one, cell) if envs else []
        if len(envs) == len(bra.cells):
            near[a + 1 - len(bra.cells) + offset] = envs.pop() @ ket.rights[a + 1]
        envs = [ket.lefts[a + 1], *envs]
    near |= {len(ket.cells) - b + offset: env @ bra.rights[b] for b, env in enumerate(envs) if b}

    # The part of |0> is the fixed point of the transfer matrix, and the same at every distance.
    beyond, after, constant = _apart(
        Transfer(tails.left, one, tails.right), ket.lefts[-1], bra.rights[0], tails, True
    )
    if is_even:
        values = np.array([*(near[x] for x in range(len(ket.cells) + offset)), *beyond]) - constant
        return Overlaps(1 - len(values), np.append(values[:0:-1], values), after, after)
    ahead, before, _ = _apart(
        Transfer(tails.right, one, tails.left), bra.lefts[-1], ket.rights[0], tails, False
    )
    values = np.array([*ahead[::-1], *(near[x] for x in sorted(near)), *beyond]) - constant
    return Overlaps(min(near) - len(ahead), values, before, after)


def _through(bras: Bras, envs: list[np.ndarray], one: Mpo, cell: Mps) -> list[np.ndarray]:
    joint = Environments(np.concatenate(envs), np.cumsum([0, *map(len, envs)]))
    for i, (W, tensor) in enumerate(zip(one.Ws, cell, strict=True)):
        joint = bras.grown(joint, i, W, tensor)
    return np.split(joint.data, joint.starts[1:-1])


def _apart(
    transfer: Transfer, left: np.ndarray, right: np.ndarray, tails: Tails, ket_is_left: bool
) -> tuple[np.ndarray, np.ndarray, complex]:
    """``right T^d left`` for the first few d, the exponentials that follow, and their constant part."""
    constant, none = 0j, np.zeros((2, 0), complex)
    if tails.is_neutral:
        # T has left isometries on one side and right ones on the other, so it shrinks all that is not C.
        centre = tails.generator.state.centre.values()
        fixed = np.concatenate([(C.T if ket_is_left else C.conj()).ravel() for C in centre])
        constant, left = (right @ fixed) * np.vdot(fixed, left), left - fixed * np.vdot(fixed, left)
    if (size := np.linalg.norm(left)) <= _NEGLIGIBLE:
        return np.full(1, constant), none, constant

    def deflated(data: np.ndarray) -> np.ndarray:
        image = transfer(data)
        return image - fixed * np.vdot(fixed, image) if tails.is_neutral else image

    basis, matrix = arnoldi(deflated, left, _MOST_STEPS, _ENOUGH / size / np.linalg.norm(right))
    seen, state, values = size * (basis @ right), np.eye(len(basis))[0], []
    for _ in basis:
        values.append(seen @ state + constant)
        state = matrix[:-1] @ state
    if np.linalg.norm(state) * size <= _NEGLIGIBLE:
        return np.array(values), none, constant
    ratios, modes = np.linalg.eig(matrix[:-1])
    ratios = ratios / np.maximum(np.abs(ratios) / _SLOWEST, 1.0)
    amplitudes = (seen @ modes) * np.linalg.lstsq(modes, state, rcond=None)[0]
    counts = np.abs(amplitudes) > _NEGLIGIBLE * (1 - np.abs(ratios))
    return np.array(values), np.array([ratios[counts], amplitudes[counts]], complex), constant

"""A state that differs from a uniform one only on some sites, its *window*, and its evolution in time.

The window is an ordinary chain between the edges of its two *tails*, and grows with the light cone. The idea
is that of Phien, Vidal and McCulloch, Phys. Rev. B 86, 245107 (2012).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil
from typing import TypeVar

import numpy as np
import scipy.linalg

from ..blocks import Charge, Leg, Site, Tensor, add
from ..bond import on_two_sites
from ..contraction import Edges, environments
from ..mpo import Mpo
from ..mpo_site import Channels
from ..mps import Mps, from_arrays, mirror, to_arrays
from ..tdvp import Span, Swept, Tdvp
from ..truncation import Truncation, left_canonical, normalized, summed
from .mpo import Generator
from .state import identity, times, times_from_the_left
from .transfer import carried, unit

_ROUNDING = Truncation(svd_min=1e-13)
_EXHAUSTED = 1e-6
"""A Lanczos recursion ends at a smaller coefficient b. H is of order 1."""
_AT_REST, _LEAST_WEIGHT = 3.0, 1e-8
"""A part of a window is at rest if it has left its tail by no more than this many times what truncation and
the variance explain, or by this weight."""
_OVERRUN, _UNCHANGED = 100.0, 0.2
"""A step is repeated in a wider window if its last sites have moved by this many times that weight,
until that changes by less than this share."""

Item = TypeVar("Item")


@dataclass(frozen=True)
class Window:
    """The sites from `first` on, counted from the cell 0. The centre of orthogonality is at an end."""

    first: int
    tensors: list[Tensor]
    ends_right: bool = True
    margin: int = 1
    """The sites beyond the light cone that the next two half-sweeps need."""
    lacking: int = 0
    """The next half-sweep adds so many sites beyond the centre, to restore that margin."""
    unrest: int = 1
    """The uniform state has turned out to move this many times as much as its two-site variance explains."""

    @property
    def end(self) -> int:
        return self.first + len(self.tensors)

    @property
    def place(self) -> tuple[int, int]:
        return self.first, self.end

    def to_arrays(self) -> dict[str, np.ndarray]:
        place = [*self.place, self.ends_right, self.margin, self.lacking, self.unrest]
        return to_arrays(self.tensors) | {"place": np.array(place, np.int64)}

    @classmethod
    def from_arrays(cls, cell: Sequence[Site], arrays: Mapping[str, np.ndarray]) -> "Window":
        first, end, ends_right, *counts = arrays["place"].tolist()
        tensors = from_arrays(_stretch(cell, first, end), arrays["sectors"], arrays["data"])
        return cls(first, tensors, bool(ends_right), *counts)


def _stretch(cell: Sequence[Item], first: int, end: int) -> list[Item]:
    return [cell[i % len(cell)] for i in range(first, end)]


class Tails:
    """What a local operator leaves of the uniform state on both sides of it.

    On the left it leaves its Jordan-Wigner ``string``, which has one matrix for each site, and on the right
    its ``charge``. Under SU(2), its spin is there coupled to that of every bond.
    """

    def __init__(self, generator: Generator, charge: Charge, string: Sequence[np.ndarray] | None) -> None:
        self.generator, state = generator, generator.state
        self.one, self._charge = identity(state.symmetry), charge
        self.is_neutral = string is None and not any(charge)
        self.left = list(state.symmetry.product(string).applied_to(state.lefts)) if string else state.lefts
        self._carrying = carrying = state.symmetry.carrying(charge)
        self.right = [
            times_from_the_left(
                self._shares(W.left, B.left, -0.5), self._closed(W.applied_to(B), W.right, B.right)
            )
            for W, B in zip(carrying.Ws, state.rights, strict=True)
        ]

    def _shares(self, channels: Channels, leg: Leg, power: float) -> dict[Charge, np.ndarray]:
        """The share that each spin j + K has of all states of a spin j and the operator's spin K."""
        site, shares = self.one.sites[0], {}
        for q in channels.times(leg):
            diagonal = np.zeros(channels.rows(q, leg)[1])
            for channel, rows in channels.rows(q, leg)[0].items():
                before = site.spin(add(q, channel, site.mod, -1))
                diagonal[rows] = (site.spin(q) + 1) / (before + 1) / (site.spin(self._charge) + 1)
            shares[q] = np.diag(diagonal**power)
        return shares

    def _closed(self, tensor: Tensor, channels: Channels, leg: Leg) -> Tensor:
        """A product with an MPO that carries the charge, with an orthonormal basis on its right."""
        return times(tensor, self._shares(channels, leg, 0.5))

    @cached_property
    def edges(self) -> list[Edges]:
        """The environments of H on both sides of the bond before each site of the cell."""
        state, channels = self.generator.state, self._carrying.Ws[0].left
        (on_left, on_right), leg, density = state.densities, state.rights[0].left, {}
        for q, shares in self._shares(channels, leg, 1.0).items():
            sectors = [add(q, channel, channels.mod, -1) for channel in channels.rows(q, leg)[0]]
            density[q] = shares @ scipy.linalg.block_diag(*(on_right[sector] for sector in sectors))
        H, turned = self.generator.mpo, list(mirror(self.right))
        lefts = environments(self.left, H, self.left, self.generator.left_edge(self.left, on_left))
        rights = environments(turned, H.mirrored, turned, self.generator.right_edge(self.right, density))
        return [(left, rights[-i]) for i, left in enumerate(lefts)]

    @property
    def is_real(self) -> bool:
        return (
            np.result_type(self.generator.mpo.dtype, *(x.dtype for x in self.left + self.right)).kind == "f"
        )

    def padded(self, window: Window, first: int, end: int) -> Window:
        """The same state on at least these sites. Its centre stays, and so may no longer be at an end."""
        before, after = _stretch(self.left, first, window.first), _stretch(self.right, window.end, end)
        return replace(window, first=window.first - len(before), tensors=before + window.tensors + after)

    def in_cells(self, window: Window, sites: range) -> list[list[Tensor]]:
        """The tensors of a state as [cell][site], on all cells that the ``sites`` touch."""
        assert sites.start <= window.first and window.end <= sites.stop
        n = len(self.left)
        tensors = self.padded(window, sites.start - sites.start % n, sites.stop + -sites.stop % n).tensors
        return [tensors[i : i + n] for i in range(0, len(tensors), n)]

    def excited(self, first: int, A: Mpo) -> tuple[Window, float, complex]:
        """(A - <A>)|0> as a normalized window, its norm, and <A>. The MPO acts from the cell ``first`` on."""
        vacuum = self.generator.state.chain(len(A.Ws) // len(self.left))
        *rest, last = A.applied_to(vacuum)
        state, mean = [*rest, self._closed(last, A.Ws[-1].right, vacuum[-1].right)], 0j
        if self.is_neutral:
            env = carried(unit(vacuum[0].left, A.Ws[0]), vacuum, A.Ws, vacuum)
            mean = complex(sum(map(np.trace, env.matrices.values())))
            less = [*vacuum[:-1], vacuum[-1].scaled(-mean if mean.imag else -mean.real)]
            state = list(summed([state, less], _ROUNDING))
        tensors, norm = normalized(left_canonical(state))
        return Window(first * len(self.left), tensors), norm, mean


class WindowEvolution:
    """TDVP for the windows between some ``tails``.

    ``reach`` is the number of bonds that a term of H can cross, and ``variance`` is that of the uniform
    state.
    """

    def __init__(self, tails: Tails, truncation: Truncation, reach: int, variance: float) -> None:
        self._tails, self._truncation, self._reach, self._variance = tails, truncation, reach, variance

    def _taken_up(self, window: Window, span: Span) -> tuple[Tdvp, Swept]:
        edges, H = self._tails.edges, Mpo(_stretch(self._tails.generator.mpo.Ws, *window.place))
        ends = edges[window.first % len(edges)][0], edges[window.end % len(edges)][1]
        tdvp = Tdvp.of_window(H, ends, self._truncation)
        return tdvp, tdvp.taken_up(window.tensors, span)

    def with_spare_states(self, window: Window, more: int = 0) -> Window:
        """The same state with spare states on all bonds, and so many ``more`` sites on both sides."""
        centre = more + window.ends_right * (len(window.tensors) - 1)
        window = self._tails.padded(window, window.first - more, window.end + more)
        tdvp, state = self._taken_up(window, Span(len(window.tensors) - 1, centre))
        if centre < len(window.tensors) - 1:
            state = tdvp.half_sweep(state, 0.0, 1.0)
        state = tdvp.half_sweep(state.reaching(0), 0.0, 1.0)
        return replace(window, tensors=state.mps, ends_right=False, lacking=0)

    def stepped(self, window: Window, time: float, tolerance: float) -> tuple[Window, float]:
        """The window after one half-sweep, and the largest weight that a bond has lost."""
        narrower, before = window, np.inf
        while True:
            result, discarded = self._half_sweep(window, time, tolerance)
            moved = self._moved_near_the_centre(result, time, discarded) / window.unrest
            if (worst := moved[: self._reach].max()) <= _OVERRUN:
                at_rest = int(np.argmax(np.append(moved, np.inf) > 1))
                return replace(result, lacking=result.margin - at_rest), max(discarded)
            if abs(worst / before - 1) < _UNCHANGED:  # More sites have not helped.
                window, before = replace(narrower, unrest=window.unrest * ceil(worst)), np.inf
            else:
                narrower, before = window, worst
                window = replace(window, margin=window.margin + self._reach)
                window = self.with_spare_states(window, window.lacking + narrower.margin)

    def _half_sweep(self, window: Window, time: float, tolerance: float) -> tuple[Window, Sequence[float]]:
        """The centre first moves out over the lacking sites, and leaves spare states behind it."""
        added = window.lacking
        if window.ends_right:
            window = self._tails.padded(window, window.first, window.end + added)
            near, far, centre = len(window.tensors) - 1, 0, len(window.tensors) - 1 - added
        else:
            window = self._tails.padded(window, window.first - added, window.end)
            near, far, centre = 0, len(window.tensors) - 1, added
        tdvp, state = self._taken_up(window, Span(near, centre))
        state = tdvp.half_sweep(state, 0.0, 1.0) if added else state
        state = tdvp.half_sweep(state.reaching(far), -1j * time, tolerance)
        return replace(window, tensors=state.mps, ends_right=not window.ends_right), state.discarded

    def _moved_near_the_centre(self, window: Window, time: float, discarded: Sequence[float]) -> np.ndarray:
        """The weight outside the tail in the last 1, 2, ... sites, over what they would have at rest."""
        tails, count = self._tails, min(window.margin, len(window.tensors) - 1)
        first = window.end - count if window.ends_right else window.first
        one = Mpo(_stretch(tails.one.Ws, first, first + count))
        tail: Mps = _stretch(tails.right if window.ends_right else tails.left, first, first + count)
        tensors: Mps = window.tensors
        if window.ends_right:
            one, tail, tensors = one.mirrored, mirror(tail), mirror(tensors)
        env, moved = unit(tail[0].left, one.Ws[0]), []
        at_rest = _LEAST_WEIGHT + _AT_REST * np.cumsum(np.add(discarded[::-1], self._variance * time**2))
        for i in range(count):
            env = env.grown(tail[i], one.Ws[i], tensors[i])
            moved.append((1 - np.linalg.norm(env.data) ** 2) / at_rest[i])
        return np.array(moved)

    def quadrature(self, window: Window, nodes: int) -> tuple[np.ndarray, np.ndarray]:
        """A Gauss quadrature of the spectrum, from Lanczos steps on the middle bond of a window."""
        window = self.with_spare_states(window)
        tdvp, state = self._taken_up(window, Span(max(len(window.tensors) // 2 - 2, 1), 0))
        state = tdvp.half_sweep(state, 0.0, 1.0)
        i, Ws = state.span.ended, _stretch(self._tails.generator.mpo.Ws, *window.place)
        lanczos, _ = on_two_sites(
            state.lefts[-2], Ws[i - 1 : i + 1], state.mps[i - 1 : i + 1], state.rights[-1], nodes
        )
        while len(lanczos.a) < nodes and min(lanczos.b, default=1.0) > _EXHAUSTED:
            lanczos.step()
        energies, states = lanczos.ritz_pairs()
        return energies, states[0] ** 2

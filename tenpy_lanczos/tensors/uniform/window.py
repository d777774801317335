"""A state that differs from a uniform one only on some cells, its *window*, and its evolution in time.

The window is an ordinary chain between the edges of its two *tails*, and grows with the light cone. The idea
is that of Phien, Vidal and McCulloch, Phys. Rev. B 86, 245107 (2012).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil

import numpy as np
import scipy.linalg

from ..blocks import Charge, Leg, Mps, Site, Tensor, add, from_arrays, mirror, to_arrays
from ..bond import on_two_sites
from ..contraction import Edges
from ..mpo import Mpo
from ..mpo_site import Channels
from ..tdvp import Span, Tdvp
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


@dataclass(frozen=True)
class Window:
    """Whole cells from the cell `first` on. The centre of orthogonality is at one of the two ends."""

    first: int
    tensors: list[Tensor]
    ends_right: bool = True
    margin: int = 1
    """The sites beyond the light cone that the next two half-sweeps need."""
    unrest: int = 1
    """The uniform state has turned out to move this many times as much as its two-site variance explains."""

    def to_arrays(self) -> dict[str, np.ndarray]:
        place = [self.first, len(self.tensors), self.ends_right, self.margin, self.unrest]
        return to_arrays(self.tensors) | {"place": np.array(place, np.int64)}

    @classmethod
    def from_arrays(cls, cell: Sequence[Site], arrays: Mapping[str, np.ndarray]) -> "Window":
        first, length, ends_right, margin, unrest = arrays["place"].tolist()
        tensors = from_arrays([*cell] * (length // len(cell)), arrays["sectors"], arrays["data"])
        return cls(first, tensors, bool(ends_right), margin, unrest)

    def cells(self, n: int) -> list[list[Tensor]]:
        return [self.tensors[i : i + n] for i in range(0, len(self.tensors), n)]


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
    def edges(self) -> Edges:
        state, channels = self.generator.state, self._carrying.Ws[0].left
        (on_left, on_right), leg, density = state.densities, state.rights[0].left, {}
        for q, shares in self._shares(channels, leg, 1.0).items():
            sectors = [add(q, channel, channels.mod, -1) for channel in channels.rows(q, leg)[0]]
            density[q] = shares @ scipy.linalg.block_diag(*(on_right[sector] for sector in sectors))
        return self.generator.left_edge(self.left, on_left), self.generator.right_edge(self.right, density)

    @property
    def is_real(self) -> bool:
        return (
            np.result_type(self.generator.mpo.dtype, *(x.dtype for x in self.left + self.right)).kind == "f"
        )

    def aligned(self, windows: Sequence[Window]) -> list[Window]:
        """The same states, as windows on the same cells. Their centres need not lie at an end."""
        ends = [each.first + len(each.tensors) // len(self.left) for each in windows]
        first = min(each.first for each in windows)
        return [
            Window(first, self.left * (each.first - first) + each.tensors + self.right * (max(ends) - end))
            for each, end in zip(windows, ends, strict=True)
        ]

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
        return Window(first, tensors), norm, mean


class WindowEvolution:
    """TDVP for the windows between some ``tails``.

    ``reach`` is the number of bonds that a term of H can cross, and ``variance`` is that of the uniform
    state.
    """

    def __init__(self, tails: Tails, truncation: Truncation, reach: int, variance: float) -> None:
        self._tails, self._truncation, self._reach, self._variance = tails, truncation, reach, variance
        self._sites = len(tails.left)

    def _tdvp(self, tensors: Mps) -> Tdvp:
        H = self._tails.generator.on(len(tensors) // self._sites)
        return Tdvp.of_window(H, self._tails.edges, self._truncation)

    def widened(self, window: Window, sites: int) -> Window:
        """The same state with at least so many more sites on both sides, and spare states on all bonds."""
        cells = ceil(sites / self._sites)
        tensors = self._tails.left * cells + window.tensors + self._tails.right * cells
        last, centre = len(tensors) - 1, cells * self._sites + window.ends_right * (len(window.tensors) - 1)
        tdvp = self._tdvp(tensors)
        state = tdvp.half_sweep(tdvp.taken_up(tensors, Span(last, centre)), 0.0, 1.0)
        state = tdvp.half_sweep(state.reaching(0), 0.0, 1.0)
        return replace(window, first=window.first - cells, tensors=state.mps, ends_right=False)

    def stepped(self, window: Window, time: float, tolerance: float) -> tuple[Window, float]:
        """The window after one half-sweep, and the largest weight that a bond has lost."""
        narrower, before = window, np.inf
        while True:
            result, discarded = self._half_sweep(window, time, tolerance)
            moved = self._moved_near_the_centre(result, time, discarded) / window.unrest
            if (worst := moved[: self._reach].max()) <= _OVERRUN:
                at_rest = int(np.argmax(np.append(moved, np.inf) > 1))
                return self._with_margin(result, ceil((result.margin - at_rest) / self._sites)), max(
                    discarded
                )
            if abs(worst / before - 1) < _UNCHANGED:  # More cells have not helped.
                window, before = replace(narrower, unrest=window.unrest * ceil(worst)), np.inf
            else:
                narrower, before = window, worst
                window = self.widened(replace(window, margin=window.margin + self._reach), window.margin)

    def _half_sweep(self, window: Window, time: float, tolerance: float) -> tuple[Window, Sequence[float]]:
        tdvp, last = self._tdvp(window.tensors), len(window.tensors) - 1
        state = tdvp.taken_up(window.tensors, Span(0, last) if window.ends_right else Span(last, 0))
        state = tdvp.half_sweep(state, -1j * time, tolerance)
        return replace(window, tensors=state.mps, ends_right=not window.ends_right), state.discarded

    def _moved_near_the_centre(self, window: Window, time: float, discarded: Sequence[float]) -> np.ndarray:
        """The weight outside the tail in the last 1, 2, ... sites, over what they would have at rest."""
        tails, n = self._tails, self._sites
        tensors, tail, one = (
            (mirror(window.tensors), mirror(tails.right), tails.one.mirrored)
            if window.ends_right
            else (window.tensors, tails.left, tails.one)
        )
        env, moved = unit(tail[0].left, one.Ws[0]), []
        at_rest = _LEAST_WEIGHT + _AT_REST * np.cumsum(np.add(discarded[::-1], self._variance * time**2))
        for i in range(min(window.margin, len(tensors) - 1)):
            env = env.grown(tail[i % n], one.Ws[i % n], tensors[i])
            moved.append((1 - np.linalg.norm(env.data) ** 2) / at_rest[i])
        return np.array(moved)

    def _with_margin(self, window: Window, cells: int) -> Window:
        """More cells beyond the centre, which moves on to their end and leaves spare states behind it."""
        if not cells:
            return window
        tails, added = self._tails, cells * self._sites
        tensors = (
            window.tensors + tails.right * cells if window.ends_right else tails.left * cells + window.tensors
        )
        last, tdvp = len(tensors) - 1, self._tdvp(tensors)
        span = Span(last, last - added) if window.ends_right else Span(0, added)
        state = tdvp.half_sweep(tdvp.taken_up(tensors, span), 0.0, 1.0)
        return replace(window, first=window.first - (0 if window.ends_right else cells), tensors=state.mps)

    def quadrature(self, window: Window, nodes: int) -> tuple[np.ndarray, np.ndarray]:
        """A Gauss quadrature of the spectrum of a `widened` window, from Lanczos steps on its middle bond."""
        tdvp, middle = self._tdvp(window.tensors), len(window.tensors) // 2
        state = tdvp.half_sweep(tdvp.taken_up(window.tensors, Span(max(middle - 2, 1), 0)), 0.0, 1.0)
        i, Ws = state.span.ended, self._tails.generator.on(len(window.tensors)).Ws
        lanczos, _ = on_two_sites(
            state.lefts[-2], Ws[i - 1 : i + 1], state.mps[i - 1 : i + 1], state.rights[-1], nodes
        )
        while len(lanczos.a) < nodes and min(lanczos.b, default=1.0) > _EXHAUSTED:
            lanczos.step()
        energies, states = lanczos.ritz_pairs()
        return energies, states[0] ** 2

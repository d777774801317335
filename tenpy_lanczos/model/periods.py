"""The translations of a lattice under which H looks the same.

H is probed with products of generic matrices rho_j, one for each site. If tr(H rho) depends on each rho_j as
it does on the same matrix after all of them have moved, then every term of H has moved onto its like.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import tenpy

from ..operators.waves import end_zone, moved
from ..tensors.convert import site_matrix
from .system import System

_PROBES = 2
"""The number of products of each of the two kinds. One would do, but for a coincidence."""
_SAME_WITHIN = 1e-6
"""Terms are alike if they differ by less than this share of the largest."""


def shortest_period(lat: tenpy.Lattice, repeats: Callable[[int, int], bool]) -> tuple[int, ...]:
    """For each axis, the fewest cells for which ``repeats(axis, cells)`` holds, or else its whole length.

    A period must fit twice into an open x without its ends. Any other open axis, such as that across the legs
    of a ladder, has no bulk and so no period.
    """

    def candidates(axis: int, length: int) -> Sequence[int]:
        if not lat.bc[axis]:
            return [step for step in range(1, length) if length % step == 0]
        return range(1, length // 2 - _margin(lat) + 1) if axis == 0 else ()

    return tuple(
        next((step for step in candidates(axis, length) if repeats(axis, step)), length)
        for axis, length in enumerate(map(int, lat.Ls))
    )


def _margin(lat: tenpy.Lattice) -> int:
    """So many cells at each end of an open x may differ from the bulk, as they do under a pinning field."""
    return end_zone(int(lat.Ls[0])) - 1


class Translations:
    """It tests the translations of one system."""

    def __init__(self, system: System) -> None:
        self._lat, self._H = system.lat, system.hamiltonian

    def keep_H(self, axis: int, step: int) -> bool:
        """Whether H stays the same, apart from its open ends, if all sites move by ``step`` cells."""
        lat, sites = self._lat, self._H.sites
        targets = moved(lat.order, lat.Ls, ~lat.bc, axis, step)
        pairs = {i: j for i, j in enumerate(targets.tolist()) if j >= 0 and sites[i].dim == sites[j].dim}
        leaving = arriving = np.ones(len(sites), bool)
        if lat.bc[axis]:
            x, first, end = lat.order[:, axis], _margin(lat), lat.Ls[axis] - _margin(lat)
            leaving, arriving = (first <= x) & (x < end - step), (first + step <= x) & (x < end)
        compared = np.flatnonzero(leaving)
        if leaving.sum() != arriving.sum() or not set(compared.tolist()) <= pairs.keys():
            return False

        # The sites without a partner must drop out of H. That takes an empty site for the couplings n_i n_j,
        # and a trace for those of spins.
        rho, change = self._probes
        sources = {j: i for i, j in pairs.items()}
        for idle in self._idle_states:
            here = self._responses([rho[i] if i in pairs else idle[i] for i in range(len(sites))], change)
            there = self._responses(
                [rho[sources[j]] if j in sources else idle[j] for j in range(len(sites))],
                [change[sources.get(j, j)] for j in range(len(sites))],
            )
            difference = np.abs(here[compared] - there[targets[compared]]).max(initial=0.0)
            if difference <= _SAME_WITHIN * np.abs(here).max():
                return True
        return False

    def _responses(self, rho: Sequence[np.ndarray], change: Sequence[np.ndarray]) -> np.ndarray:
        """tr(H rho) as [site j, probe], with rho_j replaced by its traceless ``change``."""
        transfer = [np.tensordot(matrices, W, (1, 1)) for matrices, W in zip(rho, self._Ws, strict=True)]
        lefts = [np.ones((2 * _PROBES, 1, 1))]
        for matrices in transfer[:-1]:
            lefts.append(lefts[-1] @ matrices)
        right, responses = lefts[0], []
        for j in reversed(range(len(rho))):
            responses.append((lefts[j] @ np.tensordot(change[j], self._Ws[j], (1, 1)) @ right).ravel())
            right = transfer[j] @ right
        return np.array(responses[::-1])

    @cached_property
    def _Ws(self) -> list[np.ndarray]:
        return [tensor.dense() for tensor in self._H.tensors]

    @cached_property
    def _probes(self) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """The rho_j and their changes, each as [probe, matrix element]."""
        rng = np.random.default_rng(0)
        sites = [_probes_of(np.diag(site_matrix(s, "JW")).real > 0, rng) for s in self._lat.mps_sites()]
        return [rho for rho, _ in sites], [change for _, change in sites]

    @cached_property
    def _idle_states(self) -> list[list[np.ndarray]]:
        def state(site: tenpy.Site, names: Sequence[str]) -> np.ndarray:
            empty = [site.state_labels[name] for name in names if name in site.state_labels]
            diagonal = np.eye(site.dim)[empty[0]] if empty else np.full(site.dim, 1 / site.dim)
            return np.tile(np.diag(diagonal).ravel(), (2 * _PROBES, 1))

        return [[state(site, names) for site in self._lat.mps_sites()] for names in (("empty", "vac"), ())]


def _probes_of(is_even: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Generic matrices of trace 1 for one site, and traceless changes of them.

    A Jordan-Wigner string depends on the order of the sites, so no probe may see one. The first kind keeps
    the fermion parity, and sees no hopping at all. The second has a fermion hop through empty sites.
    """
    d = len(is_even)
    generic = rng.uniform(-0.5, 0.5, (2, 2 * _PROBES, d, d))
    generic -= np.trace(generic, axis1=2, axis2=3)[..., None, None] * np.eye(d) / d
    background = np.tile(np.eye(d) / d, (2 * _PROBES, 1, 1))
    if not is_even.all():
        vacuum = np.arange(d) == np.argmax(is_even)
        generic[:, :_PROBES] *= np.equal.outer(is_even, is_even)
        generic[:, _PROBES:] *= np.outer(vacuum, ~is_even) | np.outer(~is_even, vacuum)
        background[_PROBES:] = np.diag(vacuum)
    rho, change = generic.reshape(2, 2 * _PROBES, d * d)
    return background.reshape(rho.shape) + rho, change

"""The Hamiltonian of an infinite model, on one cell of its MPS."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from math import ceil

import numpy as np
import tenpy
from scipy.optimize import linprog

from ..errors import InputError
from ..tensors.convert import site_from_tenpy
from ..tensors.mpo import Mpo, channel_sizes, linear_combination
from ..tensors.uniform.mpo import END, START, dense_sum

_FAINT = 1e-2
"""A coupling that decays without end is taken to reach as far as it has this share of its strength."""
_LONGEST_REACH = 200
_LEAST_SAMPLE = 16
"""A sample has at least this many sites, so that its open ends hardly change the scale of its energy."""


@dataclass(frozen=True)
class Cell:
    lat: tenpy.Lattice
    """TeNPy's infinite lattice. Its sites are those of one cell, or of several if this is the `shortest`."""
    arrays: list[np.ndarray]
    """The MPO of H as [left, right, out, in], with the channels `START` and `END` first."""
    reach: int
    """The most bonds that one term of H crosses."""

    @classmethod
    def of(cls, lat: tenpy.Lattice, H: tenpy.MPO) -> "Cell":
        if isinstance(lat, tenpy.models.lattice.HelicalLattice):
            raise InputError(
                "model_params: the cell of a helical lattice is no whole ring, so it has no momenta along x. "
                "Use the regular lattice, with the same shift round the cylinder."
            )

        def channels(i: int) -> list[int]:
            ends = [H.get_IdL(i) % H.chi[i], H.get_IdR((i - 1) % H.L) % H.chi[i]]
            return ends + [n for n in range(H.chi[i]) if n not in ends]

        arrays = []
        for i in range(H.L):
            W = H.get_W(i).transpose(["wL", "wR", "p", "p*"]).to_ndarray()
            arrays.append((W if W.imag.any() else W.real)[np.ix_(channels(i), channels((i + 1) % H.L))])
        if H.explicit_plus_hc:
            arrays = dense_sum(arrays, [W.conj().swapaxes(2, 3) for W in arrays])
        arrays = _balanced(arrays)
        return cls(lat, arrays, _reach(arrays))

    def sample(self) -> tuple[tenpy.Lattice, Mpo]:
        """A finite piece with open ends that holds every term of H, and its compressed MPO."""
        cells = ceil(max(self.reach + len(self.arrays), _LEAST_SAMPLE) / len(self.arrays))
        lat, arrays = self.lattice_of(cells), self.arrays * cells
        lat.bc_MPS, lat.bc = "finite", np.append(True, lat.bc[1:])
        arrays[0] = arrays[0][[START]]
        arrays[-1] = arrays[-1][:, [END]]
        return lat, linear_combination(
            [Mpo.from_dense([*map(site_from_tenpy, lat.mps_sites())], arrays)], [1.0]
        )

    @property
    def columns(self) -> int:
        """The cell's length along x, in unit cells of the lattice."""
        return int(self.lat.Ls[0]) * len(self.arrays) // self.lat.N_sites

    def energy_of_domains(self, charges: Sequence[int]) -> float:
        """The least energy per site of wide domains that have these ``charges`` per cell on average.

        In each domain, all sites are in their basis state of one number. It is infinite if none will do.
        """
        sites, energies, their_charges = self.lat.mps_sites(), [], []
        for number in range(max(site.dim for site in sites)):
            states = [min(number, site.dim - 1) for site in sites]
            M = reduce(np.matmul, [W[:, :, s, s] for W, s in zip(self.arrays, states, strict=True)])
            crossing = M[START, 2:] @ np.linalg.solve(np.eye(len(M) - 2) - M[2:, 2:], M[2:, END])
            energies.append((M[START, END] + crossing).real / len(sites))
            their_charges.append(sum(site.leg.to_qflat()[s] for site, s in zip(sites, states, strict=True)))
        is_u1 = sites[0].leg.chinfo.mod == 1
        means = np.vstack([np.transpose(their_charges)[is_u1], np.ones(len(energies))])
        best = linprog(energies, A_eq=means, b_eq=[*np.array(charges)[is_u1], 1])
        return best.fun if best.success and is_u1.any() else np.inf

    def shortest(self) -> "Cell":
        """The first few columns, if H and the order of the sites repeat after those."""
        lat, count = self.lat, len(self.arrays)
        for columns in (p for p in range(1, self.columns) if self.columns % p == 0):
            n, step = count * columns // self.columns, np.eye(lat.dim + 1, dtype=int)[0] * columns
            if np.array_equal(lat.order[n:], lat.order[:-n] + step) and all(
                map(np.array_equal, self.arrays, self.arrays[n:])
            ):
                return replace(self, arrays=self.arrays[:n])
        return self

    def lattice_of(self, cells: int) -> tenpy.Lattice:
        """The same infinite lattice, with so many cells in one."""
        lat = self.lat.copy()
        if cells > 1:
            lat.enlarge_mps_unit_cell(cells)
        return lat


def _balanced(arrays: list[np.ndarray]) -> list[np.ndarray]:
    """The same MPO, in which every open channel has an operator of about the size 1 on its left."""
    repeats = ceil(_LONGEST_REACH / len(arrays)) + 1
    chain = arrays * repeats
    sizes = channel_sizes([chain[0][[START]], *chain[1:]])[-len(arrays) - 1 : -1]
    for size in sizes:
        size[[START, END]] = 1.0
    following = [*sizes[1:], sizes[0]]
    return [
        W * np.divide.outer(a, b)[:, :, None, None] for W, a, b in zip(arrays, sizes, following, strict=True)
    ]


def _reach(arrays: list[np.ndarray]) -> int:
    sizes = [np.abs(W).max(axis=(2, 3)) for W in arrays]
    reach = 1
    for first in range(len(arrays)):
        opened = sizes[first][START, END + 1 :]
        for bonds in range(1, _LONGEST_REACH):
            if opened.max(initial=0.0) < _FAINT:
                break
            reach = max(reach, bonds)
            opened = opened @ sizes[(first + bonds) % len(arrays)][END + 1 :, END + 1 :]
    return reach

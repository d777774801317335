"""The sizes of states and environments, estimated from the bond dimension before any of them exists."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..model.system import System
from ..operators.requests import Request

MB = 2**20
_SECTORS = 4.5
"""With one U(1) charge, a bond takes as much room as if it had this many equal sectors. That fits the
spin-1/2 chains in docs/performance.md. Each further charge divides the sectors by two thirds as much."""


class Footprint(NamedTuple):
    """Sizes at one bond dimension, in MB."""

    state: float
    environments_of_H: float
    environments_of_H2: float
    matrix: float
    """The largest matrix on a bond."""


class Demand(NamedTuple):
    """What one recursion of a method needs."""

    worker_memory: float
    """In MB."""
    vector_size: float
    """The size of one stored vector, in MB."""
    vectors: float
    """The number of vectors that it stores."""
    basis: int
    """The number of rows of its matrices."""


class TensorSizes:
    """The sizes for one model and its operators. Bonds are assumed to reach whatever limit they are given."""

    def __init__(self, system: System, requests: Sequence[Request]) -> None:
        H, symmetry = system.hamiltonian, system.symmetry
        self.site_dimensions = np.array([site.dim for site in H.sites], float)
        self.mpo_dimensions = np.array([1] + [sum(tensor.right.values()) for tensor in H.tensors], float)
        log_left = np.concatenate([[0.0], np.cumsum(np.log(self.site_dimensions))])
        log_whole = np.minimum(np.minimum(log_left, log_left[-1] - log_left), 20)
        self.whole_bonds = symmetry.full_bond_dimension(np.exp(log_whole))
        """The dimension at which each bond holds all states."""
        per_charge = [
            min(mod, _SECTORS) if mod > 1 else _SECTORS * (2 / 3 if n else 1)
            for n, mod in enumerate(sorted(H.sites[0].mod))
        ]
        self._sectors = np.prod(per_charge) * symmetry.share_of_sectors
        is_complex = H.dtype.kind == "c" or any(request.is_complex for request in requests)
        self.itemsize = 16 if is_complex else 8
        """The bytes for each number of a vector."""
        one_of_each = {request.name: request for request in requests}.values()
        self.operator_spin = max(symmetry.spin(request.operator().mpo.charge) for request in one_of_each)
        """Twice the largest rank of an operator under SU(2), and else 0."""

    def at(self, chi: float | None, itemsize: int | None = None, wider: int = 1) -> Footprint:
        """The bonds of the states that end the chain on the right may be ``wider`` times as large."""
        bond, D = np.minimum(self.whole_bonds, chi or np.inf), self.mpo_dimensions
        D_of_square = np.maximum(D * (D - 1) / 2, D)
        matrices = (1 + wider**2) / 2 * bond**2
        state = wider * self.site_dimensions @ (bond[:-1] * bond[1:])
        unit = (itemsize or self.itemsize) / self._sectors / MB
        return Footprint(*(unit * x for x in (state, D @ matrices, D_of_square @ matrices, matrices.max())))

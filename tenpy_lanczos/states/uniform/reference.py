"""A uniform reference state |0> at several bond dimensions, and what a worker makes of it."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from math import nan
from typing import Any

import numpy as np
import tenpy

from ...model.cell import Cell
from ...model.hamiltonian import energy_scale
from ...model.system import System
from ...operators.products import OperatorSites, Product
from ...scheduling.tasks import Assignment
from ...storage import keys
from ...storage.vectors import Store
from ...tensors.blocks import Charge
from ...tensors.mpo import Mpo
from ...tensors.uniform.convert import uniform_to_tenpy
from ...tensors.uniform.mpo import Generator
from ...tensors.uniform.state import UniformMps
from ...tensors.uniform.window import Tails
from ..charges import measured_charges

_SHOWN_MEANS = ("Sx", "Sy", "Sz", "N", "Ntot")
"""The site operators whose means tell which of several ordered states a run has."""
_KEPT_STATES = 3
"""A worker keeps the edges of so many states: those of a stage, of its check, and of the next one."""


@dataclass(frozen=True)
class CellState:
    """A uniform MPS as plain data. The numbers are in the model's unit, and NaN until they are measured."""

    chi_max: int
    arrays: dict[str, np.ndarray]
    is_done: bool = False
    energy: float = nan
    """The mean of H per site."""
    variance: float = nan
    """The two-site variance of the generator, per site."""
    correlation_length: float = nan
    """In unit cells of the lattice along x."""
    reached_chi: int = 0
    sweeps: int = 0
    """The rounds of refining, or the steps of cooling, that it has had."""
    fault: str = ""
    """Why the model's cell or charges cannot hold the state."""
    doubt: str = ""
    """Why it may not be the ground state."""
    tilt: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """For a purification, beta times the chemical potential of each charge."""
    cells: int = 0
    """The length of the chain on which its last step of cooling became uniform."""

    @property
    def has_room_left(self) -> bool:
        return self.reached_chi < self.chi_max


@dataclass(frozen=True)
class CellChain:
    """One cell of the sites on which the vectors live, with the operator that generates their dynamics."""

    sites: OperatorSites
    H: Mpo
    """In units of the `scale`."""
    scale: float
    """The model's unit of energy, as for a finite system."""
    reach: int
    """The bonds that one term can cross. It is at least 2, since TDVP itself moves pairs of sites."""
    size: int
    """The model's sites in the cell."""
    columns: int
    """The lattice's unit cells along x in it."""

    def mps(self, state: CellState) -> UniformMps:
        return UniformMps.from_arrays(self.sites.symmetry, state.arrays)


class CellWorkspace:
    """What a task of an infinite system has at hand. `state` is the one that its setup has named."""

    state: CellState

    def __init__(self, chain: CellChain, store: Store) -> None:
        self.chain, self.store = chain, store
        self._known: dict[int, tuple[Generator, dict[Hashable, Tails]]] = {}

    def tails(self, charge: Charge, fermionic: bool) -> Tails:
        chi, chain = self.state.chi_max, self.chain
        is_known = chi in self._known
        generator, tails = (
            self._known.pop(chi) if is_known else (Generator.of(chain.H, chain.mps(self.state)), {})
        )
        self._known = dict([*self._known.items(), (chi, (generator, tails))][-_KEPT_STATES:])
        if (charge, fermionic) not in tails:
            tails[charge, fermionic] = Tails(generator, charge, chain.sites.parities if fermionic else None)
        return tails[charge, fermionic]


@dataclass(frozen=True)
class UseState:
    """The `Setup` of the tasks that act on a state."""

    state: CellState

    @property
    def key(self) -> Hashable:
        return self.state.chi_max

    def install(self, workspace: CellWorkspace) -> None:
        workspace.state = self.state


class UniformReference(ABC):
    """It makes an MPS for each bond dimension that is asked for. That never changes once it is done."""

    chain: CellChain
    charges: Charge
    """TeNPy's charges of the model's cell. They are zero for a purification."""
    share: float
    """The bond dimension that the state should have, as a share of that of the vectors."""
    is_purified: bool

    def __init__(self, system: System, cell: Cell, stored: Mapping[str, Any]) -> None:
        self._cell, self._scale = cell, energy_scale(system.hamiltonian)
        self._sites = OperatorSites.of(system.lat.mps_sites(), system.symmetry).restricted(
            slice(len(cell.arrays))
        )
        self.states = {
            each["chi_max"]: CellState(**keys.CELL_STATE.read(each)) for each in stored.get("uniform", ())
        }
        self._converted: tuple[CellState, tenpy.MPS] | None = None

    def _chain_of(self, sites: OperatorSites, H: Mpo) -> CellChain:
        size = len(self._cell.arrays)
        reach = max(self._cell.reach * len(H.Ws) // size, 2)
        return CellChain(sites, H, self._scale, reach, size, self._cell.columns)

    def embedded(self, part: Product) -> Product:
        """A product of operators on the model's sites, as one on those of the `chain`."""
        return part

    @abstractmethod
    def work_for(self, chi: int) -> list[Assignment]:
        """The next task that makes the state of this bond dimension. There is none once it is done."""

    def psi(self, state: CellState) -> tenpy.MPS:
        if self._converted is None or self._converted[0] is not state:
            psi = uniform_to_tenpy(self.chain.mps(state), self._cell.lat, self.charges, self.is_purified)
            self._converted = state, psi
            self.__dict__.pop("_measured", None)
        return self._converted[1]

    @cached_property
    def _measured(self) -> tuple[list[float], dict[str, np.ndarray]]:
        assert self._converted is not None
        psi = self._converted[1]
        names = [name for name in _SHOWN_MEANS if any(name in site.opnames for site in psi.sites)]
        means = {
            name: np.array(
                [
                    psi.expectation_value(name, [i]).real.item() if name in site.opnames else nan
                    for i, site in enumerate(psi.sites)
                ]
            )
            for name in names
        }
        return measured_charges(psi), means | {"entropy": psi.entanglement_entropy()}

    def measured(self, state: CellState) -> tuple[list[float], dict[str, np.ndarray]]:
        """The mean charges per site, and some means on each site of the cell."""
        self.psi(state)
        return self._measured

    @abstractmethod
    def describe(self, best: CellState | None) -> dict[str, Any]:
        """The output's ``ground_states`` and ``cooling``. There is no ``best`` during the preparation."""

    def chemical_potentials(self, state: CellState) -> list[float] | None:
        return None

    def to_stored(self) -> dict[str, Any]:
        return keys.UNIFORM_STATES.write(self, uniform=[*map(keys.CELL_STATE.write, self.states.values())])

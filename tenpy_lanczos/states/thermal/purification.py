"""The reference state |beta>, whose dynamics L = H - H' generates."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from math import ceil, inf, nan
from typing import Any

import tenpy

from ...errors import InputError
from ...model.hamiltonian import Hamiltonian
from ...model.system import System
from ...operators.requests import Request
from ...parameters.options import GroundStateParams, Settings
from ...scheduling.tasks import Assignment
from ...storage import keys
from ...storage.header import DmrgStatus
from ...tensors.blocks import Charge
from ...tensors.convert import mps_from_tenpy
from ...tensors.mps import total_charge
from ...tensors.sectors import WholeBonds
from ...warning_kinds import RunWarning
from ..charges import measured_charges
from ..reference import MpsKey, ReferenceState, ReferenceSummary
from .ancillas import DoubledChain
from .cooling import Cool, CooledState, hot_state, least_energy_error, sweeps_for

_DEFAULT_CHI = 100
"""Cooling fills the bonds, and so needs a limit even if the user sets none. This is TeNPy's default."""
_COLDEST = 1e5
"""The most that beta times the largest local energy may be. It limits the number of sweeps."""
_SPOILED, _FAR_MORE = 1e-8, 1e4
"""A coarser state is spoiled if it has lost this much weight, and this many times what the finer one has."""
_FINER = 1.5
"""The factor by which a finer state for comparison has more room, and shorter steps."""


class Purification(ReferenceState):
    """It has one member. Each of its MPS is cooled by itself, with steps that follow its bond dimension.

    ``psi`` is the initial state, which gives the charges of a fixed sector. ``stored`` is what `to_stored`
    gave in an earlier job. Without that, cooling goes on from the ``previous`` point of a scan if it can.
    """

    has_lower_edge = False

    def __init__(
        self,
        system: System,
        settings: Settings,
        psi: tenpy.MPS,
        dmrg: DmrgStatus,
        stored: Mapping[str, Any],
        previous: ReferenceState | None,
    ) -> None:
        params, H = settings.ground_state_params, system.hamiltonian
        self._system, self._beta, self._warnings = system, 1 / params.temperature, dmrg.warnings
        self._sector = total_charge(mps_from_tenpy(psi)) if params.sectors == "fixed" else None
        self._chain = DoubledChain(system, fixed=self._sector is not None)
        self._hot = self._chain.infinite_temperature(self.charges)
        self.generator = Hamiltonian.around(self._hot, self._chain.H_plus(-1.0), self._chain.symmetry)
        both = self._chain.H_plus(1.0)
        self._both, self._size = self._chain.symmetry.scalar(both), both.norm()
        self._local_energy = H.largest_local_energy()
        self._wanted_chi, self.start_chi = dmrg.chi_max, dmrg.found_chi or _DEFAULT_CHI
        self.largest_chi, self.missing_probability, self.left_out_weights = dmrg.chi_max or inf, 0.0, {}
        self._last_converted: tuple[CooledState | None, tenpy.MPS] | None = None
        self._mean_charges: dict[MpsKey, list[float]] = {}

        self._states: dict[int, CooledState] = {}
        """By their bond dimensions. Some may be hotter than the run, since nothing has needed them yet."""
        if stored:
            self._states = {
                each["chi_max"]: CooledState(**keys.COOLED_STATE.read(each)) for each in stored["cooled"]
            }
        elif isinstance(previous, Purification) and previous._leads_to(self):
            self._states = {chi: self._on_its_way(state) for chi, state in previous._states.items()}
        self.notice(None)

    def _leads_to(self, colder: "Purification") -> bool:
        return (
            self._beta <= colder._beta
            and (self._sector, self.generator.sites) == (colder._sector, colder.generator.sites)
            and self._system.same_as(colder._system)
        )

    def _on_its_way(self, state: CooledState) -> CooledState:
        """A hotter state, with the sweeps that lead from it to the run's temperature."""
        chi = state.chi_max or 0
        if WholeBonds(self.generator.sites, state.charges, chi).fit:
            chi = 0  # The steps have no error then.
        return replace(state, sweeps_left=sweeps_for(self._beta - state.beta, self._local_energy, chi))

    def embedded(self, requests: Sequence[Request]) -> list[Request]:
        return self._chain.embedded(requests)

    # Cooling.

    @property
    def ready(self) -> list[Assignment]:
        return self._ready

    def notice(self, done: Hashable) -> None:
        self._ready = self.work_for(MpsKey(0, None), MpsKey(0, None))

    def __getitem__(self, key: MpsKey) -> CooledState:
        return self._states[self.chi_limit(key)]

    def chi_limit(self, key: MpsKey) -> int:
        return key.chi_max or self.start_chi

    def deciding_chi(self, key: MpsKey) -> int:
        """Cooling uses all the room that it is allowed."""
        return self.chi_limit(key)

    def is_exact(self, key: MpsKey) -> bool:
        """The variance cannot tell, since L annihilates every function of H."""
        return self[key].is_exact

    def finer(self, key: MpsKey, chi: float) -> MpsKey:
        """Bonds that are not full gain from a larger limit too, by shorter steps and more spare states."""
        chi = min(chi, self.largest_chi)
        return key if self.is_exact(key) or not self.chi_limit(key) < chi < inf else MpsKey(0, int(chi))

    def to_compare(self, key: MpsKey, coarser: MpsKey) -> MpsKey:
        """A finer state takes the place of a ``coarser`` one that had far too little room.

        If only ``key`` has room for the state, the difference from a coarser one says nothing about its
        error.
        """
        other = self._states.get(self.chi_limit(coarser))
        if other and other.discarded > max(_SPOILED, _FAR_MORE * self[key].discarded):
            return MpsKey(0, ceil(self.chi_limit(key) * _FINER))
        return coarser

    def summary(self, key: MpsKey) -> ReferenceSummary:
        return replace(super().summary(key), discarded_in_cooling=self[key].discarded)

    def work_for(self, key: MpsKey, source: MpsKey) -> list[Assignment]:
        chi = self.chi_limit(key)
        if chi not in self._states:
            self._states[chi] = self._on_its_way(hot_state(self._hot, chi))
        if self._is_cold(state := self._states[chi]):
            return []
        task = Cool(state, self._beta, self._both, self._size)
        return [Assignment(task, self._states, ("cooling", chi), f"Cooling at chi {chi}")]

    def _is_cold(self, state: CooledState) -> bool:
        return state.is_measured and not state.sweeps_left

    # What a run reports, and stores.

    @property
    def charges(self) -> Charge:
        return self._system.hamiltonian.sites[0].zero if self._sector is None else self._sector

    def mean_charges(self, best: Sequence[MpsKey]) -> list[float]:
        """Measuring them takes time, so that is done once for each state."""
        (key,) = best
        if key not in self._mean_charges:
            self._mean_charges[key] = measured_charges(self.psi(key))
        return self._mean_charges[key]

    @property
    def default_chi(self) -> int | None:
        return self._wanted_chi

    @property
    def is_real(self) -> bool:
        return self._both.dtype.kind == "f"

    def psi(self, key: MpsKey) -> tenpy.MPS:
        """While the state is being cooled, this is |1>, so that a checkpoint need not convert anything."""
        state = self[key] if self._is_cold(self[key]) else None
        if self._last_converted is None or self._last_converted[0] is not state:
            tensors = state.tensors(self.generator.sites) if state else self._hot
            self._last_converted = state, self._chain.to_tenpy(tensors)
        return self._last_converted[1]

    def warnings(self, best: MpsKey) -> tuple[RunWarning, ...]:
        return self._warnings

    def energy(self, key: MpsKey) -> float:
        return self[key].thermal_energy

    def _energy_error(self, key: MpsKey) -> float:
        """It is NaN if the state is not exact, and no other has been cooled to compare it with."""
        state, cold = self[key], [chi for chi, other in self._states.items() if self._is_cold(other)]
        least = least_energy_error(state, self.generator)
        if state.is_exact:
            return least
        for chi in sorted(self._states, reverse=True):
            other = self.to_compare(key, MpsKey(0, chi))
            if chi < self.chi_limit(key) and other.chi_max in cold:
                return abs(self.energy(other) - state.thermal_energy) + least
        return nan

    def describe(self, best: Sequence[MpsKey]) -> dict[str, Any]:
        state = self[best[0] if best else MpsKey(0, None)]
        error = self._energy_error(best[0]) if best else nan
        temperature = 1 / state.beta if state.beta else inf
        return {
            "ground_states": [],
            "cooling": keys.COOLING.write(self, temperature=temperature, energy_error=error),
        }

    def to_stored(self) -> dict[str, Any]:
        return keys.COOLED_STATES.write(self, cooled=[*map(keys.COOLED_STATE.write, self._states.values())])


def require_purification(system: System, params: GroundStateParams) -> None:
    """Raise `InputError` if the system cannot be cooled as asked. This check takes no time."""
    DoubledChain(system, fixed=params.sectors == "fixed")
    if params.temperature < (least := system.hamiltonian.largest_local_energy() / _COLDEST):
        raise InputError(
            f"ground_state_params.temperature is {params.temperature:g}, and cooling below {least:.2g} "
            "would take too many steps for this model. Use thermal: sum, which suits low temperatures."
        )

"""The reference state whose members are the lowest eigenstates of H, each at several bond dimensions."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np
import tenpy

from ...model.hamiltonian import Hamiltonian
from ...model.system import System
from ...parameters.options import GENEROUS_CHI, MAX_CHI, Settings
from ...scheduling.tasks import Assignment, Task
from ...storage import keys
from ...storage.header import DmrgStatus
from ...tensors.blocks import Charge
from ...tensors.convert import mps_from_tenpy, mps_to_tenpy
from ...tensors.elements import matrix_elements
from ...tensors.mps import bond_dimension
from ...warning_kinds import RunWarning
from ..charges import mean_charges_of_members
from ..reference import LeftOutStates, MpsKey, ReferenceState, ReferenceSummary
from ..workspace import Workspace
from .boltzmann import probabilities, probability_errors
from .dmrg_state import DmrgState, coarsened, swept
from .members import Members
from .search import SearchAccuracy
from .singlets import singlet_of_the_users_state, singlet_to_start_from
from .warnings import (
    about_the_variance,
    stalled_sweeps,
)

_SMALLEST_DEFAULT_CHI = 100
"""The vectors of a singlet that was handed in get at least this bond dimension, which is TeNPy's default."""
_ADMIXTURE_ENERGY = 3.0
"""The error of a member's energy is taken as its variance over this many of its units. That is about twice
the likely error of `DmrgState.level`."""


class GroundStates(ReferenceState):
    """One ground state, the mean over several degenerate ones, or a Boltzmann sum.

    `Members` chooses the states, and this class makes and keeps their finer and coarser MPS. It begins with
    ``psi``, the result of the DMRG that ``dmrg`` describes. A state that the user has ``handed_in`` is never
    refined. ``stored`` is what `to_stored` gave in an earlier job.
    """

    has_lower_edge = True

    def __init__(
        self,
        system: System,
        settings: Settings,
        psi: tenpy.MPS,
        dmrg: DmrgStatus,
        stored: Mapping[str, Any],
        handed_in: bool,
        alone: bool,
    ) -> None:
        self._temperature, self._converge = (
            settings.ground_state_params.temperature,
            settings.krylov_params.converge,
        )
        self._first_psi, self._handed_in, self._dmrg_warnings = psi, handed_in, dmrg.warnings
        self._found_chi, self._wanted_chi = dmrg.found_chi or inf, dmrg.chi_max

        # Bring the first state into the form of the symmetry.
        state, rough_energy = mps_from_tenpy(psi), None
        if system.symmetry.is_non_abelian and handed_in:
            state = singlet_of_the_users_state(system, state)
            self._wanted_chi = max(bond_dimension(state), _SMALLEST_DEFAULT_CHI)
        elif system.symmetry.is_non_abelian:
            rough_energy = float(matrix_elements([state], system.hamiltonian, state)[0, 0].real)
            state = singlet_to_start_from(system, state, self._wanted_chi)
        self.generator = Hamiltonian.around(state, system.hamiltonian, system.symmetry)
        self._first = DmrgState.first(self.generator, state)
        self._last_converted = self._first, psi
        self.start_chi = int(max(psi.chi))
        self.largest_chi = 0 if handed_in else self._wanted_chi or inf

        self._members = Members(
            system,
            settings,
            self.generator,
            self._first,
            self._search_accuracy(),
            stored,
            handed_in=handed_in,
            alone=alone,
            is_rough=dmrg.is_rough or rough_energy is not None,
            rough_energy=rough_energy,
        )
        self.missing_probability = 0.0
        self.left_out_weights = {label: float(weight) for label, weight in stored.get("left_out_weights", ())}
        self._later_mps: dict[MpsKey, DmrgState] = {}
        """The finer and the coarser MPS of the members."""
        for version in stored.get("versions", ()):
            mps = DmrgState.from_stored(version, self._first)
            self._later_mps[MpsKey(version["member"], mps.chi_max)] = mps

    def _search_accuracy(self) -> SearchAccuracy:
        chi_max, converge = max(self._wanted_chi or MAX_CHI, self._first.reached_chi), self._converge
        if converge is None:
            return SearchAccuracy(self._found_chi, chi_max)
        finest_energy = min(converge.width, self._temperature / 10 or inf)
        energy_error = converge.tolerance * finest_energy
        return SearchAccuracy(self._found_chi, chi_max, energy_error, converge.tolerance / 10)

    # Preparing the members.

    @property
    def ready(self) -> list[Assignment]:
        return self._members.ready

    def notice(self, done: Hashable) -> None:
        self.left_out_weights.clear()
        self._members.notice(done)

    def take_members(self) -> int:
        before = self._members.states
        self._members.choose()
        after, self.missing_probability = self._members.states, self._members.missing_probability
        is_same = [
            (a.energy, a.charges) == (b.energy, b.charges) for a, b in zip(before, after, strict=False)
        ]
        unchanged = [*is_same, False].index(False)
        if not unchanged == len(before) == len(after):
            self.left_out_weights.clear()
        self._later_mps = {key: mps for key, mps in self._later_mps.items() if key.member < unchanged}
        return unchanged

    def add_members(self, factor: float) -> bool:
        if goes_on := self._members.go_on(factor):
            self.left_out_weights.clear()
        return goes_on

    def left_out_states(self) -> list[LeftOutStates]:
        return self._members.left_out_states()

    @property
    def member_count(self) -> int:
        return len(self._members.states)

    def probabilities(self, members: Sequence[ReferenceSummary]) -> tuple[list[float], list[float]]:
        weights = probabilities([member.energy for member in members], self._temperature)
        energy_errors = [
            member.variance / (_ADMIXTURE_ENERGY * state.scale(self.generator))
            for member, state in zip(members, self._members.states, strict=True)
        ]
        return weights, probability_errors(weights, energy_errors, self._temperature)

    # Finer and coarser MPS.

    def __getitem__(self, key: MpsKey) -> DmrgState:
        return self._members.states[key.member] if key.chi_max is None else self._later_mps[key]

    def chi_limit(self, key: MpsKey) -> float:
        return self[key].chi_max or self._found_chi

    def work_for(self, key: MpsKey, source: MpsKey) -> list[Assignment]:
        chi, begun = key.chi_max, self._later_mps.get(key)
        if chi is None or (begun and begun.has_settled(self.generator)):
            return []
        task: Task
        if chi < self[source].reached_chi:
            # A sweep would carry any state but the lowest away, towards that one.
            task = Coarsen(key, self[source], relax=self.member_count == 1 and not self._handed_in)
        else:
            # A member is kept orthogonal to those below it in its sector, which must first be as fine.
            lower = []
            for member in range(key.member):
                if self._members.states[member].charges == self[source].charges:
                    as_fine = self._as_fine_as(member, chi)
                    if work := self.work_for(as_fine, self._finest_below(member, chi)):
                        return work
                    lower.append(self[as_fine])
            task = Refine(key, begun or self[source].with_room(chi), tuple(lower))
        return [Assignment(task, self._later_mps, key, f"Ground state at chi {chi}")]

    def _as_fine_as(self, member: int, chi: int) -> MpsKey:
        found = MpsKey(member, None)
        return found if self.is_exact(found) or self[found].reached_chi >= chi else MpsKey(member, chi)

    def _finest_below(self, member: int, chi: int) -> MpsKey:
        below = [key for key in self._later_mps if key.member == member and (key.chi_max or 0) < chi]
        return max([MpsKey(member, None), *below], key=lambda key: self[key].reached_chi)

    # What a run reports, and stores.

    @property
    def charges(self) -> Charge:
        return self.generator.symmetry.charges(self._members.states[0].charges)

    def mean_charges(self, best: Sequence[MpsKey]) -> list[float]:
        psi = self._first_psi
        return mean_charges_of_members(self.describe(best)["ground_states"], psi.L, psi.chinfo.mod)

    @property
    def default_chi(self) -> int | None:
        return GENEROUS_CHI if self._converge and self._handed_in else self._wanted_chi

    @property
    def is_real(self) -> bool:
        arrays = [member.arrays["data"] for member in self._members.states]
        return np.result_type(self.generator.powers_to_1.dtype, *arrays).kind == "f"

    def psi(self, key: MpsKey) -> tenpy.MPS:
        """While the same MPS is asked for it is the same object, which a save lays out only once."""
        state, like = self[key], self._first_psi
        if state is self._first:
            return like
        if state is not self._last_converted[0]:
            tensors = self.generator.symmetry.expanded(state.tensors(self.generator.sites))
            self._last_converted = state, mps_to_tenpy(tensors, like.sites, like.unit_cell_width)
        return self._last_converted[1]

    def is_unpolarized_ground_state(self, key: MpsKey) -> bool:
        return len(self._members.states) == 1 and abs(np.sum(self.psi(key).expectation_value("Sz"))) < 0.25

    def warnings(self, best: MpsKey) -> tuple[RunWarning, ...]:
        state, H = self[best], self.generator
        # With converge, it is for the error estimates to judge the variance.
        poor = [] if self._converge else [*about_the_variance(state.variance, state.scale(H))]
        others = [self[self._finest_below(member, MAX_CHI + 1)] for member in range(1, self.member_count)]
        if stalled := [each for each in (state, *others) if each.is_badly_stalled(H)]:
            worst = max(stalled, key=lambda each: each.variance)
            poor = [stalled_sweeps(worst, worst.has_ample_room)]
        return *self._dmrg_warnings, *self._members.warnings, *poor

    def describe(self, best: Sequence[MpsKey]) -> dict[str, Any]:
        if not best:
            return {}
        states, tenpy_charges = [self[key] for key in best], self.generator.symmetry.charges
        weights = probabilities([state.energy for state in states], self._temperature)
        members = [
            keys.GROUND_STATE.write(state, charges=list(tenpy_charges(state.charges)), probability=weight)
            for state, weight in zip(states, weights, strict=True)
        ]
        return {"ground_states": members}

    def to_stored(self) -> dict[str, Any]:
        return keys.LOW_STATES.write(
            self,
            search=self._members.search_to_stored(),
            members=[member.to_stored() for member in self._members.states],
            left_out_weights=[[label, weight] for label, weight in sorted(self.left_out_weights.items())],
            versions=[
                keys.LATER_VERSION.write(key) | keys.DMRG_STATE.write(mps)
                for key, mps in self._later_mps.items()
            ],
        )


@dataclass(frozen=True)
class _MakeMps(Task[dict[MpsKey, DmrgState], DmrgState]):
    key: MpsKey
    start: DmrgState

    def enter(self, record: dict[MpsKey, DmrgState], result: DmrgState) -> None:
        record[self.key] = result


@dataclass(frozen=True)
class Coarsen(_MakeMps):
    """Cut a member to a smaller bond dimension."""

    relax: bool

    def run(self, workspace: Workspace) -> DmrgState:
        assert self.key.chi_max is not None
        return coarsened(workspace.generator, self.start, self.key.chi_max, self.relax)


@dataclass(frozen=True)
class Refine(_MakeMps):
    """Sweep a member once at a larger bond dimension."""

    lower: tuple[DmrgState, ...]

    def run(self, workspace: Workspace) -> DmrgState:
        return swept(workspace.generator, self.start, self.lower)

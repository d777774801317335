"""The reference state whose members are the lowest eigenstates of H."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import exp, inf
from typing import Any

import numpy as np
import tenpy

from ...model.hamiltonian import Hamiltonian
from ...model.magnetization import Magnetization
from ...model.system import System
from ...parameters.options import GENEROUS_CHI, MAX_CHI, Settings
from ...scheduling.tasks import Assignment, Task
from ...storage import keys
from ...storage.header import DmrgStatus
from ...tensors.blocks import Charge, Mps, Tensor, bond_dimension, to_arrays, total_charge
from ...tensors.convert import mps_from_tenpy, mps_to_tenpy
from ...tensors.elements import matrix_elements
from ...tensors.sectors import Sectors
from ...warning_kinds import RunWarning, WarningKind
from ..charges import another_sz_is_lower, mean_charges_of_members, refusal_of_the_sz
from ..reference import LeftOutStates, MpsKey, ReferenceState, ReferenceSummary
from ..workspace import Workspace
from .boltzmann import BEYOND_THE_NEXT, probabilities, probability_errors
from .dmrg_state import DmrgState, coarsened, swept
from .search import TRIALS, OtherSectors, SearchAccuracy, StateSearch
from .singlets import require_singlets, singlet_of_the_users_state, singlet_to_start_from
from .warnings import (
    OF_THE_HANDED_IN,
    about_the_variance,
    degenerate_ground_state,
    dmrg_was_overtaken,
    handed_in_is_not_lowest,
    incomplete_boltzmann_sum,
    other_parity_is_lower,
    stalled_sweeps,
    too_many_ground_states,
    unresolved_ground_states,
)

SMALLEST_DEFAULT_CHI = 100
"""The vectors of a state that was handed in get at least this bond dimension, which is TeNPy's default."""
_NOTICEABLE = 3e-3
"""A Boltzmann sum that leaves out more probability gives a warning. It is three times what a sum aims at."""
_ADMIXTURE_ENERGY = 3.0
"""The error of a member's energy is taken as its variance over this many of its units. That is about twice
the likely error of `DmrgState.level`."""
_LEAST_FACTOR = 1e-100
"""A smaller Boltzmann factor counts as zero. It is a round choice, whose square does not yet underflow."""
_UNRESOLVED = 1e-3
"""A mean over states whose energies have larger errors, in their units, gives a warning. It is a round
choice, below the gap of a critical chain of a thousand sites."""


class GroundStates(ReferenceState):
    """One ground state, the mean over several degenerate ones, or a Boltzmann sum. Members ascend in energy.

    It begins with ``psi``, the result of the DMRG that ``dmrg`` describes. A state that the user has
    ``handed_in`` is never replaced or refined. If it stands ``alone``, other states only give warnings.
    ``stored`` is what `to_stored` gave in an earlier job.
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
        params, self._converge = settings.ground_state_params, settings.krylov_params.converge
        # The members of an earlier job all stay, so that a smaller limit loses none of their recursions.
        stored_count = len(stored.get("members", ()))
        self._params = replace(params, max_states=max(params.max_states, stored_count))
        if alone:
            self._params = replace(self._params, degenerate="warn")
        self._alone = alone
        self._first_psi, self._handed_in, self._dmrg_warnings = psi, handed_in, dmrg.warnings
        self._found_chi, self._wanted_chi = dmrg.found_chi or inf, dmrg.chi_max
        self._rough_energy: float | None = None
        state = self._in_the_form_of_the_symmetry(system, mps_from_tenpy(psi))
        self.generator = Hamiltonian.around(state, system.hamiltonian, system.symmetry)
        self._first = DmrgState.first(self.generator, state)
        self._last_converted = self._first, psi
        self.start_chi = int(max(psi.chi))
        self.largest_chi = 0 if handed_in else self._wanted_chi or inf

        self._spin = Magnetization.of(system) if params.sectors == "auto" else None
        self._reversal: Callable[[Mps], list[Tensor] | None] | None = None
        """The symmetry of H that leads from a state to its Kramers partner, if there is one."""
        others = self._other_sectors(state) if settings.krylov_params.check or not alone else OtherSectors()
        if settings.krylov_params.check or params.temperature or params.sectors == "search":
            starts = TRIALS
        else:  # Without the check, the least that can show a degeneracy has to do.
            starts = int(self._params.degenerate == "average")
        is_rough = dmrg.is_rough or self._rough_energy is not None
        self._wants_search = bool(starts or is_rough or self._reversal or others != OtherSectors())
        self._search: StateSearch | None = None
        if self._wants_search or stored.get("search"):
            self._search = StateSearch(
                self.generator,
                self._first,
                self._params,
                self._search_accuracy(),
                stored.get("search"),
                handed_in=handed_in,
                is_rough=is_rough,
                starts=starts,
                others=others,
                least_members=stored_count,
            )

        self.missing_probability = 0.0
        self.left_out_weights = {label: float(weight) for label, weight in stored.get("left_out_weights", ())}
        self._member_warnings: list[RunWarning] = []
        self._members = [DmrgState.from_stored(member, self._first) for member in stored.get("members", ())]
        self._members = self._members or [self._first]
        self._later_mps: dict[MpsKey, DmrgState] = {}
        """The finer and the coarser MPS of the members."""
        for version in stored.get("versions", ()):
            mps = DmrgState.from_stored(version, self._first)
            self._later_mps[MpsKey(version["member"], mps.chi_max)] = mps

    def _in_the_form_of_the_symmetry(self, system: System, state: list[Tensor]) -> list[Tensor]:
        if not system.symmetry.is_non_abelian:
            return state
        if self._handed_in:
            singlet = singlet_of_the_users_state(system, state)
            self._wanted_chi = max(bond_dimension(singlet), SMALLEST_DEFAULT_CHI)
            return singlet
        self._rough_energy = float(matrix_elements([state], system.hamiltonian, state)[0, 0].real)
        return singlet_to_start_from(system, state, self._wanted_chi)

    def _other_sectors(self, state: Mps) -> OtherSectors:
        """Where ``sectors: auto`` has to look. A partner that follows by symmetry needs no search."""
        spin, H, own = self._spin, self.generator, self._first.charges
        if spin is None:
            return OtherSectors()
        partner = spin.kramers_partner(state)
        if spin.has_field():
            sectors, most = Sectors(H.sites).dimensions, round(sum(map(np.ptp, spin.local)))
            line = [spin.raised(own, sign * n) for n in range(1, most + 1) for sign in (1, -1)]
            rivals = [q for q in dict.fromkeys(line) if q in sectors and q not in (own, partner)]
            return OtherSectors(partner, tuple(rivals))
        for conjugate in (True, False) if partner else ():
            if (image := spin.flipped(state, conjugate)) and total_charge(image) == partner:
                mean, square = H.moments(image)
                if abs(mean) <= H.energy_rounding and abs(square - self._first.variance) <= H.noise:
                    self._reversal = partial(spin.flipped, conjugate=conjugate)
                    return OtherSectors()
        return OtherSectors(partner)

    def _with_partners(self, states: list[DmrgState]) -> list[DmrgState]:
        """Each state, followed by its Kramers partner if that is known by symmetry."""
        result = []
        for state in states:
            result.append(state)
            if self._reversal and (image := self._reversal(state.tensors(self.generator.sites))):
                chi_max = state.chi_max or state.reached_chi
                result.append(replace(state, arrays=to_arrays(image), chi_max=chi_max))
        return result

    def _search_accuracy(self) -> SearchAccuracy:
        chi_max, converge = max(self._wanted_chi or MAX_CHI, self._first.reached_chi), self._converge
        if converge is None:
            return SearchAccuracy(self._found_chi, chi_max)
        finest_energy = min(converge.width, self._params.temperature / 10 or inf)
        energy_error = converge.tolerance * finest_energy
        return SearchAccuracy(self._found_chi, chi_max, energy_error, converge.tolerance / 10)

    # Preparing the members, by the search.

    @property
    def ready(self) -> list[Assignment]:
        return self._search.ready if self._search and self._wants_search else []

    def notice(self, done: Hashable) -> None:
        assert self._search is not None
        self.left_out_weights.clear()
        self._search.notice(done)

    def take_members(self) -> int:
        if self._search is None or self._search.ready:
            return len(self._members)
        members, missing, warnings = self._choose_members(self._search)
        require_singlets(self.generator, members, self._rough_energy)
        is_same = [
            (old.energy, old.charges) == (new.energy, new.charges)
            for old, new in zip(self._members, members, strict=False)
        ]
        unchanged = [*is_same, False].index(False)
        if not unchanged == len(members) == len(self._members):
            self.left_out_weights.clear()
        self._search.least_members = len(members)
        self._members, self.missing_probability, self._member_warnings = members, missing, warnings
        self._later_mps = {key: mps for key, mps in self._later_mps.items() if key.member < unchanged}
        return unchanged

    def _choose_members(self, search: StateSearch) -> tuple[list[DmrgState], float, list[RunWarning]]:
        """The members, the probability that they leave out, and what the user must know about the choice."""
        found, choice, first, params = search.found(), search.choice(), self._first, self._params
        warnings, missing = [], choice.missing_probability
        own = [state for state in found if state.charges == first.charges]
        if (lower := search.lower_elsewhere()) is not None:
            warnings.append(self._about_a_lower_sector(own[0], lower))
            found = own
        lowest = search.level(found[0])
        if self._handed_in and lowest.is_below(search.level(first)):
            return [first], 0.0, [handed_in_is_not_lowest(first.energy, lowest.energy)]
        if search.overtaken_at is not None and found[0].charges == first.charges and not self._handed_in:
            warnings.append(dmrg_was_overtaken(search.overtaken_at, lowest.energy))
        if params.temperature:
            members = found[: choice.count]
        else:
            degenerate = [state for state in found if search.level(state).is_degenerate_with(lowest)]
            members, about_degeneracy = self._of_degenerate_states(degenerate)
            warnings += about_degeneracy
        if len(members) > params.max_states:
            members, missing = members[: params.max_states], 1 / (params.max_states + 1)
            warnings.append(too_many_ground_states(params.max_states))
        elif missing > _NOTICEABLE:
            warnings.append(incomplete_boltzmann_sum(len(members), missing))
        return members, missing, warnings

    def _about_a_lower_sector(self, own: DmrgState, lower: DmrgState) -> RunWarning:
        """Refuse the run if a field has lowered another Sz. Where that is not ours to do, warn."""
        assert self._spin is not None
        if not self._spin.is_conserved:
            return other_parity_is_lower(own.energy, lower.energy, self._alone)
        Sz, lower_Sz = (self._spin.total(state.tensors(self.generator.sites)) for state in (own, lower))
        finding = another_sz_is_lower(Sz, own.energy, lower_Sz, lower.energy)
        if not self._alone:
            raise refusal_of_the_sz(finding, self._handed_in)
        return RunWarning(WarningKind.NOT_THE_LOWEST_STATE, f"{finding} {OF_THE_HANDED_IN}")

    def _of_degenerate_states(self, states: list[DmrgState]) -> tuple[list[DmrgState], list[RunWarning]]:
        """The members among the ground states. Under SU(2) only singlets can be, as long as there is one."""
        H, symmetry = self.generator, self.generator.symmetry
        takes_the_mean = self._params.degenerate == "average"
        prefers_the_first = self._handed_in or not takes_the_mean
        states.sort(
            key=lambda s: (bool(symmetry.spin(s.charges)), prefers_the_first and s is not self._first)
        )
        singlets = [state for state in states if not symmetry.spin(state.charges)]
        everyone = self._with_partners(states)
        members = self._with_partners(singlets) if takes_the_mean and singlets else everyone[:1]
        if len(members) < len(everyone):
            other = everyone[len(members)]
            return members, [
                degenerate_ground_state(members[0], other, symmetry, takes_the_mean, self._alone)
            ]
        error = max(state.level(H).error * (state.variance > H.noise_at(state.energy)) for state in states)
        if len(singlets) > 1 and error > _UNRESOLVED * states[0].scale(H):
            return members, [unresolved_ground_states(len(members), error)]
        return members, []

    def add_members(self, factor: float) -> bool:
        if (
            self._search is None
            or len(self._members) >= self._params.max_states
            or not self.left_out_states()
        ):
            return False
        self.left_out_weights.clear()
        self._search.go_on_until(factor * self.missing_probability)
        return True

    def left_out_states(self) -> list[LeftOutStates]:
        if self._search is None or not (self._params.temperature and self.missing_probability):
            return []
        found = self._search.found()

        def factor(energy: float) -> float:
            return exp(-max(energy - found[0].energy, 0.0) / self._params.temperature)

        shares = [LeftOutStates(factor(state.energy), (state,)) for state in found[len(self._members) :]]
        for energy, trial in self._search.next_states():
            # A symmetry may keep A from acting on the trial, so the two states below it are samples too.
            below = [state for state in found if state.charges == trial.charges][-2:]
            shares.append(LeftOutStates(factor(energy), (trial,)))
            shares.append(LeftOutStates((BEYOND_THE_NEXT - 1) * factor(energy), (trial, *below)))
        shares = [share for share in shares if share.probability > _LEAST_FACTOR]
        total = sum(share.probability for share in shares)
        return [LeftOutStates(self.missing_probability * (p / total), samples) for p, samples in shares]

    @property
    def member_count(self) -> int:
        return len(self._members)

    def probabilities(self, members: Sequence[ReferenceSummary]) -> tuple[list[float], list[float]]:
        weights = probabilities([member.energy for member in members], self._params.temperature)
        energy_errors = [
            member.variance / (_ADMIXTURE_ENERGY * state.scale(self.generator))
            for member, state in zip(members, self._members, strict=True)
        ]
        return weights, probability_errors(weights, energy_errors, self._params.temperature)

    # Finer and coarser MPS.

    def __getitem__(self, key: MpsKey) -> DmrgState:
        return self._members[key.member] if key.chi_max is None else self._later_mps[key]

    def chi_limit(self, key: MpsKey) -> float:
        return self[key].chi_max or self._found_chi

    def work_for(self, key: MpsKey, source: MpsKey) -> list[Assignment]:
        chi, begun = key.chi_max, self._later_mps.get(key)
        if chi is None or (begun and begun.has_settled(self.generator)):
            return []
        task: Task
        if chi < self[source].reached_chi:
            # A sweep would carry any state but the lowest away, towards that one.
            task = Coarsen(key, self[source], relax=len(self._members) == 1 and not self._handed_in)
        else:
            # A member is kept orthogonal to those below it in its sector, which must first be as fine.
            lower = []
            for member in range(key.member):
                if self._members[member].charges == self[source].charges:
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
        return self.generator.symmetry.charges(self._members[0].charges)

    def mean_charges(self, best: Sequence[MpsKey]) -> list[float]:
        psi = self._first_psi
        return mean_charges_of_members(self.describe(best)["ground_states"], psi.L, psi.chinfo.mod)

    @property
    def default_chi(self) -> int | None:
        return GENEROUS_CHI if self._converge and self._handed_in else self._wanted_chi

    @property
    def is_real(self) -> bool:
        arrays = [member.arrays["data"] for member in self._members]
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
        return len(self._members) == 1 and abs(np.sum(self.psi(key).expectation_value("Sz"))) < 0.25

    def warnings(self, best: MpsKey) -> tuple[RunWarning, ...]:
        state, H = self[best], self.generator
        # With converge, it is for the error estimates to judge the variance.
        poor = [] if self._converge else [*about_the_variance(state.variance, state.scale(H))]
        others = [self[self._finest_below(member, MAX_CHI + 1)] for member in range(1, len(self._members))]
        if stalled := [each for each in (state, *others) if each.is_badly_stalled(H)]:
            worst = max(stalled, key=lambda each: each.variance)
            poor = [stalled_sweeps(worst, worst.has_ample_room)]
        return *self._dmrg_warnings, *self._member_warnings, *poor

    def describe(self, best: Sequence[MpsKey]) -> dict[str, Any]:
        if not best:
            return {}
        states, tenpy_charges = [self[key] for key in best], self.generator.symmetry.charges
        weights = probabilities([state.energy for state in states], self._params.temperature)
        members = [
            keys.GROUND_STATE.write(state, charges=list(tenpy_charges(state.charges)), probability=weight)
            for state, weight in zip(states, weights, strict=True)
        ]
        return {"ground_states": members}

    def to_stored(self) -> dict[str, Any]:
        return keys.LOW_STATES.write(
            self,
            search=self._search.to_stored() if self._search else None,
            members=[member.to_stored() for member in self._members],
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

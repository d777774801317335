"""Which of the low states are the members of the reference state, and what the user must know about that."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from functools import partial
from math import exp
from typing import Any

import numpy as np

from ...model.hamiltonian import Hamiltonian
from ...model.magnetization import Magnetization
from ...model.system import System
from ...parameters.options import Settings
from ...scheduling.tasks import Assignment
from ...tensors.blocks import Tensor
from ...tensors.mps import Mps, to_arrays, total_charge
from ...tensors.sectors import Sectors
from ...warning_kinds import RunWarning, WarningKind
from ..charges import another_sz_is_lower, refusal_of_the_sz
from ..reference import LeftOutStates
from .boltzmann import BEYOND_THE_NEXT
from .dmrg_state import DmrgState
from .search import TRIALS, OtherSectors, SearchAccuracy, StateSearch
from .singlets import require_singlets
from .warnings import (
    OF_THE_HANDED_IN,
    degenerate_ground_state,
    dmrg_was_overtaken,
    handed_in_is_not_lowest,
    incomplete_boltzmann_sum,
    other_parity_is_lower,
    too_many_ground_states,
    unresolved_ground_states,
)

_NOTICEABLE = 3e-3
"""A Boltzmann sum that leaves out more probability gives a warning. It is three times what a sum aims at."""
_LEAST_FACTOR = 1e-100
"""A smaller Boltzmann factor counts as zero, before its square underflows."""
_UNRESOLVED = 1e-3
"""A mean over states whose energies have larger errors, in their units, gives a warning. The value is below
the gap of a critical chain of a thousand sites."""


class Members:
    """It has a `StateSearch` look around the ``first`` state, and chooses among the states that this finds.

    A state that the user has ``handed_in`` is never replaced. If it stands ``alone``, other states only give
    warnings. Under SU(2), ``rough_energy`` is that of the state from TeNPy, whose singlet part is ``first``.
    """

    def __init__(
        self,
        system: System,
        settings: Settings,
        H: Hamiltonian,
        first: DmrgState,
        accuracy: SearchAccuracy,
        stored: Mapping[str, Any],
        *,
        handed_in: bool,
        alone: bool,
        is_rough: bool,
        rough_energy: float | None,
    ) -> None:
        self._H, self._first, self._rough_energy = H, first, rough_energy
        self._handed_in, self._alone = handed_in, alone
        earlier = [DmrgState.from_stored(member, first) for member in stored.get("members", ())]
        self.states = earlier or [first]
        """The members, ascending in energy."""
        self.missing_probability = 0.0
        self.warnings: list[RunWarning] = []

        # The members of an earlier job all stay, so that a smaller limit loses none of their recursions.
        params, check = settings.ground_state_params, settings.krylov_params.check
        self._params = params = replace(
            params,
            max_states=max(params.max_states, len(earlier)),
            degenerate="warn" if alone else params.degenerate,
        )
        self._spin = Magnetization.of(system) if params.sectors == "auto" else None
        self._reversal: Callable[[Mps], list[Tensor] | None] | None = None
        """The symmetry of H that leads from a state to its Kramers partner, if there is one."""
        others = self._other_sectors() if check or not alone else OtherSectors()
        if check or params.temperature or params.sectors == "search":
            starts = TRIALS
        else:  # Without the check, the least that can show a degeneracy has to do.
            starts = int(params.degenerate == "average")
        self._wants_search = bool(starts or is_rough or self._reversal or others != OtherSectors())
        self._search: StateSearch | None = None
        if self._wants_search or stored.get("search"):
            self._search = StateSearch(
                H,
                first,
                params,
                accuracy,
                stored.get("search"),
                handed_in=handed_in,
                is_rough=is_rough,
                starts=starts,
                others=others,
                least_members=len(earlier),
            )

    def _other_sectors(self) -> OtherSectors:
        """Where ``sectors: auto`` has to look. A partner that follows by symmetry needs no search."""
        spin, H, own = self._spin, self._H, self._first.charges
        if spin is None:
            return OtherSectors()
        state = self._first.tensors(H.sites)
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
            if self._reversal and (image := self._reversal(state.tensors(self._H.sites))):
                chi_max = state.chi_max or state.reached_chi
                result.append(replace(state, arrays=to_arrays(image), chi_max=chi_max))
        return result

    # Searching, and choosing among what was found.

    @property
    def ready(self) -> list[Assignment]:
        return self._search.ready if self._search and self._wants_search else []

    def notice(self, done: Hashable) -> None:
        assert self._search is not None
        self._search.notice(done)

    def choose(self) -> None:
        """Take the members from the search, if that has come to an end."""
        if self._search and not self._search.ready:
            self.states, self.missing_probability, self.warnings = self._chosen_from(self._search)
            require_singlets(self._H, self.states, self._rough_energy)
            self._search.least_members = len(self.states)

    def _chosen_from(self, search: StateSearch) -> tuple[list[DmrgState], float, list[RunWarning]]:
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
        Sz, lower_Sz = (self._spin.total(state.tensors(self._H.sites)) for state in (own, lower))
        finding = another_sz_is_lower(Sz, own.energy, lower_Sz, lower.energy)
        if not self._alone:
            raise refusal_of_the_sz(finding, self._handed_in)
        return RunWarning(WarningKind.NOT_THE_LOWEST_STATE, f"{finding} {OF_THE_HANDED_IN}")

    def _of_degenerate_states(self, states: list[DmrgState]) -> tuple[list[DmrgState], list[RunWarning]]:
        """The members among the ground states. Under SU(2) only singlets can be, as long as there is one."""
        H, symmetry = self._H, self._H.symmetry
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

    def go_on(self, factor: float) -> bool:
        """Search on, to lower the `missing_probability` by this factor. Return whether there can be more."""
        if self._search is None or len(self.states) >= self._params.max_states or not self.left_out_states():
            return False
        self._search.go_on_until(factor * self.missing_probability)
        return True

    def left_out_states(self) -> list[LeftOutStates]:
        if self._search is None or not (self._params.temperature and self.missing_probability):
            return []
        found = self._search.found()

        def factor(energy: float) -> float:
            return exp(-max(energy - found[0].energy, 0.0) / self._params.temperature)

        shares = [LeftOutStates(factor(state.energy), (state,)) for state in found[len(self.states) :]]
        for energy, trial in self._search.next_states():
            # A symmetry may keep A from acting on the trial, so the two states below it are samples too.
            below = [state for state in found if state.charges == trial.charges][-2:]
            shares.append(LeftOutStates(factor(energy), (trial,)))
            shares.append(LeftOutStates((BEYOND_THE_NEXT - 1) * factor(energy), (trial, *below)))
        shares = [share for share in shares if share.probability > _LEAST_FACTOR]
        total = sum(share.probability for share in shares)
        return [LeftOutStates(self.missing_probability * (p / total), samples) for p, samples in shares]

    def search_to_stored(self) -> dict[str, Any] | None:
        return self._search.to_stored() if self._search else None

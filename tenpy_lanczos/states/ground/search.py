"""The search for the lowest states. It confirms or replaces DMRG's state, and finds those of a Boltzmann sum.

Every charge sector in question has trial states, which start at random and are kept orthogonal to the states
found there. The most promising trial is made more accurate until it is either converged, and then counts as
found, or clearly too high to matter. Decisions wait until no trial is under way, so that they do not depend
on the number of workers.
"""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from math import inf, log
from typing import Any

import numpy as np

from ...model.hamiltonian import Hamiltonian
from ...parameters.options import GroundStateParams
from ...scheduling.tasks import Assignment, Task
from ...storage import keys
from ...tensors.blocks import Charge
from ...tensors.elements import matrix_elements
from ...tensors.mpo import Mpo
from ...tensors.sectors import Sectors
from .boltzmann import Choice, Level, lowest_levels, thermal_levels
from .dmrg_state import DmrgState
from .scan import SectorScan
from .trials import SectorSearch, StartTrial, SweepTrial

_TRIAL_CHI = 24
"""The bond dimension at which a trial starts, and at which a sweep costs little."""
_SCAN_CHI = 8
"""The same for a sector that is only scanned. A trial that may matter grows anyway."""
TRIALS, _TRIALS_AFTER_DISAGREEMENT = 2, 5
"""So many trials must end too high before a sector with members is closed, and half as many in another
sector. Two is the least that can disagree. A disagreement shows that starts get stuck, and more of them are
needed."""
_FEW_SECTORS = 12
"""``sectors: search`` visits every sector of a model that has no more than these."""
_RIVAL_LANDMARKS = 5
"""The scan over Sz begins with so many sectors: both ends, and three between."""
_SHARPER = 1e-2
"""Under ``converge``, states that seem degenerate get their energies more precisely by this factor,
since a mean over states that are merely close would be wrong."""
_ORTHOGONAL = 1e-3
"""States with a smaller overlap count as different ones. Its square, 1e-6, is a negligible weight."""


@dataclass(frozen=True)
class SearchAccuracy:
    """How far a state is converged before it counts as found."""

    first_chi: float
    """The limit on the bond dimension under which the first state was found."""
    chi_max: int
    energy_error: float | None = None
    """With ``converge``, a state whose energy has this error may stop short of `chi_max`."""
    missing_probability: float = 1.0
    """With ``converge``, the probability that a Boltzmann sum may leave out."""


@dataclass(frozen=True)
class OtherSectors:
    """The sectors that ``sectors: auto`` looks at, beside that of the first state."""

    partner: Charge | None = None
    """That of the Kramers partner, whose states may become members."""
    rivals: tuple[Charge, ...] = ()
    """Those that a field may have lowered, nearest first. They hold no members, and are only compared."""


class StateSearch:
    """The `Planner` of the search.

    ``first`` is the state from TeNPy, or the one that the user has ``handed_in``. If it ``is_rough``, it is
    only a start that the search has to converge. So many ``starts`` must end too high before a sector with
    members is closed, and with none the first state's sector is not searched.
    A Boltzmann sum keeps at least `least_members`, since their recursions may have been computed already.
    """

    def __init__(
        self,
        H: Hamiltonian,
        first: DmrgState,
        params: GroundStateParams,
        accuracy: SearchAccuracy,
        stored: Mapping[str, Any] | None,
        *,
        handed_in: bool,
        is_rough: bool,
        starts: int,
        others: OtherSectors,
        least_members: int,
    ) -> None:
        self._H, self.first, self._params, self._accuracy = H, first, params, accuracy
        self.handed_in, self._starts, self._others = handed_in, starts, others
        self._all_sectors, self.least_members = Sectors(H.sites), least_members
        self._sectors = [SectorSearch(first.charges, trials=[self._larger(first) if is_rough else first])]
        self.starts_disagree = False
        self.overtaken_at: float | None = None
        """The energy at which the first state ended, if a random start has found another state below it."""
        if stored:
            self._continue_from(stored)
        self.ready: list[Assignment] = []
        self._plan()

    def _continue_from(self, stored: Mapping[str, Any]) -> None:
        self._sectors = [SectorSearch.from_stored(sector, self.first) for sector in stored["sectors"]]
        self.starts_disagree, self.overtaken_at = stored["starts_disagree"], stored["overtaken"]
        # The states that were found stay as accurate as they are, so their rivals must be judged alike.
        before = SearchAccuracy(**keys.SEARCH_ACCURACY.read(stored["accuracy"]))
        missing = min(self._accuracy.missing_probability, before.missing_probability)
        self._accuracy = replace(before, missing_probability=missing)

    def to_stored(self) -> dict[str, Any]:
        sectors = [sector.to_stored() for sector in self._sectors]
        return keys.SEARCH.write(self, sectors=sectors, accuracy=keys.SEARCH_ACCURACY.write(self._accuracy))

    def notice(self, done: Hashable) -> None:
        self._plan()

    def go_on_until(self, missing_probability: float) -> None:
        """Search further, until a Boltzmann sum leaves out no more than this."""
        self._accuracy = replace(self._accuracy, missing_probability=missing_probability)
        self._plan()

    def level(self, state: DmrgState) -> Level:
        return state.level(self._H)

    def found(self) -> list[DmrgState]:
        """The converged states of all sectors, lowest first."""
        return sorted((state for sector in self._sectors for state in sector.found), key=lambda s: s.energy)

    def next_states(self) -> list[tuple[float, DmrgState]]:
        """The most promising trial of each sector, after the lowest energy that it may turn out to have.

        At a temperature, a sector of which no state is known is taken to be as crowded as the most crowded
        one, such as a band of one particle. Its energy is lowered by that entropy times T.
        """
        T, result = self._params.temperature, []
        known = [
            np.array([state.energy for state in sector.found]) for sector in self._sectors if sector.found
        ]
        crowding = max(np.exp((E.min() - E) / T).sum() for E in known) if T and known else 1.0
        for sector in self._sectors:
            if sector.begun_trials:
                trial = min(sector.begun_trials, key=self._lowest_possible)
                result.append(
                    (self._lowest_possible(trial) - T * log(1 if sector.found else crowding), trial)
                )
        return result

    def lower_elsewhere(self) -> DmrgState | None:
        """A state of the `OtherSectors` that is known to lie below all with the charges of the first."""
        if not (own := self._sectors[0].found):
            return None
        lowest = min(own, key=lambda state: state.energy)
        lower = [
            state
            for sector in self._sectors
            if sector.charges in (self._others.partner, *self._others.rivals)
            for state in (*sector.found, *sector.begun_trials)
            if state.energy < lowest.lowest_possible(self._H)
            or (self._is_converged(state) and self.level(state).is_below(self.level(lowest)))
        ]
        return min(lower, key=lambda state: state.energy, default=None)

    def choice(self) -> Choice:
        """Which of the states found so far are members, and how low a further one would have to be."""
        params, levels = self._params, list(map(self.level, self.found()))
        if not levels:
            return Choice(0, inf)
        if self._others.partner and self.found()[0] is self.lower_elsewhere():
            return Choice(1, -inf)  # The run will be refused.
        if self.handed_in and levels[0].is_below(self.level(self.first)):
            return Choice(1, -inf)  # The user's state is never replaced, so there is no more to learn.
        if params.temperature:
            next_energies = [energy for energy, _ in self.next_states()]
            missing, least = self._accuracy.missing_probability, self.least_members
            return thermal_levels(
                levels, next_energies, params.temperature, params.max_states, missing, least
            )
        return lowest_levels(levels, params.max_states + 1 if params.degenerate == "average" else 2)

    def _plan(self) -> None:
        """Take decisions, one at a time, until one of them leads to work or none is left."""
        self.ready = list(self._trial_tasks())
        decisions = (
            self._open_sectors,
            self._follow_the_best,
            self._sharpen,
            self._scan_sectors,
            self._add_trials,
            self._try_rivals,
        )
        while not self.ready and any(decide() for decide in decisions):
            self.ready = list(self._trial_tasks())

    def _trial_tasks(self) -> Iterator[Assignment]:
        near = self._near_sectors()
        for sector in self._sectors:
            charges = self._H.symmetry.describe(sector.charges)
            description = f"Search for state {len(sector.found) + 1} with {charges}"
            for place, trial in enumerate(sector.trials):
                task: Task
                if trial is None:
                    chi = min(_TRIAL_CHI if sector.charges in near else _SCAN_CHI, self._accuracy.chi_max)
                    task = StartTrial(place, tuple(sector.found), sector.charges, chi)
                elif not trial.has_settled(self._H, roughly=True):
                    # A trial need not avoid a state that lies above it, since that one may be unconverged.
                    lower = [s for s in sector.found if not self.level(trial).is_below(self.level(s))]
                    task = SweepTrial(place, tuple(lower), trial)
                else:
                    continue
                yield Assignment(task, sector, (sector.charges, place), description)

    # The decisions. Each returns whether it has changed anything.

    def _open_sectors(self) -> bool:
        """Give a trial to each sector that may hold a member, and has no trial yet."""
        known = {sector.charges for sector in self._sectors}
        self._sectors += [SectorSearch(charges) for charges in sorted(self._near_sectors() - known)]
        return sum(self._fill_trials(sector, 1) for sector in self._sectors) > 0

    def _follow_the_best(self) -> bool:
        """Take the most promising trial as found, or have it made more accurate."""
        trials = [
            (sector, place, trial)
            for sector in self._sectors
            if sector.charges not in self._others.rivals
            for place, trial in enumerate(sector.begun_trials)
        ]
        if not trials:
            return False
        sector, place, trial = min(trials, key=lambda candidate: self._lowest_possible(candidate[2]))
        if self._lowest_possible(trial) > self.choice().ceiling:
            return False
        if self._is_converged(trial):
            self._admit(sector, trial)
        else:
            sector.trials[place] = self._improved(trial)
        return True

    def _improved(self, trial: DmrgState) -> DmrgState:
        """The trial as it asks for one more sweep, with more room if it needs that."""
        return replace(trial, energy_drop=inf) if self._is_large_enough(trial) else self._larger(trial)

    def _sharpen(self) -> bool:
        """Make a trial again of a ground state that only its error may make degenerate with another."""
        count = self.choice().count
        if self._params.temperature or self._params.degenerate != "average" or count < 2:
            return False
        for state in self.found()[:count]:
            if not self._is_large_enough(state, _SHARPER):
                sector = next(sector for sector in self._sectors if sector.charges == state.charges)
                sector.found = [other for other in sector.found if other is not state]
                sector.trials = [self._larger(state)]
                return True
        return False

    def _scan_sectors(self) -> bool:
        """Give a rough trial to far sectors, which may hold a low state behind a barrier."""
        if self._params.sectors != "search" or self.choice().ceiling == -inf:
            return False
        energies = self._lowest_energies()
        highest_member = self.found()[self.choice().count - 1].energy
        new = SectorScan(self._H.sites, self._all_sectors.dimensions).next_sectors(energies, highest_member)
        self._sectors += [SectorSearch(charges, trials=[None]) for charges in new]
        return bool(new)

    def _add_trials(self) -> bool:
        """Repeat from other starts.

        One can get stuck, above all if the model conserves more than it declares.
        """
        for sector in self._sectors:
            if trials := sector.begun_trials:
                best = min(level.energy + level.error for level in map(self.level, trials))
                self.starts_disagree |= bool(max(map(self._lowest_possible, trials)) > best)
        count = _TRIALS_AFTER_DISAGREEMENT if self.starts_disagree else self._starts
        with_members, near = self._charges_of_members(), self._near_sectors()
        sectors = [sector for sector in self._sectors if sector.charges in near]
        counts = [count if sector.charges in with_members else count // 2 for sector in sectors]
        return sum(map(self._fill_trials, sectors, counts)) > 0

    def _try_rivals(self) -> bool:
        """Once the members are known, try other values of Sz until one is lower or none can be."""
        rivals = self._others.rivals
        if not rivals or self.choice().ceiling == -inf or self.lower_elsewhere():
            return False
        lowest = self.level(self.found()[0])
        tried = [sector for sector in self._sectors if sector.charges in rivals]
        for sector in sorted(tried, key=lambda sector: sector.begun_trials[0].energy):
            (trial,) = sector.begun_trials
            if not self._is_converged(trial) and self._lowest_possible(trial) < lowest.energy - lowest.error:
                sector.trials = [self._improved(trial)]
                return True
        energies = self._lowest_energies()
        scan = SectorScan(self._H.sites, {*rivals, *energies}, _RIVAL_LANDMARKS)
        new = scan.next_sectors(energies, lowest.energy) if tried else list(rivals[:2])
        self._sectors += [SectorSearch(charges, trials=[None]) for charges in new]
        return bool(new)

    def _lowest_energies(self) -> dict[Charge, float]:
        return {
            sector.charges: min(state.energy for state in states)
            for sector in self._sectors
            if (states := [*sector.found, *sector.begun_trials])
        }

    def _fill_trials(self, sector: SectorSearch, count: int) -> bool:
        """Bring the number of a sector's trials up to ``count``, and return whether that added any."""
        is_exhausted = len(sector.found) >= self._all_sectors.dimensions[sector.charges]
        is_wanted = self._starts or sector.charges == self._others.partner
        if not is_wanted or is_exhausted or len(sector.trials) >= count:
            return False
        if self.choice().ceiling == -inf:
            return False
        sector.trials += [None] * (count - len(sector.trials))
        return True

    def _admit(self, sector: SectorSearch, state: DmrgState) -> None:
        """Count a converged trial as found, and drop the higher states that it shows to be unconverged."""
        higher = [other for other in sector.found if self.level(state).is_below(self.level(other))]
        if higher and len(higher) == len(sector.found) and sector is self._sectors[0]:
            lowest = min(higher, key=lambda other: other.energy)
            # With a large overlap it would be the same state, only better converged.
            if self.overtaken_at is None and abs(self._overlap(state, lowest)) ** 2 < 0.5:
                self.overtaken_at = lowest.energy
        for other in higher:
            # DMRG's state may be unconverged, and so hide a part of some level from the trials.
            may_hide = other is self.first and not self.handed_in and other.variance > self._H.noise
            if may_hide or abs(self._overlap(state, other)) > _ORTHOGONAL:
                sector.found = [kept for kept in sector.found if kept is not other]
        self.starts_disagree |= bool(higher)
        sector.found.append(state)
        sector.trials = []

    def _overlap(self, bra: DmrgState, ket: DmrgState) -> complex:
        sites = self._H.sites
        return matrix_elements([bra.tensors(sites)], Mpo.identity(sites), ket.tensors(sites))[0, 0]

    def _near_sectors(self) -> set[Charge]:
        """The sectors that are searched with care. Any others are only scanned."""
        near, dimensions = {self.first.charges}, self._all_sectors.dimensions
        if self.found():
            near |= self._H.symmetry.competing_sectors(self.first.charges, dimensions)
            near |= {self._others.partner} if self._others.partner else set()
            if self._params.sectors == "search":
                with_members = self._charges_of_members()
                near |= {q for q, dim in dimensions.items() if dim == 1 or len(dimensions) <= _FEW_SECTORS}
                near = near.union(with_members, *map(self._all_sectors.neighbours, with_members))
        return near

    def _charges_of_members(self) -> set[Charge]:
        return {state.charges for state in self.found()[: self.choice().count]}

    def _larger(self, trial: DmrgState) -> DmrgState:
        return trial.with_room(min(2 * (trial.chi_max or trial.reached_chi), self._accuracy.chi_max))

    def _is_large_enough(self, state: DmrgState, factor: float = 1.0) -> bool:
        accuracy, chi = self._accuracy, state.chi_max or self._accuracy.first_chi
        if state is self.first and (self.handed_in or accuracy.energy_error is None):
            return True
        is_exact = state.variance <= self._H.noise_at(state.energy)
        is_precise = self.level(state).error <= factor * (accuracy.energy_error or 0)
        has_room = state.reached_chi < chi and (state.has_ample_room or not state.is_badly_stalled(self._H))
        return is_exact or is_precise or chi >= accuracy.chi_max or has_room

    def _is_converged(self, state: DmrgState) -> bool:
        return self._is_large_enough(state) and state.has_settled(self._H)

    def _lowest_possible(self, trial: DmrgState) -> float:
        """The lowest energy that a trial may turn out to have."""
        if self._is_converged(trial):
            return trial.energy - self.level(trial).error
        return trial.lowest_possible(self._H)

"""The search for the lowest states, which confirms or replaces DMRG's and finds the members of an ensemble.

Every sector in question has scouts: rough states from random starts, orthogonal to the states found
there. The most promising one is made more accurate until it is either found, or certainly too high.
Decisions wait until no scout is under way, so that they do not depend on the workers.
"""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from math import inf
from typing import Any

from ..ground_state import ensemble
from ..ground_state.ensemble import Choice, Level
from ..krylov.problem import Problem
from ..parameters.options import GroundStateParams
from ..tensors.blocks import Charge
from ..tensors.contraction import matrix_elements
from ..tensors.mpo import Mpo
from ..tensors.sectors import Sectors
from .low_state import ROUGHLY_SETTLED, SETTLED, LowState
from .scouts import RandomStart, ScoutSweep, Sector
from .work import Assignment

_SCOUT_CHI = 24
_SCOUTS = {False: 2, True: 5}
"""In a sector with members, by whether any two starts have disagreed. Other sectors get half as many."""
_FEW_SECTORS = 12
_ORTHOGONAL = 1e-3


@dataclass(frozen=True)
class Accuracy:
    """How far a state is converged before it counts as found."""

    first_chi: float
    """The limit under which the first state was found."""
    chi_max: int
    energy_error: float | None = None
    """With ``converge``: the error at which a state may stop short of `chi_max`."""
    missing: float = 1.0
    """With ``converge``: the probability that a Boltzmann sum may leave out."""


@dataclass(frozen=True)
class Purpose:
    handed_in: bool
    """Whether the first state is the user's, and not TeNPy's."""
    is_rough: bool
    """Whether it is only a start, which the search converges."""
    confirms: bool
    """Whether to look for other states."""


class LevelSearch:
    """A `Planner`."""

    def __init__(
        self,
        problem: Problem,
        first: LowState,
        params: GroundStateParams,
        accuracy: Accuracy,
        purpose: Purpose,
        stored: Mapping[str, Any] | None,
    ) -> None:
        self._problem, self.first, self._params = problem, first, params
        self._accuracy, self.handed_in, self._confirms = accuracy, purpose.handed_in, purpose.confirms
        self._all = Sectors(problem.sites)
        self._sectors = [Sector(first.charges, scouts=[self._larger(first) if purpose.is_rough else first])]
        self._starts_disagree = False
        self.overtaken: float | None = None
        """The energy at which the first state ended, if a random start has found another below it."""
        if stored:
            self._sectors = [Sector.from_stored(sector, first) for sector in stored["sectors"]]
            self._starts_disagree, self.overtaken = stored["starts_disagree"], stored["overtaken"]
            # The states that were found stay as accurate as they are, and so must their rivals.
            missing = min(accuracy.missing, stored["accuracy"]["missing"])
            self._accuracy = Accuracy(**{**stored["accuracy"], "missing": missing})
        self.ready: list[Assignment] = []
        self._plan()

    def to_stored(self) -> dict[str, Any]:
        return {
            "sectors": [sector.to_stored() for sector in self._sectors],
            "starts_disagree": self._starts_disagree,
            "overtaken": self.overtaken,
            "accuracy": dict(vars(self._accuracy)),
        }

    def notice(self, done: Hashable) -> None:
        self._plan()

    def widen(self, missing: float) -> None:
        """Go on until a Boltzmann sum leaves out no more than this."""
        self._accuracy = replace(self._accuracy, missing=missing)
        self._plan()

    def level(self, state: LowState) -> Level:
        return state.level(self._problem.scale)

    def found(self) -> list[LowState]:
        """Lowest first."""
        return sorted((state for sector in self._sectors for state in sector.found), key=lambda s: s.energy)

    def choice(self) -> Choice:
        params, levels = self._params, list(map(self.level, self.found()))
        if not levels:
            return Choice(0, inf)
        if self.handed_in and levels[0].is_below(self.level(self.first)):
            return Choice(1, -inf)  # it is not replaced, so there is no more to learn
        if params.temperature:
            frontier = [
                min(map(self._floor, scouts)) for sector in self._sectors if (scouts := _born(sector))
            ]
            missing = self._accuracy.missing
            return ensemble.thermal_levels(levels, frontier, params.temperature, params.max_states, missing)
        return ensemble.lowest_levels(levels, params.max_states + 1 if params.degenerate == "average" else 2)

    def describe(self, charges: Charge) -> str:
        return self._problem.symmetry.describe(charges)

    def is_invariant(self, state: LowState) -> bool:
        return not self._problem.symmetry.spin(state.charges)

    def _overlap(self, bra: LowState, ket: LowState) -> complex:
        sites = self._problem.sites
        return matrix_elements([bra.tensors(sites)], Mpo.identity(sites), ket.tensors(sites))[0, 0]

    def _plan(self) -> None:
        self.ready = list(self._scouting())
        while not self.ready and (
            self._open_sectors() or self._follow_the_best() or self._send_more_scouts()
        ):
            self.ready = list(self._scouting())

    def _scouting(self) -> Iterator[Assignment]:
        for sector in self._sectors:
            stage = f"Search for state {len(sector.found) + 1} with {self.describe(sector.charges)}"
            for place, scout in enumerate(sector.scouts):
                key = sector.charges, place
                if scout is None:
                    chi = min(_SCOUT_CHI, self._accuracy.chi_max)
                    yield Assignment(
                        RandomStart(place, tuple(sector.found), sector.charges, chi), sector, key, stage
                    )
                elif not scout.has_settled(self._problem, ROUGHLY_SETTLED):
                    # Below a state that was found, a scout need not avoid it: that one may be unconverged.
                    lower = [
                        state for state in sector.found if not self.level(scout).is_below(self.level(state))
                    ]
                    yield Assignment(ScoutSweep(place, tuple(lower), scout), sector, key, stage)

    def _open_sectors(self) -> bool:
        """Give a scout to each sector that may hold a member, and has none."""
        if self.found():
            dimensions = self._all.dimensions
            wanted = self._problem.symmetry.rivals(self.first.charges, dimensions)
            if self._params.sectors == "search":
                wanted |= {q for q, dim in dimensions.items() if dim == 1 or len(dimensions) <= _FEW_SECTORS}
                wanted = wanted.union(*map(self._all.around, self._charges_of_members()))
            self._sectors += [
                Sector(q) for q in sorted(wanted - {sector.charges for sector in self._sectors})
            ]
        return sum(self._have_scouts(sector, 1) for sector in self._sectors) > 0

    def _follow_the_best(self) -> bool:
        """Take the most promising scout as found, or have it made more accurate."""
        scouts = [
            (sector, place, scout) for sector in self._sectors for place, scout in enumerate(_born(sector))
        ]
        if not scouts:
            return False
        sector, place, scout = min(scouts, key=lambda entry: self._floor(entry[2]))
        if self._floor(scout) > self.choice().ceiling:
            return False
        if self._is_final(scout):
            self._admit(sector, scout)
        elif self._is_large_enough(scout):
            sector.scouts[place] = replace(scout, drop=inf)  # one more sweep
        else:
            sector.scouts[place] = self._larger(scout)
        return True

    def _larger(self, scout: LowState) -> LowState:
        return scout.with_room(min(2 * scout.reached_chi, self._accuracy.chi_max))

    def _send_more_scouts(self) -> bool:
        """One start can end in the wrong place, above all where the model conserves more than it declares."""
        for sector in self._sectors:
            scouts = _born(sector)
            if scouts and max(map(self._floor, scouts)) > min(
                self.level(s).energy + self.level(s).error for s in scouts
            ):
                self._starts_disagree = True
        count, with_members = _SCOUTS[self._starts_disagree], self._charges_of_members()
        counts = [count if sector.charges in with_members else count // 2 for sector in self._sectors]
        return sum(map(self._have_scouts, self._sectors, counts)) > 0

    def _have_scouts(self, sector: Sector, count: int) -> bool:
        """Bring their number up to ``count``, and tell whether that added any."""
        is_exhausted = len(sector.found) >= self._all.dimensions[sector.charges]
        if not self._confirms or is_exhausted or len(sector.scouts) >= count or self.choice().ceiling == -inf:
            return False
        sector.scouts += [None] * (count - len(sector.scouts))
        return True

    def _admit(self, sector: Sector, state: LowState) -> None:
        higher = [other for other in sector.found if self.level(state).is_below(self.level(other))]
        if higher and len(higher) == len(sector.found) and sector is self._sectors[0]:
            lowest = min(higher, key=lambda other: other.energy)
            if (
                self.overtaken is None and abs(self._overlap(state, lowest)) ** 2 < 0.5
            ):  # not just a better one
                self.overtaken = lowest.energy
        for other in higher:
            # DMRG's state may be unconverged, and so hide part of a level from the scouts.
            may_hide = other is self.first and not self.handed_in and other.variance > self._problem.noise
            if may_hide or abs(self._overlap(state, other)) > _ORTHOGONAL:
                sector.found = [kept for kept in sector.found if kept is not other]
        self._starts_disagree |= bool(higher)
        sector.found.append(state)
        sector.scouts = []

    def _charges_of_members(self) -> set[Charge]:
        return {state.charges for state in self.found()[: self.choice().count]}

    def _is_large_enough(self, state: LowState) -> bool:
        accuracy, chi = self._accuracy, state.chi_max or self._accuracy.first_chi
        if state is self.first and (self.handed_in or accuracy.energy_error is None):
            return True
        is_precise = state.variance <= self._problem.noise_at(state.energy) or self.level(state).error <= (
            accuracy.energy_error or 0
        )
        return is_precise or chi >= accuracy.chi_max or state.reached_chi < chi

    def _is_final(self, state: LowState) -> bool:
        return self._is_large_enough(state) and state.has_settled(self._problem, SETTLED)

    def _floor(self, scout: LowState) -> float:
        """The lowest energy that a scout may turn out to have."""
        return (
            scout.energy - self.level(scout).error
            if self._is_final(scout)
            else scout.floor(self._problem.scale)
        )


def _born(sector: Sector) -> list[LowState]:
    return [scout for scout in sector.scouts if scout is not None]

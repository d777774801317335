"""All work on a finite system after DMRG."""

from collections.abc import Iterator, Mapping, Sequence
from statistics import fmean
from typing import Any

import tenpy

from ...correlator.accuracy import ConvergeTarget
from ...methods import METHODS
from ...model.system import System
from ...operators.requests import Request
from ...parameters.options import Settings
from ...results.entry import Entry
from ...results.stored import entry_from_stored, entry_to_stored
from ...scheduling.executor import as_if_sent
from ...scheduling.tasks import Planner
from ...states.reference import MpsKey, ReferenceState
from ...states.workspace import Workspace
from ...storage.older_formats import current_entries, kept_cuts
from ...storage.vectors import Store
from ..planner import RunPlanner, StateFacts
from .all_operators import AllOperators
from .contribution_planner import RunContext


class FinitePlanner(RunPlanner):
    def __init__(
        self,
        system: System,
        reference: ReferenceState,
        settings: Settings,
        requests: Sequence[Request],
        stored: Mapping[str, Any],
    ) -> None:
        self._system, self.reference, self._requests = system, reference, requests
        self._earlier: Sequence[Entry] = [*map(entry_from_stored, current_entries(stored))]
        self._kept_cuts = kept_cuts(stored)
        method = METHODS[settings.krylov_params.method]
        settings = settings.with_chi(reference.default_chi or method.chi_for_unlimited(reference.start_chi))
        target = ConvergeTarget.of(settings.krylov_params)
        self._context = RunContext(settings, method, reference, frozenset(), set(), target)
        self._operators: AllOperators | None = None
        """It is None while the reference state is being prepared."""
        super().__init__()

    def _phases(self) -> Iterator[Sequence[Planner]]:
        reference, target, self._context.lost = self.reference, self._context.target, self._lost
        while True:
            # 1. Prepare the reference state: search for degenerate or low states, or cool a purification.
            if reference.ready:
                yield [reference]

            # 2. Make the vectors and the matrices of each operator, until each map is good as a whole.
            self._context.shared_files.clear()
            operators = self._operators = AllOperators(
                self._system,
                self._context,
                self._requests,
                self._earlier,
                self._kept_cuts,
            )
            while True:
                if operators.finished and target:
                    operators.restart_inaccurate_maps(target)
                if operators.finished:
                    break
                yield [*operators.planners.values()]

            # 3. Go round again if an operator has too much weight in the states that a sum leaves out.
            operators.evaluate_finished()
            factor = min(planner.wanted_factor() for planner in operators.planners.values())
            entries = operators.entries()
            if factor == 1 or not reference.add_members(factor):
                return
            self._earlier, self._operators = entries, None

    def _workspace(self, store: Store) -> Workspace:
        return Workspace(as_if_sent(self.reference.generator), store)

    def _go_on(self) -> None:
        super()._go_on()
        if self._operators:
            self._operators.evaluate_finished()

    # How far the run has come.

    @property
    def is_preparing(self) -> bool:
        return self._operators is None

    def progress(self) -> float:
        if self._operators is None:
            return 0.0
        return fmean(planner.status().progress for planner in self._operators.planners.values())

    def _finest_mps(self, member: int = 0) -> MpsKey:
        return self._operators.finest_mps(member) if self._operators else MpsKey(member, None)

    # What the output holds. While the reference state is being prepared, it keeps the earlier entries.

    def psi(self) -> tenpy.MPS:
        return self.reference.psi(self._finest_mps())

    def facts(self) -> StateFacts:
        reference, finest = self.reference, [*map(self._finest_mps, range(self.reference.member_count))]
        return StateFacts(
            reference.energy(finest[0]), reference[finest[0]].variance, reference.mean_charges(finest)
        )

    def entries(self) -> Sequence[Entry]:
        return self._operators.entries() if self._operators else self._earlier

    def files(self) -> set[str]:
        contributions = [each for entry in self.entries() for each in entry.contributions]
        return {
            name for each in contributions for recursion in each.recursions() for name in recursion.files()
        }

    def retired_files(self) -> set[str]:
        return self._context.retired - self.files()

    def to_stored(self) -> dict[str, Any]:
        members = range(0 if self.is_preparing else self.reference.member_count)
        return {
            "spectra": [*map(entry_to_stored, self.entries())],
            "low_states": self.reference.to_stored(),
            **self.reference.describe([*map(self._finest_mps, members)]),
        }

"""The work on all operators of a run, once its reference state is prepared, and the entries that it
leaves."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...correlator.accuracy import ConvergeTarget
from ...correlator.correlator import Correlator
from ...correlator.source import Source
from ...model.periods import Translations, shortest_period
from ...model.system import System
from ...operators.requests import Request, over_one_period
from ...operators.waves import WavePath
from ...results.entry import Cuts, Entry, OperatorInfo, RunInfo
from ...results.evaluation import evaluated
from ...states.order import LocalStates
from ...states.reference import MpsKey
from .conjugates import find_conjugates
from .contribution_planner import RunContext
from .operator_planner import OperatorPlanner
from .stages import ConvergingStages, GivenStage


class AllOperators:
    """It has an `OperatorPlanner` for each operator that needs recursions, which goes on from its entry among
    the ``earlier`` ones. ``kept_cuts`` are by label, and take the place of the default cuts."""

    def __init__(
        self,
        system: System,
        context: RunContext,
        asked: Sequence[Request],
        earlier: Sequence[Entry],
        kept_cuts: Mapping[str, Mapping[str, float]],
    ) -> None:
        self._system, self._context, self._kept_cuts = system, context, kept_cuts
        self._reference = reference = context.reference
        unchanged_members = reference.take_members()
        self._as_asked = self._over_one_period(asked)
        """The operators on the sites of the model, as the output describes them."""
        self._requests = requests = reference.embedded(self._as_asked)
        """The same on the sites of the reference state."""
        self._evaluated: dict[int, Entry] = {}
        """The finished entries, by their place among the requests."""
        self._limited_by_their_ends: set[WavePath] = set()

        begun = {entry.operator.label: entry for entry in earlier if not entry.source.recursion.conjugated}
        self._conjugates = find_conjugates(requests, begun) if reference.is_real else {}
        stages = ConvergingStages if context.target else GivenStage
        self.planners: dict[str, OperatorPlanner] = {}
        # If a site is asked for several times, the request that needs the most of it is the one that counts.
        by_need = sorted(requests, key=lambda A: (A.path is not None, A.is_origin))
        for label, request in {A.label: A for A in by_need if A.label not in self._conjugates}.items():
            cross = {B.label: B for A in requests if A.label == label for B in A.cross}
            stored = begun[label].contributions[:unchanged_members] if label in begun else ()
            was_checked = label in begun and begun[label].status.checked
            self.planners[label] = stages(context, request, [*cross.values()], stored, was_checked)
        # Only now does each operator know of all the files that the others can share with it.
        for planner in self.planners.values():
            planner.start()

    def _over_one_period(self, asked: Sequence[Request]) -> Sequence[Request]:
        """Give each origin the sources of one period, which is known only once the reference state is."""
        if not any(A.is_origin for A in asked):
            return asked
        lat = self._system.lat
        H, state = Translations(self._system), LocalStates(self._reference, lat)
        period = shortest_period(lat, lambda *move: H.keep_H(*move) and state.repeat(*move))
        return over_one_period(asked, lat, period)

    @property
    def finished(self) -> bool:
        return not any(planner.ready for planner in self.planners.values())

    def restart_inaccurate_maps(self, target: ConvergeTarget) -> None:
        """Judge each map as a whole, and let its sources go on if it misses the tolerance.

        Each source has converged against its own part of the curves, but those parts may cancel. The ends add
        to the error too. Where they leave room within the tolerance, the sources go on until they fit in.
        """
        for path in dict.fromkeys(A.path for A in self._requests if A.path and A.is_origin):
            self._limited_by_their_ends.discard(path)
            planners = {label: self.planners[label] for label in path.source_labels}
            sources = [Source(label, p.contributions, (), p.left_out()) for label, p in planners.items()]
            correlator = Correlator(sources, path)
            accuracy = correlator.accuracy(with_ends=path.is_of_the_bulk)
            if not accuracy.has_lines or (budget := accuracy.budget(target)).total <= target.tolerance:
                continue
            self._evaluated = {}
            ends = min(budget.causes.get("ends", 0.0), target.tolerance)
            allowed = max(np.sqrt(target.tolerance**2 - ends**2), ends)
            excess = correlator.accuracy().budget(target).total / allowed
            for planner in planners.values():
                if excess > 1 and planner.status().stop_reason == "converged":
                    planner.start(excess)
            if budget.limit == "ends":
                self._limited_by_their_ends.add(path)

    def finest_mps(self, member: int = 0) -> MpsKey:
        """The finest MPS of a member that any main recursion uses."""
        used = [planner.contributions[member].main.reference.chi_max for planner in self.planners.values()]
        return MpsKey(member, max(filter(None, used), default=None))

    # The entries.

    def entries(self) -> list[Entry]:
        """In the order asked for. Those that are unfinished have no findings."""
        return [self._evaluated.get(place) or self._entry(place) for place in range(len(self._requests))]

    def evaluate_finished(self) -> None:
        """Compute the poles, weights and errors of each operator that has just finished."""
        for place, request in enumerate(self._requests):
            if place not in self._evaluated and not self._planner_of(request).ready:
                self._evaluated[place] = evaluated(self._entry(place))

    def _planner_of(self, request: Request) -> OperatorPlanner:
        conjugate = self._conjugates.get(request.label)
        return self.planners[conjugate.source if conjugate else request.label]

    def _entry(self, place: int) -> Entry:
        request = self._requests[place]
        planner = self._planner_of(request)
        contributions, status = planner.contributions, planner.status()
        if conjugate := self._conjugates.get(request.label):
            contributions = tuple(map(conjugate.contribution, contributions))
        if status.finished and request.path in self._limited_by_their_ends:
            status = replace(status, stop_reason="ends")
        # The cross operators of an earlier job stay, although this one may not ask for them.
        cross = [B.label for B in request.cross]
        cross += [label for label in contributions[0].main.cross_overlaps if label not in cross]
        cuts = {
            key: cut for key, cut in self._context.settings.spectrum_params.cuts.items() if cut is not None
        }
        return Entry(
            operator=self._operator_info(self._as_asked[place]),
            run=self._run_info(planner),
            status=status,
            contributions=contributions,
            cross_labels=tuple(cross),
            left_out=planner.left_out(),
            cuts=Cuts(**{**self._kept_cuts.get(request.label, {}), **cuts}),
            path=request.path,
        )

    def _operator_info(self, A: Request) -> OperatorInfo:
        return OperatorInfo(
            label=A.label,
            opname=A.name,
            block=A.block,
            **{name: getattr(A.profile, name) for name in ("k", "l", "ky", "q", "corner")},
            neutral=A.neutral,
            fermionic=A.fermionic,
            signature=A.signature,
            charges=list(A.charges_after(self._reference.charges)),
        )

    def _run_info(self, planner: OperatorPlanner) -> RunInfo:
        warnings = *self._reference.warnings(self.finest_mps()), *planner.warnings()
        return RunInfo.of(self._system, self._context.settings, self._heisenberg_J, warnings)

    @cached_property
    def _heisenberg_J(self) -> float | None:
        """J, if the two-spinon continuum of the Heisenberg chain applies to this run."""
        J = self._system.heisenberg_J()
        return J if J is not None and self._reference.is_unpolarized_ground_state(self.finest_mps()) else None

"""A whole run after DMRG: from a model and its reference state to the entries of the output's ``spectra``."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..correlator.accuracy import ConvergeTarget
from ..correlator.correlator import Correlator
from ..correlator.source import Source
from ..krylov.contribution import Contribution
from ..methods import METHODS
from ..model.periods import Translations, shortest_period
from ..model.system import System
from ..operators.profiles import is_ring
from ..operators.requests import Request, over_one_period
from ..operators.waves import WavePath
from ..parameters.options import Settings
from ..results.entry import Cuts, Entry, OperatorInfo, RunInfo
from ..results.evaluation import evaluated
from ..results.stored import entry_from_stored, entry_to_stored
from ..scheduling.executor import Executor, as_if_sent
from ..scheduling.runner import Runner
from ..scheduling.stopping import Stopper
from ..scheduling.tasks import Planner
from ..states.order import LocalStates
from ..states.reference import MpsKey, ReferenceState
from ..states.workspace import Workspace
from ..storage.older_formats import current_entries, kept_cuts
from ..storage.vectors import Store
from .conjugates import Conjugate, find_conjugates
from .contribution_planner import RunContext
from .operator_planner import OperatorPlanner
from .stages import ConvergingStages, GivenStage


@dataclass(frozen=True)
class EarlierSpectra:
    """What an output holds from an earlier job."""

    entries: Sequence[Entry] = ()
    kept_cuts: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    """By label, the cuts that take the place of the defaults."""

    @classmethod
    def of(cls, results: Mapping[str, Any]) -> "EarlierSpectra":
        return cls([*map(entry_from_stored, current_entries(results))], kept_cuts(results))


class RunPlanner:
    """It takes a run through three phases, of which the last two overlap between operators:

    1. The reference state is prepared.
    2. The recursions of each operator make vectors and matrices.
    3. Once an operator has finished, its poles and errors are evaluated.

    Call `plan` first, and then `run`. Between any two tasks, `to_stored` gives all that a later job needs.
    """

    def __init__(
        self,
        system: System,
        reference: ReferenceState,
        settings: Settings,
        requests: Sequence[Request],
        earlier: EarlierSpectra,
    ) -> None:
        self._system, self.reference, self._unit_cell_requests = system, reference, requests
        self._requests: list[Request] = []
        """The operators on the sites of the reference state. They are known once that is prepared."""
        self._as_asked: dict[str, Request] = {}
        """The operators on the sites of the model, as the output describes them."""
        self._method = METHODS[settings.krylov_params.method]
        self._settings = settings.with_chi(
            reference.default_chi or self._method.chi_for_unlimited(reference.start_chi)
        )
        params = settings.krylov_params
        self._target = (
            ConvergeTarget(**vars(params.converge), omega_max=params.omega_max, omega_min=params.omega_min)
            if params.converge
            else None
        )
        self._kept_cuts = earlier.kept_cuts
        self._earlier_entries = list(earlier.entries)
        """The entries from before the preparation of the reference state, which stay until that has ended."""
        self._lost: frozenset[str] = frozenset()
        self._retired: set[str] = set()
        self._operators: dict[str, OperatorPlanner] = {}
        """By label. It is empty while the reference state is being prepared."""
        self._conjugates: dict[str, Conjugate] = {}
        self._limited_by_their_ends: set[WavePath] = set()
        self._evaluated: dict[int, Entry] = {}
        """The finished entries, by their place among the requests."""

    def plan(self, is_whole: Callable[[str], bool]) -> list[str]:
        """Work out what is left to do, and return the names of the files that are missing or damaged."""
        contributions = [each for entry in self._earlier_entries for each in entry.contributions]
        self._lost = frozenset(name for name in _files_of(contributions) if not is_whole(name))
        self._advance()
        self._evaluate_finished()
        return sorted(self._lost)

    def run(self, executor: Executor, store: Store, stopper: Stopper) -> Iterator[str]:
        """Do all work. After each task, yield its description for the log."""
        executor.start(Workspace(as_if_sent(self.reference.generator), store))
        runner = Runner(executor, stopper)
        while not self.finished:
            planners: list[Planner] = [self.reference] if self.is_preparing else [*self._operators.values()]
            for done in runner.run(planners):
                if not any(planner.ready for planner in planners):
                    self._advance()
                self._evaluate_finished()
                yield done.description

    def _advance(self) -> None:
        """Go from the reference state to the recursions, and back if a spectrum needs more members."""
        while not self.reference.ready:
            if not self._operators:
                self._plan_operators()
            if self.finished and self._target:
                self._judge_origins(self._target)
            if not self.finished:
                return
            factor = min(planner.wanted_factor() for planner in self._operators.values())
            if factor == 1:
                return
            self._evaluate_finished()
            entries = self.entries()
            if not self.reference.add_members(factor):
                return
            self._earlier_entries, self._operators, self._evaluated = entries, {}, {}

    def _judge_origins(self, target: ConvergeTarget) -> None:
        """Judge each map as a whole.

        Each source has converged against its own part of the curves, but those parts may cancel. The ends add
        to the error too. Where they leave room within the tolerance, the sources go on until they fit in.
        """
        for path in dict.fromkeys(A.path for A in self._requests if A.path and A.is_origin):
            self._limited_by_their_ends.discard(path)
            planners = {label: self._operators[label] for label in path.source_labels}
            sources = [Source(label, p.contributions, (), p.left_out()) for label, p in planners.items()]
            correlator = Correlator(sources, path)
            accuracy = correlator.accuracy(with_ends=path.is_of_the_bulk)
            if not accuracy.versions or (budget := accuracy.budget(target)).total <= target.tolerance:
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

    def _take_period(self) -> None:
        """Give each origin the sources of one period, which is known only once the reference state is."""
        asked, lat = self._unit_cell_requests, self._system.lat
        if any(A.is_origin for A in asked):
            H, state = Translations(self._system), LocalStates(self.reference, lat)
            period = shortest_period(lat, lambda *move: H.keep_H(*move) and state.repeat(*move))
            asked = over_one_period(asked, lat, period)
        self._as_asked = {request.label: request for request in asked}
        self._requests = self.reference.embedded(asked)

    def _plan_operators(self) -> None:
        """Give a planner to each operator that needs recursions. It continues from the earlier entry."""
        unchanged_members = self.reference.take_members()
        self._take_period()
        context = RunContext(
            self._settings, self._method, self.reference, self._lost, self._retired, self._target
        )
        stages = ConvergingStages if self._target else GivenStage
        begun = {e.operator.label: e for e in self._earlier_entries if not e.source.recursion.conjugated}
        self._conjugates = find_conjugates(self._requests, begun) if self.reference.is_real else {}
        # If a site is asked for several times, the request that needs the most of it is the one that counts.
        by_need = sorted(self._requests, key=lambda r: (r.path is not None, r.is_origin))
        for label, request in {r.label: r for r in by_need if r.label not in self._conjugates}.items():
            cross = {b.label: b for other in self._requests if other.label == label for b in other.cross}
            stored: Sequence[Contribution] = (
                begun[label].contributions[:unchanged_members] if label in begun else ()
            )
            was_checked = label in begun and begun[label].status.checked
            self._operators[label] = stages(context, request, [*cross.values()], stored, was_checked)
        # Only now does each operator know of all the files that the others can share with it.
        for planner in self._operators.values():
            planner.start()

    def _evaluate_finished(self) -> None:
        """Compute the poles, weights and errors of each operator that has just finished."""
        if self.is_preparing:
            return
        for place, request in enumerate(self._requests):
            if place not in self._evaluated and not self._planner_of(request).ready:
                self._evaluated[place] = evaluated(self._entry(request))

    # How far the run has come.

    @property
    def is_preparing(self) -> bool:
        return not self._operators

    @property
    def finished(self) -> bool:
        return not self.is_preparing and not any(planner.ready for planner in self._operators.values())

    def progress(self) -> float:
        shares = [planner.status().progress for planner in self._operators.values()]
        return sum(shares) / max(len(shares), 1)

    def files(self) -> set[str]:
        """The stored vectors that the entries name."""
        if self.is_preparing:
            return _files_of(each for entry in self._earlier_entries for each in entry.contributions)
        return _files_of(each for planner in self._operators.values() for each in planner.contributions)

    def retired_files(self) -> set[str]:
        """The stored vectors that this job has replaced, or needed only for a while."""
        return self._retired - self.files()

    def finest_mps(self, member: int = 0) -> MpsKey:
        """The finest MPS of a member that any main recursion uses."""
        used = [planner.contributions[member].main.reference.chi_max for planner in self._operators.values()]
        return MpsKey(member, max(filter(None, used), default=None))

    # What the output holds.

    def entries(self) -> list[Entry]:
        """The entries in the order asked for. Those that are unfinished have no findings."""
        if self.is_preparing:
            return self._earlier_entries
        return [
            self._evaluated.get(place) or self._entry(request) for place, request in enumerate(self._requests)
        ]

    def to_stored(self) -> dict[str, Any]:
        members = range(0 if self.is_preparing else self.reference.member_count)
        return {
            "spectra": [*map(entry_to_stored, self.entries())],
            "low_states": self.reference.to_stored(),
            **self.reference.describe([*map(self.finest_mps, members)]),
        }

    def _planner_of(self, request: Request) -> OperatorPlanner:
        conjugate = self._conjugates.get(request.label)
        return self._operators[conjugate.source if conjugate else request.label]

    def _entry(self, request: Request) -> Entry:
        planner, params = self._planner_of(request), self._settings.krylov_params
        contributions = planner.contributions
        if conjugate := self._conjugates.get(request.label):
            contributions = tuple(map(conjugate.contribution, contributions))
        status = planner.status()
        if status.finished and request.path in self._limited_by_their_ends:
            status = replace(status, stop_reason="ends")
        asked_cross = [b.label for b in request.cross]
        earlier_cross = [label for label in contributions[0].main.cross_overlaps if label not in asked_cross]
        states = self._settings.ground_state_params
        run = RunInfo(
            L=int(self._system.lat.Ls[0]),
            periodic=is_ring(self._system.lat),
            heisenberg_J=self._heisenberg_J,
            method=params.method,
            symmetry=params.symmetry,
            temperature=states.temperature,
            sectors=states.sectors,
            thermal=states.thermal,
            converge=self._target,
            warnings=(*self.reference.warnings(self.finest_mps()), *planner.warnings()),
        )
        given = {key: cut for key, cut in vars(self._settings.spectrum_params).items() if cut is not None}
        return Entry(
            operator=self._describe(request),
            run=run,
            status=status,
            contributions=contributions,
            cross_labels=(*asked_cross, *earlier_cross),
            left_out=planner.left_out(),
            cuts=Cuts(**{**self._kept_cuts.get(request.label, {}), **given}),
            path=request.path,
        )

    def _describe(self, request: Request) -> OperatorInfo:
        profile = request.profile
        return OperatorInfo(
            label=request.label,
            opname=request.name,
            block=request.block,
            k=profile.k,
            l=profile.l,
            ky=profile.ky,
            q=profile.q,
            corner=profile.corner,
            neutral=request.neutral,
            fermionic=request.fermionic,
            signature=self._as_asked[request.label].signature,
            charges=list(self._as_asked[request.label].charges_after(self.reference.charges)),
        )

    @cached_property
    def _heisenberg_J(self) -> float | None:
        """J, if the two-spinon continuum of the Heisenberg chain applies to this run."""
        J = self._system.heisenberg_J()
        return J if J is not None and self.reference.is_unpolarized_ground_state(self.finest_mps()) else None


def _files_of(contributions: Iterable[Contribution]) -> set[str]:
    return {name for each in contributions for recursion in each.recursions() for name in recursion.files()}

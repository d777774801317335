"""All spectra of a run, from a model and its ground state."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..ground_state.start import Start
from ..krylov.problem import Problem
from ..model.system import System
from ..operators.profiles import is_ring
from ..operators.requests import Request
from ..parameters.options import GENEROUS_CHI, Settings
from ..scheduling.executor import Executor, as_if_sent
from ..scheduling.stopping import Stopper
from ..spectrum.doubts import variance_warning
from ..spectrum.entry import Cuts, Entry, Subject, Target
from ..spectrum.evaluation import evaluate
from ..spectrum.record import Part
from ..spectrum.stored import from_stored, to_stored
from ..storage.vectors import Store
from .ensemble import Ensemble, Ground
from .low_states import Key
from .runner import Planner, Runner
from .series import Series
from .stages import ConvergingStages, Stages
from .track import Shared, Size
from .twins import Twin, twins
from .worker import Worker

_SMALLEST_FRAMES = 100


@dataclass(frozen=True)
class Earlier:
    """What an output holds."""

    entries: Sequence[Entry] = ()
    low_states: Mapping[str, Any] = field(default_factory=dict)
    cuts: Cuts = Cuts(None, None)
    """Those that its parameters gave."""

    @classmethod
    def of(cls, results: Mapping[str, Any]) -> "Earlier":
        entries = [from_stored(entry) for entry in results.get("spectra", ())]
        given = results.get("simulation_parameters", {}).get("spectrum_params") or {}
        return cls(
            entries, results.get("low_states", {}), Cuts(given.get("weight_cut"), given.get("residual_cut"))
        )


class Spectra:
    """`plan` comes first. The search for the lowest states, if there is one, precedes the recursions."""

    def __init__(
        self,
        system: System,
        ground: Ground,
        settings: Settings,
        requests: Sequence[Request],
        earlier: Earlier,
    ) -> None:
        self._system, self._requests, self._earlier = system, requests, earlier
        start = Start.of(system, ground.psi, ground.wanted_chi, ground.handed_in)
        ground = replace(ground, wanted_chi=start.chi_max, rough_energy=start.rough_energy)
        self._settings = _with_a_size(settings, ground)
        params = settings.krylov_params
        self._target = (
            Target(**vars(params.converge), omega_max=params.omega_max) if params.converge else None
        )
        problem = Problem.build(system.hamiltonian, start.tensors, system.symmetry)
        self.ensemble = Ensemble(problem, ground, settings, earlier.low_states)
        self._remember(earlier.entries)
        self._lost: frozenset[str] = frozenset()
        self._retired: set[str] = set()
        self._series: dict[str, Series] = {}
        self._twins: dict[str, Twin] = {}
        self._finished: dict[int, Entry] = {}

    def _remember(self, entries: Sequence[Entry]) -> None:
        self._last_entries = list(entries)
        self._stored = {entry.subject.label: entry for entry in entries}

    def plan(self, is_whole: Callable[[str], bool]) -> list[str]:
        """Work out what is left to do. Returns the files that are missing or damaged."""
        parts = [part for entry in self._stored.values() for part in entry.parts]
        self._lost = frozenset(name for name in _files(parts) if not is_whole(name))
        self._advance()
        return sorted(self._lost)

    def _advance(self) -> None:
        """From the search to the recursions, and back if ``converge`` needs more states."""
        while not self.ensemble.is_searching:
            if not self._series:
                self._plan_recursions()
            reasons = {series.status().stop_reason for series in self._series.values()}
            if None in reasons or "max_states" not in reasons:
                return
            entries = self.entries()
            if not self.ensemble.widen():
                return
            self._remember(entries)
            self._series, self._finished = {}, {}

    def _plan_recursions(self) -> None:
        ensemble = self.ensemble
        kept = ensemble.take_members()
        shared = Shared(self._settings, ensemble.states, self._lost, self._retired)
        limits = ensemble.ground.chi_max, ensemble.ground.wanted_chi
        stages = ConvergingStages(shared, *limits, self._target) if self._target else Stages(shared, *limits)
        own = {label: entry for label, entry in self._stored.items() if not entry.record.conjugated}
        self._twins = twins(self._requests, own) if ensemble.is_real else {}
        by_path = sorted(self._requests, key=lambda request: request.path is not None)
        for label, request in {r.label: r for r in by_path if r.label not in self._twins}.items():
            cross = {b.label: b for other in self._requests if other.label == label for b in other.cross}
            parts, was_checked = [], False
            if entry := own.get(label):
                parts, was_checked = list(entry.parts[:kept]), entry.status.checked
            for part in parts[:1]:  # format 1 lacks the energy
                part.main.footing = shared.footing(0, Size.of(part.main))
            self._series[label] = Series(
                shared, stages, request, [*cross.values()], ensemble.members.missing, parts, was_checked
            )
        for _ in range(2):  # the second time, each knows the frames that the others have
            for series in self._series.values():
                series.plan()

    def run(self, executor: Executor, store: Store, stopper: Stopper) -> Iterator[str]:
        """After each task, yield the stage to which it belongs."""
        executor.start(Worker(as_if_sent(self.ensemble.problem), store))
        runner = Runner(executor, stopper)
        while not self.finished:
            search = self.ensemble.search
            planners: list[Planner] = [search] if search and self.is_searching else [*self._series.values()]
            for done in runner.run(planners):
                if not any(planner.ready for planner in planners):
                    self._advance()
                yield done.stage

    @property
    def is_searching(self) -> bool:
        return not self._series

    @property
    def finished(self) -> bool:
        return not self.is_searching and not any(series.ready for series in self._series.values())

    def progress(self) -> float:
        return sum(series.status().progress for series in self._series.values()) / max(len(self._series), 1)

    def files(self) -> set[str]:
        return _files(part for series in self._series.values() for part in series.parts)

    def retired_files(self) -> set[str]:
        return self._retired - self.files()

    def best_state(self, member: int = 0) -> Key:
        """The version of a member that stands under the most accurate spectrum."""
        footings = [series.parts[member].main.footing for series in self._series.values()]
        return Key(
            member, max((footing.ground_chi for footing in footings if footing.ground_chi), default=None)
        )

    def ground_states(self) -> list[dict[str, Any]]:
        return self.ensemble.description(
            [self.best_state(m) for m in range(len(self.ensemble.members.states))]
        )

    def ground_state_warnings(self) -> tuple[str, ...]:
        """With ``converge`` the error estimates judge the variance."""
        ensemble = self.ensemble
        warnings = (*ensemble.ground.warnings, *ensemble.members.warnings)
        poor = variance_warning(ensemble.states[self.best_state()].variance, ensemble.problem.scale)
        return (*warnings, poor) if poor and not self._target else warnings

    def entries(self) -> list[Entry]:
        """In the order asked for. Poles are selected once a spectrum is finished."""
        if self.is_searching:
            return self._last_entries
        return [self._finished.get(place) or self._entry(place) for place in range(len(self._requests))]

    def to_stored(self) -> dict[str, Any]:
        """The keys of an output that `Earlier` reads, and once the search is over, its states."""
        stored = {"spectra": [*map(to_stored, self.entries())], "low_states": self.ensemble.to_stored()}
        return stored if self.is_searching else stored | {"ground_states": self.ground_states()}

    @cached_property
    def _heisenberg_J(self) -> float | None:
        """Only the singlet ground state has the known continuum."""
        J, members = self._system.heisenberg_J(), self.ensemble.members.states
        if J is None or len(members) > 1:
            return None
        psi = self.ensemble.psi(self.best_state())
        return J if abs(np.sum(psi.expectation_value("Sz"))) < 0.25 else None

    def _subject(self, request: Request) -> Subject:
        lat, lowest = self._system.lat, self.ensemble.members.states[0]
        return Subject(
            label=request.label,
            opname=request.name,
            k=request.profile.k,
            l=request.profile.l,
            ky=request.profile.ky,
            q=request.profile.q,
            corner=request.profile.corner,
            L=int(lat.Ls[0]),
            periodic=is_ring(lat),
            neutral=request.neutral,
            fermionic=request.fermionic,
            signature=request.signature,
            charges=list(request.charges_after(self._system.symmetry.charges(lowest.charges))),
            heisenberg_J=self._heisenberg_J,
        )

    def _entry(self, place: int) -> Entry:
        request = self._requests[place]
        twin, params = self._twins.get(request.label), self._settings.krylov_params
        series = self._series[twin.source if twin else request.label]
        parts = tuple(map(twin.part, series.parts)) if twin else series.parts
        asked_cross = [b.label for b in request.cross]
        measured_earlier = [label for label in parts[0].main.overlaps if label not in asked_cross]
        entry = Entry(
            subject=self._subject(request),
            method=params.method,
            symmetry=params.symmetry,
            parts=parts,
            cross_labels=(*asked_cross, *measured_earlier),
            status=series.status(),
            cuts=self._cuts(request.label),
            ground_state_warnings=self.ground_state_warnings(),
            target=self._target,
            missing_probability=self.ensemble.members.missing,
            path=request.path,
        )
        if entry.status.finished:
            entry = self._finished[place] = replace(entry, findings=evaluate(entry))
        return entry

    def _cuts(self, label: str) -> Cuts:
        """As given. Format 1 had absolute defaults, and an output that holds them keeps them."""
        cuts, stored = dict(vars(self._settings.spectrum_params)), self._stored.get(label)
        for key, cut in cuts.items():
            if cut is None and stored and getattr(self._earlier.cuts, key) is None:
                cuts[key] = getattr(stored.cuts, key)
        return Cuts(**cuts)


def _with_a_size(settings: Settings, ground: Ground) -> Settings:
    """The bond dimension of the vectors, where the user left it open."""
    if settings.krylov_params.converge and ground.handed_in:
        return settings.with_chi(GENEROUS_CHI)
    settings = settings.with_chi(ground.wanted_chi)
    if settings.krylov_params.method == "tangent":  # frames need a size, even if DMRG had no limit
        return settings.with_chi(max(2 * int(max(ground.psi.chi)), _SMALLEST_FRAMES))
    return settings


def _files(parts: Iterable[Part]) -> set[str]:
    return {name for part in parts for record in part.records() for name in record.files()}

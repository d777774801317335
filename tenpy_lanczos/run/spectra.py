"""All spectra of a run, from a model and its ground state."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import tenpy

from ..ground_state.model import System
from ..krylov.problem import Problem
from ..operators.profiles import is_ring
from ..operators.requests import Request
from ..parallel.executor import Executor, as_if_sent
from ..parameters.options import GENEROUS_CHI, Settings
from ..spectrum.doubts import variance_warning
from ..spectrum.entry import Cuts, Entry, Subject, Target
from ..spectrum.evaluation import evaluate
from ..spectrum.stored import from_stored
from ..stopping import Stopper
from ..storage.vectors import Store
from ..tensors.convert import mps_from_tenpy, mps_to_tenpy
from .low_states import Key, LowStates
from .runner import Runner
from .series import Series
from .stages import ConvergingStages, Stages
from .track import Shared, Size
from .worker import Worker

_SMALLEST_FRAMES = 100


@dataclass(frozen=True)
class Ground:
    """The state from which a run starts."""

    psi: tenpy.MPS
    chi_max: int | None
    """The limit under which it was found."""
    wanted_chi: int | None
    """The limit that the parameters set now. Above `chi_max`, the state is refined."""
    handed_in: bool
    """Whether it is the user's own, which is never replaced."""
    warnings: Sequence[str] = ()


@dataclass(frozen=True)
class Earlier:
    """What an output holds."""

    entries: Sequence[Entry] = ()
    low_states: Sequence[Mapping[str, Any]] = ()
    cuts: Cuts = Cuts(None, None)
    """Those that its parameters gave."""

    @classmethod
    def of(cls, results: Mapping[str, Any]) -> "Earlier":
        entries = [from_stored(entry) for entry in results.get("spectra", ())]
        given = results.get("simulation_parameters", {}).get("spectrum_params") or {}
        return cls(
            entries, results.get("low_states", ()), Cuts(given.get("weight_cut"), given.get("residual_cut"))
        )


class Spectra:
    def __init__(
        self,
        system: System,
        ground: Ground,
        settings: Settings,
        requests: Sequence[Request],
        earlier: Earlier,
    ) -> None:
        psi, self._ground, self._earlier = ground.psi, ground, earlier
        problem = Problem.build(system.hamiltonian, mps_from_tenpy(psi))
        params = settings.krylov_params
        self._target = (
            Target(**vars(params.converge), omega_max=params.omega_max) if params.converge else None
        )
        if self._target and ground.handed_in:
            settings = settings.with_chi(GENEROUS_CHI)
        settings = settings.with_chi(ground.wanted_chi)
        if settings.krylov_params.method == "tangent":  # frames need a size, even if DMRG had no limit
            settings = settings.with_chi(max(2 * int(max(psi.chi)), _SMALLEST_FRAMES))
        self._settings, self.states = settings, LowStates(problem, ground.handed_in, earlier.low_states)
        self._shared = Shared(settings, self.states, frozenset())
        J = system.heisenberg_J()
        if J is not None and abs(np.sum(psi.expectation_value("Sz"))) > 0.25:
            J = None
        self._asked = [(request, _subject(request, system.lat, J)) for request in requests]
        self._stored = {entry.subject.label: entry for entry in earlier.entries}
        for entry in self._stored.values():
            for member, part in enumerate(entry.parts):
                part.main.footing = self._shared.footing(
                    member, Size.of(part.main)
                )  # format 1 lacks the energy
        self._psi = Key(0, None), psi
        self._series: dict[str, Series] = {}
        self._finished: dict[int, Entry] = {}

    def plan(self, is_whole: Callable[[str], bool]) -> list[str]:
        """Work out what is left to do. Returns the files that are missing or damaged."""
        records = [
            record for entry in self._stored.values() for part in entry.parts for record in part.records()
        ]
        lost = frozenset(name for record in records for name in record.files() if not is_whole(name))
        self._shared.lost, stages = lost, self._stages()
        requests = [request for request, _ in self._asked]
        for label, request in {request.label: request for request in requests}.items():
            cross = {b.label: b for other in requests if other.label == label for b in other.cross}
            self._series[label] = Series(
                self._shared, stages, request, [*cross.values()], self._stored.get(label)
            )
        for _ in range(2):  # the second time, each knows the frames that the others have
            for series in self._series.values():
                series.plan()
        return sorted(lost)

    def _stages(self) -> Stages:
        limits = self._ground.chi_max, self._ground.wanted_chi
        return (
            ConvergingStages(self._shared, *limits, self._target)
            if self._target
            else Stages(self._shared, *limits)
        )

    @property
    def finished(self) -> bool:
        return not any(series.ready for series in self._series.values())

    def progress(self) -> float:
        return float(np.mean([series.status().progress for series in self._series.values()]))

    def files(self) -> set[str]:
        parts = [part for series in self._series.values() for part in series.parts]
        return {name for part in parts for record in part.records() for name in record.files()}

    def retired_files(self) -> set[str]:
        return self._shared.retired - self.files()

    def best_state(self) -> Key:
        """The version of the ground state under the most accurate spectrum."""
        keys = [Key(0, series.parts[0].main.footing.ground_chi) for series in self._series.values()]
        return max(keys, key=lambda key: key.chi_max or 0)

    def ground_state_warnings(self) -> tuple[str, ...]:
        """With ``converge`` the error estimates judge the variance."""
        poor = variance_warning(self.states[self.best_state()].variance, self.states.problem.scale)
        return (*self._ground.warnings, poor) if poor and not self._target else tuple(self._ground.warnings)

    def best_psi(self) -> tenpy.MPS:
        """The same object for as long as it is the best, since laying one out in HDF5 takes seconds."""
        first, key = self._ground.psi, self.best_state()
        if key != self._psi[0]:
            self._psi = key, mps_to_tenpy(self.states.tensors(key), first.sites, first.unit_cell_width)
        return self._psi[1]

    def entries(self) -> list[Entry]:
        """In the order asked for. Poles are selected once a spectrum is finished."""
        return [self._finished.get(place) or self._entry(place) for place in range(len(self._asked))]

    def run(self, executor: Executor, store: Store, stopper: Stopper) -> Iterator[str]:
        """After each task, yield the stage to which it belongs."""
        executor.start(Worker(as_if_sent(self.states.problem), store))
        for done in Runner(executor, stopper).run(list(self._series.values())):
            yield done.stage

    def _entry(self, place: int) -> Entry:
        request, subject = self._asked[place]
        series, params = self._series[request.label], self._settings.krylov_params
        asked_cross = [b.label for b in request.cross]
        measured_earlier = [label for label in series.parts[0].main.overlaps if label not in asked_cross]
        entry = Entry(
            subject=subject,
            method=params.method,
            parts=series.parts,
            cross_labels=(*asked_cross, *measured_earlier),
            status=series.status(),
            cuts=self._cuts(request.label),
            ground_state_warnings=self.ground_state_warnings(),
            target=self._target,
        )
        if entry.status.finished:
            entry = self._finished[place] = replace(entry, findings=evaluate(entry))
        return entry

    def _cuts(self, label: str) -> Cuts:
        """As given. Format 1 had absolute defaults, and an output that holds them keeps them."""
        cuts = dict(vars(self._settings.spectrum_params))
        for key, cut in cuts.items():
            if cut is None and label in self._stored and getattr(self._earlier.cuts, key) is None:
                cuts[key] = getattr(self._stored[label].cuts, key)
        return Cuts(**cuts)


def _subject(request: Request, lat: tenpy.Lattice, heisenberg_J: float | None) -> Subject:
    return Subject(
        label=request.label,
        opname=request.name,
        k=request.profile.k,
        l=request.profile.l,
        ky=request.profile.ky,
        L=int(lat.Ls[0]),
        periodic=is_ring(lat),
        neutral=request.neutral,
        fermionic=request.fermionic,
        signature=request.signature,
        heisenberg_J=heisenberg_J,
    )

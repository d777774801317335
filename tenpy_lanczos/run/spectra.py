"""All spectra of a run, from a model and its ground state."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import tenpy

from ..ground_state.model import System
from ..krylov.problem import Problem
from ..operators.profiles import is_ring
from ..operators.requests import Request
from ..parallel.executor import Executor, as_if_sent
from ..parameters.options import Settings
from ..spectrum.entry import Cuts, Entry, Status, Subject
from ..spectrum.evaluation import evaluate, variance_warning
from ..spectrum.record import Footing, Record
from ..stopping import Stopper
from ..storage.vectors import FolderStore, Store
from ..tensors.convert import mps_from_tenpy
from ..tensors.truncation import Truncation
from .plan import PLANS, SharedFrames
from .runner import Runner
from .worker import Worker

_SMALLEST_FRAMES = 100


class Spectra:
    """It continues from the entries ``stored``. The ``warnings`` are about the ground state."""

    def __init__(
        self,
        system: System,
        psi: tenpy.MPS,
        settings: Settings,
        requests: Sequence[Request],
        warnings: Sequence[str] = (),
        stored: Sequence[Entry] = (),
    ) -> None:
        self._problem = problem = Problem.build(system.hamiltonian, mps_from_tenpy(psi))
        if settings.krylov_params.method == "tangent":  # frames need a size, even if DMRG had no limit
            settings = settings.with_chi(max(2 * int(max(psi.chi)), _SMALLEST_FRAMES))
        self._settings, params = settings, settings.krylov_params
        self.energy, self.variance = problem.energy, problem.variance
        self.warnings = (*warnings, *filter(None, [variance_warning(problem.variance, problem.scale)]))
        J = system.heisenberg_J()
        if J is not None and abs(np.sum(psi.expectation_value("Sz"))) > 0.25:
            J = None
        self._asked = [(request, _subject(request, system.lat, J)) for request in requests]
        footing = Footing(params.trunc_params.chi_max, problem.variance, problem.scale, problem.noise)
        records = {entry.subject.label: replace(entry.record, footing=footing) for entry in stored}
        self._frames, plans = SharedFrames(), []
        distinct = {request.label: request for request in requests}
        for label, request in distinct.items():
            cross = {b.label: b for other in requests if other.label == label for b in other.cross}
            record = records.get(label, Record(footing))
            plans.append(PLANS[params.method](request, [*cross.values()], record, settings, self._frames))
        self._numbers = {label: n for n, label in enumerate(distinct)}
        self._runner = Runner(plans)
        self._finished: dict[int, Entry] = {}

    @property
    def finished(self) -> bool:
        return self._runner.finished

    def progress(self) -> float:
        return float(np.mean([self._status(n).progress for n in self._numbers.values()]))

    def files(self) -> set[str]:
        return {name for plan in self._runner.plans for name in plan.record.files()}

    def check_files(self, store: FolderStore) -> list[str]:
        """The files that are missing or damaged. A spectrum with work to do goes back to before them."""
        lost = {name for name in self.files() if not store.is_whole(name)}
        if lost:
            for plan, tasks in zip(self._runner.plans, self._runner.ready, strict=True):
                if tasks:
                    plan.record.forget(lost)
            self._frames.names, self._frames.lost = {}, lost
            self._runner.plan_again()
            self._frames.lost = set()
        return sorted(lost)

    def entries(self) -> list[Entry]:
        """In the order asked for. Poles are selected once a spectrum is finished."""
        return [self._finished.get(place) or self._entry(place) for place in range(len(self._asked))]

    def run(self, executor: Executor, store: Store, stopper: Stopper) -> Iterator[tuple[str, str]]:
        """After each task, yield the stage that its spectrum is in, and how far that has come."""
        cut = self._settings.krylov_params.trunc_params
        executor.start(
            Worker(as_if_sent(self._problem), Truncation(cut.chi_max, cut.svd_min, cut.trunc_cut), store)
        )
        return map(self._stage, self._runner.run(executor, stopper))

    def _status(self, n: int) -> Status:
        plan = self._runner.plans[n]
        return (
            Status(False, None, plan.progress())
            if self._runner.ready[n]
            else Status(True, plan.stop_reason, 1.0)
        )

    def _entry(self, place: int) -> Entry:
        request, subject = self._asked[place]
        n, settings = self._numbers[request.label], self._settings
        record, asked_cross = self._runner.plans[n].record, [b.label for b in request.cross]
        measured_earlier = [label for label in record.overlaps if label not in asked_cross]
        entry = Entry(
            subject=subject,
            method=settings.krylov_params.method,
            record=record,
            cross_labels=(*asked_cross, *measured_earlier),
            status=self._status(n),
            cuts=Cuts(**vars(settings.spectrum_params)),
            ground_state_warnings=self.warnings,
        )
        if entry.status.finished:
            entry = self._finished[place] = replace(entry, findings=evaluate(entry))
        return entry

    def _stage(self, n: int) -> tuple[str, str]:
        label, record = self._runner.plans[n].request.label, self._runner.plans[n].record
        if not self._runner.ready[n]:
            return f"{label}: finished", ""
        refit = f"refit {len(record.cycles) - 1}" if len(record.cycles) > 1 else "recursion"
        steps = len(record.cycles[-1].vectors) if record.cycles else 0
        return f"{label}: {refit}", f"step {steps}, {record.size + len(record.pending)} columns measured"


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

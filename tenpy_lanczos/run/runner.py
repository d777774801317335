"""All spectra of a run: it hands their tasks to workers, and yields after each result."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any

import tenpy

from ..krylov.problem import Problem
from ..operators.requests import Request
from ..parallel.executor import Executor, as_if_sent
from ..parameters.options import Settings
from ..spectrum.evaluation import evaluate, without_poles
from ..stopping import Stopper
from ..storage.vectors import FolderStore, Store
from ..tensors.truncation import Truncation
from .plan import PLANS, Plan, Shared, Task
from .record import Record
from .worker import Worker


class Runner:
    """Continues from the entries ``stored``. ``facts`` go into every entry."""

    def __init__(
        self,
        problem: Problem,
        lat: tenpy.Lattice,
        settings: Settings,
        requests: Sequence[Request],
        facts: Mapping[str, Any],
        stored: Sequence[Mapping[str, Any]] = (),
    ) -> None:
        self._shared = Shared(problem, lat.mps_sites(), settings, {})
        self.ground_state_warnings: list[str] = facts["ground_state_warnings"]
        params = settings.krylov_params
        facts = {**facts, "method": params.method, "chi_max": params.trunc_params.chi_max}
        facts |= {"scale": problem.scale, "noise": problem.noise, "variance": problem.variance}
        self._asked = [(request, request.description(lat) | facts) for request in requests]
        records = {entry["label"]: Record.from_entry(entry) for entry in stored}
        self._plans: dict[str, Plan] = {}
        for request in requests:
            cross = {b.label: b for other in requests if other.label == request.label for b in other.cross}
            record = records.get(request.label, Record())
            self._plans[request.label] = PLANS[params.method](
                self._shared, request, [*cross.values()], record
            )
        self._share_frames()
        self._ready = {label: plan.tasks() for label, plan in self._plans.items()}
        self._finished: dict[int, dict[str, Any]] = {}

    def _share_frames(self) -> None:
        self._shared.first_frames.clear()
        for plan in self._plans.values():
            if plan.record.cycles and (frames := plan.record.cycles[0].frames):
                self._shared.first_frames[plan.request.family_label] = frames

    @property
    def finished(self) -> bool:
        return not any(self._ready.values())

    def progress(self) -> float:
        return sum(p.progress() if self._ready[label] else 1.0 for label, p in self._plans.items()) / len(
            self._plans
        )

    def files(self) -> set[str]:
        return {name for plan in self._plans.values() for name in plan.record.files()}

    def check_files(self, store: FolderStore) -> list[str]:
        """The files that are missing or damaged. A spectrum with work to do goes back to before them."""
        lost = {name for name in self.files() if not store.is_whole(name)}
        if not lost:
            return []
        for label, plan in self._plans.items():
            if self._ready[label]:
                plan.record.forget(lost)
        self._share_frames()
        for family in [family for family, name in self._shared.first_frames.items() if name in lost]:
            del self._shared.first_frames[family]
        self._ready = {label: plan.tasks() for label, plan in self._plans.items()}
        return sorted(lost)

    def entries(self) -> list[dict[str, Any]]:
        """The output's ``spectra``. Poles are selected once a spectrum is finished."""
        cuts = self._shared.settings.spectrum_params
        entries = []
        for n, (request, facts) in enumerate(self._asked):
            plan, finished = self._plans[request.label], not self._ready[request.label]
            if (entry := self._finished.get(n)) is None:
                entry = facts | plan.record.to_entry([b.label for b in request.cross])
                entry |= {"finished": finished, "stop_reason": plan.stop_reason if finished else None}
                entry |= {"progress": 1.0 if finished else plan.progress()}
                entry |= without_poles(entry) | {
                    "weight_cut": cuts.weight_cut,
                    "residual_cut": cuts.residual_cut,
                }
                if finished:
                    entry = self._finished[n] = evaluate(entry, cuts.weight_cut, cuts.residual_cut)
            entries.append(entry)
        return entries

    def run(self, executor: Executor, store: Store, stopper: Stopper) -> Iterator[str]:
        """Yield what each finished task was. Between two yields every record is consistent."""
        cut = self._shared.settings.krylov_params.trunc_params
        executor.start(
            Worker(
                as_if_sent(self._shared.problem), Truncation(cut.chi_max, cut.svd_min, cut.trunc_cut), store
            )
        )
        busy: dict[int, tuple[str, Task]] = {}
        last: dict[int, tuple[str, Hashable]] = dict.fromkeys(range(executor.size), ("", None))

        def hand_out() -> None:
            for worker in range(executor.size):
                if worker not in busy and (chosen := self._choose(busy, *last[worker])):
                    label, task = busy[worker] = chosen
                    last[worker] = label, task.needs or last[worker][1]
                    executor.submit(worker, task.method, task.arguments())

        hand_out()
        while busy:
            with stopper.interruptible():
                worker, result = executor.wait()
            label, task = busy.pop(worker)
            task.apply(result)
            for other in [
                other for other, tasks in self._ready.items() if other == label or _has(tasks[:1], task)
            ]:
                self._ready[other] = self._plans[other].tasks()
            hand_out()
            yield self._status(label)

    def _choose(
        self, busy: Mapping[int, tuple[str, Task]], label: str, needs: Hashable
    ) -> tuple[str, Task] | None:
        """A spectrum that no other worker has, if any; then one that reuses this worker's plans."""
        running = {task.key for _, task in busy.values()}
        taken = {other for other, _ in busy.values()}
        free = [
            (other, task)
            for other, tasks in self._ready.items()
            for task in tasks[: len(running) + 1]
            if task.key not in running
        ]
        return min(
            free, key=lambda f: (f[0] in taken, f[1].needs not in (None, needs), f[0] != label), default=None
        )

    def _status(self, label: str) -> str:
        record = self._plans[label].record
        if not self._ready[label] or not record.cycles:
            return f"{label}: {'starting' if self._ready[label] else 'finished'}"
        refit = f"refit {len(record.cycles) - 1}, " if len(record.cycles) > 1 else ""
        measured = record.size + len(record.pending)
        return f"{label}: {refit}step {len(record.cycles[-1].vectors)}, {measured} columns measured"


def _has(tasks: Sequence[Task], task: Task) -> bool:
    return any(other.key == task.key for other in tasks)

"""All work on an infinite system after iDMRG."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from statistics import fmean
from typing import Any

import tenpy

from ...correlator.accuracy import ConvergeTarget
from ...methods.windows.record import SourceSet
from ...methods.windows.tasks import Kind
from ...model.system import System
from ...operators.uniform import CellBlock, CellSource
from ...parameters.options import Settings
from ...results.entry import Cuts, RunInfo, SpectrumStatus
from ...results.uniform_entry import UniformEntry, uniform_entry_from_stored, uniform_entry_to_stored
from ...scheduling.executor import as_if_sent
from ...scheduling.tasks import Planner, StartedWork, Work
from ...states.ground.first_dmrg import FirstDmrg
from ...states.uniform.reference import CellState, CellWorkspace, UniformReference
from ...storage import keys
from ...storage.vectors import Store
from ...warning_kinds import RunWarning, WarningKind
from ..planner import RunPlanner, StateFacts
from .aims import Aims
from .field import FieldCheck
from .source_sets import source_sets
from .stages import SetStages, UniformContext

_GOOD_ENDINGS = ("converged", "empty")


class UniformPlanner(RunPlanner):
    def __init__(
        self,
        system: System,
        reference: UniformReference,
        settings: Settings,
        aims: Aims,
        operators: tuple[Sequence[CellBlock], Mapping[str, CellSource]],
        dmrg: FirstDmrg,
        stored: Mapping[str, Any],
    ) -> None:
        self._system, self._reference, self._settings, self._dmrg = system, reference, settings, dmrg
        self._context = context = UniformContext(reference, settings.krylov_params, aims, frozenset(), set())
        self._field = FieldCheck(system, context, settings, stored.get("low_states") or {})
        self._blocks, sources = operators
        sources = {
            label: replace(each, parts=[*map(reference.embedded, each.parts)])
            for label, each in sources.items()
        }
        mpos = {label: source.operator(reference.chain.sites) for label, source in sources.items()}

        earlier = [*map(uniform_entry_from_stored, stored.get("spectra", ()))]
        records = {record.labels: record for entry in earlier for record in entry.sets}
        self._same_target = all(
            entry.run.converge == ConvergeTarget.of(settings.krylov_params) for entry in earlier
        )
        self._sets: list[SetStages] = []
        for labels in source_sets(self._blocks, sources, mpos):
            record = records.pop(labels, None) or SourceSet(labels, context.first_series())
            kind = Kind(mpos[labels[0]].mpo.charge, sources[labels[0]].fermionic)
            blocks = [block for block in self._blocks if _uses(block, record)]
            self._sets.append(SetStages(context, record, [sources[label] for label in labels], kind, blocks))
        context.retired.update(
            name for record in records.values() for each in record.all_series() for name in each.files()
        )
        self._is_prepared = False
        super().__init__()

    def _phases(self) -> Iterator[Sequence[Planner]]:
        # 1. Make the first uniform state. The stages ask for finer and coarser ones as they need them.
        if (preparation := StartedWork(self._prepare())).ready:
            yield [preparation]
        self._is_prepared, self._context.lost = True, self._lost

        # 2. Evolve each set of sources, and measure its overlaps.
        planners = [StartedWork(each.stages(self._same_target)) for each in self._sets]
        if any(planner.ready for planner in planners):
            yield planners

    def _prepare(self) -> Work[None]:
        aims, reference = self._context.aims, self._reference
        while work := reference.work_for(chi := aims.size(aims.first_chi).state):
            yield work
        yield from self._field.work(reference.states[chi])

    def _workspace(self, store: Store) -> CellWorkspace:
        return CellWorkspace(as_if_sent(self._reference.chain), store)

    @property
    def is_preparing(self) -> bool:
        return not self._is_prepared

    def progress(self) -> float:
        return _progress([each.record for each in self._sets])

    # What the output holds.

    def _best(self) -> CellState | None:
        """The finest state that a main stage has, or while there is none the finest of all."""
        done = {
            chi: state for chi, state in self._reference.states.items() if state.is_done and not state.fault
        }
        used = done.keys() & {each.record.main.state_chi for each in self._sets}
        return done[max(used or done)] if done else None

    def psi(self) -> tenpy.MPS:
        return self._reference.psi(best) if (best := self._best()) else self._dmrg.psi

    def facts(self) -> StateFacts:
        best = self._best()
        assert best is not None
        return StateFacts(best.energy, best.variance, self._reference.measured(best)[0])

    def files(self) -> set[str]:
        return {name for each in self._sets for series in each.record.all_series() for name in series.files()}

    def retired_files(self) -> set[str]:
        return self._context.retired - self.files()

    def to_stored(self) -> dict[str, Any]:
        reference, best = self._reference, None if self.is_preparing else self._best()
        stored = {
            "spectra": [uniform_entry_to_stored(self._entry(block)) for block in self._blocks],
            "low_states": reference.to_stored() | self._field.to_stored(),
            **reference.describe(best),
        }
        if best:
            facts = {
                "means": reference.measured(best)[1],
                "chemical_potentials": reference.chemical_potentials(best),
            }
            stored["uniform_state"] = keys.UNIFORM_STATE.write(best, **facts)
        return stored

    def _entry(self, block: CellBlock) -> UniformEntry:
        sets = [each.record for each in self._sets if _uses(block, each.record)]
        reasons = sorted(
            {record.stop_reason for record in sets} or {"empty"},
            key=lambda why: (why in _GOOD_ENDINGS, str(why)),
        )
        finished = self._is_prepared and None not in reasons
        has_checks = all(record.check and record.check.is_complete for record in sets if record.main.live)
        status = SpectrumStatus(
            finished, reasons[0] if finished else None, _progress(sets), finished and has_checks
        )
        doubts = {
            RunWarning(WarningKind.NOT_THE_LOWEST_STATE, s.doubt)
            for s in self._reference.states.values()
            if s.doubt
        }
        warnings = *self._dmrg.status.warnings, *doubts, *self._field.warnings()
        run = RunInfo.of(self._system, self._settings, self._heisenberg_J, warnings)
        cuts = Cuts(self._settings.spectrum_params.weight_cut)
        return UniformEntry(
            block, sets, run, status, cuts, self._reference.chain.scale, self._context.aims.target.width
        )

    @cached_property
    def _heisenberg_J(self) -> float | None:
        """J, if the two-spinon continuum of the Heisenberg chain applies to this run."""
        return (
            None
            if self._reference.is_purified or any(self._reference.charges)
            else self._system.heisenberg_J()
        )


def _uses(block: CellBlock, record: SourceSet) -> bool:
    return any(label in record.labels for parts in block.waves for wave in parts for label in wave.factors)


def _progress(sets: Sequence[SourceSet]) -> float:
    return fmean([record.main.progress() for record in sets] or [1.0])

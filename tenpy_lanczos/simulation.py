"""A run as a TeNPy ``Simulation``, from its parameters to its output.

`LanczosSimulation.run` takes four steps, and the methods below it follow in the same order:

1. Check the input, and choose the output that the run starts or continues.
2. Find the ground state with TeNPy's DMRG, unless the run cools a purification instead.
3. Compute the spectra. `RunPlanner` decides on the tasks, and the workers do them.
4. Save the results, and print the table of poles.

A job may be stopped during any of them, and the next job does only what the output lacks. Saving and
restoring are the job of the base class, `CheckpointedSimulation`.
"""

import os
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from typing import Any

import tenpy
from tenpy.algorithms.dmrg import DMRGEngine
from tenpy.networks.mps import InitialStateBuilder
from tenpy.tools.events import EventHandler
from tenpy.tools.hdf5_io import find_global

from .errors import InputError, RunStopped, blaming
from .model.system import build_model
from .parameters import sequential
from .parameters.classes import find_class
from .parameters.tenpy_blocks import touch_all, touch_all_but
from .report.digits import energy_text
from .report.log import Progress
from .report.table import summary
from .results.loading import as_output
from .results.stored import say_the_same
from .run.checkpoints import CheckpointedSimulation, Job
from .run.hints import hints
from .run.planner import EarlierSpectra, RunPlanner
from .run.resources import PROCESS_MB, estimate_resources
from .run.resuming import Resumption
from .run.setup import RunSetup, check_later_points
from .scheduling.executor import Executor, Serial
from .scheduling.posix import require_posix
from .scheduling.processes import Processes
from .states.charges import AmbiguousCharges, require_the_filling
from .states.ground.ground_states import GroundStates
from .states.ground.tenpy_engine import resumable
from .states.thermal.purification import Purification
from .tensors.compiling import require_compiler
from .version import __version__

_TENPY_PROCESS_MB = 100
"""TeNPy adds this much to every estimate of the memory, for the Python process itself."""


@dataclass(frozen=True)
class _Handover:
    """This takes the place of TeNPy's engine once DMRG is over.

    ``sequential`` asks the engine for the data with which the next point starts.
    """

    psi: tenpy.MPS
    job: Job
    checkpoint: EventHandler = field(default_factory=EventHandler)

    def get_resume_data(self, sequential_simulations: bool = False) -> dict[str, Any]:
        return {"psi": self.psi.copy(), "job": self.job}


class LanczosSimulation(CheckpointedSimulation):
    """TeNPy's ``GroundStateSearch``, followed by the Lanczos recursion from A|0>.

    It reads the blocks ``operator``, ``krylov_params``, ``spectrum_params`` and ``run_params``, and
    the key ``ground_state_filename``; see docs/options.md. `run` continues an output that holds
    the same physics, and raises `InputError`, `RunStopped` or `RunFailed`.
    """

    def run(self) -> dict[str, Any]:
        """Do whatever the output lacks, and return the results."""
        require_posix()
        require_compiler()
        try:
            with self._job.stopper.listening(), ExitStack() as held:
                self._prepare(held)
                self._compute()
                results = self._finish()
        except RunStopped as stopped:
            stopped.progressed = self._job.progressed
            raise
        self._refuse_failed_measurements("The results are saved without it.")
        return results

    def resume_run(self) -> dict[str, Any]:
        """Call `run`, and then run any later points of ``sequential``, which TeNPy itself cannot resume."""
        self.options.pop("sequential", None)
        results = self.run()
        if (rest := sequential.remaining(self._parameters.given, self.output_filename)) is None:
            return results
        self._orig_dir = os.getcwd()
        handed_on = self.engine.get_resume_data(sequential_simulations=True)
        return tenpy.run_seq_simulations(
            rest.pop("sequential"), type(self), dict(self._own_kwargs), resume_data=handed_on, **rest
        )

    def _compute(self) -> None:
        """Take steps 2 and 3, and save what has been done if they end early."""
        try:
            with closing(self._start_workers()) as executor:
                self._find_ground_state()
                self._find_spectra(executor)
        except BaseException as error:
            is_ambiguous = isinstance(error, AmbiguousCharges)
            self._header.refused = is_ambiguous and not self._had_spectra
            self._save_after(error)
            raise

    def _start_workers(self) -> Executor:
        if self._make_executor:
            return self._make_executor()
        workers = self._settings.run_params.workers
        return Processes(workers) if workers > 1 else Serial()

    # 1. Checking the input, and choosing the output.

    def _prepare(self, held: ExitStack) -> None:
        """Refuse bad input before anything is written. The output stays locked until ``held`` is closed."""
        with self._log.holding():
            with self._job.stopper.interruptible():
                self.init_model()
            self._claim_output(held)  # HDF5 does not survive an exception at just any place.
            if self._destination.stored:
                self._restore_results(self._destination.stored)
            with self._job.stopper.interruptible():
                if "job" not in self._handed_on:
                    check_later_points(
                        self._setup, self.model, self.output_filename if self._resumed else None
                    )
                self._prepare_tenpy()
        self._log.open(self.output_filename)
        if self._destination.stored:
            self._log.line(f"Continuing from {self.output_filename}")
        else:
            for hint in hints(self._system, self._settings, self._requests, self._dmrg.psi):
                self._log.line(hint)
        for note in self._decisions.notes:
            self._log.line(note)

    def init_model(self) -> None:
        """Build the model, and check everything that depends on it."""
        model = self._handed_on.get("model")
        self.model, self._model_notes = (model, []) if model else build_model(self._parameters.given)
        self.options.touch("model_class", "model_params")
        self._setup = setup = RunSetup(
            self._parameters, self.model, self._initial_state, self._job.stopper.interruptible
        )
        self._system, self._requests, self._dmrg = setup.system, setup.requests, setup.dmrg

    def _initial_state(self) -> tenpy.MPS:
        if (builder := self._parameters.given.get("initial_state_builder_class")) is not None:
            find_class(InitialStateBuilder, builder, "initial_state_builder_class")
        self.init_state()
        return self.psi

    def _claim_output(self, held: ExitStack) -> None:
        """Lock the output, and give DMRG the state from which it starts or continues."""
        checkpoint = self._resumed[1] if self._resumed else None
        resumption = Resumption(self._setup, self._job.defaults, checkpoint)
        self._destination = resumption.claim(self.output_filename, self._job.outputs, held)
        self.output_filename = self._destination.path
        previous_psi = self._handed_on.get("psi")
        stored = self._destination.stored
        self._had_spectra = bool(stored.get("spectra")) and not stored["lanczos"].get("refused")
        self._header, self._decisions = resumption.start(stored, self._model_notes, previous_psi)
        self._settings, self._job.defaults = self._decisions.settings, self._decisions.defaults

    def _prepare_tenpy(self) -> None:
        """Set up TeNPy's engine and measurements, and check that the post-processing functions exist."""
        # TeNPy warns of options that were never read, unless they have been touched.
        self.options.touch("initial_state_params", "initial_state_builder_class")
        if self._dmrg.needs_dmrg:
            self.psi = self._dmrg.psi.copy()
            self.init_algorithm()
        else:
            self.psi, self.engine = self._dmrg.psi, _Handover(self._dmrg.psi, self._job)
            self.options.touch("algorithm_class", "algorithm_params", "group_sites", "measure_initial")
        with blaming("connect_measurements"):
            self._connect_measurements()
        with blaming("post_processing", "Give a list of [module, function] or [module, function, keywords]."):
            for module, function, *_ in self._parameters.given.get("post_processing", ()):
                find_global(module, function)

    def init_algorithm(self, **kwargs: Any) -> None:
        """Make TeNPy's DMRG engine, as a subclass that can continue after any sweep."""
        name = self.options.get("algorithm_class", self.default_algorithm)
        engine_class = find_class(DMRGEngine, name, "algorithm_class")
        self.options["algorithm_class"] = resumable(engine_class)
        self.options["algorithm_params"] = self._dmrg.engine_params()
        self.results["resume_data"] = {"sweeps": self._dmrg.snapshot.get("sweeps", 0)}
        with blaming("group_sites"):
            self.group_sites_for_algorithm()
        with blaming("algorithm_params"):
            super().init_algorithm(**kwargs)
        touch_all_but(self.engine.options, self._parameters.given.get("algorithm_params", {}))

    # 2. The ground state.

    def _find_ground_state(self) -> None:
        if self._dmrg.status.finished:
            return
        if self._dmrg.needs_dmrg:
            self._measure_initial_state()
            self._run_dmrg()
        if not self._settings.ground_state_params.is_purified:  # That is measured once it is cold.
            self.final_processing = True
            self.make_measurements()
        self._dmrg.end(self.psi)
        self.engine, self._job.progressed = _Handover(self.psi, self._job), True

    def _measure_initial_state(self) -> None:
        """Make TeNPy's first measurement, so that a faulty one is refused before DMRG takes its time."""
        if self.options.get("measure_initial", True) and not self.results.get("measurements"):
            if not self._dmrg.status.sweeps:
                self.make_measurements()
            self._refuse_failed_measurements("Correct it.")

    def _run_dmrg(self) -> None:
        def after_sweep() -> None:
            status, measurements = self._dmrg.status, self.results.get("measurements", {})
            self._dmrg.snapshot["measurements"] = max(map(len, measurements.values()), default=0)
            self._job.progressed = True
            energy = energy_text(status.energy or 0.0, 10)
            progress.update(f"DMRG sweep {status.sweeps}: chi {max(self.psi.chi)}, E = {energy}")
            self._stop_or_save_if_due()

        with Progress(self._log, "DMRG", None) as progress:
            self._dmrg.sweep(self.engine, self._job.stopper, after_sweep)
        with self._job.stopper.interruptible():
            self.group_split()

    # 3. The spectra.

    def _find_spectra(self, executor: Executor) -> None:
        earlier = EarlierSpectra.of(self._destination.stored)
        with self._job.stopper.interruptible():
            planner = self._make_planner(earlier)
            lost_vectors = planner.plan(self._destination.store.is_whole)
        self._planner = planner
        self._check_the_filling(planner)
        self._warn_before_spectra(planner, lost_vectors)
        if planner.finished:
            return
        self.results["finished_run"] = False
        if not earlier.entries:  # The ground state is saved before the first task.
            self.save_results()
        else:
            self._destination.prepare(self.prepare_results_for_save())
        self._run_tasks(planner, executor)

    def _make_planner(self, earlier: EarlierSpectra) -> RunPlanner:
        start = self._system, self._settings, self.psi, self._dmrg.status
        stored = self._destination.stored.get("low_states", {})
        if self._settings.ground_state_params.is_purified:
            self._job.reference = Purification(*start, stored, previous=self._job.reference)
        else:
            self._job.reference = GroundStates(*start, handed_in=self._dmrg.from_file, stored=stored)
        settings = self._settings.for_the_spectra()
        return RunPlanner(self._system, self._job.reference, settings, self._requests, earlier)

    def _check_the_filling(self, planner: RunPlanner) -> None:
        """Under ``sectors: auto``, H and the initial state must agree on the density of particles."""
        if self._decisions.checks_the_filling and self._setup.has_start and not planner.is_preparing:
            require_the_filling(self._system, self._dmrg.psi, self._mean_charges(planner))

    def _warn_before_spectra(self, planner: RunPlanner, lost_vectors: list[str]) -> None:
        for warning in self._dmrg.status.warnings:
            self.logger.warning("%s", warning.text)
        keeps_vectors = self._settings.run_params.keep_vectors
        if lost_vectors and (keeps_vectors or not planner.finished):
            self.logger.warning("%s", self._destination.lost_vectors_warning(lost_vectors, keeps_vectors))

    def _run_tasks(self, planner: RunPlanner, executor: Executor) -> None:
        """This is the main loop of a run. Each turn follows one task, such as a Lanczos step."""
        with Progress(self._log, "Spectra", planner.progress()) as progress:
            was_preparing = planner.is_preparing
            for description in planner.run(executor, self._destination.store, self._job.stopper):
                self._job.progressed = True
                if was_preparing and not planner.is_preparing:
                    was_preparing = False
                    self._check_the_filling(planner)
                progress.update(description, planner.progress())
                if not planner.finished:
                    self._stop_or_save_if_due()

    # 4. The results.

    def _finish(self) -> dict[str, Any]:
        """Save the results unless the output holds them already, print the table, and return the results."""
        assert self._planner is not None
        stored = self._destination.stored
        results = self.prepare_results_for_save()
        if self.results["finished_run"] and say_the_same(results["spectra"], stored["spectra"]):
            ending = "was already finished, and is unchanged"
        else:
            results, ending = self._save_as_finished(self._planner), "is finished"
        self._touch_skipped_options()
        output = as_output(results)
        text = summary(output, str(self.output_filename or "OUT.h5"))
        if self.output_filename is not None:
            text += f"\n\nThe run in {self.output_filename} {ending}."
        self._remove_unneeded_vectors(self._planner)
        self._log.table(text, has_warnings=any(spectrum.warnings for spectrum in output.spectra))
        return results

    def _save_as_finished(self, planner: RunPlanner) -> dict[str, Any]:
        self._measure_final_state(planner)
        self._post_process()
        self.results["finished_run"] = True
        return self.save_results()

    def _measure_final_state(self, planner: RunPlanner) -> None:
        """Measure again if DMRG's state was improved, so that the last measurement belongs to ``psi``."""
        self.psi = planner.reference.psi(planner.finest_mps())
        if self.psi is not self._dmrg.psi and self._header.measured_energy != self._dmrg.status.energy:
            self.final_processing = True
            self.make_measurements()
            self._header.measured_energy = self._dmrg.status.energy

    def _post_process(self) -> None:
        """Run TeNPy's post-processing, whose results replace those of an earlier job."""
        for key in self._header.post_processing:
            self.results.pop(key, None)
        before = set(self.results)
        self.run_post_processing()
        self._header.post_processing = sorted(set(self.results) - before)

    def _touch_skipped_options(self) -> None:
        """Keep TeNPy from warning of options that are unread only because an earlier job did their step."""
        if self._destination.stored:
            touch_all(self.options)
        self.options.touch("post_processing")

    def _remove_unneeded_vectors(self, planner: RunPlanner) -> None:
        if self._settings.run_params.keep_vectors:
            self._destination.remove_unnamed_vectors(planner.retired_files())
        else:
            self._destination.remove_vectors()

    def _refuse_failed_measurements(self, advice: str) -> None:
        """Raise an `InputError` if a measurement or a post-processing function has failed.

        TeNPy only collects these errors, and would raise a bare exception at the very end.
        """
        if self.errors_during_run and self.max_errors_before_abort is not None:
            step, *_, trace = self.errors_during_run[0]
            key = "connect_measurements" if step == "measurement" else "post_processing"
            reason = trace.strip().splitlines()[-1]
            if reason.partition(":")[0].endswith("MemoryError"):
                raise MemoryError(f"in {key}")
            raise InputError(f"{key}: one failed with {reason}. {advice}")

    # What TeNPy asks about the simulation itself.

    def get_version_info(self) -> dict[str, Any]:
        if type(self).__module__ != __name__:
            return super().get_version_info() | {"tenpy_lanczos": __version__}
        # TeNPy would take this package for itself, and ask git about the current folder.
        return {
            "tenpy": tenpy.version.version_summary,
            "simulation_git_HEAD": "unknown",
            "simulation_class": type(self).__qualname__,
            "simulation_module": "tenpy_lanczos",
            "tenpy_lanczos": __version__,
        }

    def estimate_RAM(self) -> float:
        """Return the peak memory in MB, of DMRG or of the recursions, and print the disk space."""
        self.init_model()
        decisions = self._setup.decide({}, {})
        touch_all(self.options)
        for note in decisions.notes:
            print(note)
        self._settings, chi = decisions.settings, self._dmrg.chi_max()
        members = self._setup.expected_members(decisions)
        need = estimate_resources(self._system, self._settings.with_chi(chi), chi, self._requests, members)
        if self._settings.krylov_params.converge:
            print("These figures hold if converge has to go to its limits: chi_max, N_steps and refits.")
        if members > 1:
            print(f"These figures hold for an ensemble of {members} states.")
        elif self._settings.ground_state_params.degenerate == "average":
            print(
                "These figures hold for a single ground state. Each degenerate one adds as much disk space."
            )
        print(f"Disk: {need.disk:.1f} MB for the output and its vectors")
        return max(need.dmrg_memory, need.lanczos_memory) + PROCESS_MB - _TENPY_PROCESS_MB

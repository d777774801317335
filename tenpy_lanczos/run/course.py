"""The course of a run, from a model to its `Output`. Start reading at `Run.complete`.

1. Check the input, and make the MPOs of H and of the operators.
2. Open the output, which may hold the work of an earlier job.
3. Find the ground state with TeNPy's DMRG.
4. Compute the spectra. `RunPlanner` says which tasks that takes, and the workers do them.
5. Save the results, and return them as an `Output`.

`compute`, `LanczosSimulation` and the command line all lead here. A job may be stopped during any step, and
the next job then does only what the output lacks.
"""

from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any

import tenpy

from ..report.digits import energy_text
from ..report.log import Log, Progress
from ..report.table import summary
from ..results.loading import as_output
from ..results.output import Output
from ..scheduling.executor import Executor
from ..scheduling.posix import require_posix
from ..states.charges import require_the_filling
from ..tensors.compiling import require_compiler
from ..tensors.contraction import forget_the_mpos
from .checkpoints import Checkpoints
from .job import Job
from .keeping import VectorKeeper
from .planner import RunPlanner
from .resuming import Resumption
from .setup import RunSetup
from .systems import setup_of, system_of
from .tenpy_simulation import TenpySimulation


class Run:
    """One model with its operators. Making a run checks its input, and `complete` does the rest.

    Parameters
    ----------
    simulation
        It holds the model and the parameters, and does TeNPy's share: DMRG and the measurements.
    job, log
        How the run uses the machine and when it stops, and where it reports.
    psi
        A ground state that takes the place of DMRG.
    alone
        Whether the spectra are those of ``psi`` alone, even if other states are as low.
    in_memory
        Whether the `Output` gets the vectors if there is no file to keep them.
    """

    def __init__(
        self,
        simulation: TenpySimulation,
        job: Job,
        log: Log,
        *,
        psi: tenpy.MPS | None = None,
        alone: bool = False,
        in_memory: bool = False,
    ) -> None:
        self._simulation, self._job, self._log, self._alone = simulation, job, log, alone
        self._in_memory = in_memory and simulation.output_filename is None
        self._interruptible = job.stopper.interruptible
        self.setup = self._check_the_input(psi)

    def complete(self) -> Output:
        """Do all that the output lacks, and return it."""
        with ExitStack() as held:  # The output stays locked until this block ends.
            held.callback(forget_the_mpos)
            self._open_the_output(held)
            with self._checkpoints.saving_if_cut_short(), self._job.workers(self._settings) as workers:
                self._find_the_ground_state()
                planner = self._plan_the_spectra()
                self._compute_the_spectra(planner, workers)
            self._save_the_results(planner)
            output = as_output(self.results, self._vectors.hand_over(planner, self.setup.dmrg.psi))
        self._report_the_end(output)
        return output

    # 1. The input.

    def _check_the_input(self, psi: tenpy.MPS | None) -> RunSetup:
        """Bad input is refused before anything is written."""
        if not self._in_memory:
            require_posix()
        require_compiler()
        simulation, parameters = self._simulation, self._simulation.parameters
        with self._interruptible():
            system = system_of(simulation.model, parameters.settings)
            return setup_of(parameters, system, simulation.initial_state, self._interruptible, psi)

    # 2. The output.

    def _open_the_output(self, held: ExitStack) -> None:
        """Continue the output that holds this run, or else start one. That settles what ``auto`` means."""
        simulation, setup, job = self._simulation, self.setup, self._job
        resumption = Resumption(setup, job.defaults, simulation.resumed)
        self._destination = resumption.claim(simulation.output_filename, job.outputs, held)
        header, self._decisions = resumption.start(self._destination.stored, simulation.model_notes, job.psi)
        self._settings, job.defaults = self._decisions.settings, self._decisions.defaults
        self._checkpoints = Checkpoints(simulation, setup, self._destination, header, job)
        self._vectors = VectorKeeper(self._destination, self._settings.run_params, self._in_memory)
        with self._interruptible():
            simulation.prepare(setup, self._checkpoints)
        self._report_the_start()

    def _report_the_start(self) -> None:
        self._log.open(self._destination.path)
        if self._destination.stored:
            self._log.line(f"Continuing from {self._destination.path}")
        elif not self._log.is_quiet:
            for hint in self.setup.hints(self._settings):
                self._log.line(hint)
        for note in self._decisions.notes:
            self._log.line(note)

    # 3. The ground state.

    def _find_the_ground_state(self) -> None:
        """Run TeNPy's DMRG and its measurements. A purification needs neither, and is cooled in step 4."""
        simulation, dmrg = self._simulation, self.setup.dmrg
        if dmrg.status.finished:
            return
        if dmrg.needs_dmrg:
            self._run_dmrg()
        if dmrg.is_measured:
            with self._interruptible():
                simulation.measure(simulation.psi)
        dmrg.end(simulation.psi)
        simulation.engine, self._job.progressed = None, True

    def _run_dmrg(self) -> None:
        simulation, dmrg = self._simulation, self.setup.dmrg

        def after_sweep() -> None:
            self._job.progressed = True
            chi, energy = max(simulation.psi.chi), energy_text(dmrg.status.energy or 0.0, 10)
            progress.update(f"DMRG sweep {dmrg.status.sweeps}: chi {chi}, E = {energy}")

        with self._interruptible():
            simulation.measure_the_initial_state()
        with Progress(self._log, "DMRG", None) as progress:
            dmrg.sweep(simulation.engine, self._job.stopper, after_sweep)
        with self._interruptible():
            simulation.group_split()

    # 4. The spectra.

    def _plan_the_spectra(self) -> RunPlanner:
        """Work out which tasks are left, given the spectra and the vectors that earlier jobs have stored."""
        setup, destination = self.setup, self._destination
        with self._interruptible():
            planner = setup.planner(self._settings, destination.stored, self._job, self._alone)
            lost = planner.plan(destination.store.is_whole)
        self._checkpoints.planner = planner
        self._check_the_filling(planner)
        for warning in setup.dmrg.status.warnings:
            self._log.warn(warning.text)
        for text in self._vectors.warnings(lost, planner):
            self._log.warn(text)
        return planner

    def _compute_the_spectra(self, planner: RunPlanner, workers: Executor) -> None:
        """This is the main loop. Each turn follows one task, such as a step in time or a Lanczos step.

        The planner first completes the reference state, and then makes the vectors of each operator.
        """
        if planner.finished:
            return
        self._checkpoints.begin_the_spectra()
        with Progress(self._log, "Spectra", planner.progress()) as progress:
            was_preparing = planner.is_preparing
            for task in planner.run(workers, self._vectors.store, self._job.stopper):
                self._job.progressed = True
                if was_preparing and not planner.is_preparing:
                    was_preparing = False
                    self._check_the_filling(planner)
                progress.update(task, planner.progress())
                if not planner.finished:
                    self._checkpoints.stop_or_save_if_due()

    def _check_the_filling(self, planner: RunPlanner) -> None:
        """Under ``sectors: auto``, H and the initial state must agree on the density of particles."""
        if self._decisions.checks_the_filling and self.setup.has_start and not planner.is_preparing:
            require_the_filling(self.setup.system, self.setup.dmrg.psi, planner.facts().mean_charges)

    # 5. The results.

    def _save_the_results(self, planner: RunPlanner) -> None:
        """Let TeNPy measure and post-process, and save. An output that had finished is left alone."""
        simulation, dmrg, header = self._simulation, self.setup.dmrg, self._checkpoints.header
        self.results: Mapping[str, Any] = self._checkpoints.content()
        self._was_finished = self._checkpoints.has_finished_with(self.results)
        if not self._was_finished:
            simulation.psi = planner.psi()
            if simulation.psi is not dmrg.psi and header.measured_energy != dmrg.status.energy:
                simulation.measure(simulation.psi)  # The run has found a better state than DMRG's.
                header.measured_energy = dmrg.status.energy
            header.post_processing = simulation.post_process(replacing=header.post_processing)
            self.results = self._checkpoints.finish()

    def _report_the_end(self, output: Output) -> None:
        """Show the table of results. Only then is a measurement that has failed an error."""
        path = self._destination.path
        if not self._log.is_quiet:
            text = summary(output, str(path or "OUT.h5"))
            if path:
                ending = "was already finished, and is unchanged" if self._was_finished else "is finished"
                text += f"\n\nThe run in {path} {ending}."
            self._log.table(text, has_warnings=any(spectrum.warnings for spectrum in output.spectra))
        advice = "The results are saved without it." if path else "Correct it."
        self._simulation.refuse_failed_measurements(advice)

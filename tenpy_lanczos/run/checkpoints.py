"""How a run is saved and restored, through the hooks that TeNPy's ``Simulation`` has for that.

TeNPy saves at the checkpoints of its engine, and resumes that engine. A run here must also survive a stop
long after DMRG, so most of those hooks are overridden. The course of the run is in `simulation`.
"""

import inspect
import os
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import tenpy
from tenpy.simulations.simulation import Skip

from ..errors import InputError, RunFailed, RunStopped, blaming
from ..parameters import sequential
from ..parameters.checked import Parameters
from ..parameters.nesting import copied
from ..parameters.options import BLOCKS
from ..parameters.tenpy_blocks import touch_all
from ..report.log import Log
from ..scheduling.executor import Executor
from ..scheduling.stopping import Stopper
from ..states.charges import mean_charges
from ..states.ground.first_dmrg import FirstDmrg
from ..states.reference import ReferenceState
from ..storage.destination import Destination
from ..storage.hdf5 import ReplacingHdf5Storage
from ..storage.header import Header
from ..storage.older_formats import current_parameters
from ..storage.output import FORMAT_VERSION, check_version, read_checkpoint
from .planner import RunPlanner

_SAVE_EVERY_SECONDS = 60.0
"""The default of ``save_every_x_seconds``. It is a round choice of how much work a killed job may lose."""


@dataclass
class Job:
    """What all simulations of one job share. With ``sequential``, a job has one for each point."""

    stopper: Stopper
    outputs: list[Path] = field(default_factory=list)
    """The outputs that this job has claimed so far."""
    progressed: bool = False
    """Whether this job has done any work, which `RunStopped` reports."""
    reference: ReferenceState | None = None
    """That of the latest point. A colder purification goes on from it."""
    defaults: Mapping[str, str] = field(default_factory=dict)
    """Those of the latest point. A scan that an earlier release began keeps that release's defaults."""


class CheckpointedSimulation(tenpy.GroundStateSearch):
    """The base of `LanczosSimulation`. It holds the parameters and the progress of a run, and stores them."""

    engine: Any
    output_filename: Any
    # `LanczosSimulation` sets these three before anything is saved.
    _dmrg: FirstDmrg
    _destination: Destination
    _header: Header

    def __init__(
        self,
        options: Mapping[str, Any],
        *,
        setup_logging: bool = True,
        resume_data: Mapping[str, Any] | None = None,
        _executor: Callable[[], Executor] | None = None,
        _resumed: tuple[Path, Mapping[str, Any]] | None = None,
    ) -> None:
        self._parameters = Parameters.read(options)
        given, self._settings = self._parameters.given, self._parameters.settings
        self._make_executor = _executor
        self._resumed = _resumed
        """The path and the content of the checkpoint that the user named, if any."""
        self._handed_on = resume_data or {}
        """What the previous point of ``sequential`` has left for this one."""
        self._own_kwargs = {"setup_logging": setup_logging, "_executor": _executor}
        self._log = Log(given.get("log_params", {}) if setup_logging else None)
        self._job: Job = self._handed_on.get("job") or Job(Stopper.after(self._settings.run_params.max_hours))
        self._last_means: tuple[tenpy.MPS | None, list[float]] = None, []
        self._planner: RunPlanner | None = None
        """It is None until DMRG is over and the spectra have been planned."""
        # TeNPy writes into its options, so it gets a copy, and the output stores the parameters as given.
        tenpy_options = copied(given)
        tenpy_options.pop("random_seed", None)  # `build_model` sets the seed instead.
        if _resumed:  # The checkpoint's own path says where the output is.
            tenpy_options["directory"] = None
        if tenpy_options.get("directory") is not None:
            with blaming("directory", "Choose a folder that you can write to."):
                os.makedirs(tenpy_options["directory"], exist_ok=True)
        super().__init__(tenpy_options, setup_logging=False)
        self.options.touch(*BLOCKS, "ground_state_filename", "job_config", "save_resume_data")

    @classmethod
    def from_saved_checkpoint(
        cls, filename: str | Path | None = None, checkpoint_results: Any = None, **kwargs: Any
    ) -> "CheckpointedSimulation":
        """Continue in the file that was loaded, wherever it has been moved to."""
        filename = filename or _file_that_tenpy_loaded()
        if checkpoint_results is None:
            checkpoint_results = read_checkpoint(Path(filename or ""))
        check_version(checkpoint_results, Path(filename or "checkpoint_results"))
        parameters = current_parameters(checkpoint_results)
        name = parameters.get("output_filename")
        if filename is None or name != Header.from_stored(checkpoint_results["lanczos"]).output_filename:
            filename = Path(parameters.get("directory") or "", name)
        return cls(parameters, _resumed=(Path(filename), checkpoint_results), **kwargs)

    def _restore_results(self, stored: Mapping[str, Any]) -> None:
        """Fill TeNPy's ``results`` with those that an earlier job has stored."""
        self.loaded_from_checkpoint = True
        renewed = "version_info", "resume_data", "errors_during_run"
        self.results |= {key: value for key, value in stored.items() if key not in renewed}
        # Any measurements after the sweep from which DMRG continues will be made again.
        count = self._dmrg.snapshot.get("measurements")
        self.results["measurements"] = {
            name: list(values)[:count] for name, values in stored.get("measurements", {}).items()
        }

    # Saving, which can follow any sweep of DMRG and any task.

    def _stop_or_save_if_due(self) -> None:
        """After a sweep or a task, raise `RunStopped` if the job must end, or else save if that is due."""
        self._job.stopper.check()
        self.save_at_checkpoint(self.engine)

    def _save_after(self, error: BaseException) -> None:
        """Save the work that was done before ``error``."""
        if self._planner is None and self.results["finished_run"]:
            return  # The output had finished, and this job has added nothing to it.
        if isinstance(error, RunStopped) and self._destination.was_continued and not self._job.progressed:
            return  # The output holds all that this job has.
        if isinstance(error, RunStopped):
            self.save_results()
        elif self._dmrg.status.sweeps or self._dmrg.status.finished:
            with suppress(Exception):  # If saving fails too, the first error is the one to report.
                self.save_results()

    def get_resume_data(self) -> dict[str, Any]:
        return self._dmrg.snapshot

    def save_at_checkpoint(self, alg_engine: Any) -> None:
        """Save if that is due. Unlike TeNPy, do so by default, and never lengthen the user's interval."""
        every = self.options.get("save_every_x_seconds", _SAVE_EVERY_SECONDS)
        if every is not None and time.time() - self._last_save >= every:
            self.save_results()

    def prepare_results_for_save(self) -> dict[str, Any]:
        """The content of the output.

        Even without ``save_psi`` the state is kept under ``resume_data``, since no run can continue without
        it.
        """
        psi = self._enter_results(self._planner) if self._planner else self._dmrg.psi
        self.results.pop("psi", None)
        if self.options.get("save_psi", True):
            self.results["psi"] = psi
        return {
            "spectra": [],
            **super().prepare_results_for_save(),
            "format_version": FORMAT_VERSION,
            "lanczos": self._header.to_stored(),
            "simulation_parameters": self._parameters.given,
            "resume_data": self._dmrg.snapshot,
        }

    def save_results(self, results: dict[str, Any] | None = None) -> dict[str, Any]:
        results = self.prepare_results_for_save() if results is None else results
        with self._job.stopper.interruptible(False):
            self._destination.write(results)
        self._last_save = time.time()
        return results

    def _enter_results(self, planner: RunPlanner) -> tenpy.MPS:
        """Put the spectra and the energy into ``results``, and return the finest MPS of the first member."""
        reference, finest, status = planner.reference, planner.finest_mps(), self._dmrg.status
        self.results |= planner.to_stored()
        if not planner.is_preparing:
            status.energy, status.variance = reference.energy(finest), reference[finest].variance
            self.results["energy"] = status.energy
            self.results["mean_charges"] = self._mean_charges(planner)
        return reference.psi(finest)

    def _mean_charges(self, planner: RunPlanner) -> list[float]:
        """Measuring them in a purification takes time, so that is done once for each state."""
        reference = planner.reference
        finest = [*map(planner.finest_mps, range(reference.member_count))]
        psi, members = reference.psi(finest[0]), reference.describe(finest)["ground_states"]
        if members or psi is not self._last_means[0]:
            self._last_means = psi, mean_charges(psi, members)
        return self._last_means[1]

    # TeNPy's other methods, where they would not allow for a stop or a later job.

    def __exit__(self, exc_type: Any, exc_value: Any, traceback: Any) -> None:
        if exc_type is not None:
            touch_all(self.options)  # A run that ends early has not read all its options.
        if isinstance(exc_value, InputError | RunStopped | RunFailed | Skip):
            exc_type = exc_value = traceback = None  # These errors need no traceback in the log.
        super().__exit__(exc_type, exc_value, traceback)

    def fix_output_filenames(self) -> None:
        """Only work out the name. `_claim_output` chooses the file, since that choice needs the model."""
        with blaming("output_filename_params"):
            self.output_filename = (
                self._resumed[0] if self._resumed else sequential.output_filename(self.options)
            )

    def handle_abort_signal(self, signum: int, frame: Any) -> None:
        self._job.stopper.handle(signum)

    def init_cache(self) -> None:
        with blaming("cache_params", "Correct it, or remove the cache that a killed job has left."):
            cache_params = self._parameters.given.get("cache_params", {})
            if cache_params.get("storage_class") in ("Hdf5Storage", ReplacingHdf5Storage.__base__):
                self.options["cache_params"] = cache_params | {"storage_class": ReplacingHdf5Storage}
            super().init_cache()

    def perform_measurements(self) -> dict[str, Any]:
        # A signal must not interrupt the measurement after the spectra, which have yet to be saved.
        with self._job.stopper.interruptible(self._planner is None):
            return super().perform_measurements()

    def make_measurements(self) -> None:
        if not any(self.results.get("measurements", {}).values()):
            self.results.pop("measurements", None)  # TeNPy cannot append to empty measurements.
        super().make_measurements()


def _file_that_tenpy_loaded() -> str | None:
    """The name of the file that ``tenpy.resume_from_checkpoint`` has loaded, if that is among the callers.

    TeNPy hands on the content of the file but not its name. Only the call stack tells where an output has
    been moved to.
    """
    for caller in inspect.stack(0):
        if caller.function == "init_simulation_from_checkpoint":
            return caller.frame.f_locals.get("filename")
    return None

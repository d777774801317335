"""The way in for TeNPy's tools and for the command line, where parameters describe the model.

The class here builds the model and hands it to a `Run`, whose course is in run/course.py.
"""

import inspect
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tenpy

from .errors import InputError
from .model.system import build_model
from .parameters import sequential
from .parameters.checked import Parameters
from .parameters.tenpy_blocks import touch_all
from .report.log import Log
from .run.checkpoints import Checkpoints
from .run.course import Run
from .run.job import Job
from .run.scans import check_later_points
from .run.setup import PROCESS_MB, RunSetup
from .run.stand_ins import has_stand_in
from .run.systems import setup_of, system_of
from .run.tenpy_simulation import TenpySimulation
from .scheduling.executor import Executor
from .scheduling.stopping import Stopper
from .storage.header import Header
from .storage.older_formats import current_parameters
from .storage.output import check_version, read_checkpoint

_TENPY_PROCESS_MB = 100
"""TeNPy adds this much to every estimate of the memory, for the Python process itself."""


class LanczosSimulation(TenpySimulation):
    """TeNPy's ``GroundStateSearch``, followed by the Lanczos recursion from A|0>.

    It reads the blocks ``operator``, ``krylov_params``, ``spectrum_params`` and ``run_params``, and
    the key ``ground_state_filename``; see docs/options.md. `run` continues an output that holds
    the same physics, and raises `InputError`, `RunStopped` or `RunFailed`.
    """

    def __init__(
        self,
        options: Mapping[str, Any],
        *,
        setup_logging: bool = True,
        resume_data: Mapping[str, Any] | None = None,
        _executor: Callable[[], Executor] | None = None,
        _resumed: Mapping[str, Any] | None = None,
        _path: Path | None = None,
    ) -> None:
        if has_stand_in(options):
            raise InputError(
                "This output was made by tenpy_lanczos.compute, from a model that only its script can build. "
                "To continue it, call compute again with the same model and output_filename."
            )
        parameters = Parameters.read(options)
        self._handed_on = resume_data or {}
        """What the previous point of ``sequential`` has left for this one."""
        self._own_kwargs = {"setup_logging": setup_logging}
        self._log = Log(parameters.given.get("log_params", {}) if setup_logging else None)
        hours = parameters.settings.run_params.max_hours
        self._job: Job = self._handed_on.get("job") or Job(Stopper.after(hours), _executor)
        self._job.psi = self._handed_on.get("psi")
        super().__init__(parameters, _resumed, _path)

    def run(self) -> dict[str, Any]:
        """Do whatever the output lacks, and return the results."""
        with self._job.listening(), self._log.holding():
            with self._job.stopper.interruptible():
                self.init_model()
            run = Run(self, self._job, self._log)
            run.complete()
        self.engine = _Handover(run.setup.dmrg.psi, self._job)
        return dict(run.results)

    def init_model(self) -> None:
        model = self._handed_on.get("model")
        self.model, self.model_notes = (model, []) if model else build_model(self.parameters.given)

    def prepare(self, setup: RunSetup, checkpoints: Checkpoints) -> None:
        if "job" not in self._handed_on:  # This is the job's first point.
            check_later_points(setup, self.model, checkpoints.destination.path if self.resumed else None)
        super().prepare(setup, checkpoints)

    @classmethod
    def from_saved_checkpoint(
        cls, filename: str | Path | None = None, checkpoint_results: Any = None, **kwargs: Any
    ) -> "LanczosSimulation":
        """Continue in the file that was loaded, wherever it has been moved to."""
        filename = filename or _file_that_tenpy_loaded()
        if checkpoint_results is None:
            checkpoint_results = read_checkpoint(Path(filename or ""))
        check_version(checkpoint_results, Path(filename or "checkpoint_results"))
        parameters = current_parameters(checkpoint_results)
        name = parameters.get("output_filename")
        if filename is None or name != Header.from_stored(checkpoint_results["lanczos"]).output_filename:
            filename = Path(parameters.get("directory") or "", name)  # The caller may have asked for another.
        return cls(parameters, _resumed=checkpoint_results, _path=Path(filename), **kwargs)

    def resume_run(self) -> dict[str, Any]:
        """Call `run`, and then run any later points of ``sequential``, which TeNPy itself cannot resume."""
        self.options.pop("sequential", None)
        results = self.run()
        if (rest := sequential.remaining(self.parameters.given, self.output_filename)) is None:
            return results
        self._orig_dir = os.getcwd()
        handed_on = self.engine.get_resume_data(sequential_simulations=True)
        return tenpy.run_seq_simulations(
            rest.pop("sequential"), type(self), dict(self._own_kwargs), resume_data=handed_on, **rest
        )

    def estimate_RAM(self) -> float:
        """Return the peak memory in MB, of DMRG or of the recursions, and print the disk space."""
        self.init_model()
        setup = setup_of(self.parameters, system_of(self.model, self.parameters.settings), self.initial_state)
        decisions = setup.decide({}, {})
        touch_all(self.options)
        need = setup.resources(decisions)
        for note in *decisions.notes, *need.notes:
            print(note)
        print(f"Disk: {need.disk:.1f} MB for the output and its vectors")
        return max(need.dmrg_memory, need.lanczos_memory) + PROCESS_MB - _TENPY_PROCESS_MB


@dataclass(frozen=True)
class _Handover:
    """It takes the place of TeNPy's engine, which ``sequential`` asks for the start of the next point."""

    psi: tenpy.MPS
    job: Job

    def get_resume_data(self, sequential_simulations: bool = False) -> dict[str, Any]:
        return {"psi": self.psi.copy(), "job": self.job}


def _file_that_tenpy_loaded() -> str | None:
    """The name of the file that ``tenpy.resume_from_checkpoint`` has loaded, if that is among the callers.

    TeNPy hands on the content of the file but not its name. Only the call stack tells where an output has
    been moved to.
    """
    for caller in inspect.stack(0):
        if caller.function == "init_simulation_from_checkpoint":
            return caller.frame.f_locals.get("filename")
    return None

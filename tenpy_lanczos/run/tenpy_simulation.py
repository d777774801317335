"""TeNPy's share of a run: the initial state, the DMRG engine, the measurements and the post-processing."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import tenpy
from tenpy.algorithms.dmrg import DMRGEngine
from tenpy.networks.mps import InitialStateBuilder
from tenpy.simulations.simulation import Skip
from tenpy.tools.hdf5_io import find_global

from ..errors import InputError, RunFailed, blaming
from ..parameters import sequential
from ..parameters.checked import Parameters
from ..parameters.classes import find_class
from ..parameters.nesting import copied
from ..parameters.options import BLOCKS
from ..parameters.tenpy_blocks import touch_all, touch_all_but
from ..states.ground.first_dmrg import FirstDmrg
from ..storage.hdf5 import ReplacingHdf5Storage
from ..version import __version__
from .checkpoints import Checkpoints
from .setup import RunSetup

_READ_ELSEWHERE = (
    *BLOCKS,
    *("model_class", "model_params", "ground_state_filename", "initial_state_params"),
    *("initial_state_builder_class", "job_config", "save_resume_data", "save_every_x_seconds"),
    *("post_processing", "save_psi"),
)
"""TeNPy warns of options that it has not read itself, unless they have been touched."""


class TenpySimulation(tenpy.GroundStateSearch):
    """A ``GroundStateSearch`` whose steps a `Run` calls one by one. It needs a `model`, and a ``with``.

    It writes no file itself, and leaves logging and signals alone. If the user has named a checkpoint to be
    ``resumed``, then ``path`` is the place in which that goes on.
    """

    model: tenpy.Model
    engine: Any
    cache: Any
    output_filename: Any
    _checkpoints: Checkpoints

    def __init__(
        self, parameters: Parameters, resumed: Mapping[str, Any] | None = None, path: Path | None = None
    ) -> None:
        self.parameters, self.resumed = parameters, resumed
        self.model_notes: list[str] = []
        """Warnings of parameters that the model has ignored, or may have misread."""
        self.output_filename = path or sequential.output_filename(parameters.given)
        # TeNPy writes into its options, so it gets a copy, and the output stores the parameters as given.
        options = {"save_psi": True, **copied(parameters.given), "save_resume_data": False}
        options.pop("random_seed", None)  # The seed is set where the model is built.
        if path:
            options["directory"] = None
        if options.get("directory") is not None:
            with blaming("directory", "Choose a folder that you can write to."):
                os.makedirs(options["directory"], exist_ok=True)
        super().__init__(options, setup_logging=False)
        self.options.touch(*_READ_ELSEWHERE)

    # The steps, in the order in which a run takes them.

    def initial_state(self) -> tenpy.MPS:
        if (builder := self.parameters.given.get("initial_state_builder_class")) is not None:
            find_class(InitialStateBuilder, builder, "initial_state_builder_class")
        self.init_state()
        return self.psi

    def prepare(self, setup: RunSetup, checkpoints: Checkpoints) -> None:
        """Take up the results of earlier jobs, set up DMRG and the measurements, and check their options."""
        self._checkpoints, self.output_filename = checkpoints, checkpoints.destination.path
        if stored := checkpoints.destination.stored:
            self._restore_results(stored)
        if setup.dmrg.needs_dmrg:
            self._make_engine(setup.dmrg)
        else:
            self.psi, self.options["measure_at_algorithm_checkpoints"] = setup.dmrg.psi, False
            self.options.touch("algorithm_class", "algorithm_params", "group_sites", "measure_initial")
        with blaming("connect_measurements"):
            self._connect_measurements()
        with blaming("post_processing", "Give a list of [module, function] or [module, function, keywords]."):
            for module, function, *_ in self.parameters.given.get("post_processing", ()):
                find_global(module, function)

    def _restore_results(self, stored: Mapping[str, Any]) -> None:
        self.loaded_from_checkpoint = True
        renewed = "version_info", "resume_data", "errors_during_run", "measurements"
        self.results |= {key: value for key, value in stored.items() if key not in renewed}
        measurements = {name: list(values) for name, values in stored.get("measurements", {}).items()}
        if any(measurements.values()):  # TeNPy cannot append to empty measurements.
            self.results["measurements"] = measurements

    def _make_engine(self, dmrg: FirstDmrg) -> None:
        """Make TeNPy's DMRG engine, as the subclass that this run needs."""
        name = self.options.get("algorithm_class", self.default_algorithm)
        self.options["algorithm_class"] = dmrg.engine_class(find_class(DMRGEngine, name, "algorithm_class"))
        self.options["algorithm_params"] = dmrg.engine_params()
        self.psi, self.results["resume_data"] = dmrg.psi.copy(), {"sweeps": dmrg.snapshot.get("sweeps", 0)}
        with blaming("group_sites"):
            self.group_sites_for_algorithm()
        with blaming("algorithm_params"):
            self.init_algorithm()
        touch_all_but(self.engine.options, self.parameters.given.get("algorithm_params", {}))

    def measure_the_initial_state(self) -> None:
        """Make TeNPy's first measurement, so that a faulty one is refused before DMRG takes its time."""
        if self.options.get("measure_initial", True) and not self.results.get("measurements"):
            if not self.engine.sweeps:
                self.make_measurements()
            self.refuse_failed_measurements("Correct it.")

    def measure(self, psi: tenpy.MPS) -> None:
        self.psi, self.final_processing = psi, True
        self.make_measurements()

    def post_process(self, replacing: Sequence[str]) -> list[str]:
        """Run TeNPy's post-processing, whose results replace those of an earlier job. Return their keys."""
        for key in replacing:
            self.results.pop(key, None)
        before = set(self.results)
        self.run_post_processing()
        return sorted(set(self.results) - before)

    def refuse_failed_measurements(self, advice: str) -> None:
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

    # TeNPy's hooks.

    def __enter__(self) -> "TenpySimulation":
        """Open the cache. TeNPy would also take over Ctrl-C, which is the matter of the `Job`."""
        cache_params = self.parameters.given.get("cache_params", {})
        try:
            with blaming("cache_params", "Correct it, or remove the cache that a killed job has left."):
                if cache_params.get("storage_class") in ("Hdf5Storage", ReplacingHdf5Storage.__base__):
                    self.options["cache_params"] = cache_params | {"storage_class": ReplacingHdf5Storage}
                self.init_cache()
        except InputError:
            self._leave(has_read_its_options=False)
            raise
        self.cache = self.cache.__enter__()
        return self

    def __exit__(self, kind: Any, error: Any, traceback: Any) -> None:
        self.cache.__exit__(kind, error, traceback)
        if hasattr(self, "_checkpoints"):
            del self._checkpoints  # They refer back to this object, and the cycle would outlast the run.
        if error and not isinstance(
            error, InputError | KeyboardInterrupt | RunFailed | Skip | BrokenPipeError
        ):
            self.logger.error("The run ends with an unexpected error.", exc_info=error)
        self._leave(has_read_its_options=not error and not self.loaded_from_checkpoint)

    def _leave(self, has_read_its_options: bool) -> None:
        """Warn of unused options, if the job has taken every step, and go back from ``directory``."""
        if hasattr(self, "_orig_dir"):
            os.chdir(self._orig_dir)
        if not has_read_its_options:
            touch_all(self.options)
        self.options.warn_unused(recursive=True)

    def _connect_measurements_fct(self, module_name: str, func_name: str, *more: Any, **named: Any) -> None:
        """TeNPy cannot measure a bond without any term, nor an MPO in an infinite purification."""
        if func_name == "m_bond_energies" and any(H is None for H in self.model.H_bond[self.psi.finite :]):
            func_name = "m_energy_MPO"
        is_warm_and_infinite = (
            self.parameters.settings.ground_state_params.temperature and not self.psi.finite
        )
        if not (is_warm_and_infinite and func_name == "m_energy_MPO"):
            super()._connect_measurements_fct(module_name, func_name, *more, **named)

    def fix_output_filenames(self) -> None:
        """The run chooses the file, since that choice needs the model."""

    def save_at_checkpoint(self, alg_engine: Any) -> None:
        if self.psi.finite:  # iDMRG gives only a short start, which a later job would begin anew.
            self._checkpoints.stop_or_save_if_due()

    def save_results(self, results: Any = None) -> None:
        self._checkpoints.save()

    def get_version_info(self) -> dict[str, Any]:
        if type(self).__module__.partition(".")[0] != "tenpy_lanczos":
            return super().get_version_info() | {"tenpy_lanczos": __version__}
        # TeNPy would take this package for itself, and ask git about the current folder.
        return {
            "tenpy": tenpy.version.version_summary,
            "simulation_git_HEAD": "unknown",
            "simulation_class": "LanczosSimulation",
            "simulation_module": "tenpy_lanczos",
            "tenpy_lanczos": __version__,
        }

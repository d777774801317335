"""The TeNPy simulation: ground state, then spectra, with checkpoints throughout."""

import inspect
import os
import tempfile
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Any

import tenpy
from tenpy.simulations.simulation import Skip
from tenpy.tools.misc import setup_logging as setup_tenpy_logging

from .api import as_output
from .errors import InputError, RunFailed, RunStopped, blaming
from .ground_state.dmrg import chi_of
from .ground_state.model import System, build_model
from .ground_state.search import ResumableSearch
from .operators.requests import requests
from .parallel.executor import Executor, Serial
from .parallel.processes import Processes
from .parameters import sequential
from .parameters.cleaning import clean
from .parameters.options import BLOCKS, Settings
from .parameters.physics import physics
from .parameters.tenpy_blocks import check_tenpy_blocks
from .report.table import summary
from .run import resources
from .run.identity import Identity
from .run.progress import Progress, held_log, on_terminal, replay
from .run.runner import Runner
from .run.setup import make_runner
from .stopping import Stopper, handling
from .storage.claim import checked_name, claim
from .storage.output import FORMAT_VERSION, OutputWriter, check_version, read_trusted
from .storage.vectors import FolderStore
from .version import __version__

_SAVE_EVERY_SECONDS = 60.0


class LanczosSimulation(ResumableSearch):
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
        _resumed: tuple[Path, Mapping[str, Any]] | None = None,
    ) -> None:
        self._given = {
            key: v for key, v in clean(options).items() if v is not None or not key.endswith("_params")
        }
        self._settings = Settings.read(self._given)
        check_tenpy_blocks(self._given)
        self._sets_up_log, self._executor, self._resumed = setup_logging, _executor, _resumed
        handed_on = resume_data or {}
        hours = self._settings.run_params.max_hours
        self._stopper = handed_on.get("stopper") or Stopper(
            float("inf") if hours is None else time.time() + 3600 * hours
        )
        working = clean(self._given) | ({"directory": None} if _resumed else {})
        working.pop("random_seed", None)  # `build_model` seeds
        if (directory := working.get("directory")) is not None:
            with blaming("directory", "Choose a folder that you can write to."):
                os.makedirs(directory, exist_ok=True)
        super().__init__(working, setup_logging=False)
        self.options.touch(*BLOCKS, "ground_state_filename", "job_config", "save_resume_data")
        self._state = {key: handed_on[key] for key in ("psi",) if key in handed_on}
        self._earlier_outputs = handed_on.get("outputs", ())
        self._given_model = handed_on.get("model")
        self._runner: Runner | None = None

    @classmethod
    def from_saved_checkpoint(
        cls, filename: str | Path | None = None, checkpoint_results: Any = None, **kwargs: Any
    ) -> "LanczosSimulation":
        """Continue in the file that was loaded, wherever it has been moved to."""
        caller = inspect.stack(0)[1]
        if filename is None and caller.function == "init_simulation_from_checkpoint":
            filename = caller.frame.f_locals.get(
                "filename"
            )  # TeNPy loads the file and keeps its name to itself
        if checkpoint_results is None:
            checkpoint_results = read_trusted(Path(filename or ""))
        check_version(checkpoint_results, Path(filename or "checkpoint_results"))
        parameters = checkpoint_results["simulation_parameters"]
        if (
            filename is None
            or parameters["output_filename"] != checkpoint_results["lanczos"]["output_filename"]
        ):
            filename = Path(parameters.get("directory") or "", parameters["output_filename"])
        return cls(parameters, _resumed=(Path(filename), checkpoint_results), **kwargs)

    def fix_output_filenames(self) -> None:
        """Only work out the name. Which file it leads to depends on the model; see `_claim_output`."""
        with blaming("output_filename_params"):
            self.output_filename: Any = self._resumed[0] if self._resumed else self.get_output_filename()

    def get_version_info(self) -> dict[str, Any]:
        ours = (
            type(self).__module__ == __name__
        )  # TeNPy takes this package for itself, and asks git about the cwd
        info = {"tenpy": tenpy.version.version_summary, "simulation_git_HEAD": "unknown"}
        info |= {"simulation_class": type(self).__qualname__, "simulation_module": "tenpy_lanczos"}
        return (info if ours else super().get_version_info()) | {"tenpy_lanczos": __version__}

    def handle_abort_signal(self, signum: int, frame: Any) -> None:
        self._stopper.handle(signum)

    def __exit__(self, exc_type: Any, exc_value: Any, traceback: Any) -> None:
        if exc_type is not None:
            _touch_all(self.options)  # a run that ends early has not read them all
        expected = isinstance(exc_value, InputError | RunStopped | RunFailed | Skip)
        super().__exit__(*((None,) * 3 if expected else (exc_type, exc_value, traceback)))

    def init_model(self) -> None:
        """Build the model, and check everything that depends on it."""
        self.model, self._notes = (self._given_model, []) if self._given_model else build_model(self._given)
        self.options.touch("model_class", "model_params")
        self._system = System.of(self.model)
        self._requests = requests(self._settings.operator, self._system.lat)

    def estimate_RAM(self) -> float:
        """The peak in MB, of DMRG or the Lanczos phase. The disk space is printed."""
        self.init_model()
        _touch_all(self.options)
        chi = self._saved[1] if self._given.get("ground_state_filename") else chi_of(self._dmrg_params())
        sites = self._system.lat.mps_sites()
        dtypes = [self._system.hamiltonian.dtype, *(r.operator(sites).mpo.dtype for r in self._requests[:2])]
        settings, is_complex = self._settings.with_chi(chi), any(dtype.kind == "c" for dtype in dtypes)
        need = resources.estimate(
            self._system, settings, chi, len({r.label for r in self._requests}), is_complex
        )
        print(f"Disk: {need.disk:.1f} MB for the output and its vectors")
        return max(need.dmrg, need.lanczos) + resources.PROCESS_MB - 100  # TeNPy adds 100 for the process

    def run(self) -> dict[str, Any]:
        """Do whatever the output lacks, and return the results."""
        with ExitStack() as held:
            held.enter_context(handling(self._stopper.handle))
            with self._stopper.interruptible():
                self._prepare(held)
            workers = self._settings.run_params.workers
            executor = self._executor() if self._executor else Processes(workers) if workers > 1 else Serial()
            try:
                with closing(executor):
                    self._find_ground_state()
                    self._find_spectra(executor)
            except BaseException as error:
                self._save_after(error)
                raise
            results = self._finish()
        self._refuse_failed_measurements("The results are saved without it.")
        return results

    def _save_after(self, error: BaseException) -> None:
        if self._runner is None and self.results["finished_run"]:
            return
        if isinstance(error, RunStopped):
            self.save_results()
        elif self._run["sweeps"] or self._run["ground_state_finished"]:
            with suppress(RunFailed):  # the first fault is the one to report
                self.save_results()

    def resume_run(self) -> dict[str, Any]:
        """`run`, and then the later points of ``sequential``, at which TeNPy itself would fail."""
        self.options.pop("sequential", None)
        results = self.run()
        if (rest := sequential.remaining(self._given, self.output_filename)) is None:
            return results
        self._orig_dir = os.getcwd()
        kwargs = {"setup_logging": self._sets_up_log, "_executor": self._executor}
        handed_on = self.engine.get_resume_data(sequential_simulations=True)
        return tenpy.run_seq_simulations(
            rest.pop("sequential"), type(self), kwargs, resume_data=handed_on, **rest
        )

    def _prepare(self, held: ExitStack) -> None:
        """Refuse bad input before anything is written."""
        with ExitStack() as until_claimed:
            early_log = until_claimed.enter_context(held_log()) if self._sets_up_log else []
            self.init_model()
            identity = Identity(
                physics(self._given, self._settings),
                self._system,
                [request.label for request in self._requests],
                self._source_fingerprint(needed=not self._resumed),
                None if self._given.get("ground_state_filename") else chi_of(self._dmrg_params()),
                overwrites=self._rule_for_other_runs() == "overwrite",
            )
            self._run = identity.to_entry()
            self._stored = self._claim_output(identity, held)
            self._prepare_ground_state(self._stored)
        if self._sets_up_log:
            with blaming("log_params"):
                setup_tenpy_logging(self.output_filename, **self._log_params())
            replay(early_log)
        if self._stored:
            self.logger.info("continuing from %s", self.output_filename)

    def _rule_for_other_runs(self) -> str:
        if self._resumed:
            return "refuse"
        if self._given.get("skip_if_output_exists"):
            return "skip"
        return "overwrite" if self._given.get("overwrite_output") else "number"

    def _claim_output(self, identity: Identity, held: ExitStack) -> dict[str, Any]:
        """Lock the output, and return what it holds of this run."""
        if (name := self.output_filename) is None:
            self._store = FolderStore(Path(held.enter_context(tempfile.TemporaryDirectory())))
            return {}
        path = checked_name(name)
        if path == Path(str(self._given.get("ground_state_filename"))).resolve():
            raise InputError("output_filename is the ground_state_filename. Choose another name for it.")
        if path in self._earlier_outputs and identity.overwrites:
            raise InputError(
                f"sequential: two points would overwrite each other in {name}. Mend format_strs."
            )
        path, continues = claim(path, identity.differences, held, rule=self._rule_for_other_runs())
        self.output_filename, self._writer, self._store = path, OutputWriter(path), FolderStore.beside(path)
        self._earlier_outputs += (path,)
        self._stale = self._store.names() if path.exists() else set()
        if not self._resumed:
            self._given["output_filename"] = str(Path(name).with_name(path.name))
        self._run["output_filename"] = self._given["output_filename"]
        if continues or not self._resumed:
            return read_trusted(path) if continues else {}
        if found := identity.differences(self._resumed[1]["lanczos"]):
            raise InputError(f"The checkpoint holds another run: {'; '.join(found)}.")
        return dict(self._resumed[1])

    def _find_spectra(self, executor: Executor) -> None:
        settings = self._settings.with_chi(self._run["chi_max"])
        stored = self._stored.get("spectra", ())
        with self._stopper.interruptible():
            problem, runner = make_runner(
                self._system, self.psi, settings, self._requests, self._run["warnings"], stored
            )
            lost = runner.check_files(self._store) if not runner.finished or self._keeps_vectors() else []
        self._runner = runner
        self.results["energy"] = self._run["energy"] = problem.energy
        self._run["variance"] = problem.variance
        self.logger.info("ground state: E0 = %.12f, energy variance %.3e", problem.energy, problem.variance)
        for warning in runner.ground_state_warnings:
            self.logger.warning("%s", warning)
        if lost and not self._keeps_vectors() and not self._store.names():
            self.logger.warning("The vectors were not kept. Those that are needed are recomputed.")
        elif lost:
            self.logger.warning(
                "%d vector(s) in %s are missing or fail their checksum: %s. "
                "Any that are needed are recomputed.",
                *(len(lost), self._store.folder, ", ".join(lost[:5]) + ", ..." * (len(lost) > 5)),
            )
        if runner.finished:
            return
        self.results["finished_run"] = False
        if not stored:
            self.save_results()
        with Progress("Lanczos", runner.progress()) as progress:
            for status in runner.run(executor, self._store, self._stopper):
                progress.update(status, runner.progress())
                if not runner.finished:
                    self._stopper.check()
                    self.save_at_checkpoint(self.engine)

    def _keeps_vectors(self) -> bool:
        return self._settings.run_params.keep_vectors

    def _finish(self) -> dict[str, Any]:
        assert self._runner is not None
        self.results["spectra"] = self._runner.entries()
        if self.results["finished_run"] and _outline(self.results["spectra"]) == _outline(
            self._stored["spectra"]
        ):
            results, ending = self.prepare_results_for_save(), "was already finished, and is unchanged"
        else:
            for key in self._run["post_processing"]:
                self.results.pop(key, None)
            before = set(self.results)
            self.run_post_processing()
            self._run["post_processing"] = sorted(set(self.results) - before)
            self.results["finished_run"] = True
            results, ending = self.save_results(), "is finished"
        _touch_all(self.options) if self._stored else self.options.touch("post_processing")
        output = as_output(results)
        text = summary(output)
        if self.output_filename is not None:
            self._store.remove(
                self._stale - self._runner.files() if self._keeps_vectors() else self._store.names()
            )
            text += f"\n\nThe run in {self.output_filename} {ending}."
        self._report(text, any(spectrum.warnings for spectrum in output.spectra))
        return results

    def _report(self, text: str, doubtful: bool) -> None:
        """The table goes to the log; if that keeps it off the screen, it is printed as well."""
        (self.logger.warning if doubtful else self.logger.info)("results\n\n%s\n", text)
        shown = ("DEBUG", "INFO", *["WARN", "WARNING"] * doubtful)
        if self._sets_up_log and self._log_params()["to_stdout"] not in shown:
            print(text)

    def _log_params(self) -> dict[str, Any]:
        return {"to_stdout": "WARNING" if on_terminal() else "INFO"} | self._given.get("log_params", {})

    def save_at_checkpoint(self, alg_engine: Any) -> None:
        """Unlike TeNPy's, it saves by default, and never lengthens the interval that the user set."""
        every = self.options.get("save_every_x_seconds", _SAVE_EVERY_SECONDS)
        if every is not None and time.time() - self._last_save >= every:
            self.save_results()

    def prepare_results_for_save(self) -> dict[str, Any]:
        if self._runner is not None:
            self.results["spectra"] = self._runner.entries()
        results = super().prepare_results_for_save()
        results |= {
            "format_version": FORMAT_VERSION,
            "lanczos": dict(self._run),
            "simulation_parameters": self._given,
        }
        return {"spectra": []} | results

    def save_results(self, results: dict[str, Any] | None = None) -> dict[str, Any]:
        results = self.prepare_results_for_save() if results is None else results
        if self.output_filename is not None:
            start = time.time()
            self._writer.write(results, settled=("psi", "resume_data"))
            self.logger.debug("saved %s in %.2f s", self.output_filename, time.time() - start)
        self._last_save = time.time()
        return results


def _outline(entries: list[dict[str, Any]]) -> list[tuple]:
    """All that a run with no work to do can change."""
    keys = "label", "weight_cut", "residual_cut", "cross_labels", "stop_reason"
    return [(*(entry[key] for key in keys), entry["omega"].round(12).tolist()) for entry in entries]


def _touch_all(options: Any) -> None:
    options.touch(*options.keys())
    for value in options.options.values():
        if isinstance(value, type(options)):
            _touch_all(value)

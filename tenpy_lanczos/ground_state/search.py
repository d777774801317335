"""The ground-state half of the simulation: TeNPy's steps, made to stop and continue at any sweep."""

import hashlib
import time
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import tenpy
from tenpy.algorithms.dmrg import DMRGEngine
from tenpy.tools.hdf5_io import find_global
from tenpy.tools.misc import TenpyInconsistencyError, find_subclass

from ..errors import InputError, RunStopped, blaming
from ..parameters.options import Settings
from ..parameters.tenpy_blocks import ignored_keys
from ..run.progress import Progress
from ..stopping import Stopper
from .dmrg import chi_of, resumable, with_defaults
from .model import System
from .saved import read_ground_state

_ENERGY_NOISE = 1e-12
"""Relative to the norm of H."""


@dataclass(frozen=True)
class Handover:
    """Stands in for the engine once DMRG is over: ``sequential`` asks it for the next point's start."""

    psi: tenpy.MPS
    stopper: Stopper
    outputs: tuple[Path, ...]

    def get_resume_data(self, sequential_simulations: bool = False) -> dict[str, Any]:
        return {"psi": self.psi.copy(), "stopper": self.stopper, "outputs": self.outputs}


class ResumableSearch(tenpy.GroundStateSearch):
    """It keeps in `_state` the last state that can be saved, and in `_run` what is known of it."""

    engine: Any
    _given: dict[str, Any]
    _settings: Settings
    _system: System
    _stopper: Stopper
    _notes: list[str]
    _earlier_outputs: tuple[Path, ...]
    _run: dict[str, Any]
    _state: dict[str, Any]

    def _dmrg_params(self) -> dict[str, Any]:
        """As given; a file that sets only the bond dimension of the vectors means it for DMRG too."""
        params = dict(self._given.get("algorithm_params", {}))
        truncation, chi = params.get("trunc_params") or {}, self._settings.krylov_params.trunc_params.chi_max
        if chi and "chi_max" not in truncation and not params.get("chi_list"):
            params["trunc_params"] = {**truncation, "chi_max": chi}
        return {key: value for key, value in params.items() if key != "max_hours"}

    @cached_property
    def _saved(self) -> tuple[tenpy.MPS, int | None]:
        return read_ground_state(self._given, self._system)

    def _source_fingerprint(self, needed: bool) -> str | None:
        """It tells whether ``ground_state_filename``, if that is still there, has been replaced."""
        name = self._given.get("ground_state_filename")
        if name is None or not (needed and Path(str(name)).exists()):
            return None
        psi = self._saved[0]
        return hashlib.sha256(
            np.concatenate([np.ravel(psi.get_SL(i)) for i in range(psi.L)]).data
        ).hexdigest()

    def _prepare_ground_state(self, stored: Mapping[str, Any]) -> None:
        """Take up a stored run or a saved state, or else set up DMRG."""
        self._run |= {"ground_state_finished": False, "energy": None, "variance": None, "sweeps": 0}
        self._run |= {
            "chi_max": chi_of(self._dmrg_params()),
            "warnings": self._notes + ignored_keys(self._given),
            "post_processing": [],
        }
        if stored:
            self._run |= {
                key: value
                for key, value in stored["lanczos"].items()
                if key not in ("labels", "output_filename")
            }
            self.results |= {
                key: value
                for key, value in stored.items()
                if key not in ("version_info", "resume_data", "errors_during_run")
            }
            self.results["measurements"] = {key: list(v) for key, v in stored.get("measurements", {}).items()}
            self._state, self.loaded_from_checkpoint = stored["resume_data"], True
        elif self._given.get("ground_state_filename") is not None:
            psi, self._run["chi_max"] = self._saved
            self._state = {"psi": psi}
        elif "psi" not in self._state or not self._system.fits(self._state["psi"]):
            self._state = {"psi": self._initial_state()}
        if self._given.get("ground_state_filename") is not None:
            self._check_charge(self._state["psi"])
        self.options.touch("initial_state_params", "initial_state_builder_class")
        self.psi = self._state["psi"]
        if self._run["ground_state_finished"] or self._given.get("ground_state_filename") is not None:
            self.options.touch("algorithm_class", "algorithm_params", "group_sites", "measure_initial")
            self.engine = Handover(self.psi, self._stopper, self._earlier_outputs)
        else:
            self.psi = self.psi.copy()
            self.init_algorithm()
        with blaming("connect_measurements"):
            self._connect_measurements()
        with blaming("post_processing", "Give a list of [module, function] or [module, function, keywords]."):
            for module, function, *_ in self._given.get("post_processing", ()):
                find_global(module, function)

    def _initial_state(self) -> tenpy.MPS:
        if not self._given.get("initial_state_params"):
            raise InputError(
                "initial_state_params is missing. Add a state with the charges that you want, as in "
                "{method: lat_product_state, product_state: [[up], [down]]}, or a ground_state_filename."
            )
        with blaming("initial_state_params"):
            self.init_state()
        if not self._system.fits(self.psi):
            raise InputError(
                "initial_state_params gives a state on other sites than the model's. Correct it."
            )
        return self.psi

    def _check_charge(self, psi: tenpy.MPS) -> None:
        if (self._given.get("initial_state_params") or {}).get("method") not in (None, "from_file"):
            found, wanted = (p.get_total_charge(True).tolist() for p in (psi, self._initial_state()))
            if found != wanted:
                raise InputError(
                    f"ground_state_filename holds a state of charge {found}, but initial_state_params "
                    f"asks for {wanted}. Remove one of the two."
                )

    def init_algorithm(self, **kwargs: Any) -> None:
        with blaming("algorithm_class", "Use TwoSiteDMRGEngine or SingleSiteDMRGEngine."):
            engine_class = find_subclass(
                DMRGEngine, self.options.get("algorithm_class", self.default_algorithm)
            )
        self._run.setdefault("start_chi", int(max(self.psi.chi)))
        self.options["algorithm_params"] = with_defaults(self._dmrg_params(), self._run["start_chi"])
        self.options["algorithm_class"] = resumable(engine_class)
        self.results["resume_data"] = {"sweeps": self._state.get("sweeps", 0)}
        with blaming("group_sites"):
            self.group_sites_for_algorithm()
        with blaming("algorithm_params"):
            super().init_algorithm(**kwargs)
        self.engine.snapshot = self._state if "sweeps" in self._state else None
        self.engine.energy_noise = _ENERGY_NOISE * self._system.hamiltonian.norm()

    def _find_ground_state(self) -> None:
        if self._run["ground_state_finished"]:
            return
        if not isinstance(self.engine, Handover):
            if self.options.get("measure_initial", True) and not self.results.get("measurements"):
                self.make_measurements()
                self._refuse_failed_measurements("Correct it.")
            self._sweep()
        self.final_processing = True
        self.make_measurements()
        self.engine, self._state = Handover(self.psi, self._stopper, self._earlier_outputs), {"psi": self.psi}
        self._run["ground_state_finished"] = True

    def _sweep(self) -> None:
        engine, hours = self.engine, (self._given.get("algorithm_params") or {}).get("max_hours")
        start = time.time()

        def after_sweep() -> None:
            with self._stopper.interruptible(False):
                self._state = engine.snapshot
                self._run |= {"sweeps": engine.sweeps, "energy": float(engine.sweep_stats["E"][-1])}
                progress.update(
                    f"sweep {engine.sweeps}, chi {max(self.psi.chi)}, E = {self._run['energy']:.10f}"
                )
                self._stopper.check()
                if hours is not None and time.time() - start >= 3600 * hours:
                    raise RunStopped("Stopped at the wall-time limit, algorithm_params.max_hours.")
                self.save_at_checkpoint(engine)
            self._stopper.check_signal()

        engine.after_sweep = after_sweep
        try:
            with Progress("DMRG", None) as progress, self._stopper.interruptible():
                engine.run()
                if engine.mixer is not None:
                    self.psi.canonical_form()
                self.group_split()
        except TenpyInconsistencyError as error:
            raise InputError(
                f"algorithm_params: {error} The state is saved: raise the limit, and run again."
            ) from error
        except Exception:
            if engine.sweeps:
                raise
            with blaming("algorithm_params or group_sites"):  # TeNPy reads most of them in the first sweep
                raise
        if not engine.is_converged():
            note = "DMRG ended without converging. Start a new run with a larger algorithm_params.max_sweeps."
            self._run["warnings"] = [*self._run["warnings"], note]

    def _refuse_failed_measurements(self, advice: str) -> None:
        """TeNPy collects these errors, and raises a bare exception at the very end."""
        if self.errors_during_run and self.max_errors_before_abort is not None:
            step, *_, trace = self.errors_during_run[0]
            key = "connect_measurements" if step == "measurement" else "post_processing"
            raise InputError(f"{key}: one failed with {trace.strip().splitlines()[-1]}. {advice}")

    def perform_measurements(self) -> dict[str, Any]:
        with self._stopper.interruptible():
            return super().perform_measurements()

    def make_measurements(self) -> None:
        if not self.results.get("measurements"):
            self.results.pop("measurements", None)
        super().make_measurements()

    def get_resume_data(self) -> dict[str, Any]:
        return self._state

    def prepare_results_for_save(self) -> dict[str, Any]:
        """The state is always kept under ``resume_data``: no run can continue without it."""
        self.results.pop("psi", None)
        if self.options.get("save_psi", True):
            self.results["psi"] = self._state["psi"]
        return super().prepare_results_for_save() | {"resume_data": self._state}

"""TeNPy's DMRG, with which a run begins: its initial state, its sweeps, and what is saved to resume it."""

import hashlib
import time
from collections.abc import Callable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any
from warnings import catch_warnings, filterwarnings

import numpy as np
import tenpy
from tenpy.tools.misc import TenpyInconsistencyError

from ...errors import InputError, RunStopped, blaming
from ...model.bases import on_lattice
from ...model.invariance import require_invariant_sector
from ...model.system import System
from ...parameters.checked import Parameters
from ...parameters.options import FIRST_CHI, GENEROUS_CHI
from ...scheduling.stopping import Stopper
from ...storage.header import DmrgStatus
from ...tensors.convert import charges_of, mps_from_tenpy, mps_to_tenpy
from ...tensors.mps import total_charge
from ...tensors.sectors import Sectors
from ...tensors.truncation import Truncation
from ...warning_kinds import RunWarning, WarningKind, has_kind
from .handed_in import read_ground_state, state_of_the_caller
from .sweeps import Effort, sweep
from .tenpy_engine import chi_of, first_stage, resumable, rough_start, with_defaults

_ENERGY_NOISE = 1e-12
"""A change of energy below this share of the norm of H is taken for rounding."""
_LONG = 32
"""From about this many sites on, TeNPy's DMRG would take a large part of a run under ``converge``."""
_TWO_SITE_STEPS = 300
"""The most Lanczos steps for the ground state of two sites."""


class FirstDmrg:
    """The first state of a run, and the progress of the DMRG that makes it.

    A state that is handed in, as ``psi`` or in a file, needs no DMRG. Neither does a purification, which
    takes only its charges here.

    A new run calls `begin`, and a resumed one `take_up`. Then comes `sweep` if the state `needs_dmrg`, and
    then `end`. From the first call on, `status` and `snapshot` are enough for another job to continue.
    """

    engine_class = staticmethod(resumable)
    status: DmrgStatus
    snapshot: dict[str, Any]
    """The output's ``resume_data``: the state ``psi``, and what DMRG needs to go on from it."""

    def __init__(
        self,
        parameters: Parameters,
        system: System,
        initial_state: Callable[[], tenpy.MPS],
        psi: tenpy.MPS | None = None,
    ) -> None:
        self._parameters, self._system, self._build_initial_state = parameters, system, initial_state
        self._callers_psi = psi
        self.is_handed_in = parameters.ground_state_filename is not None
        self.ensemble = parameters.settings.ground_state_params
        """The run replaces it once it knows what ``auto`` stands for."""

    @property
    def psi(self) -> tenpy.MPS:
        return self.snapshot["psi"]

    @property
    def needs_dmrg(self) -> bool:
        return not (
            self.status.finished or self.is_handed_in or self._has_two_sites or self.ensemble.is_purified
        )

    @property
    def is_measured(self) -> bool:
        """Whether TeNPy's measurements get this first state. They get any better one at the end."""
        return not self.ensemble.is_purified

    @property
    def _has_two_sites(self) -> bool:
        return self._system.lat.N_sites == 2

    @cached_property
    def _handed_in(self) -> tuple[tenpy.MPS, int | None]:
        """The state, and its ``chi_max``."""
        if self._callers_psi is not None:
            return state_of_the_caller(self._callers_psi, self._parameters.given, self._system)
        return read_ground_state(self._parameters.given, self._system)

    def chi_max(self) -> int | None:
        """The limit on the bond dimension, from a state handed in or else from the parameters, or None."""
        if self.is_handed_in:
            return self._handed_in[1]
        if self._converges:
            return chi_of(self._parameters.algorithm_params, GENEROUS_CHI) or GENEROUS_CHI
        return chi_of(self._parameters.algorithm_params)

    @property
    def _converges(self) -> bool:
        return self._parameters.settings.krylov_params.converge is not None

    @property
    def _is_only_a_start(self) -> bool:
        """Under SU(2), TeNPy's state only starts the package's own sweeps on multiplets.

        These are much faster than TeNPy's. So ``converge`` leaves a long system to them too, unless the user
        has said how DMRG is to work.
        """
        is_left_to_us = self._parameters.algorithm_params.keys() <= {"trunc_params"} and not (
            self._parameters.given.keys() & {"algorithm_class", "group_sites"}
        )
        is_long = self._system.lat.N_sites >= _LONG
        return self._system.symmetry.is_non_abelian or (self._converges and is_long and is_left_to_us)

    def source_fingerprint(self) -> str | None:
        """A hash that shows if ``ground_state_filename`` has been replaced, or None without that file."""
        if not self.is_handed_in or not Path(str(self._parameters.ground_state_filename)).exists():
            return None
        psi = self._handed_in[0]
        schmidt_values = np.concatenate([np.ravel(psi.get_SL(i)) for i in range(psi.L)])
        return hashlib.sha256(schmidt_values.data).hexdigest()

    def begin(self, warnings: tuple[RunWarning, ...], handed_on: tenpy.MPS | None) -> None:
        """Start from a state handed in, the previous point of ``sequential``, or the initial state."""
        if self.is_handed_in:
            psi = self._handed_in[0]
        elif handed_on is not None and self._system.fits(handed_on):
            psi = handed_on
        else:
            psi = self.initial_state()
        status = DmrgStatus(self.chi_max(), self.chi_max(), warnings)
        if self.ensemble.is_purified:
            status.found_chi = self._first_stage_chi if self._converges else status.chi_max
        else:
            self._require_invariant_sector(psi)
            if self._has_two_sites and not self.is_handed_in:
                psi = self._lowest_of_two_sites(psi)
        self.take_up(status, {"psi": psi})

    def _require_invariant_sector(self, psi: tenpy.MPS) -> None:
        require_invariant_sector(self._system, psi)

    @property
    def _first_stage_chi(self) -> int:
        return min(FIRST_CHI, self.chi_max() or FIRST_CHI)

    def _lowest_of_two_sites(self, psi: tenpy.MPS) -> tenpy.MPS:
        """TeNPy's DMRG needs three sites. With two, the problem of the only bond is the whole problem."""
        H, charges = self._system.hamiltonian, total_charge(mps_from_tenpy(psi))
        start = Sectors(H.sites).random_state(charges, _TWO_SITE_STEPS, np.random.default_rng(0))
        effort = Effort(_TWO_SITE_STEPS, _ENERGY_NOISE * H.norm())
        state = sweep(H, start, Truncation(self.chi_max(), svd_min=1e-12), effort)
        return mps_to_tenpy(state, psi.sites, psi.unit_cell_width)

    def take_up(self, status: DmrgStatus, snapshot: Mapping[str, Any]) -> None:
        """Continue from what an earlier job has saved."""
        self.status, self.snapshot = status, dict(snapshot)
        if self.is_handed_in:
            self._check_charge()
        else:
            status.chi_max = self.chi_max()

    def initial_state(self) -> tenpy.MPS:
        if not self._parameters.given.get("initial_state_params"):
            if self.ensemble.is_purified and self.ensemble.sectors == "search":  # Any state will do.
                lat = self._system.mps_lattice
                sites, width = lat.mps_sites(), lat.mps_unit_cell_width
                return tenpy.MPS.from_product_state(
                    sites, [0] * len(sites), lat.bc_MPS, unit_cell_width=width
                )
            raise InputError(
                "initial_state_params is missing. Add a state with the charges that you want, as in "
                "{method: lat_product_state, product_state: [[up], [down]]}. Or hand in the ground state, "
                "as ground_state_filename or as the psi of compute."
            )
        advice = (
            "A product_state must repeat a whole number of times, unless you add allow_incommensurate: true."
        )
        with blaming(
            "initial_state_params", f"Correct it; TeNPy's documentation lists its options. {advice}"
        ):
            psi = self._build_initial_state()
        if self._system.fits(psi) and hasattr(psi, "unit_cell_width"):
            return psi
        # The state may come from a file that an older TeNPy wrote.
        if (moved := on_lattice(psi, self._system.mps_lattice)) is None:
            raise InputError(
                "initial_state_params gives a state on other sites than the model's. Correct it."
            )
        return moved

    def _check_charge(self) -> None:
        """Refuse a state that is handed in if ``initial_state_params`` asks for other charges."""
        if self._parameters.given.get("initial_state_params", {}).get("method") in (None, "from_file"):
            return
        found, wanted = (list(charges_of(psi)) for psi in (self.psi, self.initial_state()))
        if found != wanted:
            source = "psi is" if self._callers_psi else "ground_state_filename holds"
            raise InputError(
                f"{source} a state of charge {found}, but initial_state_params asks for {wanted}. "
                "Remove one of the two."
            )

    def engine_params(self) -> dict[str, Any]:
        """The ``algorithm_params`` for TeNPy's engine.

        `sweep` watches ``max_hours`` itself, so that a DMRG that runs out of time does not count as finished.
        """
        self.status.start_chi = self.status.start_chi or int(max(self.psi.chi))
        params = self._parameters.algorithm_params
        if self._is_only_a_start:
            params = rough_start(params, self.psi.L)
        elif self._converges:
            params = first_stage(params, self._first_stage_chi)
        params = with_defaults(params, self.status.start_chi)
        self.status.found_chi, self.status.is_rough = chi_of(params), self._is_only_a_start
        params.pop("max_hours", None)
        return params

    def sweep(self, engine: Any, stopper: Stopper, after_sweep: Callable[[], None]) -> None:
        """Run a `resumable` engine to its end. `snapshot` and `status` are updated before ``after_sweep``."""
        hours, start = self._parameters.algorithm_params.get("max_hours"), time.time()

        def keep_sweep(engine: Any) -> None:
            with stopper.interruptible(False):
                self.snapshot = engine.snapshot
                self.status.sweeps, self.status.energy = engine.sweeps, float(engine.sweep_stats["E"][-1])
                after_sweep()
            stopper.check_signal()

        def stop_if_due(algorithm: Any) -> None:
            stopper.check_signal()
            if hours is not None and time.time() - start >= 3600 * hours:
                raise RunStopped("Stopped at the wall-time limit, algorithm_params.max_hours.")

        engine.checkpoint.connect(stop_if_due, priority=-200)  # This follows the measurements and the save.
        engine.after_sweep = keep_sweep
        engine.snapshot = self.snapshot if "sweeps" in self.snapshot else None
        engine.energy_noise = _ENERGY_NOISE * self._system.hamiltonian.norm()
        try:
            with stopper.interruptible(), catch_warnings():
                filterwarnings("ignore", "H is zero in the given block")  # It is, for an empty band.
                engine.run()
                if engine.mixer is not None:
                    engine.psi.canonical_form()
        except TenpyInconsistencyError as error:
            raise InputError(
                f"algorithm_params: {error} The state is saved: raise the limit, and run again."
            ) from error
        except Exception:
            if engine.sweeps:
                raise
            # TeNPy reads most options during the first sweep, so a failure there is blamed on them.
            with blaming("algorithm_params or group_sites"):
                raise
        is_good_enough = engine.is_converged() or self._is_only_a_start
        if not is_good_enough and not has_kind(self.status.warnings, WarningKind.UNCONVERGED_DMRG):
            text = "DMRG ended without converging. Start a new run with a larger algorithm_params.max_sweeps."
            self.status.warnings += (RunWarning(WarningKind.UNCONVERGED_DMRG, text),)

    def end(self, psi: tenpy.MPS) -> None:
        self.snapshot, self.status.finished = {"psi": psi}, True

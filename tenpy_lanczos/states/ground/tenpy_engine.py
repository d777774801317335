"""Defaults with which TeNPy's DMRG converges, and an engine that resumes bit for bit after any sweep."""

from collections.abc import Callable, Mapping
from copy import deepcopy
from functools import cache
from typing import Any

import numpy as np
import tenpy
from tenpy.tools.optimization import temporary_level

from ...model.units import InNaturalUnit

_ROUGH_CHI = 16
"""The bond dimension of a rough start, and the lowest one from which DMRG doubles its own."""
_MIXER_SWEEPS = 4
"""By default the mixer stays on for at least this many sweeps."""
_ROUGH_SITES = 60
"""A rough start sweeps until it has passed about this many sites, and at least once."""
_ROUGH_ITERATIONS = 4
"""A rough start takes no more Lanczos steps on a bond."""
_DRIFT = 1e-3
"""TeNPy's ``mixer_cleanup`` projects on Schmidt states from earlier in the sweep. That damages a state
that has moved since, as it can within a degenerate level. If TeNPy's ``norm_err`` exceeds this value,
another sweep must follow."""


def chi_of(algorithm_params: Mapping, default: int = 100) -> int | None:
    """The bond dimension at which DMRG ends, or None if there is no limit."""
    chi_max = (algorithm_params.get("trunc_params") or {}).get("chi_max", default)
    chi_list = algorithm_params.get("chi_list")
    return (chi_list[max(chi_list)] or chi_max) if chi_list else chi_max


def first_stage(algorithm_params: Mapping, chi: int) -> dict[str, Any]:
    """The parameters for a DMRG that stops at ``chi``, and whose state the package goes on to refine."""
    params = {
        key: value for key, value in algorithm_params.items() if key not in ("chi_list", "max_trunc_err")
    }
    return params | {"trunc_params": {**(params.get("trunc_params") or {}), "chi_max": chi}}


def rough_start(algorithm_params: Mapping, sites: int) -> dict[str, Any]:
    """The parameters for a short DMRG, whose state only starts the package's own sweeps."""
    params = first_stage(algorithm_params, _ROUGH_CHI)
    further_sweeps = max(_ROUGH_SITES // sites - 1, params.get("min_sweeps") or 0)
    params.setdefault("max_sweeps", further_sweeps)  # TeNPy makes one sweep more than this.
    params.setdefault("max_N_for_ED", 0)  # Building dense two-site matrices would take most of the time.
    params.setdefault("lanczos_params", {"N_max": _ROUGH_ITERATIONS})
    return params


def with_defaults(algorithm_params: Mapping, start_chi: int) -> dict[str, Any]:
    """Fill in the options that the user left open.

    By default the bond dimension doubles with each sweep, and the mixer stays on while it grows.
    """
    params = deepcopy(dict(algorithm_params))
    chi = chi_of(params)
    params["trunc_params"] = {"chi_max": chi, "svd_min": 1e-12} | (params.get("trunc_params") or {})
    if not params.get("chi_list") and chi and not {"min_sweeps", "max_sweeps"} & params.keys():
        # The first bond dimension gets two sweeps, and one that is close to the final one gets none.
        doublings = [c for c in (_ROUGH_CHI << n for n in range(13)) if start_chi <= c <= 0.7 * chi]
        ramp: list[int] = [*doublings[:1], *doublings, chi]
        params["chi_list"] = dict(enumerate(ramp))
        if "mixer" not in params and "mixer_params" not in params:
            params.setdefault("chi_list_reactivates_mixer", False)
            params["mixer_params"] = {"disable_after": max(len(ramp) - 1, _MIXER_SWEEPS)}
    if "mixer" not in params:
        params["mixer"] = True
        params.setdefault("mixer_params", {"disable_after": _MIXER_SWEEPS})
    last_change = max(params.get("chi_list") or [0])
    params.setdefault("max_sweeps", 50 + max(last_change, params.get("min_sweeps") or 0))
    params.setdefault("max_trunc_err", np.inf)  # The run judges the state by its variance instead.
    params.setdefault("norm_tol", 0.1)  # This limit only warns of an error that TeNPy then mends.
    return params


class Resumable:
    """A mixin that lets a DMRG engine stop after any sweep, and go on in another job with the same numbers.

    Beside psi, a `snapshot` holds the schedules of the mixer and of the solver's tolerance, and the figures
    that decide convergence. The engine starts from `snapshot`, if there is one. After each sweep it replaces
    `snapshot`, and then calls `after_sweep`.
    """

    snapshot: dict[str, Any] | None = None
    after_sweep: Callable[[Any], None]
    energy_noise: float = 0.0
    """A change of energy up to this size is rounding."""

    # These attributes belong to TeNPy's engine.
    psi: tenpy.MPS
    env: Any
    mixer: Any
    options: Any
    lanczos_params: Any
    sweeps: int
    sweep_stats: dict[str, list]

    def pre_run_initialize(self) -> tuple[float, tenpy.MPS]:
        self._uses_our_criterion = not {"max_E_err", "max_S_err"} & set(self.options.keys())
        self._first_P_tol = self.lanczos_params.silent_get("P_tol", 1e-14)
        result = super().pre_run_initialize()  # type: ignore[misc]
        if (saved := self.snapshot) is not None:
            self.sweep_stats.update({key: list(values) for key, values in saved["sweep_stats"].items()})
            self.trunc_err_list = self.sweep_stats["max_trunc_err"][-1:]
            for key, value in saved["lanczos_tolerances"].items():
                self._set_tolerance(key, value)
            if saved["mixer"] is None:
                self.mixer = None
            else:
                self.mixer.amplitude, self.mixer.sweep_activated = saved["mixer"]
        self._settle()
        return result

    def _set_tolerance(self, key: str, value: float) -> None:
        self.lanczos_params[key] = value
        self.lanczos_params.touch(key)

    def run_iteration(self) -> tuple[float, tenpy.MPS]:
        mixed = self.mixer is not None
        # It is enough that TeNPy checks the arguments of its tensor operations in the first sweep.
        with temporary_level("skip_arg_checks" if self.sweeps else None):
            result = super().run_iteration()  # type: ignore[misc]
        if self.sweep_stats["max_trunc_err"][-1] <= self.options.silent_get("P_tol_min", 0.0):
            # Once nothing is truncated, TeNPy would keep the loose tolerance of a smaller bond dimension.
            self._set_tolerance("P_tol", self._first_P_tol)
        self._settle()
        tolerances = {key: self.lanczos_params.silent_get(key, None) for key in ("P_tol", "E_tol")}
        self.snapshot = {
            "psi": self.psi.copy(),
            "sweeps": self.sweeps,
            "damaged": bool(mixed and self.sweep_stats["norm_err"][-1] > _DRIFT),
            "sweep_stats": {key: np.array(values) for key, values in self.sweep_stats.items()},
            "mixer": self.mixer and (self.mixer.amplitude, self.mixer.sweep_activated),
            "lanczos_tolerances": {key: value for key, value in tolerances.items() if value is not None},
        }
        return result

    def status_update(self, iteration_start_time: float) -> None:
        super().status_update(iteration_start_time)  # type: ignore[misc]
        self.after_sweep(self)

    def _settle(self) -> None:
        """Put the engine in the state that a resumed one would have, down to the order of the blocks."""
        self.mixer_cleanup()  # type: ignore[attr-defined]
        for i in range(self.psi.L):
            B = self.psi.get_B(i, form=None).transpose(["vL", "p", "vR"])
            B.isort_qdata()
            self.psi.set_B(i, B.unary_blockwise(np.ascontiguousarray), self.psi.form[i])
        self.env.clear()

    def is_converged(self) -> bool:
        """Whether the last sweep changed the state less than its truncation did.

        If the user has set ``max_E_err`` or ``max_S_err``, TeNPy's criterion decides instead.
        """
        if not self.sweep_stats["E"]:
            return False
        if self.mixer is None and self.snapshot and self.snapshot.get("damaged"):
            return False
        if not self._uses_our_criterion:
            return super().is_converged()  # type: ignore[misc]
        last = {key: values[-1] for key, values in self.sweep_stats.items()}
        changes = np.abs(self.sweep_stats["Delta_E"][-3:])
        if len(changes) == 3 and changes.max() <= self.energy_noise:
            return True  # The entropy is not tested, since it may drift for ever within a degenerate level.
        return bool(
            abs(last["Delta_E"]) <= max(self.energy_noise, last["max_E_trunc"])
            and abs(last["Delta_S"]) <= max(1e-8, np.sqrt(last["max_trunc_err"]))
        )


@cache
def resumable(engine_class: type) -> type:
    """A subclass of one of TeNPy's DMRG engines, with `Resumable` mixed in."""
    return type(f"Resumable{engine_class.__name__}", (Resumable, InNaturalUnit, engine_class), {})

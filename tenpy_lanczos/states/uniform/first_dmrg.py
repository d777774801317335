"""TeNPy's iDMRG, which gives the ground state of an infinite system its start."""

from collections.abc import Callable
from functools import cache
from typing import Any
from warnings import catch_warnings, filterwarnings

import numpy as np
import tenpy

from ...errors import InputError, blaming
from ...model.invariance import su2_refusal
from ...model.units import InNaturalUnit
from ...scheduling.stopping import Stopper
from ...tensors.convert import charges_of
from ...tensors.sectors import Sectors
from ..ground.first_dmrg import FirstDmrg
from ..ground.tenpy_engine import chi_of, first_stage
from .ground import FIRST_CHI

_SITES_PER_CHECK = 12
"""Unless the user says otherwise, iDMRG has two checks, and passes this many sites before each."""


class _OnlyAStart:
    def _canonicalize(self, warn: bool = False) -> None:
        """TeNPy's own canonical form can fail for an ordered state, and the package makes its own."""

    def init_env(self, *arguments: Any, **options: Any) -> None:
        """So the state from the last point of a scan lacks that form, which TeNPy mends here by itself."""
        with catch_warnings():
            filterwarnings("ignore", r"call psi.canonical_form\(\)")
            super().init_env(*arguments, **options)  # type: ignore[misc]


@cache
def _for_a_start(engine_class: type) -> type:
    return type(f"Starting{engine_class.__name__}", (_OnlyAStart, InNaturalUnit, engine_class), {})


class UniformFirstDmrg(FirstDmrg):
    """It is so short that a stopped job begins it anew. Under SU(2) there is none."""

    engine_class = staticmethod(_for_a_start)

    @property
    def needs_dmrg(self) -> bool:
        return super().needs_dmrg and not self._system.symmetry.is_non_abelian

    @property
    def is_measured(self) -> bool:
        return False

    def _require_invariant_sector(self, psi: tenpy.MPS) -> None:
        if not (symmetry := self._system.symmetry.restricted(slice(psi.L))).is_non_abelian:
            return
        if self.is_handed_in:
            raise InputError(
                "krylov_params.symmetry: SU2 finds the state of an infinite system by its own sweeps, and "
                "cannot use one that is handed in. Give initial_state_params instead, or use symmetry: "
                "abelian."
            )
        charges, labels = charges_of(psi), Sectors(symmetry.sites).dimensions
        if symmetry.label(charges) not in labels:
            raise su2_refusal(
                "the cell of the MPS cannot form a singlet with the initial state's charges, "
                f"{list(charges)}",
                "Give it an even number of spins 1/2 and Sz = 0, by model_params.L and the product_state.",
            )

    def engine_params(self) -> dict[str, Any]:
        given = self._parameters.algorithm_params
        params, sweeps = (
            first_stage(given, min(FIRST_CHI, chi_of(given) or FIRST_CHI)),
            _SITES_PER_CHECK // self.psi.L + 1,
        )
        params["trunc_params"].setdefault("svd_min", 1e-8)
        params.pop("max_hours", None)
        usual = {
            "N_sweeps_check": sweeps,
            "max_sweeps": max(sweeps, params.get("min_sweeps") or 0),
            "update_env": 0,
            "mixer": True,
            "max_N_for_ED": 0,
            "lanczos_params": {"N_max": 6},
            "max_trunc_err": np.inf,
        }
        self.status.found_chi, self.status.is_rough = chi_of(params), True
        return usual | params

    def sweep(self, engine: Any, stopper: Stopper, after_sweep: Callable[[], None]) -> None:
        with stopper.interruptible(), catch_warnings(), blaming("algorithm_params or group_sites"):
            filterwarnings("ignore", "H is zero in the given block")
            engine.run()
        self.status.sweeps, self.status.energy = engine.sweeps, float(engine.sweep_stats["E"][-1])
        after_sweep()

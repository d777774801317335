"""The one place that tells a finite system from an infinite one."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from copy import copy

import tenpy

from ..model.invariance import with_symmetry
from ..model.system import System
from ..parameters.checked import Parameters
from ..parameters.options import Settings
from .finite.setup import FiniteSetup
from .setup import RunSetup
from .uniform.setup import UniformSetup


def system_of(model: tenpy.Model, settings: Settings) -> System:
    """The checked lattice and Hamiltonian of a model, with the symmetry that the run uses.

    A two-site sweep needs two sites, so the ``model`` gets a cell of two if it has one of one.
    """
    if model.lat.bc_MPS == "infinite" and model.lat.N_sites == 1:
        if hasattr(model, "H_MPO"):
            model.H_MPO = copy(model.H_MPO)  # The caller's own model may share it.
        model.enlarge_mps_unit_cell(2)
    return with_symmetry(System.of(model), settings.krylov_params.symmetry)


def setup_of(
    parameters: Parameters,
    system: System,
    initial_state: Callable[[], tenpy.MPS],
    interruptible: Callable[[], AbstractContextManager] = nullcontext,
    psi: tenpy.MPS | None = None,
) -> RunSetup:
    return (UniformSetup if system.cell else FiniteSetup)(
        parameters, system, initial_state, interruptible, psi
    )

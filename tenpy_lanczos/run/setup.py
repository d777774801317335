"""From a model, its ground state and the settings to a `Runner`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import tenpy

from ..ground_state.model import System
from ..krylov.problem import Problem
from ..operators.requests import Request
from ..parameters.options import Settings
from ..spectrum.evaluation import variance_warning
from ..tensors.convert import mps_from_tenpy
from .runner import Runner

_SMALLEST_FRAMES = 100


def make_runner(
    system: System,
    psi: tenpy.MPS,
    settings: Settings,
    requests: Sequence[Request],
    warnings: Sequence[str] = (),
    stored: Sequence[Mapping[str, Any]] = (),
) -> tuple[Problem, Runner]:
    """``warnings`` are about the ground state, and ``stored`` are the entries to continue from."""
    problem = Problem.build(system.hamiltonian, mps_from_tenpy(psi))
    if settings.krylov_params.method == "tangent":  # frames need a size, even if DMRG had no limit
        settings = settings.with_chi(max(2 * int(max(psi.chi)), _SMALLEST_FRAMES))
    J = system.heisenberg_J()
    if J is not None and abs(np.sum(psi.expectation_value("Sz"))) > 0.25:
        J = None
    poor = variance_warning(problem.variance, problem.scale)
    facts = {"heisenberg_J": J, "ground_state_warnings": [*warnings, *([poor] if poor else [])]}
    return problem, Runner(problem, system.lat, settings, requests, facts, stored)

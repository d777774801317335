"""The check of all points of a ``sequential`` scan, before the first one does any work."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import tenpy

from ..errors import InputError
from ..model.system import build_model
from ..parameters import sequential
from ..parameters.checked import Parameters
from ..parameters.physics import describe
from ..parameters.tenpy_blocks import touch_all
from .setup import RunSetup
from .systems import setup_of, system_of
from .tenpy_simulation import TenpySimulation


def check_later_points(first: RunSetup, model: tenpy.Model, resumed: Path | None) -> None:
    """Raise `InputError` for the first bad point.

    ``resumed`` is the output of the ``first`` point if the user has named it, since the scan may have been
    moved.
    """
    last, system, psi = first.parameters, first.system, first.dmrg.psi
    done = (last.given.get("sequential") or {}).get("index", 0) + 1
    scan = (resumed and sequential.remaining(last.given, resumed)) or last.given
    for number, point in enumerate(list(sequential.points(scan))[done:], done + 1):
        try:
            parameters = Parameters.read(point)
            if _system_keys(parameters) != _system_keys(last):
                model, _ = build_model(parameters.given)
                system, last = system_of(model, parameters.settings), parameters
            if name := parameters.ground_state_filename:
                path = Path(scan["sequential"].get("base_directory", ""), point.get("directory") or "", name)
                parameters = replace(parameters, given=parameters.given | {"ground_state_filename": path})
            dmrg = setup_of(parameters, system, partial(_initial_state, parameters, model)).dmrg
            dmrg.begin((), psi)
            psi = dmrg.psi
        except InputError as error:
            raise InputError(f"{error} (This is point {number} of sequential.)") from error


def _system_keys(parameters: Parameters) -> list[str]:
    keys = {key: parameters.given.get(key) for key in ("model_class", "model_params", "random_seed")}
    return describe(keys | {"symmetry": parameters.settings.krylov_params.symmetry})


def _initial_state(parameters: Parameters, model: tenpy.Model) -> tenpy.MPS:
    simulation = TenpySimulation(replace(parameters, given=parameters.given | {"directory": None}))
    simulation.model = model
    try:
        return simulation.initial_state()
    finally:
        touch_all(simulation.options)

"""What ``thermal: auto`` stands for: a Boltzmann sum if a few states close it, and else a purification.

The low levels are counted by rough DMRG runs, from the lowest upwards. Either way gives the same spectra, so
a wrong count costs only time.
"""

from math import inf
from typing import NamedTuple

import numpy as np
import tenpy

from ..errors import InputError
from ..model.hamiltonian import Hamiltonian
from ..model.system import System
from ..parameters.options import GroundStateParams
from ..tensors.blocks import Charge
from ..tensors.convert import mps_from_tenpy
from ..tensors.mps import total_charge
from ..tensors.sectors import Sectors
from .ground.boltzmann import MISSING, Level, thermal_levels
from .ground.dmrg_state import DmrgState, annealed
from .thermal.purification import require_purification

_FEW = 20
"""A sum of up to this many states is preferred."""
_ROUGH_CHI = 10
"""The bond dimension of a rough level, at which a sweep costs little."""
_SITES_SWEPT, _LEAST_RUNS = 500, 12
"""The count gives up after so many DMRG runs that their sites add up to the first number, but not before the
second. That keeps it to seconds."""
_COOLING_PER_STATE = 10.0
"""A further state is allowed for each such amount of the largest local energy over T, since the time for
cooling grows with that ratio."""
_WARM, _CROWDED = 3.0, 1 / 3
"""If this share of the allowed states lies within so many T of the lowest, the rest will not close a sum."""


class ThermalChoice(NamedTuple):
    name: str
    reason: str
    """It completes the sentence "auto takes this way, since ..."."""


def evident_choice(system: System, params: GroundStateParams, has_start: bool) -> ThermalChoice | None:
    """The choice, if it needs no levels. ``has_start`` says whether the parameters give an initial state."""
    if params.thermal != "auto":
        return ThermalChoice(params.thermal, "")
    if not params.temperature:
        return ThermalChoice("sum", "")
    if params.temperature == inf:
        return ThermalChoice("purification", "the temperature is infinite")
    if system.symmetry.is_non_abelian:
        return ThermalChoice("purification", "a sum under SU(2) would hold singlets only")
    try:
        require_purification(system, params)
    except InputError:
        return ThermalChoice("sum", "the temperature is too low for cooling")
    return None if has_start else ThermalChoice("purification", "there is no initial state for DMRG")


def choice_by_levels(system: System, params: GroundStateParams, start: tenpy.MPS) -> ThermalChoice:
    """Count the low levels, beginning with the charges of ``start``."""
    state, T = mps_from_tenpy(start), params.temperature
    H = Hamiltonian.around(state, system.hamiltonian)
    sectors, rng = Sectors(H.sites), np.random.default_rng(0)
    further = int(system.hamiltonian.largest_local_energy() / T / _COOLING_PER_STATE)
    most = min(_FEW + further, params.max_states)
    most_runs = max(_SITES_SWEPT // len(H.sites), _LEAST_RUNS) + 2 * min(further, params.max_states)

    found: list[DmrgState] = []
    following: dict[Charge, DmrgState] = {}  # The next state of each sector.
    wanted = {total_charge(state)}
    while len(found) + len(following) < most_runs:
        for charges in sorted(wanted - following.keys()):
            lower = [each for each in found if each.charges == charges]
            if len(lower) < sectors.dimensions[charges]:
                random = sectors.random_state(charges, _ROUGH_CHI, rng)
                following[charges] = annealed(H, random, _ROUGH_CHI, lower)
        levels = sorted(Level(each.energy, 0.0) for each in found)
        next_energies = [each.energy for each in following.values()]
        if (
            levels
            and (choice := thermal_levels(levels, next_energies, T, most)).missing_probability <= MISSING
        ):
            reason = f"a rough count of levels puts 99.9% of the probability in the lowest {choice.count}"
            return ThermalChoice("sum", reason)
        if len(found) == most:
            break
        energies = np.array([level.energy for level in levels] + next_energies)
        if (warm := np.sum(energies < energies.min() + _WARM * T)) > max(_CROWDED * most, 1):
            return ThermalChoice(
                "purification", f"at least {warm} states lie within {_WARM:g} T of the lowest"
            )
        charges = min(following, key=lambda q: following[q].energy)
        found.append(following.pop(charges))
        wanted = {charges} if params.sectors == "fixed" else sectors.neighbours(charges)
    return ThermalChoice("purification", f"the {len(found)} lowest states that were found do not close a sum")

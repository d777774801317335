"""The mean charges of a reference state, and the refusals of ``sectors: auto``."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import tenpy

from ..errors import InputError
from ..model.magnetization import Magnetization
from ..model.system import System
from ..tensors.convert import charges_of, site_from_tenpy

_CLEAR_DENSITY, _CLEAR_COUNT = 0.05, 0.6
"""Two fillings differ clearly if they are further apart than both of these, in particles per
site and in particles. By the second, the whole number nearest to the mean always counts as the same."""


class AmbiguousCharges(InputError):
    """The initial state asks for some charges, and H for others. Only the user can say which are meant."""


def another_sz_is_lower(Sz: float, energy: float, lower_Sz: float, lower_energy: float) -> str:
    return (
        f"With the field in H, a state with Sz = {lower_Sz:g} reaches E = {lower_energy:.8g}, which is below "
        f"the {energy:.8g} of the given Sz = {Sz:g}."
    )


def refusal_of_the_sz(finding: str, handed_in: bool) -> AmbiguousCharges:
    return AmbiguousCharges(
        f"ground_state_params.sectors: {finding} Set sectors: fixed to keep that Sz, or sectors: search for "
        f"the lowest state of all{', and then hand in no state' if handed_in else ''}."
    )


def measured_charges(psi: tenpy.MPS) -> list[float]:
    """The mean of each charge per site in ``psi``, which may be a purification."""
    total = np.zeros(psi.chinfo.qnumber)
    for i, site in enumerate(psi.sites):
        theta = psi.get_theta(i, 1)
        weights = np.abs(np.moveaxis(theta.to_ndarray(), theta.get_leg_index("p0"), 0)) ** 2
        total += weights.reshape(site.dim, -1).sum(axis=1) @ np.array(site_from_tenpy(site).charges)
    return mean_charges_of_members([{"probability": 1.0, "charges": total}], psi.L, psi.chinfo.mod)


def mean_charges_of_members(members: Sequence[Mapping[str, Any]], sites: int, mod: np.ndarray) -> list[float]:
    """A charge that is conserved only modulo some number has no mean, and gives NaN."""
    total = sum(member["probability"] * np.array(member["charges"]) for member in members)
    return np.where(mod == 1, total / sites, np.nan).tolist()


def require_the_filling(system: System, initial: tenpy.MPS, means: Sequence[float]) -> None:
    """Refuse an ensemble whose ``means`` per site clearly differ from the initial density of particles."""
    chinfo, L = initial.chinfo, initial.L
    counts = [
        n
        for n, (name, mod) in enumerate(zip(chinfo.names, chinfo.mod, strict=True))
        if mod == 1 and "Sz" not in name and "dipole" not in name
    ]
    given, found = np.array(charges_of(initial))[counts] / L, np.array(means)[counts]
    excess = found - given
    spin = Magnetization.of(system)
    if spin and (step := np.array(spin.step)[counts]).any():  # Turning spins over changes no density.
        excess -= step * (step @ excess) / (step @ step)
    if np.abs(excess).max(initial=0.0) > max(_CLEAR_DENSITY, _CLEAR_COUNT / L * initial.finite):
        n = int(np.abs(excess).argmax())
        name = chinfo.names[counts[n]] or "a charge"
        raise AmbiguousCharges(
            f"ground_state_params.sectors: at this temperature H leads to {name} = {found[n]:.3g} per site, "
            f"but the initial state has {given[n]:.3g}. Set sectors: fixed to keep the initial state's "
            "charges, or sectors: search for all charges, or adjust the chemical potential."
        )

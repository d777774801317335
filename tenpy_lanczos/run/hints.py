"""Options that would give the same spectra for less work."""

from collections.abc import Iterator, Sequence

import numpy as np
import tenpy

from ..ground_state.invariance import would_suit_su2
from ..ground_state.model import System
from ..operators.requests import Request
from ..parameters.options import Settings

_BASIS_STATES = 24


def hints(system: System, settings: Settings, requests: Sequence[Request], psi: tenpy.MPS) -> Iterator[str]:
    if would_suit_su2(system, settings, psi):
        yield (
            "This model is invariant under spin rotations. If its ground state is a singlet, "
            "krylov_params.symmetry: SU2 is as accurate with about a third of chi_max, and faster."
        )
    is_real = system.hamiltonian.dtype.kind == "f"
    if is_real and any(map(_could_stand, requests)) and _is_translation_invariant(system):
        yield (
            "This ring is real and translation invariant. If its ground state is unique, "
            "operator.wave: standing gives the same spectra with real vectors, at less than half the cost."
        )


def _could_stand(request: Request) -> bool:
    profile = request.profile
    is_travelling = profile.k is not None and bool(profile.coefficients.imag.any())
    return is_travelling and profile.is_real_across and request.conjugation is not None and not request.cross


def _is_translation_invariant(system: System) -> bool:
    """By <s|H|s> and <s|H^2|s> of random basis states s, which the order of fermions does not change."""
    lat, sites = system.lat, system.hamiltonian.sites
    place = {tuple(index): i for i, index in enumerate(lat.order.tolist())}
    moved = [place.get(((x + 1) % lat.Ls[0], *rest)) for x, *rest in place]
    if any(j is None or sites[j] != site for j, site in zip(moved, sites, strict=True)):
        return False
    states = np.random.default_rng(0).integers([site.dim for site in sites], size=(_BASIS_STATES, len(sites)))
    states = np.vstack([states, states[:, np.array(moved)]])
    linear, quadratic = np.ones((len(states), 1, 1)), np.ones((len(states), 1, 1))
    for s, site, tensor in zip(states.T, sites, system.hamiltonian.tensors, strict=True):
        W = tensor.dense()
        W = W.reshape(len(W), site.dim, site.dim, -1).transpose(2, 1, 0, 3)[s]  # [state, out, left, right]
        linear = linear @ W[np.arange(len(s)), s]
        quadratic = (W.swapaxes(2, 3) @ quadratic[:, None] @ W).sum(axis=1)
    size = system.hamiltonian.norm()
    here, there = np.split(np.hstack([linear[:, 0] / size, quadratic[:, 0] / size**2]), 2)
    return bool(np.abs(here - there).max() < 1e-10)

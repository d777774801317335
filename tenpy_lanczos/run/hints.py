"""Hints for the log, about options that would give the same spectra for less work."""

from collections.abc import Iterator, Sequence

import numpy as np
import tenpy

from ..model.invariance import would_suit_su2
from ..model.system import System
from ..operators.requests import Request
from ..parameters.options import Settings

_PROBES = 24
"""The number of random product states of each kind in the test of translations. It is a round choice."""
_RARE = 1e-3
"""The factor on the amplitudes of a site's fermionic states. Two fermions then meet with a probability of the
order of its fourth power, which is below `_SAME_WITHIN`."""
_SAME_WITHIN = 1e-9
"""Smaller differences count as rounding, in units of the norm of H or of its square. It is a round choice."""


def hints(system: System, settings: Settings, requests: Sequence[Request], psi: tenpy.MPS) -> Iterator[str]:
    if would_suit_su2(system, settings, psi):
        condition = "So" if settings.ground_state_params.is_purified else "If its ground state is a singlet,"
        yield (
            f"This model is invariant under spin rotations. {condition} "
            "krylov_params.symmetry: SU2 is as accurate with about a third of chi_max, and faster."
        )
    is_real = system.hamiltonian.dtype.kind == "f"
    if (
        is_real
        and any(map(_could_be_standing_wave, requests))
        and _is_translation_invariant(system, requests[0].chain.parities)
    ):
        yield (
            "This ring is real and translation invariant. If its ground state is unique, "
            "operator.wave: standing gives the same spectra with real vectors, at less than half the cost."
        )


def _could_be_standing_wave(request: Request) -> bool:
    """Whether a request is for a travelling wave that ``operator.wave: standing`` could replace."""
    profile = request.profile
    is_travelling = profile.k is not None and bool(profile.coefficients.imag.any())
    return is_travelling and profile.is_real_across and request.conjugation is not None and not request.cross


def _is_translation_invariant(system: System, parities: Sequence[np.ndarray]) -> bool:
    """Whether <H> and <H^2> in random product states stay the same when these move by a unit cell."""
    lat, sites = system.lat, system.hamiltonian.sites
    place = {tuple(index): i for i, index in enumerate(lat.order.tolist())}
    moved = [place.get(((x + 1) % lat.Ls[0], *rest)) for x, *rest in place]
    if any(j is None or sites[j] != site for j, site in zip(moved, sites, strict=True)):
        return False
    rng = np.random.default_rng(0)
    states = [_site_states(np.diag(parity).real, rng) for parity in parities]
    # The left environments of H and of H^2 are carried along the chain for all product states at once.
    # The first half of them are the original states, and the second half the moved ones.
    linear, quadratic = np.ones((2, 4 * _PROBES, 1, 1))
    for here, j, site, tensor in zip(states, np.array(moved), sites, system.hamiltonian.tensors, strict=True):
        u, W = np.vstack([here, states[j]]), tensor.dense()
        Wu = np.einsum("loir,ni->nolr", W.reshape(len(W), site.dim, site.dim, -1), u)
        linear = linear @ np.einsum("no,nolr->nlr", u, Wu)
        quadratic = (Wu.swapaxes(2, 3) @ quadratic[:, None] @ Wu).sum(axis=1)
    size = system.hamiltonian.norm()
    change_of_H = np.subtract(*np.split((linear / size).ravel(), 2))
    change_of_H2 = np.subtract(*np.split((quadratic / size**2).ravel(), 2))
    # H^2 is compared in the basis states only, which come first.
    return bool(np.abs([*change_of_H, *change_of_H2[:_PROBES]]).max() < _SAME_WITHIN)


def _site_states(parity: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Random states of one site, as rows: first basis states, and then superpositions.

    The superpositions reveal the signs of off-diagonal terms. Fermions are so rare in them that two hardly
    ever meet, and so the order of the sites does not matter.
    """
    basis_states = np.eye(len(parity))[rng.integers(len(parity), size=_PROBES)]
    mixed = rng.uniform(0.5, 1, (_PROBES, len(parity))) * np.where(parity < 0, _RARE, 1)
    return np.vstack([basis_states, mixed / np.linalg.norm(mixed, axis=1, keepdims=True)])

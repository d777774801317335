"""Options that would give the same spectra for less work."""

from collections.abc import Iterator, Sequence

import numpy as np
import tenpy

from ..model.invariance import would_suit_su2
from ..model.system import System
from ..operators.requests import Request
from ..parameters.options import Settings

_PROBES = 24
_RARE = 1e-3


def hints(system: System, settings: Settings, requests: Sequence[Request], psi: tenpy.MPS) -> Iterator[str]:
    if would_suit_su2(system, settings, psi):
        yield (
            "This model is invariant under spin rotations. If its ground state is a singlet, "
            "krylov_params.symmetry: SU2 is as accurate with about a third of chi_max, and faster."
        )
    is_real = system.hamiltonian.dtype.kind == "f"
    if (
        is_real
        and any(map(_could_stand, requests))
        and _is_translation_invariant(system, requests[0].chain.parities)
    ):
        yield (
            "This ring is real and translation invariant. If its ground state is unique, "
            "operator.wave: standing gives the same spectra with real vectors, at less than half the cost."
        )


def _could_stand(request: Request) -> bool:
    profile = request.profile
    is_travelling = profile.k is not None and bool(profile.coefficients.imag.any())
    return is_travelling and profile.is_real_across and request.conjugation is not None and not request.cross


def _is_translation_invariant(system: System, parities: Sequence[np.ndarray]) -> bool:
    """By <H> and <H^2> in random product states, and in the same ones moved by a unit cell."""
    lat, sites = system.lat, system.hamiltonian.sites
    place = {tuple(index): i for i, index in enumerate(lat.order.tolist())}
    moved = [place.get(((x + 1) % lat.Ls[0], *rest)) for x, *rest in place]
    if any(j is None or sites[j] != site for j, site in zip(moved, sites, strict=True)):
        return False
    rng = np.random.default_rng(0)
    states = [_site_states(np.diag(parity).real, rng) for parity in parities]
    linear, quadratic = np.ones((2, 4 * _PROBES, 1, 1))
    for here, j, site, tensor in zip(states, np.array(moved), sites, system.hamiltonian.tensors, strict=True):
        u, W = np.vstack([here, states[j]]), tensor.dense()
        Wu = np.einsum("loir,ni->nolr", W.reshape(len(W), site.dim, site.dim, -1), u)
        linear = linear @ np.einsum("no,nolr->nlr", u, Wu)
        quadratic = (Wu.swapaxes(2, 3) @ quadratic[:, None] @ Wu).sum(axis=1)
    size = system.hamiltonian.norm()
    first, second = (
        np.subtract(*np.split(values.ravel(), 2)) for values in (linear / size, quadratic / size**2)
    )
    return bool(np.abs([*first, *second[:_PROBES]]).max() < 1e-9)


def _site_states(parity: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Basis states, and superpositions that see signs. In those a fermion is so rare that two never meet, and
    so the order of the sites does not matter."""
    basis_states = np.eye(len(parity))[rng.integers(len(parity), size=_PROBES)]
    mixed = rng.uniform(0.5, 1, (_PROBES, len(parity))) * np.where(parity < 0, _RARE, 1)
    return np.vstack([basis_states, mixed / np.linalg.norm(mixed, axis=1, keepdims=True)])

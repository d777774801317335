"""What the conserved charges of a model say about its total Sz, and whether H prefers a sign of that."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy.linalg
import tenpy

from ..errors import InputError
from ..tensors.blocks import Charge, Tensor, add
from ..tensors.convert import site_from_tenpy, spin_operators
from ..tensors.mps import Mps, total_charge
from .system import System

_NO_FIELD = 1e-12
"""A field below this share of the norm of H is rounding. MPOs are compressed with a tenth of it."""


@dataclass(frozen=True)
class Magnetization:
    """The total Sz of a model that conserves it, or at least its parity."""

    system: System
    step: Charge
    """What raising Sz by one adds to the charges."""
    local: list[np.ndarray]
    """For each site, the Sz of its basis states."""
    flips: list[np.ndarray] | None
    """For each site, the rotation by pi about y. It is None if the sites do not define one."""

    @classmethod
    def of(cls, system: System) -> "Magnetization | None":
        """None if no charge follows Sz. Under SU(2) the total spin takes its place."""
        sites = system.lat.mps_sites()
        if system.symmetry.is_non_abelian:
            return None
        of_site = cache(_spin_of)
        local, flips, steps = zip(*map(of_site, sites), strict=True)
        if len(raising := set().union(*steps)) == 1:
            (step,) = raising
            return cls(system, step, list(local), list(flips)) if any(step) else None
        # No site holds a whole spin, as with one site for each species of electron, but a charge is named Sz.
        names, plain = list(sites[0].leg.chinfo.names), system.hamiltonian.sites
        if names.count("2*Sz") != 1:
            return None
        n = names.index("2*Sz")
        step = tuple(2 * (m == n) for m in range(len(names)))
        return cls(system, step, [np.array(site.charges)[:, n] / 2 for site in plain], None)

    @property
    def is_conserved(self) -> bool:
        """False if only the parity of Sz is."""
        return any(step and mod == 1 for step, mod in zip(self.step, self._mod, strict=True))

    @property
    def _mod(self) -> Charge:
        return self.system.hamiltonian.sites[0].mod

    def raised(self, charges: Charge, steps: int) -> Charge:
        return add(charges, self.step, self._mod, steps)

    def total(self, state: Mps) -> float:
        """Sz in one basis state with the charges of ``state``."""
        total, right = 0.0, total_charge(state)
        for tensor, Sz in zip(list(state)[::-1], self.local[::-1], strict=True):
            right, s = next(
                key
                for key, block in tensor.blocks.items()
                if tensor.site.after(*key) == right and block.any()
            )
            total += Sz[s]
        return total

    def kramers_partner(self, state: Mps) -> Charge | None:
        """The charges with the opposite Sz, if those of ``state`` allow no smaller |Sz| than 1/2."""
        twice_Sz = round(2 * self.total(state))
        if abs(twice_Sz) == 1 or (twice_Sz % 2 and not self.is_conserved):
            return self.raised(total_charge(state), -twice_Sz)
        return None

    def has_field(self) -> bool:
        """Whether H has a diagonal term that is odd in Sz, as a field along z is, be it uniform or not."""
        H, rng = self.system.hamiltonian, np.random.default_rng(0)
        # If a spin is spread over several sites, only a tilt of its whole cell leaves the density alone.
        cells = np.unique(self.system.lat.order[:, :-1], axis=0, return_inverse=True)[1].ravel()
        tilts = rng.uniform(0.2, 1.0, len(self.local))[slice(None) if self.flips else cells]
        means = []
        for sign in 1, -1:
            weights = [
                1 + sign * tilt * (Sz - Sz.mean()) / (np.ptp(Sz) or 1)
                for tilt, Sz in zip(tilts, self.local, strict=True)
            ]
            means.append(H.mean(weights).real)
        return abs(means[0] - means[1]) > _NO_FIELD * H.norm() * np.sqrt(len(tilts))

    def flipped(self, state: Mps, conjugate: bool) -> list[Tensor] | None:
        """The state with all spins reversed, or None if its charges do not allow that.

        With ``conjugate`` this is the reversal of time.
        """
        if self.flips is None:
            return None
        tensors, left = [], {q: q for q in state[0].left}
        for tensor, flip in zip(state, self.flips, strict=True):
            blocks, right = {}, dict[Charge, Charge]()
            for (q, s), block in tensor.blocks.items():
                t = int(np.abs(flip[:, s]).argmax())
                image = tensor.site.after(left[q], t)
                if right.setdefault(tensor.site.after(q, s), image) != image:
                    return None
                blocks[left[q], t] = round(flip[t, s]) * (block.conj() if conjugate else block)
            legs = [
                dict(sorted((images[q], dim) for q, dim in leg.items()))
                for images, leg in ((left, tensor.left), (right, tensor.right))
            ]
            tensors.append(Tensor(tensor.site, legs[0], legs[1], blocks))
            left = right
        return tensors


def _spin_of(site: tenpy.Site) -> tuple[np.ndarray, np.ndarray, set[Charge]]:
    """The diagonal of Sz, the rotation by pi about y, and all that S+ may add to the charges."""
    try:
        Sz, Sp = spin_operators(site)
    except InputError:
        Sz, Sp = np.zeros(site.dim), np.zeros((site.dim, site.dim))
    plain = site_from_tenpy(site)
    steps = {add(plain.charges[out], plain.charges[inner], plain.mod, -1) for out, inner in np.argwhere(Sp)}
    return Sz, scipy.linalg.expm(np.pi / 2 * (Sp.T - Sp)), steps

"""The Hamiltonian in the forms that the recursions need: shifted by an energy, and with its square."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..tensors.blocks import Site
from ..tensors.elements import matrix_elements
from ..tensors.gauge import with_sparse_channels
from ..tensors.mpo import Mpo, linear_combination, side_by_side
from ..tensors.mps import Mps
from ..tensors.symmetry import Symmetry

_ROUNDING = 48
"""In the models that were tried, the MPO of H^2 is off by up to 20 eps sqrt(L) size^2. This is over twice
that."""


@dataclass(frozen=True)
class Hamiltonian:
    """The MPOs of H - E0 and of its square, where E0 is `origin`.

    Without the shift, H^2 would be of the order of E0^2, and a small residual <H^2> - <H>^2 would lose its
    digits. The MPOs are in the form of `symmetry`. An MPO with several outputs gives the matrix elements of
    all of them in one contraction.
    """

    origin: float
    powers_to_1: Mpo
    """An MPO with the two outputs 1 and H - E0."""
    powers_to_2: Mpo
    """An MPO with the three outputs 1, H - E0 and (H - E0)^2."""
    scale: float
    """The model's unit of energy, which is the spread of H at fixed charges per square root of a site.
    It is 0.43 J for the spin-1/2 Heisenberg chain."""
    size: float
    """The root mean square of H - E0 over all states, for the E0 with which the MPOs were built."""
    noise: float
    """A generous measure of the rounding error in a matrix element of (H - E0)^2."""
    symmetry: Symmetry

    @classmethod
    def around(cls, state: Mps, abelian: Mpo, symmetry: Symmetry | None = None) -> "Hamiltonian":
        """Shift the compressed MPO ``abelian`` by the energy of a normalized state in the symmetry's form."""
        sites, one = abelian.sites, Mpo.identity(abelian.sites)
        symmetry = symmetry or Symmetry(sites)
        energy = float(matrix_elements([state], symmetry.scalar(abelian), state)[0, 0].real)
        shifted = linear_combination([abelian.normalized(), one], [abelian.norm(), -energy])

        # The powers are compressed together, so each is first brought to a norm of about 1.
        size, unit = shifted.norm(), shifted.normalized()
        powers = [one.tensors, unit.tensors, unit.squared()]
        reduced_one = symmetry.scalar(one)

        def powers_to(highest: int) -> Mpo:
            reduced = symmetry.scalar(side_by_side(sites, powers[: highest + 1]))
            return with_sparse_channels(reduced, reduced_one).combined(
                np.diag(size ** np.arange(highest + 1))
            )

        scale = float(_spread(unit) * size / np.sqrt(len(sites)))
        noise = float(_ROUNDING * np.sqrt(len(sites)) * np.finfo(float).eps * size**2)
        return cls(energy, powers_to(1), powers_to(2), scale, float(size), noise, symmetry)

    @property
    def sites(self) -> list[Site]:
        return self.symmetry.sites

    @property
    def energy_rounding(self) -> float:
        """A generous measure of the rounding error in a matrix element of H - E0."""
        return self.noise / self.scale

    @cached_property
    def mpo(self) -> Mpo:
        """H - E0 alone."""
        return self.powers_to_1.combined([0.0, 1.0])

    @cached_property
    def square(self) -> Mpo:
        """(H - E0)^2 alone."""
        return self.powers_to_2.combined([0.0, 0.0, 1.0])

    def moments(self, state: Mps) -> tuple[float, float]:
        """<H - E0> and <(H - E0)^2> in a normalized state."""
        _, first, second = matrix_elements([state], self.powers_to_2, state)[:, 0].real
        return float(first), float(second)

    def noise_at(self, origin: float) -> float:
        """The `noise` that the square has when it is counted from another energy."""
        return self.noise * (1 + abs(origin - self.origin) / self.size) ** 2

    def counted_from(self, origin: float) -> "Hamiltonian":
        """The same Hamiltonian with another E0."""
        d = origin - self.origin
        if not d:
            return self
        binomial = np.array([[1, -d, d**2], [0, 1, -2 * d], [0, 0, 1]])
        return replace(
            self,
            origin=float(origin),
            powers_to_1=self.powers_to_1.combined(binomial[:2, :2]),
            powers_to_2=self.powers_to_2.combined(binomial),
            noise=self.noise_at(origin),
        )


def energy_scale(H: Mpo) -> float:
    """`Hamiltonian.scale` for a compressed, abelian MPO."""
    mean = H.mean([np.ones(site.dim) for site in H.sites]).real
    traceless = linear_combination([H.normalized(), Mpo.identity(H.sites)], [H.norm(), -mean])
    return float(_spread(traceless.normalized()) * traceless.norm() / np.sqrt(len(H.sites)))


def _spread(H: Mpo) -> float:
    """The standard deviation of a normalized H over all states, less what its conserved charges explain."""
    charges = [
        np.array(site.charges, float).reshape(site.dim, -1)[:, np.equal(site.mod, 1)] for site in H.sites
    ]
    charges = [q - q.mean(axis=0) for q in charges]
    gram = np.sum([q.T @ q / len(q) for q in charges], axis=0)
    # tr(H Q) / tr 1 is the derivative of the mean of H under the weight exp(i step Q).
    step = 1e-5 / np.sqrt(len(charges))
    along = np.array(
        [H.mean([1 + 1j * step * q[:, n] for q in charges]).imag / step for n in range(len(gram))]
    )
    conserved = along @ np.linalg.pinv(gram) @ along if len(gram) else 0.0
    mean = H.mean([np.ones(site.dim) for site in H.sites]).real
    return float(np.sqrt(max(1 - mean**2 - conserved, 1e-10)))

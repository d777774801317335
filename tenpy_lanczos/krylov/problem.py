"""The ground state and the Hamiltonian, in the forms that both methods use."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..tensors.blocks import Site, Tensor
from ..tensors.contraction import matrix_elements
from ..tensors.gauge import with_sparse_channels
from ..tensors.mpo import Mpo, Operator, linear_combination, side_by_side
from ..tensors.symmetry import Symmetry
from ..tensors.truncation import left_canonical, normalized

NULL_WEIGHT = 1e-13
"""<A^dag A> below this share of A's mean square is rounding noise: A|0> = 0."""
_ROUNDING = 48
"""The MPO of H^2 is off by up to 20 eps sqrt(L) size^2 in the models that were tried."""


@dataclass(frozen=True)
class Problem:
    """All energies but `energy` itself are counted from it, so that H^2 keeps its digits."""

    ground: list[Tensor]
    energy: float
    variance: float
    """<(H - E0)^2> in the ground state."""
    linear: Mpo
    """The outputs 1 and H."""
    quadratic: Mpo
    """The outputs 1, H and H^2."""
    scale: float
    """The spread of H's spectrum at fixed charges per square root of a site: 0.43 J for Heisenberg."""
    size: float
    """The root mean square of H - E0 over all states."""
    noise: float
    """A generous measure of the rounding error in a matrix element of H^2."""
    symmetry: Symmetry

    @property
    def sites(self) -> list[Site]:
        return self.symmetry.sites

    @cached_property
    def hamiltonian(self) -> Mpo:
        """H alone."""
        return self.linear.combined([0.0, 1.0])

    @cached_property
    def square(self) -> Mpo:
        """H^2 alone."""
        return self.quadratic.combined([0.0, 0.0, 1.0])

    @classmethod
    def build(cls, hamiltonian: Mpo, ground: list[Tensor], symmetry: Symmetry | None = None) -> "Problem":
        """From the compressed, abelian H, and a normalized, left-canonical state in the symmetry's form."""
        sites, one = hamiltonian.sites, Mpo.identity(hamiltonian.sites)
        symmetry = symmetry or Symmetry(sites)
        energy = float(matrix_elements([ground], symmetry.scalar(hamiltonian), ground)[0, 0].real)
        size = hamiltonian.norm()
        shifted = linear_combination([hamiltonian.combined([1 / size]), one], [size, -energy])
        size = shifted.norm()
        unit = side_by_side(sites, [shifted.combined([1 / size]).tensors])
        powers = [one.tensors, unit.tensors, unit.squared()]
        reduced_one = symmetry.scalar(one)

        def first_powers(count: int) -> Mpo:
            reduced = symmetry.scalar(side_by_side(sites, powers[:count]))
            return with_sparse_channels(reduced, reduced_one).combined(np.diag(size ** np.arange(count)))

        linear, quadratic = first_powers(2), first_powers(3)
        scale = float(_spread(unit) * size / np.sqrt(len(sites)))
        noise = float(_ROUNDING * np.sqrt(len(sites)) * np.finfo(float).eps * size**2)
        variance = max(float(matrix_elements([ground], quadratic, ground)[2, 0].real), 0.0)
        return cls(ground, energy, variance, linear, quadratic, scale, float(size), noise, symmetry)

    def noise_at(self, energy: float) -> float:
        """That of H^2 counted from another energy."""
        return self.noise * (1 + abs(energy - self.energy) / self.size) ** 2

    def about(self, state: list[Tensor]) -> "Problem":
        """The same Hamiltonian, counted from the energy of another normalized, left-canonical state."""
        _, d, square = matrix_elements([state], self.quadratic, state)[:, 0].real
        return self.shifted(state, self.energy + d, max(square - d**2, 0.0))

    def shifted(self, state: list[Tensor], energy: float, variance: float) -> "Problem":
        """`about`, for a state that has been measured."""
        d = energy - self.energy
        binomial = np.array([[1, -d, d**2], [0, 1, -2 * d], [0, 0, 1]])
        linear, quadratic = self.linear.combined(binomial[:2, :2]), self.quadratic.combined(binomial)
        return replace(
            self,
            ground=state,
            energy=float(energy),
            variance=float(variance),
            linear=linear,
            quadratic=quadratic,
            noise=self.noise_at(energy),
        )

    def sum_rules(self, operator: Operator) -> tuple[float, float]:
        """<A^dag A> and <A^dag (H - E0) A>, with no truncation; zeros if A|0> = 0."""
        if not operator.mpo.norm():
            return 0.0, 0.0
        state, norm = normalized(left_canonical(operator.mpo.applied_to(self.ground)))
        if norm**2 <= NULL_WEIGHT * operator.mpo.norm() ** 2:
            return 0.0, 0.0
        return norm**2, norm**2 * float(matrix_elements([state], self.linear, state)[1, 0].real)


def _spread(H: Mpo) -> float:
    """The standard deviation of a normalized H over all states, less the part of conserved charges."""
    charges = [
        np.array(site.charges, float).reshape(site.dim, -1)[:, np.equal(site.mod, 1)] for site in H.sites
    ]
    charges = [q - q.mean(axis=0) for q in charges]
    gram = np.sum([q.T @ q / len(q) for q in charges], axis=0)
    step = 1e-5 / np.sqrt(len(charges))  # tr(H Q) / tr 1 is the derivative of the mean under exp(i step Q)
    along = np.array(
        [H.mean([1 + 1j * step * q[:, n] for q in charges]).imag / step for n in range(len(gram))]
    )
    conserved = along @ np.linalg.pinv(gram) @ along if len(gram) else 0.0
    mean = H.mean([np.ones(site.dim) for site in H.sites]).real
    return float(np.sqrt(max(1 - mean**2 - conserved, 1e-10)))

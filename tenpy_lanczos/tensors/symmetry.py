"""The form that states and operators take under a symmetry.

The algorithms see only sites, tensors and MPOs. Whatever else depends on the symmetry, they ask of a
`Symmetry`.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from .blocks import Charge, Site, Tensor, fuse
from .mpo import Mpo, pair_site
from .mpo_site import MpoSite
from .mps import Mps

Carry = dict[Charge, np.ndarray]
"""A bond in the symmetry's form, in terms of an ordinary one. Each label has an array [multiplet, member,
ordinary index]. Without SU(2), a multiplet has one member."""

SCALAR = np.ones(1)
"""The orientation of an operator or a state that has only one component."""


@dataclass
class MixedRank(Exception):
    """Raised for an operator that is not a component of a single spherical tensor, such as ``1 + Sz``."""

    shares: dict[int, float]
    """For each doubled rank, the norm of that part of the operator relative to the whole."""


class Symmetry:
    """Converts states and operators between their ordinary form and the form that a symmetry gives them.

    This class stands for the abelian charges that the model declares. Ordinary tensors conserve those
    already, so its conversions change nothing. The subclass `SU2` in su2/ turns states into multiplets.

    `sites` are the `plain` sites in the symmetry's form. A *label* names a sector of a bond between them: it
    consists of TeNPy's charges, to which SU(2) appends twice the total spin.
    """

    is_non_abelian = False
    """Whether `state` may discard a part of a state, so that DMRG has to converge the rest again."""
    mpo_site: type[MpoSite] = MpoSite
    raising: Charge = ()
    """Under SU(2), what S+ adds to TeNPy's charges."""
    share_of_sectors = 1.0
    """Roughly, the number of sectors of a bond relative to an ordinary bond. It serves to estimate memory."""
    expansion = 1.0
    """Roughly, the factor by which `expanded` enlarges a state. It serves to estimate memory."""

    def __init__(self, sites: Sequence[Site]) -> None:
        self.sites = self.plain = list(sites)

    def reduced(self, mpo: Mpo) -> tuple[Mpo, np.ndarray]:
        """An ordinary MPO in the symmetry's form, and its orientation as `Operator` defines it.

        The MPO must be in the gauge that `side_by_side` returns. `MixedRank` is raised if it has no such
        form.
        """
        return mpo, SCALAR

    def scalar(self, mpo: Mpo) -> Mpo:
        """`reduced` for an operator that must be invariant, such as H. Any other raises `MixedRank`."""
        return mpo

    def product(self, matrices: Sequence[np.ndarray]) -> Mpo:
        """The product of one invariant operator on each site. Each tensor is that operator, with its sign."""
        return Mpo.from_dense(self.sites, [matrix[None, None] for matrix in matrices])

    def restricted(self, window: slice) -> "Symmetry":
        """The same symmetry on some consecutive sites."""
        return Symmetry(self.sites[window])

    def repeated(self, count: int) -> "Symmetry":
        """The same symmetry on so many copies of these sites."""
        return Symmetry(self.sites * count)

    def neutral_at(self, charges: Charge) -> "Symmetry":
        """The same symmetry with TeNPy's ``charges`` taken off the last site.

        If a cell of a uniform state has those charges, the labels of its bonds then repeat with the cell.
        """
        return Symmetry([*self.plain[:-1], self.plain[-1].less(charges)])

    def coupled(self, i: int, left: Carry, W: np.ndarray) -> tuple[Site, Carry]:
        """Take the channels of an ordinary MPO through site i, where it is ``W`` [left, (out, in), right].

        Return the site of the MPO in the symmetry's form, and a row for each pair (left, state) of that.
        """
        site, rows = pair_site(self.sites[i]), {q: len(part) for q, part in left.items()}
        return site, {
            right: np.concatenate([left[q] @ W[:, s] for q, s in pairs])
            for right, pairs in fuse(rows, site).items()
        }

    def carrying(self, label: Charge) -> Mpo:
        """The identity, as it continues an MPO that has added ``label`` to the bonds further left.

        Abelian charges are merely shifted. Under SU(2), the operator's spin is coupled to that of every bond.
        """
        one = self.product([np.eye(site.dim) for site in self.sites])
        return one.with_tensors([tensor.shifted(label) for tensor in one.tensors])

    def invariant_part(self, mps: list[Tensor], chi_max: int | None) -> tuple[list[Tensor], float]:
        """The invariant part of an ordinary state, in the symmetry's form, and the weight of that part.

        Both states are normalized and left-canonical. If there is no invariant part, the list is empty.
        """
        return mps, 1.0

    def expanded(self, mps: Mps, orientation: np.ndarray = SCALAR) -> Mps:
        """Convert a state back to an ordinary MPS. ``orientation`` picks a member of a multiplet."""
        return mps

    def written_out(self, i: int, tensor: Tensor) -> Tensor:
        """The ordinary tensor of site i. A left isometry stays one."""
        return tensor

    def written_out_values(self, values: Mapping[Charge, np.ndarray]) -> np.ndarray:
        """One number for each state of the ordinary bond, given one for each state in the symmetry's form."""
        return np.concatenate([*values.values()])

    def full_bond_dimension(self, states: np.ndarray) -> np.ndarray:
        """Roughly, the bond dimension that holds a whole Hilbert space of this many ordinary states."""
        return states

    def label(self, charges: Charge) -> Charge:
        """The label of an invariant state that has these charges in TeNPy."""
        return charges

    def charges(self, label: Charge) -> Charge:
        """TeNPy's charges of a state with this label, or of the highest member of a multiplet."""
        return label

    def spin(self, label: Charge) -> int:
        """Twice the total spin of a state with this label. It is 0 for an invariant state."""
        return self.sites[0].spin(label)

    def describe(self, label: Charge) -> str:
        """The label in words, for messages."""
        spin = f" and the total spin {Fraction(self.spin(label), 2)}" if self.spin(label) else ""
        return f"the charges {list(self.charges(label))}{spin}"

    def competing_sectors(self, label: Charge, labels: Iterable[Charge]) -> set[Charge]:
        """The sectors among ``labels`` that are the likeliest to hold a state below the lowest of ``label``.

        Only sectors that have states with the same charges in TeNPy count, so there are none without SU(2).
        """
        return set()

"""The conversion of states and operators between their ordinary form and SU(2) multiplets."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..blocks import Charge, Site, Tensor, add
from ..mpo import Mpo, side_by_side
from ..mps import LazyMps, Mps, bond_dimension, mirror, total_charge
from ..symmetry import SCALAR, Carry, MixedRank, Symmetry
from ..truncation import Truncation, compressed, left_canonical, norm_of, normalized
from .paths import MultipletBasis, from_paths, ordinary_tensor, to_paths, with_site
from .recoupling import MultipletMpoSite

_PURE_WITHIN = 1e-11
"""An operator has a single rank if all other parts are below this share of its norm. That is 100 times the
cut with which MPOs are compressed. A larger share would silently drop weak terms that break the symmetry."""
_ROUNDING_CUT = 1e-13
"""The Schmidt values that `to_paths` drops as rounding noise. MPOs are compressed with the same cut."""
_MIN_ROOM = 64
"""While a state is coupled, a bond may hold twice the state's bond dimension in multiplets, and at least this
many. More room takes longer, and less may lose some of the singlet."""


class SU2(Symmetry):
    """Spin rotations, together with the abelian charges that commute with them.

    States are MPS over coupling paths, as `paths` describes, and their bond dimensions count multiplets.
    Operators are spherical tensors. The invariant part of a state is its singlet. `Symmetry` documents the
    methods.
    """

    is_non_abelian = True
    mpo_site = MultipletMpoSite
    # These two are rough figures. They enter only the estimate of memory, and no result.
    share_of_sectors = 0.73
    expansion = 10.0

    def __init__(self, plain: Sequence[Site], bases: Sequence[MultipletBasis]) -> None:
        super().__init__([basis.site for basis in bases])
        self.plain, self._bases = list(plain), list(bases)
        self.raising = bases[0].site.raising[:-1]

    def reduced(self, mpo: Mpo) -> tuple[Mpo, np.ndarray]:
        bases = [basis.of_operators for basis in self._bases]
        unit = LazyMps(len(bases), lambda i: mpo.tensors[i].scaled(self.sites[i].dim ** -0.5))
        isometries, rest = to_paths(unit, bases, Truncation(svd_min=_ROUNDING_CUT))
        # A component of one tensor has a single label, and there it factorizes into a vector over m
        # and the reduced tensor. Take the largest such product, and see whether anything else is left.
        label = max(rest, key=lambda q: float(np.linalg.norm(rest[q])))
        orientation = _orientation(rest[label])
        reduced = orientation.conj() @ rest[label]
        others = rest | {label: rest[label] - orientation[:, None] * reduced[:, None]}
        if norm_of(others) > _PURE_WITHIN * norm_of(rest):
            ranks = sorted({q[-1] for q in rest})
            shares = {
                k: norm_of({q: m for q, m in rest.items() if q[-1] == k}) / norm_of(rest) for k in ranks
            }
            raise MixedRank({k: share for k, share in shares.items() if share > _PURE_WITHIN})
        last = Tensor.from_matrices(bases[-1].site, isometries[-1].right, {label: reduced})
        tensors = [t.scaled(site.dim**0.5) for t, site in zip([*isometries, last], self.sites, strict=True)]
        return side_by_side(self.sites, [tensors], MultipletMpoSite), orientation

    def scalar(self, mpo: Mpo) -> Mpo:
        reduced, _ = self.reduced(mpo)
        if rank := reduced.charge[-1]:
            raise MixedRank({rank: 1.0})
        return reduced

    def product(self, matrices: Sequence[np.ndarray]) -> Mpo:
        tensors = []
        for basis, matrix in zip(self._bases, matrices, strict=True):
            pairs, zero = basis.of_operators.site, basis.site.zero
            parts = matrix.ravel() @ basis.of_operators.unitary
            blocks = {(zero, s): parts[s].reshape(1, 1) for s, right in pairs.steps(zero) if right == zero}
            tensors.append(Tensor(pairs, {zero: 1}, {zero: 1}, blocks))
        return Mpo.of(self.sites, tensors, MultipletMpoSite)

    def restricted(self, window: slice) -> "SU2":
        return SU2(self.plain[window], self._bases[window])

    def repeated(self, count: int) -> "SU2":
        return SU2(self.plain * count, self._bases * count)

    def neutral_at(self, charges: Charge) -> "SU2":
        *rest, last = self._bases
        shifted = replace(last, site=last.site.less(self.label(charges)))
        return SU2([*self.plain[:-1], self.plain[-1].less(charges)], [*rest, shifted])

    def coupled(self, i: int, left: Carry, W: np.ndarray) -> tuple[Site, Carry]:
        basis = self._bases[i].of_operators
        return basis.site, with_site(left, basis, W)

    def written_out(self, i: int, tensor: Tensor) -> Tensor:
        return ordinary_tensor(tensor, self._bases[i], self.plain[i])

    def written_out_values(self, values: Mapping[Charge, np.ndarray]) -> np.ndarray:
        members = [(member[:-1], values[q]) for q in values for member in self._bases[0].site.members(q)]
        return np.concatenate([each for _, each in sorted(members, key=lambda member: member[0])])

    def invariant_part(self, mps: list[Tensor], chi_max: int | None) -> tuple[list[Tensor], float]:
        singlet, right_canonical = self.label(total_charge(mps)), list(mirror(left_canonical(mirror(mps))))

        def is_wanted(i: int, label: Charge) -> bool:
            """Whether the bond right of site i has the charges of the multiplet's lowest or highest member.

            An exact singlet has those of all members, but a heavily truncated state may lack one end.
            """
            members = self._bases[i].site.members(label)
            lowest, highest = members[0], members[-1]
            return bool({lowest[:-1], highest[:-1]} & right_canonical[i].right.keys())

        room = Truncation(max(2 * bond_dimension(mps), _MIN_ROOM), svd_min=_ROUNDING_CUT)
        isometries, rest = to_paths(right_canonical, self._bases, room, is_wanted)
        if singlet not in rest or not rest[singlet].any():
            return [], 0.0
        last = Tensor.from_matrices(self.sites[-1], isometries[-1].right, {singlet: rest[singlet][:, 0]})
        state, norm = normalized([*isometries, last])
        # Where truncation has broken the symmetry, the singlet keeps many spurious multiplets, each lighter
        # than the weight that was lost. Cut well below that weight. A higher cut gives a smaller state,
        # and leaves more for the sweeps to restore.
        lost_per_site = max(1 - norm**2, 0.0) / len(mps)
        svd_min = np.clip(0.03 * np.sqrt(lost_per_site), 1e-12, 1e-4)
        return normalized(compressed(state, Truncation(chi_max, float(svd_min))))[0], norm**2

    def expanded(self, mps: Mps, orientation: np.ndarray = SCALAR) -> Mps:
        return from_paths(mps, self._bases, self.plain, orientation)

    def full_bond_dimension(self, states: np.ndarray) -> np.ndarray:
        """The 2^n states of n spins 1/2 form about 2^n / sqrt(n) multiplets."""
        return states / np.sqrt(1 + np.log(states))

    def label(self, charges: Charge) -> Charge:
        return *charges, 0

    def charges(self, label: Charge) -> Charge:
        return label[:-1]

    def competing_sectors(self, label: Charge, labels: Iterable[Charge]) -> set[Charge]:
        """Of the nonzero spins, these are the two lowest, the highest (a ferromagnet), and one halfway."""
        site = self._bases[0].site

        def shares_the_charges(other: Charge) -> bool:
            """Whether a member of ``other`` at or next to m = 0 has the charges of ``label``."""
            spin = other[-1]
            lowerings = range(max(spin // 2 - 1, 0), min(spin // 2 + 1, spin) + 1)
            return any(add(other, site.raising, site.mod, -n)[:-1] == label[:-1] for n in lowerings)

        others = sorted((q for q in labels if q[-1] and shares_the_charges(q)), key=self.spin)
        middle = len(others) // 2
        return {*others[:2], *others[middle : middle + 1], *others[-1:]}


def _orientation(rest: np.ndarray) -> np.ndarray:
    """The dominant unit vector over m of the array [row, m, output].

    Its first large entry is made positive, so that the phase is the same on every machine.
    """
    direction = np.linalg.eigh(np.einsum("rmo,rno->mn", rest, rest.conj()))[1][:, -1]
    first = direction[np.abs(direction) > 0.5 * np.abs(direction).max()][0]
    return direction * np.conj(first) / abs(first)

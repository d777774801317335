"""The form that states and operators take under a symmetry. The algorithms do not tell them apart."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from .blocks import Charge, LazyMps, Mps, Site, Tensor, add, bond_dimension, mirror, total_charge
from .mpo import Mpo, side_by_side
from .su2.paths import MultipletBasis, from_paths, to_paths
from .su2.recoupling import MultipletCoupling
from .truncation import Truncation, compressed, left_canonical, normalized

_PURE_WITHIN = 1e-11
"""A smaller part of another rank, relative to the operator's norm, is rounding."""

SCALAR = np.ones(1)
"""The orientation of what has one component only."""


@dataclass
class MixedRank(Exception):
    """An operator is no component of one spherical tensor."""

    shares: dict[int, float]
    """Of its norm, by doubled rank."""


class Symmetry:
    """The abelian charges that the model declares, in which everything has its form already."""

    alters_states = False
    """Whether `state` keeps only a part, which sweeps then have to converge."""
    share_of_sectors = 1.0
    """Roughly, the sectors of a bond over those of an ordinary one."""
    expansion = 1.0
    """Roughly, the entries of an `expanded` state over its own."""

    def __init__(self, sites: Sequence[Site]) -> None:
        self.sites = list(sites)

    def reduced(self, mpo: Mpo) -> tuple[Mpo, np.ndarray]:
        """An operator that `side_by_side` returned, and the unit vector that says which component it is."""
        return mpo, SCALAR

    def scalar(self, mpo: Mpo) -> Mpo:
        """An invariant operator."""
        return mpo

    def state(self, mps: list[Tensor], chi_max: int | None) -> tuple[list[Tensor], float]:
        """The invariant part of a normalized, left-canonical state, normalized, and its weight."""
        return mps, 1.0

    def expanded(self, mps: Mps, orientation: np.ndarray = SCALAR) -> Mps:
        """The ordinary MPS of a state."""
        return mps

    def counted(self, states: np.ndarray) -> np.ndarray:
        """Roughly, the bond dimension that holds a whole Hilbert space of so many states."""
        return states

    def label(self, charges: Charge) -> Charge:
        """That of an invariant state with TeNPy's charges."""
        return charges

    def charges(self, label: Charge) -> Charge:
        """TeNPy's charges of the highest member."""
        return label

    def spin(self, label: Charge) -> int:
        """Doubled; 0 for an invariant state."""
        return self.sites[0].spin(label)

    def describe(self, label: Charge) -> str:
        spin = f" and the total spin {Fraction(self.spin(label), 2)}" if self.spin(label) else ""
        return f"the charges {list(self.charges(label))}{spin}"

    def rivals(self, label: Charge, labels: Iterable[Charge]) -> set[Charge]:
        """The likeliest other ``labels`` whose states can have the same charges, and a lower energy."""
        return set()

    def with_spectator(self, mps: Mps, label: Charge) -> Mps:
        """The state as it looks right of an operator that adds ``label`` to its bonds."""
        one = self.scalar(Mpo.identity(self._plain_sites))
        return one.with_tensors([tensor.shifted(label) for tensor in one.tensors]).applied_to(mps)

    @property
    def _plain_sites(self) -> list[Site]:
        return self.sites


class SU2(Symmetry):
    """Spin rotations, beside the charges that commute with them."""

    alters_states = True
    share_of_sectors = 0.73
    expansion = 10.0

    def __init__(self, plain: Sequence[Site], bases: Sequence[MultipletBasis]) -> None:
        super().__init__([basis.site for basis in bases])
        self._plain, self._bases = list(plain), list(bases)

    @property
    def _plain_sites(self) -> list[Site]:
        return self._plain

    def reduced(self, mpo: Mpo) -> tuple[Mpo, np.ndarray]:
        bases = [basis.of_operators for basis in self._bases]
        unit = LazyMps(len(bases), lambda i: mpo.tensors[i].scaled(self.sites[i].dim ** -0.5))
        isometries, rest = to_paths(unit, bases, Truncation(svd_min=1e-13))
        label = max(rest, key=lambda q: float(np.linalg.norm(rest[q])))
        orientation = _orientation(rest[label])
        reduced = orientation.conj() @ rest[label]
        others = rest | {label: rest[label] - orientation[:, None] * reduced[:, None]}
        if _norm(others) > _PURE_WITHIN * _norm(rest):
            ranks = sorted({q[-1] for q in rest})
            shares = {k: _norm({q: m for q, m in rest.items() if q[-1] == k}) / _norm(rest) for k in ranks}
            raise MixedRank({k: share for k, share in shares.items() if share > _PURE_WITHIN})
        last = Tensor.from_matrices(bases[-1].site, isometries[-1].right, {label: reduced})
        tensors = [t.scaled(site.dim**0.5) for t, site in zip([*isometries, last], self.sites, strict=True)]
        return side_by_side(self.sites, [tensors], MultipletCoupling), orientation

    def scalar(self, mpo: Mpo) -> Mpo:
        reduced, _ = self.reduced(mpo)
        if rank := reduced.charge[-1]:
            raise MixedRank({rank: 1.0})
        return reduced

    def state(self, mps: list[Tensor], chi_max: int | None) -> tuple[list[Tensor], float]:
        singlet, right_canonical = self.label(total_charge(mps)), list(mirror(left_canonical(mirror(mps))))

        def is_wanted(i: int, label: Charge) -> bool:
            """A singlet has every member of its multiplets. A rough state may have one end only."""
            lowest, *_, highest = 2 * self._bases[i].site.members(label)
            return bool({lowest[:-1], highest[:-1]} & right_canonical[i].right.keys())

        room = Truncation(max(2 * bond_dimension(mps), 64), svd_min=1e-13)
        isometries, rest = to_paths(right_canonical, self._bases, room, is_wanted)
        if singlet not in rest or not rest[singlet].any():
            return [], 0.0
        last = Tensor.from_matrices(self.sites[-1], isometries[-1].right, {singlet: rest[singlet][:, 0]})
        state, norm = normalized([*isometries, last])
        # What truncation has broken of the symmetry leaves many multiplets of a weight below its own.
        svd_min = np.clip(0.03 * np.sqrt(max(1 - norm**2, 0.0) / len(mps)), 1e-12, 1e-4)
        return normalized(compressed(state, Truncation(chi_max, float(svd_min))))[0], norm**2

    def expanded(self, mps: Mps, orientation: np.ndarray = SCALAR) -> Mps:
        return from_paths(mps, self._bases, self._plain, orientation)

    def counted(self, states: np.ndarray) -> np.ndarray:
        return states / np.sqrt(1 + np.log(states))

    def label(self, charges: Charge) -> Charge:
        return *charges, 0

    def charges(self, label: Charge) -> Charge:
        return label[:-1]

    def rivals(self, label: Charge, labels: Iterable[Charge]) -> set[Charge]:
        """The two lowest spins, a ferromagnet's, and one halfway."""
        site = self._bases[0].site

        def shares_the_charges(other: Charge) -> bool:
            near_zero = range(max(other[-1] // 2 - 1, 0), min(other[-1] // 2 + 1, other[-1]) + 1)
            return any(add(other, site.raising, site.mod, -n)[:-1] == label[:-1] for n in near_zero)

        others = sorted((q for q in labels if q[-1] and shares_the_charges(q)), key=self.spin)
        return {*others[:2], *others[len(others) // 2 :][:1], *others[-1:]}


def _norm(parts: dict[Charge, np.ndarray]) -> float:
    return float(np.linalg.norm([np.linalg.norm(part) for part in parts.values()]))


def _orientation(rest: np.ndarray) -> np.ndarray:
    """The leading direction in m of [row, m, output], with a phase that is the same on every machine."""
    direction = np.linalg.eigh(np.einsum("rmo,rno->mn", rest, rest.conj()))[1][:, -1]
    first = direction[np.abs(direction) > 0.5 * np.abs(direction).max()][0]
    return direction * np.conj(first) / abs(first)

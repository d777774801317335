"""SU(2) multiplets as an ordinary block MPS over coupling paths.

The sites are coupled from left to right, so a basis state is a path of total spins. A bond is labelled
by the abelian charges of a multiplet's highest member, followed by 2j. The state of a site is one of
its multiplets with the step from one j to the next. Paths are orthonormal, so no factor 2j + 1
appears anywhere, and the only new rule is which steps are allowed.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from ..blocks import Charge, Leg, Mps, Site, Tensor, add, direct_sum, fuse
from ..truncation import Truncation, column_basis
from .angular import clebsch_gordan, coupled


@dataclass(frozen=True)
class PathSite(Site):
    """The step that changes j by m has the place and the charges of a multiplet's member m."""

    multiplets: tuple[Charge, ...]
    """The label of each."""
    raising: Charge
    """What S+ adds to the abelian charges, followed by 2."""

    @classmethod
    def of(cls, multiplets: Sequence[Charge], raising: Charge, mod: Charge) -> "PathSite":
        charges = [q for label in multiplets for q in members(label, raising, mod)]
        return cls(tuple(charges), mod, tuple(multiplets), raising)

    @cached_property
    def owners(self) -> list[int]:
        """The multiplet of each state."""
        return [n for n, label in enumerate(self.multiplets) for _ in range(label[-1] + 1)]

    def own_spin(self, s: int) -> int:
        return self.multiplets[self.owners[s]][-1]

    def states_of(self, multiplet: int) -> slice:
        first = self.owners.index(multiplet)
        return slice(first, first + self.multiplets[multiplet][-1] + 1)

    def members(self, label: Charge) -> tuple[Charge, ...]:
        return members(label, self.raising, self.mod)

    def spin(self, q: Charge) -> int:
        return q[-1]

    def allows(self, left: Charge, s: int) -> bool:
        return 2 * left[-1] + self.charges[s][-1] >= self.own_spin(s)


@cache
def members(label: Charge, raising: Charge, mod: Charge) -> tuple[Charge, ...]:
    """The abelian charges and 2m of each member of a multiplet, ascending."""
    return tuple(add(label, raising, mod, -lowered) for lowered in range(label[-1], -1, -1))


@cache
def operator_multiplets(site: PathSite) -> list[tuple[int, int, int]]:
    """The spherical tensors on a site, as (multiplet out, multiplet in, doubled rank)."""
    spins = list(enumerate(label[-1] for label in site.multiplets))
    return [(out, inner, rank) for out, a in spins for inner, b in spins for rank in coupled(a, b)]


def reduced_element(spin_out: int, rank: int) -> float:
    """[s'|T|s] of a spherical tensor whose components have the norm 1."""
    return float(np.sqrt((rank + 1) / (spin_out + 1)))


@dataclass(frozen=True, eq=False)
class MultipletBasis:
    """The multiplets of a site, in terms of its ordinary states."""

    site: PathSite
    unitary: np.ndarray
    """[ordinary state, member of a multiplet]."""

    @classmethod
    def of(cls, plain: Site, Sz: np.ndarray, Sp: np.ndarray, raising: Charge) -> "MultipletBasis":
        """Each multiplet is lowered from a state that S+ annihilates. ``Sz`` is a diagonal."""
        highest = np.eye(plain.dim) - np.linalg.pinv(Sp) @ Sp
        labels, columns = [], []
        for s in range(plain.dim):  # Gram-Schmidt, which gives the same basis on every machine
            if highest[s, s] < 1e-6:
                continue
            multiplet = [highest[s] / np.sqrt(highest[s, s])]
            highest = highest - np.outer(multiplet[0], multiplet[0])
            labels.append((*plain.charges[s], round(2 * Sz[s])))
            for _ in range(labels[-1][-1]):
                lowered = Sp.T @ multiplet[-1]
                multiplet.append(lowered / np.linalg.norm(lowered))
            columns += multiplet[::-1]
        return cls(PathSite.of(labels, raising, (*plain.mod, 1)), np.array(columns).T)

    @cached_property
    def of_operators(self) -> "MultipletBasis":
        """The spherical tensors, in terms of the pairs (out, in)."""
        site, labels, columns = self.site, [], []
        for out, inner, rank in operator_multiplets(site):
            a, b = site.multiplets[out], site.multiplets[inner]
            labels.append(add(add(a, b, site.mod, -1), site.raising, site.mod, (rank - a[-1] + b[-1]) // 2))
            bras, kets = (self.unitary[:, site.states_of(n)] for n in (out, inner))
            tensor = np.einsum("ao,bi,iqo->abq", bras, kets, clebsch_gordan(b[-1], rank, a[-1]))
            columns.append(reduced_element(a[-1], rank) * tensor.reshape(-1, rank + 1))
        return MultipletBasis(PathSite.of(labels, site.raising, site.mod), np.hstack(columns))


def to_paths(
    mps: Mps,
    bases: Sequence[MultipletBasis],
    truncation: Truncation,
    is_wanted: Callable[[int, Charge], bool] = lambda i, label: True,
) -> tuple[list[Tensor], dict[Charge, np.ndarray]]:
    """Couple a right-canonical chain, through the labels that are wanted right of each site.

    Returns the isometries of all sites but the last, and for each total label what is left:
    [(left, state), m, last bond].
    """
    tensors: list[Tensor] = []
    carry = {bases[0].site.zero: np.ones((1, 1, 1))}  # [multiplet, m, the chain's own bond]
    for i, (tensor, basis) in enumerate(zip(mps, bases, strict=True)):
        site, left = basis.site, {q: len(part) for q, part in sorted(carry.items())}
        in_multiplets = basis.unitary.T @ tensor.dense()
        grown = {q: np.tensordot(part, in_multiplets, 1) for q, part in carry.items()}
        rest = {
            right: np.concatenate([_added(grown[q], site, q, s) for q, s in rows])
            for right, rows in fuse(left, site).items()
            if is_wanted(i, right)
        }
        if i < len(mps) - 1:
            matrices = {q: part.reshape(len(part), -1) for q, part in rest.items()}
            kept = column_basis(matrices, truncation)
            tensors.append(Tensor.from_matrices(site, left, kept))
            carry = {q: np.tensordot(u.conj().T, rest[q], 1) for q, u in kept.items()}
    return tensors, rest


def _added(grown: np.ndarray, site: PathSite, q: Charge, s: int) -> np.ndarray:
    """From [multiplet, m, member on the site, bond] to [multiplet, m after the step s, bond]."""
    table = clebsch_gordan(q[-1], site.own_spin(s), site.after(q, s)[-1])
    part = grown[:, :, site.states_of(site.owners[s])]
    return table.reshape(-1, table.shape[2]).T @ part.reshape(len(part), -1, part.shape[3])


def from_paths(
    mps: Mps, bases: Sequence[MultipletBasis], plain: Sequence[Site], orientation: np.ndarray
) -> list[Tensor]:
    """The ordinary MPS of the state that has the amplitudes ``orientation`` for the members m."""
    tensors = [_spelled_out(*arguments) for arguments in zip(mps, bases, plain, strict=True)]
    ((label, _),) = mps[-1].right.items()
    charges = [member[:-1] for member in bases[-1].site.members(label)]
    charge = charges[int(np.argmax(np.abs(orientation)))]
    amplitudes = orientation[[q == charge for q in charges]]
    last = tensors.pop()
    closed = {charge: last.matrices()[charge] @ amplitudes[:, None]}
    return [*tensors, Tensor.from_matrices(last.site, last.left, closed)]


def _spelled_out(tensor: Tensor, basis: MultipletBasis, plain: Site) -> Tensor:
    site = basis.site
    (left, rows), (right, columns) = _every_member(tensor.left, site), _every_member(tensor.right, site)
    result = Tensor.zeros(plain, left, right, tensor.dtype)
    for (q, s), block in tensor.blocks.items():
        after = site.after(q, s)
        table = clebsch_gordan(q[-1], site.own_spin(s), after[-1])
        factors = basis.unitary[:, site.states_of(site.owners[s])] @ table  # [m, ordinary state, m']
        for m, state, m_after in np.argwhere(np.abs(factors) > 1e-14).tolist():
            (charge, place), (_, place_after) = rows[q, m], columns[after, m_after]
            result.blocks[charge, state][place, place_after] += factors[m, state, m_after] * block
    return result


def _every_member(leg: Leg, site: PathSite) -> tuple[Leg, dict[tuple[Charge, int], tuple[Charge, slice]]]:
    """The ordinary bond, and the charge and the place in it of each (label, m)."""
    charges = {(q, m): member[:-1] for q in leg for m, member in enumerate(site.members(q))}
    total, places = direct_sum([{charge: leg[q]} for (q, _), charge in charges.items()])
    return total, {key: (q, place[q]) for (key, q), place in zip(charges.items(), places, strict=True)}

"""SU(2) multiplets as an ordinary block MPS over coupling paths.

The sites are coupled from left to right, so a basis state is a *path*: the total spin j of the sites left of
each bond. Three spins 1/2 have the paths (0, 1/2, 0, 1/2), (0, 1/2, 1, 1/2) and (0, 1/2, 1, 3/2), which are
their two doublets and their quartet.

A sector of a bond is labelled by the abelian charges of a multiplet's highest member, followed by 2j. A state
of a site is one of the site's multiplets together with the step from one j to the next. Paths are
orthonormal, so overlaps and truncations need no factors 2j + 1. The only new rule is which steps are allowed.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np

from ..blocks import Charge, Leg, Site, Tensor, add, direct_sum, fuse
from ..mps import Mps
from ..truncation import Truncation, column_basis
from .angular import clebsch_gordan, coupled


@dataclass(frozen=True)
class PathSite(Site):
    """A site whose states are the steps of a path.

    A multiplet of spin S can change j by -S, ..., S, so it has as many steps as members. The step that
    changes j by m takes the index and the charges of the member m. Adding these charges to the label of the
    left bond then gives the label of the right bond, just as for an abelian site.
    """

    multiplets: tuple[Charge, ...]
    """The label of each multiplet of the site."""
    raising: Charge
    """What S+ adds to a label: its change of the abelian charges, followed by 2."""

    __hash__ = Site.__hash__

    @classmethod
    def of(cls, multiplets: Sequence[Charge], raising: Charge, mod: Charge) -> "PathSite":
        charges = [q for label in multiplets for q in members(label, raising, mod)]
        return cls(tuple(charges), mod, tuple(multiplets), raising)

    @cached_property
    def owners(self) -> list[int]:
        """For each state, the index of the multiplet to which it belongs."""
        return [n for n, label in enumerate(self.multiplets) for _ in range(label[-1] + 1)]

    def own_spin(self, s: int) -> int:
        """The doubled spin of the multiplet to which the state ``s`` belongs."""
        return self.multiplets[self.owners[s]][-1]

    def states_of(self, multiplet: int) -> slice:
        first = self.owners.index(multiplet)
        return slice(first, first + self.multiplets[multiplet][-1] + 1)

    def members(self, label: Charge) -> tuple[Charge, ...]:
        return members(label, self.raising, self.mod)

    def less(self, charge: Charge) -> "PathSite":
        return PathSite.of([add(q, charge, self.mod, -1) for q in self.multiplets], self.raising, self.mod)

    def spin(self, q: Charge) -> int:
        return q[-1]

    def allows(self, left: Charge, s: int) -> bool:
        """The triangle rule: the spins on both bonds must add up to at least that of the site."""
        return 2 * left[-1] + self.charges[s][-1] >= self.own_spin(s)


@cache
def members(label: Charge, raising: Charge, mod: Charge) -> tuple[Charge, ...]:
    """The abelian charges and 2m of each member of a multiplet, in the order of ascending m."""
    return tuple(add(label, raising, mod, -lowered) for lowered in range(label[-1], -1, -1))


@cache
def operator_multiplets(site: PathSite) -> list[tuple[int, int, int]]:
    """The spherical tensors on a site, as (multiplet out, multiplet in, doubled rank)."""
    spins = list(enumerate(label[-1] for label in site.multiplets))
    return [(out, inner, rank) for out, a in spins for inner, b in spins for rank in coupled(a, b)]


def reduced_element(spin_out: int, rank: int) -> float:
    """The reduced matrix element [s'|T|s] of a spherical tensor on a site, whose components have the norm 1.

    It is defined by ``<s' m'|T_q|s m> = [s'|T|s] <s m; rank q|s' m'>``.
    """
    return float(np.sqrt((rank + 1) / (spin_out + 1)))


@dataclass(frozen=True, eq=False)
class MultipletBasis:
    """The multiplets of a site, in terms of its ordinary states."""

    site: PathSite
    unitary: np.ndarray
    """The real change of basis, as [ordinary state, member of a multiplet]."""

    @classmethod
    def of(cls, plain: Site, Sz: np.ndarray, Sp: np.ndarray, raising: Charge) -> "MultipletBasis":
        """Find the multiplets of a site, by lowering each state that S+ annihilates.

        ``Sz`` is the diagonal of that operator, and ``Sp`` is the matrix of S+.
        """
        highest = np.eye(plain.dim) - np.linalg.pinv(Sp) @ Sp  # the projector onto the highest members
        labels, columns = [], []
        for s in range(plain.dim):  # Unlike an eigensolver, Gram-Schmidt gives every machine the same basis.
            if highest[s, s] < 1e-6:  # Only rounding is left of this state.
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
        """The spherical tensors of the site, in terms of the pairs (out, in) of ordinary states.

        With this basis, `to_paths` couples an MPO just as it couples a state.
        """
        site, labels, columns = self.site, [], []
        for out, inner, rank in operator_multiplets(site):
            a, b = site.multiplets[out], site.multiplets[inner]
            # The difference of the labels belongs to the component m = a - b. Raise it to m = rank.
            difference, raisings = add(a, b, site.mod, -1), (rank - a[-1] + b[-1]) // 2
            labels.append(add(difference, site.raising, site.mod, raisings))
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
    """Rewrite an ordinary, right-canonical MPS over paths, by coupling its sites from left to right.

    The bond right of site i keeps only the labels for which ``is_wanted(i, label)`` holds.

    Returns
    -------
    isometries
        The tensors of all sites but the last.
    rest
        For each label of the whole chain, the array [(left, state), m, last bond of ``mps``]. It is the last
        tensor, with a further index m for the member of the total multiplet.
    """
    tensors: list[Tensor] = []
    carry = {bases[0].site.zero: np.ones((1, 1, 1))}  # For each label, [multiplet, m, bond of mps].
    for i, (tensor, basis) in enumerate(zip(mps, bases, strict=True)):
        site, left = basis.site, {q: len(part) for q, part in sorted(carry.items())}
        rest = with_site(carry, basis, tensor.dense(), partial(is_wanted, i))
        if i < len(mps) - 1:
            matrices = {q: part.reshape(len(part), -1) for q, part in rest.items()}
            kept = column_basis(matrices, truncation)
            tensors.append(Tensor.from_matrices(site, left, kept))
            carry = {q: np.tensordot(u.conj().T, rest[q], 1) for q, u in kept.items()}
    return tensors, rest


def with_site(
    carry: dict[Charge, np.ndarray],
    basis: MultipletBasis,
    tensor: np.ndarray,
    is_wanted: Callable[[Charge], bool] = lambda label: True,
) -> dict[Charge, np.ndarray]:
    """Couple the multiplets of a bond to the next site, whose ordinary ``tensor`` is [left, state, right].

    For each label, ``carry`` is [multiplet, m, left], and the result is [(multiplet, step), m, right].
    """
    site, in_multiplets = basis.site, basis.unitary.T @ tensor
    grown = {q: np.tensordot(part, in_multiplets, 1) for q, part in carry.items()}
    return {
        right: np.concatenate([_couple_site(grown[q], site, q, s) for q, s in rows])
        for right, rows in fuse({q: len(part) for q, part in sorted(carry.items())}, site).items()
        if is_wanted(right)
    }


def _couple_site(grown: np.ndarray, site: PathSite, q: Charge, s: int) -> np.ndarray:
    """Couple the bond's multiplets with the label ``q`` to the site, along the step ``s``.

    ``grown`` is [multiplet, m, member on the site, bond], and the result is
    [multiplet, m after the step, bond].
    """
    table = clebsch_gordan(q[-1], site.own_spin(s), site.after(q, s)[-1])
    part = grown[:, :, site.states_of(site.owners[s])]
    return table.reshape(-1, table.shape[2]).T @ part.reshape(len(part), -1, part.shape[3])


def from_paths(
    mps: Mps, bases: Sequence[MultipletBasis], plain: Sequence[Site], orientation: np.ndarray
) -> list[Tensor]:
    """The ordinary MPS of a multiplet's state that has the amplitudes ``orientation`` for the members m.

    All members with a nonzero amplitude must have the same abelian charges.
    """
    tensors = [ordinary_tensor(*arguments) for arguments in zip(mps, bases, plain, strict=True)]
    ((label, _),) = mps[-1].right.items()
    charges = [member[:-1] for member in bases[-1].site.members(label)]
    charge = charges[int(np.argmax(np.abs(orientation)))]
    amplitudes = orientation[[q == charge for q in charges]]
    last = tensors.pop()
    closed = {charge: last.matrices()[charge] @ amplitudes[:, None]}
    return [*tensors, Tensor.from_matrices(last.site, last.left, closed)]


def ordinary_tensor(tensor: Tensor, basis: MultipletBasis, plain: Site) -> Tensor:
    """The tensor with every multiplet written out as its members, by Clebsch-Gordan coefficients."""
    site = basis.site
    (left, rows), (right, columns) = _ordinary_leg(tensor.left, site), _ordinary_leg(tensor.right, site)
    result = Tensor.zeros(plain, left, right, tensor.dtype)
    for (q, s), block in tensor.blocks.items():
        after = site.after(q, s)
        table = clebsch_gordan(q[-1], site.own_spin(s), after[-1])
        factors = basis.unitary[:, site.states_of(site.owners[s])] @ table  # [m, ordinary state, m']
        for m, state, m_after in np.argwhere(np.abs(factors) > 1e-14).tolist():  # The others are rounding.
            (charge, place), (_, place_after) = rows[q, m], columns[after, m_after]
            result.blocks[charge, state][place, place_after] += factors[m, state, m_after] * block
    return result


def _ordinary_leg(leg: Leg, site: PathSite) -> tuple[Leg, dict[tuple[Charge, int], tuple[Charge, slice]]]:
    """The bond of all members of the multiplets in ``leg``, and the sector and range of each (label, m)."""
    charges = {(q, m): member[:-1] for q in leg for m, member in enumerate(site.members(q))}
    total, places = direct_sum([{charge: leg[q]} for (q, _), charge in charges.items()])
    return total, {key: (q, place[q]) for (key, q), place in zip(charges.items(), places, strict=True)}

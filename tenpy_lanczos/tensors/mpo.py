"""Matrix product operators, with their sums, products and exact compression.

An MPO is held as a chain of `Tensor` whose state is the pair (out, in), so that the code which adds and
compresses states does the same for operators.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache

import numpy as np

from .blocks import Charge, Leg, Site, Tensor, add, kron, tile
from .mpo_site import MpoSite
from .mps import LazyMps, Mps, mirror, total_charge
from .truncation import Truncation, left_canonical

_DEPENDENT = Truncation(svd_min=1e-14)
"""The first sweep of a compression drops the channels that are linearly dependent up to rounding. The limit
is about 50 times the machine precision."""
_NEGLIGIBLE = Truncation(svd_min=1e-13)
"""The second sweep cuts at the operator's Schmidt values. A smaller limit would keep channels of rounding
noise, and a larger one would drop weak terms."""


@cache
def pair_site(site: Site) -> Site:
    """The site of an MPO's tensors. Its state ``out * d + in`` has the charge of *out* minus that of *in*."""
    return Site(tuple(add(a, b, site.mod, -1) for a in site.charges for b in site.charges), site.mod)


class Mpo:
    """One or several operators on a finite chain, as one `MpoSite` for each site.

    The first bond has a single neutral channel. The last bond has the charge that the operator adds to a
    state, and may have several channels, the *outputs*. Each output is an operator of its own, and one
    contraction measures them all::

        both = side_by_side(H.sites, [Mpo.identity(H.sites).tensors, H.tensors])
        overlap, energy = matrix_elements([psi], both, psi)[:, 0]

    No gauge is implied, except by the norms. The methods `dagger`, `largest_local_energy`, `mean` and
    `squared` work for abelian charges only.
    """

    def __init__(self, Ws: Sequence[MpoSite]) -> None:
        self.Ws = list(Ws)
        self.sites, self.tensors = [W.site for W in Ws], [W.tensor for W in Ws]
        self.dtype = np.result_type(*{W.dtype for W in Ws})

    def __reduce__(self) -> tuple:
        return Mpo, (self.Ws,)

    @classmethod
    def of(cls, sites: Sequence[Site], tensors: Mps, kind: type[MpoSite] = MpoSite) -> "Mpo":
        """The MPO with these tensors on these physical sites. SU(2) has its own ``kind`` of `MpoSite`."""
        return cls([_shared_site(kind, site, tensor) for site, tensor in zip(sites, tensors, strict=True)])

    def with_tensors(self, tensors: Mps) -> "Mpo":
        return Mpo.of(self.sites, tensors, type(self.Ws[0]))

    @classmethod
    def from_dense(cls, sites: Sequence[Site], arrays: Sequence[np.ndarray]) -> "Mpo":
        """The MPO with the arrays [left, right, out, in]. Their nonzero entries fix the channels' charges.

        All inner channels are scaled to about 1. Otherwise couplings of 1e14 would make the identity
        look like rounding noise to a compression, and couplings of 1e-14 their own.
        """
        tensors, sizes = [], [*channel_sizes(arrays)[:-1], np.ones(arrays[-1].shape[1])]
        left: dict[Charge, list[int]] = {sites[0].zero: [0]}  # the channels that have each charge
        for i, (site, array) in enumerate(zip(sites, arrays, strict=True)):
            pair, array = pair_site(site), array * np.divide.outer(sizes[i], sizes[i + 1])[:, :, None, None]
            array = (array if array.imag.any() else array.real).reshape(*array.shape[:2], -1)
            charges: dict[int, Charge] = {}
            for q, rows in left.items():
                for column, s in zip(*np.nonzero(array[rows].any(axis=0)), strict=True):
                    if charges.setdefault(column, pair.after(q, s)) != pair.after(q, s):
                        raise ValueError("the operator has no definite charge")
            right: dict[Charge, list[int]] = {}
            for column, q in sorted(charges.items(), key=lambda item: item[::-1]):
                right.setdefault(q, []).append(column)
            blocks = {
                (q, s): array[:, :, s][np.ix_(rows, right[pair.after(q, s)])]
                for q, rows in left.items()
                for s in range(pair.dim)
                if pair.after(q, s) in right
            }
            legs = [{q: len(indices) for q, indices in bond.items()} for bond in (left, right)]
            tensors.append(Tensor(pair, legs[0], legs[1], blocks))
            left = right
        return cls.of(sites, tensors)

    @classmethod
    def identity(cls, sites: Sequence[Site]) -> "Mpo":
        return _identity(tuple(sites))

    @property
    def charge(self) -> Charge:
        """What the operator adds to the charges of a state. Under SU(2), the last entry is twice its rank."""
        return total_charge(self.tensors)

    @cached_property
    def mirrored(self) -> "Mpo":
        return Mpo([W.mirrored for W in reversed(self.Ws)])

    def combined(self, factors: np.ndarray | Sequence[float]) -> "Mpo":
        """The MPO whose outputs are linear combinations of these. ``factors`` is [old] or [old, new]."""
        *rest, W = self.Ws
        matrices = {q: m @ np.reshape(factors, (m.shape[1], -1)) for q, m in W.tensor.matrices().items()}
        return Mpo([*rest, type(W)(W.site, Tensor.from_matrices(W.tensor.site, W.tensor.left, matrices))])

    def dagger(self) -> "Mpo":
        tensors = []
        for site, tensor in zip(self.sites, self.tensors, strict=True):
            minus = {q: add(site.zero, q, site.mod, -1) for q in (*tensor.left, *tensor.right)}
            left, right = (
                dict(sorted((minus[q], dim) for q, dim in leg.items())) for leg in (tensor.left, tensor.right)
            )
            blocks = {
                (minus[q], s % site.dim * site.dim + s // site.dim): block.conj()
                for (q, s), block in tensor.blocks.items()
            }
            tensors.append(Tensor(tensor.site, left, right, blocks))
        return self.with_tensors(tensors)

    def norm(self) -> float:
        """``sqrt(tr(O^dag O) / tr 1)``. The MPO must be in the gauge that `side_by_side` returns."""
        return self.tensors[0].norm() / np.sqrt(self.sites[0].dim)

    def normalized(self) -> "Mpo":
        """The operator divided by its `norm`, in the same gauge."""
        return self.with_tensors([self.tensors[0].scaled(1 / self.norm()), *self.tensors[1:]])

    def largest_local_energy(self) -> float:
        """The `norm` of the terms that act on one site, for the site where that is largest."""
        carry, largest = np.ones((1, 1)), 0.0
        for site, tensor in zip(self.sites, self.tensors, strict=True):
            centre = np.tensordot(carry, tensor.dense(), 1) / np.sqrt(site.dim)
            carry = np.linalg.qr(centre.reshape(-1, centre.shape[2]))[1]
            diagonal = centre[:, :: site.dim + 1]
            diagonal -= diagonal.mean(axis=1, keepdims=True)
            largest = max(largest, float(np.linalg.norm(centre)))
        return largest

    def mean(self, weights: Sequence[np.ndarray]) -> complex:
        """``tr(O w) / tr 1``, for a Hermitian O that conserves the charges.

        The operator w is a product of diagonal matrices, and ``weights`` holds the diagonal for each site.
        """
        row = np.ones((1, 1))
        for site, tensor, w in zip(self.sites, self.tensors, weights, strict=True):
            if (site.zero, 0) not in tensor.blocks:
                return 0.0
            trace = sum(w[s] * tensor.blocks[site.zero, s * (site.dim + 1)] for s in range(site.dim))
            row = row @ trace / site.dim
        return complex(row[0, 0])

    def applied_to(self, mps: Mps) -> Mps:
        """The exact product with a state. Its bond dimensions are the products of those of both factors."""
        return LazyMps(len(mps), lambda i: self.Ws[i].applied_to(mps[i]))

    def squared(self) -> Mps:
        """The tensors of the operator times itself, not compressed."""
        tensors = self.tensors
        return LazyMps(len(tensors), lambda i: _product(tensors[i], tensors[i], self.sites[i].dim))


def channel_sizes(arrays: Sequence[np.ndarray]) -> list[np.ndarray]:
    """For each bond of a dense MPO, the rough size of the operator that each channel has on its left.

    The sizes are powers of 2, so that scaling by them rounds nothing. An empty channel has the size 1.
    """
    squares = [np.ones(len(arrays[0]))]
    for array in arrays:
        squares.append(squares[-1] @ np.sum(np.abs(array) ** 2, axis=(2, 3)) / array.shape[2])
    return [2.0 ** np.round(np.log2(np.where(square > 0, square, 1.0)) / 2) for square in squares]


def _shared_site(kind: type[MpoSite], site: Site, tensor: Tensor) -> MpoSite:
    """Equal sites with a single channel, such as those of the identity, are one object, with one wiring."""
    if sum(tensor.left.values()) * sum(tensor.right.values()) != 1:
        return kind(site, tensor)
    entries = tuple((key, block.item()) for key, block in tensor.blocks.items())
    charges = *tensor.left, *tensor.right
    return _single_channel(kind, site, tensor.site, charges, entries, tensor.dtype)  # type: ignore[arg-type]


@lru_cache(maxsize=256)
def _single_channel(
    kind: type[MpoSite], site: Site, pairs: Site, charges: tuple[Charge, ...], entries: tuple, dtype: np.dtype
) -> MpoSite:
    left, right = ({q: 1} for q in charges)
    return kind(site, Tensor(pairs, left, right, {key: np.full((1, 1), x, dtype) for key, x in entries}))


@lru_cache(maxsize=8)
def _identity(sites: tuple[Site, ...]) -> Mpo:
    return Mpo.from_dense(sites, [np.eye(site.dim)[None, None] for site in sites])


@dataclass(frozen=True)
class Operator:
    """The operator A of the Green's function, Eq. (1) of the paper, in the form that the symmetry gives it.

    With abelian charges, A is `phase` times `mpo`. Under SU(2), `mpo` is a whole spherical tensor T, and
    ``A = phase * sum_m orientation[m] T_m``. So Sp, Sm and Sz differ only in `orientation` and in a factor.
    """

    mpo: Mpo
    """It has one output and is compressed, so that `Mpo.norm` applies."""
    phase: complex
    """A factor of modulus 1. It is split off so that the MPO can be real, as for Sy."""
    string: Mpo
    """The abelian MPO of what A does left of where it acts: the Jordan-Wigner string, or the identity."""
    orientation: np.ndarray
    """A unit vector over the components m, in ascending order. Without SU(2) it is ``[1]``."""

    def component_along(self, other: "Operator") -> complex:
        """The factor of `mpo` in the part of this operator that has the orientation of ``other``.

        Only that part contributes to a correlation function of the two. The factor is zero if their ranks
        differ.
        """
        if len(self.orientation) != len(other.orientation):
            return 0.0
        return complex(self.phase * np.vdot(other.orientation, self.orientation))


def _product_leg(first: Leg, second: Leg, mod: Charge) -> tuple[Leg, dict[tuple[Charge, Charge], slice]]:
    """The product of two bonds, and the range that each pair of their sectors takes up in it."""
    leg: Leg = {}
    places = {}
    for a, dim_a in first.items():
        for b, dim_b in second.items():
            q = add(a, b, mod)
            places[a, b] = slice(leg.get(q, 0), leg.get(q, 0) + dim_a * dim_b)
            leg[q] = places[a, b].stop
    return dict(sorted(leg.items())), places


def _product(operator: Tensor, other: Tensor, dim: int) -> Tensor:
    """The product of two operators' tensors, on a site of dimension ``dim``."""
    site = other.site
    left, rows = _product_leg(operator.left, other.left, site.mod)
    right, columns = _product_leg(operator.right, other.right, site.mod)
    result = Tensor.zeros(site, left, right, np.result_type(operator.dtype, other.dtype))
    for (a, pair), w in operator.blocks.items():
        if not w.any():
            continue
        out, inner = divmod(pair, dim)
        for (b, s), block in other.blocks.items():
            if s // dim == inner:
                target = result.blocks[add(a, b, site.mod), out * dim + s % dim]
                place = rows[a, b], columns[operator.site.after(a, pair), site.after(b, s)]
                target[place] += kron(w, block)
    return result


def side_by_side(sites: Sequence[Site], operators: Sequence[Mps], kind: type[MpoSite] = MpoSite) -> Mpo:
    """The MPO with the fewest channels that has these operators as its outputs.

    The operators must have the same charge. Their norms should be alike, since the compression is exact up to
    rounding relative to the largest. The result is right-canonical under the inner product
    ``tr(A^dag B) / tr 1``, so its first tensor carries the norm.
    """

    def stacked(i: int) -> Tensor:
        parts = [operator[i] for operator in operators]
        rights = [part.right for part in parts]
        if i == 0:  # All operators start from the same channel.
            return tile([parts[0].left], rights, {(0, j): part for j, part in enumerate(parts)})
        return tile([part.left for part in parts], rights, {(j, j): part for j, part in enumerate(parts)})

    def rescaled(tensor: Callable[[int], Tensor], power: float) -> Mps:
        """With the power -1/2 the identity has the norm 1, instead of one that grows exponentially."""
        return LazyMps(len(sites), lambda i: tensor(i).scaled(sites[i].dim ** power))

    independent = left_canonical(rescaled(stacked, -0.5), _DEPENDENT)
    smallest = mirror(left_canonical(mirror(independent), _NEGLIGIBLE))
    return Mpo.of(sites, rescaled(smallest.__getitem__, 0.5), kind)


def linear_combination(operators: Sequence[Mpo], factors: Sequence[float]) -> Mpo:
    """The compressed MPO of ``sum_n factors[n] * operators[n]``, for abelian charges."""
    sites = operators[0].sites
    summed = side_by_side(sites, [operator.tensors for operator in operators]).combined(factors)
    return side_by_side(sites, [summed.tensors])

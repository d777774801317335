"""Matrix product operators: sums, products and their exact compression.

An MPO is held as a chain of `Tensor` whose state is the pair (out, in), so that it is added,
multiplied and compressed by the code that does so for states. The last bond may have several
channels, the *outputs*: one contraction then measures several operators that share their left parts.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache

import numpy as np

from .blocks import Charge, LazyMps, Leg, Mps, Site, Tensor, add, kron, mirror, tile, total_charge
from .coupling import Coupling
from .truncation import Truncation, left_canonical

_ROUNDING = Truncation(svd_min=1e-14)
_NEGLIGIBLE = Truncation(svd_min=1e-13)


@cache
def _pair_site(site: Site) -> Site:
    return Site(tuple(add(a, b, site.mod, -1) for a in site.charges for b in site.charges), site.mod)


class Mpo:
    """An operator on a chain. `dagger`, `mean` and `squared` are for abelian charges alone."""

    def __init__(self, couplings: Sequence[Coupling]) -> None:
        self.couplings = list(couplings)
        self.sites, self.tensors = [W.site for W in couplings], [W.tensor for W in couplings]
        self.dtype = np.result_type(*{W.dtype for W in couplings})

    def __reduce__(self) -> tuple:
        return Mpo, (self.couplings,)

    @classmethod
    def of(cls, sites: Sequence[Site], tensors: Mps, kind: type[Coupling] = Coupling) -> "Mpo":
        return cls([kind(site, tensor) for site, tensor in zip(sites, tensors, strict=True)])

    def with_tensors(self, tensors: Mps) -> "Mpo":
        return Mpo.of(self.sites, tensors, type(self.couplings[0]))

    @classmethod
    def from_dense(cls, sites: Sequence[Site], arrays: Sequence[np.ndarray]) -> "Mpo":
        """From arrays [left, right, out, in], whose nonzero entries give the channels their charges."""
        tensors = []
        left: dict[Charge, list[int]] = {sites[0].zero: [0]}
        for site, array in zip(sites, arrays, strict=True):
            pair = _pair_site(site)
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
        return total_charge(self.tensors)

    @cached_property
    def mirrored(self) -> "Mpo":
        return Mpo([W.mirrored for W in reversed(self.couplings)])

    def combined(self, factors: np.ndarray | Sequence[float]) -> "Mpo":
        """New outputs from the old ones: ``factors`` is [old] or [old, new]."""
        *rest, W = self.couplings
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
        """sqrt(tr(O^dag O) / tr 1), of an operator that `side_by_side` returned."""
        return self.tensors[0].norm() / np.sqrt(self.sites[0].dim)

    def mean(self, weights: Sequence[np.ndarray]) -> complex:
        """tr(O w) / tr 1, of a Hermitian O that conserves the charges; w has these diagonals on the sites."""
        row = np.ones((1, 1))
        for site, tensor, w in zip(self.sites, self.tensors, weights, strict=True):
            if (site.zero, 0) not in tensor.blocks:
                return 0.0
            row = (
                row
                @ sum(w[s] * tensor.blocks[site.zero, s * (site.dim + 1)] for s in range(site.dim))
                / site.dim
            )
        return complex(row[0, 0])

    def applied_to(self, mps: Mps) -> Mps:
        """The exact product with a state, whose bonds are the products of both."""
        return LazyMps(len(mps), lambda i: self.couplings[i].applied_to(mps[i]))

    def squared(self) -> Mps:
        """The tensors of the operator times itself, not compressed."""
        tensors = self.tensors
        return LazyMps(len(tensors), lambda i: _product(tensors[i], tensors[i], self.sites[i].dim))


@lru_cache(maxsize=8)
def _identity(sites: tuple[Site, ...]) -> Mpo:
    return Mpo.from_dense(sites, [np.eye(site.dim)[None, None] for site in sites])


@dataclass(frozen=True)
class Operator:
    """A = `phase` times `mpo`; the phase is split off where that leaves the MPO real."""

    mpo: Mpo
    phase: complex
    string: Mpo
    """What A does left of where it acts: the Jordan-Wigner string, or the identity. It is abelian."""
    orientation: np.ndarray
    """Which component of the tensor `mpo` A is; see `symmetry`."""

    def along(self, other: "Operator") -> complex:
        """The factor of `mpo` in what this operator makes of the component that ``other`` reaches."""
        if len(self.orientation) != len(other.orientation):
            return 0.0
        return complex(self.phase * np.vdot(other.orientation, self.orientation))


def _product_leg(first: Leg, second: Leg, mod: Charge) -> tuple[Leg, dict[tuple[Charge, Charge], slice]]:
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


def side_by_side(sites: Sequence[Site], operators: Sequence[Mps], kind: type[Coupling] = Coupling) -> Mpo:
    """One MPO with the fewest channels that has these operators, of like size, as its outputs."""

    def stacked(i: int) -> Tensor:
        parts = [operator[i] for operator in operators]
        lefts = [part.left for part in parts[: 1 if i == 0 else None]]
        places = {(j if i else 0, j): part for j, part in enumerate(parts)}
        return tile(lefts, [part.right for part in parts], places)

    def rescaled(tensor: Callable[[int], Tensor], power: float) -> Mps:  # so that the identity has norm 1
        return LazyMps(len(sites), lambda i: tensor(i).scaled(sites[i].dim ** power))

    independent = left_canonical(rescaled(stacked, -0.5), _ROUNDING)
    smallest = mirror(left_canonical(mirror(independent), _NEGLIGIBLE))
    return Mpo.of(sites, rescaled(smallest.__getitem__, 0.5), kind)


def linear_combination(operators: Sequence[Mpo], factors: Sequence[float]) -> Mpo:
    """The sum of operators with factors, compressed."""
    sites = operators[0].sites
    summed = side_by_side(sites, [operator.tensors for operator in operators]).combined(factors)
    return side_by_side(sites, [summed.tensors])

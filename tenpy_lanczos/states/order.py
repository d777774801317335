"""Whether a reference state repeats under a translation, or has an order with a longer period.

The ends of an open system modulate any state, and a metal far into the bulk. Such a modulation falls off
toward the middle, and is no order: the error estimates count it under the ends.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import tenpy

from ..operators.waves import moved
from .reference import MpsKey, ReferenceState

# All four are limits on differences between probabilities. A wrong decision costs either time or
# accuracy, and the error estimates see the latter.
_VISIBLE = 0.01
"""A weaker modulation is no order."""
_FRIEDEL = 3.0
"""Nor is one below this over the length, which the beats of several Fermi seas reach in the middle."""
_STRONG = 0.2
"""A stronger one on single sites counts as an order, even if it falls off."""
_PLATEAU = 0.9
"""Any other does if it keeps this share of its size in the middle third. In a metal it keeps 0.8 or less."""


class LocalStates:
    """The density matrix of each site, and the joint probabilities of the basis states of neighbours."""

    def __init__(self, reference: ReferenceState, lat: tenpy.Lattice) -> None:
        self._lat = lat
        keys = [MpsKey(member, None) for member in range(reference.member_count)]
        members = [*map(reference.summary, keys)]
        neighbours = [moved(lat.order, lat.Ls, ~lat.bc, axis, 1) for axis in range(lat.dim)]
        self._values: Any = sum(
            p * _measured(reference.psi(key), neighbours)
            for key, p in zip(keys, reference.probabilities(members)[0], strict=True)
        )
        """As [site or bond along each axis, site, matrix element]. A bond beyond an open end has NaN."""
        # Truncation breaks symmetries too, by about the amplitude of what it mixes into each site.
        spread = np.sqrt(max(each.variance for each in members) / lat.N_sites) / members[0].scale
        self._visible = max(_VISIBLE, spread)

    def repeat(self, axis: int, step: int) -> bool:
        lat = self._lat
        targets = moved(lat.order, lat.Ls, ~lat.bc, axis, step)
        change = np.abs(self._values - self._values[:, targets]).max(axis=2)
        change[:, targets < 0] = np.nan
        is_known, length = ~np.isnan(change), lat.Ls[0]
        if not lat.bc[0]:
            return bool(change[is_known].max() <= self._visible)

        # Place each comparison at the centre of the sites that take part in it.
        centre = lat.order[:, 0] + step / 2 * (axis == 0) + 0.5 * (np.arange(len(change)) == 1)[:, None]
        distance = np.abs(centre - (length - 1) / 2) / length
        in_the_middle = is_known & (distance <= max(1 / 6, 0.5 / length))
        further_out = is_known & ~in_the_middle & (distance <= 1 / 3 + 0.5 / length)
        middle = change.max(axis=1, where=in_the_middle, initial=0.0)
        outer = change.max(axis=1, where=further_out, initial=0.0)
        # Round a cylinder, no end can be the cause. A very short system has nothing further out to compare.
        persists = (axis > 0) | (further_out.any(axis=1) & (middle >= _PLATEAU * outer))
        visible = self._visible if axis else max(self._visible, _FRIEDEL / length)
        return bool(middle[0] <= _STRONG and not np.any(persists & (middle > visible)))


def _measured(psi: tenpy.MPS, neighbours: list[np.ndarray]) -> np.ndarray:
    d = max(site.dim for site in psi.sites)
    values = np.full((1 + len(neighbours), psi.L, d, d), np.nan, complex)
    bonds: dict[int, list[tuple[int, int, int]]] = {}
    for kind, targets in enumerate(neighbours, 1):
        for i in np.flatnonzero((targets >= 0) & (targets != np.arange(psi.L))).tolist():
            bonds.setdefault(min(i, targets[i]), []).append((kind, i, int(targets[i])))

    def enter(kind: int, i: int, matrix: np.ndarray) -> None:
        values[kind, i] = np.pad(matrix, [(0, d - size) for size in matrix.shape])

    for first in range(psi.L):
        theta = psi.get_SL(first)[:, None, None, None] * _dense(psi, first)
        enter(0, first, np.tensordot(theta, theta.conj(), ((0, 2, 3), (0, 2, 3))))
        ends = [max(i, j) for _, i, j in bonds.get(first, ())]
        joint = dict(_joint_probabilities(psi, theta, first, max(ends, default=first)))
        for kind, i, j in bonds.get(first, ()):
            enter(kind, i, joint[j] if i < j else joint[i].T)
    return values.reshape(*values.shape[:2], -1)


def _dense(psi: tenpy.MPS, i: int) -> np.ndarray:
    """A right isometry as [left, site, ancilla, right]. Without a purification, the ancilla has one state."""
    B = psi.get_B(i, "B")
    dense = B.transpose([leg for leg in ("vL", "p", "q", "vR") if B.has_label(leg)]).to_ndarray()
    return dense.reshape(*dense.shape[:2], -1, dense.shape[-1])


def _joint_probabilities(
    psi: tenpy.MPS, theta: np.ndarray, first: int, last: int
) -> Iterator[tuple[int, np.ndarray]]:
    """Each site up to ``last``, with the probabilities [state of the site ``first``, its own state]."""
    rows = theta.swapaxes(0, 1).reshape(theta.shape[1], -1, theta.shape[3])
    left = rows.conj().swapaxes(1, 2) @ rows
    for j in range(first + 1, last + 1):
        B = _dense(psi, j)
        half = np.tensordot(left, B, 1)
        yield j, np.sum(half * B.conj(), axis=(1, 3, 4))
        left = B.reshape(-1, B.shape[3]).conj().T @ half.reshape(len(left), -1, B.shape[3])

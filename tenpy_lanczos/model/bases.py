"""Matching sites that differ only in the order of their basis states.

That order depends on TeNPy's release and on ``sort_charge``, so a saved state may have another one than the
model. Here *ours* are the sites of the model, and *theirs* are the sites that are compared with them.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import tenpy
from tenpy.linalg import np_conserved as npc

from ..tensors.convert import site_from_tenpy


def basis_orders(theirs: Sequence[tenpy.Site], ours: Sequence[tenpy.Site]) -> list[np.ndarray] | None:
    """For each site, the index that each of our basis states has in their basis.

    The result is None if the sites or their charges differ.
    """
    if len(theirs) != len(ours):
        return None
    orders = []
    for their_site, our_site in zip(theirs, ours, strict=True):
        if (order := _basis_order(their_site, our_site)) is None:
            return None
        orders.append(order)
    return orders


def _basis_order(theirs: tenpy.Site, ours: tenpy.Site) -> np.ndarray | None:
    their_site, our_site = site_from_tenpy(theirs), site_from_tenpy(ours)
    if theirs.dim != ours.dim or their_site.mod != our_site.mod:
        return None
    for order in _likely_orders(theirs, ours):
        if tuple(their_site.charges[index] for index in order) == our_site.charges:
            return order
    return None


def _likely_orders(theirs: tenpy.Site, ours: tenpy.Site) -> Iterator[np.ndarray]:
    """Yield the orders to try: by the states' names, by their order before TeNPy sorted them, and
    unchanged."""
    if (order := order_by_names(theirs, ours)) is not None:
        yield order
    yield np.argsort(theirs.perm)[ours.perm]
    yield np.arange(ours.dim)


def order_by_names(theirs: tenpy.Site, ours: tenpy.Site) -> np.ndarray | None:
    """The index of each of our basis states in their basis, or None unless common names identify them all."""
    names = theirs.state_labels.keys() & ours.state_labels.keys()
    their_index = {ours.state_labels[name]: theirs.state_labels[name] for name in sorted(names)}
    if not len(set(their_index.values())) == theirs.dim == ours.dim:
        return None
    return np.array([their_index[index] for index in range(ours.dim)])


def on_lattice(psi: tenpy.MPS, lat: tenpy.Lattice) -> tenpy.MPS | None:
    """A new MPS of the same state on the sites of ``lat``, or None if the state lives on other sites.

    ``psi`` may have been unpickled from an older TeNPy, and so may lack attributes. Its Schmidt values are
    kept bit for bit, because outputs recognize their ground state by them.
    """
    sites = lat.mps_sites()
    if psi.bc == lat.bc_MPS == "infinite" and len(sites) > psi.L and len(sites) % psi.L == 0:
        psi = psi.copy()
        psi.enlarge_mps_unit_cell(len(sites) // psi.L)
    orders = basis_orders(psi.sites, sites)
    if psi.bc != lat.bc_MPS or orders is None:
        return None
    chinfo = sites[0].leg.chinfo

    def bond(leg: npc.LegCharge) -> npc.LegCharge:
        return npc.LegCharge.from_qind(chinfo, leg.slices, leg.charges, leg.qconj)

    tensors = []
    for B, site, order in zip(psi._B, sites, orders, strict=True):
        B = B.transpose(["vL", "p", "vR"])
        legs = [bond(B.legs[0]), site.leg, bond(B.legs[2])]
        dense = B.to_ndarray()[:, order, :]
        tensors.append(
            npc.Array.from_ndarray(dense, legs, qtotal=B.qtotal, cutoff=0.0, labels=["vL", "p", "vR"])
        )
    moved = tenpy.MPS(
        sites, tensors, psi._S, psi.bc, form=psi.form, norm=psi.norm, unit_cell_width=lat.mps_unit_cell_width
    )
    mixer_was_on = any(isinstance(S, npc.Array) for S in psi._S)
    if mixer_was_on or None in moved.form:
        moved.canonical_form()
    return moved

"""Converting a state that was saved with other conserved charges than its model has now.

For example, TeNPy 0.9 took the ``cons_Sz: parity`` of electrons modulo 2, and later releases take it modulo
4. The tensors are made dense, and are split into the new charge sectors from left to right.
"""

from collections import defaultdict

import numpy as np
import tenpy

from ...model.bases import order_by_names
from ...tensors.blocks import Charge, Site, Tensor
from ...tensors.convert import mps_to_tenpy, site_from_tenpy

_NOISE = 1e-12
"""Smaller singular values are dropped as rounding noise."""
_WEIGHT_OUTSIDE = 1e-8
"""The state may have this much weight outside its main charge sector."""


def recharged(psi: tenpy.MPS, lat: tenpy.Lattice) -> tenpy.MPS | None:
    """The state on the sites of ``lat``, or None if its local states differ or it has no definite charge."""
    sites = lat.mps_sites()
    if psi.bc != "finite" or len(psi.sites) != len(sites):
        return None
    psi.unit_cell_width = lat.mps_unit_cell_width  # Older pickles lack this attribute.
    psi.canonical_form()
    tensors = []
    remainders = {site_from_tenpy(sites[0]).zero: np.ones((1, 1))}
    for i, site in enumerate(sites):
        if (order := order_by_names(psi.sites[i], site)) is None:
            return None
        B = psi.get_B(i, "B").transpose(["vL", "p", "vR"]).to_ndarray()[:, order, :]
        tensor, remainders = _split_by_charge(remainders, B, site_from_tenpy(site))
        tensors.append(tensor)
    weights = {q: abs(remainder.item()) ** 2 for q, remainder in remainders.items()}
    total = max(weights, key=weights.__getitem__)
    if weights[total] < 1 - _WEIGHT_OUTSIDE:
        return None
    return mps_to_tenpy(_ending_in(tensors, total), sites, lat.mps_unit_cell_width)


def _split_by_charge(
    remainders: dict[Charge, np.ndarray], B: np.ndarray, site: Site
) -> tuple[Tensor, dict[Charge, np.ndarray]]:
    """Factor ``R B = A R'``, and return the left isometry A, which conserves the charges, and R'.

    The remainders R and R' hold one matrix for each charge. It expands the new bond's states of that charge
    in the states of the old bond.
    """
    sources = defaultdict(list)
    for q in remainders:
        for s in range(site.dim):
            sources[site.after(q, s)].append((q, s))
    blocks: dict[tuple[Charge, int], np.ndarray] = {}
    following = {}
    for charge, pairs in sorted(sources.items()):
        rows = [remainders[q] @ B[:, s, :] for q, s in pairs]
        U, S, Vh = np.linalg.svd(np.vstack(rows), full_matrices=False)
        kept = S > _NOISE
        if kept.any():
            starts = np.cumsum([len(row) for row in rows])[:-1]
            blocks.update(zip(pairs, np.split(U[:, kept], starts), strict=True))
            following[charge] = S[kept, None] * Vh[kept]
    left, right = ({q: len(R) for q, R in bond.items()} for bond in (remainders, following))
    return Tensor(site, left, right, blocks), following


def _ending_in(tensors: list[Tensor], total: Charge) -> list[Tensor]:
    """The tensors without the blocks from which the charge ``total`` cannot be reached."""
    result, right = [], {total: 1}
    for tensor in reversed(tensors):
        blocks = {key: block for key, block in tensor.blocks.items() if tensor.site.after(*key) in right}
        reaching = {q for q, _ in blocks}
        left = {q: dim for q, dim in tensor.left.items() if q in reaching}
        result.append(Tensor(tensor.site, left, right, blocks))
        right = left
    return result[::-1]

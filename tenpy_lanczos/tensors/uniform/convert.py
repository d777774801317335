"""Conversion of TeNPy's infinite MPS to a `UniformMps`, and back."""

import numpy as np
import tenpy
from tenpy.linalg import np_conserved as npc

from ..blocks import Charge, Tensor, add
from ..convert import bond_to_tenpy, charges_of, site_from_tenpy, tensors_from_tenpy
from ..symmetry import Symmetry
from ..truncation import Matrices
from .state import SVD_MIN, UniformMps, polar, times, times_from_the_left


def uniform_from_tenpy(psi: tenpy.MPS) -> UniformMps:
    """The state need not be in canonical form."""
    symmetry, charges = Symmetry([*map(site_from_tenpy, psi.sites)]), charges_of(psi)
    # TeNPy would find a right isometry by dividing by Schmidt values, which may be zero.
    turned = [centre.mirrored() for centre in tensors_from_tenpy(psi, "Th")]
    *rest, last = (
        Tensor.from_matrices(
            each.site, each.left, {q: polar(m) for q, m in each.matrices().items()}
        ).mirrored()
        for each in turned
    )
    symmetry = symmetry.neutral_at(charges)
    right = dict(sorted((add(q, charges, last.site.mod, -1), dim) for q, dim in last.right.items()))
    return UniformMps.of(symmetry, [*rest, Tensor(symmetry.sites[-1], last.left, right, last.blocks)])


def uniform_to_tenpy(
    state: UniformMps, lat: tenpy.Lattice, charges: Charge, purified: bool = False
) -> tenpy.MPS:
    """The state on the lattice, whose cell has these ``charges`` and may hold several of the state's.

    In a ``purified`` state every other site is an ancilla, which becomes the leg q of the site before it.
    """
    sites, (rights, values) = lat.mps_sites(), _in_schmidt_bases(state)
    chinfo, width = sites[0].leg.chinfo, 1 + purified
    labels, Bs, Ss = ["vL", "p", "q", "vR"] if purified else ["vL", "p", "vR"], [], []
    for n, site in enumerate(sites):
        i = n * width % len(rights)
        dense, last = rights[i].dense(), rights[i + width - 1]
        if purified:
            dense = np.tensordot(dense, last.dense(), 1)
        physical = [site.leg, site.leg.conj()][:width]
        legs = [bond_to_tenpy(chinfo, rights[i].left, +1), *physical, bond_to_tenpy(chinfo, last.right, -1)]
        total = chinfo.make_valid(charges if n == len(sites) - 1 else None)
        Bs.append(npc.Array.from_ndarray(dense, legs, qtotal=total, labels=labels))
        Ss.append(values[i])
    kind = tenpy.PurificationMPS if purified else tenpy.MPS
    return kind(sites, Bs, [*Ss, Ss[0]], "infinite", "B", unit_cell_width=lat.mps_unit_cell_width)


def _in_schmidt_bases(state: UniformMps) -> tuple[list[Tensor], list[np.ndarray]]:
    """The ordinary right isometries, and the Schmidt values on the left of each."""
    symmetry, density, bases, weights = state.symmetry, state.densities[1], [], []
    for B in state.rights:
        pairs = {q: np.linalg.eigh(density[q]) for q in B.left}
        weights.append(
            {q: np.sqrt(np.maximum(values, (SVD_MIN / 10) ** 2)) for q, (values, _) in pairs.items()}
        )
        bases.append({q: vectors for q, (_, vectors) in pairs.items()})
        rooted = times_from_the_left({q: weights[-1][q][:, None] * u.T for q, u in bases[-1].items()}, B)
        density = {q: m.T @ m.conj() for q, m in rooted.matrices().items()}

    def per_member(matrices: Matrices, power: float) -> Matrices:
        """A multiplet shares its weight among its members."""
        return {q: m * (symmetry.spin(q) + 1) ** power for q, m in matrices.items()}

    rights, values = [], []
    for i, B in enumerate(state.rights):
        B = times_from_the_left(per_member({q: u.T for q, u in bases[i].items()}, 0.5), B)
        B = times(B, per_member({q: u.conj() for q, u in bases[(i + 1) % len(bases)].items()}, -0.5))
        rights.append(symmetry.written_out(i, B))
        values.append(symmetry.written_out_values(per_member(weights[i], -0.5)))
    return rights, values

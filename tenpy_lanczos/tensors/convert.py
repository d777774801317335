"""Conversion of TeNPy's sites, MPS and MPOs to the blocks of this package, and of an MPS back."""

from collections.abc import Sequence

import numpy as np
import tenpy
from tenpy.linalg import np_conserved as npc

from ..errors import InputError
from .blocks import Charge, Leg, Site, Tensor, add
from .mpo import Mpo, linear_combination
from .mps import Mps
from .su2.paths import MultipletBasis
from .su2.symmetry import SU2
from .symmetry import Symmetry
from .truncation import left_canonical, normalized


def site_from_tenpy(site: tenpy.Site) -> Site:
    leg = site.leg
    charges = leg.chinfo.make_valid(leg.to_qflat() * leg.qconj)
    return Site(tuple(map(tuple, charges.tolist())), tuple(leg.chinfo.mod.tolist()))


def site_matrix(site: tenpy.Site, name: str) -> np.ndarray:
    """The site operator of this name, as a dense matrix [out, in]."""
    return site.get_op(name).transpose(["p", "p*"]).to_ndarray()


def symmetry_from_tenpy(sites: Sequence[tenpy.Site], name: str) -> Symmetry:
    """The symmetry ``abelian``, or ``SU2`` for the rotations that ``Sp`` and ``Sz`` generate."""
    distinct = {id(site): site for site in sites}  # A lattice repeats the same few objects.
    plain = {key: site_from_tenpy(site) for key, site in distinct.items()}
    if name == "abelian":
        return Symmetry([plain[id(site)] for site in sites])
    spins = {key: spin_operators(site) for key, site in distinct.items()}
    return su2_of([plain[id(site)] for site in sites], [spins[id(site)] for site in sites])


def su2_of(sites: Sequence[Site], spins: Sequence[tuple[np.ndarray, np.ndarray]]) -> SU2:
    """The rotations that the `spin_operators` of these sites generate."""
    keys = [(site, id(spin)) for site, spin in zip(sites, spins, strict=True)]
    distinct = dict(zip(keys, spins, strict=True))
    # Every nonzero entry of S+ must add the same amount to the abelian charges.
    raising = {
        add(site.charges[out], site.charges[inner], site.mod, -1)
        for (site, _), (_, Sp) in distinct.items()
        for out, inner in np.argwhere(Sp).tolist()
    }
    if not raising:
        raise InputError("no site has a spin, with the operators Sp and Sz")
    if len(raising) > 1:
        raise InputError("S+ does not change the conserved charges by the same amount on every site")
    step = *raising.pop(), 2  # S+ also adds 2 to the doubled m.
    bases = {key: MultipletBasis.of(key[0], *spin, step) for key, spin in distinct.items()}
    return SU2(sites, [bases[key] for key in keys])


def spin_operators(site: tenpy.Site) -> tuple[np.ndarray, np.ndarray]:
    """The diagonal of Sz and the matrix of S+, each summed over the parts of a grouped site.

    Both are zero on a site that has no spin.
    """
    Sz, Sp = np.zeros((2, site.dim, site.dim))
    for part in getattr(site, "labels", [""]):
        if {f"Sz{part}", f"Sp{part}"} <= site.opnames:
            Sz, Sp = Sz + site_matrix(site, f"Sz{part}").real, Sp + site_matrix(site, f"Sp{part}").real
    Sz = np.diag(Sz)
    Sp_with_Sm, Sz_with_Sp = Sp @ Sp.T - Sp.T @ Sp, (Sz[:, None] - Sz) * Sp  # the two commutators
    if not np.allclose(Sp_with_Sm, 2 * np.diag(Sz)) or not np.allclose(Sz_with_Sp, Sp):
        raise InputError(f"Sp and Sz of {site!r} are not those of a spin, with Sz diagonal")
    return Sz, Sp


def _indices_by_charge(charges: np.ndarray) -> dict[Charge, np.ndarray]:
    labels = list(map(tuple, charges.tolist()))
    return {q: np.flatnonzero([label == q for label in labels]) for q in sorted(set(labels))}


def charges_of(psi: tenpy.MPS) -> Charge:
    """The charges of a finite state, or of one cell of an infinite one."""
    return tuple(psi.get_total_charge(psi.finite).tolist())


def mps_from_tenpy(psi: tenpy.MPS) -> list[Tensor]:
    """A finite state, normalized and left-canonical."""
    return normalized(left_canonical(tensors_from_tenpy(psi)))[0]


def tensors_from_tenpy(psi: tenpy.MPS, form: str = "B") -> list[Tensor]:
    """TeNPy's tensors in one of its forms. They are real if all their entries are."""
    if any(form is None for form in psi.form):
        psi = psi.copy()
        psi.canonical_form()
    tensors = []
    # TeNPy's tensors may carry charges of their own, and its first bond need not be neutral. The offset
    # turns TeNPy's charges on a bond into the total charge of the sites left of that bond.
    offset = None
    for i, site in enumerate(map(site_from_tenpy, psi.sites)):
        B = psi.get_B(i, form).transpose(["vL", "p", "vR"])
        vL, _, vR = B.legs
        if offset is None:
            offset = -vL.to_qflat()[0] * vL.qconj
        left = _indices_by_charge(psi.chinfo.make_valid(vL.to_qflat() * vL.qconj + offset))
        offset = offset + B.qtotal
        right = _indices_by_charge(psi.chinfo.make_valid(-vR.to_qflat() * vR.qconj + offset))
        dense = B.to_ndarray()
        dense = dense if dense.imag.any() else dense.real
        blocks = {
            (q, s): np.ascontiguousarray(dense[:, s][np.ix_(rows, right[site.after(q, s)])])
            for q, rows in left.items()
            for s in range(site.dim)
            if site.after(q, s) in right
        }
        legs = [{q: len(indices) for q, indices in bond.items()} for bond in (left, right)]
        tensors.append(Tensor(site, legs[0], legs[1], blocks))
    return tensors


def bond_to_tenpy(chinfo: npc.ChargeInfo, leg: Leg, qconj: int) -> npc.LegCharge:
    charges = np.array(list(leg), int).reshape(len(leg), chinfo.qnumber)
    return npc.LegCharge.from_qind(chinfo, np.cumsum([0, *leg.values()]), charges, qconj)


def mps_to_tenpy(mps: Mps, sites: Sequence[tenpy.Site], unit_cell_width: int) -> tenpy.MPS:
    """The state in TeNPy's canonical form, with its norm in ``psi.norm``."""
    chinfo = sites[0].leg.chinfo
    Bs = []
    for site, tensor in zip(sites, left_canonical(mps), strict=True):
        legs, labels = (
            [bond_to_tenpy(chinfo, tensor.left, +1), site.leg, bond_to_tenpy(chinfo, tensor.right, -1)],
            ["vL", "p", "vR"],
        )
        Bs.append(npc.Array.from_ndarray(tensor.dense(), legs, qtotal=chinfo.make_valid(), labels=labels))
    psi = tenpy.MPS(sites, Bs, [None] * (len(Bs) + 1), form=None, unit_cell_width=unit_cell_width)
    psi.canonical_form(renormalize=False)
    return psi


def dense_mpo(H: tenpy.MPO) -> list[np.ndarray]:
    """The arrays [left, right, out, in] of a finite MPO, with a single channel at each end."""
    arrays = [H.get_W(i).transpose(["wL", "wR", "p", "p*"]).to_ndarray() for i in range(H.L)]
    arrays[0] = arrays[0][[H.get_IdL(0)]]
    arrays[-1] = arrays[-1][:, [H.get_IdR(H.L - 1)]]
    return arrays


def mpo_from_tenpy(H: tenpy.MPO) -> Mpo:
    """The compressed MPO of the whole operator, including the conjugate that ``explicit_plus_hc`` omits."""
    mpo = Mpo.from_dense([site_from_tenpy(site) for site in H.sites], dense_mpo(H))
    parts = [mpo, mpo.dagger()] if H.explicit_plus_hc else [mpo]
    return linear_combination(parts, [1.0] * len(parts))

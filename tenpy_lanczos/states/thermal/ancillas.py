"""The chain with an ancilla after each site, and H, A and |1> on it.

An ancilla has the basis of its site, with the opposite charges and the spin -S^T. Then |1> is neutral and a
singlet, and H' has the symmetries of H. Fermions are treated as the spins that their Jordan-Wigner strings
make of them, so no string acts on an ancilla.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np
import tenpy
from tenpy.linalg import np_conserved as npc

from ...errors import InputError
from ...model.invariance import su2_refusal
from ...model.system import System
from ...operators.products import OperatorSites, Product
from ...operators.requests import Request
from ...tensors.blocks import Charge, Leg, Site, Tensor, add, fuse
from ...tensors.convert import spin_operators, su2_of
from ...tensors.mpo import Mpo, linear_combination
from ...tensors.mps import Mps
from ...tensors.symmetry import Symmetry
from ...tensors.truncation import left_canonical, normalized


class DoubledChain:
    """Site j of the ``system`` has the place 2j, and its ancilla the place 2j + 1.

    In a ``fixed`` sector, the charges of the sites and those of the ancillas are conserved each by
    themselves, so that truncation cannot lead out of the sector. Otherwise only their sum is.
    """

    def __init__(self, system: System, fixed: bool) -> None:
        self._system, self._fixed, H = system, fixed, system.hamiltonian
        self._zero, self._mod = H.sites[0].zero, H.sites[0].mod
        mod = 2 * self._mod if fixed else self._mod
        self._plain = [
            Site(tuple(map(lift, site.charges)), mod)
            for site in H.sites
            for lift in (self._of_site, self._of_ancilla)
        ]
        self.symmetry = self._su2() if system.symmetry.is_non_abelian else Symmetry(self._plain)

    def _of_site(self, charge: Charge) -> Charge:
        return (*charge, *self._zero) if self._fixed else charge

    def _of_ancilla(self, charge: Charge) -> Charge:
        opposite = add(self._zero, charge, self._mod, -1)
        return (*self._zero, *opposite) if self._fixed else opposite

    def _su2(self) -> Symmetry:
        @cache
        def spins(site: tenpy.Site) -> list[tuple[np.ndarray, np.ndarray]]:
            Sz, Sp = spin_operators(site)
            return [(Sz, Sp), (-Sz, -Sp.T)]

        try:
            return su2_of(
                self._plain, [spin for site in self._system.lat.mps_sites() for spin in spins(site)]
            )
        except InputError:
            raise su2_refusal(
                "the ensemble of a fixed Sz is not invariant under spin rotations",
                "Use sectors: search or symmetry: abelian, or a model that conserves only the other charges.",
            ) from None

    # Operators.

    def H_plus(self, factor: float) -> Mpo:
        """``H + factor * H'``, with abelian charges."""
        arrays = []
        for site, tensor in zip(
            self._system.hamiltonian.sites, self._system.hamiltonian.tensors, strict=True
        ):
            W = tensor.dense()
            arrays.append(W.reshape(len(W), site.dim, site.dim, -1).transpose(0, 3, 1, 2))
        both = [Mpo.from_dense(self._plain, each) for each in on_sites_and_ancillas(arrays)]
        return linear_combination(both, [1.0, factor])

    def operator_sites(self, chain: OperatorSites) -> OperatorSites:
        """The sites of ``chain``, which may be only the first few, each with its ancilla."""
        parities = [m for parity in chain.parities for m in (parity, np.eye(len(parity)))]
        return OperatorSites(
            self._plain[: len(parities)], parities, self.symmetry.restricted(slice(len(parities)))
        )

    def product(self, part: Product) -> Product:
        matrices = tuple(m for matrix in part.matrices for m in (matrix, np.eye(len(matrix))))[:-1]
        return replace(part, first=2 * part.first, matrices=matrices, charge=self._of_site(part.charge))

    def embedded(self, requests: Sequence[Request]) -> list[Request]:
        """The same operators on this chain. What the requests share, the new ones share too."""
        chain, parts, cross = self.operator_sites(requests[0].chain), {}, {}

        def request(A: Request) -> Request:
            if id(A.parts) not in parts:
                parts[id(A.parts)] = [*map(self.product, A.parts)]
            if id(A.cross) not in cross:
                cross[id(A.cross)] = tuple(map(request, A.cross))
            return replace(A, parts=parts[id(A.parts)], cross=cross[id(A.cross)], chain=chain)

        return [*map(request, requests)]

    # States.

    def infinite_temperature(self, charges: Charge) -> list[Tensor]:
        """|1> in the form of the symmetry, normalized and left-canonical.

        In a fixed sector, the sum runs over the states with these ``charges``, and the bonds count them.
        """
        tensors, left = [], {self._plain[0].zero: 1}
        for site, ancilla, sectors in zip(
            self._plain[::2], self._plain[1::2], self._sectors_after_pairs(charges), strict=True
        ):
            # The bond within a pair holds the state of the site, and the ancilla takes the same one.
            ends = {(q, s): ancilla.after(right, s) for q in left for s, right in site.steps(q)}
            states = {
                middle: [s for q, s in rows if ends[q, s] in sectors]
                for middle, rows in fuse(left, site).items()
            }
            copies = {
                middle: np.equal.outer([s for _, s in rows], states[middle]) / np.sqrt(site.dim)
                for middle, rows in fuse(left, site).items()
            }
            tensors.append(Tensor.from_matrices(site, left, copies))
            left = dict.fromkeys(sorted(sectors), 1)
            blocks = {
                (middle, s): np.equal(states[middle], s)[:, None].astype(float)
                for middle in tensors[-1].right
                for s, right in ancilla.steps(middle)
                if right in left
            }
            tensors.append(Tensor(ancilla, tensors[-1].right, left, blocks))
        return self.symmetry.invariant_part(normalized(left_canonical(tensors))[0], None)[0]

    def _sectors_after_pairs(self, charges: Charge) -> list[set[Charge]]:
        """For the bond after each ancilla, the charges that |1> has there."""
        mod = self._plain[0].mod
        pairs = zip(self._plain[::2], self._plain[1::2], strict=True)
        steps = [{site.after(q, s) for s, q in enumerate(ancilla.charges)} for site, ancilla in pairs]
        reached = [{self._plain[0].zero}]
        for possible in steps:
            reached.append({add(q, step, mod) for q in reached[-1] for step in possible})
        sectors = [{add(self._of_site(charges), self._of_ancilla(charges), mod)}]
        for possible, before in zip(steps[:0:-1], reached[-2::-1], strict=False):
            sectors.append(before & {add(q, step, mod, -1) for q in sectors[-1] for step in possible})
        return sectors[::-1]

    def to_tenpy(self, state: Mps) -> tenpy.PurificationMPS:
        """TeNPy's form of a purification, whose tensors have the legs p of a site and q of its ancilla."""
        lat, tensors = self._system.lat, self.symmetry.expanded(state)
        sites, count = lat.mps_sites(), len(self._zero)
        chinfo = sites[0].leg.chinfo

        def bond(leg: Leg, qconj: int) -> npc.LegCharge:
            charges = [add(q[:count], q[count:], self._mod) if self._fixed else q for q in leg]
            table = np.array(charges, int).reshape(len(leg), count)
            return npc.LegCharge.from_qind(chinfo, np.cumsum([0, *leg.values()]), table, qconj)

        Bs = []
        for site, first, second in zip(sites, tensors[::2], tensors[1::2], strict=True):
            legs = [bond(first.left, +1), site.leg, site.leg.conj(), bond(second.right, -1)]
            pair, labels = np.tensordot(first.dense(), second.dense(), 1), ["vL", "p", "q", "vR"]
            Bs.append(npc.Array.from_ndarray(pair, legs, qtotal=chinfo.make_valid(), labels=labels))
        psi = tenpy.PurificationMPS(
            sites, Bs, [None] * (len(Bs) + 1), form=None, unit_cell_width=lat.mps_unit_cell_width
        )
        psi.canonical_form()
        return psi


def on_sites_and_ancillas(arrays: Sequence[np.ndarray]) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """H and H' on the doubled chain, from the arrays [left, right, out, in] of H."""
    on_sites, on_ancillas = [], []
    for W in arrays:
        before, after = (np.multiply.outer(np.eye(channels), np.eye(W.shape[2])) for channels in W.shape[:2])
        on_sites += [W, after]
        on_ancillas += [before, W.swapaxes(2, 3)]
    return on_sites, on_ancillas

"""An MPO of spherical tensors, as it acts between states on paths.

A channel of rank k acts like 2k + 1 abelian channels, one for each difference J - j between the spins of the
bra's and the ket's bond. So the contractions are those of an abelian MPO. Only the small matrices differ:
they contain a 9j symbol, and so depend on J.
"""

from functools import cache, cached_property

import numpy as np

from ..blocks import Charge, Leg, Site, add
from ..mpo_site import Channels, MpoSite
from .angular import coupled, nine_j
from .paths import PathSite, operator_multiplets, reduced_element


class MultipletChannels(Channels):
    """A bond of an MPO whose channels are multiplets, each presented as one abelian channel for each member.

    `leg` counts the multiplets, and `ranks` holds the doubled rank of each. The last entry of a channel's
    charge is 2(J - j).
    """

    def __init__(self, leg: Leg, site: Site) -> None:
        assert isinstance(site, PathSite)
        super().__init__(leg, site)
        self.ranks = np.repeat(np.array([label[-1] for label in leg], int), list(leg.values()))
        self._owners: dict[Charge, list[int]] = {}
        """For each charge, the multiplets that have a member with that charge, in the order of their
        ranks."""
        for n, label in enumerate(label for label, count in leg.items() for _ in range(count)):
            for member in site.members(label):
                self._owners.setdefault(member, []).append(n)
        for owners in self._owners.values():
            owners.sort(key=self.ranks.__getitem__)
        self._by_spin: dict[int, tuple[dict[Charge, np.ndarray], Leg]] = {}

    @cached_property
    def charges(self) -> list[Charge]:
        return sorted(self._owners)

    def _allowed(self, spin: int) -> tuple[dict[Charge, np.ndarray], Leg]:
        """For each charge, the multiplets that can lead into a bra of this spin, and their number.

        By the triangle rule, the rank must not exceed J + j.
        """
        if spin not in self._by_spin:
            found = {
                q: [n for n in self._owners[q] if self.ranks[n] <= 2 * spin - q[-1]] for q in self.charges
            }
            indices = {q: np.array(numbers) for q, numbers in found.items() if numbers}
            self._by_spin[spin] = indices, {q: len(numbers) for q, numbers in indices.items()}
        return self._by_spin[spin]

    def multiplets(self, q: Charge, channel: Charge) -> np.ndarray:
        """The indices of the multiplets behind the channels of one charge, in the bra's sector ``q``."""
        return self._allowed(q[-1])[0][channel]

    def into(self, q: Charge) -> Leg:
        return self._allowed(q[-1])[1]


class MultipletMpoSite(MpoSite):
    """One site of an MPO of spherical tensors.

    `tensor` has the form of a state on paths, with the `operator_multiplets` as the multiplets of its site.
    Each `block` is a sum of its entries with recoupling coefficients.
    """

    channels = MultipletChannels
    site: PathSite
    left: MultipletChannels
    right: MultipletChannels

    def __init__(self, *arguments: object) -> None:
        super().__init__(*arguments)  # type: ignore[arg-type]
        self._blocks: dict[tuple[int, int, Charge, int], np.ndarray] = {}

    @cached_property
    def _reduced(self) -> dict[tuple[int, int], np.ndarray]:
        """For each (multiplet out, multiplet in), w[left multiplet, rank on the site, right multiplet]."""
        pairs, dense = self.tensor.site, self.tensor.dense()
        assert isinstance(pairs, PathSite)
        parts: dict[tuple[int, int], list[np.ndarray]] = {}
        for n, (out, inner, _) in enumerate(operator_multiplets(self.site)):
            # The ranks on both bonds determine the step, so each sum has at most one nonzero term.
            parts.setdefault((out, inner), []).append(dense[:, pairs.states_of(n)].sum(axis=1))
        return {key: np.stack(matrices, axis=1) for key, matrices in parts.items()}

    def block(self, q: Charge, out: int, channel: Charge, s: int) -> np.ndarray:
        key = q[-1], out, channel, s
        if key not in self._blocks:
            self._blocks[key] = self._recoupled(q, out, channel, s)
        return self._blocks[key]

    def _recoupled(self, q: Charge, out: int, channel: Charge, s: int) -> np.ndarray:
        site, ket = self.site, add(q, channel, self.site.mod, -1)
        q_after, ket_after = site.after(q, out), site.after(ket, s)
        rows = self.left.multiplets(q, channel)
        columns = self.right.multiplets(q_after, add(q_after, ket_after, site.mod, -1))
        factors = _recoupling_table(
            (ket[-1], site.own_spin(s), ket_after[-1]),
            (q[-1], site.own_spin(out), q_after[-1]),
            tuple(self.left.ranks[rows].tolist()),
            tuple(self.right.ranks[columns].tolist()),
        )
        w = self._reduced[site.owners[out], site.owners[s]]
        return (w.take(rows, axis=0).take(columns, axis=2) * factors).sum(axis=1)


Triad = tuple[int, int, int]
"""The doubled spins left of a site, on it, and right of it."""


@cache
def _recoupling_table(ket: Triad, bra: Triad, left: tuple[int, ...], right: tuple[int, ...]) -> np.ndarray:
    """The factor of each entry w[k, kappa, k'], for the ranks k in ``left`` and k' in ``right``."""
    on_site = coupled(ket[1], bra[1])
    return np.array(
        [[[_recoupling_factor(ket, (k, kappa, k2), bra) for k2 in right] for kappa in on_site] for k in left]
    )


@cache
def _recoupling_factor(ket: Triad, ranks: Triad, bra: Triad) -> float:
    """``[s'|T|s] sqrt((2J + 1)(2s' + 1)(2j' + 1)(2k' + 1)) {j s j'; k kappa k'; J s' J'}``.

    The rows of the 9j symbol are ``ket``, ``ranks`` and ``bra``, and the first factor is the
    `reduced_element`.
    """
    if ranks[2] not in coupled(ranks[0], ranks[1]):
        return 0.0
    dimensions = (bra[0] + 1) * (bra[1] + 1) * (ket[2] + 1) * (ranks[2] + 1)
    return reduced_element(bra[1], ranks[1]) * dimensions**0.5 * nine_j(*ket, *ranks, *bra)

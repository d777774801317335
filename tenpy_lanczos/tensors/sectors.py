"""The charge sectors of a chain: their dimensions, their neighbours, and random states in them."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from .blocks import Charge, Leg, Site, Tensor, add, complete_legs, fused_leg


class Sectors:
    """Counts the basis states of a chain by their total charge. Under SU(2) it counts multiplets."""

    def __init__(self, sites: Sequence[Site]) -> None:
        self._sites = sites
        self._counts: list[Leg] = [{sites[0].zero: 1}]
        """For each bond and each charge, the number of basis states of the sites left of the bond."""
        for site in sites:
            self._counts.append(fused_leg(self._counts[-1], site))

    @property
    def dimensions(self) -> Leg:
        """The dimension of every sector of the whole chain that is not empty."""
        return self._counts[-1]

    def neighbours(self, sector: Charge) -> set[Charge]:
        """The sectors that up to two site operators can reach from ``sector``.

        One operator would not be enough, because pairing makes the energy alternate with the particle number.
        """
        mod = self._sites[0].mod
        steps = {add(a, b, mod, -1) for site in set(self._sites) for a in site.charges for b in site.charges}
        near = {add(sector, step, mod) for step in steps}
        return {add(other, step, mod) for other in near for step in steps} & self.dimensions.keys()

    def random_state(self, sector: Charge, chi: int, rng: np.random.Generator) -> list[Tensor]:
        """A normalized, left-canonical, random MPS in ``sector``, of bond dimension at most ``chi``.

        Its bonds have the charges that ``chi`` random basis states pass through, and all blocks between them
        are random. So the state has weight for every value of a quantity that the model conserves but does
        not declare.
        """
        paths = [self._random_path(sector, rng) for _ in range(chi)]
        tensors, left = [], self._counts[0]
        for bond, site in enumerate(self._sites, 1):
            visits = Counter(path[bond] for path in paths) if bond < len(self._sites) else {sector: 1}
            rows = fused_leg(left, site)
            isometries = {
                q: np.linalg.qr(rng.normal(size=(rows[q], n)))[0] for q, n in sorted(visits.items())
            }
            tensors.append(Tensor.from_matrices(site, left, isometries))
            left = tensors[-1].right
        return tensors

    def _random_path(self, sector: Charge, rng: np.random.Generator) -> list[Charge]:
        """The charge on each bond, for a basis state that is drawn uniformly from ``sector``."""
        path = [sector]
        for site, counts in zip(reversed(self._sites), reversed(self._counts[:-1]), strict=True):
            before = [q for _, q in site.mirrored().steps(path[-1])]
            total = sum(counts.get(q, 0) for q in before)
            path.append(before[rng.choice(len(before), p=[counts.get(q, 0) / total for q in before])])
        return path[::-1]


class WholeBonds:
    """The states on both sides of each bond that a state with the total ``charge`` can use.

    They are counted only as far as is needed to compare them with ``chi``.
    """

    def __init__(self, sites: Sequence[Site], charge: Charge, chi: int) -> None:
        from_left = complete_legs(sites, sites[0].zero, chi)
        from_right = complete_legs([site.mirrored() for site in reversed(sites)], charge, chi)[::-1]
        self.sectors = [left.keys() & right.keys() for left, right in zip(from_left, from_right, strict=True)]
        self.on_left, self.on_right = (
            np.array([sum(leg[q] for q in sectors) for leg, sectors in zip(legs, self.sectors, strict=True)])
            for legs in (from_left, from_right)
        )
        self.fit = bool(np.minimum(self.on_left, self.on_right).max() <= chi)
        """Whether every bond can hold all the states on one of its sides."""

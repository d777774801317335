"""Operators that act on a few sites, whose matrix elements share the work on all the other sites.

The elements of one operator on each of L sites then cost three passes through the chain instead of L.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .blocks import Tensor, add
from .elements import Bras
from .mpo import Mpo
from .mps import Mps, mirror
from .truncation import left_canonical


@dataclass(frozen=True)
class LocalMpos:
    """Several MPOs of one charge, which differ only within a window of sites that each has."""

    before: Mpo
    """What all of them do left of their windows: nothing, or a Jordan-Wigner string."""
    after: Mpo
    """What they do to the right, which is only to carry their charge."""
    windows: Sequence[tuple[int, Mpo]]
    """For each operator, the first site of its window, and its MPO within."""

    def whole(self) -> list[Mpo]:
        return [
            Mpo([*self.before.Ws[:first], *window.Ws, *self.after.Ws[first + len(window.Ws) :]])
            for first, window in self.windows
        ]

    def elements(self, bras: Sequence[Mps], ket: Mps) -> np.ndarray:
        """``<bra|O|ket>`` as [operator O, bra]. The operators must lead to the total charge of the bras."""
        forward, backward = Bras(bras), Bras([list(mirror(bra)) for bra in bras])
        lefts = forward.environments(self.before, ket)
        rights = backward.environments(self.after.mirrored, mirror(ket))[::-1]

        def element(first: int, window: Mpo) -> np.ndarray:
            env = lefts[first]
            for i, W in enumerate(window.Ws, first):
                env = forward.grown(env, i, W, ket[i])
            return env.joined(rights[i + 1])

        return np.array([element(*window) for window in self.windows])

    def squared_norms(self, state: Mps) -> np.ndarray:
        """``<state|O^dag O|state>`` for each operator, in a left-canonical state."""
        # Move the centre to the left, and keep each site's tensor both as the centre and as an isometry.
        centres = [state[-1]]
        isometries: list[Tensor] = []
        for tensor in state[-2::-1]:
            centre, isometry = mirror(left_canonical(mirror([tensor, centres[0]])))
            centres.insert(0, centre)
            isometries.insert(0, isometry)

        def squared_norm(first: int, window: Mpo) -> float:
            kets = [centres[first], *isometries[first : first + len(window.Ws) - 1]]
            last, W = left_canonical(window.applied_to(kets))[-1], window.Ws[-1]
            # Under SU(2), the sites further right give a bond of spin j + K its share of all their states.
            site, total = W.site, 0.0
            for q, matrix in last.matrices().items():
                for channel, columns in W.right.rows(q, kets[-1].right)[0].items():
                    ket = add(q, channel, site.mod, -1)
                    share = (site.spin(q) + 1) / (site.spin(ket) + 1) / (site.spin(window.charge) + 1)
                    total += share * float(np.linalg.norm(matrix[:, columns])) ** 2
            return total

        return np.array([squared_norm(*window) for window in self.windows])

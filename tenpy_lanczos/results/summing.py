"""The spectrum of an ensemble, from those of its members."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .entry import Findings
from ..krylov.recursion import Contribution
from ..krylov.selection import Poles
from ..krylov.cuts import same_level_within


def sum_over_members(whole: Findings, shares: Sequence[Findings], parts: Sequence[Contribution]) -> Findings:
    """``whole`` with the poles of all ``shares``, whose weights are multiplied by their probabilities."""
    members = list(zip(shares, parts, strict=True))

    def joined(name: str) -> np.ndarray:
        return np.concatenate([getattr(share, name) for share in shares], axis=-1)

    def weighted(name: str) -> np.ndarray:
        return np.concatenate([part.probability * getattr(share, name) for share, part in members], axis=-1)

    width, scale = max(part.main.size for part in parts), parts[0].main.reference.scale
    pieces = Poles.joined([_weighted(share.poles, part, width) for share, part in members])
    variance = np.concatenate(
        [np.full(len(share.poles), part.main.reference.variance) for share, part in members]
    )
    reach = same_level_within(pieces.residual, variance, scale)
    leaders, groups = coinciding(pieces.omega, reach)
    passing = groups @ pieces.weight >= whole.weight_cut
    leaders, groups = leaders[passing], groups[passing]
    omega, weight = pieces.omega[leaders], groups @ pieces.weight
    spread = (groups * np.abs(pieces.omega - omega[:, None])) @ pieces.weight / weight
    # What the Ritz sets hold at a pole beyond its pieces is that of members whose own piece missed a cut.
    on_the_pole = np.abs(joined("ritz_omega") - omega[:, None]) <= reach[leaders, None]
    left_out = np.maximum(on_the_pole @ weighted("ritz_weight") - weight, 0.0)
    ritz_order, tridiagonal_order = np.argsort(joined("ritz_omega")), np.argsort(joined("tridiagonal_omega"))
    return replace(
        whole,
        poles=replace(pieces[leaders], weight=weight),
        cycle=joined("cycle")[leaders],
        member=joined("member")[leaders],
        cross_weight=weighted("cross_weight") @ groups.T,
        omega_error=joined("omega_error")[leaders] + spread,
        weight_error=groups @ weighted("weight_error") + left_out,
        resolved=np.zeros(len(leaders), bool),
        ritz_omega=joined("ritz_omega")[ritz_order],
        ritz_weight=weighted("ritz_weight")[ritz_order],
        ritz_residual=joined("ritz_residual")[ritz_order],
        ritz_cross_weight=weighted("ritz_cross_weight")[:, ritz_order],
        tridiagonal_omega=joined("tridiagonal_omega")[tridiagonal_order],
        tridiagonal_weight=weighted("tridiagonal_weight")[tridiagonal_order],
        truncation_error=joined("truncation_error"),
    )


def _weighted(poles: Poles, part: Contribution, width: int) -> Poles:
    padding = [(0, 0), (0, width - part.main.size)]
    return replace(
        poles, weight=part.probability * poles.weight, coefficients=np.pad(poles.coefficients, padding)
    )


def coinciding(omega: np.ndarray, reach: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Poles within reach of one another: the sharpest of each group, ascending, and [group, pole]."""
    free, leaders, groups = np.ones(len(omega), bool), [], []
    for n in np.argsort(reach, kind="stable"):
        if free[n]:
            leaders.append(n)
            groups.append(free & (np.abs(omega - omega[n]) <= reach + reach[n]))
            free = free & ~groups[-1]
    order = np.argsort(omega[leaders])
    return np.array(leaders, int)[order], np.array(groups, float).reshape(len(leaders), len(omega))[order]

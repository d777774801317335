"""The spectrum of an ensemble, from those of its members.

Several members can have a pole at the same frequency. Each of these is a *piece* of one pole of the sum.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..krylov.contribution import Contribution, common_scale
from ..krylov.cuts import same_level_within
from ..krylov.selection import Poles
from ..uncertainty.constants import RESOLVED_WEIGHT
from ..uncertainty.poles import hidden_weight
from ..uncertainty.versions import MemberErrors
from .entry import Findings


def sum_over_members(
    whole: Findings,
    shares: Sequence[Findings],
    contributions: Sequence[Contribution],
    errors: Sequence[MemberErrors],
) -> Findings:
    """A copy of ``whole`` with the poles and the Ritz sets of all members.

    ``whole`` brings the cuts. ``shares`` are the findings of the ``contributions``, whose weights have not
    yet been multiplied by the probabilities. ``errors`` is empty if those are not known.
    """
    members = list(zip(shares, contributions, strict=True))

    def joined(name: str) -> np.ndarray:
        return np.concatenate([getattr(share, name) for share in shares], axis=-1)

    def weighted(name: str) -> np.ndarray:
        return np.concatenate([each.probability * getattr(share, name) for share, each in members], axis=-1)

    # Join the pieces that coincide, and keep the sums that pass the weight cut.
    width, scale = max(each.main.size for each in contributions), common_scale(contributions)
    pieces = Poles.joined([_as_pieces(share.poles, each, width) for share, each in members])
    variance = np.concatenate(
        [np.full(len(share.poles), each.main.reference.variance) for share, each in members]
    )
    reach = same_level_within(pieces.residual, variance, scale)
    leaders, groups = coinciding(pieces.omega, reach)
    passing = groups @ pieces.weight >= whole.weight_cut
    leaders, groups = leaders[passing], groups[passing]
    omega, weight = pieces.omega[leaders], groups @ pieces.weight

    # Two things add to the errors. The pieces of a pole are spread about its position, and a member's piece
    # may have missed a cut, in which case only the Ritz sets still hold its weight.
    spread = (groups * np.abs(pieces.omega - omega[:, None])) @ pieces.weight / weight
    on_the_pole = np.abs(joined("ritz_omega") - omega[:, None]) <= reach[leaders, None]
    left_out = np.maximum(on_the_pole @ weighted("ritz_weight") - weight, 0.0)
    omega_error = joined("omega_error")[leaders] + spread

    # Degenerate members often have the same levels, and one may have converged where another has not.
    owner = np.repeat(np.arange(len(shares)), [len(share.poles) for share in shares])
    energy = np.array([each.main.reference.energy for each in contributions])
    hidden, degenerate_within = np.zeros(len(omega)), same_level_within(0.0, variance[leaders], scale)
    for n, own in enumerate(errors):
        is_partner = np.abs(energy[n] - energy[owner[leaders]]) <= degenerate_within
        if (is_lacking := is_partner & (groups @ (owner == n) == 0)).any():
            hidden += is_lacking * contributions[n].probability * hidden_weight(own, omega, omega_error)

    ritz_order, tridiagonal_order = np.argsort(joined("ritz_omega")), np.argsort(joined("tridiagonal_omega"))
    return replace(
        whole,
        poles=replace(pieces[leaders], weight=weight),
        cycle=joined("cycle")[leaders],
        member=joined("member")[leaders],
        cross_weight=weighted("cross_weight") @ groups.T,
        omega_error=omega_error,
        weight_error=groups @ weighted("weight_error") + np.maximum(left_out, hidden),
        resolved=groups @ (pieces.weight * ~joined("resolved")) <= RESOLVED_WEIGHT * weight,
        ritz_omega=joined("ritz_omega")[ritz_order],
        ritz_weight=weighted("ritz_weight")[ritz_order],
        ritz_residual=joined("ritz_residual")[ritz_order],
        ritz_cross_weight=weighted("ritz_cross_weight")[:, ritz_order],
        tridiagonal_omega=joined("tridiagonal_omega")[tridiagonal_order],
        tridiagonal_weight=weighted("tridiagonal_weight")[tridiagonal_order],
        truncation_error=joined("truncation_error"),
    )


def _as_pieces(poles: Poles, contribution: Contribution, width: int) -> Poles:
    """The poles of one member times its probability, with their coefficients padded to a common ``width``."""
    padding = [(0, 0), (0, width - contribution.main.size)]
    return replace(
        poles,
        weight=contribution.probability * poles.weight,
        coefficients=np.pad(poles.coefficients, padding),
    )


def coinciding(omega: np.ndarray, reach: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Group the poles that lie within ``reach`` of one another.

    The *leader* of a group is its pole with the smallest reach. Return the indices of the leaders, in
    ascending order of omega, and a matrix [group, pole] that is 1 where a pole belongs to a group and 0
    elsewhere. Each pole belongs to exactly one group.
    """
    free, leaders, groups = np.ones(len(omega), bool), [], []
    for n in np.argsort(reach, kind="stable"):
        if free[n]:
            leaders.append(n)
            groups.append(free & (np.abs(omega - omega[n]) <= reach + reach[n]))
            free = free & ~groups[-1]
    order = np.argsort(omega[leaders])
    return np.array(leaders, int)[order], np.array(groups, float).reshape(len(leaders), len(omega))[order]

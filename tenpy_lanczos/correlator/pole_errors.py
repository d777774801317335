"""The estimated errors of selected poles, from the same causes and versions as those of a curve."""

from typing import NamedTuple

import numpy as np

from ..krylov.selection import Poles, levels
from . import constants
from .causes import MemberElements
from .lowering import truncation_shift
from .observables import Resolvent
from .versions import Versions


def gaps(omega: np.ndarray) -> np.ndarray:
    """The distance of each of these ascending poles from the nearest other."""
    between = np.diff(omega, prepend=-np.inf, append=np.inf)
    return np.minimum(between[:-1], between[1:])


def error_bound(residual: np.ndarray, variance: float | np.ndarray) -> np.ndarray:
    """An exact pole lies within this distance. It adds the bounds on E_n and on E_0."""
    return np.sqrt(residual) + np.sqrt(variance)


def is_one_level(
    spread: np.ndarray, steps_shift: np.ndarray, truncation_shift: np.ndarray, scale: float
) -> np.ndarray:
    """Whether further steps could no longer split each pole.

    Two levels that lie closer than the spread from the steps look like one, however well the rest has
    converged. So that spread must have fallen to rounding, or move the pole far less than truncation does.
    """
    return (spread <= constants.ONE_LEVEL * scale) | (steps_shift <= constants.STEPS_DONE * truncation_shift)


class PoleErrors(NamedTuple):
    omega: np.ndarray
    weight: np.ndarray
    is_one_level: np.ndarray


def pole_errors(member: Versions, poles: Poles) -> PoleErrors:
    """As for a curve, the errors from the steps, from truncation and from |0> add in quadrature."""
    basis = member.basis
    states, spread = _in_ritz_states(member, poles), steps_spread(member, poles)
    reference_shift, reference_change = _of_reference(member, poles, states)

    # A blend of two levels has the heavier one within the spread, and truncation acts in second order.
    shift = truncation_shift(basis, poles.residual)
    omega_error = np.linalg.norm([spread / 2, shift, reference_shift], axis=0)
    bound = error_bound(poles.residual, member.reference.variance)

    # A weight is the integral of G around a circle, so its error is the radius times the error of G there.
    radius = np.minimum(_distance_to_neighbours(member, poles) / 3, basis.scale)
    on_circle = MemberElements(member).errors(Resolvent(poles.omega + 1j * radius))
    # The circle does not see how the weight is shared among the levels inside it.
    inside = [poles.weight * spread / basis.scale, constants.SPLIT_SHARE * _split_off(member, poles, states)]
    of_vectors = [np.ravel(radius * on_circle[cause]) for cause in ("steps", "chi")]
    changes = [*of_vectors, *inside, reference_change]
    return PoleErrors(
        np.minimum(omega_error, bound),
        np.linalg.norm(changes, axis=0),
        is_one_level(spread, basis.steps_shift(spread), shift, basis.scale),
    )


def hidden_weight(member: Versions, omega: np.ndarray, omega_error: np.ndarray) -> np.ndarray:
    """How much weight a member may have on levels at ``omega``, as part of lines that have not converged.

    A line with the spread s has at most the share s^2 / (s^2 + d^2) of its weight at the distance d.
    """
    lines = levels(member.basis)
    square = steps_spread(member, lines) ** 2 + omega_error[:, None] ** 2
    return square / (square + (lines.omega - omega[:, None]) ** 2 + np.finfo(float).tiny) @ lines.weight


def _in_ritz_states(member: Versions, poles: Poles) -> np.ndarray:
    """The amplitudes [pole, Ritz state of the whole basis]."""
    return member.ritz.project(poles.coefficients @ member.basis.W.T)


def steps_spread(member: Versions, poles: Poles) -> np.ndarray:
    """The root of the part of each residual that comes from too few steps, and not from truncation."""
    states = _in_ritz_states(member, poles)
    # A pole from an earlier step, or one that joins several Ritz states, also has a spread within the basis.
    within = np.sum(np.abs(states * (member.ritz.omega - poles.omega[:, None])) ** 2, axis=1)
    leak = member.basis.limiting_leak(member.steps_leak)
    beyond = np.sum(np.abs(states @ leak.T) ** 2, axis=1)
    return np.sqrt(np.minimum(within + beyond, poles.residual))


def _distance_to_neighbours(member: Versions, poles: Poles) -> np.ndarray:
    """The distance of each pole from the nearest other level of some weight, selected or not."""
    others = levels(member.basis)
    shares = np.abs(poles.coefficients.conj() @ member.basis.W @ others.coefficients.T) ** 2
    is_neighbour = (shares < shares.max(axis=1, keepdims=True) / 2) & (
        others.weight > constants.NEIGHBOUR_WEIGHT * poles.weight[:, None]
    )
    distance = np.min(np.abs(poles.omega[:, None] - others.omega), axis=1, where=is_neighbour, initial=np.inf)
    return np.maximum(distance, constants.FINEST * member.basis.scale)


def _split_off(member: Versions, poles: Poles, states: np.ndarray) -> np.ndarray:
    """How far the weight of each pole differs from that of its level in the version of second order."""
    omega, U = member.second_order_levels
    centre = omega[np.argmax(np.abs(states @ U.conj()), axis=1)]
    # Rounding can make several copies of a degenerate level.
    is_its_level = np.abs(omega - centre[:, None]) <= np.sqrt(member.basis.noise)
    return np.abs(is_its_level @ np.abs(member.second_order.theirs.amplitude) ** 2 - poles.weight)


def _of_reference(member: Versions, poles: Poles, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The errors of the positions and of the weights that an inexact |0> causes."""
    shift, admixture = member.by_variance
    amplitude_error = (admixture + constants.ROUNDED_AMPLITUDE) * np.sqrt(member.recursion.total_weight)
    change = (
        2 * amplitude_error * np.sqrt(poles.weight) + member.contribution.probability_error * poles.weight
    )
    if member.coarser:
        ours, theirs, variance_ratio = member.coarser
        shift += variance_ratio**constants.REFERENCE_POWER * abs(ours.omega[0] - theirs.omega[0])
        # Unlike a curve, the weight of a single level is of first order in the error of the state.
        before, after = (np.abs(states.conj() @ lines.amplitude) ** 2 for lines in (ours, theirs))
        change += np.sqrt(variance_ratio) * np.abs(after - before)
    return np.full(len(poles), shift + member.reference.energy_rounding), change

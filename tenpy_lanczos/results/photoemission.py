"""One A(k, omega - mu) from the maps of a particle and of a hole."""

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from ..correlator.lines import Lines
from ..errors import InputError
from ..parameters.declaring import real
from .maps import Map
from .momenta import adds_a_particle, adjoints_of, both_parts

_AT_AN_EDGE = 5e-3
"""This share of the lighter part's weight marks where a band begins. Less could be noise."""


def spectral_function(particle: Map, hole: Map, mu: float | None = None) -> Map:
    """The `Map` of A(k, omega - mu), from those of c^dag and of c, with k from -pi to pi.

    The particle at k goes with the operator c at -k. At a fixed filling, ``mu`` is by default the middle of
    the gap or the Fermi level, and otherwise 0. `Map.mu` says which value was taken.
    """
    if not (isinstance(particle, Map) and isinstance(hole, Map)):
        raise InputError("spectral_function takes two of Output.maps: that of c^dag, and then that of c.")
    pairs = list(zip(particle.spectra, adjoints_of(particle.spectra, hole.spectra), strict=True))
    if (added := particle.spectra[0]).operator.opname == hole.spectra[0].operator.opname:
        raise InputError(
            f"spectral_function: {added.operator.opname} is its own adjoint, and adds no particle."
        )
    mu = _chemical_potential(particle, hole) if mu is None else real()(mu, "mu")

    placed = [(pair, None if pair[0].k is None else _in_the_zone(pair[0].k)) for pair in pairs]
    if added.k is not None:
        if not (added.run.periodic or added.evaluation.path):  # A sine mode holds k and -k alike.
            placed += [(pair, -k) for pair, k in placed if k]
        placed.sort(key=lambda each: (each[0][0].operator.ky or 0.0, each[1]))
    return Map([both_parts(*pair, mu, k) for pair, k in placed])


def spectral_functions(maps: Sequence[Map]) -> list[Map]:
    """One for each two of the ``maps`` that are those of a fermion and of its adjoint."""
    found = []
    for pair in combinations([each for each in maps if each.spectra[0].operator.fermionic], 2):
        particle, hole = pair[::-1] if adds_a_particle(pair[1].spectra[0], pair[0].spectra[0]) else pair
        try:
            found.append(spectral_function(particle, hole))
        except InputError:
            continue
    return found


def _in_the_zone(k: float) -> float:
    k = math.remainder(k, 2 * np.pi)
    return np.pi if np.isclose(k, -np.pi, rtol=0, atol=1e-9) else k


def _chemical_potential(particle: Map, hole: Map) -> float:
    """In equilibrium, the particles below mu weigh as much as the holes above it.

    In a gap at a low temperature both weights vanish. So mu is the middle between the two places where one
    of them is a little ahead, which are the edges of the gap.
    """
    first, other = particle.spectra[0], hole.spectra[0]
    run = first.run
    counts = first.operator.charges != other.operator.charges and run.counts_particles is not False
    if not counts or run.sectors == "search" or np.isinf(run.temperature):
        return 0.0
    added, removed = map(_mean_over_the_zone, (particle, hole))
    width, ends = max(run.temperature, 1e-9 * first.evaluation.scale), np.append(added.omega, -removed.omega)
    if not (edge := _AT_AN_EDGE * min(added.weight.sum(), removed.weight.sum())) > 0:
        raise InputError("spectral_function: one map has no weight, so the gap has no middle. Give mu.")

    def excess(mu: float, lead: float) -> float:
        below = added.weight @ expit((mu - added.omega) / width)
        return below - removed.weight @ expit((-removed.omega - mu) / width) - lead

    limits = ends.min() - 50 * width, ends.max() + 50 * width
    return float(
        np.mean([brentq(excess, *limits, args=(lead,), xtol=1e-3 * width) for lead in (-edge, edge)])
    )


def _mean_over_the_zone(part: Map) -> Lines:
    """The band edges may lie at any momentum. A map with a recursion for each has only its own."""
    first = part.spectra[0]
    has_all = first.k is not None and (first.run.is_infinite or first.evaluation.path)
    spectra = (part.at("all") if has_all else part).spectra
    lines = Lines.joined([spectrum.element.lines for spectrum in spectra])
    return lines.with_weight(lines.weight / len(spectra))

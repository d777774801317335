"""A map at other momenta, and the spectra that are mixed from those of maps.

The momenta are read by the same rules as those of an operator block.
"""

from contextlib import suppress
from dataclasses import replace
from math import ceil
from typing import Any

import numpy as np

from ..errors import InputError
from ..operators.profiles import Profile, modes_along_x, plane_waves
from ..operators.uniform import ALL_MOMENTA
from ..operators.waves import WavePath
from ..parameters.operator_block import OperatorParams, read_operators
from .entry import OperatorInfo
from .mixture import Mixture, Part
from .spectra import Spectrum
from .uniform import UniformEvaluation
from .waves import Waves

_SAME_Q = 1e-9
_SAME_MODEL = 1e-6
_REACH, _MOST_MOMENTA = 4.5, 2000
"""A Gaussian in the momentum ends after so many standard deviations, on a grid of at most this size."""


def spectra_at(spectra: list[Spectrum], momenta: Any, where: str = "Map.at") -> list[Spectrum]:
    """The spectra of one block at these momenta. As in a block, ``ky`` varies slowest."""
    first = spectra[0]
    if isinstance(first.evaluation, Mixture):
        return _mixed_at(spectra, first.evaluation.recipe, momenta, where)
    key = "k" if first.operator.q is None else "q"
    ((_, params),) = read_operators({"opname": first.operator.opname, key: momenta}, where)
    if isinstance(first.evaluation, UniformEvaluation):
        other = first.evaluation.at(params, where)
        return [Spectrum(other, row, first.cuts) for row in range(len(other.operators))]
    of_each_ky = list({spectrum.operator.ky: spectrum for spectrum in spectra}.values())
    if not isinstance(first.evaluation, Waves):
        return [
            _found(wave, like, spectra, where) for like in of_each_ky for wave in _waves(params, like, where)
        ]
    summed = first.evaluation.at(_other_path(first.evaluation, params, of_each_ky, where))
    return [Spectrum(summed, row, first.cuts) for row in range(len(summed.operators))]


def _mixed_at(spectra: list[Spectrum], recipe: dict[str, Any], momenta: Any, where: str) -> list[Spectrum]:
    parts = [each.evaluation.parts for each in spectra if isinstance(each.evaluation, Mixture)]
    moved = spectra_at([own[0].spectrum for own in parts], momenta, where)
    if "mu" in recipe:
        pairs = zip(moved, adjoints_of(moved, [own[1].spectrum for own in parts]), strict=True)
        return [both_parts(particle, hole, recipe["mu"], particle.k) for particle, hole in pairs]
    return smeared(moved, **recipe) if "sigma" in recipe else scaled(moved, **recipe)


def _mixed(parts: list[Part], **recipe: Any) -> Spectrum:
    return Spectrum(Mixture(parts, recipe), 0, parts[0].spectrum.cuts)


def both_parts(particle: Spectrum, hole: Spectrum, mu: float, k: float | None) -> Spectrum:
    """The hole of a boson counts negative, as in the commutator."""
    sign = 1 if hole.operator.fermionic else -1
    return _mixed([Part(particle, 1, -mu), Part(hole, -1, -mu, sign)], mu=mu, k=k)


def scaled(spectra: list[Spectrum], factor: float, energy_unit: str | None) -> list[Spectrum]:
    return [_mixed([Part(each, factor)], factor=factor, energy_unit=energy_unit) for each in spectra]


def smeared(spectra: list[Spectrum], sigma: float) -> list[Spectrum]:
    """Each is a sum over evenly spaced momenta. Those of an infinite system avoid k = 0 and pi."""
    if spectra[0].k is None:
        raise InputError("Map.smeared averages along k, and this map has wave vectors q.")
    count = 2 * ceil(np.clip(np.pi / sigma, ALL_MOMENTA / 2, _MOST_MOMENTA / 2))
    evenly = 2 * np.pi * (np.arange(count) + 0.5) / count
    grid, result = spectra_at(spectra, evenly if spectra[0].run.is_infinite else "all", "Map.smeared"), []
    for centre in spectra:
        around = [each for each in grid if each.operator.ky == centre.operator.ky]
        k = np.array([each.k for each in around])
        if np.diff(np.sort(k % (2 * np.pi)), append=(k % (2 * np.pi)).min() + 2 * np.pi).max() > 2 * sigma:
            raise InputError(
                f"Map.smeared: the momenta of this run lie too far apart for sigma = {sigma:g}. "
                "Use an infinite system, or a longer one with an origin."
            )
        distance = np.angle(np.exp(1j * (k - centre.k))) / sigma
        weights = np.exp(-(distance**2) / 2) * (np.abs(distance) < _REACH)
        parts = [Part(each, factor=x / weights.sum()) for each, x in zip(around, weights, strict=True) if x]
        result.append(_mixed([Part(centre, factor=0.0), *parts], sigma=sigma))
    return result


def adds_a_particle(spectrum: Spectrum, adjoint: Spectrum) -> bool:
    """Whether that is known. TeNPy names a creator by adding a ``d`` to the name of the annihilator."""
    A, B = spectrum.operator, adjoint.operator
    if B.opname[:1] in "CB" and B.opname == A.opname.replace("d", "", 1) != A.opname:
        return True
    if A.opname[:1] in "CB" and A.opname == B.opname.replace("d", "", 1):
        return False
    return bool(spectrum.run.counts_particles and A.fermionic and (A.charges or []) > (B.charges or []))


def adjoints_of(particles: list[Spectrum], holes: list[Spectrum]) -> list[Spectrum]:
    """For each of the ``particles``, the spectrum of the adjoint operator from the map of the ``holes``."""
    first, other = particles[0], holes[0]
    names = f"The maps of {first.operator.opname} and {other.operator.opname}"
    if not all(spectrum.finished for spectrum in (*particles, *holes)):
        raise InputError(f"{names} have not both finished. Resume their run first.")
    systems = [(each.run.L, each.run.periodic, each.run.temperature) for each in (first, other)]
    scales = first.evaluation.model_scale, other.evaluation.model_scale
    if systems[0] != systems[1] or not np.isclose(*scales, rtol=_SAME_MODEL, atol=0):
        raise InputError(
            f"{names} belong to different models, lengths or temperatures. Take both from one run."
        )

    if adds_a_particle(other, first):
        raise InputError(f"{names} are those of a hole and of a particle. Exchange them.")

    found = _adjoints_among(particles, holes)
    if None in found and (first.k is None) == (other.k is None):
        opposite = [-np.asarray(each.operator.q if each.k is None else each.k) for each in particles]
        with suppress(InputError):
            found = _adjoints_among(particles, spectra_at(holes, np.unique(opposite, axis=0)))
    if None in found:
        raise InputError(
            f"{names} do not belong together: the second lacks the adjoint of "
            f"{particles[found.index(None)].label}. That is the adjoint operator, at the opposite momentum."
        )
    return [each for each in found if each]


def _adjoints_among(particles: list[Spectrum], holes: list[Spectrum]) -> list[Spectrum | None]:
    """The adjoint of a travelling wave has the opposite momentum, and that of a standing wave the same."""

    def place(A: OperatorInfo) -> np.ndarray:
        return np.exp([1j * (A.k or 0.0)]) if A.q is None else 1j * A.q

    def adjoint(A: OperatorInfo) -> Spectrum | None:
        distances = (np.abs(places - own).max(axis=1) for own in (place(A).conj(), place(A)))
        candidates = (holes[n] for distance in distances for n in np.flatnonzero(distance < _SAME_Q))
        return next((B for B in candidates if A.is_adjoint_of(B.operator)), None)

    places = np.array([place(hole.operator) for hole in holes])
    return [adjoint(particle.operator) for particle in particles]


def _waves(params: OperatorParams, like: Spectrum, where: str) -> list[Profile]:
    """The momenta that a run would take for these parameters. Their coefficients are of no use."""
    if like.operator.q is None:
        return modes_along_x(params, np.zeros(1, int), int(like.run.L), like.run.periodic, where)
    return plane_waves(params.q, np.zeros((1, len(like.operator.q))), where)


def _found(wave: Profile, like: Spectrum, spectra: list[Spectrum], where: str) -> Spectrum:
    """The spectrum with the momentum of the ``wave``, and with the same ky as ``like``."""

    def is_at_the_wave(A: OperatorInfo) -> bool:
        if wave.q is not None:
            return np.allclose(np.asarray(A.q), wave.q, rtol=0, atol=_SAME_Q)
        if like.run.periodic:
            return A.l is not None and wave.l is not None and (A.l - wave.l) % like.run.L == 0
        return A.l == wave.l

    for spectrum in spectra:
        if spectrum.operator.ky == like.operator.ky and is_at_the_wave(spectrum.operator):
            return spectrum
    raise InputError(
        f"{where}: this map has a recursion for each of its momenta, and none for {wave.label}. Run it with "
        "that momentum too, or with operator.origin, which gives all at once."
    )


def _other_path(waves: Waves, params: OperatorParams, of_each_ky: list[Spectrum], where: str) -> WavePath:
    """Each new wave is an old one with the same ky, times the ratio of their plane waves."""
    path, new = waves.path, []
    for like in of_each_ky:
        A, x = like.operator, path.places[:, 0]
        if A.q is not None and np.isnan(path.positions).any():
            raise InputError(f"{where}: this output lacks the positions of its sites. Run it again for them.")
        if A.q is not None:
            old = np.exp(1j * path.positions @ A.q)
            profiles = plane_waves(params.q, path.positions, where)
        else:
            L, from_an_origin = int(like.run.L), replace(params, origin="center")
            old = np.exp(1j * np.asarray(A.k) * (x + 1)) / np.sqrt(L)
            profiles = modes_along_x(from_an_origin, x, L, like.run.periodic, where)
        across = path.coefficients[like.row] / old
        new += [
            replace(
                p, label=f"{A.opname} {p.label}{A.qualifiers}", coefficients=across * p.coefficients, ky=A.ky
            )
            for p in profiles
        ]
    return path.with_waves(new)

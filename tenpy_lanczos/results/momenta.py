"""A map at other momenta. They are read by the same rules as those of an operator block."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..operators.profiles import Profile, modes_along_x, plane_waves
from ..operators.waves import WavePath
from ..parameters.operator_block import OperatorParams, read_operators
from .both_parts import BothParts
from .entry import OperatorInfo
from .spectra import Spectrum
from .uniform import UniformEvaluation
from .waves import Waves

_SAME_Q = 1e-9
_SAME_MODEL = 1e-6


def spectra_at(spectra: list[Spectrum], momenta: Any, where: str = "Map.at") -> list[Spectrum]:
    """The spectra of one block at these momenta. As in a block, ``ky`` varies slowest."""
    first = spectra[0]
    if isinstance(both := first.evaluation, BothParts):
        parts = [each.evaluation.parts for each in spectra if isinstance(each.evaluation, BothParts)]
        particles = spectra_at([particle for particle, _ in parts], momenta)
        pairs = zip(particles, adjoints_of(particles, [hole for _, hole in parts]), strict=True)
        return [Spectrum(BothParts(pair, both.mu, pair[0].k), 0, first.cuts) for pair in pairs]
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

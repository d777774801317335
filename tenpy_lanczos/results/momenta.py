"""A map at other momenta. They are read by the same rules as those of an operator block."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..operators.profiles import Profile, modes_along_x, plane_waves
from ..operators.waves import WavePath
from ..parameters.operator_block import OperatorParams, read_operators
from .entry import OperatorInfo
from .spectra import Spectrum
from .uniform import UniformEvaluation
from .waves import Waves

_WHERE = "Map.at"
_SAME_Q = 1e-9


def spectra_at(spectra: list[Spectrum], momenta: Any) -> list[Spectrum]:
    """The spectra of one block at these momenta. As in a block, ``ky`` varies slowest."""
    first = spectra[0]
    key = "k" if first.operator.q is None else "q"
    ((_, params),) = read_operators({"opname": first.operator.opname, key: momenta}, _WHERE)
    if isinstance(first.evaluation, UniformEvaluation):
        other = first.evaluation.at(params, _WHERE)
        return [Spectrum(other, row, first.cuts) for row in range(len(other.operators))]
    of_each_ky = list({spectrum.operator.ky: spectrum for spectrum in spectra}.values())
    if not isinstance(first.evaluation, Waves):
        return [_found(wave, like, spectra) for like in of_each_ky for wave in _waves(params, like)]
    summed = first.evaluation.at(_other_path(first.evaluation, params, of_each_ky))
    return [Spectrum(summed, row, first.cuts) for row in range(len(summed.operators))]


def _waves(params: OperatorParams, like: Spectrum) -> list[Profile]:
    """The momenta that a run would take for these parameters. Their coefficients are of no use."""
    if like.operator.q is None:
        return modes_along_x(params, np.zeros(1, int), int(like.run.L), like.run.periodic, _WHERE)
    return plane_waves(params.q, np.zeros((1, len(like.operator.q))), _WHERE)


def _found(wave: Profile, like: Spectrum, spectra: list[Spectrum]) -> Spectrum:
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
        f"{_WHERE}: this map has a recursion for each of its momenta, and none for {wave.label}. Run it with "
        "that momentum too, or with operator.origin, which gives all at once."
    )


def _other_path(waves: Waves, params: OperatorParams, of_each_ky: list[Spectrum]) -> WavePath:
    """Each new wave is an old one with the same ky, times the ratio of their plane waves."""
    path, new = waves.path, []
    for like in of_each_ky:
        A, x = like.operator, path.places[:, 0]
        if A.q is not None and np.isnan(path.positions).any():
            raise InputError(
                f"{_WHERE}: this output lacks the positions of its sites. Run it again for them."
            )
        if A.q is not None:
            old = np.exp(1j * path.positions @ A.q)
            profiles = plane_waves(params.q, path.positions, _WHERE)
        else:
            L, from_an_origin = int(like.run.L), replace(params, origin="center")
            old = np.exp(1j * np.asarray(A.k) * (x + 1)) / np.sqrt(L)
            profiles = modes_along_x(from_an_origin, x, L, like.run.periodic, _WHERE)
        across = path.coefficients[like.row] / old
        new += [
            replace(
                p, label=f"{A.opname} {p.label}{A.qualifiers}", coefficients=across * p.coefficients, ky=A.ky
            )
            for p in profiles
        ]
    return path.with_waves(new)

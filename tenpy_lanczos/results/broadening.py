"""From lines to curves, with one width for all or with a resolution that depends on the energy."""

from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from ..correlator.lines import Lines
from ..correlator.observables import RESOLVENTS, Resolvent
from ..errors import InputError
from ..parameters.declaring import one_of, real

Shape = Literal["lorentzian", "gaussian"]
Width = float | Callable[[np.ndarray], ArrayLike]
"""A number, or a function that gives the width of a line from its energy."""

_WITHOUT_A_WIDTH = 2e-3
"""This share of the weight may lie where a resolution is not defined, since faint lines reach far beyond any
band. They get the nearest width that is."""
_MOST_VALUES = 2**22
"""The peaks are made in batches of this size, which bounds the memory."""


class Broadening(NamedTuple):
    """The arguments of `Spectrum.broadened`."""

    omega: Any
    eta: Width
    shape: Shape = "lorentzian"
    elastic: bool = True


def resolvent(omega: ArrayLike, eta: Width, shape: Shape, spectra: Sequence[Lines]) -> Resolvent:
    """The G(z) whose imaginary part is the curve of these ``spectra``."""
    kind, omega = RESOLVENTS[one_of(*RESOLVENTS)(shape, "shape")], np.asarray(omega, float)
    if not callable(eta):
        width = real(np.finfo(float).tiny, advice="It may also be a function of the energy.")(eta, "eta")
        return kind(omega + 1j * width)
    widths = widths_of(eta, spectra)
    return kind(omega + 1j * np.interp(omega, *widths), widths)


def widths_of(eta: Callable[[np.ndarray], ArrayLike], spectra: Sequence[Lines]) -> np.ndarray:
    """A row of the energies of all lines, and one of the widths that the function gives them."""
    lines = Lines.joined([Lines(), *spectra] if any(map(len, spectra)) else [Lines.unknown()])
    energies, places = np.unique(lines.omega, return_inverse=True)
    weight = np.bincount(places, np.nan_to_num(np.abs(lines.weight)))
    with np.errstate(all="ignore"):
        try:
            widths = np.broadcast_to(np.asarray(eta(energies.copy()), float), energies.shape)
        except (TypeError, ValueError):  # The function takes one number at a time, or not all of them.
            widths = np.array([_one_width(eta, energy) for energy in energies])
    is_valid = (widths > 0) & (widths < np.inf)
    if weight[~is_valid].sum() > _WITHOUT_A_WIDTH * weight.sum() or not is_valid.any():
        worst = np.argmax((weight + np.finfo(float).tiny) * ~is_valid)
        raise InputError(
            f"eta gives the width {widths[worst]:g} at omega = {energies[worst]:.6g}, where the spectrum has "
            "weight. It must be positive and finite for every line, also beyond the frequencies asked for."
        )
    return np.array([energies, widths])[:, is_valid]


def _one_width(eta: Callable, energy: float) -> float:
    try:
        return float(eta(energy))
    except ValueError:
        return np.nan


def curves(spectra: Sequence[Lines], G: Resolvent) -> np.ndarray:
    """As [spectrum, point]. The spectra of a map share most of their lines, and so the peaks of those."""
    lines = Lines.joined([Lines(), *spectra])
    omega, places = np.unique(lines.omega, return_inverse=True)
    rows = np.repeat(np.arange(len(spectra)), [*map(len, spectra)])
    weights = scipy.sparse.csc_array((lines.weight, (rows, places)), (len(spectra), len(omega)))
    result, batch = np.zeros((len(spectra), G.z.size), weights.dtype), _MOST_VALUES // max(G.z.size, 1) + 1
    for start in range(0, len(omega), batch):
        some = omega[start : start + batch]
        result += weights[:, start : start + batch] @ G.peaks(some).reshape(-1, len(some)).T
    return result.reshape(len(spectra), *G.z.shape)

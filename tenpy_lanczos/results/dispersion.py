"""The tallest inelastic peak of each curve of a map."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from ..correlator.lines import Lines
from ..correlator.observables import Resolvent
from .broadening import Shape, Width, curves, resolvent
from .spectra import Spectrum, lines_of

_POINTS_PER_WIDTH = 3
_VISIBLE = 1e-6
"""A line with a smaller share of the heaviest one's weight makes no peak."""


class Dispersion(NamedTuple):
    """Both are NaN at a momentum whose curve does not rise above twice its error."""

    omega: np.ndarray
    error: np.ndarray


def dispersion(spectra: Sequence[Spectrum], eta: Width, shape: Shape) -> Dispersion:
    lines = [*map(_inelastic, spectra)]
    every = Lines.joined(lines)
    least = _VISIBLE * np.nan_to_num(np.abs(every.weight)).max(initial=0.0)
    at_the_lines = resolvent(np.unique(every.omega[every.weight > least]), eta, shape, lines)
    spacing = at_the_lines.z.imag.min(initial=np.inf) / _POINTS_PER_WIDTH
    grid = spacing * np.unique(np.round(at_the_lines.z.real / spacing)[:, None] + np.arange(-4, 5))

    G, result = resolvent(grid, eta, shape, lines), np.full((2, len(spectra)), np.nan)
    for n, S in enumerate(curves(lines, G)):
        error = spectra[n].element.error(G) / np.pi
        if len(S) and S.max() > max(2 * np.nan_to_num(error[S.argmax()]), least / spacing):
            omega, sharpness = _summit(lines[n], G, S.argmax(), spacing)
            # The slope of the curve is known to twice its error over the width, as for one shifted line.
            shift = 2 * error[S.argmax()] / G.z.imag[S.argmax()] / sharpness
            may_be_tallest = S + error >= np.max(S - error)
            widest = np.abs(grid[may_be_tallest] - omega).max(initial=0.0) + spacing
            rivals = np.flatnonzero(may_be_tallest & (np.roll(S, 1) < S) & (np.roll(S, -1) <= S))
            to_a_rival = np.abs(grid[rivals[rivals != S.argmax()]] - omega).max(initial=0.0)
            result[:, n] = omega, np.maximum(np.minimum(shift, widest), to_a_rival)
    return Dispersion(*result)


def _inelastic(spectrum: Spectrum) -> Lines:
    """At a temperature, a conserved quantity adds to the line from <A>."""
    lines = lines_of(spectrum, elastic=False)
    if not spectrum.run.temperature or np.isnan(spectrum.elastic_weight):
        return lines
    conserved = spectrum.elastic_weight - (spectrum.element.lines.weight.sum() - lines.weight.sum())
    return Lines.joined([lines, Lines(np.zeros(1), np.zeros(1), np.array([-conserved]))])


def _summit(lines: Lines, G: Resolvent, highest: np.intp, spacing: float) -> tuple[float, float]:
    """The position of the maximum beside the ``highest`` point, and the size of the curvature there."""

    def depth(offset: float) -> float:
        return -replace(G, z=G.z[highest] + spacing * offset).peaks(lines.omega) @ lines.weight

    x = minimize_scalar(depth, bounds=(-1, 1), options={"xatol": 1e-9}).x
    curvature = (depth(x - 0.1) - 2 * depth(x) + depth(x + 0.1)) / (0.1 * spacing) ** 2
    return G.z.real[highest] + spacing * x, max(curvature, np.finfo(float).tiny)

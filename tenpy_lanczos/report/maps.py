"""Colour maps of S over the momentum and the frequency.

Each column of a map is one momentum, and holds a sum of spectra. Cells with a large error are hatched, and
a negative sum has a colour of its own.
"""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from ..errors import InputError
from ..exact import two_spinon_bounds
from ..results.neutrons import WeightedSpectra, components, summed
from ..results.paths import WaveSpectrum
from ..results.spectrum import Spectrum
from .style import chain, omega_label, panels, plain, refuse_too_many_panels, temperature, unit
from .view import View

_HATCHED_FROM = 0.05
"""A cell is hatched if its error exceeds this share of its column's peak. The value is a round choice."""
_NEGATIVE_FROM = 0.01
"""A negative sum shows from this share of its column's peak on. Less would be hard to tell from zero
anyway."""
_NEGATIVE_COLOUR = "#3d8f9c"
_ALLOWED_WITHIN = 1e-3
"""A wave fits round a periodic axis if it is within this share of a turn of closing."""


def scan(spectra: Sequence[Spectrum], view: View) -> Figure:
    """Draw a map for each operator, length, transverse momentum and temperature."""
    by_k: dict[str, dict[float, Spectrum]] = {}
    by_q: dict[str, list[WeightedSpectra]] = {}
    any_is_warm = any(spectrum.entry.temperature for spectrum in spectra)
    for spectrum in spectra:
        operator, warm = spectrum.entry.operator, f", {temperature(spectrum)}" if any_is_warm else ""
        if operator.k is not None:
            name = plain(re.sub(r" [lk]=\S+", "", spectrum.label, count=1))[:40]
            by_k.setdefault(f"{name}, {chain(spectrum)}{warm}", {})[round(operator.k / np.pi, 12)] = spectrum
        elif operator.q is not None:
            name = plain(re.sub(r" q=\[.*?\]", "", spectrum.label))[:40]
            by_q.setdefault(name + warm, []).append([(1.0, spectrum)])
    _require_two_momenta([*map(len, by_k.values()), *map(len, by_q.values())])
    refuse_too_many_panels([*by_k, *by_q])
    figure, axes = panels(len(by_k) + len(by_q))
    grid = view.grid(spectra)
    for ax, (name, momenta) in zip(axes, by_k.items(), strict=False):
        _along_k(ax, name, momenta, grid, view)
    for ax, (name, columns) in zip(axes[len(by_k) :], by_q.items(), strict=True):
        _along_q(ax, name, columns, grid, view)
    return figure


def neutron(spectra: Sequence[Spectrum], view: View) -> Figure:
    """Draw the sum of the three spin components along the wave vectors, at each temperature."""
    maps = {}
    for T in sorted({spectrum.entry.temperature for spectrum in spectra}):
        alike = [spectrum for spectrum in spectra if spectrum.entry.temperature == T]
        maps[f", {temperature(alike[0])}" if T else ""] = components(alike)
    _require_two_momenta([*map(len, maps.values())])
    refuse_too_many_panels(maps)
    figure, axes = panels(len(maps))
    grid = view.grid([spectrum for columns in maps.values() for terms in columns for _, spectrum in terms])
    for ax, (warm, columns) in zip(axes, maps.items(), strict=True):
        _along_q(ax, "$S^{xx} + S^{yy} + S^{zz}$" + warm, columns, grid, view)
    return figure


def _require_two_momenta(counts: Sequence[int]) -> None:
    if min(counts, default=0) < 2:
        raise InputError(
            "A map needs at least two momenta. Run with a list under operator.k or operator.q, or with 'all'."
        )


def _along_k(ax: Axes, name: str, by_k: dict[float, Spectrum], omega: np.ndarray, view: View) -> None:
    """Draw a map over k / pi, with the bounds of Eq. (4) if the model is the Heisenberg chain."""
    first = next(iter(by_k.values()))
    operator = first.entry.operator
    if (operator.periodic or first.entry.is_of_an_origin) and len(by_k) == operator.L and 0 in by_k:
        by_k = by_k | {2.0: by_k[0]}  # A whole Brillouin zone is closed by repeating k = 0 at 2 pi.
    k = np.array(sorted(by_k))
    _draw(ax, name, "k", k, [[(1.0, by_k[key])] for key in k], omega, view)
    ax.set_xlabel(r"$k\ [\pi / \mathrm{unit\ cell}]$")
    if J := operator.heisenberg_J:
        fine = np.linspace(k[0], k[-1], 401)
        lower, upper = two_spinon_bounds(np.pi * fine)
        ax.plot(fine, J * lower, color="white", ls="--", lw=1, label="two-spinon\nbounds")
        ax.plot(fine, J * upper, color="white", ls="--", lw=1)
        ax.legend(frameon=False, labelcolor="white", loc="upper left", fontsize=9)


def _along_q(ax: Axes, name: str, columns: Sequence[WeightedSpectra], omega: np.ndarray, view: View) -> None:
    """Draw a map over the distance along a path of wave vectors, or over q itself if that simply rises."""
    operators = [terms[0][1].entry.operator for terms in columns]
    q = np.array([operator.q for operator in operators])
    if (
        q.shape[1] == 1
        and np.all(np.diff(q[:, 0]) > 0)
        and not any(operator.corner for operator in operators)
    ):
        _draw(ax, name, "q", q[:, 0] / np.pi, columns, omega, view)
        ax.set_xlabel(r"$q / \pi$")
        return
    steps = np.diff(q, axis=0)
    lengths = np.linalg.norm(steps, axis=1)
    lengths[lengths == 0] = lengths.mean() or 1.0
    x = np.append(0.0, np.cumsum(lengths))
    _draw(ax, name, "q", x, columns, omega, view)
    corners = {n: plain(operator.corner) for n, operator in enumerate(operators) if operator.corner}
    ticks = corners or _ticks_at_bends(q, steps / lengths[:, None])
    ax.set_xticks(x[list(ticks)], list(ticks.values()))
    for n in sorted(ticks.keys() - {0, len(q) - 1}):
        ax.axvline(x[n], color="white", lw=0.5, alpha=0.6)
    ax.set_xlabel("$q$")


def _ticks_at_bends(q: np.ndarray, directions: np.ndarray) -> dict[int, str]:
    """Labels for the ends and bends of a path without named corners, thinned out to at most seven."""
    turns = np.linalg.norm(np.diff(directions, axis=0), axis=1) > 1e-2
    places = [0, *(np.flatnonzero(turns) + 1).tolist(), len(q) - 1]
    return {n: f"({', '.join(f'{c:.3g}' for c in q[n])})" for n in places[:: 1 + len(places) // 7]}


def _draw(
    ax: Axes,
    name: str,
    symbol: str,
    x: np.ndarray,
    columns: Sequence[WeightedSpectra],
    omega: np.ndarray,
    view: View,
) -> None:
    """Draw the ``columns`` at the positions ``x``, with a colour bar and a note on the errors."""
    spectra = [spectrum for terms in columns for _, spectrum in terms]
    eta = view.width(spectra)
    S = summed(Spectrum.broadened, columns, omega, eta, view.shape).T
    error = summed(Spectrum.broadened_error, columns, omega, eta, view.shape).T
    # A faint column is judged by the mean of all, or it would be hatched for errors that nobody can see.
    peaks = np.maximum(S.max(axis=0), S.mean(axis=1).max())
    negative, uncertain = -_NEGATIVE_FROM * peaks > S, error > _HATCHED_FROM * peaks
    mesh = ax.pcolormesh(
        x,
        omega,
        np.ma.masked_array(np.maximum(S, 0), negative),
        cmap=colormaps["magma"].with_extremes(bad=_NEGATIVE_COLOUR),
        norm=PowerNorm(0.5, vmin=0, vmax=S.max() or 1),
        rasterized=True,
    )
    ax.figure.colorbar(mesh, ax=ax, label=rf"$S({symbol}, \omega)\ [1/{unit(spectra[0])}]$")

    _hatch(ax, x, omega, uncertain)
    notes = [f"estimated errors below {_HATCHED_FROM:.0%} of the peaks"]
    if not np.isfinite(error).all():
        notes = ["errors unknown"]
    elif uncertain.any():
        cause = ", from the ends" if any(s.findings.limited_by == "ends" for s in spectra) else ""
        notes = [f"hatched: estimated error above {_HATCHED_FROM:.0%} of the peak{cause}"]
    keys = ["teal: negative"] if negative.any() else []
    if _mark_allowed_momenta(ax, x, [terms[0][1] for terms in columns]):
        keys.append("triangles: allowed momenta")
    if any(isinstance(spectrum, WaveSpectrum) and len(spectrum.bragg) for spectrum in spectra):
        keys.append("Bragg lines left out")
    notes += ["; ".join(keys)] if keys else []
    ax.text(0.5, 1.01, "\n".join(notes), fontsize=7, ha="center", va="bottom", transform=ax.transAxes)
    ax.set(ylabel=omega_label(spectra[0]), ylim=omega[[0, -1]])
    state = "" if all(spectrum.finished for spectrum in spectra) else " (unfinished)"
    ax.set_title(
        rf"{name}, {view.shape.title()} $\eta = {eta:g}${state}", fontsize=10, pad=6 + 9 * len(notes)
    )


def _mark_allowed_momenta(ax: Axes, x: np.ndarray, spectra: Sequence[Spectrum]) -> bool:
    """Mark where the waves close round all periodic axes, and return False if they do everywhere or nowhere.

    Between those places, a column is a mean of the allowed momenta.
    """
    path, waves = spectra[0].entry.path, [each for each in spectra if isinstance(each, WaveSpectrum)]
    if path is None or len(waves) < len(spectra):
        return False
    turns = (np.array([wave.phases for wave in waves]) * path.lengths / (2 * np.pi))[:, path.periodic]

    def closes(turns: np.ndarray) -> np.ndarray:
        return (np.abs(turns - np.round(turns)) < _ALLOWED_WITHIN).all(axis=-1)

    if closes(turns).all() or np.isnan(turns).any():
        return False
    places = x[closes(turns)].tolist()
    for n, (start, end) in enumerate(pairwise(turns)):
        axis = np.argmax(np.abs(end - start))
        low, high = sorted([start[axis], end[axis]])
        for whole in np.arange(np.floor(low) + 1, np.ceil(high)):
            share = (whole - start[axis]) / (end[axis] - start[axis])
            if closes(start + share * (end - start)):
                places.append(x[n] + share * (x[n + 1] - x[n]))
    marks = {"marker": "^", "ms": 4, "mew": 0.5, "mec": "black", "color": "white", "ls": ""}
    ax.plot(places, np.full(len(places), 0.02), transform=ax.get_xaxis_transform(), zorder=5, **marks)  # type: ignore[arg-type]
    return bool(places)


def _hatch(ax: Axes, x: np.ndarray, omega: np.ndarray, uncertain: np.ndarray) -> None:
    """Hatch the cells of a map that are ``uncertain``, which is a mask [omega, x]."""
    middles = (x[1:] + x[:-1]) / 2
    edges = [2 * x[0] - middles[0], *middles, 2 * x[-1] - middles[-1]]
    for left, right, where in zip(edges, edges[1:], uncertain.T, strict=False):
        ax.fill_betweenx(
            omega, left, right, where=where, facecolor="none", edgecolor=(1, 1, 1, 0.45), hatch="///", lw=0
        )
    ax.set_xlim(edges[0], edges[-1])

"""Colour maps of S over the momentum and the frequency.

Each column of a map is one momentum. Cells with a large error are hatched, and a negative sum has a colour of
its own.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, PowerNorm

from ..operators.uniform import ALL_MOMENTA
from ..parameters.declaring import SMALLEST, real
from ..results.broadening import Broadening
from ..results.maps import Map
from ..results.spectra import Spectrum
from .curves import draw_curve, note_on_errors
from .heisenberg import draw_bounds
from .style import COLOURS, chain, curve_label, name_of, omega_label, plain, temperature, with_unit

_HATCHED_FROM = 0.05
"""A cell is hatched if its error exceeds this share of its column's peak."""
_NEGATIVE_FROM = 0.01
"""A negative sum shows from this share of its column's peak on. Less would be hard to tell from zero
anyway."""
_LONGEST_NAME = 40
_NEGATIVE_COLOUR = "#3d8f9c"
_ALLOWED_WITHIN = 1e-3
"""A wave fits round a periodic axis if it is within this share of a turn of closing."""


def name_of_map(spectrum: Spectrum) -> str:
    """All that tells the map of a spectrum from others."""
    A, warm = spectrum.operator, f", {temperature(spectrum)}" if spectrum.run.temperature else ""
    length = "" if A.k is None else f", {chain(spectrum)}"
    mu = (
        ""
        if spectrum.evaluation.mu is None
        else with_unit(rf", $\mu = {round(spectrum.evaluation.mu, 3) + 0.0:g}$", spectrum)
    )
    return f"{plain(A.opname + A.qualifiers)}{length}{warm}{mu}"


@dataclass(frozen=True)
class MapStyle:
    """What `Map.plot` can leave out or fix, so that a map fits among other panels."""

    vmax: float | None = None
    colorbar: bool = True
    annotate: bool = True

    def __post_init__(self) -> None:
        if self.vmax is not None:
            real(SMALLEST)(self.vmax, "vmax")


_AS_THE_COMMAND = MapStyle()


def draw_map(ax: Axes, columns: Map, broadening: Broadening, style: MapStyle = _AS_THE_COMMAND) -> None:
    first = columns.spectra[0]
    operator = plain(first.operator.opname + first.operator.qualifiers)
    name = name_of_map(first).replace(operator, operator[:_LONGEST_NAME])
    S, error = columns.broadened(*broadening), columns.broadened_error(*broadening)
    draw_intensity(ax, name, columns, S, error, broadening, style)


def draw_intensity(
    ax: Axes,
    name: str,
    columns: Map,
    S: np.ndarray,
    error: np.ndarray,
    broadening: Broadening,
    style: MapStyle = _AS_THE_COMMAND,
) -> None:
    """Draw ``S`` [momentum, omega] at the momenta of the ``columns``, and hatch any large ``error``."""
    x, shown = _along_q(ax, columns) if columns.k is None else _along_k(ax, columns)
    spectra, omega = [columns.spectra[n] for n in shown], broadening.omega
    unknown, S, error = np.isnan(S[shown].T), np.nan_to_num(S[shown].T), error[shown].T

    # A faint column is judged by the mean of all, or it would be hatched for errors that nobody can see.
    peaks = np.maximum(S.max(axis=0), S.mean(axis=1).max())
    negative, uncertain = -_NEGATIVE_FROM * peaks > S, error > _HATCHED_FROM * peaks
    # The height of a divergence is an accident of the bond dimension, and must not set the colours.
    is_finite = [each.findings.limited_by != "divergence" for each in spectra]
    mesh = ax.pcolormesh(
        x,
        omega,
        np.ma.masked_array(np.maximum(S, 0), negative),
        cmap=colormaps["magma"].with_extremes(bad=_NEGATIVE_COLOUR),
        norm=PowerNorm(0.5, vmin=0, vmax=style.vmax or S[:, is_finite].max(initial=0) or S.max() or 1),
        rasterized=True,
    )
    if unknown.any():
        ax.pcolormesh(
            x, omega, np.ma.masked_array(0 * S, ~unknown), cmap=ListedColormap(["gray"]), rasterized=True
        )
    _hatch(ax, x, omega, uncertain)
    has_marks = _mark_allowed_momenta(ax, x, spectra)
    ax.set(ylabel=omega_label(spectra[0], style.annotate), ylim=omega[[0, -1]])
    if style.colorbar:
        label = curve_label(spectra[0], "q" if columns.k is None else "k", style.annotate)
        ax.figure.colorbar(mesh, ax=ax, label=label, extend="max" if S.max() > mesh.norm.vmax else "neither")
    if not style.annotate:
        return

    if columns.mu is not None:
        ax.axhline(0, color="white", ls=":", lw=0.8)
    elif columns.k is not None:
        draw_bounds(ax, spectra[0], x)
    keys = {
        "teal: negative": negative.any(),
        "gray: not yet run": unknown.any(),
        "triangles: allowed momenta": has_marks,
        "Bragg lines left out": any(len(each.evaluation.bragg(each.row)) for each in spectra),
    }
    notes = [_note_on_errors(spectra, error, uncertain), "; ".join(key for key in keys if keys[key])]
    notes = [note for note in notes if note]
    ax.text(0.5, 1.01, "\n".join(notes), fontsize=7, ha="center", va="bottom", transform=ax.transAxes)
    state = "" if all(spectrum.finished for spectrum in spectra) else " (unfinished)"
    heading = f"{name}, {name_of(broadening, spectra[0])}{state}"
    ax.set_title(heading, fontsize=10, pad=6 + 9 * len(notes))


def draw_cuts(ax: Axes, columns: Map, broadening: Broadening) -> None:
    """Draw the curve along the momenta at each of the frequencies, with its error."""
    x, shown = _along_q(ax, columns) if columns.k is None else _along_k(ax, columns)
    first, S, error = columns.spectra[0], columns.broadened(*broadening), columns.broadened_error(*broadening)
    for n, omega in enumerate(broadening.omega):
        label, colour = (
            with_unit(rf"$\omega = {omega:g}$", first),
            COLOURS[len(ax.get_legend_handles_labels()[0]) % len(COLOURS)],
        )
        draw_curve(ax, x, S[shown, n], error[shown, n], color=colour, lw=1.2, label=label)
    ax.set(ylabel=curve_label(first, "q" if columns.k is None else "k"), xlim=x[[0, -1]])
    highest = max(np.nan_to_num(line.get_ydata()).max() for line in ax.get_legend_handles_labels()[0])  # type: ignore[attr-defined]
    ax.set_ylim(0, 1.4 * highest or 1)  # The legend needs room above the curves.
    ax.set_title(name_of_map(first), fontsize=10)
    note = f"{name_of(broadening, first)}\n{note_on_errors(columns.spectra)}"
    ax.legend(title=note, frameon=False, fontsize=9, title_fontsize=9)


def _note_on_errors(spectra: list[Spectrum], error: np.ndarray, uncertain: np.ndarray) -> str:
    if not np.isfinite(error).all():
        return "errors unknown"
    if not uncertain.any():
        return f"estimated errors below {_HATCHED_FROM:.0%} of the peaks"
    cause = ", from the ends" if any(each.findings.limited_by == "ends" for each in spectra) else ""
    return f"hatched: estimated error above {_HATCHED_FROM:.0%} of the peak{cause}"


def _along_k(ax: Axes, columns: Map) -> tuple[np.ndarray, np.ndarray]:
    """Label the axis of k / pi, and return the position and the index of each column that is shown."""
    ax.set_xlabel(r"$k\ [\pi / \mathrm{unit\ cell}]$")
    x, shown = np.unique(np.round(np.asarray(columns.k) / np.pi, 12), return_index=True)
    run = columns.spectra[0].run
    if len(x) == (ALL_MOMENTA if run.is_infinite else run.L) and np.allclose(np.diff(x), 2 / len(x)):
        # The first or the last momentum closes the Brillouin zone.
        if x[0] == 0:
            return np.append(x, 2.0), np.append(shown, shown[0])
        return np.append(x[-1] - 2, x), np.append(shown[-1], shown)
    return x, shown


def _along_q(ax: Axes, columns: Map) -> tuple[np.ndarray, np.ndarray]:
    """Likewise for the distance along a path of wave vectors, or for q itself if that simply rises."""
    q, shown = np.asarray(columns.q), np.arange(len(columns.spectra))
    corners = {n: plain(s.operator.corner) for n, s in enumerate(columns.spectra) if s.operator.corner}
    if q.shape[1] == 1 and np.all(np.diff(q[:, 0]) > 0) and not corners:
        ax.set_xlabel(r"$q / \pi$")
        return q[:, 0] / np.pi, shown
    steps = np.diff(q, axis=0)
    lengths = np.linalg.norm(steps, axis=1)
    lengths[lengths == 0] = lengths.mean() or 1.0
    x = np.append(0.0, np.cumsum(lengths))
    ticks = corners or _ticks_at_bends(q, steps / lengths[:, None])
    ax.set_xticks(x[list(ticks)], list(ticks.values()))
    for n in sorted(ticks.keys() - {0, len(q) - 1}):
        ax.axvline(x[n], color="white", lw=0.5, alpha=0.6)
    ax.set_xlabel("$q$")
    return x, shown


def _ticks_at_bends(q: np.ndarray, directions: np.ndarray) -> dict[int, str]:
    """Labels for the ends and bends of a path without named corners, thinned out to at most seven."""
    turns = np.linalg.norm(np.diff(directions, axis=0), axis=1) > 1e-2
    places = [0, *(np.flatnonzero(turns) + 1).tolist(), len(q) - 1]
    return {n: f"({', '.join(f'{c:.3g}' for c in q[n])})" for n in places[:: 1 + len(places) // 7]}


def _mark_allowed_momenta(ax: Axes, x: np.ndarray, spectra: list[Spectrum]) -> bool:
    """Mark where the waves close round all periodic axes, and return False if they do everywhere or nowhere.

    Between those places, a column is a mean of the allowed momenta.
    """
    path = spectra[0].evaluation.path
    if path is None or any(each.evaluation.path is not path for each in spectra):
        return False
    turns = (path.phases[[each.row for each in spectra]] * path.lengths / (2 * np.pi))[:, path.periodic]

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

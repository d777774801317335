"""What one panel shows of a spectrum: its poles, its curve, C(t), its Ritz values or its rescaled weights."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.container import ErrorbarContainer
from matplotlib.lines import Line2D

from ..krylov.cuts import is_elastic
from ..results.broadening import Broadening
from ..results.rescaling import continuum_momentum, rescale
from ..results.spectra import Spectrum
from .heisenberg import draw_two_spinons
from .style import (
    COLOURS,
    chain,
    curve_label,
    name_of,
    omega_label,
    per_energy,
    plain,
    styles,
    time_label,
    title,
)
from .view import TRUSTED_WITHIN, carrier, trusted_until


def draw_curve(ax: Axes, omega: np.ndarray, curve: np.ndarray, error: np.ndarray, **style: Any) -> Line2D:
    """Draw a curve with a band of one estimated error to either side, if the error is known."""
    (line,) = ax.plot(omega, curve, **style)
    ax.fill_between(omega, curve - error, curve + error, color=line.get_color(), alpha=0.25, lw=0)
    return line


def note_on_errors(spectra: Sequence[Spectrum]) -> str:
    checked = all(spectrum.status.checked for spectrum in spectra)
    return "estimated errors" if checked else "errors unknown"


def _draw_broadened(ax: Axes, spectrum: Spectrum, broadening: Broadening, **style: Any) -> Line2D:
    omega = broadening.omega
    ax.set(xlabel=omega_label(spectrum), ylabel=curve_label(spectrum), xlim=omega[[0, -1]])
    return draw_curve(
        ax, omega, spectrum.broadened(*broadening), spectrum.broadened_error(*broadening), **style
    )


def draw_poles(ax: Axes, spectrum: Spectrum, broadening: Broadening) -> None:
    """Draw the selected poles as sticks under the broadened curve, both with their errors."""
    line = _draw_broadened(ax, spectrum, broadening, color=COLOURS[0])
    ax.set_ylim(0, 1.1 * np.nan_to_num(line.get_ydata()).max() or 1)
    ax.set_title(title(spectrum), fontsize=10)
    right = ax.twinx()
    sticks, name = _draw_sticks(right, spectrum, broadening.elastic)
    labels, note = [name_of(broadening, spectrum), name], note_on_errors([spectrum])
    right.legend([line, sticks], labels, title=note, frameon=False, fontsize=9, title_fontsize=9)


def _draw_sticks(ax: Axes, spectrum: Spectrum, elastic: bool) -> tuple[ErrorbarContainer, str]:
    """Draw the selected poles, and return their handle and their text for the legend."""
    poles, checked = spectrum.findings.poles, spectrum.status.checked
    shown = elastic | ~is_elastic(poles.omega, np.nan_to_num(poles.residual), spectrum.evaluation.scale)
    poles, bound = poles[shown], spectrum.error_bound[shown]
    omega, weight = poles.omega, poles.weight
    ax.vlines(omega, 0, weight, color=COLOURS[1])
    xerr, yerr = (poles.omega_error, poles.weight_error) if checked else (bound, None)
    sticks = ax.errorbar(omega, weight, yerr, xerr, fmt="o", ms=3.5, lw=0.8, capsize=1.5, color=COLOURS[1])
    name = "poles, with bounds on their positions"
    if checked:
        ax.plot(omega[~poles.resolved], weight[~poles.resolved], "wo", ms=2, zorder=3)
        name = "poles; hollow: not resolved"
    ax.set(ylabel="weight of a pole", ylim=(0, 1.25 * weight.max(initial=0) or 1))
    return sticks, name


def draw_curves(ax: Axes, spectra: Sequence[Spectrum], broadening: Broadening, labels: Sequence[str]) -> None:
    """Add the broadened curves with their errors, each in the next colour."""
    is_shared = bool(ax.lines)  # No title fits the curves of several calls.
    kind = f"{name_of(broadening, spectra[0])}\n{note_on_errors(spectra)}"
    for spectrum, label in zip(spectra, labels, strict=True):
        colour = COLOURS[len(ax.lines) % len(COLOURS)]
        _draw_broadened(ax, spectrum, broadening, color=colour, lw=1.2, label=label, gid=kind)
    ax.autoscale(axis="y")
    ax.set_ylim(0, None)
    name = title(min(spectra, key=lambda each: each.finished), with_temperature=False)
    ax.set_title("" if is_shared else name, fontsize=10)

    # How the curves were made heads the legend if they agree in it, and else follows each label.
    lines, names = ax.get_legend_handles_labels()
    kinds = [line.get_gid() or "" for line in lines]
    if len(set(kinds) - {""}) > 1:
        names, kind = (
            [", ".join([name, *own.splitlines()]) for name, own in zip(names, kinds, strict=True)],
            "",
        )
    ax.legend(lines, names, title=kind, frameon=False, fontsize=9, title_fontsize=9)


def draw_correlation(ax: Axes, spectrum: Spectrum, t: np.ndarray) -> None:
    """Draw C(t) with its error, and shade the times beyond those at which it is good.

    For a spectrum far from zero, the fast common phase is taken out, and the axis says so.
    """
    omega = carrier([spectrum]) if len(spectrum.findings.lines) else 0.0
    phase = rf"e^{{{omega:.12g}\,it}}\," if omega else ""
    C, error = np.exp(1j * omega * t) * spectrum.correlation(t), spectrum.correlation_error(t)
    draw_curve(ax, t, C.real, error, color=COLOURS[0], lw=1, label="real part")
    draw_curve(ax, t, C.imag, error, color=COLOURS[1], lw=1, label="imaginary part")
    verdict, end = "errors unknown", trusted_until(spectrum, t)
    if spectrum.status.checked:
        reach = "throughout" if end == t[-1] else f"up to $t = {end:.3g}$"
        verdict = f"estimated error below {TRUSTED_WITHIN:.0%} {reach}"
        ax.axvspan(end, t[-1], color="gray", alpha=0.15, lw=0)
    size = abs(np.nan_to_num(spectrum.total_weight)) or 1.0
    ax.set(
        ylabel=rf"${phase}\langle A^\dagger(t)\, A \rangle$",
        xlim=t[[0, -1]],
        ylim=(-1.1 * size, 1.7 * size),
    )
    ax.set_title(title(spectrum), fontsize=10)
    ax.legend(title=verdict, frameon=False, fontsize=8, title_fontsize=8, ncols=2, loc="upper center")
    ax.set_xlabel(time_label(spectrum))


def draw_ritz_sets(
    ax: Axes, spectrum: Spectrum, ritz_sets: Sequence[tuple[int, np.ndarray, np.ndarray]]
) -> None:
    """Draw each (step, omega, weight) as dots if above the weight cut, and the selected poles as lines."""
    for omega, error in zip(spectrum.omega, spectrum.omega_error, strict=True):
        ax.axhline(omega, color=COLOURS[1], lw=0.6, zorder=0)
        if error > 0:
            ax.axhspan(omega - error, omega + error, color=COLOURS[1], alpha=0.15, lw=0, zorder=0)
    total = spectrum.evaluation.own_entry(spectrum.row).source.recursion.total_weight
    for step, omega, weight in ritz_sets:
        shown = weight >= spectrum.findings.weight_cut
        size = 1 + 25 * np.sqrt(weight[shown] / total)
        ax.scatter(np.full(len(size), step), omega[shown], size, COLOURS[0], lw=0)


def draw_rescaled(
    ax: Axes, spectra: Sequence[Spectrum], lower_edge: float | None = None, power: int = 0
) -> None:
    """Draw the rescaled weights of several lengths, times ``omega**power``.

    Points that cannot be trusted are hollow. For the Heisenberg chain, the exact two-spinon curve is added.
    """
    by_length = sorted(spectra, key=lambda spectrum: spectrum.run.L)
    for spectrum, (colour, marker) in zip(by_length, styles(), strict=False):
        points = rescale(spectrum, lower_edge)
        x, y, good = points.omega, points.density * points.omega**power, points.trusted
        y_error = np.abs(points.density_error * points.omega**power)
        ax.errorbar(x, y, y_error, points.omega_error, fmt="none", color=colour, lw=0.7)
        ax.plot(x[good], y[good], marker, color=colour, ms=5, label=chain(spectrum))
        ax.plot(x[~good], y[~good], marker, color=colour, ms=5, mfc="none", mew=0.7)
    ax.plot([], [], "o", color="gray", mfc="none", ms=5, label="hollow: not to be trusted")
    first, k = spectra[0], continuum_momentum(spectra[0])
    ax.set_yscale("linear" if power else "log")
    draw_two_spinons(ax, first, power)
    heights = np.concatenate([np.asarray(line.get_ydata(), float) for line in ax.lines])
    if len(heights := heights[heights > 0]):  # The error bars of poor points must not set the range.
        ax.set_ylim(0 if power else heights.min() / 1.5, heights.max() * (1.15 if power else 1.5))
    quantity = r"$\omega\, w_n / \Delta_n$" if power else rf"$w_n / \Delta_n$ {per_energy(first)}"
    ax.set(xlabel=omega_label(first), ylabel=quantity)
    momentum = "" if k is None else rf", $k = {k / np.pi:.3g}\,\pi$".replace("= 1\\,", "= ")
    ax.set_title(plain(first.operator.opname)[:40] + momentum, fontsize=10)
    ax.legend(frameon=False, fontsize=8)

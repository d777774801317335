"""The pictures of ``plot``."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..errors import InputError
from ..exact import two_spinon_bounds, two_spinon_structure_factor
from ..results.neutrons import TIMES_SZ, components
from ..results.rescaling import continuum_momentum, rescale
from ..results.spectrum import Spectrum
from .maps import neutron, scan
from .style import COLOURS, chain, omega_label, one_panel_each, panels, plain, styles, title, unit
from .view import TRUSTED_WITHIN, View, trusted_until

_TIMES_SZ = TIMES_SZ | {"Sigmaz": 4, "Sigmax": 4, "Sigmay": 4}


def draw_curve(ax: Axes, omega: np.ndarray, curve: np.ndarray, error: np.ndarray, **style: Any) -> Line2D:
    """With a band of one estimated error to either side, if that is known."""
    (line,) = ax.plot(omega, curve, **style)
    ax.fill_between(omega, curve - error, curve + error, color=line.get_color(), alpha=0.25, lw=0)
    return line


def _errors_are(spectra: Sequence[Spectrum]) -> str:
    checked = all(spectrum.entry.status.checked for spectrum in spectra)
    return "estimated errors" if checked else "errors unknown"


def poles(spectra: Sequence[Spectrum], view: View) -> Figure:
    """The selected poles as sticks under the broadened curve, both with their errors."""
    one_panel_each(spectra)
    figure, axes = panels(len(spectra), sharex=True)
    grid, eta = view.grid(spectra), view.width(spectra)
    for ax, spectrum in zip(axes, spectra, strict=True):
        curve = spectrum.broadened(grid, eta, view.shape)
        error = spectrum.broadened_error(grid, eta, view.shape)
        line = draw_curve(
            ax, grid, curve, error, color=COLOURS[0], label=rf"{view.shape.title()}, $\eta = {eta:g}$"
        )
        ax.set(
            ylabel=rf"$S(\omega)\ [1/{unit(spectrum)}]$", ylim=(0, 1.1 * curve.max() or 1), xlim=grid[[0, -1]]
        )
        ax.set_title(title(spectrum), fontsize=10)
        right = ax.twinx()
        right.vlines(spectrum.omega, 0, spectrum.weight, color=COLOURS[1])
        omega, weight, checked = spectrum.omega, spectrum.weight, spectrum.entry.status.checked
        xerr, yerr = (
            (spectrum.omega_error, spectrum.weight_error) if checked else (spectrum.error_bound, None)
        )
        sticks = right.errorbar(
            omega, weight, yerr, xerr, fmt="o", ms=3.5, lw=0.8, capsize=1.5, color=COLOURS[1]
        )
        name = "poles, with bounds on their positions"
        if checked:
            right.plot(omega[~spectrum.resolved], weight[~spectrum.resolved], "wo", ms=2, zorder=3)
            name = "poles; hollow: not resolved"
        right.set(ylabel="weight of a pole", ylim=(0, 1.25 * weight.max(initial=0) or 1))
        labels = [str(line.get_label()), name]
        right.legend(
            [line, sticks], labels, title=_errors_are([spectrum]), frameon=False, fontsize=9, title_fontsize=9
        )
    axes[-1].set_xlabel(omega_label(spectra[0]))
    return figure


def convergence(spectra: Sequence[Spectrum], view: View) -> Figure:
    """Every Ritz value above the weight cut against the step, with and without reorthogonalization."""
    one_panel_each(spectra)
    figure, axes = panels(len(spectra), 2, sharey=True)
    grid = view.grid(spectra)
    for left, right, spectrum in zip(axes[::2], axes[1::2], spectra, strict=True):
        history = spectrum.history()
        plain = [(s.step, s.tridiagonal_omega, s.tridiagonal_weight) for s in history if not s.cycle]
        mended = [(s.step, s.omega, s.weight) for s in history]
        for ax, stages, name in (left, plain, "tridiagonal matrix"), (right, mended, "reorthogonalized"):
            for omega, error in zip(spectrum.omega, spectrum.omega_error, strict=True):
                ax.axhline(omega, color=COLOURS[1], lw=0.6, zorder=0)
                if error > 0:
                    ax.axhspan(omega - error, omega + error, color=COLOURS[1], alpha=0.15, lw=0, zorder=0)
            for step, omega, weight in stages:
                shown = weight >= spectrum.findings.weight_cut
                size = 1 + 25 * np.sqrt(weight[shown] / spectrum.entry.recursion.total_weight)
                ax.scatter(np.full(len(size), step), omega[shown], size, COLOURS[0], lw=0)
            ax.set(xlabel="vectors in the basis", ylim=grid[[0, -1]])
            of_whom = ", lowest state" if len(spectrum.entry.contributions) > 1 else ""
            ax.set_title(f"{name}{of_whom}\n{title(spectrum)}", fontsize=10)
        left.set_ylabel(omega_label(spectrum))
    keys = [
        Line2D([], [], color=COLOURS[0], marker="o", ms=4, ls=""),
        Line2D([], [], color=COLOURS[1], lw=0.8),
    ]
    labels = ["Ritz values, larger with more weight", f"selected poles, {_errors_are(spectra)}"]
    figure.legend(keys, labels, loc="outside lower center", ncols=2, frameon=False)
    return figure


def time(spectra: Sequence[Spectrum], view: View) -> Figure:
    """C(t) with its error, shaded from where that exceeds 1% of the inelastic weight."""
    one_panel_each(spectra)
    figure, axes = panels(len(spectra), sharex=True)
    t = view.times(spectra)
    for ax, spectrum in zip(axes, spectra, strict=True):
        C, error = spectrum.correlation(t), spectrum.correlation_error(t)
        draw_curve(ax, t, C.real, error, color=COLOURS[0], lw=1, label="real part")
        draw_curve(ax, t, C.imag, error, color=COLOURS[1], lw=1, label="imaginary part")
        verdict, end = "errors unknown", trusted_until(spectrum, t)
        if spectrum.entry.status.checked:
            reach = "throughout" if end == t[-1] else f"up to $t = {end:.3g}$"
            verdict = f"estimated error below {TRUSTED_WITHIN:.0%} {reach}"
            ax.axvspan(end, t[-1], color="gray", alpha=0.15, lw=0)
        size = abs(spectrum.total_weight) or 1.0
        ax.set(ylabel=r"$\langle A^\dagger(t)\, A \rangle$", xlim=t[[0, -1]], ylim=(-1.1 * size, 1.7 * size))
        ax.set_title(title(spectrum), fontsize=10)
        ax.legend(title=verdict, frameon=False, fontsize=8, title_fontsize=8, ncols=2, loc="upper center")
    axes[-1].set_xlabel(rf"$t\ [1/{unit(spectra[0])}]$")
    return figure


def rescaled(spectra: Sequence[Spectrum], view: View) -> Figure:
    """weight / Delta of several lengths, with one panel for each operator and momentum."""
    groups: dict[tuple, list[Spectrum]] = {}
    for spectrum in spectra:
        k = continuum_momentum(spectrum)
        key = (
            (spectrum.label,)
            if k is None
            else (spectrum.entry.operator.opname, round(k, 6), spectrum.entry.operator.ky)
        )
        groups.setdefault(key, []).append(spectrum)
    one_panel_each(list(groups))
    figure, axes = panels(len(groups))
    for ax, group in zip(axes, groups.values(), strict=True):
        draw_rescaled(ax, group, view.lower_edge)
        ax.set_xlim(right=view.omega_max)
    return figure


def draw_rescaled(
    ax: Axes, spectra: Sequence[Spectrum], lower_edge: float | None = None, power: int = 0
) -> None:
    """The points times ``omega**power``, hollow where they cannot be trusted, and any exact curve."""
    for spectrum, (colour, marker) in zip(
        sorted(spectra, key=lambda s: s.entry.operator.L), styles(), strict=False
    ):
        points = rescale(spectrum, lower_edge)
        x, y, good = points.omega, points.density * points.omega**power, points.trusted
        y_error = np.abs(points.density_error * points.omega**power)
        ax.errorbar(x, y, y_error, points.omega_error, fmt="none", color=colour, lw=0.7)
        ax.plot(x[good], y[good], marker, color=colour, ms=5, label=chain(spectrum))
        ax.plot(x[~good], y[~good], marker, color=colour, ms=5, mfc="none", mew=0.7)
    ax.plot([], [], "o", color="gray", mfc="none", ms=5, label="hollow: not to be trusted")
    first, k = spectra[0], continuum_momentum(spectra[0])
    ax.set_yscale("linear" if power else "log")
    if (
        (J := first.entry.operator.heisenberg_J)
        and k is not None
        and first.entry.operator.opname in _TIMES_SZ
    ):
        omega = np.linspace(*two_spinon_bounds(k), 202)[1:-1]
        exact = _TIMES_SZ[first.entry.operator.opname] * two_spinon_structure_factor(k, omega) / J
        ax.plot(
            J * omega, exact * (J * omega) ** power, "k", lw=1, label=r"two spinons, $L = \infty$", zorder=0
        )
    heights = np.concatenate([np.asarray(line.get_ydata(), float) for line in ax.lines])
    if len(heights := heights[heights > 0]):  # the bars of poor points must not set the range
        ax.set_ylim(0 if power else heights.min() / 1.5, heights.max() * (1.15 if power else 1.5))
    quantity = r"$\omega\, w_n / \Delta_n$" if power else rf"$w_n / \Delta_n\ [1/{unit(first)}]$"
    ax.set(xlabel=omega_label(first), ylabel=quantity)
    name = plain(first.entry.operator.opname)[:40]
    ax.set_title(
        name + ("" if k is None else rf", $k = {k / np.pi:.3g}\,\pi$".replace("= 1\\,", "= ")), fontsize=10
    )
    ax.legend(frameon=False, fontsize=8)


KINDS = {
    "poles": poles,
    "convergence": convergence,
    "map": scan,
    "rescaled": rescaled,
    "neutron": neutron,
    "time": time,
}


def fitting_kind(spectra: Sequence[Spectrum], view: View) -> str:
    """Several lengths are rescaled, if their lower edge is known; a scan is mapped."""
    if len({s.entry.operator.L for s in spectra}) > 1:
        known = view.lower_edge is not None or all(
            s.entry.operator.heisenberg_J and s.k is not None for s in spectra
        )
        if known and len({round(continuum_momentum(s) or 0, 6) for s in spectra}) < 4:
            return "rescaled"
    if len({tuple(s.entry.operator.q) for s in spectra if s.entry.operator.q is not None}) >= 4:
        try:
            components(spectra)
        except InputError:
            return "map"
        return "neutron"
    return "map" if len({s.k for s in spectra} - {None}) >= 4 else "poles"

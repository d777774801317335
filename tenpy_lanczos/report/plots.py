"""The pictures of ``plot``. `KINDS` lists the functions that draw them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.container import ErrorbarContainer
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..errors import InputError
from ..exact import two_spinon_bounds, two_spinon_structure_factor
from ..results.neutrons import TIMES_SZ, components
from ..results.rescaling import continuum_momentum, rescale
from ..results.spectrum import Spectrum
from .maps import neutron, scan
from .style import (
    COLOURS,
    chain,
    omega_label,
    panels,
    plain,
    refuse_too_many_panels,
    styles,
    temperature,
    title,
    unit,
)
from .view import TRUSTED_WITHIN, View, carrier, trusted_until

_TIMES_SZ = TIMES_SZ | {"Sigmaz": 4, "Sigmax": 4, "Sigmay": 4}
"""The weights of each operator over those of S^z, by which the exact two-spinon curve is multiplied."""
_SCAN_FROM = 4
"""From this many momenta on, the default picture is a map. The number is a round choice."""


def draw_curve(ax: Axes, omega: np.ndarray, curve: np.ndarray, error: np.ndarray, **style: Any) -> Line2D:
    """Draw a curve with a band of one estimated error to either side, if the error is known."""
    (line,) = ax.plot(omega, curve, **style)
    ax.fill_between(omega, curve - error, curve + error, color=line.get_color(), alpha=0.25, lw=0)
    return line


def _note_on_errors(spectra: Sequence[Spectrum]) -> str:
    checked = all(spectrum.entry.status.checked for spectrum in spectra)
    return "estimated errors" if checked else "errors unknown"


def poles(spectra: Sequence[Spectrum], view: View) -> Figure:
    """Draw the selected poles as sticks under the broadened curve, both with their errors."""
    refuse_too_many_panels(spectra)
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
        sticks, name = _draw_sticks(right, spectrum)
        labels = [str(line.get_label()), name]
        right.legend(
            [line, sticks],
            labels,
            title=_note_on_errors([spectrum]),
            frameon=False,
            fontsize=9,
            title_fontsize=9,
        )
    axes[-1].set_xlabel(omega_label(spectra[0]))
    return figure


def _draw_sticks(ax: Axes, spectrum: Spectrum) -> tuple[ErrorbarContainer, str]:
    """Draw the selected poles, and return their handle and their text for the legend."""
    ax.vlines(spectrum.omega, 0, spectrum.weight, color=COLOURS[1])
    omega, weight, checked = spectrum.omega, spectrum.weight, spectrum.entry.status.checked
    xerr, yerr = (spectrum.omega_error, spectrum.weight_error) if checked else (spectrum.error_bound, None)
    sticks = ax.errorbar(omega, weight, yerr, xerr, fmt="o", ms=3.5, lw=0.8, capsize=1.5, color=COLOURS[1])
    name = "poles, with bounds on their positions"
    if checked:
        ax.plot(omega[~spectrum.resolved], weight[~spectrum.resolved], "wo", ms=2, zorder=3)
        name = "poles; hollow: not resolved"
    ax.set(ylabel="weight of a pole", ylim=(0, 1.25 * weight.max(initial=0) or 1))
    return sticks, name


def curves(spectra: Sequence[Spectrum], view: View) -> Figure:
    """Draw the broadened curves with their errors. All temperatures of one operator share a panel."""
    groups: dict[str, list[Spectrum]] = {}
    for spectrum in sorted(spectra, key=lambda spectrum: spectrum.entry.temperature):
        groups.setdefault(f"{spectrum.label}, {chain(spectrum)}", []).append(spectrum)
    refuse_too_many_panels(groups)
    figure, axes = panels(len(groups), sharex=True)
    grid, eta = view.grid(spectra), view.width(spectra)
    for ax, group in zip(axes, groups.values(), strict=True):
        for spectrum, (colour, _) in zip(group, styles(), strict=False):
            curve, error = (
                spectrum.broadened(grid, eta, view.shape),
                spectrum.broadened_error(grid, eta, view.shape),
            )
            draw_curve(ax, grid, curve, error, color=colour, lw=1.2, label=temperature(spectrum))
        ax.set(ylabel=rf"$S(\omega)\ [1/{unit(spectra[0])}]$", ylim=(0, None), xlim=grid[[0, -1]])
        ax.set_title(title(min(group, key=lambda each: each.finished), with_temperature=False), fontsize=10)
        heading = rf"{view.shape.title()}, $\eta = {eta:g}$" + f"\n{_note_on_errors(group)}"
        ax.legend(title=heading, frameon=False, fontsize=9, title_fontsize=9)
    axes[-1].set_xlabel(omega_label(spectra[0]))
    return figure


def convergence(spectra: Sequence[Spectrum], view: View) -> Figure:
    """Draw the Ritz values against the step, without reorthogonalization (left) and with it (right)."""
    refuse_too_many_panels(spectra)
    figure, axes = panels(len(spectra), 2, sharey=True)
    grid = view.grid(spectra)
    for left, right, spectrum in zip(axes[::2], axes[1::2], spectra, strict=True):
        history = spectrum.history()
        tridiagonal = [(s.step, s.tridiagonal_omega, s.tridiagonal_weight) for s in history if not s.cycle]
        reorthogonalized = [(s.step, s.omega, s.weight) for s in history]
        sides = (left, tridiagonal, "tridiagonal matrix"), (right, reorthogonalized, "reorthogonalized")
        for ax, ritz_sets, name in sides:
            _draw_ritz_sets(ax, spectrum, ritz_sets)
            ax.set(xlabel="vectors in the basis", ylim=grid[[0, -1]])
            which_state = ", lowest state" if len(spectrum.entry.contributions) > 1 else ""
            ax.set_title(f"{name}{which_state}\n{title(spectrum)}", fontsize=10)
        left.set_ylabel(omega_label(spectrum))
    keys = [
        Line2D([], [], color=COLOURS[0], marker="o", ms=4, ls=""),
        Line2D([], [], color=COLOURS[1], lw=0.8),
    ]
    labels = ["Ritz values, larger with more weight", f"selected poles, {_note_on_errors(spectra)}"]
    figure.legend(keys, labels, loc="outside lower center", ncols=2, frameon=False)
    return figure


def _draw_ritz_sets(
    ax: Axes, spectrum: Spectrum, ritz_sets: Sequence[tuple[int, np.ndarray, np.ndarray]]
) -> None:
    """Draw each (step, omega, weight) as dots if above the weight cut, and the selected poles as lines."""
    for omega, error in zip(spectrum.omega, spectrum.omega_error, strict=True):
        ax.axhline(omega, color=COLOURS[1], lw=0.6, zorder=0)
        if error > 0:
            ax.axhspan(omega - error, omega + error, color=COLOURS[1], alpha=0.15, lw=0, zorder=0)
    for step, omega, weight in ritz_sets:
        shown = weight >= spectrum.findings.weight_cut
        size = 1 + 25 * np.sqrt(weight[shown] / spectrum.entry.recursion.total_weight)
        ax.scatter(np.full(len(size), step), omega[shown], size, COLOURS[0], lw=0)


def time(spectra: Sequence[Spectrum], view: View) -> Figure:
    """Draw C(t) with its error, and shade the times beyond those at which it is good.

    For a spectrum far from zero, the fast common phase is taken out, and the axis says so.
    """
    refuse_too_many_panels(spectra)
    figure, axes = panels(len(spectra), sharex=True)
    t = view.times(spectra)
    for ax, spectrum in zip(axes, spectra, strict=True):
        omega = carrier([spectrum]) if len(spectrum.findings.ritz_omega) else 0.0
        phase = rf"e^{{{omega:.12g}\,it}}\," if omega else ""
        C, error = np.exp(1j * omega * t) * spectrum.correlation(t), spectrum.correlation_error(t)
        draw_curve(ax, t, C.real, error, color=COLOURS[0], lw=1, label="real part")
        draw_curve(ax, t, C.imag, error, color=COLOURS[1], lw=1, label="imaginary part")
        verdict, end = "errors unknown", trusted_until(spectrum, t)
        if spectrum.entry.status.checked:
            reach = "throughout" if end == t[-1] else f"up to $t = {end:.3g}$"
            verdict = f"estimated error below {TRUSTED_WITHIN:.0%} {reach}"
            ax.axvspan(end, t[-1], color="gray", alpha=0.15, lw=0)
        size = abs(spectrum.total_weight) or 1.0
        ax.set(
            ylabel=rf"${phase}\langle A^\dagger(t)\, A \rangle$",
            xlim=t[[0, -1]],
            ylim=(-1.1 * size, 1.7 * size),
        )
        ax.set_title(title(spectrum), fontsize=10)
        ax.legend(title=verdict, frameon=False, fontsize=8, title_fontsize=8, ncols=2, loc="upper center")
    axes[-1].set_xlabel(rf"$t\ [1/{unit(spectra[0])}]$")
    return figure


def rescaled(spectra: Sequence[Spectrum], view: View) -> Figure:
    """Draw the weights over their intervals of Eq. (11), with one panel for each operator and momentum."""
    groups: dict[tuple, list[Spectrum]] = {}
    for spectrum in spectra:
        k, operator = continuum_momentum(spectrum), spectrum.entry.operator
        key = (spectrum.label,) if k is None else (operator.opname, round(k, 6), operator.ky)
        groups.setdefault(key, []).append(spectrum)
    refuse_too_many_panels(list(groups))
    figure, axes = panels(len(groups))
    for ax, group in zip(axes, groups.values(), strict=True):
        draw_rescaled(ax, group, view.lower_edge)
        ax.set_xlim(view.omega_min, view.omega_max)
    return figure


def draw_rescaled(
    ax: Axes, spectra: Sequence[Spectrum], lower_edge: float | None = None, power: int = 0
) -> None:
    """Draw the rescaled weights of several lengths, times ``omega**power``.

    Points that cannot be trusted are hollow. For the Heisenberg chain, the exact two-spinon curve is added.
    """
    by_length = sorted(spectra, key=lambda spectrum: spectrum.entry.operator.L)
    for spectrum, (colour, marker) in zip(by_length, styles(), strict=False):
        points = rescale(spectrum, lower_edge)
        x, y, good = points.omega, points.density * points.omega**power, points.trusted
        y_error = np.abs(points.density_error * points.omega**power)
        ax.errorbar(x, y, y_error, points.omega_error, fmt="none", color=colour, lw=0.7)
        ax.plot(x[good], y[good], marker, color=colour, ms=5, label=chain(spectrum))
        ax.plot(x[~good], y[~good], marker, color=colour, ms=5, mfc="none", mew=0.7)
    ax.plot([], [], "o", color="gray", mfc="none", ms=5, label="hollow: not to be trusted")
    first, k = spectra[0], continuum_momentum(spectra[0])
    J, opname = first.entry.operator.heisenberg_J, first.entry.operator.opname
    ax.set_yscale("linear" if power else "log")
    if J and k is not None and opname in _TIMES_SZ:
        omega = np.linspace(*two_spinon_bounds(k), 202)[1:-1]
        exact = _TIMES_SZ[opname] * two_spinon_structure_factor(k, omega) / J
        ax.plot(
            J * omega, exact * (J * omega) ** power, "k", lw=1, label=r"two spinons, $L = \infty$", zorder=0
        )
    heights = np.concatenate([np.asarray(line.get_ydata(), float) for line in ax.lines])
    if len(heights := heights[heights > 0]):  # The error bars of poor points must not set the range.
        ax.set_ylim(0 if power else heights.min() / 1.5, heights.max() * (1.15 if power else 1.5))
    quantity = r"$\omega\, w_n / \Delta_n$" if power else rf"$w_n / \Delta_n\ [1/{unit(first)}]$"
    ax.set(xlabel=omega_label(first), ylabel=quantity)
    momentum = "" if k is None else rf", $k = {k / np.pi:.3g}\,\pi$".replace("= 1\\,", "= ")
    ax.set_title(plain(opname)[:40] + momentum, fontsize=10)
    ax.legend(frameon=False, fontsize=8)


KINDS = {
    "poles": poles,
    "curves": curves,
    "convergence": convergence,
    "map": scan,
    "rescaled": rescaled,
    "neutron": neutron,
    "time": time,
}


def fitting_kind(spectra: Sequence[Spectrum], view: View) -> str:
    """The default of ``--kind``. Several lengths are rescaled if they can be, and many momenta make a map.

    Several temperatures are compared by their curves.
    """
    operators = [spectrum.entry.operator for spectrum in spectra]
    if len({A.L for A in operators}) > 1 and not any(spectrum.entry.is_purified for spectrum in spectra):
        edge_is_known = view.lower_edge is not None or all(
            A.heisenberg_J and A.k is not None for A in operators
        )
        momenta = {round(continuum_momentum(spectrum) or 0, 6) for spectrum in spectra}
        if edge_is_known and len(momenta) < _SCAN_FROM:
            return "rescaled"
    if len({tuple(A.q) for A in operators if A.q is not None}) >= _SCAN_FROM:
        try:
            components(spectra)
        except InputError:  # The spectra do not add up to a neutron intensity.
            return "map"
        return "neutron"
    if len({A.k for A in operators} - {None}) >= _SCAN_FROM:
        return "map"
    several_temperatures = len({spectrum.entry.temperature for spectrum in spectra}) > 1
    return "curves" if several_temperatures or spectra[0].entry.is_purified else "poles"

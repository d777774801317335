"""The four pictures of ``plot``."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..errors import InputError
from ..exact import two_spinon_bounds, two_spinon_structure_factor
from ..spectrum.rescaling import continuum_momentum, rescale
from ..spectrum.result import Spectrum
from .style import COLOURS, chain, omega_label, panels, styles, title, unit

_MOST_PANELS = 12
_HATCHED_FROM = 0.05
_HATCHING = f"hatched: estimated error above {_HATCHED_FROM:.0%} of that k's peak"
_TIMES_SZ = {"Sz": 1, "Sx": 1, "Sy": 1, "Sp": 2, "Sm": 2, "Sigmaz": 4, "Sigmax": 4, "Sigmay": 4}
"""A singlet's weights for each operator, over those for S^z."""


@dataclass(frozen=True)
class View:
    """What the command line can choose; None leaves it to the data."""

    eta: float | None = None
    shape: Literal["lorentzian", "gaussian"] = "lorentzian"
    omega_max: float | None = None
    lower_edge: float | None = None

    def width(self, spectra: Sequence[Spectrum]) -> float:
        return self.eta or float(f"{spectra[0].entry.record.footing.scale / 4:.1g}")

    def grid(self, spectra: Sequence[Spectrum]) -> np.ndarray:
        """Frequencies that hold zero and 99.5% of all weight."""
        omega = np.concatenate([spectrum.findings.ritz_omega for spectrum in spectra])
        weight = np.concatenate([spectrum.findings.ritz_weight for spectrum in spectra])
        order, margin = np.argsort(omega), 4 * self.width(spectra)
        low, high = omega[order][
            np.searchsorted(np.cumsum(weight[order]), weight.sum() * np.array([0.001, 0.996]))
        ]
        low = low - margin if low < margin / 4 else 0.0
        high = max(high + margin, 0.0) if self.omega_max is None else self.omega_max
        if high <= low:
            raise InputError(f"--omega-max is {high:g}, below all weight. Give one above {low:g}.")
        return np.linspace(low, high, int(np.clip(5 * (high - low) / self.width(spectra), 800, 20_000)))


def _one_panel_each(spectra: Sequence) -> None:
    if len(spectra) > _MOST_PANELS:
        raise InputError(f"That would be {len(spectra)} panels. Choose up to {_MOST_PANELS} with --spectrum.")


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
    _one_panel_each(spectra)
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
    _one_panel_each(spectra)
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
                size = 1 + 25 * np.sqrt(weight[shown] / spectrum.entry.record.total_weight)
                ax.scatter(np.full(len(size), step), omega[shown], size, COLOURS[0], lw=0)
            ax.set(xlabel="vectors in the basis", ylim=grid[[0, -1]])
            of_whom = ", lowest state" if len(spectrum.entry.parts) > 1 else ""
            ax.set_title(f"{name}{of_whom}\n{title(spectrum)}", fontsize=10)
        left.set_ylabel(omega_label(spectrum))
    keys = [
        Line2D([], [], color=COLOURS[0], marker="o", ms=4, ls=""),
        Line2D([], [], color=COLOURS[1], lw=0.8),
    ]
    labels = ["Ritz values, larger with more weight", f"selected poles, {_errors_are(spectra)}"]
    figure.legend(keys, labels, loc="outside lower center", ncols=2, frameon=False)
    return figure


def scan(spectra: Sequence[Spectrum], view: View) -> Figure:
    """S(k, omega) as a map, with one panel for each operator, length and transverse momentum."""
    groups: dict[str, dict[float, Spectrum]] = {}
    for spectrum in spectra:
        if spectrum.k is not None:
            name = spectrum.label.replace(f" l={spectrum.entry.subject.l}", "").replace("$", "")[:40]
            groups.setdefault(f"{name}, {chain(spectrum)}", {})[round(spectrum.k / np.pi, 12)] = spectrum
    if not groups or min(map(len, groups.values())) < 2:
        raise InputError("A map needs at least two momenta. Run with a list under operator.k, or with 'all'.")
    _one_panel_each(list(groups))
    figure, axes = panels(len(groups))
    grid, eta = view.grid(spectra), view.width(spectra)
    for ax, (name, by_k) in zip(axes, groups.items(), strict=True):
        first = next(iter(by_k.values()))
        if first.entry.subject.periodic and len(by_k) == first.entry.subject.L and 0 in by_k:
            by_k[2.0] = by_k[0]
        k = np.array(sorted(by_k))
        S = np.array([by_k[key].broadened(grid, eta, view.shape) for key in k]).T
        mesh = ax.pcolormesh(k, grid, S, cmap="magma", norm=PowerNorm(0.5, vmin=0), rasterized=True)
        figure.colorbar(mesh, ax=ax, label=rf"$S(k, \omega)\ [1/{unit(first)}]$")
        error = np.array([by_k[key].broadened_error(grid, eta, view.shape) for key in k]).T
        _hatch(ax, k, grid, error > _HATCHED_FROM * S.max(axis=0) + 1e-9 * S.max())
        ax.text(
            0.99,
            0.98,
            _HATCHING if np.isfinite(error).all() else "errors unknown",
            color="white",
            fontsize=7,
            ha="right",
            va="top",
            transform=ax.transAxes,
        )
        if J := first.entry.subject.heisenberg_J:
            fine = np.linspace(k[0], k[-1], 401)
            lower, upper = two_spinon_bounds(np.pi * fine)
            ax.plot(fine, J * lower, color="white", ls="--", lw=1, label="two-spinon\nbounds")
            ax.plot(fine, J * upper, color="white", ls="--", lw=1)
            ax.legend(frameon=False, labelcolor="white", loc="upper left", fontsize=9)
        ax.set(xlabel=r"$k\ [\pi / \mathrm{unit\ cell}]$", ylabel=omega_label(first), ylim=grid[[0, -1]])
        state = "" if all(s.finished for s in by_k.values()) else " (unfinished)"
        ax.set_title(rf"{name}, {view.shape.title()} $\eta = {eta:g}${state}", fontsize=10)
    return figure


def _hatch(ax: Axes, k: np.ndarray, omega: np.ndarray, doubtful: np.ndarray) -> None:
    """Over the cells [omega, k] of a map."""
    middles = (k[1:] + k[:-1]) / 2
    edges = [2 * k[0] - middles[0], *middles, 2 * k[-1] - middles[-1]]
    for left, right, where in zip(edges, edges[1:], doubtful.T, strict=False):
        ax.fill_betweenx(omega, left, right, where=where, facecolor="none", edgecolor="c", hatch="////", lw=0)
    ax.set_xlim(edges[0], edges[-1])


def rescaled(spectra: Sequence[Spectrum], view: View) -> Figure:
    """weight / Delta of several lengths, with one panel for each operator and momentum."""
    groups: dict[tuple, list[Spectrum]] = {}
    for spectrum in spectra:
        k = continuum_momentum(spectrum)
        key = (
            (spectrum.label,)
            if k is None
            else (spectrum.entry.subject.opname, round(k, 6), spectrum.entry.subject.ky)
        )
        groups.setdefault(key, []).append(spectrum)
    _one_panel_each(list(groups))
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
        sorted(spectra, key=lambda s: s.entry.subject.L), styles(), strict=False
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
    if (J := first.entry.subject.heisenberg_J) and k is not None and first.entry.subject.opname in _TIMES_SZ:
        omega = np.linspace(*two_spinon_bounds(k), 202)[1:-1]
        exact = _TIMES_SZ[first.entry.subject.opname] * two_spinon_structure_factor(k, omega) / J
        ax.plot(
            J * omega, exact * (J * omega) ** power, "k", lw=1, label=r"two spinons, $L = \infty$", zorder=0
        )
    heights = np.concatenate([np.asarray(line.get_ydata(), float) for line in ax.lines])
    if len(heights := heights[heights > 0]):  # the bars of poor points must not set the range
        ax.set_ylim(0 if power else heights.min() / 1.5, heights.max() * (1.15 if power else 1.5))
    quantity = r"$\omega\, w_n / \Delta_n$" if power else rf"$w_n / \Delta_n\ [1/{unit(first)}]$"
    ax.set(xlabel=omega_label(first), ylabel=quantity)
    name = first.entry.subject.opname.replace("$", "")[:40]
    ax.set_title(
        name + ("" if k is None else rf", $k = {k / np.pi:.3g}\,\pi$".replace("= 1\\,", "= ")), fontsize=10
    )
    ax.legend(frameon=False, fontsize=8)


KINDS = {"poles": poles, "convergence": convergence, "map": scan, "rescaled": rescaled}


def fitting_kind(spectra: Sequence[Spectrum], view: View) -> str:
    """Several lengths are rescaled, if their lower edge is known; a scan is mapped."""
    if len({s.entry.subject.L for s in spectra}) > 1:
        known = view.lower_edge is not None or all(
            s.entry.subject.heisenberg_J and s.k is not None for s in spectra
        )
        if known and len({round(continuum_momentum(s) or 0, 6) for s in spectra}) < 4:
            return "rescaled"
    return "map" if len({s.k for s in spectra} - {None}) >= 4 else "poles"

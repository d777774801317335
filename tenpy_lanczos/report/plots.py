"""Whole pictures: those of the command ``plot``, which `KINDS` lists, and those of a `Map` or a `Spectrum`.

Each function here sorts spectra into panels. `maps` and `curves` draw what is in a panel.
"""

from collections.abc import Callable, Hashable, Iterable, Sequence
from contextlib import suppress
from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..errors import InputError
from ..parameters import declaring
from ..parameters.cleaning import parse_momentum
from ..results.maps import Map
from ..results.neutrons import Spins, intensity
from ..results.output import Output, maps_of
from ..results.photoemission import spectral_functions
from ..results.rescaling import continuum_momentum
from ..results.spectra import Spectrum
from .curves import draw_correlation, draw_curves, draw_poles, draw_rescaled, draw_ritz_sets, note_on_errors
from .heisenberg import has_known_edge
from .maps import MapStyle, draw_cuts, draw_intensity, draw_map, name_of_map
from .style import (
    COLOURS,
    chain,
    curve_label,
    momentum_of,
    new_axes,
    omega_label,
    panels,
    short_label,
    temperature,
    time_label,
    title,
)
from .view import View, require_curves

_SCAN_FROM = 4
"""From this many momenta on, the default picture is a map."""
_MOST_PANELS = 12
"""A figure with more rows of panels is refused as unreadable."""
_SAME_KY = 1e-3


def plot_map(whole: Map, ax: Axes | None, ky: Any, style: MapStyle, view: View) -> Axes:
    """`Map.plot`. A single momentum makes no map, and is drawn as a spectrum."""
    by_ky = _of_each_ky(whole, ky, ax)
    axes = _axes_for(ax, len(by_ky))
    for panel, spectra in zip(axes, by_ky, strict=True):
        if _has_two_momenta(spectra):
            draw_map(panel, Map(spectra), view.broadening(whole.spectra), style)
        else:
            plot_spectrum(spectra[0], panel, None, None, style.annotate, view)
    return axes[0]


def plot_cuts(
    whole: Map, ax: Axes | None, momenta: Any, omega: Any, ky: Any, annotate: bool, view: View
) -> Axes:
    """`Map.plot_cuts`."""
    if (momenta is None) == (omega is None):
        raise InputError("plot_cuts needs either momenta or omega, which say where to cut the map.")
    by_ky, broadening = _of_each_ky(whole, ky, ax), view.broadening(whole.spectra)
    axes = _axes_for(ax, len(by_ky))
    for panel, spectra in zip(axes, by_ky, strict=True):
        if omega is None:
            chosen = Map(spectra).at(momenta).spectra
            chosen = [each for each in chosen if each.operator.ky == spectra[0].operator.ky]
            draw_curves(panel, chosen, broadening, [*map(momentum_of, chosen)])
            panel.set_title(name_of_map(spectra[0]), fontsize=10)
        else:
            _require_two_momenta([spectra])
            draw_cuts(panel, Map(spectra), broadening._replace(omega=_frequencies(omega)))
        if not annotate:
            _without_notes(panel)
    return axes[0]


def _frequencies(omega: Any) -> np.ndarray:
    return np.array(declaring.each(declaring.real())(omega, "omega"))


def _of_each_ky(whole: Map, ky: Any, ax: Axes | None) -> list[list[Spectrum]]:
    by_ky = _grouped(whole.spectra, lambda spectrum: spectrum.operator.ky)
    require_curves(whole.spectra, "The run")
    choices = ", ".join(f"{each[0].operator.ky:.4g}" for each in by_ky if whole.ky is not None) or "none"
    if ky is not None:
        ky = parse_momentum(ky, "ky")
        by_ky = [each for each in by_ky if whole.ky is not None and abs(each[0].operator.ky - ky) < _SAME_KY]
    if not by_ky or (ax is not None and len(by_ky) > 1):
        raise InputError(
            f"One pair of axes shows one ky of this map, which has {choices}. Choose it with ky=."
        )
    return by_ky


def plot_spectrum(
    spectrum: Spectrum, ax: Axes | None, kind: str | None, label: str | None, annotate: bool, view: View
) -> Axes:
    """`Spectrum.plot`."""
    kind = declaring.one_of("poles", "curves", "time")(
        kind or ("curves" if label else fitting_kind([spectrum], view)), "kind"
    )
    require_curves([spectrum], f"The run of {spectrum.label}")
    (ax,) = _axes_for(ax, 1)
    if kind == "time":
        draw_correlation(ax, spectrum, view.times([spectrum]))
    elif kind == "curves":
        momentum = "" if spectrum.k is None else f", {momentum_of(spectrum)}"
        label = label or f"{short_label(spectrum)}{momentum}, {temperature(spectrum)}"
        draw_curves(ax, [spectrum], view.broadening([spectrum]), [label])
    else:
        draw_poles(ax, spectrum, view.broadening([spectrum]))
    if not annotate:
        _without_notes(ax)
        if kind == "time":
            ax.set_xlabel(time_label(spectrum, annotate))
        else:
            ax.set(xlabel=omega_label(spectrum, annotate), ylabel=curve_label(spectrum, "", annotate))
    return ax


def _without_notes(ax: Axes) -> None:
    ax.set_title("")
    if legend := ax.get_legend():
        legend.set_title("")


def _axes_for(ax: Any, rows: int) -> list[Axes]:
    if ax is not None and not isinstance(ax, Axes):
        raise InputError(f"ax is {ax!r:.60}. Give one pair of matplotlib's axes, and any broadening as eta=.")
    return new_axes(rows) if ax is None else [ax]


def refuse_rival_maps(outputs: Sequence[Output]) -> None:
    """Outputs can add momenta k to one map. They cannot repeat one, or share a path of wave vectors."""

    def place(spectrum: Spectrum) -> Hashable:
        return (
            (name_of_map(spectrum), spectrum.label) if spectrum.operator.q is None else temperature(spectrum)
        )

    columns = [{place(spectrum) for whole in output.maps for spectrum in whole.spectra} for output in outputs]
    if any(first & second for first, second in combinations(columns, 2)):
        raise InputError(
            "Two of these outputs would share a panel, since they hold the same map, or wave vectors at the "
            "same temperature. Plot them one by one, or side by side with Map.plot in Python."
        )


def maps(spectra: Sequence[Spectrum], view: View) -> Figure:
    """Draw a map for each operator, length, transverse momentum and temperature, from any of the outputs."""
    figure, axes = _panels_for(groups := _as_maps(spectra))
    for ax, group in zip(axes, groups, strict=True):
        draw_map(ax, Map(group), view.broadening(spectra))
    return figure


def cuts(spectra: Sequence[Spectrum], view: View, omega: Sequence[float] | None = None) -> Figure:
    """Draw each map along its momenta, at some frequencies."""
    if not omega:
        raise InputError("--kind cuts needs the frequencies. Give each with --cut-at.")
    figure, axes = _panels_for(groups := _as_maps(spectra))
    for ax, group in zip(axes, groups, strict=True):
        draw_cuts(ax, Map(group), view.broadening(spectra)._replace(omega=_frequencies(omega)))
    return figure


def _as_maps(spectra: Sequence[Spectrum]) -> list[list[Spectrum]]:
    groups = _grouped((spectrum for spectrum in spectra if spectrum.operator.is_wave), name_of_map)
    _require_two_momenta(groups := [group for group in groups if _has_two_momenta(group)])
    return groups


def photoemission(spectra: Sequence[Spectrum], view: View) -> Figure:
    """Draw A(k, omega - mu) for each two maps of a particle and of a hole."""
    if not (found := spectral_functions(maps_of(spectra))):
        raise InputError("There are no two maps of a fermion and of its adjoint, such as Cdu and Cu.")
    return maps([spectrum for whole in found for spectrum in whole.spectra], view)


def neutron(spectra: Sequence[Spectrum], view: View) -> Figure:
    """Draw the sum of the three spin components along the wave vectors, at each temperature."""
    groups = _grouped(_from_cold_to_hot(spectra), temperature)
    _require_two_momenta(columns := [Spins(group).basis[0] for group in groups])
    figure, axes = _panels_for(groups)
    broadening = view.broadening(spectra)
    for ax, group, own in zip(axes, groups, columns, strict=True):
        S, error = (intensity(group, broadening, is_error=is_error) for is_error in (False, True))
        warm = f", {temperature(group[0])}" if group[0].run.temperature else ""
        draw_intensity(ax, "$S^{xx} + S^{yy} + S^{zz}$" + warm, Map(own), S, error, broadening)
    return figure


def poles(spectra: Sequence[Spectrum], view: View) -> Figure:
    figure, axes = _panels_for(spectra, sharex=True)
    for ax, spectrum in zip(axes, spectra, strict=True):
        draw_poles(ax, spectrum, view.broadening(spectra))
    return _with_one_xlabel(figure, axes)


def curves(spectra: Sequence[Spectrum], view: View) -> Figure:
    """All temperatures of one operator share a panel."""
    groups = _grouped(_from_cold_to_hot(spectra), lambda spectrum: (spectrum.label, chain(spectrum)))
    figure, axes = _panels_for(groups, sharex=True)
    for ax, group in zip(axes, groups, strict=True):
        draw_curves(ax, group, view.broadening(spectra), [*map(temperature, group)])
    return _with_one_xlabel(figure, axes)


def time(spectra: Sequence[Spectrum], view: View) -> Figure:
    (figure, axes), t = _panels_for(spectra, sharex=True), view.times(spectra)
    for ax, spectrum in zip(axes, spectra, strict=True):
        draw_correlation(ax, spectrum, t)
    return _with_one_xlabel(figure, axes)


def convergence(spectra: Sequence[Spectrum], view: View) -> Figure:
    """Draw the Ritz values against the step, without reorthogonalization (left) and with it (right)."""
    figure, axes = _panels_for(spectra, 2, sharey=True)
    grid = view.grid(spectra)
    for left, right, spectrum in zip(axes[::2], axes[1::2], spectra, strict=True):
        history = spectrum.history()
        tridiagonal = [(s.step, s.tridiagonal_omega, s.tridiagonal_weight) for s in history if not s.cycle]
        reorthogonalized = [(s.step, s.omega, s.weight) for s in history]
        sides = (left, tridiagonal, "tridiagonal matrix"), (right, reorthogonalized, "reorthogonalized")
        for ax, ritz_sets, name in sides:
            draw_ritz_sets(ax, spectrum, ritz_sets)
            ax.set(xlabel="vectors in the basis", ylim=grid[[0, -1]])
            which_state = ", lowest state" if len(spectrum.evaluation.entries[0].contributions) > 1 else ""
            ax.set_title(f"{name}{which_state}\n{title(spectrum)}", fontsize=10)
        left.set_ylabel(omega_label(spectrum))
    keys = [
        Line2D([], [], color=COLOURS[0], marker="o", ms=4, ls=""),
        Line2D([], [], color=COLOURS[1], lw=0.8),
    ]
    labels = ["Ritz values, larger with more weight", f"selected poles, {note_on_errors(spectra)}"]
    figure.legend(keys, labels, loc="outside lower center", ncols=2, frameon=False)
    return figure


def rescaled(spectra: Sequence[Spectrum], view: View) -> Figure:
    """Draw the weights over their intervals of Eq. (11), with one panel for each operator and momentum."""

    def panel_of(spectrum: Spectrum) -> Hashable:
        k, A = continuum_momentum(spectrum), spectrum.operator
        return spectrum.label if k is None else (A.opname, round(k, 6), A.ky)

    groups = _grouped(spectra, panel_of)
    figure, axes = _panels_for(groups)
    for ax, group in zip(axes, groups, strict=True):
        draw_rescaled(ax, group, view.lower_edge)
        ax.set_xlim(view.omega_min, view.omega_max)
    return figure


KINDS: dict[str, Callable[..., Figure]] = {
    "poles": poles,
    "curves": curves,
    "convergence": convergence,
    "map": maps,
    "rescaled": rescaled,
    "cuts": cuts,
    "neutron": neutron,
    "photoemission": photoemission,
    "time": time,
}


def fitting_kind(spectra: Sequence[Spectrum], view: View) -> str:
    """The default of ``--kind``. Several lengths are rescaled if they can be, and many momenta make a map.

    Several temperatures are compared by their curves.
    """
    operators = [spectrum.operator for spectrum in spectra]
    if len({spectrum.run.L for spectrum in spectra}) > 1 and not any(
        spectrum.run.is_purified or spectrum.run.is_infinite for spectrum in spectra
    ):
        edge_is_known = view.lower_edge is not None or all(map(has_known_edge, spectra))
        momenta = {round(continuum_momentum(spectrum) or 0, 6) for spectrum in spectra}
        if edge_is_known and len(momenta) < _SCAN_FROM:
            return "rescaled"
    along_q = len({tuple(A.q) for A in operators if A.q is not None}) >= _SCAN_FROM
    if along_q or len({A.k for A in operators} - {None}) >= _SCAN_FROM:
        if 2 * len(spectral_functions(all_maps := maps_of(spectra))) == len(all_maps):
            return "photoemission"
        with suppress(InputError):  # The spectra need not add up to a neutron intensity.
            if along_q and Spins(spectra):
                return "neutron"
        return "map"
    if all(spectrum.run.converge and spectrum.run.converge.t_max for spectrum in spectra):
        return "time"
    several_temperatures = len({spectrum.run.temperature for spectrum in spectra}) > 1
    return "curves" if several_temperatures or spectra[0].run.is_purified else "poles"


def _grouped(spectra: Iterable[Spectrum], key: Callable[[Spectrum], Hashable]) -> list[list[Spectrum]]:
    groups: dict[Hashable, list[Spectrum]] = {}
    for spectrum in spectra:
        groups.setdefault(key(spectrum), []).append(spectrum)
    return list(groups.values())


def _from_cold_to_hot(spectra: Sequence[Spectrum]) -> list[Spectrum]:
    return sorted(spectra, key=lambda spectrum: spectrum.run.temperature)


def _panels_for(rows: Sequence[Any], columns: int = 1, **shared: Any) -> tuple[Figure, list[Axes]]:
    if len(rows) > _MOST_PANELS:
        raise InputError(f"That would be {len(rows)} panels. Choose up to {_MOST_PANELS} with --spectrum.")
    return panels(len(rows), columns, **shared)


def _with_one_xlabel(figure: Figure, axes: Sequence[Axes]) -> Figure:
    for ax in axes[:-1]:
        ax.set_xlabel("")
    return figure


def _has_two_momenta(spectra: Sequence[Spectrum]) -> bool:
    return len({spectrum.label for spectrum in spectra}) > 1


def _require_two_momenta(maps: Sequence[Sequence[Spectrum]]) -> None:
    if not (maps and all(map(_has_two_momenta, maps))):
        raise InputError(
            "A map needs at least two momenta. Run with a list under operator.k or operator.q, or with 'all'."
        )

"""The look that all pictures share."""

import itertools
import re
from collections.abc import Callable, Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..results.spectra import Spectrum
from .heisenberg import is_in_units_of_J

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
"""Okabe and Ito's palette, which stays distinct under colour blindness."""
_MARKERS = "osD^vP<X"


def styles() -> Iterator[tuple[str, str]]:
    """A colour and a marker for each set of points."""
    return zip(itertools.cycle(COLOURS), itertools.cycle(_MARKERS))


def plain(text: str) -> str:
    """Remove from a label whatever would make matplotlib take it for a formula."""
    return text.replace("$", "").replace("\\", "")


def panels(
    rows: int, columns: int = 1, new_figure: Callable[..., Figure] = Figure, **shared: bool
) -> tuple[Figure, list[Axes]]:
    figure = new_figure(figsize=(1.0 + 4.4 * columns, 0.8 + 2.7 * rows), dpi=160, layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)  # type: ignore[call-overload]
    for ax in axes:
        ax.tick_params(which="both", direction="in", top=True)
    return figure, axes


def new_axes(rows: int = 1) -> list[Axes]:
    """Panels in a figure of pyplot's, which a notebook or ``plt.show()`` then displays."""
    import matplotlib.pyplot  # The command needs no window, and so no backend.

    return panels(rows, new_figure=matplotlib.pyplot.figure)[1]


def unit(spectrum: Spectrum) -> str:
    """The unit of energy in TeX: J for the Heisenberg chain with J = 1, and otherwise a general word."""
    return "J" if is_in_units_of_J(spectrum) else r"\mathrm{energy}"


def omega_label(spectrum: Spectrum) -> str:
    return r"$\omega\ [J]$" if unit(spectrum) == "J" else r"$\omega$ [energy unit of $H$]"


def title(spectrum: Spectrum, with_temperature: bool = True) -> str:
    """The title of a panel that shows one spectrum. Long numbers and labels are shortened."""
    label = plain(spectrum.label)
    if spectrum.operator.q is not None:
        label = re.sub(r"\d+\.\d{4,}", lambda number: f"{float(number[0]):.4g}", label)
    label = label if len(label) < 40 else f"{label[:18]}...{label[-18:]}"
    momentum = "" if spectrum.k is None else rf", $k = {spectrum.k / np.pi:.3g}\,\pi$"
    state = "" if spectrum.finished else " (unfinished)"
    warm = f", {temperature(spectrum)}" if spectrum.run.temperature and with_temperature else ""
    return f"{label}{momentum}, {chain(spectrum)}{warm}, {spectrum.run.method}{state}".replace("= 1\\,", "= ")


def chain(spectrum: Spectrum) -> str:
    """The boundary conditions and the length, as in ``ring $L = 16$``."""
    if spectrum.run.is_infinite:
        return r"$L = \infty$"
    return f"{'ring' if spectrum.run.periodic else 'open'} $L = {int(spectrum.run.L)}$"


def temperature(spectrum: Spectrum) -> str:
    return f"$T = {spectrum.run.temperature:g}$".replace("inf", r"\infty")

"""The look that all pictures share."""

import itertools
import re
from collections.abc import Callable, Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..results.broadening import Broadening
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


def unit(spectrum: Spectrum) -> str | None:
    """The unit of energy for a label: the user's, or J for the Heisenberg chain with J = 1."""
    if given := spectrum.run.energy_unit:
        return given.replace("$", r"\$")
    return "$J$" if is_in_units_of_J(spectrum) else None


def per_energy(spectrum: Spectrum, numerator: str = "1") -> str:
    return f"[{numerator}/{unit(spectrum) or 'energy'}]"


def omega_label(spectrum: Spectrum, annotate: bool = True) -> str:
    """Without ``annotate``, only the user's own unit stays."""
    name = r"$\omega$" if spectrum.evaluation.mu is None else r"$\omega - \mu$"
    return f"{name} [{unit(spectrum) or 'energy unit of $H$'}]" if has_units(spectrum, annotate) else name


def curve_label(spectrum: Spectrum, momentum: str = "", annotate: bool = True) -> str:
    name = rf"${'S' if spectrum.evaluation.mu is None else 'A'}({momentum}{', ' * bool(momentum)}\omega)$"
    return f"{name} {per_energy(spectrum)}" if has_units(spectrum, annotate) else name


def time_label(spectrum: Spectrum, annotate: bool = True) -> str:
    numerator = r"$\hbar$" if spectrum.run.energy_unit else "1"
    return f"$t$ {per_energy(spectrum, numerator)}" if has_units(spectrum, annotate) else "$t$"


def has_units(spectrum: Spectrum, annotate: bool) -> bool:
    return annotate or bool(spectrum.run.energy_unit)


def with_unit(text: str, spectrum: Spectrum) -> str:
    """An energy in a title or a legend."""
    return f"{text} {unit(spectrum)}" if spectrum.run.energy_unit else text


def name_of(broadening: Broadening, spectrum: Spectrum) -> str:
    width = (
        r"$\eta(\omega)$"
        if callable(broadening.eta)
        else with_unit(rf"$\eta = {broadening.eta:g}$", spectrum)
    )
    return f"{broadening.shape.title()} {width}" + ", no elastic line" * (not broadening.elastic)


def title(spectrum: Spectrum, with_temperature: bool = True) -> str:
    """The title of a panel that shows one spectrum. Long numbers and labels are shortened."""
    label = short_label(spectrum)
    if spectrum.operator.q is not None:
        label = re.sub(r"\d+\.\d{4,}", lambda number: f"{float(number[0]):.4g}", label)
    label = label if len(label) < 40 else f"{label[:18]}...{label[-18:]}"
    momentum = "" if spectrum.k is None else f", {momentum_of(spectrum)}"
    state = "" if spectrum.finished else " (unfinished)"
    warm = f", {temperature(spectrum)}" if spectrum.run.temperature and with_temperature else ""
    return f"{label}{momentum}, {chain(spectrum)}{warm}, {spectrum.run.method}{state}"


def short_label(spectrum: Spectrum) -> str:
    """It lacks the digits of k, which `momentum_of` gives in units of pi."""
    return re.sub(r" k=\S+", "", plain(spectrum.label))


def momentum_of(spectrum: Spectrum) -> str:
    if spectrum.k is None:
        return f"$q = ({', '.join(f'{x:.3g}' for x in np.asarray(spectrum.operator.q))})$"
    return rf"$k = {spectrum.k / np.pi:.3g}\,\pi$".replace("= 1\\,", "= ")


def chain(spectrum: Spectrum) -> str:
    """The boundary conditions and the length, as in ``ring $L = 16$``."""
    if spectrum.run.is_infinite:
        return r"$L = \infty$"
    return f"{'ring' if spectrum.run.periodic else 'open'} $L = {int(spectrum.run.L)}$"


def temperature(spectrum: Spectrum) -> str:
    T = spectrum.run.temperature
    return r"$T = \infty$" if np.isinf(T) else with_unit(f"$T = {T:g}$", spectrum) if T else "$T = 0$"

"""Curves with their errors, as plain columns that ``numpy.loadtxt`` and gnuplot read."""

import io
from collections.abc import Callable, Sequence

import numpy as np

from ..results.neutrons import components, neutron_intensity, neutron_intensity_error
from ..results.output import Output
from ..results.spectrum import Spectrum
from .view import View


def curve(output: Output, view: View) -> str:
    omega, eta = view.grid(output.spectra), view.width(output.spectra)

    def columns(spectrum: Spectrum) -> list[np.ndarray]:
        return [spectrum.broadened(omega, eta, view.shape), spectrum.broadened_error(omega, eta, view.shape)]

    heading = f"S(omega), {view.shape} with eta = {eta:g}"
    return _of_each(output, heading, {"omega": omega}, ("S", "error"), columns)


def green(output: Output, view: View) -> str:
    z = view.frequencies(output.spectra)

    def columns(spectrum: Spectrum) -> list[np.ndarray]:
        G = spectrum.green(z)
        return [G.real, G.imag, spectrum.green_error(z)]

    heading = "G(z) = <0|A^dag (z - H + E0)^-1 A|0>"
    return _of_each(output, heading, {"Re z": z.real, "Im z": z.imag}, ("Re G", "Im G", "error"), columns)


def correlation(output: Output, view: View) -> str:
    t = view.times(output.spectra)

    def columns(spectrum: Spectrum) -> list[np.ndarray]:
        C = spectrum.correlation(t)
        return [C.real, C.imag, spectrum.correlation_error(t)]

    return _of_each(output, "C(t) = <A^dag(t) A(0)>", {"t": t}, ("Re C", "Im C", "error"), columns)


def intensity(output: Output, view: View) -> str:
    omega, eta = view.grid(output.spectra), view.width(output.spectra)
    places = [f"q={np.asarray(at_q[0][1].entry.operator.q).tolist()}" for at_q in components(output.spectra)]
    both = [
        function(output, omega, eta, shape=view.shape)
        for function in (neutron_intensity, neutron_intensity_error)
    ]
    names = ["omega", *(f"{name} of {place}" for place in places for name in ("S", "error"))]
    heading = f"S^xx + S^yy + S^zz, {view.shape} with eta = {eta:g}"
    return _text(output, heading, names, [omega, *np.stack(both, axis=1).reshape(-1, len(omega))])


COLUMNS = {"curve": curve, "green": green, "correlation": correlation, "intensity": intensity}


def _of_each(
    output: Output,
    heading: str,
    axes: dict[str, np.ndarray],
    names: Sequence[str],
    columns: Callable[[Spectrum], list[np.ndarray]],
) -> str:
    all_names = [*axes, *(f"{name} of {spectrum.label}" for spectrum in output.spectra for name in names)]
    values = [column for spectrum in output.spectra for column in columns(spectrum)]
    return _text(output, heading, all_names, [*axes.values(), *values])


def _text(output: Output, heading: str, names: Sequence[str], columns: Sequence[np.ndarray]) -> str:
    warnings = dict.fromkeys(text for spectrum in output.spectra for text in spectrum.warnings)
    lines = [
        f"{heading}. Errors are estimates, and nan where they are unknown.",
        *(["UNFINISHED: the numbers may still change."] if not output.finished else []),
        *(f"WARNING: {text}" for text in warnings),
        *(f"column {n}: {name}" for n, name in enumerate(names, 1)),
    ]
    text = io.StringIO()
    np.savetxt(text, np.transpose(columns), "%.12g", header="\n".join(ascii(line)[1:-1] for line in lines))
    return text.getvalue()

"""The files that ``show`` writes.

The selected poles go into CSV or JSON. Curves and their errors go into plain columns, which ``numpy.loadtxt``
and gnuplot read.
"""

import csv
import io
import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from ..errors import InputError
from ..results.broadening import Broadening
from ..results.green import green_function, green_function_error
from ..results.neutrons import Spins
from ..results.neutrons import intensity as summed_over_spins
from ..results.output import Output
from ..results.spectra import Spectrum
from .digits import note_on_units
from .view import View

_JSON_KEYS = (
    *("label", "k", "ky", "l", "q", "L", "method", "symmetry", "chi_max", "finished", "stop_reason"),
    *("weight_cut", "residual_cut", "resolution", "limited_by"),
    *("total_weight", "first_moment", "captured_weight", "warnings"),
    *("elastic_weight", "elastic_weight_error", "energy_unit"),
    *("ritz_omega", "ritz_weight", "ritz_residual", "cross_labels", "cross_weight"),
)
"""The keys of `Spectrum.data` that the JSON file holds beside the poles."""
_CSV_HEADER = (
    *("label", "k", "omega", "weight", "residual", "step", "cycle", "error_bound", "finished"),
    *("omega_error", "weight_error", "resolved"),
)


# The poles, as CSV and JSON.


def _pole_columns(spectrum: Spectrum) -> dict[str, np.ndarray]:
    """The arrays that have one item for each pole, in the order of the CSV file."""
    poles, count = spectrum.findings.poles, len(spectrum.omega)
    return {
        "omega": spectrum.omega,
        "weight": spectrum.weight,
        "residual": spectrum.residual,
        "step": poles.step,
        "cycle": poles.cycle,
        "error_bound": spectrum.error_bound,
        "finished": np.full(count, spectrum.finished),
        "omega_error": spectrum.omega_error,
        "weight_error": spectrum.weight_error,
        "resolved": spectrum.resolved,
    }


def _for_spreadsheets(label: str) -> str:
    """Quote a label that starts with no letter, which a spreadsheet might take for a formula or a number."""
    return label if label[:1].isalpha() else "'" + label


def to_csv(output: Output) -> str:
    """The CSV text, with one row for each selected pole."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    units = {spectrum.run.energy_unit for spectrum in output.spectra} - {None}
    unit = [_for_spreadsheets(str(each)) for each in units]
    writer.writerow([*_CSV_HEADER, *["energy_unit"] * len(unit)])
    for spectrum in output.spectra:
        for row in zip(*(values.tolist() for values in _pole_columns(spectrum).values()), strict=True):
            writer.writerow([_for_spreadsheets(spectrum.label), spectrum.k, *row, *unit])
    return text.getvalue()


def to_json(output: Output) -> str:
    """The output as strict JSON. A number that is not finite is null, and a complex one is [real, imag]."""
    spectra = [
        _pole_columns(spectrum) | {key: spectrum.data[key] for key in _JSON_KEYS}
        for spectrum in output.spectra
    ]
    facts = {field.name: getattr(output, field.name) for field in fields(output)}
    return json.dumps(_for_json(facts | {"spectra": spectra}), indent=1, allow_nan=False) + "\n"


def _for_json(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _for_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_for_json(item) for item in (value.tolist() if isinstance(value, np.ndarray) else value)]
    if isinstance(value, complex):
        return _for_json([value.real, value.imag])
    return None if isinstance(value, float) and not np.isfinite(value) else value


# Curves, as plain columns.


def curve(output: Output, view: View) -> str:
    """The broadened S(omega) of each spectrum, and its error."""
    broadening = view.broadening(output.spectra)

    def columns(spectrum: Spectrum) -> list[np.ndarray]:
        return [spectrum.broadened(*broadening), spectrum.broadened_error(*broadening)]

    heading = f"S(omega), {_described(broadening)}"
    return _columns_of_each_spectrum(output, heading, {"omega": broadening.omega}, ("S", "error"), columns)


def _described(broadening: Broadening) -> str:
    return f"{broadening.shape} with eta = {broadening.eta:g}" + ", no elastic line" * (
        not broadening.elastic
    )


def green(output: Output, view: View) -> str:
    """G(z) of each spectrum, and its error."""
    z = view.frequencies(output.spectra)

    def columns(spectrum: Spectrum) -> list[np.ndarray]:
        G = spectrum.green(z)
        return [G.real, G.imag, spectrum.green_error(z)]

    heading = "G(z) = <0|A^dag (z - H + E0)^-1 A|0>"
    notes = [] if view.beta is None else list(_static_susceptibilities(output.spectra))
    return _columns_of_each_spectrum(
        output, heading, {"Re z": z.real, "Im z": z.imag}, ("Re G", "Im G", "error"), columns, notes
    )


def _static_susceptibilities(spectra: Sequence[Spectrum]) -> Iterator[str]:
    """Header lines with the value at nu = 0 of each bosonic operator at a temperature.

    It cannot be a row, because the columns hold only the part of A, which diverges there.
    """
    bosonic = [s for s in spectra if s.run.temperature and not s.operator.fermionic]
    if bosonic:
        yield (
            f"nu = 0 has no row. At the run's temperature {bosonic[0].run.temperature:.12g}, "
            "chi = int_0^(1/T) dtau <A^dag(tau) A>, with the elastic weight, is"
        )
    for spectrum in bosonic:
        yield f"static susceptibility of {spectrum.label}: {_susceptibility(spectrum, bosonic)}"


def _susceptibility(spectrum: Spectrum, candidates: Sequence[Spectrum]) -> str:
    for adjoint in (spectrum, *candidates):
        try:
            chi = -green_function([spectrum], [adjoint], 0.0).real.item()
        except InputError:
            continue
        return f"{chi:.12g} +- {green_function_error([spectrum], [adjoint], 0.0).item():.2g}"
    return "unknown without the finished spectra of A and its adjoint, in all sectors that they reach"


def correlation(output: Output, view: View) -> str:
    """C(t) of each spectrum, and its error."""
    t = view.times(output.spectra)

    def columns(spectrum: Spectrum) -> list[np.ndarray]:
        C = spectrum.correlation(t)
        return [C.real, C.imag, spectrum.correlation_error(t)]

    return _columns_of_each_spectrum(
        output, "C(t) = <A^dag(t) A(0)>", {"t": t}, ("Re C", "Im C", "error"), columns
    )


def intensity(output: Output, view: View) -> str:
    """The neutron intensity at each wave vector, and its error."""
    broadening, operators = (
        view.broadening(output.spectra),
        [A.operator for A in Spins(output.spectra).basis[0]],
    )
    q_labels = [f"k={A.k:.12g}" if A.q is None else f"q={A.q.tolist()}" for A in operators]
    both = [summed_over_spins(output.spectra, broadening, is_error=is_error) for is_error in (False, True)]
    alternating = np.stack(both, axis=1).reshape(-1, len(broadening.omega))
    names = ["omega", *(f"{name} of {q_label}" for q_label in q_labels for name in ("S", "error"))]
    heading = f"S^xx + S^yy + S^zz, {_described(broadening)}"
    return _format_columns(output, heading, names, [broadening.omega, *alternating])


def dispersion(output: Output, view: View) -> str:
    """The tallest inelastic peak at each momentum of one map, and its error."""
    if len(output.maps) != 1:
        raise InputError(f"--dispersion needs one map, not {len(output.maps)}. Use Map.dispersion in Python.")
    (whole,), broadening = output.maps, view.broadening(output.spectra)
    columns = whole.coordinates | whole.dispersion(broadening.eta, broadening.shape)._asdict()
    heading = f"The tallest inelastic peak, {_described(broadening)}"
    return _format_columns(output, heading, list(columns), list(columns.values()))


COLUMNS = {each.__name__: each for each in (curve, green, correlation, intensity, dispersion)}
"""The exports as plain columns, by their option of ``show``."""


def _columns_of_each_spectrum(
    output: Output,
    heading: str,
    axes: dict[str, np.ndarray],
    names: Sequence[str],
    columns: Callable[[Spectrum], list[np.ndarray]],
    notes: Sequence[str] = (),
) -> str:
    """The text with the ``axes`` first, and then the ``columns`` of one spectrum after another."""
    all_names = [*axes, *(f"{name} of {spectrum.label}" for spectrum in output.spectra for name in names)]
    values = [column for spectrum in output.spectra for column in columns(spectrum)]
    return _format_columns(output, heading, all_names, [*axes.values(), *values], notes)


def _format_columns(
    output: Output,
    heading: str,
    names: Sequence[str],
    columns: Sequence[np.ndarray],
    notes: Sequence[str] = (),
) -> str:
    """The columns under a header of comment lines, which are escaped to stay one line of ASCII each."""
    warnings = dict.fromkeys(text for spectrum in output.spectra for text in spectrum.warnings)
    lines = [
        f"{heading}. Errors are estimates, and nan where they are unknown.",
        *([note] if (note := note_on_units(output.spectra[0])) else []),
        *(["UNFINISHED: the numbers may still change."] if not output.finished else []),
        *(f"WARNING: {text}" for text in warnings),
        *notes,
        *(f"column {n}: {name}" for n, name in enumerate(names, 1)),
    ]
    text = io.StringIO()
    np.savetxt(text, np.transpose(columns), "%.12g", header="\n".join(ascii(line)[1:-1] for line in lines))
    return text.getvalue()

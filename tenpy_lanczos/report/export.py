"""The selected poles as CSV and JSON."""

import csv
import io
import json
from typing import Any

import numpy as np

from ..results.output import Output
from ..results.spectrum import Spectrum

_FACTS = (
    "label",
    "k",
    "ky",
    "l",
    "q",
    "L",
    "method",
    "symmetry",
    "chi_max",
    "finished",
    "stop_reason",
    "weight_cut",
    "residual_cut",
    "resolution",
    "limited_by",
)
_HEADER = (
    *("label", "k", "omega", "weight", "residual", "step", "cycle", "error_bound", "finished"),
    *("omega_error", "weight_error", "resolved"),
)
_SUMS = ("total_weight", "first_moment", "captured_weight")


def _columns(spectrum: Spectrum) -> dict[str, np.ndarray]:
    """In the order of the CSV file."""
    findings, count = spectrum.findings, len(spectrum.omega)
    return {
        "omega": spectrum.omega,
        "weight": spectrum.weight,
        "residual": spectrum.residual,
        "step": findings.poles.step,
        "cycle": findings.cycle,
        "error_bound": spectrum.error_bound,
        "finished": np.full(count, spectrum.finished),
        "omega_error": spectrum.omega_error,
        "weight_error": spectrum.weight_error,
        "resolved": spectrum.resolved,
    }


def _as_text(label: str) -> str:
    """A spreadsheet takes a cell that starts with anything but a letter for a formula, a number or a date."""
    return label if label[:1].isalpha() else "'" + label


def to_csv(output: Output) -> str:
    """One row for each pole."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(_HEADER)
    for spectrum in output.spectra:
        for row in zip(*(values.tolist() for values in _columns(spectrum).values()), strict=True):
            writer.writerow([_as_text(spectrum.label), spectrum.k, *row])
    return text.getvalue()


def to_json(output: Output) -> str:
    """Strict JSON: a number that is not known yet is null, and a complex one is [real, imaginary]."""
    spectra = []
    for spectrum in output.spectra:
        more = "warnings", "ritz_omega", "ritz_weight", "ritz_residual", "cross_labels", "cross_weight"
        spectra.append(_columns(spectrum) | {key: spectrum.data[key] for key in (*_FACTS, *_SUMS, *more)})
    return json.dumps(_plain(vars(output) | {"spectra": spectra}), indent=1, allow_nan=False) + "\n"


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | np.ndarray):
        return [_plain(item) for item in (value if isinstance(value, list) else value.tolist())]
    if isinstance(value, complex):
        return _plain([value.real, value.imag])
    return None if isinstance(value, float) and not np.isfinite(value) else value

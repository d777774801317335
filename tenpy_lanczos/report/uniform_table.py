"""The parts of the table that only an infinite system has."""

import numpy as np

from ..results.output import Output
from ..results.spectra import Spectrum
from ..results.uniform import UniformEvaluation
from .curve_table import bragg_lines, peaks
from .digits import decimals_for, energy_text, error_text, rounded
from .view import View

_SHOWN = 1e-3
"""A mean is shown if it reaches this size, and the entropy if it differs by this much from bond to bond."""


def uniform_state(output: Output) -> list[str]:
    first, length = output.spectra[0], f"correlation length {output.correlation_length or 0.0:.3g}"
    scale, energy = first.evaluation.model_scale, output.energy or 0.0
    if output.cooling:
        error = output.cooling["energy_error"]
        rows = [
            f"Uniform purification at T = {first.run.temperature:g}: thermal energy "
            f"{rounded(energy, error, decimals_for(scale, 10))} per site, error {error_text(error)}, {length}"
        ]
    else:
        rows = [
            f"Uniform ground state: E0 = {energy_text(energy, scale=scale)} per site, "
            f"two-site variance {output.variance:.1e}, {length}"
        ]
    if output.charges and not np.isnan(output.charges).all():
        rows.append(f"Charges per site: {_listed(output.charges)}")
    if output.chemical_potentials:
        rows.append(
            "Their chemical potentials, which the frequencies do not include: "
            f"{_listed(output.chemical_potentials, '.6g')}"
        )
    for name, values in (output.means or {}).items():
        if name == "entropy" and np.ptp(values) > _SHOWN:
            rows.append(
                f"In this state, the entanglement entropy left of each site of the cell: {_listed(values)}"
            )
        elif name != "entropy" and np.nanmax(np.abs(values)) > _SHOWN:
            rows.append(f"In this state, <{name}> on the sites of the cell: {_listed(values)}")
    return rows


def _listed(values: list[float] | np.ndarray, style: str = ".4f") -> str:
    return ", ".join(format(round(value, 12) + 0.0, style) for value in values)


def evolution(spectrum: Spectrum) -> str:
    """The size of the largest stage."""
    assert isinstance(evaluation := spectrum.evaluation, UniformEvaluation)
    if not (sets := evaluation.entry.sets):
        return "no source"
    main = max((record.main for record in sets), key=lambda series: (series.chi, series.time))
    unit = " multiplets" if spectrum.run.symmetry == "SU2" else ""
    steps = f"{main.count // 2} steps for C(t) up to t = {main.time:.3g}"
    return f"chi_max {main.chi}{unit} on a state of {main.state_chi}, {steps}"


def lines_and_peaks(spectrum: Spectrum) -> list[str]:
    """The isolated lines, and the maxima of the whole curve."""
    rows, layout = [], "{:>4}  {:<15} {:>8}  {:<15} {:>8} {:>8}"
    for n, weight in enumerate(spectrum.weight):
        omega_error, weight_error = spectrum.omega_error[n], spectrum.weight_error[n]
        row = layout.format(
            n + 1,
            rounded(spectrum.omega[n], omega_error, decimals_for(spectrum.evaluation.scale, 7)),
            error_text(omega_error),
            rounded(weight, weight_error, decimals_for(weight, 7)),
            error_text(weight_error),
            f"{weight / spectrum.total_weight:.2%}",
        )
        rows.append(row if spectrum.resolved[n] else f"{row} *")
    if rows:
        rows = ["Isolated lines:", layout.format("n", "omega", "error", "weight", "error", "share"), *rows]
    if not spectrum.resolved.all():
        rows.append("* Not resolved: this may be a blend of poles, or a narrow continuum.")
    if spectrum.evaluation.has_vectors and spectrum.total_weight > 0:
        eta = View().width([spectrum])
        rows += [
            f"<A^dag A> = {spectrum.total_weight:.6g}. The peaks of the curve at eta = {eta:g}:",
            *peaks(spectrum, eta),
        ]
    return rows + bragg_lines([spectrum])

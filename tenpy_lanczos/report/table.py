"""The text that ends a run, and that ``show`` prints."""

import textwrap
from collections.abc import Sequence
from itertools import groupby

import numpy as np

from ..krylov.cuts import is_elastic
from ..results.output import Output
from ..results.spectrum import Spectrum
from ..uncertainty.poles import gaps
from ..warning_kinds import RunWarning

_WIDTH = 100
_MOST_MEMBERS = 10
_MOST_TABLES = 3
"""For more wave vectors of a long path, each gets one row."""
_UNKNOWN_PATH = "Its spectra are known once all sites have finished."
_ENDINGS = {
    "N_steps": "all steps are done",
    "refits": "all steps and refits are done",
    "exhausted": "the Krylov space is exhausted",
    "converged": "the poles in the window meet residual_tol",
    "stalled": "the poles in the window have stopped improving, short of residual_tol",
    "empty": "A|0> = 0",
}
_CONVERGE_ENDINGS = {
    "converged": "converged to the tolerance",
    "N_steps": "not converged within N_steps",
    "chi_max": "not converged within chi_max",
    "max_states": "not converged within max_states",
    "empty": _ENDINGS["empty"],
}
_LIMITS = {
    "steps": "the number of steps",
    "chi": "the bond dimension of the vectors",
    "ground_state": "the ground state",
    "states": "the number of states",
}


def summary(output: Output) -> str:
    if output.variance is None:
        energy = "" if output.energy is None else f", E = {output.energy:.12f}"
        return f"Unfinished: DMRG has done {output.sweeps} sweep(s){energy}."
    noise = output.spectra[0].entry.recursion.reference.noise
    variance = f"{output.variance:.2e}" if output.variance > noise else f"below {noise:.0e}"
    parts = [f"Ground state: E0 = {output.energy:.12f}, energy variance {variance}"]
    parts[0] += "".join("\n" + line for line in _members(output))
    shared = output.spectra[0].entry.reference_warnings
    parts[0] += "".join("\n" + _warning(warning) for warning in shared)
    for _, grouped in groupby(output.spectra, lambda spectrum: spectrum.entry.path or spectrum):
        first, *others = spectra = list(grouped)
        is_long = len(others) >= _MOST_TABLES
        for spectrum in [first] if is_long else spectra:
            body = _path(spectra) if is_long else [*_heading(spectrum), *_poles(spectrum), *_checks(spectrum)]
            parts.append(
                "\n".join(
                    body
                    + [_warning(warning) for warning in spectrum.findings.warnings if warning not in shared]
                )
            )
    if not output.finished:
        done = np.mean([spectrum.entry.status.progress for spectrum in output.spectra])
        parts.append(f"Unfinished: about {done:.0%} of the work is done, and the poles may still change.")
    return _printable("\n\n".join(parts))


def _members(output: Output) -> list[str]:
    states = output.ground_states
    if len(states) < 2:
        return [f"Charges: {state['charges']}" for state in states if state["charges"]]
    missing = output.spectra[0].entry.missing_probability
    left_out = f", which leave out a probability of about {missing:.1e}" if missing else ""
    heading = [
        f"The spectra are sums over {len(states)} states{left_out}:",
        f"{'energy':>20}  probability  charges",
    ]
    rows = [f"{state['energy']:20.12f} {state['probability']:12.4g}  {state['charges']}" for state in states]
    return heading + (rows if len(rows) <= _MOST_MEMBERS else [*rows[:_MOST_MEMBERS], f"{'...':>20}"])


def _printable(text: str) -> str:
    """A colleague's file must not send control codes to the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else "?" for c in text)


def _warning(warning: RunWarning) -> str:
    return textwrap.fill(f"WARNING: {warning.text}", _WIDTH, subsequent_indent="  ", break_on_hyphens=False)


def _heading(spectrum: Spectrum) -> list[str]:
    entry, status = spectrum.entry, spectrum.entry.status
    momentum = "" if spectrum.k is None else f", k = {spectrum.k:.6f} = {spectrum.k / np.pi:.4g} pi"
    steps = " + ".join(str(len(cycle.vectors)) for cycle in entry.recursion.cycles) or "0"
    of_whom = " from the lowest state" if len(entry.contributions) > 1 else ""
    if entry.path is not None:
        of_whom = f" from the least accurate of {len(entry.path.site_labels)} sites"
    unit = " multiplets" if entry.symmetry == "SU2" else ""
    state = f"unfinished, {status.progress:.0%} done"
    if status.stop_reason:
        state = (_CONVERGE_ENDINGS if entry.converge else _ENDINGS)[status.stop_reason]
    return [
        f"{spectrum.label}{momentum}",
        f"{entry.method}, chi_max {entry.recursion.chi_max}{unit}, {steps} steps{of_whom}: {state}",
    ]


def _rounded(value: float, error: float, most_decimals: int) -> str:
    """Down to the leading digit of the error, or the one after that if it is a 1 or a 2."""
    decimals = most_decimals
    if error > 0:
        decimals = min(decimals, -int(np.floor(np.log10(error / 3))))
    return f"{round(value, decimals) + 0.0:.{max(decimals, 0)}f}"


def _error(error: float) -> str:
    return "unknown" if np.isnan(error) else f"{error:.1e}"


def _poles(spectrum: Spectrum) -> list[str]:
    if not len(spectrum.omega):
        if spectrum.entry.path and not spectrum.finished:
            return [_UNKNOWN_PATH]
        return ["No pole passes the cuts."] if spectrum.entry.has_vectors else []
    scale, checked = spectrum.entry.scale, spectrum.entry.status.checked
    omega_decimals = 10 + max(0, -int(np.log10(scale)))
    elastic = is_elastic(spectrum.omega, spectrum.residual, scale) & (spectrum.findings.elastic_weight > 0)
    share = spectrum.weight / (spectrum.total_weight - spectrum.findings.elastic_weight)
    marked = ~spectrum.resolved if checked else spectrum.error_bound > gaps(spectrum.omega) / 2
    layout = "{:>4}  {:<15} {:>8} {:>12}  {:<15} {:>8} {:>8} {:>9} {:>5}"
    rows = [
        layout.format("n", " omega", "error", "error bound", "weight", "error", "share", "residual", "step")
    ]
    for n, weight in enumerate(spectrum.weight):
        omega = _rounded(spectrum.omega[n], spectrum.omega_error[n], omega_decimals)
        row = layout.format(
            n + 1,
            omega if omega.startswith("-") else f" {omega}",
            _error(spectrum.omega_error[n]),
            _error(spectrum.error_bound[n]),
            _rounded(weight, spectrum.weight_error[n], 7 - int(np.floor(np.log10(weight or 1.0)))),
            _error(spectrum.weight_error[n]),
            "elastic" if elastic[n] else f"{share[n]:.2%}",
            _error(spectrum.residual[n]),
            spectrum.findings.poles.step[n],
        )
        rows.append(f"{row} *" if marked[n] else row)
    if marked.any():
        rows.append("* Not resolved: this may be a blend of poles, or a part of one.")
    return rows


def _path(spectra: Sequence[Spectrum]) -> list[str]:
    first = spectra[0]
    lines = [f"{first.entry.operator.opname} at {len(spectra)} wave vectors", _heading(first)[1]]
    if not first.finished:
        return [*lines, _UNKNOWN_PATH]
    layout = "{:>4}  {:<28} {:>12} {:>6}  {:<15} {:>8}  {:<15} {:>8}"
    lines.append(layout.format("", "q", "<A^dag A>", "poles", "heaviest: omega", "error", "weight", "error"))
    for n, spectrum in enumerate(spectra):
        subject, heaviest = spectrum.entry.operator, ["", "", "", ""]
        q = ", ".join(f"{component:.5g}" for component in np.asarray(subject.q))
        if len(spectrum.omega):
            m = np.argmax(spectrum.weight)
            pairs = (
                (spectrum.omega[m], spectrum.omega_error[m]),
                (spectrum.weight[m], spectrum.weight_error[m]),
            )
            heaviest = [
                text for value, error in pairs for text in (_rounded(value, error, 10), _error(error))
            ]
            heaviest[-1] += "" if spectrum.resolved[m] else " *"
        row = layout.format(
            n + 1, f"{q} {subject.corner}", f"{spectrum.total_weight:.6g}", len(spectrum.omega), *heaviest
        )
        lines.append(row.rstrip())
    return [
        *lines,
        _resolution(first),
        "A * marks what is not resolved. show --spectrum N lists all poles of one.",
    ]


def _resolution(spectrum: Spectrum) -> str:
    if not spectrum.entry.status.checked:
        return "Errors are unknown until the run has been made with krylov_params.check."
    of_what = " of a site's peak" if spectrum.entry.path else ""
    reached = f"Curves are good to 1%{of_what} from eta = {spectrum.resolution:.2g}."
    if np.isinf(spectrum.resolution):
        reached = "No curve is good to 1%."
    limit = spectrum.findings.limited_by
    return f"{reached} The limit is {_LIMITS[limit]}." if limit else reached


def _checks(spectrum: Spectrum) -> list[str]:
    if not spectrum.entry.has_vectors:
        return []
    if spectrum.entry.path is not None:
        summed = f"Sum over the sites: <A^dag A> = {spectrum.total_weight:.6g}"
        return [_resolution(spectrum), summed] if spectrum.finished else []
    moments, findings = spectrum.moments(), spectrum.findings
    (total, first), (ritz_total, ritz_first) = moments.exact, moments.ritz
    lost = max(1 - findings.captured_weight / total, 0)
    return [
        _resolution(spectrum),
        f"Sum rule <A^dag A> = {total:.10g}: the poles above hold {moments.selected[0] / total:.3%}, "
        f"all Ritz values {ritz_total / total:.4%}",
        f"First moment = {first:.10g}: the poles above give {moments.selected[1]:.6g}, "
        f"all Ritz values {ritz_first:.10g}",
        f"Truncation: {lost:.1e} of A|0> lost, at most {findings.truncation_error.max(initial=0):.1e} "
        f"of a step; cuts: weight {findings.weight_cut:.3g}, residual {findings.residual_cut:.3g}",
    ]

"""The text that ends a run, and that ``show`` prints."""

import textwrap

import numpy as np

from ..spectrum.output import Output
from ..spectrum.result import Spectrum

_WIDTH = 100
_ENDINGS = {
    "N_steps": "all steps are done",
    "refits": "all steps and refits are done",
    "exhausted": "the Krylov space is exhausted",
    "converged": "the poles in the window meet residual_tol",
    "stalled": "the poles in the window have stopped improving, short of residual_tol",
    "empty": "A|0> = 0",
}


def summary(output: Output) -> str:
    if output.variance is None:
        energy = "" if output.energy is None else f", E = {output.energy:.12f}"
        return f"Unfinished: DMRG has done {output.sweeps} sweep(s){energy}."
    parts = [f"Ground state: E0 = {output.energy:.12f}, energy variance {output.variance:.2e}"]
    shared = list(output.spectra[0].entry.ground_state_warnings)
    parts[0] += "".join("\n" + _warning(text) for text in shared)
    for spectrum in output.spectra:
        lines = [*_heading(spectrum), *_poles(spectrum), *_checks(spectrum)]
        parts.append("\n".join(lines + [_warning(text) for text in spectrum.warnings if text not in shared]))
    if not output.finished:
        done = np.mean([spectrum.entry.status.progress for spectrum in output.spectra])
        parts.append(f"Unfinished: about {done:.0%} of the work is done, and the poles may still change.")
    return _printable("\n\n".join(parts))


def _printable(text: str) -> str:
    """A colleague's file must not send control codes to the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else "?" for c in text)


def _warning(text: str) -> str:
    return textwrap.fill(f"WARNING: {text}", _WIDTH, subsequent_indent="  ", break_on_hyphens=False)


def _heading(spectrum: Spectrum) -> list[str]:
    momentum = "" if spectrum.k is None else f", k = {spectrum.k:.6f} = {spectrum.k / np.pi:.4g} pi"
    steps = " + ".join(str(len(cycle.vectors)) for cycle in spectrum.entry.record.cycles) or "0"
    state = _ENDINGS.get(
        spectrum.entry.status.stop_reason or "", f"unfinished, {spectrum.entry.status.progress:.0%} done"
    )
    return [
        f"{spectrum.label}{momentum}",
        f"{spectrum.entry.method}, chi_max {spectrum.entry.record.footing.chi_max}, {steps} steps: {state}",
    ]


def _poles(spectrum: Spectrum) -> list[str]:
    if not len(spectrum.omega):
        return ["No pole passes the cuts."] if spectrum.entry.record.size else []
    bound, digits = spectrum.error_bound, 10 + max(0, -int(np.log10(spectrum.entry.record.footing.scale)))
    gaps = np.diff(spectrum.omega, prepend=-np.inf, append=np.inf)
    unresolved = bound > np.minimum(gaps[:-1], gaps[1:]) / 2
    rows = [
        f"{'n':>4} {'omega':>16} {'error bound':>12} {'weight':>14} {'share':>8} {'residual':>10} {'step':>5}"
    ]
    for n, (omega, weight) in enumerate(zip(spectrum.omega, spectrum.weight, strict=True)):
        rows.append(
            f"{n + 1:4d} {round(omega, digits) + 0.0:16.{digits}f} {bound[n]:12.1e} {weight:14.8g} "
            f"{weight / spectrum.total_weight:8.2%} "
            f"{spectrum.residual[n]:10.1e} {spectrum.findings.poles.step[n]:5d}{' *' if unresolved[n] else ''}"
        )
    if unresolved.any():
        rows.append(
            "* The bound reaches halfway to a neighbour: this may be a blend of poles, or a part of one."
        )
    return rows


def _checks(spectrum: Spectrum) -> list[str]:
    moments = spectrum.moments()
    if not spectrum.entry.record.size:
        return []
    (total, first), (ritz_total, ritz_first) = moments.exact, moments.ritz
    errors = spectrum.findings.truncation_error
    return [
        f"Sum rule <A^dag A> = {total:.10g}: the poles above hold {moments.selected[0] / total:.3%}, "
        f"all Ritz values {ritz_total / total:.4%}",
        f"First moment = {first:.10g}: the poles above give {moments.selected[1]:.6g}, "
        f"all Ritz values {ritz_first:.10g}",
        f"Truncation: {max(1 - spectrum.findings.captured_weight / total, 0):.1e} of A|0> lost, "
        f"at most {errors.max(initial=0):.1e} "
        f"of a step; cuts: weight {spectrum.entry.cuts.weight_cut:g}, residual {spectrum.entry.cuts.residual_cut:g}",
    ]

"""The text that ends a run, and that ``show`` prints."""

import shlex
import textwrap
from collections.abc import Sequence

import numpy as np

from ..correlator.pole_errors import gaps
from ..krylov.cuts import is_elastic
from ..results.balance import violation_of_balance
from ..results.entry import Entry
from ..results.evaluation import FiniteEvaluation
from ..results.output import Output, by_block, named_warnings
from ..results.spectra import Spectrum
from ..warning_kinds import RunWarning
from .curve_table import HARDLY, about_the_origin, is_continuum, momenta, peaks
from .digits import decimals_for, energy_text, error_text, note_on_units, rounded
from .uniform_table import evolution, lines_and_peaks, uniform_state
from .view import View

_WIDTH = 100
"""The column at which warnings are wrapped."""
_MOST_MEMBERS = 10
"""The most members of an ensemble that are listed."""
_MOST_TABLES = 3
"""If a path has more wave vectors than this, each gets one row instead of a table."""

_UNKNOWN_PATH = "Its spectra are known once all sites have finished."
_ENDINGS = {
    "N_steps": "all steps are done",
    "refits": "all steps and refits are done",
    "exhausted": "the Krylov space is exhausted",
    "converged": "the poles in the window meet residual_tol",
    "stalled": "the poles in the window have stopped improving, short of residual_tol",
    "empty": "A|0> = 0",
    "max_states": "max_states leaves out all the weight",
    "chi_max": "more time would not help at this chi_max",
    "time_step": "the time_step folds weight back",
}
"""The words for each ``stop_reason``. Under ``converge`` those of `_CONVERGE_ENDINGS` are used."""
_CONVERGE_ENDINGS = {
    "converged": "converged to the tolerance",
    "N_steps": "not converged within N_steps",
    "chi_max": "not converged within chi_max",
    "max_states": "not converged within max_states",
    "time_step": "not converged with this time_step",
    "ends": "not converged, since the ends of the system show",
    "rounding": "not converged within double precision",
    "empty": _ENDINGS["empty"],
}
_LIMITS = {
    "steps": "the number of steps",
    "chi": "the bond dimension of the vectors",
    "ground_state": "the ground state",
    "states": "the number of states",
    "time_step": "the time step",
    "ends": "the ends of the system",
    "rounding": "rounding",
    "divergence": "a divergence of the exact curve",
}
"""The words for each value of ``limited_by``."""


def summary(output: Output, filename: str = "OUT.h5") -> str:
    """The whole text: a paragraph on the ground state, and then one for each spectrum, map or long path."""
    if output.variance is None and output.cooling:
        return f"Unfinished: cooling has reached T = {output.cooling['temperature']:.4g}."
    if output.variance is None:
        energy = "" if output.energy is None else f", E = {energy_text(output.energy)}"
        return f"Unfinished: DMRG has done {output.sweeps} sweep(s){energy}."
    run, shared = output.spectra[0].run, output.spectra[0].run.warnings
    state = (
        uniform_state(output) if run.is_infinite else [_energy(output, output.variance), *_members(output)]
    )
    units = filter(None, [note_on_units(output.spectra[0])])
    paragraphs = [[*units, *state, *_balance(output), *map(_warning, shared)]]
    for spectra in by_block(output.spectra):
        start = output.spectra.index(spectra[0])
        path, is_long = (
            spectra[0].evaluation.path,
            spectra[0].operator.is_wave and len(spectra) > _MOST_TABLES,
        )
        if is_long and (
            run.is_infinite or (path and path.has_origin) or np.mean([*map(is_continuum, spectra)]) > 0.5
        ):
            paragraphs.append([*_map(spectra, start, filename), *_own_warnings(spectra, shared)])
        elif is_long and path:
            paragraphs.append([*_path(spectra, start), *_own_warnings(spectra, shared)])
        else:
            paragraphs += [[*_table(each, filename), *_own_warnings([each], shared)] for each in spectra]
    if not output.finished:
        done = np.mean([spectrum.status.progress for spectrum in output.spectra])
        paragraphs.append(
            [f"Unfinished: about {done:.0%} of the work is done, and the poles may still change."]
        )
    return _printable("\n\n".join("\n".join(lines) for lines in paragraphs))


def _energy(output: Output, variance: float) -> str:
    first = output.spectra[0].evaluation
    if output.cooling:
        error, run = output.cooling["energy_error"], first.run
        ensemble = "all charges" if run.sectors == "search" else "the charges of the initial state"
        energy = rounded(output.energy or 0.0, error, decimals_for(first.model_scale, 10))
        return (
            f"Purification at T = {run.temperature:g}, over {ensemble}: "
            f"thermal energy {energy}, error {error_text(error)}"
        )
    noise = first.entries[0].source.recursion.reference.noise
    size = f"{variance:.2e}" if variance > noise else f"below {noise:.0e}"
    energy = energy_text(output.energy or 0.0, scale=first.model_scale)
    return f"Ground state: E0 = {energy}, energy variance {size}"


def _members(output: Output) -> list[str]:
    """The lines that list the members of an ensemble, or that give the charges of a single state."""
    states = output.ground_states
    if len(states) < 2:
        return [f"Charges: {state['charges']}" for state in states if state["charges"]]
    missing = output.spectra[0].evaluation.entries[0].left_out.probability
    left_out = f", which leave out a probability of about {missing:.1e}" if missing else ""
    heading = [
        f"The spectra are sums over {len(states)} states{left_out}:",
        f"{'energy':>20}  probability  charges",
    ]
    scale = output.spectra[0].evaluation.model_scale
    rows = [
        f"{energy_text(state['energy'], scale=scale):>20} {state['probability']:12.4g}  {state['charges']}"
        for state in states
    ]
    rows = rows if len(rows) <= _MOST_MEMBERS else [*rows[:_MOST_MEMBERS], f"{'...':>20}"]
    if output.spectra[0].run.temperature:
        mean = sum(state["probability"] * state["energy"] for state in states)
        rows.append(f"Thermal energy of these states: {mean:.8g}")
    return heading + rows


def _balance(output: Output) -> list[str]:
    """How well detailed balance holds, if any spectrum can tell."""
    if not (output.finished and output.spectra[0].run.temperature):
        return []
    eta = View().width(output.spectra)
    if np.isnan(violation := violation_of_balance(output.spectra, eta)):
        return []
    return [f"Detailed balance holds to {violation:.1e} of the peak, at eta = {eta:g}."]


def _table(spectrum: Spectrum, filename: str) -> list[str]:
    if spectrum.run.is_infinite:
        return [
            *_heading(spectrum),
            *lines_and_peaks(spectrum),
            *_weight_at_zero(spectrum),
            *[_resolution(spectrum)] * spectrum.evaluation.has_vectors,
        ]
    rows = _continuum(spectrum, filename) if is_continuum(spectrum) else _poles(spectrum)
    return [*_heading(spectrum), *rows, *_weight_at_zero(spectrum), *_accuracy(spectrum)]


def _weight_at_zero(spectrum: Spectrum) -> list[str]:
    """At a temperature, it is a result of its own, such as a Drude weight."""
    if not (spectrum.run.temperature and spectrum.finished and spectrum.operator.neutral):
        return []
    if np.isnan(weight := spectrum.elastic_weight):
        return ["Weight at omega = 0: unknown, since C(t) has reached no plateau."]
    error, decimals = spectrum.elastic_weight_error, decimals_for(spectrum.total_weight, 8)
    return [f"Weight at omega = 0: {rounded(weight, error, decimals)}, error {error_text(error)}"]


def _continuum(spectrum: Spectrum, filename: str) -> list[str]:
    eta = View().width([spectrum])
    return [
        f"Hardly a pole is resolved ({spectrum.resolved.sum()} of {len(spectrum.omega)}), "
        f"so these are the peaks of the curve at eta = {eta:g}:",
        *peaks(spectrum, eta),
        f"For the picture: {_command('plot', filename)} --eta {eta:g}",
        f"For the poles:   {_command('show', filename)} --csv -",
    ]


def _map(spectra: Sequence[Spectrum], start: int, filename: str) -> list[str]:
    """One short table over the momenta. They are numbered as ``--spectrum`` counts them, from ``start``."""
    worst = max(
        spectra, key=lambda each: (each.findings.limited_by != "divergence", np.nan_to_num(each.resolution))
    )
    lines = [f"{worst.operator.opname} at {len(spectra)} momenta", _heading(worst)[1]]
    if not all(spectrum.finished for spectrum in spectra) and worst.evaluation.path:
        return [*lines, _UNKNOWN_PATH]
    if worst.run.is_infinite and not worst.evaluation.has_begun:
        return lines
    if not any(len(spectrum.findings.lines) for spectrum in spectra):
        return [*lines, *about_the_origin(spectra)]
    kind = "" if worst.operator.fermionic else "--kind map "  # With its adjoint, the default is A(k, omega).
    eta, resolved = View().width(spectra), np.concatenate([spectrum.resolved for spectrum in spectra])
    poles = (
        f"{resolved.sum()} of {len(resolved)} poles are resolved, and show --spectrum N lists those of one."
    )
    if not len(resolved):
        poles = "There is no isolated line." if worst.run.is_infinite else "No pole passes the cuts."
    elif resolved.sum() < HARDLY * len(resolved):
        poles = f"Hardly a pole is resolved ({resolved.sum()} of {len(resolved)})."
    return [
        *lines,
        *([poles] if worst.status.checked else []),
        f"The curves at eta = {eta:g}:",
        *momenta(spectra, start, eta),
        _resolution(worst),
        *about_the_origin(spectra),
        f"For the picture: {_command('plot', filename)} {kind}--eta {eta:g}",
    ]


def _command(name: str, filename: str) -> str:
    return f"python -m tenpy_lanczos {name} {shlex.quote(filename)}"


def _heading(spectrum: Spectrum) -> list[str]:
    """Two lines, of which the first names the operator and the second tells how its recursion went."""
    evaluation, run, status = spectrum.evaluation, spectrum.run, spectrum.status
    momentum = "" if spectrum.k is None else f", k = {spectrum.k:.6f} = {spectrum.k / np.pi:.4g} pi"
    state = f"unfinished, {status.progress:.0%} done"
    if status.stop_reason:
        has_goal = run.converge or (run.is_infinite and status.stop_reason == "converged")
        state = (_CONVERGE_ENDINGS if has_goal else _ENDINGS)[status.stop_reason]
    work = (
        _recursions(evaluation.least_accurate)
        if isinstance(evaluation, FiniteEvaluation)
        else evolution(spectrum)
    )
    return [f"{spectrum.label}{momentum}", f"{run.method}, {work}: {state}"]


def _recursions(entry: Entry) -> str:
    recursion = entry.source.recursion
    steps = " + ".join(str(len(cycle.vectors)) for cycle in recursion.cycles) or "0"
    whose_steps = " from the lowest state" if len(entry.contributions) > 1 else ""
    if entry.path is not None:
        sources = entry.path.source_labels
        whose_steps = (
            f" from {sources[0] if len(sources) == 1 else f'the least accurate of {len(sources)} sites'}"
        )
    unit = " multiplets" if entry.run.symmetry == "SU2" else ""
    return f"chi_max {recursion.chi_max}{unit}, {steps} steps{whose_steps}"


def _poles(spectrum: Spectrum) -> list[str]:
    """One row for each selected pole, with a star if it is not resolved."""
    if not len(spectrum.omega):
        if spectrum.evaluation.path and not spectrum.finished:
            return [_UNKNOWN_PATH]
        return ["No pole passes the cuts."] if spectrum.evaluation.has_vectors else []
    scale, checked = spectrum.evaluation.scale, spectrum.status.checked
    omega_decimals = decimals_for(scale, 10)
    set_apart = spectrum.findings.set_apart(spectrum.total_weight)
    elastic = is_elastic(spectrum.omega, spectrum.residual, scale) & (set_apart > 0)
    share = spectrum.weight / (spectrum.total_weight - set_apart)
    # Without error estimates, a pole is marked if its bound reaches more than halfway to a neighbour.
    marked = ~spectrum.resolved if checked else spectrum.error_bound > gaps(spectrum.omega) / 2
    layout = "{:>4}  {:<15} {:>8} {:>12}  {:<15} {:>8} {:>8} {:>9} {:>5}"
    rows = [
        layout.format("n", " omega", "error", "error bound", "weight", "error", "share", "residual", "step")
    ]
    for n, weight in enumerate(spectrum.weight):
        omega = rounded(spectrum.omega[n], spectrum.omega_error[n], omega_decimals)
        weight_decimals = 7 - int(np.floor(np.log10(weight or 1.0)))
        row = layout.format(
            n + 1,
            omega if omega.startswith("-") else f" {omega}",
            error_text(spectrum.omega_error[n]),
            error_text(spectrum.error_bound[n]),
            rounded(weight, spectrum.weight_error[n], weight_decimals),
            error_text(spectrum.weight_error[n]),
            "elastic" if elastic[n] else f"{share[n]:.2%}",
            error_text(spectrum.residual[n]),
            spectrum.findings.poles.step[n],
        )
        rows.append(f"{row} *" if marked[n] else row)
    if marked.any():
        rows.append("* Not resolved: this may be a blend of poles, or a part of one.")
    return rows


def _path(spectra: Sequence[Spectrum], start: int) -> list[str]:
    """One row for each wave vector of a long path, with its heaviest pole."""
    first = spectra[0]
    lines = [f"{first.operator.opname} at {len(spectra)} wave vectors", _heading(first)[1]]
    if not first.finished:
        return [*lines, _UNKNOWN_PATH]
    layout = "{:>4}  {:<28} {:>12} {:>6}  {:<15} {:>8}  {:<15} {:>8}"
    lines.append(layout.format("N", "q", "<A^dag A>", "poles", "heaviest: omega", "error", "weight", "error"))
    for n, spectrum in enumerate(spectra):
        operator = spectrum.operator
        q = ", ".join(f"{component:.5g}" for component in np.asarray(operator.q))
        total, count = f"{spectrum.total_weight:.6g}", len(spectrum.omega)
        row = layout.format(start + n, f"{q} {operator.corner}", total, count, *_heaviest_pole(spectrum))
        lines.append(row.rstrip())
    return [
        *lines,
        _resolution(first),
        "A * marks what is not resolved. show --spectrum N lists all poles of one.",
    ]


def _heaviest_pole(spectrum: Spectrum) -> list[str]:
    """Four cells, for the position and the weight of the heaviest pole and for their errors."""
    if not len(spectrum.omega):
        return ["", "", "", ""]
    n = np.argmax(spectrum.weight)
    return [
        rounded(spectrum.omega[n], spectrum.omega_error[n], decimals_for(spectrum.evaluation.scale, 10)),
        error_text(spectrum.omega_error[n]),
        rounded(spectrum.weight[n], spectrum.weight_error[n], decimals_for(spectrum.total_weight, 10)),
        error_text(spectrum.weight_error[n]) + ("" if spectrum.resolved[n] else " *"),
    ]


def _resolution(spectrum: Spectrum) -> str:
    if not spectrum.status.checked:
        return "Errors are unknown until the run has been made with krylov_params.check."
    path = spectrum.evaluation.path
    of_what = " of a site's peak" if path and not path.has_origin else ""
    reached = f"Curves are good to 1%{of_what} from eta = {spectrum.resolution:.2g}."
    if np.isinf(spectrum.resolution):
        reached = "No eta makes every curve good to 1%."
    limit = spectrum.findings.limited_by
    if limit == "ground_state" and spectrum.run.is_purified:
        return f"{reached} The limit is the cooling."
    return f"{reached} The limit is {_LIMITS[limit]}." if limit else reached


def _accuracy(spectrum: Spectrum) -> list[str]:
    """The lines below the poles: the resolution, the sum rules and the truncation."""
    if not spectrum.evaluation.has_vectors:
        return []
    if spectrum.evaluation.path is not None:
        summed = f"Sum over the sites: <A^dag A> = {spectrum.total_weight:.6g}"
        return [_resolution(spectrum), summed, *about_the_origin([spectrum])] if spectrum.finished else []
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


def _own_warnings(spectra: Sequence[Spectrum], shared: Sequence[RunWarning]) -> list[str]:
    return [_warning(warning) for warning in named_warnings(spectra) if warning not in shared]


def _printable(text: str) -> str:
    """Replace control codes, which a file from someone else must not be able to send to the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else "?" for c in text)


def _warning(warning: RunWarning) -> str:
    return textwrap.fill(f"WARNING: {warning.text}", _WIDTH, subsequent_indent="  ", break_on_hyphens=False)

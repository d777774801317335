"""The commands that read an output: ``show`` and ``plot``."""

import argparse
import io
import re
import sys
from collections.abc import Callable, Collection, Sequence
from dataclasses import fields, replace
from functools import partial
from pathlib import Path

from .errors import InputError
from .parameters.declaring import integer
from .report.export import COLUMNS, to_csv, to_json
from .report.table import summary
from .report.view import View, require_curves
from .results.loading import load
from .results.output import Output

_PICTURES = (".png", ".pdf", ".svg")
_NEVER_OVERWRITTEN = (".h5", ".hdf5", ".pkl", ".pklz", ".yml", ".yaml")
"""The suffixes of outputs and parameter files, which a mistyped command must not destroy."""


def show(arguments: Sequence[str]) -> None:
    """Print the table of one output, and write the exports that were asked for."""
    args = _show_parser().parse_args(_with_negative_numbers(arguments))
    view, output = _view(args), _read(args.file, args)
    exports = {"csv": to_csv, "json": to_json} | {key: partial(f, view=view) for key, f in COLUMNS.items()}
    filenames = {key: name for key in exports if (name := getattr(args, key)) is not None}
    if filenames.keys() & COLUMNS.keys():
        require_curves(output.spectra, args.file)
    if "-" in filenames.values():  # An export takes the place of the table, which would show the warnings.
        _print_warnings(output)
    else:
        print(summary(output, args.file))
    for key, name in filenames.items():
        if name == "-":
            print(exports[key](output), end="")
        else:
            _write(name, exports[key](output).encode(), f"--{key}")


def plot(arguments: Sequence[str]) -> None:
    """Draw one or more outputs into a file, and print its name."""
    from .report import plots  # matplotlib is slow to import, and no run needs it.

    args = _plot_parser(plots.KINDS).parse_intermixed_args(_with_negative_numbers(arguments))
    view = _view(args)
    if args.output and Path(args.output).suffix not in _PICTURES:
        raise InputError(f"--output {args.output}: give a name that ends in {', '.join(_PICTURES)}.")
    outputs = [_read(name, args) for name in args.files]
    spectra = [spectrum for output in outputs for spectrum in output.spectra]
    require_curves(spectra, args.files[0])
    kind = args.kind or ("cuts" if args.cut_at else plots.fitting_kind(spectra, view))
    if kind in ("map", "cuts", "neutron", "photoemission"):
        plots.refuse_rival_maps(outputs)
    name, picture = args.output or f"{Path(args.files[0]).stem}_{kind}.png", io.BytesIO()
    plots.KINDS[kind](spectra, view, *[args.cut_at] * (kind == "cuts")).savefig(
        picture, format=Path(name).suffix[1:]
    )
    _write(name, picture.getvalue(), "--output")
    for output in outputs:
        _print_warnings(output)
    print(name)


COMMANDS: dict[str, Callable[[Sequence[str]], None]] = {"show": show, "plot": plot}


def _with_negative_numbers(arguments: Sequence[str]) -> list[str]:
    """Attach a number such as -1e-3 to its option, since argparse would take it for another option."""
    joined: list[str] = []
    for argument in arguments:
        if joined and re.fullmatch(r"--[a-z-]+", joined[-1]) and re.match(r"-\.?\d", argument):
            joined[-1] += f"={argument}"
        else:
            joined.append(argument)
    return joined


def _show_parser() -> argparse.ArgumentParser:
    parser = _common_parser(
        "show", "Print the poles, their errors, sum rules and progress of a run, or export them."
    )
    add = parser.add_argument
    add("file", metavar="OUT.h5")
    add("--csv", metavar="FILE", help="write the poles as CSV; '-' prints them instead of the table")
    add("--json", metavar="FILE", help="likewise as JSON, with the Ritz set and the warnings")
    add("--curve", metavar="FILE", help="likewise the broadened curves and their errors, as plain columns")
    add(
        "--green",
        metavar="FILE",
        help="likewise G(z), at omega + i eta or, with --beta, on the imaginary axis",
    )
    add("--correlation", metavar="FILE", help="likewise C(t)")
    add("--intensity", metavar="FILE", help="likewise the neutron intensity")
    add("--dispersion", metavar="FILE", help="likewise the tallest inelastic peak at each momentum of a map")
    add("--beta", type=float, help="for the Matsubara frequencies of --green")
    return parser


def _plot_parser(kinds: Collection[str]) -> argparse.ArgumentParser:
    parser = _common_parser("plot", "Draw one or more outputs, and print the name of the picture.")
    add = parser.add_argument
    add("files", nargs="+", metavar="OUT.h5")
    add(
        "--kind",
        choices=kinds,
        help="default: the one that suits the outputs",
    )
    add(
        "-o",
        "--output",
        metavar="FILE",
        help=f"ending in {', '.join(_PICTURES)}; default: OUT_KIND.png, here",
    )
    add("--cut-at", type=float, action="append", metavar="OMEGA", help="the frequency of a cut; repeatable")
    add("--lower-edge", type=float, help="where the continuum begins, for rescaled")
    return parser


def _common_parser(command: str, description: str) -> argparse.ArgumentParser:
    """A parser with the options that both commands take."""
    parser = argparse.ArgumentParser(prog=f"python -m tenpy_lanczos {command}", description=description)
    parser.add_argument("--weight-cut", type=float, metavar="W", help="select again; the file is not changed")
    parser.add_argument("--residual-cut", type=float, metavar="R", help="likewise")
    parser.add_argument(
        "--spectrum", type=int, action="append", metavar="N", help="only the Nth, from 0; repeatable"
    )
    add = parser.add_argument
    add(
        "--eta",
        type=float,
        help="the broadening; default: that of converge, or else at least the resolution",
    )
    add("--shape", choices=("lorentzian", "gaussian"), help="default: that of converge, or else lorentzian")
    add(
        "--no-elastic", dest="elastic", action="store_false", help="leave the line from <A> out of the curves"
    )
    add("--omega-min", type=float, help="the lower end of the frequencies")
    add("--omega-max", type=float, help="the upper end of the frequencies")
    add(
        "--t-max",
        type=float,
        help="the upper end of the times; default: that of converge, or twice as far as C(t) is good",
    )
    return parser


def _read(filename: str, args: argparse.Namespace) -> Output:
    """Load an output, with the spectra and the cuts that the command line chose."""
    output = load(filename)
    spectra = output.spectra
    if args.spectrum and spectra:
        spectra = [spectra[integer(0, len(spectra) - 1)(n, "--spectrum")] for n in args.spectrum]
    if args.weight_cut is not None or args.residual_cut is not None:
        spectra = [s.select(weight_cut=args.weight_cut, residual_cut=args.residual_cut) for s in spectra]
    return replace(output, spectra=spectra)


def _write(name: str, data: bytes, flag: str) -> None:
    if Path(name).suffix in _NEVER_OVERWRITTEN:
        raise InputError(f"{flag} {name}: that is the name of an output or a parameter file. Choose another.")
    try:
        Path(name).write_bytes(data)
    except OSError as error:
        raise InputError(f"{flag}: cannot write {name} ({error.strerror}). Choose another name.") from error


def _view(args: argparse.Namespace) -> View:
    return View(**{field.name: vars(args).get(field.name) for field in fields(View)})  # type: ignore[arg-type]


def _print_warnings(output: Output) -> None:
    """Print each warning once. It is escaped, since text from a file could hold control codes."""
    for text in dict.fromkeys(text for spectrum in output.spectra for text in spectrum.warnings):
        print(f"warning: {ascii(text)[1:-1]}", file=sys.stderr)

"""Arguments in, exit status out."""

import argparse
import inspect
import os
import signal
import sys
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import tenpy
from tenpy.simulations.simulation import Skip, estimate_simulation_RAM

from . import commands
from .errors import InputError, RunFailed, RunStopped, blaming
from .model.system import build_model
from .operators.requests import requests
from .parameters import sequential
from .parameters.checked import Parameters
from .parameters.classes import find_class
from .parameters.cleaning import Cleaned
from .parameters.declaring import as_block
from .parameters.files import MERGE_MODES, read_parameters
from .parameters.nesting import assign
from .parameters.overrides import evaluate_overrides
from .scheduling.mpi.joining import joined
from .scheduling.mpi.ranks import Ranks
from .scheduling.status_file import Outcome, StatusFile
from .scheduling.stopping import handling
from .simulation import LanczosSimulation
from .storage.output import check_version, read_trusted
from .version import __version__

_EXIT_STATUS = {
    Outcome.FINISHED: 0,
    Outcome.FAILED: 1,
    Outcome.BAD_INPUT: 2,
    Outcome.STOPPED: 75,
    Outcome.STALLED: 75,
}
_POINTS_BUILT_AHEAD = 30
"""So many models of a ``sequential`` scan are tried before its first DMRG, which takes seconds at most."""

_EPILOG = """other commands, each with its own --help:
  show OUT.h5             print the poles and the progress; export poles and curves
  plot OUT.h5 [MORE ...]  draw them

exit status: 0 finished, 1 failed, 2 bad input, 75 stopped at a checkpoint (run it again)"""


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m tenpy_lanczos",
        description="Poles and weights of a dynamical correlation function. Run it again to continue.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("files", nargs="*", metavar="FILE.yml", help="parameter files, which are merged")
    add(
        "-o",
        "--option",
        nargs=2,
        action="append",
        default=[],
        metavar=("KEY", "VALUE"),
        help="set a dotted key",
    )
    add(
        "-i", "--import-module", action="append", default=[], metavar="MODULE", help="import your own classes"
    )
    add(
        "-m", "--merge", default="error", metavar="MODE", help=f"where files differ: {', '.join(MERGE_MODES)}"
    )
    add("-c", "--sim-class", metavar="CLASS", help="a subclass of LanczosSimulation")
    add("--RAM", action="store_true", help="estimate memory and disk space, and do not run")
    add("--resume", metavar="OUT.h5", help="continue an output, with the parameters stored in it")
    add("--status-file", metavar="FILE", help="write one word there that says how the run ended")
    add("--no-mpi", action="store_true", help="run alone, whatever started this process")
    add(
        "-v", "--version", action="version", version=f"tenpy_lanczos {__version__}, TeNPy {tenpy.__version__}"
    )
    return parser


class _Signals:
    """Answers the signals that arrive while no simulation does."""

    def __init__(self) -> None:
        self.work_has_begun = False
        self.run_is_over = False

    def handle(self, number: int, frame: Any) -> None:
        # A job often gets its signal twice: from the scheduler, and from its script.
        is_ending = isinstance(sys.exc_info()[1], RunStopped | InputError)
        if is_ending or self.run_is_over:
            return
        stopped = RunStopped(f"Stopped by {signal.Signals(number).name}.")
        stopped.progressed = self.work_has_begun  # then this is between two points, or after the last
        raise stopped


def main(arguments: Sequence[str]) -> int:
    if arguments and arguments[0] in commands.COMMANDS:
        command = commands.COMMANDS[arguments[0]]
        return _EXIT_STATUS[_attempt(partial(command, arguments[1:]))]
    signals, status_file = _Signals(), StatusFile()
    status = Outcome.FAILED  # unless the attempt returns
    with handling(signals.handle):
        try:
            status = _attempt(partial(_start, list(arguments), signals, status_file))
        finally:
            status_file.end(status)
    return _EXIT_STATUS[status]


def _attempt(action: Callable[[], object]) -> Outcome:
    """Do it, and tell the user if it ends early."""
    try:
        action()
        sys.stdout.flush()
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return Outcome.BAD_INPUT
    except RunFailed as error:
        print(
            f"error: {error}\nThe last checkpoint is whole: the same command continues from it.",
            file=sys.stderr,
        )
        return Outcome.FAILED
    except RunStopped as stopped:
        print(f"{stopped} The run is saved: the same command continues it.", file=sys.stderr)
        return Outcome.STOPPED if stopped.progressed else Outcome.STALLED
    except Skip as skip:
        print(str(skip).splitlines()[0])
    except BrokenPipeError:  # as in "show OUT.h5 | head"
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return Outcome.FAILED
    return Outcome.FINISHED


def _start(arguments: list[str], signals: _Signals, status_file: StatusFile) -> None:
    args = _parser().parse_intermixed_args(arguments)
    if args.status_file:
        status_file.begin(args.status_file)
    joining = nullcontext() if args.no_mpi else joined(arguments)
    with joining as world:
        try:
            if world is None:
                _run(args, {}, None, signals)
            elif world.rank == 0:
                _run(args, {"_executor": partial(Ranks, world)}, world.size, signals)
            else:
                status_file.leave_to_another_rank()
                world.relay()
        finally:
            signals.run_is_over = True
            if world and world.rank == 0:
                world.end()


def _run(args: argparse.Namespace, kwargs: dict[str, Any], ranks: int | None, signals: _Signals) -> None:
    stored: dict[str, Any] = {}
    if args.resume:
        if args.files:
            raise InputError(
                "--resume takes its parameters from the output. Leave out the files, or --resume."
            )
        overrides = evaluate_overrides(args.option, args.import_module)
        if "output_filename" in overrides:
            raise InputError(
                "output_filename: --resume continues in place. Copy the output and its vectors first."
            )
        stored = read_trusted(
            Path(args.resume), ["format_version", "lanczos", "simulation_parameters", "version_info"]
        )
        check_version(stored if isinstance(stored, dict) else {}, Path(args.resume))
        parameters = stored["simulation_parameters"] = Cleaned(stored["simulation_parameters"])
        for key, value in overrides.items():
            assign(parameters, key, value)
    else:
        parameters = read_parameters(
            args.files, overrides=args.option, modules=args.import_module, merge=args.merge
        )
    named = parameters.pop("simulation_class", None)
    cls = _simulation_class(args.sim_class or named or stored.get("version_info", {}).get("simulation_class"))
    extra = as_block(parameters.pop("simulation_class_kwargs", None), "simulation_class_kwargs")
    with blaming("simulation_class_kwargs"):
        inspect.signature(cls).bind({}, **extra)
    kwargs = {**kwargs, **extra}
    points = list(sequential.points(parameters))
    checked = [Parameters.read(point) for point in points]
    for later in checked[1:_POINTS_BUILT_AHEAD]:
        requests(later.settings.operator, build_model(later.given)[0].lat)
    signals.work_has_begun = True
    if args.RAM:
        for point in points:
            point.pop("sequential", None)
            if ranks:
                assign(point, "run_params.workers", ranks)
            estimate_simulation_RAM(simulation_class=cls, RAM_output_unit="MB", **point | {"directory": None})
    elif args.resume:
        with cls.from_saved_checkpoint(args.resume, stored, **kwargs) as simulation:
            simulation.resume_run()
    elif not (points[0].get("output_filename") or points[0].get("output_filename_params")):
        raise InputError("output_filename is missing. Add one, such as 'output_filename: out.h5'.")
    elif parameters.get("sequential"):
        first = points[0]  # TeNPy wants a value under each key that it varies
        tenpy.run_seq_simulations(first.pop("sequential"), cls, kwargs, **first)
    else:
        with cls(parameters, **kwargs) as simulation:
            simulation.run()


def _simulation_class(name: Any) -> type[LanczosSimulation]:
    if name in (None, "Simulation", "GroundStateSearch"):
        return LanczosSimulation
    return find_class(LanczosSimulation, name, "simulation_class")

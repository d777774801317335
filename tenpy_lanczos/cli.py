"""The command line, ``python -m tenpy_lanczos``.

`main` turns the way a run ends into an exit status. `_start` joins the other MPI ranks, if there are any.
`_run` reads and checks the parameters, and hands them to `LanczosSimulation`. The commands ``show`` and
``plot`` are in commands.py.
"""

import argparse
import inspect
import os
import re
import sys
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, TextIO

import tenpy
from tenpy.simulations.simulation import Skip, estimate_simulation_RAM

from . import commands
from .errors import InputError, RunFailed, RunStopped, blaming, lacks_memory
from .parameters import sequential
from .parameters.checked import Parameters
from .parameters.classes import find_class
from .parameters.command_line import MERGE_MODES, import_modules, overridden, read_parameters
from .parameters.declaring import as_block
from .parameters.nesting import assign
from .scheduling.launcher import join_ranks
from .scheduling.posix import require_posix
from .scheduling.ranks import RankGroup, Ranks
from .scheduling.status_file import Outcome, StatusFile
from .scheduling.stopping import Stopper
from .simulation import LanczosSimulation
from .storage.output import read_checkpoint
from .version import __version__

_EXIT_STATUS = {
    Outcome.FINISHED: 0,
    Outcome.FAILED: 1,
    Outcome.BAD_INPUT: 2,
    Outcome.STOPPED: 75,
    Outcome.STALLED: 75,
}
"""75 is ``EX_TEMPFAIL`` of sysexits.h, the customary status for "try again later"."""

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


def _with_values_marked(arguments: Sequence[str]) -> list[str]:
    """Put a space before each value of ``-o`` such as ``-pi/2``, which argparse would take for a flag."""
    marked = list(arguments)
    for i, (flag, value) in enumerate(zip(arguments, arguments[2:], strict=False)):
        sets_option = flag == "-o" or (flag.startswith("--o") and "--option".startswith(flag))
        if sets_option and value.startswith("-") and not re.fullmatch(r"-[a-z]|--[a-zA-Z].*", value):
            marked[i + 2] = f" {value}"
    return marked


def main(arguments: Sequence[str]) -> int:
    """Carry out a command line, given without the program's name, and return the exit status."""
    if arguments and arguments[0] in commands.COMMANDS:
        command = commands.COMMANDS[arguments[0]]
        return _EXIT_STATUS[_attempt(partial(command, arguments[1:]))]
    stopper, status_file = Stopper(), StatusFile()
    outcome = Outcome.FAILED  # This stands if an unexpected exception passes through.
    with stopper.listening(ends_the_process=True):
        try:
            outcome = _attempt(partial(_start, list(arguments), stopper, status_file))
        finally:
            status_file.end(outcome)
    return _EXIT_STATUS[outcome]


def _attempt(action: Callable[[], object]) -> Outcome:
    """Call ``action`` and return how it ended. An expected exception becomes a message to the user."""
    try:
        action()
        sys.stdout.flush()
    except RunStopped as stopped:
        _say(f"{stopped} The run is saved: the same command continues it.")
        return Outcome.STOPPED if stopped.progressed else Outcome.STALLED
    except Skip as skip:
        print(str(skip).splitlines()[0])
    except BrokenPipeError:  # The reader has left, as in "show OUT.h5 | head".
        _silence(sys.stdout)
        return Outcome.FAILED
    except Exception as error:
        if lacks_memory(error):
            detail = " ".join(str(error).split()).removesuffix(".")
            _say(f"error: out of memory{detail and f' ({detail})'}. What was saved is whole. Try with more.")
        elif isinstance(error, InputError):
            _say(f"error: {error}")
            return Outcome.BAD_INPUT
        elif isinstance(error, RunFailed):
            _say(f"error: {error}\nThe last checkpoint is whole: the same command continues from it.")
        else:
            raise
        return Outcome.FAILED
    return Outcome.FINISHED


def _say(message: str) -> None:
    """Print the last message of a job, whose terminal may be gone by now."""
    for stream, text in (sys.stdout, ""), (sys.stderr, f"{message}\n"):
        try:
            print(text, end="", file=stream, flush=True)
        except OSError:
            _silence(stream)


def _silence(stream: TextIO) -> None:
    """Let a stream that has failed lead nowhere, so that Python's flush at exit does not fail again."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _start(arguments: list[str], stopper: Stopper, status_file: StatusFile) -> None:
    """Give this process its role: a lone process or MPI rank 0 does the run, and other ranks serve it."""
    args = _parser().parse_intermixed_args(_with_values_marked(arguments))
    if args.status_file:
        status_file.begin(args.status_file)
    require_posix()
    ranks = None if args.no_mpi else join_ranks(arguments)
    if ranks and ranks.rank > 0:
        status_file.leave_to_another_rank()
        ranks.relay()
        return
    try:
        _run(args, ranks, stopper)
    finally:
        if ranks:
            ranks.end()


def _run(args: argparse.Namespace, ranks: RankGroup | None, stopper: Stopper) -> None:
    """Read the parameters, check them, and then estimate, resume or start the simulation."""
    checkpoint = _read_checkpoint(args) if args.resume else {}
    with stopper.interruptible():
        if args.resume:
            parameters = checkpoint["simulation_parameters"]
        else:
            parameters = read_parameters(
                args.files, overrides=args.option, modules=args.import_module, merge=args.merge
            )
        cls = _pop_simulation_class(parameters, args.sim_class, checkpoint)
        kwargs = _pop_simulation_kwargs(parameters, cls, ranks)
        points = list(sequential.points(parameters))
        for point in points:
            Parameters.read(point)
        if args.RAM:
            _estimate_memory(cls, points, ranks)
            return
    if args.resume:
        with cls.from_saved_checkpoint(args.resume, checkpoint, **kwargs) as simulation:
            simulation.resume_run()
    else:
        _simulate(cls, kwargs, parameters, first_point=points[0])


def _read_checkpoint(args: argparse.Namespace) -> dict[str, Any]:
    """The keys of the ``--resume`` output that identify its run, with ``-o`` applied to its parameters."""
    if args.files:
        raise InputError("--resume takes its parameters from the output. Leave out the files, or --resume.")
    if any(key.removeprefix(".") == "output_filename" for key, _ in args.option):
        raise InputError(
            "output_filename: --resume continues in place. Copy the output and its vectors first."
        )
    context = import_modules(args.import_module)
    keys = "format_version", "lanczos", "simulation_parameters", "version_info"
    checkpoint = read_checkpoint(Path(args.resume), keys, args.import_module)
    checkpoint["simulation_parameters"] = overridden(
        checkpoint["simulation_parameters"], args.option, context
    )
    return checkpoint


def _pop_simulation_class(
    parameters: dict[str, Any], from_command_line: str | None, checkpoint: dict[str, Any]
) -> type[LanczosSimulation]:
    """Remove ``simulation_class`` from the parameters, and return the class to run.

    The command line's ``-c`` comes first, then the parameters, then the class that wrote the checkpoint.
    """
    from_parameters = parameters.pop("simulation_class", None)
    name = from_command_line or from_parameters or checkpoint.get("version_info", {}).get("simulation_class")
    if name in (None, "Simulation", "GroundStateSearch"):  # A file written for TeNPy may name these.
        return LanczosSimulation
    return find_class(LanczosSimulation, name, "simulation_class")


def _pop_simulation_kwargs(
    parameters: dict[str, Any], cls: type[LanczosSimulation], ranks: RankGroup | None
) -> dict[str, Any]:
    """Remove ``simulation_class_kwargs`` from the parameters, and return all keywords for ``cls``."""
    given = as_block(parameters.pop("simulation_class_kwargs", None), "simulation_class_kwargs")
    with blaming("simulation_class_kwargs"):
        inspect.signature(cls).bind({}, **given)  # This raises for a keyword that the class does not take.
    for_mpi = {"_executor": partial(Ranks, ranks)} if ranks else {}
    return {**for_mpi, **given}


def _estimate_memory(
    cls: type[LanczosSimulation], points: list[dict[str, Any]], ranks: RankGroup | None
) -> None:
    """Print the estimate of ``--RAM`` for each point."""
    for point in points:
        point.pop("sequential", None)
        if ranks:
            assign(point, "run_params.workers", ranks.size)
        estimate_simulation_RAM(simulation_class=cls, RAM_output_unit="MB", **point | {"directory": None})


def _simulate(
    cls: type[LanczosSimulation],
    kwargs: dict[str, Any],
    parameters: dict[str, Any],
    first_point: dict[str, Any],
) -> None:
    """Run one simulation, or all points of a ``sequential`` scan."""
    if not (first_point.get("output_filename") or first_point.get("output_filename_params")):
        raise InputError("output_filename is missing. Add one, such as 'output_filename: out.h5'.")
    if parameters.get("sequential"):
        # TeNPy needs a value under each key that it varies. The first point has one, but the file may not.
        tenpy.run_seq_simulations(first_point.pop("sequential"), cls, kwargs, **first_point)
    else:
        with cls(parameters, **kwargs) as simulation:
            simulation.run()

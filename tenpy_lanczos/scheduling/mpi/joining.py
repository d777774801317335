"""Deciding whether this process runs alone, joins other MPI ranks, or is refused."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .launch import Launch
from .ranks import RankGroup
from .unconnected import refusing_unconnected_tasks

_NO_MPI4PY = (
    "This job has several ranks, but mpi4py does not load ({error}). Install the extra 'mpi', "
    "or start one process and set run_params.workers."
)
_UNCONNECTED = (
    "Several tasks were started with this command, but they do not see one another. "
    "Give srun --mpi=pmix (for Open MPI) or --mpi=pmi2 (for MPICH and Intel MPI), or use the mpiexec of "
    "the MPI that mpi4py loads, which is {vendor}. Or start one process and set run_params.workers."
)


@contextmanager
def joined(arguments: list[str]) -> Iterator[RankGroup | None]:
    """Yield the ranks that have the same ``arguments`` and working folder, or None if this process is alone.

    Ranks with another command line form a group of their own, and do their own run. `InputError` is raised
    if other tasks have this command line but MPI cannot connect them.
    """
    launch = Launch.find()
    if launch is None:
        yield None
        return
    try:
        mpi = _load_mpi()
    except (ImportError, RuntimeError) as error:
        everyone, refusal = None, _NO_MPI4PY.format(error=error)
    else:
        everyone, refusal = _connect(mpi, launch), _UNCONNECTED.format(vendor=mpi.get_vendor()[0])
    if everyone is None:
        with refusing_unconnected_tasks(launch, arguments, refusal):
            print("No other task was found with this command, so it runs without MPI.", file=sys.stderr)
            yield None
        return
    command = os.getcwd(), arguments
    first_rank_with_command = everyone.allgather(command).index(command)
    communicator = everyone.Split(first_rank_with_command)
    yield RankGroup(communicator) if communicator.size > 1 else None


def _load_mpi() -> Any:
    """Import mpi4py's module ``MPI`` without starting MPI, which a plain import would do."""
    import mpi4py

    mpi4py.rc.initialize = False
    mpi4py.rc.finalize = True
    from mpi4py import MPI

    return MPI


def _connect(mpi: Any, launch: Launch) -> Any:
    """Start MPI if that is safe. Return the communicator of all ranks, or None if there is no other rank."""
    if not _is_safe_to_start(mpi.get_vendor()[0], launch):
        return None
    if not mpi.Is_initialized():
        mpi.Init_thread()
    return mpi.COMM_WORLD if mpi.COMM_WORLD.size > 1 else None


def _is_safe_to_start(vendor: str, launch: Launch) -> bool:
    """Whether MPI can be started without hanging or aborting this process.

    Under a launcher whose protocol it does not speak, MPICH starts as a single rank, but Open MPI aborts.
    """
    if launch.is_broken:
        return False
    if vendor != "Open MPI" or launch.offers_pmix:
        return True
    return _open_mpi_has_pmi(if_unknown=launch.offers_pmi)


def _open_mpi_has_pmi(if_unknown: bool) -> bool:
    """Whether Open MPI was built with SLURM's or Cray's PMI, or ``if_unknown`` if ``ompi_info`` fails."""
    try:
        listing = subprocess.run(["ompi_info", "--parsable"], capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        return if_unknown
    return any(b"mca:pmix:%s:" % component in listing for component in (b"s1", b"s2", b"cray"))

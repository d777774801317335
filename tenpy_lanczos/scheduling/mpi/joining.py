"""Whether this process runs alone, is one of several MPI ranks, or is refused."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .launch import Launch
from .ranks import World
from .unconnected import refusing_twins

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
def joined(arguments: list[str]) -> Iterator[World | None]:
    """The ranks that have this command line and folder; None if this process is the only one."""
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
        with refusing_twins(launch, arguments, refusal):
            print("No other task was found with this command, so it runs without MPI.", file=sys.stderr)
            yield None
        return
    job = os.getcwd(), arguments
    first_with_this_job = everyone.allgather(job).index(job)
    fellows = everyone.Split(first_with_this_job)
    yield World(fellows) if fellows.size > 1 else None


def _load_mpi() -> Any:
    """mpi4py's module, with MPI not yet started."""
    import mpi4py

    mpi4py.rc.initialize = False
    mpi4py.rc.finalize = True
    from mpi4py import MPI

    return MPI


def _connect(mpi: Any, launch: Launch) -> Any:
    """The communicator of all ranks, or None if MPI finds no other."""
    if not _is_safe_to_start(mpi.get_vendor()[0], launch):
        return None
    if not mpi.Is_initialized():
        mpi.Init_thread()
    return mpi.COMM_WORLD if mpi.COMM_WORLD.size > 1 else None


def _is_safe_to_start(vendor: str, launch: Launch) -> bool:
    """Under a launcher that it cannot talk to, MPICH starts alone, but Open MPI aborts."""
    if launch.is_broken:
        return False
    if vendor != "Open MPI" or launch.offers_pmix:
        return True
    return _open_mpi_has_pmi(otherwise=launch.offers_pmi)


def _open_mpi_has_pmi(otherwise: bool) -> bool:
    """Whether it was built with SLURM's or Cray's PMI, or ``otherwise`` if it does not say."""
    try:
        listing = subprocess.run(["ompi_info", "--parsable"], capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        return otherwise
    return any(b"mca:pmix:%s:" % component in listing for component in (b"s1", b"s2", b"cray"))

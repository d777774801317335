"""Whether this process runs alone, or joins the MPI ranks of a launcher such as ``mpiexec`` or ``srun``.

A launcher sets environment variables for its processes, but every program that those start inherits them.
So the variables do not prove that other ranks will come, and if none do, MPI waits for ever or aborts.
Where that is to be expected, the process runs alone. If it does have a twin, the output's lock refuses one.
"""

import os
import stat
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from .ranks import RankGroup

_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "MV2_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "SLURM_PROCID")


def join_ranks(arguments: list[str]) -> RankGroup | None:
    """The ranks that have the same ``arguments`` and working folder, or None if this process is alone.

    Ranks with another command line form a group of their own, and do their own run.
    """
    if not _launcher_has_several_processes() or _was_typed_into_a_shell() or _a_task_has_ended():
        return None
    try:
        import mpi4py

        mpi4py.rc.initialize, mpi4py.rc.finalize = False, True
        from mpi4py import MPI
        from mpi4py.util import pkl5
    except (ImportError, RuntimeError) as error:
        _say_alone(f"install the extra 'mpi', since mpi4py does not load ({error})")
        return None
    vendor = MPI.get_vendor()[0]
    if not MPI.Is_initialized() and _can_reach_launcher(vendor):
        if not any(_numbers_in(_RANK_VARIABLES)):
            print("Joining the other MPI ranks. If none will come, give --no-mpi.", file=sys.stderr)
        MPI.Init_thread()
    if not MPI.Is_initialized() or MPI.COMM_WORLD.size == 1:
        _say_alone(
            "give srun --mpi=pmix (for Open MPI) or --mpi=pmi2 (for MPICH and Intel MPI), "
            f"or use the mpiexec of the MPI that mpi4py loads, which is {vendor}"
        )
        return None
    command = os.getcwd(), arguments
    first_rank_with_command = MPI.COMM_WORLD.allgather(command).index(command)
    # With pkl5, a message may exceed the 2 GiB to which MPI before version 4 is limited.
    communicator = pkl5.Intracomm(MPI.COMM_WORLD.Split(first_rank_with_command))
    return RankGroup(communicator) if communicator.size > 1 else None


def _say_alone(cure: str) -> None:
    print(f"This process runs without MPI. If it was meant to join other ranks, {cure}.", file=sys.stderr)


def _numbers_in(names: tuple[str, ...]) -> list[int]:
    """The values of those of these environment variables that hold a number."""
    values = [os.environ.get(name, "") for name in names]
    return [int(value) for value in values if value.isdecimal()]


def _launcher_has_several_processes() -> bool:
    """One launcher can run inside another, so the largest size counts. PMIx gives a rank, but no size."""
    sizes = _numbers_in(_SIZE_VARIABLES)
    return max(sizes) > 1 if sizes else "PMIX_RANK" in os.environ


def _was_typed_into_a_shell() -> bool:
    """Only ``srun --pty`` lets a process read a terminal, and the process that it starts leads a session."""
    return os.isatty(0) and os.getsid(0) != os.getpid()


def _a_task_has_ended() -> bool:
    """Whether srun started this process's task, and fewer tasks are left on this node than it started here.

    Those tasks are the children of one process. The ranks of an mpiexec within a task do not need them.
    """
    task, started = os.environ.get("SLURM_TASK_PID"), os.environ.get("SLURM_GTIDS")
    if not (task and started) or {"OMPI_COMM_WORLD_SIZE", "MPI_LOCALNRANKS"} & os.environ.keys():
        return False
    parents = {}
    for status in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):  # The line reads "pid (name) state parent ...".
            parents[status.parent.name] = status.read_bytes().rpartition(b")")[2].split()[1]
    return task in parents and [*parents.values()].count(parents[task]) < len(started.split(","))


def _can_reach_launcher(vendor: str) -> bool:
    """Whether MPI can be started without aborting this process.

    MPI asks the launcher for the other ranks by one of two protocols, PMIx and PMI. Under a launcher whose
    protocol it does not speak, MPICH starts as a single rank, but Open MPI aborts.
    """
    offers_pmix = any(name.startswith("PMIX_SERVER_URI") for name in os.environ)
    offers_pmi = "PMI_PORT" in os.environ or _is_socket(os.environ.get("PMI_FD", ""))
    if ("PMIX_RANK" in os.environ or "PMI_FD" in os.environ) and not (offers_pmix or offers_pmi):
        return False  # The variables were inherited, but the connection to the launcher was not.
    return vendor != "Open MPI" or offers_pmix or _open_mpi_has_pmi(if_unknown=offers_pmi)


def _is_socket(descriptor: str) -> bool:
    try:
        return stat.S_ISSOCK(os.fstat(int(descriptor)).st_mode)
    except (OSError, ValueError):
        return False


def _open_mpi_has_pmi(if_unknown: bool) -> bool:
    """Whether Open MPI was built with SLURM's or Cray's PMI, or ``if_unknown`` if ``ompi_info`` fails."""
    try:
        listing = subprocess.run(["ompi_info", "--parsable"], capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        return if_unknown
    return any(b"mca:pmix:%s:" % component in listing for component in (b"s1", b"s2", b"cray"))

"""How this process was started, as far as that can be told without starting MPI.

A launcher sets environment variables for its tasks, but every program that a task starts inherits them.
So the variables do not prove that other ranks will come. Nor can we simply start MPI and see: if the
other ranks do not come, MPI waits for ever or aborts the process. This module therefore also looks at
the processes above this one.
"""

import os
import stat
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

# In these variables the launchers give the number of tasks, the number of this task, and the launch's name.
_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "MV2_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "SLURM_PROCID")
_NAME_VARIABLES = ("SLURM_JOB_ID", "SLURM_STEP_ID", "SLURM_RESTART_COUNT", "PMIX_NAMESPACE")
_LAUNCHER_VARIABLES = (*_SIZE_VARIABLES, *_RANK_VARIABLES, *_NAME_VARIABLES, "PMI_FD", "MPI_LOCALNRANKS")


@dataclass(frozen=True)
class Launch:
    """One start of several tasks by a launcher, as this process sees it.

    This process may be one of those tasks, or may only have inherited the variables of one.
    """

    name: str
    """Identifies the launch. It is the same in all tasks."""
    task: str
    """Identifies this task within the launch."""
    offers_pmix: bool
    offers_pmi: bool
    """PMIx and PMI are the two protocols by which MPI asks a launcher for the other ranks."""
    is_broken: bool
    """The ranks cannot all meet: a task has ended already, or the connection to the launcher is lost."""

    @classmethod
    def find(cls) -> "Launch | None":
        """The launch to which this process may belong, or None if the process is certainly alone."""
        if not _has_several_tasks() or _was_typed_into_a_task():
            return None
        offers_pmix = any(name.startswith("PMIX_SERVER_URI") for name in os.environ)
        offers_pmi = "PMI_PORT" in os.environ or _is_socket(os.environ.get("PMI_FD", ""))
        was_offered = "PMIX_RANK" in os.environ or "PMI_FD" in os.environ
        connection_is_lost = was_offered and not (offers_pmix or offers_pmi)
        return cls(
            name=" ".join(os.environ.get(name, "") for name in _NAME_VARIABLES),
            task="_".join(map(str, _numbers_in(_RANK_VARIABLES))),
            offers_pmix=offers_pmix,
            offers_pmi=offers_pmi,
            is_broken=connection_is_lost or _a_task_has_ended(),
        )


def _numbers_in(names: tuple[str, ...]) -> list[int]:
    """The values of those of these environment variables that hold a number."""
    values = [os.environ.get(name, "") for name in names]
    return [int(value) for value in values if value.isdecimal()]


def _has_several_tasks() -> bool:
    """Whether the variables speak of more than one task.

    One launcher can run inside another, so a size of 1 does not overrule a larger size. PMIx on its own
    gives a rank but no size, and then there may be several tasks.
    """
    sizes = _numbers_in(_SIZE_VARIABLES)
    return max(sizes) > 1 if sizes else "PMIX_RANK" in os.environ


def _is_socket(descriptor: str) -> bool:
    try:
        return stat.S_ISSOCK(os.fstat(int(descriptor)).st_mode)
    except (OSError, ValueError):
        return False


def _is_in_our_task(environment: Mapping[str, str]) -> bool:
    """Whether no launcher stands between this process and an ancestor with these variables."""
    return all(environment.get(name) == os.environ.get(name) for name in _LAUNCHER_VARIABLES)


def _was_typed_into_a_task() -> bool:
    """Whether a user typed this command into a shell that is itself a task, as after ``srun --pty bash``.

    Such a shell reads from a terminal and, unlike a script, gives each command its own process group.
    """
    for process in _ancestors():
        if not _is_in_our_task(process.environment()):
            break
        if process.reads_a_terminal() and process.group != os.getpgrp():
            return True
    return False


def _a_task_has_ended() -> bool:
    """Whether srun started our task, and fewer tasks are left on this node than it started here.

    The tasks on a node are the children of SLURM's slurmstepd, and ``SLURM_GTIDS`` lists all that it started.
    """
    task = os.getpid()
    for process in _ancestors():
        if process.name == "slurmstepd" and str(task) == os.environ.get("SLURM_TASK_PID"):
            started_here = os.environ.get("SLURM_GTIDS", "").split(",")
            return process.count_children() < len(started_here)
        if not _is_in_our_task(process.environment()):
            break
        task = process.pid
    return False


@dataclass(frozen=True)
class _ProcessInfo:
    """A process as Linux shows it in /proc. ``parent`` and ``group`` are the ids of its parent and group."""

    pid: int
    name: str
    parent: int
    group: int

    @classmethod
    def read(cls, pid: int) -> "_ProcessInfo | None":
        """The process with this id, or None if there is none or the system has no /proc."""
        try:
            line = Path(f"/proc/{pid}/stat").read_text(errors="replace")
        except OSError:
            return None
        # The line reads "pid (name) state parent group ...", and the name may itself hold parentheses.
        name, _, rest = line.partition("(")[2].rpartition(")")
        _state, parent, group = rest.split()[:3]
        return cls(pid, name, int(parent), int(group))

    def environment(self) -> dict[str, str]:
        """The variables with which the process was started. Those of another user's process read as empty."""
        try:
            entries = os.fsdecode(Path(f"/proc/{self.pid}/environ").read_bytes()).split("\0")
        except OSError:
            return {}
        return dict(entry.split("=", 1) for entry in entries if "=" in entry)

    def reads_a_terminal(self) -> bool:
        with suppress(OSError):
            return os.readlink(f"/proc/{self.pid}/fd/0").startswith(("/dev/pts/", "/dev/tty"))
        return False

    def count_children(self) -> int:
        everyone = [_ProcessInfo.read(int(name)) for name in os.listdir("/proc") if name.isdecimal()]
        return sum(process.parent == self.pid for process in everyone if process)


def _ancestors() -> Iterator[_ProcessInfo]:
    """The parent of this process, then the parent's parent, and so on. Without /proc there are none."""
    process = _ProcessInfo.read(os.getppid())
    while process:
        yield process
        process = _ProcessInfo.read(process.parent)

"""How this process was started, as far as that can be told without starting MPI.

A launcher's variables are inherited by all that its tasks start, so they do not prove that other ranks
will come. And starting MPI is no way to find out: it waits for ever, or aborts the process.
"""

import os
import stat
from collections.abc import Mapping
from dataclasses import dataclass

from .ancestors import ancestors

_SIZES = ("OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
_RANKS = ("OMPI_COMM_WORLD_RANK", "MV2_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "SLURM_PROCID")
_NAMES = ("SLURM_JOB_ID", "SLURM_STEP_ID", "SLURM_RESTART_COUNT", "PMIX_NAMESPACE")
_SET_BY_A_LAUNCHER = (*_SIZES, *_RANKS, *_NAMES, "PMI_FD", "MPI_LOCALNRANKS")


@dataclass(frozen=True)
class Launch:
    """Several tasks that a launcher started, of which this process may be one."""

    name: str
    """The same for all its tasks."""
    task: str
    """Different for each of them."""
    offers_pmix: bool
    offers_pmi: bool
    """PMIx and PMI are the two protocols by which MPI asks a launcher for the other ranks."""
    is_broken: bool
    """The ranks cannot all meet: a task has ended already, or the line to the launcher is gone."""

    @classmethod
    def find(cls) -> "Launch | None":
        """None for a process that is certainly alone."""
        if not _has_several_tasks() or _was_typed_into_a_task():
            return None
        offers_pmix = any(name.startswith("PMIX_SERVER_URI") for name in os.environ)
        offers_pmi = "PMI_PORT" in os.environ or _is_socket(os.environ.get("PMI_FD", ""))
        was_offered = "PMIX_RANK" in os.environ or "PMI_FD" in os.environ
        line_is_gone = was_offered and not (offers_pmix or offers_pmi)
        return cls(
            name=" ".join(os.environ.get(name, "") for name in _NAMES),
            task="_".join(map(str, _numbers(_RANKS))),
            offers_pmix=offers_pmix,
            offers_pmi=offers_pmi,
            is_broken=line_is_gone or _a_task_has_ended(),
        )


def _numbers(names: tuple[str, ...]) -> list[int]:
    values = [os.environ.get(name, "") for name in names]
    return [int(value) for value in values if value.isdecimal()]


def _has_several_tasks() -> bool:
    """Launchers nest, so a size of 1 does not overrule another size. PMIx alone gives none."""
    sizes = _numbers(_SIZES)
    return max(sizes) > 1 if sizes else "PMIX_RANK" in os.environ


def _is_socket(descriptor: str) -> bool:
    try:
        return stat.S_ISSOCK(os.fstat(int(descriptor)).st_mode)
    except (OSError, ValueError):
        return False


def _is_in_our_task(environment: Mapping[str, str]) -> bool:
    """Whether no launcher stands between this process and an ancestor with these variables."""
    return all(environment.get(name) == os.environ.get(name) for name in _SET_BY_A_LAUNCHER)


def _was_typed_into_a_task() -> bool:
    """As in ``srun --pty bash``. An interactive shell, unlike a script, gives a command its own group."""
    for process in ancestors():
        if not _is_in_our_task(process.environment()):
            break
        if process.reads_a_terminal() and process.group != os.getpgrp():
            return True
    return False


def _a_task_has_ended() -> bool:
    """Whether srun started this task, and fewer are left on this node than it started here."""
    task = os.getpid()
    for process in ancestors():
        if process.name == "slurmstepd" and str(task) == os.environ.get("SLURM_TASK_PID"):
            started_here = os.environ.get("SLURM_GTIDS", "").split(",")
            return process.count_children() < len(started_here)
        if not _is_in_our_task(process.environment()):
            break
        task = process.pid
    return False

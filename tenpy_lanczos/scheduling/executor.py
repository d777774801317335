"""The interface to a set of workers, and the executor whose only worker is this process."""

import os
import pickle
from typing import Any, Protocol

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
"""The environment variables from which BLAS libraries take their number of threads."""


class Runnable(Protocol):
    """A piece of work for one worker. The work and its result must both survive pickling."""

    def run(self, workspace: Any) -> Any:
        """Do the work in this worker's workspace, and return the result."""


class Executor(Protocol):
    """A set of `size` workers, numbered from 0, each of which does one `Runnable` at a time.

    Every worker has a workspace of its own: an object that it keeps from one piece of work to the next.
    The caller calls `start` once, then `submit` and `wait` as often as needed, and at last `close`.
    """

    size: int

    def start(self, workspace: Any) -> None:
        """Give every worker a copy of this workspace."""

    def submit(self, index: int, work: Runnable) -> None:
        """Give work to the worker with this index, which must be idle."""

    def wait(self) -> tuple[int, Any]:
        """Wait until a worker finishes, and return its index and its result.

        `RunFailed` is raised if a worker process has failed or died.
        """

    def close(self) -> None:
        """Abandon all unfinished work, and end the workers."""


def as_if_sent(value: Any) -> Any:
    """Copy ``value`` as sending it to a worker process would.

    The rounding of BLAS depends on how arrays lie in memory, and pickling can change that. With this
    copy a serial run rounds exactly as a parallel one does.
    """
    return pickle.loads(pickle.dumps(value))


class Serial:
    """The `Executor` whose only worker is this process. The work is done inside `wait`."""

    size = 1

    def start(self, workspace: Any) -> None:
        self._workspace = workspace

    def submit(self, index: int, work: Runnable) -> None:
        self._work = as_if_sent(work)

    def wait(self) -> tuple[int, Any]:
        return 0, self._work.run(self._workspace)

    def close(self) -> None:
        self._workspace = None


def usable_cores() -> frozenset[int]:
    """The numbers of the cores on which this process may run."""
    if hasattr(os, "sched_getaffinity"):
        return frozenset(os.sched_getaffinity(0))
    return frozenset(range(os.cpu_count() or 1))


def thread_settings(sharing: int) -> dict[str, str]:
    """The `THREAD_VARIABLES` for one of ``sharing`` workers that share the cores of this process.

    Each worker gets an equal part of the cores, but no more threads than the user has set, and at least one.
    """
    values = [os.environ.get(name, "") for name in THREAD_VARIABLES]
    user_limits = [int(value) for value in values if value.isdecimal()]
    equal_part = len(usable_cores()) // sharing
    threads = max(1, min([equal_part, *user_limits]))
    return dict.fromkeys(THREAD_VARIABLES, str(threads))

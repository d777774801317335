"""The interface, and the executor that needs no other process."""

import os
import pickle
from typing import Any, Protocol

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


class Job(Protocol):
    def run(self, worker: Any) -> Any:
        """Do the work with the worker's object, and return what can be pickled."""


class Executor(Protocol):
    """`size` workers, each of which does one `Job` at a time with its own copy of an object."""

    size: int

    def start(self, worker: Any) -> None:
        """Give every worker a copy of this object."""

    def submit(self, index: int, job: Job) -> None:
        """Give a job to an idle worker."""

    def wait(self) -> tuple[int, Any]:
        """The next worker to finish, and its result. Raises `RunFailed` if one has failed or died."""

    def close(self) -> None:
        """Abandon all jobs, and end the workers."""


def as_if_sent(value: Any) -> Any:
    """A copy laid out in memory as a worker process gets it, so that BLAS rounds alike in both."""
    return pickle.loads(pickle.dumps(value))


class Serial:
    """The `Executor` whose one worker is this process."""

    size = 1

    def start(self, worker: Any) -> None:
        self._worker = worker

    def submit(self, index: int, job: Job) -> None:
        self._job = as_if_sent(job)

    def wait(self) -> tuple[int, Any]:
        return 0, self._job.run(self._worker)

    def close(self) -> None:
        self._worker = None


def usable_cores() -> frozenset[int]:
    return frozenset(
        os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(os.cpu_count() or 1)
    )


def thread_settings(sharing: int) -> dict[str, str]:
    """The BLAS threads of one of ``sharing`` workers on these cores, at most what the user set."""
    asked = [int(value) for name in THREAD_VARIABLES if (value := os.environ.get(name, "")).isdecimal()]
    return dict.fromkeys(THREAD_VARIABLES, str(max(1, min([len(usable_cores()) // sharing, *asked]))))

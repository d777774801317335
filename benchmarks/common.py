"""Helpers that the benchmarks share: they run and time whole processes."""

import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import yaml

from tenpy_lanczos.scheduling.executor import THREAD_VARIABLES


@dataclass(frozen=True)
class Usage:
    cpu: float
    wall: float
    megabytes: float
    """The peak memory of the largest process."""
    stdout: str

    def __str__(self) -> str:
        return f"{self.cpu:.1f} s CPU, {self.megabytes:.0f} MB"


_METER = """
import resource, subprocess, sys
status = subprocess.call(sys.argv[1:])
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)
sys.exit(status)
"""
"""This small script starts the timed process, because a child's peak memory starts from its parent's."""


def timed(command: list[str], folder: Path, may_stop: bool = False) -> Usage:
    """Run ``command`` in ``folder`` on one BLAS thread, and measure its time and memory.

    With ``may_stop``, it is no failure if the command ends at its limit on the time.
    """
    start, metered = time.perf_counter(), [sys.executable, "-c", _METER, *command]
    environment = os.environ | dict.fromkeys(THREAD_VARIABLES, "1")
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package is not compiled at each start
    job = subprocess.run(metered, cwd=folder, env=environment, stdout=subprocess.PIPE, text=True)
    if job.returncode and not (may_stop and job.returncode == 75):
        sys.exit(f"{' '.join(command)} ended with status {job.returncode}")
    stdout, _, last = job.stdout.rstrip().rpartition("\n")
    cpu, megabytes = map(float, last.split())
    return Usage(cpu, time.perf_counter() - start, megabytes, stdout)


def run_package(parameters: dict, folder: Path, name: str, *flags: str, may_stop: bool = False) -> Usage:
    """Run the package's command line, with the output ``folder / name.h5``."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / f"{name}.yml").write_text(yaml.safe_dump(parameters | {"output_filename": f"{name}.h5"}))
    return timed([sys.executable, "-m", "tenpy_lanczos", f"{name}.yml", *flags], folder, may_stop)


def beside(slow: Callable[[], Usage], fast: Callable[[], Usage]) -> tuple[Usage, Usage]:
    """Time ``slow`` once, and ``fast`` as the mean of several runs.

    A machine's speed drifts, so ``fast`` runs both before and after ``slow``, until it has used a fifth of
    the time of ``slow``.
    """
    runs, long = [fast()], slow()
    while len(runs) < 2 or sum(run.cpu for run in runs) < long.cpu / 5:
        runs.append(fast())
    return long, replace(runs[-1], cpu=float(np.mean([run.cpu for run in runs])))


def run_afresh(parameters: dict, folder: Path, name: str) -> Usage:
    """Like `run_package`, but first delete any output that the run could continue."""
    shutil.rmtree(folder / f"{name}.vectors", ignore_errors=True)
    (folder / f"{name}.h5").unlink(missing_ok=True)
    return run_package(parameters, folder, name)


def row(title: str, values: np.ndarray) -> str:
    return f"  {title:<26}" + " ".join(f"{value:8.1e}" for value in values)

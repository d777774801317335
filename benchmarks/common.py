"""What the benchmarks share: the Heisenberg job, the exact poles, and a timed process."""

import json
import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import yaml

ROOT = Path(__file__).resolve().parents[1]
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def heisenberg(L: int, chi: int, *, ring: bool = True, k: object = "pi", **krylov_params: object) -> dict:
    """The parameters of S+(k) on the spin-1/2 chain."""
    parameters = yaml.safe_load(
        (ROOT / "models" / f"heisenberg_{'ring' if ring else 'open'}.yml").read_text()
    )
    parameters["model_params"]["L"] = L
    parameters["algorithm_params"] = {"trunc_params": {"chi_max": chi}}
    return parameters | {"operator": {"opname": "Sp", "k": k}, "krylov_params": krylov_params}


def bethe(L: int, l: int) -> tuple[np.ndarray, np.ndarray]:
    """The ring's two-spinon poles, and their weights for S+."""
    case = json.loads((ROOT / "simulations" / "bethe_ring.json").read_text())[f"{L} {l}"]
    return np.array(case["omega"]), 2 * np.array(case["weight"])


def errors(omega: np.ndarray, weight: np.ndarray, exact: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    """Relative errors [position or weight, exact pole] of the nearest pole that is not far too light."""
    rows = []
    for position, size in zip(*exact, strict=True):
        n = np.argmin(np.where(weight > 0.3 * size, np.abs(omega - position), np.inf))
        rows.append((abs(omega[n] / position - 1), abs(weight[n] / size - 1)))
    return np.array(rows).T


@dataclass(frozen=True)
class Usage:
    cpu: float
    wall: float
    megabytes: float
    """The peak of the largest process."""
    stdout: str

    def __str__(self) -> str:
        return f"{self.cpu:.1f} s CPU, {self.megabytes:.0f} MB"


def timed(command: list[str], folder: Path) -> Usage:
    """A whole process, with one BLAS thread."""
    start = time.perf_counter()
    with subprocess.Popen(
        command, cwd=folder, env=os.environ | ONE_THREAD, stdout=subprocess.PIPE, text=True
    ) as job:
        stdout = job.stdout.read()
        _, status, usage = os.wait4(job.pid, 0)
        job.returncode = os.waitstatus_to_exitcode(status)
    if job.returncode:
        sys.exit(f"{' '.join(command)} ended with status {job.returncode}")
    return Usage(usage.ru_utime + usage.ru_stime, time.perf_counter() - start, usage.ru_maxrss / 1024, stdout)


def run_package(parameters: dict, folder: Path, name: str, *flags: str) -> Usage:
    """Run the command line; the output is ``folder / name.h5``."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / f"{name}.yml").write_text(yaml.safe_dump(parameters | {"output_filename": f"{name}.h5"}))
    return timed([sys.executable, "-m", "tenpy_lanczos", f"{name}.yml", *flags], folder)


def row(title: str, values: np.ndarray) -> str:
    return f"  {title:<26}" + " ".join(f"{value:8.1e}" for value in values)

"""Measure how time and memory grow, what a second core gains, and what the error estimates cost.

python -m benchmarks.scaling [kernel] [growth] [workers] [length] [memory] [check]
"""

import argparse
import re
from pathlib import Path

import numpy as np
import yaml

from benchmarks import kernels
from benchmarks.common import run_afresh, run_package, run_parts, tangent, unchecked
from benchmarks.maps import JOBS
from simulations.chain import ROOT


def kernel(folder: Path, args: argparse.Namespace) -> None:
    """the speed of applying H in the tangent space of the ring of 32, relative to a dense matrix product"""
    kernels.rates([256, 512])


def growth(folder: Path, args: argparse.Namespace) -> None:
    """CPU seconds of a step"""
    kernels.growth()


def workers(folder: Path, args: argparse.Namespace) -> None:
    """the speed-up from two workers or two BLAS threads; this needs two idle cores"""
    scan = unchecked(24, 128, method="tangent", N_steps=60, refits=1)
    jobs = {
        "map of 48 sites": JOBS["heisenberg_48"].parameters(0.01),
        "map of 128 sites": JOBS["heisenberg_128"].parameters(0.01),
        "8 momenta, ring of 24": scan | {"operator": {"opname": "Sp", "l": list(range(4, 12))}},
        "ring of 32, 96 multiplets, 1 refit": tangent(32, 96, 100, 1, symmetry="SU2"),
        "ring of 32, chi 256, 1 refit": tangent(32, 256, 100, 1),
        "ring of 48, 96 multiplets, no refit": tangent(48, 96, 100, 0, symmetry="SU2"),
        "open 32, compress, chi 128": unchecked(32, 128, ring=False, N_steps=40),
    }
    for n, (name, job) in enumerate(jobs.items()):
        one, two = (run_package(job | {"run_params": {"workers": w}}, folder, f"job{n}_{w}") for w in (1, 2))
        threaded = run_package(job, folder, f"job{n}_threads", threads=2)
        gains = f"two workers {one.wall / two.wall:.2f}, two threads {one.wall / threaded.wall:.2f}"
        print(f"  {name}: alone {one.wall:.1f} s; times as fast with {gains}", flush=True)


def length(folder: Path, args: argparse.Namespace) -> None:
    """time and memory of evolve for a map of the Heisenberg chain, with 32 multiplets and without a check"""
    for L, steps in (80, 20), (80, 60), (160, 20), (320, 20), (640, 20):
        parameters = unchecked(L, 32, ring=False, method="evolve", N_steps=steps, symmetry="SU2")
        parameters["operator"] = {"opname": "Sz", "k": "all", "origin": "center"}
        print(f"  L = {L}, {steps} steps: {footprint(parameters, folder, f'length{L}_{steps}')}", flush=True)


def memory(folder: Path, args: argparse.Namespace) -> None:
    """peak memory and disk space, beside the estimates of --RAM"""
    jobs = [("compress", 12, 24, 40, 0), ("compress", 12, 24, 400, 0), ("compress", 32, 384, 4, 0)]
    jobs += [("tangent", 32, 128, 40, 0), ("tangent", 32, 128, 400, 0), ("tangent", 32, 256, 20, 1)]
    multiplets = [("compress", 32, 192, 4, 0), ("tangent", 32, 128, 20, 1)]
    multiplets += [("tangent", L, 48, 20, 0) for L in (40, 80, 160, 320)]
    for n, (method, L, chi, steps, refits) in enumerate(jobs + multiplets):
        symmetry = "abelian" if n < len(jobs) else "SU2"
        parameters = unchecked(L, chi, method=method, N_steps=steps, refits=refits, symmetry=symmetry)
        print(f"  {method}, {symmetry}, L = {L}, chi {chi}, {steps} steps, {refits} refits: ", end="")
        print(footprint(parameters, folder, f"job{n}"), flush=True)


def footprint(parameters: dict, folder: Path, name: str) -> str:
    usage = run_package(parameters, folder, name)
    said = run_package(parameters, folder, name, "--RAM").stdout
    memory, disk = (float(re.search(pattern, said)[1]) for pattern in (r"= *(\S+) MB", r"Disk: (\S+) MB"))
    used = sum(path.stat().st_size for path in [folder / f"{name}.h5", *folder.glob(f"{name}.vectors/*")])
    return f"{usage} (estimate {memory:.0f}), disk {used / 2**20:.1f} MB (estimate {disk:.1f})"


def check(folder: Path, args: argparse.Namespace) -> None:
    """the CPU time that krylov_params.check adds, from four alternating runs with and without it"""
    files = ROOT / "models" / "heisenberg_ring.yml", ROOT / "simulations" / "k_pi.yml"
    example = {key: value for path in files for key, value in yaml.safe_load(path.read_text()).items()}
    jobs = {
        "./run.sh example": example,
        "ring of 24, tangent, chi 128, 60 steps, 1 refit": unchecked(
            24, 128, method="tangent", N_steps=60, refits=1
        ),
        "open 32, tangent, chi 64, 100 steps, no refit": unchecked(
            32, 64, ring=False, method="tangent", N_steps=100, refits=0
        ),
        "ring of 32, SU(2), 64 multiplets, 80 steps, 1 refit": tangent(32, 64, 80, 1, symmetry="SU2"),
        "open 20, compress, chi 48, 40 steps": unchecked(20, 48, ring=False, N_steps=40),
    }
    for name, parameters in jobs.items():
        pair = [
            parameters | {"directory": ".", "krylov_params": parameters["krylov_params"] | {"check": flag}}
            for flag in (False, True)
        ]
        off, on = np.mean([[run_afresh(job, folder, "job").cpu for job in pair] for _ in range(4)], axis=0)
        print(f"  {name}: {off:.1f} s without, {on:.1f} s with: +{on / off - 1:.0%}", flush=True)


if __name__ == "__main__":
    run_parts(argparse.ArgumentParser(description=__doc__), [kernel, growth, workers, length, memory, check])

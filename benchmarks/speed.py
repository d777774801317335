"""Measure what SU(2) and a second core gain, what a small run costs, and how well ``--RAM`` estimates.

python -m benchmarks.speed [su2] [small] [workers] [memory]
"""

import argparse
import re
import sys
import tempfile
from pathlib import Path

import numpy as np

import tenpy_lanczos
from benchmarks.common import beside, row, run_afresh, run_package, timed
from benchmarks.maps import JOBS
from simulations.chain import bethe, errors, heisenberg


def unchecked(*size: int, **more: object) -> dict:
    """The parameters of the Heisenberg chain without error estimates."""
    return heisenberg(*size, check=False, **more)


def tangent(L: int, chi: int, steps: int, refits: int, **more: object) -> dict:
    return unchecked(L, chi, method="tangent", N_steps=steps, refits=refits, **more)


def su2(folder: Path) -> None:
    """96 multiplets against 256 states on the ring of 32, with 100 steps and one refit"""
    abelian, multiplets = beside(
        lambda: run_package(tangent(32, 256, 100, 1), folder, "abelian"),
        lambda: run_afresh(tangent(32, 96, 100, 1, symmetry="SU2"), folder, "SU2"),
    )
    print(f"  abelian: {abelian}; SU2: {multiplets}; ratio {abelian.cpu / multiplets.cpu:.2f}")
    for name in "abelian", "SU2":
        (spectrum,) = tenpy_lanczos.load(folder / f"{name}.h5").spectra
        print(row(name, errors(spectrum.omega, spectrum.weight, bethe(32, 16))[0]), flush=True)


def small(folder: Path) -> None:
    """a run of ten spins with all defaults, in units of importing TeNPy; the medians of seven runs each"""
    parameters = heisenberg(10, 100, ring=False)
    parameters = {
        key: value for key, value in parameters.items() if key not in ("algorithm_params", "krylov_params")
    }
    pairs = [
        (run_afresh(parameters, folder, "ten").cpu, timed([sys.executable, "-c", "import tenpy"], folder).cpu)
        for _ in range(7)
    ]
    ours, importing = np.median(pairs, axis=0)
    print(f"  {ours:.2f} s against {importing:.2f} s; ratio {ours / importing:.2f}")


def workers(folder: Path) -> None:
    """the speed-up from two workers or two BLAS threads; this needs two idle cores"""
    scan = unchecked(24, 128, method="tangent", N_steps=60, refits=1)
    jobs = {
        "Heisenberg map": JOBS["heisenberg"].parameters(),
        "doped chain": JOBS["doped"].parameters(),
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


def memory(folder: Path) -> None:
    """peak memory and disk space on the ring, beside the estimates of --RAM"""
    runs = [("compress", 12, 24, 40, 0), ("compress", 12, 24, 400, 0), ("compress", 32, 384, 4, 0)]
    runs += [("tangent", 32, 128, 40, 0), ("tangent", 32, 128, 400, 0), ("tangent", 32, 256, 20, 1)]
    multiplets = [("tangent", L, 48, 20, 0) for L in (40, 160, 320)]
    for n, (method, L, chi, steps, refits) in enumerate(runs + multiplets):
        symmetry = "abelian" if n < len(runs) else "SU2"
        parameters = unchecked(L, chi, method=method, N_steps=steps, refits=refits, symmetry=symmetry)
        print(f"  {method}, {symmetry}, L = {L}, chi {chi}, {steps} steps, {refits} refits: ", end="")
        print(footprint(parameters, folder, f"job{n}"), flush=True)


def footprint(parameters: dict, folder: Path, name: str) -> str:
    usage = run_package(parameters, folder, name)
    said = run_package(parameters, folder, name, "--RAM").stdout
    memory, disk = (float(re.search(pattern, said)[1]) for pattern in (r"= *(\S+) MB", r"Disk: (\S+) MB"))
    used = sum(path.stat().st_size for path in [folder / f"{name}.h5", *folder.glob(f"{name}.vectors/*")])
    return f"{usage} (estimate {memory:.0f}), disk {used / 2**20:.1f} MB (estimate {disk:.1f})"


def main() -> None:
    parts = {part.__name__: part for part in (su2, small, workers, memory)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help="default: all")
    for name in parser.parse_args().parts or parts:
        print(f"{name}: {parts[name].__doc__}", flush=True)
        with tempfile.TemporaryDirectory() as folder:
            parts[name](Path(folder))


if __name__ == "__main__":
    main()

"""Measure what SU(2) and a second core gain, what some parts of a run cost, and how well ``--RAM`` estimates.

python -m benchmarks.speed [su2] [small] [search] [momenta] [workers] [memory]
"""

import argparse
import re
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

import numpy as np
import tenpy

import tenpy_lanczos
from benchmarks.common import beside, row, run_afresh, run_package, timed
from benchmarks.maps import JOBS
from simulations.chain import bethe, errors, heisenberg
from tenpy_lanczos.states.ground.trials import StartTrial, SweepTrial

GAPPED = {
    "Ising in two fields": (
        {"conserve": None, "Jx": 0, "Jy": 0, "Jz": -2.76, "hx": 1.38, "hz": 0.0414},
        ["up"],
    ),
    "dimerized": (dict.fromkeys(("Jx", "Jy", "Jz"), np.resize([1.0, 0.6], 63)), ["up", "down"]),
    "XXZ with Jz = 3": ({"Jz": 3.0}, ["up", "down"]),
    "Haldane": ({"S": 1.0}, ["up", "down"]),
}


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


def search(folder: Path) -> None:
    """the search for other ground states on gapped chains of 64, against TeNPy's DMRG at chi 100"""
    for name, (params, start) in GAPPED.items():
        model, state = {"lattice": "Chain", "L": 64, "bc_MPS": "finite"} | params, [[each] for each in start]
        chain = tenpy.SpinModel(dict(model))
        options = {"trunc_params": {"chi_max": 100, "svd_min": 1e-10}, "mixer": True}
        begun = time.process_time()
        tenpy.TwoSiteDMRGEngine(tenpy.MPS.from_lat_product_state(chain.lat, state), chain, options).run()
        theirs = time.process_time() - begun
        with _timing(StartTrial) as starts, _timing(SweepTrial) as sweeps, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Two steps give no spectrum worth having.
            tenpy_lanczos.compute(
                tenpy.SpinModel(model),
                {"opname": "Sz", "mps_idx": 32},
                initial_state_params={"method": "lat_product_state", "product_state": state},
                krylov_params={"converge": {"eta": 0.08, "tolerance": 0.02}, "N_steps": 2},
            )
        ours = sum(starts + sweeps)
        print(f"  {name}: {ours:.1f} s against {theirs:.1f} s; ratio {ours / theirs:.2f}", flush=True)


@contextmanager
def _timing(task: type) -> Iterator[list[float]]:
    """The CPU time of each task of one class."""
    run, times = task.run, []

    def timed_run(*arguments: object) -> object:
        begun = time.process_time()
        result = run(*arguments)
        times.append(time.process_time() - begun)
        return result

    with patch.object(task, "run", timed_run):
        yield times


def momenta(folder: Path) -> None:
    """the Heisenberg map at 2000 momenta against 200"""
    job = JOBS["heisenberg"].parameters()
    many = job | {"operator": {"opname": "Sz", "k": (np.arange(2000) * np.pi / 1000).tolist()}}
    print(f"  {run_package(many, folder, 'many')} against {run_package(job, folder, 'few')}")


def workers(folder: Path) -> None:
    """the speed-up from two workers; this needs two idle cores"""
    scan = unchecked(24, 128, method="tangent", N_steps=60, refits=1)
    jobs = {
        "Heisenberg map": JOBS["heisenberg"].parameters(),
        "doped chain": JOBS["doped"].parameters(),
        "cylinder": JOBS["cylinder"].parameters(),
        "8 momenta, ring of 24": scan | {"operator": {"opname": "Sp", "l": list(range(4, 12))}},
        "ring of 32, 96 multiplets, 1 refit": tangent(32, 96, 100, 1, symmetry="SU2"),
    }
    for n, (name, job) in enumerate(jobs.items()):
        one, two = (run_package(job | {"run_params": {"workers": w}}, folder, f"job{n}_{w}") for w in (1, 2))
        print(
            f"  {name}: {one.wall:.1f} s against {two.wall:.1f} s; ratio {one.wall / two.wall:.2f}",
            flush=True,
        )


def memory(folder: Path) -> None:
    """peak memory and disk space, beside the estimates of --RAM"""
    runs = [("compress", 12, 24, 40, 0), ("compress", 12, 24, 400, 0), ("compress", 32, 384, 4, 0)]
    runs += [("tangent", 32, 128, 40, 0), ("tangent", 32, 128, 400, 0), ("tangent", 32, 256, 20, 1)]
    multiplets = [("tangent", L, 48, 20, 0) for L in (40, 160, 320)]
    for n, (method, L, chi, steps, refits) in enumerate(runs + multiplets):
        symmetry = "abelian" if n < len(runs) else "SU2"
        parameters = unchecked(L, chi, method=method, N_steps=steps, refits=refits, symmetry=symmetry)
        print(f"  {method}, {symmetry}, L = {L}, chi {chi}, {steps} steps, {refits} refits: ", end="")
        print(footprint(parameters, folder, f"job{n}"), flush=True)
    for name, chi in ("heisenberg", 64), ("xxz", 91), ("thermal", 45), ("doped", 64), ("cylinder", 128):
        parameters = JOBS[name].parameters()
        parameters["krylov_params"]["trunc_params"] = {"chi_max": chi}
        print(f"  infinite, {name}, chi {chi}: {footprint(parameters, folder, name)}", flush=True)


def footprint(parameters: dict, folder: Path, name: str) -> str:
    usage = run_package(parameters, folder, name)
    said = run_package(parameters, folder, name, "--RAM").stdout
    memory, disk = (float(re.search(pattern, said)[1]) for pattern in (r"= *(\S+) MB", r"Disk: (\S+) MB"))
    used = sum(path.stat().st_size for path in [folder / f"{name}.h5", *folder.glob(f"{name}.vectors/*")])
    return f"{usage} (estimate {memory:.0f}), disk {used / 2**20:.1f} MB (estimate {disk:.1f})"


def main() -> None:
    parts = {part.__name__: part for part in (su2, small, search, momenta, workers, memory)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help="default: all")
    for name in parser.parse_args().parts or parts:
        print(f"{name}: {parts[name].__doc__}", flush=True)
        with tempfile.TemporaryDirectory() as folder:
            parts[name](Path(folder))


if __name__ == "__main__":
    main()

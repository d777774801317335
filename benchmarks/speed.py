"""The package beside its peers, on one thread, and how it scales.

    python -m benchmarks.speed [stock] [block2] [kernel] [growth] [workers] [memory] [check]

block2 is optional: install it with pip, here or for the Python named by --block2-python.
"""

import argparse
import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import yaml

import tenpy_lanczos
from benchmarks import kernels
from benchmarks.common import row, run_package, timed, unchecked
from simulations.chain import ROOT, bethe, errors

PEERS = Path(__file__).resolve().parent / "peers"


def side_by_side(
    peer: list[str], parameters: dict, exact: tuple[np.ndarray, np.ndarray], folder: Path
) -> None:
    theirs, ours = timed(peer, folder), run_package(parameters, folder, "ours")
    found = json.loads(theirs.stdout.splitlines()[-1])
    (spectrum,) = tenpy_lanczos.load(folder / "ours.h5").spectra
    print(f"  peer: {theirs}; tenpy_lanczos: {ours}; ratio {theirs.cpu / ours.cpu:.1f}")
    sets = {
        "peer": (np.array(found["omega"]), np.array(found["weight"])),
        "ours, selected": (spectrum.omega, spectrum.weight),
        "ours, uncut": (spectrum.data["ritz_omega"], spectrum.data["ritz_weight"]),
    }
    for name, poles in sets.items():
        for quantity, values in zip(("poles", "weights"), errors(*poles, exact), strict=True):
            print(row(f"{name}: {quantity}", values))


def stock(folder: Path, args: argparse.Namespace) -> None:
    """compress on the open chain of 32, chi 128, 40 steps; errors against a converged tangent run"""
    run_package(unchecked(32, 128, ring=False, method="tangent", N_steps=120, refits=0), folder, "converged")
    converged = tenpy_lanczos.load(folder / "converged.h5").spectra[0].select(weight_cut=0.1)
    print(row("residuals of the reference", converged.residual))
    peer = [sys.executable, str(PEERS / "stock_tenpy.py"), "32", "128", "40"]
    side_by_side(
        peer, unchecked(32, 128, ring=False, N_steps=40), (converged.omega, converged.weight), folder
    )


def block2(folder: Path, args: argparse.Namespace) -> None:
    """the ring of 32 at k = pi, against 256 multiplets and 40 steps; errors against the Bethe ansatz"""
    if subprocess.run([args.block2_python, "-c", "import pyblock2"], capture_output=True).returncode:
        print("  skipped: block2 is not installed")
        return
    peer = [args.block2_python, str(PEERS / "block2_su2.py"), "32", "256", "40"]
    side_by_side(peer, unchecked(32, 160, method="tangent", N_steps=80, refits=1), bethe(32, 16), folder)


def kernel(folder: Path, args: argparse.Namespace) -> None:
    """one tangent H x on the ring of 32, against this machine's matrix product"""
    kernels.rates([256, 512])


def growth(folder: Path, args: argparse.Namespace) -> None:
    """CPU seconds of a step"""
    kernels.growth()


def workers(folder: Path, args: argparse.Namespace) -> None:
    """wall time of a scan of 8 momenta on the ring of 24, whole process; it needs two idle cores"""
    parameters = unchecked(24, 128, method="tangent", N_steps=60, refits=1)
    parameters["operator"] = {"opname": "Sp", "l": list(range(4, 12))}
    one, two = (run_package(parameters | {"run_params": {"workers": n}}, folder, f"scan{n}") for n in (1, 2))
    print(f"  one worker: {one.wall:.1f} s; two: {two.wall:.1f} s; ratio {one.wall / two.wall:.2f}")


def memory(folder: Path, args: argparse.Namespace) -> None:
    """peak memory and disk space, beside the estimates of --RAM"""
    jobs = [("compress", 12, 24, 40, 0), ("compress", 12, 24, 400, 0), ("compress", 32, 384, 4, 0)]
    jobs += [("tangent", 32, 128, 40, 0), ("tangent", 32, 128, 400, 0), ("tangent", 32, 256, 20, 1)]
    for n, (method, L, chi, steps, refits) in enumerate(jobs):
        parameters = unchecked(L, chi, method=method, N_steps=steps, refits=refits)
        print(f"  {method}, L = {L}, chi {chi}, {steps} steps, {refits} refits: ", end="")
        print(footprint(parameters, folder, f"job{n}"), flush=True)


def footprint(parameters: dict, folder: Path, name: str) -> str:
    peak = run_package(parameters, folder, name).megabytes
    said = run_package(parameters, folder, name, "--RAM").stdout
    memory, disk = (float(re.search(pattern, said)[1]) for pattern in (r"= *(\S+) MB", r"Disk: (\S+) MB"))
    used = sum(path.stat().st_size for path in [folder / f"{name}.h5", *folder.glob(f"{name}.vectors/*")])
    return f"memory {peak:.0f} MB (estimate {memory:.0f}), disk {used / 2**20:.1f} MB (estimate {disk:.1f})"


def check(folder: Path, args: argparse.Namespace) -> None:
    """the whole process with krylov_params.check, over the same without it"""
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
        "open 20, compress, chi 48, 40 steps": unchecked(20, 48, ring=False, N_steps=40),
    }
    for n, (name, parameters) in enumerate(jobs.items()):
        off, on = (
            run_package(parameters, folder, f"job{n}_{flag}", "-o", "krylov_params.check", flag)
            for flag in ("false", "true")
        )
        print(
            f"  {name}: {off.cpu:.1f} s without, {on.cpu:.1f} s with: +{on.cpu / off.cpu - 1:.0%}", flush=True
        )


def main() -> None:
    parts = {part.__name__: part for part in (stock, block2, kernel, growth, workers, memory, check)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help="default: all")
    parser.add_argument("--block2-python", default=sys.executable, metavar="PYTHON")
    args = parser.parse_args()
    for part in [parts[name] for name in args.parts or parts]:
        print(f"{part.__name__}: {part.__doc__}", flush=True)
        with tempfile.TemporaryDirectory() as folder:
            part(Path(folder), args)


if __name__ == "__main__":
    main()

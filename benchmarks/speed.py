"""Compare the package's speed with that of other codes, as whole processes on one thread.

    python -m benchmarks.speed [stock] [block2] [su2] [evolution] [small]

block2 is optional: install it with pip, here or for the Python named by --block2-python.
"""

import argparse
import json
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import tenpy_lanczos
from benchmarks.common import (
    Usage,
    beside,
    row,
    run_afresh,
    run_package,
    run_parts,
    tangent,
    timed,
    unchecked,
)
from benchmarks.exact_spectra import solved
from simulations.chain import bethe, errors, heisenberg

PEERS = Path(__file__).resolve().parent / "peers"


def side_by_side(
    peer: list[str], parameters: dict, exact: tuple[np.ndarray, np.ndarray], folder: Path
) -> None:
    theirs, ours = beside(lambda: timed(peer, folder), lambda: run_afresh(parameters, folder, "ours"))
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
    """compress on open chains, chi 128, 40 steps; errors against a converged tangent run"""
    for L in 24, 32:
        run_package(tangent(L, 64, 120, 0, ring=False, symmetry="SU2"), folder, f"converged{L}")
        converged = tenpy_lanczos.load(folder / f"converged{L}.h5").spectra[0].select(weight_cut=0.1)
        print(row(f"L = {L}, its residuals", converged.residual))
        peer = [sys.executable, str(PEERS / "stock_tenpy.py"), str(L), "128", "40"]
        side_by_side(
            peer, unchecked(L, 128, ring=False, N_steps=40), (converged.omega, converged.weight), folder
        )


def block2(folder: Path, args: argparse.Namespace) -> None:
    """rings of 32 to 36 at k = pi, against 256 multiplets and 40 steps; errors against the Bethe ansatz"""
    if subprocess.run([args.block2_python, "-c", "import pyblock2"], capture_output=True).returncode:
        print("  skipped: block2 is not installed")
        return
    for L in 32, 34, 36:
        peer = [args.block2_python, str(PEERS / "block2_su2.py"), str(L), "256", "40"]
        side_by_side(peer, tangent(L, 48, 70, 0, symmetry="SU2"), bethe(L, L // 2), folder)


def su2(folder: Path, args: argparse.Namespace) -> None:
    """96 multiplets against 256 states on the ring of 32, with 100 steps and one refit"""
    abelian, multiplets = beside(
        lambda: run_package(tangent(32, 256, 100, 1), folder, "abelian"),
        lambda: run_afresh(tangent(32, 96, 100, 1, symmetry="SU2"), folder, "SU2"),
    )
    print(f"  abelian: {abelian}; SU2: {multiplets}; ratio {abelian.cpu / multiplets.cpu:.2f}")
    for name in "abelian", "SU2":
        (spectrum,) = tenpy_lanczos.load(folder / f"{name}.h5").spectra
        print(row(name, errors(spectrum.omega, spectrum.weight, bethe(32, 16))[0]), flush=True)


def evolution(folder: Path, args: argparse.Namespace) -> None:
    """C(t) in the middle of an open chain of 24, good to 1% of C(0), against TeNPy's SpectralSimulation"""
    for Jz, symmetry in (0.0, "abelian"), (1.0, "SU2"):
        exact = _middle_of_the_chain(Jz, folder)
        for end in 20, 100:
            t = np.linspace(0, end, 2 * end + 1)  # These are the time steps of TEBD.
            print(f"  Jz = {Jz}, up to t = {end}")
            theirs = _cheapest("TeNPy", partial(_evolved, Jz, t, folder), exact(t))
            ours = _cheapest(f"tangent, {symmetry}", partial(_from_poles, Jz, symmetry, t, folder), exact(t))
            if theirs and ours:
                print(f"    ratio {theirs.cpu / ours.cpu:.1f}", flush=True)


def small(folder: Path, args: argparse.Namespace) -> None:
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


def _cheapest(name: str, curve: Callable[[int], tuple[Usage, np.ndarray]], exact: np.ndarray) -> Usage | None:
    """The run with the least bond dimension that is good to 1%, if there is one."""
    for chi in 16, 24, 32, 48, 64, 96, 128, 192, 256:
        usage, C = curve(chi)
        error = np.abs(C - exact).max() / abs(exact[0])
        print(f"    {name}, chi {chi}: {usage}, error {error:.2%}", flush=True)
        if error <= 0.01:
            return usage
    return None


def _evolved(Jz: float, t: np.ndarray, folder: Path, chi: int) -> tuple[Usage, np.ndarray]:
    arguments = map(str, (24, Jz, chi, int(t[-1])))
    usage = timed([sys.executable, str(PEERS / "tenpy_evolution.py"), *arguments], folder)
    found = json.loads(usage.stdout.splitlines()[-1])
    assert np.allclose(found["t"], t)
    return usage, [1, 1j] @ np.array(found["C"])


def _from_poles(Jz: float, symmetry: str, t: np.ndarray, folder: Path, chi: int) -> tuple[Usage, np.ndarray]:
    usage = run_afresh(_local(Jz, chi, 3 * int(t[-1]), symmetry=symmetry), folder, "local")
    return usage, tenpy_lanczos.load(folder / "local.h5").spectra[0].correlation(t)


def _local(Jz: float, chi: int, steps: int, **more: object) -> dict:
    job = tangent(24, chi, steps, 0, ring=False, **more) | {"operator": {"opname": "Sz", "mps_idx": 12}}
    job["model_params"]["Jz"] = Jz
    return job


def _middle_of_the_chain(Jz: float, folder: Path) -> Callable[[np.ndarray], np.ndarray]:
    """The reference C(t), from free fermions at Jz = 0 and otherwise from a much larger run."""
    if Jz == 0:
        case = solved(_local(Jz, 1, 1))
        return lambda t: np.exp(-1j * np.outer(t, case.omega)) @ case.weight
    run_package(
        _local(Jz, 128, 450, symmetry="SU2"), folder, "reference", "-o", "krylov_params.check", "true"
    )
    (spectrum,) = tenpy_lanczos.load(folder / "reference.h5").spectra
    print(f"  the reference has an estimated error of {spectrum.correlation_error(100.0) / 0.25:.2%}")
    return spectrum.correlation


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--block2-python", default=sys.executable, metavar="PYTHON")
    run_parts(parser, [stock, block2, su2, evolution, small])

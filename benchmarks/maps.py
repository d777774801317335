"""Time whole maps against TeNPy's time evolution, as whole processes on one thread.

    python -m benchmarks.maps [JOB ...] [--search] [--folder FOLDER]

The package runs ``auto`` and ``converge`` at 1%, with all checks. TeNPy stops as soon as its map is within 2%
of the reference, which is a run of the package at a tighter tolerance. Each job names an engine and a bond
dimension for TeNPy, and ``--search`` finds the cheapest ones that reach this.
"""

import argparse
import json
import sys
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from tenpy.tools import hdf5_io

import tenpy_lanczos
from benchmarks.common import Usage, beside, run_afresh, run_package, timed

PEER = Path(__file__).resolve().parent / "tenpy_map.py"
OMEGA = np.arange(-2, 4, 0.02)
ENGINES = {
    "TEBD, dt 1": ("TEBDEngine", {"order": "4_opt", "dt": 1.0, "N_steps": 1}),
    "TEBD, dt 0.5": ("TEBDEngine", {"order": "4_opt", "dt": 0.5, "N_steps": 2}),
    "TDVP, dt 1": ("TwoSiteTDVPEngine", {"dt": 1.0, "N_steps": 1}),
    "TDVP, dt 0.5": ("TwoSiteTDVPEngine", {"dt": 0.5, "N_steps": 2}),
    "ExpMPO, dt 0.1": (
        "ExpMPOEvolution",
        {"dt": 0.1, "N_steps": 10, "order": 2, "approximation": "II", "compression_method": "zip_up"},
    ),
}
BOND_DIMENSIONS = 24, 32, 40, 48, 56, 64, 80, 96, 128


@dataclass(frozen=True)
class Job:
    L: int
    engine: str
    chi: int
    """The bond dimension of TeNPy's `engine`."""
    Jz: float = 1.0
    J2: float = 0.0
    temperature: float = 0.0
    eta: float = 0.1
    reference_tolerance: float = 0.003
    """It must call for a larger bond dimension than 1% does, or the reference would share our error."""

    @property
    def model(self) -> dict:
        params = {
            "lattice": "Chain",
            "L": self.L,
            "S": 0.5,
            "Jz": self.Jz,
            "conserve": "Sz",
            "bc_MPS": "finite",
        }
        if self.J2:
            second = dict.fromkeys(("Jxp", "Jyp", "Jzp"), self.J2)
            return {"model_class": "SpinChainNNN2", "model_params": params | second}
        return {"model_class": "SpinChain", "model_params": params}

    def parameters(self, tolerance: float) -> dict:
        thermal = {"thermal": "purification", "temperature": self.temperature} if self.temperature else {}
        return self.model | {
            "initial_state_params": {"method": "lat_product_state", "product_state": [["up"], ["down"]]},
            "ground_state_params": thermal,
            "operator": {"opname": "Sz", "k": "all", "origin": "center"},
            "krylov_params": {
                "method": "auto",
                "symmetry": "SU2" if self.Jz == 1 else "abelian",
                "converge": {"tolerance": tolerance, "eta": self.eta},
            },
        }


JOBS = {
    "heisenberg_48": Job(48, "TEBD, dt 0.5", 48, reference_tolerance=0.001),
    "heisenberg_128": Job(128, "TEBD, dt 0.5", 80),
    "xxz_48": Job(48, "TEBD, dt 1", 48, Jz=0.5),
    "xxz_96": Job(96, "TEBD, dt 0.5", 64, Jz=0.5),
    "j1j2_32": Job(32, "TDVP, dt 1", 32, J2=0.2, reference_tolerance=0.001),
    "j1j2_64": Job(64, "TDVP, dt 1", 40, J2=0.2),
    "thermal_32": Job(32, "TEBD, dt 1", 64, temperature=0.25, eta=0.2, reference_tolerance=0.005),
    "thermal_64": Job(64, "TEBD, dt 1", 64, temperature=0.25, eta=0.2, reference_tolerance=0.005),
}


def our_map(output: Path, eta: float) -> np.ndarray:
    return np.array([spectrum.broadened(OMEGA, eta) for spectrum in tenpy_lanczos.load(output).spectra])


def transformed(t: np.ndarray, C: np.ndarray, eta: float) -> np.ndarray:
    """The map [k, omega] from C[t, j], by the trapezoidal rule with its first correction at t = 0."""
    L, step = C.shape[1], t[1]
    waves = C @ np.cos(2 * np.pi / L * np.outer(np.arange(L) - L // 2, np.arange(L)))
    factors = step * np.exp(1j * np.outer(t, OMEGA + 1j * eta))
    factors[0] = step / 2 - eta * step**2 / 12
    return (waves.T @ factors).real / np.pi


def error_of(found: np.ndarray, reference: np.ndarray) -> float:
    """As in ``converge``, a momentum counts against its own peak, or against that of the origin's curve."""
    peaks = np.maximum(reference.max(axis=1), reference.mean(axis=0).max())
    return float(np.max(np.abs(found - reference) / peaks[:, None]))


def run_peer(job: Job, reference: np.ndarray, folder: Path) -> tuple[Usage | None, str]:
    """The CPU time at which TeNPy's map is good to 2%, if it ever is, and a line about the run."""
    engine, options = ENGINES[job.engine]
    task = {"engine": engine, "options": options, "chi": job.chi, "temperature": job.temperature}
    (folder / "peer.json").write_text(json.dumps(job.model | task | {"time": round(5 / job.eta)}))
    usage, found = (
        timed([sys.executable, str(PEER), "peer.json", "peer.npz"], folder),
        np.load(folder / "peer.npz"),
    )
    t, C = found["t"], found["C"]
    errors = np.array(
        [error_of(transformed(t[: n + 1], C[: n + 1], job.eta), reference) for n in range(1, len(t))]
    )
    setting = f"{job.engine}, chi {job.chi}"
    if errors.min() > 0.02:
        return None, f"{setting}: {usage.cpu:.0f} s, and {errors.min():.1%} off at best"
    n = int(np.argmax(errors <= 0.02)) + 1
    return replace(
        usage, cpu=float(found["cpu"][n])
    ), f"{setting}: {found['cpu'][n]:.0f} s, up to t = {t[n]:g}"


def search(job: Job, reference: np.ndarray, folder: Path) -> None:
    """For each engine that applies, go up or down the bond dimensions to the least one that reaches 2%."""
    for engine in (name for name in ENGINES if name.startswith("TEBD") != bool(job.J2)):
        place, outcomes = BOND_DIMENSIONS.index(job.chi), set()
        while len(outcomes) < 2 and 0 <= place < len(BOND_DIMENSIONS):
            usage, line = run_peer(replace(job, engine=engine, chi=BOND_DIMENSIONS[place]), reference, folder)
            print(f"  {line}", flush=True)
            outcomes.add(usage is None)
            place += -1 if usage else 1


def compare(job: Job, reference: np.ndarray, folder: Path) -> None:
    def peer() -> Usage:
        usage, line = run_peer(job, reference, folder)
        print(f"  TeNPy with {line}", flush=True)
        return usage or sys.exit("TeNPy has missed 2%. Find its settings again, with --search.")

    theirs, ours = beside(peer, lambda: run_afresh(job.parameters(0.01), folder, "ours"))
    site = hdf5_io.load(str(folder / "ours.h5"))["spectra"][0]
    error = error_of(our_map(folder / "ours.h5", job.eta), reference)
    size = f"chi {site['chi_max']}, {len(site['cycles'][0]['vectors'])} steps"
    print(
        f"  tenpy_lanczos with {size}: {ours}, {error:.2%} off; ratio {theirs.cpu / ours.cpu:.1f}", flush=True
    )


def reference_of(name: str, folder: Path) -> np.ndarray:
    """It is kept in the folder."""
    job, path = JOBS[name], folder / f"{name}.npy"
    if not path.exists():
        parameters = job.parameters(job.reference_tolerance)
        run_package(parameters | {"run_params": {"keep_vectors": False}}, folder, name)
        np.save(path, our_map(folder / f"{name}.h5", job.eta))
    return np.load(path)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("jobs", nargs="*", metavar="JOB", help=f"default: all of {', '.join(JOBS)}")
    parser.add_argument("--search", action="store_true")
    parser.add_argument("--folder", type=Path, default=Path("results/maps"))
    args = parser.parse_args()
    for name in args.jobs or JOBS:
        print(name, flush=True)
        folder = (args.folder / name).resolve()
        (search if args.search else compare)(JOBS[name], reference_of(name, folder), folder)


if __name__ == "__main__":
    main()

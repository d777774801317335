"""Time whole maps of infinite systems against TeNPy's time evolution, as whole processes on one thread.

    python -m benchmarks.maps [JOB ...] [--try LENGTH ENGINE CHI TIME SWEEPS] [--folder FOLDER]

The package runs a file of simulations/ as it is, with all checks. TeNPy evolves an open system, in two ways.

- *Plainly*, it sums over all sites and times, until the times that it lacks would change its map by 2%.
- *At its best*, it stops as soon as its map is within 2% of the infinite one, away from any divergence. It
  may choose the window in space and the settings of its linear prediction that come closest, at no cost.

The infinite map is a run of the package at a tighter tolerance. Each job has the cheapest settings that we
found for TeNPy, and ``--try`` reports on others. For the doped chain and the cylinder they stop short of 2%,
since all that came closer took longer still.
"""

import argparse
import json
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.signal
import yaml
from tenpy.tools.prediction import linear_prediction

import tenpy_lanczos
from benchmarks.common import Usage, beside, run_afresh, run_package, timed

HERE = Path(__file__).resolve().parent
OMEGA = np.arange(-2, 4, 0.025)
"""A time step of 1 repeats the map after 2 pi, so TeNPy is not judged any further."""
GOOD_ENOUGH = 0.02
TIGHTER = 0.4
"""The tolerance of the reference, over that of the file."""
AWAY = 0.2
"""A momentum counts from this distance on to those that the reference puts down to a divergence."""
ENGINES = {
    "TEBD1": ("TEBDEngine", {"order": "4_opt", "dt": 1.0, "N_steps": 1}),
    "TEBD0.5": ("TEBDEngine", {"order": "4_opt", "dt": 0.5, "N_steps": 2}),
    "TEBD0.25": ("TEBDEngine", {"order": "4_opt", "dt": 0.25, "N_steps": 2}),
    "TEBD0.5s": ("TEBDEngine", {"order": "4_opt", "dt": 0.5, "N_steps": 1}),
    "TDVP0.5": ("TwoSiteTDVPEngine", {"dt": 0.5, "N_steps": 1}),
    "TDVP0.25": ("TwoSiteTDVPEngine", {"dt": 0.25, "N_steps": 2}),
    "ExpMPO0.1": (
        "ExpMPOEvolution",
        {"dt": 0.1, "N_steps": 5, "order": 2, "approximation": "II", "compression_method": "zip_up"},
    ),
}
"""By the name of the engine and its time step."""


class Peer(NamedTuple):
    length: int
    engine: str
    chi: int
    time: float
    sweeps: int = 0
    """Those of DMRG or of the cooling. With 0, TeNPy takes its time."""


@dataclass(frozen=True)
class Job:
    file: str
    best: Peer
    plain: Peer | None = None
    changes: dict = field(default_factory=dict)
    """Those to the file's ``model_params``. They give up SU(2)."""

    def parameters(self, factor: float = 1.0) -> dict:
        given = yaml.safe_load((HERE.parent / "simulations" / self.file).read_text()) | {"directory": "."}
        given["model_params"] |= self.changes
        given["krylov_params"] |= {"symmetry": "abelian" if self.changes else "SU2", "trunc_params": {}}
        given["krylov_params"]["converge"]["tolerance"] *= factor
        return given

    @property
    def eta(self) -> float:
        return self.parameters()["krylov_params"]["converge"]["eta"]

    def for_tenpy(self, peer: Peer) -> dict:
        given, (engine, options) = self.parameters(), ENGINES[peer.engine]
        model = given["model_params"] | {"bc_MPS": "finite"}
        is_chain = model["lattice"] == "Chain"
        return {
            "model_class": given["model_class"].replace("Model", "Chain" if is_chain else "Model"),
            "model_params": model | {"L" if is_chain else "Lx": peer.length},
            "product_state": given.get("initial_state_params", {}).get("product_state"),
            "opname": given["operator"]["opname"],
            "temperature": given.get("ground_state_params", {}).get("temperature", 0.0),
            "sweeps": peer.sweeps,
            **{"engine": engine, "options": options, "chi": peer.chi, "time": peer.time},
        }


JOBS = {
    "heisenberg": Job("infinite_chain.yml", Peer(144, "TEBD0.5", 96, 32, 5), Peer(128, "TEBD0.5", 80, 60)),
    "xxz": Job(
        "infinite_chain.yml", Peer(112, "TEBD0.5", 64, 33, 5), Peer(96, "TEBD0.5", 64, 60), {"Jz": 0.5}
    ),
    "thermal": Job("warm_chain.yml", Peer(36, "TEBD1", 64, 12, 10), Peer(64, "TEBD1", 64, 30)),
    "cylinder": Job("cylinder_map.yml", Peer(32, "TDVP0.5", 100, 10, 6)),
    "doped": Job("doped_chain.yml", Peer(96, "TEBD0.25", 128, 8, 16)),
}


class Reference(NamedTuple):
    """The infinite map at the momenta that count."""

    q: np.ndarray
    curves: np.ndarray
    peaks: np.ndarray
    """As in ``converge``, a momentum counts against its own peak, or against that of the mean of all."""
    counts: np.ndarray

    @classmethod
    def of(cls, path: Path, eta: float) -> "Reference":
        (found,) = tenpy_lanczos.load(path).maps
        q = found.k[:, None] if found.q is None else found.q
        diverging = q[[each.data["limited_by"] == "divergence" for each in found.spectra]]
        counts = np.all(np.linalg.norm(q[:, None] - diverging, axis=-1) > AWAY, axis=1)
        counts &= np.all(np.abs(np.sin(2 * q[:, 1:])) < 1e-9, axis=1) & (q[:, 0] <= np.pi + 1e-9)
        curves = found.broadened(OMEGA, eta)
        peaks = np.maximum(curves.max(axis=1), curves.mean(axis=0).max())
        return cls(q[counts], curves[counts], peaks[counts, None], counts)

    def curves_of(self, path: Path, eta: float) -> np.ndarray:
        """Those of another run, at the same momenta."""
        return tenpy_lanczos.load(path).maps[0].broadened(OMEGA, eta)[self.counts]

    def distance(self, first: np.ndarray, second: np.ndarray | None = None) -> float:
        return float(np.max(np.abs(first - (self.curves if second is None else second)) / self.peaks))


def transformed(waves: np.ndarray, step: float, eta: float) -> np.ndarray:
    """The map from C[t, momentum], by the trapezoidal rule with its first correction at t = 0."""
    factors = step * np.exp(1j * step * np.outer(np.arange(len(waves)), OMEGA + 1j * eta))
    factors[0] = step / 2 - eta * step**2 / 12
    return (waves.T @ factors).real / np.pi


def best_maps(C: np.ndarray, r: np.ndarray, q: np.ndarray, step: float, eta: float) -> Iterator[np.ndarray]:
    """One map for each window in space, without linear prediction and with several settings of it."""
    x = np.abs(r[:, 0]) / np.abs(r[:, 0]).max()
    tukey = [
        np.interp(x, np.linspace(-1, 1, 201), scipy.signal.windows.tukey(201, a)) for a in (0.25, 0.5, 1)
    ]
    for window in 1.0, *tukey, np.exp(-((x / 0.6) ** 2) / 2):
        waves = (C * window) @ np.cos(r @ q.T)
        yield transformed(waves, step, eta)
        for points, split in product((0.15, 0.3, 0.5), (0.0, 0.3)):
            if int(points * len(waves)):
                longer = linear_prediction(waves, 2, points, rel_split=split, axis=0)
                yield transformed(longer, step, eta)


def run_peer(job: Job, peer: Peer, reference: Reference, folder: Path) -> Usage:
    """The CPU time at which TeNPy's map is good enough, or else all of its time."""
    (folder / "peer.json").write_text(json.dumps(job.for_tenpy(peer)))
    usage = timed([sys.executable, str(HERE / "tenpy_map.py"), "peer.json", "peer.npz"], folder)
    t, C, r, cpu = (np.load(folder / "peer.npz")[key] for key in ("t", "C", "r", "cpu"))
    C, waves, least = C * np.sign(C[0].real[~r.any(axis=1)]), np.cos(r @ reference.q.T), np.inf
    for n in range(max(len(t) // 3, 4), len(t) + 1):
        if peer is job.plain:
            error = reference.distance(*(transformed(part @ waves, t[1], job.eta) for part in (C[:n], C)))
        else:
            error = min(map(reference.distance, best_maps(C[:n], r, reference.q, t[1], job.eta)))
        if (least := min(least, error)) <= GOOD_ENOUGH:
            print(f"  TeNPy with {peer}: {cpu[n - 1]:.0f} s, up to t = {t[n - 1]:g}", flush=True)
            return replace(usage, cpu=float(cpu[n - 1]))
    print(f"  TeNPy with {peer}: {usage.cpu:.0f} s, and STILL {least:.1%} OFF", flush=True)
    return usage


def compare(job: Job, peer: Peer, reference: Reference, folder: Path) -> None:
    theirs, ours = beside(
        lambda: run_peer(job, peer, reference, folder), lambda: run_afresh(job.parameters(), folder, "ours")
    )
    error = reference.distance(reference.curves_of(folder / "ours.h5", job.eta))
    print(f"  tenpy_lanczos: {ours}, {error:.2%} off; ratio {theirs.cpu / ours.cpu:.1f}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("jobs", nargs="*", metavar="JOB", help=f"default: all of {', '.join(JOBS)}")
    parser.add_argument("--try", dest="tried", nargs=5, action="append", metavar=Peer._fields)
    parser.add_argument("--folder", type=Path, default=Path("results/maps"))
    args = parser.parse_args()
    for name in args.jobs or JOBS:
        print(name, flush=True)
        job, folder = JOBS[name], (args.folder / name).resolve()
        run_package(job.parameters(TIGHTER) | {"run_params": {"keep_vectors": False}}, folder, "reference")
        reference = Reference.of(folder / "reference.h5", job.eta)
        for length, engine, chi, time, sweeps in args.tried or ():
            run_peer(job, Peer(int(length), engine, int(chi), float(time), int(sweeps)), reference, folder)
        for peer in () if args.tried else filter(None, (job.plain, job.best)):
            compare(job, peer, reference, folder)


if __name__ == "__main__":
    main()

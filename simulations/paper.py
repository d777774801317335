"""Compute and draw the figures of Dargel et al. (2012). Run it again to continue.

python -m simulations.paper quick
python -m simulations.paper full [--figures 1 2]
"""

import argparse
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import yaml

import tenpy_lanczos
from simulations import figures
from simulations.chain import heisenberg

FOLDER = Path("results/paper")


@dataclass(frozen=True)
class Run:
    L: int
    chi: int
    """The bond dimension, in multiplets."""
    steps: int
    refits: int | None = None
    """The number of refits of ``tangent``. None selects the `other_method` instead."""
    ring: bool = True
    k: str = "pi"
    omega_max: float | None = None
    refit_steps: int | None = None
    other_method: str = "compress"

    @property
    def name(self) -> str:
        method = self.other_method if self.refits is None else f"tangent{self.refits}"
        chain = "ring" if self.ring else "open"
        return f"{chain}{self.L}_{self.k.replace('/', '')}_chi{self.chi}_{method}_N{self.steps}"

    def parameters(self) -> dict:
        refits = {"refits": self.refits, "refit_steps": self.refit_steps, "omega_max": self.omega_max}
        method = {"method": self.other_method} if self.refits is None else {"method": "tangent", **refits}
        size = {"N_steps": self.steps, "symmetry": "SU2"}
        parameters = heisenberg(self.L, self.chi, ring=self.ring, k=self.k, **size, **method)
        if self.k != "pi":
            parameters["operator"]["wave"] = "standing"
        return parameters | {
            "output_filename": f"{self.name}.h5",
            "run_params": {"keep_vectors": False},
            "log_params": {"to_stdout": "ERROR"},
        }


def both(L: int, chi: int, steps: int) -> list[Run]:
    return [Run(L, chi, steps), Run(L, chi, steps, 1)]


SIZES = {
    "quick": {
        "convergence": [Run(16, 12, 40, ring=False), Run(16, 48, 80, 0, ring=False)],
        "by_L": [run for L in (16, 20, 24) for run in both(L, 24, 24)],
        "by_chi": [run for chi in (12, 24, 32) for run in both(20, chi, 24)],
        "open": [Run(L, 24, 50, 0, ring=False) for L in (16, 24)],
        "ring": [Run(16, 32, 40, 1), Run(24, 48, 40, 1)],
        "half_pi": [Run(16, 32, 40, 1, k="pi/2"), Run(20, 40, 40, 1, k="pi/2")],
    },
    "full": {
        "convergence": [Run(32, 512, 80, ring=False), Run(32, 96, 300, 1, ring=False)],
        "by_L": [run for L in (20, 24, 32, 48) for run in both(L, 64, 40)],
        "by_chi": [
            *(Run(32, chi, 40) for chi in (32, 64, 128, 256)),
            *(Run(32, chi, 40, 1) for chi in (32, 64, 128)),
        ],
        "open": [
            *(Run(L, 96, 300, 1, ring=False) for L in (24, 32)),
            Run(48, 144, 150, 1, ring=False, refit_steps=300),
            Run(72, 144, 100, 3, ring=False, refit_steps=250),
        ],
        "ring": [
            Run(24, 96, 80, 1),
            Run(32, 152, 70, 1, refit_steps=260),
            Run(48, 224, 60, 1, refit_steps=400),
            Run(72, 384, 26, other_method="evolve"),
        ],
        "half_pi": [
            Run(16, 48, 60, 1, k="pi/2"),
            Run(24, 96, 100, 1, k="pi/2"),
            Run(32, 112, 120, 1, k="pi/2"),
            Run(44, 192, 70, 1, k="pi/2", refit_steps=300),
        ],
    },
}
"""The second run of ``convergence`` is the reference for the first."""


def compute(run: Run, folder: Path) -> int:
    (folder / f"{run.name}.yml").write_text(yaml.safe_dump(run.parameters()))
    command = [sys.executable, "-m", "tenpy_lanczos", f"{run.name}.yml"]
    done = subprocess.run(
        command, cwd=folder, env=os.environ | {"OMP_NUM_THREADS": "1"}, capture_output=True, text=True
    )
    print(f"{run.name}: {done.stderr.strip() if done.returncode else 'finished'}", flush=True)
    return done.returncode


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("size", choices=SIZES)
    parser.add_argument("--jobs", type=int, default=2, help="runs at a time, each on one thread")
    parser.add_argument("--folder", type=Path, default=FOLDER, help="for outputs and pictures")
    parser.add_argument("--figures", type=int, nargs="+", choices=figures.NEEDS, default=list(figures.NEEDS))
    args = parser.parse_args()
    args.folder.mkdir(parents=True, exist_ok=True)
    groups = {key: SIZES[args.size][key] for number in args.figures for key in figures.NEEDS[number]}
    runs = sorted({run for group in groups.values() for run in group}, key=lambda run: -run.L * run.chi**2)
    with ThreadPoolExecutor(args.jobs) as pool:
        if status := max(pool.map(lambda run: abs(compute(run, args.folder)), runs)):
            return status
    outputs = {
        key: [tenpy_lanczos.load(args.folder / f"{run.name}.h5") for run in group]
        for key, group in groups.items()
    }
    if "convergence" in outputs:
        print(figures.extracted_poles(*(output.spectra[0] for output in outputs["convergence"])))
    for name, figure in ((f"fig{number}", figures.draw(number, outputs)) for number in args.figures):
        for suffix in (".png", ".pdf"):
            figure.savefig(args.folder / (name + suffix))
        print(args.folder / f"{name}.png")
    return 0


if __name__ == "__main__":
    sys.exit(main())

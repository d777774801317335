"""Time what follows a run: broadening the infinite Heisenberg chain's map again, and its powder average.

python -m benchmarks.experiment
"""

import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import yaml

import tenpy_lanczos
from benchmarks.common import run_package

FOLDER = Path("results/experiment")
OMEGA, LENGTHS = np.linspace(0, 4, 400), np.linspace(0.1, 5, 200)
SAMPLE = {"lattice_vectors": [[0, 0, 3.0]], "ion": "Cu2+"}


def resolution(omega: np.ndarray) -> np.ndarray:
    return 0.2 - 0.02 * omega


def main() -> None:
    parameters = yaml.safe_load(Path("simulations/infinite_chain.yml").read_text())
    run_package(parameters | {"directory": "."}, FOLDER, "chain")
    warnings.simplefilter("ignore")
    print("CPU seconds for 200 momenta and 400 frequencies, each on a map that has just been loaded")
    for name, eta, shape in (
        ("Lorentzian", 0.1, "lorentzian"),
        ("resolution", resolution, "gaussian"),
    ):
        for kind in "broadened", "broadened_error", "powder_intensity", "powder_intensity_error":
            output = tenpy_lanczos.load(FOLDER / "chain.h5")
            function = getattr(output.maps[0], kind, None) or partial(
                getattr(tenpy_lanczos, kind), output, LENGTHS, **SAMPLE
            )
            start = time.process_time()
            function(OMEGA, eta, shape=shape)
            print(f"  {name:<20} {kind:<24} {time.process_time() - start:5.2f}")


if __name__ == "__main__":
    main()

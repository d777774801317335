"""The selected poles of ``method: tangent`` against the Bethe ansatz.

    python -m benchmarks.accuracy [CASE ...]

Outputs stay in results/accuracy, so an interrupted case continues; its time then counts the rest only.
"""

import argparse
from pathlib import Path

import numpy as np
import scipy.linalg

import tenpy_lanczos
from benchmarks.common import row, run_package, unchecked
from simulations.chain import bethe, errors

CASES = {
    "ring32": unchecked(32, 256, method="tangent", N_steps=100, refits=2),
    "ring32_chi512": unchecked(32, 512, method="tangent", N_steps=240, refits=1),
    "ring32_half_pi": unchecked(32, 256, k="pi/2", method="tangent", N_steps=100, refits=2),
    "ring72": unchecked(72, 384, method="tangent", N_steps=80, refits=2, omega_max=1.0),
}


def own_poles(cycle: dict) -> tuple[np.ndarray, np.ndarray]:
    """What one cycle gives without the Rayleigh-Ritz step over all of them."""
    omega, states = scipy.linalg.eigh_tridiagonal(cycle["a"], cycle["b"][1:])
    return omega, (cycle["b"][0] * states[0]) ** 2


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of {', '.join(CASES)}; default: all")
    parser.add_argument("--folder", type=Path, default=Path("results/accuracy"))
    args = parser.parse_args()
    for name in args.cases or CASES:
        usage = run_package(CASES[name], args.folder, name)
        (spectrum,) = tenpy_lanczos.load(args.folder / f"{name}.h5").spectra
        exact = tuple(values[:8] for values in bethe(spectrum.data["L"], spectrum.data["l"]))
        position, weight = errors(spectrum.omega, spectrum.weight, exact)
        print(f"{name}: {usage}", row("poles", position), row("weights", weight), sep="\n")
        alone = [errors(*own_poles(cycle), exact)[0] for cycle in spectrum.data["cycles"]]
        print(row("poles, first cycle alone", alone[0]))
        print(row("poles, best cycle alone", np.min(alone, axis=0)), flush=True)


if __name__ == "__main__":
    main()

"""The selected poles of ``method: tangent`` against the Bethe ansatz.

    python -m benchmarks.accuracy [CASE ...]

Outputs stay in results/accuracy, so an interrupted case continues; its time then counts the rest only.
"""

import argparse
from pathlib import Path

import tenpy_lanczos
from benchmarks.common import row, run_package
from simulations.chain import bethe, errors, heisenberg

CASES = {
    "ring32": heisenberg(32, 256, method="tangent", N_steps=100, refits=2),
    "ring32_chi512": heisenberg(32, 512, method="tangent", N_steps=240, refits=1),
    "ring32_half_pi": heisenberg(32, 256, k="pi/2", method="tangent", N_steps=100, refits=2),
    "ring72": heisenberg(72, 384, method="tangent", N_steps=80, refits=2, omega_max=1.0),
}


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
        first, last = (spectrum.history()[i] for i in (len(spectrum.data["a"]) - 1, -1))
        print(row("poles, first cycle alone", errors(first.omega, first.weight, exact)[0]))
        print(row("poles, all cycles, uncut", errors(last.omega, last.weight, exact)[0]), flush=True)


if __name__ == "__main__":
    main()

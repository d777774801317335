"""The selected poles of ``method: tangent`` against the Bethe ansatz.

    python -m benchmarks.accuracy [CASE ...]

Outputs stay in results/accuracy, so an interrupted case continues; its time then counts the rest only.
"""

import argparse
from pathlib import Path

import tenpy_lanczos
from benchmarks.common import row, run_package, tangent
from simulations.chain import bethe, errors

CASES = {
    "ring32_half_pi": tangent(32, 112, 120, 1, symmetry="SU2")
    | {"operator": {"opname": "Sp", "l": 8, "wave": "standing"}},
    "ring48": tangent(48, 112, 80, 1, symmetry="SU2", omega_max=2.0),
    "ring72": tangent(72, 128, 60, 1, symmetry="SU2", omega_max=1.2),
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
        print(f"{name}: {usage}", row("poles", position), row("weights", weight), sep="\n", flush=True)


if __name__ == "__main__":
    main()

"""Compare the rings of the paper's figures with the Bethe ansatz. The runs include error estimates.

    python -m benchmarks.accuracy [NAME ...] [--workers 2]

The outputs are shared with simulations.paper. If an output exists, its run continues, and only the
remaining work is timed.
"""

import argparse
from pathlib import Path

import tenpy_lanczos
from benchmarks.common import row, run_package
from simulations.chain import bethe, counterparts, errors
from simulations.paper import FOLDER, SIZES

RUNS = {run.name: run for group in ("ring", "half_pi") for run in SIZES["full"][group] if run.L >= 32}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(RUNS)}; default: all")
    parser.add_argument("--folder", type=Path, default=FOLDER)
    parser.add_argument("--workers", type=int, default=1)
    args = parser.parse_args()
    for name in args.names or RUNS:
        workers = "-o", "run_params.workers", str(args.workers)
        usage = run_package(RUNS[name].parameters(), args.folder, name, *workers)
        (spectrum,) = tenpy_lanczos.load(args.folder / f"{name}.h5").spectra
        exact = bethe(spectrum.data["L"], spectrum.data["l"])
        position, weight = errors(spectrum.omega, spectrum.weight, exact)
        resolved = spectrum.resolved[counterparts(spectrum.omega, spectrum.weight, exact)]
        print(
            f"{name}: {usage}, {usage.wall:.0f} s wall; {resolved.sum()} of these poles are marked resolved"
        )
        print(row("poles", position), row("weights", weight), sep="\n", flush=True)


if __name__ == "__main__":
    main()

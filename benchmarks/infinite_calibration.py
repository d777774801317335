"""Compare the error estimates of infinite systems with the true errors.

    python -m benchmarks.infinite_calibration [free] [interacting] [--seeds FIRST END]

Runs are kept in the folder, but their curves and errors are always those of today's code.
"""

import argparse
import pickle
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

import tenpy_lanczos
from benchmarks.calibration import NOTICEABLE
from benchmarks.infinite_cases import (
    FREE_REPORTING_SEEDS,
    INTERACTING_REPORTING_SEEDS,
    LARGER_CHI,
    InfiniteCase,
    free_case,
    interacting_case,
)
from tenpy_lanczos import Map

Errors = tuple[np.ndarray, np.ndarray]
"""The true errors and their estimates as [momentum, omega], relative to each curve's peak or the mean
curve's."""


def _map(case: InfiniteCase, path: Path, **changes: object) -> Map:
    if not path.exists():
        blocks = case.blocks | {"krylov_params": case.blocks["krylov_params"] | changes}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            path.write_bytes(
                pickle.dumps(tenpy_lanczos.compute(case.model(), case.operator, **blocks).maps[0])
            )
    return pickle.loads(path.read_bytes())


def _frequencies(found: Map, eta: float) -> np.ndarray:
    heavy = np.concatenate([s.data["ritz_omega"][s.data["ritz_weight"] > 1e-5] for s in found.spectra])
    return np.arange(heavy.min() - 4 * eta, heavy.max() + 4 * eta, eta / 3)


def errors(found: Map, right: np.ndarray, omega: np.ndarray, eta: float) -> Errors:
    peaks = np.maximum(right.max(axis=1), right.mean(axis=0).max())[:, None]
    return np.abs(found.broadened(omega, eta) - right) / peaks, found.broadened_error(omega, eta) / peaks


def free(seeds: Iterable[int], folder: Path) -> Iterator[Errors]:
    for seed in seeds:
        found = _map(case := free_case(seed), folder / f"free_{seed}.pkl")
        assert case.bands is not None
        for eta in case.eta, case.eta / 2:
            omega = _frequencies(found, eta)
            yield errors(found, case.bands.curves(case.operator["opname"], found.k, omega, eta), omega, eta)


def interacting(seeds: Iterable[int], folder: Path) -> Iterator[Errors]:
    """A momentum counts only if the larger run's own estimate is below a third of the difference."""
    for seed in seeds:
        found = _map(case := interacting_case(seed), folder / f"interacting_{seed}.pkl")
        steps = round(2.2 * case.blocks["krylov_params"]["N_steps"])
        larger = _map(
            case, folder / f"larger_{seed}.pkl", N_steps=steps, trunc_params={"chi_max": LARGER_CHI}
        )
        for eta in case.eta, case.eta / 2:
            omega = _frequencies(found, eta)
            right = larger.broadened(omega, eta)
            true, estimate = errors(found, right, omega, eta)
            is_known = (
                errors(larger, right, omega, eta)[1].max(axis=1) < np.maximum(true, estimate).max(axis=1) / 3
            )
            yield true[is_known], estimate[is_known]


def coverage_and_widths(all_errors: Iterable[Errors]) -> tuple[float, np.ndarray]:
    """The share of the points within two bars, and each curve's largest estimate over its largest error."""
    covered, widths = [], []
    for true, estimate in all_errors:
        counts = true > NOTICEABLE
        covered += (true <= 2 * estimate)[counts].tolist()
        widths += (estimate.max(axis=1) / true.max(axis=1))[counts.any(axis=1)].tolist()
    return float(np.mean(covered)), np.array(widths)


def main() -> None:
    parts = {"free": (free, FREE_REPORTING_SEEDS), "interacting": (interacting, INTERACTING_REPORTING_SEEDS)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help="default: both")
    parser.add_argument("--seeds", nargs=2, type=int, metavar=("FIRST", "END"))
    parser.add_argument("--folder", type=Path, default=Path("results/infinite_calibration"))
    args = parser.parse_args()
    args.folder.mkdir(parents=True, exist_ok=True)
    for name in args.parts or parts:
        part, seeds = parts[name]
        covered, widths = coverage_and_widths(part(range(*args.seeds) if args.seeds else seeds, args.folder))
        print(
            f"{name}: {covered:.1%} of the points within two error bars; {len(widths)} curves with a median "
            f"width of {np.median(widths):.2g}, from {widths.min():.2g} to {widths.max():.2g}"
        )


if __name__ == "__main__":
    main()

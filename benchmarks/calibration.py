"""Compare the error estimates with the true errors, on runs that are too small on purpose.

    python -m benchmarks.calibration [estimates] [converge] [--cases NAME ...]

Outputs are kept in the folder, so a second call takes seconds.
"""

import argparse
from collections import Counter
from pathlib import Path

import numpy as np

import tenpy_lanczos
from benchmarks import references
from benchmarks.common import run_package
from benchmarks.references import Case
from tenpy_lanczos import Spectrum

NOTICEABLE = 2e-3
"""A point of a curve counts if its true error exceeds this fraction of the inelastic peak."""
WILSON_BETA = np.pi / 1e-5


def curve_errors(spectrum: Spectrum, case: Case, eta: float) -> tuple[np.ndarray, np.ndarray]:
    """The true error of the broadened curve and its estimate, both divided by the inelastic peak."""
    heavy = case.omega[case.weight > 1e-5 * case.weight.sum()]
    omega = np.arange(heavy[0] - 4 * eta, heavy[-1] + 4 * eta, eta / 4)
    shapes = eta / np.pi / ((omega[:, None] - case.omega) ** 2 + eta**2)
    peak = np.max(shapes @ (case.weight * (np.abs(case.omega) > 1e-8)))
    true = np.abs(spectrum.broadened(omega, eta) - shapes @ case.weight)
    return true / peak, spectrum.broadened_error(omega, eta) / peak


def pole_errors(spectrum: Spectrum, case: Case) -> tuple[np.ndarray, np.ndarray]:
    """The true errors of each pole's position and weight.

    A pole is compared with the nearest exact level within its error bound that is not far too light. If
    there is none, it is compared with the nearest level.
    """
    distance = np.abs(spectrum.omega[:, None] - case.omega)
    likely = (case.weight > 0.3 * spectrum.weight[:, None]) & (distance <= spectrum.error_bound[:, None])
    likely[~likely.any(axis=1)] = True
    level = np.argmin(np.where(likely, distance, np.inf), axis=1)
    return np.abs(spectrum.omega - case.omega[level]), np.abs(spectrum.weight - case.weight[level])


def time_errors(spectrum: Spectrum, case: Case) -> tuple[np.ndarray, np.ndarray]:
    """The true error of C(t) up to t = 100 and its estimate, both divided by the inelastic weight."""
    t, inelastic = np.linspace(0, 100, 1001), case.weight[np.abs(case.omega) > 1e-8].sum()
    true = np.abs(spectrum.correlation(t) - np.exp(-1j * np.outer(t, case.omega)) @ case.weight)
    return true / inelastic, spectrum.correlation_error(t) / inelastic


def bound_over_error(spectrum: Spectrum, case: Case) -> np.ndarray:
    z = np.add.outer(np.linspace(-1, 6, 8), [0.05j, 0.3j, -2j]).ravel()
    return spectrum.green_bound(z) / np.abs(spectrum.green(z) - case.green(z))


def estimates(cases: dict[str, Case], folder: Path) -> None:
    covered, ratios, bounds, poles = [], [], [], Counter()
    in_time = []
    for name, case in cases.items():
        spectrum, line = _spectrum(case.parameters, folder, name), f"{name:32}"
        for eta in 0.05, 0.2:
            true, estimate = curve_errors(spectrum, case, eta)
            hits, ratio = (2 * estimate >= true)[true > NOTICEABLE], estimate.max() / true.max()
            line += f" eta {eta}: {true.max():7.1e} x{ratio:<7.2g} {hits.sum():3}/{len(hits):<3}"
            if len(hits):
                covered.append(hits)
                ratios.append(ratio)
        true, estimate = time_errors(spectrum, case)
        in_time.append([np.mean(true <= 2 * estimate), np.max(true / estimate), estimate.max() / true.max()])
        line += f" C(t): {true.max():7.1e} x{in_time[-1][2]:<7.2g} at worst {in_time[-1][1]:4.2f} estimates"
        counts = _pole_counts(spectrum, case)
        poles.update(counts)
        if spectrum.data["variance"] < 1e-11:
            bounds.append(bound_over_error(spectrum, case).min())
        print(f"{line} poles {counts['within']}/{counts['all']}", flush=True)
    overall, worst = np.concatenate(covered).mean(), min(hits.mean() for hits in covered)
    print(
        f"points within twice the estimate: {overall:.1%}; {worst:.1%} in the worst of {len(covered)} curves"
    )
    print(
        "largest estimate over largest error, least, median, most:",
        np.percentile(ratios, [0, 50, 100]).round(1),
    )
    within, worst, ratio = np.transpose(in_time)
    print(f"C(t) within twice the estimate: {within.mean():.1%}; at worst {worst.max():.1f} estimates off")
    print("  largest estimate over largest error, median:", np.median(ratio).round(1))
    print(f"poles within three errors: {poles['within']} of {poles['all']}")
    print(f"resolved poles 10% off in weight beyond their error: {poles['wrong']} of {poles['resolved']}")
    print(f"poles good to 0.1% that are resolved, with an error below 2%: {poles['seen']} of {poles['good']}")
    print("least green_bound over the error, for each exact ground state:", np.round(bounds, 2))


def _pole_counts(spectrum: Spectrum, case: Case) -> dict[str, int]:
    position, weight = pole_errors(spectrum, case)
    good = (weight < 1e-3 * spectrum.weight) & (position < 1e-3 * np.abs(spectrum.omega) + 1e-9)
    kinds = {
        "all": np.ones(len(weight), bool),
        "within": (position <= 3 * spectrum.omega_error + 1e-12) & (weight <= 3 * spectrum.weight_error),
        "resolved": spectrum.resolved,
        "wrong": spectrum.resolved & (weight > 0.1 * spectrum.weight + spectrum.weight_error),
        "good": good,
        "seen": good & spectrum.resolved & (spectrum.weight_error < 0.02 * spectrum.weight),
    }
    return {kind: int(which.sum()) for kind, which in kinds.items()}


def converge(cases: dict[str, Case], folder: Path) -> None:
    for name, case in cases.items():
        target = {"beta": WILSON_BETA} if "wilson" in name else {"eta": 0.05}
        krylov_params = {
            "method": case.parameters["krylov_params"]["method"],
            "symmetry": case.parameters["krylov_params"].get("symmetry"),
            "converge": {"tolerance": 0.01} | target,
        }
        parameters = case.parameters | {"algorithm_params": {}, "krylov_params": krylov_params}
        spectrum = _spectrum(parameters | {"run_params": {"keep_vectors": False}}, folder, f"{name}_converge")
        if "beta" in target:
            z = 1j * np.pi * (2 * np.arange(1000) + 1) / target["beta"]
            true = np.abs(spectrum.green(z) / case.green(z) - 1)
        else:
            true, _ = curve_errors(spectrum, case, target["eta"])
        data = spectrum.data
        steps = "+".join(str(len(cycle["vectors"])) for cycle in data["cycles"])
        print(
            f"{name:32} {data['stop_reason']}: error {true.max():.2%}, chi {data['chi_max']}, {steps} steps",
            flush=True,
        )


def _spectrum(parameters: dict, folder: Path, name: str) -> Spectrum:
    path = folder / f"{name}.h5"
    if not path.exists() or not tenpy_lanczos.load(path).finished:
        run_package(parameters, folder, name)
    return tenpy_lanczos.load(path).spectra[0].select()


def _case(name: str, folder: Path) -> Case:
    if name not in references.FURTHER:
        return references.stored()[name]
    path = folder / f"{name}.exact.npy"
    if not path.exists():
        case = references.solved(references.FURTHER[name])
        np.save(path, [case.omega, case.weight])
    return Case(references.FURTHER[name], *np.load(path))


def main() -> None:
    parts = {part.__name__: part for part in (estimates, converge)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help="default: both")
    parser.add_argument(
        "--cases", nargs="+", default=[*references.stored(), *references.FURTHER], metavar="NAME"
    )
    parser.add_argument("--folder", type=Path, default=Path("results/calibration"))
    args = parser.parse_args()
    args.folder.mkdir(parents=True, exist_ok=True)
    cases = {name: _case(name, args.folder) for name in args.cases}
    for name in args.parts or parts:
        parts[name](cases, args.folder)


if __name__ == "__main__":
    main()

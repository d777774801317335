"""Compare the error estimates with the true errors, on runs that are too small on purpose.

    python -m benchmarks.calibration [random] [evolve] [thermal] [maps] [named] [converge] [--cases NAME ...]

``random`` reports on seeds to which no constant was fitted, ``evolve`` on such models with that method,
``thermal`` on smaller ones with a purification, ``maps`` on those of `map_cases`, and ``named`` on the
cases of `references`. ``converge`` runs the named cases to 1%. Runs are kept in the folder.
"""

import argparse
import logging
import pickle
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from copy import deepcopy
from pathlib import Path
from typing import Any

import numpy as np
import tenpy

from benchmarks import references
from benchmarks.exact_spectra import Case, solved
from benchmarks.map_cases import MAP_REPORTING_SEEDS, MapCase, map_case
from benchmarks.random_cases import (
    EVOLVE_REPORTING_SEEDS,
    REPORTING_SEEDS,
    THERMAL_REPORTING_SEEDS,
    evolved,
    random_case,
    thermal_case,
)
from tenpy_lanczos import Spectrum
from tenpy_lanczos.results.loading import spectra_of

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


def cross_errors(spectrum: Spectrum, case: Case, eta: float) -> tuple[np.ndarray, np.ndarray]:
    """The true error of the cross element and its estimate, both divided by A's own largest |G|."""
    heavy = case.omega[case.weight > 1e-5 * case.weight.sum()]
    z = np.arange(heavy[0] - 4 * eta, heavy[-1] + 4 * eta, eta / 4) + 1j * eta
    size = np.abs(case.green(z)).max()
    return np.abs(spectrum.green(z, 0) - case.green(z, cross=True)) / size, spectrum.green_error(z, 0) / size


def map_errors(entries: list[dict], case: MapCase) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For three broadenings, the true error of a map and its estimate, as [momentum, omega].

    As in ``converge``, both are divided by the momentum's inelastic peak, or by the mean curve's if higher.
    """
    momenta = _evaluated_again(entries)
    omega, weight = np.hstack(case.lines)
    heavy = omega[weight > 1e-4 * weight.max()]
    for eta in 0.1, 0.2, 0.4:
        omega = np.arange(heavy.min() - 4 * eta, heavy.max() + 4 * eta, eta / 2)
        inelastic = case.curves(omega, eta, elastic=False)
        peaks = np.maximum(inelastic.max(axis=1), inelastic.mean(axis=0).max())[:, None]
        true = np.abs([spectrum.broadened(omega, eta) for spectrum in momenta] - case.curves(omega, eta))
        yield true / peaks, np.array([spectrum.broadened_error(omega, eta) for spectrum in momenta]) / peaks


class Score:
    """How well estimates match the true errors of some curves. A curve counts if its error is noticeable."""

    def __init__(self, curves: Iterable[tuple[np.ndarray, np.ndarray]]) -> None:
        noticeable = [(true, estimate) for true, estimate in curves if true.max() > NOTICEABLE]
        hits = [(2 * estimate >= true)[true > NOTICEABLE] for true, estimate in noticeable]
        self.covered = np.concatenate(hits).mean() if hits else np.nan
        self.widths = np.array([estimate.max() / true.max() for true, estimate in noticeable])

    def __str__(self) -> str:
        if not len(self.widths):
            return "none has a noticeable error"
        least, median, most = np.percentile(self.widths, [0, 50, 100])
        return (
            f"{self.covered:.1%} of the points within twice the estimate; {len(self.widths)} curves, whose "
            f"largest estimate over largest error is {least:.2g} to {most:.2g}, median {median:.2g}, "
            f"{np.mean(self.widths < 8):.0%} under 8"
        )


Runs = list[tuple[Spectrum, Case]]


def curve_score(runs: Runs) -> Score:
    return Score(curve_errors(spectrum, case, eta) for spectrum, case in runs for eta in (0.05, 0.2))


def map_score(runs: Iterable[tuple[list[dict], MapCase]]) -> Score:
    return Score(errors for entries, case in runs for errors in map_errors(entries, case))


def pole_score(runs: Runs) -> Counter:
    return sum((Counter(_pole_counts(spectrum, case)) for spectrum, case in runs), Counter())


def _report(runs: Runs) -> None:
    print("  curves:", curve_score(runs))
    if with_cross := [(spectrum, case) for spectrum, case in runs if case.cross_weight is not None]:
        print("  cross elements:", Score(cross_errors(spectrum, case, 0.2) for spectrum, case in with_cross))
    print("  C(t):", Score(time_errors(spectrum, case) for spectrum, case in runs))
    poles = pole_score(runs)
    print(f"  poles within three errors: {poles['within']} of {poles['all']}")
    print(f"  resolved poles 10% off in weight beyond their error: {poles['wrong']} of {poles['resolved']}")
    print(
        f"  poles good to 0.1% that are resolved, with an error below 2%: {poles['seen']} of {poles['good']}"
    )
    exact = [
        bound_over_error(spectrum, case).min()
        for spectrum, case in runs
        if spectrum.data["variance"] < 1e-11 and not spectrum.data["temperature"]
    ]
    print(
        f"  green_bound over the error, in {len(exact)} runs with an exact ground state: "
        f"at least {min(exact, default=np.nan):.3g}"
    )


def random(names: list[str], folder: Path) -> None:
    _report([_run(str(seed), folder) for seed in REPORTING_SEEDS])


def evolve(names: list[str], folder: Path) -> None:
    _report([_evolved_run(seed, folder) for seed in EVOLVE_REPORTING_SEEDS])


def thermal(names: list[str], folder: Path) -> None:
    _report([_thermal_run(seed, folder) for seed in THERMAL_REPORTING_SEEDS])


def maps(names: list[str], folder: Path) -> None:
    runs = [_map_run(seed, folder) for seed in MAP_REPORTING_SEEDS]
    print("  rings:", map_score(run for run in runs if not run[1].is_open))
    print("  open chains:", map_score(run for run in runs if run[1].is_open))


def named(names: list[str], folder: Path) -> None:
    _report([_run(name, folder) for name in names])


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


def converge(names: list[str], folder: Path) -> None:
    for name in names:
        case = _case(name, folder)
        target = {"beta": WILSON_BETA} if "wilson" in name else {"eta": 0.05}
        krylov_params = {
            "method": "auto",
            "symmetry": case.parameters["krylov_params"].get("symmetry"),
            "converge": {"tolerance": 0.01} | target,
        }
        parameters = case.parameters | {"algorithm_params": {}, "krylov_params": krylov_params}
        spectrum = _spectrum(parameters, folder, f"{name}_converge")
        if "beta" in target:
            z = 1j * np.pi * (2 * np.arange(1000) + 1) / target["beta"]
            true = np.abs(spectrum.green(z) / case.green(z) - 1)
        else:
            true, _ = curve_errors(spectrum, case, target["eta"])
        data = spectrum.data
        steps = "+".join(str(len(cycle["vectors"])) for cycle in data["cycles"])
        outcome = f"{data['method']}, {data['stop_reason']}: error {true.max():.2%}"
        print(f"{name:32} {outcome}, chi {data['chi_max']}, {steps} steps", flush=True)


def _kept(path: Path, make: Callable[[], object]) -> Any:
    if not path.exists():
        path.write_bytes(pickle.dumps(make()))
    return pickle.loads(path.read_bytes())


def _entries(parameters: dict, folder: Path, name: str) -> list[dict]:
    def run() -> list[dict]:
        results = tenpy.run_simulation("LanczosSimulation", {"setup_logging": False}, **deepcopy(parameters))
        return results["spectra"]

    return _kept(folder / f"{name}.entries.pkl", run)


def _evaluated_again(entries: list[dict]) -> list[Spectrum]:
    """A run is kept, but its poles and errors are those of today's code."""
    return list(spectra_of([entry | {"evaluated": False} for entry in entries]))


def _spectrum(parameters: dict, folder: Path, name: str) -> Spectrum:
    return _evaluated_again(_entries(parameters, folder, name)[:1])[0]


def _case(name: str, folder: Path) -> Case:
    """A name of `references`, or a seed."""
    if name in references.stored():
        return references.stored()[name]
    path = folder / f"{name}.exact.pkl"
    return _kept(
        path, lambda: random_case(int(name)) if name.isdecimal() else solved(references.FURTHER[name])
    )


def _run(name: str, folder: Path) -> tuple[Spectrum, Case]:
    case = _case(name, folder)
    return _spectrum(case.parameters, folder, name), case


def _evolved_run(seed: int, folder: Path) -> tuple[Spectrum, Case]:
    case = evolved(_case(str(seed), folder))
    return _spectrum(case.parameters, folder, f"{seed}_evolve"), case


def _thermal_run(seed: int, folder: Path) -> tuple[Spectrum, Case]:
    case = _kept(folder / f"{seed}_thermal.exact.pkl", lambda: thermal_case(seed))
    return _spectrum(case.parameters, folder, f"{seed}_thermal"), case


def _map_run(seed: int, folder: Path) -> tuple[list[dict], MapCase]:
    case = _kept(folder / f"{seed}_map.exact.pkl", lambda: map_case(seed))
    return _entries(case.parameters, folder, f"{seed}_map"), case


def main() -> None:
    parts = {part.__name__: part for part in (random, evolve, thermal, maps, named, converge)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help="default: all")
    parser.add_argument(
        "--cases", nargs="+", default=[*references.stored(), *references.FURTHER], metavar="NAME"
    )
    parser.add_argument("--folder", type=Path, default=Path("results/calibration"))
    args = parser.parse_args()
    logging.disable()
    args.folder.mkdir(parents=True, exist_ok=True)
    for name in args.parts or parts:
        print(name)
        parts[name](args.cases, args.folder)


if __name__ == "__main__":
    main()

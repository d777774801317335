"""Time the three methods on the same jobs, which is what the rules of ``method: auto`` rest on.

    python -m benchmarks.choice [NAME ...] [--methods METHOD ...]

Each job asks ``converge`` for 1%. A method is stopped once it has taken twice as long as the best so far.
"""

import argparse
import tempfile
from pathlib import Path

import tenpy_lanczos
from benchmarks.common import run_package

_LONGEST = 900.0
"""The seconds after which even the first method is stopped."""
_RING = {"bc_x": "periodic", "order": "folded"}


def _job(model: str, params: dict, operator: dict, symmetry: str = "abelian", **converge: float) -> dict:
    state = [["full"], ["empty"]] if model == "FermionModel" else [["up"], ["down"]]
    return {
        "model_class": model,
        "model_params": {"lattice": "Chain", "bc_MPS": "finite"} | params,
        "initial_state_params": {"method": "lat_product_state", "product_state": state},
        "operator": operator,
        "krylov_params": {"symmetry": symmetry, "converge": converge},
    }


def _spins(L: int, operator: dict, eta: float, **params: object) -> dict:
    symmetry = "abelian" if "Jz" in params else "SU2"
    params = {"L": L, "S": 0.5, "conserve": "Sz"} | params
    return _job("SpinModel", params, {"opname": "Sz"} | operator, symmetry, eta=eta)


_MAP = {"origin": "center", "k": "all"}
_WILSON = {"L": 20, "V": 0.0, "J": [2 ** (-n / 2) for n in range(19)]}

JOBS = {
    "small_ring": _spins(12, {"k": "pi"}, 0.05, **_RING),
    "small_hubbard": _job("FermiHubbardModel", {"L": 6, "U": 4.0}, {"opname": "Cu", "mps_idx": 2}, eta=0.1),
    "small_map": _spins(16, _MAP, 0.1),
    "ring_momentum": _spins(24, {"k": "pi"}, 0.05, **_RING),
    "momentum": _spins(32, {"k": "3pi/4"}, 0.1),
    "haldane_momentum": _spins(24, {"k": "pi"}, 0.1, S=1.0, **_RING),
    "xx_momentum": _spins(32, {"l": 28}, 0.05, Jz=0.0),
    "long_momentum": _spins(56, {"k": "3pi/4"}, 0.1),
    "site": _spins(48, {"mps_idx": 24}, 0.1),
    "xx_site": _spins(48, {"mps_idx": 24}, 0.1, Jz=0.0),
    "fine_site": _spins(24, {"mps_idx": 12}, 0.02),
    "map": _spins(32, _MAP, 0.1),
    "matsubara": _job("FermiHubbardModel", {"L": 12, "U": 4.0}, {"opname": "Cu", "mps_idx": 0}, beta=100.0),
    "wilson_matsubara": _job("FermionModel", _WILSON, {"opname": "Cd", "mps_idx": 0}, beta=1000.0),
}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(JOBS)}; default: all")
    parser.add_argument("--methods", nargs="+", default=["tangent", "evolve", "compress"])
    args = parser.parse_args()
    for name in args.names or JOBS:
        limit = _LONGEST
        for method in args.methods:
            parameters = JOBS[name] | {"run_params": {"max_hours": limit / 3600}}
            parameters["krylov_params"] = parameters["krylov_params"] | {"method": method}
            with tempfile.TemporaryDirectory() as folder:
                usage = run_package(parameters, Path(folder), name, may_stop=True)
                data = tenpy_lanczos.load(Path(folder) / f"{name}.h5").spectra[-1].data
            ending = data["stop_reason"] or "stopped"
            print(f"{name:18} {data['method']:9} {usage}, chi {data['chi_max']}: {ending}", flush=True)
            if data["stop_reason"] in ("converged", "ends"):  # No method can lessen the error from the ends.
                limit = min(limit, 2 * usage.wall)


if __name__ == "__main__":
    main()

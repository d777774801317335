"""Small random models with exact spectra, each with a run that is too small on purpose.

A seed decides the model, the operator, the method and all sizes. Seeds that end in 500 to 999 give models
with one large energy. The constants of the error estimates were fitted to the seeds 0 to 149 and 500 to 523,
and the manual reports on `REPORTING_SEEDS`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.exact_spectra import Case, solved

REPORTING_SEEDS = [*range(1000, 1100), *range(1500, 1512)]
EVOLVE_REPORTING_SEEDS = [*range(6000, 6100), *range(6500, 6512)]
"""Under ``evolve``, those above, and those from 3000 on, have helped to shape the rules for poles."""
THERMAL_REPORTING_SEEDS = [*range(4000, 4100), *range(4500, 4512)]
"""For purifications, `REPORTING_SEEDS` have helped to shape the error of the cooling."""

NEEL = [["up"], ["down"]]
RING = {"bc_x": "periodic", "order": "folded"}


@dataclass(frozen=True)
class Draw:
    """A model, with the operators and the range of bond dimensions that suit it."""

    model_class: str
    params: dict
    state: list
    opnames: tuple[str, ...]
    chi: tuple[int, int]
    symmetry: str = "abelian"


def values(rng: np.random.Generator, low: float, high: float, count: int | None = None) -> object:
    return np.round(rng.uniform(low, high, count), 3).tolist()


def pick(rng: np.random.Generator, *choices: object) -> object:
    return choices[rng.integers(len(choices))]


def _xxz(rng: np.random.Generator) -> Draw:
    L = pick(rng, 10, 12)
    extra = pick(rng, {}, RING, {"hz": values(rng, -0.7, 0.7, L)}, {"muJ": values(rng, 0.1, 0.6)})
    params = {"L": L, "S": 0.5, "conserve": "Sz", "Jz": values(rng, -0.6, 2.5)} | extra
    return Draw("SpinModel", params, NEEL, ("Sz", "Sp"), (12, 40) if "bc_x" in params else (6, 24))


def _large_spins(rng: np.random.Generator) -> Draw:
    S, L = pick(rng, (1.0, 6), (1.0, 8), (1.5, 6))
    params = {"L": L, "S": S, "conserve": "Sz", "D": pick(rng, 0.0, values(rng, -3, 3))}
    return Draw("SpinModel", params, NEEL, ("Sz", "Sm"), (10, 36))


def _frustrated(rng: np.random.Generator) -> Draw:
    params = {"L": 12, "conserve": "Sz"} | dict.fromkeys(("Jxp", "Jyp", "Jzp"), values(rng, -0.5, 0.8))
    return Draw("SpinChainNNN2", params, NEEL, ("Sz", "Sp"), *pick(rng, [(8, 28)], [(4, 12), "SU2"]))


def _heisenberg(rng: np.random.Generator) -> Draw:
    shape, state = pick(
        rng, ({"L": 12} | RING, NEEL), ({"L": 6, "lattice": "Ladder"}, [["up", "down"], ["down", "up"]])
    )
    return Draw("SpinModel", {"S": 0.5, "conserve": "Sz"} | shape, state, ("Sz", "Sp"), (6, 16), "SU2")


def _ising(rng: np.random.Generator) -> Draw:
    return Draw("TFIChain", {"L": 11, "g": values(rng, 0.6, 2.5)}, [["up"]], ("Sigmax", "Sigmaz"), (4, 14))


def _hubbard(rng: np.random.Generator) -> Draw:
    state = pick(rng, NEEL, [["up"], ["down"], ["empty"]])
    params = {"L": 6, "U": values(rng, 1, 16)}
    return Draw(
        "FermiHubbardModel",
        params,
        state,
        ("Cu", "Cdu", "Sp", "Ntot"),
        *pick(rng, [(14, 44)], [(8, 20), "SU2"]),
    )


def _bosons(rng: np.random.Generator) -> Draw:
    return Draw(
        "BoseHubbardModel", {"L": 8, "n_max": 2, "U": values(rng, 2, 12)}, [[1]], ("N", "B", "Bd"), (8, 28)
    )


def _long_xx(rng: np.random.Generator) -> Draw:
    params = {"L": pick(rng, 16, 20, 24), "S": 0.5, "conserve": "Sz", "Jz": 0}
    return Draw("SpinModel", params, NEEL, ("Sz",), (14, 48))


def _free_fermions(rng: np.random.Generator) -> Draw:
    """A disordered chain, a Wilson chain, or an empty band."""
    L = pick(rng, 16, 20, 24)
    wilson = (values(rng, 1.5, 3) ** (-np.arange(L - 1) / 2)).round(8).tolist()
    J, mu, state = pick(
        rng,
        (values(rng, 0.7, 1.3, L - 1), values(rng, -0.5, 0.5, L), [["full"], ["empty"]]),
        (wilson, 0.0, [["full"], ["empty"]]),
        (1.0, -2.5, [["empty"]]),
    )
    opnames = ("Cd", "C") if len(state) > 1 else ("Cd",)
    return Draw("FermionModel", {"L": L, "J": J, "V": 0, "mu": mu}, state, opnames, (10, 36))


def _one_large_energy(rng: np.random.Generator) -> Draw:
    """A huge U, a deep level that hybridizes, or one spin in a huge field."""
    large = values(rng, 30, 300)
    return pick(
        rng,
        Draw("FermiHubbardModel", {"L": 6, "U": large / 3, "t": 2.0}, NEEL, ("Sp", "Cu"), (12, 40)),
        Draw(
            "FermiHubbardModel",
            {"L": 6, "U": 4.0, "mu": [large, 0, 0, 0, 0, 0]},
            NEEL,
            ("Cu", "Sp"),
            (12, 40),
        ),
        Draw(
            "SpinModel", {"L": 12, "S": 0.5, "hz": [0] * 4 + [large] + [0] * 7}, NEEL, ("Sz", "Sp"), (5, 16)
        ),
    )


_FAMILIES = (
    _xxz,
    _xxz,
    _large_spins,
    _frustrated,
    _heisenberg,
    _ising,
    _hubbard,
    _bosons,
    _long_xx,
    _free_fermions,
)


def _family(seed: int) -> Callable[[np.random.Generator], Draw]:
    return _one_large_energy if seed % 1000 >= 500 else _FAMILIES[seed % len(_FAMILIES)]


def random_case(seed: int) -> Case:
    """It draws again if the ground state is nearly degenerate, or the operator nearly annihilates it."""
    rng = np.random.default_rng(seed)
    while True:
        case = solved(_parameters(_family(seed)(rng), rng))
        if case.gap > 1e-5 and case.weight[np.abs(case.omega) > 1e-8].sum() > 1e-3:
            return case


def evolved(case: Case) -> Case:
    """The same case for ``evolve``, each of whose steps does the work of two or more Lanczos steps."""
    params = case.parameters["krylov_params"]
    params = params | {"method": "evolve", "N_steps": params["N_steps"] // 2}
    return replace(case, parameters=case.parameters | {"krylov_params": params})


def thermal_case(seed: int) -> Case:
    """A purification of a model of the same families, shortened until all its levels can be found."""
    rng = np.random.default_rng(seed)
    while True:
        parameters = _parameters(_shortened(_family(seed)(rng)), rng)
        parameters["initial_state_params"]["allow_incommensurate"] = True
        params, temperature = parameters["krylov_params"], round(np.exp(rng.uniform(*np.log((0.1, 5)))), 3)
        parameters["ground_state_params"] = {
            "thermal": "purification",
            "temperature": pick(rng, *[temperature] * 7, np.inf),
            "sectors": "search" if params["symmetry"] == "SU2" else pick(rng, "search", "search", "fixed"),
        }
        params["trunc_params"]["chi_max"] *= pick(rng, 1, 2)
        if rng.random() < 0.75:
            params |= {"method": "evolve", "N_steps": params["N_steps"] // 3 + 2}
        case = solved(parameters)
        if case.weight[np.abs(case.omega) > 1e-8].sum() > 1e-3:
            return case


def _shortened(model: Draw) -> Draw:
    has_four_states = model.model_class == "FermiHubbardModel" or model.params.get("S") == 1.5
    has_three_states = model.model_class == "BoseHubbardModel" or model.params.get("S") == 1
    L = 4 if has_four_states or model.params.get("lattice") == "Ladder" else 5 if has_three_states else 8
    fewer = model.params["L"] - L
    lists = {key: value[:-fewer] for key, value in model.params.items() if isinstance(value, list)}
    return replace(model, params=model.params | lists | {"L": L})


def _parameters(model: Draw, rng: np.random.Generator) -> dict:
    params = {"lattice": "Chain", "bc_MPS": "finite"} | model.params
    sites = params["L"] * (2 if params["lattice"] == "Ladder" else 1)
    operator = {"opname": pick(rng, *model.opnames), "cross": {"mps_idx": int(rng.integers(sites))}}
    is_local = params["lattice"] == "Ladder" or rng.random() < 0.5
    operator |= {"mps_idx": int(rng.integers(sites))} if is_local else {"l": int(rng.integers(1, sites))}

    chi = round(np.exp(rng.uniform(*np.log(model.chi))))
    ground_chi = round(chi * pick(rng, 1, 1, 1, 0.6, 2))
    method = pick(rng, "compress", "tangent", "tangent")
    steps = round(np.exp(rng.uniform(*np.log((8, 40) if method == "compress" else (12, 100)))))
    return {
        "model_class": model.model_class,
        "model_params": params,
        "initial_state_params": {"method": "lat_product_state", "product_state": model.state},
        "algorithm_params": {"trunc_params": {"chi_max": ground_chi}},
        "ground_state_params": {"sectors": "fixed", "degenerate": "warn"},
        "operator": operator,
        "krylov_params": {
            "method": method,
            "symmetry": model.symmetry,
            "N_steps": steps,
            "refits": pick(rng, 0, 1, 2),
            "trunc_params": {"chi_max": chi},
        },
    }

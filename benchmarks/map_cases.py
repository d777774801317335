"""Random maps from an origin, each with the spectra that a user means by it, in a run that is too small.

A ring is judged against its own plane waves, whatever its period. An open chain is judged against the
infinite one, without the Bragg lines. That is exact for free fermions. For a magnet or a density wave with a
short correlation length, a longer ring stands in for it.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.sparse.linalg

from benchmarks.exact_spectra import model_and_sectors, mpo_matrix, site_sum
from benchmarks.random_cases import NEEL, RING, Draw, pick, values

MAP_REPORTING_SEEDS = range(7000, 7112)
"""The constants of the error estimates were fitted to the seeds 0 to 55."""
_LONG_RING = 18
_HALF_FILLED = [["full"], ["empty"]]


@dataclass(frozen=True)
class MapCase:
    parameters: dict
    lines: list[tuple[np.ndarray, np.ndarray]]
    """The positions and weights at each momentum."""

    @property
    def is_open(self) -> bool:
        return "bc_x" not in self.parameters["model_params"]

    def curves(self, omega: np.ndarray, eta: float, elastic: bool = True) -> np.ndarray:
        return np.array(
            [
                eta
                / np.pi
                / ((omega[:, None] - at) ** 2 + eta**2)
                @ (weight * (elastic | (np.abs(at) > 1e-8)))
                for at, weight in self.lines
            ]
        )


def _spin_ring(rng: np.random.Generator) -> Draw:
    """It has a field or an exchange with a period of one to three sites, or none at all."""
    period = pick(rng, *[1, 2, 2, 3, 3] * 2, 12)
    exchange = dict.fromkeys(("Jx", "Jy"), values(rng, 0.5, 1.3, period))
    extra = pick(
        rng,
        {"hz": (np.array(values(rng, 0.1, 0.4, period)) * np.cos(np.arange(period) * np.pi)).tolist()},
        exchange,
    )
    params = {"L": 12, "S": 0.5, "conserve": "Sz", "Jz": values(rng, -0.4, 2)} | extra | RING
    return Draw("SpinModel", params, NEEL, ("Sz", "Sp"), (16, 44))


def _other_ring(rng: np.random.Generator) -> Draw:
    """A twist on one bond, three open legs, two dimerized ground states, spin 1, or bosons."""
    spins = {"S": 0.5, "conserve": "Sz"}
    legs = {
        "lattice": "Square",
        "Lx": 4,
        "Ly": 3,
        "bc_x": "periodic",
        "bc_y": "ladder",
        "Jz": values(rng, 0, 1.5),
    }
    twisted = {"L": 10, "J": [1.0] * 9 + [-1.0], "V": values(rng, 0, 3), "mu": 0.0}
    dimerized = {"L": 12, "conserve": "Sz"} | dict.fromkeys(("Jxp", "Jyp", "Jzp"), 0.5)
    checkered = [[["up"], ["down"], ["up"]], [["down"], ["up"], ["down"]]]
    return pick(
        rng,
        Draw("FermionModel", twisted | RING, _HALF_FILLED, ("Cd", "C", "N"), (12, 30)),
        Draw("SpinModel", spins | legs, checkered, ("Sz", "Sp"), (24, 56)),
        Draw("SpinChainNNN2", dimerized | RING, NEEL, ("Sz", "Sp"), (16, 40)),
        Draw("SpinModel", {"L": 8, "S": 1, "conserve": "Sz"} | RING, NEEL, ("Sz",), (8, 20), "SU2"),
        Draw(
            "BoseHubbardModel",
            {"L": 8, "n_max": 2, "U": values(rng, 2, 12)} | RING,
            [[1]],
            ("N", "Bd"),
            (16, 44),
        ),
    )


def _free_chain(rng: np.random.Generator) -> Draw:
    """A metal or a band insulator. Each cell ends in its weakest bond, so that the ends bind no state."""
    period, L = pick(rng, 1, 1, 2, 3), pick(rng, 12, 24, 36, 48)
    J = sorted(values(rng, 0.3, 0.7, period), reverse=True)
    state = [["full"]] + [["empty"]] * (pick(rng, 1, 1, 2, 3) if period == 1 else period - 1)
    params = {"L": L, "J": np.resize(J, L - 1).tolist(), "V": 0.0, "mu": values(rng, -0.03, 0.03, period)}
    return Draw("FermionModel", params, state, ("N", "N", "Cd", "C"), (12, 40))


def _ordered_chain(rng: np.random.Generator) -> Draw:
    """Neel order, which is degenerate, or a density wave that the ends of an odd chain pin."""
    magnet = {
        "L": pick(rng, 11, 12, 13, 14),
        "S": 0.5,
        "conserve": "Sz",
        "Jx": 0.3,
        "Jy": 0.3,
        "Jz": values(rng, 1.2, 2),
    }
    fermions = {"L": pick(rng, 11, 13), "J": 0.2, "V": values(rng, 1.2, 2), "mu": 0.0}
    return pick(
        rng,
        Draw("SpinModel", magnet, NEEL, ("Sz", "Sp"), (6, 24)),
        Draw("FermionModel", fermions, _HALF_FILLED, ("N", "Cd", "C"), (6, 24)),
    )


_FAMILIES = _spin_ring, _other_ring, _free_chain, _free_chain, _ordered_chain, _spin_ring, _free_chain


def map_case(seed: int) -> MapCase:
    """It draws a ring again if its ground state is nearly degenerate."""
    rng, family = np.random.default_rng(seed), _FAMILIES[seed % len(_FAMILIES)]
    while True:
        parameters = _parameters(family(rng), rng)
        model, operator = parameters["model_params"], parameters["operator"]
        if family is _free_chain:
            operator |= {"k": [0.0, *values(rng, 0, np.pi, 7), np.pi]}
            operator["origin"] = pick(rng, *["center"] * 5, [model["L"] // 4], [0])
            return MapCase(parameters, [_bloch_lines(parameters, k) for k in operator["k"]])
        if family is _ordered_chain:
            operator["k"] = (2 * np.pi * np.arange(_LONG_RING // 2 + 1) / _LONG_RING).tolist()
            ring = parameters | {"model_params": model | {"L": _LONG_RING, "bc_x": "periodic"}}
            lines = _plane_waves(ring, operator["k"], least_gap=0.0)
            bragg = 0.01 if operator["opname"] in ("Sz", "N") else 0.0
            return MapCase(parameters, [(at, weight * (np.abs(at) >= bragg)) for at, weight in lines])
        parameters["ground_state_params"] = {"sectors": "fixed"}  # A field may favour another Sz.
        length = model.get("L", model.get("Lx"))
        if lines := _plane_waves(parameters, 2 * np.pi * np.arange(length) / length, least_gap=0.02):
            return MapCase(parameters, lines)


def _parameters(model: Draw, rng: np.random.Generator) -> dict:
    chi = round(np.exp(rng.uniform(*np.log(model.chi))))
    state = {"method": "lat_product_state", "product_state": model.state, "allow_incommensurate": True}
    return {
        "model_class": model.model_class,
        "model_params": {"lattice": "Chain", "bc_MPS": "finite"} | model.params,
        "initial_state_params": state,
        "algorithm_params": {"trunc_params": {"chi_max": round(chi * pick(rng, 1, 1, 2))}},
        "operator": {"opname": pick(rng, *model.opnames), "k": "all", "origin": "center"},
        "krylov_params": {
            "method": "evolve",
            "symmetry": model.symmetry,
            "N_steps": int(rng.integers(12, 36)),
            "trunc_params": {"chi_max": chi},
        },
    }


def _plane_waves(parameters: dict, momenta: object, least_gap: float) -> list[tuple[np.ndarray, np.ndarray]]:
    """The lines of a ring by exact diagonalization, as the mean over its ground states."""
    model, before, after = model_and_sectors(parameters)
    H, x, opname = mpo_matrix(model.H_MPO), model.lat.order[:, 0], parameters["operator"]["opname"]
    within, reached = H[before][:, before], H[after][:, after]
    if len(before) <= 2000:
        energies, states = np.linalg.eigh(within.toarray())
    else:
        guess = np.random.default_rng(0).normal(size=len(before))
        energies, states = scipy.sparse.linalg.eigsh(within, 1, which="SA", v0=guess, tol=1e-12)
    is_lowest = energies - energies[0] < 1e-9
    if np.any(~is_lowest & (energies - energies[0] < least_gap)):
        return []
    on_sites = [
        site_sum(model.lat, opname, c)[after][:, before] @ states[:, is_lowest] for c in np.eye(len(x))
    ]
    lines = []
    for k in momenta:
        sources = np.tensordot(np.exp(1j * k * x), on_sites, 1) / np.sqrt(len(x) * is_lowest.sum())
        omega, weight = np.hstack([_lanczos_lines(reached, source) for source in sources.T])
        lines.append((omega - energies[0], weight))
    return lines


def _lanczos_lines(H: scipy.sparse.csr_matrix, source: np.ndarray) -> np.ndarray:
    """The nodes and weights of 150 steps, which suffice for any curve here. Ghosts only share a weight."""
    a, b, vector, previous = [], [np.linalg.norm(source)], source, 0.0
    while len(a) < 150 and b[-1] > 1e-7:
        vector = vector / b[-1]
        following = H @ vector
        a.append(np.vdot(vector, following).real)
        vector, previous = following - a[-1] * vector - b[-1] * previous, vector
        b.append(np.linalg.norm(vector))
    if not a:
        return np.zeros((2, 0))
    omega, U = scipy.linalg.eigh_tridiagonal(a, b[1:-1], lapack_driver="stev")
    return np.array([omega, (b[0] * U[0]) ** 2])


def _bloch_lines(parameters: dict, k: float) -> tuple[np.ndarray, np.ndarray]:
    """The lines of the infinite chain of free fermions, from its bands."""
    model, opname = parameters["model_params"], parameters["operator"]["opname"]
    period, filling = len(model["mu"]), 1 / len(parameters["initial_state_params"]["product_state"])

    def bands(q: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A state is exp(i q x) times a periodic part."""
        hops = -np.roll(np.eye(period), 1, axis=1) * np.array(model["J"][:period])[:, None]
        hops = hops * np.exp(1j * q)[:, None, None]
        return np.linalg.eigh(hops + hops.conj().swapaxes(1, 2) - np.diag(model["mu"]))

    q = 2 * np.pi / period * (np.arange(1200) + 0.5) / 1200
    energies, states = bands(q)
    ascending = np.sort(energies.ravel())
    fermi_level = ascending[round(filling * len(ascending)) - 1 :][:2].mean()
    if opname == "N":
        reached, others = bands(q + k)
        weight = np.abs(others.conj().swapaxes(1, 2) @ states) ** 2 / (len(q) * period)
        is_open = (reached[:, :, None] > fermi_level) & (energies[:, None] < fermi_level)
        return (reached[:, :, None] - energies[:, None])[is_open], weight[is_open]
    sign = 1 if opname == "Cd" else -1
    (reached,), (others,) = bands(np.array([sign * k]))
    return sign * reached, np.abs(others.sum(axis=0)) ** 2 / period * (sign * (reached - fermi_level) > 0)

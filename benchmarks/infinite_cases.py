"""Random infinite models, each in a run that is too small on purpose.

Free fermions have exact curves. An interacting model is compared with a far larger run of its own.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import scipy.special
import tenpy

from benchmarks.random_cases import pick

FREE_REPORTING_SEEDS, INTERACTING_REPORTING_SEEDS = range(9000, 9048), range(9100, 9116)
"""The constants of the error estimates were fitted to the seeds 0 to 39 and 100 to 111."""
LARGER_CHI = 64
_MOMENTA_OF_THE_SUM = 3000


class HoppingChain(tenpy.CouplingMPOModel):
    """``sum_d sum_j hoppings[d][j] c_j^dag c_(j+d) + h.c. + sum_j levels[j] n_j + V sum_j n_j n_(j+1)``."""

    default_lattice, force_default_lattice = "Chain", True

    def init_sites(self, params: tenpy.Config) -> tenpy.Site:
        return tenpy.FermionSite(params.get("conserve", "N"))

    def init_terms(self, params: tenpy.Config) -> None:
        self.add_onsite(np.array(params.get("levels", 0.0)), 0, "N")
        self.add_coupling(params.get("V", 0.0), 0, "N", 0, "N", 1)
        for distance, amplitudes in enumerate(np.array(params.get("hoppings", [1.0])), 1):
            self.add_coupling(amplitudes, 0, "Cd", 0, "C", distance, plus_hc=True)


@dataclass(frozen=True)
class Bands:
    """That chain without V. At T = 0 it has the ``filling`` per site, and else the chemical potential 0."""

    hoppings: np.ndarray
    levels: np.ndarray
    filling: float = 0.5
    temperature: float = 0.0

    def _eigenstates(self, k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        n = len(self.levels)
        h = np.zeros((len(k), n, n), complex)
        for distance, amplitudes in enumerate(self.hoppings, 1):
            for j, t in enumerate(amplitudes):
                h[:, j, (j + distance) % n] += t * np.exp(1j * k * distance)
        return np.linalg.eigh(h + h.conj().swapaxes(1, 2) + np.diag(self.levels))

    @property
    def _zone(self) -> np.ndarray:
        return 2 * np.pi * (np.arange(_MOMENTA_OF_THE_SUM) + 0.5) / _MOMENTA_OF_THE_SUM / len(self.levels)

    def _occupied(self, energies: np.ndarray) -> np.ndarray:
        if self.temperature:
            return scipy.special.expit(-energies / self.temperature)
        return 1.0 * (energies < np.quantile(self._eigenstates(self._zone)[0], self.filling))

    def lines(self, opname: str, k: float) -> tuple[np.ndarray, np.ndarray]:
        """The positions and weights for Cd, C or N, without the Bragg lines."""
        n = len(self.levels)
        if opname != "N":
            (energies,), (states,) = self._eigenstates(np.array([k if opname == "Cd" else -k]))
            weight, f = np.abs(states.sum(axis=0)) ** 2 / n, self._occupied(energies)
            return (energies, weight * (1 - f)) if opname == "Cd" else (-energies, weight * f)
        (below, old), (above, new) = self._eigenstates(self._zone), self._eigenstates(self._zone + k)
        weight = np.abs(new.conj().swapaxes(1, 2) @ old) ** 2 / n / _MOMENTA_OF_THE_SUM
        weight *= (1 - self._occupied(above))[:, :, None] * self._occupied(below)[:, None]
        return (above[:, :, None] - below[:, None]).ravel(), weight.ravel()

    def curves(self, opname: str, momenta: np.ndarray, omega: np.ndarray, eta: float) -> np.ndarray:
        lines = [self.lines(opname, k) for k in momenta]
        return np.array(
            [eta / np.pi / ((omega[:, None] - at[w > 0]) ** 2 + eta**2) @ w[w > 0] for at, w in lines]
        )


@dataclass(frozen=True)
class InfiniteCase:
    """The arguments of ``compute``."""

    model: Callable[[], tenpy.Model]
    operator: dict
    blocks: dict
    eta: float
    """The run would be about right for this broadening, if it were large enough."""
    bands: Bands | None = field(default=None)


def _start(states: list) -> dict:
    return {
        "initial_state_params": {"method": "lat_product_state", "product_state": [[each] for each in states]}
    }


def _sizes(rng: np.random.Generator, largest: int, **more: object) -> dict:
    chi = pick(rng, *(chi for chi in (16, 23, 32, 45) if chi <= largest))
    return {"krylov_params": {"N_steps": int(rng.integers(7, 15)), "trunc_params": {"chi_max": chi}, **more}}


def _momenta(rng: np.random.Generator) -> list[float]:
    return (2 * np.pi * (np.arange(12) + rng.uniform()) / 12).tolist()


def free_case(seed: int) -> InfiniteCase:
    """Metals and insulators with cells of two or three sites, some complex, at any temperature."""
    rng = np.random.default_rng(seed)
    n, modulation = pick(rng, 2, 2, 3), pick(rng, 0.0, 0.1, 0.4)
    further = pick(rng, 0.0, 0.0, 0.25, 0.2j)
    hoppings = np.array([-1 + modulation * rng.uniform(-1, 1, n), *[np.full(n, further)] * bool(further)])
    levels = rng.uniform(-0.5, 0.5) + 2 * modulation * rng.uniform(-1, 1, n)
    temperature = pick(rng, 0.0, 0.0, 0.0, 0.4, 1.5, np.inf)
    state = {"ground_state_params": {"temperature": temperature, "sectors": "search"}} if temperature else {}
    params = {"L": n, "bc_MPS": "infinite", "hoppings": hoppings, "levels": levels}
    blocks = _start(["full", *["empty"] * (n - 1)]) | state | _sizes(rng, 45)
    operator = {"opname": pick(rng, "Cd", "C", "N", "N"), "k": _momenta(rng)}
    return InfiniteCase(
        lambda: HoppingChain(params), operator, blocks, 0.25, Bands(hoppings, levels, 1 / n, temperature)
    )


def interacting_case(seed: int) -> InfiniteCase:
    rng = np.random.default_rng(seed)
    cell, neel, dimers = (
        {"lattice": "Chain", "L": 2, "bc_MPS": "infinite"},
        ["up", "down"],
        1 + pick(rng, 0, 0.1) * np.array([1, -1]),
    )
    su2, anisotropy = {"symmetry": "SU2"}, rng.uniform(-0.5, 2.5)
    xxz = {"Jx": dimers, "Jy": dimers, "Jz": anisotropy * dimers}
    ising = {"conserve": None, "Jx": 0.2, "Jy": 0, "Jz": -2, "hz": 0.1}
    kinds = [
        (tenpy.SpinModel, xxz, neel, pick(rng, "Sz", "Sp"), {}, 0.15),
        (tenpy.SpinModel, dict.fromkeys(("Jx", "Jy", "Jz"), dimers), neel, "Sz", su2, 0.15),
        (tenpy.SpinModel, {"S": 1, "D": rng.uniform(-0.1, 0.6)}, neel, pick(rng, "Sz", "Sp"), {}, 0.3),
        (tenpy.SpinModel, ising | {"hx": rng.uniform(0.6, 1.4)}, ["up"], "Sz", {}, 0.15),
        (tenpy.FermiHubbardModel, {"U": rng.uniform(2, 6)}, neel, pick(rng, "Cdu", "Sz"), su2, 0.4),
        (tenpy.BoseHubbardModel, {"n_max": 3, "U": rng.uniform(5, 9)}, [1], pick(rng, "Bd", "N"), {}, 0.5),
    ]  # fmt: skip
    kind, params, states, opname, more, eta = kinds[seed % len(kinds)]
    is_warm = seed % len(kinds) < 2 and seed // len(kinds) % 2
    state = {"ground_state_params": {"temperature": pick(rng, 0.3, 0.7)}} if is_warm else {}
    blocks = _start(states) | state | _sizes(rng, 23, **more)
    return InfiniteCase(lambda: kind(cell | params), {"opname": opname, "k": _momenta(rng)}, blocks, eta)

"""The purification of an infinite system, which is cooled step by step.

Each step is that of a finite chain, between the edges of the state before it. Far from those edges the chain
is uniform again, and one of its cells becomes the next state.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import ceil, inf, nan
from typing import Any

import numpy as np
import scipy.linalg
import scipy.optimize
import tenpy

from ...errors import InputError
from ...model.cell import Cell
from ...model.invariance import su2_refusal
from ...model.system import System
from ...operators.products import Product
from ...parameters.options import GroundStateParams
from ...scheduling.tasks import Assignment, Task
from ...storage import keys
from ...tensors.blocks import Tensor
from ...tensors.convert import charges_of
from ...tensors.mpo import Mpo
from ...tensors.tdvp import Tdvp
from ...tensors.truncation import Truncation, left_canonical
from ...tensors.uniform.mpo import END, START, Generator, dense_multiple, dense_sum, uniform_mpo
from ...tensors.uniform.state import SVD_MIN, UniformMps, closed, identity
from ..thermal.ancillas import DoubledChain, on_sites_and_ancillas
from ..thermal.cooling import sweeps_for
from .order import correlation_length, decays
from .reference import CellState, CellWorkspace, UniformReference

_TOLERANCE = 1e-8
"""The error of one local exponential, far below the least Schmidt value."""
_FIRST_REACHES, _MOST_SITES = 6, 512
"""At first, the cell is taken this many times the reach of H from the edges. The distance doubles where the
chain is not yet uniform there, up to so many sites."""
_UNSETTLED = 0.2
"""Halfway to that cell, the Schmidt weights may differ from its own by this share of what the step has
changed, over the bond dimension. What is left at the cell itself is about the square of that."""
_LARGEST_TILT = 12.0
"""If beta times a chemical potential is larger at infinite temperature, the charge is at one of its
limits."""


@dataclass(frozen=True)
class Filling:
    """The charges that the model's sites in one cell are to have on average."""

    directions: np.ndarray
    """The combinations of TeNPy's charges that can vary, as rows."""
    wanted: np.ndarray

    def reached(self, state: UniformMps) -> tuple[UniformMps, np.ndarray]:
        """The state times exp(nu Q / 2) with the right charges Q, and nu. Q commutes with H."""
        if not len(self.directions):
            return state, np.zeros(len(self.wanted))
        charges = [
            np.array(site.charges)[:, : len(self.wanted)] @ self.directions.T for site in state.symmetry.sites
        ]

        def tilted(nu: np.ndarray) -> UniformMps:
            cell = list(state.lefts)
            for i in range(0, len(cell), 2):
                factors = np.exp(charges[i] @ np.clip(nu, -2 * _LARGEST_TILT, 2 * _LARGEST_TILT) / 2)
                blocks = {(q, s): factors[s] * block for (q, s), block in cell[i].blocks.items()}
                cell[i] = Tensor(cell[i].site, cell[i].left, cell[i].right, blocks)
            return UniformMps.of(state.symmetry, cell)

        def excess(nu: np.ndarray) -> np.ndarray:
            pairs = zip(tilted(nu).centres[::2], charges[::2], strict=True)
            means = [
                np.linalg.norm(block) ** 2 * Q[s]
                for centre, Q in pairs
                for (_, s), block in centre.blocks.items()
            ]
            return np.sum(means, axis=0) - self.directions @ self.wanted

        start = np.zeros(len(self.directions))
        nu = scipy.optimize.root(excess, start, options={"xtol": 1e-9, "eps": 1e-10, "factor": 1.0}).x
        return tilted(nu), nu @ self.directions


class UniformPurification(UniformReference):
    """Its cell is the shortest that H allows. ``psi`` gives the charges, if the ``sectors`` are fixed."""

    share, is_purified = 0.35, True

    def __init__(
        self, system: System, cell: Cell, psi: tenpy.MPS, params: GroundStateParams, stored: Mapping[str, Any]
    ) -> None:
        super().__init__(system, cell := cell.shortest(), stored)
        self._beta, self.charges = 1 / params.temperature, system.hamiltonian.sites[0].zero
        self._doubled, self._local_energy = (
            DoubledChain(system, fixed=False),
            system.hamiltonian.largest_local_energy(),
        )
        sites = self._doubled.operator_sites(self._sites)
        H, transposed = on_sites_and_ancillas(dense_multiple(1 / self._scale, cell.arrays))
        self._both, L = (
            uniform_mpo(sites.symmetry, dense_sum(H, dense_multiple(x, transposed))) for x in (1, -1)
        )
        self.chain = self._chain_of(sites, L)

        self._filling = Filling(np.zeros((0, len(self.charges))), np.zeros(len(self.charges)))
        if params.sectors == "fixed":
            self._filling = self._filling_of(psi)
        pairs = self._doubled.infinite_temperature(self.charges)[: len(sites.sites)]
        hot, tilt = self._filling.reached(UniformMps.of(sites.symmetry, pairs))
        if np.abs(tilt).max(initial=0.0) > _LARGEST_TILT / 2:
            raise InputError(
                "ground_state_params.sectors: fixed needs charges about which the state can fluctuate, but "
                "the initial state has the most or the least that the sites allow. Use sectors: search."
            )
        cells = _FIRST_REACHES * ceil(self.chain.reach / len(L.Ws))
        self._hot = CellState(1, hot.to_arrays(), tilt=tilt, cells=cells)

    def _filling_of(self, psi: tenpy.MPS) -> Filling:
        """Under SU(2), only the charges that spin rotations leave alone have a chemical potential."""
        symmetry, is_u1 = self._sites.symmetry, psi.chinfo.mod == 1
        wanted = np.array(charges_of(psi)) * len(self._sites.sites) / psi.L
        steps = (
            np.concatenate([np.subtract(site.charges, site.charges[0]) for site in symmetry.plain]) * is_u1
        )
        if symmetry.is_non_abelian and (raising := np.array(symmetry.raising) * is_u1).any():
            middle = np.sum([np.mean(site.charges, axis=0) for site in symmetry.plain], axis=0)
            if abs(raising @ (wanted - middle)) > 1e-9:
                raise su2_refusal("the initial state has a magnetization, which sectors: fixed would keep")
            steps = steps - np.outer(steps @ raising, raising) / (raising @ raising)
        return Filling(
            scipy.linalg.orth(steps.T).T if np.abs(steps).max(initial=0) > 1e-9 else steps[:0], wanted
        )

    def embedded(self, part: Product) -> Product:
        return self._doubled.product(part)

    def _steps(self, chi: int) -> int:
        return sweeps_for(self._beta, self._local_energy, round(chi / self.share))

    def work_for(self, chi: int) -> list[Assignment]:
        state = self.states.get(chi) or replace(self._hot, chi_max=chi)
        if state.is_done:
            return []
        steps = self._steps(chi)
        task = CoolUniform(state, self._both, self._beta * self._scale / (steps or 1), steps, self._filling)
        return [Assignment(task, self.states, ("cooling", chi), f"Cooling at chi {chi}")]

    def chemical_potentials(self, state: CellState) -> list[float] | None:
        if not len(self._filling.directions):
            return None
        temperature = 1 / self._beta if self._beta else inf
        return [temperature * float(nu) if abs(nu) > 1e-7 else 0.0 for nu in state.tilt]

    def describe(self, best: CellState | None) -> dict[str, Any]:
        """The error of the energy is its difference from the next coarser state's."""
        state = best or max(self.states.values(), key=lambda each: each.sweeps, default=self._hot)
        beta = self._beta * min(state.sweeps / max(self._steps(state.chi_max), 1), 1.0)
        others = [each for chi, each in sorted(self.states.items()) if each.is_done and chi < state.chi_max]
        difference = abs(others[-1].energy - state.energy) if others else nan if self._beta else 0.0
        error = difference + SVD_MIN * self._scale if best else nan
        cooling = keys.COOLING.write(self, temperature=1 / beta if beta else inf, energy_error=error)
        return {"ground_states": [], "cooling": cooling}


@dataclass(frozen=True)
class CoolUniform(Task[dict[int, CellState], CellState]):
    """Raise beta by one ``step`` under ``both``, which is H + H'. After all ``steps``, measure the state."""

    start: CellState
    both: Mpo
    step: float
    steps: int
    filling: Filling

    def run(self, workspace: CellWorkspace) -> CellState:
        chain, start = workspace.chain, self.start
        before = Generator.of(self.both, chain.mps(start))
        if start.sweeps < self.steps:
            cells, (state, is_settled) = start.cells, self._cooled(before, start.cells)
            while not is_settled and 2 * cells * len(self.both.Ws) <= _MOST_SITES:
                state, is_settled = self._cooled(before, cells := 2 * cells)
            state, tilt = self.filling.reached(state)
            return replace(
                start, arrays=state.to_arrays(), sweeps=start.sweeps + 1, tilt=start.tilt + tilt, cells=cells
            )
        state = before.state
        return replace(
            start,
            is_done=True,
            energy=before.energy / 2 / chain.size * chain.scale,
            variance=2 * Generator.of(chain.H, state).residuals().variance * chain.scale**2,
            correlation_length=correlation_length(decays(state)) * chain.columns,
            reached_chi=state.chi,
        )

    def _cooled(self, before: Generator, cells: int) -> tuple[UniformMps, bool]:
        """The state that lies so many ``cells`` from both edges, and whether that is far enough."""
        old, chi = before.state, self.start.chi_max
        # The complete terms of H would give spare states that reach over the whole chain, and are not
        # uniform.
        tdvp = Tdvp.of_window(before.on(2 * cells), before.edges, Truncation(chi, SVD_MIN / 10), (END, START))
        swept = tdvp.half_sweep(tdvp.taken_up(old.chain(2 * cells)), 0.0, 1.0)
        for _ in range(2):
            swept = tdvp.half_sweep(swept, -self.step / 8, _TOLERANCE)

        # Spare states differ from bond to bond, and only the Schmidt states repeat.
        chain = left_canonical(swept.mps, Truncation(chi, SVD_MIN))

        def state_at(distance: int) -> UniformMps:
            cell = closed(chain, distance * len(old.lefts), old.lefts, identity(old.symmetry))
            return UniformMps.of(old.symmetry, cell, chi)

        def difference(first: UniformMps, second: UniformMps) -> float:
            a, b = (np.pad(state.weights, (0, chi))[:chi] for state in (first, second))
            return float(np.abs(a - b).sum())

        new = state_at(cells)
        allowed = _UNSETTLED / chi * difference(new, old) + 10 * np.median(swept.discarded) + 1e-10
        return new, bool(difference(new, state_at(cells // 2)) <= allowed)

    def enter(self, record: dict[int, CellState], result: CellState) -> None:
        record[result.chi_max] = result

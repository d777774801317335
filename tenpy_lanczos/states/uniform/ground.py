"""The ground state of an infinite system, at each bond dimension that the stages ask for."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import ceil, sqrt
from typing import Any

import numpy as np
import tenpy

from ...errors import InputError
from ...model.cell import Cell
from ...model.system import System
from ...scheduling.tasks import Assignment, Task
from ...storage import keys
from ...tensors.blocks import Charge, Tensor, fused_leg
from ...tensors.convert import charges_of
from ...tensors.mpo import Mpo
from ...tensors.symmetry import Symmetry
from ...tensors.uniform.convert import uniform_from_tenpy
from ...tensors.uniform.mpo import Generator, dense_multiple, uniform_mpo
from ...tensors.uniform.state import UniformMps
from ..ground.sweeps import Effort
from .growing import grown
from .order import correlation_length, decays, one_of_the_sum, orders, period_of
from .reference import CellState, CellWorkspace, UniformReference

FIRST_CHI = 16
"""The bond dimension of the first state, from which all others descend."""
_SITES_OF_A_ROUND, _MOST_SITES = 64, 512
"""A round grows the chain by twice the correlation length, but by a number of sites between these two."""
_EFFORT, _NOISE = Effort(iterations=6, tolerance=1e-10), 1e-4
"""The first round at each bond dimension has White's noise, so that the bonds can gain sectors."""
_CONVERGED, _ROUNDING = 3e-3, 1e-13
"""A state is done once a round lowers its energy by less than this share of its variance, or by rounding."""
_MOST_ROUNDS, _MOST_STARTS = 30, 12
_FRUSTRATED, _CLEAR_GAIN = 10.0, 1e-4
"""A cell is suspect if the growing chain has an energy that is lower than the uniform state's by this many
times the variance, and by this much per site."""
_TRIED_MULTIPLES, _TRIED_ROUNDS = (2, 3, 4, 5), 3
_NO_EIGENSTATE = 1e-4
"""A state that leaves half of its bonds unused must have a smaller variance."""
_STUCK = (
    "The uniform state is no eigenstate of H, although its bond dimension has room left. Try a longer cell, "
    "another initial state, or fewer conserved charges."
)
_ALWAYS_A_SUM = "model_params: the state stays a sum of ordered states. Add a small field that chooses one."
_SEPARATES = (
    "initial_state_params: at the charges of the initial state, the system separates into phases, since "
    "domains of other charges have a lower energy than any uniform state that was found. Start from one of "
    "those phases, such as a fully polarized or a filled state."
)


class UniformGroundState(UniformReference):
    """``psi`` is the state from iDMRG, or the one handed in. Under SU(2) it gives only the charges."""

    share, is_purified = 0.5, False

    def __init__(
        self, system: System, cell: Cell, psi: tenpy.MPS, is_handed_in: bool, stored: Mapping[str, Any]
    ) -> None:
        super().__init__(system, cell, stored)
        self.charges, self._start, self._is_handed_in = charges_of(psi), psi, is_handed_in
        symmetry = self._sites.symmetry.neutral_at(self.charges)
        H = uniform_mpo(symmetry, dense_multiple(1 / self._scale, cell.arrays))
        self.chain = self._chain_of(replace(self._sites, sites=symmetry.plain, symmetry=symmetry), H)
        self.first_chi = max(FIRST_CHI, *psi.chi)

    def work_for(self, chi: int) -> list[Assignment]:
        state = self.states.get(chi)
        if state and state.is_done and chi == self.first_chi and self._separates(state):
            raise InputError(_SEPARATES)
        if state and state.fault:
            raise InputError(state.fault)
        if state and state.is_done:
            return []
        if state is None and chi != self.first_chi:
            if work := self.work_for(parent_chi := self._parent(chi)):
                return work
            state = replace(parent := self.states[parent_chi], chi_max=chi, sweeps=0)
            if parent.has_room_left and parent.reached_chi < chi:
                self.states[chi] = state
                return []
        task = RefineUniform(state, self._cell.lat.dim) if state else self._first_task()
        return [Assignment(task, self.states, ("uniform state", chi), f"Uniform state at chi {chi}")]

    def _separates(self, state: CellState) -> bool:
        """Under SU(2), the domains of a ferromagnet show as a magnetic order instead."""
        if self._is_handed_in or (state.fault and self.chain.sites.symmetry.is_non_abelian):
            return False
        return state.energy > self._cell.energy_of_domains(self.charges) + _CLEAR_GAIN * self._scale

    def _first_task(self) -> "ChooseStart":
        is_ours = self.chain.sites.symmetry.is_non_abelian
        given = None if is_ours else CellState(self.first_chi, uniform_from_tenpy(self._start).to_arrays())
        return ChooseStart(given, self._is_handed_in)

    def _parent(self, chi: int) -> int:
        """It depends on nothing but ``chi``, so a state is the same whichever operator has asked for it."""
        rungs = (round(FIRST_CHI * sqrt(2) ** n) for n in range(32))
        return max((rung for rung in rungs if self.first_chi < rung < 0.55 * chi), default=self.first_chi)

    def describe(self, best: CellState | None) -> dict[str, Any]:
        charges = list(self.charges)
        return {
            "ground_states": [keys.GROUND_STATE.write(best, charges=charges, probability=1.0)] if best else []
        }


class _StateTask(Task[dict[int, CellState], CellState]):
    def enter(self, record: dict[int, CellState], result: CellState) -> None:
        record[result.chi_max] = result


@dataclass(frozen=True)
class ChooseStart(_StateTask):
    """Compare the ``given`` state with two random ones, since no sweep leaves a false vacuum.

    Under SU(2) none is given.
    """

    given: CellState | None
    is_handed_in: bool

    def run(self, workspace: CellWorkspace) -> CellState:
        chain, chi, n = workspace.chain, FIRST_CHI // 2, len(workspace.chain.H.Ws)
        if self.given is None:
            return CellState(FIRST_CHI, _invariant_start(chain.H, chain.sites.symmetry, chi).to_arrays())
        found = [_roughly(chain.H, _random_cell(chain.sites.symmetry, seed), chi) for seed in (0, 1)]
        best, own = min(found, key=lambda each: each.energy), _roughly(chain.H, chain.mps(self.given), chi)
        if (gain := (own.energy - best.energy) / n) <= max(own.residuals().variance, _CLEAR_GAIN):
            return self.given
        if not self.is_handed_in:
            return replace(self.given, arrays=best.state.to_arrays())
        lower = f"another lies {gain * chain.scale:.2g} lower per site"
        doubt = f"The state that was handed in is not the ground state: {lower}."
        return replace(self.given, doubt=doubt)


def _invariant_start(H: Mpo, symmetry: Symmetry, chi: int) -> UniformMps:
    """The best of some random states under SU(2).

    They have whole and half-integer spins between the cells in turn, since no sweep leads from one kind to
    the other. The Haldane chain, for example, needs half-integer ones. A start can also leave a free spin
    at each far end, which looks like magnetic order. So there are further starts while the lowest has order.
    """
    found: list[tuple[bool, Generator]] = []
    for seed in range(_MOST_STARTS):
        start = _roughly(H, _random_cell(symmetry, seed), chi)
        found.append((bool(orders(decays(start.state), len(H.Ws))), start))
        has_order, best = min(found, key=lambda each: (each[0], each[1].energy))
        excess = (best.energy - min(each.energy for _, each in found)) / len(H.Ws)
        if seed and not has_order and excess <= max(best.residuals().variance, _CLEAR_GAIN):
            break
    return best.state


def _random_cell(symmetry: Symmetry, seed: int) -> UniformMps:
    """A random product of cells. Under SU(2), the spin between them is 1/2 for an odd ``seed``."""
    zero = symmetry.sites[0].zero
    edge: Charge = (*zero[:-1], seed % 2) if symmetry.is_non_abelian else zero
    legs, rng = [{edge: 1}], np.random.default_rng(seed)
    for site in symmetry.sites[:-1]:
        legs.append(dict.fromkeys(fused_leg(legs[-1], site), 1))
    cell: list[Tensor] = []
    for site, left in zip(symmetry.sites[::-1], legs[::-1], strict=True):
        right = cell[0].left if cell else legs[0]
        useful = {q: 1 for q in left if any(after in right for _, after in site.steps(q))}
        cell.insert(
            0, Tensor.zeros(site, useful, right, np.dtype(float)).map(lambda x: rng.normal(size=x.shape))
        )
    return UniformMps.of(symmetry, cell)


def _roughly(H: Mpo, state: UniformMps, chi: int) -> Generator:
    generator = Generator.of(H, state)
    for n in range(_TRIED_ROUNDS):
        effort = replace(_EFFORT, noise=0.0 if n else _NOISE)
        generator = Generator.of(H, grown(generator, chi, ceil(_SITES_OF_A_ROUND / len(H.Ws)), effort)[0])
    return generator


@dataclass(frozen=True)
class RefineUniform(_StateTask):
    """One round of iDMRG from the exact edges of a state. After the last, its order is examined."""

    start: CellState
    dimension: int
    """That of the lattice, which tells the name of the key for its length."""

    def run(self, workspace: CellWorkspace) -> CellState:
        chain, start, n = workspace.chain, self.start, len(workspace.chain.H.Ws)
        before = Generator.of(chain.H, chain.mps(start))
        length = np.nan_to_num(start.correlation_length) * n / chain.columns
        cells = ceil(np.clip(2 * length, _SITES_OF_A_ROUND, _MOST_SITES) / n)
        state, growth = grown(
            before, start.chi_max, cells, replace(_EFFORT, noise=0.0 if start.sweeps else _NOISE)
        )
        after, found = Generator.of(chain.H, state), decays(state)
        variance, gain = after.residuals().variance, (before.energy - after.energy) / n
        is_done = start.sweeps >= (1 if gain <= max(_CONVERGED * variance, _ROUNDING) else _MOST_ROUNDS)

        fault, lasting = "", orders(found, n)
        neutral = [each for each in lasting if not any(each.charge)]
        if neutral and period_of(neutral) == 1:
            state, is_done = one_of_the_sum(state), start.sweeps >= _MOST_ROUNDS
            fault = _ALWAYS_A_SUM if is_done else ""
        elif is_done and neutral:
            fault = self._longer_cell(chain.columns * period_of(neutral))
        elif is_done and (-growth - max(gain, 0) * n) / n > max(_FRUSTRATED * variance, _CLEAR_GAIN):
            fault = self._if_a_longer_cell_is_lower(after, variance, chain.columns)
        if is_done and lasting and not (neutral or fault):
            fault = _broken_symmetry(state.symmetry.spin(lasting[0].charge))
        return replace(
            start,
            arrays=state.to_arrays(),
            is_done=is_done,
            energy=after.energy / n * chain.scale,
            variance=variance * chain.scale**2,
            correlation_length=correlation_length(found) * chain.columns,
            reached_chi=state.chi,
            sweeps=start.sweeps + 1,
            fault=fault,
            doubt=_STUCK
            if is_done and variance > _NO_EIGENSTATE and 2 * state.chi <= start.chi_max
            else start.doubt,
        )

    def _if_a_longer_cell_is_lower(self, own: Generator, variance: float, columns: int) -> str:
        state, n = own.state, len(own.mpo.Ws)
        energies = {
            m: _roughly(
                own.on(m),
                UniformMps(state.symmetry.repeated(m), state.lefts * m, state.centre, state.rights * m),
                FIRST_CHI,
            ).energy
            / (m * n)
            for m in _TRIED_MULTIPLES
        }
        if (lowest := min(energies.values())) > -_CLEAR_GAIN:
            return ""
        return self._longer_cell(columns * next(m for m, energy in energies.items() if energy < 0.9 * lowest))

    def _longer_cell(self, columns: int) -> str:
        key = "L" if self.dimension == 1 else "Lx"
        return (
            f"model_params.{key}: the ground state has an order that the cell of the MPS cannot hold. "
            f"Set {key}: {columns}, or the period of that order if you know it, and adapt any lists."
        )


def _broken_symmetry(spin: int) -> str:
    if spin:
        return (
            "krylov_params.symmetry: SU2 does not apply, since the ground state has magnetic order. "
            "Use symmetry: abelian, and an initial state with that order."
        )
    return (
        "model_params.conserve: the ground state has an order that breaks a conserved charge, and so the "
        "MPS is a sum of several ordered states. Set conserve: None, or whatever key of the model gives up "
        "that charge."
    )

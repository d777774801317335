"""What is settled before any work on an infinite system."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from ...errors import InputError
from ...methods.choice import MethodChoice, choose_for_infinite
from ...model.invariance import with_symmetry
from ...operators.products import OperatorSites
from ...operators.requests import require_one_rank
from ...operators.uniform import cell_blocks
from ...parameters.nesting import lookup
from ...parameters.options import Converge, Settings
from ...states.thermal.purification import require_purification
from ...states.thermal_choice import ThermalChoice
from ...states.uniform.first_dmrg import UniformFirstDmrg
from ...states.uniform.ground import UniformGroundState
from ...states.uniform.reference import UniformReference
from ...states.uniform.thermal import UniformPurification
from ..job import Job
from ..setup import Decisions, Resources, RunSetup
from .aims import Aims, gives_steps
from .planner import UniformPlanner
from .resources import estimate_resources

_WITHOUT_MEANING = {
    "krylov_params.residual_tol": "Its vectors have no residuals. Use krylov_params.converge.",
    "krylov_params.refits": "Only the method tangent has refits. Remove the key.",
    "krylov_params.refit_steps": "Only the method tangent has refits. Remove the key.",
    "spectrum_params.residual_cut": "Its poles have no residuals. Remove the key.",
    "ground_state_params.max_states": "It has a single state. Remove the key.",
}


class UniformSetup(RunSetup):
    first_dmrg = UniformFirstDmrg

    def _check(self) -> None:
        system, settings = self.system, self.parameters.settings
        assert system.cell is not None
        self._refuse_what_has_no_meaning()
        states = settings.with_thermal("purification" if settings.ground_state_params.temperature else "sum")
        self.dmrg.ensemble, self._cell = states.ground_state_params, system.cell
        if self.dmrg.ensemble.is_purified:
            require_purification(system, replace(self.dmrg.ensemble, sectors="search"))
            self._cell = self._cell.shortest()
        self._operators = blocks, sources = cell_blocks(
            settings.operator, self._cell.lat, len(self._cell.arrays)
        )
        self.labels, self.spectrum_count = list(sources), sum(len(block.profiles) for block in blocks)
        if system.symmetry.is_non_abelian:
            sites = OperatorSites.of(system.lat.mps_sites(), system.symmetry).restricted(
                slice(len(self._cell.arrays))
            )
            for source in sources.values():
                require_one_rank(
                    source.parts, source.coefficients, sites.repeated(source.cells + 1), "operator"
                )

    def _refuse_what_has_no_meaning(self) -> None:
        given, states = self.parameters.given, self.parameters.settings.ground_state_params
        cures = {key: cure for key, cure in _WITHOUT_MEANING.items() if lookup(given, key) is not None}
        if states.thermal == "sum" and states.temperature:
            cures["ground_state_params.thermal: sum"] = (
                "It has no single levels. Remove the key, for a purification."
            )
        if not states.temperature and states.sectors == "search":
            cures["ground_state_params.sectors: search"] = (
                "At T = 0, the initial state fixes the charges of a cell. For any others, conserve less in "
                "model_params."
            )
        if not states.temperature and lookup(given, "ground_state_params.degenerate") == "average":
            cures["ground_state_params.degenerate: average"] = (
                "It takes one ordered state, and says which. Remove the key."
            )
        for key, cure in cures.items():
            raise InputError(f"{key} has no meaning for an infinite system. {cure}")
        choose_for_infinite(self.parameters.settings)

    def _method(self, settings: Settings) -> MethodChoice:
        return choose_for_infinite(settings)

    def _thermal(self, settings: Settings) -> ThermalChoice:
        return ThermalChoice("purification", "the system is infinite")

    def physics(self, settings: Settings) -> list[str]:
        """A run without a size has a goal of its own, and so a later job can give it another."""
        params = settings.krylov_params
        if params.check and not (
            params.converge or params.trunc_params.chi_max or gives_steps(self.parameters)
        ):
            settings = replace(settings, krylov_params=replace(params, converge=Converge()))
        return super().physics(settings)

    def hints(self, settings: Settings) -> Iterator[str]:
        if self.system.symmetry.is_non_abelian or self.dmrg.is_handed_in:
            return
        try:
            with_symmetry(self.system, "SU2")
        except InputError:
            return
        yield (
            "This model is invariant under spin rotations. Unless its state is magnetized or has magnetic "
            "order, krylov_params.symmetry: SU2 is as accurate with about a third of chi_max, and faster."
        )

    def _reference(self, settings: Settings, stored: Mapping[str, Any]) -> UniformReference:
        states = settings.ground_state_params
        if states.is_purified:
            return UniformPurification(self.system, self._cell, self.dmrg.psi, states, stored)
        return UniformGroundState(self.system, self._cell, self.dmrg.psi, self.dmrg.is_handed_in, stored)

    def planner(self, settings: Settings, stored: Mapping[str, Any], job: Job, alone: bool) -> UniformPlanner:
        reference = self._reference(settings, stored.get("low_states") or {})
        aims = Aims.of(self.parameters, reference.chain.scale, reference.share)
        return UniformPlanner(self.system, reference, settings, aims, self._operators, self.dmrg, stored)

    def resources(self, decisions: Decisions) -> Resources:
        self.dmrg.ensemble = decisions.settings.ground_state_params
        self.dmrg.begin((), None)
        reference = self._reference(decisions.settings, {})
        aims = Aims.of(self.parameters, reference.chain.scale, reference.share)
        return estimate_resources(
            reference.chain, aims, len(self.labels), decisions.settings.run_params.workers
        )

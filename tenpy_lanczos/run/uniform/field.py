"""Whether a field along the conserved Sz suits the magnetization that the initial state has fixed.

If it does, turning one spin up or down cannot lower the energy.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ...methods.windows.tasks import Kind, StartSource
from ...model.magnetization import Magnetization
from ...model.system import System
from ...operators.uniform import cell_blocks
from ...parameters.operator_block import read_operators
from ...parameters.options import Settings
from ...scheduling.tasks import Assignment, Work
from ...states.uniform.reference import CellState, UseState
from ...storage import keys
from ...tensors.truncation import Truncation
from ...warning_kinds import RunWarning, WarningKind
from .stages import UniformContext

_NODES, _REACHES, _CHI = 40, 12, 48
"""The lowest energy of a turned spin is that of so many Lanczos steps, in a window of so many times the reach
of H, at this bond dimension."""
_CLEARLY_LOWER, _LEAST_WEIGHT = 0.02, 1e-5
"""It counts if it is negative by this share of the model's scale, and has this weight."""


class FieldCheck:
    def __init__(
        self, system: System, context: UniformContext, settings: Settings, stored: Mapping[str, Any]
    ) -> None:
        self._system, self._context = system, context
        self._is_wanted = settings.ground_state_params.sectors == "auto"
        self.lowest_flips: dict[str, float] | None = stored.get("lowest_flips")
        """The least energy that Sp and Sm add, once that is known."""

    def work(self, state: CellState) -> Work[None]:
        if self.lowest_flips is not None or not self._is_wanted:
            return
        lowest, spin = {}, Magnetization.of(self._system)
        for name in ("Sp", "Sm") if spin and spin.is_conserved and spin.has_field() else ():
            tasks, series = self._tasks(name), self._context.first_series()
            while left := [task for task in tasks if task.index not in series.firsts]:
                yield [
                    Assignment(task, series, (name, task.index), "Checking the field", UseState(state))
                    for task in left
                ]
            self._context.retired.update(series.files())
            firsts = series.firsts.values()
            lowest[name] = min(
                (float(f.nodes[f.weights > _LEAST_WEIGHT].min(initial=np.inf)) for f in firsts),
                default=np.inf,
            )
        self.lowest_flips = lowest

    def _tasks(self, name: str) -> list[StartSource]:
        lat, chain, tasks = self._system.mps_lattice, self._context.reference.chain, []
        for i in (i for i, site in enumerate(lat.mps_sites()) if name in site.opnames):
            (source,) = cell_blocks(read_operators({"opname": name, "mps_idx": i}), lat, chain.size)[
                1
            ].values()
            kind = Kind(source.operator(chain.sites).mpo.charge, False)
            tasks.append(StartSource(i, source, kind, Truncation(_CHI), _NODES, _REACHES))
        return tasks

    def warnings(self) -> Iterator[RunWarning]:
        for name, energy in (self.lowest_flips or {}).items():
            if energy < -_CLEARLY_LOWER * self._context.reference.chain.scale:
                yield RunWarning(
                    WarningKind.NOT_THE_LOWEST_STATE,
                    f"The field in H does not suit the magnetization of the initial state: {name} lowers "
                    f"the energy by at least {-energy:.2g}, so this is not the ground state. Change the "
                    "product_state, or set model_params.conserve to parity or None. To keep this "
                    "magnetization, set ground_state_params.sectors: fixed.",
                )

    def to_stored(self) -> dict[str, Any]:
        return keys.FIELD_CHECK.write(self)

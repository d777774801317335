"""Which output a run goes to, and whether it starts there or continues."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import tenpy

from ..errors import InputError
from ..methods import METHODS
from ..model.system import System
from ..operators.requests import Request
from ..parameters.checked import Parameters
from ..parameters.physics import can_grow, differences, physics, without_sizes
from ..parameters.tenpy_blocks import ignored_keys
from ..states.ground.first_dmrg import FirstDmrg
from ..storage.destination import Destination, Rule, checked_output_path
from ..storage.header import Header
from ..warning_kinds import RunWarning, WarningKind

_OPEN_CHI = "krylov_params.trunc_params.chi_max = None"


class Resumption:
    """``resumed`` is the checkpoint that the user named, if any."""

    def __init__(
        self,
        parameters: Parameters,
        system: System,
        dmrg: FirstDmrg,
        requests: Sequence[Request],
        resumed: Mapping[str, Any] | None,
    ) -> None:
        self._parameters, self._system, self._dmrg, self._resumed = parameters, system, dmrg, resumed
        params = parameters.settings.krylov_params
        self._physics = physics(
            parameters.given, parameters.settings, METHODS[params.method].deciding_options(params)
        )
        self._labels = [request.label for request in requests]
        self._from_sites = {label for request in requests if request.path for label in request.path.labels}
        self._source_fingerprint = None if resumed else dmrg.source_fingerprint()

    @property
    def _rule(self) -> Rule:
        if self._resumed:
            return "refuse"
        if self._parameters.given.get("skip_if_output_exists"):
            return "skip"
        return "overwrite" if self._parameters.given.get("overwrite_output") else "number"

    def claim(self, name: Any, taken: list[Path], held: ExitStack) -> Destination:
        """Lock the output, and add it to those that this job has ``taken``."""
        if name is None:
            return Destination.temporary(held)
        path = checked_output_path(name)
        if path == Path(str(self._parameters.ground_state_filename)).resolve():
            raise InputError("output_filename is the ground_state_filename. Choose another name for it.")
        if path in taken and self._rule == "overwrite":
            raise InputError(
                f"sequential: two points would overwrite each other in {name}. Mend format_strs."
            )
        destination = Destination.claimed(path, self._differences, self._rule, held)
        assert destination.path is not None
        taken.append(destination.path)
        if not self._resumed:
            self._parameters.given["output_filename"] = str(Path(name).with_name(destination.path.name))
        elif not destination.stored:  # the checkpoint goes on under a new name
            destination.stored = dict(self._resumed)
            if found := self._differences(Header.from_stored(destination.stored["lanczos"])):
                raise InputError(f"The checkpoint holds another run: {'; '.join(found)}.")
        return destination

    def start(self, stored: Mapping[str, Any], notes: list[str], handed_on: tenpy.MPS | None) -> Header:
        """Begin the search for the ground state, or take it up from what is ``stored``."""
        given, dmrg = self._parameters.given, self._dmrg
        name = given.get("output_filename")
        if not stored:
            dmrg.begin(
                tuple(RunWarning(WarningKind.IGNORED_INPUT, text) for text in notes + ignored_keys(given)),
                handed_on,
            )
            fingerprints = self._system.fingerprint, self._source_fingerprint
            return Header(self._physics, *fingerprints, self._labels, name, dmrg.status)
        header = Header.from_stored(stored["lanczos"])
        header.physics, header.labels, header.output_filename = self._physics, self._labels, name
        dmrg.take_up(header.dmrg, stored["resume_data"])
        return header

    def _differences(self, stored: Header) -> list[str]:
        """What keeps this run from continuing the one ``stored``."""
        theirs = _with_chi(stored.physics, stored.dmrg.chi_max)
        default_chi = None if self._dmrg.from_file else self._dmrg.chi_max()
        ours = _with_chi(self._physics, default_chi or stored.dmrg.chi_max)
        if found := differences(without_sizes(theirs), without_sizes(ours)):
            return found
        if found := differences(theirs, ours):
            if not can_grow(theirs, ours):
                return found
            if not self._parameters.settings.run_params.grow:
                return [*found[:-1], f"{found[-1]} (run_params.grow: true would continue from it)"]
        if not self._system.matches(stored.fingerprint):
            return ["the Hamiltonian differs although model_params do not (has it a random_seed?)"]
        sources = stored.source_fingerprint, self._source_fingerprint
        if all(sources) and sources[0] != sources[1]:
            return ["ground_state_filename holds another state now"]
        if self._from_sites.intersection(stored.labels) - set(self._labels):
            return ["operator.q now has more wave vectors than sites, and those are computed from the sites"]
        dropped = ", ".join([label for label in stored.labels if label not in self._labels][:3])
        if dropped and self._rule == "overwrite" and set(self._labels) <= set(stored.labels):
            raise InputError(
                f"operator: the output holds all this already, and overwrite_output would only lose "
                f"{dropped}. Ask for those too, or remove the output."
            )
        return [f"operator no longer asks for {dropped}"] if dropped else []


def _with_chi(physics: list[str], chi: int | None) -> list[str]:
    """A default that is written out is no change."""
    return [line.replace("None", str(chi)) if line == _OPEN_CHI else line for line in physics]

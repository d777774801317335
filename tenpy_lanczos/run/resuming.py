"""Which output a run goes to, and whether it starts there or continues."""

from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import tenpy

from ..errors import InputError
from ..parameters.physics import can_grow, differences, without_sizes
from ..parameters.tenpy_blocks import ignored_keys
from ..storage.destination import Destination, Rule, checked_output_path
from ..storage.header import Header
from ..warning_kinds import RunWarning, WarningKind
from .setup import Decisions, RunSetup
from .stand_ins import in_words

_DEFAULT_CHI_LINE = "krylov_params.trunc_params.chi_max = None"
"""The line of a description that leaves the bond dimension of the vectors to its default."""
_ENSEMBLE = "ground_state_params."


class Resumption:
    """It compares this run with the one that an output holds. Call `claim` first, and then `start`.

    A run continues an output if both have the same physics and the run still asks for all its operators.
    It then keeps the output's defaults, and what ``auto`` stood for. A new run takes the ``scan_defaults``
    of the point before it. ``resumed`` is the content of the checkpoint that the user named, if any.
    """

    def __init__(
        self, setup: RunSetup, scan_defaults: Mapping[str, str], resumed: Mapping[str, Any] | None
    ) -> None:
        self._setup, self._scan_defaults, self._resumed = setup, scan_defaults, resumed
        self._parameters, self._system, self._dmrg = setup.parameters, setup.system, setup.dmrg
        self._labels = setup.labels
        self._source_fingerprint = None if resumed else setup.dmrg.source_fingerprint()

    def _decisions(self, stored: Header | None) -> Decisions:
        """Those of this run, if it continues the one ``stored``."""
        if stored is None:
            return self._setup.decide(self._scan_defaults, {})
        return self._setup.decide(stored.defaults or {}, stored.choices)

    def _physics(self, decisions: Decisions) -> list[str]:
        return self._setup.physics(decisions.settings)

    @property
    def _rule(self) -> Rule:
        """What to do if the output holds another run."""
        if self._resumed:
            return "refuse"
        if self._parameters.given.get("skip_if_output_exists"):
            return "skip"
        return "overwrite" if self._parameters.given.get("overwrite_output") else "number"

    def claim(self, name: Any, taken: list[Path], held: ExitStack) -> Destination:
        """Choose and lock the output for ``name``, and add it to those that this job has ``taken``."""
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
        elif not destination.stored:  # The checkpoint is continued under a new name.
            destination.stored = dict(self._resumed)
            if found := self._differences(Header.of_run(destination.stored)):
                raise InputError(f"The checkpoint holds another run: {'; '.join(found)}.")
        if destination.stored and (header := Header.of_run(destination.stored)).refused:
            destination.stored = self._left_of_refused_run(destination.stored, header)
            destination.was_continued = False
        return destination

    def _left_of_refused_run(self, stored: dict[str, Any], header: Header) -> dict[str, Any]:
        """What this run can use of one that was refused: all of it, or only its DMRG, or nothing."""
        if not self._differences(replace(header, refused=False)):
            return stored
        ours = self._physics(self._decisions(header))
        theirs = [line for line in header.physics if not line.startswith(_ENSEMBLE)]
        theirs += [line for line in ours if line.startswith(_ENSEMBLE)]
        is_warm = self._parameters.settings.ground_state_params.temperature or stored["spectra"]
        if is_warm or self._differences(replace(header, refused=False, physics=sorted(theirs))):
            return {}
        return {key: value for key, value in stored.items() if key != "low_states"}

    def start(
        self, stored: Mapping[str, Any], notes: list[str], handed_on: tenpy.MPS | None
    ) -> tuple[Header, Decisions]:
        """Let DMRG begin, or continue from what is ``stored``. Return the output's header, and the decisions.

        ``notes`` warn of parameters that the model ignored or may have misread. ``handed_on`` is the state
        from the previous point of ``sequential``.
        """
        given, dmrg = self._parameters.given, self._dmrg
        name = given.get("output_filename")
        header = Header.of_run(stored) if stored else None
        decisions = self._decisions(header)
        dmrg.ensemble, lines = decisions.settings.ground_state_params, self._physics(decisions)
        if header is None:
            ignored = notes + ignored_keys(given)
            dmrg.begin(tuple(RunWarning(WarningKind.IGNORED_INPUT, text) for text in ignored), handed_on)
            fingerprints = self._system.fingerprint, self._source_fingerprint
            header = Header(lines, *fingerprints, self._labels, name, dmrg.status)
        else:
            header.physics, header.labels, header.output_filename = lines, self._labels, name
            dmrg.take_up(header.dmrg, stored["resume_data"])
        header.defaults, header.refused = decisions.defaults, False
        return header, decisions

    def _differences(self, stored: Header) -> list[str]:
        """The reasons why this run cannot continue the one ``stored``. The list is empty if it can."""
        if stored.refused:
            return []
        return (
            [*map(in_words, self._other_parameters(stored))]
            or self._other_fingerprints(stored)
            or self._other_operators(stored)
        )

    def _other_parameters(self, stored: Header) -> list[str]:
        try:
            decisions = self._decisions(stored)
        except InputError:
            return ["its defaults do not suit these parameters"]
        theirs = _with_default_chi(stored.physics, stored.dmrg.chi_max)
        default_chi = None if self._dmrg.is_handed_in else self._dmrg.chi_max()
        ours = _with_default_chi(self._physics(decisions), default_chi or stored.dmrg.chi_max)
        if found := differences(without_sizes(theirs), without_sizes(ours)):
            return found
        if found := differences(theirs, ours):
            if not can_grow(theirs, ours):
                return found
            if not self._parameters.settings.run_params.grow:
                return [*found[:-1], f"{found[-1]} (run_params.grow: true would continue from it)"]
        return []

    def _other_fingerprints(self, stored: Header) -> list[str]:
        """The same parameters can still give another Hamiltonian, or name a file that has been replaced."""
        if not self._system.matches(stored.fingerprint):
            return ["the Hamiltonian differs although model_params do not (has it a random_seed?)"]
        sources = stored.source_fingerprint, self._source_fingerprint
        if all(sources) and sources[0] != sources[1]:
            return ["ground_state_filename holds another state now"]
        return []

    def _other_operators(self, stored: Header) -> list[str]:
        """A run may add operators to an output, but it may not drop any."""
        if {*self._setup.summed_from_sites}.intersection(stored.labels) - set(self._labels):
            return ["operator.q now has more wave vectors than sites, and those are computed from the sites"]
        dropped = ", ".join([label for label in stored.labels if label not in self._labels][:3])
        if dropped and self._rule == "overwrite" and set(self._labels) <= set(stored.labels):
            raise InputError(
                f"operator: the output holds all this already, and overwrite_output would only lose "
                f"{dropped}. Ask for those too, or remove the output."
            )
        return [f"operator no longer asks for {dropped}"] if dropped else []


def _with_default_chi(physics: list[str], chi: int | None) -> list[str]:
    """Write out the default bond dimension, so that a user who gives the same number changes nothing."""
    return [line.replace("None", str(chi)) if line == _DEFAULT_CHI_LINE else line for line in physics]

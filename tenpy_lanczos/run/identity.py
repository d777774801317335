"""Whether an output holds this run."""

from dataclasses import dataclass

from ..errors import InputError
from ..ground_state.model import System
from ..parameters.physics import differences, without_sizes
from ..storage.header import Header, SearchStatus

_OPEN_CHI = "krylov_params.trunc_params.chi_max = None"


@dataclass(frozen=True)
class Identity:
    physics: list[str]
    system: System
    labels: list[str]
    source_fingerprint: str | None
    default_chi: int | None
    """That of DMRG; None also if it comes from a file."""
    overwrites: bool
    grows: bool

    def header(self, output_filename: str | None, search: SearchStatus) -> Header:
        return Header(
            self.physics,
            self.system.fingerprint,
            self.source_fingerprint,
            self.labels,
            output_filename,
            search,
        )

    def differences(self, stored: Header) -> list[str]:
        """What keeps this run from continuing the one ``stored``."""
        theirs = _with_chi(stored.physics, stored.search.chi_max)
        ours = _with_chi(self.physics, self.default_chi or stored.search.chi_max)
        if found := differences(without_sizes(theirs), without_sizes(ours)):
            return found
        if not self.grows and (found := differences(theirs, ours)):
            return [*found[:-1], f"{found[-1]} (run_params.grow: true would continue from it)"]
        if not self.system.matches(stored.fingerprint):
            return ["the Hamiltonian differs although model_params do not (has it a random_seed?)"]
        sources = stored.source_fingerprint, self.source_fingerprint
        if all(sources) and sources[0] != sources[1]:
            return ["ground_state_filename holds another state now"]
        dropped = ", ".join([label for label in stored.labels if label not in self.labels][:3])
        if dropped and self.overwrites and set(self.labels) <= set(stored.labels):
            raise InputError(
                f"operator: the output holds all this already, and overwrite_output would only lose "
                f"{dropped}. Ask for those too, or remove the output."
            )
        return [f"operator no longer asks for {dropped}"] if dropped else []


def _with_chi(physics: list[str], chi: int | None) -> list[str]:
    """A default that is written out is no change."""
    return [line.replace("None", str(chi)) if line == _OPEN_CHI else line for line in physics]

"""All spectra of a run, with its ground state."""

from dataclasses import dataclass, field
from typing import Any

from .spectrum import Spectrum


@dataclass(frozen=True)
class Output:
    """What an output file says."""

    spectra: list[Spectrum]
    """In the order asked for; empty while DMRG runs."""
    finished: bool
    energy: float | None
    """E0; while DMRG runs, that of its last sweep."""
    variance: float | None
    """<(H - E0)^2> in the ground state, once DMRG has finished."""
    sweeps: int
    ground_states: list[dict[str, Any]] = field(default_factory=list)
    """``energy``, ``charges`` and ``probability``, lowest first; empty until known, and in format 1."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle from the first release lacks the fields that have defaults."""
        Output.__init__(self, **state)

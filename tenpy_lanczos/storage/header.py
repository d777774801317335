"""The output's key ``lanczos``: which run it holds, and how far the search for its ground state has come."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np


@dataclass
class SearchStatus:
    chi_max: int | None
    """That of the state that was handed in, or the limit that the parameters set for DMRG."""
    warnings: list[str]
    ground_state_finished: bool = False
    energy: float | None = None
    variance: float | None = None
    sweeps: int = 0
    start_chi: int | None = None
    """That of DMRG's first state, from which its bond dimension grows."""
    found_chi: int | None = None
    """The limit under which DMRG ran. Where `chi_max` is larger, the state is refined from there."""


@dataclass
class Header:
    physics: list[str]
    """Lines of ``key = value``, for every parameter that decides the vectors."""
    fingerprint: np.ndarray
    """Of the Hamiltonian."""
    source_fingerprint: str | None
    """Of the state in ``ground_state_filename``."""
    labels: list[str]
    output_filename: str | None
    search: SearchStatus
    post_processing: list[str] = field(default_factory=list)
    """The keys that TeNPy's post-processing has added to the results."""
    measured_energy: float | None = None
    """Of the last state that TeNPy's measurements saw, if that was a later one than DMRG's."""

    def to_stored(self) -> dict[str, Any]:
        stored = vars(self) | vars(self.search)
        del stored["search"]
        return stored

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> "Header":
        def values(of: type) -> dict[str, Any]:
            return {f.name: stored[f.name] for f in fields(of) if f.name in stored}

        defaults: dict[str, Any] = {"output_filename": None}
        search = SearchStatus(**{"found_chi": stored["chi_max"]} | values(SearchStatus))
        return cls(**defaults | values(cls), search=search)

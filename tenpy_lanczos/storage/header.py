"""The output's key ``lanczos``: which run the output holds, and how far TeNPy's DMRG has come."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..warning_kinds import RunWarning, stored_warnings, texts_and_kinds
from . import keys
from .older_defaults import defaults_of_older_run, values_in
from .older_formats import current_header


@dataclass
class DmrgStatus:
    """The progress of the DMRG with which a run begins. A state that was handed in takes its place."""

    chi_max: int | None
    """The limit that the parameters now set on the bond dimension, or that of the state handed in."""
    found_chi: int | None
    """The limit under which DMRG ran. If `chi_max` is larger, the package refines the state from there."""
    warnings: tuple[RunWarning, ...] = ()
    finished: bool = False
    energy: float | None = None
    variance: float | None = None
    sweeps: int = 0
    start_chi: int | None = None
    """The bond dimension of DMRG's initial state, from which its own grows."""
    is_rough: bool = False
    """Whether DMRG's state is only a start, which the package's own sweeps have to converge."""


@dataclass
class Header:
    """All that a job needs to decide whether it may continue an output, without reading the rest."""

    physics: list[str]
    """Lines of ``key = value``, for every parameter that decides the vectors."""
    fingerprint: np.ndarray
    """A few matrix elements that identify the Hamiltonian."""
    source_fingerprint: str | None
    """A checksum of the state in ``ground_state_filename``."""
    labels: list[str]
    """The labels of the operators that were asked for."""
    output_filename: str | None
    dmrg: DmrgStatus
    post_processing: list[str] = field(default_factory=list)
    """The keys that TeNPy's post-processing has added to the results."""
    measured_energy: float | None = None
    """The energy of the last state that TeNPy's measurements saw, if that was a better one than DMRG's."""
    defaults: dict[str, str] | None = None
    """The value of each of the `OPEN_CHOICES` that the parameters left out, or gave as ``auto``. An older
    header lacks them, and only `of_run` fills them in."""
    refused: bool = False
    """Whether ``sectors: auto`` has refused the run before it had any spectra. Any run may take its place."""

    @property
    def choices(self) -> dict[str, str]:
        """What the run used for each of the `OPEN_CHOICES`."""
        return values_in(self.physics)

    def to_stored(self) -> dict[str, Any]:
        texts, kinds = texts_and_kinds(self.dmrg.warnings)
        return (
            keys.HEADER.write(self)
            | keys.DECISIONS.write(self)
            | keys.DMRG_STATUS.write(self.dmrg, warnings=texts, warning_kinds=kinds)
        )

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> "Header":
        stored = {"defaults": None, "refused": False, **current_header(stored)}
        warnings = stored_warnings(stored["warnings"], stored["warning_kinds"])
        dmrg = DmrgStatus(**keys.DMRG_STATUS.read(stored), warnings=warnings)
        return cls(**keys.HEADER.read(stored), **keys.DECISIONS.read(stored), dmrg=dmrg)

    @classmethod
    def of_run(cls, results: Mapping[str, Any]) -> "Header":
        """The header of an output that may be continued, for which it needs its `defaults`."""
        header = cls.from_stored(results["lanczos"])
        if header.defaults is None:
            header.defaults = defaults_of_older_run(header.physics, results["simulation_parameters"])
        return header

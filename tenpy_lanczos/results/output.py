"""All spectra of a run, with its ground state."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np

from ..warning_kinds import RunWarning, WarningKind
from .maps import Map
from .spectra import Spectrum


@dataclass(frozen=True)
class Output:
    """The spectra of a run and the facts about its ground state, as far as the run has come."""

    spectra: list[Spectrum]
    """The spectra in the order asked for. The list is empty while DMRG runs."""
    finished: bool
    energy: float | None
    """The ground state's energy E0. While DMRG runs, it is the energy after the last sweep. For a
    purification, it is the thermal mean of H."""
    variance: float | None
    """<(H - E0)^2> in the ground state, once DMRG has finished. For a purification, it is <(H - H')^2>."""
    sweeps: int
    """The number of sweeps that TeNPy's DMRG has done."""
    ground_states: Sequence[dict[str, Any]] = ()
    """The ``energy``, ``charges`` and ``probability`` of each member of the reference state, lowest first.
    There are none until they are known, and none for a purification."""
    cooling: dict[str, float] | None = None
    """For a purification, the ``temperature`` that it has reached, and the estimated ``energy_error``."""
    charges: list[float] | None = None
    """The mean of each of TeNPy's charges per site, such as N and 2 Sz. One that is conserved only modulo
    some number gives NaN. It is None while the state is not known."""
    correlation_length: float | None = None
    """That of an infinite system's MPS, in unit cells along x. Its `energy` and `variance` are per site."""
    means: dict[str, np.ndarray] | None = None
    """For an infinite system, some means on each site of its cell, which tell ordered states apart."""
    chemical_potentials: list[float] | None = None
    """One for each of TeNPy's charges, if a temperature and ``sectors: fixed`` make an infinite system need
    them."""

    def __repr__(self) -> str:
        state = "" if self.finished else ", unfinished"
        return (
            f"<Output with {len(self.spectra)} spectra in {len(self.maps)} maps, energy {self.energy}{state}>"
        )

    @property
    def maps(self) -> list[Map]:
        """One for each operator block with momenta, in the order asked for."""
        return maps_of(self.spectra)


def maps_of(spectra: Sequence[Spectrum]) -> list[Map]:
    return [Map(block) for block in by_block(spectra) if block[0].operator.is_wave]


def by_block(spectra: Sequence[Spectrum]) -> list[list[Spectrum]]:
    """The spectra of each operator block. One with ``components`` counts as a block for each of them."""

    def block_of(spectrum: Spectrum) -> Hashable:
        return spectrum.operator.block, spectrum.operator.opname, spectrum.evaluation.path

    return [list(block) for _, block in groupby(spectra, block_of)]


def named_warnings(spectra: Sequence[Spectrum]) -> list[RunWarning]:
    """Each warning once. One that only some of the spectra have names the first of them."""
    owners: dict[RunWarning, list[str]] = {}
    for spectrum in spectra:
        for warning in spectrum.findings.warnings:
            names_its_momenta = warning.kind == WarningKind.DIVERGENCE
            owner = spectrum.operator.opname if names_its_momenta else spectrum.label
            owners.setdefault(warning, []).append(owner)
    return [
        warning if len(labels) >= len(spectra) else warning._replace(text=f"{labels[0]}: {warning.text}")
        for warning, labels in owners.items()
    ]

"""All spectra of a run, with its ground state."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from .origin import OriginSites
from .paths import PathSites, WaveSpectrum
from .spectrum import Spectrum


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
    ground_states: list[dict[str, Any]] = field(default_factory=list)
    """The ``energy``, ``charges`` and ``probability`` of each member of the reference state, lowest first.
    The list is empty until they are known, for a purification, and for an output of format 1."""
    cooling: dict[str, float] | None = None
    """For a purification, the ``temperature`` that it has reached, and the estimated ``energy_error``."""
    charges: list[float] | None = None
    """The mean of each of TeNPy's charges per site, such as N and 2 Sz. One that is conserved only modulo
    some number gives NaN. It is None until the state is known, and if an older output cannot tell."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle from the first release lacks the fields that have defaults."""
        Output.__init__(self, **state)


def with_waves(spectra: Sequence[Spectrum]) -> Iterator[Spectrum]:
    """Yield the spectra that were asked for, with a path's waves in the place of its sites."""
    start = 0
    while start < len(spectra):
        if (path := spectra[start].entry.path) is None:
            yield spectra[start]
            start += 1
        else:
            end = start + len(path.source_labels)
            sites = (OriginSites if path.has_origin else PathSites)(spectra[start:end])
            yield from (WaveSpectrum(sites, n, sites.worst.entry.cuts) for n in range(len(path.labels)))
            start = end

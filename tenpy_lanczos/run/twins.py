"""Spectra that need no recursion: for a real H and ground state, that at -k is the conjugate of that at k."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..operators.requests import Request
from ..spectrum.record import Part, Record

_SAME_WITHIN = 1e-13


@dataclass(frozen=True)
class Twin:
    """An operator that is `factor` times the complex conjugate of the one with the label `source`."""

    source: str
    factor: complex

    def part(self, part: Part) -> Part:
        check, next_stage = (record and self._record(record) for record in (part.check, part.next_stage))
        return replace(part, main=self._record(part.main), check=check, next_stage=next_stage)

    def _record(self, record: Record) -> Record:
        sources, coarse = record.sources, record.coarse
        return replace(
            record,
            conjugated=True,
            phase=self.factor * record.phase.conjugate(),
            orientation=record.orientation.conj(),
            matrices=record.matrices.conj(),
            pending={},
            overlaps={},
            sources=sources and type(sources)(sources.overlaps.conj(), sources.energy_overlaps.conj()),
            coarse=coarse and replace(coarse, overlaps=coarse.overlaps.conj()),
        )


def twins(requests: Sequence[Request], begun: Collection[str]) -> dict[str, Twin]:
    """By their labels. An operator that has cross operators, or whose recursion has ``begun``, is none."""
    needed = {request.label for request in requests if request.cross or request.label in begun}
    found: dict[str, Twin] = {}
    sources: dict[str, Request] = {}
    for request in sorted(requests, key=lambda request: request.label not in needed):
        if request.label in found or request.label in sources:
            continue
        twin = None if request.label in needed else _twin(request, list(sources.values()))
        if twin:
            found[request.label] = twin
        else:
            sources[request.label] = request
    return found


def _twin(request: Request, sources: Sequence[Request]) -> Twin | None:
    factor, conjugate = request.conjugation, request.profile.coefficients.conj()
    if factor is None or not request.profile.is_wave:
        return None
    for source in sources:
        difference = np.abs(source.profile.coefficients - conjugate).max()
        if source.name == request.name and difference <= _SAME_WITHIN * np.abs(conjugate).max():
            return Twin(source.label, factor)
    return None

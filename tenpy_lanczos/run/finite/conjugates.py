"""If H and |0> are real, the vectors at -k are the conjugates of those at k, and need no recursion."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...krylov.contribution import Contribution
from ...krylov.recursion import ExactOverlaps, Recursion
from ...operators.requests import Request

_SAME_WITHIN = 1e-13
"""Coefficients that differ by less than this, relative to the largest, differ by rounding alone."""


@dataclass(frozen=True)
class Conjugate:
    """An operator that is `factor` times the complex conjugate of the operator with the label `source`."""

    source: str
    factor: complex

    def contribution(self, of_source: Contribution) -> Contribution:
        check, next_stage = (
            each and self._recursion(each) for each in (of_source.check, of_source.next_stage)
        )
        return replace(of_source, main=self._recursion(of_source.main), check=check, next_stage=next_stage)

    def _recursion(self, of_source: Recursion) -> Recursion:
        exact, coarse = of_source.exact_overlaps, of_source.coarse_overlaps
        return replace(
            of_source,
            conjugated=True,
            mean=np.conj(of_source.mean),
            phase=self.factor * of_source.phase.conjugate(),
            orientation=of_source.orientation.conj(),
            matrices=of_source.matrices.conj(),
            pending={},
            cross_overlaps={},
            cross_total_weights={},
            exact_overlaps=exact and ExactOverlaps(exact.overlaps.conj(), exact.energy_overlaps.conj()),
            coarse_overlaps=coarse and replace(coarse, overlaps=coarse.overlaps.conj()),
        )


def find_conjugates(requests: Sequence[Request], begun: Collection[str]) -> dict[str, Conjugate]:
    """The operators that follow from others, by their labels.

    An operator keeps its own recursion if that has ``begun`` in an earlier job, or if it has cross operators.
    """
    need_their_own = {request.label for request in requests if request.cross or request.label in begun}
    found: dict[str, Conjugate] = {}
    sources: dict[str, Request] = {}
    for request in sorted(requests, key=lambda request: request.label not in need_their_own):
        if request.label in found or request.label in sources:
            continue
        if request.label not in need_their_own and (conjugate := _as_conjugate(request, sources.values())):
            found[request.label] = conjugate
        else:
            sources[request.label] = request
    return found


def _as_conjugate(request: Request, sources: Iterable[Request]) -> Conjugate | None:
    factor, conjugate = request.conjugation, request.profile.coefficients.conj()
    if factor is None or not request.profile.is_wave:
        return None
    for source in sources:
        difference = np.abs(source.profile.coefficients - conjugate).max()
        if source.name == request.name and difference <= _SAME_WITHIN * np.abs(conjugate).max():
            return Conjugate(source.label, factor)
    return None

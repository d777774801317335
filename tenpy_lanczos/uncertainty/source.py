"""One site u whose recursions serve the waves of a path: its lines with every site j, and their errors."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..krylov.contribution import Contribution, LeftOut
from ..krylov.order import connected
from ..operators.waves import WavePath
from .curves import SpectrumErrors
from .lowered import is_lowered, lowered


class SiteLines(NamedTuple):
    """The lines of one source, in ascending order."""

    omega: np.ndarray
    residual: np.ndarray
    weight: np.ndarray
    """<0|O_j^dag|n><n|O_u|0> as [site j, line n]."""


class SourceSite:
    """``probed`` labels another operator on each site to take O_j's place, such as another component."""

    def __init__(
        self,
        path: WavePath,
        label: str,
        contributions: Sequence[Contribution],
        left_out: LeftOut,
        probed: Sequence[str] | None = None,
    ) -> None:
        self.path, self.site, self.probes = path, path.site_labels.index(label), path.probes(label)
        self._left_out, self._labels = left_out, probed or path.site_labels
        self.contributions, self.mean, self.order = connected(contributions, path, self._labels)
        self._keeps_real_parts = path.has_origin and probed is None

    @cached_property
    def lines(self) -> SiteLines:
        """They are the site's Ritz set, unless a map has them lowered."""
        parts = [SiteLines(np.zeros(0), np.zeros(0), np.zeros((len(self._labels), 0)))]
        for each in (each for each in self.contributions if each.main.size):
            basis = each.main.basis()
            ritz = lowered(basis) if is_lowered(each.main, self.path) else basis.ritz()
            weight = ritz.project(each.main.cross_matrix(self._labels)).conj() * ritz.amplitude
            parts.append(SiteLines(ritz.omega, ritz.residual, each.probability * weight))
        omega, residual, weight = (np.concatenate(part, axis=-1) for part in zip(*parts, strict=True))
        order = np.argsort(omega)
        return SiteLines(omega[order], residual[order], weight[:, order])

    @cached_property
    def of_waves(self) -> np.ndarray:
        """The weights that this source adds, as [wave, line]. Only their sum over all sources is real."""
        return self.probes.conj() @ self.lines.weight

    @property
    def of_itself(self) -> np.ndarray:
        """The part of `of_waves` that comes from the source's own site, and is the same for all waves."""
        return (self.probes[0, self.site] * self.lines.weight[self.site]).real

    @cached_property
    def errors(self) -> SpectrumErrors:
        """The errors of `of_waves` in the finite system, with the waves as the cross operators."""
        with_waves = [each.with_waves(self.path, self.probes, self._labels) for each in self.contributions]
        return SpectrumErrors(with_waves, self.path.labels, self._left_out, self.path, self._keeps_real_parts)

"""One site u whose recursions serve the waves of a path."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

from ..operators.waves import WavePath
from .combination import SourceTerm
from .lines import Lines
from .order import without_order
from .source import Source


class SourceSite:
    """The correlations of O_u with the O_j of all sites, and their sums with each wave.

    ``labels`` names another operator on each site to take O_j's place, such as another spin component.
    """

    def __init__(self, source: Source, path: WavePath, labels: Sequence[str] | None = None) -> None:
        self.source, self.path, self._is_diagonal = source, path, labels is None
        self.index = path.site_labels.index(source.label)
        self.factors = path.fourier_factors(source.label)
        """The p_j, as [wave, site], with which this source adds ``sum_j conj(p_j) G_ju`` to each wave."""
        self._probes, self.mean, self.order = without_order(source, path, labels or path.site_labels)
        self._versions = source.versions
        if path.has_origin:
            self._versions = {member: each.for_a_map() for member, each in source.versions.items()}

    @cached_property
    def term(self) -> SourceTerm:
        """What this source adds to each wave. The Fourier sum is taken over the overlaps <f_i|O_j|0>."""
        waves = [probes.summed(self.factors) for probes in self._probes]
        if not self.path.has_origin:
            return SourceTerm(self.source, waves)
        # Most of a wave lies too far from the origin ever to be reached, and its norm would only make the
        # errors grow with the length.
        waves = [replace(probes, total_weight=0 * probes.total_weight) for probes in waves]
        return SourceTerm(self.source, waves, versions=self._versions, real_parts=self._is_diagonal)

    @cached_property
    def with_sites(self) -> Lines:
        """The weights <0|O_j^dag|n><n|O_u|0>, with a row for each site j."""
        return SourceTerm(self.source, self._probes, versions=self._versions).lines

    @property
    def with_itself(self) -> Lines:
        """The part of `term` that comes from j = u, and is the same for all waves."""
        lines = self.with_sites
        return lines.with_weight((self.factors[0, self.index] * lines.weight[self.index]).real)

    @property
    def own_weight(self) -> float:
        """All that `with_itself` would hold, with any order that was taken out."""
        return self.factors[0, self.index].real * self.source.total_weight

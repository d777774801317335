"""The correlator of a finite system, and the combinations of it that users ask for."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..operators.waves import WavePath
from .accuracy import Accuracy
from .combination import Combination, SourceBySource, SourceTerm
from .ends import EndErrors
from .finite_accuracy import FiniteAccuracy
from .lines import Lines
from .site import SourceSite
from .source import Source

_WEIGHTLESS = 1e-13
"""A smaller share of the mean weight of all waves is rounding noise."""


class Correlator:
    """<B^dag delta(omega - H + E0) A> for the operators A among the ``sources``, and their cross operators B.

    Without a ``path`` there is a single source, whose own element is the spectrum. With one, the sources are
    operators O_u on single sites, and each has met the O_j of all sites. The wave ``sum_j c_j O_j`` then has

        S(k, omega) = sum_u sum_j conj(c_j) c_u <O_j^dag delta(omega - H + E0) O_u>

    On a long path u runs over all sites. From an origin it runs over one period, which stands for all others.
    """

    def __init__(self, sources: Sequence[Source], path: WavePath | None = None) -> None:
        self.sources, self.path = sources, path
        self._of_other_operators: dict[tuple[str, ...], Combination] = {}

    @cached_property
    def own(self) -> Combination:
        """The spectrum of the first source itself."""
        return Combination([SourceTerm(self.sources[0])])

    @cached_property
    def cross(self) -> Combination:
        """The elements of the first source with each of its cross operators."""
        source = self.sources[0]
        missing = [source.left_out.cross_weights.get(label, np.nan) for label in source.cross_labels]
        return Combination([SourceTerm(source, source.probes(source.cross_labels), np.array(missing))])

    @cached_property
    def sites(self) -> list[SourceSite]:
        assert self.path is not None
        return [SourceSite(source, self.path) for source in self.sources]

    @cached_property
    def waves(self) -> Combination:
        """The spectrum of each wave. The sum over u is taken here, and that over j in `SourceSite.term`."""
        assert self.path is not None
        terms = [site.term for site in self.sites]
        if not self.path.has_origin:
            return SourceBySource(terms)
        return self.bulk if self.path.is_of_the_bulk else Combination(terms)

    @cached_property
    def mean_weight(self) -> float:
        """The mean <A^dag A> of all waves."""
        assert self.path is not None
        size = np.sum(np.abs(self.path.coefficients[0]) ** 2)  # It is 1 unless there are cell_factors.
        return float(size * np.mean([source.total_weight for source in self.sources]))

    @cached_property
    def means_of_waves(self) -> np.ndarray:
        """<A> for each wave. A map of the bulk has left the means out already."""
        path = self.path
        assert path is not None
        reduced = np.column_stack([path.places[:, :-1] % path.period, path.places[:, -1]])
        is_like_the_source = (reduced[:, None] == reduced[path.sources]).all(axis=-1)
        means = is_like_the_source @ np.array([source.mean for source in self.sources])
        return path.coefficients @ (np.zeros(len(means)) if path.is_of_the_bulk else means)

    @cached_property
    def lines_of_waves(self) -> tuple[Lines, np.ndarray]:
        """The lines from which the curves of the `waves` are made, ascending, and their places among all.

        Their weights are the real parts, without what is only rounding noise.
        """
        assert self.path is not None
        lines, noise = self.waves.lines, _WEIGHTLESS * self.mean_weight
        weight = lines.weight.real.copy()
        # Without an origin no exact weight is negative, so all vanish if their sum does.
        weight[np.abs((np.abs(weight) if self.path.has_origin else weight).sum(axis=1)) < noise] = 0.0
        heavy = np.flatnonzero(np.abs(weight).max(axis=0) > noise)
        places = heavy[np.argsort(lines.omega[heavy])]
        return lines.with_weight(weight).only(places), places

    @cached_property
    def bulk(self) -> Combination:
        """The waves of an open system, as they stand for those of the infinite one."""
        return Combination([site.term for site in self.sites], [EndErrors(site).of for site in self.sites])

    def waves_with(self, site_labels: tuple[str, ...]) -> Combination:
        """The element of each wave with the same wave of another operator, which has these labels."""
        assert self.path is not None
        if site_labels not in self._of_other_operators:
            terms = [SourceSite(source, self.path, site_labels).term for source in self.sources]
            self._of_other_operators[site_labels] = SourceBySource(terms)
        return self._of_other_operators[site_labels]

    def accuracy(self, with_ends: bool = False) -> Accuracy:
        """The errors in the measure of ``converge``.

        No recursion can lessen the error from the ends, so it counts only if it is asked for.
        """
        if self.path is None:
            if not self.sources[0].cross_labels:
                return FiniteAccuracy(self.own)
            # A cross element counts at the size of A's own.
            sizes = self.cross.terms[0].sizes
            return FiniteAccuracy(self.own, (self.cross, 1 / np.where(sizes > 0, sizes, np.inf)))
        waves = self.bulk if with_ends else Combination([site.term for site in self.sites])
        if self.path.has_origin:
            # A faint momentum counts against the curve of the origin itself, which is the mean of all.
            at_the_origin = Lines.joined([site.with_itself for site in self.sites])
            return FiniteAccuracy(waves, floor=(at_the_origin, sum(site.own_weight for site in self.sites)))
        # A long path is judged site by site, since some waves have no weight at all. The errors of all sites
        # add up, and the others are taken to be like this one's.
        count = 1 / np.mean(np.abs(self.path.coefficients[0]) ** 2)
        return FiniteAccuracy(self.own, (waves, np.array([count])))

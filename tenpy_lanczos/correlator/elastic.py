"""The weight of a spectrum at omega = 0."""

import numpy as np

from ..krylov.cuts import is_elastic
from ..krylov.ritz import RitzSet
from .combination import Estimated
from .lines import Lines
from .observables import Resolvent
from .source import Source

_ROUNDING = 1e-12
"""A smaller share of the weight is rounding noise."""
_OF_ALL, _OF_ITSELF = 1e-3, 0.01
"""The elastic weight is known if no more than these shares can be missing. The first is the default weight
cut, and the second the usual tolerance."""
_WIDTHS = np.geomspace(1e-7, 0.1, 13)
"""The broadenings at which the elastic weight is tested, in units of the scale."""


def elastic_weight(source: Source, is_its_mean: bool) -> float:
    """That of the lines at zero, if the other Ritz states cannot hide much more, and else NaN.

    ``is_its_mean`` says that A stays in the sector of a unique ground state. |<A>|^2 tells the weight then.
    """
    found, members = weight_at_zero(source), source.versions.values()
    hidden = sum(each.probability * _hidden_at_zero(each.ritz, source.scale) for each in members)
    if not members or hidden <= max(_OF_ALL * source.total_weight, _OF_ITSELF * found):
        return found
    return max(_above_rounding(abs(source.recursion.mean) ** 2, source), found) if is_its_mean else np.nan


def error_of_elastic_weight(weight: float, lines: Lines, spectra: Estimated, row: int) -> float:
    """At any eta, z G(z) at z = i eta is the ``weight`` and what the other ``lines`` add to it.

    So that addition and the error of G limit what the weight can be, and the best eta counts.
    """
    G = Resolvent(1j * spectra.scale * _WIDTHS)
    return float(np.min(np.abs((G.z * lines.value(G)).real - weight) + G.z.imag * spectra.error(G)[row]))


def less_the_means(lines: Lines, of_means: complex, is_cold: bool, scale: float) -> Lines:
    """The ``lines`` without the weight <B^dag><A> ``of_means``, which lies at zero.

    If the state ``is_cold``, all weight at zero is an order, also where a symmetry makes its mean vanish.
    """
    at_zero = lines.are_elastic(scale)
    found = lines.weight[at_zero].sum()
    left = 0.0 if is_cold and not abs(of_means) > abs(found) else found - of_means
    return Lines.joined([lines.only(~at_zero), Lines(np.zeros(1), np.zeros(1), np.array([left]))])


def weight_at_zero(source: Source) -> float:
    """The weight of the Ritz states that lie at zero."""
    sets = [(each.probability, each.ritz) for each in source.versions.values()]
    weight = sum(p * ritz.weight @ is_elastic(ritz.omega, ritz.residual, source.scale) for p, ritz in sets)
    return _above_rounding(weight, source)


def _above_rounding(weight: float, source: Source) -> float:
    return 0.0 if weight <= _ROUNDING * source.total_weight else float(weight)


def _hidden_at_zero(ritz: RitzSet, scale: float) -> float:
    """The most weight that the inelastic Ritz states can have at zero.

    H x has no part there for any x, so that weight is at most the least ``|A|0> - H x|^2`` in their span.
    """
    lines = ~is_elastic(ritz.omega, ritz.residual, scale)
    amplitude, omega = ritz.amplitude[lines], ritz.omega[lines]
    # Each state is divided by the norm of what H makes of it, so that the matrix has a unit diagonal.
    norms = np.sqrt(omega**2 + ritz.residual[lines])
    H2 = ritz.H2[np.ix_(lines, lines)] / np.outer(norms, norms)
    np.fill_diagonal(H2, 1.0)
    overlaps = omega * amplitude / norms
    return float(amplitude @ amplitude - (overlaps @ np.linalg.pinv(H2, hermitian=True) @ overlaps).real)

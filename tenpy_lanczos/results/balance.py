"""Detailed balance, ``S_{A^dag}(-omega) = exp(-omega / T) S_A(omega)``, as a test of a thermal run.

The exponential would blow up every error at negative frequencies. So the test takes the form with the Fermi
function f, in which ``f(omega) S_A(omega)`` is the mirror image of ``f(omega) S_{A^dag}(omega)``.
"""

from collections.abc import Sequence

import numpy as np
import scipy.special

from ..krylov.cuts import PURELY_ELASTIC, is_elastic
from ..uncertainty.observables import Resolvent
from .paths import WaveSpectrum
from .spectrum import Spectrum


def violation_of_balance(spectra: Sequence[Spectrum], eta: float) -> float:
    """The largest difference between the two sides, broadened by ``eta``, over the inelastic peak.

    It is NaN if no spectrum can tell. One can if its adjoint is there too, if A stays within the ensemble,
    and if the run resolves the Fermi function, which changes like a curve of the width pi T.
    """
    own = dict.fromkeys(
        site for each in spectra for site in (each.site_spectra if isinstance(each, WaveSpectrum) else [each])
    )
    candidates = [
        spectrum
        for spectrum in own
        if spectrum.entry.has_vectors
        and (spectrum.entry.sectors == "search" or spectrum.entry.operator.neutral)
        and spectrum.resolution <= np.pi * spectrum.entry.temperature
    ]
    violations = [
        _violation(A, adjoint, eta)
        for A in candidates
        for adjoint in candidates
        if A.entry.operator.is_adjoint_of(adjoint.entry.operator)
    ]
    return max(violations, default=np.nan)


def _violation(A: Spectrum, adjoint: Spectrum, eta: float) -> float:
    """It counts against the higher of the two peaks."""
    omega = np.concatenate([A.findings.ritz_omega, -adjoint.findings.ritz_omega])
    shapes = -Resolvent(np.add.outer(np.linspace(-eta, eta, 5), omega).ravel() + 1j * eta).kernel(omega).imag
    sides, peaks = [], []
    for spectrum, own in zip(
        (A, adjoint), np.split(shapes, [len(A.findings.ritz_omega)], axis=1), strict=True
    ):
        lines, entry = spectrum.findings, spectrum.entry
        sides.append(own @ (scipy.special.expit(-lines.ritz_omega / entry.temperature) * lines.ritz_weight))
        elastic = is_elastic(lines.ritz_omega, lines.ritz_residual, entry.scale)
        elastic &= lines.ritz_weight @ ~elastic > PURELY_ELASTIC * entry.total_weight
        peaks.append(np.max(own @ (lines.ritz_weight * ~elastic)))
    return float(np.abs(sides[0] - sides[1]).max() / max(peaks))

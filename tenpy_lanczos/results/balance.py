"""Detailed balance, ``S_{A^dag}(-omega) = exp(-omega / T) S_A(omega)``, as a test of a thermal run.

The exponential would blow up every error at negative frequencies. So the test takes the form with the Fermi
function f, in which ``f(omega) S_A(omega)`` is the mirror image of ``f(omega) S_{A^dag}(omega)``.
"""

from collections.abc import Sequence

import numpy as np
import scipy.special

from ..correlator.lines import Lines
from ..correlator.observables import Resolvent
from ..krylov.cuts import PURELY_ELASTIC
from .entry import Entry
from .spectra import Spectrum


def violation_of_balance(spectra: Sequence[Spectrum], eta: float) -> float:
    """The largest difference between the two sides, broadened by ``eta``, over the inelastic peak.

    It is NaN if no operator with recursions can tell. One can if its adjoint is there too, if it stays within
    the ensemble, and if the run resolves the Fermi function, which changes like a curve of the width pi T.
    """
    candidates = [
        (entry, entry.findings.lines)
        for evaluation in dict.fromkeys(spectrum.evaluation for spectrum in spectra)
        for entry in evaluation.entries
        if entry.findings
        and (entry.run.sectors == "search" or entry.operator.neutral)
        and entry.findings.resolution <= np.pi * entry.run.temperature
    ]
    violations = [
        _violation(A, adjoint, eta)
        for A in candidates
        for adjoint in candidates
        if A[0].operator.is_adjoint_of(adjoint[0].operator)
    ]
    return max(violations, default=np.nan)


def _violation(A: tuple[Entry, Lines], adjoint: tuple[Entry, Lines], eta: float) -> float:
    """It counts against the higher of the two peaks."""
    omega = np.concatenate([A[1].omega, -adjoint[1].omega])
    shapes = -Resolvent(np.add.outer(np.linspace(-eta, eta, 5), omega).ravel() + 1j * eta).kernel(omega).imag
    sides, peaks = [], []
    for (entry, lines), own in zip((A, adjoint), np.split(shapes, [len(A[1])], axis=1), strict=True):
        sides.append(own @ (scipy.special.expit(-lines.omega / entry.run.temperature) * lines.weight))
        elastic = lines.are_elastic(entry.source.scale)
        elastic &= lines.weight @ ~elastic > PURELY_ELASTIC * entry.source.total_weight
        peaks.append(np.max(own @ (lines.weight * ~elastic)))
    return float(np.abs(sides[0] - sides[1]).max() / max(peaks))

"""The rows that describe broadened curves, for spectra that are no table of poles."""

from collections.abc import Sequence
from math import ceil

import numpy as np

from ..results.spectrum import Spectrum
from .view import View

# These numbers are round choices that keep the text readable.
_MANY_POLES = 15
"""With fewer poles, a spectrum is listed pole by pole, however few of them are resolved."""
HARDLY = 0.1
"""A spectrum is a continuum if its resolved poles are less than this share, in number and in weight."""
_MOST_PEAKS, _MOST_MOMENTA = 8, 17
_PROMINENT = 0.02
"""A peak is listed if it rises above its surroundings by this share of the highest, and by its errors."""


def is_continuum(spectrum: Spectrum) -> bool:
    """Whether hardly any of many poles is resolved. The elastic line does not count."""
    weight, elastic = spectrum.weight, spectrum.findings.elastic_weight
    least = 1 if spectrum.entry.is_purified else _MANY_POLES
    if not (spectrum.finished and spectrum.entry.status.checked and len(weight) >= least):
        return False
    resolved_share = (weight[spectrum.resolved].sum() - elastic) / (spectrum.total_weight - elastic)
    return max(resolved_share, np.mean(spectrum.resolved)) < HARDLY


def shown_eta(spectra: Sequence[Spectrum]) -> float:
    """The eta of ``converge``, or else a round one at which the curves are good, if there is any."""
    eta, converge = View().width(spectra), spectra[0].entry.converge
    resolution = max(spectrum.resolution for spectrum in spectra)
    if (converge and converge.eta) or not eta < resolution < np.inf:
        return eta
    digit = 10 ** np.floor(np.log10(resolution))
    return float(f"{ceil(resolution / digit) * digit:.1g}")


def peaks(spectrum: Spectrum, eta: float) -> list[str]:
    """One row for each clear maximum of the Lorentzian curve."""
    from scipy.signal import find_peaks  # It is slow to import, and few runs need it.

    omega = View(eta).grid([spectrum])
    S, error = spectrum.broadened(omega, eta), spectrum.broadened_error(omega, eta)
    found, _ = find_peaks(S, prominence=np.maximum(_PROMINENT * S.max(), 2 * error))
    highest = np.sort(found[np.argsort(-S[found])[:_MOST_PEAKS]]) if len(found) else [np.argmax(S)]
    rows = [f"{_position(omega[n], eta):>12} {S[n]:12.4g} {error[n]:9.1e}" for n in highest]
    return [f"{'omega':>12} {'S':>12} {'error':>9}", *rows]


def momenta(spectra: Sequence[Spectrum], eta: float) -> list[str]:
    """One row for each of some evenly spread momenta, with the maximum of its Lorentzian curve."""
    omega, by_k = View(eta).grid(spectra), spectra[0].k is not None
    has_ends = not np.isnan(spectra[0].data.get("bulk_eta", np.nan))
    width = max(len("k / pi"), *(len(_momentum(spectrum)) for spectrum in spectra))
    layout = "{:>4}  {:<" + str(width) + "} {:>10} {:>12} {:>10} {:>9} {:>11} {:>9}"
    names = "<A^dag A>", "peak: omega", "S", "error", "resolution", "bulk" if has_ends else ""
    rows = [layout.format("", "k / pi" if by_k else "q", *names)]
    stride = ceil((len(spectra) - 1) / (_MOST_MOMENTA - 1))
    for n, spectrum in list(enumerate(spectra))[::stride]:
        S, error = spectrum.broadened(omega, eta), spectrum.broadened_error(omega, eta).max()
        cells = (
            f"{spectrum.total_weight:.4g}" if spectrum.total_weight else "0",
            _position(omega[np.argmax(S)], eta) if S.max() > 2 * np.nan_to_num(error) else "",
            f"{S.max():.3g}",
            "unknown" if np.isnan(error) else f"{error:.1e}",
            _eta(spectrum.resolution),
            _eta(spectrum.data["bulk_eta"]) if has_ends else "",
        )
        rows.append(layout.format(n + 1, _momentum(spectrum), *cells))
    if has_ends:
        rows.append("bulk: the eta from which on the ends of the system no longer show.")
    if count := _dipping_curves(spectra, omega, eta):
        rows.append(
            f"Curves that dip below zero, and so are not those of the bulk: {count} of {len(spectra)}."
        )
        rows.append("That happens where the ends show, and between the momenta of a periodic direction.")
    return [row.rstrip() for row in rows]


def _dipping_curves(spectra: Sequence[Spectrum], omega: np.ndarray, eta: float) -> int:
    """How many sums from an origin are negative, beyond their errors and visibly beside a typical peak."""
    if not spectra[0].entry.is_of_an_origin:
        return 0
    S = np.array([spectrum.broadened(omega, eta) for spectrum in spectra])
    errors = np.array([spectrum.broadened_error(omega, eta).max() for spectrum in spectra])
    return int(np.sum(-S.min(axis=1) > np.maximum(_PROMINENT * np.median(S.max(axis=1)), 2 * errors)))


def _momentum(spectrum: Spectrum) -> str:
    A = spectrum.entry.operator
    if A.k is not None:
        return ", ".join(f"{k / np.pi:.4g}" for k in (A.k, A.ky) if k is not None)
    return f"{', '.join(f'{component:.4g}' for component in np.asarray(A.q))} {A.corner}"


def _position(omega: float, eta: float) -> str:
    """A maximum is given to about a tenth of the broadening."""
    decimals = max(1 - int(np.floor(np.log10(eta))), 0)
    return f"{round(omega, decimals) + 0.0:.{decimals}f}"


def _eta(eta: float) -> str:
    return "unknown" if np.isnan(eta) else "none" if np.isinf(eta) else f"{eta:.2g}"

"""The rows that describe broadened curves, for spectra that are no table of poles."""

from collections.abc import Sequence
from math import ceil

import numpy as np

from ..results.spectra import Spectrum
from .digits import error_text, to_decimals
from .view import View

_MANY_POLES = 15
"""With fewer poles, a spectrum is listed pole by pole, however few of them are resolved."""
HARDLY = 0.1
"""A spectrum is a continuum if its resolved poles are less than this share, in number and in weight."""
_MOST_PEAKS, _MOST_MOMENTA = 8, 17
_PROMINENT = 0.02
"""A peak is listed if it rises above its surroundings by this share of the highest, and by its errors."""


def is_continuum(spectrum: Spectrum) -> bool:
    """Whether hardly any of many poles is resolved. The elastic line does not count."""
    weight, elastic = spectrum.weight, spectrum.findings.set_apart(spectrum.total_weight)
    least = 1 if spectrum.run.is_purified else _MANY_POLES
    if not (spectrum.finished and spectrum.status.checked and len(weight) >= least):
        return False
    resolved_share = (weight[spectrum.resolved].sum() - elastic) / (spectrum.total_weight - elastic)
    return max(resolved_share, np.mean(spectrum.resolved)) < HARDLY


def peaks(spectrum: Spectrum, eta: float) -> list[str]:
    """One row for each clear maximum of the Lorentzian curve."""
    from scipy.signal import find_peaks  # It is slow to import, and few runs need it.

    omega = View(eta).grid([spectrum])
    S, error = spectrum.broadened(omega, eta), spectrum.broadened_error(omega, eta)
    found, _ = find_peaks(S, prominence=np.maximum(_PROMINENT * S.max(), 2 * error))
    highest = np.sort(found[np.argsort(-S[found])[:_MOST_PEAKS]]) if len(found) else [np.argmax(S)]
    rows = [f"{_position(omega[n], eta):>12} {S[n]:12.4g} {error[n]:9.1e}" for n in highest]
    return [f"{'omega':>12} {'S':>12} {'error':>9}", *rows]


def momenta(spectra: Sequence[Spectrum], start: int, eta: float) -> list[str]:
    """One row for each corner and some evenly spread momenta, with the maximum of its Lorentzian curve.

    The position of a maximum is left blank if its height is within twice the error.
    """
    omega, by_k = View(eta).grid(spectra), spectra[0].k is not None
    coarse = omega[:: max(int(eta / (omega[1] - omega[0])), 1)]  # An error is the largest within eta.
    width = max(len("k / pi"), *(len(_momentum(spectrum)) for spectrum in spectra))
    layout = "{:>4}  {:<" + str(width) + "} {:>10} {:>12} {:>10} {:>9} {:>11}"
    names = "<A^dag A>", "peak: omega", "S", "error", "resolution"
    rows = [layout.format("N", "k / pi" if by_k else "q", *names)]
    stride = ceil((len(spectra) - 1) / (_MOST_MOMENTA - 1))
    for n, spectrum in enumerate(spectra):
        if n % stride and not spectrum.operator.corner:
            continue
        S, error = spectrum.broadened(omega, eta), spectrum.broadened_error(coarse, eta).max()
        cells = (
            f"{spectrum.total_weight:.4g}" if spectrum.total_weight else "0",
            _position(omega[np.argmax(S)], eta) if S.max() > 2 * np.nan_to_num(error) else "",
            f"{S.max():.3g}",
            error_text(error),
            _eta(spectrum.resolution),
        )
        rows.append(layout.format(start + n, _momentum(spectrum), *cells))
    return [row.rstrip() for row in rows]


def about_the_origin(spectra: Sequence[Spectrum]) -> list[str]:
    """What the sum from an origin stands for, and the Bragg lines that it leaves out."""
    path = spectra[0].evaluation.path
    if path is None or not path.has_origin:
        return bragg_lines(spectra)
    if path.is_plain_sum:
        return ["This sum takes one cell for all, with no error from the ends. Run it again for those."]
    if path.period[0] == path.lengths[0]:
        return ["H and the state have no period along x, so these are the plane waves of the finite system."]
    rows = [f"H and the state repeat every {path.period[0]} cells along x."] if path.period[0] > 1 else []
    return rows + bragg_lines(spectra)


def bragg_lines(spectra: Sequence[Spectrum]) -> list[str]:
    rows = {}
    for spectrum in spectra:
        A = spectrum.operator
        for G, weight, error in spectrum.evaluation.bragg_of_the_map(spectrum.row):
            name = f"q = {_momentum(spectrum).rstrip()}" if A.k is None else f"k / pi = {_over_pi(G, A.ky)}"
            rows[name] = f"  {name}: {weight:.4g} +- {error_text(error)}"
    return (
        ["The curves leave out these Bragg lines, whose weights are per cell along x:", *rows.values()]
        if rows
        else []
    )


def _momentum(spectrum: Spectrum) -> str:
    A = spectrum.operator
    if A.k is not None:
        return _over_pi(A.k, A.ky)
    return f"{', '.join(f'{component:.4g}' for component in np.asarray(A.q))} {A.corner}"


def _over_pi(k: float, ky: float | None) -> str:
    return ", ".join(f"{each / np.pi:.4g}" for each in (k, ky) if each is not None)


def _position(omega: float, eta: float) -> str:
    """A maximum is given to about a tenth of the broadening."""
    return to_decimals(omega, 1 - int(np.floor(np.log10(eta))))


def _eta(eta: float) -> str:
    return "unknown" if np.isnan(eta) else "none" if np.isinf(eta) else f"{eta:.2g}"

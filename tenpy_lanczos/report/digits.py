"""Numbers as text, in any unit from joules to hertz."""

import numpy as np

from ..results.spectra import Spectrum

_LARGEST_PLAIN, _MOST_DECIMALS = 1e7, 15
"""Beyond these limits, a number is written with a power of ten."""
_ROOM_FOR_EXPONENT = 3
"""A number far from 1 gives up so many digits, to fit into the same column."""


def to_decimals(value: float, decimals: int) -> str:
    """The value rounded to this many decimals, which may be negative."""
    value = round(float(value), decimals) + 0.0
    if not np.isfinite(value) or (abs(value) < _LARGEST_PLAIN and decimals <= _MOST_DECIMALS):
        return f"{value:.{max(decimals, 0)}f}"
    return f"{value:.{max(decimals + int(np.floor(np.log10(abs(value)))), 0)}e}" if value else "0"


def decimals_for(scale: float, near_one: int) -> int:
    """The decimals for numbers of this ``scale``, if those from 0.001 to 1000 get ``near_one`` decimals."""
    is_ordinary = not scale or not np.isfinite(scale) or 1e-3 <= abs(scale) <= 1e3
    return near_one if is_ordinary else near_one - _ROOM_FOR_EXPONENT - int(np.floor(np.log10(abs(scale))))


def energy_text(energy: float, decimals: int = 12, scale: float | None = None) -> str:
    """An energy, with the digits that suit this ``scale``, or else its own size."""
    return to_decimals(energy, decimals_for(energy if scale is None else scale, decimals))


def rounded(value: float, error: float, most_decimals: int) -> str:
    """Round a value to the leading digit of its error, or to one more digit if that is a 1 or a 2."""
    decimals = most_decimals
    if error > 0:
        decimals = min(decimals, -int(np.floor(np.log10(error / 3))))
    return to_decimals(value, decimals)


def error_text(error: float) -> str:
    return "unknown" if np.isnan(error) else f"{error:.1e}"


def note_on_units(spectrum: Spectrum) -> str:
    """It is empty if the user has named no unit."""
    unit = spectrum.run.energy_unit
    return (
        f"Energies and temperatures are in {unit}, curves in 1/{unit}, and times in hbar/{unit}."
        if unit
        else ""
    )

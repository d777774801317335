"""The weight of an infinite system's spectrum at omega = 0.

At a temperature, a conserved quantity that overlaps with A adds to the weight from <A>. C(t) then ends in a
plateau of that height.
"""

import numpy as np

from .elements import UniformElements, check_share

_STRETCHES = (0.5, 1.0), (0.4, 0.85), (0.25, 0.75)
"""The plateau is the mean over the first of these shares of the time, and the others show how it drifts."""
_STILL_TO_COME = 4.0
"""A tail that falls like the root of the time loses this many times its drift before it is gone."""
_SHOULDER = 0.02
"""On its way to zero, C(t) can rest for long at this share of its loss, as in the gapped XXZ chain."""
_OF_ITSELF, _OF_ALL = 0.1, 5e-3
"""C(t) has reached a plateau if the error of that is below the sum of these shares of it and of C(0)."""


def weight_at_zero(elements: UniformElements, row: int, is_warm: bool) -> tuple[float, float]:
    """The weight and its error, which are NaN without a plateau."""
    height = error = total = 0.0
    for term in elements.terms:
        for _, spectra in term.parts if is_warm else ():
            C = spectra.measured[row]
            last, *earlier = (_mean(C, *stretch) for stretch in _STRETCHES)
            error += np.hypot(_STILL_TO_COME * np.abs(np.subtract(earlier, last)).max(), last.imag)
            if beside := spectra.beside_the_check(row):
                difference = _mean(beside.ours - beside.theirs, *_STRETCHES[0])
                error += _STILL_TO_COME * check_share(term.record) * abs(difference)
            height, total = height + last.real, total + C[0].real
    error += min(max(height, 0.0), _SHOULDER * abs(total - height))
    if error > _OF_ITSELF * height + _OF_ALL * total:
        return np.nan, np.nan
    of_the_mean = sum(term.elastic_error[row] for term in elements.terms)
    return float(elements.elastic[row] + max(height, 0.0)), float(error + of_the_mean)


def _mean(C: np.ndarray, start: float, end: float) -> complex:
    """Its weights fall smoothly to both ends, so that oscillations drop out."""
    x = ((np.arange(len(C)) + 0.5) / len(C) - start) / (end - start)
    weights = np.sin(np.pi * np.clip(x, 0, 1)) ** 2 + np.finfo(float).tiny
    return complex(np.average(C, weights=weights))

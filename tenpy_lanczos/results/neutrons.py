"""S(q, omega), summed over the spin components, as neutrons see it."""

from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from .output import Output
from .spectrum import Spectrum

Shape = Literal["lorentzian", "gaussian"]
FormFactor = Callable[[float], float]
WeightedSpectra = list[tuple[float, Spectrum]]
"""The terms of a sum of spectra, each as its factor and its spectrum."""

TIMES_SZ = {"Sz": 1, "Sx": 1, "Sy": 1, "Sp": 2, "Sm": 2}
"""In a singlet, the weights of each operator are this many times those of S^z."""


def neutron_intensity(
    output: Output,
    omega: ArrayLike,
    eta: float,
    *,
    shape: Shape = "lorentzian",
    spin_axis: ArrayLike | None = None,
    form_factor: FormFactor | None = None,
) -> np.ndarray:
    """``S^xx + S^yy + S^zz`` as [q, omega], for the wave vectors in the order asked for.

    Parameters
    ----------
    output : Output
        It must hold the spectra of Sz, Sp and Sm, or of Sx, Sy and Sz, at the same ``q``. Under SU(2), any
        one of them is enough.
    omega, eta, shape
        As for `Spectrum.broadened`.
    spin_axis : array_like, optional
        The direction of the spins' z axis, as three components in the frame of the lattice's positions.
        With it, each component gets the polarization factor 1 - (q_a / q)^2. That needs a conserved Sz.
    form_factor : callable, optional
        f(|q|), whose square multiplies the intensity.
    """
    return summed(Spectrum.broadened, components(output.spectra, spin_axis, form_factor), omega, eta, shape)


def neutron_intensity_error(
    output: Output,
    omega: ArrayLike,
    eta: float,
    *,
    shape: Shape = "lorentzian",
    spin_axis: ArrayLike | None = None,
    form_factor: FormFactor | None = None,
) -> np.ndarray:
    """The estimated error of `neutron_intensity`, or NaN if the run has no check."""
    terms = components(output.spectra, spin_axis, form_factor)
    return summed(Spectrum.broadened_error, terms, omega, eta, shape)


def summed(
    curve: Callable, terms: Sequence[WeightedSpectra], omega: ArrayLike, eta: float, shape: Shape
) -> np.ndarray:
    """Add up the terms at each q, as [q, omega]. ``curve`` is `Spectrum.broadened` or its error."""
    return np.array([sum(factor * curve(s, omega, eta, shape) for factor, s in at_q) for at_q in terms])


def components(
    spectra: Sequence[Spectrum], spin_axis: ArrayLike | None = None, form_factor: FormFactor | None = None
) -> list[WeightedSpectra]:
    """For each wave vector, the spectra and the factors whose sum is the intensity."""
    spins = [s for s in spectra if s.entry.operator.opname in TIMES_SZ and s.entry.operator.q is not None]
    if not spins:
        raise InputError("There is no spectrum of Sz, Sp, Sm, Sx or Sy with operator.q. Ask for those.")
    at_q: dict[str, dict[str, Spectrum]] = {}
    for spectrum in spins:
        if not spectrum.finished:
            raise InputError(f"The run of {spectrum.label} has not finished. Resume it first.")
        at_q.setdefault(_q_label(spectrum), {}).setdefault(spectrum.entry.operator.opname, spectrum)
    # A path may pass a point twice, so the order is that of one component. Points that it lacks follow.
    q_labels = [_q_label(s) for s in spins if s.entry.operator.opname == spins[0].entry.operator.opname]
    q_labels += [q_label for q_label in at_q if q_label not in q_labels]
    return [_terms(at_q[q_label], q_label, spin_axis, form_factor) for q_label in q_labels]


def _q_label(spectrum: Spectrum) -> str:
    """The label without the operator's name, which is the same for all components at one wave vector."""
    return spectrum.label.removeprefix(f"{spectrum.entry.operator.opname} ")


def _terms(
    found: dict[str, Spectrum], q_label: str, spin_axis: ArrayLike | None, form_factor: FormFactor | None
) -> WeightedSpectra:
    """The terms at one wave vector, from the spectra ``found`` there under their operators' names."""
    name, first = next(iter(found.items()))
    q = np.asarray(first.entry.operator.q)
    form_factor_squared = abs(form_factor(float(np.linalg.norm(q)))) ** 2 if form_factor else 1.0
    along, across = (1.0, 2.0) if spin_axis is None else _polarization(q, spin_axis)
    if first.entry.symmetry == "SU2":
        return [(form_factor_squared * (along + across) / TIMES_SZ[name], first)]
    # S^xx + S^yy = (S^+- + S^-+) / 2. Of the two sets of operators, the more complete one is used.
    ladder = {"Sz": along, "Sp": across / 4, "Sm": across / 4}
    cartesian = {"Sz": along, "Sx": across / 2, "Sy": across / 2}
    factors = min(ladder, cartesian, key=lambda names: len(names.keys() - found.keys()))
    if missing := sorted(factors.keys() - found.keys()):
        raise InputError(
            f"The intensity at {q_label} lacks {' and '.join(missing)}. Add it to operator, and run again."
        )
    conserves_Sz = (
        factors is ladder and found["Sp"].entry.operator.charges != found["Sm"].entry.operator.charges
    )
    if spin_axis is not None and not conserves_Sz:
        raise InputError(
            "spin_axis: without a conserved Sz, the polarization factor also needs terms such as S^xy. "
            "Take those from operator.cross, or leave spin_axis out."
        )
    return [(form_factor_squared * factor, found[name]) for name, factor in factors.items()]


def _polarization(q: np.ndarray, spin_axis: ArrayLike) -> tuple[float, float]:
    """The polarization factor of S^zz, and the sum of those of S^xx and S^yy.

    At q = 0 they are the means over all directions of q.
    """
    axis = np.asarray(spin_axis, float)
    if axis.shape != (3,) or not np.linalg.norm(axis) > 0:
        raise InputError(f"spin_axis is {spin_axis!r:.60}. Give a direction, as in [0, 0, 1].")
    cosine_squared = (q @ axis[: len(q)]) ** 2 / (q @ q * (axis @ axis)) if q.any() else 1 / 3
    return 1 - cosine_squared, 1 + cosine_squared

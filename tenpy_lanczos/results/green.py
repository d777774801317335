"""The single-particle Green's function, from the spectra of its particle and hole parts."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from .spectrum import Spectrum


def green_function(particle: Sequence[Spectrum], hole: Sequence[Spectrum], z: ArrayLike) -> np.ndarray:
    """``G_ij(z) = <c_i (z - H + E0)^-1 c_j^dag> + <c_j^dag (z + H - E0)^-1 c_i>``, as [..., i, j].

    For bosons the second term has a minus sign.

    Parameters
    ----------
    particle, hole : sequence of Spectrum
        The spectra of c_i^dag and of c_i, in the same order. For more than one i, each must have
        the others of its kind among its cross operators.
    z : array_like
        Any complex frequencies off the poles, such as ``1j * (2 * n + 1) * pi / beta``.
    """
    _check_pairs(particle, hole)
    sign = -1 if hole[0].entry.operator.fermionic else 1
    added, removed = _particle_and_hole_terms(Spectrum.green, particle, hole, z)
    return added + sign * removed


def green_function_error(particle: Sequence[Spectrum], hole: Sequence[Spectrum], z: ArrayLike) -> np.ndarray:
    """The estimated error of each element of `green_function`, or NaN if the run has no check."""
    _check_pairs(particle, hole)
    added, removed = _particle_and_hole_terms(Spectrum.green_error, particle, hole, z)
    return added + removed


def _particle_and_hole_terms(
    element: Callable[[Spectrum, np.ndarray, str], np.ndarray],
    particle: Sequence[Spectrum],
    hole: Sequence[Spectrum],
    z: ArrayLike,
) -> np.ndarray:
    """Both terms of G_ij without their sign, or their errors, as [particle or hole, ..., i, j]."""
    z = np.asarray(z, complex)
    added = [[element(p_j, z, p_i.label) for p_j in particle] for p_i in particle]
    removed = [[element(h_i, -z, h_j.label) for h_j in hole] for h_i in hole]
    return np.moveaxis(np.array([added, removed]), (1, 2), (-2, -1))


def _check_pairs(particle: Sequence[Spectrum], hole: Sequence[Spectrum]) -> None:
    """Require finished spectra, in which each hole operator is the adjoint of its particle operator."""
    if len(particle) != len(hole) or not len(hole):
        raise InputError(f"Give as many hole as particle spectra, not {len(hole)} and {len(particle)}.")
    for added, removed in zip(particle, hole, strict=True):
        if not (added.finished and removed.finished):
            raise InputError(
                f"The run of {added.label} or {removed.label} has not finished. Resume it first."
            )
        signature_of_adjoint = np.conj(removed.entry.operator.signature)
        # The tolerances are round choices that allow for rounding only.
        if not np.isclose(added.entry.operator.signature, signature_of_adjoint, rtol=1e-9, atol=1e-14):
            raise InputError(
                f"{removed.label} is not the adjoint of {added.label}. Give both lists in the same order; "
                "on a ring, the adjoint of an operator at k is one at -k."
            )

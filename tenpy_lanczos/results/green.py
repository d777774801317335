"""The single-particle Green's function, from the spectra of its particle and hole parts."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..correlator.observables import Observable, Resolvent, StaticResponse
from ..errors import InputError
from .evaluation import Element
from .maps import Map
from .momenta import adjoints_of
from .spectra import Spectrum, element_of

Quantity = Callable[[Element, Observable], np.ndarray]
"""`Element.value` or `Element.error`."""


def green_function(
    particle: Map | Sequence[Spectrum], hole: Map | Sequence[Spectrum], z: ArrayLike
) -> np.ndarray:
    """``G_ij(z) = <c_i (z - H + E0)^-1 c_j^dag> + <c_j^dag (z + H - E0)^-1 c_i>``, as [..., i, j].

    For bosons the second term has a minus sign. At a temperature, their value at z = 0 is the Matsubara value
    there: minus the static susceptibility, which includes beta times the elastic weight.

    Parameters
    ----------
    particle, hole : sequence of Spectrum, or Map
        The spectra of c_i^dag and of c_i, in the same order. For more than one i, each must have
        the others of its kind among its cross operators. Two maps give G(k, z) as [momentum, ...], at the
        momenta of the first.
    z : array_like
        Any complex frequencies off the poles, such as ``1j * (2 * n + 1) * pi / beta``.
    """
    if isinstance(particle, Map) or isinstance(hole, Map):
        return _of_maps(green_function, particle, hole, z)
    _check_pairs(particle, hole)
    sign = -1 if hole[0].operator.fermionic else 1
    z, is_static, beta = _split_off_static(hole[0], z)
    added, removed = _particle_and_hole_terms(Element.value, particle, hole, Resolvent(z), Resolvent(-z))
    G = added + sign * removed
    if is_static.any():
        G[is_static] = -_static_terms(Element.value, particle, hole, beta)
    return G


def green_function_error(
    particle: Map | Sequence[Spectrum], hole: Map | Sequence[Spectrum], z: ArrayLike
) -> np.ndarray:
    """The estimated error of each element of `green_function`, or NaN if the run has no check."""
    if isinstance(particle, Map) or isinstance(hole, Map):
        return _of_maps(green_function_error, particle, hole, z)
    _check_pairs(particle, hole)
    z, is_static, beta = _split_off_static(hole[0], z)
    error = _particle_and_hole_terms(Element.error, particle, hole, Resolvent(z), Resolvent(-z)).sum(axis=0)
    if is_static.any():
        error[is_static] = _static_terms(Element.error, particle, hole, beta)
    return error


def _of_maps(function: Callable[..., np.ndarray], particle: object, hole: object, z: ArrayLike) -> np.ndarray:
    if not (isinstance(particle, Map) and isinstance(hole, Map)):
        raise InputError("Give the particle and the hole both as maps, or both as lists of spectra.")
    pairs = zip(particle.spectra, adjoints_of(particle.spectra, hole.spectra), strict=True)
    return np.array([function([added], [removed], z)[..., 0, 0] for added, removed in pairs])


def _split_off_static(spectrum: Spectrum, z: ArrayLike) -> tuple[np.ndarray, np.ndarray, float]:
    """Find where z is the bosonic Matsubara frequency 0.

    Return z with harmless values there, that mask, and beta.
    """
    z, temperature = np.asarray(z, complex), spectrum.run.temperature
    is_static = (z == 0) & (temperature > 0 and not spectrum.operator.fermionic)
    return np.where(is_static, 1j, z), is_static, 1 / temperature if temperature else np.inf


def _static_terms(
    quantity: Quantity, particle: Sequence[Spectrum], hole: Sequence[Spectrum], beta: float
) -> np.ndarray:
    """The static susceptibility, or its error. By detailed balance it needs no difference of large terms."""
    for spectrum in particle:
        if spectrum.run.sectors == "fixed" and not spectrum.operator.neutral:
            raise InputError(
                f"{spectrum.label} leads out of the charge sector of the ensemble, so it has no static "
                "susceptibility there. Run it with ground_state_params.sectors: search."
            )
    if not beta:
        return np.zeros((len(particle), len(particle)))
    response = StaticResponse(np.array(1j * np.pi / beta))
    return _particle_and_hole_terms(quantity, particle, hole, response, response).sum(axis=0)


def _particle_and_hole_terms(
    quantity: Quantity,
    particle: Sequence[Spectrum],
    hole: Sequence[Spectrum],
    of_particle: Observable,
    of_hole: Observable,
) -> np.ndarray:
    """Both terms of G_ij without their sign, or their errors, as [particle or hole, ..., i, j]."""
    added = [[quantity(element_of(p_j, p_i.label), of_particle) for p_j in particle] for p_i in particle]
    removed = [[quantity(element_of(h_i, h_j.label), of_hole) for h_j in hole] for h_i in hole]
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
        if not added.operator.is_adjoint_of(removed.operator):
            raise InputError(
                f"{removed.label} is not the adjoint of {added.label}. Give both lists in the same order; "
                "on a ring, the adjoint of an operator at k is one at -k. Two whole maps need no such order."
            )

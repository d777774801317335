"""S(q, omega), summed over the spin components, as neutrons see it.

The intensity is ``sum_ab P_ab S^ab(q, omega)``. P is the unit matrix, or with the polarization factor
``delta_ab - q_a q_b / q^2``. The elements with a != b come from cross operators.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from ..correlator.observables import Observable
from ..errors import InputError
from .evaluation import Element
from .output import Output
from .spectra import Shape, Spectrum, resolvent_for

FormFactor = Callable[[float], float]

TIMES_SZ = {"Sz": 1, "Sx": 1, "Sy": 1, "Sp": 2, "Sm": 2}
"""In a singlet, the weights of each operator are this many times those of S^z."""

_BASES = {
    ("Sz", "Sp", "Sm"): np.array([[0, 0.5, 0.5], [0, -0.5j, 0.5j], [1, 0, 0]]),
    ("Sz", "Sx", "Sy"): np.array([[0, 1, 0], [0, 0, 1], [1, 0, 0]]),
}
"""The sets of operators that span a spin. The rows of each matrix give S^x, S^y and S^z in terms of them."""
_NEGLIGIBLE = 1e-12
"""A smaller element of P is rounding, and needs no cross operator."""
_ORTHOGONAL_WITHIN = 1e-2
"""The largest cosine between two spin axes. It admits axes with three digits."""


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
        With it, the result is ``sum_ab (delta_ab - q_a q_b / q^2) S^ab``. It is a 3 x 3 matrix whose rows are
        the directions of the spins' x, y and z axes, in the frame of the lattice's positions. Unless Sz is
        conserved, the run needs the cross elements, which ``operator.components`` asks for. A single
        direction is that of the z axis, and is enough only if Sz is conserved.
    form_factor : callable, optional
        f(|q|), whose square multiplies the intensity.
    """
    return intensity(output.spectra, omega, eta, shape, spin_axis, form_factor, is_error=False)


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
    return intensity(output.spectra, omega, eta, shape, spin_axis, form_factor, is_error=True)


def wave_vectors(spectra: Sequence[Spectrum]) -> list[Spectrum]:
    """One spectrum for each row of the intensity. `InputError` is raised if the spectra add up to none."""
    return [_factors(found, None)[0][0] for found in _by_wave_vector(spectra)]


def intensity(
    spectra: Sequence[Spectrum],
    omega: ArrayLike,
    eta: float,
    shape: Shape,
    spin_axis: ArrayLike | None = None,
    form_factor: FormFactor | None = None,
    is_error: bool = False,
) -> np.ndarray:
    """The intensity, or its error. The errors of the terms add linearly, since they share a ground state."""
    axes = None if spin_axis is None else _unit_axes(spin_axis)
    curve, rows = Spectrum.broadened_error if is_error else Spectrum.broadened, []
    for found in _by_wave_vector(spectra):
        basis, factors = _factors(found, axes)
        row = factors.diagonal().real @ np.array([curve(A, omega, eta, shape).ravel() for A in basis])
        # The weights of a cross element are complex, so its curve is the jump of G across the real axis.
        both_sides = resolvent_for(shape)(np.add.outer([1j * eta, -1j * eta], np.ravel(omega)))
        for factor, A, B, element in _off_diagonal(basis, factors):
            if is_error:
                row = row + abs(factor) * _error_of(element, A, B, both_sides).sum(axis=0) / (2 * np.pi)
            else:
                above, below = element.value(both_sides)
                row = row + (factor * (below - above)).imag / (2 * np.pi)
        length = float(np.linalg.norm(np.asarray(basis[0].operator.q)))
        rows.append(row.reshape(np.shape(omega)) * (abs(form_factor(length)) ** 2 if form_factor else 1.0))
    return np.array(rows)


def _error_of(element: Element, A: Spectrum, B: Spectrum, observable: Observable) -> np.ndarray:
    """By the Cauchy-Schwarz inequality, the ends do no more to a cross element than to those of A and B."""
    error, path = element.error(observable), A.evaluation.path
    if path and path.is_of_the_bulk:
        return np.maximum(error, np.sqrt(A.element.error(observable) * B.element.error(observable)))
    return error


def _by_wave_vector(spectra: Sequence[Spectrum]) -> list[dict[str, Spectrum]]:
    """For each wave vector, the spectra of the spin components under their operators' names."""
    spins = [s for s in spectra if s.operator.opname in TIMES_SZ and s.operator.q is not None]
    if not spins:
        raise InputError("There is no spectrum of Sz, Sp, Sm, Sx or Sy with operator.q. Ask for those.")
    at_q: dict[str, dict[str, Spectrum]] = {}
    for spectrum in spins:
        if not spectrum.finished:
            raise InputError(f"The run of {spectrum.label} has not finished. Resume it first.")
        at_q.setdefault(_q_label(spectrum), {}).setdefault(spectrum.operator.opname, spectrum)
    # A path may pass a point twice, so the order is that of one component. Points that it lacks follow.
    q_labels = [_q_label(s) for s in spins if s.operator.opname == spins[0].operator.opname]
    q_labels += [q_label for q_label in at_q if q_label not in q_labels]
    return [at_q[q_label] for q_label in q_labels]


def _q_label(spectrum: Spectrum) -> str:
    """The label without the operator's name, which is the same for all components at one wave vector."""
    return spectrum.label.removeprefix(f"{spectrum.operator.opname} ")


def _factors(found: dict[str, Spectrum], axes: np.ndarray | None) -> tuple[list[Spectrum], np.ndarray]:
    """The spectra to use at one wave vector, and the factor of each <B^dag ... A> among them, as [B, A]."""
    name, first = next(iter(found.items()))
    P = np.eye(3) if axes is None else _polarization(np.asarray(first.operator.q), axes)
    if first.run.symmetry == "SU2":
        return [first], np.array([[np.trace(P) / TIMES_SZ[name]]])
    names = min(_BASES, key=lambda names: len(set(names) - found.keys()))
    if missing := sorted(set(names) - found.keys()):
        raise InputError(
            f"The intensity at {_q_label(first)} lacks {' and '.join(missing)}. "
            "Add it to operator, and run again."
        )
    basis = [found[name] for name in names]
    conserves_Sz = all(_are_in_different_sectors(A, B) for A, B in combinations(basis, 2))
    if axes is not None and len(axes) == 1 and not conserves_Sz:
        raise InputError(
            "spin_axis: without a conserved Sz, the directions of the spins' x and y axes matter too. "
            "Give all three axes, as the rows of a 3 x 3 matrix."
        )
    return basis, _BASES[names].conj().T @ P @ _BASES[names]


def _are_in_different_sectors(A: Spectrum, B: Spectrum) -> bool:
    """Whether a conserved charge makes the cross element vanish."""
    return A.operator.charges != B.operator.charges


def _off_diagonal(
    basis: Sequence[Spectrum], factors: np.ndarray
) -> Iterator[tuple[complex, Spectrum, Spectrum, Element]]:
    """The cross elements that count, each with its factor, A and B.

    S^ab and S^ba are complex conjugates and only the real part of the sum is kept, so one can serve for both.
    """
    for pair in combinations(range(len(basis)), 2):
        first, second = (basis[n] for n in pair)
        if abs(factors[pair]) < _NEGLIGIBLE or _are_in_different_sectors(first, second):
            continue
        known = [
            (factors[b, a], basis[a], basis[b], element)
            for b, a in (pair, pair[::-1])
            if (element := basis[a].evaluation.cross_element(basis[a].row, basis[b].operator))
        ]
        if not known:
            names = ", ".join(spectrum.operator.opname for spectrum in basis)
            raise InputError(
                f"spin_axis: the polarization factor needs the cross element of {first.label} and "
                f"{second.label}. Replace the three operator blocks by this one, with the same q and any "
                f"cell_factors, and run again:\n  operator: {{components: [{names}], q: ...}}\n"
                "The run then continues its output, and reuses the stored vectors."
            )
        yield from ((2 / len(known) * factor, A, B, element) for factor, A, B, element in known)


def _unit_axes(spin_axis: ArrayLike) -> np.ndarray:
    """Check ``spin_axis``, and return orthonormal rows: the x, y and z axes, or the z axis alone."""
    try:
        axes = np.array(spin_axis, float)
    except (TypeError, ValueError):
        axes = np.zeros(0)
    if axes.shape not in ((3,), (3, 3)) or not np.isfinite(axes).all() or not axes.any(axis=-1).all():
        raise InputError(
            f"spin_axis is {spin_axis!r:.60}. Give a direction, as in [0, 0, 1], "
            "or three as the rows of a matrix."
        )
    axes = np.atleast_2d(axes / np.linalg.norm(axes, axis=-1, keepdims=True))
    if np.abs(axes @ axes.T - np.eye(len(axes))).max() > _ORTHOGONAL_WITHIN:
        raise InputError("spin_axis: its rows are the spins' x, y and z axes, and must be at right angles.")
    left, _, right = np.linalg.svd(axes, full_matrices=False)
    return left @ right


def _polarization(q: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """``delta_ab - q_a q_b / q^2`` along the spins' axes. At q = 0 it is the mean over all directions."""
    if not q.any():
        return 2 / 3 * np.eye(3)
    cosines = axes[:, : len(q)] @ q / np.linalg.norm(q)
    if len(axes) == 1:  # Sz is conserved, so the x axis can be turned toward q.
        cosines = np.array([np.sqrt(max(1 - cosines[0] ** 2, 0.0)), 0.0, cosines[0]])
    return np.eye(3) - np.outer(cosines, cosines)

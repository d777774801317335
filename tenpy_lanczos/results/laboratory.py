"""The sample in the laboratory's frame: its lattice, the axes of its spins, their g-tensor and their ion."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from ..errors import InputError
from .spectra import Spectrum

FormFactor = Callable[[float], float]

_ORTHOGONAL_WITHIN = 1e-2
"""The largest cosine between two spin axes. It admits axes with three digits."""
_ROUNDING = 1e-9
_XENON, _RARE_EARTHS = 54, range(58, 72)


def numbers(given: Any, name: str, shapes: str, advice: str) -> np.ndarray:
    """An array of finite real numbers, whose shape, written as in ``4x3``, matches the pattern ``shapes``."""
    try:
        array = np.array(np.nan if np.iscomplexobj(given) else given, float)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if not (
        np.isfinite(array).all() and array.size and re.fullmatch(shapes, "x".join(map(str, array.shape)))
    ):
        raise InputError(f"{name} is {given!r:.60}. {advice}")
    return array


def cell_axes(like: Spectrum) -> np.ndarray:
    """The lattice's basis in the frame of q, and unit vectors across it, as a ladder has for its rung."""
    if like.run.lattice is None:
        raise InputError("This output lacks the positions of its sites. Run its file again, which adds them.")
    basis, positions, _ = like.run.lattice
    if like.k is not None:
        if len(basis) > 1 or np.ptp(positions, axis=0).any():
            raise InputError(
                f"{like.label}: k does not tell the phases within the cell of this lattice. Run it with "
                "operator.q."
            )
        return np.ones((1, 1))
    across = scipy.linalg.null_space(basis).T
    return np.vstack([basis, across * np.sign(across.sum(axis=1, keepdims=True) + _ROUNDING)])


def lattice_images(like: Spectrum, lattice_vectors: ArrayLike | None) -> np.ndarray:
    """The image of each of the `cell_axes` in angstrom. The phase of a wave along it is Q times that."""
    axes = cell_axes(like)
    assert like.run.lattice is not None
    basis, positions, _ = like.run.lattice
    is_thick = like.k is None and np.ptp(positions @ axes[len(basis) :].T, axis=0).any()
    needed = len(axes) if is_thick else len(basis)
    advice = f"Give {needed} row(s) of three numbers in angstrom, one for each vector of the lattice's basis"
    advice += (
        f", and then the image of {axes[len(basis) :].round(6).tolist()} across it." if is_thick else "."
    )
    vectors = np.atleast_2d(numbers(lattice_vectors, "lattice_vectors", r"(\d+x)?3", advice))
    if not needed <= len(vectors) <= len(axes) or np.linalg.matrix_rank(vectors[:needed]) < needed:
        raise InputError(f"lattice_vectors are too few, too many or parallel. {advice}")
    return np.pad(vectors[:needed], [(0, len(axes) - needed), (0, 0)])


def spin_axes(spin_axis: ArrayLike) -> np.ndarray:
    """Orthonormal rows for the x, y and z axes. A single direction is that of z, and gets any other two."""
    advice = "Give a direction, as in [0, 0, 1], or three as the rows of a matrix."
    axes = np.atleast_2d(numbers(spin_axis, "spin_axis", "3|3x3", advice))
    if not axes.any(axis=1).all():
        raise InputError(f"spin_axis is {spin_axis!r:.60}. {advice}")
    axes = axes / np.linalg.norm(axes, axis=1, keepdims=True)
    if np.abs(axes @ axes.T - np.eye(len(axes))).max() > _ORTHOGONAL_WITHIN:
        raise InputError("spin_axis: its rows are the spins' x, y and z axes, and must be at right angles.")
    left, _, right = np.linalg.svd(np.vstack([scipy.linalg.null_space(axes).T[: 3 - len(axes)], axes]))
    return left @ right


def moments(g: ArrayLike, spin_axis: ArrayLike | None) -> np.ndarray:
    """The matrix that turns the components of a spin into those of g S / 2 in the laboratory."""
    tensor = numbers(g, "g", "|3|3x3", "Give a number, three for the diagonal, or a 3 x 3 matrix.")
    tensor = tensor if tensor.ndim == 2 else tensor * np.eye(3)
    return tensor / 2 @ (np.eye(3) if spin_axis is None else spin_axes(spin_axis).T)


def polarization(Q: np.ndarray) -> np.ndarray:
    """``delta_ab - Q_a Q_b / Q^2`` for each row. At Q = 0 it is the mean over all directions."""
    squares = np.sum(Q**2, axis=1)[:, None, None]
    along = Q[:, :, None] * Q[:, None] / np.where(squares > 0, squares, 1.0)
    return np.eye(3) - np.where(squares > 0, along, np.eye(3) / 3)


def squared_form_factor(lengths: np.ndarray, ion: str | None, form_factor: FormFactor | None) -> np.ndarray:
    if ion is not None and form_factor is not None:
        raise InputError("Give either ion or form_factor. Each names the magnetic form factor.")
    f = form_factor if ion is None else _of_the_ion(ion)
    return np.array([abs(f(length)) ** 2 if f else 1.0 for length in lengths.tolist()])


def _of_the_ion(ion: str) -> FormFactor:
    """<j0> for a pure spin, and the dipole approximation for the ground multiplet of a rare earth."""
    import periodictable  # Few runs need it.

    known = {
        f"{element.symbol}{charge}+": (table, element.number, charge)
        for element in periodictable.elements
        for charge, table in getattr(element, "magnetic_ff", {}).items()
        if hasattr(table, "j0")
    }
    name = re.sub(r"^(\D+)\+$", r"\g<1>1+", str(ion).strip())
    if name not in known:
        same = [each for each in known if each[:-2].lower() == re.sub(r"[^a-z]", "", name.lower())]
        choices = f"They have only {', '.join(same)}" if same else "Write an ion as in Cu2+"
        raise InputError(
            f"ion is {ion!r:.60}, which periodictable's form factors lack. {choices}. For any other, give "
            "form_factor."
        )
    table, number, charge = known[name]
    if number not in _RARE_EARTHS:
        return table.j0_Q
    orbital = 2 / _lande_factor(number - _XENON - charge) - 1
    return lambda Q: table.j0_Q(Q) + orbital * table.j2_Q(Q)


def _lande_factor(electrons: int) -> float:
    """That of so many f electrons, by Hund's rules. It is 2 where there is no moment."""
    unpaired = min(electrons, 14 - electrons)
    S, L = unpaired / 2, unpaired * (7 - unpaired) / 2
    J = abs(L - S) if electrons < 7 else L + S
    return 1.5 + (S * (S + 1) - L * (L + 1)) / (2 * J * (J + 1)) if J else 2.0

"""The neutron intensity of a powder, which is the mean over all directions of Q.

The curves are taken once, on a grid of the model's own momenta. Each direction is interpolated on that grid,
so the mean is a matrix that acts on those curves.
"""

from math import ceil
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
from numpy.typing import ArrayLike
from scipy.special import roots_legendre

from ..errors import InputError
from .broadening import Broadening, Shape, Width
from .laboratory import FormFactor, cell_axes, lattice_images, numbers, polarization
from .neutrons import Sample, Spins
from .output import Output
from .spectra import Spectrum

_PER_CELL, _FEWEST, _MOST = 8, 24, (200, 96)
"""The grid has so many points in 2 pi for each cell along an axis, within these limits. The last is that of a
plane."""
_STENCIL = np.arange(-1, 3)
"""The interpolation is cubic."""


def powder_intensity(
    output: Output,
    Q: ArrayLike,
    omega: ArrayLike,
    eta: Width,
    *,
    shape: Shape = "lorentzian",
    elastic: bool = True,
    lattice_vectors: ArrayLike | None = None,
    spin_axis: ArrayLike | None = None,
    g: ArrayLike = 2.0,
    ion: str | None = None,
    form_factor: FormFactor | None = None,
) -> np.ndarray:
    """`neutron_intensity` with the polarization factor, averaged over the directions of each length ``Q``.

    The result is [Q, omega]. The ``lattice_vectors`` are needed, and by default the axes of the spins are
    those of the laboratory. The run must be able to give every momentum, as `Map.at` describes.
    """
    sample = Sample(lattice_vectors, spin_axis, g, ion, form_factor)
    return _averaged(output, Q, Broadening(omega, eta, shape, elastic), sample, is_error=False)


def powder_intensity_error(
    output: Output,
    Q: ArrayLike,
    omega: ArrayLike,
    eta: Width,
    *,
    shape: Shape = "lorentzian",
    elastic: bool = True,
    **sample: Any,
) -> np.ndarray:
    """The estimated error of `powder_intensity` with the same arguments, or NaN if the run has no check."""
    return _averaged(output, Q, Broadening(omega, eta, shape, elastic), Sample(**sample), is_error=True)


def _averaged(
    output: Output, Q: ArrayLike, broadening: Broadening, sample: Sample, is_error: bool
) -> np.ndarray:
    lengths = np.atleast_1d(numbers(Q, "Q", r"\d*", "Give the lengths of the wave vectors, as a list."))
    if lengths.min() < 0:
        raise InputError(f"Q has the value {lengths.min():g}. Give lengths, which are not negative.")
    spins = Spins(output.spectra)
    grid = _Grid(spins.first, lattice_images(spins.first, sample.lattice_vectors), lengths.max())
    P = np.array([*map(grid.mean_polarization, lengths)])
    is_used = P.any(axis=(0, 2, 3))
    spins = spins.at(grid.phases[is_used])
    factors = spins.factors(P[:, is_used], lengths, sample)
    total = sum((np.abs(f) if is_error else f) @ S for f, S in spins.terms(factors, broadening, is_error))
    # The interpolation can dip below zero beside a sharp edge.
    return np.maximum(np.real(total), 0.0).reshape(len(lengths), *np.shape(broadening.omega))


class _Grid:
    """Evenly spaced phases along each of the `cell_axes`, whose ``images`` are rows in angstrom."""

    def __init__(self, like: Spectrum, images: np.ndarray, longest: float) -> None:
        assert like.run.lattice is not None
        _, positions, cells = like.run.lattice
        cells = np.array([like.run.L, *cells[1:], 1, 1][: len(images)])
        per_turn = np.clip(_PER_CELL * cells, _FEWEST, _MOST[len(images) > 1]).astype(int)
        if like.k is not None and like.run.periodic and not like.run.is_infinite:
            per_turn[0] = like.run.L  # A ring has no other k.
        self._steps = images * per_turn[:, None] / (2 * np.pi)
        """Their products with Q are places on the grid."""

        # Along an axis on which all sites lie at whole cells, the curves repeat after 2 pi.
        within = (
            0 * images[:, 0]
            if like.k is not None
            else (positions - positions[0]) @ np.linalg.inv(cell_axes(like))
        )
        repeats = np.isclose(np.atleast_2d(within), np.round(within), atol=1e-9).all(axis=0)
        reach = 2 * np.ceil(longest * np.linalg.norm(self._steps, axis=1)).astype(int) + len(_STENCIL) + 1
        self._shape = np.where(repeats, np.minimum(per_turn, reach), reach)
        places = np.indices(self._shape).reshape(len(images), -1).T - self._shape // 2
        self.phases = 2 * np.pi * places / per_turn

        # The polar axis is the first axis of the lattice, along which the curves change fastest.
        self._frame = np.vstack(
            [images[0] / np.linalg.norm(images[0]), scipy.linalg.null_space(images[:1]).T]
        )

    def mean_polarization(self, length: float) -> np.ndarray:
        """The share of the sphere that each point of the grid stands for, times P, as [point, a, b]."""
        directions, shares = self._directions(length)
        places = length * directions @ self._steps.T
        points, weights = np.zeros((len(shares), 1), int), shares[:, None]
        for x, size in zip(places.T, self._shape, strict=True):
            below = np.floor(x).astype(int)
            beside = (below[:, None] + _STENCIL + size // 2) % size
            points = (points[:, :, None] * size + beside[:, None]).reshape(len(x), -1)
            weights = (weights[:, :, None] * _lagrange(x - below)[:, None]).reshape(len(x), -1)
        starts = points.shape[1] * np.arange(len(shares) + 1)
        spread = scipy.sparse.csc_array(
            (weights.ravel(), points.ravel(), starts), (len(self.phases), len(shares))
        )
        return (spread @ polarization(directions).reshape(-1, 9)).reshape(-1, 3, 3)

    def _directions(self, length: float) -> tuple[np.ndarray, np.ndarray]:
        """Unit vectors that are about as dense as the grid, and their shares of the sphere."""
        crossed = length * np.linalg.norm(self._steps, axis=1)
        cosines, shares = roots_legendre(16 * ceil(1 + crossed.max() / 6))
        around = 4 * ceil(1 + crossed[1:].max(initial=0.0) / 3)
        angles, sines = 2 * np.pi * np.arange(around) / around, np.sqrt(1 - cosines**2)
        parts = np.repeat(cosines, around), np.outer(sines, np.cos(angles)), np.outer(sines, np.sin(angles))
        return np.column_stack([*map(np.ravel, parts)]) @ self._frame, np.repeat(shares / 2 / around, around)


def _lagrange(x: np.ndarray) -> np.ndarray:
    """The weights of the `_STENCIL` for points between 0 and 1, as [point, stencil]."""
    return np.vander(x, len(_STENCIL)) @ np.linalg.inv(np.vander(_STENCIL))

"""The coefficients c_j in A = sum_j c_j O_j: sine modes, plane waves, single sites, or a given list."""

import hashlib
import logging
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from tenpy import IrregularLattice, Lattice, MultiSpeciesLattice

from ..errors import InputError
from ..parameters.operator_block import Corners, OperatorParams

logger = logging.getLogger(__name__)

_ALLOWED_WITHIN = 1e-3
"""A given k may miss a momentum of the lattice by this much, so that 3.142 can stand for pi."""
_REAL_WITHIN = 1e-11
"""Phase factors with a smaller imaginary part count as real. The rounding of q r grows with its size."""
_MAX_MOMENTUM = 1e3
"""A larger k, or component of q, is taken for a mistake."""


@dataclass(frozen=True)
class Profile:
    """The coefficients c_j of one operator, and the momentum that they stand for, if any.

    A mode along x has `k`, and `l` if it is a sine mode or fits on a ring. On a ladder or a two-dimensional
    lattice it also has `ky`. A wave vector has `q` instead. A single site and a given list have none of them.
    """

    label: str
    """A name such as ``l=3`` or ``site [4, 0]``, which no other coefficients on the same lattice have."""
    coefficients: np.ndarray
    """One number for each site, in the order of the MPS."""
    k: float | None = None
    l: int | None = None
    ky: float | None = None
    q: np.ndarray | None = None
    corner: str = ""
    """The name of `q` if it is a corner of a path, and otherwise empty."""
    is_real_across: bool = True
    """Whether the factors that do not depend on x are real."""

    @property
    def is_wave(self) -> bool:
        return self.k is not None or self.q is not None


def is_ring(lat: Lattice) -> bool:
    return not lat.bc[0]


def number_label(value: complex) -> str:
    """A number as labels show it. Outputs store the labels, so the format must not change."""
    return f"{value.real:.12g}" if value.imag == 0 else f"({value:.12g})"


def momentum_label(k: float | None = None, l: int | None = None, q: np.ndarray | None = None) -> str:
    if q is not None:
        return f"q=[{', '.join(map(number_label, q))}]"
    return f"k={number_label((k or 0) + 0.0)}" if l is None else f"l={l}"


def profiles(params: OperatorParams, lat: Lattice, where: str) -> list[Profile]:
    """One profile for each site or momentum that an operator block asks for."""
    in_lattice_order = np.lexsort(lat.order.T[::-1])
    if params.coefficients is not None:
        if len(params.coefficients) != lat.N_sites:
            raise InputError(
                f"{where}.coefficients has {len(params.coefficients)} entries, but the lattice has "
                f"{lat.N_sites} sites. Give one for each site."
            )
        c = np.zeros(lat.N_sites, complex)
        c[in_lattice_order] = params.coefficients
        text = " ".join(map(number_label, np.add(params.coefficients, 0.0)))  # Adding 0.0 turns -0.0 into 0.
        digest = hashlib.sha256(text.encode())
        return [Profile(f"coefficients {digest.hexdigest()[:12]}", c)]
    if params.k is not None or params.l is not None or params.q is not None:
        waves = (_modes if params.q is None else _wave_vectors)(params, lat, where)
        origin = "" if params.origin is None else f" origin={origin_cell(params, lat, where)}"
        return [replace(wave, label=wave.label + origin) for wave in waves]
    if params.mps_idx == "all":
        indices = list(range(lat.N_sites))
    elif params.lat_idx == "all":
        indices = in_lattice_order.tolist()
    elif params.lat_idx is not None:
        indices = [site_at(index, lat, f"{where}.lat_idx") for index in params.lat_idx]
    elif all(-lat.N_sites <= i < lat.N_sites for i in params.mps_idx):
        indices = params.mps_idx
    else:
        raise InputError(f"{where}.mps_idx is outside the MPS. Give an index from 0 to {lat.N_sites - 1}.")
    return sites(lat, indices)


def sites(lat: Lattice, indices: Iterable[int]) -> list[Profile]:
    """For each of these MPS indices, the profile that is 1 on that site and 0 elsewhere."""
    unit = np.eye(1, lat.N_sites, dtype=complex)[0]
    return [Profile(f"site {lat.order[i].tolist()}", np.roll(unit, i)) for i in indices]


def origin_cell(params: OperatorParams, lat: Lattice, where: str) -> list[int]:
    """The lattice index of the origin's unit cell. Negative entries count from the end."""
    lengths = [int(length) for length in lat.Ls]
    if params.origin == "center":
        return [length // 2 for length in lengths]
    if len(params.origin) != lat.dim or not all(
        -n <= i < n for i, n in zip(params.origin, lengths, strict=True)
    ):
        raise InputError(
            f"{where}.origin: {list(params.origin)} is no unit cell of this lattice. "
            f"Give center, or one from {[0] * lat.dim} to {[length - 1 for length in lengths]}."
        )
    return [i % length for i, length in zip(params.origin, lengths, strict=True)]


def site_at(index: tuple[int, ...], lat: Lattice, key: str) -> int:
    """The MPS index of a lattice index, whose negative entries count from the end."""
    if len(index) == lat.dim and len(lat.unit_cell) == 1:
        index = (*index, 0)
    if len(index) == len(lat.shape):
        wanted = [i + size if i < 0 else i for i, size in zip(index, lat.shape, strict=True)]
        for i in np.flatnonzero((lat.order == wanted).all(axis=1)):
            return int(i)
    raise InputError(
        f"{key}: {list(index)} is no site of this lattice. Give one from {[0] * len(lat.shape)} "
        f"to {[int(size) - 1 for size in lat.shape]}, ending in the place within the unit cell."
    )


def _modes(params: OperatorParams, lat: Lattice, where: str) -> list[Profile]:
    """The profiles for ``k`` or ``l``, with the cells along x counted as j = 1, ..., L.

    An open chain has the sine modes of the paper's Eq. (2), and a ring the plane waves of Eq. (3)::

        c_j = sqrt(2 / (L + 1)) sin(k j)    with k = pi l / (L + 1)
        c_j = exp(i k j) / sqrt(L)          with k = 2 pi l / L

    The paper prints Eq. (3) with sqrt(2 / L) and k = pi l / L. Here the wave is normalized, and periodic on
    the ring. A standing wave is its real part, normalized again. An open chain also has the plane wave at
    k = 0, which is the uniform operator, and with an origin it has the plane waves at any k.
    """
    if lat.bc_shift is not None or lat.dim > 2:
        raise InputError(
            f"{where}: k and l need an unshifted lattice of one or two dimensions. Give coefficients."
        )
    if params.wave == "standing" and not is_ring(lat):
        raise InputError(f"{where}.wave: the sine modes of an open chain stand already. Remove the key.")
    modes, result = modes_along_x(params, lat.order[:, 0], int(lat.Ls[0]), is_ring(lat), where), []
    for across in transverse_factors(params, lat, where):
        is_real = bool(np.abs(across.coefficients.imag).max() < _REAL_WITHIN)
        for mode in modes:
            label = mode.label + across.label + (" standing" if params.wave == "standing" else "")
            c = mode.coefficients * across.coefficients
            result.append(Profile(label, c, mode.k, mode.l, across.ky, is_real_across=is_real))
    return result


def modes_along_x(params: OperatorParams, x: np.ndarray, L: int, ring: bool, where: str) -> list[Profile]:
    """The factors of c_j that depend on x, for sites in the cells ``x`` of a chain of L."""
    j, is_plane = x + 1, ring or params.origin is not None
    if is_plane and not ring and params.k not in (None, "all"):
        for k in params.k:
            refuse_if_far(k, f"{where}.k")
        return [Profile(momentum_label(k), np.exp(1j * k * j) / np.sqrt(L), k) for k in params.k]

    def mode(l: int) -> Profile:
        if l == 0 and not is_plane:
            return Profile(momentum_label(0.0), np.full(len(j), L**-0.5), 0.0)
        if is_plane:
            k, c = 2 * np.pi * l / L, _unit_root(l * j, L) / np.sqrt(L)
        else:
            k, c = np.pi * l / (L + 1), np.sqrt(2 / (L + 1)) * _unit_root(l * j, 2 * (L + 1)).imag
        if params.wave == "standing":
            c = c.real * (np.sqrt(2) if 2 * l % L else 1)
        return Profile(momentum_label(l=l), c, k, l)

    return [*map(mode, _momentum_indices(params, L, is_plane, where))]


def _wave_vectors(params: OperatorParams, lat: Lattice, where: str) -> list[Profile]:
    """The profiles for ``q``: ``c_j = exp(i q r_j) / sqrt(number of cells)``, times the cell factors."""
    positions = lat.position(lat.order)
    waves = plane_waves(params.q, positions, where)
    if any(np.asarray(wave.q).any() for wave in waves) and not np.ptp(positions, axis=0).any():
        raise InputError(f"{where}.q: all sites of this lattice lie at one point. Give coefficients.")
    cell, label = cell_factors(params, lat, where)
    cell = cell * np.sqrt(len(lat.unit_cell) / lat.N_sites)
    return [
        replace(wave, label=wave.label + label, coefficients=cell * wave.coefficients + 0j) for wave in waves
    ]


def plane_waves(given: Corners | tuple, positions: np.ndarray, where: str) -> list[Profile]:
    """``exp(i q r)`` at these positions, for each of the ``given`` wave vectors."""
    vectors, corners = _listed_q(given, positions.shape[1], f"{where}.q")
    result = []
    rounded = np.round(vectors, 14) + 0.0  # Neither rounding noise nor -0.0 may show in a label.
    for q, corner in zip(rounded, corners, strict=True):
        phases = np.exp(1j * positions @ q)
        if np.abs(phases.imag).max() < _REAL_WITHIN:
            phases = phases.real
        result.append(Profile(momentum_label(q=q), phases, q=q, corner=corner))
    return result


def _listed_q(given: Corners | tuple, dimensions: int, key: str) -> tuple[np.ndarray, list[str]]:
    """The wave vectors as rows, and their names. Only the corners of a path have a name."""
    vectors: Any = given.corners if isinstance(given, Corners) else given
    if not isinstance(vectors[0], tuple):
        vectors = [(number,) for number in vectors] if dimensions == 1 else [vectors]
    for vector in vectors:
        if len(vector) != dimensions or np.abs(vector).max() > _MAX_MOMENTUM:
            raise InputError(
                f"{key}: {list(vector)} is no wave vector of this lattice. Give {dimensions} component(s), "
                "as its positions have, each below 1000."
            )
    if not isinstance(given, Corners):
        return np.array(vectors), [""] * len(vectors)
    vectors, places = _through_corners(given.corners, given.points)
    labels = given.labels or [f"({', '.join(f'{x:.3g}' for x in corner)})" for corner in given.corners]
    names = dict(zip(places.tolist(), labels, strict=True))
    return vectors, [names.get(n, "") for n in range(len(vectors))]


def _through_corners(corners: Sequence[Sequence[float]], points: int) -> tuple[np.ndarray, np.ndarray]:
    """``points`` wave vectors on straight lines through the corners, and the index of each corner among them.

    Every corner is one of the vectors, and the others are spaced as evenly as that allows.
    """
    ends = np.array(corners, float)
    distance = np.append(0.0, np.cumsum(np.linalg.norm(np.diff(ends, axis=0), axis=1)))
    spare = points - len(ends)
    places = np.arange(len(ends)) + np.round(spare * distance / distance[-1]).astype(int)
    return np.array([np.interp(np.arange(points), places, axis) for axis in ends.T]).T, places


def _unit_root(n: np.ndarray, order: int) -> np.ndarray:
    """``exp(2 pi i n / order)``, without any rounding error where that is 1, i, -1 or -i."""
    n = n % order
    return np.where(4 * n % order, np.exp(2j * np.pi * n / order), np.array([1, 1j, -1, -1j])[4 * n // order])


def _momentum_indices(params: OperatorParams, L: int, ring: bool, where: str) -> list[int]:
    """The indices l that a block asks for."""
    if "all" in (params.l, params.k):
        return list(range(L) if ring else range(1, L + 1))
    if params.l is not None:
        if not ring and not all(1 <= l <= L for l in params.l):
            raise InputError(f"{where}.l: an open chain of {L} has the modes 1 to {L}. Choose from those.")
        return list(params.l)
    return [(_allowed_index if ring else _nearest_mode)(k, L, f"{where}.k") for k in params.k]


def _nearest_mode(k: float, L: int, key: str) -> int:
    """The l of the open chain's mode that is nearest to k, where l = 0 stands for the uniform operator.

    A sine mode holds k and -k alike, so k is first folded into [0, pi].
    """
    refuse_if_far(k, key)
    folded = abs(math.remainder(k, 2 * np.pi))
    # The shift by 1e-9 gives a k halfway between two modes the lower one, whatever the rounding.
    l = min(math.ceil(folded * (L + 1) / np.pi - 0.5 - 1e-9), L)
    mode = f"l = {l}" if l else "the uniform one"
    message = "%s = %.6g: the nearest mode of the open chain is %s, with k = %.6g"
    logger.info(message, key, k, mode, np.pi * l / (L + 1))
    return l


def refuse_if_far(k: float, key: str) -> None:
    if abs(k) > _MAX_MOMENTUM:
        raise InputError(f"{key} = {k:.6g} is far outside the Brillouin zone. Give one from -2pi to 2pi.")


def _allowed_index(k: float, L: int, key: str) -> int:
    """The l of ``k = 2 pi l / L``. A k that the ring does not have is an `InputError`."""
    refuse_if_far(k, key)
    exact = k * L / (2 * np.pi)
    if abs(k - 2 * np.pi * round(exact) / L) > _ALLOWED_WITHIN:
        below = int(np.floor(exact))
        names = [f"{2 * np.pi * l / L:.6f} ({2 * l}pi/{L}, l = {l})" for l in (below, below + 1)]
        raise InputError(f"{key} = {k:.6f} is not allowed on a ring of {L}. Choose {names[0]} or {names[1]}.")
    return round(exact)


def cell_factors(params: OperatorParams, lat: Lattice, where: str) -> tuple[np.ndarray, str]:
    """The factor that each site has from its place in the unit cell, and what the factors add to a label."""
    places, factors, label = len(lat.unit_cell), params.cell_factors, ""
    if factors is None:
        factors = (places**-0.5,) * places
    elif len(factors) != places:
        raise InputError(
            f"{where}.cell_factors has {len(factors)} entries. Give {places}, one for each place."
        )
    else:
        label = f" cell=[{', '.join(map(number_label, factors))}]"
    return np.array(factors)[lat.order[:, -1]], label


def _legs(lat: Lattice) -> np.ndarray:
    """The leg of each place in a ladder's unit cell. All species on one site of the ladder share its leg."""
    if isinstance(lat, MultiSpeciesLattice):
        # A lattice from an HDF5 file has lost its N_species, but still pairs the species of its first site.
        on_first_site = [pairs[0][1] for name, pairs in lat.pairs.items() if name.startswith("onsite_")]
        return np.arange(len(lat.unit_cell)) // (1 + max(on_first_site, default=0))
    if isinstance(lat, IrregularLattice):  # Each place that it adds to the cell counts as one more leg.
        legs = _legs(lat.regular_lattice)
        return np.append(legs, legs[-1] + 1 + np.arange(len(lat.unit_cell) - len(legs)))
    return np.arange(len(lat.unit_cell))


def transverse_factors(params: OperatorParams, lat: Lattice, where: str) -> list[Profile]:
    """The factors of c_j that do not depend on x, as one profile for each ky.

    On a ladder, y counts the legs.
    """
    cell, label = cell_factors(params, lat, where)
    rows = np.arange(lat.Ls[1]) if lat.dim == 2 else _legs(lat)
    y, width = rows[lat.order[:, 1]], int(rows[-1]) + 1
    if width == 1 and lat.dim == 1:
        if params.ky not in (None, "all", (0.0,)):
            advice = ", and give the species their signs with cell_factors" if len(rows) > 1 else ""
            raise InputError(f"{where}.ky: a chain has no transverse direction. Remove the key{advice}.")
        if len(rows) == 1:
            return [Profile(label, cell)]
    values = [2 * np.pi * m / width for m in range(width)] if params.ky == "all" else params.ky or [0.0]
    if lat.dim == 2:
        cell = cell / np.sqrt(width)
        if not lat.bc[1]:
            values = [2 * np.pi * _allowed_index(ky, width, f"{where}.ky") / width for ky in values]
    result = []
    for ky in values:
        c = cell * np.exp(1j * ky * y)
        # In stored outputs a bare ky stands for exp(i ky u), so other factors need another label.
        by_leg = "" if np.allclose(c, cell * np.exp(1j * ky * lat.order[:, 1]), atol=0) else " by leg"
        result.append(Profile(f" ky={ky / np.pi:.12g}pi{by_leg}{label}", c, ky=ky))
    return result

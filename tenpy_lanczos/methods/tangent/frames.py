"""The frames of a tangent space: left isometries A_i and right isometries B_i, fitted to states."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ...model.hamiltonian import Hamiltonian
from ...tensors.blocks import (
    Charge,
    Leg,
    Mps,
    Site,
    Tensor,
    from_arrays,
    fused_leg,
    mirror,
    to_arrays,
    total_charge,
)
from ...tensors.contraction import Environment, enlarge, environments
from ...tensors.mpo import Mpo, Operator
from ...tensors.truncation import Truncation, compressed, eigensystem, leading, left_canonical, normalized
from ..compress.lanczos import first_vector, next_vector

WeightedState = tuple[float, Mps]
"""A normalized state, and its weight in the density matrix."""

_GROWTH = (1.0, 0.1, 0.01)
"""The weights with which A|0> and the next Lanczos vectors compete for spare room."""
_HINT = 0.25
_FULL = 0.8
"""A reference state that fills this share of the frames leaves no room worth growing into."""
_EMPTY = 1e-13
"""States of a smaller weight give way to growth."""


@dataclass(frozen=True)
class Frames:
    """One A and one B for every site. A frame is empty from where the other side's is complete."""

    left: Mps
    right: Mps

    def to_arrays(self) -> dict[str, np.ndarray]:
        sides = {"left": self.left, "right": self.right}
        return {
            f"{side}_{key}": array for side, mps in sides.items() for key, array in to_arrays(mps).items()
        }

    @classmethod
    def from_arrays(cls, sites: Sequence[Site], arrays: dict[str, np.ndarray]) -> "Frames":
        left, right = (
            from_arrays(sites, arrays[f"{s}_sectors"], arrays[f"{s}_data"]) for s in ("left", "right")
        )
        return cls(left, right)


def right_chi(site: Site, label: Charge, chi: int) -> int:
    """Right of where A acts, a path carries A's spin too, and each multiplet comes up to 2K + 1 times."""
    return chi * (site.spin(label) + 1)


def first_frames(
    H: Hamiltonian, reference: Mps, operator: Operator, chi: int, hints: Iterable[Mps] = ()
) -> Frames:
    """The frames of the reference state; the room that it leaves goes to A|0> and to H applied to that.

    Left of where A acts, A|0> is the reference state under A's string. Right of it, it is the reference
    state with A's charge added to its bonds. ``hints`` are further states that the room may go to.
    """
    sites, symmetry = H.sites, H.symmetry
    left = symmetry.scalar(operator.string).applied_to(reference)
    right = list(symmetry.with_spectator(reference, operator.mpo.charge))
    truncation = Truncation(right_chi(sites[0], total_charge(right), chi), svd_min=1e-12)
    growth: list[WeightedState] = []
    if _leaves_room(reference, total_charge(right), chi):
        b, state = first_vector(operator.mpo, reference, truncation)
        previous = None
        while b > 1e-12 * (H.scale if growth else operator.mpo.norm()):
            growth.append((_GROWTH[len(growth)], state))
            if len(growth) == len(_GROWTH):
                break
            (_, b, state), previous = next_vector(H, state, previous, b, truncation), state
        growth += [(_HINT, normalized(left_canonical(hint))[0]) for hint in hints]
    return fitted_frames(sites, [(1.0, left)], [(1.0, right)], chi, growth)


def _leaves_room(reference: Mps, charge: Charge, chi: int) -> bool:
    """Whether the reference state is far from filling some bond at which neither frame is complete."""
    _, last_left, first_right = _extent([tensor.site for tensor in reference], charge, chi)
    used = [sum(t.left.values()) for t in compressed(reference, Truncation(chi, svd_min=np.sqrt(_EMPTY)))]
    return any(dim < _FULL * chi for dim in used[last_left + 1 : first_right])


def _extent(sites: Sequence[Site], charge: Charge, chi: int) -> tuple[list[set[Charge]], int, int]:
    """The sectors of each bond that lead to the total charge, the last bond at which the left frame is
    complete, and the first at which the right one is."""
    limits = chi, right_chi(sites[0], charge, chi)
    from_left = _complete_legs(sites, sites[0].zero, limits[0])
    from_right = _complete_legs([site.mirrored() for site in reversed(sites)], charge, limits[1])[::-1]
    useful = [set(l) & set(r) for l, r in zip(from_left, from_right, strict=True)]
    fits_left, fits_right = (
        [sum(leg[q] for q in sectors) <= limit for leg, sectors in zip(legs, useful, strict=True)]
        for legs, limit in zip((from_left, from_right), limits, strict=True)
    )
    last_left = [*fits_left, False].index(False) - 1
    return useful, last_left, len(sites) + 1 - [*fits_right[::-1], False].index(False)


def fitted_frames(
    sites: Sequence[Site],
    left: Sequence[WeightedState],
    right: Sequence[WeightedState],
    chi: int,
    spare: Sequence[WeightedState] = (),
) -> Frames:
    """The leading eigenvectors of the targets' summed density matrices, from either side.

    The ``spare`` targets get only the room that the others leave: a frame that drops even the
    smallest Schmidt states of the reference state loses digits of the lowest poles.
    """
    L, charge = len(sites), total_charge(right[0][1])
    useful, last_left, first_right = _extent(sites, charge, chi)
    if last_left >= first_right - 1:  # the space is the whole sector, and one site holds it
        last_left = min(max(L // 2, first_right - 1), last_left, L - 1)
        first_right = last_left + 1
    # Beyond a complete frame the other adds nothing.
    left_sectors = [sectors if bond < first_right else set() for bond, sectors in enumerate(useful)]
    right_sectors = [sectors if bond > last_left else set() for bond, sectors in enumerate(useful)]
    A = _isometries(sites, [*left, *spare], len(left), left_sectors, chi)
    turned = [site.mirrored() for site in reversed(sites)]
    mirrored = [(weight, mirror(mps)) for weight, mps in (*right, *spare)]
    B = _isometries(turned, mirrored, len(right), right_sectors[::-1], right_chi(sites[0], charge, chi))
    return Frames(A, list(mirror(B)))


def _complete_legs(sites: Sequence[Site], start: Charge, chi: int) -> list[Leg]:
    """The whole Hilbert space left of each bond; dimensions beyond ``chi`` are not counted out."""
    legs = [{start: 1}]
    for site in sites:
        legs.append({q: min(dim, chi + 1) for q, dim in fused_leg(legs[-1], site).items()})
    return legs


def _isometries(
    sites: Sequence[Site],
    targets: Sequence[WeightedState],
    first: int,
    sectors: Sequence[set[Charge]],
    chi: int,
) -> list[Tensor]:
    one = Mpo.identity(sites)
    grams = [environments(turned, one.mirrored, turned) for turned in (mirror(mps) for _, mps in targets)]
    left: Leg = dict.fromkeys(sectors[0], 1)
    envs = [Environment.edge(left, one.Ws[0], mps[0].left) for _, mps in targets]
    tensors = []
    for i, site in enumerate(sites):
        blocks = [enlarge(env, one.Ws[i], mps[i]) for env, (_, mps) in zip(envs, targets, strict=True)]
        zero = {q: np.zeros((dim, dim)) for q, dim in fused_leg(left, site).items() if q in sectors[i + 1]}
        rho, spare_rho = dict(zero), dict(zero)
        for n, ((weight, _), block, gram) in enumerate(zip(targets, blocks, grams, strict=True)):
            total = rho if n < first else spare_rho
            for q, G in gram.pop().matrices.items():
                if q in total:  # M[target's bond, (left, s)], and G the overlaps of what lies right of it
                    M = block.matrices[q]
                    total[q] = total[q] + weight * (M.T @ (G @ M.conj()))
        system = eigensystem(rho)
        if first < len(targets):
            system = {q: _filled(*system[q], spare_rho[q]) for q in system}
        tensors.append(Tensor.from_matrices(site, left, leading(system, chi)))
        envs = [block.close(tensors[-1]) for block in blocks]
        left = tensors[-1].right
    return tensors


def _filled(values: np.ndarray, vectors: np.ndarray, spare: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An eigensystem whose null space is ordered by ``spare``, with values below all the others."""
    used = np.count_nonzero(values > _EMPTY)
    null = vectors[:, used:]
    weights, rotation = np.linalg.eigh(null.conj().T @ spare @ null)
    ranks = np.concatenate([values[:used], 0.1 * _EMPTY * weights[::-1]])
    return ranks, np.hstack([vectors[:, :used], null @ rotation[:, ::-1]])

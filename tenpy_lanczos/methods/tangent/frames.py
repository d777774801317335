"""The frames of a tangent space: left isometries A_i and right isometries B_i, fitted to target states.

As in DMRG with several targets, a frame keeps the leading eigenvectors of a sum of reduced density matrices.
`first_frames` targets the reference state, and a refit calls `fitted_frames` with Ritz states. A frame is
*complete* at a bond if it holds all the states on its side that can lead to the total charge.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ...model.hamiltonian import Hamiltonian
from ...tensors.blocks import Charge, Leg, Site, Tensor, complete_legs, fused_leg
from ...tensors.contraction import Environment, environments
from ...tensors.mpo import Mpo, Operator
from ...tensors.mps import Mps, from_arrays, mirror, to_arrays, total_charge
from ...tensors.truncation import Truncation, compressed, eigensystem, leading, left_canonical, normalized
from ..compress.lanczos import first_vector, next_vector

WeightedState = tuple[float, Mps]
"""A normalized state, and its weight in the density matrix."""

_LANCZOS_WEIGHTS = (1.0, 0.1, 0.01)
"""The weights with which f_0, f_1 and f_2 compete for the room that the reference state leaves."""
_EARLIER_STATE_WEIGHT = 0.25
"""The weight with which each state from a smaller tangent space competes for the same room."""
_FULL = 0.8
"""If the reference state fills this share of every bond, the room that it leaves is not worth filling."""
_EMPTY = 1e-13
"""An eigenvector of the density matrix with a smaller weight gives way to the spare targets."""


@dataclass(frozen=True)
class Frames:
    """A left isometry A_i and a right isometry B_i for every site.

    Near an end of the chain one frame is complete. The other would add nothing there, so its bonds have
    dimension zero.
    """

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
    """The limit on the bond dimension of the right frame, which exceeds ``chi`` only under SU(2).

    To the right of where the operator acts, a path of spins also carries the operator's rank K. So each
    multiplet of the reference state appears up to 2K + 1 times.
    """
    return chi * (site.spin(label) + 1)


def first_frames(
    H: Hamiltonian, reference: Mps, operator: Operator, chi: int, earlier_states: Iterable[Mps] = ()
) -> Frames:
    """Frames that hold the reference state, and give any room that it leaves to the first Lanczos vectors.

    To the left of where A acts, A|0> is the reference state under A's Jordan-Wigner string. To the right, it
    is the reference state with A's charge added to its bonds. When frames are enlarged, ``earlier_states``
    from the smaller tangent space compete for the room too.
    """
    sites, symmetry = H.sites, H.symmetry
    left = symmetry.scalar(operator.string).applied_to(reference)
    right = list(symmetry.carrying(operator.mpo.charge).applied_to(reference))
    truncation = Truncation(right_chi(sites[0], total_charge(right), chi), svd_min=1e-12)
    spare: list[WeightedState] = []
    if _leaves_room(reference, total_charge(right), chi):
        b, state = first_vector(operator.mpo, reference, truncation)
        previous = None
        # The recursion ends early if a vector vanishes. The size of b_0 is set by A, and later ones by H.
        while b > 1e-12 * (H.scale if spare else operator.mpo.norm()):
            spare.append((_LANCZOS_WEIGHTS[len(spare)], state))
            if len(spare) == len(_LANCZOS_WEIGHTS):
                break
            (_, b, state), previous = next_vector(H, state, previous, b, truncation), state
        spare += [(_EARLIER_STATE_WEIGHT, normalized(left_canonical(mps))[0]) for mps in earlier_states]
    return fitted_frames(sites, [(1.0, left)], [(1.0, right)], chi, spare)


def _leaves_room(reference: Mps, charge: Charge, chi: int) -> bool:
    """Whether the reference state is far from filling some bond at which neither frame is complete."""
    _, last_left, first_right = _extent([tensor.site for tensor in reference], charge, chi)
    used = [sum(t.left.values()) for t in compressed(reference, Truncation(chi, svd_min=np.sqrt(_EMPTY)))]
    return any(dim < _FULL * chi for dim in used[last_left + 1 : first_right])


def _extent(sites: Sequence[Site], charge: Charge, chi: int) -> tuple[list[set[Charge]], int, int]:
    """Which sectors the frames need, and how far from each end they can be complete.

    The result holds the sectors of each bond that can lead to the total ``charge``, the last bond at which
    the left frame is complete, and the first bond at which the right frame is.
    """
    limits = chi, right_chi(sites[0], charge, chi)
    from_left = complete_legs(sites, sites[0].zero, limits[0])
    from_right = complete_legs([site.mirrored() for site in reversed(sites)], charge, limits[1])[::-1]
    useful = [set(l) & set(r) for l, r in zip(from_left, from_right, strict=True)]
    fits_left, fits_right = (
        [sum(leg[q] for q in sectors) <= limit for leg, sectors in zip(legs, useful, strict=True)]
        for legs, limit in zip((from_left, from_right), limits, strict=True)
    )
    last_left = [*fits_left, False].index(False) - 1
    first_right = len(sites) + 1 - [*fits_right[::-1], False].index(False)
    return useful, last_left, first_right


def fitted_frames(
    sites: Sequence[Site],
    left: Sequence[WeightedState],
    right: Sequence[WeightedState],
    chi: int,
    spare: Sequence[WeightedState] = (),
) -> Frames:
    """The frames of the targets ``left`` and ``right``: the leading eigenvectors of their density matrices.

    The ``spare`` targets get only the room that the others leave, because a frame that drops even the
    smallest Schmidt states of the reference state loses digits of the lowest poles.
    """
    L, charge = len(sites), total_charge(right[0][1])
    useful, last_left, first_right = _extent(sites, charge, chi)
    if last_left >= first_right - 1:
        # The complete frames meet. So the space is the whole sector, and one site's tensor can hold it.
        last_left = min(max(L // 2, first_right - 1), last_left, L - 1)
        first_right = last_left + 1
    # Where one frame is complete the other would add nothing, so it gets no sectors there.
    left_sectors = [sectors if bond < first_right else set() for bond, sectors in enumerate(useful)]
    right_sectors = [sectors if bond > last_left else set() for bond, sectors in enumerate(useful)]
    A = _isometries(sites, [*left, *spare], len(left), left_sectors, chi)
    turned = [site.mirrored() for site in reversed(sites)]
    mirrored = [(weight, mirror(mps)) for weight, mps in (*right, *spare)]
    B = _isometries(turned, mirrored, len(right), right_sectors[::-1], right_chi(sites[0], charge, chi))
    return Frames(A, list(mirror(B)))


def _isometries(
    sites: Sequence[Site],
    targets: Sequence[WeightedState],
    main_count: int,
    sectors: Sequence[set[Charge]],
    chi: int,
) -> list[Tensor]:
    """One frame, made site by site from the left. The targets after the first ``main_count`` are spare."""
    one = Mpo.identity(sites)
    # The targets need not be canonical, so each brings the overlaps of its states to the right of each bond.
    grams = [environments(turned, one.mirrored, turned) for turned in (mirror(mps) for _, mps in targets)]
    left: Leg = dict.fromkeys(sectors[0], 1)
    envs = [Environment.edge(left, one.Ws[0], mps[0].left) for _, mps in targets]
    tensors = []
    for i, site in enumerate(sites):
        blocks = [env.enlarged(one.Ws[i], mps[i]) for env, (_, mps) in zip(envs, targets, strict=True)]
        zero = {q: np.zeros((dim, dim)) for q, dim in fused_leg(left, site).items() if q in sectors[i + 1]}
        rho, spare_rho = dict(zero), dict(zero)
        for n, ((weight, _), block, gram) in enumerate(zip(targets, blocks, grams, strict=True)):
            total = rho if n < main_count else spare_rho
            for q, G in gram.pop().matrices.items():
                if q in total:
                    M = block.matrices[q]  # Its indices are [target's right bond, (frame's left bond, s)].
                    total[q] = total[q] + weight * (M.T @ (G @ M.conj()))
        system = eigensystem(rho)
        if main_count < len(targets):
            system = {q: _filled(*system[q], spare_rho[q]) for q in system}
        tensors.append(Tensor.from_matrices(site, left, leading(system, chi)))
        envs = [block.close(tensors[-1]) for block in blocks]
        left = tensors[-1].right
    return tensors


def _filled(values: np.ndarray, vectors: np.ndarray, spare: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The eigensystem of a density matrix, with its null space ordered by the density matrix ``spare``.

    The states of the null space get values below `_EMPTY`, so that a truncation keeps them last.
    """
    used = np.count_nonzero(values > _EMPTY)
    null = vectors[:, used:]
    weights, rotation = np.linalg.eigh(null.conj().T @ spare @ null)
    ranks = np.concatenate([values[:used], 0.1 * _EMPTY * weights[::-1]])
    return ranks, np.hstack([vectors[:, :used], null @ rotation[:, ::-1]])

"""The time tau between stored vectors.

Frequencies that differ by 2 pi / tau look alike, so that period must cover the spectrum of A|0>. A few
Lanczos steps show how wide the spectrum is: their Ritz values and weights are a Gauss quadrature of it.
"""

from math import ceil

import numpy as np

from ...krylov.ritz import tridiagonal_eigensystem
from ...model.hamiltonian import Hamiltonian
from ...tensors.mps import Mps
from ...tensors.truncation import Truncation
from ..compress.lanczos import next_vector

_NODES = 8
"""The number of Lanczos steps. The last node then has a weight of about 1e-5 on the Heisenberg chain."""
_USUAL_SHIFT = 1e-3
"""Unless ``converge`` says what matters, folded weight may shift the lines by this share of the spectrum's
standard deviation."""
_SPURIOUS = 1e-6
"""A node is put down to truncation below this share of the second largest weight, which cannot be that of an
elastic line alone."""
_GAP = 0.1
"""The period exceeds the width by at least this share, or the two ends of the spectrum would meet."""
_NODE_RANGES = 2.0
"""One TDVP half-sweep takes at most this many periods of the distance between the outermost nodes. On the
Heisenberg chain that is 1.8 / J, and the error of such a step is still below that of truncation."""
_MOST_SUBSTEPS = 10_000
"""This limit keeps a mistyped step from taking for ever."""
_LONGEST_MULTIPLE = 8
"""The step of an exact evolution grows to at most this many times the first one."""
_CLEARLY_NEW, _BARELY_NEW = 1e-6, 1e-12
"""These shares of the largest eigenvalue of W lie on either side of the cut of dependent directions."""


def quadrature(H: Hamiltonian, first: Mps, truncation: Truncation) -> tuple[np.ndarray, np.ndarray]:
    """The nodes and weights from the normalized state ``first``. An eigenstate has a single node."""
    a: list[float] = []
    b, current, previous = [0.0], first, None
    while len(a) < _NODES and (not a or b[-1] > H.energy_rounding):
        (next_a, next_b, current), previous = next_vector(H, current, previous, b[-1], truncation), current
        a.append(next_a)
        b.append(next_b)
    nodes, vectors = tridiagonal_eigensystem(a, b[1:-1])
    return nodes, vectors[0] ** 2


def without_spurious(nodes: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The recursion amplifies what truncation adds, and so makes far nodes of almost no weight."""
    is_real = weights >= _SPURIOUS * np.sort(weights)[-2]
    return nodes[is_real], weights[is_real]


def unfolding_step(nodes: np.ndarray, weights: np.ndarray, shift: float | None) -> float:
    """The longest step whose folded weight moves the mean frequency by no more than ``shift``."""
    distance = np.abs(nodes - weights @ nodes)
    if shift is None:
        shift = _USUAL_SHIFT * np.sqrt(weights @ distance**2)
    # One heavy line, such as the elastic one, must not make all the others count for little.
    moments = weights * distance / max(1 - weights.max(), np.finfo(float).eps)
    width = upper_end(nodes, moments, shift) + upper_end(-nodes[::-1], moments[::-1], shift)
    period = width * (1 + max(_GAP, 1 / (len(nodes) - 1) if len(nodes) < _NODES else 0.0))
    return 2 * np.pi / max(period, np.ptp(nodes) / _NODE_RANGES)


def upper_end(nodes: np.ndarray, moments: np.ndarray, allowed: float) -> float:
    """The frequency above which the ``moments`` add up to what is ``allowed``.

    By the inequalities of Chebyshev and Markov, the weight above a node is at most that of the nodes from it
    on. Between the nodes, this tail is taken to fall exponentially.
    """
    tiny = np.finfo(float).tiny
    tails = np.cumsum(moments[::-1]) + tiny
    return float(np.interp(np.log(allowed + tiny), np.log(tails), nodes[::-1]))


def substeps(step: float, nodes: np.ndarray) -> int:
    """The number of TDVP half-sweeps into which a step must be cut."""
    return min(ceil(step * np.ptp(nodes) / (2 * np.pi * _NODE_RANGES) - 1e-9), _MOST_SUBSTEPS) or 1


def longer_if_redundant(multiple: int, W: np.ndarray, earlier_size: int) -> int:
    """Double the ``multiple`` of the step, if less than half of the latest vectors have been new directions.

    A small system has few levels. Once most of them are resolved, only a long time splits the closest, and
    the early vectors already tell apart all that a longer step would fold together.
    """
    is_redundant = _new_directions(W, earlier_size, _CLEARLY_NEW) < (len(W) - earlier_size) / 2
    return min(2 * multiple, _LONGEST_MULTIPLE) if is_redundant else multiple


def finds_nothing_new(multiple: int, W: np.ndarray, earlier_size: int) -> bool:
    """Whether even the longest steps have added no direction. Very light levels never enter the basis."""
    return multiple == _LONGEST_MULTIPLE and _new_directions(W, earlier_size, _BARELY_NEW) <= 0


def _new_directions(W: np.ndarray, earlier_size: int, least_share: float) -> int:
    now, before = np.linalg.eigvalsh(W), np.linalg.eigvalsh(W[:earlier_size, :earlier_size])
    return int(np.sum(now > least_share * now[-1]) - np.sum(before > least_share * now[-1]))

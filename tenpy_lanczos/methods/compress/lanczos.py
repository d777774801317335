"""The Lanczos recursion on MPS, Eq. (8) of the paper, written for normalized vectors:

    b_0 f_0 = A|0>,    b_{n+1} f_{n+1} = (H - a_n) f_n - b_n f_{n-1},    a_n = <f_n|H|f_n>

The paper sets b_0 = 0. Here f_{-1} = 0 instead, and b_0 holds the norm of A|0>. H stands for H - E0. Each
right-hand side has a larger bond dimension than the vectors, and is compressed. The vectors that come out are
left-canonical and normalized, but no longer orthogonal.
"""

from ...model.hamiltonian import Hamiltonian
from ...tensors.blocks import Tensor
from ...tensors.fit import Summand, blocks_from_left, fit
from ...tensors.mpo import Mpo
from ...tensors.mps import Mps
from ...tensors.truncation import Truncation, compressed, normalized


def first_vector(A: Mpo, state: Mps, truncation: Truncation) -> tuple[float, list[Tensor]]:
    """b_0 and f_0."""
    f, b = normalized(compressed(A.applied_to(state), truncation))
    return b, f


def next_vector(
    H: Hamiltonian, current: Mps, previous: Mps | None, b: float, truncation: Truncation
) -> tuple[float, float, list[Tensor]]:
    """a_n, b_{n+1} and f_{n+1}, from the ``current`` f_n, the ``previous`` f_{n-1}, and b_n."""
    # One pass from the left gives a_n, and also the environments with which the fit begins.
    blocks = blocks_from_left(current, H.powers_to_1, current)
    (expectations,) = blocks.pop().close(current[-1]).matrices.values()
    a = float(expectations[1, 0].real)

    # The MPO of H - a_n differs from the one just used on the last site alone, so the environments serve it
    # too.
    summands = [Summand(H.powers_to_1.combined([-a, 1.0]), current, blocks)]
    if previous is not None:
        minus_b = Mpo.identity(H.sites).combined([-b])
        summands.append(Summand(minus_b, previous, blocks_from_left(current, minus_b, previous)[:-1]))

    # The whole sum is fitted as one target, so it is compressed only once.
    following, next_b = normalized(fit(summands, current, truncation))
    return a, next_b, following

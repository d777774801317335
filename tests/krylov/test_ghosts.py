"""The tridiagonal matrix of a recursion that has lost its orthogonality."""

import numpy as np
import pytest

from tenpy_lanczos.krylov.ritz import tridiagonal_eigensystem


@pytest.mark.parametrize(("count", "steps"), [(8, 100), (9, 100), (7, 200), (10, 200)])
def test_ghosts_share_the_weight_of_their_level(count, steps):
    """LAPACK's stemr has been seen to fail on each of these."""
    levels = np.arange(count) ** 2 / count
    f, previous, a, b = np.ones(count) / np.sqrt(count), 0.0, [], [0.0]
    for _ in range(steps):
        x = levels * f - b[-1] * previous
        a.append(f @ x)
        x -= a[-1] * f
        b.append(np.linalg.norm(x))
        previous, f = f, x / b[-1]
    omega, c = tridiagonal_eigensystem(a, b[1:-1])
    copies = np.abs(omega - levels[:, None]) < 1e-9
    assert copies.sum(axis=1).min() > 2
    np.testing.assert_allclose(copies @ c[0] ** 2, 1 / count, atol=1e-12)
    np.testing.assert_allclose(c.T @ c, np.eye(steps), atol=1e-12)

"""A Lanczos step on one bond against dense matrices, for each shape that the blocks of H can have."""

from itertools import product

import numpy as np
import pytest

from tenpy_lanczos.tensors.blocks import Site, joined
from tenpy_lanczos.tensors.bond import BondLanczos
from tenpy_lanczos.tensors.contraction import Environment
from tenpy_lanczos.tensors.mpo_site import Channels


def blocks(n, is_complex, rng):
    """Zero, stripes, rectangles, and some that only resemble those."""

    def dense(size=n):
        return rng.normal(size=(size, size)) + (1j * rng.normal(size=(size, size)) if is_complex else 0)

    half, unit = np.arange(n) < n // 2, np.eye(n)
    return [
        0 * unit,
        -2 * unit + 1e-16 * dense(),
        np.eye(n, k=n // 2) + np.diag(np.where(half, 0.5, -0.5)),
        dense() * np.equal.outer(half, half),
        dense() * np.outer(~half, half),
        np.triu(dense()),
        unit + 1e-9 * dense(),
        np.diag(1 + 1e-9 * np.arange(n)),
        (1j if is_complex else 1e-30) * unit,
        dense(),
    ]


@pytest.mark.parametrize("shape", [(1, 2), (7, 31), (80, 12)])
@pytest.mark.parametrize("kinds", [(False, False), (False, True), (True, True)])
@pytest.mark.parametrize("single", [False, True])
def test_each_pair_of_blocks_acts_as_its_matrices_do(shape, kinds, single):
    rng, channels = np.random.default_rng(0), Channels({(): 2}, Site(((),), ()))
    x = rng.normal(size=shape)
    x /= np.linalg.norm(x)
    for L, R in product(*(blocks(n, kind, rng) for n, kind in zip(shape, kinds, strict=True))):
        # The second channel has the adjoints, so that the map is Hermitian.
        envs = [Environment({(): len(M)}, channels, {(): len(M)}, joined([M, M.conj().T])) for M in (L, R)]
        lanczos = BondLanczos(*envs, x.ravel(), 1, single)
        lanczos.step()
        image = lanczos.combined(np.array([lanczos.a[0], lanczos.b[0]])).reshape(shape)
        size = max(np.abs(L).max() * np.abs(R).max(), 1e-15)
        exact = L.T @ x @ R + L.conj() @ x @ R.conj().T
        np.testing.assert_allclose(image, exact, rtol=0, atol=(1e-5 if single else 1e-13) * size)

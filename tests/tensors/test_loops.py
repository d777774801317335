"""The compiled loops against dense matrices, with either BLAS and without a place for their cache."""

from functools import reduce

import numba
import numpy as np
import pytest
import tenpy

from tenpy_lanczos.model.hamiltonian import Hamiltonian
from tenpy_lanczos.model.system import System
from tenpy_lanczos.tensors import blas
from tenpy_lanczos.tensors.contraction import Environment
from tenpy_lanczos.tensors.elements import matrix_elements
from tenpy_lanczos.tensors.sectors import Sectors

L = 8


def dense_state(mps):
    return reduce(lambda a, b: np.tensordot(a, b, 1), (tensor.dense() for tensor in mps)).ravel()


def dense_operator(mpo):
    pairs = dense_state(mpo.tensors).reshape([2] * (2 * L))
    return pairs.transpose([*range(0, 2 * L, 2), *range(1, 2 * L, 2)]).reshape(2**L, -1)


def stirred(state, sites, rng):
    """The state with random complex entries on some sites."""
    return [
        tensor.map(lambda m: np.dot(rng.normal(size=(*m.shape, 2)), [1, 1j])) if i in sites else tensor
        for i, tensor in enumerate(state)
    ]


@pytest.fixture(params=[0.0, 0.3], ids=["real", "complex"])
def chain(request):
    model = tenpy.SpinModel({"lattice": "Chain", "L": L, "conserve": "Sz", "Jz": 0.6, "muJ": request.param})
    mpo, rng = System.of(model).hamiltonian, np.random.default_rng(0)
    states = [Sectors(mpo.sites).random_state((2,), chi, rng) for chi in (9, 3, 5, 7, 6)]
    return Hamiltonian.around(states[0], mpo), states, rng


def assert_elements(H, bras, ket):
    matrix, rows, column = dense_operator(H.mpo), np.conj([*map(dense_state, bras)]), dense_state(ket)
    exact = [rows @ np.linalg.matrix_power(matrix, n) @ column for n in range(3)]
    assert np.abs(exact).min() > 1e-8
    np.testing.assert_allclose(
        matrix_elements(bras, H.powers_to_2, ket), exact, atol=1e-11 * np.abs(exact).max()
    )


def test_bras_with_different_sectors_meet_a_ket(chain):
    H, states, rng = chain
    assert_elements(H, [stirred(state, range(L), rng) for state in states], states[0])


@pytest.mark.parametrize("differing", [[], [0], [3, 5], [L - 1], [0, L - 1]], ids=str)
def test_tensors_that_all_bras_share_are_contracted_rightly(chain, differing):
    H, states, rng = chain
    shared = stirred(states[0], range(L), rng)
    assert_elements(H, [stirred(shared, differing, rng) for _ in range(5)], stirred(states[3], [2], rng))


def test_scipy_serves_where_numpy_has_no_blas_of_its_own(chain, monkeypatch, request):
    monkeypatch.setattr(blas, "_openblas_libraries", list)
    blas.blas_for.cache_clear()
    request.addfinalizer(blas.blas_for.cache_clear)
    H, states, rng = chain
    assert_elements(H, states, stirred(states[0], [1], rng))


def test_an_environment_of_the_wrong_size_is_refused_and_not_read(chain):
    H, (state, *_), _ = chain
    empty = Environment(state[3].left, H.mpo.Ws[3].left, state[3].left, np.zeros(1))
    with pytest.raises(AssertionError):
        empty.grown(state[3], H.mpo.Ws[3], state[3])


@pytest.mark.parametrize("error", [OSError(122, "Disk quota exceeded"), EOFError()], ids=repr)
def test_a_loop_runs_even_if_its_cache_fails(error, monkeypatch):
    def fail(*_):
        raise error

    monkeypatch.setattr(numba.core.caching.Cache, "load_overload", fail)
    assert blas.compiled(lambda x: 2 * x)(21) == 42

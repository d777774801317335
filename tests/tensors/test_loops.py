"""The compiled loops against dense matrices, with either BLAS and without a place for their cache."""

import runpy
from functools import reduce
from pathlib import Path

import numba
import numpy as np
import pytest
import tenpy
from jobs import ring_of_8, simulate

from tenpy_lanczos import InputError
from tenpy_lanczos.model.hamiltonian import Hamiltonian
from tenpy_lanczos.model.system import System
from tenpy_lanczos.tensors import blas, compiling
from tenpy_lanczos.tensors.compiling import compiled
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
    monkeypatch.setattr(blas, "_libraries", list)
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
    assert compiled(lambda x: 2 * x)(21) == 42


def test_an_exception_after_a_loop_does_not_repeat_it(monkeypatch):
    """A signal handler raises its exception just when the compiled code returns."""
    calls = []

    def interrupted(x):
        calls.append(x)
        raise TimeoutError

    monkeypatch.setattr(numba, "njit", lambda *_, **__: lambda _: interrupted)
    with pytest.raises(TimeoutError):
        compiled(lambda x: x)(1)
    assert calls == [1]


def test_each_version_and_type_of_a_loop_has_files_of_its_own(monkeypatch):
    """So no job can write other code under a name that a second job has entered into Numba's index."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(Path("cache").absolute()))
    for factor in 2, 3:
        Path("loop.py").write_text(f"def loop(x): return {factor} * x[0]")
        monkeypatch.setattr(compiling, "_SOURCES", [Path("loop.py").read_bytes()])
        loop = compiled(runpy.run_path("loop.py", run_name=__name__)["loop"])
        assert [loop(np.ones(1, dtype)) for dtype in (np.float32, float)] == [factor, factor]
    assert [path.suffixes[-2] for path in Path("cache").rglob("*.nbc")] == [".1"] * 4


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_cache_is_never_loaded_and_is_replaced(suffix, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(Path("cache").absolute()))
    Path("loop.py").write_text("def loop(x): return 2 * x")
    function = runpy.run_path("loop.py", run_name=__name__)["loop"]

    def is_taken_from_the_cache():
        loop = compiling.machine_code(numba.njit, (numba.int64,), function)
        assert loop(21) == 42
        return bool(loop.stats.cache_hits)

    assert not is_taken_from_the_cache()
    (path,) = Path("cache").rglob(f"*.{suffix}")
    whole = path.read_bytes()
    flipped = [
        whole[:n] + bytes([whole[n] ^ 16]) + whole[n + 1 :] for n in (len(whole) // 10, len(whole) // 2)
    ]
    for damaged in b"", whole[: len(whole) // 2], whole[::-1], *flipped:
        path.write_bytes(damaged)
        assert not is_taken_from_the_cache() and is_taken_from_the_cache()


def test_every_module_with_compiled_code_enters_the_names_of_the_cache():
    sources = [path.read_bytes() for path in Path(blas.__file__).parents[1].rglob("*.py")]
    assert {source for source in sources if b"from numba" in source} == set(compiling._SOURCES)


def test_a_wiring_that_another_thread_has_made_meanwhile_stays(chain, monkeypatch):
    W = chain[0].mpo.Ws[3]
    W, of_the_other_thread = type(W)(W.site, W.tensor), []

    def overtaken(q):
        monkeypatch.undo()
        of_the_other_thread.append(W.at(q))
        return W._wiring(q)

    monkeypatch.setattr(W, "_wiring", overtaken)
    assert W.at((1,)) is of_the_other_thread[0]


def test_a_run_without_the_compiler_is_refused(monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", 1)
    with pytest.raises(InputError, match="NUMBA_DISABLE_JIT"):
        simulate(ring_of_8())
    assert not Path("out.h5").exists()

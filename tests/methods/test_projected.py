"""Planned products against the projection of the exact product, whatever the plan leaves out."""

import numpy as np
import pytest
import tenpy

from tenpy_lanczos.methods.tangent.frames import fitted_frames
from tenpy_lanczos.methods.tangent.lanczos import TangentLanczos
from tenpy_lanczos.methods.tangent.space import ProjectedOperator, TangentSpace
from tenpy_lanczos.model.hamiltonian import Hamiltonian
from tenpy_lanczos.model.invariance import with_symmetry
from tenpy_lanczos.model.system import System
from tenpy_lanczos.states.ground.dmrg_state import annealed
from tenpy_lanczos.tensors import program
from tenpy_lanczos.tensors.elements import matrix_elements
from tenpy_lanczos.tensors.sectors import Sectors
from tenpy_lanczos.tensors.truncation import left_canonical

RING = {"lattice": "Chain", "L": 12, "bc_x": "periodic", "order": "folded"}
FALLING = 0.05 ** np.arange(9.0)
CASES = {
    "ring": (tenpy.SpinModel, RING | {"conserve": "Sz"}, "abelian", (2,)),
    "ring, SU(2)": (tenpy.SpinModel, RING | {"conserve": "Sz"}, "SU2", (2, 2)),
    "complex, no charges": (tenpy.SpinModel, RING | {"conserve": None, "hy": 0.3, "muJ": 0.2}, "abelian", ()),
    "cylinder": (tenpy.SpinModel, {"lattice": "Square", "Lx": 3, "Ly": 4, "hz": 0.2}, "abelian", (0,)),
    "Hubbard, SU(2)": (tenpy.FermiHubbardModel, RING | {"L": 8, "U": 4.0, "V": 1.0}, "SU2", (7, 1, 1)),
    "falling couplings": (tenpy.FermionModel, {"lattice": "Chain", "L": 10, "J": FALLING}, "abelian", (5,)),
}


def hamiltonian_and_frames(name):
    model_class, params, symmetry, label = CASES[name]
    system = with_symmetry(System.of(model_class(dict(params))), symmetry)
    sites, rng = system.symmetry.sites, np.random.default_rng(0)
    states = [Sectors(sites).random_state(label, 14, rng) for _ in range(3)]
    frames = [fitted_frames(sites, [(1.0, state)], [(1.0, states[2])], 9) for state in states[:2]]
    return Hamiltonian.around(states[0], system.hamiltonian, system.symmetry), states[0], frames


@pytest.mark.parametrize("worth_a_call", [0, 40, np.inf])
@pytest.mark.parametrize("name", CASES)
def test_products_are_those_of_the_whole_mpo(name, worth_a_call, monkeypatch):
    monkeypatch.setattr(program, "_WORTH_A_CALL", worth_a_call)
    H, _, frames = hamiltonian_and_frames(name)
    (ours, other), rng = map(TangentSpace, frames), np.random.default_rng(1)
    x, y = (ours.fix_gauge(np.array([1, 1j]) @ rng.normal(size=(2, ours.size))) for _ in range(2))
    for mpo in H.mpo, H.square:
        within = 1e-12 * H.size**2
        for bra in other, ours:
            exact = bra.project(mpo, ours.state(x))
            assert np.linalg.norm(exact) > 1e6 * within
            np.testing.assert_allclose(
                bra.fix_gauge(ProjectedOperator(bra, mpo, ours)(x)), exact, atol=within
            )
        half = ProjectedOperator(ours, mpo, ours, half=True)
        assert np.vdot(y, half(x)) + np.vdot(half(y), x) == pytest.approx(np.vdot(y, exact), abs=100 * within)


@pytest.mark.parametrize("name", ["ring, SU(2)", "falling couplings"])
def test_lanczos_vectors_stay_orthogonal(name):
    H, _, (frames, _) = hamiltonian_and_frames(name)
    states = TangentLanczos(H, frames)
    first = states.space.fix_gauge(np.random.default_rng(2).normal(size=states.space.size))
    vectors, b = [first / np.linalg.norm(first)], 0.0
    for _ in range(80):
        _, b, following = states.next_vector(vectors, b)
        vectors.append(following)
    np.testing.assert_allclose(np.inner(vectors, vectors), np.eye(81), atol=1e-12)


@pytest.mark.parametrize("name", CASES)
def test_the_rounding_of_the_square_is_within_its_noise_also_far_from_the_first_state(name):
    H, start, _ = hamiltonian_and_frames(name)
    low = annealed(H, start, 16, ())
    state, H = low.tensors(H.sites), H.counted_from(low.energy)
    exact = left_canonical(H.mpo.applied_to(state))[-1].norm() ** 2
    assert abs(matrix_elements([state], H.square, state)[0, 0] - exact) < H.noise / 2

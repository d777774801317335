"""MpoSite coefficients agree with SymPy, and reduced matrix elements with ordinary ones."""

from itertools import product

import numpy as np
import pytest
import tenpy
from sympy import Rational
from sympy.physics import wigner

from tenpy_lanczos.tensors.convert import mpo_from_tenpy, symmetry_from_tenpy
from tenpy_lanczos.tensors.elements import matrix_elements
from tenpy_lanczos.tensors.mpo import Mpo
from tenpy_lanczos.tensors.mps import mirror
from tenpy_lanczos.tensors.sectors import Sectors
from tenpy_lanczos.tensors.su2.angular import clebsch_gordan, coupled, nine_j
from tenpy_lanczos.tensors.truncation import left_canonical


def halves(*doubled):
    return [Rational(n, 2) for n in doubled]


@pytest.mark.parametrize(("a", "b"), [(0, 0), (1, 1), (2, 1), (3, 2), (4, 4), (9, 3)])
def test_clebsch_gordan_coefficients_are_those_of_sympy(a, b):
    for c in coupled(a, b):
        projections = product(*(range(-j, j + 1, 2) for j in (a, b, c)))
        exact = [float(wigner.clebsch_gordan(*halves(a, b, c, *m))) for m in projections]
        np.testing.assert_allclose(clebsch_gordan(a, b, c).ravel(), exact, atol=1e-15)


def test_nine_j_symbols_are_those_of_sympy():
    rng, values = np.random.default_rng(0), []
    while len(values) < 60:
        a, b, d, e = rng.integers(0, 7, 4).tolist()
        c, f, g, h = (int(rng.choice(coupled(*pair))) for pair in ((a, b), (d, e), (a, d), (b, e)))
        for i in set(coupled(c, f)) & set(coupled(g, h)):
            values.append(float(wigner.wigner_9j(*halves(a, b, c, d, e, f, g, h, i))))
            assert nine_j(a, b, c, d, e, f, g, h, i) == pytest.approx(values[-1], abs=1e-15)
    assert min(values) < -0.01 and max(values) > 0.01


def test_large_spins_do_not_overflow():
    table = clebsch_gordan(160, 2, 160).reshape(-1, 161)
    np.testing.assert_allclose(table.T @ table, np.eye(161), atol=1e-13)


RING = {"lattice": "Chain", "L": 6, "bc_x": "periodic"}
MODELS = {
    "spin 1/2": (tenpy.SpinModel, RING | {"conserve": "Sz"}),
    "spin 1, no charges": (tenpy.SpinModel, RING | {"S": 1, "conserve": None}),
    "spin 3/2, parity": (tenpy.SpinModel, RING | {"S": 1.5, "L": 4, "conserve": "parity"}),
    "Hubbard": (tenpy.FermiHubbardModel, RING | {"L": 4, "U": 3.0, "V": 0.4}),
    "t-J": (tenpy.tJModel, RING | {"J": 0.7, "L": 5}),
}


@pytest.mark.parametrize("name", MODELS)
def test_matrix_elements_on_paths_are_those_of_the_ordinary_states(name):
    model_class, params = MODELS[name]
    model = model_class(dict(params))
    su2, H = symmetry_from_tenpy(model.lat.mps_sites(), "SU2"), mpo_from_tenpy(model.H_MPO)
    reduced, sectors, rng = su2.scalar(H), Sectors(su2.sites), np.random.default_rng(1)
    one = Mpo.identity(su2.sites)
    for label in sorted(sectors.dimensions, key=sectors.dimensions.get)[-4:]:
        states = [sectors.random_state(label, 12, rng) for _ in range(2)]
        lowest_member = np.eye(label[-1] + 1)[0]
        bra, ket = (su2.expanded(state, lowest_member) for state in states)
        exact = matrix_elements([bra], H, ket)[0, 0]
        assert abs(exact) > 1e-6
        assert matrix_elements(states[:1], reduced, states[1])[0, 0] == pytest.approx(exact, abs=1e-12)
        turned = left_canonical(mirror(states[0]))
        assert matrix_elements([turned], reduced.mirrored, mirror(states[1]))[0, 0] == pytest.approx(exact)
        assert matrix_elements(states[:1], one, reduced.applied_to(states[1]))[0, 0] == pytest.approx(exact)
        if not label[-1]:
            back, weight = su2.invariant_part(ket, None)
            assert weight == pytest.approx(1)
            assert matrix_elements([back], one, states[1])[0, 0] == pytest.approx(1)

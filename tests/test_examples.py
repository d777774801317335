import runpy

import numpy as np
from jobs import REFERENCE, ROOT

from tenpy_lanczos.exact import ring_two_spinon_poles


def test_the_papers_algorithm_gives_the_poles_of_the_ring():
    names = runpy.run_path(str(ROOT / "examples" / "paper_algorithm.py"))
    W, poles, exact = names["W"], names["poles"], ring_two_spinon_poles(12, 6)
    # S+ has twice the weights of Sz.
    weights = 2 * np.array(REFERENCE["heisenberg_periodic_L12_Sz_wave6"]["weight"][:3])
    assert np.abs(W - np.eye(len(W))).max() > 0.1, "the example should need its reorthogonalization"
    np.testing.assert_allclose(poles.omega, exact, rtol=2e-3)
    np.testing.assert_allclose(poles.weight, weights, rtol=1e-2)
    heaviest = np.argmax(names["weight"])
    np.testing.assert_allclose(
        [names["omega"][heaviest], names["weight"][heaviest]], [exact[0], weights[0]], rtol=1e-3
    )

"""A common factor in ``cell_factors`` only scales a path that is summed from its sites."""

import numpy as np
import pytest
from jobs import job, unsaved_spectra


def test_tiny_cell_factors_lose_no_line():
    def path(factor):
        operator = {"opname": "Sz", "q": [[0.3], [0.5], [1.0], [2.0], [3.0]], "cell_factors": [factor]}
        return unsaved_spectra(job("heisenberg_open", L=4, operator=operator))

    for plain, tiny in zip(path(1.0), path(1e-20), strict=True):
        assert len(plain.omega) and tiny.omega == pytest.approx(plain.omega)
        np.testing.assert_allclose(tiny.weight, 1e-40 * plain.weight, rtol=1e-8)

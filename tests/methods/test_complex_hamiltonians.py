"""A complex H makes complex vectors of a real A|0>."""

import numpy as np
import pytest
from jobs import assert_poles, job, unsaved_spectra
from marks import slow

FERROMAGNET = {f"model_params__J{axis}": -1.0 for axis in "xyz"} | {
    "model_params__muJ": 0.3,
    "model_params__hz": 1.0,
    "initial_state_params__product_state": [["up"]],
}


@pytest.mark.parametrize(
    ("method", "refits"), [("tangent", 0), slow("tangent", 2), slow("compress", 0), slow("evolve", 0)]
)
def test_a_magnon_with_a_dzyaloshinskii_moriya_term(method, refits):
    operator = {"opname": "Sm", "k": "all", "origin": "center"}
    parameters = job(L=8, operator=operator, method=method, krylov_params__refits=refits, **FERROMAGNET)
    spectra = unsaved_spectra(parameters)
    assert len(spectra) == 8
    for spectrum in spectra:
        assert_poles(spectrum, [2 - np.cos(spectrum.k) - 0.3 * np.sin(spectrum.k)], [1.0])

"""``compute_spectrum`` takes a model and a state from a script, and needs no files."""

import os

import numpy as np
import pytest
import tenpy
from jobs import REFERENCE, assert_poles
from marks import each_method

from tenpy_lanczos import InputError, compute_spectrum

pytestmark = pytest.mark.xdist_group("ring")


@each_method(default="tangent")
def test_one_call_needs_no_files_and_leaves_the_state_alone(ring, method):
    before = ring[1].copy()
    found = compute_spectrum(*ring, {"opname": "Sz", "k": np.pi / 2}, krylov_params={"method": method})
    case = REFERENCE["heisenberg_periodic_L12_Sz_wave3"]
    assert_poles(found, case["omega"], case["weight"])
    assert os.listdir() == [] and before.overlap(ring[1]) == pytest.approx(1)
    assert ring[0].H_MPO.expectation_value(found.pole_state(0)) == pytest.approx(case["E0"] + found.omega[0])


def test_bad_calls_raise_and_doubtful_results_warn(ring):
    with pytest.raises(InputError, match="once for each"):
        compute_spectrum(*ring, {"opname": "Sz", "k": "all"})
    with pytest.raises(InputError, match="sites of this model"):
        compute_spectrum(tenpy.SpinChain({"L": 6}), ring[1], {"opname": "Sz", "k": "pi"})
    with pytest.warns(UserWarning, match=r"A\|0> = 0"):
        compute_spectrum(*ring, {"opname": "Sz", "k": 0})

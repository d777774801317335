"""All methods agree with stored exact diagonalizations and with the Bethe ansatz."""

import numpy as np
import pytest
from jobs import REFERENCE, assert_poles, job, unsaved_spectra
from marks import each_method, slow

from tenpy_lanczos.exact import ring_two_spinon_poles


def check(spectrum, name, factor=1):
    case = REFERENCE[name]
    assert_poles(spectrum, case["omega"], factor * np.array(case["weight"]), above=1e-3 * factor)
    assert spectrum.total_weight == pytest.approx(factor * case["total_weight"], abs=1e-7)
    assert spectrum.first_moment == pytest.approx(factor * case["first_moment"], abs=1e-7)
    assert not spectrum.warnings


@pytest.mark.parametrize(
    ("method", "L", "order"),
    [
        slow("compress", 8, "default"),
        ("compress", 8, "folded"),
        slow("compress", 12, "folded"),
        slow("evolve", 8, "folded"),
        slow("tangent", 8, "default"),
        slow("tangent", 8, "folded"),
        ("tangent", 12, "folded"),
    ],
)
def test_the_heisenberg_ring_has_the_exact_poles(method, L, order):
    operator = {"opname": "Sp", "k": ["pi", "pi/2"]}
    at_pi, at_half = unsaved_spectra(
        job(L=L, method=method, N=60, operator=operator, model_params__order=order)
    )
    check(at_pi, f"heisenberg_periodic_L{L}_Sz_wave{L // 2}", 2)
    check(at_half, f"heisenberg_periodic_L{L}_Sz_wave{L // 4}", 2)
    assert (at_pi.k, at_half.k) == pytest.approx((np.pi, np.pi / 2))
    assert not np.iscomplexobj(at_pi.data["H2"]) or at_pi.data["cycles"][0]["time_grid"]["reversible"]
    assert np.iscomplexobj(at_half.data["H2"])


@pytest.mark.parametrize(("L", "N"), [(8, 100), slow(12, 150)])
def test_the_open_heisenberg_chain_has_the_exact_poles(method, L, N):
    operator = {"opname": "Sp", "k": ["pi", "pi/2"]}
    found = unsaved_spectra(job("heisenberg_open", L=L, method=method, N=N, operator=operator))
    for spectrum, l in zip(found, (L, L // 2), strict=True):
        check(spectrum, f"heisenberg_open_L{L}_Sz_sine{l}", 2)
        assert spectrum.k == pytest.approx(np.pi * l / (L + 1))
        if L == 8:
            assert spectrum.data["stop_reason"] == "exhausted"
            assert len(spectrum.data["W"]) <= 60


@pytest.mark.slow
def test_the_ring_of_16_has_the_poles_of_the_bethe_ansatz(method):
    (spectrum,) = unsaved_spectra(job(L=16, chi=256, method=method, N=60))
    np.testing.assert_allclose(
        spectrum.omega[spectrum.weight > 5e-3], ring_two_spinon_poles(16, 8), atol=1e-6
    )


@pytest.mark.slow
@each_method(default="evolve")
def test_the_spin_1_ring_has_the_exact_poles(method):
    (spectrum,) = unsaved_spectra(job("spin1_ring", method=method, N=60, operator={"opname": "Sz", "l": 4}))
    check(spectrum, "spin1_periodic_L8_Sz_wave4")


@pytest.mark.slow
@pytest.mark.parametrize(("opname", "name"), [("Cu", "c_up"), slow("Cdu", "cdag_up")])
@each_method(default="tangent")
def test_the_hubbard_chain_has_the_exact_poles(method, opname, name):
    found = unsaved_spectra(job("hubbard", method=method, N=200, operator={"opname": opname, "l": [2, 5]}))
    for spectrum, l in zip(found, (2, 5), strict=True):
        check(spectrum, f"hubbard_open_L6_{name}_sine{l}")


@pytest.mark.slow
def test_a_real_close_pair_stays_two_poles():
    case = REFERENCE["heisenberg_open_L20_Sz_sine20"]
    pair = (np.array(case["omega"]) > 0.6) & (np.array(case["omega"]) < 0.63)
    operator = {"opname": "Sz", "l": 20}
    parameters = job(
        "heisenberg_open", L=20, chi=48, method="tangent", operator=operator, krylov_params__refits=1
    )
    (spectrum,) = unsaved_spectra(parameters)
    mine = (spectrum.omega > 0.6) & (spectrum.omega < 0.63)
    assert pair.sum() == mine.sum() == 2
    np.testing.assert_allclose(spectrum.omega[mine], np.array(case["omega"])[pair], atol=1e-5)
    np.testing.assert_allclose(spectrum.weight[mine], np.array(case["weight"])[pair], rtol=1e-2)

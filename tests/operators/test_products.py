"""Products of operators, cross operators and operators that give zero agree with dense matrices."""

import numpy as np
from dense import Exact, Spins, mode, weighted
from jobs import assert_exact_run, job, spectra, unsaved_spectra
from marks import each_method


@each_method(default="evolve")
def test_the_dimer_operator_has_the_exact_poles_on_a_product_of_dimers(method):
    s = Spins(8)
    exact = Exact(s.chain() + 0.5 * s.chain(distance=2), s.sector(0))
    parts = [("Sz", "Sz", 1), ("Sp", "Sm", 0.5), ("Sm", "Sp", 0.5)]
    terms = [{"ops": [a, b], "offsets": [0, 1], "strength": strength} for a, b, strength in parts]
    dimer = weighted(mode(8, 7)[:7], [s.bond(j, j + 1) for j in range(7)])
    blocks = [{"terms": terms, "l": 7}, {"opname": "S+", "l": 4}]
    assert_exact_run(
        job("j1j2", L=8, method=method, operator=blocks), exact, [dimer, weighted(mode(8, 4), s.p)]
    )


@each_method(default="evolve")
def test_the_current_crosses_the_seam_of_a_folded_ring(method):
    s = Spins(8)
    terms = [
        {"ops": ["Sp", "Sm"], "offsets": [0, 1], "strength": "0.5j"},
        {"ops": ["Sm", "Sp"], "offsets": [0, 1], "strength": "-0.5j"},
    ]
    currents = [0.5j * (s.p[j] @ s.m[(j + 1) % 8] - s.m[j] @ s.p[(j + 1) % 8]) for j in range(8)]
    coefficients = np.random.default_rng(1).normal(size=8)
    blocks = [{"terms": terms, "l": 1}, {"opname": "Sz", "coefficients": coefficients.tolist()}]
    operators = [weighted(mode(8, 1, ring=True), currents), weighted(coefficients, s.z)]
    assert_exact_run(
        job(L=8, method=method, operator=blocks), Exact(s.chain(ring=True), s.sector(0)), operators
    )


@each_method(default="compress")
def test_cross_weights_are_exact(method):
    s = Spins(8)
    exact = Exact(s.chain(ring=True), s.sector(0))
    cross = [{"l": 3}, {"lat_idx": [5, 0]}, {"opname": "Sz", "l": 3}, {"coefficients": ["1j"] + [0] * 7}]
    (spectrum,) = unsaved_spectra(job(L=8, method=method, operator={"opname": "Sp", "l": 3, "cross": cross}))
    A = weighted(mode(8, 3, ring=True), s.p)
    others = [A, s.p[5], weighted(mode(8, 3, ring=True), s.z), 1j * s.p[0]]
    for B, found in zip(others, spectrum.data["cross_weight"], strict=True):
        omega, weight = exact.poles(A, B)
        np.testing.assert_allclose(
            found, weight[np.abs(omega - spectrum.omega[:, None]).argmin(axis=1)], atol=1e-7
        )


def test_a_null_vector_gives_an_empty_spectrum_and_says_why(method):
    operators = [
        {"opname": "Sz", "l": 0},
        {"opname": "Sp", "coefficients": [0] * 8},
        {"opname": "Sp Sp", "l": 1},
        {"terms": [{"ops": "Sz"}, {"ops": "Sz", "strength": -1}], "l": 1},
        {"opname": "Sp", "k": 0},
    ]
    found = spectra(job(L=8, method=method, operator=operators))
    for spectrum, operator in zip(found, operators, strict=True):
        assert spectrum.finished and spectrum.total_weight == 0, operator
        assert len(spectrum.omega) == len(spectrum.data["ritz_omega"]) == 0, operator
        assert "A|0> = 0" in spectrum.warnings[0], operator

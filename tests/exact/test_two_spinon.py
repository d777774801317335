"""The two-spinon structure factor of the infinite chain has its known values, bounds and sum rule."""

import numpy as np
import pytest

from tenpy_lanczos.exact import two_spinon_bounds, two_spinon_structure_factor


@pytest.mark.parametrize(
    ("k", "omega", "S"),
    [
        (np.pi, [0.05, 1.0, 3.1], [4.818106856580017, 0.15959710625012494, 0.007667389774834548]),
        (np.pi / 2, [1.58, 1.9, 2.2], [1.1340585189033974, 0.10474412096222613, 0.0186623832972039]),
    ],
)
def test_values_match_an_independent_quadrature(k, omega, S):
    # From a separate program's quadrature of the formula of Karbach et al.
    assert two_spinon_structure_factor(k, omega) == pytest.approx(S, rel=1e-9)


@pytest.mark.parametrize("k", [0.3, 2.0, np.pi, -1.0, 5.0])
def test_curve_holds_its_share_of_the_first_moment(k):
    lower, upper = two_spinon_bounds(k)
    nodes, weights = np.polynomial.legendre.leggauss(200)
    angle = np.pi / 4 * (nodes + 1)
    omega = lower + (upper - lower) * np.sin(angle) ** 2
    d_omega = (upper - lower) * np.sin(2 * angle) * np.pi / 4 * weights
    sum_rule = 2 / 3 * (np.log(2) - 0.25) * (1 - np.cos(k))
    moment = np.sum(omega * two_spinon_structure_factor(k, omega) * d_omega)
    assert moment / sum_rule == pytest.approx(0.7130, abs=1e-4)


def test_bounds_take_arrays():
    lower, upper = two_spinon_bounds([0, np.pi / 2, np.pi])
    assert lower == pytest.approx([0, np.pi / 2, 0])
    assert upper == pytest.approx([0, np.pi / np.sqrt(2), np.pi])


def test_map_is_positive_between_the_bounds_and_zero_elsewhere():
    k, omega = np.linspace(0, 2 * np.pi, 61)[:, None], np.linspace(-1, 4, 101)
    lower, upper = two_spinon_bounds(k)
    S = two_spinon_structure_factor(k, omega)
    assert np.array_equal(np.sign(S), (lower < omega) & (omega < upper))
    assert S[45, 60] == pytest.approx(two_spinon_structure_factor(k[45, 0], omega[60]))
    assert not two_spinon_structure_factor(1.0, two_spinon_bounds(1.0)).any()

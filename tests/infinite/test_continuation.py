"""From a series in time to lines, for spectra that are known."""

import numpy as np

from tenpy_lanczos.correlator.observables import Evolution, Resolvent
from tenpy_lanczos.correlator.uniform.continuation import continued

STEP, COUNT = 0.8, 30
T = STEP * np.arange(COUNT)
BAND = 2 + np.cos(np.pi * (np.arange(2000) + 0.5) / 2000)
OMEGA, WEIGHT = np.append(BAND, 0.3141), np.append(np.full(2000, 0.7 / 2000), 0.3)
"""A band whose edges diverge, and a line below it."""


def lines(noise):
    series = np.exp(-1j * np.outer(T, OMEGA)) @ WEIGHT + noise * np.random.default_rng(0).normal(
        size=COUNT
    ) * (T > 0)
    return continued(series[None], STEP, -1.5, max(noise, 1e-7), 512)


def test_an_isolated_line_keeps_its_frequency_and_its_weight():
    found = lines(0.0)
    n = np.argmin(np.abs(found.sharp[0] - 0.3141))
    np.testing.assert_allclose([found.sharp[0, n], found.on_sharp[0, n]], [0.3141, 0.3], atol=1e-5)


def test_the_continuation_beats_the_plain_sum_and_has_no_negative_weight():
    found, z = lines(1e-4).positive(COUNT), np.linspace(-1, 4, 200) + 0.1j
    exact = -(1 / (z[:, None] - OMEGA) @ WEIGHT).imag
    assert found.on_grid.min() >= 0 and found.on_sharp.min() >= 0
    assert np.exp(-0.1 * T[-1]) > 0.09  # This share of C(t) is left when the series ends.
    assert np.abs(-found.value(Resolvent(z))[0].imag - exact).max() < 0.005 * exact.max()
    np.testing.assert_allclose(
        found.value(Evolution(T))[0], np.exp(-1j * np.outer(T, OMEGA)) @ WEIGHT, atol=2e-3
    )

"""Weights are rescaled to a density, and the points that cannot be trusted are flagged."""

import json
from copy import copy
from dataclasses import replace

import numpy as np
import pytest
from dense import Exact, Spins, mode, weighted
from jobs import ROOT, job, unsaved_spectra

from tenpy_lanczos import rescale
from tenpy_lanczos.exact import ring_two_spinon_poles
from tenpy_lanczos.results.rescaling import intervals


def test_intervals_reach_halfway_to_the_neighbouring_poles():
    np.testing.assert_allclose(intervals(np.array([1.0, 2.0, 4.0, 5.0]), 0.25), [1.25, 1.5, 1.5])


def test_the_first_rescaled_weight_of_a_short_ring_is_that_of_exact_diagonalization():
    s = Spins(10)
    omega, weight = Exact(s.chain(ring=True), s.sector(0)).poles(weighted(mode(10, 5, ring=True), s.p))
    omega, weight = omega[weight > 0.01], weight[weight > 0.01]
    points = rescale(unsaved_spectra(job(L=10, chi=32, method="compress", N=20))[0])
    assert points.density[0] == pytest.approx(weight[0] / np.mean(omega[:2]), rel=1e-5)


@pytest.fixture(scope="module")
def ring_of_24():
    return unsaved_spectra(job(L=24, chi=160, method="tangent", N=50, krylov_params__refits=1))[0]


@pytest.mark.slow
@pytest.mark.xdist_group("ring_of_24")
def test_rescaled_weights_match_those_of_the_bethe_ansatz(ring_of_24):
    exact = json.loads((ROOT / "simulations" / "bethe_ring.json").read_text())["24 12"]
    omega, weight = np.array(exact["omega"]), 2 * np.array(exact["weight"])
    delta = [(omega[0] + omega[1]) / 2, *((omega[2:5] - omega[:3]) / 2)]
    points = rescale(ring_of_24.select(weight_cut=4e-3))  # above the poles of four spinons
    np.testing.assert_allclose(points.density[:4], weight[:4] / delta, rtol=0.01)
    assert points.trusted[:3].all()


@pytest.mark.slow
@pytest.mark.xdist_group("ring_of_24")
def test_missed_and_light_poles_are_flagged(ring_of_24):
    damaged = copy(ring_of_24)
    poles = damaged.findings.poles[np.arange(len(damaged.omega)) != 2]
    damaged.findings = replace(damaged.findings, poles=poles)
    lacking = rescale(damaged)
    assert ["missing" in doubt for doubt in lacking.doubts[:3]] == [False, True, True]
    crowded = ring_of_24.select(weight_cut=1e-4)
    (light,) = np.flatnonzero((crowded.weight < 1e-3) & (crowded.omega < 2.1))
    assert all("light" in doubt for doubt in rescale(crowded).doubts[light - 1 : light + 2])


@pytest.mark.slow
@pytest.mark.xdist_group("ring_of_24")
def test_a_refit_sharpens_the_poles(ring_of_24):
    first, refitted = ring_of_24.history()[-2:]
    assert (first.cycle, refitted.cycle) == (0, 1)

    def mean_distance(stage):
        """Average over all fragments of the pole, since one of them can hit it by chance."""
        distance = np.abs(stage.omega - ring_two_spinon_poles(24, 12)[3])
        return np.average(distance, weights=stage.weight * (distance < 0.1))

    assert mean_distance(refitted) < mean_distance(first) / 2

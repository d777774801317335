"""The Bethe ansatz gives the ground energy and the two-spinon poles of the Heisenberg ring."""

import itertools

import numpy as np
import pytest

from tenpy_lanczos.errors import InputError
from tenpy_lanczos.exact import ring_ground_energy, ring_two_spinon_poles, two_spinon_bounds


def diagonalize_ring(L):
    """Levels, eigenvectors and each site's S^z, in the sector of zero magnetization."""
    states = [s for s in itertools.product((-0.5, 0.5), repeat=L) if sum(s) == 0]
    index = {state: i for i, state in enumerate(states)}
    H = np.zeros((len(states), len(states)))
    for state, j in itertools.product(states, range(L)):
        swapped = list(state)
        swapped[j - 1], swapped[j] = state[j], state[j - 1]
        H[index[tuple(swapped)], index[state]] += 0.5  # S_i . S_j = swap / 2 - 1/4
    levels, vectors = np.linalg.eigh(H)
    return levels - L / 4, vectors, np.array(states)


@pytest.mark.parametrize("L", [2, 4, 6, 8, 10, 12])
def test_poles_are_the_heavy_poles_of_exact_diagonalization(L):
    levels, vectors, Sz = diagonalize_ring(L)
    assert ring_ground_energy(L) == pytest.approx(levels[0], abs=1e-12)
    for l in range(1, L):
        wave = np.exp(2j * np.pi * l * np.arange(L) / L)
        weights = np.abs(vectors.T @ (Sz @ wave * vectors[:, 0])) ** 2
        poles = ring_two_spinon_poles(L, l)
        matches = np.abs(levels - levels[0] - poles[:, None]) < 1e-10
        assert np.all(np.diff(poles) > 0)
        assert (matches @ weights).min() > weights[~matches.any(axis=0)].max()
        assert (matches @ weights).sum() > 0.99 * weights.sum()


def test_ring_of_16_matches_an_independent_solution():
    # From a separate Bethe-ansatz program, which also computed each state's form factor.
    assert ring_ground_energy(16) == pytest.approx(-7.142296360616781, abs=1e-12)
    assert ring_two_spinon_poles(16, 8)[:3] == pytest.approx(
        [0.27018968225032225, 1.39603058609951, 2.33429830266612], abs=1e-11
    )
    assert ring_two_spinon_poles(16, 4) == pytest.approx([1.6903306929446469, 2.0985676817858607], abs=1e-11)


def test_long_ring_approaches_the_infinite_chain():
    L, l = 300, 41
    assert ring_ground_energy(L) == pytest.approx(L * (0.25 - np.log(2)) - np.pi**2 / (12 * L), abs=1e-5)
    poles = ring_two_spinon_poles(L, l)
    assert len(poles) == 21
    assert poles[[0, -1]] == pytest.approx(two_spinon_bounds(2 * np.pi * l / L), abs=0.01)


def test_momentum_is_even_and_periodic():
    for l in (-3, 11, 17):
        assert np.array_equal(ring_two_spinon_poles(14, l), ring_two_spinon_poles(14, 3))
    assert ring_two_spinon_poles(14, 0).shape == (0,)


@pytest.mark.parametrize(("L", "l", "named"), [(7, 1, "L = 7"), (0, 1, "L = 0"), (8, 1.5, "l = 1.5")])
def test_impossible_rings_and_momenta_are_refused(L, l, named):
    with pytest.raises(InputError, match=named):
        ring_two_spinon_poles(L, l)

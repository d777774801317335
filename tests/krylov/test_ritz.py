"""Seeded properties of the matrix-level code."""

import numpy as np
import pytest

from tenpy_lanczos.krylov.basis import Basis
from tenpy_lanczos.krylov.ritz import reorthogonalize
from tenpy_lanczos.krylov.selection import levels, select, within_sum_rule

SEEDS = range(8)


def random_vectors(rng, dim, count, is_complex):
    f = rng.normal(size=(dim, count)) + (1j * rng.normal(size=(dim, count)) if is_complex else 0)
    return f / np.linalg.norm(f, axis=0)


def appendix(W):
    """The paper's recursion for S, with the conjugates that it drops."""
    S = np.zeros_like(W)
    for n in range(len(W)):
        column = -S[:, :n] @ (S[:, :n].conj().T @ W[:, n])
        column[n] = 1
        S[:, n] = column / np.sqrt((column.conj() @ W @ column).real)
    return S


def basis_of(f, energies, a=(), b=(1.0,)):
    W, H, H2 = (f.conj().T @ (energies[:, None] ** power * f) for power in range(3))
    return Basis(np.array(a), np.array(b), W, H, H2, scale=0.43, noise=1e-14 * energies.max() ** 2)


def noisy_lanczos(energies, weights, steps, noise, rng):
    """The recursion on a diagonal H, with an error in each step as truncation would make one."""
    f, a, b = [np.sqrt(weights / weights.sum())], [], [np.sqrt(weights.sum())]
    for n in range(steps):
        a.append(f[n] @ (energies * f[n]))
        following = (energies - a[n]) * f[n] - (b[n] * f[n - 1] if n else 0)
        following += noise * np.linalg.norm(following) * random_vectors(rng, len(energies), 1, False)[:, 0]
        b.append(np.linalg.norm(following))
        f.append(following / b[-1])
    return basis_of(np.array(f[:-1]).T, energies, a, b[:-1])


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("seed", SEEDS)
def test_reorthogonalization_is_the_appendix_recursion(seed, is_complex):
    f = random_vectors(np.random.default_rng(seed), 20, 12, is_complex)
    W = f.conj().T @ f
    np.testing.assert_allclose(reorthogonalize(W), appendix(W), atol=1e-10)


@pytest.mark.parametrize("distance", [0, 1e-12, 1e-8, 1e-6, 1e-4])
@pytest.mark.parametrize("seed", SEEDS)
def test_dependent_vectors_leave_the_poles_right(seed, distance):
    rng = np.random.default_rng(seed)
    energies, f = np.sort(rng.uniform(0, 4, 6)), random_vectors(rng, 6, 6, seed % 2)
    f = np.hstack([f[:, :3], f[:, :3] + distance * random_vectors(rng, 6, 3, seed % 2), f[:, 3:]])
    ritz = basis_of(f, energies).ritz()
    np.testing.assert_allclose(ritz.omega, energies, atol=1e-9)
    np.testing.assert_allclose(ritz.weight, np.abs(f[:, 0]) ** 2, atol=1e-9)


@pytest.mark.parametrize("distance", [1e-7, 1e-5, 1e-3, 1])
@pytest.mark.parametrize("seed", SEEDS)
def test_a_level_lies_within_the_root_of_each_residual(seed, distance):
    rng = np.random.default_rng(seed)
    energies, f = rng.uniform(0, 4, 14), random_vectors(rng, 14, 10, seed % 2)
    f[:, 5:] = f[:, :5] + distance * f[:, 5:]
    ritz = basis_of(f, energies).ritz()
    y = f @ ritz.coefficients
    dense = np.linalg.norm((energies[:, None] - ritz.omega) * y, axis=0) ** 2
    np.testing.assert_allclose(ritz.residual, dense, atol=1e-10 + ritz.residual_noise.max())
    assert np.all(np.abs(energies[:, None] - ritz.omega).min(axis=0) <= np.sqrt(ritz.residual))
    assert ritz.weight.sum() == pytest.approx(1, abs=1e-5)


def spinon_like(rng):
    energies = np.concatenate([[0.2, 1.0, 1.7, 2.2], rng.uniform(3, 9, 300)])
    return energies, np.concatenate([[1.5, 0.3, 0.1, 0.03], np.full(300, 1e-6)])


@pytest.mark.parametrize("seed", SEEDS)
def test_ghosts_of_the_tridiagonal_matrix_are_removed(seed):
    rng = np.random.default_rng(seed)
    energies, weights = spinon_like(rng)
    basis = noisy_lanczos(energies, weights, 60, 1e-3, rng)
    omega, weight = basis.tridiagonal()
    copies = np.abs(omega - 0.2) < 0.05
    assert copies.sum() > 1 and weight[copies].max() < 1.5 - 1e-3
    assert np.count_nonzero(np.abs(basis.ritz().omega - 0.2) < 0.05) == 1
    poles = select(basis, 1e-3, 0.1)
    np.testing.assert_allclose(poles.omega, energies[:4], atol=1e-5)
    np.testing.assert_allclose(poles.weight, weights[:4], atol=1e-5)


@pytest.mark.parametrize("noise", [0, 1e-2, 1e-1, 0.3])
@pytest.mark.parametrize("seed", SEEDS)
def test_no_weight_is_counted_twice(seed, noise):
    rng = np.random.default_rng(seed)
    energies, weights = np.sort(rng.uniform(0, 6, 200)), rng.exponential(size=200) ** 6
    weights /= weights.sum()
    basis = noisy_lanczos(energies, weights, 40, noise, rng)
    poles = select(basis, 1e-4, 1.0)
    overlaps = np.abs(poles.coefficients.conj() @ basis.W @ poles.coefficients.T) ** 2
    assert np.max(overlaps - np.eye(len(poles))) <= 0.05
    assert poles.weight.sum() < 1.1
    assert within_sum_rule(poles, 1.0).weight.sum() <= 1


def test_an_early_blend_gives_way_to_its_two_poles():
    rng = np.random.default_rng(0)
    energies, weights = spinon_like(rng)
    energies[1:3], weights[1:3] = [1.0, 1.008], [0.2, 0.1]
    basis = noisy_lanczos(energies, weights, 70, 1e-4, rng)
    assert np.count_nonzero(np.abs(levels(basis, 8).omega - 1) < 0.1) == 1
    poles = select(basis, 1e-3, 0.1)
    np.testing.assert_allclose(poles.omega, energies[:4], atol=1e-5)
    np.testing.assert_allclose(poles.weight, weights[:4], atol=1e-3)


def test_fragments_of_one_level_are_joined():
    """Two basis states, each with some weight far up, mix the level at 1 with a weightless one."""
    energies = np.array([1.0, 0.9, 4.0, 5.0])
    f = np.array([[1, 0, 0.03, 0], [0, 1, 0.03, 0.15]]).T
    f[:, 1] -= f[:, 0] * (f[:, 0] @ f[:, 1]) / (f[:, 0] @ f[:, 0])
    basis = basis_of(f / np.linalg.norm(f, axis=0), energies)
    assert basis.ritz().weight.min() > 0.05
    assert select(basis, 1e-3, 1.0).weight == pytest.approx([1.0])


def test_each_pole_comes_from_the_step_of_its_smallest_residual():
    rng = np.random.default_rng(3)
    basis = noisy_lanczos(*spinon_like(rng), 40, 0.05, rng)
    poles = select(basis, 1e-2, 0.1)
    for omega, residual in zip(poles.omega[:2], poles.residual, strict=False):
        stages = [basis.until(size).ritz() for size in range(1, 41)]
        assert residual <= min(r.residual[np.argmin(np.abs(r.omega - omega))] for r in stages) * (1 + 1e-9)


def test_a_very_light_level_is_kept_once_the_vectors_have_exhausted_their_space():
    omega, amplitude = np.array([0.0, 1.0, 2.5]), np.sqrt([0.5, 0.5, 1e-11])
    f = amplitude[:, None] * np.exp(-1j * np.outer(omega, np.arange(8)))
    ritz = basis_of(f, omega).ritz()
    np.testing.assert_allclose(ritz.omega[:2], omega[:2], atol=1e-13)
    np.testing.assert_allclose(ritz.weight, amplitude**2, rtol=1e-3)

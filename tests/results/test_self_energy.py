"""The self-energy of the impurity example agrees with Dyson's equation for an exact G."""

import numpy as np
import pytest
import yaml
from dense import fermions, hopping
from jobs import ROOT, simulate
from marks import slow

import models.impurity  # noqa: F401
from simulations.self_energy import impurity
from tenpy_lanczos import load

Z = np.array([0.1j, 0.5j, 3j, -1.3 + 0.1j, 0.2 + 0.1j, 2.0 + 0.1j])


def exact_green(U, epsilon, energies, couplings):
    """Return G and the occupation of the other spin, both averaged over the lowest level."""
    c = fermions(2 + 2 * len(energies))
    n = [a.T @ a for a in c]
    H = U * n[0] @ n[1] + sum(e * (n[2 * j] + n[2 * j + 1]) for j, e in enumerate([epsilon, *energies]))
    H = H + hopping(c, [(s, 2 * j + s, -V) for j, V in enumerate(couplings, 1) for s in (0, 1)])
    E, states = np.linalg.eigh(H.toarray())
    lowest, omega = states[:, E[0] + 1e-9 > E], E - E[0]
    added, removed = (np.mean((states.T @ A @ lowest) ** 2, axis=1) for A in (c[0].T, c[0]))
    G = (added / (Z[:, None] - omega) + removed / (Z[:, None] + omega)).sum(axis=1)
    return G, np.mean(np.diag(lowest.T @ n[1] @ lowest))


@pytest.mark.parametrize(
    "bath",
    [
        slow(([-0.8, 0.1, 0.9], [0.5, 0.3, 0.4])),
        ([-0.6, 0.7], [0.4, 0.5]),
        slow(([-0.9, -0.2, 0.3, 1.0], [0.4, 0.3, 0.3, 0.5])),
    ],
)
def test_the_self_energy_has_the_exact_value_sign_and_tail(bath):
    files = ROOT / "models" / "impurity.yml", ROOT / "simulations" / "self_energy.yml"
    parameters = {key: value for path in files for key, value in yaml.safe_load(path.read_text()).items()}
    (energies, couplings), U, epsilon = map(np.array, bath), 3.0, -1.2
    parameters["model_params"] |= {"energies": bath[0], "couplings": bath[1]}
    simulate(parameters | {"directory": None})
    output = load("self_energy.h5")
    G, n = exact_green(U, epsilon, energies, couplings)
    sigma = Z - epsilon - (couplings**2 / (Z[:, None] - energies)).sum(axis=1) - 1 / G
    found = impurity(output, U, Z)
    np.testing.assert_allclose(found.G, G, rtol=1e-3)
    np.testing.assert_allclose(found.sigma, sigma, rtol=1e-3)
    assert np.all(np.abs(found.sigma - sigma) <= 2 * found.sigma_error) and found.sigma_error.max() < 0.05
    assert np.all(impurity(output, U, np.linspace(-8, 8, 801) + 0.1j).sigma.imag < 0)
    (far,) = impurity(output, U, np.array([1e4j])).sigma
    assert (far - U * n) * 1e4j == pytest.approx(U**2 * n * (1 - n), rel=1e-3)

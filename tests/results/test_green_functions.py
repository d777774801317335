"""Green's functions of fermions agree with exact ones."""

import numpy as np
import pytest
from dense import Exact, fermions, filled, hopping
from jobs import ROOT, job, unsaved_spectra
from marks import each_method

from tenpy_lanczos import InputError, green_function, load
from tenpy_lanczos.cli import main

pytestmark = pytest.mark.filterwarnings('ignore:Invalid type for key "J"')  # TeNPy expects a real hopping


@each_method(default="tangent")
def test_the_green_function_of_an_anderson_impurity_is_exact(method, monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    files = [str(ROOT / "models" / "anderson.yml"), str(ROOT / "simulations" / "green_function.yml")]
    assert main([*files, "-i", "models.anderson", "-o", "krylov_params.method", method]) == 0
    found = load("results/green_function.h5").spectra
    c = fermions(8)
    up, down = c[:4], c[4:]
    H = sum(
        hopping(spin, [(0, 1, 0.5), (1, 2, 1.0), (2, 3, 1.0)]) - 0.8 * spin[0].T @ spin[0]
        for spin in (up, down)
    )
    exact = Exact(H + 2.0 * up[0].T @ up[0] @ down[0].T @ down[0], filled(up, 2) & filled(down, 2))
    z = np.array([*(1j * (2 * np.arange(-1, 4) + 1) * np.pi / 10), 0.7 + 0.05j])
    added = np.array([exact.states.T @ (a.T @ exact.ground) for a in up])
    removed = np.array([exact.states.T @ (a @ exact.ground) for a in up])
    G = np.einsum("in,zn,jn->zij", added, 1 / (z[:, None] - exact.omega), added)
    G += np.einsum("jn,zn,in->zij", removed, 1 / (z[:, None] + exact.omega), removed)
    np.testing.assert_allclose(green_function(found[:4], found[4:], z), G, atol=1e-6)
    with pytest.raises(InputError, match="not the adjoint"):
        green_function(found[:4], found[:3:-1], z)


def test_the_green_function_with_flux_is_not_symmetric():
    t = np.exp(0.3j)
    model = {"lattice": "Chain", "L": 6, "J": f"{t.real}+{t.imag}j", "V": 0.0, "mu": 0.0}
    model |= {"bc_x": "periodic", "bc_MPS": "finite", "conserve": "N"}
    blocks = [{"opname": name, "mps_idx": [0, 1], "cross": {"mps_idx": [0, 1]}} for name in ("Cd", "C")]
    parameters = job(method="tangent", operator=blocks, model_class="FermionModel", model_params=model)
    parameters["initial_state_params"]["product_state"] = [["full"], ["empty"]]
    found, h = unsaved_spectra(parameters), -t * np.roll(np.eye(6), 1, axis=1)
    G = np.linalg.inv((0.2 + 0.5j) * np.eye(6) - h - h.conj().T)[:2, :2]
    np.testing.assert_allclose(green_function(found[:2], found[2:], 0.2 + 0.5j), G, atol=1e-6)
    assert abs(G[0, 1] - G[1, 0]) > 0.01

"""The unit of energy and a factor of the operator change nothing but the scale of the results."""

import numpy as np
import pytest
import tenpy
from dense import Exact, Spins, mode, weighted
from jobs import job, unsaved_output
from marks import slow

from tenpy_lanczos.model.hamiltonian import Hamiltonian
from tenpy_lanczos.model.system import System, build_model
from tenpy_lanczos.tensors.convert import mps_from_tenpy

SUM = {"ground_state_params__thermal": "sum", "ground_state_params__sectors": "search"}
PURIFIED = SUM | {"ground_state_params__thermal": "purification"}
SU2 = {"krylov_params__symmetry": "SU2"}
OMEGA, ETA = np.linspace(-2, 4, 31), 0.3


def chain(J, L=4, factor=1.0, **more):
    couplings = {f"model_params__J{axis}": J for axis in "xyz"}
    operator = {"terms": [{"ops": ["Sz"], "strength": factor}], "l": L - 1}
    return job("heisenberg_open", L=L, operator=operator, **couplings, **more)


@pytest.mark.parametrize(
    ("J", "factor", "method", "T", "more"),
    [
        (1e14, 1e-30, "compress", 0, {}),
        (1e-25, 1e30, "tangent", 0, SU2),
        (1e-25, 1.0, "evolve", 1.0, PURIFIED),
        slow(1e30, 1e30, "evolve", 0, {}),
        slow(1e-29, 1e-30, "evolve", 0, SU2),
        slow(1e14, 1.0, "evolve", 1.0, PURIFIED | SU2),
        slow(1e14, 1.0, "tangent", 1.0, SUM),
        slow(1e-25, 1.0, "compress", 1.0, SUM),
    ],
)
def test_spectra_in_any_unit(J, factor, method, T, more):
    spins = Spins(4)
    exact = Exact(spins.chain())
    p = np.exp(-exact.omega / T) if T else 1.0 * (np.arange(16) == 0)
    weight = np.abs(exact.states.T @ weighted(mode(4, 3), spins.z) @ exact.states) ** 2 * p / p.sum()
    lines = np.subtract.outer(exact.omega, exact.omega)
    expected = [np.sum(weight * ETA / np.pi / ((omega - lines) ** 2 + ETA**2)) for omega in OMEGA]
    output = unsaved_output(
        chain(J, 4, factor, method=method, ground_state_params__temperature=T * J, **more)
    )
    found = output.spectra[0].broadened(J * OMEGA, J * ETA) * J / factor**2
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-6)
    assert not output.spectra[0].warnings


@pytest.mark.parametrize("J", [1e-25, 1e14])
@pytest.mark.parametrize(
    ("name", "couplings", "mean", "variance"),
    [
        ("SpinChain", ["Jx", "Jy", "Jz"], -1 / 4, 1 / 4),
        ("XXZChain", ["Jxx", "Jz"], -1 / 4, 1 / 4),
        slow("AKLTChain", ["J"], -1 / 3, 5 / 9),
    ],
)
def test_a_long_chain_keeps_all_its_terms(name, couplings, mean, variance, J):
    """In the Neel state, ``mean`` and ``variance`` are those of each of the 39 bonds."""
    model, _ = build_model({"model_class": name, "model_params": {"L": 40} | dict.fromkeys(couplings, J)})
    neel = mps_from_tenpy(tenpy.MPS.from_lat_product_state(model.lat, [["up"], ["down"]]))
    H = Hamiltonian.around(neel, System.of(model).hamiltonian)
    assert H.origin / J == pytest.approx(39 * mean, rel=1e-10)
    assert H.moments(neel)[1] / J**2 == pytest.approx(39 * variance, rel=1e-9)

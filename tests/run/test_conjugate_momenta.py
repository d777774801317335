"""Where H is real, the spectrum at -k follows from that at k by complex conjugation."""

import numpy as np
import pytest
from dense import Exact, Spins, mode, vector, weighted
from jobs import (
    assert_same,
    job,
    simulate,
    spectra,
    tiny,
    unsaved_spectra,
    vector_files,
)
from marks import slow

from tenpy_lanczos import load


@pytest.mark.slow
@pytest.mark.parametrize("method", ["tangent", slow("compress")])
def test_minus_k_is_what_its_own_recursion_gives_and_costs_nothing(method):
    def run(name, l, N=6):
        return spectra(tiny(method, N=N, operator={"opname": "Sp", "l": l}, output_filename=f"{name}.h5"))

    (alone,), _, (_, twin) = run("alone", 5), run("source", 3), run("both", [3, 5])
    assert vector_files("both").keys() == vector_files("source").keys()
    for key in "omega", "weight", "weight_error", "W", "H", "H2", "a", "b":
        np.testing.assert_allclose(twin.data[key], alone.data[key], atol=1e-7, err_msg=key)
    np.testing.assert_allclose(vector(twin.vector(2)), vector(alone.vector(2)), atol=1e-7)
    np.testing.assert_allclose(vector(twin.pole_state(0)), vector(alone.pole_state(0)), atol=1e-7)
    run("source", 3, N=8)
    run("source", [5, 3], N=8)
    run("both", [5, 3], N=8)
    assert_same("both.h5", "source.h5")


@pytest.mark.parametrize("symmetry", ["abelian", "SU2"])
def test_minus_k_is_right_for_an_imaginary_operator_and_for_a_cross_operator_added_later(symmetry):
    spins, changes = Spins(6), {"model_params__conserve": None, "model_params__order": "default"}
    changes |= {"krylov_params__symmetry": symmetry, "L": 6, "method": "tangent"}
    ground = vector(simulate(job(operator={"opname": "Sy", "l": [1, 5]}, **changes))["psi"])
    A = weighted(mode(6, 5, ring=True), spins.y)
    twin = load("out.h5").spectra[1]
    assert twin.data["conjugated"]
    np.testing.assert_allclose(vector(twin.vector(0)), A @ ground / np.linalg.norm(A @ ground), atol=1e-8)
    operators = [{"opname": "Sy", "l": 1}, {"opname": "Sy", "l": 5, "cross": {"mps_idx": 2}}]
    omega, weight = Exact(spins.chain(ring=True)).poles(A, spins.y[2])
    assert spectra(job(operator=operators, **changes))[1].green(2j, 0) == pytest.approx(
        np.sum(weight / (2j - omega))
    )


def test_a_complex_hamiltonian_tells_k_from_minus_k():
    plus, minus = unsaved_spectra(job(L=6, operator={"opname": "Sp", "l": [1, 5]}, model_params__muJ=0.3))
    assert abs(plus.omega[np.argmax(plus.weight)] - minus.omega[np.argmax(minus.weight)]) > 0.05

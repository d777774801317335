"""Standing waves, and -k from k."""

from pathlib import Path

import numpy as np
import pytest
from dense import Exact, Spins, mode, vector, weighted
from jobs import (
    REFERENCE,
    assert_poles,
    assert_same,
    command_line,
    job,
    simulate,
    spectra,
    truncated,
    vector_files,
)

from tenpy_lanczos import load

FERMIONS = {
    "model_class": "FermionModel",
    "model_params": {"lattice": "Chain", "L": 8, "bc_x": "periodic", "order": "folded"},
    "initial_state_params__product_state": [["full"], ["empty"]],
    "operator__opname": "Cd",
}


@pytest.mark.parametrize("symmetry", ["abelian", "SU2"])
def test_standing_waves_are_real_and_have_the_same_spectra(method, symmetry):
    operator = {"opname": "Sz", "l": [2, 4, 6], "wave": "standing"}
    for spectrum in spectra(job(L=8, method=method, operator=operator, krylov_params__symmetry=symmetry)):
        l = spectrum.data["l"]
        case = REFERENCE[f"heisenberg_periodic_L8_Sz_wave{min(l, 8 - l)}"]
        assert spectrum.data["conjugated"] == (l == 6)
        assert_poles(spectrum, case["omega"], case["weight"])
        assert not np.iscomplexobj(spectrum.data["H2"])


@pytest.mark.parametrize("l", [0, 1, 3])
def test_a_standing_wave_is_the_cosine_also_without_translation_symmetry(l):
    spins, fields = Spins(6), [0.3, -0.1, 0.0, 0.2, -0.5, 0.1]
    exact = Exact(spins.chain(ring=True) - weighted(fields, spins.z), spins.sector(0))
    c = np.cos(2 * np.pi * l / 6 * np.arange(1, 7)) * np.sqrt((2 if l == 1 else 1) / 6)
    operator = {"opname": "Sp", "l": l, "wave": "standing"}
    (spectrum,) = spectra(job(L=6, operator=operator, model_params__hz=fields))
    assert_poles(spectrum, *exact.poles(weighted(c, spins.p)))


@pytest.mark.parametrize(
    ("changes", "suggested"),
    [
        ({}, True),
        ({"operator__l": 4}, False),
        ({"model_params__Jz": [1.0] * 7 + [0.9]}, False),
        ({"model_params__Jx": [1.0, 0.9] * 4, "model_params__Jy": [1.0, 0.9] * 4}, False),
        ({"model_params__muJ": 0.1}, False),
        ({"model_params__Jx": [1.0] * 7 + [-1.0], "model_params__Jy": [1.0] * 7 + [-1.0]}, False),
        (FERMIONS | {"model_params__V": 0.5}, True),
        (FERMIONS | {"model_params__J": [1.0] * 7 + [-1.0]}, False),
    ],
)
def test_the_log_suggests_them_where_they_are_exact(changes, suggested):
    parameters = job(L=8, N=2, operator={"opname": "Sp", "l": 1}, krylov_params__check=False, **changes)
    assert command_line(parameters) == 0
    assert ("wave: standing" in Path("out.log").read_text()) == suggested


@pytest.mark.parametrize("place", [{"l": 1}, {"mps_idx": 1}])
def test_they_need_a_momentum_on_a_ring(place, capsys):
    assert command_line(job("heisenberg_open", operator={"opname": "Sp", "wave": "standing"} | place)) == 2
    assert "operator.wave" in capsys.readouterr().err


def test_minus_k_is_what_its_own_recursion_gives_and_costs_nothing(method):
    def run(name, l, **more):
        return spectra(
            truncated(method, operator={"opname": "Sp", "l": l}, output_filename=f"{name}.h5", **more)
        )

    (alone,), _, (_, twin) = run("alone", 7), run("source", 3), run("both", [3, 7])
    assert vector_files("both").keys() == vector_files("source").keys()
    for key in "omega", "weight", "weight_error", "W", "H", "H2", "a", "b":
        np.testing.assert_allclose(twin.data[key], alone.data[key], atol=1e-7, err_msg=key)
    np.testing.assert_allclose(vector(twin.vector(2)), vector(alone.vector(2)), atol=1e-7)
    np.testing.assert_allclose(vector(twin.pole_state(0)), vector(alone.pole_state(0)), atol=1e-7)
    run("source", 3, N=16)
    run("source", [7, 3], N=16)
    run("both", [7, 3], N=16)
    assert_same("both.h5", "source.h5")


@pytest.mark.parametrize("symmetry", ["abelian", "SU2"])
def test_an_imaginary_operator_at_minus_k_and_a_later_cross_operator(symmetry):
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
    plus, minus = spectra(job(L=6, operator={"opname": "Sp", "l": [1, 5]}, model_params__muJ=0.3))
    assert abs(plus.omega[np.argmax(plus.weight)] - minus.omega[np.argmax(minus.weight)]) > 0.05

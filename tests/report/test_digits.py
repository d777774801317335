"""A run in joules or hertz goes as one with J = 1 does, and prints as many digits."""

import re

import numpy as np
import pytest
from dense import Exact, Spins
from jobs import command_line, job, simulate
from marks import slow


def chain(J, L, **more):
    couplings = {f"model_params__J{axis}": J for axis in "xyz"}
    return job("heisenberg_open", L=L, operator={"opname": "Sz", "l": L - 1}, **couplings, **more)


@pytest.mark.parametrize("J", [1e-25, slow(1e14)])
def test_the_table_has_its_digits_in_any_unit(J, capsys):
    assert command_line(chain(J, 4)) == 0
    said, exact = capsys.readouterr().out, Exact(Spins(4).chain())
    energies = re.findall(r"E0? = ([-+.\de]+)", said)
    assert len(energies) > 1 and max(map(len, energies)) < 22
    np.testing.assert_allclose(np.array(energies, float) / J, exact.energy, rtol=1e-7)
    omega = re.search(r"^ +1 +(\S+)", said, re.MULTILINE)[1]
    assert len(omega) < 16 and np.abs(float(omega) / J - exact.omega).min() < 1e-8


@pytest.mark.parametrize("J", [1e-25, slow(1e14)])
def test_tenpys_lanczos_solver_finds_the_ground_state_in_any_unit(J):
    options = {"algorithm_params__max_N_for_ED": 0, "algorithm_params__max_E_err": 1e-10}
    results = simulate(chain(J, 6, N=2, output_filename=None, **options))
    assert results["sweep_stats"]["E"][-1] / J == pytest.approx(Exact(Spins(6).chain()).energy, abs=1e-10)
    assert len(results["sweep_stats"]["E"]) < 10

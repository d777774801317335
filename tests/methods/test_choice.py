"""``method: auto`` takes the method that suits the job, says so, and keeps it."""

from pathlib import Path

import pytest
from jobs import assert_ring_of_8, command_line, job, ring_of_8

from tenpy_lanczos import load
from tenpy_lanczos.methods.choice import choose_method
from tenpy_lanczos.model.system import System, build_model
from tenpy_lanczos.operators.requests import requests
from tenpy_lanczos.parameters.checked import Parameters

MAP = {"opname": "Sz", "k": [0, "pi"], "origin": "center"}
CURVE = {"krylov_params__converge": {"eta": 0.1}}


@pytest.mark.parametrize(
    ("method", "changes"),
    [
        ("tangent", CURVE | {"L": 12}),
        ("tangent", CURVE | {"L": 32}),
        ("evolve", CURVE | {"L": 32, "operator": MAP}),
        ("tangent", {}),
        ("tangent", {"krylov_params__converge": {"beta": 100}}),
        ("tangent", {"krylov_params__converge": {"eta": 0.005}}),
        ("tangent", CURVE | {"model_params__hz": [100.0] + [0.0] * 39}),
        ("evolve", CURVE),
        ("evolve", CURVE | {"model_params__D": 1000.0}),
        ("evolve", {"operator": MAP}),
        ("evolve", {"L": 8, "ground_state_params": {"temperature": 1.0, "thermal": "purification"}}),
    ],
)
def test_the_rules(method, changes):
    parameters = Parameters.read(job("heisenberg_open", **{"L": 40, "method": "auto"} | changes))
    system = System.of(build_model(parameters.given)[0])
    asked = requests(parameters.settings.operator, system.lat)
    assert choose_method(system, parameters.settings, asked).name == method


def test_the_log_says_why_and_a_run_that_continues_keeps_its_method():
    assert command_line(job(L=4, method="auto", N=4, krylov_params__time_step=0.5)) == 0
    assert "auto takes evolve, since a time_step is given" in Path("out.log").read_text()
    assert command_line(ring_of_8(method="compress", N=4, output_filename="other.h5")) == 0
    assert command_line(ring_of_8(method="auto", output_filename="other.h5")) == 0
    assert load("other.h5").spectra[0].data["method"] == "compress"
    assert_ring_of_8("other.h5")

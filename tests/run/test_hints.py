"""The log suggests a cheaper way to the same spectrum where there is one."""

from pathlib import Path

import pytest
from jobs import (
    command_line,
    job,
)
from marks import slow

FERMIONS = {
    "model_class": "FermionModel",
    "model_params": {"lattice": "Chain", "L": 8, "bc_x": "periodic", "order": "folded"},
    "initial_state_params__product_state": [["full"], ["empty"]],
    "operator__opname": "Cd",
}


@pytest.mark.parametrize(
    ("changes", "suggested"),
    [
        ({}, True),
        slow({"operator__l": 4}, False),
        ({"model_params__Jz": [1.0] * 7 + [0.9]}, False),
        slow({"model_params__Jx": [1.0, 0.9] * 4, "model_params__Jy": [1.0, 0.9] * 4}, False),
        slow({"model_params__muJ": 0.1}, False),
        slow({"model_params__Jx": [1.0] * 7 + [-1.0], "model_params__Jy": [1.0] * 7 + [-1.0]}, False),
        slow(FERMIONS | {"model_params__V": 0.5}, True),
        slow(FERMIONS | {"model_params__J": [1.0] * 7 + [-1.0]}, False),
    ],
)
def test_the_log_suggests_standing_waves_where_they_are_exact(changes, suggested):
    parameters = job(L=8, N=2, operator={"opname": "Sp", "l": 1}, krylov_params__check=False, **changes)
    assert command_line(parameters) == 0
    assert ("wave: standing" in Path("out.log").read_text()) == suggested

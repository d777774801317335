"""A ground state from an earlier run of TeNPy replaces DMRG, if it belongs to the model."""

import os
import shutil
from pathlib import Path

import pytest
import tenpy
from jobs import (
    assert_ring_of_8,
    changed,
    command_line,
    ring_of_8,
    simulate,
)

from tenpy_lanczos import load
from tenpy_lanczos.cli import main

pytestmark = pytest.mark.xdist_group("earlier_run")


@pytest.fixture(scope="module")
def ground_state_file(tmp_path_factory):
    path = str(tmp_path_factory.mktemp("earlier") / "gs.h5")
    parameters = {
        key: value for key, value in ring_of_8().items() if key not in ("operator", "krylov_params")
    }
    more = {"output_filename": path, "algorithm_params.mixer": True, "algorithm_params.max_E_err": 1e-13}
    tenpy.run_simulation("GroundStateSearch", {"setup_logging": False}, **changed(parameters, more))
    return path


@pytest.fixture
def earlier_run(ground_state_file):
    shutil.copy(ground_state_file, "gs.h5")


def test_an_earlier_ground_state_replaces_dmrg(earlier_run):
    parameters = ring_of_8(ground_state_filename="gs.h5")
    del parameters["initial_state_params"], parameters["algorithm_params"]
    assert "sweep_stats" not in simulate(parameters)
    assert_ring_of_8()
    assert load("out.h5").spectra[0].data["chi_max"] == 64
    other_sector = {"method": "lat_product_state", "product_state": [["up"]]}
    assert command_line(parameters | {"initial_state_params": other_sector}) == 2
    os.remove("gs.h5")
    assert main(["--resume", "out.h5", "-o", "operator.k", "['pi', 'pi/2']"]) == 0


@pytest.mark.parametrize(
    "change",
    [
        {"model_params.Jz": 1.0001},
        {"model_params.L": 10},
        {"model_params.order": "default"},
        {"model_params.conserve": "parity"},
        {"initial_state_params.product_state": [["up"], ["up"], ["up"], ["down"]]},
        {"ground_state_filename": "absent.h5"},
        {"ground_state_filename": "job.yml"},
        {"output_filename": "gs.h5", "overwrite_output": True},
    ],
)
def test_a_ground_state_of_another_model_is_refused(earlier_run, change, capsys):
    assert command_line(changed(ring_of_8(ground_state_filename="gs.h5"), change)) == 2
    assert "ground_state_filename" in capsys.readouterr().err and not Path("out.h5").exists()

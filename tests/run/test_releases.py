"""The outputs that releases wrote. They must never be written again.

Most hold S+(pi) and S+(pi/2) on the ring of 8. The maps and the purifications are of short open chains.
Those of infinite systems are of gapped chains.
"""

import shutil

import h5py
import numpy as np
import pytest
from jobs import AT_ONCE, DATA, command_line, job, spectra, vector_files
from tenpy.tools import hdf5_io

from tenpy_lanczos import load
from tenpy_lanczos.cli import main

NAMES = sorted(path.stem for path in DATA.glob("format_*/*.h5"))
OTHER_JOBS = [name for name in NAMES if name.startswith(("converge", "thermal", "map", "cooling", "purif"))]
INFINITE = [name for name in NAMES if name.startswith("infinite")]
TO_THE_END = ["-o", "run_params.max_hours", "None"]


def opened(name):
    (original,) = DATA.glob(f"format_*/{name}.h5")
    shutil.copy(original, ".")
    if original.with_suffix(".vectors").exists():
        shutil.copytree(original.with_suffix(".vectors"), f"{name}.vectors")
    files, finished = vector_files(name), "unfinished" not in name
    assert hdf5_io.load(original.name)["finished_run"] == load(original.name).finished == finished
    assert main(["show", original.name]) == 0
    return original.name, files


@pytest.mark.parametrize("name", [name for name in NAMES if name not in OTHER_JOBS + INFINITE])
def test_outputs_of_every_release_open_resume_and_extend(name):
    output, files = opened(name)
    assert main(["--resume", output, *TO_THE_END]) == 0
    assert files.items() <= vector_files(name).items()
    assert main(["--resume", output, "-o", "krylov_params.N_steps", "20"]) == 0
    at_pi, at_half = load(output).spectra
    for spectrum, exact in (at_pi, 0.5226743450925988), (at_half, 1.796455729218714):
        assert abs(spectrum.omega[0] - exact) <= spectrum.error_bound[0] < (0.3 if "refit" in name else 1e-5)
    share = abs(at_pi.vector(0).overlap(at_pi.pole_state(0))) ** 2
    assert share == pytest.approx(at_pi.weight[0] / at_pi.data["captured_weight"])


@pytest.mark.parametrize("name", OTHER_JOBS)
def test_stages_temperatures_and_maps_of_every_release_end_as_a_new_run_does(name):
    (output, _), omega = opened(name), np.linspace(-1, 4, 100)
    assert main(["--resume", output, *TO_THE_END]) == 0
    afresh = spectra(hdf5_io.load(output)["simulation_parameters"] | {"output_filename": "new.h5"})
    for old, new in zip(load(output).spectra, afresh, strict=True):
        curve = new.broadened(omega, 0.1)
        np.testing.assert_allclose(old.broadened(omega, 0.1), curve, atol=1e-3 * curve.max() + 1e-12)


@pytest.mark.parametrize("name", INFINITE)
def test_infinite_systems_of_every_release_go_on_to_the_curves_of_a_new_run(name):
    (output, files), omega = opened(name), np.linspace(-8, 8, 100)
    assert main(["--resume", output, *TO_THE_END]) == 0
    assert main(["--resume", output, "-o", "krylov_params.N_steps", "9"]) == 0
    assert files.items() <= vector_files(name).items()
    afresh = spectra(hdf5_io.load(output)["simulation_parameters"] | {"output_filename": "new.h5"})
    for old, new in zip(load(output).spectra, afresh, strict=True):
        curve = new.broadened(omega, 1.0)
        np.testing.assert_allclose(old.broadened(omega, 1.0), curve, atol=5e-3 * curve.max())


def test_a_k_that_stood_for_a_sine_mode_goes_on_as_that():
    parameters = job("heisenberg_open", L=4, operator={"opname": "Sp", "l": [1, 4]})
    assert command_line(parameters, *AT_ONCE) == 75
    with h5py.File("out.h5", "r+") as file:  # Format 3 made the same of these momenta.
        del file["format_version"], file["simulation_parameters/operator"]
        hdf5_io.save_to_hdf5(file, 3, "format_version")
        hdf5_io.save_to_hdf5(file, {"opname": "Sp", "k": [0, "3pi/2"]}, "simulation_parameters/operator")
    assert main(["--resume", "out.h5", *TO_THE_END]) == main(["--resume", "out.h5"]) == 0
    assert [spectrum.label for spectrum in load("out.h5").spectra] == ["Sp l=1", "Sp l=4"]

"""These functions write the parameters of small runs, start the runs and compare their outputs."""

import atexit
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import tenpy
import yaml

import tenpy_lanczos
from tenpy_lanczos.cli import main
from tenpy_lanczos.parameters.nesting import assign
from tenpy_lanczos.run.checkpoints import Checkpoints

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT / "tests" / "data"
REFERENCE = json.loads((DATA / "exact_diagonalization.json").read_text())
LOOSE = {"spectrum_params__residual_cut": 10.0}
COMMAND = [sys.executable, "-m", "tenpy_lanczos"]
AT_ONCE = ["-o", "run_params.max_hours", "0"]


def changed(parameters, changes):
    parameters = yaml.unsafe_load(yaml.dump(parameters))
    for key, value in changes.items():
        assign(parameters, key, value)
    return parameters


def job(model="heisenberg_ring", *, L=None, chi=256, operator=None, method="compress", N=100, **more):
    """Return the parameters of a job on a model in models/. In ``more``, two underscores stand for a dot."""
    parameters = yaml.safe_load((ROOT / "models" / f"{model}.yml").read_text())
    parameters |= {
        "algorithm_params": {"trunc_params": {"chi_max": chi}},
        "operator": operator or {"opname": "Sp", "k": "pi"},
        "krylov_params": {"method": method, "N_steps": N},
        "output_filename": "out.h5",
    }
    sizes = {"model_params.L": L} if L else {}
    return changed(parameters, sizes | {key.replace("__", "."): value for key, value in more.items()})


def truncated(method, **more):
    """In this small job the truncation matters, and so does every rounding error."""
    return job(**{"L": 10, "chi": 8, "method": method, "N": 12, "krylov_params__refits": 1} | more | LOOSE)


def tiny(method, **more):
    """This job is truncated too, but has only 8 sites. It serves tests that run it several times."""
    return truncated(method, **{"L": 8, "chi": 6} | more)


def simulate(parameters):
    return tenpy.run_simulation("LanczosSimulation", {"setup_logging": False}, **parameters)


def spectra(parameters):
    simulate(parameters)
    return tenpy_lanczos.load(parameters["output_filename"]).spectra


def unsaved_results(parameters):
    """Run the job without a file, which saves the time to lay out an MPS in HDF5, and keeps no vectors."""
    return simulate({k: v for k, v in parameters.items() if k != "output_filename"})


def unsaved_output(parameters):
    return tenpy_lanczos.load(unsaved_results(parameters))


def unsaved_spectra(parameters):
    return unsaved_output(parameters).spectra


def write(parameters, name="job.yml"):
    Path(name).write_text(yaml.safe_dump(parameters))
    return name


def command_line(parameters, *flags):
    """Run the command in this process, and return its exit status."""
    return main([write(parameters), *flags])


def start(arguments, launcher=(), **kwargs):
    """Start the command as a process of its own, with its output in the file 'said'."""
    with open("said", "a") as said:
        environment = os.environ | {"OMP_NUM_THREADS": "1"}
        command = [*launcher, *COMMAND, *arguments]
        return subprocess.Popen(command, stdout=said, stderr=said, env=environment, **kwargs)


def wait_for(condition, process):
    deadline = time.time() + 300
    while not condition():
        assert process.poll() is None, Path("said").read_text()
        assert time.time() < deadline
        time.sleep(0.005)


def vector_files(stem="out"):
    """Map the name of each stored vector to the inode and the time of its file."""
    return {p.name: (p.stat().st_ino, p.stat().st_mtime_ns) for p in Path(f"{stem}.vectors").glob("*.np?")}


def assert_same(first, second):
    """Two outputs hold the same finished spectra."""
    first, second = tenpy_lanczos.load(first), tenpy_lanczos.load(second)
    assert first.finished and second.finished
    for a, b in zip(first.spectra, second.spectra, strict=True):
        assert len(a.omega) and a.label == b.label
        for key in (
            "omega",
            "weight",
            "residual",
            "ritz_omega",
            "ritz_weight",
            "cross_weight",
            "weight_error",
        ):
            np.testing.assert_allclose(a.data[key], b.data[key], rtol=0, atol=1e-8, err_msg=key)


def assert_poles(spectrum, omega, weight, above=1e-3):
    """Every exact pole of weight ``above`` is found to 1e-8, its weight to 1e-6, and no other pole is."""
    omega, weight = np.array(omega), np.array(weight)
    assert (weight > above).any()
    mine = spectrum.weight > above
    np.testing.assert_allclose(spectrum.omega[mine], omega[weight > above], rtol=0, atol=1e-8)
    np.testing.assert_allclose(spectrum.weight[mine], weight[weight > above], rtol=0, atol=1e-6)


def assert_exact_run(parameters, exact, operators):
    """Run the job, compare its energy and its spectra with the dense ones, and return the spectra."""
    output = unsaved_output(parameters)
    assert output.energy == pytest.approx(exact.energy, abs=1e-9)
    for spectrum, A in zip(output.spectra, operators, strict=True):
        assert_poles(spectrum, *exact.poles(A))
        assert spectrum.total_weight == pytest.approx(np.linalg.norm(A @ exact.ground) ** 2, abs=1e-7)
    return output.spectra


@cache
def _folder_of_straight_run(parameters_as_text):
    """The folder lasts as long as this process."""
    folder = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, folder)
    simulate(yaml.safe_load(parameters_as_text) | {"output_filename": f"{folder}/straight.h5"})
    return folder


def straight(parameters):
    """Put the output of an uninterrupted serial run into the current folder, and return its name.

    Tests that ask for the same parameters get copies of one run.
    """
    serial = {key: value for key, value in parameters.items() if key != "run_params"}
    shutil.copytree(_folder_of_straight_run(yaml.safe_dump(serial)), ".", dirs_exist_ok=True)
    return "straight.h5"


def unfinished(parameters):
    """Run the job until its first spectrum has eight vectors."""

    def stop_at_eight(checkpoints):
        spectra = checkpoints.content()["spectra"]
        if spectra and len(spectra[0]["b"]) >= 8:
            raise tenpy_lanczos.RunStopped

    with pytest.MonkeyPatch.context() as patch, pytest.raises(tenpy_lanczos.RunStopped):
        patch.setattr(Checkpoints, "stop_or_save_if_due", stop_at_eight)
        simulate(parameters)


def assert_ring_of_8(name="out.h5"):
    case = REFERENCE["heisenberg_periodic_L8_Sz_wave4"]
    assert_poles(tenpy_lanczos.load(name).spectra[0], case["omega"], 2 * np.array(case["weight"]))


def ring_of_8(**more):
    return job(**{"L": 8, "chi": 64, "N": 10} | more)

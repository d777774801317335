"""Nothing in a file runs because a run finds it, and nothing in our own outputs is lost for that."""

import math
import os
import pickle
import shutil
import sys
import warnings
from abc import ABC
from datetime import timedelta
from pathlib import Path

import h5py
import numpy as np
import pytest
import tenpy
from jobs import AT_ONCE, DATA, command_line, job, simulate, straight, write
from marks import slow
from tenpy.tools import hdf5_io

from tenpy_lanczos import InputError, LanczosSimulation, RunStopped, load
from tenpy_lanczos.cli import main
from tenpy_lanczos.storage.hdf5 import Unloaded
from tenpy_lanczos.storage.output import Untrusted, read_checkpoint, read_trusted

pytestmark = pytest.mark.filterwarnings("ignore:Hdf5Saver")
MARK = "import os\nos.mkdir('RAN')\ndef f(*args, **kwargs): pass\n"


def small(**more):
    return job("heisenberg_open", L=4, chi=4, N=4, operator={"opname": "Sz", "l": 3}, **more)


@pytest.fixture(autouse=True)
def nothing_runs(own_folder_and_log, monkeypatch):
    """The module ``marking`` could be imported, and it and every planted call would make the folder RAN."""
    Path("marking.py").write_text(MARK)
    monkeypatch.syspath_prepend(Path.cwd())
    yield
    assert not Path("RAN").exists() and "marking" not in sys.modules


class Call:
    def __reduce__(self):
        return os.mkdir, ("RAN",)


def plant(name, path, kind="call"):
    with h5py.File(name, "a") as file:
        file.pop(path, None)
        saver = hdf5_io.Hdf5Saver(file)
        if kind == "call":
            saver.save(Call(), path)
        elif kind == "packed":
            saver.save_reduce(pickle.loads, (np.frombuffer(pickle.dumps(Call()), np.uint8),), path=path)
        elif kind == "setter":
            saver.save_reduce(slice, (1,), state=1, obj=object(), path=path)
            saver.save(os.mkdir, f"{path}/state_setter")
        elif kind == "link":
            plant("other.h5", "value")
            file[path] = h5py.ExternalLink("other.h5", "value")
        elif kind == "external":
            file.create_dataset(path, (4,), "u1", external="marking.py").attrs["type"] = "array"
        else:
            file.create_group(path).attrs.update({"type": kind, "module": "marking", "class": "f"})


def own_output(name="out.h5"):
    shutil.move(straight(small()), name)
    shutil.move("straight.vectors", Path(name).with_suffix(".vectors"))


@pytest.mark.parametrize("kind", ["call", "packed", "setter", "link", "external", "instance", "function"])
@pytest.mark.parametrize("path", ["lanczos", "resume_data/psi/tensors/0/dtype"])
def test_what_a_run_needs_must_be_trusted(path, kind):
    own_output()
    plant("out.h5", path, kind)
    with pytest.raises(Untrusted, match="could run code"):
        read_trusted(Path("out.h5"), [path.partition("/")[0]])


def test_a_run_passes_foreign_files_by():
    plant("out.h5", "lanczos")
    plant("out_1.h5", "format_version", "instance")
    hdf5_io.save({"lanczos": 3, "format_version": 1}, "out_2.h5")
    with h5py.File("out_7.h5", "w") as file:
        file["lanczos"] = 1.0
    before = {path: path.read_bytes() for path in Path().glob("*.h5")}
    assert command_line(small()) == 0 and load("out_3.h5").finished
    assert all(main(["--resume", str(path)]) == 2 and path.read_bytes() == before[path] for path in before)


@pytest.mark.parametrize(
    "path", ["psi/sites/0/leg", *map(slow, ["psi", "measurements/entropy", "spectra/0"])]
)
def test_a_valid_header_does_not_vouch_for_the_rest(path, capsys):
    own_output()
    plant("out.h5", path)
    before = Path("out.h5").read_bytes()
    assert main(["--resume", "out.h5"]) == 2 and "mkdir" in capsys.readouterr().err
    assert command_line(small(overwrite_output=True)) == 0 and load("out_1.h5").finished
    assert Path("out.h5").read_bytes() == before


def test_vectors_and_ground_states_run_nothing():
    own_output()
    plant("out.h5", "resume_data/psi/sites/0")
    plant("out.h5", "psi/sites/0")
    with pytest.raises(InputError, match="could run code"):
        load("out.h5").spectra[0].vector(0)
    with pytest.raises(InputError, match="could run code"):
        simulate(small(ground_state_filename="out.h5", output_filename="next.h5"))


CALLING_PARAMETERS = [
    {"post_processing": [["marking", "f"]]},
    {"ground_state_params": {"temperature": 1}, "initial_state_params": {"filename": "a.pkl"}},
    {"connect_measurements": [["os", "wrap mkdir", {"path": "RAN"}]]},
    {"connect_measurements": [[__name__, "wrap os.mkdir", {"path": "RAN"}]]},
    {"connect_measurements": [["simulation_method", "wrap from_saved_checkpoint", {"filename": "a.pkl"}]]},
    {"connect_algorithm_checkpoint": [["tenpy.tools.hdf5_io", "load"]]},
    {"log_params": {"dict_config": {"version": 1, "filters": {"f": {"()": "os.mkdir", "path": "RAN"}}}}},
    {"sequential": {"recursive_keys": ["post_processing"], "value_lists": [[[], [["marking", "f"]]]]}},
    {"model_params": {"field": os.mkdir}},
    {"model_params": {"field": Call()}},
]


def checkpoint_with(parameters):
    hdf5_io.save({"format_version": 3, "lanczos": {}, "simulation_parameters": parameters}, "out.h5")
    return Path("out.h5")


@pytest.mark.parametrize("parameters", CALLING_PARAMETERS)
def test_stored_parameters_call_nothing(parameters, capsys):
    with pytest.raises(Untrusted, match="parameter file"):
        LanczosSimulation.from_saved_checkpoint(checkpoint_with(parameters))
    assert main(["--resume", "out.h5"]) == 2 and "could run code" in capsys.readouterr().err


class OwnSite(tenpy.SpinHalfSite):
    def __init__(self):
        super().__init__()
        self.notes = timedelta(1)


class OwnModel(tenpy.SpinModel):
    def init_sites(self, model_params):
        return OwnSite()


class OwnResult(ABC):  # noqa: B024
    def __init__(self, value):
        self.value = value


def measure(results, psi, model, simulation):
    results["own"], results["library"] = OwnResult(np.int8(3)), timedelta(2)


def test_stored_parameters_may_hold_trusted_objects():
    parameters = {
        "model_class": OwnModel,
        "algorithm_class": tenpy.SingleSiteDMRGEngine,
        "model_params": {"J": np.arange(3.0), "f": measure, "g": math.cos},
        "initial_state_params": {"dtype": complex, "filename": Path("a.h5")},
        "connect_measurements": [[__name__, "measure"], ["tenpy.simulations.measurement", "m_entropy"]],
    }
    lattice = {"lattice": tenpy.Ladder(2, tenpy.SpinHalfSite())}
    stored = read_checkpoint(checkpoint_with(parameters | lattice), modules=["math"])
    assert stored["simulation_parameters"].pop("lattice").N_sites == 4
    np.testing.assert_equal(stored["simulation_parameters"], parameters)


def test_what_is_not_loaded_is_kept():
    parameters = small() | {"model_class": OwnModel, "connect_measurements": [[__name__, "measure"]]}
    with pytest.raises(RunStopped):
        simulate(parameters | {"run_params": {"max_hours": 0}})
    assert main(["--resume", "out.h5", "-o", "run_params.max_hours", "1"]) == 0
    assert load("out.h5").spectra[0].vector(0).L == 4
    ours = read_trusted(Path("out.h5"), ["measurements"])["measurements"]
    assert ours["own"][0].value == 3 and isinstance(ours["library"][0], Unloaded)
    with h5py.File("out.h5") as file:
        assert hdf5_io.load_from_hdf5(file, "measurements/library/0") == timedelta(2)


@pytest.mark.parametrize(("name", "overwrite"), [("out.pkl", True), slow("out.pklz", False)])
def test_a_pickle_is_opened_only_to_be_resumed(name, overwrite, capsys):
    hdf5_io.save(Call(), name)
    before, copy = Path(name).read_bytes(), name.replace(".", "_1.")
    assert main([write(small(output_filename=name, overwrite_output=overwrite)), *AT_ONCE]) == 75
    assert f"--resume {name}" in capsys.readouterr().out and Path(name).read_bytes() == before
    assert main(["--resume", copy, "-o", "run_params.max_hours", "1"]) == 0
    assert hdf5_io.load(copy)["finished_run"]


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(DATA.glob("format_*/*.h5")), ids=lambda path: path.name)
def test_released_outputs_name_only_what_is_trusted(path):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert "Unloaded" not in repr(read_checkpoint(path))

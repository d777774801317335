"""A large output is quick to write, reads back the same, and cannot make `load` run code."""

import copy
import errno
import os
import pickle
import time
from pathlib import Path

import h5py
import numpy as np
import pytest
from jobs import DATA, assert_same, command_line, straight, tiny, unfinished
from marks import slow
from tenpy.tools import hdf5_io

from tenpy_lanczos import InputError, RunFailed, load
from tenpy_lanczos.storage import packing
from tenpy_lanczos.storage.output import OutputWriter, read_plain, read_trusted


def write_large(states, operators, finished):
    results = read_trusted(DATA / "format_2" / "thermal_unfinished.h5") | {"finished_run": finished}
    entry = results["spectra"][0]
    members = [copy.deepcopy(entry["members"][0]) for _ in range(states)]
    results["spectra"] = [copy.deepcopy(entry | {"members": members}) for _ in range(operators)]
    start = time.process_time()
    OutputWriter(Path("big.h5").absolute()).write(results, ("psi", "resume_data"))
    return results, time.process_time() - start


@pytest.mark.parametrize("finished", [False, slow(True)])
def test_36_states_and_32_momenta(finished):
    results, seconds = write_large(36, 32, finished)
    assert seconds < 5
    for read in (hdf5_io.load("big.h5"), read_plain(Path("big.h5"))):
        assert len(read["spectra"]) == 32
        np.testing.assert_equal(read["spectra"][-1], results["spectra"][-1])
        assert read["spectra"][0]["members"][0]["W"].flags.writeable
    with h5py.File("big.h5") as file:
        assert ("omega" in file["spectra/0"]) == finished


@pytest.mark.parametrize("writes", [0, 200])
def test_a_disk_that_fills_up_within_a_checkpoint(writes, monkeypatch):
    Path("big.h5").write_text("the last checkpoint")
    left, pwrite = iter(range(writes)), os.pwrite

    def filling(descriptor, data, place):
        if next(left, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return pwrite(descriptor, data[:1000], place)

    monkeypatch.setattr(os, "pwrite", filling)
    with pytest.raises(RunFailed, match="No space left"):
        write_large(36, 1, True)
    assert os.listdir() == ["big.h5"] and Path("big.h5").read_text() == "the last checkpoint"


class MakesFolder:
    def __reduce__(self):
        return os.mkdir, ("made",)


class ObjectArray:
    def __reduce__(self):
        return np.ndarray, ((1,), "O", bytearray(8))


@pytest.mark.parametrize("value", [MakesFolder(), ObjectArray(), None], ids=["call", "objects", "cut"])
def test_a_packed_branch_holds_only_plain_data(value):
    write_large(36, 1, False)
    data = pickle.dumps(value)
    with h5py.File("big.h5", "r+") as file:
        del file["spectra/0/args/0"]
        file["spectra/0/args/0"] = np.frombuffer(data if value else data[:-1], np.uint8)
        file["spectra/0/args/0"].attrs["type"] = "array"
    with pytest.raises(InputError, match="could run code"):
        load("big.h5")
    assert not Path("made").exists()


def test_a_packed_checkpoint_is_continued(monkeypatch):
    parameters = tiny("tangent")
    expected = straight(parameters)
    monkeypatch.setattr(packing, "_MOST_UNPACKED", 0)
    unfinished(parameters)
    assert command_line(parameters) == 0
    assert_same("out.h5", expected)


class Unloadable:
    """TeNPy can save it, but nobody can load it."""

    def __reduce__(self):
        return Unloadable, (1,)


@pytest.mark.filterwarnings("ignore:Hdf5Saver")
def test_a_result_that_fails_to_load_does_not_block_the_others():
    OutputWriter(Path("out.h5")).write({"energy": 1.0, "own": Unloadable()}, ())
    results = read_trusted(Path("out.h5"))
    assert results["energy"] == 1.0 and results["own"].name.endswith("Unloadable")

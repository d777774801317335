"""An output survives damaged vectors, a full disk and a second job, and a newer format is refused."""

import errno
import os
import shutil
from pathlib import Path

import h5py
import pytest
from jobs import (
    assert_same,
    command_line,
    simulate,
    straight,
    tiny,
    unfinished,
    write,
)
from marks import METHODS, combinations, slow
from tenpy.tools import hdf5_io

from tenpy_lanczos import InputError, load
from tenpy_lanczos.cli import main
from tenpy_lanczos.storage.files import locked


@pytest.mark.parametrize(
    ("method", "damage"),
    combinations(
        METHODS, ["flip", "remove", "everything"], default=[("evolve", "flip"), ("tangent", "remove")]
    ),
)
def test_damaged_vectors_are_named_and_recomputed(method, damage, caplog):
    parameters = tiny(method)
    unfinished(parameters)
    path = Path("out.vectors", load("out.h5").spectra[0].data["cycles"][0]["vectors"][3].decode())
    if damage == "flip":
        data = bytearray(path.read_bytes())
        data[len(data) // 2] ^= 1
        path.write_bytes(data)
    elif damage == "remove":
        path.unlink()
    else:
        shutil.rmtree("out.vectors")
    simulate(parameters)
    assert "checksum" in caplog.text and (damage == "everything" or path.name in caplog.text)
    assert_same("out.h5", straight(parameters))


@pytest.mark.parametrize("writes", [slow(0), 1, slow(3)])
def test_a_full_disk_leaves_the_last_checkpoint_whole(writes, monkeypatch, capsys):
    parameters = tiny("compress", save_every_x_seconds=0)
    unfinished(parameters)
    left, fsync = iter(range(2 * writes)), os.fsync

    def full(descriptor):
        if next(left, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        fsync(descriptor)

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        assert command_line(parameters) == 1
    assert "No space left" in capsys.readouterr().err and not list(Path().rglob("*.partial"))
    assert not hdf5_io.load("out.h5")["finished_run"]
    assert command_line(tiny("compress")) == 0
    assert_same("out.h5", straight(tiny("compress")))


def test_a_second_job_is_refused_and_a_stale_lock_is_not():
    parameters = tiny("compress", L=4, N=2)
    with locked(Path("out.h5").resolve()), pytest.raises(InputError, match="another job"):
        simulate(parameters)
    Path("out.h5.lock").write_text("process 1 on a node that is gone")
    assert simulate(parameters)["finished_run"]


def test_a_newer_format_is_refused(capsys):
    parameters = tiny("compress")
    shutil.copy(straight(parameters), "out.h5")
    with h5py.File("out.h5", "r+") as file:
        file["format_version"][()] = 99
    for arguments in (["show", "out.h5"], ["plot", "out.h5"], ["--resume", "out.h5"], [write(parameters)]):
        assert main(arguments) == 2
        assert "format_version 99" in capsys.readouterr().err

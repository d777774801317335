"""Where flock is local to a node, a job is noticed by its heartbeat, and its files are left alone."""

import fcntl
import os
import socket
import subprocess
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

from tenpy_lanczos import InputError, RunFailed
from tenpy_lanczos.storage import files
from tenpy_lanczos.storage.destination import Destination

LOCK = Path("out.h5.lock")


@pytest.fixture(autouse=True)
def local_flock(monkeypatch):
    monkeypatch.setattr(fcntl, "flock", lambda descriptor, how: None)
    monkeypatch.setattr(files, "_BEAT_SECONDS", 0.05)


def claimed(held):
    return Destination.claimed(Path("out.h5").absolute(), lambda header: [], "overwrite", held)


def ended_process():
    with subprocess.Popen(["true"]) as process:
        return process.pid


@pytest.mark.parametrize("host", [socket.gethostname(), "another"], ids=["same", "another"])
def test_a_living_job_is_noticed(host, monkeypatch):
    with ExitStack() as held:
        first = claimed(held)
        monkeypatch.setattr(socket, "gethostname", lambda: host)
        with pytest.raises(InputError, match=f"another job .*process {os.getpid()}"):
            claimed(held)
        first.write({"energy": 1.0})
    assert not LOCK.exists()


def test_a_dead_job_is_not_waited_for_on_its_own_node(monkeypatch):
    LOCK.write_text(f"process {ended_process()} on {socket.gethostname()}, lock 1f, beat 7")
    monkeypatch.setattr(time, "sleep", None)
    with files.locked(Path("out.h5")) as lock:
        assert lock.other_job() is None


@pytest.mark.parametrize("has_ended", [False, True])
def test_a_job_that_was_taken_for_dead_changes_nothing(has_ended, monkeypatch):
    monkeypatch.setattr(files.Lock, "_beat", lambda self: None)
    with ExitStack() as held, ExitStack() as held_by_second:
        first = claimed(held)
        monkeypatch.setattr(socket, "gethostname", lambda: "another")
        claimed(held_by_second).write({"energy": 2.0})
        written = Path("out.h5").read_bytes()
        if has_ended:
            held_by_second.close()
        for action in (lambda: first.write({"energy": 1.0}), first.remove_vectors):
            with pytest.raises(RunFailed, match="taken over"):
                action()
        held.close()
        assert Path("out.h5").read_bytes() == written and LOCK.exists() != has_ended


def test_only_abandoned_partial_files_are_removed():
    here, dead = files._host_code(), ended_process()
    writers = {"living": f"{here}-{os.getpid()}", "elsewhere": f"00000000-{dead}", "dead": f"{here}-{dead}"}
    paths = {key: Path(f"out.h5.{writer}-0123abcd.partial") for key, writer in writers.items()}
    paths["old"] = Path("out.h5.0123abcd.partial")
    for path in paths.values():
        path.touch()
    os.utime(paths["old"], (0, 0))
    with ExitStack() as held:
        claimed(held)
    assert {key for key, path in paths.items() if path.exists()} == {"living", "elsewhere"}

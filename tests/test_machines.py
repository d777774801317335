"""What happens on a machine with too little memory, and on one without POSIX."""

import errno
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import h5py
import numpy as np
import pytest
from jobs import command_line, straight, tiny, write

from tenpy_lanczos import RunFailed
from tenpy_lanczos.cli import main
from tenpy_lanczos.errors import lacks_memory
from tenpy_lanczos.scheduling.processes import Processes

WITHOUT_POSIX = """
import mmap, signal, sys
import h5py, tenpy
sys.modules["fcntl"] = None
del signal.SIGUSR1, signal.SIGHUP, signal.SIGKILL, signal.pthread_sigmask, mmap.MAP_SHARED, mmap.PROT_READ
import tenpy_lanczos
from tenpy_lanczos.cli import main

assert tenpy_lanczos.load("straight.h5").spectra[0].vector(1).L == 8
assert main(["show", "straight.h5"]) == main(["plot", "straight.h5"]) == 0
sys.platform = "win32"
sys.exit(main(["job.yml"]))
"""


@pytest.mark.parametrize(
    ("error", "said"),
    [
        (MemoryError(), "out of memory"),
        (OSError(errno.ENOMEM, "Cannot allocate memory"), "out of memory"),
        (OSError("Unable to open file (memory allocation failed for chunk)"), "out of memory"),
        (RuntimeError("something unforeseen"), "left as it is"),
    ],
)
def test_an_output_that_was_not_read_is_not_judged(error, said, monkeypatch, capsys):
    name = straight(tiny("tangent"))
    before = Path(name).read_bytes()

    def fail(*args):
        raise error

    monkeypatch.setattr(h5py.Dataset, "__getitem__", fail)
    assert command_line(tiny("tangent", output_filename=name, overwrite_output=True)) == 1
    assert said in capsys.readouterr().err and Path(name).read_bytes() == before
    if said == "out of memory":
        for command in ("--resume", "show", "plot"):
            assert main([command, name]) == 1
            (line,) = capsys.readouterr().err.splitlines()
            assert said in line


class AsksForTooMuch:
    def run(self, workspace):
        return np.zeros(2**58)


@pytest.mark.slow
def test_a_worker_without_memory_says_so_in_one_line():
    with closing(Processes(1)) as workers, pytest.raises(RunFailed) as raised:
        workers.start(None)
        workers.submit(0, AsksForTooMuch())
        workers.wait()
    assert lacks_memory(raised.value) and "\n" not in str(raised.value)


@pytest.mark.slow
def test_without_posix_outputs_are_read_and_runs_are_refused():
    straight(tiny("tangent"))
    write(tiny("tangent"))
    done = subprocess.run([sys.executable, "-c", WITHOUT_POSIX], capture_output=True, text=True)
    assert done.returncode == 2, done.stderr
    assert done.stderr.splitlines()[-1].startswith("error: A run needs") and not list(Path().glob("out.*"))

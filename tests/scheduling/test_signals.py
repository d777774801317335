"""No signal is lost, wherever it lands."""

import os
import pty
import signal
import subprocess
import time
import weakref
from pathlib import Path

import pytest
from jobs import AT_ONCE, COMMAND, command_line, tiny, truncated, vector_files, wait_for, write

from tenpy_lanczos import RunStopped, load
from tenpy_lanczos.cli import main
from tenpy_lanczos.scheduling.stopping import Stopper
from tenpy_lanczos.storage.loading import GuardedLoader


def signal_in_a_callback(number=signal.SIGTERM):
    target = set()
    reference = weakref.ref(target, lambda _: signal.raise_signal(number))
    del target
    assert reference() is None


def test_a_signal_in_a_callback_still_ends_the_work_at_hand(capsys):
    stopper, start = Stopper(), time.time()
    with pytest.raises(RunStopped), stopper.listening(), stopper.interruptible():
        signal_in_a_callback()
        while time.time() < start + 10:
            time.sleep(0.01)
    assert time.time() < start + 5 and not capsys.readouterr().err


def test_a_signal_after_the_last_check_reaches_the_script():
    with pytest.raises(RunStopped, match="SIGUSR1"), Stopper().listening():
        signal.raise_signal(signal.SIGUSR1)


@pytest.mark.parametrize("reading", [1, 2, 3])
def test_a_signal_while_the_output_is_read(reading, monkeypatch, capsys):
    command_line(tiny("compress"), *AT_ONCE)
    before, loaders, initialize = Path("out.h5").read_bytes(), [], GuardedLoader.__init__

    def count(self, *args):
        initialize(self, *args)
        loaders.append(self)
        if len(loaders) == reading:
            signal_in_a_callback()

    monkeypatch.setattr(GuardedLoader, "__init__", count)
    assert main(["--resume", "out.h5", "-o", "run_params.max_hours", "1"]) == 75
    assert "Traceback" not in capsys.readouterr().err and Path("out.h5").read_bytes() == before


def test_nohup_is_respected():
    before = signal.signal(signal.SIGHUP, signal.SIG_IGN)
    try:
        with Stopper().listening():
            signal.raise_signal(signal.SIGHUP)
    finally:
        signal.signal(signal.SIGHUP, before)


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 2])
def test_a_closed_terminal_stops_and_saves(workers):
    ours, terminal = pty.openpty()
    command = [*COMMAND, write(truncated("compress", N=500, run_params__workers=workers))]
    Path("said").touch()
    with subprocess.Popen(
        command,
        stdout=terminal,
        stderr=terminal,
        preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL),
    ) as process:
        os.close(terminal)
        wait_for(lambda: len(vector_files()) > 3, process)
        os.close(ours)
        process.send_signal(signal.SIGHUP)
    assert process.returncode == 75
    assert len(load("out.h5").spectra[0].data["b"]) > 1

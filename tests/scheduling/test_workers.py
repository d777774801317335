"""Local workers and real MPI ranks give the serial result."""

import os
import signal
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from jobs import assert_same, changed, simulate, start, straight, truncated, vector_files, wait_for, write
from marks import each_method

from tenpy_lanczos import RunFailed, load
from tenpy_lanczos.scheduling import executor
from tenpy_lanczos.scheduling.processes import Processes


def ranks(count):
    return [str(Path(sys.executable).with_name("mpiexec")), "-n", str(count)]


def scan(method, **more):
    return truncated(method, operator={"opname": "Sp", "l": [5, 2, 1], "cross": {"mps_idx": 0}}, **more)


def descendants(pid):
    children = [
        int(n) for path in Path(f"/proc/{pid}/task").glob("*/children") for n in path.read_text().split()
    ]
    return children + [n for child in children for n in descendants(child)]


def workers_of(process):
    return [n for n in descendants(process.pid) if b"serve(" in Path(f"/proc/{n}/cmdline").read_bytes()]


@pytest.mark.xdist_group("workers")
@each_method(default="evolve")
def test_local_workers_give_the_serial_result(method):
    parameters = scan(method, L=8, chi=6, N=6, run_params__workers=2)
    simulate(parameters)
    assert_same("out.h5", straight(parameters))
    if method == "tangent":
        assert len({spectrum.data["cycles"][0]["frames"] for spectrum in load("out.h5").spectra}) == 1


@pytest.mark.xdist_group("workers")
def test_two_ranks_give_the_serial_result():
    parameters = scan("tangent", L=8, chi=6, N=6)
    assert start([write(parameters)], ranks(2)).wait(300) == 0, Path("said").read_text()
    assert "without MPI" not in Path("said").read_text()
    assert len({spectrum.data["cycles"][0]["frames"] for spectrum in load("out.h5").spectra}) == 1
    assert_same("out.h5", straight(parameters))


@pytest.mark.slow
def test_ranks_stop_and_resume_on_another_number(method):
    parameters = scan(method)
    process = start([write(parameters), "--status-file", "status"], ranks(3))
    wait_for(lambda: len(vector_files()) > 5, process)
    process.send_signal(signal.SIGUSR1)
    assert process.wait(120) == 75, Path("said").read_text()
    assert not load("out.h5").finished and Path("status").read_text() in ("stopped\n", "stalled\n")
    assert start(["job.yml"], ranks(2)).wait(300) == 0, Path("said").read_text()
    assert Path("said").read_text().count("Sum rule") == 3
    assert_same("out.h5", straight(parameters))


@pytest.mark.slow
def test_bad_input_under_mpi_is_named_once():
    arguments = [write(scan("compress", krylov_params__N_step=3)), "--status-file", "status"]
    assert start(arguments, ranks(2)).wait(120) == 2
    assert Path("said").read_text().count("N_step is not") == 1
    assert Path("status").read_text() == "bad_input\n"


@pytest.mark.skipif(not Path("/proc/self/task").exists(), reason="needs /proc to find the workers")
@pytest.mark.parametrize("launcher", [(), ranks(2)])
@pytest.mark.xdist_group("dead_worker")
@pytest.mark.slow
def test_a_dead_worker_ends_the_job_with_a_usable_checkpoint(launcher):
    parameters = scan("compress", N=20, run_params__workers=2)
    process = start([write(parameters)], launcher)
    wait_for(lambda: len(vector_files()) > 5, process)
    os.kill(workers_of(process)[-1], signal.SIGKILL)
    assert process.wait(120) == 1 and "failed. Its process" in Path("said").read_text()
    assert len(load("out.h5").spectra[0].data["b"]) + len(load("out.h5").spectra[1].data["b"]) > 2
    simulate(changed(parameters, {"run_params.workers": 1}))
    assert_same("out.h5", straight(parameters))


def test_an_error_in_a_worker_comes_back_with_its_traceback():
    pool = Processes(1)
    try:
        pool.start("absent")
        pool.submit(0, SimpleNamespace(run={}.pop))
        with pytest.raises(RunFailed, match="KeyError: 'absent'"):
            pool.wait()
    finally:
        pool.close()


@pytest.mark.parametrize(
    ("asked", "sharing", "threads"), [("", 2, "4"), ("", 16, "1"), ("2", 2, "2"), ("8", 4, "2")]
)
def test_workers_share_the_cores(monkeypatch, asked, sharing, threads):
    monkeypatch.setattr(executor, "usable_cores", lambda: frozenset(range(8)))
    monkeypatch.setattr(os, "environ", {"OMP_NUM_THREADS": asked})
    assert set(executor.thread_settings(sharing).values()) == {threads}

"""A process finds out whether it is alone or one of several tasks, and reports how it ended."""

import os
import pty
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from jobs import COMMAND, command_line, start

from tenpy_lanczos import InputError, RunFailed, RunStopped, cli, load
from tenpy_lanczos.scheduling import launcher
from tenpy_lanczos.storage.files import locked

MPIEXEC = str(Path(sys.executable).with_name("mpiexec"))
CHAIN = {
    "model_class": "SpinChain",
    "model_params": {"L": 4, "bc_MPS": "finite"},
    "initial_state_params": {"method": "lat_product_state", "product_state": [["up"], ["down"]]},
    "operator": {"opname": "Sz", "mps_idx": 0},
    "output_filename": "out.h5",
}


def assert_lowest_pole(name="out.h5"):
    assert load(name).spectra[0].omega[0] == pytest.approx(0.658919, abs=1e-6)


def write_chain():
    Path("job.yml").write_text(repr(CHAIN))
    return "job.yml"


@pytest.mark.parametrize("name", ["PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS", "PMIX_RANK"])
def test_a_lone_process_runs_without_mpi4py(monkeypatch, name):
    monkeypatch.setenv(name, "2")
    monkeypatch.setitem(sys.modules, "mpi4py", None)
    assert command_line(CHAIN) == 0
    assert_lowest_pole()


@pytest.mark.slow
def test_a_lone_process_does_not_start_mpi_on_a_line_that_is_gone():
    assert start([write_chain()], ["env", "PMI_SIZE=2", "PMI_RANK=0", "PMI_FD=99"]).wait(120) == 0
    assert_lowest_pole()


def test_a_size_of_one_hides_no_other(monkeypatch):
    monkeypatch.setenv("PMI_SIZE", "1")
    assert not launcher._launcher_has_several_processes()
    monkeypatch.setenv("OMPI_COMM_WORLD_SIZE", "2")
    assert launcher._launcher_has_several_processes()


@pytest.mark.skipif(not Path("/proc/self").exists(), reason="needs /proc to count the tasks")
@pytest.mark.parametrize(("started", "has_ended"), [("0", False), ("0,1", True)])
def test_a_task_whose_siblings_have_ended_does_not_wait_for_them(monkeypatch, started, has_ended):
    node = subprocess.Popen(["sh", "-c", "sleep 60 & echo $!; wait"], stdout=subprocess.PIPE, text=True)
    task = node.stdout.readline().strip()
    monkeypatch.setenv("SLURM_TASK_PID", task)
    monkeypatch.setenv("SLURM_GTIDS", started)
    found = launcher._a_task_has_ended()
    os.kill(int(task), signal.SIGKILL)
    node.communicate()
    assert found == has_ended


def test_no_mpi_asks_no_launcher(monkeypatch):
    monkeypatch.setattr(cli, "join_ranks", lambda arguments: pytest.fail("asked"))
    assert command_line(CHAIN, "--no-mpi") == 0


@pytest.mark.slow
def test_a_command_typed_into_a_task_is_alone_unless_it_is_a_launcher():
    find = "from tenpy_lanczos.scheduling.launcher import join_ranks; print(join_ranks([]) is None)"
    probe = shlex.join([sys.executable, "-c", find])
    keyboard, terminal = pty.openpty()
    shell = subprocess.Popen(
        ["bash", "--norc", "-i"],
        env=os.environ | {"PMI_SIZE": "2", "PMI_RANK": "0", "HISTFILE": ""},
        preexec_fn=lambda: take_terminal(terminal),
    )
    launched = f"{MPIEXEC} -n 2 {probe}"
    os.write(keyboard, f"{probe} &> typed; {launched} > launched; exit\n".encode())
    shell.wait(120)
    os.close(keyboard)
    os.close(terminal)
    assert Path("typed").read_text() == "True\n" and Path("launched").read_text().count("False") == 2


def take_terminal(terminal):
    os.setsid()
    own = os.open(os.ttyname(terminal), os.O_RDWR)
    for descriptor in (0, 1, 2):
        os.dup2(own, descriptor)


@pytest.mark.parametrize(
    ("components", "pmix", "safe"), [("ext3x", False, False), ("ext3x", True, True), ("s2", False, True)]
)
def test_open_mpi_is_started_only_where_it_can_talk_to_the_launcher(monkeypatch, components, pmix, safe):
    Path("ompi_info").write_text(f"#!/bin/sh\necho mca:pmix:{components}:version:mca:2.1.0\n")
    Path("ompi_info").chmod(0o755)
    monkeypatch.setenv("PATH", os.getcwd())
    monkeypatch.setenv("PMIX_SERVER_URI4" if pmix else "PMI_PORT", "never used")
    assert launcher._can_reach_launcher("Open MPI") == safe


@pytest.mark.slow
def test_a_process_that_does_not_see_its_twin_is_refused_with_the_cure():
    with locked(Path("out.h5").absolute()):
        twin = start([write_chain(), "--status-file", "status"], ["env", "SLURM_STEP_NUM_TASKS=2"])
        assert twin.wait(120) == 2
    assert "--mpi=pmix" in Path("said").read_text() and Path("status").read_text() == "bad_input\n"
    assert not Path("out.h5").exists()


@pytest.mark.slow
def test_ranks_with_different_commands_are_independent_jobs():
    other = [*COMMAND, write_chain(), "-o", "output_filename", "other.h5"]
    assert start(["job.yml"], [MPIEXEC, "-n", "1", *other, ":", "-n", "2"]).wait(120) == 0
    assert Path("said").read_text().count("Sum rule") == 2
    assert_lowest_pole("out.h5")
    assert_lowest_pole("other.h5")


def stop(progressed):
    stopped = RunStopped("Stopped.")
    stopped.progressed = progressed
    return stopped


@pytest.mark.parametrize(
    ("error", "word", "status"),
    [
        (None, "finished", 0),
        (RunFailed("full"), "failed", 1),
        (InputError("wrong"), "bad_input", 2),
        (stop(progressed=True), "stopped", 75),
        (stop(progressed=False), "stalled", 75),
    ],
)
def test_the_status_file_tells_how_the_run_ended(monkeypatch, tmp_path, error, word, status):
    def run(*arguments):
        assert Path("status").read_text() == "running\n"
        os.chdir("elsewhere")
        if error:
            raise error

    Path("elsewhere").mkdir()
    Path("status").write_text("finished\n")
    monkeypatch.setattr(cli, "_run", run)
    assert cli.main(["--status-file", "status"]) == status
    assert (tmp_path / "status").read_text() == word + "\n"


def test_a_stop_does_not_hide_the_refusal_of_a_twin(monkeypatch):
    def run(*arguments):
        Path("status").write_text("bad_input\n")
        raise stop(progressed=True)

    monkeypatch.setattr(cli, "_run", run)
    assert cli.main(["--status-file", "status"]) == 75 and Path("status").read_text() == "bad_input\n"


def test_a_traceback_is_a_failure(monkeypatch):
    monkeypatch.setattr(cli, "_run", lambda *arguments: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        cli.main(["--status-file", "status"])
    assert Path("status").read_text() == "failed\n"


def test_a_second_signal_does_not_hide_the_progress(monkeypatch):
    def run(*arguments):
        try:
            raise stop(progressed=True)
        finally:
            signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr(cli, "_run", run)
    assert cli.main(["--status-file", "status"]) == 75 and Path("status").read_text() == "stopped\n"


def test_a_signal_before_any_work_is_no_progress(monkeypatch):
    monkeypatch.setattr(cli, "read_parameters", lambda *_, **__: signal.raise_signal(signal.SIGUSR1))
    assert cli.main(["--status-file", "status"]) == 75 and Path("status").read_text() == "stalled\n"


@pytest.mark.parametrize("name", ["job.yml", "absent/status"])
def test_an_unusable_status_file_is_refused_and_left_alone(capsys, name):
    assert cli.main([write_chain(), "--status-file", name]) == 2
    assert "--status-file" in capsys.readouterr().err and Path("job.yml").read_text() == repr(CHAIN)

"""The job scripts run here with stand-ins for python, srun and scontrol; test_slurm.py has real ones."""

import os
import signal
import subprocess
from pathlib import Path

import pytest
from jobs import ROOT, wait_for

STAND_INS = {
    "python": """
        echo "$@" > arguments
        trap 'echo TERM > got; ended=1' TERM
        trap 'echo USR1 > got; ended=1' USR1
        touch started
        while [ "$WAITS" ] && [ -z "$ended" ]; do sleep 0.01; done
        echo "$OUTCOME" > "${@: -1}"
        exit 1  # as Open MPI's mpirun may, whatever the outcome
    """,
    "srun": """
        while [[ $1 == --* ]]; do shift; done
        exec "$@"
    """,
    "scontrol": """
        case "$*" in
        requeue*) echo "$2" >> requeued ;;
        *) echo "JobId=7 $JOB" ;;
        esac
    """,
}
ENDING = "JobState=COMPLETING Reason=None"


@pytest.fixture(params=["slurm_requeue.sh", "slurm_mpi.sh"])
def script(request):
    return request.param


def submit(script, *arguments, **variables):
    for name, text in STAND_INS.items():
        Path(name).write_text("#!/bin/bash" + text)
        Path(name).chmod(0o755)
    environment = {"PATH": os.getcwd() + os.pathsep + os.environ["PATH"], "SLURM_JOB_ID": "7"}
    environment |= {"OUTCOME": "stopped", "JOB": "JobState=RUNNING"} | variables
    command = ["bash", ROOT / "simulations" / script, *arguments]
    with open("said", "w") as said:
        return subprocess.Popen(command, env=environment, stderr=said, start_new_session=True)


def requeued():
    return Path("requeued").read_text().split() if Path("requeued").exists() else []


@pytest.mark.parametrize(
    ("outcome", "status", "jobs"),
    [
        ("finished", 0, []),
        ("failed", 1, []),
        ("running", 1, []),
        ("bad_input", 2, []),
        ("stalled", 75, []),
        ("stopped", 75, ["7"]),
    ],
)
def test_only_a_stop_after_progress_requeues(script, outcome, status, jobs):
    assert submit(script, OUTCOME=outcome).wait(60) == status
    assert requeued() == jobs and not list(Path().glob("*.status"))


@pytest.mark.parametrize(
    ("job", "jobs"),
    [
        pytest.param("JobState=COMPLETING Reason=TimeLimit PreemptTime=None", ["7"], id="time limit"),
        pytest.param(f"{ENDING} EndTime=100 PreemptTime=100", ["7"], id="preempted"),
        pytest.param(f"{ENDING} EndTime=130 PreemptTime=100", [], id="scancel in the grace time"),
        pytest.param(f"{ENDING} EndTime=100 PreemptTime=None", [], id="scancel"),
        pytest.param(f"{ENDING} Restarts=1", [], id="requeued by SLURM"),
        pytest.param("", [], id="no answer"),
    ],
)
def test_what_follows_sigterm_depends_on_its_cause(script, job, jobs):
    process = submit(script, WAITS="1", JOB=job)
    wait_for(Path("started").exists, process)
    os.killpg(process.pid, signal.SIGTERM)
    assert process.wait(60) == 75 and requeued() == jobs


@pytest.mark.parametrize("name", ["USR1", "TERM"])
def test_the_requeue_script_passes_signals_on(name):
    process = submit("slurm_requeue.sh", WAITS="1")
    wait_for(Path("started").exists, process)
    process.send_signal(signal.Signals["SIG" + name])
    assert process.wait(60) == 75 and Path("got").read_text() == name + "\n"


def test_a_task_of_an_array_has_its_own_arguments_and_requeues_itself_alone(script):
    assert submit(script, "in_%a.yml", SLURM_ARRAY_JOB_ID="7", SLURM_ARRAY_TASK_ID="3").wait(60) == 75
    assert requeued() == ["7_3"] and "in_3.yml" in Path("arguments").read_text().split()

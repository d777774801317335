"""The job scripts run here under real SLURM and Open MPI. docs/development.md says what to install."""

import shlex
import time
from pathlib import Path

import pytest
from jobs import ROOT, assert_same, simulate, truncated, vector_files, write
from slurm_cluster import running_cluster, until, why_absent

from tenpy_lanczos import load

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("slurm")]

RUN = ["python", "-m", "tenpy_lanczos"]
PARAMETERS = truncated("compress", N=20, operator={"opname": "Sp", "l": [5, 2]})
SIZES = {"slurm_requeue.sh": "--cpus-per-task=2", "slurm_mpi.sh": "--ntasks=2"}

# However fast the machine, a first job is still at work when SLURM stops it. Once it has stored a few
# vectors it crawls; one that is told to stall does nothing at all.
BRAKE = """
import os, time
from pathlib import Path
from tenpy_lanczos.scheduling.processes import Processes

wait, calls = Processes.wait, []

def braked(self):
    calls.append(None)
    restarts = int(os.environ.get("SLURM_RESTART_COUNT", 0))
    if len(calls) == 8 and restarts < int(os.environ.get("BRAKED_JOBS", 1)):
        if os.environ.get("SLURM_ARRAY_TASK_ID") != "1":
            Path(f"braking_{restarts}").touch()
            time.sleep(600)
    return wait(self)

Processes.wait = braked
if "STALL" in os.environ:
    Path("braking_0").touch()
    time.sleep(600)
"""


@pytest.fixture(scope="module")
def node():
    if reason := why_absent():
        pytest.skip(reason)
    with running_cluster() as running:
        yield running


@pytest.fixture
def cluster(node):
    write(PARAMETERS)
    Path("brake.py").write_text(BRAKE)
    yield node
    node.ask("scancel", "--user=root")
    until(node.is_idle)


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    path = str(tmp_path_factory.mktemp("serial") / "serial.h5")
    simulate(PARAMETERS | {"output_filename": path})
    return path


@pytest.fixture(params=SIZES)
def script(request):
    return request.param


def said():
    """What the jobs have printed, without TeNPy's routine lines."""
    lines = [line for path in Path().glob("slurm-*.out") for line in path.read_text().splitlines(True)]
    return "".join(line for line in lines if not line.startswith("INFO"))


def submit(cluster, script, *flags, arguments=("-i", "brake"), **variables):
    path = ROOT / "simulations" / script
    variables = {"SLURM_MPI_TYPE": "pmix"} | variables
    return cluster.submit(SIZES[script], *flags, path, "job.yml", *arguments, **variables)


def await_brake(restarts=0):
    until(Path(f"braking_{restarts}").exists, said)


def ending(cluster, job):
    """The last state of a job, and its number of restarts."""
    until(cluster.is_idle, said)
    shown = cluster.job(job)
    return shown["JobState"], int(shown["Restarts"])


def shorten(cluster, job, seconds):
    cluster.ask("scontrol", "update", "job", job, f"EndTime=now+{seconds}")


def preempt(cluster):
    cluster.submit("--partition=urgent", "--cpus-per-task=4", "--wrap=true")


def test_a_job_runs_to_the_end(cluster, script, serial):
    job = submit(cluster, script, arguments=())
    assert ending(cluster, job) == ("COMPLETED", 0), said()
    assert said().count("Sum rule") == 2 and "without MPI" not in said()
    assert_same("out.h5", serial)


def test_a_job_continues_after_the_warning_before_the_time_limit(cluster, script, serial):
    job = submit(cluster, script)
    await_brake()
    shorten(cluster, job, 280)
    assert ending(cluster, job) == ("COMPLETED", 1), said()
    assert "Stopped by SIGUSR1" in said()
    assert_same("out.h5", serial)


def test_a_job_continues_after_the_time_limit_but_not_after_scancel(cluster, script):
    job = submit(cluster, script, "--signal=B:CONT@1", BRAKED_JOBS="2")  # in place of the warning
    await_brake()
    shorten(cluster, job, 1)
    await_brake(restarts=1)
    assert "DUE TO TIME LIMIT" in said()
    cluster.ask("scancel", job)
    assert ending(cluster, job) == ("CANCELLED", 1), said()
    assert said().count("Stopped by SIGTERM") == 2 and load("out.h5").spectra[0].data["b"].size


@pytest.mark.parametrize("partition", ["requeue", "grace", "cancel", "grace_cancel"])
def test_a_job_continues_after_a_preemption(cluster, script, serial, partition):
    job = submit(cluster, script, f"--partition={partition}")
    await_brake()
    before = vector_files()
    preempt(cluster)
    assert ending(cluster, job) == ("COMPLETED", 1), said()
    assert "Stopped by SIGTERM" in said() and before.items() & vector_files().items()
    assert_same("out.h5", serial)


def test_scancel_in_the_grace_time_ends_the_job(cluster):
    job = submit(cluster, "slurm_requeue.sh", "--partition=long_grace")
    await_brake()
    preempt(cluster)
    until(lambda: cluster.job(job)["PreemptTime"] != "None")
    time.sleep(2)  # SLURM's times are whole seconds
    cluster.ask("scancel", job)
    assert ending(cluster, job) == ("CANCELLED", 0), said()
    assert "Stopped by SIGTERM" in said()


def test_a_job_without_progress_is_not_requeued(cluster, script):
    job = submit(cluster, script, STALL="1")
    await_brake()
    shorten(cluster, job, 280)
    assert ending(cluster, job) == ("FAILED", 0), said()
    assert cluster.job(job)["ExitCode"] == "75:0" and "no progress" in said()


def test_only_the_stopped_task_of_an_array_is_requeued(cluster, script, serial):
    arguments = ["-i", "brake", "-o", "output_filename", "out_%a.h5"]
    array = submit(cluster, script, "--array=1-2", arguments=arguments)
    await_brake()
    until(lambda: cluster.job(f"{array}_1")["JobState"] == "COMPLETED", said)
    assert cluster.job(f"{array}_2")["JobId"] == array
    shorten(cluster, f"{array}_2", 280)
    assert ending(cluster, f"{array}_2") == ("COMPLETED", 1), said()
    assert ending(cluster, f"{array}_1") == ("COMPLETED", 0), said()
    assert_same("out_1.h5", serial)
    assert_same("out_2.h5", serial)


@pytest.mark.parametrize(
    ("mpi", "library"), [("none", "libmpi.so.40"), ("pmi2", "libmpi.so.40"), ("none", "MPICH")]
)
def test_ranks_that_do_not_see_one_another_are_refused(cluster, mpi, library):
    job = submit(cluster, "slurm_mpi.sh", SLURM_MPI_TYPE=mpi, **using(library))
    assert ending(cluster, job) == ("FAILED", 0), said()
    assert (
        cluster.job(job)["ExitCode"] == "2:0" and "--mpi=pmix" in said() and "locked by another job" in said()
    )


def using(library):
    """mpi4py's own choice is the MPICH beside it."""
    return {"MPI4PY_LIBMPI": None if library == "MPICH" else library}


def test_mpich_runs_with_pmi2(cluster, serial):
    job = submit(cluster, "slurm_mpi.sh", arguments=(), SLURM_MPI_TYPE="pmi2", **using("MPICH"))
    assert ending(cluster, job) == ("COMPLETED", 0) and "without MPI" not in said(), said()
    assert_same("out.h5", serial)


@pytest.mark.parametrize("mpi", ["none", "pmix"])
def test_independent_jobs_run_under_one_srun(cluster, serial, mpi):
    command = shlex.join([*RUN, "job.yml", "-o", "output_filename"]) + " out_$SLURM_PROCID.h5"
    cluster.ask("srun", "--ntasks=2", f"--mpi={mpi}", "bash", "-c", command)
    assert_same("out_0.h5", serial)
    assert_same("out_1.h5", serial)


@pytest.mark.parametrize("shell", ["srun --mpi=none --pty", "srun --mpi=pmix --pty", "salloc"])
def test_a_serial_job_runs_in_an_interactive_shell(cluster, serial, shell):
    program, *flags = shell.split()
    opening = shlex.join([program, "--ntasks=2", *flags, "bash", "--norc"])
    cluster.ask("script", "-qec", opening, "/dev/null", typed=shlex.join([*RUN, "job.yml"]) + "; exit\n")
    assert_same("out.h5", serial)


def test_a_serial_job_runs_in_one_task_of_several(cluster, serial):
    command = f'if [ "$SLURM_PROCID" = 0 ]; then {shlex.join(RUN)} job.yml; fi'
    cluster.ask("srun", "--ntasks=2", "--mpi=pmix", "bash", "-c", command)
    assert_same("out.h5", serial)


MPIRUN = ["mpirun.openmpi", "--oversubscribe", "-n", "2"]


def test_the_status_file_tells_a_stop_under_mpirun(cluster):
    patient = ["--mca", "odls_base_sigkill_timeout", "10"]
    command = shlex.join([*MPIRUN, *patient, *RUN, "job.yml", "-i", "brake", "--status-file", "status"])
    stop = "until [ -e braking_0 ]; do sleep 0.1; done; kill -TERM $!; wait $!"
    done = cluster.run("bash", "-c", f"{command} & {stop}", PMI_SIZE="1")
    assert done.returncode == 1 and Path("status").read_text() == "stopped\n", done.stderr


ECHO = """
from tenpy_lanczos.scheduling.launcher import join_ranks

data = bytes(range(256)) * (2**23 + 1)
world = join_ranks([]).communicator
if world.rank == 0:
    world.send(data, 1)
    print(world.recv(source=1) == data)
else:
    del data
    world.isend(world.recv(source=0), 0).wait()
"""


def test_a_message_of_over_2_gib_arrives_in_both_directions(cluster):
    """It takes about 11 GB of memory."""
    assert cluster.ask(*MPIRUN, "python", "-c", ECHO) == "True"

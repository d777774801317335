"""This SLURM cluster has one node, on 127.0.0.1 in network and process namespaces of its own."""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

from jobs import ROOT

PROGRAMS = ["slurmctld", "slurmd", "sbatch", "munged", "mpirun.openmpi", "unshare", "nsenter", "ip"]
NAMESPACES = ["--net", "--pid", "--mount", "--uts"]

# The node claims more cores than it may have. Jobs in "urgent" preempt those in all other partitions.
CONFIGURATION = """
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
SlurmUser=root
AuthInfo=socket={folder}/munge.socket,cred_expire=5
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
SlurmctldLogFile={folder}/slurmctld.log
SlurmdLogFile={folder}/slurmd.log
TmpFS={folder}
MailProg=/bin/true
MpiDefault=none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=sched_interval=1,batch_sched_delay=0
PreemptType=preempt/partition_prio
PreemptMode=REQUEUE
MinJobAge=3600
NodeName=localhost NodeAddr=127.0.0.1 CPUs=4 RealMemory=64000
PartitionName=DEFAULT Nodes=ALL PriorityTier=1
PartitionName=requeue Default=YES
PartitionName=grace GraceTime=10
PartitionName=cancel PreemptMode=CANCEL
PartitionName=grace_cancel PreemptMode=CANCEL GraceTime=10
PartitionName=long_grace GraceTime=200
PartitionName=urgent PriorityTier=2 PreemptMode=OFF
"""

# SLURM resolves no address while 127.0.0.1 is the only one.
BOOT = """
set -e
hostname localhost
ip link set lo up
ip address add 127.0.0.2/8 dev lo
mkdir state spool
head -c 128 /dev/urandom > munge.key
chmod 600 munge.key
munged --socket="$PWD/munge.socket" --key-file="$PWD/munge.key" --pid-file="$PWD/munge.pid" \
    --log-file="$PWD/munge.log" --seed-file="$PWD/munge.seed"
slurmctld -D &
slurmd -D &
touch booted
wait
"""


def why_absent():
    """What this machine lacks for a cluster, or None."""
    if missing := [name for name in PROGRAMS if not shutil.which(name)]:
        return f"needs {', '.join(missing)}"
    trial = subprocess.run(["unshare", *NAMESPACES, "--fork", "true"], capture_output=True)
    if os.geteuid() or trial.returncode:
        return "needs root, and the right to make namespaces"
    return None


def until(condition, explain=str):
    deadline = time.time() + 300
    while not condition():
        assert time.time() < deadline, explain()
        time.sleep(0.2)


class Cluster:
    def __init__(self, folder, first_process):
        self._first_process = first_process
        self._environment = {
            "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]),
            "HOME": str(folder),
            "TMPDIR": str(folder),
            "SLURM_CONF": str(folder / "slurm.conf"),
            "PYTHONPATH": str(ROOT),
            "OMP_NUM_THREADS": "1",
            "MPI4PY_LIBMPI": "libmpi.so.40",  # Open MPI, and not the MPICH of the other tests
            "OMPI_MCA_btl": "self,vader",
            "OMPI_MCA_btl_vader_backing_directory": str(folder),  # two clusters have the same job numbers
            "OMPI_MCA_pml": "ob1",
            "OMPI_MCA_oob_tcp_if_include": "lo",
            "OMPI_ALLOW_RUN_AS_ROOT": "1",
            "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        }

    def run(self, *command, typed="", **variables):
        """Run a command on the node, in the current folder. A variable that is None is unset."""
        environment = self._environment | variables
        enter = ["nsenter", f"--target={self._first_process}", *NAMESPACES, f"--wdns={os.getcwd()}"]
        return subprocess.run(
            [*enter, *map(str, command)],
            env={name: value for name, value in environment.items() if value is not None},
            input=typed,
            capture_output=True,
            text=True,
            timeout=300,
        )

    def ask(self, *command, **variables):
        done = self.run(*command, **variables)
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()

    def submit(self, *arguments, **variables):
        return self.ask("sbatch", "--parsable", *arguments, **variables)

    def job(self, name):
        """What scontrol shows of a job."""
        words = self.ask("scontrol", "--oneliner", "show", "job", name).split()
        return dict(word.split("=", 1) for word in words if "=" in word)

    def is_idle(self):
        return not self.ask("squeue", "--noheader")


@contextmanager
def running_cluster():
    with tempfile.TemporaryDirectory(prefix="slurm") as name:  # a socket needs a short path
        folder = Path(name)
        folder.chmod(0o755)
        (folder / "slurm.conf").write_text(CONFIGURATION.format(folder=folder))
        boot_log = folder / "boot.log"
        with boot_log.open("w") as log:
            holder = subprocess.Popen(
                ["unshare", *NAMESPACES, "--mount-proc", "--kill-child", "bash", "-c", BOOT],
                cwd=folder,
                env={"PATH": os.environ["PATH"], "SLURM_CONF": str(folder / "slurm.conf")},
                stdout=log,
                stderr=log,
            )
        try:
            until(lambda: (folder / "booted").exists() or holder.poll() is not None, boot_log.read_text)
            assert holder.poll() is None, boot_log.read_text()
            first_process = int(Path(f"/proc/{holder.pid}/task/{holder.pid}/children").read_text())
            cluster = Cluster(folder, first_process)
            until(lambda: "idle" in cluster.run("sinfo").stdout, boot_log.read_text)
            yield cluster
            os.kill(first_process, signal.SIGKILL)  # which ends all others in its namespace
            holder.wait()
        finally:
            holder.kill()
            holder.wait()

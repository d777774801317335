"""The package works on a file system where every flock fails, for Python and for HDF5 alike."""

import errno
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from dense import Exact, Spins
from jobs import assert_poles, job, write
from marks import slow

from tenpy_lanczos import load

FAILING_FLOCK = "#include <errno.h>\nint flock(int file, int how) { errno = FAULT; return -1; }\n"
ALL_THAT_READS = """
import tenpy_lanczos
from tenpy_lanczos.cli import main

assert main(["job.yml", "-o", "krylov_params.N_steps", "1"]) == 0
assert main(["job.yml", "-o", "krylov_params.N_steps", "2"]) == 0
assert main(["--resume", "out.h5", "-o", "krylov_params.N_steps", "10"]) == 0
assert main(["job.yml", "-o", "ground_state_filename", "out.h5", "-o", "output_filename", "next.h5"]) == 0
assert main(["show", "out.h5"]) == 0
assert main(["plot", "out.h5"]) == 0
assert tenpy_lanczos.load("out.h5").spectra[0].vector(1).L == 4
"""
OTHERS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.EINVAL)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("cc"), reason="needs cc and LD_PRELOAD")
@pytest.mark.parametrize("fault", [524, *(slow(n) for n in OTHERS)])
def test_without_locks_everything_works_with_a_warning(fault):
    Path("flock.c").write_text(FAILING_FLOCK)
    subprocess.run(["cc", "-shared", "-fPIC", f"-DFAULT={fault}", "-o", "flock.so", "flock.c"], check=True)
    write(job("heisenberg_open", L=4, operator={"opname": "Sz", "mps_idx": 0}))
    environment = os.environ | {"LD_PRELOAD": os.path.abspath("flock.so"), "HDF5_USE_FILE_LOCKING": "TRUE"}
    if fault != 524:
        del environment["HDF5_USE_FILE_LOCKING"]
    done = subprocess.run(
        [sys.executable, "-c", ALL_THAT_READS], env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "has no locks" in done.stdout + done.stderr
    assert sorted(path.name for path in Path().glob("*.h5*")) == ["next.h5", "out.h5"]
    s = Spins(4)
    for name in ("out.h5", "next.h5"):
        assert_poles(load(name).spectra[0], *Exact(s.chain()).poles(s.z[0]))

"""Refusing tasks that have one command line, but that MPI does not connect.

Each would take itself for rank 0. Its variables are those of a lone process or an independent job, so
the tasks look for one another in the file system: each leaves a mark, and writes into those it finds.
"""

import hashlib
import os
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ...errors import InputError, RunStopped
from .launch import Launch

WAIT_SECONDS = 3.0
"""A twin that starts later is still refused, but the first task then runs on."""
_STALE_SECONDS = 60.0
"""An older mark may be that of a killed process. If not, the lock of the output refuses the twin."""


@contextmanager
def refusing_twins(launch: Launch, arguments: list[str], refusal: str) -> Iterator[None]:
    """Raise `InputError` with ``refusal`` if another task of this launch has the same job."""
    job = repr((launch.name, os.getcwd(), arguments))
    stem = ".tenpy_lanczos_" + hashlib.sha256(job.encode()).hexdigest()[:16]
    mark = _leave_mark(f"{stem}.task{launch.task}")
    if mark is None:
        yield
        return
    found_one = False
    try:
        found_one = _greet_twins(mark)
        time.sleep(WAIT_SECONDS)  # also if there is one, so that later ones find this mark
        if found_one or _was_greeted(mark):
            raise InputError(refusal)
        yield
    except RunStopped:
        if found_one or _was_greeted(mark):  # the launcher ends all tasks, since a twin was refused
            raise InputError(refusal) from None
        raise
    finally:
        with suppress(OSError):
            mark.unlink()


def _leave_mark(name: str) -> Path | None:
    """In the working folder, which all nodes see; failing that, where this node's tasks see it."""
    for find_folder in (os.getcwd, tempfile.gettempdir):
        with suppress(OSError):
            mark = Path(find_folder(), name)
            mark.write_bytes(b"")
            return mark
    return None


def _greet_twins(mark: Path) -> bool:
    """Write into the marks of all twins, and return whether there are any."""
    oldest = mark.stat().st_mtime - _STALE_SECONDS
    found_one = False
    for other in set(mark.parent.glob(f"{mark.stem}.*")) - {mark}:
        with suppress(OSError):
            if other.stat().st_mtime > oldest:
                with other.open("r+") as file:
                    file.write("twin\n")
                found_one = True
    return found_one


def _was_greeted(mark: Path) -> bool:
    with suppress(OSError):
        return bool(mark.read_bytes())
    return False

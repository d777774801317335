"""Refusing tasks of one launch that have the same command line, but that MPI does not connect.

Each such task would take itself for rank 0 and start the same run. Its environment looks like that of a
lone process or of an independent job, both of which must be allowed. So the tasks look for one another
in the file system. Each leaves an empty hidden file, its mark, and writes into the marks of the others.
A task is not alone if it finds another mark, or if its own mark is no longer empty.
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
"""How long a task waits to be found before it starts its run.

The value is a round choice: a larger one delays every lone process that has a launcher's variables.
A task that starts too late is still refused, but the first task then runs on.
"""
_STALE_SECONDS = 60.0
"""A mark older than this is ignored, because a killed process may have left it.

The value is a round choice: a larger one would refuse for longer a job that is started again after a
kill. If the owner of an ignored mark is alive after all, the lock of the output keeps the later task out.
"""


@contextmanager
def refusing_unconnected_tasks(launch: Launch, arguments: list[str], refusal: str) -> Iterator[None]:
    """Raise ``InputError(refusal)`` if another task of this launch has the same arguments and folder."""
    identity = repr((launch.name, os.getcwd(), arguments))
    stem = ".tenpy_lanczos_" + hashlib.sha256(identity.encode()).hexdigest()[:16]
    mark = _leave_mark(f"{stem}.task{launch.task}")
    if mark is None:
        yield
        return
    found_another = False
    try:
        found_another = _notify_other_tasks(mark)
        # Wait even if another task was found, so that those that start later still find this mark.
        time.sleep(WAIT_SECONDS)
        if found_another or _was_notified(mark):
            raise InputError(refusal)
        yield
    except RunStopped:
        # When one task is refused, the launcher signals all the others. Report that cause, not the signal.
        if found_another or _was_notified(mark):
            raise InputError(refusal) from None
        raise
    finally:
        with suppress(OSError):
            mark.unlink()


def _leave_mark(name: str) -> Path | None:
    """Create an empty file with this name, and return its path, or None if no folder can be written to.

    The working folder is tried first, because all nodes see it. The temporary folder serves one node.
    """
    for find_folder in (os.getcwd, tempfile.gettempdir):
        with suppress(OSError):
            mark = Path(find_folder(), name)
            mark.write_bytes(b"")
            return mark
    return None


def _notify_other_tasks(mark: Path) -> bool:
    """Write into the recent marks of the other tasks, and return whether there were any."""
    oldest = mark.stat().st_mtime - _STALE_SECONDS
    found_another = False
    for other in set(mark.parent.glob(f"{mark.stem}.*")) - {mark}:
        with suppress(OSError):
            if other.stat().st_mtime > oldest:
                with other.open("r+") as file:
                    file.write("found\n")
                found_another = True
    return found_another


def _was_notified(mark: Path) -> bool:
    with suppress(OSError):
        return bool(mark.read_bytes())
    return False

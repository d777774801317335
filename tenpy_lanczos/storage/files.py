"""Writing a file whole or not at all, and keeping two jobs from spoiling each other's files."""

import logging
import os
import re
import socket
import threading
import time
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from ..errors import InputError, RunFailed

logger = logging.getLogger(__name__)

_PARTIAL_NAME = re.compile(r"(?P<name>.*)\.(?:(?P<host>\w{8})-(?P<pid>\d{1,9})-)?[0-9a-f]{8}\.partial")
"""The name of a file that is still being written. Earlier releases left out the writer's host and process."""
_ABANDONED_SECONDS = 3600.0
"""A partial file from another node is abandoned once it is this old. That is far above
the time of any write, and above any likely difference between the clocks of two nodes."""

_LOCK_TEXT = re.compile(r"(?P<job>process (?P<pid>\d{1,9}) on (?P<host>.*)), lock \w+, beat \d+")
_BEAT_SECONDS = 0.5
"""How often a job changes the text of its lock file."""
_SILENT_BEATS = 8
"""A job counts as dead if it misses this many beats. A restart on another node has to wait that long."""


@contextmanager
def writing_atomically(path: Path) -> Iterator[BinaryIO]:
    """Yield a new file, which takes the place of ``path`` at the end of the block.

    At any moment, even after a power cut, ``path`` holds either its old content or all of the new.
    """
    partial = path.with_name(f"{path.name}.{_host_code()}-{os.getpid()}-{uuid.uuid4().hex[:8]}.partial")
    try:
        with open(partial, "x+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, path)
    except OSError as error:
        raise RunFailed(
            f"Cannot write {path}: {error.strerror}. Mend that, and run the same command again."
        ) from error
    finally:
        with suppress(OSError):
            partial.unlink()
    _sync_folder(path.parent)


def write_atomically(path: Path, data: bytes | memoryview) -> None:
    with writing_atomically(path) as file:
        file.write(data)


def remove_abandoned_files(folder: Path, name: str | None = None) -> None:
    """Remove what `writing_atomically` left behind if it was killed while it wrote ``name``, or any file.

    This does not rely on the lock, so a file that another job is writing is safe even where locks fail.
    """
    for path in folder.glob("*.partial"):
        if (parts := _PARTIAL_NAME.fullmatch(path.name)) and name in (None, parts["name"]):
            writer_has_ended = parts["host"] == _host_code() and not _is_running(int(parts["pid"]))
            with suppress(OSError):
                if writer_has_ended or time.time() - path.stat().st_mtime > _ABANDONED_SECONDS:
                    path.unlink()


def _host_code() -> str:
    """A short checksum of this node's name, which itself may be too long for the name of a file."""
    return f"{zlib.crc32(socket.gethostname().encode()):08x}"


def _is_running(pid: int) -> bool:
    try:
        os.kill(pid, 0)  # Signal 0 is not delivered. It only asks whether the process exists.
    except OSError as error:
        return not isinstance(error, ProcessLookupError)
    return True


def _sync_folder(folder: Path) -> None:
    """Make a rename in this folder durable. Some network file systems cannot, which is no error."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


class Lock:
    """The text of an output's lock file, which names the job that holds it and counts that job's heartbeats.

    On some file systems ``flock`` is not seen from other nodes. The text is then all that shows a job there.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._ours = f"process {os.getpid()} on {socket.gethostname()}, lock {uuid.uuid4().hex}, beat "
        self._released = threading.Event()

    def other_job(self) -> str | None:
        """The job that the file names, unless that is this one."""
        parts = self._read()
        return parts["job"] if parts and not parts[0].startswith(self._ours) else None

    def other_job_is_alive(self) -> bool:
        """Watch the file for a heartbeat. No clocks are compared, since those of two nodes may differ."""
        first = self._read()
        if not first or (first["host"] == socket.gethostname() and not _is_running(int(first["pid"]))):
            return False
        for _ in range(_SILENT_BEATS):
            time.sleep(_BEAT_SECONDS)
            if (now := self._read()) and now[0] != first[0]:
                return True
            if not self.path.exists():
                break
        return False

    @contextmanager
    def beating(self) -> Iterator[None]:
        """Name this job in the file within this block, and then remove the file unless another has it."""
        with suppress(OSError):
            self.path.write_text(f"{self._ours}0")
        heart = threading.Thread(target=self._beat, daemon=True)
        try:
            with suppress(RuntimeError):  # A job that may start no more threads still has its flock.
                heart.start()
            yield
        finally:
            self._released.set()
            if heart.is_alive():
                heart.join()
            if not self.other_job():
                self.path.unlink(missing_ok=True)

    def _beat(self) -> None:
        count = 0
        while not self._released.wait(_BEAT_SECONDS):
            count += 1
            # NFS shows a change to other nodes only once the file is closed, so each beat opens it anew.
            with suppress(OSError, MemoryError), open(self.path, "r+b", buffering=0) as file:
                if file.read(len(self._ours.encode())) == self._ours.encode():
                    file.write(str(count).encode())

    def _read(self) -> re.Match[str] | None:
        try:
            return _LOCK_TEXT.match(self.path.read_text(errors="replace"))
        except OSError:
            return None


@contextmanager
def locked(output: Path) -> Iterator[Lock]:
    """Hold the lock of an output within this block, or raise `InputError` if another job holds it.

    A job holds the kernel's ``flock`` on a file beside the output, and keeps a heartbeat in that file. Both
    end with its process, even after a kill.
    """
    lock = Lock(output.with_name(output.name + ".lock"))
    while True:
        try:
            descriptor = os.open(lock.path, os.O_RDWR | os.O_CREAT, 0o666)
        except OSError as error:
            raise InputError(
                f"output_filename: cannot write {output} ({error.strerror}). "
                "Choose a folder that you can write to."
            ) from error
        try:
            if not _try_flock(descriptor, output) or lock.other_job_is_alive():
                raise InputError(
                    f"output_filename: {output} is locked by another job that is running "
                    f"({lock.other_job() or 'starting'}). Wait for it, or choose another name."
                )
            if not lock.path.exists() or not os.path.samestat(os.fstat(descriptor), lock.path.stat()):
                continue  # The previous holder has just removed the file that we opened. Open a new one.
            with lock.beating():
                yield lock
            return
        finally:
            os.close(descriptor)


def _try_flock(descriptor: int, output: Path) -> bool:
    """Take the kernel's lock, and return False if another process has it."""
    import fcntl  # Windows lacks this module, and must still be able to read outputs.

    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:
        # File systems without locks report that in many ways: ENOLCK, ENOSYS, EOPNOTSUPP, 524 and more.
        logger.warning("This file system has no locks: only a heartbeat stops a second job on %s.", output)
    return True

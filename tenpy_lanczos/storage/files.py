"""Writing a file whole or not at all, and locking an output against a second job."""

import fcntl
import glob
import logging
import os
import socket
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import InputError, RunFailed

logger = logging.getLogger(__name__)

PARTIAL = ".partial"
"""The suffix of a file that is still being written."""


def write_atomically(path: Path, data: bytes | memoryview) -> None:
    """Write so that at any moment, even after a power cut, ``path`` holds its old content or ``data``."""
    partial = path.with_name(f"{path.name}.{uuid.uuid4().hex[:8]}{PARTIAL}")
    try:
        with open(partial, "xb") as file:
            file.write(data)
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


def remove_partial_files(path: Path) -> None:
    """Remove what `write_atomically` left behind if it was killed while it wrote ``path``."""
    for partial in path.parent.glob(f"{glob.escape(path.name)}.????????{PARTIAL}"):
        partial.unlink(missing_ok=True)


def _sync_folder(folder: Path) -> None:
    """Make a rename in this folder durable. Some network file systems cannot, which is no error."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@contextmanager
def locked(output: Path) -> Iterator[None]:
    """Hold the lock of an output within this block, or raise `InputError` if another job holds it.

    The lock is the kernel's ``flock`` on a file beside the output. It therefore ends with this process,
    even after a kill. The file's text only tells a refused job who holds the lock.
    """
    path = output.with_name(output.name + ".lock")
    while True:
        try:
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        except OSError as error:
            raise InputError(
                f"output_filename: cannot write {output} ({error.strerror}). "
                "Choose a folder that you can write to."
            ) from error
        try:
            _lock(descriptor, output)
            if not path.exists() or not os.path.samestat(os.fstat(descriptor), path.stat()):
                continue  # The previous holder has just removed the file that we opened. Open a new one.
            with suppress(OSError):
                os.ftruncate(descriptor, 0)
                os.write(descriptor, f"process {os.getpid()} on {socket.gethostname()}".encode())
            try:
                yield
            finally:
                path.unlink(missing_ok=True)
            return
        finally:
            os.close(descriptor)


def _lock(descriptor: int, output: Path) -> None:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        holder = os.read(descriptor, 200).decode(errors="replace") or "starting"
        raise InputError(
            f"output_filename: {output} is locked by another job that is running ({holder}). "
            "Wait for it, or choose another name."
        ) from None
    except OSError:
        # File systems without locks report that in many ways: ENOLCK, ENOSYS, EOPNOTSUPP, 524 and more.
        logger.warning("This file system has no locks: nothing stops a second job on %s.", output)

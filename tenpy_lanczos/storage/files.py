"""Writing a file whole or not at all, and keeping a second job away from it."""

import fcntl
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
"""The ending of a file that is being written."""


def write_atomically(path: Path, data: bytes | memoryview) -> None:
    """At any moment, also after a power cut, ``path`` holds either its old content or ``data``."""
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
    with suppress(OSError):  # some network file systems cannot sync a folder
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


@contextmanager
def locked(output: Path) -> Iterator[None]:
    """Hold the lock of an output. It is the kernel's, so it ends with the process, however that ends."""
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
                continue  # the job that held this file has just removed it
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
    except OSError:  # file systems say so with many numbers: ENOLCK, ENOSYS, EOPNOTSUPP, 524 and more
        logger.warning("This file system has no locks: nothing stops a second job on %s.", output)

"""Workers as child processes on this machine.

Each child is a fresh Python interpreter that does not import the user's script, so that script needs no
``if __name__ == "__main__"`` guard.
"""

import gc
import os
import pickle
import signal
import socket
import subprocess
import sys
import threading
import time
import traceback
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from ..errors import RunFailed, lacks_memory
from .executor import Runnable, thread_settings
from .stopping import SIGNALS

_PACKAGE_PARENT = str(Path(__file__).absolute().parents[2])
"""The folder from which a child can import this package."""
_PARENT_CHECK_SECONDS = 0.2
"""How often a child checks that its parent lives. An orphan computes on for this long."""
_OBJECTS_PER_COLLECTION = 20_000
"""Python searches for cycles after so many new objects. Reference counts free nearly all arrays anyway."""
_OUT_OF_MEMORY = pickle.dumps((False, MemoryError()))
"""A child's last reply. It is made in advance, since there may be no memory for that later."""


class WorkerProcess:
    """The parent's handle on one child process, which runs `serve`.

    All messages are pickles. The first one to the child is its workspace, and each later one is a
    `Runnable`. The child answers each `Runnable` with ``(True, result)`` or ``(False, error text)``.
    A `MemoryError` stands in place of that text if memory ran out.
    ``sharing`` is the number of workers among which the cores are divided.
    """

    def __init__(self, sharing: int) -> None:
        ours, theirs = socket.socketpair()
        command = f"from {__name__} import serve; serve({theirs.fileno()}, {os.getpid()})"
        python_path = os.pathsep.join([*sys.path, _PACKAGE_PARENT])
        environment = os.environ | thread_settings(sharing) | {"PYTHONPATH": python_path}
        # A batch system signals every process of a job, but only the parent should react.
        # The child inherits this mask, and so never sees those signals.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, SIGNALS)
        try:
            self._process = subprocess.Popen(
                [sys.executable, "-c", command],
                pass_fds=[theirs.fileno()],
                env=environment,
                stdin=subprocess.DEVNULL,
            )
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
            theirs.close()
        self.connection = Connection(ours.detach())
        self.has_died = False

    def send(self, message: bytes) -> None:
        try:
            self.connection.send_bytes(message)
        except OSError:
            self._process.kill()  # The next `receive` reports the failure.

    def receive(self) -> bytes:
        """Wait for the child's reply. If the child has died, return a reply that says so."""
        try:
            return self.connection.recv_bytes()
        except (EOFError, OSError):
            status = self._process.wait()
            self.has_died = True
            hint = " It may have run out of memory." if status == -signal.SIGKILL else ""
            reason = f"Its process on {socket.gethostname()} ended with status {status}.{hint}"
            return pickle.dumps((False, reason))

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        self.connection.close()


def collect_garbage_rarely() -> None:
    """Imports and caches make many lasting objects, which Python would search for cycles again and again."""
    gc.freeze()
    gc.set_threshold(_OBJECTS_PER_COLLECTION)


def serve(descriptor: int, parent: int) -> None:
    """The main loop of a child: do the work that arrives on the socket ``descriptor``, and reply."""
    threading.Thread(target=_exit_with_parent, args=(parent,), daemon=True).start()
    connection = Connection(descriptor)
    collect_garbage_rarely()
    try:
        workspace = pickle.loads(connection.recv_bytes())
        while True:
            work = pickle.loads(connection.recv_bytes())
            try:
                reply = True, work.run(workspace)
            except RunFailed as error:
                reply = False, str(error)
            except Exception as error:
                if lacks_memory(error):
                    raise
                reply = False, traceback.format_exc()
            connection.send_bytes(pickle.dumps(reply))
    except (EOFError, ConnectionError):
        return
    except Exception as error:
        if not lacks_memory(error):
            raise
        connection.send_bytes(_OUT_OF_MEMORY)


def _exit_with_parent(parent: int) -> None:
    """End this process once its parent is gone, even in the middle of a piece of work."""
    while os.getppid() == parent:
        time.sleep(_PARENT_CHECK_SECONDS)
    os._exit(1)


class Processes:
    """The `Executor` whose workers are ``count`` child processes.

    The children are created with this object, so that they import their modules while DMRG runs.
    They divide the cores among ``sharing`` workers, which by default are just themselves.
    """

    def __init__(self, count: int, sharing: int | None = None) -> None:
        self.size = count
        self._children = [WorkerProcess(sharing or count) for _ in range(count)]
        self._thread_limits: Any = None

    def start(self, workspace: Any) -> None:
        # The workers need the cores from now on, so the parent keeps one BLAS thread until `close`.
        self._thread_limits = threadpool_limits(1)
        message = pickle.dumps(workspace)
        for index in range(self.size):
            self._send(index, message)

    def submit(self, index: int, work: Runnable) -> None:
        self._send(index, pickle.dumps(work))

    def wait(self) -> tuple[int, Any]:
        while (received := self._receive()) is None:
            pass
        index, reply = received
        succeeded, value = pickle.loads(reply)
        if not succeeded and isinstance(value, MemoryError):
            raise RunFailed(f"Worker {index} ran out of memory.") from value
        if not succeeded:
            raise RunFailed(f"Worker {index} failed. {value}")
        return index, value

    def close(self) -> None:
        for child in self._children:
            child.close()
        if self._thread_limits is not None:
            self._thread_limits.restore_original_limits()

    def _send(self, index: int, message: bytes) -> None:
        self._children[index].send(message)

    def _receive(self, timeout: float = 1.0) -> tuple[int, bytes] | None:
        """The index and the reply of a worker that answers within ``timeout`` seconds, or None."""
        ready = wait([child.connection for child in self._children], timeout)
        for index, child in enumerate(self._children):
            if child.connection in ready:
                return index, child.receive()
        return None

"""Workers as child processes. They start afresh, so a user's script needs no ``__main__`` guard."""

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

from ..errors import RunFailed
from .executor import Job, thread_settings
from .stopping import SIGNALS

_ROOT = str(Path(__file__).absolute().parents[2])


class Child:
    """One worker process. Messages are pickles: its object and then jobs go in, and (ok, value) come out."""

    def __init__(self, sharing: int) -> None:
        ours, theirs = socket.socketpair()
        command = f"from {__name__} import serve; serve({theirs.fileno()}, {os.getpid()})"
        environment = (
            os.environ | thread_settings(sharing) | {"PYTHONPATH": os.pathsep.join([*sys.path, _ROOT])}
        )
        # A scheduler signals every process of a job, and only the parent is to answer.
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
        self.dead = False

    def send(self, message: bytes) -> None:
        try:
            self.connection.send_bytes(message)
        except OSError:
            self._process.kill()  # `receive` reports it

    def receive(self) -> bytes:
        try:
            return self.connection.recv_bytes()
        except (EOFError, OSError):
            status, self.dead = self._process.wait(), True
            hint = " It may have run out of memory." if status == -signal.SIGKILL else ""
            return pickle.dumps(
                (False, f"Its process on {socket.gethostname()} ended with status {status}.{hint}")
            )

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        self.connection.close()


def serve(descriptor: int, parent: int) -> None:
    """The life of a `Child`. It does not outlast its parent."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
    connection = Connection(descriptor)
    try:
        worker = pickle.loads(connection.recv_bytes())
        while True:
            job = pickle.loads(connection.recv_bytes())
            try:
                reply = True, job.run(worker)
            except Exception as error:
                reply = False, str(error) if isinstance(error, RunFailed) else traceback.format_exc()
            connection.send_bytes(pickle.dumps(reply))
    except (EOFError, ConnectionError):
        return


class Processes:
    """The `Executor` of local processes. They are started at once, and import while DMRG runs."""

    def __init__(self, count: int, sharing: int | None = None) -> None:
        self.size = count
        self._children = [Child(sharing or count) for _ in range(count)]
        self._limits: Any = None

    def start(self, worker: Any) -> None:
        self._limits = threadpool_limits(1)  # the cores belong to the workers now
        message = pickle.dumps(worker)
        for index in range(self.size):
            self._send(index, message)

    def submit(self, index: int, job: Job) -> None:
        self._send(index, pickle.dumps(job))

    def wait(self) -> tuple[int, Any]:
        while (reply := self._receive()) is None:
            pass
        ok, value = pickle.loads(reply[1])
        if not ok:
            raise RunFailed(f"Worker {reply[0]} failed. {value}")
        return reply[0], value

    def close(self) -> None:
        for child in self._children:
            child.close()
        if self._limits is not None:
            self._limits.restore_original_limits()

    def _send(self, index: int, message: bytes) -> None:
        self._children[index].send(message)

    def _receive(self, timeout: float = 1.0) -> tuple[int, bytes] | None:
        ready = wait([child.connection for child in self._children], timeout)
        return next(((i, c.receive()) for i, c in enumerate(self._children) if c.connection in ready), None)

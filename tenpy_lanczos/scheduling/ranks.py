"""Workers on MPI ranks.

Rank 0 runs the simulation, and is the only rank that writes the output. No rank does a worker's work
itself: each has one `WorkerProcess` for that. The rank thus stays free to notice a stop, or the death
of its worker, in the middle of a long piece of work.
"""

import socket
import time
from typing import Any

from .executor import usable_cores
from .processes import Processes, WorkerProcess
from .stopping import Stopper, handling

_POLL_SECONDS = 0.002
"""How long a rank waits for its own worker before it looks for MPI messages again.

The ranks poll because MPI's own waiting would spin on a core that a worker needs.
"""
_IDLE_POLL_SECONDS = 10 * _POLL_SECONDS
"""The pause of a rank that has no worker to wait for."""

# A message is either the bytes of a pickle for or from a worker, or a command of rank 0. That tells the other
# ranks to start their worker, to end their worker, or to end themselves.
_OPEN, _CLOSE, _END = "open", "close", "end"


class RankGroup:
    """The ranks that were started with one command line, as one of them sees them.

    All ranks of the group must construct it together. After that, rank 0 runs the simulation and
    finally calls `end`, while every other rank stays in `relay`.
    """

    def __init__(self, communicator: Any) -> None:
        self.rank: int = communicator.rank
        self.size: int = communicator.size
        self.communicator = communicator
        our_host, our_cores = socket.gethostname(), usable_cores()
        places = communicator.allgather((our_host, our_cores))
        self.sharing = sum(host == our_host and bool(cores & our_cores) for host, cores in places)
        """The number of ranks that may run on the cores of this rank, which is one of them."""

    def tell_all(self, command: str) -> None:
        """Send a command from rank 0 to all other ranks."""
        for rank in range(1, self.size):
            self.communicator.send(command, rank)

    def end(self) -> None:
        """Let the other ranks return from `relay`."""
        self.tell_all(_END)

    def relay(self) -> None:
        """The main loop of every rank but 0: pass messages between rank 0 and this rank's worker."""
        worker, replies = None, []
        with handling(lambda number, frame: None):  # Only rank 0 reacts to signals.
            while True:
                if self.communicator.iprobe(0):
                    message = self.communicator.recv(source=0)
                    if message == _END:
                        return
                    if message == _OPEN:
                        worker = WorkerProcess(self.sharing)
                    elif worker and message == _CLOSE:
                        worker.close()
                        worker = None
                        replies.append(self.communicator.isend(_CLOSE, 0))
                    elif worker:
                        worker.send(message)
                elif worker is None or worker.has_died:
                    time.sleep(_IDLE_POLL_SECONDS)
                elif worker.connection.poll(_POLL_SECONDS):
                    replies.append(self.communicator.isend(worker.receive(), 0))
                # A reply must not block, since rank 0 may be sending too. Testing it lets MPI work on it.
                replies = [reply for reply in replies if not reply.test()[0]]


class Ranks(Processes):
    """The `Executor` with one worker on each rank. It lives on rank 0.

    Worker 0 is a local child process, as in `Processes`. Worker n is reached through the relay of rank n.
    """

    def __init__(self, group: RankGroup) -> None:
        super().__init__(1, group.sharing)
        self._group, self.size = group, group.size
        group.tell_all(_OPEN)

    def close(self) -> None:
        super().close()
        self._group.tell_all(_CLOSE)
        for rank in range(1, self.size):
            while self._group.communicator.recv(source=rank) != _CLOSE:
                pass  # Whatever comes before the confirmation is the result of abandoned work.

    def _send(self, index: int, message: bytes) -> None:
        if index == 0:
            super()._send(0, message)
        else:
            self._group.communicator.send(message, index)

    def _receive(self, timeout: float = _POLL_SECONDS) -> tuple[int, bytes] | None:
        for rank in range(1, self.size):
            if self._group.communicator.iprobe(rank):
                with Stopper.deferring():  # A message has several parts, and `close` could not skip the rest.
                    return rank, self._group.communicator.recv(source=rank)
        return super()._receive(timeout)

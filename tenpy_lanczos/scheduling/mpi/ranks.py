"""Workers on MPI ranks.

Rank 0 runs the simulation and alone writes the output. Every rank has one `Child` do its work, and
so stays free to notice a stop, or the death of that child, in the middle of a task.
"""

import socket
import time
from typing import Any

from ..executor import usable_cores
from ..processes import Child, Processes
from ..stopping import handling
from .messages import Mail

_POLL_SECONDS = 0.002
"""MPI's own waiting would spin on a core that a worker needs."""
_OPEN, _CLOSE, _END = "open", "close", "end"


class World:
    """The ranks that were started with one command line."""

    def __init__(self, communicator: Any) -> None:
        self.rank: int = communicator.rank
        self.size: int = communicator.size
        self.mail = Mail(communicator)
        our_host, our_cores = socket.gethostname(), usable_cores()
        places = communicator.allgather((our_host, our_cores))
        self.sharing = sum(host == our_host and bool(cores & our_cores) for host, cores in places)

    def tell_all(self, word: str) -> None:
        for rank in range(1, self.size):
            self.mail.send(word, rank)

    def end(self) -> None:
        self.tell_all(_END)

    def relay(self) -> None:
        """The life of a rank other than 0."""
        child = None
        with handling(lambda number, frame: None):  # rank 0 answers signals
            while True:
                if self.mail.has_arrived(0):
                    message = self.mail.receive(0)
                    if message == _END:
                        return
                    if message == _OPEN:
                        child = Child(self.sharing)
                    elif child and message == _CLOSE:
                        child.close()
                        child = None
                        self.mail.post(_CLOSE, 0)
                    elif child and isinstance(message, bytes):
                        child.send(message)
                elif child and not child.dead and child.connection.poll(_POLL_SECONDS):
                    self.mail.post(child.receive(), 0)
                elif not child or child.dead:
                    time.sleep(10 * _POLL_SECONDS)
                self.mail.advance()


class Ranks(Processes):
    """The `Executor` with one worker on each rank."""

    def __init__(self, world: World) -> None:
        super().__init__(1, world.sharing)
        self._world, self.size = world, world.size
        world.tell_all(_OPEN)

    def close(self) -> None:
        super().close()
        self._world.tell_all(_CLOSE)
        for rank in range(1, self.size):
            while self._world.mail.receive(rank) != _CLOSE:
                pass  # the result of an abandoned task

    def _send(self, index: int, message: bytes) -> None:
        if index:
            self._world.mail.send(message, index)
        else:
            super()._send(0, message)

    def _receive(self, timeout: float = _POLL_SECONDS) -> tuple[int, bytes] | None:
        for rank in range(1, self.size):
            if self._world.mail.has_arrived(rank):
                reply = self._world.mail.receive(rank)
                assert isinstance(reply, bytes)  # a rank's only word answers `close`
                return rank, reply
        return super()._receive(timeout)

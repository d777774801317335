"""Workers on MPI ranks.

Rank 0 runs the simulation and alone writes the output. Every rank has one `Child` do its work, and
so stays free to notice a stop, or the death of that child, in the middle of a task.
"""

import os
import socket
import sys
import time
from typing import Any

from ..errors import InputError
from ..stopping import handling
from .executor import usable_cores
from .processes import Child, Processes

_SIZE_VARIABLES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_POLL_SECONDS = 0.002
"""MPI's own waiting would spin on a core that a worker needs."""
_OPEN, _CLOSE, _END = "open", "close", "end"


class World:
    """The ranks that were started with one command line."""

    def __init__(self, communicator: Any) -> None:
        self.comm = communicator
        place = socket.gethostname(), usable_cores()
        self.sharing = sum(
            host == place[0] and bool(cores & place[1]) for host, cores in self.comm.allgather(place)
        )

    @classmethod
    def join(cls, arguments: list[str]) -> "World | None":
        """None for a process that was started alone, or whose fellow ranks have other jobs."""
        sizes = [int(value) for name in _SIZE_VARIABLES if (value := os.environ.get(name, "")).isdecimal()]
        if not (sizes[0] > 1 if sizes else "PMIX_RANK" in os.environ):
            return None
        try:
            from mpi4py import MPI
        except (ImportError, RuntimeError) as error:
            raise InputError(
                f"This job has several ranks, but mpi4py does not load ({error}). Install the extra 'mpi', "
                "or start one process and set run_params.workers."
            ) from error
        job = os.getcwd(), arguments
        communicator = MPI.COMM_WORLD.Split(MPI.COMM_WORLD.allgather(job).index(job))
        if sizes and MPI.COMM_WORLD.size == 1:
            print(
                "mpi4py sees no other rank: it was built for another MPI than this launcher.", file=sys.stderr
            )
        return cls(communicator) if communicator.size > 1 else None

    def tell_all(self, word: str) -> None:
        for rank in range(1, self.comm.size):
            self.comm.send(word, rank)

    def end(self) -> None:
        self.tell_all(_END)

    def relay(self) -> None:
        """The life of a rank other than 0."""
        child, sending = None, []
        with handling(lambda number, frame: None):  # rank 0 answers signals
            while True:
                if self.comm.iprobe(0):
                    message = self.comm.recv(source=0)
                    if message == _END:
                        return
                    if message == _OPEN:
                        child = Child(self.sharing)
                    elif child and message == _CLOSE:
                        child.close()
                        child = None
                        sending.append(self.comm.isend(_CLOSE, 0))
                    elif child:
                        child.send(message)
                elif child and not child.dead and child.connection.poll(_POLL_SECONDS):
                    sending.append(self.comm.isend(child.receive(), 0))
                elif not child or child.dead:
                    time.sleep(10 * _POLL_SECONDS)
                sending = [request for request in sending if not request.Test()]


class Ranks(Processes):
    """The `Executor` with one worker on each rank."""

    def __init__(self, world: World) -> None:
        super().__init__(1, world.sharing)
        self._world, self.size = world, world.comm.size
        world.tell_all(_OPEN)

    def close(self) -> None:
        super().close()
        self._world.tell_all(_CLOSE)
        for rank in range(1, self.size):
            while self._world.comm.recv(source=rank) != _CLOSE:
                pass  # the result of an abandoned task

    def _send(self, index: int, message: bytes) -> None:
        if index:
            self._world.comm.send(message, index)
        else:
            super()._send(0, message)

    def _receive(self, timeout: float = _POLL_SECONDS) -> tuple[int, bytes] | None:
        for rank in range(1, self.size):
            if self._world.comm.iprobe(rank):
                return rank, self._world.comm.recv(source=rank)
        return super()._receive(timeout)

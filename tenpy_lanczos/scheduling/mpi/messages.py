"""Messages of any length between ranks.

MPI before version 4 counts bytes in a 32-bit integer, and cannot send 2 GiB at once. Data therefore
travels in pieces. Each piece says whether it is the last, so the receiver needs no header: if a stop
interrupts it in the middle of a message, it can still read the remaining pieces and discard them.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

PIECE_BYTES = 2**26
"""The size of a piece, 64 MiB. A round choice well below MPI's limit; smaller pieces need more sends."""

Message = bytes | str
"""Bytes are a pickle for or from a worker. A string is a short command, and is never split."""


class _Piece(NamedTuple):
    data: bytes
    is_last: bool


def _parts(message: Message) -> Iterator[_Piece | str]:
    if isinstance(message, str):
        yield message
        return
    for start in range(0, max(len(message), 1), PIECE_BYTES):
        end = start + PIECE_BYTES
        yield _Piece(message[start:end], is_last=end >= len(message))


class Mail:
    """Sends and receives the messages of one rank, through an mpi4py communicator."""

    def __init__(self, communicator: Any) -> None:
        self._communicator = communicator
        self._unfinished_sends: list[Any] = []

    def send(self, message: Message, rank: int) -> None:
        """Send a message. This may block until ``rank`` receives it."""
        for part in _parts(message):
            self._communicator.send(part, rank)

    def post(self, message: Message, rank: int) -> None:
        """Send a message without blocking. The caller must call `advance` from time to time afterwards."""
        self._unfinished_sends += [self._communicator.isend(part, rank) for part in _parts(message)]

    def advance(self) -> None:
        """Let MPI work on the messages that were posted, and forget those that have gone out."""
        self._unfinished_sends = [request for request in self._unfinished_sends if not request.Test()]

    def has_arrived(self, rank: int) -> bool:
        return bool(self._communicator.iprobe(rank))

    def receive(self, rank: int) -> Message:
        """Wait for the next message from ``rank``, and return it whole."""
        pieces = []
        while True:
            part = self._communicator.recv(source=rank)
            if isinstance(part, str):
                return part
            pieces.append(part.data)
            if part.is_last:
                return b"".join(pieces)

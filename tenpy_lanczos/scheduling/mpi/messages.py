"""Messages of any length between ranks.

MPI before version 4 counts bytes in a 32-bit integer, so data travels in pieces. Each piece says whether
it is the last. A message that a stop left half read can therefore be dropped piece by piece.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

PIECE_BYTES = 2**26

Message = bytes | str
"""Data for or from a worker, or a short word of control."""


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
    """One rank's end of an mpi4py communicator."""

    def __init__(self, communicator: Any) -> None:
        self._comm = communicator
        self._under_way: list[Any] = []

    def send(self, message: Message, rank: int) -> None:
        """Send, and wait if need be until ``rank`` receives."""
        for part in _parts(message):
            self._comm.send(part, rank)

    def post(self, message: Message, rank: int) -> None:
        """Send without waiting. Call `advance` from time to time afterwards."""
        self._under_way += [self._comm.isend(part, rank) for part in _parts(message)]

    def advance(self) -> None:
        self._under_way = [request for request in self._under_way if not request.Test()]

    def has_arrived(self, rank: int) -> bool:
        return bool(self._comm.iprobe(rank))

    def receive(self, rank: int) -> Message:
        pieces = []
        while True:
            part = self._comm.recv(source=rank)
            if isinstance(part, str):
                return part
            pieces.append(part.data)
            if part.is_last:
                return b"".join(pieces)

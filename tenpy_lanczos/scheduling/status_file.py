"""The file of ``--status-file``, which tells a job script in one word how the run ended.

The exit status cannot always tell that, because an MPI launcher need not pass on the status of its ranks.
"""

import sys
from enum import Enum
from pathlib import Path

from ..errors import InputError


class Outcome(Enum):
    """The state of a run. Each value is the word that the status file holds."""

    RUNNING = "running"
    """The run is at work, or it was killed before it could write another word."""
    FINISHED = "finished"
    FAILED = "failed"
    BAD_INPUT = "bad_input"
    STOPPED = "stopped"
    """The run stopped at a checkpoint, after it had added work to the output."""
    STALLED = "stalled"
    """The run stopped before it had added any work, so the same job would get no further a second time."""


class StatusFile:
    """A file that holds the word of one `Outcome`. Nothing is written unless `begin` has named the file."""

    def __init__(self) -> None:
        self._path: Path | None = None

    def begin(self, name: str) -> None:
        """Write ``running`` into the file. A file that holds anything but such words is refused."""
        path = Path(name).absolute()  # The run may change the working folder.
        try:
            if not _words_in(path) <= {outcome.value for outcome in Outcome}:
                raise InputError(f"--status-file: {name} holds something else. Choose another name.")
            path.write_text(f"{Outcome.RUNNING.value}\n")
        except OSError as error:
            raise InputError(f"--status-file: cannot write {name} ({error}). Choose another name.") from error
        self._path = path

    def leave_to_another_rank(self) -> None:
        """Write nothing more from this process. Under MPI, rank 0 alone reports the outcome."""
        self._path = None

    def end(self, outcome: Outcome) -> None:
        if self._path is None:
            return
        try:
            # If a twin that MPI did not connect is refused, srun stops this process. The refusal must stand.
            is_stop = outcome in (Outcome.STOPPED, Outcome.STALLED)
            if not (is_stop and _words_in(self._path) == {Outcome.BAD_INPUT.value}):
                self._path.write_text(f"{outcome.value}\n")
        except OSError as error:
            print(f"warning: --status-file: cannot write {self._path} ({error}).", file=sys.stderr)


def _words_in(path: Path) -> set[str]:
    """The first few words of a file, which may be of any size and kind, or missing."""
    if not path.is_file():
        return set()
    with path.open(errors="replace") as file:
        return set(file.read(100).split())

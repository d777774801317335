"""How a run ended, in a file. A launcher's own exit status need not be that of its ranks."""

import sys
from enum import Enum
from pathlib import Path

from ..errors import InputError


class Outcome(Enum):
    RUNNING = "running"
    """Also what a killed run leaves behind."""
    FINISHED = "finished"
    FAILED = "failed"
    BAD_INPUT = "bad_input"
    STOPPED = "stopped"
    """At a checkpoint, after it had added work to the output."""
    STALLED = "stalled"
    """Stopped before it had added any, as another job like it would be."""


class StatusFile:
    """A file with the word of one `Outcome`. Until `begin` names it, nothing is written."""

    def __init__(self) -> None:
        self._path: Path | None = None

    def begin(self, name: str) -> None:
        path = Path(name).absolute()  # the run may change the folder
        try:
            if _holds_something_else(path):
                raise InputError(f"--status-file: {name} holds something else. Choose another name.")
            path.write_text(f"{Outcome.RUNNING.value}\n")
        except OSError as error:
            raise InputError(f"--status-file: cannot write {name} ({error}). Choose another name.") from error
        self._path = path

    def leave_to_another_rank(self) -> None:
        self._path = None

    def end(self, status: Outcome) -> None:
        if self._path is None:
            return
        try:
            self._path.write_text(f"{status.value}\n")
        except OSError as error:
            print(f"warning: --status-file: cannot write {self._path} ({error}).", file=sys.stderr)


def _holds_something_else(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open(errors="replace") as file:
        beginning = file.read(100)
    return not set(beginning.split()) <= {status.value for status in Outcome}

"""The processes above this one, as Linux shows them in /proc. Elsewhere there are none."""

import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Process:
    pid: int
    name: str
    parent: int
    group: int

    @classmethod
    def read(cls, pid: int) -> "Process | None":
        try:
            line = Path(f"/proc/{pid}/stat").read_text(errors="replace")
        except OSError:
            return None
        name, _, rest = line.partition("(")[2].rpartition(")")
        _state, parent, group = rest.split()[:3]
        return cls(pid, name, int(parent), int(group))

    def environment(self) -> dict[str, str]:
        """The variables that it was started with; none if they are another user's."""
        try:
            entries = os.fsdecode(Path(f"/proc/{self.pid}/environ").read_bytes()).split("\0")
        except OSError:
            return {}
        return dict(entry.split("=", 1) for entry in entries if "=" in entry)

    def reads_a_terminal(self) -> bool:
        with suppress(OSError):
            return os.readlink(f"/proc/{self.pid}/fd/0").startswith(("/dev/pts/", "/dev/tty"))
        return False

    def count_children(self) -> int:
        everyone = [Process.read(int(name)) for name in os.listdir("/proc") if name.isdecimal()]
        return sum(process.parent == self.pid for process in everyone if process)


def ancestors() -> Iterator[Process]:
    """The parent of this process, then its parent, and so on."""
    process = Process.read(os.getppid())
    while process:
        yield process
        process = Process.read(process.parent)

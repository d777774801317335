"""A run needs the locks and signals of a POSIX system. Reading an output needs neither."""

import sys

from ..errors import InputError


def require_posix() -> None:
    if sys.platform == "win32":
        raise InputError("A run needs Linux, macOS or WSL, and only load, show and plot work on this system.")

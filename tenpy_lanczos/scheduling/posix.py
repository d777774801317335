"""A run needs the locks and signals of a POSIX system. Reading an output needs neither."""

import importlib
import sys

from ..errors import InputError

_NEEDED = (("fcntl", "flock"), ("signal", "SIGUSR1"), ("signal", "pthread_sigmask"), ("mmap", "MAP_SHARED"))
"""The modules, and the names in them, that a run uses and Windows lacks."""


def require_posix() -> None:
    """Raise `InputError` if this system cannot do a run."""
    if sys.platform == "win32" or not all(_has(module, name) for module, name in _NEEDED):
        raise InputError("A run needs Linux, macOS or WSL, and only load, show and plot work on this system.")


def _has(module: str, name: str) -> bool:
    try:
        return hasattr(importlib.import_module(module), name)
    except ModuleNotFoundError:
        return False

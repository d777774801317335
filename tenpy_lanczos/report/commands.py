"""The commands that read an output: ``show`` and ``plot``."""

from collections.abc import Callable, Sequence

from ..api import load
from .table import summary


def show(arguments: Sequence[str]) -> None:
    print(summary(load(arguments[0])))


COMMANDS: dict[str, Callable[[Sequence[str]], None]] = {"show": show}

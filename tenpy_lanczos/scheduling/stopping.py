"""Ending a run at a checkpoint, on a signal or when its wall time is over."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from ..errors import RunStopped

SIGNALS = (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT)


@contextmanager
def handling(handler: Callable[[int, Any], None]) -> Iterator[None]:
    """Give `SIGNALS` to ``handler``, in the one thread in which Python allows that."""
    in_main = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, handler) for number in SIGNALS if in_main}
    try:
        yield
    finally:
        for number, old in before.items():
            signal.signal(number, old)


class Stopper:
    """A signal abandons the sweep or task at hand, but waits for a save or an update of the records.

    The wall time is checked only after a piece of work, so that every run makes progress.
    """

    def __init__(self, deadline: float = float("inf")) -> None:
        self.deadline = deadline
        self._signal: str | None = None
        self._at_once = False

    @classmethod
    def after(cls, hours: float | None) -> "Stopper":
        return cls() if hours is None else cls(time.time() + 3600 * hours)

    def handle(self, number: int, frame: Any = None) -> None:
        self._signal = signal.Signals(number).name
        if self._at_once:
            self.check_signal()

    def check_signal(self) -> None:
        if self._signal:
            self._at_once = False
            raise RunStopped(f"Stopped by {self._signal}.")

    def check(self) -> None:
        self.check_signal()
        if time.time() >= self.deadline:
            raise RunStopped("Stopped at the wall-time limit, max_hours.")

    @contextmanager
    def interruptible(self, allowed: bool = True) -> Iterator[None]:
        before, self._at_once = self._at_once, allowed
        try:
            if allowed:
                self.check_signal()
            yield
        finally:
            self._at_once = before and not self._signal

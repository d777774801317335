"""Ending a run at a checkpoint, on a signal or when its wall time is over."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from ..errors import RunStopped

SIGNALS = (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT)
"""The signals that ask a run to save and stop."""


@contextmanager
def handling(handler: Callable[[int, Any], None]) -> Iterator[None]:
    """Let ``handler`` receive `SIGNALS` within this block.

    Python allows that in the main thread only, so in any other thread nothing changes.
    """
    in_main = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, handler) for number in SIGNALS if in_main}
    try:
        yield
    finally:
        for number, old in before.items():
            signal.signal(number, old)


class Stopper:
    """Decides at which moment a signal or the wall-time limit raises `RunStopped`.

    Inside an `interruptible` block, such as a sweep or the wait for a worker, a signal raises at once, and
    that piece of work is abandoned. Anywhere else the signal is only noted, and raises at the next `check`
    or `interruptible` block. A save or an update of the records is therefore never cut short.

    The ``deadline``, in the seconds of `time.time`, is looked at only by `check`. A run calls that after
    a piece of work, so even a job with a very short limit makes progress.
    """

    def __init__(self, deadline: float = float("inf")) -> None:
        self.deadline = deadline
        self._received: str | None = None
        self._may_interrupt = False

    @classmethod
    def after(cls, hours: float | None) -> "Stopper":
        """A stopper whose deadline lies ``hours`` from now. None means that there is no deadline."""
        return cls() if hours is None else cls(time.time() + 3600 * hours)

    def handle(self, number: int, frame: Any = None) -> None:
        """The signal handler, to be installed with `handling`."""
        self._received = signal.Signals(number).name
        if self._may_interrupt:
            self.check_signal()

    def check_signal(self) -> None:
        """Raise `RunStopped` if a signal has arrived."""
        if self._received:
            self._may_interrupt = False
            raise RunStopped(f"Stopped by {self._received}.")

    def check(self) -> None:
        """Raise `RunStopped` if a signal has arrived or the deadline has passed."""
        self.check_signal()
        if time.time() >= self.deadline:
            raise RunStopped("Stopped at the wall-time limit, max_hours.")

    @contextmanager
    def interruptible(self, allowed: bool = True) -> Iterator[None]:
        """Let a signal raise at once within this block, or forbid that if ``allowed`` is false."""
        before, self._may_interrupt = self._may_interrupt, allowed
        try:
            if allowed:
                self.check_signal()
            yield
        finally:
            # Once a signal has arrived, a second one must not interrupt the save that follows.
            self._may_interrupt = before and not self._received

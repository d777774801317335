"""Ending a run at a checkpoint, on a signal or when its wall time is over."""

import _thread
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from typing import Any, ClassVar

from ..errors import RunStopped

SIGNALS = tuple(
    getattr(signal, name) for name in ("SIGTERM", "SIGUSR1", "SIGINT", "SIGHUP") if hasattr(signal, name)
)
"""The signals that ask a run to save and stop. Windows, where outputs are only read, lacks some."""
_RETRY_SECONDS = 0.05
"""A signal whose exception Python has dropped is delivered again after this time."""


@contextmanager
def handling(handler: Callable[[int, Any], None]) -> Iterator[None]:
    """Let ``handler`` receive `SIGNALS` within this block.

    Python allows that in the main thread only, so in any other thread nothing changes. A SIGHUP that is
    ignored, as under ``nohup``, stays ignored.
    """
    numbers = [n for n in SIGNALS if n.name != "SIGHUP" or signal.getsignal(n) != signal.SIG_IGN]
    before = {number: signal.signal(number, handler) for number in numbers if _in_main_thread()}
    try:
        yield
    finally:
        for number, old in before.items():
            signal.signal(number, old)


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


class Stopper:
    """Decides at which moment a signal or the wall-time limit raises `RunStopped`.

    Inside an `interruptible` block, such as a sweep or the wait for a worker, a signal raises at once, and
    that piece of work is abandoned. Anywhere else the signal is only noted, and raises at the next `check`
    or `interruptible` block. A save or an update of the records is therefore never cut short.

    The ``deadline``, in the seconds of `time.time`, is looked at only by `check`. A run calls that after
    a piece of work, so even a job with a very short limit makes progress.
    """

    _listener: ClassVar["Stopper | None"] = None
    """The stopper that receives this process's signals now."""

    def __init__(self, deadline: float = float("inf")) -> None:
        self.deadline = deadline
        self._received: signal.Signals | None = None
        self._may_interrupt = False

    @classmethod
    def after(cls, hours: float | None) -> "Stopper":
        """A stopper whose deadline lies ``hours`` from now. None means that there is no deadline."""
        return cls() if hours is None else cls(time.time() + 3600 * hours)

    @classmethod
    def deferring(cls) -> AbstractContextManager[None]:
        """Within this block a signal is only noted, even if an `interruptible` block encloses it."""
        return cls._listener.interruptible(False) if cls._listener else nullcontext()

    @contextmanager
    def listening(self, ends_the_process: bool = False) -> Iterator[None]:
        """Receive `SIGNALS` within this block, and lose none of them.

        A signal that an enclosing stopper has noted counts here too, and the other way round. One that is
        still unanswered at the end of the outermost block raises there, unless that ``ends_the_process``.
        """
        if not _in_main_thread():
            yield
            return
        outer, outer_hook = Stopper._listener, sys.unraisablehook
        Stopper._listener = self
        sys.unraisablehook = lambda dropped: self._retry(dropped, outer_hook)
        try:
            with handling(self.handle):
                self._received = self._received or (outer._received if outer else None)
                yield
        except OSError:
            self.check_signal()  # A hangup takes the terminal away, and then printing fails.
            raise
        finally:
            Stopper._listener, sys.unraisablehook = outer, outer_hook
            if outer and self._received:
                outer._received = self._received
        if outer is None and not ends_the_process:
            self.check_signal()

    def _retry(self, dropped: Any, report: Callable[[Any], object]) -> None:
        """Python drops an exception from a destructor or a weak reference's callback, and calls this."""
        if not isinstance(dropped.exc_value, RunStopped) or self._received is None:
            report(dropped)
            return
        timer = threading.Timer(_RETRY_SECONDS, self._deliver_again, [self._received])
        with suppress(RuntimeError):  # Without a thread, the signal takes effect at the next check.
            timer.start()
        self._may_interrupt = True

    def _deliver_again(self, number: signal.Signals) -> None:
        if self._may_interrupt:
            _thread.interrupt_main(number)

    def handle(self, number: int, frame: Any = None) -> None:
        """The signal handler, which `listening` installs."""
        self._received = signal.Signals(number)
        if self._may_interrupt:
            self.check_signal()

    def check_signal(self) -> None:
        """Raise `RunStopped` if a signal has arrived."""
        if self._received:
            self._may_interrupt = False
            raise RunStopped(f"Stopped by {self._received.name}.")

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
        except Exception:
            if allowed:  # A library may have turned the signal's exception into one of its own.
                self.check_signal()
            raise
        finally:
            # Once a signal has arrived, a second one must not interrupt the save that follows.
            self._may_interrupt = before and not self._received

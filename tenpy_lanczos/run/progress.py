"""What a run says while it works: a bar on a terminal, and log lines elsewhere."""

import logging
import logging.handlers
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from tqdm import tqdm

logger = logging.getLogger(__name__)

_SECONDS_BETWEEN_LINES = 10.0


def on_terminal() -> bool:
    return sys.stderr.isatty()


class Progress:
    """One phase of a run. ``done`` is the share of it behind us, or None if its end is not known."""

    def __init__(self, phase: str, done: float | None) -> None:
        layout = "{desc} [{elapsed}{postfix}]"
        if done is not None:
            layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed} gone, {remaining} remaining{postfix}"
        self._bar = tqdm(
            desc=phase,
            total=1.0,
            initial=done or 0.0,
            bar_format=layout,
            smoothing=0,
            miniters=0,
            disable=not on_terminal(),
        )
        self._phase, self._first = phase, done or 0.0
        self._start, self._last_line = time.time(), 0.0

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *error: object) -> None:
        self._bar.close()

    def update(self, status: str, done: float = 0.0) -> None:
        self._bar.set_postfix_str(status, refresh=False)
        self._bar.update(min(done, 1.0) - self._bar.n)
        now = time.time()
        if done > self._first and (now - self._last_line >= _SECONDS_BETWEEN_LINES or done == 1):
            self._last_line = now
            left = tqdm.format_interval((now - self._start) * (1 - done) / (done - self._first))
            logger.info("%s %.0f%%, about %s remaining; %s", self._phase, 100 * done, left, status)


@contextmanager
def held_log() -> Iterator[list[logging.LogRecord]]:
    """Collect the log, for `replay`: its file is not known until the output has been chosen."""
    root, holder = logging.getLogger(), logging.handlers.BufferingHandler(sys.maxsize)
    handlers, level = root.handlers, root.level
    root.handlers = [holder]
    root.setLevel(logging.INFO)
    try:
        yield holder.buffer
    finally:
        root.handlers = handlers
        root.setLevel(level)


def replay(records: list[logging.LogRecord]) -> None:
    for record in records:
        if (origin := logging.getLogger(record.name)).isEnabledFor(record.levelno):
            origin.handle(record)

"""What a run says: everything in the log file, and on the screen a bar or a few lines, and the table."""

import logging
import logging.handlers
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from tenpy.tools.misc import setup_logging
from tqdm import tqdm

from ..errors import blaming

logger = logging.getLogger(__name__)

_SECONDS_BETWEEN_LINES = 10.0


def on_terminal() -> bool:
    return sys.stderr.isatty()


class Log:
    """``log_params`` is None where the caller has set up logging, and nothing is printed beside it."""

    def __init__(self, log_params: Mapping[str, Any] | None) -> None:
        self._params = log_params
        self._held: list[logging.LogRecord] = []
        screen_is_ours = log_params is not None and not {"to_stdout", "dict_config"} & log_params.keys()
        self.prints_lines = screen_is_ours and not on_terminal()

    @contextmanager
    def holding(self) -> Iterator[None]:
        """Collect the log, for `open`: its file is not known until the output has been chosen."""
        root, holder = logging.getLogger(), logging.handlers.BufferingHandler(sys.maxsize)
        handlers, level = root.handlers, root.level
        if self._params is not None:
            root.handlers, self._held = [holder], holder.buffer
            root.setLevel(logging.INFO)
        try:
            yield
        finally:
            root.handlers = handlers
            root.setLevel(level)

    def open(self, output: Path | None) -> None:
        if self._params is None:
            return
        with blaming("log_params"):
            setup_logging(output, **{"to_stdout": "WARNING", **self._params})
        for recursion in self._held:
            if (origin := logging.getLogger(recursion.name)).isEnabledFor(recursion.levelno):
                origin.handle(recursion)

    def line(self, text: str) -> None:
        """A sweep or a stage of the run."""
        logger.info("%s", text)
        if self.prints_lines:
            print(text, flush=True)

    def table(self, text: str, doubtful: bool) -> None:
        """It goes to the log; if that keeps it off the screen, it is printed as well."""
        level = logging.WARNING if doubtful else logging.INFO
        logger.log(level, "results\n\n%s\n", text)
        if self._params is None:
            return
        threshold = self._params.get("to_stdout", "WARNING") or logging.CRITICAL
        if level < (logging.getLevelName(threshold) if isinstance(threshold, str) else threshold):
            print(f"\n{text}" if self.prints_lines else text, flush=True)


class Progress:
    """One phase of a run. ``done`` is the share of it behind us, or None if its end is not known."""

    def __init__(self, log: Log, phase: str, done: float | None) -> None:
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
        self._log, self._first = log, done or 0.0
        self._start = self._last_line = time.time()
        self._done = self._first
        self._stages: set[str] = set()

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *error: object) -> None:
        self._bar.close()

    def update(self, stage: str, done: float = 0.0) -> None:
        """A new stage gets a line. Within one, the log file gets a line now and then."""
        self._bar.set_postfix_str(stage, refresh=False)
        self._bar.update(min(done, 1.0) - self._bar.n)
        now = time.time()
        if done < self._done:  # a new stage of converge
            self._first, self._start = done, now
        self._done = done
        if stage not in self._stages:
            self._stages.add(stage)
            self._log.line(stage + self._outlook(done))
        elif now - self._last_line >= _SECONDS_BETWEEN_LINES:
            self._last_line = now
            logger.info("%s%s", stage, self._outlook(done))

    def _outlook(self, done: float) -> str:
        if not self._first < done < 1:
            return ""
        left = (time.time() - self._start) * (1 - done) / (done - self._first)
        return f" ({done:.0%} done, about {tqdm.format_interval(left)} remaining)"

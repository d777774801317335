"""What a run says while it works.

The log file gets everything. The screen gets a progress bar if it is a terminal and a few lines if it is not,
and in the end the table of results.
"""

import logging
import logging.handlers
import sys
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from tenpy.tools.misc import setup_logging
from tqdm import tqdm

from ..errors import blaming

logger = logging.getLogger(__name__)

_SECONDS_BETWEEN_LINES = 10.0
"""How often the log file repeats a description that has not changed."""
_LEAST_TIMED_SHARE = 0.1
"""The time left is estimated once this share of the open work has been timed. That spans several kinds
of task."""


def on_terminal() -> bool:
    return sys.stderr.isatty()


class Log:
    """The log of one run, and what is printed beside it.

    ``log_params`` are TeNPy's. They are None if the caller has set up logging, and then nothing is printed.
    """

    is_quiet = False
    """Whether nobody reads the hints and the table, so that they need not be made."""

    def __init__(self, log_params: Mapping[str, Any] | None) -> None:
        self._params = log_params
        self._held: list[logging.LogRecord] = []
        self._hold = ExitStack()
        screen_is_ours = log_params is not None and not {"to_stdout", "dict_config"} & log_params.keys()
        self.shows_bar = on_terminal()
        self.prints_lines = screen_is_ours and not self.shows_bar

    @contextmanager
    def holding(self) -> Iterator[None]:
        """Hold back all log records until `open`, since the log file is named after the output."""
        root, holder = logging.getLogger(), logging.handlers.BufferingHandler(sys.maxsize)
        with self._hold:
            if self._params is not None:
                self._hold.callback(setattr, root, "handlers", root.handlers)
                self._hold.callback(root.setLevel, root.level)
                root.handlers, self._held = [holder], holder.buffer
                root.setLevel(logging.INFO)
            yield

    def open(self, output: Path | None) -> None:
        """Set up TeNPy's logging for this ``output``, and pass on the records that were held back."""
        if self._params is None:
            return
        self._hold.close()
        held = self._held.copy()  # Setting up logging empties every handler.
        with blaming("log_params"):
            setup_logging(output, **{"to_stdout": "WARNING", **self._params})
        for record in held:
            if (origin := logging.getLogger(record.name)).isEnabledFor(record.levelno):
                origin.handle(record)

    def line(self, text: str) -> None:
        """Log one line of progress, and print it if there is no progress bar to show it."""
        logger.info("%s", text)
        if self.prints_lines:
            print(text, flush=True)

    def warn(self, text: str) -> None:
        logger.warning("%s", text)

    def table(self, text: str, has_warnings: bool) -> None:
        """Print the table of results, and write it to the log file whatever the level of that file."""
        if self._params is None:
            logger.log(logging.WARNING if has_warnings else logging.INFO, "results\n\n%s\n", text)
            return
        record = logger.makeRecord(logger.name, logging.INFO, __file__, 0, "results\n\n%s\n", (text,), None)
        for handler in _log_files():
            handler.handle(record)
        print(f"\n{text}" if self.prints_lines else text, flush=True)


class CallLog(Log):
    """The log of a call from Python. It prints only if asked for ``progress``, and sets up no logging."""

    def __init__(self, progress: bool) -> None:
        super().__init__(None)
        self.is_quiet = not progress
        self.shows_bar, self.prints_lines = progress and on_terminal(), progress and not on_terminal()
        self.warnings: list[str] = []
        """What the package has warned of, and the caller has yet to be told."""

    @contextmanager
    def holding(self) -> Iterator[None]:
        """Collect this package's `warnings`. If the log `is_quiet`, drop its other records and TeNPy's.

        Records from other threads pass as usual.
        """
        caller = threading.get_ident()

        def passes(record: logging.LogRecord) -> bool:
            if threading.get_ident() != caller:
                return True
            if record.name.startswith("tenpy_lanczos") and record.levelno >= logging.WARNING:
                self.warnings.append(record.getMessage())
                return False
            return not self.is_quiet

        with ExitStack() as filters:
            for name in [*logging.root.manager.loggerDict]:
                if name.startswith(("tenpy.", "tenpy_lanczos.")):
                    logging.getLogger(name).addFilter(passes)
                    filters.callback(logging.getLogger(name).removeFilter, passes)
            yield

    def table(self, text: str, has_warnings: bool) -> None:
        print(f"\n{text}", flush=True)


def _log_files() -> Iterator[logging.FileHandler]:
    """The files to which the records of this module go."""
    source: logging.Logger | None = logger
    while source:
        yield from (handler for handler in source.handlers if isinstance(handler, logging.FileHandler))
        source = source.parent if source.propagate else None


class TimeLeft:
    """An estimate of the time that the work planned so far will still take.

    The clock starts at the first progress. What comes before, such as starting the workers and fitting the
    first frames, takes long and is not repeated.
    """

    def __init__(self, done: float) -> None:
        self._done = done
        self._start: tuple[float, float] | None = None
        """The time and the share done from which the rate is measured."""

    def seconds(self, now: float, done: float) -> float | None:
        """Take note of the share that is ``done`` by ``now``. The result is None until it means something."""
        if done < self._done:  # ``converge`` has added work, so the estimate starts anew.
            self._start = None
        elif done > self._done and self._start is None:
            self._start = now, done
        self._done = done
        if self._start is None or done >= 1:
            return None
        then, done_then = self._start
        if done - done_then < _LEAST_TIMED_SHARE * (1 - done_then):
            return None
        return (now - then) * (1 - done) / (done - done_then)


class Progress:
    """The progress bar and the log lines of one phase of a run, which is DMRG or the spectra.

    ``done`` is the share of the phase that earlier jobs have done, or None if its end is not known.
    """

    def __init__(self, log: Log, phase: str, done: float | None) -> None:
        self._has_end = done is not None
        self._bar = tqdm(
            desc=phase,
            total=1.0,
            initial=done or 0.0,
            bar_format=self._layout(None),
            miniters=0,
            disable=not log.shows_bar,
        )
        self._log, self._time_left, self._last_line = log, TimeLeft(done or 0.0), time.time()
        self._descriptions: set[str] = set()

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *error: object) -> None:
        self._bar.close()

    def update(self, description: str, done: float = 0.0) -> None:
        """Report a sweep or a task. A new description gets a line, and a repeated one only now and then."""
        now = time.time()
        seconds = self._time_left.seconds(now, done)
        left = None if seconds is None else tqdm.format_interval(seconds)
        self._bar.bar_format = self._layout(left)
        self._bar.set_postfix_str(description, refresh=False)
        self._bar.update(min(done, 1.0) - self._bar.n)
        line = description
        if 0 < done < 1:
            line += f" ({done:.0%} done{f', about {left} remaining' if left else ''})"
        if description not in self._descriptions:
            self._descriptions.add(description)
            self._log.line(line)
        elif now - self._last_line >= _SECONDS_BETWEEN_LINES:
            self._last_line = now
            logger.info("%s", line)

    def _layout(self, left: str | None) -> str:
        """The bar in tqdm's notation. The time left is not tqdm's, which counts the set-up."""
        if not self._has_end:
            return "{desc} [{elapsed}{postfix}]"
        return "{desc} {percentage:3.0f}%|{bar}| {elapsed} gone, " + (left or "?") + " remaining{postfix}"

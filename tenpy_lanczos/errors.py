"""The exceptions that callers, and the exit status of the command line, tell apart."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Something the user supplied cannot be used (exit status 2).

    The message names the key or file, and says what to do.
    """


class RunStopped(KeyboardInterrupt):
    """A signal or the wall-time limit ended the run at a checkpoint (exit status 75).

    Like the interrupt that TeNPy raises at a checkpoint, it passes through ``except Exception``.
    """

    progressed: bool = False
    """Whether this job added any work to the output. If not, another one like it will not either."""


class RunFailed(RuntimeError):
    """A worker, the disk or a stored vector failed (exit status 1). The last checkpoint is whole."""


def described(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"


@contextmanager
def blaming(key: str, advice: str = "Correct it; TeNPy's documentation lists its options.") -> Iterator[None]:
    """Report whatever TeNPy raises here as a fault of ``key``."""
    try:
        yield
    except (InputError, RunFailed, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"{key}: TeNPy cannot use it ({described(error)}). {advice}") from error

"""The exceptions that callers, and the exit status of the command line, tell apart."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Something the user supplied cannot be used (exit status 2).

    The message names the key or file, and says what to do.
    """


class RunStopped(KeyboardInterrupt):
    """A signal or the wall-time limit ended the run at a checkpoint (exit status 75).

    It is a `KeyboardInterrupt`, like the one that TeNPy raises at a checkpoint, so ``except Exception``
    does not catch it.
    """

    progressed: bool = False
    """Whether this job added any work to the output. If not, repeating the job will not help."""


class RunFailed(RuntimeError):
    """A worker, the disk or a stored vector failed (exit status 1). The last checkpoint is intact."""


def described(error: BaseException) -> str:
    """The type and the text of an exception, for use within a message."""
    return f"{type(error).__name__}: {error}"


@contextmanager
def blaming(key: str, advice: str = "Correct it; TeNPy's documentation lists its options.") -> Iterator[None]:
    """Turn whatever TeNPy raises within this block into an `InputError` that names the parameter ``key``.

    A `MemoryError` or a `RunFailed` is no fault of the input, and an `InputError` names its own key, so
    these three pass unchanged.
    """
    try:
        yield
    except (InputError, RunFailed, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"{key}: TeNPy cannot use it ({described(error)}). {advice}") from error

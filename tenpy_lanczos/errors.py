"""The exceptions that callers, and the exit status of the command line, tell apart."""

import errno
import re
from collections.abc import Iterator
from contextlib import contextmanager

_NO_MEMORY = re.compile(
    r"memory allocation failed|(unable to|can't|cannot|failed to) allocate|bad_alloc|failed to map segment",
    re.IGNORECASE,
)
"""The words in which HDF5, C++ and the loader of libraries report a lack of memory."""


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


def lacks_memory(error: BaseException | None) -> bool:
    """Whether this error, or one that caused it, comes from too little memory."""
    while error is not None:
        if isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
            return True
        # This package's own messages quote the user's input, so their words prove nothing.
        if not isinstance(error, InputError | RunFailed) and _NO_MEMORY.search(str(error)):
            return True
        error = error.__cause__
    return False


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

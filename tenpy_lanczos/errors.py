"""The exceptions that callers, and the exit status of the command line, tell apart."""


class InputError(ValueError):
    """Something the user supplied cannot be used (exit status 2).

    The message names the key or file, and says what to do.
    """


class RunStopped(KeyboardInterrupt):
    """A signal or the wall-time limit ended the run at a checkpoint (exit status 75).

    Like the interrupt that TeNPy raises at a checkpoint, it passes through ``except Exception``.
    """


class RunFailed(RuntimeError):
    """A worker, the disk or a stored vector failed (exit status 1). The last checkpoint is whole."""

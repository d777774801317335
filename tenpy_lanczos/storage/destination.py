"""Where a run keeps its results: the locked output, and the folder of vectors beside it."""

import logging
import tempfile
import time
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from .claim import Compare, Rule, claim
from .output import OutputWriter, read_trusted
from .vectors import FolderStore

logger = logging.getLogger(__name__)

_MOST_NAMES_LISTED = 5
"""A warning names at most this many lost vectors, to stay readable."""


class Destination:
    """The output file of one run, and the store of its vectors.

    Make one with `claimed` or `temporary`. It is valid until the ``ExitStack`` given there is closed, and
    for that long this job holds the output's lock. ``path`` is None for a run without an output.
    """

    def __init__(self, path: Path | None, store: FolderStore, stored: dict[str, Any]) -> None:
        self.path, self.store = path, store
        self.stored = stored
        """The content of the output when it was locked, if it held this run. Otherwise it is empty."""
        self._writer = OutputWriter(path) if path else None
        self._from_earlier_jobs = store.names() if path and path.exists() else set()

    @classmethod
    def claimed(cls, path: Path, compare: Compare, rule: Rule, held: ExitStack) -> "Destination":
        """Lock the output that `claim` chooses, and read it if this run continues it."""
        path, continues = claim(path, compare, held, rule=rule)
        return cls(path, FolderStore.beside(path), read_trusted(path) if continues else {})

    @classmethod
    def temporary(cls, held: ExitStack) -> "Destination":
        """The destination of a run without an output. Its vectors go into a temporary folder."""
        return cls(None, FolderStore(Path(held.enter_context(tempfile.TemporaryDirectory()))), {})

    def write(self, results: Mapping[str, Any]) -> None:
        """Replace the output by ``results``, if there is an output."""
        if self._writer is not None:
            start = time.time()
            self._writer.write(results, slow_keys=("psi", "resume_data"))
            logger.debug("saved %s in %.2f s", self.path, time.time() - start)

    def keep_vectors(self, names: set[str], retired: set[str]) -> None:
        """Remove the ``retired`` vectors and those that earlier jobs left, unless they are in ``names``."""
        self.store.remove((self._from_earlier_jobs | retired) - names)

    def remove_vectors(self) -> None:
        self.store.remove(self.store.names())

    def about_lost(self, lost: list[str], were_kept: bool) -> str:
        """The warning for the user that the vectors ``lost`` are missing or damaged."""
        if not were_kept and not self.store.names():
            return "The vectors were not kept. Those that are needed are recomputed."
        names = ", ".join(lost[:_MOST_NAMES_LISTED])
        if len(lost) > _MOST_NAMES_LISTED:
            names += ", ..."
        return (
            f"{len(lost)} vector(s) in {self.store.folder} are missing or fail their checksum: {names}. "
            "Any that are needed are recomputed."
        )

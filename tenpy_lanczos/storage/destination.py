"""Where a run keeps its results: the output under its lock, and the folder of vectors beside it."""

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


class Destination:
    """It lasts as long as the ``ExitStack`` from which it was made."""

    def __init__(self, path: Path | None, store: FolderStore, stored: dict[str, Any]) -> None:
        self.path, self.store = path, store
        self.stored = stored
        """What the output held of this run when it was locked."""
        self._writer = OutputWriter(path) if path else None
        self._inherited = store.names() if path and path.exists() else set()

    @classmethod
    def claimed(cls, path: Path, compare: Compare, rule: Rule, held: ExitStack) -> "Destination":
        path, continues = claim(path, compare, held, rule=rule)
        return cls(path, FolderStore.beside(path), read_trusted(path) if continues else {})

    @classmethod
    def temporary(cls, held: ExitStack) -> "Destination":
        """For a run without an output."""
        return cls(None, FolderStore(Path(held.enter_context(tempfile.TemporaryDirectory()))), {})

    def write(self, results: Mapping[str, Any]) -> None:
        if self._writer is not None:
            start = time.time()
            self._writer.write(results, settled=("psi", "resume_data"))
            logger.debug("saved %s in %.2f s", self.path, time.time() - start)

    def keep_vectors(self, names: set[str], retired: set[str]) -> None:
        """Remove the retired ones, and what earlier jobs left beside these."""
        self.store.remove((self._inherited | retired) - names)

    def remove_vectors(self) -> None:
        self.store.remove(self.store.names())

    def about_lost(self, lost: list[str], were_kept: bool) -> str:
        if not were_kept and not self.store.names():
            return "The vectors were not kept. Those that are needed are recomputed."
        names = ", ".join(lost if len(lost) <= 5 else [*lost[:5], "..."])
        return (
            f"{len(lost)} vector(s) in {self.store.folder} are missing or fail their checksum: {names}. "
            "Any that are needed are recomputed."
        )

"""Where a run keeps its results: the locked output, and the folder of vectors beside it.

`Destination.claimed` chooses the file that a run continues or starts. An output with other physics is never
continued.
"""

import gzip
import logging
import pickle
import re
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, Literal

from tenpy.simulations.simulation import Skip
from tenpy.tools.hdf5_io import Hdf5ImportError

from ..errors import InputError, RunFailed
from .files import Lock, locked, remove_abandoned_files
from .header import Header
from .output import SUFFIXES, OutputWriter, Untrusted, is_pickle, read_trusted, refuse_newer
from .vectors import FolderStore, names_within

logger = logging.getLogger(__name__)

_MOST_NAMES_LISTED = 5
"""A warning names at most this many lost vectors, to stay readable."""
_MOST_COPIES = 99
"""The highest number in a name such as ``out_1.h5``. TeNPy's own numbering ends there too."""
_SLOW_KEYS = ("psi", "resume_data")
"""The keys of the results that hold TeNPy's MPS."""
_DAMAGED_HDF5 = re.compile("file signature not found|truncated file")
"""The words in which HDF5 says that a file is of another kind, or has lost its end."""

Compare = Callable[[Header], list[str]]
"""Takes the header of an output, and lists in words how that run differs from this one."""
Rule = Literal["refuse", "skip", "overwrite", "number"]
"""What to do if the output holds another run.

``refuse`` is for a checkpoint that the user named, and raises `InputError`. ``skip`` raises TeNPy's `Skip`,
``overwrite`` replaces the other run, and ``number`` goes on to a name such as ``out_1.h5``, as TeNPy does.
"""


class Destination:
    """The output file of one run, and the store of its vectors.

    Make one with `claimed` or `temporary`. It is valid until the ``ExitStack`` given there is closed, and
    for that long this job holds the output's lock. ``path`` is None for a run without an output.
    """

    def __init__(
        self, path: Path | None, store: FolderStore, stored: dict[str, Any], lock: Lock | None = None
    ) -> None:
        self.path, self.store, self._lock = path, store, lock
        self.stored = stored
        """The content of the output when it was locked, if it held this run. Otherwise it is empty."""
        self.was_continued = bool(stored)
        """Whether the file held this run when it was locked."""
        self._writer = OutputWriter(path) if path else None
        self._from_earlier_jobs = store.names() if path and path.exists() else set()
        self._spectra_on_disk, self._last_stamp = stored.get("spectra"), self._stamp()

    @classmethod
    def claimed(cls, path: Path, compare: Compare, rule: Rule, held: ExitStack) -> "Destination":
        """Lock the output, and read it if this run continues it. The ``rule`` may lead to a numbered name."""
        try:
            return cls._locked(path, compare, rule, held)
        except (_AnotherRun, Untrusted) as error:
            conflict = str(error)
            if rule == "refuse":
                advice = " To change that, start a new run from a parameter file."
                raise InputError(conflict + (advice if isinstance(error, _AnotherRun) else "")) from None
        if rule == "skip":
            raise Skip(f"{conflict} Nothing is done, since skip_if_output_exists is set.", path)
        for copy in _numbered_copies(path, compare):
            with suppress(_AnotherRun, Untrusted):
                destination = cls._locked(copy, compare, "number", held)
                logger.warning("%s It is kept, and this run goes to %s.", conflict, copy.name)
                return destination
        raise InputError(
            f"{conflict} Its {_MOST_COPIES} numbered copies are taken too. Choose another output_filename."
        )

    @classmethod
    def _locked(cls, path: Path, compare: Compare, rule: Rule, held: ExitStack) -> "Destination":
        """Take this very file. If it is not to be had, its lock is released at once."""
        with ExitStack() as trial:
            lock = trial.enter_context(locked(path))
            stored = _stored_run(path, compare, rule)
            held.push(trial.pop_all())
        remove_abandoned_files(path.parent, path.name)
        return cls(path, FolderStore.beside(path), stored, lock)

    @classmethod
    def temporary(cls, held: ExitStack) -> "Destination":
        """The destination of a run without an output. Its vectors go into a temporary folder."""
        return cls(None, FolderStore(Path(held.enter_context(tempfile.TemporaryDirectory()))), {})

    def prepare(self, results: Mapping[str, Any]) -> None:
        """Do the slow part of writing ``results`` now, so that a checkpoint after a signal is short."""
        if self._writer is not None:
            self._writer.prepare({key: results[key] for key in _SLOW_KEYS if key in results})

    def write(self, results: Mapping[str, Any]) -> None:
        """Replace the output by ``results``, if there is an output."""
        if self._writer is not None:
            start = time.time()
            self._yield_to_another_job()
            self._writer.write(results, _SLOW_KEYS)
            self._spectra_on_disk, self._last_stamp = results.get("spectra"), self._stamp()
            logger.debug("saved %s in %.2f s", self.path, time.time() - start)

    def remove_unnamed_vectors(self, retired: set[str]) -> None:
        """Remove the ``retired`` vectors and those that earlier jobs left, unless the output names them.

        What counts is the output as it is on disk, and not what this job has planned or used.
        """
        self._yield_to_another_job()
        self.store.remove((self._from_earlier_jobs | retired) - names_within(self._spectra_on_disk))

    def remove_vectors(self) -> None:
        self._yield_to_another_job()
        self.store.remove(self.store.names())

    def _yield_to_another_job(self) -> None:
        """Raise `RunFailed` if another job has taken this one for dead, and has the output now."""
        if self._lock is None:
            return
        other = self._lock.other_job()
        if other or (not self._lock.path.exists() and self._stamp() not in (None, self._last_stamp)):
            raise RunFailed(
                f"Another job ({other or 'now ended'}) has taken over {self.path}, "
                "so this one ends without changing it."
            )

    def _stamp(self) -> tuple[int, int] | None:
        """The size and the modification time of the output, if there is one."""
        status = self.path.stat() if self.path and self.path.exists() else None
        return (status.st_size, status.st_mtime_ns) if status else None

    def lost_vectors_warning(self, lost: list[str], were_kept: bool) -> str:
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


def checked_output_path(name: Any) -> Path:
    """The absolute path for the ``output_filename`` ``name``, whose folder must exist already."""
    if not isinstance(name, str | Path) or Path(name).suffix not in SUFFIXES:
        raise InputError(f"output_filename is {name!r}. Give a name that ends in .h5.")
    path = Path(name).absolute()
    try:
        if path.is_dir():
            raise InputError(f"output_filename: {name} is a folder. Choose another name.")
        if not path.parent.is_dir():
            raise InputError(
                f"output_filename: the folder {path.parent} does not exist. "
                "Create it, or name it under directory."
            )
        return path.resolve()
    except (OSError, ValueError) as error:
        raise InputError(
            f"output_filename: cannot use {name!r:.80} ({error}). Choose another name."
        ) from error


class _AnotherRun(Exception):
    """A file holds something else than this run. The text says how they differ."""


def _stored_run(path: Path, compare: Compare, rule: Rule) -> dict[str, Any]:
    """The content of the file at ``path`` if this run continues it, or nothing if the run starts there anew.

    A file that cannot be opened safely raises `Untrusted`. It may hold this run, so it is never overwritten.
    """
    if not path.exists():
        return {}
    if is_pickle(path) and rule != "refuse":
        raise Untrusted(
            f"{path.name} is a pickle, which could run code, and is not opened. "
            f"If it is yours, --resume {path.name} continues it."
        )
    if not (differences := _differences(path, compare)):
        return read_trusted(path)
    conflict = f"{path.name} holds another run: {'; '.join(differences)}."
    if rule != "overwrite":
        raise _AnotherRun(conflict)
    logger.warning("%s It is replaced, since overwrite_output is set.", conflict)
    return {}


def _numbered_copies(path: Path, compare: Compare) -> Iterator[Path]:
    """The numbered names whose header is that of this run, and then those that are free."""
    copies = [path.with_stem(f"{path.stem}_{n}") for n in range(1, _MOST_COPIES + 1)]
    for copy in copies:
        with suppress(Untrusted):
            if copy.exists() and not is_pickle(copy) and not _differences(copy, compare):
                yield copy
    yield from (copy for copy in copies if not copy.exists())


def _differences(path: Path, compare: Compare) -> list[str]:
    """The reasons why this run cannot continue the file at ``path``. The list is empty if it can."""
    foreign = ["tenpy_lanczos did not write it"]
    try:
        stored = read_trusted(path, ["format_version", "lanczos", "simulation_parameters"])
    except Untrusted:
        raise
    except InputError as error:
        if isinstance(error.__cause__, Hdf5ImportError):
            return foreign
        if not _proves_damage(error.__cause__):
            raise RunFailed(f"{error} It is left as it is. Mend that, or remove the file.") from error
        return ["it cannot be read"]
    if not isinstance(stored, Mapping) or "lanczos" not in stored:
        return foreign
    refuse_newer(stored, path)
    try:
        header = Header.of_run(stored)
    except (KeyError, TypeError, ValueError, IndexError, AttributeError):
        return foreign
    return compare(header)


def _proves_damage(error: BaseException | None) -> bool:
    """Whether a failed read shows that the file is cut short or of another kind.

    Any other failure may be that of the machine or of an import. The file must not be given up for it.
    """
    if isinstance(error, pickle.UnpicklingError | EOFError | gzip.BadGzipFile):
        return True
    return isinstance(error, OSError) and not error.errno and bool(_DAMAGED_HDF5.search(str(error)))

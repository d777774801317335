"""Writing and reading the output file, which is in TeNPy's format.

Whatever is read from an HDF5 file passes through `GuardedLoader`, so that the file cannot run code.
"""

import gzip
import io
import pickle
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from tenpy.tools import hdf5_io

from ..errors import InputError, described, lacks_memory
from .files import write_atomically, writing_atomically
from .hdf5 import OutputSaver, Unloaded, open_for_adding, open_for_reading
from .loading import GuardedLoader, Refused
from .packing import with_packed_branches
from .trust import Trust

FORMAT_VERSION = 4
"""The format that this release writes. It also reads all earlier formats."""
SUFFIXES = (".h5", ".hdf5", ".pkl", ".pklz")

_PLAIN_KEYS = (
    "lanczos",
    "spectra",
    "finished_run",
    "ground_states",
    "cooling",
    "mean_charges",
    "uniform_state",
)
"""The keys that `read_plain` reads, beside ``format_version``."""


class OutputWriter:
    """Writes one output again and again, each time whole and atomically.

    TeNPy takes seconds to convert an MPS to HDF5. The writer therefore keeps an HDF5 file in memory that
    holds only the slow keys, and each write adds the other keys to a copy of that file.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._slow_values: dict[str, Any] = {}
        self._slow_file = b""

    def prepare(self, slow: Mapping[str, Any]) -> None:
        """Convert the values of the slow keys now, so that the next `write` need not."""
        if not is_pickle(self.path):
            self._file_with(dict(slow))

    def write(self, results: Mapping[str, Any], slow_keys: Iterable[str]) -> None:
        """Replace the output by ``results``.

        The values under ``slow_keys`` are converted again only if they are new objects. The caller
        may therefore replace these values, but must never change them in place.
        """
        if is_pickle(self.path):
            data = pickle.dumps(dict(results))
            write_atomically(self.path, gzip.compress(data, 1) if self.path.suffix == ".pklz" else data)
            return
        slow = {key: results[key] for key in slow_keys if key in results}
        others = {key: value for key, value in results.items() if key not in slow}
        beginning = self._file_with(slow)
        with writing_atomically(self.path) as partial:
            partial.write(beginning)
            with open_for_adding(partial) as file:
                OutputSaver(file).save(with_packed_branches(others))

    def _file_with(self, slow: dict[str, Any]) -> bytes:
        """An HDF5 file that holds these values. Those that the last one held already are copied from it."""
        if not self._slow_file or _identities(slow) != _identities(self._slow_values):
            buffer, known = (
                io.BytesIO(),
                dict(_identities(slow).items() & _identities(self._slow_values).items()),
            )
            with h5py.File(buffer, "w") as file:
                OutputSaver(file).save({key: value for key, value in slow.items() if key not in known})
                for key in known:
                    with h5py.File(io.BytesIO(self._slow_file)) as last:
                        file.copy(last[key], key)
            self._slow_values, self._slow_file = slow, buffer.getvalue()
        return self._slow_file


def _identities(values: Mapping[str, Any]) -> dict[str, int]:
    return {key: id(value) for key, value in values.items()}


def is_pickle(path: Path) -> bool:
    return path.suffix.startswith(".pkl")


def check_version(results: Mapping[str, Any], path: Path) -> None:
    """Raise `InputError` unless ``results`` are an output of this package in a format that it can read."""
    if not {"format_version", "lanczos"} <= results.keys():
        raise InputError(f"{path} is not an output of tenpy_lanczos. Name the output_filename of a run.")
    refuse_newer(results, path)


def refuse_newer(results: Mapping[str, Any], path: Path) -> None:
    version = results.get("format_version", FORMAT_VERSION)
    if not isinstance(version, int | np.integer) or version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format_version {version}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade tenpy_lanczos to a newer one."
        )


class Untrusted(InputError):
    """A file cannot be used without running code that it names."""


def read_trusted(path: Path, keys: Iterable[str] | None = None) -> Any:
    """Load a TeNPy results file. Of an HDF5 file only those ``keys`` are loaded that it has.

    A pickle is always loaded whole. It can run any code, so it must be one that the user has asked for.
    """
    return _read(path, keys, ())[0]


def read_checkpoint(path: Path, keys: Iterable[str] | None = None, modules: Collection[str] = ()) -> Any:
    """`read_trusted` for a run that takes its parameters from the file. ``modules`` are those of ``-i``."""
    results, unloaded = _read(path, keys, modules)
    check_version(results if isinstance(results, Mapping) else {}, path)
    if is_pickle(path):
        return results
    key = "simulation_parameters"
    doubts = [f"{value.name} under {where}" for where, value in unloaded.items() if where.startswith(key)]
    try:
        doubts = doubts or list(Trust(modules).doubts(results[key]))
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise _unreadable(path, error) from error
    if doubts:
        raise Untrusted(f"{_refusal(path, doubts[0])} Its own parameter file or script continues it too.")
    return results


def _read(
    path: Path, keys: Iterable[str] | None, modules: Collection[str]
) -> tuple[Any, dict[str, Unloaded]]:
    """The content of a file, and what has stayed unloaded in it."""
    loader = None
    try:
        if is_pickle(path):
            return hdf5_io.load(path), {}
        with open_for_reading(path) as file:
            loader = GuardedLoader(file, modules)
            if keys is None:
                return loader.load(), loader.unloaded
            return {key: loader.load(key) for key in keys if key in file}, loader.unloaded
    except Refused as error:
        raise Untrusted(_refusal(path, str(error))) from error
    except Exception as error:
        if loader and loader.unloaded and isinstance(error, AttributeError | TypeError | ValueError):
            where, value = loader.unloaded.popitem()  # The object around it could not do without it.
            raise Untrusted(_refusal(path, f"{value.name} under {where}")) from error
        raise _unreadable(path, error) from error


def _refusal(path: Path, what: str) -> str:
    return (
        f"{path.name} names {what!r:.200}, which is not loaded, since that could run code. "
        "If the file is yours, import that module first, with -i on the command line."
    )


def read_plain(path: Path) -> dict[str, Any]:
    """Read the numbers and text of an output, without its states and its parameters."""
    if is_pickle(path):
        raise InputError(
            f"{path} is a pickle, which can run code. Only outputs that end in .h5 are read here."
        )
    try:
        results = read_trusted(path, ["format_version", *_PLAIN_KEYS])
    except InputError:  # The file may be unreadable only because it is newer.
        refuse_newer(read_trusted(path, ["format_version"]), path)
        raise
    check_version(results, path)
    return results


def _unreadable(path: Path, error: Exception) -> Exception:
    if lacks_memory(error):
        return MemoryError(f"while reading {path}")
    if not path.is_file():
        return InputError(f"{path.absolute()}: no such file. Check the name and the folder.")
    return InputError(f"Cannot read {path} as a TeNPy results file ({described(error)}).")

"""The output file: TeNPy's format, written atomically, and read without running any code."""

import glob
import gzip
import io
import pickle
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from tenpy.tools import hdf5_io

from ..errors import InputError
from .files import PARTIAL, write_atomically
from .hdf5 import Loader, Saver, opened

FORMAT_VERSION = 2
SUFFIXES = (".h5", ".hdf5", ".pkl", ".pklz")

_DEEPEST = 8
_SCALARS = {"int": int, "float": float, "complex": complex, "bool": bool}


class OutputWriter:
    """TeNPy takes seconds to lay out an MPS in HDF5, so the keys that hold one are laid out once."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._settled: dict[str, Any] = {}
        self._image = b""
        for partial in path.parent.glob(f"{glob.escape(path.name)}.????????{PARTIAL}"):
            partial.unlink(missing_ok=True)

    def write(self, results: Mapping[str, Any], settled: Iterable[str]) -> None:
        """The ``settled`` keys hold objects that are replaced, never changed."""
        if self.path.suffix.startswith(".pkl"):
            data = pickle.dumps(dict(results))
            write_atomically(self.path, gzip.compress(data, 1) if self.path.suffix == ".pklz" else data)
            return
        slow = {key: results[key] for key in settled if key in results}
        if not self._image or {k: id(v) for k, v in slow.items()} != {
            k: id(v) for k, v in self._settled.items()
        }:
            buffer = io.BytesIO()
            with h5py.File(buffer, "w") as file:
                Saver(file).save(slow)
            self._settled, self._image = slow, buffer.getvalue()
        buffer = io.BytesIO(self._image)  # in memory, since HDF5 does not survive a full disk
        with h5py.File(buffer, "r+") as file:
            Saver(file).save({key: value for key, value in results.items() if key not in slow})
        write_atomically(self.path, buffer.getbuffer())


def check_version(results: Mapping[str, Any], path: Path) -> None:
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


def read_trusted(path: Path, keys: Iterable[str] | None = None) -> Any:
    """All of a TeNPy file, or at least those of ``keys`` that it has. This can run code."""
    try:
        if path.suffix.startswith(".pkl"):
            return hdf5_io.load(path)
        with opened(path) as file:
            loader = Loader(file)
            return loader.load() if keys is None else {key: loader.load(key) for key in keys if key in file}
    except Exception as error:
        raise _unreadable(path, error) from error


def read_plain(path: Path) -> dict[str, Any]:
    """The numbers and text of an output. Nothing in the file is imported, unpickled or followed elsewhere."""
    if path.suffix.startswith(".pkl"):
        raise InputError(
            f"{path} is a pickle, which can run code. Only outputs that end in .h5 are read here."
        )
    try:
        with opened(path) as file:
            results = {key: _plain(file, key, 0) for key in ["format_version"] if key in file}
            refuse_newer(results, path)
            results |= {
                key: _plain(file, key, 0)
                for key in ("lanczos", "spectra", "finished_run", "ground_states")
                if key in file
            }
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise _unreadable(path, error) from error
    check_version(results, path)
    return results


def _unreadable(path: Path, error: Exception) -> InputError:
    if not path.is_file():
        return InputError(f"{path.absolute()}: no such file. Check the name and the folder.")
    return InputError(f"Cannot read {path} as a TeNPy results file ({type(error).__name__}: {error}).")


def _plain(parent: h5py.Group, name: str, depth: int) -> Any:
    if depth > _DEEPEST or not isinstance(parent.get(name, getlink=True), h5py.HardLink):
        raise ValueError(f"{name} is missing, a link, or nested too deeply")
    node = parent[name]
    kind = node.attrs.get("type", "array")
    if isinstance(node, h5py.Group):
        if kind in ("list", "tuple"):
            return [_plain(node, str(i), depth + 1) for i in range(len(node))]
        if kind == "simple_dict":
            return {key: _plain(node, key, depth + 1) for key in node}
    elif not (node.is_virtual or node.external):
        if kind in ("None", "str"):
            return node.asstr()[()] if kind == "str" else None
        scalar = _SCALARS.get(str(kind).removeprefix("np.").rstrip("0123456789"))
        if node.dtype.kind in "biufcS" and (scalar or kind == "array"):
            return scalar(node[()]) if scalar else node[()]
    raise ValueError(f"{node.name} is not plain data")

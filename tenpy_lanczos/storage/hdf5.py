"""Reading and writing TeNPy's HDF5 format where TeNPy's own functions fail or take too long.

They fail on a file system without locks, on a full disk, and for a model that conserves a dipole moment.
"""

import io
import os
import pickle
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np
from h5py import h5a, h5d, h5p, h5s, h5t
from tenpy.linalg.charges import DipolarChargeInfo
from tenpy.tools import hdf5_io
from tenpy.tools.cache import Hdf5Storage

from .packing import Packed, pack

_ARRAY = np.array(hdf5_io.REPR_ARRAY, h5py.string_dtype())
"""The word with which TeNPy marks an array."""
# These are the settings with which h5py's high level creates a dataset and its name.
_NO_TIMES, _LINK = h5p.create(h5p.DATASET_CREATE), h5p.create(h5p.LINK_CREATE)
_NO_TIMES.set_obj_track_times(False)
_LINK.set_char_encoding(h5t.CSET_UTF8)
_LINK.set_create_intermediate_group(True)


@contextmanager
def open_for_reading(path: Path) -> Iterator[h5py.File]:
    """Open an HDF5 file, even on a file system where HDF5 cannot take its lock."""
    with ExitStack() as held:
        try:
            file = h5py.File(path, "r")
        except BlockingIOError:  # Locks do work here, and a writer holds this one.
            raise
        except OSError as error:
            if "unable to lock" not in str(error).lower():
                raise
            # HDF5 takes no lock on a Python file object. Passing locking=False would not be enough,
            # because the environment variable HDF5_USE_FILE_LOCKING overrules it.
            file = h5py.File(held.enter_context(open(path, "rb")), "r")
        yield held.enter_context(file)


@contextmanager
def open_for_adding(file: BinaryIO) -> Iterator[h5py.File]:
    """Open the HDF5 content of ``file`` to add to it. An error of the disk is raised only at the end."""
    file.flush()
    shield = _ShieldedFile(file.fileno())
    with h5py.File(shield, "r+") as opened:
        yield opened
    if shield.error:
        raise shield.error


class _ShieldedFile(io.RawIOBase):
    """A file whose writes never seem to fail, because HDF5 does not recover from a full disk.

    From the first `error` on, writes are kept in memory instead, so that HDF5 can read them back and finish.
    """

    def __init__(self, descriptor: int) -> None:
        self._descriptor, self._position, self._size = descriptor, 0, os.fstat(descriptor).st_size
        self._unwritten: list[tuple[int, bytes]] = []
        self.error: OSError | None = None

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def write(self, data: Any) -> int:
        rest, start = memoryview(data).cast("B"), self._position
        end = start + len(rest)
        try:
            while rest and not self.error:
                rest = rest[os.pwrite(self._descriptor, rest, end - len(rest)) :]
        except OSError as error:
            self.error = error
        if rest:
            self._unwritten.append((end - len(rest), bytes(rest)))
        self._position, self._size = end, max(self._size, end)
        return end - start

    def readinto(self, buffer: Any) -> int:
        view, start = memoryview(buffer).cast("B"), self._position
        view[:] = os.pread(self._descriptor, len(view), start).ljust(len(view), b"\0")
        self._position += len(view)
        for place, data in self._unwritten:
            low, high = max(start, place), min(self._position, place + len(data))
            if low < high:
                view[low - start : high - start] = data[low - place : high - place]
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        self._size = self._position if size is None else size
        try:
            os.ftruncate(self._descriptor, self._size)
        except OSError as error:
            self.error = self.error or error
        return self._size


@dataclass(frozen=True)
class Unloaded:
    """It stands for an object in an output that could not be loaded safely, and is saved again as it was."""

    name: str
    """The class or function that the file names for it."""
    content: bytes = field(repr=False)
    """An HDF5 file that holds it under ``value``."""

    @classmethod
    def of(cls, node: Any, name: str) -> "Unloaded":
        buffer = io.BytesIO()
        with h5py.File(buffer, "w") as file:
            file.copy(node, "value")
        return cls(name, buffer.getvalue())

    def save_to(self, group: h5py.Group, path: str) -> Any:
        with h5py.File(io.BytesIO(self.content)) as file:
            group.copy(file["value"], path)
        return group[path]


class DipolarSaver(hdf5_io.Hdf5Saver):
    """TeNPy's saver, except that it stores a `DipolarChargeInfo` as a call of that class.

    TeNPy 1.1.1 can load such a call, but cannot load the form that it writes itself.
    """

    def save(self, obj: Any, path: str = "/") -> Any:
        if type(obj) is not DipolarChargeInfo or id(obj) in self.memo_save:
            return super().save(obj, path)
        (_, mod, names), dipoles = obj.__getstate__()
        return self.save_reduce(DipolarChargeInfo, (mod.tolist(), names, *dipoles), obj=obj, path=path)


class OutputSaver(DipolarSaver):
    """It also saves what is `Unloaded`, and what is `Packed` in a form that TeNPy's own loader unpacks."""

    def save(self, obj: Any, path: str = "/") -> Any:
        if type(obj) is np.ndarray and obj.dtype.kind in "ifc" and obj.ndim and id(obj) not in self.memo_save:
            return self._save_numbers(obj, path)
        if isinstance(obj, type) and id(obj) not in self.memo_save:  # TeNPy fails on one with a metaclass.
            return self.save_global(obj, path, hdf5_io.REPR_CLASS)
        if isinstance(obj, Unloaded):
            return obj.save_to(self.h5group, path)
        if not isinstance(obj, Packed):
            return super().save(obj, path)
        try:
            data = pack(obj.value)
        except TypeError:  # A subclass of the simulation may have added objects of its own.
            return super().save(obj.value, path)
        # A saver keeps all that it has saved, so one of its own lets go of these bytes at once.
        return hdf5_io.Hdf5Saver(self.h5group).save_reduce(pickle.loads, (data,), obj=obj, path=path)

    def _save_numbers(self, array: np.ndarray, path: str) -> Any:
        """Write an array as TeNPy does, but through h5py's faster low-level calls."""
        space = h5s.create_simple(array.shape)
        dataset = h5d.create(
            self.h5group.id, path.encode(), _stored_type(array.dtype), space, _NO_TIMES, _LINK
        )
        dataset.write(h5s.ALL, h5s.ALL, np.ascontiguousarray(array))
        kind = h5a.create(
            dataset, hdf5_io.ATTR_TYPE.encode(), _stored_type(_ARRAY.dtype), h5s.create(h5s.SCALAR)
        )
        kind.write(_ARRAY)
        self.memorize_save(saved := h5py.Dataset(dataset), array)
        return saved


@cache
def _stored_type(dtype: np.dtype) -> Any:
    return h5t.py_create(dtype, logical=True)


class ReplacingHdf5Storage(Hdf5Storage):
    """A cache for DMRG's environments, in which saving a key again replaces its value.

    TeNPy's other storages allow that, but its `Hdf5Storage` fails.
    """

    def subcontainer(self, name: str) -> "ReplacingHdf5Storage":
        return type(self)(super().subcontainer(name).h5gr)

    def save(self, key: str, value: Any) -> None:
        self.delete(key)
        super().save(key, value)

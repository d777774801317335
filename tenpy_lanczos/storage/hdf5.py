"""Reading and writing TeNPy's HDF5 format where TeNPy's own functions fail.

They fail on a file system without locks, on a full disk, and for a model that conserves a dipole moment.
"""

import io
import os
import pickle
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO

import h5py
from tenpy.linalg.charges import DipolarChargeInfo
from tenpy.tools import hdf5_io
from tenpy.tools.cache import Hdf5Storage

from .packing import Packed, pack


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


class OutputSaver(hdf5_io.Hdf5Saver):
    """TeNPy's saver, which also takes what is `Unloaded` or `Packed`. TeNPy's own loader reads all of it."""

    def save(self, obj: Any, path: str = "/") -> Any:
        is_new = id(obj) not in self.memo_save
        if is_new and type(obj) is DipolarChargeInfo:
            # TeNPy 1.1.1 cannot load the form that it writes for this class, but can load a call of it.
            (_, mod, names), dipoles = obj.__getstate__()
            return self.save_reduce(DipolarChargeInfo, (mod.tolist(), names, *dipoles), obj=obj, path=path)
        if is_new and isinstance(obj, type):  # TeNPy fails on a class with a metaclass.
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


class ReplacingHdf5Storage(Hdf5Storage):
    """A cache for DMRG's environments, in which saving a key again replaces its value.

    TeNPy's other storages allow that, but its `Hdf5Storage` fails.
    """

    def subcontainer(self, name: str) -> "ReplacingHdf5Storage":
        return type(self)(super().subcontainer(name).h5gr)

    def save(self, key: str, value: Any) -> None:
        self.delete(key)
        super().save(key, value)

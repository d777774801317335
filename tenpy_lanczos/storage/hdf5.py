"""Reading and writing TeNPy's HDF5 format in two cases where TeNPy's own functions fail.

These are a file system without locks, and a model that conserves a dipole moment.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import h5py
from tenpy.linalg.charges import DipolarChargeInfo
from tenpy.tools import hdf5_io
from tenpy.tools.cache import Hdf5Storage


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


class DipolarSaver(hdf5_io.Hdf5Saver):
    """TeNPy's saver, except that it stores a `DipolarChargeInfo` as a call of that class.

    TeNPy 1.1.1 can load such a call, but cannot load the form that it writes itself.
    """

    def save(self, obj: Any, path: str = "/") -> Any:
        if type(obj) is not DipolarChargeInfo or id(obj) in self.memo_save:
            return super().save(obj, path)
        (_, mod, names), dipoles = obj.__getstate__()
        return self.save_reduce(DipolarChargeInfo, (mod.tolist(), names, *dipoles), obj=obj, path=path)


class DipolarLoader(hdf5_io.Hdf5Loader):
    """TeNPy's loader, which here also reads a `DipolarChargeInfo` in the form that TeNPy writes."""

    def load(self, path: str | None = None) -> Any:
        if path is None or not path.endswith("chinfo"):
            return super().load(path)
        group = self.h5group[path]
        if group.attrs.get(hdf5_io.ATTR_CLASS) != "DipolarChargeInfo" or group.id in self.memo_load:
            return super().load(path)
        parts = ("U1_ZN", "names", "charge_idcs", "dipole_idcs", "dipole_dims")
        charge_info = DipolarChargeInfo(*(self.load(f"{path}/{part}") for part in parts))
        self.memorize_load(group, charge_info)
        return charge_info


class ReplacingHdf5Storage(Hdf5Storage):
    """A cache for DMRG's environments, in which saving a key again replaces its value.

    TeNPy's other storages allow that, but its `Hdf5Storage` fails.
    """

    def subcontainer(self, name: str) -> "ReplacingHdf5Storage":
        return type(self)(super().subcontainer(name).h5gr)

    def save(self, key: str, value: Any) -> None:
        self.delete(key)
        super().save(key, value)

"""TeNPy's HDF5 format, also for dipolar charges and on a file system without locks."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import h5py
from tenpy.linalg.charges import DipolarChargeInfo
from tenpy.tools import hdf5_io


@contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    """The file, for reading."""
    with ExitStack() as held:
        try:
            file = h5py.File(path, "r")
        except BlockingIOError:  # locks work, and a writer holds this one
            raise
        except OSError as error:
            if "unable to lock" not in str(error).lower():
                raise
            # HDF5 never locks a Python file, whereas HDF5_USE_FILE_LOCKING overrules locking=False.
            file = h5py.File(held.enter_context(open(path, "rb")), "r")
        yield held.enter_context(file)


class Saver(hdf5_io.Hdf5Saver):
    """TeNPy 1.1.1 cannot load its own form of a `DipolarChargeInfo`, but can load a call of that class."""

    def save(self, obj: Any, path: str = "/") -> Any:
        if type(obj) is not DipolarChargeInfo or id(obj) in self.memo_save:
            return super().save(obj, path)
        (_, mod, names), dipoles = obj.__getstate__()
        return self.save_reduce(DipolarChargeInfo, (mod.tolist(), names, *dipoles), obj=obj, path=path)


class Loader(hdf5_io.Hdf5Loader):
    """It also reads a `DipolarChargeInfo` in TeNPy's own form."""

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

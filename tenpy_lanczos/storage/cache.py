"""TeNPy's HDF5 cache for DMRG's environments, mended."""

from typing import Any

from tenpy.tools.cache import Hdf5Storage


class ReplacingHdf5Storage(Hdf5Storage):
    """TeNPy's own fails when a key is saved a second time, which its other storages allow."""

    def subcontainer(self, name: str) -> "ReplacingHdf5Storage":
        return type(self)(super().subcontainer(name).h5gr)

    def save(self, key: str, value: Any) -> None:
        self.delete(key)
        super().save(key, value)

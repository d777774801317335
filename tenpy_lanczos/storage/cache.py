"""A repair of the HDF5 cache in which TeNPy can keep DMRG's environments."""

from typing import Any

from tenpy.tools.cache import Hdf5Storage


class ReplacingHdf5Storage(Hdf5Storage):
    """An `Hdf5Storage` in which saving a key again replaces its value.

    TeNPy's other storages allow that, but its `Hdf5Storage` fails.
    """

    def subcontainer(self, name: str) -> "ReplacingHdf5Storage":
        return type(self)(super().subcontainer(name).h5gr)

    def save(self, key: str, value: Any) -> None:
        self.delete(key)
        super().save(key, value)

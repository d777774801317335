"""Rebuilding TeNPy's objects from an HDF5 file, without running anything on the file's word.

TeNPy's own loader imports and calls whatever a file names. `GuardedLoader` uses only what `Trust` allows.
Anything else stays `Unloaded` if a run can do without it, as it can without a user's measurements.
"""

import copyreg
import pickle
from collections.abc import Collection
from pathlib import PosixPath
from typing import Any

import h5py
import numpy as np
import tenpy
from tenpy.linalg.charges import DipolarChargeInfo
from tenpy.tools import hdf5_io

from .hdf5 import Unloaded
from .packing import PLAIN_DTYPE_KINDS, unpack
from .trust import Trust, defined

_NEEDED = (
    *("format_version", "lanczos", "version_info", "finished_run", "psi", "resume_data", "energy"),
    *("spectra", "low_states", "ground_states", "cooling", "mean_charges", "sweep_stats", "update_stats"),
)
"""A run cannot continue without all that these keys hold."""
_VALUES = DipolarChargeInfo, PosixPath, frozenset, slice
"""Objects of these harmless classes are saved as a call of the class."""
_NUMPY_SCALAR = np.int8(0).__reduce__()[0]
_NEW_OBJECT = vars(copyreg)["_reconstructor"]
"""With this function, Python makes an empty object of an ordinary class."""
_GLOBALS = hdf5_io.REPR_CLASS, hdf5_io.REPR_FUNCTION, hdf5_io.REPR_GLOBAL


class Refused(Exception):
    """A file holds something that is needed, but is not trusted. The text says what it is."""


class GuardedLoader(hdf5_io.Hdf5Loader):
    """TeNPy's loader, for a file from any source. ``modules`` are those that the user named with ``-i``."""

    def __init__(self, file: h5py.File, modules: Collection[str] = ()) -> None:
        super().__init__(file)
        self._trust, self._within_site = Trust(modules), False
        self.unloaded: dict[str, Unloaded] = {}
        """What has been left out so far, by its path in the file."""
        if link := file.id.links.visit(_name_if_external, info=True):
            raise Refused(f"a link to another file under {link}")

    def load(self, path: str | None = None) -> Any:
        path = path or "/"
        node = self.h5group[path]
        value = self.memo_load[node.id] if node.id in self.memo_load else self._value(node, path)
        if isinstance(value, Unloaded):
            if _is_needed(path) and not self._within_site:  # Users may keep anything in a site's attributes.
                raise Refused(f"{value.name} under {path.strip('/')}")
            self.unloaded[path.strip("/")] = self.memo_load[node.id] = value
        return value

    def _value(self, node: Any, path: str) -> Any:
        kind, subpath = self.get_attr(node, hdf5_io.ATTR_TYPE), path.rstrip("/") + "/"
        is_masked = kind == hdf5_io.REPR_MASKED_ARRAY and isinstance(node, h5py.Group)
        if not all(map(_holds_its_own_data, node.values() if is_masked else [node])):
            raise Refused(f"data from elsewhere under {path.strip('/')}")
        if kind in (hdf5_io.REPR_HDF5EXPORTABLE, hdf5_io.REPR_REDUCE):
            return self._object(node, subpath, is_call=kind == hdf5_io.REPR_REDUCE)
        if kind in _GLOBALS:
            return value if self._trust.may_hold(value := _named(node)) else _unloaded(node)
        if kind not in self.dispatch_load:
            raise hdf5_io.Hdf5ImportError(f"{path} has the unknown type {kind}")
        load, type_info = self.dispatch_load[kind]
        return load(self, node, type_info, subpath)

    def _object(self, node: Any, subpath: str, is_call: bool) -> Any:
        """One that a run does not need must not stop it, even if its class fails to load it."""
        was_within_site = self._within_site
        try:
            return self._call(node, subpath) if is_call else self._instance(node, subpath)
        except (AttributeError, KeyError, TypeError, ValueError):
            if _is_needed(subpath):
                raise
            return _unloaded(node, node.get("func") if is_call else None)
        finally:
            self._within_site = was_within_site

    def _instance(self, node: Any, subpath: str) -> Any:
        """An object in the form that its class's ``save_hdf5`` writes."""
        cls = _named(node)
        if not self._trust.may_build(cls) or (issubclass(cls, tenpy.Model) and _names_a_generator(node)):
            return _unloaded(node)
        if cls is DipolarChargeInfo:  # TeNPy 1.1.1 cannot load the form that it writes for this class.
            parts = ("U1_ZN", "names", "charge_idcs", "dipole_idcs", "dipole_dims")
            self.memorize_load(node, cls(*(self.load(subpath + part) for part in parts)))
            return self.memo_load[node.id]
        count = len(self.unloaded)
        self._within_site |= issubclass(cls, tenpy.Site)
        value = cls.from_hdf5(self, node, subpath)
        if isinstance(value, tenpy.Site):
            if any(callable(getattr(cls, key, None)) for key in vars(value)):
                raise Refused(f"a site with other methods than its class under {subpath.strip('/')}")
            if len(self.unloaded) > count:
                value.test_sanity()
        return value

    def _call(self, node: Any, subpath: str) -> Any:
        """An object that was saved as the call which makes it, as in a pickle."""
        function = _named(node["func"])
        if set(node) - {"func", "args", "state"}:
            return _unloaded(node, node["func"])
        if function is pickle.loads:
            try:
                return unpack(*self.load(subpath + "args"))
            except ValueError:
                return _unloaded(node, node["func"])
        if function is _NUMPY_SCALAR:
            dtype, data = self.load(subpath + "args")
            return np.frombuffer(data, dtype)[0] if dtype.kind in PLAIN_DTYPE_KINDS else _unloaded(node)
        is_empty_object = function is _NEW_OBJECT and _named(node["args/1"]) is object
        named = node["args/0" if is_empty_object else "func"]
        cls = _named(named)
        if not isinstance(cls, type) or not (cls in _VALUES or self._trust.is_own(cls)):
            return _unloaded(node, named)
        count = len(self.unloaded)
        arguments = () if is_empty_object else self.load(subpath + "args")
        if len(self.unloaded) > count:
            return _unloaded(node, named)
        value = self.memo_load[node.id] = object.__new__(cls) if is_empty_object else cls(*arguments)
        if "state" in node:
            restore = getattr(value, "__setstate__", None) or vars(value).update
            restore(self.load(subpath + "state"))
        return value


def _is_needed(path: str) -> bool:
    top, *deeper = path.strip("/").split("/")
    return top in ("", *_NEEDED) or (top == "measurements" and len(deeper) < 2)


def _name_if_external(name: bytes, link: Any) -> str | None:
    return None if link.type in (h5py.h5l.TYPE_HARD, h5py.h5l.TYPE_SOFT) else name.decode(errors="replace")


def _holds_its_own_data(node: Any) -> bool:
    """A dataset could instead read other files, or hold addresses in memory."""
    if not isinstance(node, h5py.Dataset):
        return True
    has_addresses = node.dtype.hasobject and not h5py.check_string_dtype(node.dtype)
    return not (has_addresses or node.is_virtual or node.external)


def _names_a_generator(model: h5py.Group) -> bool:
    """Whether TeNPy would call a function of ``numpy.random`` by name, to load this model."""
    return "_rng_state" in model or model.attrs.get(hdf5_io.ATTR_FORMAT) != hdf5_io.REPR_DICT_SIMPLE


def _module_and_name(node: Any) -> list[str]:
    return [str(node.attrs.get(key, "?")) for key in (hdf5_io.ATTR_MODULE, hdf5_io.ATTR_CLASS)]


def _named(node: Any) -> Any:
    return defined(*_module_and_name(node))


def _unloaded(node: Any, named: Any = None) -> Unloaded:
    return Unloaded.of(node, ".".join(_module_and_name(node if named is None else named)))

"""Many small values as one HDF5 dataset, which keeps the checkpoints of a large run short.

HDF5 takes a fixed time for each dataset, and each state of each operator has about a hundred. A large output
therefore holds whole branches of its results as single arrays of bytes. Such an array is written in Python's
pickle format, and stored as a call of ``pickle.loads``, so that TeNPy unpacks it without this package.

A packed branch names nothing but types of numbers, and NumPy's array. `unpack` knows only these, and imports
nothing. It can therefore read a file from any source without running code.
"""

import io
import pickle
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

PLAIN_DTYPE_KINDS = "biufcS"
"""NumPy's codes for booleans, numbers and bytes."""
_SCALAR_TYPES = {"int": int, "float": float, "complex": complex, "bool": bool}

_MOST_UNPACKED = 32
"""An output with more entries and members than this is packed. So many take about a second to write."""
_BRANCHES = ("members", "check", "next_stage", "cycles")
"""The keys of an entry that hold most of its values."""


@dataclass(frozen=True)
class Packed:
    """It marks a value that is to be saved as one dataset."""

    value: Any


def with_packed_branches(results: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of ``results`` in which the branches to pack are marked, if the output is large.

    The poles of a finished output stay ordinary datasets, which any program can read.
    """
    results, entries = dict(results), results.get("spectra", [])
    states = results.get("low_states") or {}
    if sum(1 + len(entry.get("members", ())) for entry in entries) > _MOST_UNPACKED:
        results["spectra"] = [
            entry | {key: Packed(entry[key]) for key in _BRANCHES if entry.get(key)}
            if results.get("finished_run")
            else Packed(entry)
            for entry in entries
        ]
    if states.get("search"):  # A search holds several MPS for each sector that it has visited.
        results["low_states"] = Packed(states)
    return results


def pack(value: Any) -> np.ndarray:
    """The bytes for nested lists and dicts of text, numbers and arrays. Anything else is a `TypeError`."""
    buffer = io.BytesIO()
    _Packer(buffer, protocol=5).dump(value)
    return np.frombuffer(buffer.getbuffer(), np.uint8)


def unpack(data: np.ndarray) -> Any:
    """The value that `pack` was given. Bytes that name any other class or function are a `ValueError`."""
    try:
        return _Unpacker(io.BytesIO(data.tobytes())).load()
    except (pickle.UnpicklingError, EOFError, AttributeError, IndexError, OverflowError) as error:
        raise ValueError(f"a packed branch is damaged: {error}") from error


class _Packer(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        """Say how to rebuild a value. This is not asked for Python's own containers, text and numbers."""
        if isinstance(value, np.ndarray) and value.dtype.kind in PLAIN_DTYPE_KINDS:
            return np.ndarray, (value.shape, value.dtype.str, bytearray(np.ascontiguousarray(value).data))
        if isinstance(value, np.number | np.bool_):
            return type(value.item()), (value.item(),)
        if type(value) is complex or any(value is known for known in (np.ndarray, *_SCALAR_TYPES.values())):
            return NotImplemented
        raise TypeError(f"{type(value).__name__} is not plain data")


class _Unpacker(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if (module, name) == ("numpy", "ndarray"):
            return lambda shape, dtype, data: _plain_array(shape, np.dtype(dtype), data)
        if module == "builtins" and name in _SCALAR_TYPES:
            return _SCALAR_TYPES[name]
        raise ValueError(f"{module}.{name} is not plain data")


def _plain_array(shape: tuple[int, ...], dtype: np.dtype, data: bytearray) -> np.ndarray:
    if dtype.kind not in PLAIN_DTYPE_KINDS:
        raise ValueError(f"an array of {dtype} is not plain data")
    return np.frombuffer(data, dtype).reshape(shape)

"""A list that notes the arithmetic which a model does with it."""

import numbers
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np


@dataclass
class Arithmetic:
    """Keys of ``model_params``, by what was done with their lists."""

    needs_array: set[str] = field(default_factory=set)
    """What only an array can do, such as ``-J`` or ``0.5 * J``."""
    ambiguous: set[str] = field(default_factory=set)
    """``2 * J`` or ``J + K``, which repeat and join lists, but multiply and add arrays."""


class ListProbe(list):
    """It acts as the list does. Its rows, slices, repetitions and joins are probes for the same keys."""

    def __init__(self, values: Any, keys: set[str], seen: Arithmetic) -> None:
        super().__init__(ListProbe(v, keys, seen) if type(v) in (list, tuple) else v for v in values)
        self._keys, self._seen = keys, seen

    def _refuse(self, *_: Any) -> NoReturn:
        self._seen.needs_array |= self._keys
        raise TypeError("only an array can do this")

    __neg__ = __pos__ = __abs__ = _refuse

    def _leave_to(self, other: Any) -> Any:
        """NumPy makes an array of a list that meets one of its own."""
        return NotImplemented if isinstance(other, np.ndarray | np.inexact) else self._refuse()

    __sub__ = __rsub__ = __truediv__ = __rtruediv__ = __pow__ = __rpow__ = _leave_to
    __matmul__ = __rmatmul__ = _leave_to

    def _ambiguous(self, result: list, other: Any) -> "ListProbe":
        keys = self._keys | other._keys if isinstance(other, ListProbe) else self._keys
        self._seen.ambiguous |= keys
        return ListProbe(result, keys, self._seen)

    def __add__(self, other: Any) -> Any:
        if not isinstance(other, list | tuple):
            return self._leave_to(other)
        return self._ambiguous([*self, *other], other)

    def __radd__(self, other: Any) -> Any:
        if not isinstance(other, list | tuple):
            return self._leave_to(other)
        return self._ambiguous([*other, *self], other)

    def __mul__(self, other: Any) -> Any:
        if not isinstance(other, numbers.Integral):
            return self._leave_to(other)
        return self._ambiguous(list(self) * int(other), other)

    __rmul__ = __imul__ = __mul__
    __iadd__ = __add__

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **kwargs: Any) -> Any:
        """A NumPy integer repeats a plain list, but would multiply this one."""
        if ufunc is np.multiply and isinstance(inputs[0], np.integer):
            return self * inputs[0]
        arrays = [np.array(value) if isinstance(value, ListProbe) else value for value in inputs]
        return getattr(ufunc, method)(*arrays, **kwargs)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, tuple):
            self._refuse()
        item = super().__getitem__(index)
        return ListProbe(item, self._keys, self._seen) if isinstance(index, slice) else item

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("_") and hasattr(np.ndarray, name):
            self._seen.needs_array |= self._keys
        raise AttributeError(name)

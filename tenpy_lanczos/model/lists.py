"""Deciding which lists of numbers in ``model_params`` the model should get as NumPy arrays.

A parameter file has only lists. A model that computes ``0.5 * J`` fails on a list, and one that computes
``2 * J`` silently repeats it. Other parameters have to stay lists. The file cannot say which is meant, so
`ModelBuilder` builds the model a few times and watches it: `ModelParams` records how each key is read, and
`ListProbe` the arithmetic that is done with it.
"""

import numbers
from collections.abc import Callable, Iterable, Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np
import tenpy

from ..errors import InputError, described
from .units import model_in_any_unit

_ANY_STRENGTH = 0.7
"""The number that stands in for a list in trial builds. It is arbitrary, but avoids the special values 0 and
1."""


class ModelParams(tenpy.tools.params.Config):
    """TeNPy's ``Config``, which also records what kind of value the model expects for each key."""

    def __init__(self, config: dict[str, Any], name: str = "model_params") -> None:
        super().__init__(config, name)
        self.couplings: set[str] = set()
        """The keys that the model reads as a number, or as either a number or an array."""
        self.sequences: set[str] = set()
        """The keys whose default is a list or a tuple."""

    def get(self, key: str, default: Any, expect_type: Any = None) -> Any:
        if _is_number(default) or str(expect_type).endswith("_or_array"):
            self.couplings.add(key)
        elif isinstance(default, list | tuple):
            self.sequences.add(key)
        return super().get(key, default, expect_type)

    def warn_unused(self, recursive: bool = False) -> None:
        """Do nothing. TeNPy's method would clear the unused keys, which `build_model` reports itself."""


@dataclass(frozen=True)
class Attempt:
    """The outcome of building the model once: either the model, or the error that it raised."""

    params: ModelParams
    model: Any = None
    error: Exception | None = None


class ModelBuilder:
    """Builds one model, and converts to arrays those lists that the model treats as arrays.

    ``given`` holds the ``model_params``, and ``same`` tells whether two models have the same Hamiltonian.
    """

    def __init__(self, model_class: type, given: Mapping[str, Any], same: Callable[[Any, Any], bool]) -> None:
        self._model_class, self._given, self._same = model_class, given, same
        self._random_state = np.random.get_state()
        # A key moves from _lists to _arrays once an attempt shows that the model needs an array.
        self._lists = {key for key, value in given.items() if _is_list_of_numbers(value)}
        self._arrays: dict[str, np.ndarray] = {}
        self._in_doubt: set[str] = set()

    def build(self) -> Attempt:
        """Convert lists to arrays until no more need it, and return the last attempt.

        Raises
        ------
        InputError
            If the model fails, but would work with a number in the place of a list.
        """
        attempt = self._attempt({})
        while self._lists and (keys := self._next_arrays(attempt)):
            self._arrays |= self._as_arrays(keys, attempt)
            self._lists -= keys
            attempt = self._attempt({})
        if attempt.error is not None:
            self._refuse_misfits(attempt)
        return attempt

    def warnings(self) -> list[str]:
        """One warning for each list that the model may have meant either way."""
        return [
            f"{self._model_class.__name__} uses + or * on model_params.{key}, which was taken as "
            f"{'an array' if key in self._arrays else 'a list, and so joined or repeated'}. "
            "To settle that, let the model read it with a default: a number for a coupling, or else a list."
            for key in sorted(self._in_doubt)
        ]

    def _attempt(self, changes: Mapping[str, Any]) -> Attempt:
        """Build the model with the arrays found so far, and with these further changes.

        Every attempt draws the same random numbers, and gets its own copy of the values, since a model may
        write into them.
        """
        np.random.set_state(self._random_state)
        params = ModelParams(deepcopy({**self._given, **self._arrays}) | dict(changes))
        try:
            return Attempt(params, model=model_in_any_unit(self._model_class, params))
        except MemoryError:
            raise
        except Exception as error:
            return Attempt(params, error=error)

    def _as_arrays(self, keys: Iterable[str], attempt: Attempt) -> dict[str, np.ndarray]:
        """These keys' values as arrays. Couplings become floats, because TeNPy divides them in place."""
        arrays = {key: np.array(self._given[key]) for key in keys}
        return {key: 1.0 * a if key in attempt.params.couplings else a for key, a in arrays.items()}

    def _next_arrays(self, attempt: Attempt) -> set[str]:
        """The lists that have to become arrays next, judging by this attempt and by one with probes."""
        seen = ListArithmetic()
        self._attempt({key: ListProbe(self._given[key], {key}, seen) for key in self._lists})
        couplings = self._lists & attempt.params.couplings
        undeclared = seen.ambiguous - couplings - attempt.params.sequences
        if attempt.error is None:
            return self._misread_couplings(seen.ambiguous & couplings, undeclared, attempt)
        # The model failed. Try the explanations from the most certain to the least.
        if keys := seen.needs_array or seen.ambiguous & couplings:
            return keys
        if undeclared and self._works_with_arrays(undeclared, attempt):
            self._in_doubt |= undeclared
            return undeclared
        # A probe notices nothing if the model checks the type. Try the other lists singly, then together.
        unexplained = self._lists - seen.ambiguous
        choices = [{key} for key in sorted(unexplained)]
        if len(unexplained) > 1:
            choices.append(unexplained)
        return next((keys for keys in choices if self._works_with_arrays(keys, attempt)), set())

    def _works_with_arrays(self, keys: set[str], attempt: Attempt) -> bool:
        return self._attempt(self._as_arrays(keys, attempt)).error is None

    def _misread_couplings(self, couplings: set[str], undeclared: set[str], attempt: Attempt) -> set[str]:
        """The couplings that a working model joins or repeats as lists, although it means to add or multiply.

        The ``undeclared`` keys stay lists. They get a warning if arrays would give another Hamiltonian.
        """
        if couplings and not self._expects_lists(couplings):
            return couplings
        if undeclared:
            other = self._attempt(self._as_arrays(undeclared, attempt))
            if other.error is None and not self._same(attempt.model, other.model):
                self._in_doubt |= undeclared
        return set()

    def _expects_lists(self, keys: set[str]) -> bool:
        """Whether the model is written for lists under these keys.

        It is, unless a number and a list filled with that number both work and give different Hamiltonians.
        """
        single = self._attempt(dict.fromkeys(keys, _ANY_STRENGTH))
        if single.error is not None:
            return True
        full = {key: np.full(np.shape(self._given[key]), _ANY_STRENGTH).tolist() for key in keys}
        uniform = self._attempt(full)
        return uniform.error is not None or self._same(single.model, uniform.model)

    def _refuse_misfits(self, failed: Attempt) -> None:
        """If numbers in the place of some lists or arrays would work, raise an error that names those."""
        listed = {key: v for key, v in self._given.items() if isinstance(v, list | tuple | np.ndarray)}
        couplings = [key for key in listed if key in failed.params.couplings or key in self._arrays]
        suspects = [key for key in listed if key in couplings or _is_list_of_numbers(listed[key])]
        singly = {key: self._with_numbers([key]) for key in suspects}
        if culprits := [key for key in suspects if singly[key].error is None]:
            raise InputError(self._misfit_message(culprits, singly[culprits[0]].model.lat, failed))
        for group in (suspects, couplings):
            if len(group) > 1 and (mended := self._with_numbers(group)).error is None:
                culprits = [key for key in group if self._with_numbers(set(group) - {key}).error is not None]
                raise InputError(self._misfit_message(culprits or group, mended.model.lat, failed))

    def _with_numbers(self, keys: Iterable[str]) -> Attempt:
        """Build the model with a number in the place of each of these keys.

        If that fails, the model may have reached couplings that it had not read before, so these are tried as
        arrays.
        """
        plain = dict.fromkeys(keys, _ANY_STRENGTH)
        attempt = self._attempt(plain)
        if attempt.error is None:
            return attempt
        return self._attempt(self._as_arrays(self._lists & attempt.params.couplings, attempt) | plain)

    def _misfit_message(self, keys: list[str], lat: tenpy.Lattice, failed: Attempt) -> str:
        assert failed.error is not None
        found = " and ".join(f"model_params.{key} has {_size(self._given[key])}" for key in keys)
        cells = " x ".join(map(str, lat.Ls))
        nesting = " in nested lists, x first" if lat.dim > 1 else ""
        return (
            f"{found}, which {self._model_class.__name__} cannot use ({described(failed.error)}). "
            f"Give one number or, if the model allows, one for each of the {cells} unit cells{nesting}; "
            "bonds are one fewer along an open direction. A list whose length divides that is repeated."
        )


@dataclass
class ListArithmetic:
    """The keys of ``model_params``, sorted by the arithmetic that the model did with their lists."""

    needs_array: set[str] = field(default_factory=set)
    """The keys that met an operation which only an array has, such as ``-J`` or ``0.5 * J``."""
    ambiguous: set[str] = field(default_factory=set)
    """The keys that met ``2 * J`` or ``J + K``, which repeat and join lists, but multiply and add arrays."""


class ListProbe(list):
    """A list that behaves like any other, but records in ``seen`` the arithmetic that is done with it.

    Its rows, slices, repetitions and concatenations are probes for the same keys.
    """

    def __init__(self, values: Any, keys: set[str], seen: ListArithmetic) -> None:
        super().__init__(ListProbe(v, keys, seen) if type(v) in (list, tuple) else v for v in values)
        self._keys, self._seen = keys, seen

    def _refuse(self, *_: Any) -> NoReturn:
        self._seen.needs_array |= self._keys
        raise TypeError("only an array can do this")

    __neg__ = __pos__ = __abs__ = _refuse

    def _leave_to(self, other: Any) -> Any:
        """Let a NumPy operand do the operation, since NumPy converts a list by itself. Refuse any other."""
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
        """Act as a plain list does under NumPy, where an integer repeats it and does not multiply it."""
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


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Number) and not isinstance(value, bool)


def _is_list_of_numbers(value: Any) -> bool:
    """Nested lists count if their rows are of one length."""
    if not isinstance(value, list | tuple):
        return False
    try:
        return np.array(value).dtype.kind in "iufc"
    except (ValueError, TypeError):
        return False


def _size(value: Any) -> str:
    if isinstance(value, np.ndarray) or _is_list_of_numbers(value):
        return " x ".join(map(str, np.shape(value))) + " values"
    return "uneven rows, or entries that are no numbers"

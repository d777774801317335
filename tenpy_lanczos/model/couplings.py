"""Lists of numbers in ``model_params``: arrays where they are couplings, and lists everywhere else.

A file cannot say which of the two a list is, so the model is built a few times to see what it does.
"""

import numbers
from collections.abc import Callable, Iterable, Mapping
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np
import tenpy

from ..errors import InputError, described
from .list_probe import Arithmetic, ListProbe

_ANY_STRENGTH = 0.7


class ModelParams(tenpy.tools.params.Config):
    """It remembers how the model asked for each key."""

    def __init__(self, config: dict[str, Any], name: str = "model_params") -> None:
        super().__init__(config, name)
        self.couplings: set[str] = set()
        """The keys that may be a single number."""
        self.sequences: set[str] = set()
        """Those whose default is a list."""

    def get(self, key: str, default: Any, expect_type: Any = None) -> Any:
        if _is_number(default) or str(expect_type).endswith("_or_array"):
            self.couplings.add(key)
        elif isinstance(default, list | tuple):
            self.sequences.add(key)
        return super().get(key, default, expect_type)

    def warn_unused(self, recursive: bool = False) -> None:
        """TeNPy's own would forget which keys were unused."""


@dataclass(frozen=True)
class Attempt:
    """Either the model, or the error that came in its place."""

    params: ModelParams
    model: Any = None
    error: Exception | None = None


class Builder:
    """Builds one model. ``same`` tells whether two models have the same Hamiltonian."""

    def __init__(self, model_class: type, given: Mapping[str, Any], same: Callable[[Any, Any], bool]) -> None:
        self._model_class, self._given, self._same = model_class, given, same
        self._random_state = np.random.get_state()
        self._lists = {key for key, value in given.items() if _is_list_of_numbers(value)}
        self._arrays: dict[str, np.ndarray] = {}
        self._in_doubt: set[str] = set()

    def build(self) -> Attempt:
        """The model, with those lists as arrays that it treats as such.

        Raises
        ------
        InputError
            If the model would work with a number in the place of a list.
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
        return [
            f"{self._model_class.__name__} uses + or * on model_params.{key}, which was taken as "
            f"{'an array' if key in self._arrays else 'a list, and so joined or repeated'}. "
            "To settle that, let the model read it with a default: a number for a coupling, or else a list."
            for key in sorted(self._in_doubt)
        ]

    def _attempt(self, changes: Mapping[str, Any]) -> Attempt:
        """Each attempt draws the same random numbers, and gets values of its own to write into."""
        np.random.set_state(self._random_state)
        params = ModelParams(deepcopy({**self._given, **self._arrays}) | dict(changes))
        try:
            return Attempt(params, model=self._model_class(params))
        except MemoryError:
            raise
        except Exception as error:
            return Attempt(params, error=error)

    def _as_arrays(self, keys: Iterable[str], attempt: Attempt) -> dict[str, np.ndarray]:
        """Couplings become floats, since TeNPy divides them in place."""
        arrays = {key: np.array(self._given[key]) for key in keys}
        return {key: 1.0 * a if key in attempt.params.couplings else a for key, a in arrays.items()}

    def _next_arrays(self, attempt: Attempt) -> set[str]:
        """The lists that must become arrays, for all that this attempt shows."""
        seen = Arithmetic()
        self._attempt({key: ListProbe(self._given[key], {key}, seen) for key in self._lists})
        couplings = self._lists & attempt.params.couplings
        undeclared = seen.ambiguous - couplings - attempt.params.sequences
        if attempt.error is None:
            return self._misread(seen.ambiguous & couplings, undeclared, attempt)
        if keys := seen.needs_array or seen.ambiguous & couplings:
            return keys
        if undeclared and self._works_with_arrays(undeclared, attempt):
            self._in_doubt |= undeclared
            return undeclared
        unexplained = self._lists - seen.ambiguous  # such as a model that asks for the type
        choices = [{key} for key in sorted(unexplained)] + [unexplained] * (len(unexplained) > 1)
        return next((keys for keys in choices if self._works_with_arrays(keys, attempt)), set())

    def _works_with_arrays(self, keys: set[str], attempt: Attempt) -> bool:
        return self._attempt(self._as_arrays(keys, attempt)).error is None

    def _misread(self, couplings: set[str], undeclared: set[str], attempt: Attempt) -> set[str]:
        """The couplings that a working model joins or repeats, where it means to add or multiply."""
        if couplings and not self._expects_lists(couplings):
            return couplings
        if undeclared:
            other = self._attempt(self._as_arrays(undeclared, attempt))
            if other.error is None and not self._same(attempt.model, other.model):
                self._in_doubt |= undeclared
        return set()

    def _expects_lists(self, keys: set[str]) -> bool:
        """A model that is written for lists makes the same of a number and of a list full of it."""
        single = self._attempt(dict.fromkeys(keys, _ANY_STRENGTH))
        if single.error is not None:
            return True
        full = {key: np.full(np.shape(self._given[key]), _ANY_STRENGTH).tolist() for key in keys}
        uniform = self._attempt(full)
        return uniform.error is not None or self._same(single.model, uniform.model)

    def _refuse_misfits(self, failed: Attempt) -> None:
        """Name the lists and arrays in whose place a number would do."""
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
        """Lists that the failed attempt never reached are tried as arrays too."""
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

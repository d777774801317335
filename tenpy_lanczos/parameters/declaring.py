"""The tools with which options are declared and checked.

A block of a parameter file is a frozen dataclass whose fields are made by `option`. That one declaration
gives an option its default, its check, and its line in docs/options.md. `read_block` turns the user's
block into an instance of the dataclass. The rest of this module is the checks that options can use.
"""

import difflib
import numbers
import sys
from collections.abc import Callable, Iterable, Mapping
from dataclasses import MISSING, field, fields
from typing import Any, TypeVar

import numpy as np

from ..errors import InputError

Check = Callable[[Any, str], Any]
"""A check takes a value and its dotted key. It returns the value to use, or raises `InputError`."""

Block = TypeVar("Block")

SMALLEST, LARGEST = 1e-30, 1e30
"""The range of an energy, a time or a factor. It admits any unit from joules to hertz, and keeps the powers
of such a number within double precision."""


def option(default: Any, check: Check, doc: str) -> Any:
    """Declare an option, as a field of a frozen dataclass.

    A key that is left out, or is null, takes the ``default``. If that is ``MISSING``, the key is required.
    """
    return field(default=default, metadata={"check": check, "doc": doc})


def read_block(cls: type[Block], block: Any, where: str) -> Block:
    """Check the user's ``block``, whose dotted key is ``where``, and return it as an instance of ``cls``."""
    block = as_block(block, where)
    declared = {f.name: f for f in fields(cls)}  # type: ignore[arg-type]
    _refuse_unknown_keys(block, declared, where)
    for name, declaration in declared.items():
        if declaration.default is MISSING and block.get(name) is None:
            raise InputError(f"{where}.{name} is missing. Add it. {declaration.metadata['doc']}")
    checked = {
        name: declared[name].metadata["check"](value, f"{where}.{name}")
        for name, value in block.items()
        if value is not None
    }
    return cls(**checked)


def as_block(value: Any, where: str) -> Mapping:
    """Return ``value`` if it is a block and an empty block if it is None, and refuse anything else."""
    if value is not None and not isinstance(value, Mapping):
        raise InputError(f"{where} is {value!r:.60}, but must be a block of 'key: value' entries.")
    return value or {}


def closest(word: Any, choices: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The choice of which ``word`` is most likely a misspelling, or None if none is similar enough.

    ``cutoff`` is the least similarity, from 0 to 1. Its default is that of `difflib`.
    """
    lowered = {choice.lower(): choice for choice in choices}
    matches = difflib.get_close_matches(str(word).lower(), lowered, 1, cutoff)
    return lowered[matches[0]] if matches else None


def suggest_choices(word: Any, choices: Iterable[str]) -> str:
    """The advice that ends a message about an unknown ``word``: the likely choice, and then all of them."""
    choices = list(choices)
    match = closest(word, choices)
    return (f"Did you mean {match}? " if match else "") + f"Choose from {', '.join(choices)}."


def _refuse_unknown_keys(block: Mapping, known: Iterable[str], where: str) -> None:
    known = list(known)
    for key in block:
        if key not in known:
            raise InputError(f"{where}.{key} is not an option. {suggest_choices(key, known)}")


def _is_number(value: Any, kind: type) -> bool:
    """Python counts True and False as numbers, but a user who writes them does not mean 1 and 0."""
    return isinstance(value, kind) and not isinstance(value, bool)


def integer(low: int, high: int) -> Check:
    def check(value: Any, key: str) -> int:
        if not _is_number(value, numbers.Integral) or not low <= int(value) <= high:
            raise InputError(f"{key} is {value!r:.60}. Give a whole number from {low} to {high}.")
        return int(value)

    return check


def real(low: float = -LARGEST, high: float = LARGEST, advice: str = "") -> Check:
    """The check of a real number. Only a limit has ``high = inf``, since infinity then means no limit."""

    def check(value: Any, key: str) -> float:
        if not _is_number(value, numbers.Real) or not low <= value <= high or _is_huge_integer(value):
            span = f"from {low:g} to {high:g}" if high < np.inf else f"of at least {low:g}"
            raise InputError(f"{key} is {value!r:.60}. Give a number {span}. {advice}".rstrip())
        return float(value)

    return check


def _is_huge_integer(value: Any) -> bool:
    """Whether ``float(value)`` would overflow."""
    return isinstance(value, int) and abs(value) > sys.float_info.max


def or_zero(check: Check) -> Check:
    """A check that takes 0 as well as whatever ``check`` takes."""
    return lambda value, key: 0.0 if _is_number(value, numbers.Real) and value == 0 else check(value, key)


def factor(value: Any, key: str) -> complex:
    if not _is_number(value, numbers.Complex) or not abs(value) <= LARGEST:
        raise InputError(
            f"{key} is {value!r:.60}. Give a real or complex number below {LARGEST:g}, such as 0.5 or 1+2j."
        )
    return complex(value)


def flag(value: Any, key: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{key} is {value!r:.60}. Give true or false.")
    return bool(value)


def text(value: Any, key: str) -> str:
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"{key} is {value!r:.60}. Give a name.")
    return value.strip()


def one_of(*choices: str) -> Check:
    def check(value: Any, key: str) -> str:
        if not isinstance(value, str) or value not in choices:
            raise InputError(f"{key} is {value!r:.60}. {suggest_choices(value, choices)}")
        return value

    return check


def is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or (isinstance(value, np.ndarray) and value.ndim > 0)


def each(check: Check) -> Check:
    """A check that takes one value or a list of values, applies ``check`` to each, and returns a tuple."""

    def check_each(value: Any, key: str) -> tuple:
        if not is_list(value):
            return (check(value, key),)
        if not len(value):
            raise InputError(f"{key} is an empty list. Give at least one value.")
        return tuple(check(item, f"{key}[{i}]") for i, item in enumerate(value))

    return check_each


def or_all(check: Check) -> Check:
    """A check that takes the word ``all`` as well as whatever ``check`` takes."""

    def check_unless_all(value: Any, key: str) -> Any:
        if isinstance(value, str) and value.lower() == "all":
            return "all"
        return check(value, key)

    return check_unless_all


def block_of(cls: type) -> Check:
    """The check of a nested block, whose options the dataclass ``cls`` declares."""
    return lambda value, key: read_block(cls, value, key)

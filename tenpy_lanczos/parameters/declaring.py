"""An option is declared once: its default, its check and its line in the manual follow from that."""

import difflib
import numbers
from collections.abc import Callable, Iterable, Mapping
from dataclasses import MISSING, field, fields
from typing import Any, TypeVar

import numpy as np

from ..errors import InputError

Check = Callable[[Any, str], Any]
"""Takes a value and its dotted key; returns the value to use, or raises `InputError`."""

Block = TypeVar("Block")


def option(default: Any, check: Check, doc: str) -> Any:
    """A field of a frozen dataclass. A key that is left out, or null, takes the default."""
    return field(default=default, metadata={"check": check, "doc": doc})


def read_block(cls: type[Block], block: Any, where: str) -> Block:
    """The checked settings that a block of parameters stands for."""
    block = as_block(block, where)
    declared = {f.name: f for f in fields(cls)}  # type: ignore[arg-type]
    refuse_unknown(block, declared, where)
    for name, f in declared.items():
        if f.default is MISSING and block.get(name) is None:
            raise InputError(f"{where}.{name} is missing. Add it. {f.metadata['doc']}")
    given = {name: value for name, value in block.items() if value is not None}
    return cls(**{name: declared[name].metadata["check"](v, f"{where}.{name}") for name, v in given.items()})


def as_block(value: Any, where: str) -> Mapping:
    if value is not None and not isinstance(value, Mapping):
        raise InputError(f"{where} is {value!r:.60}, but must be a block of 'key: value' entries.")
    return value or {}


def closest(word: Any, choices: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The choice that ``word`` is most likely a misspelling of."""
    lowered = {choice.lower(): choice for choice in choices}
    matches = difflib.get_close_matches(str(word).lower(), lowered, 1, cutoff)
    return lowered[matches[0]] if matches else None


def way_out(word: Any, choices: Iterable[str]) -> str:
    choices = list(choices)
    match = closest(word, choices)
    return (f"Did you mean {match}? " if match else "") + f"Choose from {', '.join(choices)}."


def refuse_unknown(block: Mapping, known: Iterable[str], where: str) -> None:
    known = list(known)
    for key in block:
        if key not in known:
            raise InputError(f"{where}.{key} is not an option. {way_out(key, known)}")


def integer(low: int, high: int) -> Check:
    def check(value: Any, key: str) -> int:
        if (
            isinstance(value, bool)
            or not isinstance(value, numbers.Integral)
            or not low <= int(value) <= high
        ):
            raise InputError(f"{key} is {value!r:.60}. Give a whole number from {low} to {high}.")
        return int(value)

    return check


def real(low: float = -np.inf, high: float = np.inf) -> Check:
    def check(value: Any, key: str) -> float:
        if isinstance(value, bool) or not isinstance(value, numbers.Real) or not low <= float(value) <= high:
            span = f" from {low:g} to {high:g}" if high < np.inf else f" of at least {low:g}"
            raise InputError(f"{key} is {value!r:.60}. Give a number{span if low > -np.inf else ''}.")
        return float(value)

    return check


def factor(value: Any, key: str) -> complex:
    if isinstance(value, bool) or not isinstance(value, numbers.Complex):
        raise InputError(f"{key} is {value!r:.60}. Give a real or complex number, such as 0.5 or 1+2j.")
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
            raise InputError(f"{key} is {value!r:.60}. {way_out(value, choices)}")
        return value

    return check


def is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or (isinstance(value, np.ndarray) and value.ndim > 0)


def each(check: Check) -> Check:
    """One value or a list of them, as a tuple."""

    def check_each(value: Any, key: str) -> tuple:
        if not is_list(value):
            return (check(value, key),)
        if not len(value):
            raise InputError(f"{key} is an empty list. Give at least one value.")
        return tuple(check(item, f"{key}[{i}]") for i, item in enumerate(value))

    return check_each


def or_all(check: Check) -> Check:
    return lambda value, key: (
        "all" if isinstance(value, str) and value.lower() == "all" else check(value, key)
    )


def block_of(cls: type) -> Check:
    return lambda value, key: read_block(cls, value, key)

"""Blocks within blocks, and the dotted keys that lead into them."""

from collections.abc import Mapping
from typing import Any

from ..errors import InputError
from .cleaning import Keys
from .declaring import as_block


def dotted(keys: Keys) -> str:
    return ".".join(map(str, keys))


def copied(value: Any) -> Any:
    """New blocks and lists around the same numbers, arrays and objects."""
    if isinstance(value, Mapping):
        return {key: copied(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(copied, value))
    return value


def lookup(parameters: Mapping, key: str) -> Any:
    """The value under a dotted key, or None."""
    value: Any = parameters
    names = key.split(".")
    for depth, name in enumerate(names):
        value = as_block(value, ".".join(names[:depth])).get(name)
    return value


def assign(parameters: dict[str, Any], key: str, value: Any) -> None:
    """Set a dotted key, and make the blocks on the way to it."""
    *parents, last = key.split(".")
    block: dict = parameters
    for i, name in enumerate(parents):
        if block.get(name) is None:
            block[name] = {}
        block = block[name]
        if not isinstance(block, dict):
            raise InputError(
                f"-o {key}: {'.'.join(parents[: i + 1])} is not a block of keys. Override it as a whole."
            )
    block[int(last) if parents[-1:] == ["chi_list"] and last.isdecimal() else last] = value

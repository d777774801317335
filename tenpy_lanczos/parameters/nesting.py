"""Helpers for nested blocks of parameters, and for dotted keys such as ``model_params.L``."""

from collections.abc import Mapping
from typing import Any

from ..errors import InputError
from .cleaning import Keys
from .declaring import as_block


def dotted(keys: Keys) -> str:
    return ".".join(map(str, keys))


def copied(value: Any) -> Any:
    """Copy all blocks and lists within ``value``. Arrays and other objects are shared with the original."""
    if isinstance(value, Mapping):
        return {key: copied(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(copied, value))
    return value


def lookup(parameters: Mapping, key: str) -> Any:
    """The value under a dotted key, or None if it is not given."""
    value: Any = parameters
    names = key.split(".")
    for depth, name in enumerate(names):
        value = as_block(value, ".".join(names[:depth])).get(name)
    return value


def assign(parameters: dict[str, Any], key: str, value: Any) -> None:
    """Set the value under a dotted key, and create any blocks that are missing on the way to it."""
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
    is_sweep_number = parents[-1:] == ["chi_list"] and last.isdecimal()  # TeNPy needs those keys as integers.
    block[int(last) if is_sweep_number else last] = value

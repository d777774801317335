"""What must stay the same for a run to continue an output.

An output stores a *description* of its run: lines of ``key = value`` for the parameters that decide the
vectors. A later job compares them with its own, so the text of a line must not change between releases.
"""

import hashlib
import numbers
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from .options import Settings

_MODEL = ("model_class", "model_params", "random_seed")
_DMRG = (
    "initial_state_builder_class",
    "initial_state_params",
    "algorithm_class",
    "algorithm_params",
    "group_sites",
)
_HARMLESS = ("algorithm_params.max_hours", "algorithm_params.max_trunc_err")
"""These only decide when DMRG gives up, so a later job may change them."""
_LONGEST = 200
"""A value with more characters is replaced by its beginning and a checksum. Stored descriptions rely on
it."""
_CONVERGE = "krylov_params.converge = given"
"""The line that takes the place of the bond dimensions under ``converge``, where they are only limits."""
_SIZE = re.compile(r"(algorithm|krylov)_params\.(trunc_params\.chi_max |chi_list[. ])")
"""It matches the lines that give a bond dimension."""


def physics(parameters: Mapping, settings: Settings, method_options: Mapping[str, Any]) -> list[str]:
    """The description of a run, with a line for every parameter that decides the vectors.

    ``method_options`` are those of ``krylov_params`` that matter only to the chosen method.
    """
    keys = _MODEL + (("ground_state_filename",) if parameters.get("ground_state_filename") else _DMRG)
    if name := parameters.get("ground_state_filename"):
        parameters = {**parameters, "ground_state_filename": os.path.normpath(str(name))}
    params = settings.krylov_params
    krylov: dict[str, Any] = {
        "method": params.method,
        "trunc_params.chi_max": params.trunc_params.chi_max,
        **method_options,
    }
    if params.symmetry != "abelian":
        krylov["symmetry"] = params.symmetry
    given = {key: parameters[key] for key in keys if parameters.get(key) is not None}
    if not (states := settings.ground_state_params).is_plain:
        given["ground_state_params"] = {
            "sectors": states.sectors,
            "degenerate": states.degenerate,
            "temperature": states.temperature,
        } | ({"thermal": states.thermal} if states.is_purified else {})
    lines = describe(given | {"krylov_params": krylov})
    return [*without_sizes(lines), _CONVERGE] if params.converge else lines


def by_key(lines: Sequence[str]) -> dict[str, str]:
    """The text of each value in a description."""
    return dict(line.partition(" = ")[::2] for line in lines)


def without_sizes(lines: Sequence[str]) -> list[str]:
    """A description without its bond dimensions and ``converge``, which ``grow`` allows to change."""
    return [line for line in lines if not _SIZE.match(line) and line != _CONVERGE]


def can_grow(old: Sequence[str], new: Sequence[str]) -> bool:
    """Whether ``grow`` can lead from one description to another that differs only in its sizes.

    It can if the new run uses ``converge``, or if neither run does and no bond dimension has become smaller.
    """
    if _CONVERGE in (*old, *new):
        return _CONVERGE in new

    def largest(lines: Sequence[str], block: str) -> float:
        """The largest bond dimension in a block. It is infinite for no limit, and NaN if none is given."""
        sizes = [line.partition(" = ")[2] for line in lines if _SIZE.match(line) and line.startswith(block)]
        return max((float(size) if size.isdecimal() else np.inf for size in sizes), default=np.nan)

    return not any(largest(new, block) < largest(old, block) for block in ("algorithm", "krylov"))


def describe(block: Mapping) -> list[str]:
    """Sorted lines of ``key = value``, with the keys of nested blocks joined by dots."""
    return sorted(f"{key} = {text}" for key, text in _flatten(block, "") if key not in _HARMLESS)


def _flatten(block: Mapping, prefix: str) -> Iterator[tuple[str, str]]:
    for key, value in block.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            text = _text(value)
            digest = hashlib.sha256(text.encode()).hexdigest()[:12]
            yield f"{prefix}{key}", text if len(text) <= _LONGEST else f"{text[:40]}... ({digest})"


def _text(value: Any) -> str:
    """The text of a value.

    Values that mean the same get the same text: 1 and 1.0, a list and an array, a class and its name.
    """
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_text, value))}]"
    if isinstance(value, Mapping):
        return "{" + ", ".join(describe(value)) + "}"
    if isinstance(value, numbers.Complex) and not isinstance(value, bool):
        number = complex(value)
        return repr(number) if number.imag else repr(number.real).removesuffix(".0")
    if value is None or isinstance(value, str | bool | os.PathLike):
        return str(value)
    return getattr(value, "__name__", type(value).__name__)


def differences(old: Sequence[str], new: Sequence[str]) -> list[str]:
    """A phrase for each key on which two descriptions differ, with both values."""
    before, after = by_key(old), by_key(new)
    return [
        f"{key} is {before.get(key, 'not set')} there and {after.get(key, 'not set')} here"
        for key in sorted(before | after)
        if before.get(key) != after.get(key)
    ]

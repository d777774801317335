"""Merge parameter files and ``-o`` overrides as ``tenpy-run`` does.

As in TeNPy, ``!py_eval``, ``-o`` and ``-i`` run code: parameters must come from a trusted source.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import InputError
from .cleaning import Cleaned, Keys
from .nesting import assign, dotted
from .overrides import evaluated, import_context
from .yaml_file import read_file

MERGE_MODES = ("error", "first", "last")


def read_parameters(
    paths: Sequence[str],
    *,
    overrides: Sequence[Sequence[str]] = (),
    modules: Sequence[str] = (),
    merge: str = "error",
) -> Cleaned:
    """The cleaned parameters that a command line stands for.

    Parameters
    ----------
    paths : sequence of str
        YAML files, merged block by block.
    overrides : sequence of (str, str)
        The ``-o KEY VALUE`` pairs, applied last; see `evaluate_overrides`.
    modules : sequence of str
        The ``-i`` modules, looked for in the current folder first. ``!py_eval`` and ``-o`` can use
        them, beside ``np``, ``scipy`` and ``tenpy``.
    merge : {"error", "first", "last"}
        Which value holds where two files differ.

    Raises
    ------
    InputError
        Naming the file and line, or the key.
    """
    if merge not in MERGE_MODES:
        raise InputError(f"-m {merge}: no such merge mode. Choose from {', '.join(MERGE_MODES)}.")
    if not paths and not overrides:
        raise InputError("No parameters were given. Name at least one YAML file.")
    context = import_context(modules)
    parameters: dict[str, Any] = {}
    for i, path in enumerate(paths):
        sources = (" or ".join(map(str, paths[:i])), str(path))
        _merge(parameters, read_file(path, context), merge, sources)
    for key, value in evaluated(overrides, context).items():
        assign(parameters, key, value)
    return Cleaned(parameters)


def _merge(merged: dict, new: dict, mode: str, sources: tuple[str, str], keys: Keys = ()) -> None:
    """Add `new` to `merged` like TeNPy's ``merge_recursive``, which cannot compare arrays."""
    for key, value in new.items():
        if isinstance(value, dict) and isinstance(merged.get(key), dict):
            _merge(merged[key], value, mode, sources, (*keys, key))
        elif key not in merged or mode == "last":
            merged[key] = value
        elif mode == "error" and not _equal(merged[key], value):
            raise InputError(
                f"{dotted((*keys, key))} is {merged[key]!r:.80} in {sources[0]}, but {value!r:.80} in "
                f"{sources[1]}. Remove one of the two, or choose with -m first or -m last."
            )


def _equal(a: Any, b: Any) -> bool:
    a, b = (x.tolist() if isinstance(x, np.ndarray | np.generic) else x for x in (a, b))
    if isinstance(a, dict) and isinstance(b, dict):
        return a.keys() == b.keys() and all(_equal(a[key], b[key]) for key in a)
    if isinstance(a, list | tuple) and isinstance(b, list | tuple):
        return len(a) == len(b) and all(map(_equal, a, b))
    return a is b or (a == b) is True

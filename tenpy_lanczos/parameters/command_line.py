"""The parameters that a command line stands for: its YAML files, ``-o KEY VALUE`` and ``-i MODULE``.

They are merged as ``tenpy-run`` merges them. As in TeNPy, ``!py_eval``, ``-o`` and ``-i`` run code, so
parameters must come from a trusted source.
"""

import importlib
import re
import sys
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import scipy
import tenpy

from ..errors import InputError, described
from .cleaning import Keys, clean, holds_text, names_file
from .nesting import assign, copied, dotted
from .yaml_file import read_file, read_value

MERGE_MODES = ("error", "first", "last")

_BARE_TEXT = re.compile(r"""[^'"()\[\]{}]+""")
"""A value of ``-o`` without quotes or brackets."""
_YAML_VALUE = re.compile(
    r"""[\[{'"].*|(!py_eval |!!).*|\w+:\s.*|~|[+-]?\.(inf|nan)|null|true|false|yes|no|on|off""",
    re.DOTALL | re.IGNORECASE,
)
"""A value of ``-o`` that a file would not read as plain text."""


def import_modules(modules: Sequence[str]) -> dict[str, Any]:
    """Import the ``-i`` modules, and return the names that ``-o`` and ``!py_eval`` may use."""
    context = {"tenpy": tenpy, "np": np, "scipy": scipy}
    if modules and sys.path[:1] != ["."]:
        sys.path.insert(0, ".")
    for name in modules:
        try:
            importlib.import_module(name)
        except Exception as error:
            raise InputError(
                f"-i {name}: the import failed with {described(error)}. Name a module that Python can "
                "import from the current folder, without a path and without .py."
            ) from error
        package = name.partition(".")[0]
        context[package] = sys.modules[package]
    return context


def read_parameters(
    paths: Sequence[str],
    *,
    overrides: Sequence[Sequence[str]] = (),
    modules: Sequence[str] = (),
    merge: str = "error",
) -> dict[str, Any]:
    """Merge the files block by block, and apply the ``overrides``. Where files differ, ``merge`` decides."""
    if merge not in MERGE_MODES:
        raise InputError(f"-m {merge}: no such merge mode. Choose from {', '.join(MERGE_MODES)}.")
    if not paths and not overrides:
        raise InputError("No parameters were given. Name at least one YAML file.")
    context = import_modules(modules)
    parameters: dict[str, Any] = {}
    for i, path in enumerate(paths):
        sources = (" or ".join(map(str, paths[:i])), str(path))
        _merge(parameters, read_file(path, context), merge, sources)
    return overridden(parameters, overrides, context)


def _merge(merged: dict, new: dict, mode: str, sources: tuple[str, str], keys: Keys = ()) -> None:
    """Add ``new`` to ``merged``, as TeNPy's ``merge_recursive`` would if it could compare arrays.

    ``sources`` names the files from which the two came, and ``keys`` leads to both blocks.
    """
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
    """Whether two values say the same. An array, a list and a tuple with equal items do."""
    a, b = (x.tolist() if isinstance(x, np.ndarray | np.generic) else x for x in (a, b))
    if isinstance(a, dict) and isinstance(b, dict):
        return a.keys() == b.keys() and all(_equal(a[key], b[key]) for key in a)
    if isinstance(a, list | tuple) and isinstance(b, list | tuple):
        return len(a) == len(b) and all(map(_equal, a, b))
    return a is b or (a == b) is True


def overridden(
    parameters: Mapping, overrides: Sequence[Sequence[str]], context: dict[str, Any]
) -> dict[str, Any]:
    """A cleaned copy of the parameters, with each ``-o KEY VALUE`` applied in turn."""
    result = copied(parameters)
    for key, text in overrides:
        key = key.removeprefix(".")
        if not all(key.split(".")):
            raise InputError(f"-o {key}: a key is names joined by single dots, such as model_params.L.")
        try:
            assign(result, key, copied(_evaluate(key, text.strip(), context)))
        except InputError:
            raise
        except Exception as error:
            raise InputError(
                f"-o {key}: {text!r} failed with {described(error)}. "
                "Give a Python expression, or a value as in a parameter file."
            ) from error
    return clean(result)


def _evaluate(key: str, text: str, context: dict[str, Any]) -> Any:
    """The value of a Python expression, or else what the text means in a file, like ``[pi/2, pi]``.

    A bare word or path, such as ``tangent``, ``all``, ``3pi/4`` or ``out.h5``, is text.
    """
    keys = tuple(key.split("."))
    if names_file(keys) and _BARE_TEXT.fullmatch(text) and not text.startswith(("!py_eval ", "!!")):
        # With -i my_model, my_model.OUTPUT is an expression and my_model.h5 is a name.
        module, _, attribute = text.partition(".")
        if module in context and hasattr(context[module], attribute):
            return getattr(context[module], attribute)
        return None if text == "null" else text
    uses_module = set(re.findall(r"(?<![A-Za-z_])([A-Za-z_]\w*)\.", text)) & {"numpy", "math", *context}
    try:
        # Python's own names need a sign that Python is meant, so that words like "all" and "open" stay text.
        return eval(text, context if uses_module or re.search("[('\"]", text) else {"__builtins__": {}})
    except (NameError, SyntaxError, AttributeError):
        # A mistake in an expression, such as np.pie or [np.sine(1)], must not turn into text.
        is_expression = uses_module and "!py_eval" not in text
        if _YAML_VALUE.fullmatch(text) and not (is_expression and "(" in text):
            return read_value(text, f"-o {key}: {text!r:.80}", context, keys)
        if text and not is_expression and (_BARE_TEXT.fullmatch(text) or holds_text(keys)):
            return text
        raise
